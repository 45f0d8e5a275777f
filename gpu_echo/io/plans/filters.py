"""The file of a filter plan. docs/plans.md gives its layout."""

from pathlib import Path
from typing import Any

import numpy as np

from gpu_echo.io.native import plain
from gpu_echo.io.plans import gates
from gpu_echo.io.plans.storage import get_steps, store, stored_plan, with_kinds
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY
from gpu_echo.methods.filtering import steps
from gpu_echo.methods.filtering.plan import FLIP, FilterPlan
from gpu_echo.methods.gating.steps import Step

FORMAT = "gpu-echo-filter-plan"
VERSION = 1
_KINDS: dict[str, Any] = {
    "scale": steps.Scale,
    "take": steps.Take,
    "modes": steps.Modes,
    "project": steps.Project,
    "rings": steps.Rings,
    "flip-modes": steps.FlipModes,
    "flip-arc": steps.FlipArc,
    **gates.KINDS,
}


def save(plan: FilterPlan, path: Path) -> None:
    facts: dict[str, Any] = {"method": plan.method, "axes": list(plan.coords), "gate_s": plan.gate_s}
    bare = [step.step if isinstance(step, steps.Gated) else step for step in plan._steps]
    store(path, plan.coords, with_kinds(bare, _KINDS), format=FORMAT, version=VERSION, **facts)


def load(path: Path) -> FilterPlan:
    with stored_plan(path, FORMAT, VERSION) as file:
        coords = {str(name): np.asarray(plain(file[name][()])) for name in plain(file.attrs["axes"])}
        chain = tuple(steps.Gated(step) if isinstance(step, Step) else step for step in get_steps(file, _KINDS))
        _check(coords, chain)
        gate_s = None
        if "gate_s" in file.attrs:
            start, stop = map(float, file.attrs["gate_s"])
            gate_s = (start, stop)
        return FilterPlan(str(plain(file.attrs["method"])), coords, gate_s, chain)


def _check(coords: dict[str, Any], chain: tuple[steps.FilterStep, ...]) -> None:
    """The steps must lead from the plan's grid back to it."""
    numeric = [values for name, values in coords.items() if name in (FREQUENCY, *ANGLE_AXES)]
    if list(coords)[-1] != FREQUENCY or not all(own.ndim == 1 and np.isfinite(own).all() for own in numeric):
        raise ValueError("its axes are not a grid")
    shape = tuple(len(values) for values in coords.values())
    for step in chain:
        shape = step.shape_after(shape)
    if shape != tuple(len(values) for name, values in coords.items() if name != FLIP):
        raise ValueError(f"its steps end in the shape {shape}")
