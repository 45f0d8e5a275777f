"""The regularised inverse at one frequency, factored.

The currents x minimise ‖Ax − b‖² + λ²‖x‖². A hull has more elements than there are fields that it can radiate to
the scan, so its columns of A are combinations of those of some skeleton elements: A ≈ S·T. With y = Tx and
P = (TTᴴ)⁻¹, the answer is y = (SᴴS + λ²P)⁻¹Sᴴb and x = TᴴPy. Only the skeleton's normal equations are formed, and Sᴴb
comes from the fused kernel, so nothing that is kept grows with the number of samples.

With fewer samples than unknowns, x = Aᴴ(AAᴴ + λ²)⁻¹b is cheaper, and needs no skeleton.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.currents.operator import Link, adjoint, power, products
from gpu_echo.waves import Complexes, Reals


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
        values, more = 4 * (len(link.gains) + len(elements)), products(constants[1], link.sites)
        return Job(_solve, None, constants, values, 256, more_products=more)


@dataclass(frozen=True, eq=False)
class SampleFactors:
    """The same, for a scan with fewer samples than unknowns."""

    whitening: Complexes  # the conjugate of R⁻¹, where RᴴR = AAᴴ + λ²

    @property
    def nbytes(self) -> int:
        return self.whitening.nbytes

    def job(self, link: Link, elements: Reals, damping: float) -> Job:
        constants = (link, elements, self.whitening, np.array([damping]))
        values, more = 4 * (len(link.gains) + len(elements)), products(elements, link.sites)
        return Job(_solve_by_samples, None, constants, values, 256, more_products=more)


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
