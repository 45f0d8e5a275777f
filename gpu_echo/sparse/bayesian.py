"""Sparse Bayesian learning of one delay-power profile from many traces.

Each trace is taken for b = A·x + n with A[f, t] = exp(−j2π·f·t/N), independent x[t] of variance power[t], and white
noise. Its covariance C = A·diag(power)·Aᴴ + noise·I is then Toeplitz. The likelihood of the batch is raised by the
fixed-point rule power[t] ← power[t] · mean|aᴴC⁻¹b|² / (aᴴC⁻¹a), which starves every delay that the data do not need.
Levinson's recursion and the Gohberg-Semencul formula give all that the rule needs without forming C⁻¹.
"""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg
from numpy.typing import NDArray

from gpu_echo.backends.numpy_backend import core_count
from gpu_echo.sparse.toeplitz import ToeplitzInverse, padded_length

_ITERATIONS = 30  # a fixed number, so that the result is a smooth function of the data
_LEAST_NOISE = 1e-8  # of the mean power; keeps C invertible in float64 when the data have no noise
_WORTH_THREADS = 1 << 15  # samples


class Profile(NamedTuple):
    """Variances, over the mean power of a sample."""

    power: NDArray[np.float64]  # (n_delays,)
    noise: float

    def covariance(self, size: int) -> NDArray[np.complex128]:
        """C."""
        return scipy.linalg.toeplitz(self.column(size))

    def column(self, size: int) -> NDArray[np.complex128]:
        """The first column of C."""
        return scipy.fft.fft(self.power)[:size] + self.noise * np.eye(1, size)[0]

    def inverse(self, size: int) -> ToeplitzInverse:
        """C⁻¹."""
        unit = np.eye(1, size, dtype=complex)[0]
        return ToeplitzInverse(scipy.linalg.solve_toeplitz(self.column(size), unit, check_finite=False))

    def log_likelihood(self, rows: NDArray[np.complex128]) -> float:
        """For each trace that `rows` summarises, less a constant."""
        root = scipy.linalg.cholesky(self.covariance(rows.shape[1]), lower=True)
        whitened = scipy.linalg.solve_triangular(root, rows.T, lower=True)
        return -float(2 * np.log(root.diagonal().real).sum() + np.linalg.norm(whitened) ** 2)


def summarise(batches: Iterable[NDArray[Any]]) -> tuple[NDArray[np.complex128], float]:
    """At most F rows with the same covariance as all the rows in `batches`, and the rms sample that they are over.

    They are its principal components, strongest first. Their squares sum to it: no mean is taken later.
    """
    held: list[NDArray[np.complex128]] = []
    gram, total = None, 0
    for batch in batches:
        held.append(np.asarray(batch, np.complex128).reshape(-1, batch.shape[-1]))
        total += len(held[-1])
        if total > batch.shape[-1]:
            for rows in held:
                gram = scipy.linalg.blas.zherk(1.0, rows.T, beta=float(gram is not None), c=gram, overwrite_c=True)
            held = []
    if gram is None:
        rows = np.concatenate(held)
        gram = scipy.linalg.blas.zherk(1.0, rows.T, trans=2)
    if not np.isfinite(gram).all():
        return gram, math.nan
    values, vectors = np.linalg.eigh(gram, UPLO="U")
    rows = (vectors.T @ rows if held else (vectors * np.sqrt(np.maximum(values, 0))).T)[::-1]
    rms = float(np.linalg.norm(rows) / np.sqrt(total * rows.shape[1]))
    return (rows / (np.sqrt(total) * rms) if 0 < rms < math.inf else rows), rms


def condense(rows: NDArray[np.complex128], most: int) -> NDArray[np.complex128]:
    """At most `most` rows with nearly the covariance of `summarise`'s: the strongest, and sums of all the others.

    The sums are fixed mixtures of the root of the others' covariance, so they do not depend on how `rows` spell it.
    """
    if len(rows) <= most:
        return rows
    kept, size = most // 2, rows.shape[1]
    weak = rows[kept:]
    directions = weak.conj().T / (np.linalg.norm(weak, axis=1) + 1e-7 * np.linalg.norm(rows))
    mixing = np.exp(2j * np.pi * np.random.default_rng(0).random((most - kept, size))) / math.sqrt(most - kept)
    return np.concatenate([rows[:kept], mixing @ directions @ weak])


def learn(
    rows: NDArray[np.complex128], n_delays: int, noise: float | None = None, *, iterations: int = _ITERATIONS
) -> Profile:
    """The profile for `rows` from `summarise`. The noise variance is learned too, unless it is given.

    There must be two delays or more for each frequency.
    """
    size = rows.shape[1]
    spectra = scipy.fft.fft(rows, length := padded_length(size))
    workers = core_count() if rows.size > _WORTH_THREADS else 1
    power = np.full(n_delays, 1 / n_delays)
    level = 0.01 if noise is None else max(noise, _LEAST_NOISE)
    for _ in range(iterations):
        inverse = Profile(power, level).inverse(size)
        with scipy.fft.set_workers(workers):
            whitened = scipy.fft.fft(inverse.of_spectra(spectra), length).view(float)
        energy = np.einsum("rf,rf->f", whitened, whitened)
        seen, expected = scipy.fft.ifft(energy[::2] + energy[1::2])[:size], inverse.diagonal_sums()
        # aᴴMa for every delay follows from the sums along the diagonals of a Hermitian M.
        found, divisor = scipy.fft.irfft([seen, expected], n_delays, norm="forward")
        # With no noise, rounding can leave a strong path's aᴴC⁻¹a at zero or under. Its power then stays as it is.
        power = power * np.clip(np.divide(found, divisor, out=np.ones(n_delays), where=divisor > 0), 1e-2, 1e2)
        power = np.maximum(power, 1e-6 * level / n_delays)
        if noise is None:
            level = max(level * seen[0].real / expected[0].real, _LEAST_NOISE)
    return Profile(power, level)
