"""Checks on a measurement before it is gated, and the choice of a part of its band."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, RESIDUAL, SUPPORTED, Block, Measurement, StoredField, sweeps
from gpu_echo.units import hertz


def finite_sweeps(measurement: Measurement, block: Block) -> NDArray[Any]:
    """One block with frequency last. One NaN would spread over a whole trace, or with `shared` over all of them."""
    values = sweeps(measurement, block)
    if np.isfinite(values).all():
        return values
    first = np.argwhere(~np.isfinite(measurement.field[block]))[0]
    places = []
    for (name, size), part, at in zip(measurement.sizes.items(), block, first, strict=True):
        index = range(size)[part][at]
        value = measurement.coords[name][index] if name in measurement.coords else index
        places.append(hertz(float(value)) if name == FREQUENCY else f"{name} {value}")
    raise EchoError(f"the sample at {', '.join(places)} is NaN or infinite. Measure that trace again, or leave it out.")


def check_phase(measurement: Measurement, traces: NDArray[np.complex128]) -> None:
    """Refuses magnitudes, also when they have been stored as complex numbers of one phase."""
    largest = np.abs(traces).max()
    if largest == 0:
        raise EchoError("every sample is zero. Check that this is the S-parameter that you measured (--parameter).")
    scaled = traces / largest
    if (
        measurement.attrs.get("phase") == "missing"
        or abs(np.sum(scaled**2)) >= (1 - 1e-10) * np.vdot(scaled, scaled).real
    ):
        raise EchoError(
            "the data has no phase. A path's delay is the slope of its phase over frequency, so magnitudes alone "
            "cannot tell the direct path from an echo. Export real and imaginary parts, or magnitude and phase."
        )


class _Band(StoredField):
    def __init__(self, whole: Any, axis: int, kept: range) -> None:
        self._whole, self._axis, self._kept = whole, axis, kept
        self.shape, self.dtype = (*whole.shape[:axis], len(kept), *whole.shape[axis + 1 :]), whole.dtype

    def __getitem__(self, block: Block) -> NDArray[Any]:
        parts = [*block, *[slice(None)] * (len(self.shape) - len(block))]
        kept = self._kept[parts[self._axis]]
        parts[self._axis] = slice(kept.start, kept.stop, kept.step)
        return self._whole[tuple(parts)]


def in_band(measurement: Measurement, band_hz: tuple[float, float] | None) -> Measurement:
    """The measurement from one frequency to another, both included. No samples are read or copied."""
    if band_hz is None:
        return measurement
    frequency, limits = measurement.frequency_hz, np.asarray(band_hz)
    if limits.shape != (2,) or limits.dtype.kind not in "iuf":
        raise EchoError(f"band: {band_hz!r} is not two frequencies. Give the lowest and the highest, in Hz.")
    low, high = limits * [1 - 5e-7, 1 + 5e-7]  # frequencies are printed, and so typed back, to seven figures
    found = np.flatnonzero((frequency >= low) & (frequency <= high))
    if not len(found) or np.ptp(found) >= len(found):
        raise EchoError(
            f"band {hertz(limits[0])} to {hertz(limits[1])}: it is not one run of the sweep, which goes from "
            f"{hertz(frequency[0])} to {hertz(frequency[-1])}. Give a lowest and a highest frequency inside it."
        )
    field: Any = _Band(measurement.field, measurement.axes.index(FREQUENCY), range(found[0], found[-1] + 1))
    if not isinstance(measurement.field, StoredField):
        field = field[()]
    coords = {**measurement.coords, FREQUENCY: measurement.coords[FREQUENCY][found]}
    extras = dict(measurement.extras)
    name = SUPPORTED if SUPPORTED in extras else RESIDUAL  # a chamber's residual is for each unit, not each frequency
    if name in extras and extras[name].shape[-1:] == frequency.shape:
        extras[name] = extras[name][..., found]
    return dataclasses.replace(measurement, field=field, coords=coords, extras=extras)


def in_plans_band(measurement: Measurement, plan: Any) -> Measurement:
    """The part of a longer sweep that a plan was made for. Any other sweep is left for the plan to refuse."""
    own, given = plan.frequency_hz, measurement.coords.get(FREQUENCY, plan.frequency_hz)
    covers = len(given) > len(own) and given.min() <= own.min() * (1 + 5e-7) and own.max() * (1 - 5e-7) <= given.max()
    return in_band(measurement, (own.min(), own.max())) if covers else measurement
