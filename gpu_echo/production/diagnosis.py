"""The gain of each element of an array, from its pattern and the patterns of its elements; and which are faulty."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, HoldsJobs, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.production.picking import on_units
from gpu_echo.production.spec import Faults
from gpu_echo.waves import Reals

_MOST_FREQUENCIES = 48
_LEAST_DRIVE = 0.03  # of the strongest element's part in the golden pattern


class ElementFit(NamedTuple):
    """For each unit."""

    gains: NDArray[np.complex128]  # (unit, element), over the golden unit's; NaN for one that is not driven
    misfit: Reals  # the norm of what they leave unexplained
    difference: Reals  # and of the difference from the golden unit, less a common gain


@dataclass(frozen=True, eq=False)
class Diagnosis(HoldsJobs):
    """Fits a unit as the golden array with one complex gain on each element."""

    names: list[str]
    thresholds: Faults
    frequencies: NDArray[np.int64]
    shape: tuple[int, ...]  # of a pattern
    scale: float
    shares: NDArray[Any]  # (element, sample): each element's part in the golden pattern
    inverse: NDArray[Any]
    golden: NDArray[Any]
    driven: NDArray[np.bool_]
    blur: Reals  # the part of a change in each element's gain that the fit puts down to others
    sensitivity: Reals  # the rms error of each gain, for a misfit of 1
    least_misfit: float = 0.0

    @functools.cached_property
    def job(self) -> Job:
        constants = (self.frequencies.astype(np.int32), np.array([self.scale]), self.golden, self.inverse, self.shares)
        return Job(_fit, self.shape, constants, math.prod(self.shape) + 2 * len(self.golden))

    def fit(self, patterns: NDArray[Any], backend: backends.BackendChoice) -> ElementFit:
        """For (unit, state, polarisation, direction, frequency)."""
        return self.fit_from(*on_units(self.job, patterns, backend=backend))

    def fit_from(self, found: NDArray[Any]) -> ElementFit:
        """The same, from the result of `job`."""
        found = found.astype(complex)
        return ElementFit(np.where(self.driven, found[:, :-2], np.nan), *np.sqrt(found[:, -2:].real.T))

    def learned(self, trials: Sequence[ElementFit]) -> "Diagnosis":
        """With the errors of these fits to the disturbed golden unit. Cleaning leaves noise far from white."""
        if not trials or not (misfit := math.sqrt(np.mean([trial.misfit**2 for trial in trials]))):
            return self
        error = np.sqrt(np.mean([np.abs(trial.gains[0] - 1) ** 2 for trial in trials], axis=0))
        return dataclasses.replace(self, sensitivity=error / misfit, least_misfit=math.sqrt(2) * misfit)

    def errors(self, fit: ElementFit) -> Reals:
        """(unit, element): the rms error of each gain. The golden unit's noise counts as well as the unit's."""
        return np.asarray(np.hypot(np.maximum(fit.misfit, self.least_misfit)[:, None] * self.sensitivity, self.blur))

    def faults(self, fit: ElementFit, unit: int) -> str:
        """Such as `element 2 dead; element 5 misphased +88 deg`, or nothing."""
        limits, gains = self.thresholds, fit.gains[unit, self.driven]
        if not fit.misfit[unit] ** 2 < (1 - limits.explained) * fit.difference[unit] ** 2:
            return ""
        typical = gains[np.abs(gains[:, None] - gains).sum(axis=1).argmin()]
        typical = typical if abs(typical) > 0.25 * np.abs(gains).max() else gains[np.abs(gains).argmax()]
        found = []
        for name, gain in zip(np.array(self.names)[self.driven], gains / typical, strict=True):
            level, turn = 20 * np.log10(abs(gain) + 1e-9), np.degrees(np.angle(gain))
            if level < -limits.dead_db:
                found.append(f"element {name} dead")
            elif abs(turn) > limits.phase_deg:
                found.append(f"element {name} misphased {turn:+.0f} deg")
            elif abs(level) > limits.level_db:
                found.append(f"element {name} level {level:+.1f} dB")
        return "; ".join(found)


def _fit(backend: Backend, shape: tuple[int, ...], constants: Arrays, patterns: Array) -> Arrays:
    """(unit, element + 2): the gains, then the squares of the misfit and of the difference."""
    xp, (frequencies, scale, golden, inverse, shares), count = backend.xp, constants, patterns.shape[0]
    samples = xp.reshape(xp.take(xp.reshape(patterns, (count, *shape)), frequencies, axis=-1), (count, -1))
    samples *= scale
    # The array as a whole may differ in level and phase, and that is no element's fault.
    common = xp.vecdot(golden, samples)[:, None]
    samples -= common * golden
    change, difference = samples @ inverse, xp.vecdot(samples, samples)
    samples -= change @ shares
    return (xp.concat([common + change, xp.vecdot(samples, samples)[:, None], difference[:, None]], axis=1),)


def shares_of(elements: NDArray[Any], golden: NDArray[Any]) -> NDArray[np.complex128]:
    """Each element's part in the golden pattern, which is (state, polarisation, direction, frequency).

    `elements` has an axis for the elements before those, and one state or all.
    """
    elements = np.broadcast_to(elements.astype(complex), (len(elements), *golden.shape))
    shares = np.zeros(elements.shape, complex)
    # The feed's weights differ from state to state, and with true time delay from frequency to frequency.
    for state, f in np.ndindex(len(golden), golden.shape[-1]):
        basis = elements[:, state, ..., f].reshape(len(elements), -1)
        weights = np.linalg.lstsq(basis.T, golden[state, ..., f].ravel().astype(complex), rcond=1e-3)[0]
        shares[:, state, ..., f] = weights[:, None, None] * elements[:, state, ..., f]
    return shares


def prepare(
    names: list[str], thresholds: Faults, elements: NDArray[Any], golden: NDArray[Any], band: NDArray[np.bool_]
) -> Diagnosis:
    usable, shape, dtype = np.flatnonzero(band), golden.shape, golden.dtype
    frequencies = usable[np.unique(np.linspace(0, len(usable) - 1, _MOST_FREQUENCIES).round().astype(int))]
    golden = golden[..., frequencies].astype(complex)
    scale = float(1 / np.linalg.norm(golden))
    shares = scale * shares_of(elements[..., frequencies], golden).reshape(len(elements), -1)
    inverse, drive = np.linalg.pinv(shares, rcond=1e-3), np.linalg.norm(shares, axis=1)
    return Diagnosis(
        names,
        thresholds,
        frequencies,
        shape,
        scale,
        shares.astype(dtype),
        np.ascontiguousarray(inverse, dtype),
        (scale * golden.ravel()).astype(dtype),
        drive > _LEAST_DRIVE * drive.max(),
        np.abs(1 - np.einsum("es,se->e", shares, inverse)),
        np.linalg.norm(inverse, axis=0) / math.sqrt(len(inverse)),
    )
