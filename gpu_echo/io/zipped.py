"""Workbooks and NumPy archives, which but for the older .xls are zip files."""

import copy
import io
import math
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io import limits
from gpu_echo.io.arrays import from_arrays
from gpu_echo.io.source import Source
from gpu_echo.io.tables.layout import is_number
from gpu_echo.io.tables.reader import PAIRS, read_sheets, read_table
from gpu_echo.io.tables.titles import heading
from gpu_echo.io.text import EITHER_MARK, decode, listed
from gpu_echo.measurement import Measurement
from gpu_echo.messages import option

Sheet = tuple[str, bool, Iterable[Iterable[Any]]]  # its name, whether it is visible, and its rows
_SHEET_ROWS = 1 << 20  # Excel's own limit


def read_npz(source: Source) -> Measurement:
    """Reads the arrays of numbers and text. Arrays of objects are pickles, and are never opened."""
    with source.parsed_by_library("NumPy archive"), zipfile.ZipFile(source.path) as archive:
        arrays = dict(_arrays(source, archive))
    return from_arrays(source, arrays)


def _arrays(source: Source, archive: zipfile.ZipFile) -> Iterator[tuple[str, NDArray[Any]]]:
    npy, claimed = np.lib.format, 0
    for member in archive.namelist():
        if (name := member.removesuffix(".npy")) == member:
            continue
        with archive.open(member) as file:
            header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
            shape, _, dtype = header(file)
            if dtype.hasobject:
                source.notes.append(f"{name} holds Python objects, which are never loaded.")
                continue
            limits.check_shape(f"{source.place}, array {name}", shape)
            claimed += math.prod(shape) * dtype.itemsize
            limits.check_claim(f"{source.place}, array {name}", claimed, source.path.stat().st_size)
            file.seek(0)
            yield name, npy.read_array(file, allow_pickle=False)


def read_workbook(source: Source) -> Measurement:
    """Reads one sheet, or a sheet for each part. Formulas give their saved values, and are never evaluated."""
    with source.parsed_by_library("workbook"), warnings.catch_warnings(action="ignore"):
        sheets = _sheets(source)
    filled = [name for name, lines in sheets.items() if _has_rows(lines)] or list(sheets)[:1]
    parts = {column.role if (column := heading([name])) else None for name in filled}
    if len(filled) != 1 and not any(parts == set(pair) for pair in PAIRS):
        raise source.error(f"has tables on the sheets {listed(filled)}. Choose one with the option {option('sheet')}.")
    sources = {name: copy.copy(source) for name in filled}  # which share their notes, warnings and attrs
    for name, sheet in sources.items():
        sheet.lines = [*sheets[name], ""]
        sheet.place, sheet.line_word = f"{source.path}, sheet {name}", "row"
    if len(filled) > 1:
        return read_sheets(sources)
    source.notes.append(f"Read the sheet {filled[0]}.")
    return read_table(sources[filled[0]], sheet=filled[0])


def _sheets(source: Source) -> dict[str, list[str]]:
    """Each sheet that may be wanted, as lines of tab-separated text."""
    wanted, names, sheets = source.options.sheet, [], {}
    with source.path.open("rb") as file:
        book = _xlsx if file.read(2) == b"PK" else _xls
    for name, visible, rows in book(source):
        names.append(name)
        if name.lower() == wanted.lower() if wanted else visible:
            texts = ("\t".join(map(_cell_text, row)).rstrip("\t") for row in islice(rows, _SHEET_ROWS))
            sheets[name] = [decode(text.encode()) if text else "" for text in texts]
    if not sheets:
        raise source.error(f"has no such sheet. Give the option {option('sheet')} one of {listed(names)}.")
    return sheets


def _xlsx(source: Source) -> Iterator[Sheet]:
    from openpyxl import load_workbook

    with zipfile.ZipFile(source.path) as archive:
        if (size := sum(member.file_size for member in archive.infolist())) > limits.TEXT_BYTES:
            raise source.error(f"unpacks to {size:,} bytes, and the limit is {limits.TEXT_BYTES:,}. Split it.")
    with source.path.open("rb") as file:
        for sheet in load_workbook(file, read_only=True, data_only=True, keep_links=False).worksheets:
            sheet.reset_dimensions()  # the size that a sheet declares is often wrong
            yield sheet.title, sheet.sheet_state == "visible", sheet.iter_rows(values_only=True)


def _xls(source: Source) -> Iterator[Sheet]:
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:  # whose value is a code, and would pass for a number
            return xlrd.error_text_from_code[cell.value]
        return int(cell.value) if cell.ctype == xlrd.XL_CELL_NUMBER and cell.value.is_integer() else cell.value

    book = xlrd.open_workbook(
        file_contents=source.path.read_bytes(), logfile=io.StringIO(), encoding_override=source.options.encoding
    )
    for sheet in book.sheets():
        yield sheet.name, not sheet.visibility, (map(value, row) for row in sheet.get_rows())


def _cell_text(value: Any) -> str:
    if isinstance(value, float):  # a true number must not be open to doubt over its decimal mark
        return repr(value) + ("e0" if EITHER_MARK.fullmatch(repr(value)) else "")
    return "" if value is None else " ".join(str(value).split())


def _has_rows(lines: list[str]) -> bool:
    return sum(sum(map(is_number, line.split("\t", 20))) > 1 for line in lines[:200]) > 1
