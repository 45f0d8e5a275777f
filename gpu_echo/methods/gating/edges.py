"""Band-edge renormalisation for the FFT gate.

An analyser divides by the gate's response to a path at its centre. That is exact for such a path alone: one off the
centre still droops and turns at the band edges. Here the sweep is first continued past each edge by the best linear
prediction for paths anywhere on the gate's flat top, and what the filter would have gathered there is added. That is
a fixed matrix of low rank, so the gate stays linear. One more term then makes the central path exact.

All of this is for a gate centred on zero delay, where every matrix is real.
"""

from collections.abc import Callable

import numpy as np
import scipy.fft
import scipy.linalg
from scipy.sparse.linalg import LinearOperator, cg

from gpu_echo.sparse.toeplitz import ToeplitzInverse
from gpu_echo.waves import Reals

# The power per delay expected off the flat top, over that on it. A smaller value is flatter at the edges, and lets
# more of the echoes and the noise in there.
_OUTSIDE = 1e-5
_SKETCH = 32  # above the numerical rank of one edge's correction, which grows as the logarithm of the sweep's length


def correction(taps: Reals, size: int, flat_width: float) -> tuple[Reals, Reals]:
    """(size, rank) and (rank, size) factors of the matrix to add. `flat_width` is a fraction of the period."""
    half = len(taps) // 2
    # Sample size + m reaches sample n through taps[half + size + m − n], and is correlated with it likewise.
    reach = np.r_[taps[half:], np.zeros(size + half)]
    correlation = np.sinc(flat_width * np.arange(size + half + 1))
    gather, spread = _toeplitz(reach[size::-1][:-1], reach[size : size + half])
    predict, weigh = _toeplitz(correlation[size : size + half], correlation[size:0:-1])
    covary, _ = _toeplitz(correlation[:size], correlation[:size])

    sketch = np.random.default_rng(0).standard_normal((min(_SKETCH, size, half), size))
    basis = _orthonormal(gather(predict(sketch)))
    floor = _OUTSIDE / max(flat_width, 1 / size)
    strengths, directions = _principal(weigh(spread(basis)), basis, least=1e-4 * floor)
    # The eigenvalues are two clusters and a few between, so conjugate gradients need few steps at any size.
    covariance = LinearOperator((size, size), lambda x: covary(x[None])[0] + floor * x, dtype=float)
    inverse = ToeplitzInverse(cg(covariance, np.eye(1, size)[0], rtol=1e-11, maxiter=5000)[0])
    weights, directions = _principal(inverse(strengths).real, directions, least=1e-4)
    edge_in, edge_out = np.r_[weights, weights[:, ::-1]].T, np.r_[directions, directions[:, ::-1]]

    running = np.r_[0, np.cumsum(taps)]
    place = np.arange(size) + half
    gain = running[np.minimum(place + 1, len(taps))] - running[np.maximum(place - size + 1, 0)]
    missing = 1 - gain - edge_in.sum(axis=0) @ edge_out
    average = np.kaiser(size, 9.0)  # picks out the central path, and rejects the rest as well as the gate does
    return np.c_[edge_in, average / average.sum()], np.r_[edge_out, missing[None]]


def _orthonormal(rows: Reals) -> Reals:
    return scipy.linalg.qr(rows.T, mode="economic", check_finite=False)[0].T


def _principal(left: Reals, right: Reals, least: float) -> tuple[Reals, Reals]:
    """The same product leftᵀ·right, less its singular values under `least`. The rows of `right` are orthonormal."""
    _, values, mixing = np.linalg.svd(np.linalg.qr(left.T, mode="r"), full_matrices=False)
    return mixing[values > least] @ left, mixing[values > least] @ right


def _toeplitz(column: Reals, row: Reals) -> tuple[Callable[[Reals], Reals], Callable[[Reals], Reals]]:
    """Functions that apply a Toeplitz matrix, and its transpose, to each row of an array."""
    length = scipy.fft.next_fast_len(len(column) + len(row) - 1, real=True)
    spectrum = scipy.fft.rfft(np.r_[column, np.zeros(length - len(column) - len(row) + 1), row[:0:-1]])

    def product(factor: Reals, size: int) -> Callable[[Reals], Reals]:
        return lambda rows: scipy.fft.irfft(scipy.fft.rfft(rows, length) * factor, length)[:, :size]

    return product(spectrum, len(column)), product(spectrum.conj(), len(row))
