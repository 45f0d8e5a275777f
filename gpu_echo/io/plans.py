"""The plan file. docs/plans.md gives its layout."""

import dataclasses
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.io import plans_chamber, plans_currents, plans_filters
from gpu_echo.io.atomic import replacing
from gpu_echo.io.native import open_hdf5, plain
from gpu_echo.methods.chamber.plan import ChamberPlan
from gpu_echo.methods.currents.plan import CurrentsPlan
from gpu_echo.methods.filtering.plan import FilterPlan
from gpu_echo.methods.plan import Plan
from gpu_echo.methods.steps import FftStep, MatrixStep, SparseStep, Step
from gpu_echo.methods.sweep import checked_gate, even_sweep

FORMAT = "gpu-echo-plan"
VERSION = 1
_KINDS: dict[str, Any] = {"matrix": MatrixStep, "fft": FftStep, "sparse": SparseStep}


def save_plan(plan: Plan | ChamberPlan | CurrentsPlan | FilterPlan, path: str | os.PathLike[str]) -> None:
    """Writes a plan as HDF5, whole or not at all."""
    if isinstance(plan, ChamberPlan):
        return plans_chamber.save_chamber_plan(plan, Path(path))
    if isinstance(plan, CurrentsPlan):
        return plans_currents.save_currents_plan(plan, Path(path))
    if isinstance(plan, FilterPlan):
        return plans_filters.save_filter_plan(plan, Path(path))
    if not isinstance(plan, Plan):
        raise EchoError(f"plan: a {type(plan).__name__} is not a Plan. Give the plan first and the path second.")
    with replacing(Path(path)) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, method=plan.method, gate_s=plan.gate_s, notch=plan.notch)
        file.create_dataset("frequency_hz", data=plan.frequency_hz, fletcher32=True)
        for number, step in enumerate(plan._steps):
            group = file.create_group(f"steps/{number}")
            group.attrs["kind"] = next(name for name, kind in _KINDS.items() if isinstance(step, kind))
            for name, value in vars(step).items():
                if isinstance(value, np.ndarray):  # the checksum keeps a damaged plan from giving wrong patterns
                    group.create_dataset(name, data=value, fletcher32=True)
                else:
                    group.attrs[name] = value


def load_plan(path: str | os.PathLike[str]) -> Any:
    """Reads a plan of any kind that `save_plan` or a command wrote."""
    if not Path(path).is_file():
        raise EchoError(f"{path}: there is no such file. Check the name; `clean --save-plan` writes a plan.")
    if _format(Path(path)) == plans_chamber.FORMAT:
        return plans_chamber.load_chamber_plan(Path(path))
    if _format(Path(path)) == plans_currents.FORMAT:
        return plans_currents.load_currents_plan(Path(path))
    if _format(Path(path)) == plans_filters.FORMAT:
        return plans_filters.load_filter_plan(Path(path))
    with open_hdf5(Path(path), FORMAT, VERSION) as file:
        try:
            frequency = file["frequency_hz"][()]
            gate = checked_gate(even_sweep(frequency), file.attrs["gate_s"])
            steps = tuple(_step(file[f"steps/{number}"], len(frequency)) for number in range(len(file["steps"]) or 1))
            method, notch = str(plain(file.attrs["method"])), bool(file.attrs["notch"])
        except (OSError, KeyError, RuntimeError, TypeError, ValueError, AttributeError) as error:
            raise EchoError(f"{path}: the plan is damaged ({error}). Copy it again, or make a new one.") from error
    return Plan(frequency, method, (gate.start_s, gate.stop_s), notch, steps)


def _format(path: Path) -> str:
    """The kind of plan in the file. If it has none, opening it as a gate's plan says why."""
    try:
        with h5py.File(path, "r") as file:
            return str(plain(file.attrs.get("format")))
    except (OSError, KeyError, RuntimeError, TypeError, UnicodeError):
        return ""


def _step(group: h5py.Group, size: int) -> Step:
    kind = _KINDS[plain(group.attrs["kind"])]
    names = [field.name for field in dataclasses.fields(kind)]
    step: Step = kind(*(group[name][()] if name in group else plain(group.attrs[name]) for name in names))
    if not step.fits(size) or not all(np.isfinite(vars(step)[name]).all() for name in names if name in group):
        raise ValueError(f"{group.name} does not suit {size} frequencies")
    return step
