"""The weighted, regularised least-squares fit of a source's harmonics to what the wall antennas receive."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.linalg

from gpu_echo.methods.chamber.coupling import Coupling
from gpu_echo.methods.chamber.fit import Fit, late_filter
from gpu_echo.methods.chamber.source import SourceModel
from gpu_echo.waves import Complexes, Reals

UNIT_NOISE = 1e-4  # a unit is taken to be measured 40 dB above the noise, or as well as the channel if that is worse


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The normal equations of y = C·a + noise, with a = basis·x and x of unit variance."""

    coupling: Coupling
    source: SourceModel

    @functools.cached_property
    def misfit(self) -> Reals:
        """(frequency, antenna): the expected variance of y − C·a, over the power received."""
        noise = np.maximum(UNIT_NOISE, self.coupling.error * self.coupling.values.shape[-1])
        return np.einsum("fan,fn->fa", self.coupling.unknown, self.source.shares) + noise

    @functools.cached_property
    def weight(self) -> Reals:
        return 1 / (self.misfit * self.coupling.power)

    @property
    def expected_residual(self) -> float:
        """The weighted residual of a sound unit, over its weighted power."""
        return float(1 / (1 + np.mean(1 / self.misfit)))

    def gram(self, antennas: slice = slice(None)) -> Complexes:
        """AᴴWA for those antennas, where A takes x to y."""
        basis, values = self.source.basis, self.coupling.values[:, antennas]
        weighted = values.conj() * self.weight[:, antennas, None]
        rows = []
        for harmonic, own in enumerate(basis):
            overlap = (weighted[:, None, :, harmonic] @ values)[:, 0]  # (frequency, harmonic)
            rows.append(np.hstack(own.conj().T @ (overlap.T[:, :, None] * basis)))
        return np.vstack(rows)

    def false_gram(self, antennas: slice = slice(None)) -> Complexes:
        """The part of `gram` that is only the noise in C.

        Where few of the chamber's modes reach a harmonic, that noise passes for information and draws the fit to zero.
        """
        unknown, basis = self.coupling.unknown[:, antennas], self.source.basis
        noise = np.einsum("fa,fan->nf", 1 / self.misfit[:, antennas], unknown * (1 - unknown))
        return scipy.linalg.block_diag(*(basis.conj().mT @ (noise[..., None] * basis)))

    def solve(self, frequency_hz: Reals) -> tuple[Fit, Reals]:
        """The fit, and at each frequency the variance of the pattern's error over the pattern's mean power."""
        basis = self.source.basis
        harmonics, _, terms = basis.shape
        solver, covariance = solution(self.gram(), self.false_gram())
        own = np.einsum("nknl->nkl", covariance.reshape(harmonics, terms, harmonics, terms))
        variance = ((basis @ own) * basis.conj()).real.sum(axis=(0, 2))
        fit = Fit(
            combine=(self.coupling.values.conj() * self.weight[..., None]).mT.copy(),
            basis=basis,
            solver=solver,
            weight=self.weight,
            late=late_filter(frequency_hz, self.source.window, harmonics / self.weight.shape[1]),
        )
        return fit, variance


def solution(gram: Complexes, false_gram: Complexes) -> tuple[Complexes, Complexes]:
    """The matrix that takes AᴴWy to x, and the covariance of x's error.

    The pull of `false_gram` is undone to first order only, since subtracting it can leave a singular matrix. The error
    still counts that pull, and twice: a real antenna has its power in fewer terms than the model has.
    """
    identity = np.eye(len(gram))
    posterior = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram + identity), identity)
    pull = posterior @ false_gram
    return posterior + pull @ posterior, posterior + 2 * pull @ pull.conj().T
