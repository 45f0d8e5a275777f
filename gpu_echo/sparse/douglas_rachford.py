"""The `auto` solver with array operations, for back ends and sizes that have no fused kernel.

Douglas-Rachford splitting alternates two exact steps: the soft threshold, and projection on the residual ball.
`cpu_fallback.reference.pursuit` is the same iteration at its plainest.
"""

from typing import NamedTuple

from cpu_fallback.reference import Schedule
from gpu_echo.backends.job import Array
from gpu_echo.sparse.problem import Operator, Progress, Solver


class _State(NamedTuple):
    b: Array
    sigma: Array
    x: Array
    lower: Array
    iterations: Array
    done: Array
    result: Array
    left: Array
    z: Array
    threshold: Array


def _start(w: Operator, schedule: Schedule, progress: Progress) -> _State:
    return _State(*progress, z=progress.x, threshold=w.backend.xp.full_like(progress.sigma, schedule.first_threshold))


def _advance(w: Operator, schedule: Schedule, state: _State) -> _State:
    xp = w.backend.xp

    def step(x: Array, z: Array) -> tuple[Array, ...]:
        away = x - z
        c = w.excess(state.b - w.forward(x + away), state.sigma)
        u = w.inverse(c)
        z = z + schedule.relaxation * (away + u)
        return w.backend.soft_threshold(z, state.threshold), z, c, u

    def bounded(steps: int, x: Array, z: Array, lower: Array) -> tuple[Array, ...]:
        x, z, c, u = step(*w.backend.repeat(steps - 1, lambda pair: step(*pair)[:2], (x, z)))
        return x, z, xp.maximum(lower, w.lower_bound(state.b, state.sigma, c, u))

    groups, spare = divmod(schedule.round_length, schedule.bound_every)
    carried = bounded(spare, state.x, state.z, state.lower) if spare else (state.x, state.z, state.lower)
    x, z, lower = w.backend.repeat(groups, lambda carried: bounded(schedule.bound_every, *carried), carried)
    smaller = xp.maximum(state.threshold * schedule.decay, schedule.last_threshold)
    return state._replace(
        x=x,
        z=x + (z - x) * (smaller / state.threshold)[:, None],
        threshold=smaller,
        lower=lower,
    )


DOUGLAS_RACHFORD = Solver(_start, _advance, round_length=16, max_iterations=8000)
