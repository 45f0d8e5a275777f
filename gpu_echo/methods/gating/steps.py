"""The steps of the time gates. Each works on single sweeps."""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.messages import CodedWarning
from gpu_echo.methods.gating import noise
from gpu_echo.plans.contents import require
from gpu_echo.plans.step import Shape, Step
from gpu_echo.plans.work import Outcome
from gpu_echo.sparse import pursuit

NOT_CONVERGED = CodedWarning(
    "not-converged",
    "The solver did not converge. Give a higher noise level, or use the solver auto or the method shared.",
)


@dataclass(frozen=True, eq=False)
class MatrixStep(Step):
    """rows @ matrix."""

    kind, on_sweeps = "matrix", True
    matrix: NDArray[Any]  # (frequency in, frequency out)

    def shape_after(self, shape: Shape) -> Shape:
        require(self.matrix.shape == shape[-1:] * 2, "a matrix")
        return shape

    def joined(self, following: Step) -> Step | None:
        return MatrixStep(self.matrix @ following.matrix) if isinstance(following, MatrixStep) else None

    def job(self) -> Job:
        return Job(_multiply, None, (self.matrix,), 2 * len(self.matrix), good_rows=512, one_call=True)


def _multiply(backend: Backend, settings: None, constants: Arrays, rows: Array) -> Arrays:
    for matrix in constants:
        rows = rows @ matrix
    return (rows,)


@dataclass(frozen=True, eq=False)
class LowRankStep(Step):
    """rows @ gather @ spread, for a sweep too long for the whole matrix."""

    kind, on_sweeps, since = "low-rank", True, 2
    gather: NDArray[Any]  # (frequency, rank)
    spread: NDArray[Any]  # (rank, frequency)

    def shape_after(self, shape: Shape) -> Shape:
        require(self.gather.shape[:-1] == shape[-1:] and self.spread.shape == self.gather.shape[::-1], "a matrix")
        return shape

    def job(self) -> Job:
        return Job(_multiply, None, (self.gather, self.spread), 2 * len(self.gather), good_rows=512, one_call=True)


class LowRankNotchStep(LowRankStep):
    """The rows, less that product."""

    kind = "low-rank-notch"

    def job(self) -> Job:
        return Job(_subtract, None, (self.gather, self.spread), 3 * len(self.gather), good_rows=512)


def _subtract(backend: Backend, settings: None, constants: Arrays, rows: Array) -> Arrays:
    return (rows - _multiply(backend, settings, constants, rows)[0],)


@dataclass(frozen=True, eq=False)
class FftStep(Step):
    """A product in the delay domain, plus a correction of low rank near the band edges."""

    kind, on_sweeps = "fft", True
    response: NDArray[Any]  # (padded length,): the gate at each delay
    edge_in: NDArray[Any]  # (frequency, rank)
    edge_out: NDArray[Any]  # (rank, frequency)

    def shape_after(self, shape: Shape) -> Shape:
        size, rank = shape[-1], self.edge_in.shape[-1:]
        shapes = (self.response.ndim, self.edge_in.shape, self.edge_out.shape)
        require(shapes == (1, (size, *rank), (*rank, size)) and len(self.response) >= size, "an FFT gate")
        return shape

    def job(self) -> Job:
        return Job(filter_rows, None, (self.response, self.edge_in, self.edge_out), 3 * len(self.response), 256)


def filter_rows(backend: Backend, settings: None, constants: Arrays, rows: Array) -> Arrays:
    return (backend.filter_rows(rows, *constants),)


@dataclass(frozen=True, eq=False)
class SparseStep(Step):
    """Basis pursuit denoising of each row, then the gate, then the transform back.

    This is equation 1 of Knapp, Kornprobst and Eibert, "Suppressing Undesired Echoes by Sparsity Based Time Gating of
    Reconstructed Sources".
    """

    kind, on_sweeps, iterates = "sparse", True, True
    inside: NDArray[Any]  # (n_delays,): the gate at each delay
    window: NDArray[Any]  # (frequency,): for estimating the noise
    noise_rms: float  # of one sample; NaN to estimate it for each row
    solver: str

    def shape_after(self, shape: Shape) -> Shape:
        shaped = self.window.shape == shape[-1:] and self.inside.ndim == 1 and len(self.inside) >= shape[-1]
        require(shaped and self.solver in pursuit.SOLVERS, "a sparse gate")
        return shape

    @property
    def marks(self) -> int:
        return 3

    def record(self, outcome: Outcome, *marks: NDArray[Any]) -> None:
        """Over several such steps: whether all converged, the iterations in all, and the last residual."""
        (converged, iterations, residual), status = marks, outcome.extras
        outcome.blame(NOT_CONVERGED, ~converged)
        if converged.shape == outcome.rows:  # within a filter, the traces are not the output's
            status["solver_converged"] = converged & status.get("solver_converged", True)
            status["solver_iterations"] = iterations + status.get("solver_iterations", 0)
            status["solver_residual"] = residual

    def settings(self) -> pursuit.SolverSettings:
        return pursuit.settings_for(len(self.inside), self.solver)

    def job(self) -> Job:
        solve = pursuit.pursuit_job(self.settings())
        settings = (solve.settings, None if math.isnan(self.noise_rms) else self.noise_rms)
        sizes = solve.values_per_row, solve.good_rows
        return Job(_gate_impulses, settings, (self.inside, self.window), *sizes, more_products=solve.more_products)


class TunedSparseStep(SparseStep):
    """The same with today's schedule for the solver. New plans have this; those that version 0.1 stored keep theirs."""

    kind, since = "sparse-2", 2

    def settings(self) -> pursuit.SolverSettings:
        return pursuit.tuned(super().settings(), len(self.window))


def _gate_impulses(
    backend: Backend, settings: tuple[pursuit.SolverSettings, float | None], constants: Arrays, rows: Array
) -> Arrays:
    xp, (solve, noise_rms), (inside, window), size = backend.xp, settings, constants, rows.shape[1]
    b, scale = pursuit.unit_rows(backend, rows)
    if noise_rms is None:
        sigma = xp.where(scale > 0, noise.estimate(backend, b, window) * math.sqrt(size), 1.0)
    else:
        sigma = pursuit.relative(backend, xp.full_like(scale, noise_rms * math.sqrt(size)), scale)
    impulses, converged, iterations, residual = pursuit.solve_unit_rows(backend, solve, b, sigma)
    gated = backend.fft(impulses * inside, solve.n_delays)[:, :size] * (scale / math.sqrt(size))[:, None]
    return gated, converged & xp.isfinite(scale), iterations, residual * scale
