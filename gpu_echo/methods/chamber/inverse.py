"""The weighted, regularised least-squares fit of a source's waves to what the wall antennas receive."""

import functools
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.sparse

from gpu_echo.methods.chamber.coupling import UNIT_NOISE, Coupling
from gpu_echo.methods.chamber.fit import Fit, late_filter, pattern_variance, used_terms
from gpu_echo.methods.chamber.source import SourceModel
from gpu_echo.waves import Complexes, Reals


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """The normal equations of y = C·a + noise, with a = basis·x and x of unit variance."""

    coupling: Coupling
    source: SourceModel

    @functools.cached_property
    def misfit(self) -> Reals:
        """(frequency, antenna): the expected variance of y − C·a, over the power received."""
        noise = np.maximum(UNIT_NOISE, self.coupling.noise)
        return np.einsum("fan,fn->fa", self.coupling.unknown, self.source.shares) + noise

    @functools.cached_property
    def weight(self) -> Reals:
        return 1 / (self.misfit * self.coupling.power)

    @property
    def expected_residual(self) -> float:
        """The weighted residual of a sound unit, over its weighted power."""
        return float(1 / (1 + np.mean(1 / self.misfit)))

    def gram(self, antennas: slice = slice(None)) -> Complexes:
        """AᴴWA for those antennas, where A takes the terms of x that are not padding to y."""
        values, terms = self.coupling.values[:, antennas], self.source.terms
        weighted, columns = values.conj() * self.weight[:, antennas, None], np.hstack(terms)
        owner = used_terms(self.source.basis) // self.source.basis.shape[2]
        upper = np.zeros((len(owner), len(owner)), complex)
        for wave, own in enumerate(terms):
            start = np.searchsorted(owner, wave)
            overlap = (weighted[:, None, :, wave] @ values)[:, 0, owner[start:]]  # (frequency, term)
            upper[start : start + own.shape[1], start:] = own.conj().T @ (overlap * columns[:, start:])
        return np.triu(upper) + np.triu(upper, 1).conj().T

    def false_gram(self, antennas: slice = slice(None)) -> Complexes:
        """The part of `gram` that is only the noise in C.

        Where few of the chamber's modes reach a wave, that noise passes for information and draws the fit to zero.
        """
        unknown = self.coupling.unknown[:, antennas]
        noise = np.einsum("fa,fan->nf", 1 / self.misfit[:, antennas], unknown * (1 - unknown))
        blocks = (own.conj().T @ (each[:, None] * own) for own, each in zip(self.source.terms, noise, strict=True))
        return np.asarray(scipy.linalg.block_diag(*blocks))

    def solve(self, frequency_hz: Reals) -> Fit:
        basis = self.source.basis
        solver, covariance = solution(self.gram(), self.false_gram())
        return Fit(
            combine=(self.coupling.values.conj() * self.weight[..., None]).mT.copy(),
            basis=basis,
            solver=solver,
            weight=self.weight,
            late=late_filter(frequency_hz, self.source.window, len(basis) / self.weight.shape[1]),
            variance=pattern_variance(basis, covariance, self.source.overlap) + self.coupling.bias,
        )


def solution(gram: Complexes, false_gram: Complexes) -> tuple[Complexes, Complexes]:
    """The matrix that takes AᴴWy to x, and the covariance of x's error.

    The pull of `false_gram` is undone to first order only, since subtracting it can leave a singular matrix. The error
    still counts that pull, and twice: a real antenna has its power in fewer terms than the model has.
    """
    identity = np.eye(len(gram))
    posterior = scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram + identity), identity)
    pull = posterior @ scipy.sparse.csc_array(false_gram)
    return posterior + pull @ posterior, posterior + 2 * pull @ pull.conj().T
