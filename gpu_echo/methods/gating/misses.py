"""Whether a gate has kept each unit's direct path, from what went in and what came out.

A plan's gate stays where it is when a cable or an adapter moves the path. What it then keeps is an echo or noise, which
may look like a weak antenna.
"""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job, runs
from gpu_echo.backends.standard import Backend
from gpu_echo.host import to_numpy
from gpu_echo.measurement import ANGLE_AXES, WITHIN_UNIT
from gpu_echo.messages import CodedWarning
from gpu_echo.methods.filtering.fitting import row_power
from gpu_echo.methods.gating.profiles import delay_profile, delay_window, divided, levels_of
from gpu_echo.plans.step import Shape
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
_LEAST_KEPT = 0.01  # nor one that keeps that share of what changes with angle, and this share of all
_STANDS_OUT, _OVER_FLOOR = 30, 10  # in power, over the median delay: a clear path, and the faintest
_LEAKS_THROUGH = 3e-5  # of a path's power, past the steepest gate
_OUTSHINES = 4
_FEWEST_DIRECTIONS = 4  # for leakage to be told from the rest
_VALUES_AT_ONCE = 1 << 20


def power_gauge(flip_axis: int | None = None) -> Job:
    """The power in each row, before and after. If a row has an axis `flip`, its upright cut alone counts."""
    return Job(_powers, flip_axis, (), one_call=True)


def _powers(backend: Backend, flip_axis: int | None, constants: Arrays, stages: Arrays) -> Arrays:
    before = stages[0] if flip_axis is None else stages[0][(*[slice(None)] * (1 + flip_axis), 0, ...)]
    return row_power(backend.xp, before), row_power(backend.xp, stages[-1])


def blame_misses(outcome: Outcome, before: NDArray[Any], axes: Sequence[str], backend: Backend) -> None:
    """It takes the figures of `power_gauge`. `before` has the shape of the outcome's values, and both these `axes`."""
    turning = [k for k, name in enumerate(axes) if name in ANGLE_AXES]
    others = [k for k, name in enumerate(axes[:-1]) if name in WITHIN_UNIT and k not in turning]
    units = [k for k in range(len(axes) - 1) if k not in turning + others]
    pooled = tuple(k for k in range(len(outcome.rows)) if k not in units)
    total, kept = (outcome.figures.pop(0).reshape(outcome.rows).sum(pooled, float, keepdims=True) for _ in range(2))
    shape = (*(math.prod(before.shape[k] for k in group) for group in (turning, others)), before.shape[-1])

    def looked_at(job: Job, doubtful: NDArray[np.bool_], *fields: NDArray[Any]) -> Iterator[tuple[Any, ...]]:
        """Some of those units at a time, and the job's results for them."""
        chosen = np.flatnonzero(doubtful)
        for some in (chosen[part] for part in runs(len(chosen), _VALUES_AT_ONCE // math.prod(shape))):
            places = np.unravel_index(some, [before.shape[k] for k in units]) if units else ()
            rows = (each.transpose(*units, *turning, *others, -1)[places].reshape(len(some), -1) for each in fields)
            yield some, *map(to_numpy, backends.apply(job, *rows, backend=backend))

    doubtful, excess = ~(kept > _SURE * total), np.zeros((2, total.size))
    if shape[0] >= _FEWEST_DIRECTIONS:
        for some, share in looked_at(Job(_least_share, shape, (), 3 * math.prod(shape)), doubtful, before):
            doubtful.flat[some] = ~(kept.flat[some] > share * total.flat[some])
    if doubtful.any():
        job = Job(_shortfalls, shape, (delay_window(shape[-1]),), 16 * math.prod(shape))
        for some, level, *shortfalls in looked_at(job, doubtful, before, outcome.values):
            excess[:, some] = shortfalls * level.astype(float) ** 2
    for reason, own in zip((EMPTY, OUTSHONE), excess, strict=True):
        outcome.blame(reason, np.broadcast_to(own.reshape(total.shape), outcome.rows))


def _least_share(backend: Backend, shape: Shape, constants: Arrays, rows: Array) -> Arrays:
    """Of its power, that each unit (direction, other, frequency) must keep to need no closer look."""
    xp = backend.xp
    units = xp.reshape(divided(backend, rows, levels_of(backend, rows)), (-1, *shape))
    whole = xp.maximum(row_power(xp, units), 1e-30)
    still = row_power(xp, xp.sum(units, axis=1)) / shape[0]  # leakage, however strong, is the same at every angle
    return (xp.maximum(_SURE * (1 - still / whole), _LEAST_KEPT),)


def _shortfalls(backend: Backend, shape: Shape, constants: Arrays, before: Array, after: Array) -> Arrays:
    """Each unit's level; and over its square, by how much the kept peak falls short of each of the two tests."""
    xp, (window,), level = backend.xp, constants, levels_of(backend, before)
    before, after = (xp.reshape(divided(backend, rows, level), (-1, *shape)) for rows in (before, after))
    measured, held = delay_profile(backend, window, before), xp.max(delay_profile(backend, window, after), axis=1)
    ranked, bins = xp.sort(measured, axis=1, stable=False), measured.shape[1]
    floor, rival, sure = (ranked[:, (bins - 1) // 2] + ranked[:, bins // 2]) / 2, xp.zeros_like(held), _SURE
    if shape[0] >= _FEWEST_DIRECTIONS:
        varying = before - xp.sum(before, axis=1, keepdims=True) / shape[0]
        rival = xp.max(delay_profile(backend, window, varying), axis=1)
        (sure,) = _least_share(backend, shape, (), before)
    rival = xp.where(rival > _STANDS_OUT * floor, rival, 0.0)
    top = xp.where(rival > 0, rival, ranked[:, -1])
    empty = xp.where(top > _STANDS_OUT * floor, xp.maximum(_OVER_FLOOR * floor, _LEAKS_THROUGH * top), 0.0) - held
    outshone = xp.where(empty > 0, 0.0, rival / _OUTSHINES - held)
    passes = row_power(xp, after) > sure * row_power(xp, before)  # the gauge's squares may not have fitted
    return level, xp.where(passes, 0.0, empty), xp.where(passes, 0.0, outshone)
