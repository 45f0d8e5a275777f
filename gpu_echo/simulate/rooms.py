"""Turntable cuts in shoebox rooms, drawn at random, with their direct path as the known answer.

Scalar rays from the images of the range antenna, to the second bounce, meet both antennas' patterns. A diffuse tail,
leakage between the cables, drift during the turn and noise are added.
"""

import itertools
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import scipy.fft

from gpu_echo.errors import check_choice
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.simulate.antennas import KINDS, Pattern, Random, log_uniform
from gpu_echo.simulate.scenes import Scene, complex_noise
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Complexes, Reals, wavenumber


class Lining(NamedTuple):
    """The ranges that a kind of room is drawn from."""

    wall_db: tuple[float, float]
    tail_db: tuple[float, float]  # the diffuse power over the direct path's, for an antenna that hears all round
    decay_s: tuple[float, float]
    noise_db: tuple[float, float] = (-60, -20)  # over the pattern's peak
    leakage_db: tuple[float, float] = (-50, -12)


ROOMS = {
    "lab": Lining((-32, -10), (-45, -20), (4e-9, 15e-9)),
    "office": Lining((-14, -3), (-30, -9), (8e-9, 30e-9)),
    "bench": Lining((-20, -4), (-34, -10), (8e-9, 30e-9)),  # and the antennas stand low over a table
}
OTHER_SITES = {
    "yard": Lining((-10, 0), (-120, -50), (8e-9, 30e-9), (-90, -35), (-40, 6)),  # most walls are missing
    "chamber": Lining((-60, -30), (-70, -40), (4e-9, 15e-9), (-80, -40), (-80, -40)),
    "none": Lining((-300, -300), (-300, -300), (4e-9, 4e-9), (-160, -50), (-300, -300)),
    "clutter": Lining((-26, -2), (-120, -45), (4e-9, 15e-9), (-110, -35), (-120, -20)),  # no walls, but things nearby
}
SITES = ROOMS | OTHER_SITES


class _Turntable(NamedTuple):
    pattern: Pattern
    k: Reals
    angle_rad: Reals
    offset_m: Reals  # of the antenna from the axis, in the table's own x and y

    def hears(self, source_m: Reals) -> Complexes:
        """(angle, frequency) for a point source at `source_m` from the axis."""
        cosine, sine = np.cos(self.angle_rad), np.sin(self.angle_rad)
        x = source_m[0] * cosine - source_m[1] * sine - self.offset_m[0]
        y = source_m[0] * sine + source_m[1] * cosine - self.offset_m[1]
        reach = np.sqrt(x**2 + y**2 + source_m[2] ** 2)
        travel = _waves(reach, self.k) / reach[:, None]
        return np.asarray(self.pattern(x / reach, y / reach, source_m[2] / reach.mean()) * travel)


def _waves(lengths: Reals, k: Reals) -> Complexes:
    """exp(−j·length·k) for evenly spaced k, by products, which are far quicker than exponentials."""
    steps = np.repeat(np.exp(-1j * lengths * (k[1] - k[0]))[:, None], len(k), axis=1)
    steps[:, 0] = np.exp(-1j * lengths * k[0])
    return np.cumprod(steps, axis=1)


def draw(antenna: str, room: str, seed: int, points: int | None = None, angles: int | None = None) -> Scene:
    """A cut of one of the `KINDS` of antenna at one of the `SITES`. All else follows from the seed."""
    check_choice("antenna", antenna, KINDS)
    check_choice("room", room, SITES)
    random = np.random.default_rng([seed, list(KINDS).index(antenna), list(SITES).index(room)])
    frequency = _band(random, KINDS[antenna].bandwidth, points)
    angle_deg = np.linspace(0, 360, angles or random.choice([60, 72, 90, 120]), endpoint=False)
    offset_m = random.uniform(0.01, 0.4) * (random.random() < 0.6)
    bearing = random.choice([0, np.pi, random.uniform(0, 2 * np.pi)])
    table = _Turntable(
        KINDS[antenna].draw(random, frequency),
        wavenumber(frequency),
        np.radians(angle_deg - (random.uniform(0, 360) if random.random() < 0.3 else 0)),
        offset_m * np.array([np.cos(bearing), np.sin(bearing)]),
    )
    distance_m = random.uniform(1.3, 4.5)
    direct = table.hears(np.array([distance_m, 0, 0]))
    rays = _clutter(random, distance_m) if room == "clutter" else _rays(random, room, distance_m)
    echoes = sum(strength * table.hears(source) for source, strength in rays)
    echoes = echoes + _tail(random, SITES[room], direct, frequency)

    cables_s = random.uniform(2e-9, 30e-9)
    chain = np.exp(-2j * np.pi * frequency * cables_s) * (frequency / frequency.mean()) ** random.uniform(-1.2, 0)
    if random.random() < 0.12:  # the range antenna is the twin of the one under test
        own = table.pattern(np.ones(1), np.zeros(1), 0.0)[0]
        chain = chain * (own / np.abs(own).max() if np.abs(own).min() > 0.1 * np.abs(own).max() else 1)
    truth = direct * chain
    peak = np.sqrt(np.mean(np.abs(truth).max(axis=0) ** 2))
    field = (truth + echoes * chain) * (_drift(random, len(angle_deg), frequency) if room in ROOMS else 1)
    if random.random() < 0.6:
        leak_s = cables_s * random.choice([1, random.random()]) + random.uniform(0, 1e-9)
        field += peak * 10 ** (random.uniform(*SITES[room].leakage_db) / 20) * np.exp(-2j * np.pi * frequency * leak_s)
    field += complex_noise(random, field.shape, peak * 10 ** (random.uniform(*SITES[room].noise_db) / 20))
    coords = {"angle_deg": angle_deg, FREQUENCY: frequency}
    return Scene(
        *(Measurement((0.01 / peak * part).astype(np.complex64), tuple(coords), coords) for part in (field, truth))
    )


