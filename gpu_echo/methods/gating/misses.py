"""Whether a gate has kept each unit's direct path, from what went in and what came out.

A plan's gate stays where it is when a cable or an adapter moves the path. What it then keeps is an echo or noise, which
may look like a weak antenna.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import ANGLE_AXES, WITHIN_UNIT
from gpu_echo.messages import CodedWarning
from gpu_echo.methods.gating.delays import delay_power
from gpu_echo.plans.samples import trace_power
from gpu_echo.plans.work import Outcome

EMPTY = CodedWarning(
    "gate-empty",
    "The gate holds no path, and there is one outside it: the antenna is dead or disconnected, or its delay is not the "
    "plan's. Check the cables, or make a new plan.",
)
OUTSHONE = CodedWarning(
    "gate-off-path",
    "The gate misses the strongest path that changes with angle, so it has probably kept an echo. Check that the "
    "cables and the distance are the plan's, or make a new plan.",
)
_SURE = 0.3  # a unit that keeps this share of its power needs no closer look
_STANDS_OUT, _OVER_FLOOR = 30, 10  # in power, over the median delay: a clear path, and the faintest
_LEAKS_THROUGH = 3e-5  # of a path's power, past the steepest gate
_OUTSHINES = 4
_FEWEST_DIRECTIONS = 4  # for leakage to be told from the rest
_VALUES_AT_ONCE = 1 << 19


def blame_misses(outcome: Outcome, before: NDArray[Any], axes: Sequence[str]) -> None:
    """`before` has the shape of the outcome's values. Both have these `axes`."""
    turning = [k for k, name in enumerate(axes) if name in ANGLE_AXES]
    others = [k for k, name in enumerate(axes[:-1]) if name in WITHIN_UNIT and k not in turning]
    units = [k for k in range(len(axes) - 1) if k not in turning + others]
    directions = math.prod(before.shape[k] for k in turning)
    total, kept = (
        trace_power(each).sum(axis=tuple(turning + others), dtype=float) for each in (before, outcome.values)
    )
    excess, doubtful = np.zeros((2, total.size)), np.flatnonzero(~(kept > _SURE * total))
    for some in np.array_split(doubtful, 1 + len(doubtful) * (before.size // total.size) // _VALUES_AT_ONCE):
        if len(some):
            places = np.unravel_index(some, total.shape) if units else ()
            shape = (len(some), directions, -1, before.shape[-1])
            pair = (
                each.transpose(*units, *turning, *others, -1)[places].reshape(shape)
                for each in (before, outcome.values)
            )
            excess[:, some] = _shortfalls(*(each.astype(complex) for each in pair))
    per_unit = tuple(size if k in units else 1 for k, size in enumerate(outcome.rows))
    for reason, own in zip((EMPTY, OUTSHONE), excess, strict=True):
        outcome.blame(reason, np.broadcast_to(own.reshape(per_unit), outcome.rows))


def _shortfalls(before: NDArray[Any], after: NDArray[Any]) -> NDArray[Any]:
    """For (unit, direction, other, frequency): by how much the kept peak falls short of each of the two tests."""
    shortfalls = np.zeros((2, len(before)))
    varying = before - before.mean(axis=1, keepdims=True)  # leakage, however strong, is the same at every angle
    turns = before.shape[1] >= _FEWEST_DIRECTIONS
    whole, changing, kept = (trace_power(each).sum(axis=(1, 2)) for each in (before, varying, after))
    if not (chosen := (kept <= np.maximum(_SURE * changing, 0.01 * whole)) | (not turns)).any():
        return shortfalls

    def profile(values: NDArray[Any]) -> NDArray[Any]:
        return delay_power(values[chosen].reshape(chosen.sum(), -1, values.shape[-1]))

    measured, held = profile(before), profile(after).max(axis=1)
    floor, rival = np.median(measured, axis=1), profile(varying).max(axis=1) if turns else np.zeros(len(held))
    rival = np.where(rival > _STANDS_OUT * floor, rival, 0)
    top = np.where(rival > 0, rival, measured.max(axis=1))
    empty = np.where(top > _STANDS_OUT * floor, np.maximum(_OVER_FLOOR * floor, _LEAKS_THROUGH * top), 0) - held
    shortfalls[:, chosen] = empty, np.where(empty > 0, 0, rival / _OUTSHINES - held)
    return shortfalls
