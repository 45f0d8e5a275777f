"""Ranges whose echoes are removed over angle: a turntable, a fixed antenna among images, and a flip test.

Every field is a direct sum of spherical or plane waves, so none shares any mathematics with the filters.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.simulate.scenes import Scene
from gpu_echo.units import LIGHT_SPEED

Array = NDArray[Any]


def _measurement(field: Array, **coords: Any) -> Measurement:
    return Measurement(field, tuple(coords), {name: values for name, values in coords.items() if values is not None})


def _noisy(field: Array, level_db: float | None, seed: int) -> Array:
    if level_db is None:
        return field
    noise = np.random.default_rng(seed).normal(size=(*field.shape, 2)).view(complex)[..., 0]
    return field + noise * np.abs(field).max() * 10 ** (level_db / 20) / np.sqrt(2)


def _waves(distance_m: Array, frequency_hz: Any) -> Array:
    return np.exp(-2j * np.pi * np.asarray(frequency_hz) * distance_m[..., None] / LIGHT_SPEED) / distance_m[..., None]


@dataclass(frozen=True)
class Site:
    """A room seen from above, with places as complex numbers. The axis is at 0, and the range antenna on the real line.

    Attributes:
        images: The range antenna's images in the walls, each a place and a reflection coefficient.
        antenna: The point sources that the antenna under test is made of, each a place about its centre and a weight.
    """

    distance_m: float = 3.5
    images: Sequence[tuple[complex, complex]] = ((3.5 + 5.2j, 0.14), (3.5 - 6.1j, -0.11), (-8.4 + 0.3j, 0.2j))
    antenna: Sequence[tuple[complex, complex]] = ((0, 1), (0.012 + 0.015j, 0.2j), (-0.02 - 0.008j, 0.15))

    def _fields(self, centres: Array, facing: Array, frequency_hz: Any) -> tuple[Array, Array]:
        def from_(source: complex) -> Array:
            return np.sum(
                [w * _waves(np.abs(centres + facing * at - source), frequency_hz) for at, w in self.antenna], 0
            )

        direct = from_(self.distance_m)
        return direct + sum(strength * from_(place) for place, strength in self.images), direct

    def turntable(
        self,
        frequency_hz: Any,
        angle_deg: Any,
        offset_m: float = 0.5,
        offset_angle_deg: float = 0.0,
        noise_db: float | None = None,
        seed: int = 0,
    ) -> Scene:
        """The antenna is `offset_m` off the axis, and nearest the range antenna at `offset_angle_deg`."""
        facing = np.exp(1j * np.radians(np.asarray(angle_deg) - offset_angle_deg))
        field, direct = self._fields(offset_m * facing, facing, frequency_hz)
        coords = {"angle_deg": angle_deg, FREQUENCY: frequency_hz}
        return Scene(_measurement(_noisy(field, noise_db, seed), **coords), _measurement(direct, **coords))

    def line(self, frequency_hz: Any, positions_m: Any, offset_m: float = 0.5) -> Scene:
        """The antenna moves away from the range antenna, starting `offset_m` in front of the axis."""
        centres = offset_m - np.asarray(positions_m)
        fields = self._fields(centres, np.ones(len(centres)), frequency_hz)
        return Scene(*(_measurement(field, point=None, frequency_hz=frequency_hz) for field in fields))


def grid_array(columns: int, rows: int, pitch_m: float) -> Array:
    """The places (source, 3) of an array in the plane z = 0."""
    x, y = np.meshgrid(*((np.arange(size) - (size - 1) / 2) * pitch_m for size in (columns, rows)), indexing="ij")
    return np.stack([x.ravel(), y.ravel(), np.zeros(x.size)], axis=-1)


def radiated(
    places_m: Array, weights: Any, frequency_hz: Any, theta_deg: Any, phi_deg: Any, distance_m: float
) -> Array:
    """The field of point sources at a probe that moves round them, as (theta, phi, frequency)."""
    theta, phi = np.meshgrid(np.radians(theta_deg), np.radians(phi_deg), indexing="ij")
    probe = distance_m * np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=-1)
    total = np.zeros((*theta.shape, np.size(frequency_hz)), complex)
    for place, weight in zip(places_m, np.broadcast_to(weights, len(places_m)), strict=True):
        total += weight * _waves(np.linalg.norm(probe - place, axis=-1), frequency_hz)
    return total


def beside_wall(
    places_m: Array,
    frequency_hz: Any,
    theta_deg: Any,
    phi_deg: Any,
    distance_m: float,
    wall_m: float,
    reflection: float,
) -> Scene:
    """A fixed antenna of equal sources, and a wall at x = `wall_m`."""
    images = places_m * [-1, 1, 1] + [2 * wall_m, 0, 0]
    direct, echo = (radiated(at, 1, frequency_hz, theta_deg, phi_deg, distance_m) for at in (places_m, images))
    coords = {"theta_deg": theta_deg, "phi_deg": phi_deg, FREQUENCY: frequency_hz}
    return Scene(_measurement(direct + reflection * echo, **coords), _measurement(direct, **coords))


class FlipScene(NamedTuple):
    measured: Measurement
    recorded: Measurement  # the flipped antenna's cut, by the positioner's angles
    mirrored: Measurement  # and by the antenna's own
    truth: Measurement


def flip_test(
    frequency_hz: Any,
    angle_deg: Any,
    rays: Sequence[tuple[float, Any]] = ((25.0, 0.3j),),
    *,
    width_m: float = 0.2,
    squint: float = 0.4,
    noise_db: float | None = None,
    seed: int = 0,
) -> FlipScene:
    """A turning aperture under stray rays, each an angle and a strength. With no `squint` its pattern is symmetric."""
    x, k = np.linspace(-0.5, 0.5, 41), 2 * np.pi * np.asarray(frequency_hz) / LIGHT_SPEED
    taper = np.cos(2.4 * x) * (1 + squint * x) * np.exp(1j * squint * (2 * x + 6 * x**3))

    def pattern(turn_deg: Array) -> Array:
        turn = np.radians(turn_deg)[:, None]
        return np.exp(1j * (k * np.sin(turn))[..., None] * x * width_m) @ taper * (0.55 + 0.45 * np.cos(turn))

    def cut(positioner_deg: Array, way_up: int) -> Array:
        return np.sum([size * pattern(way_up * (positioner_deg - at)) for at, size in ((0, 1), *rays)], axis=0)

    angle = np.asarray(angle_deg, np.float64)
    fields = [_noisy(cut(*how), noise_db, seed + n) for n, how in enumerate([(angle, 1), (angle, -1), (-angle, -1)])]
    return FlipScene(*(_measurement(f, angle_deg=angle, frequency_hz=frequency_hz) for f in (*fields, pattern(angle))))
