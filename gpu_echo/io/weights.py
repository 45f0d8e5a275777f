"""A codebook file: a complex weight for each configuration and element. docs/sweeps.md gives the layouts."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.io import limits
from gpu_echo.io.native import check_contained, plain
from gpu_echo.io.records import decimal
from gpu_echo.io.source import Source
from gpu_echo.io.text import complex_number, quoted
from gpu_echo.reading import Reading

LABEL, STEER = "configuration", ("steer_deg", "steer_phi_deg")
_PART = re.compile(r"(?<![a-z])(re|real|im|imag|mag|db|phase|deg)(?![a-z])")
_PAIRS = {("re", "im"), ("real", "imag"), ("mag", "phase"), ("mag", "deg"), ("db", "phase"), ("db", "deg")}


@dataclass(frozen=True, eq=False)
class WeightsFile:
    """Read in slices, so that a codebook may be larger than memory."""

    path: Path
    shape: tuple[int, int]
    labels: NDArray[Any] | None = None
    steer_deg: NDArray[np.float64] | None = None  # (configuration, 1 or 2)
    table: NDArray[Any] | None = None  # of a text file, or given in memory
    dataset: str | None = None  # of an HDF5 file

    def __post_init__(self) -> None:
        if self.steer_deg is not None and not np.isfinite(self.steer_deg).all():
            raise EchoError(f"{self.path}: a steering angle is NaN or infinite. Correct it, or leave the column out.")

    def rows(self, start: int, stop: int) -> NDArray[Any]:
        try:
            if self.dataset:
                with h5py.File(self.path, "r") as file:
                    weights = file[self.dataset][start:stop]
            elif self.table is None:  # mapped afresh, so that the pages already read do not stay in this process
                weights = np.array(np.atleast_2d(np.load(self.path, mmap_mode="r"))[start:stop], order="C")
            else:
                weights = self.table[start:stop]
        except (OSError, ValueError, KeyError) as error:
            raise _damaged(self.path, error) from error
        if not np.isfinite(weights).all():
            row, element = np.argwhere(~np.isfinite(weights))[0]
            raise EchoError(f"{self.path}, configuration {start + row}: weight {element} is not finite. Correct it.")
        return weights


def _damaged(path: Path, error: Exception) -> EchoError:
    return EchoError(
        f"{path}: not a readable array of numbers ({quoted(str(error))}). Save it again, as complex numbers."
    )


def open_weights(path: Path, elements: int) -> WeightsFile:
    try:
        with path.open("rb") as file:
            magic = file.read(8)
    except OSError as error:
        raise EchoError(f"{path}: cannot read ({error.strerror}). Check the path.") from error
    try:
        if magic.startswith(b"\x93NUMPY"):
            array = np.atleast_2d(np.load(path, mmap_mode="r", allow_pickle=False))
            return WeightsFile(path, _shape(path, array, elements))
        return _hdf5(path, elements) if h5py.is_hdf5(path) else _text(Source(path, Reading()), elements)
    except EchoError:
        raise
    except Exception as error:  # NumPy's and HDF5's reports of damage are of many kinds
        raise _damaged(path, error) from error


def weights_in_memory(given: Any, elements: int) -> WeightsFile:
    try:
        place, array = Path("weights"), np.atleast_2d(given)
    except ValueError as error:
        raise EchoError("weights: the rows are not all as long. Give a column for each element.") from error
    return WeightsFile(place, _shape(place, array, elements, stored=False), table=array)


def _shape(path: Path, array: Any, elements: int, stored: bool = True) -> tuple[int, int]:
    if array.dtype.kind not in "iufc" or len(array.shape) != 2 or array.shape[1] != elements or not array.shape[0]:
        raise EchoError(
            f"{path}: it holds {array.dtype} of shape {array.shape}, and there are {elements} elements. "
            "Give numbers, with a row for each configuration and a column for each element."
        )
    if stored:
        limits.check_claim(str(path), array.shape[0] * elements, path.stat().st_size)
    return array.shape[0], elements


def _hdf5(path: Path, elements: int) -> WeightsFile:
    with h5py.File(path, "r") as file:
        check_contained(file, path)
        name = next((name for name in ("weights", "field") if isinstance(file.get(name), h5py.Dataset)), None)
        if name is None or plain(file[name].attrs.get("axes", [LABEL]))[0] == "element":
            raise EchoError(f"{path}: there is no dataset 'weights' over configuration and then element. Add it.")
        shape = _shape(path, file[name], elements)
        for key in (LABEL, *STEER):
            if key in file and file[key].shape != shape[:1]:
                raise EchoError(f"{path}: '{key}' has the shape {file[key].shape}. Give one for each configuration.")
        steer = [np.float64(file[key][()]) for key in STEER if key in file]
        labels = plain(file[LABEL][()]) if LABEL in file else None
    return WeightsFile(path, shape, labels, np.transpose(steer) if steer else None, dataset=name)


def _text(source: Source, elements: int) -> WeightsFile:
    lines = {
        k: line
        for k, line in enumerate(source.lines, 1)
        if line.strip(' \t,;"') and not re.match(r'\s*"?(#|sep=)', line)
    }
    if not lines:
        raise source.error("it holds no weights. Give a row for each configuration.")
    last = lines[max(lines)]
    delimiter = next((mark for mark in ";\t," if mark in last), " ")
    rows = {}
    for k, line in lines.items():
        rows[k] = [
            cell.strip() for cell in next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        ]
        while not rows[k][-1]:
            rows[k].pop()

    def value(cell: str) -> complex | None:
        real = decimal(cell)
        return complex_number(cell.replace(",", ".")) if real is None else real

    first = min(rows)
    named = any(cell.lower() in (LABEL, *STEER) for cell in rows[first])
    titled = named or all(value(cell) is None for cell in rows[first])  # one bad cell does not make a header
    header = [cell.lower() for cell in rows.pop(first)] if titled else []
    width = len(header) or len(rows[first])
    own = [k for k in range(width) if not header or header[k] not in (LABEL, *STEER)]
    numeric = [k for k in range(width) if not header or header[k] != LABEL]
    table = np.zeros((len(rows), width), complex)
    for row, (at, cells) in zip(table, rows.items(), strict=True):
        values = [value(cells[k]) for k in numeric] if len(cells) == width else []
        if not values or None in values:
            cause = (
                f"{quoted(cells[numeric[values.index(None)]])} is not a number"
                if values
                else f"{len(cells)} cells for {width}"
            )
            raise source.error(f"{cause}. Correct the line; a title goes after a #.", at)
        if any(cell.lower() in ("total", "sum") for cell in cells):
            raise source.error("this is a row of totals, and no state. Delete it.", at)
        row[numeric] = values
    if rows:
        source.check_ending([cells[-1] for cells in rows.values()], max(rows))
    weights = table[:, own]
    parts = [found[0] if (found := _PART.search(header[k])) else "" for k in own] if header else [""]
    if any(parts) or len(own) == 2 * elements:
        if len(pairs := set(zip(parts[::2], parts[1::2], strict=False))) != 1 or len(own) % 2 or not pairs <= _PAIRS:
            raise source.error(
                "the columns seem to be in pairs. Head them w0_re, w0_im or w0_db, w0_deg, and so on in order."
            )
        a, b = weights[:, ::2].real, weights[:, 1::2].real
        turn = np.exp(1j * (b if "rad" in header[own[1]] else np.radians(b)))
        in_db = parts[0] == "db" or "db" in re.split("[^a-z]", header[own[0]])
        weights = a + 1j * b if parts[0].startswith("re") else (10 ** (a / 20) if in_db else a) * turn
    steer = table[:, [header.index(key) for key in STEER if key in header]].real
    labels = np.array([cells[header.index(LABEL)] for cells in rows.values()]) if LABEL in header else None
    if labels is not None and source.encoding_doubt(" ".join(labels)):
        raise EchoError(f"{source.path}: the text is not Unicode, so the states' names are garbled. Save it as UTF-8.")
    return WeightsFile(
        source.path, _shape(source.path, weights, elements), labels, steer if steer.size else None, weights
    )
