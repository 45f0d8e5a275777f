"""The fitted model of a unit, and the residual that says whether to believe it.

The residual is the larger of two powers, each taken in its worst band and set against the unit's mean power:

- All that the fit leaves unexplained. Drift of the chamber shows here, and so does noise.
- The part of that which a source in the fixture could have made, outside the model's delays. That is the antenna's own
  ringing, and it is missing from the pattern in full, where noise is averaged over many samples. So it counts for more.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.gating.sweep import Gate
from gpu_echo.waves import Complexes, Integers, Reals

_BANDS, _POINTS_IN_A_BAND = 8, 16  # for all that is unexplained; whatever bends the fit shows at these points too
_RINGING_WEIGHT = 6.0
# In a band with this many samples for each wave, the weighted ringing of pure noise is half of its whole residual.
_SAMPLES_FOR_A_WAVE = 2 * _RINGING_WEIGHT
_LEAST_LEVEL = 0.25  # of the misfit that the weights expect: some error is the model's, and shows in no residual
_REACH = 5  # the delays that are searched for ringing, in widths of the model's window


@dataclass(frozen=True, eq=False)
class Fit:
    """The inverse: x = solver · basisᴴ · combine · y, and a = basis · x. A plan file stores these fields."""

    combine: Complexes  # (frequency, wave, antenna): the conjugate coupling, weighted
    basis: Complexes  # (wave, frequency, term)
    solver: Complexes  # between the terms that are `used`
    weight: Reals  # (frequency, antenna)
    late: Complexes  # (band, point): sums neighbouring frequencies so that late delays add up
    variance: Reals  # (frequency,): the mean square of the pattern's error, if x and the weighted noise have variance 1

    def fits(self, size: int, antennas: int) -> bool:
        waves = len(self.basis)
        shapes = [array.shape for array in (self.combine, self.basis[:, :, 0], self.solver, self.weight, self.variance)]
        wanted = [(size, waves, antennas), (waves, size), (len(self.used),) * 2, (size, antennas), (size,)]
        positive = self.weight.min() > 0 and self.variance.min() >= 0
        return shapes == wanted and self.basis.ndim == 3 and self.late.ndim == 2 and self.late.size <= size and positive

    @functools.cached_property
    def used(self) -> NDArray[np.int32]:
        return used_terms(self.basis)

    @property
    def absorbed(self) -> float:
        """The share of any noise that the fit takes up. The solver is what the samples leave of x's variance."""
        return float(np.clip((len(self.used) - np.trace(self.solver).real) / self.weight.size, 0, 0.75))

    @functools.cached_property
    def factors(self) -> tuple[Any, ...]:
        """The constants of `solve`. Padding may take any term's value, since it meets zeros in the basis."""
        place = np.searchsorted(self.used, np.arange(self.basis[:, 0].size)).clip(0, len(self.used) - 1)
        return self.combine, self.basis.conj().mT, self.used, self.solver, place.astype(np.int32)

    @functools.cached_property
    def checks(self) -> tuple[Any, ...]:
        """The constants of `residual`."""
        (size, waves, _), (bands, width) = self.combine.shape, self.late.shape
        coupling = self.combine.conj().mT / self.weight[..., None]
        checked = _checked(size)
        root_weight = np.sqrt(self.weight[checked, :, None])
        points = len(root_weight)
        groups = max(1, points // _POINTS_IN_A_BAND)
        member = np.arange(points) * groups // points == np.arange(groups)[:, None]
        spare = (1 - self.absorbed) * self.weight.shape[1]
        averages = member / member.sum(1)[:, None]
        strengths = np.mean(np.abs(self.basis) ** 2, axis=1).ravel()[None, self.used]  # a wave's terms are orthogonal
        whole = (
            self.basis[:, checked],
            coupling[checked] * root_weight,
            root_weight,
            averages,
            np.array(1 / spare),
            strengths,
        )

        banded, (owner, term) = _banded(size, self.late.size), np.divmod(self.used, self.basis.shape[2])
        basis = (self.basis[owner, banded, term].T * self.late.reshape(-1, 1)).reshape(bands, width, -1)
        combine, coupling = (each[banded].reshape(bands, width, *each.shape[1:]) for each in (self.combine, coupling))
        fitted, gram = np.empty((bands, waves, len(owner)), complex), np.empty((bands, waves, waves), complex)
        for wave in range(waves):
            overlap = (combine @ coupling[..., wave, None])[..., 0].mT  # (band, wave, point)
            fitted[..., owner == wave], gram[..., wave] = overlap @ basis[..., owner == wave], overlap.sum(axis=-1)
        ridge = 1e-4 * np.trace(gram, axis1=1, axis2=2).real.mean() / waves
        whiten = np.linalg.inv(np.linalg.cholesky(gram + ridge * np.eye(waves))) * np.sqrt(_RINGING_WEIGHT / width)
        return whole, (self.late[:, None, :], fitted.reshape(bands * waves, -1), whiten)

    def from_bands(self, outputs: Integers) -> list[Reals]:
        """(band, frequency): interpolates to these frequencies from the bands of the noise, and of the ringing."""
        index, averages = np.arange(len(self.weight)), self.checks[0][3]
        late = index[_banded(len(index), self.late.size)].reshape(self.late.shape)
        both = averages @ index[_checked(len(index))], late.mean(axis=1)
        return [np.array([np.interp(outputs, centres, one) for one in np.eye(len(centres))]) for centres in both]


def used_terms(basis: Complexes) -> NDArray[np.int32]:
    """The terms that are not padding, counted through all the waves. The higher waves have fewer."""
    return np.flatnonzero(basis.any(axis=1)).astype(np.int32)


def pattern_variance(basis: Complexes, covariance: Complexes, overlap: Complexes | None = None) -> Reals:
    """At each frequency, from the terms' covariance. Unless the waves are orthonormal, `overlap` is between them."""
    owner, term = np.divmod(used_terms(basis), basis.shape[2])
    columns, variance = basis[owner, :, term].T, np.zeros(basis.shape[1])
    for wave in range(len(basis)):
        own = owner == wave
        others, weight = (own, 1) if overlap is None else (owner >= 0, overlap[:, owner, wave])
        variance += np.vecdot(columns[:, others], columns[:, own] @ covariance[np.ix_(own, others)] * weight).real
    return variance.clip(0)


def late_filter(frequency_hz: Reals, window: Gate, waves_for_an_antenna: float) -> Complexes:
    size = len(frequency_hz)
    by_reach = (size - 1) / (_REACH * window.width_s * np.ptp(frequency_hz))
    width = min(size, math.ceil(max(by_reach, _SAMPLES_FOR_A_WAVE * waves_for_an_antenna)))
    # Wide bands pass few delays, and those must then be the ones just after the window.
    delay = window.stop_s + window.width_s / 2 * min(1, by_reach / width)
    return np.exp(2j * np.pi * delay * frequency_hz[_banded(size, size // width * width)]).reshape(-1, width)


def _checked(size: int) -> slice:
    step = max(1, size // (_BANDS * _POINTS_IN_A_BAND))
    return slice(step // 2, size, step)


def _banded(size: int, used: int) -> slice:
    return slice((size - used) // 2, (size + used) // 2)


def swapped(xp: Any, array: Array) -> Array:
    return xp.permute_dims(array, (1, 0, 2))


def solve(xp: Any, factors: Arrays, rows: Array) -> Arrays:
    """From rows of antenna × frequency to y, combine · y, x, and x padded as the basis is. All have units last."""
    combine, analysis, used, solver, place = factors
    (size, waves, antennas), units = combine.shape, rows.shape[0]
    # The one copy: with units last, each product reads its operand where the one before left it.
    received = swapped(xp, xp.reshape(xp.reshape(rows.T, (-1,)), (antennas, size, units)))
    combined = combine @ received
    solved = solver @ xp.take(xp.reshape(analysis @ swapped(xp, combined), (-1, units)), used, axis=0)
    return received, combined, solved, xp.reshape(xp.take(solved, place, axis=0), (waves, -1, units))


def residual(backend: Backend, checks: Arrays, received: Array, combined: Array, solved: Array, terms: Array) -> Arrays:
    """For each unit, from the results of `solve`: the residual, and the rms of the weighted noise and of the ringing.

    The last two are (band, unit), and on the scale of the unit's coefficients.
    """
    xp = backend.xp
    (basis, predict, root_weight, averages, for_a_sample, strengths), (late, fitted, whiten) = checks
    (size, waves, units), (bands, _, width) = combined.shape, late.shape

    def power(values: Array) -> Array:
        return xp.real(xp.vecdot(values, values, axis=-2))

    scale = 1 / xp.max(xp.abs(solved), axis=0)  # so that squares neither overflow nor vanish
    seen = received[_checked(size), ...] * (root_weight * scale)
    left = predict @ swapped(xp, basis @ (terms * scale))
    left -= seen
    sums = late @ xp.reshape(combined[_banded(size, bands * width), ...], (bands, width, -1))
    ringing = whiten @ xp.reshape((xp.reshape(sums, (-1, units)) - fitted @ solved) * scale, (bands, waves, units))
    by_band, ringing = averages @ power(left), power(ringing)
    whole = xp.max(by_band, axis=0)
    signal, own = xp.mean(power(seen), axis=0), (strengths @ xp.abs(solved * scale) ** 2)[0, :]
    noise = xp.maximum(xp.maximum(by_band, xp.mean(by_band, axis=0)) * for_a_sample, _LEAST_LEVEL * own)
    missing = xp.maximum(ringing - 0.7 * whole, 0.0) / signal * own  # noise alone gives half of `whole`
    return xp.maximum(whole, xp.max(ringing, axis=0)) / signal, xp.sqrt(noise) / scale, xp.sqrt(missing) / scale
