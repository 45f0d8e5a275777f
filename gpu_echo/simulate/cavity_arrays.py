"""A chamber in three dimensions with an array of coupled, loaded dipoles under test, for which the answer is known."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.simulate.cavity import Cavity, matched_load
from gpu_echo.simulate.cavity_dipoles import Aimed
from gpu_echo.simulate.cavity_scenes import noisy
from gpu_echo.simulate.dipoles import Dipoles
from gpu_echo.waves import Complexes, Reals, spherical_frame, wavenumber


@dataclass(frozen=True, eq=False)
class ArrayScene:
    """Each element is driven through its load. Weights and loads are (unit, element), and a load of 1 is matched.

    An element alone in free space would have its weight as its moment. Noise is white, and set against the mean power.
    """

    cavity: Cavity
    frequency_hz: Reals
    centre_m: Reals  # from the cavity's corner. All other places are from here.
    antennas: Aimed
    probes: Aimed
    elements: Aimed
    radius_m: float  # a little more than the array's
    scatters: bool = True  # or else each element has a fixed current, and the chamber does not notice it

    def _transfer(self, receivers: Aimed, sources: Aimed) -> Complexes:
        """(frequency, receiver, source)."""
        places = (self.centre_m + end.position_m for end in (receivers, sources))
        field = self.cavity.transfer(*places, self.frequency_hz, receivers.direction, sources.direction)  # type: ignore[call-arg]
        return np.moveaxis(field, -1, 0)

    @functools.cached_property
    def _to_probes(self) -> Complexes:
        return self._transfer(self.antennas, self.probes)

    @functools.cached_property
    def _to_elements(self) -> Complexes:
        return self._transfer(self.antennas, self.elements)

    @functools.cached_property
    def _in_chamber(self) -> Complexes:
        """The elements' impedance matrix, over the radiation resistance."""
        return self._transfer(self.elements, self.elements) / self._load

    @functools.cached_property
    def _in_free_space(self) -> Complexes:
        places, directions = self.elements
        matrix = np.tile(np.eye(len(places), dtype=complex), (len(self.frequency_hz), 1, 1))
        for one, alone in enumerate(np.eye(len(places), dtype=bool)):
            dipole = Dipoles(places[alone], directions[alone, :, None] + 0 * self.frequency_hz, self.frequency_hz)
            field = np.einsum("pif,pi->fp", dipole.field(places[~alone]), directions[~alone])
            matrix[:, ~alone, one] = field / self._load[:, 0]
        return matrix

    @property
    def _load(self) -> Complexes:
        return matched_load(wavenumber(self.frequency_hz))[:, None, None]

    def _moments(self, weights: ArrayLike, loads: ArrayLike, free_at: Any = None) -> Complexes:
        """(unit, frequency, element, 1): in the chamber, or in free space at the frequencies `free_at`."""
        weights, loads = np.broadcast_arrays(np.asarray(weights, complex), loads)
        if not self.scatters:
            return np.repeat(weights[:, None, :, None], self.frequency_hz[free_at].size, axis=1)
        impedance = self._in_chamber if free_at is None else self._in_free_space[free_at]
        each = zip(weights, loads, strict=True)
        return np.stack([np.linalg.solve(impedance + np.diag(load), 2 * drive[:, None]) for drive, load in each])

    def channel(self, snr_db: float | None = 40.0, seed: int = 0, dummy: bool = False) -> Measurement:
        """H over antenna, probe and frequency: of the empty chamber, or with a `dummy` unit in place."""
        field = self._to_probes
        if dummy:
            loaded = (self._in_chamber + np.eye(len(self.elements.direction))) * self._load
            field = field - self._to_elements @ np.linalg.solve(loaded, self._transfer(self.elements, self.probes))
        extras = {
            "probe_position_m": self.probes.position_m,
            "probe_direction": self.probes.direction,
            "antenna_position_m": self.antennas.position_m,
        }
        field = noisy(np.moveaxis(field, 0, -1), snr_db, seed, None)
        return Measurement(field, ("antenna", "probe", FREQUENCY), {FREQUENCY: self.frequency_hz}, extras)

    def measured(
        self, weights: ArrayLike, snr_db: float | None = 40.0, seed: int = 1, loads: ArrayLike = 1.0
    ) -> Measurement:
        """What the wall antennas receive from each unit."""
        field = (self._to_elements @ self._moments(weights, loads))[..., 0].mT
        field = noisy(field, snr_db, seed, (1, 2))
        return Measurement(field, ("unit", "antenna", FREQUENCY), {FREQUENCY: self.frequency_hz})

    def truth(
        self, weights: ArrayLike, step_deg: float = 5.0, keep: Any = slice(None), loads: ArrayLike = 1.0
    ) -> Measurement:
        """Each unit's far field in free space at the frequencies `keep`, with its phase referred to the centre."""
        theta, phi, frequency = np.arange(0, 180.1, step_deg), np.arange(0, 359.9, step_deg), self.frequency_hz[keep]
        places, directions = self.elements
        field = [
            Dipoles(places, directions[..., None] * moments.T[0, :, None], frequency).far_field(theta, phi)
            for moments in self._moments(weights, loads, keep)
        ]
        coords = {"polarization": np.array(["theta", "phi"]), "theta_deg": theta, "phi_deg": phi, FREQUENCY: frequency}
        return Measurement(np.array(field), ("unit", *coords), coords)

    def known_elements(self, snr_db: float | None = 40.0, every: int = 10) -> tuple[Measurement, Measurement]:
        """What the wall antennas receive from each element with the rest loaded, and its pattern now and then."""
        each, size = np.eye(len(self.elements.direction)), len(self.frequency_hz)
        both = self.measured(each, snr_db, seed=7), self.truth(each, 15, np.r_[0 : size - 1 : every, size - 1])
        return tuple(dataclasses.replace(one, axes=("element", *one.axes[1:])) for one in both)  # type: ignore[return-value]


