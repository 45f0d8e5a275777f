"""The regularised inverse at one frequency, factored.

The currents x minimise ‖Ax − b‖² + λ²‖x‖². A hull has more elements than there are fields that it can radiate to
the scan, so its columns of A are combinations of those of some skeleton elements: A ≈ S·T. With y = Tx and
P = (TTᴴ)⁻¹, the answer is y = (SᴴS + λ²P)⁻¹Sᴴb and x = TᴴPy. Only the skeleton's normal equations are formed, and Sᴴb
comes from the fused kernel, so nothing that is kept grows with the number of samples.

With fewer samples than unknowns, x = Aᴴ(AAᴴ + λ²)⁻¹b is cheaper, and needs no skeleton.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray
from scipy.linalg.lapack import zpotri, zpstrf, ztrtri

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.currents.operator import Link, adjoint, columns, power
from gpu_echo.waves import Complexes, Reals

_SKELETON_STEP = 8  # elements; it fills the kernel's lanes, and a back end that compiles sees few shapes
# ‖A − ST‖² over λ², summed over a hull's columns. Skeletons change from one frequency to the next, so with much more
# the currents would jitter, and a gate would turn that into radiation.
_LEFT_OUT = 1.0
_SPARE_SKETCH = 64
_TILE_ELEMENTS = 64
_GRAM_SAMPLES = 2048


@dataclass(frozen=True, eq=False)
class Factors:
    """What a plan keeps for one frequency."""

    skeleton: NDArray[np.int64]  # among the elements of all the hulls
    whitening: Complexes  # the conjugate of R⁻¹, where RᴴR = SᴴS + λ²P
    spreading: tuple[Complexes, ...]  # for each hull: x = y @ this

    @property
    def nbytes(self) -> int:
        return self.whitening.nbytes + sum(matrix.nbytes for matrix in self.spreading)

    def job(self, link: Link, elements: Reals, damping: float) -> Job:
        """Samples to currents and the residual's norm. The normal equations need double precision."""
        constants = (link, elements[self.skeleton], self.whitening, self.spreading, np.array([damping]))
        return Job(_solve, None, constants, 4 * (len(link.gains) + len(elements)), 256)


@dataclass(frozen=True, eq=False)
class SampleFactors:
    """The same, for a scan with fewer samples than unknowns."""

    whitening: Complexes  # the conjugate of R⁻¹, where RᴴR = AAᴴ + λ²

    @property
    def nbytes(self) -> int:
        return self.whitening.nbytes

    def job(self, link: Link, elements: Reals, damping: float) -> Job:
        constants = (link, elements, self.whitening, np.array([damping]))
        return Job(_solve_by_samples, None, constants, 4 * (len(link.gains) + len(elements)), 256)


AnyFactors = Factors | SampleFactors


def _solve_by_samples(backend: Backend, settings: None, constants: Any, samples: Array) -> Arrays:
    xp, (link, elements, whitening, damping) = backend.xp, constants
    weights = xp.conj(xp.conj(samples @ whitening) @ whitening.T)
    return adjoint(backend, link, elements, weights), damping**2 * xp.sqrt(power(xp, weights))


def _solve(backend: Backend, settings: None, constants: Any, samples: Array) -> Arrays:
    xp, (link, skeleton, whitening, spreading, damping) = backend.xp, constants
    white = adjoint(backend, link, skeleton, samples) @ whitening
    strengths, parts, start = xp.conj(xp.conj(white) @ whitening.T), [], 0
    for matrix in spreading:
        parts.append(strengths[:, start : start + matrix.shape[0]] @ matrix)
        start += matrix.shape[0]
    currents = xp.concat(parts, axis=1)
    left = power(xp, samples) - power(xp, white) - damping**2 * power(xp, currents)
    return currents, xp.sqrt(xp.maximum(left, 0.0))


def working_bytes(samples: int, unknowns: int) -> int:
    """About the most that `factor` holds at once."""
    return 16 * (2 * samples * unknowns + 3 * min(samples, unknowns) ** 2)


