"""Where the probes of a channel were."""

import bisect
import dataclasses
import functools
from dataclasses import dataclass

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.measurement import PROBE, Measurement
from gpu_echo.messages import option
from gpu_echo.methods.chamber.expansion import orders
from gpu_echo.waves import Complexes, Reals

POSITIONS, DIRECTIONS, ROTATIONS = "probe_position_m", "probe_direction", "probe_rotation_deg"

_FEWEST_PROBES = 5
_WORST_CONDITION = 10.0
_OFF_CIRCLE = 1 / 50  # of the shortest wavelength
_NEAR_ORIGIN = 0.2  # of the probes' radius


@dataclass(frozen=True, eq=False)
class Circle:
    """Probes on one circle, in two dimensions."""

    radius_m: float
    angle_rad: Reals

    @property
    def widest_gap_rad(self) -> float:
        angles = np.sort(self.angle_rad % (2 * np.pi))
        return float(np.diff(angles, append=angles[0] + 2 * np.pi).max())

    def waves(self, order: int) -> Complexes:
        """exp(jnφ) as (probe, n)."""
        return np.exp(1j * np.outer(self.angle_rad, orders(order)))

    @functools.cached_property
    def order(self) -> int:
        """The highest harmonic that the probes tell from the lower ones. Gaps between them lower it."""
        trials = range(1, (len(self.angle_rad) + 1) // 2)
        return bisect.bisect_right(trials, _WORST_CONDITION, key=lambda order: np.linalg.cond(self.waves(order)))

    @property
    def resolved(self) -> int:
        """The number of harmonics that the probes tell apart. For evenly spaced probes it is their number."""
        probes = len(self.angle_rad)
        return probes if self.order == (probes - 1) // 2 else 2 * self.order + 1

    @functools.cached_property
    def analysis(self) -> Complexes:
        """From the probes to h in H(φ) = Σ hₙ·exp(jnφ), with n centred on zero."""
        return np.asarray(np.linalg.pinv(self.waves(self.order)), complex)


@dataclass(frozen=True, eq=False)
class Probes:
    position_m: Reals  # (probe, xy or xyz), from their centre
    direction: Reals | None  # (probe, xyz), in three dimensions
    layered: bool  # they are not all at one distance from the centre

    @property
    def dimensions(self) -> int:
        return int(self.position_m.shape[1])

    @property
    def radii_m(self) -> Reals:
        return np.asarray(np.linalg.norm(self.position_m, axis=1))

    @functools.cached_property
    def circle(self) -> Circle | None:
        if self.layered or self.dimensions == 3:
            return None
        return Circle(float(self.radii_m.mean()), np.angle(self.position_m @ np.array([1, 1j])))


def listed(measurement: Measurement, name: str, size: int, widths: tuple[int, ...], meaning: str) -> Reals | None:
    """An extra with a row of one of these widths for each of `size` things, or None if there is none."""
    if (given := measurement.extras.get(name)) is None:
        return None
    rows = given[:, None] if given.ndim == 1 else given
    if rows.shape not in [(size, n) for n in widths] or rows.dtype.kind not in "iuf" or not np.isfinite(rows).all():
        raise EchoError(
            f"'{name}' has shape {given.shape}. Give a finite {meaning} for each of the {size} on its axis."
        )
    return rows.astype(float)


def checked_probes(measurement: Measurement, wavelength_m: float) -> Probes:
    """The channel is in three dimensions if its probes have directions."""
    size = measurement.sizes[PROBE]
    direction = listed(measurement, DIRECTIONS, size, (3,), "x, y and z")
    shape = ((2, 3), "x and y") if direction is None else ((3,), "x, y and z")
    if (places := listed(measurement, POSITIONS, size, *shape)) is None:
        raise EchoError(
            f"the channel has no '{POSITIONS}'. Add {shape[1]} for each probe, list them in {option('probes')}, or "
            f"give {option('probe_radius_m')} if the probes are evenly spaced on a circle from +x towards +y."
        )
    if size < _FEWEST_PROBES:
        raise EchoError(f"the channel has {size} probes. Measure at least {_FEWEST_PROBES}, all round the unit.")
    most = _OFF_CIRCLE * wavelength_m
    if direction is not None:
        if not (length := np.linalg.norm(direction, axis=1, keepdims=True)).all():
            raise EchoError(f"'{DIRECTIONS}': that of probe {length.argmin()} is zero. Give the way that it points.")
        offsets, astray = _centred(places, most)
        return Probes(offsets, direction / length, bool(astray.max() > most))
    offsets, astray = _centred(places[:, :2], most)
    height = places[:, 2] - np.median(places[:, 2]) if places.shape[1] > 2 else np.zeros(size)
    if (astray := np.hypot(astray, height)).max() <= most:
        return Probes(offsets, None, False)
    radii = np.linalg.norm(offsets, axis=1)
    inner, outer = (np.hypot(radii - radius, height) <= most for radius in (radii.min(), radii.max()))
    if not (inner ^ outer).all() or min(inner.sum(), outer.sum()) < _FEWEST_PROBES:
        raise EchoError(
            f"'{POSITIONS}': probe {astray.argmax()} is {astray.max() * 1e3:.3g} mm off the circle that fits best, and "
            f"{most * 1e3:.3g} mm is the most. Put the probes on one level circle or two, in metres; or for three "
            f"dimensions add '{DIRECTIONS}'."
        )
    return Probes(offsets, None, True)


def _centred(places: Reals, most_m: float) -> tuple[Reals, Reals]:
    """The places from the centre of the circle or sphere that fits best, and how far each is off that.

    If they are on none, that centre is only rough, and an origin near it is the one that was meant.
    """
    offsets = places - places.mean(axis=0)
    offsets -= np.linalg.lstsq(np.column_stack([2 * offsets, np.ones(len(places))]), (offsets**2).sum(axis=1))[0][:-1]
    radii = np.linalg.norm(offsets, axis=1)
    astray = np.abs(radii - radii.mean())
    from_origin = astray.max() > most_m and np.linalg.norm(places[0] - offsets[0]) < _NEAR_ORIGIN * radii.mean()
    return places if from_origin else offsets, astray


def on_circle(channel: Measurement, radius_m: float | None) -> Measurement:
    """The channel with its probes evenly spaced on a circle, the first on +x."""
    if radius_m is None or PROBE not in channel.axes:
        return channel
    if POSITIONS in channel.extras:
        raise EchoError(f"{option('probe_radius_m')}: the channel has its own '{POSITIONS}'. Leave the option out.")
    turn = 2 * np.pi * np.arange(channel.sizes[PROBE]) / channel.sizes[PROBE]
    places = radius_m * np.column_stack([np.cos(turn), np.sin(turn)])
    return dataclasses.replace(channel, extras={**channel.extras, POSITIONS: places})
