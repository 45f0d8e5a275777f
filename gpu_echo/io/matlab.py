"""MATLAB files: versions 4 to 7 through SciPy, and version 7.3, which is HDF5."""

import io
import math
import re
import struct
import warnings
import zlib
from collections.abc import Iterator, Mapping, Sequence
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
from gpu_echo.io.source import NOTES, WARNINGS, Source, stored_warnings
from gpu_echo.measurement import Measurement

Named = Iterator[tuple[str, NDArray[Any]]]
_VARIABLE = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}")
_DEPTH = 16
# From the MAT-file format: types of data element, classes of array, and the flag of a complex array.
_MATRIX, _COMPRESSED, _PLAIN_TYPES = 14, 15, (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CELL, _STRUCTURE, _TEXT, _NUMBERS = 1, 2, 4, range(6, 16)
_COMPLEX = 0x800


def read_matlab(source: Source) -> Measurement:
    """Reads the numeric and text variables, and those inside structures and cells."""
    with source.parsed_by_library("MATLAB file"), warnings.catch_warnings(action="ignore"):
        arrays = dict(_version_73(source) if h5py.is_hdf5(source.path) else _up_to_7(source))
    return from_arrays(source, arrays)


def _up_to_7(source: Source) -> Named:
    data = source.path.read_bytes()
    if 0 in data[:4]:  # version 4 has no text in front, and holds only matrices
        yield from _loaded(source, data)
        return
    order = "<" if data[126:128] == b"IM" else ">"
    for kind, body in _elements(memoryview(data)[128:], order, padded=False):
        if kind == _COMPRESSED:
            kind, body = next(_elements(memoryview(zlib.decompress(body)), order))
        if kind == _MATRIX and _is_plain_matrix(source, body, order):
            alone = b"".join([data[:128], struct.pack(f"{order}II", _MATRIX, len(body)), body])
            yield from _loaded(source, alone)
        else:
            source.notes.append("Variables that hold objects, functions or sparse matrices were not read.")


def _loaded(source: Source, data: bytes) -> Named:
    for name, value in scipy.io.loadmat(io.BytesIO(data)).items():
        yield from () if name.startswith("__") else _flattened(source, name, value)


def _elements(data: memoryview, order: str, padded: bool = True) -> Iterator[tuple[int, memoryview]]:
    """The type and the bytes of each data element of version 5."""
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        start, room = at + 8, size + (-size % 8 if padded else 0)
        if kind >> 16:  # a small element keeps its size in its tag
            kind, size, start, room = kind & 0xFFFF, kind >> 16, at + 4, 4
        if size > min(room, len(data) - start):
            raise ValueError("a variable is longer than the file")
        yield kind, data[start : start + size]
        at = start + room


def _is_plain_matrix(source: Source, body: memoryview, order: str, depth: int = 0) -> bool:
    """Whether a matrix is all numbers and text. Checks its sizes and types, which SciPy trusts and can crash on."""
    if not len(body):
        return True
    (flag_kind, flags), *parts = _elements(body, order)
    (word,) = struct.unpack_from(f"{order}I", flags)
    category = word & 0xFF
    if category not in (_CELL, _STRUCTURE, _TEXT, *_NUMBERS) or depth > _DEPTH:
        return False
    shape, contents = np.frombuffer(parts[0][1], f"{order}i4").tolist(), parts[2:]
    limits.check_shape(source.place, shape)
    sound = flag_kind == 6 and len(flags) == 8 and len(shape) > 1 and min(shape) >= 0 and math.prod(shape) <= len(body)
    if category in (_CELL, _STRUCTURE):
        members = 1
        if category == _STRUCTURE:
            members, contents = len(contents[1][1]) // struct.unpack(f"{order}i", contents[0][1])[0], contents[2:]
        if sound and [kind for kind, _ in contents] == [_MATRIX] * (members * math.prod(shape)):
            return all(_is_plain_matrix(source, member, order, depth + 1) for _, member in contents)
    elif sound and len(contents) == 1 + bool(word & _COMPLEX) and all(kind in _PLAIN_TYPES for kind, _ in contents):
        return True
    raise ValueError("a variable's header does not fit its data")


def _flattened(source: Source, name: str, value: Any) -> Named:
    if not isinstance(value, np.ndarray) or not value.size:
        return
    if value.dtype.names:
        for member in value.dtype.names:
            yield from _flattened(source, f"{name}.{member}", value[member])
    elif not value.dtype.hasobject:
        yield name, np.asarray(value)
    elif value.size == 1:
        yield from _flattened(source, name, value.flat[0])
    elif all(isinstance(item, np.ndarray) and item.dtype.kind == "U" for item in value.flat):
        yield name, np.array(["".join(item.ravel()) for item in value.flat])
    else:
        yield from _stacked(source, value.shape, [dict(_flattened(source, name, item)) for item in value.flat])


def _stacked(source: Source, shape: tuple[int, ...], items: Sequence[Mapping[str, NDArray[Any]]]) -> Named:
    """The numbers in the items of a cell or structure array, with the array's own axes in front."""
    for name in dict.fromkeys(name for item in items for name in item):
        parts = [np.squeeze(item[name]) for item in items if name in item and item[name].dtype.kind in "iufc"]
        if len(parts) == len(items) and len({part.shape for part in parts}) == 1:
            whole = np.stack(parts)
            shared = whole.dtype.kind != "c" and (whole == parts[0]).all()  # such as the frequencies of every sweep
            yield name, parts[0] if shared else whole.reshape(*shape, *parts[0].shape)
        elif parts:
            source.notes.append(f"{name} was not read, since its items are not all of one size.")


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
            variable = name.replace("/", ".")
            if (values := _dataset(item)) is not None:
                yield variable, values
            elif h5py.check_ref_dtype(item.dtype) is h5py.Reference:  # a cell array, or a member of a structure array
                members = [file[reference] for reference in item[()].T.flat]
                if all(isinstance(member, h5py.Dataset) for member in members):
                    limits.check_shape(f"{source.place}, variable {name}", [sum(member.size for member in members)])
                    found = [None if m.attrs.get("MATLAB_empty") else _dataset(m) for m in members]
                    yield from _stacked(source, item.shape[::-1], [{} if a is None else {variable: a} for a in found])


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
    facts = {name: v for name, v in facts.items() if _VARIABLE.fullmatch(name) and isinstance(v, str | int | float)}
    facts |= {name: _cells(lines) for name, lines in stored_warnings(measurement.attrs).items()}
    if facts:
        variables["attrs"] = facts
    with replacing(path) as draft, draft.open("wb") as file:
        scipy.io.savemat(file, variables, long_field_names=True)


def _cells(values: Any) -> NDArray[Any]:
    """Text as a cell array, since a character matrix would pad it."""
    array = np.asarray(values)
    return array.astype(object) if array.dtype.kind == "U" else array
