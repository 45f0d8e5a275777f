"""A measurement with its flipped cut beside it."""

import dataclasses
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.measurement import FLIP, FREQUENCY, POLARIZATION, WARNINGS, Block, Measurement, StoredField, read_warnings
from gpu_echo.messages import about, option
from gpu_echo.methods.filtering.angles import places, turning_axes
from gpu_echo.plans.grid import MOUNTINGS, coordinate, same_values
from gpu_echo.waves import Integers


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
        raise EchoError(
            f"{option('flipped')}: the input already holds its flipped cut, on the axis '{FLIP}'. Give it only once."
        )
    angle = turning_axes(upright)[0]
    others = [name for name in upright.axes if name != angle]
    if (
        flipped.axes != upright.axes
        or angle not in flipped.coords
        or any(flipped.sizes[name] != upright.sizes[name] for name in others)
    ):
        raise EchoError(
            f"{option('flipped')}: it is {flipped!r}, and the input is {upright!r}. Measure both on one grid."
        )
    if flipped.attrs.get("phase") == "missing":
        raise EchoError(
            f"{option('flipped')}: it has no phase. Export real and imaginary parts, or magnitude and phase."
        )
    for name in {FREQUENCY, POLARIZATION}.intersection(others):
        if not same_values(name, coordinate(upright, name), coordinate(flipped, name)):
            raise EchoError(f"{option('flipped')}: its {name} differs from the input's. Measure both on one grid.")
    wanted, given = (np.asarray(cut.coords[angle], np.float64) for cut in (upright, flipped))
    order = places(wanted, given)
    order = places(wanted, -given) if order is None else order
    if order is None:
        raise EchoError(
            f"{option('flipped')}: its {len(given)} angles from {given[0]:g}° to {given[-1]:g}° are neither the "
            f"input's {len(wanted)} from {wanted[0]:g}° to {wanted[-1]:g}° nor their mirror image. Measure both on "
            "one grid."
        )
    field = _Paired(upright.field, flipped.field, upright.axes.index(angle), order)
    axes, coords = (FLIP, *upright.axes), {FLIP: MOUNTINGS, **upright.coords}
    doubts = [about("The flipped cut", text) for text in read_warnings(flipped)]
    attrs = {**upright.attrs, WARNINGS: [*upright.attrs.get(WARNINGS, ()), *doubts]} if doubts else upright.attrs
    return dataclasses.replace(upright, field=cast(NDArray[Any], field), axes=axes, coords=coords, attrs=attrs)
