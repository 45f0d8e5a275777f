"""How many wall antennas are needed, and which.

Time reversal is judged as in section 7 of Cozza and Abou el-Aileh: by the correlation in time between the retrieved
field and the free-space one, averaged over direction. The inverse is judged by its expected error. Both are functions
of sums over the antennas, so each antenna's part is worked out once, and the subsets are the rows of one batch.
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
from gpu_echo.methods.chamber.products import steering
from gpu_echo.methods.chamber.reversal import time_reversal
from gpu_echo.units import count
from gpu_echo.waves import Complexes, Reals

TARGETS = {"time-reversal": 0.9, "inverse": -42.0}  # the paper's correlation; an error of about 0.3 dB at worst
_MOST_SUBSETS = {"time-reversal": 1000, "inverse": 16}  # of each size. The inverse has a matrix to invert for each.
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
    def measure(self) -> str:
        return "error_db" if self.method == "inverse" else "correlation"

    def reaches(self, score: float) -> bool:
        return score <= TARGETS[self.method] if self.method == "inverse" else score >= TARGETS[self.method]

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
        target = f"an error of {TARGETS['inverse']:g} dB" if self.method == "inverse" else "a correlation of 0.9"
        if self.keep is None:
            cure = f"lower the noise or {option('ring_s')}" if self.method == "inverse" else "use the method inverse"
            return f"Keep all the antennas: no set of two or more reaches {target}. Add antennas, or {cure}."
        anywhere = self.needed_anywhere
        average = f" On average it takes {count(anywhere, 'antenna')}, chosen at random." if anywhere else ""
        return f"Keep {option('antennas', self.keep)}: the fewest found, two at least, that reach {target}.{average}"


def study(run: Calibration, units: Measurement | None = None, backend: backends.BackendChoice = "auto") -> Study:
    """For the calibration's method. Time reversal is tried on `units`, or else on random sources of the set size."""
    method, antennas = run.plan.method, run.channel.antennas
    if method == "inverse" and units is not None:
        raise EchoError(f"{option('measured')}: the error of the inverse is the same for any unit. Leave them out.")
    job, sign = (_error_job(run), -1) if method == "inverse" else (_correlation_job(run, units), 1)

    def score(masks: Masks) -> Reals:
        return backends.apply(job, masks.astype(complex), backend=backend)[0]

    return Study(method, _counts(antennas, score, sign, _MOST_SUBSETS[method]))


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
    basis, antennas = run.inverse.source.basis, len(run.channel.antennas)
    used = run.plan.fit.used
    if antennas * len(used) ** 2 > _MOST_VALUES:
        raise EchoError(
            f"a study of {antennas} antennas and {len(used):,} unknowns needs too much memory. "
            f"Study a part of the band ({option('band_hz')}) or of the antennas ({option('antennas')})."
        )
    grams = np.stack([run.inverse.gram(slice(k, k + 1))[np.ix_(used, used)].ravel() for k in range(antennas)])
    inner = basis[:, basis.shape[1] // 10 : basis.shape[1] - basis.shape[1] // 10]
    power = np.einsum("nkl,nm->nkml", inner.conj().mT @ inner, np.eye(len(basis)))
    power = power.reshape(len(basis) * basis.shape[2], -1)[np.ix_(used, used)].T / inner.shape[1]
    return Job(_error, None, (grams, np.eye(len(power)), power), 4 * power.size, good_rows=8)


def _error(backend: Backend, settings: None, constants: Arrays, masks: Array) -> Arrays:
    xp, (grams, identity, power) = backend.xp, constants
    covariance = xp.linalg.inv(xp.reshape(masks @ grams, (-1, *identity.shape)) + identity)
    return (10 * xp.log10(xp.real(xp.sum(covariance * power, axis=(1, 2)))),)


def _correlation_job(run: Calibration, units: Measurement | None) -> Job:
    settings, coupling = run.settings, run.inverse.coupling
    reversal = time_reversal(run.channel, coupling, settings.radius_m, run.gate, settings.delay_s)
    order, source = len(reversal.to_far_field) // 2, run.inverse.source
    angles = 360 * np.arange(4 * source.order) / (4 * source.order)
    cross, grams = [], []
    for received, harmonics in zip(*_references(run, units), strict=True):
        truth = steering(angles, source.order) @ harmonics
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
    terms = np.einsum("nfk,unf->unk", basis.conj(), np.einsum("fna,uaf->unf", fit.combine, received))
    terms = (terms.reshape(len(terms), -1) @ fit.solver.T).reshape(*terms.shape, 1)
    return received, (basis @ terms)[..., 0]
