"""A turning antenna in a room, and a batch of traces of a few impulses each."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.units import LIGHT_SPEED


class Scene(NamedTuple):
    measured: Measurement
    truth: Measurement


class Echo(NamedTuple):
    """A path by way of a reflector: how much later than the direct path, how strong, and from which direction."""

    lag_s: float
    level_db: float
    angle_deg: float


WALLS = (Echo(7.3e-9, -7, 48), Echo(11.9e-9, -10, -75), Echo(19.4e-9, -12, 170), Echo(33.1e-9, -17, 115))


def complex_noise(random: np.random.Generator, shape: tuple[int, ...], rms: float) -> NDArray[np.complex128]:
    return random.normal(scale=rms / np.sqrt(2), size=(*shape, 2)).view(complex)[..., 0]


def room(
    frequency_hz: NDArray[Any] | None = None,
    *,
    angles: int = 180,
    direct_s: float = 42e-9,
    echoes: Sequence[Echo] = WALLS,
    leakage: tuple[float, float] | None = (9e-9, -24),
    offset_m: float = 0.0,
    noise_db: float = -65,
    seed: int = 0,
) -> Scene:
    """Four patches in a row, 3 cm apart, on a turntable and `offset_m` in front of its axis.

    `leakage` is a delay and a level. Levels are relative to the direct path on boresight.
    """
    frequency = np.linspace(4e9, 6e9, 201) if frequency_hz is None else frequency_hz
    angle_deg, wavenumber = np.linspace(-180, 180, angles, endpoint=False), 2 * np.pi * frequency / LIGHT_SPEED
    tuning = 1 / (1 + 1.5j * (frequency - frequency.mean()) / np.ptp(frequency))  # a resonance, which rings

    def arrival(delay_s: float, level_db: float, from_deg: float) -> NDArray[np.complex128]:
        turn = np.radians(angle_deg - from_deg)[:, None]
        array = np.mean(
            [np.exp(1j * wavenumber * across * np.sin(turn)) for across in (-0.045, -0.015, 0.015, 0.045)], 0
        )
        element = 0.08 + 0.92 * ((1 + np.cos(turn)) / 2) ** 1.5
        travel = np.exp(1j * wavenumber * (offset_m * np.cos(turn) - LIGHT_SPEED * delay_s))
        return 10 ** (level_db / 20) * array * element * tuning * travel

    truth = arrival(direct_s, 0, 0)
    field = truth + sum(arrival(direct_s + lag, level, angle) for lag, level, angle in echoes)
    if leakage is not None:
        field = field + 10 ** (leakage[1] / 20) * np.exp(-2j * np.pi * frequency * leakage[0])
    field = field + complex_noise(np.random.default_rng(seed), truth.shape, 10 ** (noise_db / 20))
    coords = {"angle_deg": angle_deg, FREQUENCY: frequency}
    return Scene(
        *(Measurement((0.02 * values).astype(np.complex64), tuple(coords), coords) for values in (field, truth))
    )


IMPULSES_GATE_S = (-0.7e-9, 2.05e-9)
IMPULSES_NOISE = 1e-3


def impulses(traces: int, points: int = 81, seed: int = 0) -> Scene:
    """Each trace has three wanted impulses in 0.1–1.3 ns and four echoes in 2.6–9 ns, over 1.7–5.7 GHz."""
    random, frequency = np.random.default_rng(seed), np.linspace(1.7e9, 5.7e9, points)

    def paths(number: int, earliest_s: float, latest_s: float, rms: float) -> NDArray[np.complex128]:
        total = np.zeros((traces, points), complex)
        for _ in range(number):
            delay = random.uniform(earliest_s, latest_s, (traces, 1))
            total += complex_noise(random, (traces, 1), rms) * np.exp(-2j * np.pi * frequency * delay)
        return total

    truth = paths(3, 0.1e-9, 1.3e-9, 0.6)
    field = truth + paths(4, 2.6e-9, 9e-9, 0.2) + complex_noise(random, truth.shape, IMPULSES_NOISE)
    axes, coords = ("element", FREQUENCY), {FREQUENCY: frequency}
    return Scene(*(Measurement(values.astype(np.complex64), axes, coords) for values in (field, truth)))
