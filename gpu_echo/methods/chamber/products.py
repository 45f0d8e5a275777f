"""Retrieval as batched matrix products.

Every method is linear, and every operator factors: a small product at each frequency takes antennas to waves, and one
for each wave takes frequencies to a few terms. That needs about a quarter of the arithmetic of the same operator
multiplied out. On a sphere the far field factors too, into a sum over the degree and one over the azimuthal index.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.chamber.expansion import Spherical, orders, steering
from gpu_echo.methods.chamber.fit import Fit, residual, solve, swapped
from gpu_echo.spherical import modes
from gpu_echo.waves import Complexes, Integers, Reals

_CONFIDENCE = 0.95
_MARGIN = 1.6  # in amplitude: the error is not the same in every direction, and no unit is the model's average


@dataclass(frozen=True, eq=False)
class Reversal:
    """Time reversal: a = to_far_field · gate_out · gate_in · combine · y. A plan file stores these fields."""

    combine: Complexes  # (frequency, harmonic, antenna): the harmonics of Hᴴ
    gate_in: Complexes  # (term, frequency)
    gate_out: Complexes  # (term, frequency)
    to_far_field: Complexes  # (harmonic, frequency): zero for the harmonics that are filtered out

    def suits(self, fit: Fit) -> bool:
        (size, most, antennas), harmonics, terms = fit.combine.shape, len(self.to_far_field), len(self.gate_in)
        shapes = [array.shape for array in vars(self).values()]
        wanted = [(size, harmonics, antennas), (terms, size), (terms, size), (harmonics, size)]
        return shapes == wanted and harmonics % 2 == 1 and harmonics <= most


@dataclass(frozen=True, eq=False)
class Windows:
    """Time reversal over K: a = between · solver · window · the fit's combine · y. A plan file stores these fields."""

    window: Complexes  # (centre, frequency)
    solver: Complexes  # (centre, wave, wave)
    between: Complexes  # (centre, frequency): interpolates

    def suits(self, fit: Fit) -> bool:
        (size, waves, _), centres = fit.combine.shape, len(self.window)
        shapes = [array.shape for array in vars(self).values()]
        return shapes == [(centres, size), (centres, waves, waves), (centres, size)]


