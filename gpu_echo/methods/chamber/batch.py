"""A plan applied to a batch that may be larger than memory, block by block."""

import dataclasses
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import progress
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, RESIDUAL, Block, Measurement, blocks
from gpu_echo.methods.chamber.plan import ChamberPlan, unit_axes
from gpu_echo.methods.inputs import in_band
from gpu_echo.units import count, hertz

_SAMPLES_AT_ONCE = 1 << 23
_SHOWN_UNITS, _SHOWN_FREQUENCIES = 12, 101


def thinned(plan: ChamberPlan, band_hz: tuple[float, float] | None, step_hz: float | None) -> ChamberPlan:
    """The plan that gives only a part of its band, or only the frequencies nearest to steps from the lowest."""
    own = plan.frequency_hz[plan._outputs]
    wanted = in_band(Measurement(own, (FREQUENCY,), {FREQUENCY: own}), band_hz).frequency_hz
    if step_hz is not None:
        if not step_hz > 0:
            raise EchoError(f"--frequency-step: {hertz(step_hz)} is not above zero. Give a step such as 50MHz.")
        steps = (wanted - wanted.min()) / (step_hz := max(step_hz, 1e-3))
        near = np.abs(steps - np.round(steps)) * step_hz
        wanted = wanted[near <= 0.499999 * abs(plan.frequency_hz[1] - plan.frequency_hz[0])]
    return plan.narrowed(np.isin(own, wanted))


class Retrieval:
    """One pass over a batch. A unit that does not fit comes out as NaN, never as a plausible pattern.

    Attributes:
        output: The result's axes, coordinates and extras. Its samples come from `pieces`.
        residual_db, fits: For each unit, once `pieces` has been run through.
        shown: The first few patterns that fit, by the unit's place, at the frequencies `shown_frequencies`.
    """

    def __init__(self, plan: ChamberPlan, source: Measurement, backend: Backend, precision: str | None) -> None:
        self.plan, self.source, self.backend, self.precision = plan, source, backend, precision
        self.leading = unit_axes(source)
        units = tuple(source.sizes[name] for name in self.leading)
        first = plan.apply(self._part((slice(0, 1),) * len(units)), backend=backend, precision=precision).measurement
        self.output = dataclasses.replace(
            first,
            field=np.broadcast_to(np.zeros((), first.field.dtype), (*units, *first.field.shape[-2:])),
            coords={**first.coords, **{name: source.coords[name] for name in self.leading if name in source.coords}},
            extras={name: values for name, values in first.extras.items() if name != RESIDUAL},
        )
        self.residual_db, self.fits = np.full(units, np.nan, np.float32), np.zeros(units, bool)
        self.shown: dict[tuple[int, ...], NDArray[Any]] = {}
        self.shown_frequencies = slice(None, None, math.ceil(first.field.shape[-1] / _SHOWN_FREQUENCIES))

    def _part(self, units: Block) -> Measurement:
        cuts = dict(zip(self.leading, units, strict=True))
        field = self.source.field[tuple(cuts.get(name, slice(None)) for name in self.source.axes)]
        coords = {name: values for name, values in self.source.coords.items() if name not in cuts}
        return dataclasses.replace(self.source, field=field, coords=coords)

    def pieces(self) -> Iterator[tuple[Block, NDArray[Any]]]:
        """The output's samples in order, in blocks of whole patterns."""
        each = math.prod(self.output.field.shape[-2:])
        together = max(1, _SAMPLES_AT_ONCE // max(each, math.prod(self.source.field.shape) // self.fits.size))
        with progress.stage(f"Retrieving {count(self.fits.size, 'unit')}", self.fits.size) as advance:
            for block in blocks(self.output, together * each):
                units = block[:-2]
                result = self.plan.apply(self._part(units), backend=self.backend, precision=self.precision)
                patterns, fits = result.measurement.field, result.fits[..., 0, 0]
                self.residual_db[units], self.fits[units] = result.measurement.extras[RESIDUAL], fits
                for place in np.argwhere(fits)[: _SHOWN_UNITS - len(self.shown)]:
                    whole = tuple(int(part.start + at) for part, at in zip(units, place, strict=True))
                    self.shown[whole] = patterns[tuple(place)][:, self.shown_frequencies].copy()
                yield block, patterns if fits.all() else np.where(result.fits, patterns, complex(np.nan, np.nan))
                advance(fits.size)

    def name(self, place: Any) -> str:
        """`unit SN17, configuration 3`."""
        labels = (self.source.coords.get(axis, range(self.source.sizes[axis])) for axis in self.leading)
        parts = [f"{axis} {values[at]}" for axis, values, at in zip(self.leading, labels, place, strict=True)]
        return ", ".join(parts) or "the unit"

    def flagged(self) -> list[tuple[str, float | None]]:
        """Each unit that does not fit, and its residual, or None if its samples are all zero or not finite."""
        found = [(self.name(place), float(self.residual_db[tuple(place)])) for place in np.argwhere(~self.fits)]
        return [(name, level if math.isfinite(level) else None) for name, level in found]
