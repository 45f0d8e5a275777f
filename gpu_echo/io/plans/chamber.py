"""The file of a chamber plan. docs/plans.md gives its layout."""

import dataclasses
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.native import plain
from gpu_echo.io.plans.storage import store, stored_plan
from gpu_echo.methods.chamber.fit import Fit
from gpu_echo.methods.chamber.plan import ChamberPlan
from gpu_echo.methods.chamber.products import Reversal

FORMAT = "gpu-echo-chamber-plan"
VERSION = 1
# The lists at the root, and the kind of number in each.
_LISTS = {
    "frequency_hz": "f",
    "angle_deg": "f",
    "antennas": "i",
    "supported": "b",
    "_all_antennas": "i",
    "_sweep_hz": "f",
    "_outputs": "i",
}


def save(plan: ChamberPlan, path: Path) -> None:
    arrays = {name.lstrip("_"): getattr(plan, name) for name in _LISTS}
    for group, part in (("fit", plan._fit), ("reversal", plan._reversal)):
        if part:
            arrays |= {f"{group}/{field.name}": getattr(part, field.name) for field in dataclasses.fields(part)}
    facts: dict[str, Any] = {"method": plan.method, "max_residual_db": plan.max_residual_db}
    store(path, arrays, format=FORMAT, version=VERSION, **facts)


def load(path: Path) -> ChamberPlan:
    with stored_plan(path, FORMAT, VERSION) as file:
        method = plain(file.attrs["method"])
        lists: dict[str, Any] = {name: _array(file, name.lstrip("_"), kind) for name, kind in _LISTS.items()}
        plan = ChamberPlan(
            method=method,
            max_residual_db=float(file.attrs["max_residual_db"]),
            _fit=_part(file["fit"], Fit),
            _reversal=_part(file["reversal"], Reversal) if method == "time-reversal" else None,
            **lists,
        )
        _check(plan)
        return plan


def _array(group: h5py.Group, name: str, kinds: str) -> NDArray[Any]:
    array = np.asarray(group[name][()])
    if array.dtype.kind not in kinds or not array.size or not np.isfinite(array).all():
        raise ValueError(f"{name} is empty, not finite or of the wrong type")
    return array


def _part(group: h5py.Group, kind: Any) -> Any:
    return kind(*(_array(group, field.name, "fc") for field in dataclasses.fields(kind)))


def _check(plan: ChamberPlan) -> None:
    size, antennas = len(plan.frequency_hz), len(plan.antennas)
    if not (
        plan.method in ("inverse", "time-reversal")
        and -100 <= plan.max_residual_db <= 100
        and all(getattr(plan, name).ndim == 1 for name in _LISTS)
        and len(plan.supported) == size > 1
        and 0 <= plan._outputs.min() <= plan._outputs.max() < size
        and np.isin(plan.antennas, plan._all_antennas).all()
        and all(part.fits(size, antennas) for part in (plan._fit, plan._reversal) if part)
    ):
        raise ValueError("its parts do not suit each other")
