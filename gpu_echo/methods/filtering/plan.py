"""A plan that works over angle, with any time gates that go with it."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FLIP, FREQUENCY, Measurement
from gpu_echo.methods.filtering.fitting import Project
from gpu_echo.methods.gating.misses import blame_misses, power_gauge
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.plans.chain import Chain, multiplied_out, stored_steps
from gpu_echo.plans.contents import Contents
from gpu_echo.plans.grid import axis_text, same_values
from gpu_echo.plans.step import UNEXPLAINED, Scale, Step, Take
from gpu_echo.plans.work import Outcome


@dataclass(frozen=True, eq=False, repr=False)
class FilterPlan(Chain):
    """Mode, spatial or flip filtering, with any gates, for one grid. Get one from `clean`, `chain` or `load_plan`.

    Attributes:
        method: The methods in the order they run, joined by `+`.
        coords: The axes that it works on and their values, frequency last. A flip test has an axis `flip`, for the
            upright and the flipped cut, which its output lacks.
        gate_s: The delays that its last gate may keep, or None if it has no gate.
    """

    FORMAT, TITLE, PROBLEM = "gpu-echo-filter-plan", "filters", UNEXPLAINED
    method: str
    coords: Mapping[str, NDArray[Any]]
    gate_s: tuple[float, float] | None
    steps: tuple[Step, ...]

    def __post_init__(self) -> None:
        coords = {name: np.array(values) for name, values in self.coords.items()}
        object.__setattr__(self, "coords", MappingProxyType(coords))
        super().__post_init__()

    @property
    def frequency_hz(self) -> NDArray[np.float64]:
        """The frequencies that it is for."""
        return self.coords[FREQUENCY]

    def __call__(
        self,
        patterns: Array,
        frequency_hz: Any = None,
        *,
        backend: backends.BackendChoice = "auto",
        precision: str | None = None,
    ) -> Array:
        """Filters a bare array, which has any leading axes and then those of `coords`. A device's array stays there.

        Give its `frequency_hz` to have that checked against the plan's.
        """
        return self.on_array(patterns, "patterns", frequency_hz, backend, precision)[0]

    @property
    def gauges(self) -> tuple[Job, ...]:
        return (power_gauge(list(self.coords).index(FLIP) if FLIP in self.coords else None),) if self.gate_s else ()

    def judge(self, outcome: Outcome, part: Measurement, backend: Backend) -> None:
        if self.gate_s:
            upright = tuple(0 if name == FLIP and FLIP in self.coords else slice(None) for name in part.axes)
            blame_misses(outcome, part.field[upright], [*part.axes[: len(outcome.rows)], *self.gives()], backend)

    def contents(self) -> Contents:
        return self.contents_with(axes=list(self.coords), gate_s=self.gate_s)

    @classmethod
    def restored(cls, contents: Contents) -> Self:
        facts, gate_s = contents.facts, None
        coords = {str(name): contents.arrays[name] for name in facts["axes"]}
        if "gate_s" in facts:
            start, stop = map(float, facts["gate_s"])
            gate_s = (start, stop)
        return cls(str(facts["method"]), coords, gate_s, stored_steps(contents, coords))

    def __reduce__(self) -> tuple[Any, ...]:
        return FilterPlan, (self.method, dict(self.coords), self.gate_s, self.steps)

    def __repr__(self) -> str:
        return f"FilterPlan({self.method}; {'; '.join(axis_text(*item) for item in self.coords.items())})"


def stored() -> list[type]:
    return [FilterPlan, Scale, Take, Project]


def chain(*plans: GatePlan | FilterPlan) -> GatePlan | FilterPlan:
    """One plan that runs these gates and filters in turn. The data stays on the device in between."""
    if not plans or not all(isinstance(plan, Chain) for plan in plans):
        raise EchoError("plans: only time gates and filter plans chain. Give one or more, each as its own argument.")
    flips = [plan for plan in plans if FLIP in plan.coords]
    if len(flips) > 1:
        raise EchoError("plans: two of them are flip tests, and the first leaves one cut. Chain only one.")
    coords = max(flips or plans, key=lambda plan: len(plan.coords)).coords
    for plan in plans:
        names, last = plan.gives(), [name for name in coords if name != FLIP]
        if last[-len(names) :] != names or not all(same_values(n, plan.coords[n], coords[n]) for n in names):
            raise EchoError(f"plans: {plan!r} is on another grid than the others. Plan them all on one measurement.")
    method = "+".join(plan.method for plan in plans)
    steps = multiplied_out(step for plan in plans for step in plan.steps)
    if all(isinstance(plan, GatePlan) for plan in plans):
        return dataclasses.replace(plans[-1], method=method, steps=steps)
    return FilterPlan(method, coords, next((plan.gate_s for plan in reversed(plans) if plan.gate_s), None), steps)
