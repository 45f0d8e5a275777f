"""Retrieval as batched matrix products.

Both methods are linear, and both operators factor: a small product at each frequency takes antennas to harmonics, and
one for each harmonic takes frequencies to a few terms. That needs about a quarter of the arithmetic of the same
operator multiplied out.
"""

from dataclasses import dataclass

import numpy as np

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.chamber.channel import orders
from gpu_echo.methods.chamber.fit import Fit, residual
from gpu_echo.waves import Complexes, Integers, Reals


@dataclass(frozen=True, eq=False)
class Reversal:
    """Time reversal: a = to_far_field · gate_out · gate_in · combine · y. A plan file stores these fields."""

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
    solve = (fit.combine, fit.basis.conj().transpose(0, 2, 1), fit.solver)
    if reversal is None:
        own, synthesis = (), fit.basis[:, outputs].transpose(0, 2, 1)
    else:
        own = (reversal.combine, reversal.gate_in)  # type: ignore[assignment]
        synthesis = reversal.to_far_field[:, None, outputs] * reversal.gate_out[:, outputs]
    constants = (solve, fit.checks, own, synthesis, steering(angle_deg, len(synthesis) // 2))
    values = (2 * antennas + harmonics) * size + (len(angle_deg) + harmonics) * len(outputs)
    return Job(_retrieve, None, constants, values, good_rows=64)


def _retrieve(backend: Backend, settings: None, constants: Arrays, rows: Array) -> Arrays:
    xp = backend.xp
    (combine, analysis, solver), check, reversal, synthesis, to_angles = constants
    (size, harmonics, antennas), units = combine.shape, rows.shape[0]

    def swapped(array: Array) -> Array:
        return xp.permute_dims(array, (1, 0, 2))

    with np.errstate(all="ignore"):  # a unit that is not finite stays so, and does not fit
        # The one copy: with units last, each product below reads its operand where the one before left it.
        received = swapped(xp.reshape(xp.reshape(rows.T, (-1,)), (antennas, size, units)))
        combined = combine @ received
        terms = analysis @ swapped(combined)
        terms = xp.reshape(solver @ xp.reshape(terms, (-1, units)), (harmonics, -1, units))
        unexplained = residual(backend, check, received, combined, terms)
        del combined  # the next product takes its memory, which saves the system clearing more
        if reversal:
            terms = reversal[1] @ swapped(reversal[0] @ received)
        return to_angles @ swapped(xp.matrix_transpose(terms) @ synthesis), unexplained
