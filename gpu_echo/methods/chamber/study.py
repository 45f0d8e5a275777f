"""How many wall antennas are needed, and which.

Time reversal is judged as in section 7 of Cozza and Abou el-Aileh: by the correlation in time between the retrieved
field and the free-space one, averaged over direction. The inverse is judged by its expected error, and k-matrix by its
error for a few units. All are functions of sums over the antennas, so each antenna's part is worked out once, and the
subsets are the rows of one batch.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends, progress
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import Measurement
from gpu_echo.messages import option
from gpu_echo.methods.chamber.calibration import Calibration
from gpu_echo.methods.chamber.expansion import steering
from gpu_echo.methods.chamber.fit import solve
from gpu_echo.methods.chamber.kmatrix import KMatrix
from gpu_echo.methods.chamber.products import Reversal
from gpu_echo.units import count
from gpu_echo.waves import Complexes, Reals

# The paper's correlation; and errors in dB that are about 0.3 dB and 1 dB at worst in the top 10 dB of a pattern.
TARGETS = {"time-reversal": 0.9, "inverse": -42.0, "k-matrix": -32.0}
_MOST_SUBSETS = {"time-reversal": 1000, "inverse": 16, "k-matrix": 16}  # of each size. Two invert a matrix for each.
_LARGE, _SUBSETS_IF_LARGE = 800, 4  # unknowns of the inverse
_WINDOWS = 9  # of k-matrix
_FEWEST = 2  # with one antenna, a drift in its cable would look like a change in the unit
_UNITS = 4
_MOST_VALUES = 1 << 26

Masks = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Count:
    """The subsets of one size."""

    scores: Reals  # of all of them, or of a random sample
    possible: int
    best: list[int]  # of those, and of the best of the size below with any one antenna more
    best_score: float


@dataclass(frozen=True, eq=False)
class Study:
    method: str
    counts: list[Count]  # for 1, 2, … antennas

    @property
    def by_error(self) -> bool:
        return self.method != "time-reversal"

    @property
    def measure(self) -> str:
        return "error_db" if self.by_error else "correlation"

    def reaches(self, score: float) -> bool:
        return score <= TARGETS[self.method] if self.by_error else score >= TARGETS[self.method]

    @property
    def keep(self) -> list[int] | None:
        """The fewest antennas that reach the target."""
        return next((one.best for one in self.counts[_FEWEST - 1 :] if self.reaches(one.best_score)), None)

    @property
    def needed_anywhere(self) -> int | None:
        """The number at which the mean over the subsets reaches the target."""
        return next((len(one.best) for one in self.counts if self.reaches(one.scores.mean())), None)

    @property
    def advice(self) -> str:
        target = f"an error of {TARGETS[self.method]:g} dB" if self.by_error else "a correlation of 0.9"
        if self.keep is None:
            cure = f"lower the noise or {option('ring_s')}" if self.method == "inverse" else "use the method inverse"
            return f"Keep all the antennas: no set of two or more reaches {target}. Add antennas, or {cure}."
        anywhere = self.needed_anywhere
        average = f" On average it takes {count(anywhere, 'antenna')}, chosen at random." if anywhere else ""
        return f"Keep {option('antennas', self.keep)}: the fewest found, two at least, that reach {target}.{average}"


def study(run: Calibration, units: Measurement | None = None, backend: backends.BackendChoice = "auto") -> Study:
    """For the calibration's method. Any but the inverse is tried on `units`, or else on random sources."""
    method, antennas = run.plan.method, run.channel.antennas
    if method == "inverse" and units is not None:
        raise EchoError(f"{option('measured')}: the error of the inverse is the same for any unit. Leave them out.")
    most = _MOST_SUBSETS[method]
    if method == "inverse":
        job, most = _error_job(run), _SUBSETS_IF_LARGE if len(run.plan.fit.used) > _LARGE else most
    else:
        job = _windows_job(run, run.k_matrix, units) if run.k_matrix else _correlation_job(run, units)

    def score(masks: Masks) -> Reals:
        return backends.apply(job, masks.astype(complex), backend=backend)[0]

    return Study(method, _counts(antennas, score, 1 if method == "time-reversal" else -1, most))


def _counts(antennas: NDArray[Any], score: Callable[[Masks], Reals], sign: int, most: int) -> list[Count]:
    total, random = len(antennas), np.random.default_rng(0)
    single, best, counts = np.eye(total, dtype=bool), np.zeros(total, bool), []
    with progress.stage("Trying subsets", total) as advance:
        for size in range(1, total + 1):
            if (possible := math.comb(total, size)) <= most:
                sample = single[np.array(list(itertools.combinations(range(total), size)))].any(axis=1)
            else:
                sample = np.unique(random.permuted(np.tile(np.arange(total) < size, (most, 1)), axis=1), axis=0)
            masks = sample if possible <= most else np.vstack([sample, single[~best] | best])
            scores = score(masks)
            best = masks[winner := np.argmax(sign * scores)]
            counts.append(Count(scores[: len(sample)], possible, antennas[best].tolist(), float(scores[winner])))
            advance(1)
    return counts


