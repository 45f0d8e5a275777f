"""The native HDF5 measurement file. docs/reference/files.md gives its layout."""

import dataclasses
import math
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, cast

import h5py
import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.io import limits
from gpu_echo.io.atomic import replacing
from gpu_echo.io.quantities import choose_trace
from gpu_echo.io.source import NOTES, WARNINGS, Source, pop_warnings, stored_warnings
from gpu_echo.measurement import Block, Measurement, StoredField, complex_type
from gpu_echo.plans.overlap import behind

FORMAT = "gpu-echo"
VERSION = 1
# An attribute of a dataset or a group travels in Measurement.attrs as "path@name".
_OWNER = "@"
_DAMAGE = (OSError, KeyError, RuntimeError, TypeError, UnicodeError)


class _Hdf5Field(StoredField):
    def __init__(self, dataset: h5py.Dataset, path: Path) -> None:
        self._dataset, self._path = dataset, path
        self.shape, self.dtype = dataset.shape, complex_type(dataset.dtype)

    def __getitem__(self, block: Block) -> NDArray[Any]:
        try:
            return np.asarray(self._dataset[block], dtype=self.dtype)
        except _DAMAGE as error:
            raise _damaged(self._path, error) from error


def _damaged(path: Path, error: Exception) -> EchoError:
    return EchoError(
        f"{path}: not a readable HDF5 file ({error}). It may be cut short or still being written: copy it again."
    )


def check_contained(file: h5py.File, path: Path) -> None:
    """Refuses a file that draws on other files, or claims more data than it can hold. Reads no data."""
    links: list[tuple[bytes, int]] = []
    file.id.links.visit(lambda name, link: links.append((name, link.type)), info=True)
    outside = [name for name, kind in links if kind not in (h5py.h5l.TYPE_HARD, h5py.h5l.TYPE_SOFT)]
    claimed = 0
    for name in [] if outside else [name for name, kind in links if kind == h5py.h5l.TYPE_HARD]:
        if isinstance(item := file[name], h5py.Dataset):
            if item.is_virtual or item.external:
                outside.append(name)
            elif item.shape is not None:
                limits.check_shape(f"{path}, dataset {plain(name)}", item.shape, limits.SAMPLES_ON_DISK)
                claimed += max(math.prod(item.shape), math.prod(item.chunks or ())) * item.dtype.itemsize
    if outside:
        raise EchoError(
            f"{path}: '{plain(outside[0])}' is a link to another file or keeps its data in one, and we never follow "
            "those. Store the data in this file."
        )
    limits.check_claim(str(path), claimed, path.stat().st_size)


def format_of(path: Path) -> str:
    """The root attribute `format`, or nothing if this is no HDF5 file that has one."""
    if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises in a folder that is shut)
        return ""
    try:
        with h5py.File(path, "r") as file:
            return str(plain(file.attrs.get("format", "")))
    except _DAMAGE:
        return ""


def holds_plan(path: Path) -> bool:
    return bool(re.fullmatch(f"{FORMAT}-.*plan", format_of(path)))


def check_same_kind(output: Path, is_plan: bool) -> None:
    """Refuses to replace a measurement with a plan or a plan with a measurement, which is a slip in a name."""
    if format_of(output) == FORMAT if is_plan else holds_plan(output):
        there, new = ("measurement", "plan") if is_plan else ("plan", "measurement")
        raise EchoError(f"{output}: this file holds a {there}, and a {new} never replaces one. Choose another name.")


@contextmanager
def open_hdf5(path: Path, format_name: str, newest: int) -> Iterator[h5py.File]:
    """Opens one of our HDF5 files, once its `format` and `version` are known to be right."""
    try:
        file = h5py.File(path, "r")
    except OSError as error:
        raise _damaged(path, error) from error
    with file:
        try:
            check_contained(file, path)
            found, version = plain(file.attrs.get("format")), plain(file.attrs.get("version"))
        except _DAMAGE as error:
            raise _damaged(path, error) from error
        if format_name == FORMAT and holds_plan(path):
            raise EchoError(f"{path}: by its format this is a plan, not a measurement. Check the order of the names.")
        if not isinstance(found, str) or found != format_name:
            raise EchoError(
                f"{path}: the root attribute 'format' is {found!r}, not {format_name!r}. "
                "Check that this is the file you meant; docs/reference/files.md gives the layout."
            )
        if not isinstance(version, int | float) or version not in range(1, newest + 1):
            raise EchoError(
                f"{path}: format version {version!r}, and this release reads up to version {newest}. "
                "Upgrade gpu-echo, or correct the root attribute 'version'."
            )
        yield file


@contextmanager
def open_native(path: Path) -> Iterator[Measurement]:
    """The measurement, with its field left in the file for as long as the block lasts."""
    with open_hdf5(path, FORMAT, VERSION) as file:
        try:
            measurement = _describe(file, path)
        except EchoError as error:
            raise EchoError(f"{path}: {error}") from error
        except _DAMAGE as error:
            raise _damaged(path, error) from error
        yield measurement


def read_native(path: Path) -> Measurement:
    """The whole measurement, in memory."""
    with open_native(path) as measurement:
        limits.check_shape(str(path), measurement.field.shape)
        return dataclasses.replace(measurement, field=measurement.field[()])


