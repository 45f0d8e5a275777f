"""The `auto` solver's first try at a long sweep, with array operations, for back ends that have no fused kernel.

`cpu_fallback.working_set_reference` says how it works.
"""

from typing import NamedTuple

from cpu_fallback.working_set_reference import CROWDING, RAMP, Search
from gpu_echo.backends.job import Array, Arrays
from gpu_echo.sparse.problem import Operator


class _State(NamedTuple):
    b: Array
    sigma: Array
    x: Array
    u: Array
    threshold: Array
    lower: Array
    result: Array
    left: Array
    rest: Array
    iterations: Array
    done: Array


def search_on_arrays(w: Operator, plan: Search, b: Array, sigma: Array) -> Arrays:
    """For rows of unit norm: the solved share of the impulses, the share that is left, and the iterations."""
    backend, xp = w.backend, w.backend.xp

    def one_round(state: _State) -> _State:
        b, sigma, x, u, threshold = state[:5]
        cutoff = xp.maximum(plan.edge * threshold, plan.reach * w.peak(u))
        height = (xp.abs(x) + xp.abs(u) - cutoff[:, None]) / (RAMP * threshold)[:, None]
        crowd, weights = xp.sum(backend.clip(height + 1, 0.0, 1.0), axis=-1), backend.clip(height, 0.0, 1.0)
        given_up = state.left * backend.clip((crowd / plan.room - 1) / CROWDING + 1, 0.0, 1.0)
        left = state.left - given_up

        def step(z: Array) -> Arrays:
            x = backend.soft_threshold(z, threshold) * weights
            c = w.excess(b - w.forward(2 * x - z), sigma)
            return z + plan.relaxation * (x - z + w.inverse(c)), x, c

        def summing(sums: Arrays) -> Arrays:
            z, x, c = step(sums[0])
            return z, sums[1] + x, sums[2] + c

        z = backend.repeat(plan.round_length - plan.averaged, lambda z: step(z)[0], x + u)
        _, x, c = backend.repeat(plan.averaged, summing, (z, xp.zeros_like(x), xp.zeros_like(b)))
        x, c = x / plan.averaged, c / plan.averaged
        u, feasible = w.inverse(c), w.feasible(b, sigma, x)
        lower = xp.maximum(state.lower, w.lower_bound(b, sigma, c, u))
        share = left * w.accepted(feasible, lower, plan.tolerance, plan.blend)
        smaller = xp.maximum(threshold * plan.decay, plan.last_threshold)
        return state._replace(
            x=x,
            u=u * (smaller / threshold)[:, None],
            threshold=smaller,
            lower=lower,
            result=state.result + share[:, None] * feasible,
            left=left - share,
            rest=state.rest + given_up,
            iterations=state.iterations + plan.round_length * xp.astype(left > 0, xp.int32),
            done=share == left,
        )

    u, zeros = w.inverse(b), xp.zeros_like(sigma)
    u, nothing = u * (plan.first_threshold * plan.edge / plan.reach / w.peak(u))[:, None], xp.zeros_like(u)
    tally = (xp.astype(sigma < 1, sigma.dtype), zeros, xp.zeros_like(sigma, dtype=xp.int32), sigma >= 1)
    state = _State(b, sigma, nothing, u, zeros + plan.first_threshold, zeros, nothing, *tally)
    state = backend.iterate(one_round, state, plan.max_rounds)
    return state.result, state.rest + state.left, state.iterations
