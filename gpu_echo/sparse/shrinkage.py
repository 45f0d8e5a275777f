"""ISTA, and FISTA, which is ISTA with momentum.

Both minimise ½‖Wx − b‖² + λ‖x‖₁. The λ whose residual is σ is not known beforehand, so each trace steers its own:
between rounds it scales λ by a power of σ over its residual.
"""

import functools
from typing import NamedTuple

from cpu_fallback.reference import Schedule
from gpu_echo.backends.job import Array
from gpu_echo.sparse.problem import TINY, Operator, Progress, Solver

_ISTA_STEP = 1.9  # in units of F/N; without momentum anything under 2 converges
# ISTA lags far behind a moving λ, so it waits until the gradient's peak, which equals λ at the minimum, is this near.
_SETTLED = 1.01


class _State(NamedTuple):
    b: Array
    sigma: Array
    x: Array
    lower: Array
    iterations: Array
    done: Array
    result: Array
    left: Array
    ahead: Array  # where the next gradient is taken
    age: Array  # the iteration's number, as a real
    threshold: Array  # λ times the step F/N


def _start(w: Operator, schedule: Schedule, progress: Progress) -> _State:
    return _State(*progress, progress.x, w.backend.xp.zeros_like(progress.sigma), w.peak(w.inverse(progress.b)) / 2)


def _advance(w: Operator, schedule: Schedule, state: _State, momentum: bool) -> _State:
    xp = w.backend.xp
    length = 1.0 if momentum else _ISTA_STEP

    def step(carried: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        before, ahead, age = carried
        descent = w.inverse((state.b - w.forward(ahead)) * length)
        x = w.backend.soft_threshold(ahead + descent, state.threshold * length)
        return x, x + (x - before) * (age / (age + 3))[:, None] if momentum else x, age + 1

    x, ahead, age = w.backend.repeat(schedule.round_length, step, (state.x, state.ahead, state.age))
    r = state.b - w.forward(x)
    gradient = w.inverse(r)
    ratio = w.backend.clip(state.sigma / xp.maximum(w.norm(r), TINY), 0.5, 2.0)
    change = ratio**0.5 if momentum else xp.where(w.peak(gradient) <= _SETTLED * state.threshold, ratio**0.3, 1.0)
    return state._replace(
        x=x,
        ahead=ahead,
        age=age,
        threshold=state.threshold * change,
        lower=xp.maximum(state.lower, w.lower_bound(state.b, state.sigma, r, gradient)),
    )


ISTA = Solver(_start, functools.partial(_advance, momentum=False), round_length=32, max_iterations=200_000)
FISTA = Solver(_start, functools.partial(_advance, momentum=True), round_length=16, max_iterations=20_000)
