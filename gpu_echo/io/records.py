"""A cursor over the lines of a format whose header says how many numbers follow."""

import re
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.source import Source
from gpu_echo.io.text import number, quoted
from gpu_echo.waves import Reals

_ROWS_AT_ONCE = 20_000


class Records:
    """The lines of a file that are neither blank nor comments, in order."""

    def __init__(self, source: Source, comments: tuple[str, ...] = ()) -> None:
        self.source = source
        self._lines = [
            n for n, text in enumerate(source.lines, 1) if (t := text.strip()) and not t.startswith(comments)
        ]
        self._next = 0

    @property
    def left(self) -> int:
        """How many lines have not been taken."""
        return len(self._lines) - self._next

    @property
    def line(self) -> int:
        """The number of the line that was taken last."""
        return self._lines[self._next - 1] if self._next else 1

    def peek(self) -> str:
        """The next line, or nothing at the end."""
        return self.source.lines[self._lines[self._next] - 1].strip() if self.left else ""

    def skip_titles(self, first: str = "(?!)") -> None:
        """Takes the lines that someone put on top: up to a row of numbers, or a line that starts as `first` does."""
        while self.left and not re.match(first, self.peek(), re.IGNORECASE) and not is_numbers(self.peek()):
            self._next += 1

    def text(self, what: str) -> str:
        """Takes a line. `what` names it in a message."""
        if not (text := self.peek()):
            raise self.source.error(f"the file ends before {what}. It is cut short: copy it again.", self.line)
        self._next += 1
        return text

    def values(self, size: int, what: str) -> list[float]:
        """Takes a line of `size` finite numbers."""
        text = self.text(what)
        return self.parsed(cells_of(text, size), size, what)

    def parsed(self, cells: Sequence[str], size: int, what: str) -> list[float]:
        """`size` finite numbers out of the line that was taken last."""
        values = [value for cell in cells if (value := decimal(cell)) is not None and abs(value) < 1e300]
        if not len(values) == len(cells) == size:
            raise self.source.error(f"{quoted(' '.join(cells))} is not {what}. Export the file again.", self.line)
        return values

    def count(self, value: float, what: str, least: int = 1) -> int:
        """A count from the header, which must be a whole number."""
        if value < least or value % 1:
            raise self.source.error(f"{value:g} cannot be the number of {what}. Export the file again.", self.line)
        return int(value)

    def expect(self, rows: int) -> None:
        """Refuses a claim to more rows than are left."""
        if rows > self.left:
            claimed = f"{rows:,}" if rows < 1 << 62 else "countless"
            raise self.source.error(
                f"the header promises {claimed} rows and {self.left:,} follow. The file is cut short: copy it again.",
                self._lines[-1] if self._lines else None,
            )

    def rows(self, rows: int, width: int) -> tuple[Reals, NDArray[Any]]:
        """Takes a table of numbers, and gives the line of each row too. Checks the claim before taking memory."""
        self.expect(rows)
        lines = np.array(self._lines[self._next : self._next + rows], dtype=np.int64)
        self._next += rows
        parts = [self._table(lines[at : at + _ROWS_AT_ONCE], width) for at in range(0, rows, _ROWS_AT_ONCE)]
        if rows and not self.left:
            self.source.check_ending([cells_of(self.source.lines[n - 1], width)[-1] for n in lines[-200:]], self.line)
        return np.concatenate(parts or [np.empty((0, width))]), lines

    def rows_while_numbers(self, width: int) -> tuple[Reals, NDArray[Any]]:
        """Takes every row up to the next line that starts with a word or a mark."""
        texts = (self.source.lines[n - 1].lstrip() for n in self._lines[self._next :])
        return self.rows(next((n for n, text in enumerate(texts) if text[0] not in "+-.0123456789"), self.left), width)

    def _table(self, lines: NDArray[Any], width: int) -> Reals:
        rows = [cells_of(self.source.lines[line - 1], width) for line in lines.tolist()]
        for row, line in zip(rows, lines, strict=True):
            if len(row) != width:
                raise self.source.error(
                    f"expected {width} numbers and found {quoted(' '.join(row))}. A row is damaged or missing: "
                    "export the file again.",
                    line,
                )
        cells = list(chain.from_iterable(rows))
        mark = "," if "," in "".join(cells) else "."
        return self.source.floats(cells, np.repeat(lines, width), mark).reshape(-1, width)

    def finish(self) -> None:
        """Refuses a file that goes on after all that its header promised."""
        if self.left:
            text = quoted(self.text(""))
            raise self.source.error(f"{text} is more than the header promised. Export the file again.", self.line)


def decimal(cell: str) -> float | None:
    """The value of a cell, or None. Programs group no thousands in these formats, so 7,500 is 7.5."""
    return number(cell, "," if "," in cell else ".")


def is_numbers(text: str) -> bool:
    """Whether a line holds numbers and nothing else."""
    return bool(text) and None not in map(number, cells_of(text))


def cells_of(text: str, width: int | None = None) -> list[str]:
    """The cells of a line, set apart by spaces or commas. A comma may be decimal: `width`, the count due, tells."""
    if "," not in text:
        return text.split()
    spaced = [cell.rstrip(",;") for cell in text.split() if cell.strip(",;")]
    if (len(spaced) == width if width else len(spaced) > 1) and None not in map(number, spaced):
        return spaced
    pieces = text.replace(",", " ").split()
    if width and len(pieces) == 2 * width and "." not in text:  # commas in both jobs: 0,5,-0,25
        paired = [f"{whole},{fraction}" for whole, fraction in zip(pieces[::2], pieces[1::2], strict=True)]
        if all(cell in text and number(cell) is not None for cell in paired):
            return paired
    return pieces or [","]
