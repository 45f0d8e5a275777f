"""What limits on a cleaned pattern's power cannot see: what cleaning took away, the polarisation, and the phase.

A fault in the feed multiplies the field at every angle by one function of frequency. If that is sharp, or rings late, a
gate takes it for an echo. But what is then removed has the shape of the unit's own pattern, and a room's echoes do not.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.production.gauge import Gauge, as_patterns
from gpu_echo.production.picking import Picking, pick, picking, places_in
from gpu_echo.waves import Reals, decibels

_DIRECTIONS, _DIRECTIONS_OF_A_FIT = 24, 6  # so many of the strongest, and as many more all round
_NOISE_PEAK = 4  # times its rms: passed by one sample in ten million


class Resemblance(NamedTuple):
    """A value for each unit. docs/guides/screening.md defines them."""

    level_db: Reals
    phase_deg: Reals
    polarization_db: Reals
    removed: Reals
    removed_hz: Reals


class Likeness:
    """Compares units with the golden one, at the frequencies of the limits. `noise` is the rms of a sample."""

    def __init__(self, gauge: Gauge, cleaned: Measurement, noise: float) -> None:
        golden, band = gauge.golden, np.flatnonzero(np.any([check.band for check in gauge.checks], axis=0))
        # A gate or a filter leaves the axes as they were. A chamber's fit, say, does not.
        same_axes = cleaned.axes == golden.axes and all(
            size == golden.sizes[name] for name, size in cleaned.sizes.items() if name != FREQUENCY
        )
        count, power = _DIRECTIONS if same_axes else _DIRECTIONS_OF_A_FIT, gauge.golden_power[..., band].sum(axis=2)
        strongest = np.argsort(-power, axis=1)[:, : max(2, count // len(power))]
        directions = np.union1d(strongest, np.linspace(0, power.shape[1] - 1, count).astype(int))
        sampling, places = picking(places_in(gauge.pattern)[:, :, directions][..., band], gauge.pattern.size)
        scale = float(1 / np.abs(gauge.pattern).max())
        pattern = pick(np, sampling, places, gauge.pattern[None]) * scale
        self._frequency_hz, self._power = gauge.frequency_hz[band], _power(np, pattern)
        raw_sampling, removal = None, tuple[Any, ...]()
        if gauge.recipe.plans and FREQUENCY in golden.coords:
            raw_band = np.abs(golden.frequency_hz - self._frequency_hz[:, None]).argmin(axis=1)
            traces = _traces(gauge, directions if same_axes else None)[..., raw_band]
            raw_sampling, raw_places = picking(traces, golden.field.size)
            raw_scale = scale if same_axes else float(1 / np.abs(golden.field).max())
            raw = pick(np, raw_sampling, raw_places, golden.field) * raw_scale
            usual: Arrays = (raw, _power(np, raw))
            if same_axes:
                kept = gauge.pattern[None][..., band] * scale
                gone = as_patterns(gauge.directions, golden)[..., raw_band] * scale - kept
                echoes = _at_least_rms(np, np.sqrt(_power(np, gone) / _power(np, kept)))
                leakage = np.abs(_inner(np, pattern, gone.mean(axis=3, keepdims=True))) / self._power
                usual = (_inner(np, pattern, raw) / self._power, echoes, leakage)
            removal = (raw_places, np.array([raw_scale]), np.array([_NOISE_PEAK * noise * raw_scale]), usual)
        self._settings = (sampling, raw_sampling, same_axes)
        self._constants = (places, np.array([scale]), pattern, self._power, removal)

    def job(self) -> Job:
        """Its function takes the units as measured, and their patterns."""
        return Job(_compare, self._settings, self._constants)

    def resemblance(self, found: NDArray[Any]) -> Resemblance:
        """From the result of `job`."""
        power, in_phase, quadrature, mismatch, excess, place = found.astype(float).T
        return Resemblance(
            decibels(power / self._power.sum(axis=(1, 2))),
            np.degrees(np.arctan2(quadrature, in_phase)),
            decibels(mismatch),
            np.maximum(excess, 0),
            self._frequency_hz[place.astype(int)],
        )


def _traces(gauge: Gauge, directions: NDArray[Any] | None) -> NDArray[Any]:
    """The places in a unit as measured of the sweeps in these directions, or else of a few of any kind."""
    golden, places = gauge.golden, places_in(gauge.golden.field)
    if directions is not None:
        return gauge.places[:, :, directions]
    traces = np.moveaxis(places, golden.axes.index(FREQUENCY), -1).reshape(1, 1, -1, golden.sizes[FREQUENCY])
    return traces[:, :, :: 1 + traces.shape[2] // (4 * _DIRECTIONS)]


def _inner(xp: Any, first: Array, second: Array) -> Array:
    """(unit, state, polarisation, direction, frequency) to (unit, state, frequency)."""
    return xp.sum(xp.conj(first) * second, axis=(2, 3))


def _power(xp: Any, values: Array) -> Array:
    return xp.real(_inner(xp, values, values)) + 1e-30


def _at_least_rms(xp: Any, values: Array) -> Array:
    return xp.maximum(values, xp.sqrt(xp.mean(values**2, axis=-1, keepdims=True)))


def _compare(
    backend: Backend, settings: tuple[Picking, Picking | None, bool], constants: Arrays, units: Array, patterns: Array
) -> Arrays:
    xp, (sampling, raw_sampling, same_axes) = backend.xp, settings
    places, scale, golden, golden_power, removal = constants
    own = pick(xp, sampling, places, patterns) * scale
    power, overlap = _power(xp, own), _inner(xp, golden, own)
    total, common = xp.sum(power, axis=(1, 2)), xp.sum(overlap, axis=(1, 2))
    mismatch = _mismatch(xp, golden, own) if own.shape[2] > 1 else xp.ones_like(total)
    excess = xp.zeros_like(power)
    if raw_sampling:
        raw_places, raw_scale, noise, usual = removal
        raw = pick(xp, raw_sampling, raw_places, units) * raw_scale
        if same_axes:
            excess = _removed(xp, _inner(xp, own, raw), power, overlap, golden_power, noise, *usual)
        else:  # whose samples mix the states
            pooled = [xp.sum(each, axis=1, keepdims=True) for each in (power, overlap, golden_power)]
            excess = _removed_by_a_fit(xp, raw, pooled[0], pooled[1], pooled[2], noise, *usual)
    excess = xp.max(excess, axis=1)
    worst = xp.max(excess, axis=1), xp.astype(xp.argmax(excess, axis=1), total.dtype)
    return (xp.stack([total, xp.real(common), xp.imag(common), mismatch, *worst], axis=1),)


def _mismatch(xp: Any, golden: Array, own: Array) -> Array:
    """The loss of power between the two polarisations, in the worst state."""
    matched = xp.abs(xp.sum(xp.conj(golden) * own, axis=2)) ** 2
    most = xp.sum(xp.abs(golden) ** 2, axis=2) * xp.sum(xp.abs(own) ** 2, axis=2)
    return xp.max((xp.sum(most, axis=(2, 3)) + 1e-30) / (xp.sum(matched, axis=(2, 3)) + 1e-30), axis=1)


def _against_golden(xp: Any, power: Array, overlap: Array, golden_power: Array) -> Arrays:
    """A pattern's complex gain, the share of it that has another shape, and its level."""
    gain = overlap / golden_power
    reshaped = xp.sqrt(xp.maximum(1 - xp.abs(gain) ** 2 * golden_power / power, 0.0))
    return gain, _at_least_rms(xp, reshaped), xp.sqrt(power / golden_power)


