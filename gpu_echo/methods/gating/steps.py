"""The steps that a plan is made of. Each holds the arrays that it was built into, and applies them to rows.

A step's function returns the new rows, and whether each converged. The fields of each class are what a plan file
stores, so they change only with the file's version.
"""

import math
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.gating import noise
from gpu_echo.sparse import pursuit


@dataclass(frozen=True, eq=False)
class MatrixStep:
    """rows @ matrix."""

    matrix: NDArray[Any]  # (frequency in, frequency out)

    def fits(self, size: int) -> bool:
        return self.matrix.shape == (size, size)

    def job(self) -> Job:
        return Job(_multiply, None, (self.matrix,), 2 * len(self.matrix), good_rows=512, one_call=True)


def _multiply(backend: Backend, settings: None, constants: Arrays, rows: Array) -> Arrays:
    return (rows @ constants[0],)


@dataclass(frozen=True, eq=False)
class FftStep:
    """A product in the delay domain, plus a correction of low rank near the band edges."""

    response: NDArray[Any]  # (padded length,): the gate at each delay
    edge_in: NDArray[Any]  # (frequency, rank)
    edge_out: NDArray[Any]  # (rank, frequency)

    def fits(self, size: int) -> bool:
        rank = self.edge_in.shape[-1:]
        shapes = (self.response.ndim, self.edge_in.shape, self.edge_out.shape)
        return shapes == (1, (size, *rank), (*rank, size)) and len(self.response) >= size

    def job(self) -> Job:
        return Job(filter_rows, None, (self.response, self.edge_in, self.edge_out), 3 * len(self.response), 256)


def filter_rows(backend: Backend, settings: None, constants: Arrays, rows: Array) -> Arrays:
    return (backend.filter_rows(rows, *constants),)


@dataclass(frozen=True, eq=False)
class SparseStep:
    """Basis pursuit denoising of each row, then the gate, then the transform back.

    This is equation 1 of Knapp, Kornprobst and Eibert, "Suppressing Undesired Echoes by Sparsity Based Time Gating of
    Reconstructed Sources".
    """

    inside: NDArray[Any]  # (n_delays,): the gate at each delay
    window: NDArray[Any]  # (frequency,): for estimating the noise
    noise_rms: float  # of one sample; NaN to estimate it for each row
    solver: str

    def fits(self, size: int) -> bool:
        shaped = self.window.shape == (size,) and self.inside.ndim == 1 and len(self.inside) >= size
        return shaped and self.solver in pursuit.SOLVERS

    def job(self) -> Job:
        solve = pursuit.pursuit_job(pursuit.settings_for(len(self.inside), self.solver))
        settings = (solve.settings, None if math.isnan(self.noise_rms) else self.noise_rms)
        return Job(_gate_impulses, settings, (self.inside, self.window), solve.values_per_row, solve.good_rows)


def _gate_impulses(
    backend: Backend, settings: tuple[pursuit.Settings, float | None], constants: Arrays, rows: Array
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


Step = MatrixStep | FftStep | SparseStep
