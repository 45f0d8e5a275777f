"""The formats that we write, chosen by the ending of the name."""

import dataclasses
from collections.abc import Callable, Iterable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.io import limits
from gpu_echo.measurement import Block, Measurement

Pieces = Iterable[tuple[Block, NDArray[Any]]]

_STREAMED = {".h5": "native.write_native", ".hdf5": "native.write_native", ".csv": "tables.indexed.write_csv"}
_WHOLE = {
    ".mat": "matlab.write_matlab",
    ".s1p": "touchstone_out.write_touchstone",
    ".s2p": "touchstone_out.write_touchstone",
    ".cut": "fields.grasp.write_cut",
    ".sph": "fields.sph.write_sph",
    ".ffd": "fields.hfss.write_ffd",
    ".ffs": "fields.cst.write_ffs",
    ".msi": "fields.msi.write_msi",
    ".pln": "fields.msi.write_msi",
}


def check_output_format(path: Path) -> None:
    """Refuses a name whose ending is no format that we write."""
    if path.suffix.lower() not in _STREAMED | _WHOLE:
        raise EchoError(f"{path}: the ending names no format that we write. Use {', '.join(_STREAMED | _WHOLE)}.")


def write_blocks(
    measurement: Measurement, path: Path, pieces: Pieces, finished: Callable[[], Measurement] | None = None
) -> None:
    """Writes `measurement` with the samples in `pieces`. `finished` adds what is known only after those."""
    check_output_format(path)
    ending, described = path.suffix.lower(), finished or (lambda: measurement)
    module, _, function = (_STREAMED | _WHOLE)[ending].rpartition(".")
    writer = getattr(import_module(f"gpu_echo.io.{module}"), function)
    if ending in _STREAMED:
        writer(described, path, pieces)
    else:
        limits.check_shape(str(path), measurement.field.shape)
        field = _gathered(measurement, pieces)
        writer(dataclasses.replace(described(), field=field), path)


def _gathered(measurement: Measurement, pieces: Pieces) -> NDArray[Any]:
    field = None
    for block, values in pieces:
        field = np.empty(measurement.field.shape, values.dtype) if field is None else field
        field[block] = values
    return np.asarray(field)
