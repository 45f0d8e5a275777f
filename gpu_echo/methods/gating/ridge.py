"""How the direct path's delay moves with angle.

An antenna off the axis of rotation swings towards the range antenna and away, so its delay is a constant plus a term
linear in the direction: a sinusoid, for a cut. Fitting that shape carries the path through the pattern's nulls, where
following the strongest peak would jump to an echo.
"""

import numpy as np
from numpy.typing import NDArray

from gpu_echo.methods.gating.delays import OVERSAMPLING
from gpu_echo.waves import Reals

FEWEST_DIRECTIONS = 12
_TRIALS = 600
_LONGEST_SWING_S = 20e-9  # 3 m off the axis
_FAINTEST = 1e-5  # of the strongest power
_BETTER_DB = 2.0  # by which a moving ridge must beat every fixed delay, in mean level over the directions


def swing_basis(angles_deg: Reals) -> Reals:
    """(direction, term): a constant, and the components of each direction."""
    first, last = np.radians(angles_deg[:, 0]), np.radians(angles_deg[:, -1])
    sideways = [np.cos(last), np.sin(last)] if angles_deg.shape[1] > 1 else [1.0]
    return np.stack([np.ones_like(first), np.cos(first), *(np.sin(first) * part for part in sideways)], axis=-1)


def moving_ridge(power: Reals, angles_deg: Reals | None, period_s: float) -> NDArray[np.int64] | None:
    """The bin of the strongest path in each direction, not wrapped; or None if a fixed delay fits as well."""
    directions, bins = power.shape
    if angles_deg is None or directions < FEWEST_DIRECTIONS:
        return None
    basis, rows, peaks = swing_basis(angles_deg), np.arange(directions), power.argmax(axis=1)
    strongest, fixed = power[rows, peaks].max() + 1e-300, np.bincount(peaks).argmax()
    best, plain = (np.log10(np.maximum(power[rows, at] / strongest, _FAINTEST)).mean() for at in (peaks, fixed))
    if best < plain + _BETTER_DB / 10:  # not even a ridge through every peak would be better enough
        return None
    level = np.divide(power, strongest, out=np.empty(power.shape, np.float32))
    np.log10(np.maximum(level, _FAINTEST, out=level), out=level)
    longest = min(0.8, _LONGEST_SWING_S / period_s) * bins

    def score(ridges: NDArray[np.int64]) -> Reals:
        return np.where(
            np.ptp(ridges, axis=-1) <= longest, level[rows, ridges % bins].mean(axis=-1, dtype=float), -np.inf
        )

    def through(chosen: NDArray[np.int64], places: NDArray[np.int64]) -> NDArray[np.int64]:
        terms = np.linalg.pinv(basis[chosen], rcond=1e-6) @ places[..., None]
        return np.asarray(np.rint(terms[..., 0] @ basis.T), np.int64)

    # Each trial passes through the strongest peaks of a few directions, more often of the strong directions.
    chance, random = power[rows, peaks] ** 0.25, np.random.default_rng(0)
    trials = random.choice(directions, (_TRIALS, basis.shape[1]), p=chance / chance.sum())
    unwrapped = (peaks[trials] - peaks[trials[:, :1]] + bins // 2) % bins - bins // 2 + peaks[trials[:, :1]]
    ridges = through(trials, unwrapped)
    ridge = ridges[score(ridges).argmax()]
    nearby = np.arange(-2 * OVERSAMPLING, 2 * OVERSAMPLING + 1)
    for _ in range(3):
        found = ridge + nearby[power[rows[:, None], (ridge[:, None] + nearby) % bins].argmax(axis=1)]
        ridge = max(ridge, through(rows, found), key=lambda each: float(score(each)))
    strong = power[rows, ridge % bins].mean() >= 0.8 * power.mean(axis=0).max()
    return ridge if strong and score(ridge) >= level.mean(axis=0).max() + _BETTER_DB / 10 else None
