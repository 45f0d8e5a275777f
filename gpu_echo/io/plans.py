"""Saving and loading a plan of any kind. docs/reference/plan-files.md gives the layouts."""

import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from gpu_echo import progress
from gpu_echo.errors import EchoError
from gpu_echo.io import native, summary
from gpu_echo.measurement import FREQUENCY, Measurement, grid_of
from gpu_echo.messages import caller, option
from gpu_echo.methods.filtering import plan as filtering
from gpu_echo.methods.registry import METHODS
from gpu_echo.plans.contents import Contents
from gpu_echo.plans.plan import Plan
from gpu_echo.plans.step import Step

_ROWS_IN_A_CHUNK = 1 << 12


def save_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Writes a plan as HDF5, whole or not at all."""
    if not isinstance(plan, Plan):
        raise EchoError(f"plan: a {type(plan).__name__} is not a plan. Give the plan first and the path second.")
    contents = plan.contents()
    with native.new_hdf5(Path(path)) as file, progress.stage("Saving", len(contents.arrays)) as advance:
        for name, array in contents.arrays.items():
            _put(file, name, array)
            advance(1)
        for name, value in {"format": plan.FORMAT, "version": plan.version, **contents.facts}.items():
            if value is not None:
                owner, _, key = name.rpartition("/")
                file.require_group(owner or "/").attrs[key] = value


def _put(file: h5py.File, name: str, array: NDArray[Any]) -> None:
    if array.dtype.kind in "USO":
        file.create_dataset(name, data=array.astype(str).astype(h5py.string_dtype()))
        return
    chunks = (min(len(array), _ROWS_IN_A_CHUNK), *array.shape[1:]) if array.size else True
    # The checksum keeps a damaged plan from giving wrong patterns.
    file.create_dataset(name, data=array, chunks=chunks, fletcher32=True)


def load_plan(path: str | os.PathLike[str]) -> Any:
    """Reads a plan of any kind that `save_plan` or a command wrote."""
    path = Path(path)
    cure = f"Check the name; {option('save_plan')} and {caller().job('chamber calibrate')} make plans."
    if not path.is_file():
        raise EchoError(f"{path}: there is no such file. {cure}")
    if (found := native.format_of(path)) == native.FORMAT:
        raise EchoError(f"{path}: by its format this is a measurement, not a plan. {cure}")
    classes = [*(each for method in METHODS.values() for each in method.stored()), *filtering.stored()]
    kinds = [each for each in classes if issubclass(each, Plan)]
    kind = next((each for each in kinds if found == each.FORMAT), kinds[0])
    contents = Contents(step_kinds={each.kind: each for each in classes if issubclass(each, Step)})

    def collect(name: str, item: h5py.HLObject) -> None:
        contents.facts.update({f"{name}/{key}".lstrip("/"): native.plain(value) for key, value in item.attrs.items()})
        if isinstance(item, h5py.Dataset):
            contents.arrays[name] = np.asarray(native.plain(item[()]))

    with native.open_hdf5(path, kind.FORMAT, kind.VERSION) as file:
        try:
            collect("", file)
            file.visititems(collect)
            return kind.restored(contents)
        except (OSError, LookupError, RuntimeError, TypeError, ValueError, AttributeError) as error:
            raise EchoError(f"{path}: the plan is damaged ({error}). Copy it again, or make a new one.") from error


def plan_of(given: Any, kind: type[Plan] = Plan) -> Any:
    """A plan, or the path of one, for a job that takes that kind."""
    is_path = isinstance(given, str | os.PathLike)
    plan, place = (load_plan(given), given) if is_path else (given, option("plan"))
    if not isinstance(plan, Plan):
        raise EchoError(f"{place}: a {type(plan).__name__} is not a plan. Give a plan, or the path of a saved one.")
    if not isinstance(plan, kind):
        raise EchoError(
            f"{place}: this is a plan of {plan.TITLE}, not of {kind.TITLE}. Apply it with {caller().job(plan.JOB)}."
        )
    return plan


def plan_facts(path: Path) -> dict[str, Any]:
    """What `info` says about a plan, with the keys that it gives for a measurement."""
    plan = load_plan(path)
    grid = grid_of(getattr(plan, "coords", {FREQUENCY: plan.frequency_hz}))
    attrs = {name: getattr(plan, name, None) for name in ("method", "gate_s", "notch", "antennas")}
    attrs = {name: value for name, value in attrs.items() if value is not None}
    return summary.facts(Measurement(grid.field, grid.axes, grid.coords, attrs=attrs), f"plan of {plan.TITLE}")
