"""What every solver shares: the operator W, and the test that proves a solution good enough.

The problem is to minimise ‖x‖₁ subject to ‖Wx − b‖₂ ≤ σ, with W[f, t] = exp(−j2π·f·t/N)/√F and b of unit norm.
Since W·Wᴴ = (N/F)·I, the nearest feasible point to any x has a closed form, and its l1 norm bounds the optimum from
above. By weak duality any vector c bounds it from below, by (Re⟨b, c⟩ − σ‖c‖)/‖Wᴴc‖∞. A trace is done when the two
bounds are within the tolerance, so the test means the same for every solver and at every scale.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from cpu_fallback.reference import Schedule
from gpu_echo.backends.job import Array
from gpu_echo.backends.standard import Backend

TINY = 1e-30  # keeps a quotient finite in single precision


@dataclass(frozen=True)
class Operator:
    """W for F frequencies and N delays, on rows."""

    backend: Backend
    size: int
    n_delays: int

    @property
    def gain(self) -> float:
        """N/F, the one non-zero eigenvalue of WᴴW."""
        return self.n_delays / self.size

    def forward(self, x: Array) -> Array:
        """W·x."""
        return self.backend.fft(x, self.n_delays)[:, : self.size] * (1 / math.sqrt(self.size))

    def inverse(self, r: Array) -> Array:
        """The least-norm x with W·x = r, which is Wᴴr divided by `gain`."""
        return self.backend.ifft(r * math.sqrt(self.size), self.n_delays)

    def dot(self, a: Array, b: Array) -> Array:
        """Re⟨a, b⟩ for each row."""
        xp = self.backend.xp
        return xp.sum(xp.real(a) * xp.real(b) + xp.imag(a) * xp.imag(b), axis=-1)

    def norm(self, r: Array) -> Array:
        """‖r‖₂ for each row."""
        return self.backend.xp.sqrt(self.dot(r, r))

    def peak(self, x: Array) -> Array:
        """‖x‖∞ for each row, never zero."""
        xp = self.backend.xp
        return xp.maximum(xp.max(xp.abs(x), axis=-1), TINY)

    def excess(self, r: Array, sigma: Array) -> Array:
        """The part of a residual that lies outside the ball of radius `sigma`."""
        xp = self.backend.xp
        return r * xp.maximum(1 - sigma / xp.maximum(self.norm(r), TINY), 0.0)[:, None]

    def lower_bound(self, b: Array, sigma: Array, c: Array, inverse_c: Array) -> Array:
        """The bound on the least l1 norm that `c` gives."""
        return (self.dot(b, c) - sigma * self.norm(c)) / (self.gain * self.peak(inverse_c))

    def feasible(self, b: Array, sigma: Array, x: Array) -> Array:
        """The nearest point to x that meets the residual limit."""
        return x + self.inverse(self.excess(b - self.forward(x), sigma))

    def accepted(self, feasible: Array, lower: Array, tolerance: float, blend: float) -> Array:
        """As `cpu_fallback.reference.accepted`, for these feasible points."""
        xp = self.backend.xp
        margin = (1 + tolerance) * lower - xp.sum(xp.abs(feasible), axis=-1)
        return self.backend.clip(margin / (blend * tolerance * lower + TINY), 0.0, 1.0)


class Progress(NamedTuple):
    """The part of a solver's state that the stop test keeps. The solver's own arrays follow it."""

    b: Array
    sigma: Array
    x: Array  # sparse, but not yet feasible
    lower: Array  # the best lower bound so far
    iterations: Array
    done: Array
    result: Array  # the share of the answer that has been accepted
    left: Array  # the share that has not


class Solver(NamedTuple):
    """One algorithm.

    Attributes:
        start: `(W, schedule, progress) -> state`, a NamedTuple of rows that begins with the fields of `Progress`.
        advance: `(W, schedule, state) -> state`, one round of iterations that updates `x` and `lower`.
        round_length: Iterations in a round.
        max_iterations: The default limit.
    """

    start: Callable[[Operator, Schedule, Progress], Any]
    advance: Callable[[Operator, Schedule, Any], Any]
    round_length: int
    max_iterations: int


def solve_on_arrays(w: Operator, solver: Solver, schedule: Schedule, b: Array, sigma: Array) -> tuple[Array, ...]:
    """Impulses, converged and iterations for rows of unit norm, with array operations alone."""
    xp = w.backend.xp

    def tested(state: Any) -> tuple[Array, Array]:
        feasible = w.feasible(state.b, state.sigma, state.x)
        return feasible, w.accepted(feasible, state.lower, schedule.tolerance, schedule.blend)

    def one_round(state: Any) -> Any:
        state = solver.advance(w, schedule, state)
        feasible, part = tested(state)
        return state._replace(
            iterations=state.iterations + schedule.round_length,
            done=part == 1,
            result=state.result + (state.left * part)[:, None] * feasible,
            left=state.left * (1 - part),
        )

    nothing, zeros = xp.broadcast_to(xp.zeros_like(b[:, :1]), (b.shape[0], w.n_delays)), xp.zeros_like(sigma)
    progress = Progress(b, sigma, nothing, zeros, xp.zeros_like(sigma, dtype=xp.int32), sigma >= 1, nothing, zeros + 1)
    state = w.backend.iterate(one_round, solver.start(w, schedule, progress), schedule.max_rounds)
    feasible, part = tested(state)
    return state.result + state.left[:, None] * feasible, state.done | (part > 0), state.iterations
