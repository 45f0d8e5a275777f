"""From samples to currents at every frequency: the regularisation, and the choice between the two solvers."""

import dataclasses
import math
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends, progress
from gpu_echo.backends.job import SINGLE, Job
from gpu_echo.backends.numpy_backend import core_count, serial_blas
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.currents.columns import total_power
from gpu_echo.methods.currents.effort import remark
from gpu_echo.methods.currents.factoring import factor, working_bytes
from gpu_echo.methods.currents.factors import AnyFactors
from gpu_echo.methods.currents.iterative import iterative_job
from gpu_echo.methods.currents.operator import Link, Receivers, precision_for
from gpu_echo.waves import Reals

# The least noise assumed, over the rms sample. With less, currents that hardly radiate grow to fit the error of the
# hull's sampling. They vary erratically with frequency, and a gate turns that into radiation.
LEAST_NOISE = 3e-3
_FIRST_GUESS = 0.03
_PILOTS = 3  # frequencies at which the noise is estimated
_GAIN_ELEMENTS = 48


class Solved(NamedTuple):
    """Each is (unit, frequency), but for the currents, which are (unit, unknown, frequency)."""

    currents: NDArray[Any]
    residual: Reals  # rms of one sample
    iterations: NDArray[np.int32]
    converged: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Inverse:
    """The inverse problem, set up. A frequency with no kept factors is factored at each use, unless `iterative`."""

    wavenumber: Reals
    receivers: Receivers
    hulls: tuple[Reals, ...]
    iterative: bool
    gain: Reals  # the rms sample that white currents of rms 1 give
    damping: Reals  # λ
    factors: tuple[AnyFactors | None, ...]
    rough: bool = False  # whether only the residual is wanted
    effort: str = ""  # for the titles of its stages, while it is being set up
    _jobs: dict[int, Job] = dataclasses.field(default_factory=dict, init=False, repr=False)

    def link(self, index: int) -> Link:
        return self.receivers.at(index, self.wavenumber[index])

    def _job(self, index: int, backend: Backend) -> Job:
        if index in self._jobs:
            return self._jobs[index]
        link, elements, damping = self.link(index), np.concatenate(self.hulls), float(self.damping[index])
        if self.iterative:
            return iterative_job(link, elements, damping, float(self.gain[index]), self.rough)
        if kept := self.factors[index]:
            return self._jobs.setdefault(index, kept.job(link, elements, damping))
        return factor(link, self.hulls, damping, backend).job(link, elements, damping)

    def solve_at(self, index: int, rows: NDArray[Any], backend: Backend, dtype: np.dtype[Any]) -> tuple[Any, ...]:
        """The fields of a `Solved`, for the rows of one frequency."""
        own = precision_for(dtype, self.wavenumber[index], self.receivers.sites, *self.hulls)
        job, precision = self._job(index, backend), own if self.iterative else "double"
        currents, residual, *status = backends.apply(job, rows, backend=backend, precision=precision)
        return currents, residual / math.sqrt(rows.shape[1]), *(status or (0, True))

    def solve(self, samples: NDArray[Any], backend: Backend, dtype: np.dtype[Any]) -> Solved:
        """For samples (frequency, unit, sample)."""
        frequencies, units = samples.shape[:2]
        currents = np.empty((frequencies, units, 2 * sum(map(len, self.hulls))), dtype)
        parts = [currents, *(np.empty((frequencies, units), kind) for kind in (float, np.int32, bool))]

        def at(index: int, runner: Backend) -> tuple[Any, ...]:
            return self.solve_at(index, samples[index], runner, dtype)

        # With every factor kept, a frequency is light work and needs no more memory, so the cores take one each.
        light = frequencies > 1 and not self.iterative and all(self.factors)
        results = backend.each(at, frequencies) if light else (at(index, backend) for index in range(frequencies))
        with progress.stage(f"Solving for the currents{self.effort}", frequencies) as advance:
            for index, result in enumerate(results):
                for whole, part in zip(parts, result, strict=True):
                    whole[index] = part
                advance(1)
        return Solved(*(np.ascontiguousarray(np.moveaxis(whole, 0, -1)) for whole in parts))

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_jobs": {}}  # they hold device memory


def rms(samples: NDArray[Any]) -> Reals:
    """Over the last axis, in double precision whatever the scale."""
    parts = np.ascontiguousarray(samples).view(samples.real.dtype)
    return np.asarray(np.sqrt(np.einsum("...s,...s->...", parts, parts, dtype=np.float64) / samples.shape[-1]))


