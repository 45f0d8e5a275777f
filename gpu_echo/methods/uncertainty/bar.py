"""Gathers the error bar, block by block, as a run goes by."""

import math
import tempfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import ANGLE_AXES, UNCERTAINTY, WITHIN_UNIT, Block, StoredField, place_name, trace_count
from gpu_echo.messages import option
from gpu_echo.methods.auto import why_no_gate
from gpu_echo.methods.gating.cautions import cure
from gpu_echo.methods.gating.estimate import Estimate
from gpu_echo.methods.uncertainty import words
from gpu_echo.methods.uncertainty.leftover import leftover, peaks, removes_echoes
from gpu_echo.methods.uncertainty.reference import Yardstick
from gpu_echo.plans.chain import Chain, through
from gpu_echo.plans.runner import Run
from gpu_echo.plans.samples import without_nan
from gpu_echo.units import count
from gpu_echo.waves import Reals

_LOWEST_DB, _HIGHEST_DB = -120, 20
_VALUES_AT_ONCE = 1 << 16
_MOST_IN_MEMORY = 1 << 20
_WORTH_TELLING_DB = 6


class ErrorBar:
    """Watches a run of a chain. `known` is the automatic estimate for the run's source, if that has been made."""

    def __init__(self, plan: Chain, run: Run, known: Estimate | None = None) -> None:
        self._plan, self._output, traces = plan, run.output, trace_count(run.output)
        self._filters = [step.unchecked() for step in plan.steps if not step.on_sweeps]
        self._judges_angle = removes_echoes(plan.steps, plan.shape)
        self._reference = known and Yardstick(known, traces)
        if not known and (len(self._filters) < len(plan.steps) or not why_no_gate(run.source, 0)):
            self._reference = Yardstick.of(without_nan(run.source), plan, self._filters, traces)
        self._turning = tuple(k for k, name in enumerate(run.rows) if name in ANGLE_AXES)
        self._within = tuple(k for k, name in enumerate(run.rows) if name in WITHIN_UNIT)
        self._rows_in_unit = math.prod(run.source.sizes[run.rows[k]] for k in self._within)
        shape = (*(run.source.sizes[name] for name in words.unit_axes(run.output)), len(plan.frequency_hz))
        self._bar_db = _room_for(shape, isinstance(run.source.field, StoredField))
        # At the median frequency: the bar, and the parts of it that come from the filters and from the reference.
        self._typical_db = np.empty((3, *shape[:-1]), np.float16)
        self._unfinished: dict[tuple[int, ...], tuple[int, Reals]] = {}

    def see(self, rows: Block, before: NDArray[Any], after: NDArray[Any]) -> None:
        units = tuple(cut for k, cut in enumerate(rows) if k not in self._within)
        if self._bar_db[units].size > _VALUES_AT_ONCE and self._halved(rows, before, after):
            return
        levels, seen = self._levels(len(rows), before, after), math.prod(before.shape[k] for k in self._within)
        key = tuple(cut.start for cut in units)  # a unit that is larger than a block comes in parts
        earlier, highest = self._unfinished.pop(key, (0, levels))
        levels = np.maximum(levels, highest)
        if earlier + seen < self._rows_in_unit:
            self._unfinished[key] = earlier + seen, levels
            return
        with np.errstate(all="ignore"):
            levels_db = np.clip(20 * np.log10(levels[1:] / levels[0]), _LOWEST_DB, _HIGHEST_DB).astype(np.float32)
        self._bar_db[units] = levels_db[0]
        self._typical_db[(slice(None), *units)] = np.sort(levels_db)[..., levels.shape[-1] // 2]

    def _halved(self, rows: Block, before: NDArray[Any], after: NDArray[Any]) -> bool:
        """Sees the block in two halves, if it has several units."""
        for axis, cut in enumerate(rows):
            if axis not in self._within and (size := before.shape[axis]) > 1:
                for first, last in ((0, size // 2), (size // 2, size)):
                    part = (*[slice(None)] * axis, slice(first, last))
                    place = (*rows[:axis], slice(cut.start + first, cut.start + last), *rows[axis + 1 :])
                    self.see(place, before[part], after[part])
                return True
        return False

    def _levels(self, row_axes: int, before: NDArray[Any], after: NDArray[Any]) -> Reals:
        """(4, units, frequency): the peak, the bound on the error, the filters' part of it, and the reference's."""
        shape, size = before.shape[:row_axes], before.shape[-1]
        before, after = (part.reshape(-1, *part.shape[row_axes:]) for part in (before, after))
        most = max(32 if before.ndim == 2 else 1, _VALUES_AT_ONCE // before[0].size)  # sweeps share a product
        parts = [self._measured(before[at : at + most], after[at : at + most]) for at in range(0, len(before), most)]
        peak, left, apart, sizes = (
            np.concatenate(part).reshape(*shape, -1).max(axis=self._turning, keepdims=True)
            for part in zip(*parts, strict=True)
        )
        if reference := self._reference:
            peak, apart, bound = (reference.spread(part, size) for part in (peak, apart, reference.bounds(sizes)))
        else:
            bound = np.full_like(peak, 0 if self._judges_angle else np.nan)
        error = np.hypot(apart + bound, left) if self._judges_angle else apart + bound
        return np.stack([part.max(axis=self._within) for part in (peak, error, left, bound)])

    def _measured(self, before: NDArray[Any], after: NDArray[Any]) -> tuple[Reals, Reals, Reals, Reals]:
        """For each row: its peak, what its filters leave, its distance from the reference, and its sizes there."""
        before = before.astype(complex)
        left = np.zeros((len(after), after.shape[-1]))
        if self._judges_angle:
            left = leftover(self._plan.steps, before, at_path_only=self._reference is not None)
        if not self._reference:
            return peaks(after.astype(complex)), left, 0 * left, np.zeros((len(after), 1))
        filtered, stride = through(self._filters, before) if self._filters else before, self._reference.stride
        direct, sizes = self._reference.look(filtered[..., ::stride])
        return peaks(direct), left, peaks(after[..., ::stride] - direct), peaks(sizes)

    def conclude(self, fits: NDArray[np.bool_]) -> tuple[dict[str, NDArray[Any]], list[str]]:
        fits = fits.reshape(self._bar_db.shape[:-1])
        np.maximum(self._bar_db, 0, out=self._bar_db, where=~fits[..., None])  # these have a warning of their own
        extras = {UNCERTAINTY: self._bar_db}
        if not (poor := fits & (self._typical_db[0] > words.POOR_DB)).any():
            return extras, []
        at = np.unravel_index(np.where(poor, self._typical_db[0], -np.inf).argmax(), poor.shape)
        error_db, which = float(np.median(self._bar_db[at])), "The result"
        if poor.size > 1:
            name = place_name(self._output, dict(zip(words.unit_axes(self._output), at, strict=True)))
            which = f"Of {count(poor.size, 'result')}, {poor.sum():,} may be poor. The worst, {name},"
        return extras, [
            words.uncertain(which, error_db, self._cure(error_db, *(part[at] for part in self._typical_db[1:])))
        ]

    def _cure(self, error_db: float, filters_db: float, reference_db: float) -> str:
        if not self._reference or filters_db > error_db - 3:
            return (
                "Echoes lie close to what the filter must keep, or it cuts into the antenna. Check the mounting and "
                f"{option('radius_m')}, and use a time gate too if the band allows."
            )
        if reference_db < error_db - _WORTH_TELLING_DB:
            return f"The automatic time gate, planned on this data, may do {error_db - reference_db:.0f} dB better."
        return cure(self._reference.estimate.survey, self._reference.estimate.sweep, error_db)


def _room_for(shape: tuple[int, ...], on_disk: bool) -> NDArray[np.float32]:
    """With a unit for each trace the bar is half the size of the data, which need not fit in memory."""
    if not on_disk or math.prod(shape) <= _MOST_IN_MEMORY:
        return np.empty(shape, np.float32)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, np.float32, "w+", shape=shape)