def _error_job(run: Calibration) -> Job:
    """The error's power over the pattern's, over the band less a tenth at each end."""
    source, antennas, used = run.inverse.source, len(run.channel.antennas), run.plan.fit.used
    if antennas * len(used) ** 2 > _MOST_VALUES:
        raise EchoError(
            f"a study of {antennas} antennas and {len(used):,} unknowns needs too much memory. "
            f"Study a part of the band ({option('band_hz')}) or of the antennas ({option('antennas')})."
        )
    grams = np.stack([run.inverse.gram(slice(k, k + 1)).ravel() for k in range(antennas)])
    size, owner = source.basis.shape[1], used // source.basis.shape[2]
    inner = slice(size // 10, size - size // 10)
    columns, power = np.hstack(source.terms)[inner], np.zeros((len(used), len(used)), complex)
    for wave in range(len(source.basis)):
        own = owner == wave
        others, weight = (own, 1) if source.overlap is None else (owner >= 0, source.overlap[inner, owner, wave])
        power[np.ix_(own, others)] = columns[:, own].T @ (columns[:, others].conj() * weight)
    power /= source.pattern_power[inner].sum()
    return Job(_error, None, (grams, np.eye(len(power)), power), 4 * power.size, 1 if len(used) > _LARGE else 8)


def _error(backend: Backend, settings: None, constants: Arrays, masks: Array) -> Arrays:
    xp, (grams, identity, power) = backend.xp, constants
    covariance = xp.linalg.inv(xp.reshape(masks @ grams, (-1, *identity.shape)) + identity)
    return (10 * xp.log10(xp.real(xp.sum(covariance * power, axis=(1, 2)))),)


def _windows_job(run: Calibration, divided: KMatrix, units: Measurement | None) -> Job:
    """The power of the coefficients' error over their own, in a few windows over the same part of the band."""
    (received, true), frequency = _references(run, units), run.plan.frequency_hz
    combine, antennas = run.plan.fit.combine, range(len(run.channel.antennas))
    places = np.linspace(0.1 * len(frequency), 0.9 * len(frequency), _WINDOWS).astype(int)
    spread = np.stack([divided.spread(centre) for centre in frequency[places]])[..., None]
    windows = np.stack([divided.window(centre) for centre in frequency[places]])
    grams = np.array([[divided.summed(centre, slice(k, k + 1)) for centre in frequency[places]] for k in antennas])
    sums = np.array([combine[..., k].T @ (windows[:, :, None] * received[:, k].T) for k in antennas])
    parts = (each.reshape(len(each), -1) for each in (grams * spread * spread.mT, sums * spread))
    constants = (*parts, np.eye(combine.shape[1]), spread, true[..., places].T / np.linalg.norm(true[..., places]))
    return Job(_windows_error, float(np.linalg.norm(true[..., places])), constants, 4 * grams[0].size, good_rows=4)


def _windows_error(backend: Backend, size: float, constants: Arrays, masks: Array) -> Arrays:
    xp, (grams, sums, identity, spread, true) = backend.xp, constants
    matrices = xp.reshape(masks @ grams, (-1, true.shape[0], *identity.shape)) + identity
    found = spread * xp.linalg.solve(matrices, xp.reshape(masks @ sums, (-1, *true.shape))) / size
    return (10 * xp.log10(xp.sum(xp.abs(found - true) ** 2, axis=(1, 2, 3))),)


def _correlation_job(run: Calibration, units: Measurement | None) -> Job:
    reversal = run.plan.reversal
    assert isinstance(reversal, Reversal)
    order, highest = len(reversal.to_far_field) // 2, len(run.plan.fit.basis) // 2
    angles = np.linspace(0, 360, 4 * highest, endpoint=False)
    cross, grams = [], []
    for received, harmonics in zip(*_references(run, units), strict=True):
        truth = steering(angles, highest) @ harmonics
        alone = (reversal.combine.T * received[:, None]) @ reversal.gate_in.T @ reversal.gate_out
        alone = (steering(angles, order) @ (alone * reversal.to_far_field)).swapaxes(
            0, 1
        )  # (angle, antenna, frequency)
        cross.append((alone @ truth.conj()[..., None])[..., 0] / np.linalg.norm(truth, axis=1, keepdims=True))
        grams.append(alone @ alone.conj().mT)
    constants = (np.concatenate(cross).real.T, np.concatenate(grams).real)
    return Job(_correlation, None, constants, 2 * constants[0].size, good_rows=64)


def _correlation(backend: Backend, settings: None, constants: Arrays, masks: Array) -> Arrays:
    """By Parseval's theorem, the correlation in time is that over frequency."""
    xp, (cross, grams) = backend.xp, constants
    masks = xp.real(masks)
    energy = xp.sum((masks @ grams) * masks, axis=-1).T
    return (xp.mean((masks @ cross) / xp.sqrt(xp.maximum(energy, 1e-300)), axis=-1),)


def _references(run: Calibration, units: Measurement | None) -> tuple[Complexes, Complexes]:
    """For a few units, what the antennas receive, and the harmonics: for real ones, the inverse's with all antennas."""
    basis, fit = run.inverse.source.basis, run.plan.fit
    if units is None:
        terms = np.random.default_rng(0).normal(size=(_UNITS, len(basis), basis.shape[2], 2)).view(complex)
        harmonics = (basis @ terms)[..., 0]
        return np.einsum("fan,unf->uaf", run.inverse.coupling.values, harmonics), harmonics
    if not run.plan.narrowed(np.arange(basis.shape[1]) == 0).apply(units, backend="numpy").fits.all():
        raise EchoError(
            f"{option('measured')}: the calibration does not explain them all. Give sound units, measured in this "
            "chamber."
        )
    received = run.plan.received(units, "numpy", "double").reshape(-1, *fit.weight.T.shape)
    received = received[:: math.ceil(len(received) / _UNITS)].astype(complex)
    return received, (basis @ solve(np, fit.factors, received.reshape(len(received), -1))[3]).transpose(2, 0, 1)
