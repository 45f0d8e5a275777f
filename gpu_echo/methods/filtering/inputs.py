"""A measurement as the filters read it: in blocks of whole patterns, and with its flipped cut beside it."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, POLARIZATION, WARNINGS, Block, Measurement, StoredField, read_warnings
from gpu_echo.methods.filtering.angles import places, turning_axes
from gpu_echo.methods.filtering.plan import FLIP, MOUNTINGS, coordinate, same_values
from gpu_echo.methods.inputs import finite_sweeps
from gpu_echo.waves import Complexes, Integers

_EXAMPLE_VALUES = 1 << 20


def pattern_blocks(measurement: Measurement, whole: Sequence[str], samples: int = 1 << 22) -> Iterator[Block]:
    """Slices that cover the field, each with all of the axes in `whole` and about `samples` values at most."""
    room = max(1, samples // math.prod(measurement.sizes[name] for name in whole))
    steps = dict(measurement.sizes)
    for name in reversed([name for name in measurement.axes if name not in whole]):
        steps[name] = min(steps[name], room)
        room = max(1, room // measurement.sizes[name])
    for index in np.ndindex(*(math.ceil(size / steps[name]) for name, size in measurement.sizes.items())):
        yield tuple(slice(i * step, (i + 1) * step) for i, step in zip(index, steps.values(), strict=True))


def finite_block(measurement: Measurement, block: Block) -> NDArray[Any]:
    """One block, with its axes in the measurement's order."""
    return np.moveaxis(finite_sweeps(measurement, block), -1, measurement.axes.index(FREQUENCY))


def examples_of(measurement: Measurement, own: Sequence[str]) -> Complexes:
    """Some whole patterns to plan on, evenly spread, as (example, *own). Polarisations are thinned last."""
    kept = {name: size for name, size in measurement.sizes.items() if name not in own}
    most = max(2, _EXAMPLE_VALUES // math.prod(measurement.sizes[name] for name in own))
    while math.prod(kept.values()) > most:
        name = max(kept, key=lambda axis: (axis != POLARIZATION and kept[axis] > 1, kept[axis]))
        kept[name] = math.ceil(kept[name] / 1.5) if kept[name] > 2 else 1
    block = tuple(slice(0, None, math.ceil(size / kept.get(name, size))) for name, size in measurement.sizes.items())
    values = np.moveaxis(finite_block(measurement, block), list(map(measurement.axes.index, own)), range(-len(own), 0))
    if not values.any():
        raise EchoError("every sample is zero. Check that this is the S-parameter that you measured (--parameter).")
    # A simulated pattern may be real. One that never changes sign as well is a magnitude.
    if measurement.attrs.get("phase") == "missing" or not (values.imag.any() or (values.real < 0).any()):
        raise EchoError(
            "the data has no phase. A source's place shows in how its phase turns with angle, so magnitudes alone "
            "cannot tell the antenna from an echo. Export real and imaginary parts, or magnitude and phase."
        )
    return values.reshape(-1, *values.shape[-len(own) :]).astype(np.complex128)


class _Paired(StoredField):
    """Two fields along a new first axis. The second has its angles in another order."""

    def __init__(self, upright: Any, flipped: Any, angle_axis: int, order: Integers) -> None:
        self._upright, self._flipped, self._axis, self._order = upright, flipped, angle_axis, order
        self.shape, self.dtype = (2, *upright.shape), np.result_type(upright.dtype, flipped.dtype)

    def __getitem__(self, block: Block) -> NDArray[Any]:
        mountings, *parts = block
        every_angle = (*parts[: self._axis], slice(None), *parts[self._axis + 1 :])
        flipped = np.take(self._flipped[every_angle], self._order[parts[self._axis]], self._axis)
        return np.stack([self._upright[tuple(parts)], flipped])[mountings]


def paired(upright: Measurement, flipped: Measurement) -> Measurement:
    """The two along an axis `flip`. No samples are read."""
    if FLIP in upright.axes:
        raise EchoError(f"flipped: the input already holds its flipped cut, on the axis '{FLIP}'. Give it only once.")
    angle = turning_axes(upright, "flip")[0]
    others = [name for name in upright.axes if name != angle]
    if (
        flipped.axes != upright.axes
        or angle not in flipped.coords
        or any(flipped.sizes[name] != upright.sizes[name] for name in others)
    ):
        raise EchoError(f"flipped: it is {flipped!r}, and the input is {upright!r}. Measure both on one grid.")
    if flipped.attrs.get("phase") == "missing":
        raise EchoError("flipped: it has no phase. Export real and imaginary parts, or magnitude and phase.")
    for name in {FREQUENCY, POLARIZATION}.intersection(others):
        if not same_values(name, coordinate(upright, name), coordinate(flipped, name)):
            raise EchoError(f"flipped: its {name} differs from the input's. Measure both on one grid.")
    wanted, given = (np.asarray(cut.coords[angle], np.float64) for cut in (upright, flipped))
    order = places(wanted, given)
    order = places(wanted, -given) if order is None else order
    if order is None:
        raise EchoError(
            f"flipped: its {len(given)} angles from {given[0]:g}° to {given[-1]:g}° are neither the input's "
            f"{len(wanted)} from {wanted[0]:g}° to {wanted[-1]:g}° nor their mirror image. Measure both on one grid."
        )
    field = _Paired(upright.field, flipped.field, upright.axes.index(angle), order)
    axes, coords = (FLIP, *upright.axes), {FLIP: MOUNTINGS, **upright.coords}
    doubts = [f"The flipped cut: {text}" for text in read_warnings(flipped)]
    attrs = {**upright.attrs, WARNINGS: [*upright.attrs.get(WARNINGS, ()), *doubts]} if doubts else upright.attrs
    return dataclasses.replace(upright, field=cast(NDArray[Any], field), axes=axes, coords=coords, attrs=attrs)
