"""The plan of a time gate."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import array_api_compat
import numpy as np

from gpu_echo import backends
from gpu_echo.backends.job import Array, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.methods.gating.misses import blame_misses, power_gauge
from gpu_echo.methods.gating.steps import (
    FftStep,
    LowRankNotchStep,
    LowRankStep,
    MatrixStep,
    SparseStep,
    TunedSparseStep,
)
from gpu_echo.methods.gating.sweep import Gate, checked_gate, even_sweep
from gpu_echo.plans.chain import Chain, stored_steps
from gpu_echo.plans.contents import Contents
from gpu_echo.plans.step import Step
from gpu_echo.plans.work import Outcome
from gpu_echo.units import points
from gpu_echo.waves import Reals


@dataclass(frozen=True, eq=False, repr=False)
class GatePlan(Chain):
    """A gate, or a chain of gates, for one set of frequencies. Get one from `plan_gate`, `clean` or `load_plan`.

    Attributes:
        frequency_hz: The frequencies that it is for.
        method: `gate`, `sparse` or `shared`; for a chain, these joined by `+`.
        gate_s: The start and the stop; for a chain, those of its last gate.
        notch: Whether that gate removes its delays and keeps the rest.
    """

    FORMAT, TITLE = "gpu-echo-plan", "a time gate"
    frequency_hz: Reals
    method: str
    gate_s: tuple[float, float]
    notch: bool
    steps: tuple[Step, ...]

    def __post_init__(self) -> None:
        object.__setattr__(self, "frequency_hz", np.array(backends.to_numpy(self.frequency_hz), np.float64))
        super().__post_init__()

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
        gated, *marks = self.on_array(traces, "traces", frequency_hz, backend, precision)
        if not all(array_api_compat.array_namespace(converged).all(converged) for converged in marks[::3]):
            warnings.warn("some traces did not converge or hold NaN; plan.apply says which", stacklevel=2)
        return gated

    @property
    def coords(self) -> Mapping[str, Reals]:
        return {FREQUENCY: self.frequency_hz}

    @property
    def title(self) -> str:
        return f"method {self.method}, {'notch' if self.notch else 'gate'} {Gate(*self.gate_s)}"

    @property
    def gauges(self) -> tuple[Job, ...]:
        return () if self.notch else (power_gauge(),)

    def judge(self, outcome: Outcome, part: Measurement, backend: Backend) -> None:
        if not self.notch:
            blame_misses(outcome, part.field, part.axes, backend)

    def contents(self) -> Contents:
        return self.contents_with(gate_s=self.gate_s, notch=self.notch)

    @classmethod
    def restored(cls, contents: Contents) -> Self:
        facts, frequency = contents.facts, contents.take(FREQUENCY, "f", -1)
        gate, steps = (
            checked_gate(even_sweep(frequency), facts["gate_s"]),
            stored_steps(contents, {FREQUENCY: frequency}),
        )
        return cls(frequency, str(facts["method"]), (gate.start_s, gate.stop_s), bool(facts["notch"]), steps)

    def __repr__(self) -> str:
        return f"GatePlan({self.method}, gate_s={self.gate_s}, {points(self.frequency_hz)})"


def stored() -> list[type]:
    return [GatePlan, MatrixStep, LowRankStep, LowRankNotchStep, FftStep, SparseStep, TunedSparseStep]
