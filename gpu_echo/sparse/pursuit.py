"""Basis pursuit denoising of a batch of traces."""

import math
import numbers
from dataclasses import dataclass
from typing import Any, NamedTuple

import array_api_compat
import numpy as np

from cpu_fallback.reference import BLEND, Schedule
from cpu_fallback.working_set_reference import Search
from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError, check_choice
from gpu_echo.sparse.douglas_rachford import DOUGLAS_RACHFORD
from gpu_echo.sparse.problem import Operator, solve_on_arrays
from gpu_echo.sparse.shrinkage import FISTA, ISTA
from gpu_echo.sparse.spgl1 import SPGL1
from gpu_echo.sparse.working_set import search_on_arrays

SOLVERS = {"auto": DOUGLAS_RACHFORD, "spgl1": SPGL1, "fista": FISTA, "ista": ISTA}
TOLERANCE = 0.01
_SEARCH_FROM = 150  # frequencies; in shorter sweeps the paths leave too few delays empty
_SEARCH_ROUNDS = 16
GOOD_ROWS = 512  # enough that the fused kernel's lanes are seldom idle while the last traces finish


@dataclass(frozen=True, eq=False)
class Solution:
    """The result of `basis_pursuit`. Each array has the leading axes of the spectra.

    Attributes:
        impulses: x, over the delays. It meets the residual limit even where the solver has not converged.
        converged: Whether the l1 norm is proven to be within the tolerance of the least possible.
        iterations: How many the trace took.
        residual: ‖Wx − b‖₂.
    """

    impulses: Array
    converged: Array
    iterations: Array
    residual: Array


class SolverSettings(NamedTuple):
    """Everything about a solve but the data."""

    n_delays: int
    solver: str
    schedule: Schedule
    search: Search | None = None  # a first try, on a working set of delays


