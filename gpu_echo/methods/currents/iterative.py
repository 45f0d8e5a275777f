"""The regularised inverse at one frequency by conjugate gradients, for problems too large to factor."""

from typing import Any, NamedTuple

import numpy as np

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.currents.operator import Link, adjoint, forward, power, products
from gpu_echo.sparse.pursuit import unit_rows
from gpu_echo.waves import Reals

USUAL_ITERATIONS = 80
_ROUND = 10  # iterations between stop tests
_MOST_ROUNDS = 200
# What a round takes off ‖Ax − b‖² + λ²‖x‖² is about what is left to take. It stops at this share of λ²‖x‖².
_TOLERANCE = 1e-2
_ROUGH_TOLERANCE = 5e-2  # a share of the whole, where only the residual is wanted


class _State(NamedTuple):
    currents: Array
    residual: Array
    direction: Array
    slope: Array  # the gradient's squared norm
    rounds: Array
    done: Array


def iterative_job(link: Link, elements: Reals, damping: float, gain: float, rough: bool) -> Job:
    """Samples to currents, the residual's norm, iterations and convergence. A is divided by `gain` meanwhile."""
    scaled = link._replace(gains=link.gains / gain)
    constants = (scaled, elements, np.array([(damping / gain) ** 2]), np.array([1 / gain]))
    values, more = 8 * (len(link.gains) + 2 * len(elements)), 2 * USUAL_ITERATIONS * products(elements, link.sites)
    return Job(_solve, rough, constants, values, 64, more_products=more)


def _solve(backend: Backend, rough: bool, constants: Any, samples: Array) -> Arrays:
    xp, (link, elements, penalty, unscale) = backend.xp, constants

    def cost(state: _State) -> Array:
        return power(xp, state.residual) + penalty * power(xp, state.currents)

    def step(state: _State) -> _State:
        image = forward(backend, link, elements, state.direction)
        length = state.slope / xp.maximum(power(xp, image) + penalty * power(xp, state.direction), 1e-30)
        currents = state.currents + length[:, None] * state.direction
        residual = state.residual - length[:, None] * image
        gradient = adjoint(backend, link, elements, residual) - penalty * currents
        slope = power(xp, gradient)
        direction = gradient + (slope / xp.maximum(state.slope, 1e-30))[:, None] * state.direction
        return state._replace(currents=currents, residual=residual, direction=direction, slope=slope)

    def advance(state: _State) -> _State:
        after = backend.repeat(_ROUND, step, state)
        enough = _ROUGH_TOLERANCE * cost(after) if rough else _TOLERANCE * penalty * power(xp, after.currents)
        return after._replace(rounds=state.rounds + 1, done=cost(state) - cost(after) <= enough)

    b, scale = unit_rows(backend, samples)
    gradient = adjoint(backend, link, elements, b)
    slope = power(xp, gradient)
    start = _State(xp.zeros_like(gradient), b, gradient, slope, xp.zeros_like(slope, dtype=xp.int32), slope == 0)
    end = backend.iterate(advance, start, _MOST_ROUNDS)
    currents, residual = end.currents * (scale * unscale)[:, None], xp.sqrt(power(xp, end.residual)) * scale
    return currents, residual, end.rounds * _ROUND, end.done
