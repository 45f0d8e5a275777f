"""What speaks for each slice of lag being the antenna's or the room's.

An echo is a copy of the direct path: as directive, turned to another angle, and with the same spectrum. The antenna's
own response follows closely, falls away steadily, keeps the beam's direction and symmetry, and rings at a few
frequencies. And a room whose late echoes are weak has no strong early ones. No one of these settles the matter, so
they are measured here and weighed in `weighing`. Each is a ratio, scaled to be of about unit size.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.ndimage

from gpu_echo.methods.gating.candidates import CORE, EDGES, SLICES, Candidate
from gpu_echo.methods.gating.delays import SHARP, SMOOTH, delay_power
from gpu_echo.methods.gating.response import across, group_delay
from gpu_echo.waves import Complexes, Integers, Reals, decibels

PROBES = 32  # frequencies, over which every mean is taken
LAGS = np.r_[1.5 * EDGES[0], (EDGES[1:] + EDGES[:-1]) / 2, 1.3 * EDGES[-1], 2 * EDGES[-1]]  # of the slices
_NEAR = np.abs(LAGS) < 1
_OPPOSITE = np.abs(np.arcsinh(LAGS[:, None]) + np.arcsinh(LAGS)).argmin(axis=1)  # an aperture reaches to both sides
_TINY = 1e-10  # in power, where the traces have 1


class Evidence(NamedTuple):
    """One cut, taken apart. Its centred traces are the sum over slices of `unlike` + `alike`·`direct`.

    Attributes:
        path: (frequency, direction): from the centred traces back to those measured.
        direct: (frequency, direction): what lies within a cell of lag zero, with an rms of 1 at each frequency.
        alike: (slice, frequency): how much of each slice has that pattern.
        unlike: (slice, frequency, direction): the rest.
        whole, by_slice, by_direction, by_frequency: The measures, on the last axis. The last three begin with slice.
    """

    path: Any
    direct: Any
    alike: Any
    unlike: Any
    whole: Any
    by_slice: Any
    by_direction: Any
    by_frequency: Any

    def at(self, frequencies: Any) -> "Evidence":
        """For some of its frequencies."""
        wide = {name: getattr(self, name)[..., frequencies, :] for name in ("path", "direct", "unlike", "by_frequency")}
        return self._replace(alike=self.alike[..., frequencies], **wide)


def together(rivals: Iterable[Evidence]) -> Evidence:
    """With a first axis of candidates."""
    return Evidence(*map(np.stack, zip(*rivals, strict=True)))


def probes(size: int) -> Integers:
    return np.rint(np.linspace(0, size - 1, PROBES)).astype(np.int64)


def evidence(candidate: Candidate, other: int, frequencies: Integers) -> Evidence:
    """At ascending `frequencies`, which hold the `probes`."""
    centred = candidate.study.traces[:, other] / candidate.path
    unlike, at = candidate.pieces(centred, frequencies), np.searchsorted(frequencies, probes(centred.shape[1]))
    near, probed = unlike[_NEAR].sum(axis=0, dtype=complex), unlike[:, at]
    strength, directions = _power(near).mean(axis=1) + 1e-300, len(centred)
    scale, direct = strength[at].mean(), near / np.sqrt(strength)[:, None]
    single = direct.astype(np.complex64)  # the pieces are the bulk of the work
    alike = np.vecdot(single, unlike) / directions
    for piece, share in zip(unlike, alike, strict=True):
        piece -= share[:, None] * single
    alike, unlike_probed = alike.astype(complex), unlike[:, at]

    pattern = _power(near[at]).mean(axis=0) / scale + _TINY
    patterns, strays = (_summed_power(part) / (PROBES * scale) + _TINY for part in (probed, unlike_probed))
    spectra = [part / scale + _TINY for part in (_power(alike), np.vecdot(unlike, unlike).real / directions)]
    levels, room = _levels(candidate, centred / np.sqrt(scale), patterns, pattern, spectra[0][:, at].mean(axis=1))
    mirror = _Mirror(pattern)
    angles, antenna = _over_angle(probed, patterns, pattern, mirror, candidate.study.turning)
    angles += _distortion(single[at], alike[:, at], unlike_probed, pattern, candidate.study.turning)
    by_frequency, spread = _by_frequency(candidate, frequencies, at, strength / scale + _TINY, *spectra)
    return Evidence(
        candidate.path.T[frequencies],
        direct,
        alike,
        unlike,
        np.array([*room, *antenna, *_set_up(candidate), min(np.std(np.log(strength[at])), 2)], float),
        np.stack([*_places(candidate), *levels, *angles, *spread], axis=-1),
        _by_direction(strays, pattern, mirror, candidate.study.turning),
        by_frequency,
    )


def _power(values: Any) -> Reals:
    return np.asarray(values.real**2 + values.imag**2)


def _summed_power(pieces: Any) -> Reals:
    """Over the frequencies of (slice, frequency, direction)."""
    parts = np.ascontiguousarray(pieces).view(np.float32)
    squares = np.einsum("sfd,sfd->sd", parts, parts).astype(float)
    return np.asarray(squares[:, ::2] + squares[:, 1::2])


def _level(ratio: Reals | float) -> Reals:
    return np.asarray(np.clip(decibels(ratio), -80, 10) / 20 + 1.5)


def _contrast(ratio: Reals) -> Reals:
    return np.asarray(np.log(np.clip(ratio, 1e-4, 1e4)) / 2)


def _nearness(likeness: Reals | float) -> Reals:
    """Spreads out the values close to 1."""
    return np.asarray(-np.log10(np.clip(1 - likeness, 0, 1) + 1e-3) - 1)


def _with_neighbours(values: Reals) -> Reals:
    return np.asarray(scipy.ndimage.correlate1d(values, np.ones(3), axis=0, mode="constant"))


def _places(candidate: Candidate) -> list[Any]:
    lag_ns, (before, after) = np.clip(LAGS * candidate.study.cell_s * 1e9, -100, 300), candidate.study.reach
    present = np.bincount(candidate.slices, minlength=SLICES) > 0
    last, surveyed = np.arange(SLICES) == SLICES - 1, (-before < LAGS) & (after > LAGS)
    return [np.arcsinh(LAGS) / 2, np.arcsinh(2 * lag_ns) / 2, np.exp(-np.abs(LAGS)), surveyed, present, last]


def _levels(
    candidate: Candidate, centred: Complexes, patterns: Reals, pattern: Reals, alike: Reals
) -> tuple[list[Reals], list[Reals]]:
    size, held = centred.shape[1], patterns.mean(axis=1)
    sharp, smooth = (delay_power(centred[None], beta)[0] for beta in (SHARP, SMOOTH))
    background = np.quantile(smooth, 0.25) + held[-1] / size  # in one cell
    widths = np.bincount(candidate.slices, minlength=SLICES) * size / len(candidate.slices)
    density = held / np.r_[np.maximum(widths[:-1], 1), size] + background

    def at_lags(power: Reals) -> Reals:
        lags = np.clip(LAGS, candidate.lags.min(), candidate.lags.max())
        return np.interp(lags, np.arange(len(power)) * (size - 1) / len(power), power, period=size - 1)

    def outwards(values: Reals, gather: np.ufunc) -> Reals:
        return np.r_[gather.accumulate(values[CORE::-1])[:0:-1], gather.accumulate(values[CORE:])]

    def inwards(values: Reals, gather: np.ufunc) -> Reals:
        return np.r_[gather.accumulate(values[:CORE]), gather.accumulate(values[: CORE - 1 : -1])[::-1]]

    levels = [held, density, alike, patterns.max(axis=1) / pattern.max(), held[_OPPOSITE]]
    levels += [at_lags(sharp), at_lags(smooth), outwards(at_lags(smooth), np.minimum)]
    levels += [patterns.min(axis=1), np.maximum(held - alike, 0) / np.r_[np.maximum(widths[:-1], 1), size]]
    levels += [inwards(held, np.add), inwards(density, np.maximum)]
    lag_s, paths = LAGS[:-1] * candidate.study.cell_s, held[:-1]
    late = [paths[(lag_s > start) & (LAGS[:-1] > 2)].sum() for start in (4e-9, 12e-9, 30e-9)]
    whole = [background * 10, held[-1], *late, paths[LAGS[:-1] < -4].sum(), held[CORE] / 10, held[~_NEAR].sum()]
    return [*map(_level, levels), np.log10(density / background) / 2, _nearness(alike / held)], [*map(_level, whole)]


class _Mirror:
    """Reflects patterns of power about the axis on which the direct path's is most nearly symmetric."""

    def __init__(self, pattern: Reals) -> None:
        fits = scipy.fft.ifft(scipy.fft.fft(np.sqrt(pattern / pattern.sum())) ** 2).real
        # Axes that fit equally well are averaged, so that rounding cannot choose between them.
        axes = np.exp((fits - fits.max()) / 1e-3)
        self.fit, self._axes = float(fits.max()), scipy.fft.fft(axes / axes.sum())

    def __call__(self, patterns: Reals) -> Reals:
        return np.asarray(np.maximum(scipy.fft.ifft(scipy.fft.fft(patterns).conj() * self._axes).real, _TINY))


