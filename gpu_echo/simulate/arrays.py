"""The element patterns of a line array, and lots of arrays with some faulty ones among them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.units import LIGHT_SPEED


def line_array(
    elements: int, angle_deg: NDArray[Any], frequency_hz: NDArray[Any], pitch_m: float, cosine_power: float = 0.0
) -> Measurement:
    """Elements with a field of cos(angle) to that power, along a line whose broadside is 0°."""
    across, turn = pitch_m * (np.arange(elements) - (elements - 1) / 2), np.radians(angle_deg)
    delay = np.outer(across, np.sin(turn))[..., None] / LIGHT_SPEED
    field = np.exp(2j * np.pi * frequency_hz * delay) * np.maximum(np.cos(turn), 0)[:, None] ** cosine_power
    coords = {"angle_deg": angle_deg, FREQUENCY: frequency_hz}
    return Measurement(field.astype(np.complex64), ("element", *coords), coords)


def elements_in_room(elements: int = 8, angles: int = 120, points: int = 81) -> Measurement:
    """Each patch of a line array, turned through a full circle from 4 to 6 GHz among two walls."""
    angle_deg, frequency = np.linspace(-180, 180, angles, endpoint=False), np.linspace(4e9, 6e9, points)
    field: Any = 0
    for delay_s, level, from_deg in ((12e-9, 1, 0), (19.3e-9, 0.45, 48), (25.1e-9, 0.3, -75)):
        one = line_array(elements, angle_deg - from_deg, frequency, 0.028, cosine_power=1)
        field = field + one.field * (level * np.exp(-2j * np.pi * frequency * delay_s)).astype(np.complex64)
    return Measurement(field, one.axes, {"angle_deg": angle_deg, FREQUENCY: frequency})


class Lot(NamedTuple):
    weights: NDArray[Any]  # (unit, element)
    faulty: NDArray[np.int64]  # the faulty element of each unit, or −1
    dead: NDArray[np.bool_]  # whether that element is dead, and not 90° off


def lot(units: int, elements: int, faulty_share: float = 0.04, seed: int = 0) -> Lot:
    """Each element is off by 1% and 0.5° rms. In a share of the units, one is dead or 90° off."""
    random = np.random.default_rng(seed)
    shape = (units, elements)
    weights = random.normal(1, 0.01, shape) * np.exp(1j * np.radians(random.normal(0, 0.5, shape)))
    faulty, dead = np.full(units, -1), np.zeros(units, bool)
    chosen = random.choice(units, round(faulty_share * units), replace=False)
    faulty[chosen], dead[chosen] = random.integers(elements, size=len(chosen)), np.arange(len(chosen)) % 2 == 0
    weights[chosen, faulty[chosen]] *= np.where(dead[chosen], 0, random.choice([1j, -1j], len(chosen)))
    return Lot(weights, faulty, dead)


def measured(responses: Measurement, weights: NDArray[Any], snr_db: float = 40.0, seed: int = 1) -> Measurement:
    """Units made of `responses`, whose first axis is the elements, with white noise against each unit's mean power."""
    field = np.tensordot(weights.astype(np.complex64), responses.field, 1)
    level = np.sqrt(np.mean(np.abs(field) ** 2, axis=tuple(range(1, field.ndim)), keepdims=True) / 2)
    noise = np.random.default_rng(seed).standard_normal((*field.shape, 2), np.float32).view(np.complex64)[..., 0]
    coords = {name: values for name, values in responses.coords.items() if name != responses.axes[0]}
    return Measurement(field + noise * (level * 10 ** (-snr_db / 20)), ("unit", *responses.axes[1:]), coords)
