"""SPGL1: van den Berg and Friedlander, "Probing the Pareto frontier for basis pursuit solutions".

Spectral projected gradient steps minimise the residual inside an l1 ball of radius τ, and Newton's method on the
Pareto curve raises τ until that residual is σ. Two changes let all rows move in step. The line search has a closed
form, because the objective is quadratic. And τ is set to the dual bound, which is Newton's step when the inner problem
is solved exactly and never overshoots when it is not.
"""

from typing import NamedTuple

from cpu_fallback.reference import Schedule
from gpu_echo.backends.job import Array
from gpu_echo.sparse.problem import TINY, Operator, Progress, Solver

_LONGEST_STEP = 50.0  # longer ones save no iterations, and let rounding send back ends along different paths
_MEMORY = 10  # a step may raise the misfit, but not above the worst of this many before it


class _State(NamedTuple):
    b: Array
    sigma: Array
    x: Array
    lower: Array  # τ
    iterations: Array
    done: Array
    result: Array
    left: Array
    r: Array  # b − Wx
    length: Array  # the Barzilai-Borwein step, in units of F/N
    misfits: Array  # (rows, _MEMORY): recent values of ‖r‖²


def _start(w: Operator, schedule: Schedule, progress: Progress) -> _State:
    xp = w.backend.xp
    ones = xp.ones_like(progress.sigma)
    return _State(*progress, progress.b, ones, xp.stack([ones] * _MEMORY, axis=-1))


def _advance(w: Operator, schedule: Schedule, state: _State) -> _State:
    xp = w.backend.xp

    def step(now: _State) -> _State:
        descent = w.inverse(now.r)
        tau = xp.maximum(now.lower, w.lower_bound(now.b, now.sigma, now.r, descent))
        move = w.backend.project_l1(now.x + descent * now.length[:, None], tau) - now.x
        change = w.forward(move)
        slope, curvature = w.dot(now.r, change), xp.maximum(w.dot(change, change), TINY)
        whole = now.misfits[:, -1] - 2 * slope + curvature <= xp.max(now.misfits, axis=-1) - 2e-4 * slope
        fraction = xp.where(whole, 1.0, w.backend.clip(slope / curvature, 0.0, 1.0))[:, None]
        r = now.r - change * fraction
        return now._replace(
            x=now.x + move * fraction,
            r=r,
            lower=tau,
            length=w.backend.clip(w.gain * w.dot(move, move) / curvature, 1.0, _LONGEST_STEP),
            misfits=xp.concat([now.misfits[:, 1:], w.dot(r, r)[:, None]], axis=-1),
        )

    state = w.backend.repeat(schedule.round_length, step, state)
    return state._replace(r=state.b - w.forward(state.x))  # rounding builds up in the running residual


SPGL1 = Solver(_start, _advance, round_length=16, max_iterations=20_000)
