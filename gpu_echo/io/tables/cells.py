"""The cells of a table's rows, as numbers or as labels."""

import math
import re
from collections.abc import Sequence
from contextlib import nullcontext
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import progress
from gpu_echo.errors import EchoError
from gpu_echo.io.columns import plain_columns
from gpu_echo.io.source import mark_absent
from gpu_echo.io.tables.header_numbers import Marks, either_mark
from gpu_echo.io.tables.layout import SPACES, Layout, without_unit
from gpu_echo.io.text import EITHER_MARK, complex_number, decimal_marks, number
from gpu_echo.units import count
from gpu_echo.waves import Reals

_CELLS_AT_ONCE = 20_000
_NO_VALUE = re.compile(r"|-+|n/?a|null|none|#.*|-?1\.#.*", re.IGNORECASE)


class Cells:
    """Some rows of a file. Columns count from 0."""

    def __init__(self, layout: Layout, rows: Sequence[int]) -> None:
        self.layout, self.source, self.lines = layout, layout.source, np.array(rows)
        widest = max(len(layout.cells(line)) for line in rows[:: max(1, len(rows) // 20)])
        self._step = max(1, _CELLS_AT_ONCE // widest)
        self._sample = [layout.cells(line) for line in rows[:: max(1, 10 * len(rows) // self._step)]]
        self.width = int(np.median([len(row) for row in self._sample]) + 0.5)
        sampled = [cell for row in self._sample for cell in row]
        proved = decimal_marks(without_unit(cell)[0] for cell in sampled) if "," in "".join(sampled) else set()
        self._marks = {self.source.given_mark} if self.source.given_mark else proved
        self.units: dict[int, str] = {}  # of columns whose cells carry their unit

    def sample(self, column: int) -> list[str]:
        """Some of a column's cells that are not empty."""
        return [row[column] for row in self._sample if column < len(row) and row[column].strip()]

    def sampled_numbers(self, column: int) -> list[float]:
        """The finite numbers in `sample`."""
        values = (number(cell, "," if self._marks == {","} else ".") for cell in self.sample(column))
        return [value for value in values if value is not None and math.isfinite(value)]

    @cached_property
    def marks(self) -> Marks:
        """What reads the numbers in the header and the titles as those in the rows are read."""
        return Marks(self.source, self._marks or decimal_marks(cell for row in self._sample[:20] for cell in row[:50]))

    def read(self, kinds: dict[int, type], width: int) -> dict[int, NDArray[Any]]:
        """The columns in `kinds`, each as float, complex or str. No row may have more than `width` cells."""
        if not kinds:
            return {}
        pieces: list[dict[int, NDArray[Any]]] = []
        stage, step = progress.stage(f"Reading {self.source.path.name}", len(self.lines)), self._step * 4
        with stage if len(self.lines) > 10 * self._step else nullcontext(lambda rows: None) as done:
            for start in range(0, len(self.lines), step):
                lines = self.lines[start : start + step].tolist()
                pieces.append(self._plain(lines, kinds) or self._checked(lines, kinds, width))
                done(len(lines))
        if self.width - 1 in kinds and len(self.layout.cells(self.lines[-1])) == self.width:
            self.source.check_ending([self.layout.cells(line)[-1] for line in self.lines[-200:]], self.lines[-1])
        return {column: np.concatenate([piece[column] for piece in pieces]) for column in kinds}

    def _plain(self, lines: list[int], kinds: dict[int, type]) -> dict[int, Reals] | None:
        """The quick way, for rows that are all full of bare numbers with decimal points."""
        if "," in self._marks or set(kinds.values()) != {float} or max(kinds) >= self.width:
            return None
        every, separator = self.source.lines, self.layout.separator
        text = "\n".join([every[line - 1] for line in lines])
        if separator != SPACES:
            text = text.replace(f"{separator} ", separator) if " " in text else text
            others = (mark for mark in " \t" if mark != separator)
            if any(mark in text for mark in others) or text.count(separator) != len(lines) * (self.width - 1):
                return None
            text = text.replace(separator, " ")
        found = None if '"' in text else plain_columns([text], self.width, list(kinds))
        if found is None or len(found[1]) != len(lines):
            return None
        for numbers in found[0].values():
            mark_absent(numbers)
        return found[0]

    def _checked(self, lines: list[int], kinds: dict[int, type], width: int) -> dict[int, NDArray[Any]]:
        rows = [self.layout.cells(line) for line in lines]
        if set(map(len, rows)) != {self.width}:
            self._check_widths(rows, lines, width)
        columns, piece = list(zip_longest(*rows, fillvalue="")), {}
        for column, kind in kinds.items():
            cells = columns[column] if column < len(columns) else ("",) * len(lines)
            if kind is str:
                piece[column] = np.array([cell.strip()[:1000] for cell in cells])
            else:
                piece[column] = self._numbers(column, cells, lines, kind)
        return piece

    def _check_widths(self, rows: list[list[str]], lines: list[int], width: int) -> None:
        separator = self.layout.separator
        for row, line in zip(rows, lines, strict=True):
            # A short row is sound only if its separators show which of its cells are the empty ones.
            places = len(row) if separator == SPACES else self.source.lines[line - 1].count(separator) + 1
            if len(row) > (self.width if separator == SPACES else width) or places < self.width:
                raise self.source.error(
                    f"this row has {count(len(row), 'cell')} and the others have {self.width}. "
                    "Correct it; if it is the last, the file is cut short.",
                    line,
                )

    def _numbers(self, column: int, cells: Sequence[str], lines: list[int], kind: type) -> NDArray[Any]:
        if kind is complex:
            values = [complex_number(cell) for cell in cells]
            plain = [at for at, value in enumerate(values) if value is None]
            result = np.array([value or 0 for value in values], dtype=np.complex128)
            if plain:
                result[plain] = self._numbers(column, [cells[at] for at in plain], [lines[at] for at in plain], float)
            return result
        mark = self._mark(cells, lines)
        try:
            numbers: Reals = self.source.floats(cells, lines, mark)
        except EchoError:
            bare = [self._bare(column, cell, line) for cell, line in zip(cells, lines, strict=True)]
            numbers = self.source.floats(bare, lines, self._mark(bare, lines))
        mark_absent(numbers)
        return numbers

    def _bare(self, column: int, cell: str, line: int) -> str:
        if _NO_VALUE.fullmatch(cell.strip()):
            return "nan"
        cell, unit = without_unit(cell)
        if unit and self.units.setdefault(column, unit) != unit:
            raise self.source.error(f"this column has both {self.units[column]} and {unit}. Use one unit.", line)
        return cell

    def _mark(self, cells: Sequence[str], lines: list[int]) -> str:
        if len(self._marks) == 1:
            return next(iter(self._marks))
        if self._marks or "," in "".join(cells):
            own = decimal_marks(cells)
            if len(own) == 1:
                return own.pop()
            for cell, line in zip(cells, lines, strict=True):
                if EITHER_MARK.fullmatch(cell.strip()):
                    raise self.source.error(either_mark(cell), line)
        return "."
