"""The steps from a unit as measured to its pattern. They are fixed before any unit of a lot is seen."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends import BackendChoice
from gpu_echo.errors import blaming
from gpu_echo.io.plans import load_plan
from gpu_echo.measurement import Measurement
from gpu_echo.methods.applied import AnyPlan
from gpu_echo.methods.cleaning import clean
from gpu_echo.methods.filtering.plan import FilterPlan, chain
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.methods.inputs import in_plans_band
from gpu_echo.production.spec import RecipeStep, Spec


@dataclass(frozen=True)
class Recipe:
    plans: tuple[AnyPlan, ...]

    def run(self, units: Measurement, backend: BackendChoice) -> tuple[Measurement, list[str]]:
        """The patterns; and for each unit, along the first axis, why its pattern cannot be trusted, or nothing."""
        first, problems = units.axes[0], [""] * units.field.shape[0]
        for plan in self.plans:
            applied = plan.apply(in_plans_band(units, plan), backend=backend)
            units = applied.measurement
            fits = np.moveaxis(applied.fits, units.axes.index(first), 0)
            for unit in np.flatnonzero(~np.broadcast_to(fits.reshape(len(fits), -1).all(axis=1), len(problems))):
                problems[unit] = problems[unit] or applied.problem
        return units, problems

    def narrowed(self, keep: NDArray[np.bool_]) -> "Recipe":
        """The same, but sparing the frequencies that are not in `keep` if the last plan can."""
        last: Any = self.plans[-1] if self.plans else None
        return Recipe((*self.plans[:-1], last.narrowed(keep))) if hasattr(last, "narrowed") else self


def build(spec: Spec, path: Path, golden: Measurement, backend: BackendChoice) -> tuple[Recipe, list[str]]:
    """The spec's recipe and its warnings. What must be learned or placed is so on the golden unit."""
    steps: Sequence[RecipeStep] = [RecipeStep(plan=spec.plan)] if spec.plan else spec.recipe
    plans: list[Any] = []
    warnings: list[str] = []
    for number, step in enumerate(steps, 1):
        key = "plan" if spec.plan else f"recipe[{number}]"
        with blaming(f"{path}, {key}"):
            if step.plan:
                plan = load_plan(path.parent / step.plan)
            else:
                options = step.model_dump(include={"notch", "shape", "noise"})
                fitted = clean(golden, str(step.method), gate_s=step.gate, backend=backend, **options)
                plan = fitted.plan
                warnings += [f"{key}, on the golden unit: {warning}" for warning in fitted.warnings]
            golden = plan.apply(in_plans_band(golden, plan), backend=backend).measurement
        if plans and all(isinstance(each, GatePlan | FilterPlan) for each in (plans[-1], plan)):
            plan = chain(plans.pop(), plan)
        plans.append(plan)
    return Recipe(tuple(plans)), warnings