def _removed(
    xp: Any, measured: Array, power: Array, overlap: Array, golden_power: Array, noise: Array, *of_golden: Array
) -> Array:
    """How far the measured field over the cleaned one is from the golden unit's, less what is to be expected.

    Echoes come through the pattern, so they change as much as its shape does. Leakage does not follow the unit.
    """
    (gain, reshaped, level), (usual, echoes, leakage) = _against_golden(xp, power, overlap, golden_power), of_golden
    expected = 2 * reshaped * echoes + leakage * xp.abs(1 - gain) / level
    return xp.abs(measured / power - usual) - expected - noise / xp.sqrt(golden_power) * xp.sqrt(1 + level**-2)


def _removed_by_a_fit(
    xp: Any, raw: Array, power: Array, overlap: Array, golden_power: Array, noise: Array, *of_golden: Array
) -> Array:
    """The same, where the samples as measured are no pattern."""
    (gain, reshaped, level), (golden_raw, raw_power) = _against_golden(xp, power, overlap, golden_power), of_golden
    change = xp.abs(_inner(xp, golden_raw, raw) / raw_power - gain) / level
    faded = xp.sqrt(xp.max(raw_power) / raw_power)  # another shape does not fade where this one does
    return change - 3 * reshaped * faded - noise / xp.sqrt(raw_power) * xp.sqrt(1 + level**-2)