def settings_for(
    n_delays: int, solver: str, tolerance: float = TOLERANCE, max_iterations: int | None = None
) -> SolverSettings:
    """Checks the choices, and fills in the solver's defaults as in version 0.1. Plans stored by it rely on them."""
    check_choice("solver", solver, SOLVERS)
    if not (isinstance(tolerance, numbers.Real) and 0 < tolerance < 1):
        raise EchoError(f"tolerance: {tolerance!r} is not between 0 and 1. It is a fraction: 0.01 is 1%.")
    limit = SOLVERS[solver].max_iterations if max_iterations is None else max_iterations
    if not (isinstance(limit, numbers.Integral) and 0 < limit < 2**31):
        raise EchoError(f"max_iterations: {limit!r} is not a positive whole number. Give one, or None.")
    length = min(SOLVERS[solver].round_length, int(limit))
    return SolverSettings(
        int(n_delays), solver, Schedule(int(limit) // length, float(tolerance), length, blend=0.0, bound_every=length)
    )


def tuned(settings: SolverSettings, size: int) -> SolverSettings:
    """For sweeps of `size` frequencies: quicker, and with a stop that rounding cannot move."""
    n_delays, solver, schedule, _ = settings
    # The longer the sweep, the finer the dual bound must be, and a small threshold refines it sooner.
    last = min(schedule.last_threshold, 0.18 / math.sqrt(size))
    schedule = schedule._replace(blend=BLEND, bound_every=4, decay=0.35, last_threshold=last)
    # The room is about where an iteration on the set costs as much as one on every delay.
    search = Search(_SEARCH_ROUNDS, schedule.tolerance, room=min(1024, 10 * math.isqrt(n_delays)))
    taken = search.max_rounds * search.round_length // schedule.round_length
    if solver != "auto" or size < _SEARCH_FROM or schedule.max_rounds < 2 * taken:
        return SolverSettings(n_delays, solver, schedule)
    return SolverSettings(n_delays, solver, schedule._replace(max_rounds=schedule.max_rounds - taken), search)


def unit_rows(backend: Backend, spectra: Array) -> tuple[Array, Array]:
    """Each row over its norm, and the norms. A row that is not finite gives zeros and a norm of NaN."""
    xp = backend.xp
    largest = xp.max(xp.abs(spectra), axis=-1)  # squares of the data itself could overflow or vanish
    usable = xp.isfinite(largest) & (largest >= xp.finfo(largest.dtype).smallest_normal)
    rows = xp.where(usable[:, None], spectra, 0.0) * (1 / xp.where(usable, largest, 1.0))[:, None]
    norm = xp.sqrt(xp.sum(xp.real(rows) ** 2 + xp.imag(rows) ** 2, axis=-1))
    scale = xp.where(xp.isfinite(largest), largest, math.nan) * norm
    return rows * (1 / xp.maximum(norm, 1.0))[:, None], scale


def solve_unit_rows(backend: Backend, settings: SolverSettings, b: Array, sigma: Array) -> Arrays:
    """Impulses, converged, iterations and residual, from fused kernels where there are any."""
    (n_delays, solver, schedule, search), xp = settings, backend.xp
    w = Operator(backend, b.shape[1], n_delays)

    def on_all_delays(sigma: Array) -> Arrays:
        fused = backend.fused_pursuit(b, sigma, n_delays, schedule) if solver == "auto" else None
        return fused or solve_on_arrays(w, SOLVERS[solver], schedule, b, sigma)

    if search is None:
        impulses, converged, iterations = on_all_delays(sigma)
    else:
        found, rest, spent = backend.fused_search(b, sigma, n_delays, search) or search_on_arrays(w, search, b, sigma)
        impulses, converged, iterations = on_all_delays(xp.where(rest > 0, sigma, 1.0))  # 1 is solved at once
        impulses *= rest[:, None]
        impulses += found
        iterations += spent
    return impulses, converged, iterations, xp.minimum(w.norm(b - w.forward(impulses)), sigma)


def relative(backend: Backend, sigma: Array, scale: Array) -> Array:
    """`sigma` for a row of unit norm. From 1 up the answer is zero, as it is for an empty row."""
    xp = backend.xp
    return xp.where(scale > sigma, sigma, 1.0) / xp.where(scale > sigma, scale, 1.0)


def _solve(backend: Backend, settings: SolverSettings, constants: tuple[()], spectra: Array, sigma: Array) -> Arrays:
    b, scale = unit_rows(backend, spectra)
    impulses, converged, iterations, residual = solve_unit_rows(backend, settings, b, relative(backend, sigma, scale))
    return impulses * scale[:, None], converged & backend.xp.isfinite(scale), iterations, residual * scale


def pursuit_job(settings: SolverSettings) -> Job:
    """The job whose inputs are the spectra and a sigma for each row."""
    rows, more = GOOD_ROWS if settings.solver == "auto" else 64, 5000 * settings.n_delays  # a usual solve's time
    return Job(_solve, settings, (), 10 * settings.n_delays, rows, more_products=more)


def basis_pursuit(
    spectra: Array,
    n_delays: int,
    sigma: Any,
    solver: str = "auto",
    backend: backends.BackendChoice = "auto",
    *,
    tolerance: float = TOLERANCE,
    max_iterations: int | None = None,
    precision: str | None = None,
) -> Solution:
    """Minimises ‖x‖₁ subject to ‖Wx − b‖₂ ≤ sigma for each row b, where W[f, t] = exp(−j2π·f·t/n_delays)/√F.

    Args:
        spectra: Rows of F frequencies, over any leading axes.
        n_delays: The length of x, at least F. Products of 2, 3 and 5 are quickest.
        sigma: One number, or one for each row.
        solver: `auto` (the fastest), `spgl1`, `fista` or `ista`.
        backend: `auto`, `numpy`, `jax` or `cupy`.
        tolerance: A trace stops when its l1 norm is proven to be within this fraction of the least possible.
        max_iterations: The most that a trace may take. The default suits the solver.
        precision: `single` or `double`. The default is that of `spectra`.
    """
    spectra = backends.as_array(spectra, "spectra")
    if spectra.ndim == 0 or spectra.shape[-1] == 0:
        raise EchoError(f"spectra: the shape is {spectra.shape}. Give rows × frequencies, with one frequency or more.")
    if not isinstance(n_delays, numbers.Integral) or n_delays < spectra.shape[-1]:
        raise EchoError(
            f"n_delays: {n_delays!r} cannot describe {spectra.shape[-1]} frequencies. "
            "Give a whole number at least that large; four to eight times is usual."
        )
    job = pursuit_job(tuned(settings_for(n_delays, solver, tolerance, max_iterations), spectra.shape[-1]))
    limits = _sigma_for_each_row(sigma, tuple(spectra.shape[:-1]))
    solution = Solution(*backends.apply(job, spectra, limits, backend=backend, precision=precision))
    xp = array_api_compat.array_namespace(solution.residual)
    if not xp.all(finite := xp.reshape(xp.isfinite(solution.residual), (-1,))):
        raise EchoError(
            f"spectra, row {int(xp.nonzero(~finite)[0][0])}: it holds NaN or infinity. Repair the row or leave it out."
        )
    return solution


def _sigma_for_each_row(sigma: Any, leading: tuple[int, ...]) -> Array:
    sigma = backends.as_array(sigma, "sigma")
    xp = array_api_compat.array_namespace(sigma)
    if "complex" in str(sigma.dtype) or not xp.all(xp.isfinite(sigma) & (sigma >= 0)):
        raise EchoError("sigma: it must be real, finite and not negative. Give the norm of the noise in one row.")
    if tuple(sigma.shape) not in ((), (1,), leading):
        raise EchoError(f"sigma: its shape is {sigma.shape}, but the rows are {leading}. Give one, or one a row.")
    sigma = sigma.astype(float) if isinstance(sigma, np.ndarray) else sigma * 1.0
    return xp.reshape(xp.broadcast_to(sigma, leading or (1,)), (-1,))