def tour(count: int, first_seed: int = 0, rooms: Iterable[str] = tuple(ROOMS)) -> Iterator[tuple[str, Scene]]:
    """Named scenes that go through every kind of antenna in each of the `rooms`, and round again."""
    pairs = itertools.cycle(itertools.product(rooms, KINDS))
    for seed, (room, antenna) in zip(range(first_seed, first_seed + count), pairs, strict=False):
        yield f"{seed}-{antenna}-{room}", draw(antenna, room, seed)


def _band(random: Random, bandwidth: tuple[float, float], points: int | None) -> Reals:
    """A span of 0.2 to 10 GHz, with enough points for 40 ns to be alias-free unless their number is given."""
    share = log_uniform(random, *bandwidth)
    span_hz = np.clip(share * log_uniform(random, 1.8e9, 14e9), 0.2e9, 10e9)
    enough = [size for size in (101, 201, 401) if (size - 1) / span_hz >= 40e-9]
    size = random.choice(enough[:2] or [401])
    return np.asarray(span_hz * (1 / share + np.linspace(-0.5, 0.5, points or size)))


def _rays(random: Random, room: str, distance_m: float) -> Iterator[tuple[Reals, complex]]:
    """Each image of the range antenna, from the turntable's axis, and the strength with which it sends this way."""
    # From the axis to the wall below and above it along x, y and z.
    walls = random.uniform([[0.6, 0.6], [0.9, 0.9], [0.8, 0.9]], [[3, 2.5], [3.5, 3.5], [1.6, 2]]) * [-1, 1]
    walls[0, 1] += distance_m
    level_db = random.uniform(*SITES[room].wall_db) + random.uniform(-3, 2, (3, 2))
    if room == "bench":
        longer_m = distance_m + LIGHT_SPEED * random.uniform(0.5e-9, 3e-9)
        walls[2, 0], level_db[2, 0] = -np.sqrt(longer_m**2 - distance_m**2) / 2, random.uniform(-20, -4)
    reflection = -(10 ** (level_db / 20)) * np.exp(1j * random.normal(0, 0.5, (3, 2)))
    if room == "yard":
        reflection *= random.random((3, 2)) < 0.45
    sharpness, behind = log_uniform(random, 1, 12), 10 ** (random.uniform(-26, -12) / 20)
    bounces = [(), (0,), (1,), (0, 1), (1, 0)]
    for path in itertools.product(bounces, repeat=3):
        if 1 <= sum(map(len, path)) <= 2:
            source, strength = np.array([distance_m, 0, 0]), 1 + 0j
            for axis, sides in enumerate(path):
                for side in sides:
                    source[axis], strength = 2 * walls[axis, side] - source[axis], strength * reflection[axis, side]
            ahead = (-1) ** len(path[0]) * source[0] / np.linalg.norm(source)
            yield source, strength * (behind + (1 - behind) * ((1 + ahead) / 2) ** sharpness)


def _clutter(random: Random, distance_m: float) -> Iterator[tuple[Reals, complex]]:
    """Up to three reflectors beside the path, such as a mast."""
    for _ in range(random.integers(1, 4)):
        reach_m, bearing = distance_m + LIGHT_SPEED * log_uniform(random, 0.15e-9, 8e-9), random.uniform(0.15, 6.13)
        size = 10 ** (random.uniform(*SITES["clutter"].wall_db) / 20) * reach_m / distance_m
        yield reach_m * np.array([np.cos(bearing), np.sin(bearing), 0]), size * np.exp(2j * np.pi * random.random())


def _tail(random: Random, lining: Lining, direct: Complexes, frequency: Reals) -> Complexes:
    """Many weak copies of the direct path, from all round, that start some nanoseconds after it and die away."""
    decay_s, rays = random.uniform(*lining.decay_s), 400
    lag_s = random.uniform(2e-9, 8e-9) + random.uniform(0, 7 * decay_s, rays)
    strength = complex_noise(random, (rays,), 1) * np.exp(-lag_s / decay_s / 2)
    strength *= 10 ** (random.uniform(*lining.tail_db) / 20) / np.linalg.norm(strength)
    bearings = np.arange(len(direct))[:, None] == random.integers(len(direct), size=rays)
    arriving = (bearings * strength) @ _waves(lag_s, 2 * np.pi * frequency)
    return np.asarray(scipy.fft.ifft(scipy.fft.fft(direct, axis=0) * scipy.fft.fft(arriving, axis=0), axis=0))


def _drift(random: Random, angles: int, frequency: Reals) -> Complexes:
    """The cables warm and flex during the turn, by up to 0.05 dB and 1° at the highest frequency."""
    walk = np.cumsum(random.normal(size=(2, angles)), axis=1)
    gain, phase = walk / np.abs(walk).max(axis=1, keepdims=True) * log_uniform(random, 0.05, 1)
    return np.asarray(
        10 ** (0.05 * gain[:, None] / 20) * np.exp(1j * np.outer(np.radians(phase), frequency / frequency[-1]))
    )
