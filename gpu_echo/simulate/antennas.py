"""Antennas drawn at random, of kinds that are modelled or solved in different ways.

Each faces +x, with z up. Its pattern takes the cosines of directions to x, y and z, and adds a last axis of frequency.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.fft

from gpu_echo.simulate import wires
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Complexes, Reals, wavenumber

Pattern = Callable[[Reals, Reals, float], Complexes]
Random = np.random.Generator

_TABLE = 1024  # directions round a line of sources, between which its field is interpolated


class AntennaKind(NamedTuple):
    draw: Callable[[Random, Reals], Pattern]
    bandwidth: tuple[float, float]  # the span over the centre frequency that such antennas are measured over


def log_uniform(random: Random, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def _level(random: Random, low_db: float, high_db: float) -> complex:
    return complex(10 ** (random.uniform(low_db, high_db) / 20) * np.exp(2j * np.pi * random.random()))


def _resonance(frequency: Reals, centre_hz: float, quality: float) -> Complexes:
    return np.asarray(1 / (1 + 1j * quality * (frequency / centre_hz - centre_hz / frequency)), complex)


def _tuning(random: Random, frequency: Reals, least: float, most: float) -> Complexes:
    """A resonance near mid-band, from `least` to `most` of whose bandwidths fill the span."""
    centre_hz = frequency.mean() + np.ptp(frequency) * random.uniform(-0.15, 0.15)
    return _resonance(frequency, centre_hz, log_uniform(random, least, most) * centre_hz / np.ptp(frequency))


def _line(frequency: Reals, place_m: Reals, weights: Complexes) -> Callable[[Reals], Complexes]:
    """The field of sources on a line, by the cosine of the angle to it. `weights` is (frequency, source)."""
    k = wavenumber(frequency)
    orders = int(k.max() * np.abs(place_m).max() * 1.1) + 10
    cosines = np.cos(np.linspace(0, np.pi, orders + 1))
    coarse = np.array([(weights * np.exp(1j * np.outer(k, place_m * cosine))).sum(axis=1) for cosine in cosines])
    table = scipy.fft.idct(scipy.fft.dct(coarse, 1, axis=0), 1, _TABLE + 1, axis=0) * _TABLE / orders

    def field(cosine: Reals) -> Complexes:
        row, part = np.divmod(np.arccos(np.clip(cosine, -1, 1)) / np.pi * (_TABLE - 1e-9), 1)
        return np.asarray(table[row.astype(int)] * (1 - part[:, None]) + table[row.astype(int) + 1] * part[:, None])

    return field


def _forward(x: Reals, power: float | Reals, back: complex) -> Complexes:
    """A beam towards +x, and a lobe behind."""
    return np.asarray(((1 + x[:, None]) / 2) ** power + back * ((1 - x[:, None]) / 2) ** 1.5, complex)


def _horn(random: Random, frequency: Reals, narrowest: float, widest: float) -> Pattern:
    """An aperture of some wavelengths with a curved front. A wave between mouth and throat may follow."""
    k, width = wavenumber(frequency), random.uniform(narrowest, widest) * LIGHT_SPEED / frequency.mean()
    across, depth = np.linspace(-0.5, 0.5, 8 + int(3 * widest)) * width, width * random.uniform(1, 3.5)
    taper = np.cos(np.pi * across / width * random.choice([0.3, 0.95]))
    aperture = _line(frequency, across, taper * np.exp(-0.5j * np.outer(k, across**2) / depth) / taper.sum())
    trip = _level(random, -38, -16) * np.exp(-2j * np.pi * frequency * log_uniform(random, 0.5e-9, 3.5e-9))
    trip *= random.random() < 0.6
    gain, back = (frequency / frequency.mean()) ** random.uniform(0.5, 1.5) / (1 - trip), _level(random, -30, -14)
    height = width * random.uniform(0.3, 0.8)
    return lambda x, y, z: aperture(y) * _forward(x, 1, back) * gain * np.sinc(k * height * z / (2 * np.pi))


def _ridged_horn(random: Random, frequency: Reals) -> Pattern:
    """Two strong peaks a fraction of a nanosecond apart, with beams of their own, and a tail from the cut-off."""
    k, ratio = wavenumber(frequency), frequency / frequency.mean()
    second = _level(random, -14, -4) * np.exp(-2j * np.pi * frequency * random.uniform(0.12e-9, 0.5e-9))
    cutoff = 1 - _resonance(frequency, frequency.min() * random.uniform(0.6, 0.95), random.uniform(1, 5))
    powers, back = random.uniform(2, 8, 2), _level(random, -28, -14)
    rim_m, gain = random.uniform(0.03, 0.12), cutoff * ratio ** random.uniform(-1.5, 0.7)
    # Waves between the feed, the ridges and the mouth, each strongest in a part of the band.
    for trip_s in random.uniform(0.4e-9, 6e-9, random.integers(0, 7)):
        band = _resonance(frequency, random.choice(frequency), log_uniform(random, 0.2, 6))
        gain = gain * (1 + _level(random, -40, -17) * band * np.exp(-2j * np.pi * frequency * trip_s))

    def pattern(x: Reals, y: Reals, z: float) -> Complexes:
        rim = 0.08 * np.cos(np.outer(y, k) * rim_m) * np.exp(1j * np.outer(x - 1, k) * rim_m)
        return np.asarray(gain * (_forward(x, powers[0] * ratio, back) + second * _forward(x, powers[1], 0) + rim))

    return pattern


def _patch(random: Random, frequency: Reals) -> Pattern:
    """Two slots on a cavity of one or two resonances, and the waves from the edges of its ground plane."""
    k, wavelength = wavenumber(frequency), LIGHT_SPEED / frequency.mean()
    tuning = _tuning(random, frequency, 0.7, 6) * (_tuning(random, frequency, 0.5, 3) if random.random() < 0.3 else 1)
    slots, ground = wavelength * random.uniform(0.1, 0.2), wavelength * random.uniform(0.4, 1.2)
    edge, back, power = _level(random, -60, -20), _level(random, -22, -10), random.uniform(0.7, 2)

    def pattern(x: Reals, y: Reals, z: float) -> Complexes:
        edges = edge * np.cos(np.outer(y, k) * ground) * np.exp(-1j * k * ground)
        return np.asarray(tuning * (np.cos(np.outer(y, k) * slots) * _forward(x, power, back) + edges))

    return pattern


def _dipole(random: Random, frequency: Reals) -> Pattern:
    """Upright, and so the same all round but for a wave from its cable; or lying in the plane of the cut."""
    k, tuning = wavenumber(frequency), _tuning(random, frequency, 0.15, 2.5)
    upright, cable, cable_m = random.random() < 0.7, _level(random, -60, -18), random.uniform(0.005, 0.04)

    def pattern(x: Reals, y: Reals, z: float) -> Complexes:
        axial = np.full_like(x, z) if upright else y
        bare = np.cos(np.pi / 2 * axial) / np.sqrt(np.maximum(1 - axial**2, 1e-9))
        return np.asarray(tuning * (bare[:, None] + cable * np.exp(1j * np.outer(x - 1, k) * cable_m)))

    return pattern


def _array(random: Random, frequency: Reals) -> Pattern:
    """A row of resonant elements with errors, steered by phase, and fed in parallel or in series."""
    elements, k = int(random.integers(4, 17)), wavenumber(frequency)
    across = (np.arange(elements) - (elements - 1) / 2) * random.uniform(0.45, 0.7) * 2 * np.pi / k.mean()
    steering = np.exp(-1j * k.mean() * across * random.uniform(-0.6, 0.6) * (random.random() < 0.7))
    series = np.exp(-1j * np.outer(k - k.mean(), across - across[0]) * (random.random() < 0.15))
    errors = 1 + 0.05 * random.normal(size=(elements, 2)).view(complex)[:, 0]
    row = _line(frequency, across, steering * series * errors / elements)
    tuning, back = _tuning(random, frequency, 0.5, 4), _level(random, -28, -14)
    return lambda x, y, z: row(y) * _forward(x, 1.2, back) * tuning


def _ideal(random: Random, frequency: Reals) -> Pattern:
    """A row of up to eight point sources that neither ring nor disperse."""
    elements, pitch_m = int(random.integers(1, 9)), random.uniform(0.4, 0.7) * LIGHT_SPEED / frequency.mean()
    across = (np.arange(elements) - (elements - 1) / 2) * pitch_m
    row = _line(frequency, across, np.full((len(frequency), elements), 1 / elements, complex))
    power, back = random.uniform(0.5, 5), _level(random, -30, -10)
    return lambda x, y, z: row(y) * _forward(x, power, back)


def _spiral(random: Random, frequency: Reals) -> Pattern:
    """Scaled to the wavelength: low frequencies leave some periods later, and on a cone from further back."""
    ratio = frequency / frequency.mean()
    periods = min(log_uniform(random, 1, 25), 10e-9 * frequency.min())
    gain = np.exp(-2j * np.pi * periods * np.log(ratio)) * ratio ** random.uniform(-0.5, 0.3)
    behind, power, back = random.uniform(0, 1.5), random.uniform(1, 4), _level(random, -25, -12)
    moving = 2 * np.pi * behind * (ratio - 1) * (random.random() < 0.5)
    return lambda x, y, z: gain * _forward(x, power, back) * np.exp(1j * np.outer(x, moving))


def _vivaldi(random: Random, frequency: Reals) -> Pattern:
    """A slow wave that leaks from a tapered slot, and whose remainder returns from the open end."""
    k, length = wavenumber(frequency), random.uniform(0.7, 2) * LIGHT_SPEED / frequency.min()
    along, slowness = np.linspace(0, 1, 40), random.uniform(1.03, 1.3)
    leaves = (frequency.min() / frequency)[:, None] ** 0.7  # the slot is half a wavelength wide here
    weights = np.exp(-(((along - 0.85 * leaves) / 0.3) ** 2) - 1j * slowness * np.outer(k, along) * length)
    returned = _level(random, -20, -8) * leaves**2 * np.exp(-1j * slowness * np.outer(k, 2 - along) * length) / 2
    slot = _line(frequency, (along - 0.5) * length, (weights + returned) / 20)
    return lambda x, y, z: slot(x) * _forward(x, 0.7, 0.3)


def _wire_pattern(random: Random, frequency: Reals, place_m: Reals, moments: Complexes) -> Pattern:
    boom, upright = _line(frequency, place_m - place_m.mean(), moments), random.random() < 0.7
    return lambda x, y, z: boom(x) * (np.sqrt(1 - z**2) if upright else np.sqrt(np.maximum(1 - y**2, 0))[:, None])


def _yagi(random: Random, frequency: Reals) -> Pattern:
    """A reflector, a driven dipole and some directors, solved with their coupling."""
    directors, wavelength = int(random.integers(1, 7)), LIGHT_SPEED / frequency.mean() * random.uniform(0.93, 1.03)
    place = wavelength * np.r_[-random.uniform(0.15, 0.25), np.arange(directors + 1) * random.uniform(0.15, 0.32)]
    length = wavelength * np.r_[0.5, 0.47, random.uniform(0.4, 0.44) - 0.004 * np.arange(directors)]
    shorts = np.diag(np.where(np.arange(len(place)) == 1, 1 / 50, 1e6)).astype(complex)[None]
    found = wires.moments(wavenumber(frequency), place, length, np.full(len(place), 0.003 * wavelength), shorts, 1)
    return _wire_pattern(random, frequency, place, found)


def _log_periodic(random: Random, frequency: Reals) -> Pattern:
    """Dipoles on a crossed feeder, solved with their coupling. Those behind the active region ring for long."""
    k, scale, spacing = wavenumber(frequency), random.uniform(0.78, 0.9), random.uniform(0.06, 0.17)
    longest = random.uniform(0.5, 0.62) * LIGHT_SPEED / frequency.min()
    count = int(np.log(0.33 * LIGHT_SPEED / frequency.max() / longest) / np.log(scale)) + 2
    length = longest * scale ** np.arange(min(count, 16))
    place = np.r_[0, np.cumsum(2 * spacing * length[:-1])]
    feeder = wires.crossed_line(k, place, random.uniform(60, 200), longest * random.uniform(0.02, 0.25))
    feeder[:, -1, -1] += 1 / 70
    found = wires.moments(k, place, length, length / random.uniform(80, 300), feeder, len(place) - 1)
    return _wire_pattern(random, frequency, place, found)


MODELLED = {
    "horn-small": AntennaKind(lambda random, frequency: _horn(random, frequency, 1, 3), (0.15, 0.75)),
    "horn-large": AntennaKind(lambda random, frequency: _horn(random, frequency, 3, 9), (0.2, 0.75)),
    "horn-ridged": AntennaKind(_ridged_horn, (0.6, 1.85)),
    "patch": AntennaKind(_patch, (0.03, 0.25)),
    "dipole": AntennaKind(_dipole, (0.03, 0.45)),
    "array": AntennaKind(_array, (0.04, 0.6)),
    "ideal": AntennaKind(_ideal, (0.05, 1.2)),
    "spiral": AntennaKind(_spiral, (0.5, 1.65)),
    "vivaldi": AntennaKind(_vivaldi, (0.4, 1.2)),
}
SOLVED = {"yagi": AntennaKind(_yagi, (0.04, 0.3)), "log-periodic": AntennaKind(_log_periodic, (0.45, 1.1))}
KINDS = MODELLED | SOLVED
