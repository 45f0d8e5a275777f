"""MATLAB files: versions 5 to 7 through SciPy, and version 7.3, which is HDF5."""

import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy.io
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.io import limits
from gpu_echo.io.arrays import from_arrays
from gpu_echo.io.atomic import replacing
from gpu_echo.io.native import check_contained, plain
from gpu_echo.io.source import NOTES, WARNINGS, Source
from gpu_echo.measurement import Measurement

Named = Iterator[tuple[str, NDArray[Any]]]
_VARIABLE = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")
_DEPTH = 8


def read_matlab(source: Source) -> Measurement:
    """Reads the numeric and text variables, and those inside structures."""
    try:
        with warnings.catch_warnings(action="ignore"):
            arrays = dict(_version_73(source) if h5py.is_hdf5(source.path) else _version_5(source))
    except (EchoError, MemoryError):
        raise
    except Exception as error:  # SciPy reports damage with exceptions of a dozen kinds
        raise source.error(f"not a readable MATLAB file ({error}). It may be cut short: copy it again.") from error
    return from_arrays(source, arrays)


def _version_5(source: Source) -> Named:
    with source.path.open("rb") as file:
        for name, shape, _ in scipy.io.whosmat(file):
            limits.check_shape(f"{source.place}, variable {name}", shape)
            limits.check_claim(f"{source.place}, variable {name}", 8 * int(np.prod(shape)), source.path.stat().st_size)
        file.seek(0)
        variables = scipy.io.loadmat(file)
    for name, value in variables.items():
        if not name.startswith("__"):
            yield from _flattened(name, value)


def _flattened(name: str, value: Any) -> Named:
    if not isinstance(value, np.ndarray) or not value.size or name.count(".") > _DEPTH:
        return
    if value.dtype.names:
        for member in value.dtype.names if value.size == 1 else ():
            yield from _flattened(f"{name}.{member}", value.flat[0][member])
    elif value.dtype.hasobject:
        if all(isinstance(item, np.ndarray) and item.dtype.kind == "U" for item in value.flat):
            yield name, np.array(["".join(item.ravel()) for item in value.flat])
    else:
        yield name, np.asarray(value)


def _version_73(source: Source) -> Named:
    with h5py.File(source.path, "r") as file:
        check_contained(file, source.path)
        names: list[str] = []
        file.visit(names.append)
        for name in names:
            item = file[name]
            if name.startswith("#") or not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_empty"):
                continue
            limits.check_shape(f"{source.place}, variable {name}", item.shape)
            if (values := _dataset(item)) is not None:
                yield name.replace("/", "."), values


def _dataset(item: h5py.Dataset) -> NDArray[Any] | None:
    values = np.asarray(item[()]).T  # MATLAB stores columns first
    kind = plain(item.attrs.get("MATLAB_class", ""))
    if kind == "char":
        return np.array(["".join(map(chr, row)) for row in np.atleast_2d(values)])
    if kind == "cell":
        members = [item.file[reference] for reference in values.flat]
        if all(plain(member.attrs.get("MATLAB_class")) == "char" for member in members):
            return np.array(["".join(map(chr, member[()].ravel())) for member in members])
    if values.dtype.names == ("real", "imag"):
        return np.asarray(values["real"] + 1j * values["imag"])
    return values if values.dtype.kind in "iufc" else None


def write_matlab(measurement: Measurement, path: Path) -> None:
    """Writes `field`, `axes`, each coordinate and extra under its own name, and the structure `attrs`."""
    if measurement.field.nbytes >= 1 << 31:
        raise EchoError(f"{path}: a MATLAB variable holds up to 2 GB. Write .h5, which MATLAB opens with h5read.")
    arrays = {**measurement.extras, **measurement.coords, "field": measurement.field, "axes": measurement.axes}
    if odd := [name for name in measurement.coords if not _VARIABLE.fullmatch(name) or name in ("axes", "attrs")]:
        raise EchoError(f"{path}: '{odd[0]}' cannot name a MATLAB variable. Rename the axis, or write .h5.")
    variables: dict[str, Any] = {name: _cells(values) for name, values in arrays.items() if _VARIABLE.fullmatch(name)}
    facts = {name: value for name, value in measurement.attrs.items() if name not in (NOTES, WARNINGS)}
    if facts := {
        name: v for name, v in facts.items() if _VARIABLE.fullmatch(name) and isinstance(v, str | int | float)
    }:
        variables["attrs"] = facts
    with replacing(path) as draft, draft.open("wb") as file:
        scipy.io.savemat(file, variables, long_field_names=True)


def _cells(values: Any) -> NDArray[Any]:
    """Text as a cell array, since a character matrix would pad it."""
    array = np.asarray(values)
    return array.astype(object) if array.dtype.kind == "U" else array
