"""The traces, taken apart into slices of lag behind the direct path, once for each form of the antenna's response.

Lags are in resolution cells, 1/span, and are taken with the antenna's swing and its response divided out. There the
direct path is as short as it can be, and what is the antenna's is best told from what is the room's.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from gpu_echo.backends.job import runs
from gpu_echo.methods.gating import response as responses
from gpu_echo.methods.gating.delays import AT_ONCE, Sample
from gpu_echo.methods.gating.placement import Survey
from gpu_echo.methods.gating.response import Form, advance
from gpu_echo.methods.gating.ridge import FEWEST_DIRECTIONS
from gpu_echo.methods.gating.sweep import Sweep
from gpu_echo.sparse import bayesian
from gpu_echo.waves import Complexes, Integers, Reals

_BEFORE = np.array([0.25, 0.5, 0.8, 1.2, 1.8, 2.7, 4, 6.5, 11, 20, 45])
_AFTER = np.r_[0.25, 0.5, 0.75, 1, 1.3, 1.6, 2 * 1.25 ** np.arange(15), 60, 85, 130, 220]
EDGES = np.r_[-_BEFORE[::-1], _AFTER]  # between the slices, in cells
CORE = len(_BEFORE)  # the slice that holds lag zero
SLICES = len(EDGES) + 2  # one beyond each end, and a last one for what no delay explains
_EARLIEST = -0.3  # the part of the alias-free range that counts as before the direct path
_OVERSAMPLING = 8
_MOST_DIRECTIONS, _MOST_OTHERS, _MOST_TRACES, _MOST_VALUES = 400, 6, 800, 1 << 19
_MOST_UNITS = 160  # traces with no angles
_DEAD = 1e-6  # of the strongest cut
_WORTH_AN_FFT = 50  # products for each bin
ROWS = 24  # that a profile is learned from


@dataclass(frozen=True, eq=False)
class Specimen:
    """What all the candidates start from.

    Attributes:
        frequency_hz: Ascending.
        traces: (direction, other, frequency): few enough to take apart one by one, over `rms`.
        chosen: Where in the sample they are, as an index.
        cells: The direct path's delay in each direction.
        shared: The sweep that the directions share, once those delays are taken away.
        turning: Whether the directions are the angles of a cut, enough of them to show a pattern.
        reach: How far the survey's gate goes before and after the direct path, in cells.
    """

    frequency_hz: Reals
    traces: Complexes
    rms: float
    chosen: tuple[Integers, ...]
    cells: Reals
    shared: Complexes
    turning: bool
    reach: tuple[float, float]

    @property
    def ratio(self) -> Reals:
        return _ratio(self.frequency_hz)

    @property
    def cell_s(self) -> float:
        return float(1 / np.ptp(self.frequency_hz))


def _ratio(frequency_hz: Reals) -> Reals:
    """Each frequency over the middle one. A sweep that reaches down to zero is shifted, for the sake of logarithms."""
    shifted = frequency_hz + max(0.0, 0.02 * np.ptp(frequency_hz) - frequency_hz[0])
    return np.asarray(shifted / shifted.mean())


def study_of(sample: Sample, found: Survey, sweep: Sweep, frequency_hz: Reals) -> Specimen:
    most = min(_MOST_UNITS if sample.angles_deg is None else _MOST_TRACES, _MOST_VALUES // sweep.size)
    directions = _thinned(np.arange(len(sample.traces)), min(most, _MOST_DIRECTIONS))
    if not sample.traces[directions].any():
        directions = _thinned(np.flatnonzero(sample.traces.any(axis=(1, 2))), len(directions))
    peaks = np.abs(sample.traces[directions]).max(axis=(0, 2))
    strongest = np.argsort(-peaks, kind="stable")[: np.count_nonzero(peaks > _DEAD * peaks.max())]
    chosen = np.ix_(directions, _thinned(strongest, min(_MOST_OTHERS, most // len(directions))))
    traces, frequency_hz = sample.traces[chosen], np.sort(frequency_hz)
    rms = float(np.sqrt(np.mean(np.abs(traces) ** 2)))
    angles_deg = None if sample.angles_deg is None else sample.angles_deg[directions]
    per_bin = found.bin_s * sweep.span_hz
    cells, shared = responses.follow(
        traces / rms, angles_deg, found.ridge[directions].astype(float) * per_bin, _ratio(frequency_hz), sweep.period_s
    )
    turning = angles_deg is not None and angles_deg.shape[1] == 1 and len(directions) >= FEWEST_DIRECTIONS
    reach = (found.before * per_bin, found.after * per_bin)
    return Specimen(frequency_hz, traces / rms, rms, chosen, cells, shared, turning, reach)


def _thinned(indices: Integers, most: int) -> Integers:
    return indices[:: -(-len(indices) // most)]


@dataclass(frozen=True, eq=False)
class Candidate:
    """One form of response, and the delay-power profile that goes with it.

    Attributes:
        response: The fitted response with its delay taken away, at a level that leaves the centred traces an rms of 1.
        cells: The delay in each direction that is lag zero.
        profile: Of the centred traces.
    """

    study: Specimen
    form: Form
    response: Complexes
    cells: Reals
    profile: bayesian.Profile

    @functools.cached_property
    def path(self) -> Complexes:
        """(direction, frequency): a path of lag zero. The traces over this are the centred traces."""
        return np.asarray(self.response * advance(-self.cells, len(self.response)))

    @functools.cached_property
    def lags(self) -> Reals:
        """Of the profile's bins."""
        bins = len(self.profile.power)
        return ((np.arange(bins) / bins - _EARLIEST) % 1 + _EARLIEST) * (len(self.response) - 1)

    @functools.cached_property
    def slices(self) -> Integers:
        """The slice that each bin is in."""
        return np.searchsorted(EDGES, self.lags)

    def pieces(self, centred: Complexes, frequencies: Integers) -> NDArray[np.complex64]:
        """(slice, frequency, direction): the least-squares estimates, which sum to the `centred` traces."""
        (power, noise), bins = self.profile, len(self.profile.power)
        whitened = self.profile.inverse(centred.shape[1])(centred)
        paths = np.empty((len(centred), bins), np.complex64)
        for some in runs(len(centred), AT_ONCE // bins):
            np.multiply(scipy.fft.ifft(whitened[some], bins, norm="forward"), power, out=paths[some])
        roots = np.exp(-2j * np.pi * np.arange(bins) / bins).astype(np.complex64)
        pieces = np.empty((SLICES, len(frequencies), len(paths)), np.complex64)
        for number, piece in enumerate(pieces[:-1]):
            at = np.flatnonzero(inside := self.slices == number)
            if len(at) * len(frequencies) > _WORTH_AN_FFT * bins:
                for some in runs(len(paths), AT_ONCE // bins):
                    piece[:, some] = scipy.fft.fft(paths[some] * inside, overwrite_x=True)[:, frequencies].T
            else:
                np.matmul(roots[np.outer(frequencies, at) % bins], paths[:, at].T, out=piece)
        pieces[-1] = noise * whitened.T[frequencies]
        return pieces


def delay_count(size: int) -> int:
    """The bins of a profile, for a sweep of `size` points."""
    return int(scipy.fft.next_fast_len(_OVERSAMPLING * size))


def candidate(study: Specimen, form: Form, noise_rms: float | None = None) -> Candidate:
    size = len(study.shared)
    fitted = np.ones(size, complex) if form == responses.PLAIN else responses.fit(study.shared, study.ratio, form)
    # The response's own mean delay goes into the path's, so that a gate is timed where the power arrives.
    own = float(np.average(responses.group_delay(fitted), weights=np.abs(fitted[1:] * fitted[:-1])))
    cells, fitted = study.cells + own, fitted * advance(own, size)
    rows, rms = bayesian.summarise([study.traces * advance(cells, size)[:, None] / fitted])
    noise = None if noise_rms is None else float(np.mean(np.abs(noise_rms / study.rms / rms / fitted) ** 2))
    profile = bayesian.learn(bayesian.condense(rows, ROWS), delay_count(size), noise)
    return Candidate(study, form, fitted * rms, cells, profile)
