"""The file of a filter plan. docs/filters.md gives its layout."""

import dataclasses
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.io.atomic import replacing
from gpu_echo.io.native import open_hdf5, plain
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY
from gpu_echo.methods.filtering import steps
from gpu_echo.methods.filtering.plan import FLIP, FilterPlan
from gpu_echo.methods.steps import FftStep, MatrixStep, SparseStep, Step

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
    "matrix": MatrixStep,
    "fft": FftStep,
    "sparse": SparseStep,
}


def save_filter_plan(plan: FilterPlan, path: Path) -> None:
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        file.attrs.update(format=FORMAT, version=VERSION, method=plan.method, axes=list(plan.coords))
        if plan.gate_s is not None:
            file.attrs["gate_s"] = plan.gate_s
        for name, values in plan.coords.items():
            if values.dtype.kind in "iuf":
                file.create_dataset(name, data=values, fletcher32=True)
            else:
                file.create_dataset(name, data=values.astype(str).astype(h5py.string_dtype()))
        for number, step in enumerate(plan._steps):
            stored = step.step if isinstance(step, steps.Gated) else step
            group = file.create_group(f"steps/{number}")
            group.attrs["kind"] = next(name for name, kind in _KINDS.items() if isinstance(stored, kind))
            for name, value in vars(stored).items():
                if isinstance(value, np.ndarray):
                    group.create_dataset(name, data=value, fletcher32=True)
                else:
                    group.attrs[name] = value


def load_filter_plan(path: Path) -> FilterPlan:
    with open_hdf5(path, FORMAT, VERSION) as file:
        try:
            coords = {str(name): np.asarray(plain(file[name][()])) for name in plain(file.attrs["axes"])}
            chain = tuple(_step(file[f"steps/{number}"]) for number in range(len(file["steps"]) or 1))
            _check(coords, chain)
            gate_s = None
            if "gate_s" in file.attrs:
                start, stop = map(float, file.attrs["gate_s"])
                gate_s = (start, stop)
            return FilterPlan(str(plain(file.attrs["method"])), coords, gate_s, chain)
        except (OSError, LookupError, RuntimeError, TypeError, ValueError, AttributeError) as error:
            raise EchoError(f"{path}: the plan is damaged ({error}). Copy it again, or make a new one.") from error


def _step(group: h5py.Group) -> steps.FilterStep:
    kind, values = _KINDS[plain(group.attrs["kind"])], []
    for field in dataclasses.fields(kind):
        if field.type in (float, str):
            values.append(field.type(plain(group.attrs[field.name])))
            continue
        values.append(group[field.name][()])
        if not np.isfinite(values[-1]).all():
            raise ValueError(f"{group.name}/{field.name} is not finite")
    step = kind(*values)
    return steps.Gated(step) if isinstance(step, Step) else step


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
