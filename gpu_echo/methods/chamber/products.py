"""Retrieval as batched matrix products.

Both methods are linear, and both operators factor: a small product at each frequency takes antennas to harmonics, and
one for each harmonic takes frequencies to a few terms. That needs a sixth of the arithmetic of the same operator
multiplied out. The fields of each class are what a plan file stores, so they change only with the file's version.
"""

from dataclasses import dataclass

import numpy as np

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.chamber.channel import Complexes, Integers, orders
from gpu_echo.methods.sweep import Reals

_BANDS, _POINTS_IN_A_BAND = 16, 16


def checked_points(size: int) -> slice:
    """The frequencies at which the residual is taken. Whatever bends the fit shows at these too."""
    step = max(1, size // (_BANDS * _POINTS_IN_A_BAND))
    return slice(step // 2, size, step)


@dataclass(frozen=True, eq=False)
class Fit:
    """The inverse: x = covariance · basisᴴ · combine · y, and a = basis · x."""

    combine: Complexes  # (frequency, harmonic, antenna): the conjugate coupling, weighted
    basis: Complexes  # (harmonic, frequency, term)
    covariance: Complexes  # (harmonic × term, harmonic × term)
    root_weight: Reals  # (checked frequency, antenna)

    def fits(self, size: int, antennas: int) -> bool:
        harmonics, _, terms = self.basis.shape
        checked = len(range(size)[checked_points(size)])
        shapes = [array.shape for array in vars(self).values()]
        wanted = [(size, harmonics, antennas), (harmonics, size, terms), (harmonics * terms,) * 2, (checked, antennas)]
        return shapes == wanted and harmonics % 2 == 1


@dataclass(frozen=True, eq=False)
class Reversal:
    """Time reversal: a = to_far_field · gate_out · gate_in · combine · y."""

    combine: Complexes  # (frequency, harmonic, antenna): the harmonics of Hᴴ
    gate_in: Complexes  # (term, frequency)
    gate_out: Complexes  # (term, frequency)
    to_far_field: Complexes  # (harmonic, frequency): zero for the harmonics that are filtered out

    def fits(self, size: int, antennas: int) -> bool:
        harmonics, terms = len(self.to_far_field), len(self.gate_in)
        shapes = [array.shape for array in vars(self).values()]
        return (
            shapes == [(size, harmonics, antennas), (terms, size), (terms, size), (harmonics, size)]
            and harmonics % 2 == 1
        )


def steering(angle_deg: Reals, order: int) -> Complexes:
    """(angle, harmonic): the far field is Σ jⁿ·aₙ·exp(−jnθ)."""
    return np.exp(1j * np.outer(np.pi / 2 - np.radians(angle_deg), orders(order)))


def retrieval_job(fit: Fit, reversal: Reversal | None, outputs: Integers, angle_deg: Reals) -> Job:
    """Takes rows of antenna × frequency to the patterns at the frequencies `outputs`, and the residual."""
    size, harmonics, antennas = fit.combine.shape
    checked = checked_points(size)
    predict = fit.combine[checked].conj().transpose(0, 2, 1) / fit.root_weight[..., None]
    points = len(predict)
    bands = max(1, points // _POINTS_IN_A_BAND)
    membership = (np.arange(points) * bands // points == np.arange(bands)[:, None]).astype(float)
    solve = (fit.combine, fit.basis.conj().transpose(0, 2, 1), fit.covariance)
    averages = membership / membership.sum(axis=1, keepdims=True)
    check = (fit.basis[:, checked], predict, fit.root_weight[..., None], averages)
    if reversal is None:
        own, synthesis = (), fit.basis[:, outputs].transpose(0, 2, 1)
    else:
        own = (reversal.combine, reversal.gate_in)  # type: ignore[assignment]
        synthesis = reversal.to_far_field[:, None, outputs] * reversal.gate_out[:, outputs]
    constants = (solve, check, own, synthesis, steering(angle_deg, len(synthesis) // 2))
    values = (2 * antennas + harmonics) * size + (len(angle_deg) + harmonics) * len(outputs)
    return Job(_retrieve, None, constants, values, good_rows=32)


def _retrieve(backend: Backend, settings: None, constants: Arrays, rows: Array) -> Arrays:
    xp = backend.xp
    (combine, analysis, covariance), check, reversal, synthesis, to_angles = constants
    (size, harmonics, antennas), units = combine.shape, rows.shape[0]

    def swapped(array: Array) -> Array:
        return xp.permute_dims(array, (1, 0, 2))

    with np.errstate(all="ignore"):  # a unit that is not finite stays so, and does not fit
        # The one copy: with units last, each product below reads its operand where the one before left it.
        received = swapped(xp.reshape(xp.reshape(rows.T, (-1,)), (antennas, size, units)))
        terms = analysis @ swapped(combine @ received)
        terms = xp.reshape(covariance @ xp.reshape(terms, (-1, units)), (harmonics, -1, units))
        residual = _residual(backend, check, terms, received[checked_points(size), ...])
        if reversal:
            terms = reversal[1] @ swapped(reversal[0] @ received)
        return to_angles @ swapped(xp.matrix_transpose(terms) @ synthesis), residual


def _residual(backend: Backend, check: Arrays, terms: Array, received: Array) -> Array:
    """The unexplained power in the worst band, over the mean power, both weighted.

    A sharp resonance holds little of the whole band's power and can still spoil the pattern where it lies.
    """
    xp = backend.xp
    basis, predict, root_weight, averages = check
    scale = 1 / xp.max(xp.abs(terms), axis=(0, 1))  # so that squares neither overflow nor vanish
    received = received * (root_weight * scale)
    left = predict @ xp.permute_dims(basis @ (terms * scale), (1, 0, 2))
    left -= received
    unexplained, power = (xp.sum(xp.square(xp.abs(values)), axis=1) for values in (left, received))
    return xp.max(averages @ unexplained, axis=0) / xp.mean(power, axis=0)
