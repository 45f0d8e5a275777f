"""A plan: built once for a set of frequencies, then applied to any number of traces."""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import array_api_compat
import numpy as np

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, Measurement, check_measurement
from gpu_echo.methods.applied import OTHER_GRID, Applied
from gpu_echo.methods.gating.steps import MatrixStep, Step
from gpu_echo.methods.gating.sweep import slack
from gpu_echo.units import points
from gpu_echo.waves import Reals


@dataclass(frozen=True, eq=False, repr=False)
class GatePlan:
    """A gate, or a chain of gates, for one set of frequencies. Get one from `plan_gate`, `clean` or `load_plan`.

    Attributes:
        frequency_hz: The frequencies that it is for.
        method: `gate`, `sparse` or `shared`; for a chain, these joined by `+`.
        gate_s: The start and the stop; for a chain, those of its last gate.
        notch: Whether that gate removes its delays and keeps the rest.
    """

    frequency_hz: Reals
    method: str
    gate_s: tuple[float, float]
    notch: bool
    _steps: tuple[Step, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "frequency_hz", np.array(self.frequency_hz, np.float64))
        for array in (self.frequency_hz, *(value for step in self._steps for value in vars(step).values())):
            if isinstance(array, np.ndarray):
                array.setflags(write=False)

    def __call__(
        self,
        traces: Array,
        frequency_hz: Any = None,
        *,
        backend: backends.BackendChoice = "auto",
        precision: str | None = None,
    ) -> Array:
        """Gates `traces`, which have any leading axes and frequency last. A trace with NaN comes out as NaN.

        Give their `frequency_hz` to have it checked against the plan's.
        """
        if frequency_hz is not None:
            check_grid(self, frequency_hz)
        traces = backends.as_array(traces, "traces")
        if tuple(traces.shape[-1:]) != self.frequency_hz.shape:
            raise EchoError(
                f"traces: the shape is {traces.shape}, but there are {len(self.frequency_hz)} frequencies. "
                "Put frequency on the last axis."
            )
        gated, *status = backends.apply(self._job, traces, backend=backend, precision=precision)
        if status and not array_api_compat.array_namespace(status[0]).all(status[0]):
            warnings.warn("some traces did not converge or hold NaN; gpu_echo.clean says which", stacklevel=2)
        return gated

    def apply(
        self, measurement: Measurement, *, backend: backends.BackendChoice = "auto", precision: str | None = None
    ) -> Applied:
        """Gates a measurement, with none of the survey and the warnings of `clean`."""
        check_measurement(measurement, or_else=", or call the plan itself on a bare array")
        check_grid(self, measurement.frequency_hz)
        axis = measurement.axes.index(FREQUENCY)
        traces = np.moveaxis(measurement.field, axis, -1)
        gated, *status = backends.apply(self._job, traces, backend=backend, precision=precision)
        fits = np.expand_dims(status[0], axis) if status else np.ones((1,) * gated.ndim, bool)
        result = dataclasses.replace(measurement, field=np.moveaxis(gated, -1, axis))
        return Applied(result, fits, "The sparse solver did not converge.")

    @functools.cached_property
    def _job(self) -> Job:
        jobs = [step.job() for step in self._steps]
        return Job(
            _chain,
            tuple((job.function, job.settings) for job in jobs),
            tuple(job.constants for job in jobs),
            max(job.values_per_row for job in jobs),
            max(job.good_rows for job in jobs),
            one_call=len(jobs) == 1 and jobs[0].one_call,
        )

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_job"}  # it holds device memory

    def __repr__(self) -> str:
        return f"GatePlan({self.method}, gate_s={self.gate_s}, {points(self.frequency_hz)})"


def _chain(
    backend: Backend, links: tuple[tuple[Callable[..., Arrays], Hashable], ...], constants: Arrays, rows: Array
) -> Arrays:
    """The rows, and if any step iterates: whether all converged, the iterations in all, and the last residual."""
    status: list[Array] = []
    for (function, settings), own in zip(links, constants, strict=True):
        rows, *latest = function(backend, settings, own, rows)
        status = [status[0] & latest[0], status[1] + latest[1], latest[2]] if status and latest else status or latest
    return rows, *status


def followed_by(plan: GatePlan, other: GatePlan) -> GatePlan:
    """One plan for both, with neighbouring matrices multiplied out."""
    check_grid(other, plan.frequency_hz)
    *earlier, last = plan._steps
    first, *later = other._steps
    both = isinstance(last, MatrixStep) and isinstance(first, MatrixStep)
    joint = [MatrixStep(last.matrix @ first.matrix)] if both else [last, first]  # type: ignore[union-attr]
    return dataclasses.replace(other, method=f"{plan.method}+{other.method}", _steps=(*earlier, *joint, *later))


def check_grid(plan: GatePlan, frequency_hz: Any) -> None:
    """Refuses frequencies other than the plan's."""
    given, own = np.asarray(frequency_hz), plan.frequency_hz
    if given.ndim != 1 or not given.size or given.dtype.kind not in "iuf":
        raise EchoError("frequency_hz: it is not a list of real numbers. Give the frequency of each point, in Hz.")
    if np.array_equal(given, own):
        return
    step = abs(own[1] - own[0])
    if given.shape != own.shape or not np.abs(given - own).max() <= slack(own, step) + slack(given * 1.0, step):
        raise EchoError(
            f"the plan is for {points(own)}, and the data has other frequencies: {points(given)}. {OTHER_GRID}"
        )