def probes_on_spheres(places: int, *radii_m: float, radial: bool = False) -> Aimed:
    """Places on a golden spiral, for each sphere in turn, with the probe along theta and phi, and perhaps r too."""
    index = np.arange(places)
    theta, phi = np.degrees(np.arccos(1 - (2 * index + 1) / places)), 180 * (3 - np.sqrt(5)) * index
    frames = np.vstack([spherical_frame(*angles) for angles in zip(theta, phi, strict=True)])
    positions, ways = frames[:, 0] * np.resize(radii_m, (places, 1)), frames if radial else frames[:, 1:]
    return Aimed(np.repeat(positions, ways.shape[1], axis=0), ways.reshape(-1, 3))


def power_error_db(result: NDArray[Any], truth: NDArray[Any]) -> Reals:
    """The largest error in total power where the truth is within 10 dB of its peak, with nothing scaled.

    Both are (..., polarisation, theta, phi, frequency).
    """
    found, true = (10 * np.log10((np.abs(field) ** 2).sum(axis=-4) + 1e-30) for field in (result, truth))
    return np.where(true >= true.max(axis=(-3, -2), keepdims=True) - 10, np.abs(found - true), 0).max(axis=(-3, -2))


def array_scene(
    frequency_hz: ArrayLike,
    *,
    size_m: tuple[float, float, float] = (3.0, 2.5, 2.2),
    decay_s: float = 150e-9,
    antennas: int = 12,
    places: int = 150,
    probe_radius_m: float = 0.18,
    side: int = 3,
    pitch_m: float = 0.1,
    scatters: bool = True,
    seed: int = 0,
) -> ArrayScene:
    """Dipoles at random near all six walls, and a square array of parallel ones near the middle, at a slant."""
    random, size = np.random.default_rng(seed), np.array(size_m)
    centre = size * (0.5 + random.uniform(-0.04, 0.04, 3))  # off the planes of symmetry
    walls, index = random.uniform(0.1, 0.9, (antennas, 3)), np.arange(antennas)
    walls[index, index % 3] = np.abs(index // 3 % 2 - random.uniform(0.05, 0.15, antennas))
    directions = random.normal(size=(antennas, 3))

    offsets = pitch_m * (np.indices((side, side)).reshape(2, -1).T - (side - 1) / 2)
    plane = spherical_frame(np.array([35.0]), np.array([20.0]))[0, 1:]
    return ArrayScene(
        Cavity(size_m, decay_s),
        np.asarray(frequency_hz, float),
        centre,
        Aimed(walls * size - centre, directions / np.linalg.norm(directions, axis=1, keepdims=True)),
        probes_on_spheres(places, probe_radius_m),
        Aimed(offsets @ plane, np.tile(plane[0], (side * side, 1))),
        float(np.linalg.norm(offsets[0]) + pitch_m / 12),
        scatters,
    )


def small_array_scene(points: int = 151, **changes: Any) -> ArrayScene:
    """A box of 1.6 × 1.35 × 1.15 m with eight antennas and a 2 × 2 array, 0.9 to 1.2 GHz, which takes a moment."""
    layout: dict[str, Any] = {"size_m": (1.6, 1.35, 1.15), "decay_s": 100e-9, "antennas": 8, "places": 44}
    layout |= {"probe_radius_m": 0.1, "side": 2, "pitch_m": 0.09}
    return array_scene(np.linspace(0.9e9, 1.2e9, points), **(layout | changes))
