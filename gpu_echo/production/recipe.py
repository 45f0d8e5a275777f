"""The steps from a unit as measured to its pattern. They are fixed before any unit of a lot is seen."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, cast

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends import BackendChoice
from gpu_echo.errors import blaming
from gpu_echo.io.plans import load_plan
from gpu_echo.measurement import FITS, Measurement
from gpu_echo.messages import about
from gpu_echo.methods.cleaning import new_plan
from gpu_echo.methods.filtering.plan import chain
from gpu_echo.methods.gating.misses import OUTSHONE
from gpu_echo.methods.uncertainty.words import doubts_about
from gpu_echo.plans.chain import Chain
from gpu_echo.plans.grid import in_band
from gpu_echo.plans.plan import Plan
from gpu_echo.plans.runner import Run
from gpu_echo.production.spec import RecipeStep, Spec


@dataclass(frozen=True)
class Recipe:
    plans: tuple[Plan, ...]
    tolerated: tuple[str, ...] = ()  # faults that the golden unit has too

    def run(self, units: Measurement, backend: BackendChoice) -> tuple[Measurement, list[str]]:
        """The patterns; and for each unit, along the first axis, why its pattern cannot be trusted, or nothing."""
        problems = [""] * units.field.shape[0]
        for plan in self.plans:
            unmarked = dataclasses.replace(units, extras={n: own for n, own in units.extras.items() if n != FITS})
            units = (run := Run(plan, unmarked, backend)).at_once().measurement
            for reason, found in run.faults.items():
                for unit in np.flatnonzero(found.reshape(len(found), -1).any(axis=1) & (reason not in self.tolerated)):
                    problems[unit] = problems[unit] or str(reason)
        return units, problems

    def narrowed(self, keep: NDArray[np.bool_]) -> "Recipe":
        """The same, but sparing the frequencies that are not in `keep` if the last plan can."""
        plans = (*self.plans[:-1], *(last.narrowed(keep) for last in self.plans[-1:]))
        return self if plans == self.plans else dataclasses.replace(self, plans=plans)


def build(spec: Spec, path: Path, golden: Measurement, backend: BackendChoice) -> tuple[Recipe, list[str]]:
    """The spec's recipe and its warnings. What must be learned or placed is so on the golden unit."""
    steps: Sequence[RecipeStep] = [RecipeStep(plan=spec.plan)] if spec.plan else spec.recipe
    plans: list[Any] = []
    warnings: list[str] = []
    tolerated: tuple[str, ...] = ()
    for number, step in enumerate(steps, 1):
        key = "plan" if spec.plan else f"recipe[{number}]"
        with blaming(f"{path}, {key}"):
            if step.plan:
                plan = load_plan(path.parent / step.plan)
                doubts = list(plan.cautions())
            else:
                options = step.options()
                planned = new_plan(in_band(golden, options.pop("band_hz", None)), str(step.method), options)
                plan, doubts = planned.plan, [*planned.warnings, *doubts_about(planned.estimate)]
            golden, (problem,) = Recipe((plan,)).run(golden, backend)
            if problem == OUTSHONE:  # the unit is known to be good, so this gate is meant for a weaker path
                doubts, tolerated = [*doubts, OUTSHONE], (OUTSHONE,)
            warnings += [about(f"{key}, on the golden unit", text) for text in doubts]
            last = plans[-1] if plans else None
            if isinstance(last, Chain) and isinstance(plan, Chain) and last.shape[-1] == plan.shape[-1]:
                plan = chain(plans.pop(), cast(Any, plan))
        plans.append(plan)
    return Recipe(tuple(plans), tolerated), warnings
