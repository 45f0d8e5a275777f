"""A chamber with its antennas, its probes and an array under test, for which the answer is known."""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.simulate.cavity import Cavity
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Complexes, Reals


@dataclass(frozen=True, eq=False)
class ChamberScene:
    """Weights are (unit, element), or (unit, element, frequency). Noise is white, and set against the mean power."""

    cavity: Cavity
    frequency_hz: Reals
    antennas_m: Reals  # (antenna, 2), from the cavity's corner
    centre_m: Reals  # of the probes' circle, likewise
    probes_m: Reals  # (probe, 2), from the centre
    elements_m: Reals  # (element, 2), from the centre
    radius_m: float  # a little more than the array's

    @functools.cached_property
    def _to_probes(self) -> Complexes:
        return self.cavity.transfer(self.antennas_m, self.centre_m + self.probes_m, self.frequency_hz)

    @functools.cached_property
    def _to_elements(self) -> Complexes:
        return self.cavity.transfer(self.antennas_m, self.centre_m + self.elements_m, self.frequency_hz).swapaxes(0, 1)

    def channel(self, snr_db: float | None = 40.0, seed: int = 0) -> Measurement:
        """H over antenna, probe and frequency."""
        extras = {"probe_position_m": self.probes_m, "antenna_position_m": self.antennas_m - self.centre_m}
        field = noisy(self._to_probes, snr_db, seed, None)
        return Measurement(field, ("antenna", "probe", FREQUENCY), {FREQUENCY: self.frequency_hz}, extras)

    def element_responses(self) -> Measurement:
        """What the wall antennas receive from each element alone, without noise."""
        field = self._to_elements.astype(np.complex64)
        return Measurement(field, ("element", "antenna", FREQUENCY), {FREQUENCY: self.frequency_hz})

    def measured(self, weights: ArrayLike, snr_db: float | None = 40.0, seed: int = 1) -> Measurement:
        """What the wall antennas receive from each unit."""
        field = noisy(_combined(weights, self._to_elements), snr_db, seed, (1, 2))
        return Measurement(field, ("unit", "antenna", FREQUENCY), {FREQUENCY: self.frequency_hz})

    def truth(self, weights: ArrayLike, angle_deg: ArrayLike) -> Measurement:
        """Each unit's far field in free space, with its phase referred to the centre."""
        angles = np.asarray(angle_deg, float)
        ahead = self.elements_m @ np.stack([np.cos(np.radians(angles)), np.sin(np.radians(angles))])
        field = _combined(weights, np.exp(2j * np.pi * ahead[..., None] * self.frequency_hz / LIGHT_SPEED))
        return Measurement(field, ("unit", "angle_deg", FREQUENCY), {"angle_deg": angles, FREQUENCY: self.frequency_hz})

    def steered(self, tilts_deg: ArrayLike) -> Complexes:
        """The weights that tilt the array's beam from broadside by true time delay, one unit for each tilt."""
        axis = self.elements_m[-1] - self.elements_m[0]
        delays = np.outer(np.sin(np.radians(tilts_deg)), self.elements_m @ axis / np.linalg.norm(axis)) / LIGHT_SPEED
        return np.exp(-2j * np.pi * delays[..., None] * self.frequency_hz)


def _combined(weights: ArrayLike, each: Complexes) -> Complexes:
    given = np.asarray(weights, complex)
    return np.tensordot(given, each, 1) if given.ndim == 2 else np.einsum("uef,eaf->uaf", given, each)


def noisy(field: Complexes, snr_db: float | None, seed: int, over: tuple[int, ...] | None) -> NDArray[Any]:
    if snr_db is not None:
        level = np.sqrt(np.mean(np.abs(field) ** 2, axis=over, keepdims=True) / 2) * 10 ** (-snr_db / 20)
        field = field + level * np.random.default_rng(seed).normal(size=(*field.shape, 2)).view(complex)[..., 0]
    return field.astype(np.complex64)


def level_error_db(result: NDArray[Any], truth: NDArray[Any]) -> Reals:
    """The largest level error over angle, the last axis but one, where the truth is within 10 dB of its peak.

    Each pattern is scaled to its own peak first.
    """
    found, true = (
        20 * np.log10(size / size.max(axis=-2, keepdims=True) + 1e-30) for size in map(np.abs, (result, truth))
    )
    return np.where(true >= -10, np.abs(found - true), 0).max(axis=-2)


def chamber_scene(
    frequency_hz: ArrayLike,
    *,
    size_m: tuple[float, float] = (8.0, 6.4),
    decay_s: float = 300e-9,
    antennas: int = 12,
    wall_gap_m: tuple[float, float] = (0.2, 0.7),
    probes: int = 64,
    probe_radius_m: float = 1.0,
    elements: int = 4,
    pitch_m: float = 0.15,
    scatterers: int = 0,
    seed: int = 0,
) -> ChamberScene:
    """The layout of Cozza and Abou el-Aileh: antennas along two facing walls, and a line array at 45° near the middle.

    Each antenna's distance from its wall is drawn from the range `wall_gap_m`; theirs were all at 0.3 m.
    """
    random, size = np.random.default_rng(seed), np.array(size_m)
    centre = size * (0.5 + random.uniform(-0.02, 0.02, 2))  # off the planes of symmetry
    places, side = np.divmod(np.arange(antennas), 2)
    along = size[1] * (places + 0.5 + random.uniform(-0.1, 0.1, antennas)) / (places[-1] + 1)
    gaps = random.uniform(*wall_gap_m, antennas)
    walls = np.column_stack([np.where(side, size[0] - gaps, gaps), along])

    taken, clear = walls, size.max() / 25
    for point in random.uniform(clear, size - clear, (200 * scatterers, 2)):
        outside = np.linalg.norm(point - centre) > probe_radius_m + size.min() / 6
        if len(taken) < antennas + scatterers and outside and np.linalg.norm(taken - point, axis=1).min() > clear:
            taken = np.vstack([taken, point])

    turn = 2 * np.pi * np.arange(probes) / probes
    offsets = pitch_m * (np.arange(elements) - (elements - 1) / 2)
    return ChamberScene(
        Cavity(size_m, decay_s, taken[antennas:]),
        np.asarray(frequency_hz, float),
        walls,
        centre,
        probe_radius_m * np.column_stack([np.cos(turn), np.sin(turn)]),
        np.outer(offsets, [np.sqrt(0.5)] * 2),
        float(offsets[-1] + pitch_m / 6),
    )


def small_scene(points: int = 401, **changes: Any) -> ChamberScene:
    """A chamber of 3.1 × 2.6 m with six antennas, 0.6 to 1.2 GHz, which is simulated and calibrated in a moment."""
    layout: dict[str, Any] = {"size_m": (3.1, 2.6), "decay_s": 120e-9, "antennas": 6, "wall_gap_m": (0.1, 0.45)}
    layout |= {"probes": 40, "probe_radius_m": 0.6, "pitch_m": 0.12}
    return chamber_scene(np.linspace(0.6e9, 1.2e9, points), **(layout | changes))
