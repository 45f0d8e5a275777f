"""The main job: a measurement in, the same measurement less its echoes out."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends, progress
from gpu_echo.backends.job import working_type
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, Block, Measurement, blocks, trace_count
from gpu_echo.methods.design import Request, design
from gpu_echo.methods.inputs import finite_sweeps, in_band
from gpu_echo.methods.plan import Plan
from gpu_echo.methods.steps import SparseStep
from gpu_echo.methods.sweep import Gate
from gpu_echo.units import count

_STATUS = ("solver_converged", "solver_iterations", "solver_residual")


@dataclass(frozen=True, eq=False)
class Cleaned:
    """The result of `clean`.

    Attributes:
        measurement: The input's axes, level and phase reference, less the echoes. After the method `sparse`, its
            extras hold `solver_converged`, `solver_iterations` and `solver_residual` for each trace.
        method: The method that ran.
        gate_s: The gate's start and stop.
        reasons: Why that gate and that method.
        warnings: Why the result might be wrong.
        plan: What was applied, to apply to other measurements from the same set-up.
    """

    measurement: Measurement
    method: str
    gate_s: tuple[float, float]
    reasons: list[str]
    warnings: list[str]
    plan: Plan


class Cleaning:
    """One run, block by block, so that neither the input nor the output need fit in memory.

    `output` describes the result, but for its field. Its solver status, and `warnings`, are complete once `pieces`
    has been read to the end.
    """

    def __init__(
        self, source: Measurement, request: Request, backend: backends.BackendChoice, precision: str | None
    ) -> None:
        self.source, self.backend, self._precision = source, backends.choose(backend), precision
        self.dtype = working_type(source.field, precision)
        self.design = design(source, request)
        self.plan, self.warnings = self.design.plan, list(self.design.warnings)
        self._status: list[NDArray[Any]] = []
        if any(isinstance(step, SparseStep) for step in self.plan._steps):
            shape = [size for name, size in source.sizes.items() if name != FREQUENCY]
            self._status = [np.zeros(shape, dtype) for dtype in (bool, np.int32, np.finfo(self.dtype).dtype)]
        extras = {name: values for name, values in source.extras.items() if name not in _STATUS}
        done = f"clean: method {self.plan.method}, {'notch' if self.plan.notch else 'gate'} {Gate(*self.plan.gate_s)}"
        self.output = dataclasses.replace(
            source,
            extras={**extras, **dict(zip(_STATUS, self._status, strict=False))},
            history=(*source.history, done, *(f"warning: {text}" for text in self.warnings)),
        )

    def pieces(self) -> Iterator[tuple[Block, NDArray[Any]]]:
        axis, traces = self.source.axes.index(FREQUENCY), trace_count(self.source)
        with progress.stage("Gating", traces) as advance:
            # Iterating takes long enough for the progress to be worth showing in finer steps.
            for block in blocks(self.source, 1 << 19) if self._status else blocks(self.source):
                values = finite_sweeps(self.source, block)
                gated, *status = backends.apply(self.plan._job, values, backend=self.backend, precision=self._precision)
                for whole, part in zip(self._status, status, strict=True):
                    whole[block[:axis] + block[axis + 1 :]] = part
                yield block, np.moveaxis(gated, -1, axis)
                advance(values.size // values.shape[-1])
        if self._status and (failed := traces - int(self._status[0].sum())):
            self.warnings.append(
                f"The solver did not converge for {failed:,} of {count(traces, 'trace')}; solver_converged in the "
                "output says which. Give a higher noise level, or use the solver auto or the method shared."
            )
        self.warnings.extend(self.backend.notices)


def clean(
    measurement: Measurement,
    method: str = "auto",
    *,
    gate_s: tuple[float, float] | None = None,
    noise: float | None = None,
    notch: bool = False,
    shape: str | None = None,
    solver: str | None = None,
    band_hz: tuple[float, float] | None = None,
    plan: Plan | None = None,
    backend: backends.BackendChoice = "auto",
    precision: str | None = None,
) -> Cleaned:
    """Removes the echoes from a measurement.

    Args:
        measurement: Complex sweeps on evenly spaced frequencies.
        method: `auto`, `gate`, `sparse` or `shared`.
        gate_s: The start and the stop. By default the gate is placed on the direct path.
        noise, notch, shape, solver: As for `plan_gate`.
        band_hz: Use and return only the frequencies from the first of these to the second.
        plan: Apply this, in place of a method, a gate and their options.
        backend: `auto`, `numpy`, `jax` or `cupy`.
        precision: `single` or `double`. The default is that of the data.
    """
    if not isinstance(measurement, Measurement):
        raise EchoError(
            f"measurement: a {type(measurement).__name__} is not a Measurement. Read a file with gpu_echo.read, "
            "or gate a bare array with gpu_echo.time_gate."
        )
    request = Request(method, gate_s, notch, shape, noise, solver, plan)
    run = Cleaning(in_band(measurement, band_hz), request, backend, precision)
    field = np.empty(run.source.field.shape, run.dtype)
    for block, values in run.pieces():
        field[block] = values
    result = dataclasses.replace(run.output, field=field)
    return Cleaned(result, run.plan.method, run.plan.gate_s, run.design.reasons, run.warnings, run.plan)