def _over_angle(
    pieces: Any, patterns: Reals, pattern: Reals, mirror: _Mirror, turning: bool
) -> tuple[list[Reals], list[float]]:
    patterns, several = patterns / patterns.mean(axis=1, keepdims=True), len(pattern) > 1
    own, theirs = np.sqrt(pattern / pattern.sum()), np.sqrt(patterns / len(pattern))
    turned = scipy.fft.ifft(scipy.fft.fft(theirs) * scipy.fft.fft(own).conj()).real
    # The rms order of the angular modes. An echo of an antenna off the axis moves otherwise, and so has high ones.
    modes = _summed_power(scipy.fft.fft(pieces)) + 1e-300
    orders = np.log(modes @ scipy.fft.fftfreq(len(pattern), 1 / len(pattern)) ** 2 / modes.sum(axis=1) + 0.3) / 2
    peak = pattern.max() / pattern.mean()
    measures = [
        several * _nearness(turned[:, 0]),
        turning * (_nearness(turned.max(axis=1)) - _nearness(turned[:, 0])),
        turning * _nearness((theirs * mirror(theirs)).sum(axis=1)),
        turning * (orders - orders[CORE]),
        np.log(patterns.max(axis=1) / peak),
        np.log(patterns @ pattern / (pattern @ pattern) * pattern.mean() + 0.01) / 2,
    ]
    evenness, symmetry = float(_nearness(own.sum() / np.sqrt(len(own)))), float(_nearness(mirror.fit))
    shape = [np.log(peak) / 2, several * evenness, turning * symmetry, turning * orders[CORE] / 2]
    return measures, [several, turning, *shape]


