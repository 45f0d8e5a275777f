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
from gpu_echo.waves import Complexes, Reals

_BANDS, _POINTS_IN_A_BAND = 8, 16  # for all that is unexplained; whatever bends the fit shows at these points too
_RINGING_WEIGHT = 6.0
# In a band with this many samples for each harmonic, the weighted ringing of pure noise is half of its whole residual.
_SAMPLES_FOR_A_HARMONIC = 2 * _RINGING_WEIGHT
_REACH = 5  # the delays that are searched for ringing, in widths of the model's window


@dataclass(frozen=True, eq=False)
class Fit:
    """The inverse: x = solver · basisᴴ · combine · y, and a = basis · x. A plan file stores these fields."""

    combine: Complexes  # (frequency, harmonic, antenna): the conjugate coupling, weighted
    basis: Complexes  # (harmonic, frequency, term)
    solver: Complexes  # (harmonic × term, harmonic × term)
    weight: Reals  # (frequency, antenna)
    late: Complexes  # (band, point): sums neighbouring frequencies so that late delays add up

    def fits(self, size: int, antennas: int) -> bool:
        harmonics, _, terms = self.basis.shape
        shapes = (self.combine.shape, self.basis.shape[1], self.solver.shape, self.weight.shape, self.late.ndim)
        wanted = ((size, harmonics, antennas), size, (harmonics * terms,) * 2, (size, antennas), 2)
        return shapes == wanted and harmonics % 2 == 1 and self.late.size <= size and self.weight.min() > 0

    @functools.cached_property
    def used(self) -> NDArray[np.int32]:
        """The terms that are not padding. The higher harmonics have fewer."""
        return np.flatnonzero(self.basis.any(axis=1)).astype(np.int32)

    @functools.cached_property
    def checks(self) -> tuple[Any, ...]:
        """The constants of `residual`."""
        (size, harmonics, _), (bands, width) = self.combine.shape, self.late.shape
        coupling = self.combine.conj().mT / self.weight[..., None]
        checked = _checked(size)
        root_weight = np.sqrt(self.weight[checked, :, None])
        points = len(root_weight)
        groups = max(1, points // _POINTS_IN_A_BAND)
        member = np.arange(points) * groups // points == np.arange(groups)[:, None]
        whole = (self.basis[:, checked], coupling[checked] * root_weight, root_weight, member / member.sum(1)[:, None])

        banded = _banded(size, self.late.size)
        overlap = (self.combine[banded] @ coupling[banded]).reshape(bands, width, harmonics, harmonics)
        basis = self.basis[:, banded].reshape(harmonics, bands, width, -1) * self.late[..., None]
        fitted = (overlap.transpose(0, 3, 2, 1) @ basis.swapaxes(0, 1)).swapaxes(1, 2).reshape(bands * harmonics, -1)
        gram = overlap.sum(axis=1)
        ridge = 1e-4 * np.trace(gram, axis1=1, axis2=2).real.mean() / harmonics
        whiten = np.linalg.inv(np.linalg.cholesky(gram + ridge * np.eye(harmonics))) * np.sqrt(_RINGING_WEIGHT / width)
        return whole, (self.late[:, None, :], fitted[:, self.used], self.used, whiten)


def late_filter(frequency_hz: Reals, window: Gate, harmonics_for_an_antenna: float) -> Complexes:
    size = len(frequency_hz)
    by_reach = (size - 1) / (_REACH * window.width_s * np.ptp(frequency_hz))
    width = min(size, math.ceil(max(by_reach, _SAMPLES_FOR_A_HARMONIC * harmonics_for_an_antenna)))
    # Wide bands pass few delays, and those must then be the ones just after the window.
    delay = window.stop_s + window.width_s / 2 * min(1, by_reach / width)
    return np.exp(2j * np.pi * delay * frequency_hz[_banded(size, size // width * width)]).reshape(-1, width)


def _checked(size: int) -> slice:
    step = max(1, size // (_BANDS * _POINTS_IN_A_BAND))
    return slice(step // 2, size, step)


def _banded(size: int, used: int) -> slice:
    return slice((size - used) // 2, (size + used) // 2)


def residual(backend: Backend, checks: Arrays, received: Array, combined: Array, terms: Array) -> Array:
    """For each unit, from y, combine · y and x, which all have units last."""
    xp = backend.xp
    (basis, predict, root_weight, averages), (late, fitted, used, whiten) = checks
    (size, harmonics, units), (bands, _, width) = combined.shape, late.shape

    def power(values: Array) -> Array:
        return xp.real(xp.vecdot(values, values, axis=-2))

    scale = 1 / xp.max(xp.abs(terms), axis=(0, 1))  # so that squares neither overflow nor vanish
    seen = received[_checked(size), ...] * (root_weight * scale)
    left = predict @ xp.permute_dims(basis @ (terms * scale), (1, 0, 2))
    left -= seen
    sums = late @ xp.reshape(combined[_banded(size, bands * width), ...], (bands, width, -1))
    ringing = xp.reshape(sums, (-1, units)) - fitted @ xp.take(xp.reshape(terms, (-1, units)), used, axis=0)
    ringing = whiten @ xp.reshape(ringing * scale, (bands, harmonics, units))
    return xp.maximum(xp.max(averages @ power(left), axis=0), xp.max(power(ringing), axis=0)) / xp.mean(
        power(seen), axis=0
    )
