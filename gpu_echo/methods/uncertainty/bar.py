"""Gathers the error bar, block by block, as a run goes by."""

import math
import tempfile
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import DOUBLE, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import (
    ANGLE_AXES,
    UNCERTAINTY,
    WITHIN_UNIT,
    Block,
    Measurement,
    StoredField,
    place_name,
    trace_count,
)
from gpu_echo.messages import option
from gpu_echo.methods.auto import why_no_gate
from gpu_echo.methods.gating.cautions import cure
from gpu_echo.methods.gating.estimate import Estimate
from gpu_echo.methods.uncertainty import words
from gpu_echo.methods.uncertainty.levels import Levels
from gpu_echo.methods.uncertainty.reference import Yardstick
from gpu_echo.plans.chain import Chain, outcome_of
from gpu_echo.plans.linking import gauged
from gpu_echo.plans.runner import Run
from gpu_echo.plans.samples import without_nan
from gpu_echo.plans.step import Shape
from gpu_echo.plans.work import Outcome
from gpu_echo.units import count

_GROUP_VALUES, _FEWEST_GROUPS = 1 << 17, 32  # a group stays in the cache, and a block has some for each core
_MOST_IN_MEMORY = 1 << 20
_WORTH_TELLING_DB = 6


class ErrorBar:
    """Watches a run of a chain. `known` is the automatic estimate for the run's source, if that has been made."""

    def __init__(self, plan: Chain, run: Run, known: Estimate | None = None) -> None:
        self._plan, self._output, traces = plan, run.output, trace_count(run.output)
        precision = "double" if run.dtype == DOUBLE else "single"
        self._reference = Yardstick(known, traces, precision) if known else None
        if not known and (any(step.on_sweeps for step in plan.steps) or not why_no_gate(run.source, 0)):
            self._reference = Yardstick.of(without_nan(run.source), plan, traces, precision)
        self._levels, self._jobs = Levels.of(plan, self._reference), dict[Shape, Job]()
        self._turning = tuple(k for k, name in enumerate(run.rows) if name in ANGLE_AXES)
        self._within = {k: run.source.sizes[name] for k, name in enumerate(run.rows) if name in WITHIN_UNIT}
        shape = (*(run.source.sizes[name] for name in words.unit_axes(run.output)), len(plan.frequency_hz))
        self._bar_db = _room_for(shape, isinstance(run.source.field, StoredField))
        # At the median frequency: the bar, and the parts of it that come from the filters and from the reference.
        self._typical_db = np.full((*shape[:-1], 3), np.nan, np.float16)
        self._unfinished: dict[tuple[int, ...], tuple[int, list[NDArray[Any]]]] = {}

    def compute(self, rows: Block, part: Measurement, backend: Backend, precision: str | None) -> Outcome:
        plan, shape = self._plan, part.field.shape[: len(rows)]
        units = tuple(cut for k, cut in enumerate(rows) if k not in self._within)
        if not self._levels:
            self._bar_db[units] = np.nan
            return plan.compute(part, backend, precision)
        group = self._group(shape)
        whole = all(group[k] == size for k, size in self._within.items())
        if group not in self._jobs:
            self._jobs[group] = gauged(plan.job, [*plan.gauges, self._levels.gauge(group, self._turning, whole)])
        job, together = self._jobs[group], math.prod(group)
        outcome = outcome_of(job, plan.steps, part.field, len(plan.shape), backend, precision, together)
        plan.judge(outcome, part, backend)
        if whole:
            self._keep(units, *outcome.figures)
        elif figures := self._pooled(rows, shape, group, outcome.figures):
            self._keep(units, *self._levels.in_db(figures))
        return outcome

    def _group(self, shape: Shape) -> Shape:
        """How many rows along each axis of a block the device pools. They are consecutive, and of one unit."""
        group = [1] * len(shape)
        wanted = min(_GROUP_VALUES / math.prod(self._plan.shape), math.prod(shape) / _FEWEST_GROUPS)
        for k, size in reversed(list(enumerate(shape))):
            if k in self._within:
                divisors = 1 + np.flatnonzero(size % np.arange(1, size + 1) == 0)
                group[k] = int(divisors[np.abs(np.log(divisors / wanted)).argmin()])
            if group[k] < size:
                break
            wanted /= size
        return tuple(group)

    def _pooled(self, rows: Block, shape: Shape, group: Shape, figures: list[NDArray[Any]]) -> list[NDArray[Any]]:
        """From a block's groups to its units' figures (unit, cut, ...). None until all of a large unit has come."""
        units = [k for k in range(len(shape)) if k not in self._within]
        cuts = [k for k in self._within if k not in self._turning]
        found = [size // group[k] if k in self._turning else size for k, size in enumerate(shape)]
        whole = (*(shape[k] for k in units), *(self._within[k] for k in cuts))
        key = tuple(rows[k].start for k in units)
        seen, highest = self._unfinished.pop(key, (0, [np.zeros((*whole, own.shape[-1])) for own in figures]))
        for own, total in zip(figures, highest, strict=True):
            own = own.reshape(*found, -1).transpose(*self._turning, *units, *cuts, -1)
            place = total[(slice(None),) * len(units) + tuple(rows[k] for k in cuts)]
            np.maximum(place, own.max(axis=tuple(range(len(self._turning)))), out=place)
        if (seen := seen + math.prod(shape[k] for k in self._within)) < math.prod(self._within.values()):
            self._unfinished[key] = seen, highest
            return []
        return [total.reshape(math.prod(whole[: len(units)]), -1, total.shape[-1]) for total in highest]

    def _keep(self, units: Block, bar_db: NDArray[Any], typical_db: NDArray[Any]) -> None:
        self._typical_db[units] = typical_db.reshape(self._typical_db[units].shape)
        if bar_db.size == self._bar_db.size:  # it may be half the size of the data, so it is not copied
            self._bar_db = bar_db.reshape(self._bar_db.shape)
        else:
            self._bar_db[units] = bar_db.reshape(self._bar_db[units].shape)

    def conclude(self, fits: NDArray[np.bool_]) -> tuple[dict[str, NDArray[Any]], list[str]]:
        self._jobs.clear()  # they hold device memory
        fits, typical_db = fits.reshape(self._bar_db.shape[:-1]), self._typical_db[..., 0]
        if not fits.all():  # these have a warning of their own
            np.maximum(self._bar_db, 0, out=self._bar_db, where=~fits[..., None])
        extras = {UNCERTAINTY: self._bar_db}
        if not (poor := fits & (typical_db > words.POOR_DB)).any():
            return extras, []
        at = np.unravel_index(np.where(poor, typical_db, -np.inf).argmax(), poor.shape)
        error_db, which = float(np.median(self._bar_db[at])), "The result"
        if poor.size > 1:
            name = place_name(self._output, dict(zip(words.unit_axes(self._output), at, strict=True)))
            which = f"Of {count(poor.size, 'result')}, {poor.sum():,} may be poor. The worst, {name},"
        return extras, [words.uncertain(which, error_db, self._cure(error_db, *self._typical_db[at][1:]))]

    def _cure(self, error_db: float, filters_db: float, reference_db: float) -> str:
        if not self._reference or filters_db > error_db - 3:
            return (
                "Echoes lie close to what the filter must keep, or it cuts into the antenna. Check the mounting and "
                f"{option('radius_m')}, and use a time gate too if the band allows."
            )
        if reference_db < error_db - _WORTH_TELLING_DB:
            return f"The automatic time gate, planned on this data, may do {error_db - reference_db:.0f} dB better."
        return cure(self._reference.survey, self._reference.sweep, error_db)


def _room_for(shape: tuple[int, ...], on_disk: bool) -> NDArray[np.float32]:
    """With a unit for each trace the bar is half the size of the data, which need not fit in memory."""
    if not on_disk or math.prod(shape) <= _MOST_IN_MEMORY:
        return np.empty(shape, np.float32)
    with tempfile.TemporaryFile() as file:
        return np.memmap(file, np.float32, "w+", shape=shape)