def far_field_factors(theta_deg: Reals | None, phi_deg: Reals, waves: int) -> tuple[Any, ...]:
    """The constants of `_far_field`."""
    if theta_deg is None:
        return (steering(phi_deg, waves // 2),)
    order = modes.order_of(waves)
    others = modes.modes(order).m != orders(order)[:, None]
    index = np.argsort(others, axis=1, kind="stable")[:, : 2 * order]  # (m, slot), padded with waves of no weight
    meridian = Spherical(order).far_field(theta_deg, np.zeros(1)).reshape(-1, waves)
    polar = meridian[:, index].swapaxes(0, 1) * ~np.take_along_axis(others, index, axis=1)[:, None]
    return np.exp(1j * np.outer(np.radians(phi_deg), orders(order))), polar, index.ravel().astype(np.int32)


def _far_field(xp: Any, factors: Arrays, coefficients: Array) -> Array:
    """From (wave, unit, frequency) to (unit, polarisation × theta, phi, frequency)."""
    (azimuth, *sphere), (_, units, size) = factors, coefficients.shape
    if sphere:
        polar, index = sphere
        coefficients = polar @ xp.reshape(xp.take(coefficients, index, axis=0), (polar.shape[0], -1, units * size))
    return azimuth @ xp.permute_dims(xp.reshape(coefficients, (azimuth.shape[1], -1, units, size)), (2, 1, 0, 3))


def retrieval_job(
    fit: Fit,
    reversal: Reversal | Windows | None,
    elements: Complexes | None,
    leak: Reals | None,
    outputs: Integers,
    theta_deg: Reals | None,
    phi_deg: Reals,
) -> Job:
    """Takes rows of antenna × frequency to the patterns at the frequencies `outputs`, the residual, and a bound.

    The bound is on the largest error over the pattern's peak, at each frequency. `elements` is (frequency, wave,
    element), if the fit is of the elements' gains.
    """
    size, fitted, antennas = fit.combine.shape
    waves, own = fitted if elements is None else elements.shape[1], tuple[Any, ...]()
    if isinstance(reversal, Windows):
        own = (reversal.window, reversal.solver, reversal.between[:, outputs])
    elif reversal:
        synthesis = reversal.to_far_field[:, None, outputs] * reversal.gate_out[:, outputs]
        widened = np.eye(fitted, len(synthesis), (len(synthesis) - fitted) // 2, dtype=complex)
        own = (reversal.combine, reversal.gate_in, synthesis, widened)
    mixing = () if elements is None else (elements[outputs],)
    factors = far_field_factors(theta_deg, phi_deg, waves)
    # The largest of some 2 × waves independent errors, each of which is Rayleigh distributed.
    crest = _MARGIN * math.sqrt(math.log(2 * waves / (1 - _CONFIDENCE)) / (1 if theta_deg is None else 2))
    of_noise, of_ringing = fit.from_bands(outputs)
    to_error = (of_noise * np.sqrt(fit.variance[outputs]), of_ringing)
    leaks = () if leak is None else (np.sqrt(leak[outputs].T[:, None]),)
    constants = (fit.factors, fit.checks, fit.basis[:, outputs].mT, own, mixing, factors, to_error, leaks)
    directions = len(phi_deg) * (1 if theta_deg is None else 2 * len(theta_deg))
    values = (2 * antennas + fitted) * size + (directions * (2 + bool(own)) + waves) * len(outputs)
    # Four angles to the shortest period find a peak. The pattern's own may do with fewer: too low a peak is safe.
    stride = max(1, len(phi_deg) // (factors[0].shape[1] * (2 if own else 1)))
    return Job(_retrieve, (crest, stride, isinstance(reversal, Windows)), constants, values, good_rows=64)


def _retrieve(backend: Backend, settings: tuple[float, int, bool], constants: Arrays, rows: Array) -> Arrays:
    xp, (crest, stride, windowed) = backend.xp, settings
    inverse, checks, synthesis, own, mixing, factors, to_error, leaks = constants
    (size, waves, _), units = inverse[0].shape, rows.shape[0]

    def far_field(coefficients: Array, factors: Arrays) -> Array:
        for elements in mixing:
            coefficients = xp.permute_dims(elements @ xp.permute_dims(coefficients, (2, 0, 1)), (1, 2, 0))
        return _far_field(xp, factors, coefficients)

    def peak(patterns: Array) -> Array:
        return xp.max(xp.max(xp.abs(patterns), axis=1), axis=1)

    with np.errstate(all="ignore"):  # a unit that is not finite stays so, and does not fit
        received, combined, solved, terms = solve(xp, inverse, rows)
        unexplained, level, ringing = residual(backend, checks, received, combined, solved, terms)
        found = fitted = xp.matrix_transpose(terms) @ synthesis
        if windowed:
            sums = xp.reshape(own[0] @ xp.reshape(combined, (size, -1)), (-1, waves, units))
            found = xp.reshape(xp.reshape(own[1] @ sums, (-1, waves * units)).T @ own[2], fitted.shape)
        del combined  # the next product takes its memory, which saves the system clearing more
        if own and not windowed:
            found = xp.matrix_transpose(own[1] @ swapped(xp, own[0] @ received)) @ own[2]
            found = xp.reshape(own[3] @ xp.reshape(found, (found.shape[0], -1)), fitted.shape)
        patterns = far_field(found, factors)

        error = crest * xp.hypot(level.T @ to_error[0], ringing.T @ to_error[1])
        for leak in leaks:
            most = xp.max(xp.abs(fitted), axis=0)  # so that squares neither overflow nor vanish
            error = xp.hypot(error, crest * most * xp.linalg.vector_norm(fitted * leak / most, axis=0))
        if own:  # such a method is wrong by its difference from the inverse, give or take the inverse's own error
            some = (factors[0][::stride, :], *factors[1:])
            least, apart = peak(far_field(fitted, some)) - error, peak(far_field(found - fitted, some))
            return patterns, unexplained, (error + 1.05 * apart) / xp.maximum(least, 0.0)
        return patterns, unexplained, error / xp.maximum(peak(patterns[:, ::stride, ::stride, :]) - error, 0.0)
