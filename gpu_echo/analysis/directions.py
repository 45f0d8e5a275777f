"""The directions of a pattern: a cut, or a theta-phi grid, with any polarisations."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, POLARIZATION, Measurement
from gpu_echo.polarization import turning
from gpu_echo.waves import Complexes, Reals, past, wrapped

_WIDEST_GAP_DEG = 30  # in a turn that still counts as a whole one


@dataclass(frozen=True, eq=False)
class Line:
    """One angle axis, ascending and with no direction twice."""

    name: str
    angles_deg: Reals
    kept: NDArray[np.int64]  # where those angles are on the measurement's axis
    circular: bool


@dataclass(frozen=True, eq=False)
class Directions:
    """One `Line` for a cut, or theta and then phi for a grid."""

    lines: tuple[Line, ...]
    polarizations: tuple[str, ...]
    cut_phi_deg: float | None = None  # if a cut states it

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(line.angles_deg) for line in self.lines)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def first_angle_deg(self) -> Reals:
        """For each direction, the cut's angle or theta."""
        return np.repeat(self.lines[0].angles_deg, self.size // self.shape[0])

    def turning(self, basis: str) -> Complexes | None:
        """(new, old, direction): from its polarisations to that basis, if they can be converted."""
        phi = next((line.angles_deg for line in self.lines if line.name == "phi_deg"), self.cut_phi_deg)
        turn = turning(self.polarizations, basis, phi if phi is None else np.resize(phi, self.size))
        return None if turn is None else np.broadcast_to(turn.reshape(2, 2, -1), (2, 2, self.size)).copy()

    def between(self, low_deg: float, high_deg: float) -> NDArray[np.bool_]:
        """The directions whose first angle is in that sector, counted upwards from `low_deg`."""
        return past(self.first_angle_deg, low_deg) <= high_deg - low_deg + 1e-6

    def other_axes(self, measurement: Measurement) -> list[str]:
        own = {POLARIZATION, FREQUENCY, *(line.name for line in self.lines)}
        return [name for name in measurement.axes if name not in own]

    def arranged(self, measurement: Measurement) -> NDArray[Any]:
        """The field as (other axes…, polarisation, direction, frequency), without a copy where it already is so."""
        field, axes = np.asarray(measurement.field), list(measurement.axes)
        for name in (POLARIZATION, FREQUENCY):
            if name not in axes:
                field, axes = field[..., None], [*axes, name]
        for line in self.lines:
            steps = np.diff(line.kept)
            index: Any = slice(line.kept[0], line.kept[-1] + 1) if (steps == 1).all() else line.kept
            field = field[(slice(None),) * axes.index(line.name) + (index,)]
        others = self.other_axes(measurement)
        order = [*others, POLARIZATION, *(line.name for line in self.lines), FREQUENCY]
        field = field.transpose([axes.index(name) for name in order])
        return field.reshape(*field.shape[: len(others) + 1], self.size, field.shape[-1])

    def separation_deg(self, first: Reals, second: Reals) -> Reals:
        """Between directions given on the last axis: signed along a cut, and the arc's length on a grid."""
        if len(self.lines) == 1:
            return wrapped(first[..., 0] - second[..., 0])
        (theta, phi), (other_theta, other_phi) = (np.moveaxis(np.radians(each), -1, 0) for each in (first, second))
        chord = np.sin((theta - other_theta) / 2) ** 2
        chord = chord + np.sin(theta) * np.sin(other_theta) * np.sin((phi - other_phi) / 2) ** 2
        return np.degrees(2 * np.arcsin(np.sqrt(np.clip(chord, 0, 1))))


def directions_of(measurement: Measurement, sector_deg: tuple[float, float] | None = None) -> Directions:
    """`sector_deg` keeps only that part of the cut's angle, or of theta."""
    names = [name for name in ANGLE_AXES if measurement.sizes.get(name, 0) > 1]
    if not (len(names) == 1 or names == ["theta_deg", "phi_deg"]) or not set(names) <= set(measurement.coords):
        raise EchoError(
            f"the data has axes {list(measurement.axes)}, which are not a pattern. Give a cut over angle_deg, or a "
            "grid over theta_deg and phi_deg, with the angles as coordinates; or a plan that makes one."
        )
    lines = tuple(_line(name, measurement.coords[name], sector_deg if name == names[0] else None) for name in names)
    for line in lines if len(lines) == 2 else ():
        if np.ptp(steps := np.diff(line.angles_deg)) > 0.02 * steps.mean():
            raise EchoError(f"{line.name}: the steps are uneven. A grid's metrics need equal steps: resample it.")
    count = measurement.sizes.get(POLARIZATION, 1)
    return Directions(
        lines, tuple(map(str, measurement.coords.get(POLARIZATION, range(count)))), measurement.attrs.get("phi_deg")
    )


def _line(name: str, given: NDArray[Any], sector_deg: tuple[float, float] | None) -> Line:
    angles = given.astype(np.float64)
    if sector_deg is not None:
        angles = sector_deg[0] + past(angles, sector_deg[0])
    angles, kept = np.unique(angles.round(6), return_index=True)
    inside = angles < angles[0] + 360 - 1e-3 if sector_deg is None else angles <= sector_deg[1] + 1e-6
    angles, kept = angles[inside], kept[inside]
    if len(angles) < 3:
        raise EchoError(f"{name}: {len(angles)} angles are too few for a pattern. Give three or more.")
    gaps = np.diff(angles, append=angles[0] + 360)
    if sector_deg is not None and sector_deg[1] - sector_deg[0] < 360:  # what it hides is not to be bridged
        return Line(name, angles, kept, bool(gaps[-1] <= 1.01 * gaps[:-1].max()))
    second, widest = np.sort(gaps)[-2:]
    if widest <= max(_WIDEST_GAP_DEG, min(2.01 * second, 179)):  # a turn that lacks an angle or a few is still one
        return Line(name, angles, kept, True)
    if sector_deg is None and gaps[-1] < widest:  # a sector across the seam, such as 0 to 90° and 270 to 359°
        start = int(gaps.argmax()) + 1
        angles, kept = np.r_[angles[start:] - 360, angles[:start]], np.roll(kept, -start)
        angles += 360 * (angles.mean() <= -180)
    return Line(name, angles, kept, False)