def read_native_source(source: Source) -> Measurement:
    """As `read_native`, heeding the reading options."""
    return heeding_options(source, read_native(source.path))


def heeding_options(source: Source, measurement: Measurement) -> Measurement:
    """Refuses to give the one parameter that a file holds when another is asked for, and adds `source`'s warnings."""
    choose_trace(source, [str(measurement.attrs.get("parameter", ""))])
    if not source.warnings:
        return measurement
    warnings = [*measurement.attrs.get(WARNINGS, ()), *source.warnings]
    return dataclasses.replace(measurement, attrs={**measurement.attrs, WARNINGS: warnings})


def _describe(file: h5py.File, path: Path) -> Measurement:
    field = file.get("field")
    if not isinstance(field, h5py.Dataset) or "axes" not in field.attrs or field.shape is None:
        raise EchoError(
            "there is no dataset 'field' with an attribute 'axes'. docs/reference/files.md gives the layout."
        )
    if field.dtype.kind not in "iufc":
        raise EchoError(f"'field' holds {field.dtype}. Store complex numbers: a compound of floats named r and i.")
    axes = tuple(str(name) for name in np.atleast_1d(plain(field.attrs["axes"])))
    arrays: dict[str, NDArray[Any]] = {}
    attrs = {name: plain(value) for name, value in file.attrs.items() if name not in ("format", "version")}

    def collect(name: str, item: h5py.HLObject) -> None:
        attrs.update({f"{name}{_OWNER}{key}": plain(value) for key, value in item.attrs.items()})
        if isinstance(item, h5py.Dataset) and name != "field" and item.shape is not None:
            arrays[name] = np.asarray(plain(item[()]) if item.dtype.kind in "OS" else item[()])

    file.visititems(collect)
    attrs.pop(f"field{_OWNER}axes", None)
    # References (dimension scales, for one) point into this file and mean nothing in another.
    attrs = {name: value for name, value in attrs.items() if not np.asarray(value).dtype.hasobject}
    if NOTES in attrs:
        attrs[NOTES] = [str(line) for line in np.ravel(attrs[NOTES])]
    if warnings := pop_warnings(attrs):
        attrs[WARNINGS] = warnings
    return Measurement(
        field=cast(NDArray[Any], _Hdf5Field(field, path)),
        axes=axes,
        coords={name: arrays.pop(name) for name in axes if name in arrays},
        extras={name: values for name, values in arrays.items() if not values.dtype.hasobject},
        history=tuple(str(line) for line in np.atleast_1d(attrs.pop("history", []))),
        attrs=attrs,
    )


def plain(value: Any) -> Any:
    """An HDF5 value with text as `str` and scalars as Python numbers."""
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    if isinstance(value, np.ndarray) and value.dtype.kind in "OS":
        if all(isinstance(item, str | bytes) for item in value.flat):
            return np.array([plain(item) for item in value.flat], dtype=str).reshape(value.shape)
        return value
    return value.item() if isinstance(value, np.generic) else value


def _storable(value: Any) -> Any:
    array = np.asarray(value)
    return array.astype(h5py.string_dtype()) if array.dtype.kind in "UO" else array


@contextmanager
def new_hdf5(path: Path) -> Iterator[h5py.File]:
    """A file that is written whole or not at all."""
    with replacing(path) as draft:
        # With a chunk cache, a full disk shows only when a dataset is closed, which HDF5 does not survive.
        file = h5py.File(draft, "w", rdcc_nbytes=0)
        try:
            yield file
        except BaseException:
            with suppress(OSError, RuntimeError):
                file.close()
            raise
        try:
            file.close()
        except RuntimeError as error:
            raise OSError(str(error)) from error


def write_native(
    described: Callable[[], Measurement], path: Path, pieces: Iterable[tuple[Block, NDArray[Any]]]
) -> None:
    """Writes the samples in `pieces`, each while the next is made, and then the rest as `described` has it."""

    def write(piece: tuple[Block, NDArray[Any]]) -> None:
        block, values = piece
        if "field" not in file:
            file.create_dataset("field", described().field.shape, values.dtype)
        file["field"][block] = values

    with new_hdf5(path) as file:
        behind(write, pieces)
        measurement = described()
        try:
            _write_description(measurement, file)
        except (TypeError, ValueError) as error:
            raise EchoError(
                f"{path}: attrs or extras hold something that HDF5 cannot store ({error}). Use numbers and text."
            ) from error
        file["field"].attrs["axes"] = _storable(measurement.axes)
        for name, value in measurement.attrs.items():
            owner, _, key = name.rpartition(_OWNER)
            if owner:
                (file[owner] if owner in file else file.create_group(owner)).attrs[key] = _storable(value)


def _write_description(measurement: Measurement, file: h5py.File) -> None:
    for name, values in {**measurement.extras, **measurement.coords}.items():
        file[name] = _storable(values)
    for name, value in {**measurement.attrs, **stored_warnings(measurement.attrs)}.items():
        if not name.rpartition(_OWNER)[0]:
            file.attrs[name] = _storable(value)
    file.attrs["format"], file.attrs["version"] = FORMAT, VERSION
    if measurement.history:
        file.attrs["history"] = _storable(measurement.history)
