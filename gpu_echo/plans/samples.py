"""Checks on the samples themselves."""

import dataclasses
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, Block, Measurement, StoredField, place_name
from gpu_echo.messages import option


def trace_power(values: NDArray[Any]) -> NDArray[Any]:
    """The sum of the squares along the last axis. It may overflow, in silence."""
    with np.errstate(all="ignore"):
        return np.asarray(np.vecdot(values, values).real)


def finite_rows(values: NDArray[Any], own: int) -> NDArray[np.bool_]:
    """Whether all is finite on the last `own` axes."""
    if np.isfinite(trace_power(values)).all():  # several times quicker than looking at each sample
        return np.ones(values.shape[:-own], bool)
    return np.asarray(np.isfinite(values).all(axis=tuple(range(-own, 0))))


def finite_block(measurement: Measurement, block: Block) -> NDArray[Any]:
    """One block, to plan on. A plan that had learned from one NaN would spread it over every unit."""
    values = measurement.field[block]
    if finite_rows(values, 1).all():
        return values
    first = zip(measurement.sizes.items(), block, np.argwhere(~np.isfinite(values))[0], strict=True)
    place = place_name(measurement, {name: range(size)[part][at] for (name, size), part, at in first})
    raise EchoError(f"the sample at {place} is NaN or infinite. Measure that trace again, or leave it out.")


def finite_sweeps(measurement: Measurement, block: Block) -> NDArray[Any]:
    """The same, with frequency last."""
    return np.moveaxis(finite_block(measurement, block), measurement.axes.index(FREQUENCY), -1)


class _Zeroed(StoredField):
    def __init__(self, field: Any) -> None:
        self._field, self.shape, self.dtype = field, field.shape, field.dtype

    def __getitem__(self, block: Block) -> NDArray[Any]:
        return np.where(np.isfinite(values := self._field[block]), values, 0)


def without_nan(measurement: Measurement) -> Measurement:
    """With zero for each sample that is not finite: for looking at data, never for a result."""
    return dataclasses.replace(measurement, field=cast(NDArray[Any], _Zeroed(measurement.field)))


def check_signal(values: NDArray[Any]) -> None:
    if not values.any():
        raise EchoError(
            f"every sample is zero. Check that this is the S-parameter that you measured ({option('parameter')})."
        )


def check_phase(measurement: Measurement, traces: NDArray[np.complex128]) -> None:
    """Refuses magnitudes, also when they have been stored as complex numbers of one phase."""
    check_signal(traces)
    scaled = traces / np.abs(traces).max()
    one_phase = abs(np.sum(scaled**2)) >= (1 - 1e-10) * np.vdot(scaled, scaled).real
    if one_phase or measurement.attrs.get("phase") == "missing":
        raise EchoError(
            "the data has no phase. A path's delay is the slope of its phase over frequency, so magnitudes alone "
            "cannot tell the direct path from an echo. Export real and imaginary parts, or magnitude and phase."
        )