def _distortion(direct: Any, alike: Complexes, unlike: Any, pattern: Reals, turning: bool) -> list[Reals]:
    """How each slice departs from the direct path's pattern. A bounce off the floor has a slightly wider beam."""
    change = (alike.conj().astype(unlike.dtype)[:, None] @ (unlike * direct.conj()))[:, 0] / np.float64(len(pattern))
    change /= _power(alike).sum(axis=1, keepdims=True) + _TINY
    widening = change @ -np.log(pattern / pattern.max() + 0.01)
    modes = _summed_power(scipy.fft.fft(unlike)) + _TINY
    slow = np.abs(scipy.fft.fftfreq(len(pattern))) < 0.15
    smooth = modes[:, slow].mean(axis=1) / modes[:, ~slow].mean(axis=1) if turning else np.ones(SLICES)
    sizes = (widening.real, np.abs(widening.imag), np.abs(change).sum(axis=1))
    return [*(np.arcsinh(size.clip(-3, 3) / 0.004) / 3 for size in sizes), _contrast(smooth) / 2]


def _by_direction(strays: Reals, pattern: Reals, mirror: _Mirror, turning: bool) -> Reals:
    def relative(power: Reals) -> Reals:
        return _contrast(power / power.mean(axis=-1, keepdims=True) + 0.01)

    def blurred(power: Reals) -> Reals:
        return scipy.ndimage.gaussian_filter1d(power, len(pattern) / 36, mode="wrap") if turning else power

    around = _with_neighbours(strays)
    measures = [
        _contrast(pattern / pattern.max() + 1e-3) + 1,
        _contrast(blurred(pattern) / pattern.max() + 1e-3) + 1,
        relative(strays),
        relative(blurred(strays)),
        relative(around),
        relative(strays[LAGS > 4].sum(axis=0)),
        np.minimum(relative(around[_OPPOSITE]) - relative(around), 0),
        turning * np.minimum(_contrast(mirror(strays) / strays + 0.01), 0),
    ]
    return np.stack(np.broadcast_arrays(*measures), axis=-1)


def _by_frequency(
    candidate: Candidate, frequencies: Integers, at: Integers, direct: Reals, alike: Reals, unlike: Reals
) -> tuple[Reals, list[Reals]]:
    """The measures for each slice and frequency; and how unevenly, and how far to one side, each slice lies."""

    def relative(power: Reals) -> Reals:
        return _contrast(power / power[..., at].mean(axis=-1, keepdims=True) + 0.003)

    place, total = 2 * across(len(candidate.response))[frequencies], alike + unlike
    later = np.cumsum(alike[-2::-1], axis=0)[::-1]
    measures = [
        relative(alike),
        relative(unlike),
        relative(_with_neighbours(total)),
        relative(np.r_[later, alike[-1:]]),
        _contrast(alike / total + 0.01)
        - _contrast(alike[:, at].sum(axis=1) / total[:, at].sum(axis=1) + 0.01)[:, None],
        relative(total[LAGS > 4].sum(axis=0)),
        relative(direct),
        relative(_power(candidate.response[frequencies])),
        place,
        place**8,
    ]
    shares = [relative(part / direct)[:, at] for part in (alike, total)]
    spread = [np.log(share.std(axis=1) + 0.01) / 1.5 + 1 for share in shares]
    spread += [np.arcsinh(15 * share @ place[at] / PROBES) / 1.5 for share in shares]
    return np.stack(np.broadcast_arrays(*measures), axis=-1), spread


def _set_up(candidate: Candidate) -> list[float]:
    study, size, form = candidate.study, len(candidate.response), candidate.form
    fitted = candidate.response * np.exp(-2j * np.pi * np.mean(candidate.cells - study.cells) * across(size))
    explained = np.abs(np.mean(study.shared * fitted.conj())) ** 2 / np.mean(_power(fitted))
    return [
        np.clip(np.log(study.cell_s / 0.5e-9), -2, 2.5) / 1.5,
        np.clip(np.log(np.ptp(study.ratio) / 0.3), -3, 2) / 1.5,
        np.clip(np.log(size / 200), -2, 1.2),
        np.arcsinh(min(np.ptp(candidate.cells), 30)) / 2,
        form.chirp,
        form.resonance,
        min(np.ptp(np.log(np.abs(fitted))), 4),
        np.arcsinh(np.std(group_delay(fitted)) * 3) / 2,
        float(_nearness(explained)),
    ]