def set_up(
    wavenumber: Reals,
    receivers: Receivers,
    hulls: tuple[Reals, ...],
    samples: NDArray[Any],
    noise: float | None,
    memory_bytes: float,
    backend: Backend,
) -> tuple[Inverse, Reals]:
    """The inverse for scans like `samples` (frequency, unit, sample), and the rms noise at each frequency.

    λ is the noise over the rms of the white currents that would give samples as strong as these.
    """
    elements, count = np.concatenate(hulls), len(wavenumber)
    working = working_bytes(samples.shape[2], 2 * len(elements))
    some = elements[np.linspace(0, len(elements) - 1, min(len(elements), _GAIN_ELEMENTS)).astype(int)]
    squares = [total_power(backend, receivers.at(index, k), some) for index, k in enumerate(wavenumber)]
    gain = np.sqrt(np.array(squares) * len(elements) / len(some) / samples.shape[2])
    iterative, solves = working > memory_bytes, count + (min(count, _PILOTS) if noise is None else 0)
    effort = remark(receivers.sites, elements, samples.shape[2], solves, iterative, backend)
    inverse = Inverse(wavenumber, receivers, hulls, iterative, gain, gain, (None,) * count, effort=effort)
    level = np.sqrt(np.mean(rms(samples) ** 2, axis=1))
    noises = _noise(inverse, samples, level, backend) if noise is None else np.full(count, float(noise))
    damping = gain * _smooth(wavenumber, np.clip(noises / level, LEAST_NOISE, 1.0))
    inverse = dataclasses.replace(inverse, damping=damping)
    if inverse.iterative:
        return inverse, noises
    kept = _factor_all(inverse, memory_bytes - working, int(memory_bytes // working), backend)
    return dataclasses.replace(inverse, factors=(*kept, *[None] * (count - len(kept)))), noises


def _factor_all(inverse: Inverse, spare_bytes: float, most_at_once: int, backend: Backend) -> list[AnyFactors]:
    """The factors of as many frequencies as fit in `spare_bytes`; one at least.

    A core for each frequency is quicker than all the cores on one, if there is room for half of them at least.
    """
    count, cores, kept = len(inverse.wavenumber), core_count(), list[AnyFactors]()
    workers = min(count, cores, most_at_once)
    workers = workers if 2 * workers > cores else 1
    with progress.stage(f"Factoring{inverse.effort}", count) as advance, ExitStack() as running:
        if workers > 1:
            running.enter_context(serial_blas())
        pool = ThreadPoolExecutor(workers)
        running.callback(pool.shutdown, cancel_futures=True)
        dampings = inverse.damping.tolist()
        for factors in pool.map(lambda k: factor(inverse.link(k), inverse.hulls, dampings[k], backend), range(count)):
            if (spare_bytes := spare_bytes - factors.nbytes) < 0 and kept:
                break
            kept.append(factors)
            advance(1)
    return kept


def _smooth(wavenumber: Reals, ratio: Reals) -> Reals:
    """A λ that rippled with frequency would give the currents false delays."""
    if len(np.unique(wavenumber)) < 8:
        return ratio
    trend = np.polynomial.Legendre.fit(wavenumber, np.log(ratio), 3)(wavenumber)
    return np.asarray(np.exp(trend))


def _noise(inverse: Inverse, samples: NDArray[Any], level: Reals, backend: Backend) -> Reals:
    """What the fit leaves of the strongest scan, over the share that it leaves of pure noise."""
    rising, size = np.argsort(inverse.wavenumber), samples.shape[2]
    pilots = rising[np.unique(np.linspace(0, len(rising) - 1, _PILOTS).astype(int))]
    white = np.exp(2j * np.pi * np.random.default_rng(0).random((math.ceil(2000 / size), size)))
    found = []
    with progress.stage(f"Estimating the noise{inverse.effort}", len(pilots)) as advance:
        for index in pilots:
            scan = samples[index, rms(samples[index]).argmax()].astype(complex) / level[index]
            rows, guess = np.concatenate([scan[None], white]), _FIRST_GUESS
            for _ in range(3):
                trial = dataclasses.replace(inverse, damping=inverse.gain * guess, rough=True)
                residual = trial.solve_at(index, rows, backend, SINGLE)[1]
                estimate = float(residual[0] / max(np.sqrt(np.mean(residual[1:] ** 2)), 1e-9))
                if estimate < LEAST_NOISE or estimate > guess / 4:
                    break
                guess = estimate  # the guess was so high that the fit left signal, too
            found.append(max(estimate, 1e-9) * level[index])
            advance(1)
    return np.asarray(np.exp(np.interp(inverse.wavenumber, inverse.wavenumber[pilots], np.log(found))))
