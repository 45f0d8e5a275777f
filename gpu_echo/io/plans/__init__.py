"""Saving and loading a plan of any kind."""

import os
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.io import native, summary
from gpu_echo.io.plans import chamber, currents, filters, gates
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.methods.chamber.plan import ChamberPlan
from gpu_echo.methods.currents.plan import CurrentsPlan
from gpu_echo.methods.filtering.plan import FilterPlan
from gpu_echo.methods.gating.plan import GatePlan

_FILES: dict[type, ModuleType] = {GatePlan: gates, FilterPlan: filters, ChamberPlan: chamber, CurrentsPlan: currents}
_TITLES: dict[type, tuple[str, str]] = {  # and the command that applies it
    GatePlan: ("a time gate", "clean --plan"),
    FilterPlan: ("filters", "clean --plan"),
    ChamberPlan: ("a reverberation chamber", "chamber retrieve"),
    CurrentsPlan: ("equivalent currents", "currents --plan"),
}
_MAKERS = "`clean --save-plan`, `currents --save-plan` and `chamber calibrate` write plans"


def save_plan(plan: GatePlan | FilterPlan | ChamberPlan | CurrentsPlan, path: str | os.PathLike[str]) -> None:
    """Writes a plan as HDF5, whole or not at all."""
    if type(plan) not in _FILES:
        raise EchoError(f"plan: a {type(plan).__name__} is not a plan. Give the plan first and the path second.")
    _FILES[type(plan)].save(plan, Path(path))


def load_plan(path: str | os.PathLike[str]) -> Any:
    """Reads a plan of any kind that `save_plan` or a command wrote."""
    path = Path(path)
    if not path.is_file():
        raise EchoError(f"{path}: there is no such file. Check the name; {_MAKERS}.")
    if (found := native.format_of(path)) == native.FORMAT:
        raise EchoError(f"{path}: by its format this is a measurement, not a plan. Check the name; {_MAKERS}.")
    return next((kind for kind in _FILES.values() if found == kind.FORMAT), gates).load(path)


def load_kind(path: Path, *kinds: type) -> Any:
    """As `load_plan`, for a command that takes only some kinds."""
    if not isinstance(plan := load_plan(path), kinds):
        (title, user), (wanted, _) = _TITLES[type(plan)], _TITLES[kinds[0]]
        raise EchoError(f"{path}: this is a plan of {title}, not of {wanted}. Apply it with `gpu-echo {user}`.")
    return plan


def plan_facts(path: Path) -> dict[str, Any]:
    """What `gpu-echo info` says about a plan, with the keys that it gives for a measurement."""
    plan = load_plan(path)
    coords = dict(getattr(plan, "coords", {FREQUENCY: plan.frequency_hz}))
    attrs = {"method": plan.method} | {name: getattr(plan, name, None) for name in ("gate_s", "notch", "antennas")}
    grid = np.broadcast_to(0j, tuple(map(len, coords.values())))
    attrs = {name: value for name, value in attrs.items() if value is not None}
    return summary.facts(Measurement(grid, tuple(coords), coords, attrs=attrs), f"plan of {_TITLES[type(plan)][0]}")