def factor(link: Link, hulls: Sequence[Reals], damping: float) -> AnyFactors:
    if len(link.slots) < 2 * sum(map(len, hulls)):
        normal = _gram(columns(link, np.concatenate(hulls), in_order=True).T).conj()
        return SampleFactors(_whitening(normal + damping**2 * np.eye(len(normal))))
    chosen, parts, first = [], [], 0
    for hull in hulls:
        order, rest = _skeleton(_sketch(link, hull), _LEFT_OUT * damping**2)
        chosen.append(first + order[: len(rest) : 2] // 2)
        parts.append(_least_norm(order, rest))
        first += len(hull)
    skeleton, first = np.concatenate(chosen), 0
    normal = _gram(columns(link, np.concatenate(hulls)[skeleton]))
    for penalty, _ in parts:
        own = slice(first, first := first + len(penalty))
        normal[own, own] += damping**2 * penalty
    return Factors(skeleton, _whitening(normal), tuple(spreading for _, spreading in parts))


def _whitening(normal: Complexes) -> Complexes:
    return np.asarray(np.conjugate(ztrtri(_root(normal), overwrite_c=True)[0], order="C"))


def _gram(vectors: Complexes) -> Complexes:
    """conj(vectors) @ vectorsᵀ, in three quarters of the usual products, and without holding Python's lock."""
    mixed, summed = np.zeros((2, len(vectors), len(vectors)))
    for part in np.array_split(vectors, 1 + vectors.shape[1] // _GRAM_SAMPLES, axis=1):
        real, imaginary = part.real.copy(), part.imag.copy()
        mixed += real @ imaginary.T
        real += imaginary
        summed += real @ real.T
    gram, mirrored = np.empty(mixed.shape, complex), mixed.T.copy()
    gram.real, gram.imag = summed - mixed - mirrored, mixed - mirrored
    return gram


def _root(hermitian: Complexes) -> Complexes:
    """The upper Cholesky factor, in Fortran order. LAPACK sees the transpose, so it need not be reordered first."""
    return np.asarray(scipy.linalg.cholesky(hermitian.conj().T, overwrite_a=True, check_finite=False))


def _sketch(link: Link, hull: Reals) -> Complexes:
    """The hull's columns, shortened by sums with random signs. That keeps the norms of their combinations."""
    samples, size = len(link.slots), len(hull) + _SPARE_SKETCH // 2
    if samples <= 3 * size:
        return columns(link, hull)
    # Two foldings of different lengths, so that no two samples share both their sums.
    signs = np.repeat(np.random.default_rng(0).choice([-1.0, 1.0], (2, samples)), 2, axis=1) / np.sqrt(2)
    out = np.empty((2 * len(hull), 2 * size + 1), complex)
    for start in range(0, len(hull), _TILE_ELEMENTS):
        tile = columns(link, hull[start : start + _TILE_ELEMENTS]).view(float)
        rows = out[2 * start : 2 * start + len(tile)].view(float)
        for sums, sign in zip((rows[:, : 2 * size], rows[:, 2 * size :]), signs, strict=True):
            width = sums.shape[1]
            whole = len(sign) // width * width
            folded = tile[:, :whole].reshape(len(tile), -1, width)
            np.einsum("cfs,fs->cs", folded, sign[:whole].reshape(-1, width), out=sums)
            sums[:, : len(sign) - whole] += tile[:, whole:] * sign[whole:]
    return out


def _skeleton(sketch: Complexes, allowed: float) -> tuple[NDArray[np.int64], Complexes]:
    """The columns, best first; and the rest in terms of the fewest that leave at most `allowed` of their power."""
    # The elements are ranked by one circular polarisation, as the other is its mirror image.
    ranked = zpstrf(_gram(sketch[::2] + 1j * sketch[1::2]), overwrite_a=True)[1].astype(np.int64) - 1
    order, size = (2 * ranked[:, None] + np.arange(2)).ravel(), len(sketch)
    gram = _gram(sketch[order])
    gram[np.diag_indices(size)] += max(allowed / (100 * size), 1e-14 * np.trace(gram).real)  # for a Cholesky factor
    root = _root(gram)
    left = np.cumsum(power(np, root)[::-1])[::-1][:: 2 * _SKELETON_STEP]
    rank = min(size, 2 * _SKELETON_STEP * max(1, int((left > allowed).sum())))
    return order, scipy.linalg.solve_triangular(root[:rank, :rank], root[:rank, rank:], check_finite=False)


def _least_norm(order: NDArray[np.int64], rest: Complexes) -> tuple[Complexes, Complexes]:
    """P, and the matrix that spreads y over the hull, for T = [I, rest] in that `order`."""
    rank = len(rest)
    if not rest.size:
        return np.eye(rank, dtype=complex), np.eye(rank, dtype=complex)[order]
    upper = zpotri(_root(_gram(rest.conj()) + np.eye(rank)), overwrite_c=True)[0]
    penalty = upper + np.triu(upper, 1).conj().T
    return penalty, np.take(np.concatenate([penalty, penalty @ rest], axis=1), np.argsort(order), axis=1).conj()
