"""Brings measurements into one batch on the golden unit's grid."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANGLE_AXES, UNIT, Measurement
from gpu_echo.plans.grid import SAME_DEG, same_values
from gpu_echo.waves import past


def as_batch(measurement: Measurement, along: str = UNIT) -> Measurement:
    """The measurement with the axis `unit` first: the axis `along` renamed, or a new one of length 1."""
    field, axes = np.asarray(measurement.field), list(measurement.axes)
    field = np.moveaxis(field, axes.index(along), 0) if along in axes else field[None]
    coords = {name: values for name, values in measurement.coords.items() if name != along}
    return dataclasses.replace(measurement, field=field, axes=(UNIT, *(a for a in axes if a != along)), coords=coords)


def conformed(units: Measurement, golden: Measurement) -> NDArray[Any]:
    """A batch's field, with its axes and their values in the golden unit's order. Any other grid is refused."""
    if units.attrs.get("phase") == "missing" != golden.attrs.get("phase"):
        raise EchoError("it has no phase, and the golden unit has. Export it as the golden unit was.")
    own, expected = ({name: size for name, size in each.sizes.items() if name != UNIT} for each in (units, golden))
    if own != expected:
        mine, wanted = (" × ".join(f"{size:,} {name}" for name, size in sizes.items()) for sizes in (own, expected))
        raise EchoError(f"it has axes {mine}, and the golden unit {wanted}. Measure it as the golden unit was.")
    field = units.field
    for name in set(units.coords) & set(golden.coords):
        if same_values(name, golden.coords[name], units.coords[name]):
            continue
        order = _order(name, golden.coords[name], units.coords[name])
        field = np.take(field, order, axis=units.axes.index(name))
        if not same_values(name, golden.coords[name], units.coords[name][order]):
            raise EchoError(
                f"its {name} values, {units.coords[name][0]} to {units.coords[name][-1]}, are not the golden unit's, "
                f"{golden.coords[name][0]} to {golden.coords[name][-1]}. Measure it as the golden unit was."
            )
    for name in {"position_m", "probe_direction"} & set(units.extras) & set(golden.extras):
        if units.extras[name].shape != golden.extras[name].shape or not np.allclose(
            units.extras[name], golden.extras[name], atol=1e-4
        ):
            raise EchoError(f"its {name} is not the golden unit's. Measure it as the golden unit was.")
    return field.transpose([units.axes.index(name) for name in golden.axes])


def _order(name: str, wanted: NDArray[Any], given: NDArray[Any]) -> NDArray[np.intp]:
    """Where each wanted value is among those given, if they are the same but for their order."""
    if name in ANGLE_AXES:
        wanted, given = (past(each.astype(float), float(wanted[0]) - 2 * SAME_DEG) for each in (wanted, given))
    elif not {wanted.dtype.kind, given.dtype.kind} <= set("iuf"):
        wanted, given = wanted.astype(str), given.astype(str)
    return np.argsort(given, kind="stable")[np.argsort(np.argsort(wanted, kind="stable"))]
