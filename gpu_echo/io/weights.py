"""A codebook file: a complex weight for each configuration and element. docs/guides/sweeps.md gives the layouts."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, Protocol

import h5py
import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError, blaming
from gpu_echo.io import limits
from gpu_echo.io.atomic import replacing
from gpu_echo.io.native import check_contained, plain
from gpu_echo.io.records import decimal
from gpu_echo.io.source import Source
from gpu_echo.io.spreadsheets import spreadsheet_text
from gpu_echo.io.text import complex_number, quoted
from gpu_echo.io.weight_columns import LABELS, Columns, are_units, columns_of, in_order, words_of
from gpu_echo.measurement import ELEMENT
from gpu_echo.messages import CodedWarning
from gpu_echo.reading import Reading

LABEL, STEER = "configuration", ("steer_deg", "steer_phi_deg")
_ROWS_AT_ONCE = 1024


class Codebook(Protocol):
    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def labels(self) -> NDArray[Any] | None: ...
    @property
    def steer_deg(self) -> NDArray[np.float64] | None: ...
    def rows(self, start: int, stop: int) -> NDArray[Any]: ...


@dataclass(frozen=True, eq=False)
class WeightsFile:
    """Read in slices, so that a codebook may be larger than memory."""

    path: Path
    shape: tuple[int, int]
    labels: NDArray[Any] | None = None
    steer_deg: NDArray[np.float64] | None = None  # (configuration, 1 or 2)
    table: NDArray[Any] | None = None  # of a text file, or given in memory
    dataset: str | None = None  # of an HDF5 file
    order: list[int] | None = None  # of its columns
    warnings: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.steer_deg is not None and not np.isfinite(self.steer_deg).all():
            raise EchoError(f"{self.path}: a steering angle is NaN or infinite. Correct it, or leave the column out.")

    def rows(self, start: int, stop: int) -> NDArray[Any]:
        try:
            if self.dataset:
                with h5py.File(self.path, "r") as file:
                    weights = file[self.dataset][start:stop][:, self.order or slice(None)]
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


def open_weights(path: Path, elements: int, names: Sequence[Any] = ()) -> WeightsFile:
    """`names` are those of the elements, for a file that names its columns. By default they are numbered."""
    names = list(names) or range(elements)
    try:
        with path.open("rb") as file:
            magic = file.read(8)
    except OSError as error:
        raise EchoError(f"{path}: cannot read ({error.strerror}). Check the path.") from error
    try:
        if magic.startswith(b"\x93NUMPY"):
            array = np.atleast_2d(np.load(path, mmap_mode="r", allow_pickle=False))
            return WeightsFile(path, _shape(path, array, elements))
        return _hdf5(path, names) if h5py.is_hdf5(path) else _text(Source(path, Reading()), names)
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


def _hdf5(path: Path, elements: Sequence[Any]) -> WeightsFile:
    with h5py.File(path, "r") as file:
        check_contained(file, path)
        name = next((name for name in ("weights", "field") if isinstance(file.get(name), h5py.Dataset)), None)
        if name is None or plain(file[name].attrs.get("axes", [LABEL]))[0] == "element":
            raise EchoError(f"{path}: there is no dataset 'weights' over configuration and then element. Add it.")
        shape = _shape(path, file[name], len(elements))
        for key in (LABEL, *STEER):
            if key in file and file[key].shape != shape[:1]:
                raise EchoError(f"{path}: '{key}' has the shape {file[key].shape}. Give one for each configuration.")
        steer = [np.float64(file[key][()]) for key in STEER if key in file]
        labels = plain(file[LABEL][()]) if LABEL in file else None
        order, warnings = None, list[str]()
        if ELEMENT in file and file[ELEMENT].shape == shape[1:]:
            with blaming(path):
                stems = list(map(words_of, plain(file[ELEMENT][()]).tolist()))
                ordered, warnings = (stems, []) if stems == list(map(words_of, elements)) else in_order(stems, elements)
            order = list(map(stems.index, ordered))
    return WeightsFile(path, shape, labels, np.transpose(steer) if steer else None, None, name, order, warnings)


def _value(cell: str) -> complex | None:
    real = decimal(cell)
    return complex_number(cell.replace(",", ".")) if real is None else real


def _rows(source: Source) -> dict[int, list[str]]:
    """The cells of each line that has any, by its number."""
    lines = {
        k: line
        for k, line in enumerate(source.lines, 1)
        if line.strip(' \t,;"') and not re.match(r'\s*"?(#|sep=)', line)
    }
    if not lines:
        raise source.error("it holds no weights. Give a row for each configuration.")
    last = re.sub('"[^"]*"', "", lines[max(lines)])
    delimiter = next((mark for mark in ";\t," if mark in last), " ")
    rows = {}
    for k, line in lines.items():
        cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        rows[k] = [cell.strip() for cell in cells]
        while rows[k] and not rows[k][-1]:
            rows[k].pop()
    return rows


def _header(source: Source, rows: dict[int, list[str]], elements: int) -> list[str]:
    """Takes the titles and the header out of `rows`. One bad cell does not make a row either of those."""
    above: list[list[str]] = []
    least, lines = min(len(rows[max(rows)]), elements), list(rows)
    for at, cells in list(rows.items()):
        numbers = sum(_value(cell) is not None for cell in cells)
        if numbers and above and len(above[-1]) >= least:
            break
        counted = [cell for cell in cells if cell] == list(map(str, range(elements)))  # as pandas heads its columns
        named = any(cell.lower() in (*LABELS, *STEER) for cell in cells) or (counted and not cells[0])
        if numbers and not named and (len(cells) >= least or numbers == len(cells)) and 2 * numbers >= least:
            break
        above.append(rows.pop(at))
    if len(above) > 1 and len(above[-2]) >= least and are_units(above[-1]):
        return [" ".join(pair) for pair in zip_longest(*above[-2:], fillvalue="")]
    wide = [k for k, cells in enumerate(above) if len(cells) >= least]
    if wide and wide[-1] < len(above) - 1:
        raise source.error("this row under the header is too short for a state. Correct it.", lines[wide[-1] + 1])
    return above[-1] if wide else []


def _text(source: Source, elements: Sequence[Any]) -> WeightsFile:
    rows = _rows(source)
    header = _header(source, rows, len(elements))
    if not rows:
        raise source.error("it holds no weights. Give a row of numbers for each configuration.")
    width = len(header) or len(rows[min(rows)])
    if not header and width == 2 * len(elements):
        raise source.error("the columns seem to be in pairs. Head them w0_re, w0_im or w0_db, w0_deg, and so on.")
    with blaming(source.path):
        columns = columns_of(header, elements) if header else Columns([{"": k} for k in range(width)], [])
    used, keys = {k for own in columns.places for k in own.values()}, ["_".join(map(str, words_of(n))) for n in header]
    steering = [keys.index(key) for key in STEER if key in keys]
    numeric, table = sorted({*used, *steering}), np.zeros((len(rows), width), complex)
    for row, (at, cells) in zip(table, rows.items(), strict=True):
        values = [_value(cells[k]) for k in numeric] if numeric[-1] < len(cells) <= width else []
        if not values or None in values:
            bad = values and quoted(cells[numeric[values.index(None)]])
            cause = f"{bad} is not a number" if values else f"{len(cells)} cells for {width}"
            raise source.error(f"{cause}. Correct the line; a note goes after a #.", at)
        if any(cell.lower() in ("total", "sum") for cell in cells):
            raise source.error("this is a row of totals, and no state. Delete it.", at)
        row[numeric] = values
    source.check_ending([cells[-1] for cells in rows.values()], max(rows))
    label = next((keys.index(key) for key in LABELS if key in keys and keys.index(key) not in used), None)
    labels = None if label is None else np.array(["".join(cells[label : label + 1]) for cells in rows.values()])
    if labels is not None and source.encoding_doubt(" ".join(labels)):
        raise EchoError(f"{source.path}: the text is not Unicode, so the states' names are garbled. Save it as UTF-8.")
    phases = table[:, [own["phase"] for own in columns.places if "phase" in own]].real
    doubt = "The codebook's phases have no unit and were read as degrees, but all are within 2π. Add _rad or _deg."
    warnings = columns.warnings + [CodedWarning("unit-guessed", doubt)] * bool(0 < np.abs(phases).max(initial=0) < 6.3)
    if not header and width > 2 and rows[min(rows)] == list(map(str, range(width))):
        doubt = "The codebook's first row counts 0, 1, 2, and was read as a state. If it is a header, write w0, w1, w2."
        warnings.append(CodedWarning("role-guessed", doubt))
    with np.errstate(all="ignore"):
        weights = columns.weights(table)
    steer = table[:, steering].real if steering else None
    return WeightsFile(
        source.path, _shape(source.path, weights, len(elements)), labels, steer, weights, warnings=warnings
    )


def write_weights(codebook: Codebook, names: Sequence[Any], path: Path) -> None:
    """As .npy, or with the steering angles and any labels as .csv or .h5. It is written in slices."""
    states, aims = codebook.shape[0], codebook.steer_deg
    parts = [slice(start, min(states, start + _ROWS_AT_ONCE)) for start in range(0, states, _ROWS_AT_ONCE)]
    pieces = ((part, np.ascontiguousarray(codebook.rows(part.start, part.stop), complex)) for part in parts)
    own = {LABEL: np.arange(states) if codebook.labels is None else codebook.labels}
    own |= {} if aims is None else dict(zip(STEER, aims.T, strict=False))
    with replacing(path) as draft:
        if path.suffix.lower() == ".npy":
            with draft.open("wb") as file:
                facts = {"descr": np.dtype(complex).str, "fortran_order": False, "shape": codebook.shape}
                np.lib.format.write_array_header_1_0(file, facts)
                file.writelines(weights.tobytes() for _, weights in pieces)
        elif path.suffix.lower() == ".csv":
            with draft.open("w", encoding="utf-8", newline="") as text:
                writer, named = (
                    csv.writer(text),
                    all(words_of(name) for name in names) and len(set(names)) == len(names),
                )
                stems = names if named else range(len(names))
                writer.writerow([*own, *(f"w_{stem}_{part}" for stem in stems for part in ("re", "im"))])
                for part, weights in pieces:
                    labels = [spreadsheet_text(" ".join(str(label).splitlines())) for label in own[LABEL][part]]
                    numbers = np.c_[*(own[key][part] for key in STEER if key in own), weights.view(float)]
                    writer.writerows([label, *row] for label, row in zip(labels, numbers.tolist(), strict=True))
        else:
            with h5py.File(draft, "w") as store:
                for key, values in {**own, ELEMENT: np.array(names)}.items():
                    store[key] = values.astype(h5py.string_dtype()) if values.dtype.kind in "UO" else values
                dataset = store.create_dataset("weights", codebook.shape, complex)
                for part, weights in pieces:
                    dataset[part] = weights
