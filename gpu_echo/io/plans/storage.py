"""What the files of all kinds of plan share."""

import dataclasses
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from gpu_echo import progress
from gpu_echo.errors import EchoError
from gpu_echo.io.native import new_hdf5, open_hdf5, plain

_ROWS_IN_A_CHUNK = 1 << 12


def store(path: Path, arrays: Mapping[str, NDArray[Any]], steps: Sequence[tuple[str, Any]] = (), **attrs: Any) -> None:
    """Writes a plan's file, whole or not at all. Each of `steps` is the name of a kind, and a dataclass."""
    with new_hdf5(path) as file, progress.stage("Saving", len(arrays)) as advance:
        file.attrs.update({name: value for name, value in attrs.items() if value is not None})
        for name, array in arrays.items():
            _put(file, name, array)
            advance(1)
        for number, (kind, step) in enumerate(steps):
            group = file.create_group(f"steps/{number}")
            group.attrs["kind"] = kind
            for name, value in vars(step).items():
                if isinstance(value, np.ndarray):
                    _put(group, name, value)
                else:
                    group.attrs[name] = value


def _put(group: h5py.Group, name: str, array: NDArray[Any]) -> None:
    if array.dtype.kind in "USO":
        group.create_dataset(name, data=array.astype(str).astype(h5py.string_dtype()))
        return
    chunks = (min(len(array), _ROWS_IN_A_CHUNK), *array.shape[1:]) if array.size else True
    # The checksum keeps a damaged plan from giving wrong patterns.
    group.create_dataset(name, data=array, chunks=chunks, fletcher32=True)


@contextmanager
def stored_plan(path: Path, format_name: str, newest: int) -> Iterator[h5py.File]:
    """Opens a plan's file. Whatever the block finds amiss in it is reported as damage."""
    with open_hdf5(path, format_name, newest) as file:
        try:
            yield file
        except (OSError, LookupError, RuntimeError, TypeError, ValueError, AttributeError) as error:
            raise EchoError(f"{path}: the plan is damaged ({error}). Copy it again, or make a new one.") from error


def with_kinds(steps: Iterable[Any], kinds: Mapping[str, type]) -> list[tuple[str, Any]]:
    return [(next(name for name, kind in kinds.items() if isinstance(step, kind)), step) for step in steps]


def get_steps(file: h5py.File, kinds: Mapping[str, type]) -> list[Any]:
    """The stored steps: one at least."""
    steps = []
    for number in range(len(file["steps"]) or 1):
        group = file[f"steps/{number}"]
        kind = kinds[plain(group.attrs["kind"])]
        steps.append(kind(*(_member(group, field) for field in dataclasses.fields(kind))))
    return steps


def _member(group: h5py.Group, field: dataclasses.Field[Any]) -> Any:
    if field.type in (float, str):
        return field.type(plain(group.attrs[field.name]))
    if not np.isfinite(array := group[field.name][()]).all():
        raise ValueError(f"{group.name}/{field.name} is not finite")
    return array
