"""What limits on a cleaned pattern's power cannot see: what cleaning took away, the polarisation, and the phase.

A fault in the feed multiplies the field at every angle by one function of frequency. If that is sharp, or rings late, a
gate takes it for an echo. But what is then removed has the shape of the unit's own pattern, and a room's echoes do not.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.production.gauge import Gauge, as_patterns
from gpu_echo.waves import Reals, decibels

_DIRECTIONS, _DIRECTIONS_OF_A_FIT = 24, 6  # so many of the strongest, and as many more all round
_NOISE_PEAK = 4  # times its rms: passed by one sample in ten million


@dataclass(frozen=True, eq=False)
class Resemblance:
    """A value for each unit. docs/guides/screening.md defines them."""

    level_db: Reals
    phase_deg: Reals
    polarization_db: Reals
    removed: Reals
    removed_hz: Reals


def _inner(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """(unit, state, polarisation, direction, frequency) to (unit, state, frequency)."""
    return np.asarray((first.conj() * second).sum(axis=(2, 3)))


def _power(values: NDArray[Any]) -> NDArray[Any]:
    parts = np.ascontiguousarray(values).view(values.real.dtype)
    squares = np.einsum("uspdf,uspdf->usf", parts, parts)
    return np.asarray(squares[..., ::2] + squares[..., 1::2] + 1e-30)


def _at_least_rms(values: Reals) -> Reals:
    return np.asarray(np.maximum(values, np.sqrt(np.mean(values**2, axis=-1, keepdims=True))))


class Likeness:
    """Compares units with the golden one, at the frequencies of the limits. `noise` is the rms of a sample."""

    def __init__(self, gauge: Gauge, cleaned: Measurement, noise: float) -> None:
        self._golden, self._all_directions = gauge.golden, gauge.directions
        band = np.flatnonzero(np.any([check.band for check in gauge.checks], axis=0))
        self._band, self._frequency_hz = _as_slice(band), gauge.frequency_hz[band]
        # A gate or a filter leaves the axes as they were. A chamber's fit, say, does not.
        self._same_axes = cleaned.axes == gauge.golden.axes and all(
            size == gauge.golden.sizes[name] for name, size in cleaned.sizes.items() if name != FREQUENCY
        )
        count, power = (
            _DIRECTIONS if self._same_axes else _DIRECTIONS_OF_A_FIT,
            gauge.golden_power[..., band].sum(axis=2),
        )
        strongest = np.argsort(-power, axis=1)[:, : max(2, count // len(power))]
        self._directions = np.union1d(strongest, np.linspace(0, power.shape[1] - 1, count).astype(int))
        self._scale = float(1 / np.abs(gauge.pattern).max())
        self._pattern = self._sampled(gauge.pattern[None])
        self._power = _power(self._pattern)
        self._cleans = bool(gauge.recipe.plans) and FREQUENCY in gauge.golden.coords
        if not self._cleans:
            return
        self._raw_band = _as_slice(np.abs(gauge.golden.frequency_hz - self._frequency_hz[:, None]).argmin(axis=1))
        self._raw_scale = self._scale if self._same_axes else float(1 / np.abs(gauge.golden.field).max())
        self._raw = self._measured(gauge.golden.field)
        self._raw_power = _power(self._raw)
        self._noise = _NOISE_PEAK * noise * self._raw_scale
        if self._same_axes:
            whole = as_patterns(gauge.directions, gauge.golden)[..., self._raw_band] * self._scale
            kept = gauge.pattern[None][..., self._band] * self._scale
            self._usual = _inner(self._pattern, self._raw) / self._power
            self._echoes = _at_least_rms(np.sqrt(_power(whole - kept) / _power(kept)))
            leakage = (whole - kept).mean(axis=3, keepdims=True)
            self._leakage = np.abs(_inner(self._pattern, leakage)) / self._power

    def _sampled(self, patterns: NDArray[Any]) -> NDArray[Any]:
        return np.asarray(np.take(patterns, self._directions, axis=3)[..., self._band] * self._scale)

    def _measured(self, units: NDArray[Any]) -> NDArray[Any]:
        if self._same_axes:
            whole = as_patterns(self._all_directions, Measurement(units, self._golden.axes))
            traces = np.take(whole, self._directions, axis=3)
        else:
            traces = np.moveaxis(units, self._golden.axes.index(FREQUENCY), -1)
            traces = traces.reshape(len(units), 1, 1, -1, traces.shape[-1])
            traces = traces[:, :, :, :: 1 + traces.shape[3] // (4 * _DIRECTIONS)]
        return np.asarray(traces[..., self._raw_band] * self._raw_scale)

    def __call__(self, units: NDArray[Any], patterns: NDArray[Any]) -> Resemblance:
        """For units as measured, and their patterns."""
        own = self._sampled(patterns)
        power, overlap = _power(own), _inner(self._pattern, own)
        excess = self._removed(self._measured(units), own, power, overlap) if self._cleans else np.zeros(power.shape)
        return Resemblance(
            decibels(power.sum(axis=(1, 2), dtype=float) / self._power.sum(dtype=float)),
            np.degrees(np.angle(overlap.sum(axis=(1, 2), dtype=complex))),
            self._polarization_loss(own) if own.shape[2] > 1 else np.zeros(len(own)),
            np.maximum(excess.max(axis=(1, 2)), 0),
            self._frequency_hz[excess.max(axis=1).argmax(axis=1)],
        )

    def _polarization_loss(self, own: NDArray[Any]) -> Reals:
        matched = np.abs((self._pattern.conj() * own).sum(axis=2)) ** 2
        most = (np.abs(self._pattern) ** 2).sum(axis=2) * (np.abs(own) ** 2).sum(axis=2)
        return np.asarray(decibels((most.sum(axis=(2, 3)) + 1e-30) / (matched.sum(axis=(2, 3)) + 1e-30)).max(axis=1))

    def _removed(self, raw: NDArray[Any], own: NDArray[Any], power: Reals, overlap: NDArray[Any]) -> Reals:
        """How far the measured field over the cleaned one is from the golden unit's, less what is to be expected.

        Echoes come through the pattern, so they change as much as its shape does. Leakage does not follow the unit.
        """
        if not self._same_axes:  # whose samples mix the states
            power, overlap = power.sum(axis=1, keepdims=True), overlap.sum(axis=1, keepdims=True)
        golden_power = self._power if self._same_axes else self._power.sum(axis=1, keepdims=True)
        gain = overlap / golden_power
        reshaped = _at_least_rms(np.sqrt(np.maximum(1 - np.abs(gain) ** 2 * golden_power / power, 0)))
        level = np.sqrt(power / golden_power)
        if self._same_axes:
            change = np.abs(_inner(own, raw) / power - self._usual)
            expected = 2 * reshaped * self._echoes + self._leakage * np.abs(1 - gain) / level
            noise = self._noise / np.sqrt(golden_power)
        else:
            change = np.abs(_inner(self._raw, raw) / self._raw_power - gain) / level
            faded = np.sqrt(self._raw_power.max() / self._raw_power)  # another shape does not fade where this one does
            expected, noise = 3 * reshaped * faded, self._noise / np.sqrt(self._raw_power)
        return np.asarray(change - expected - noise * np.sqrt(1 + level**-2), float)


def _as_slice(places: NDArray[np.intp]) -> Any:
    return slice(places[0], places[-1] + 1) if (np.diff(places) == 1).all() else places
