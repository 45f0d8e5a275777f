"""One input while it is being read: its text, the user's options, and what the user should be told."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.io import limits
from gpu_echo.io.text import decode, encoding_of, garbled, listed, number, quoted
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, NOTES, WARNINGS, Measurement
from gpu_echo.messages import CodedWarning, code_of, option, recoded
from gpu_echo.reading import Reading
from gpu_echo.units import count
from gpu_echo.waves import Reals

_DEPTH = 3  # of folders
_CODES = "read_warning_codes"  # in a file, beside WARNINGS


class Source:
    """A file or folder. Readers add sentences to `notes`, call `warn`, and end with `measurement`."""

    def __init__(self, path: Path, options: Reading) -> None:
        self.path, self.options = path, options
        self.place, self.line_word = str(path), "line"
        self.given_mark = {"point": ".", "comma": ","}.get(options.decimal or "")
        self._code_page_unknown = False
        self.notes: list[str] = []
        self.warnings: list[str] = []
        self.attrs: dict[str, Any] = {}

    def error(self, message: str, line: int | np.integer[Any] | None = None) -> EchoError:
        """The error to raise, with the place in front. Lines count from 1."""
        if self._code_page_unknown:
            message = f"{message} {self.encoding_doubt(self.text[:2000] + message)}".strip()
        return EchoError(f"{self.place}{f', {self.line_word} {line}' if line else ''}: {message}")

    def warn(self, code: str, text: str, *, sure: bool = False) -> None:
        """Tells of a doubt, under a code of docs/reference/warnings.md. A guess that is `sure` is only a note."""
        if sure:
            self.notes.append(text)
        else:
            self.warnings.append(CodedWarning(code, text))

    @contextmanager
    def parsed_by_library(self, kind: str) -> Iterator[None]:
        """Turns a library's report of damage, which may be an exception of any kind, into ours."""
        try:
            yield
        except (EchoError, MemoryError, ImportError):
            raise
        except Exception as error:
            raise self.error(
                f"not a readable {kind} ({quoted(str(error))}). It may be cut short: copy it again."
            ) from error

    @cached_property
    def text(self) -> str:
        """The file as text."""
        if (size := self.path.stat().st_size) > limits.TEXT_BYTES:
            raise self.error(f"{size:,} bytes of text, and the limit is {limits.TEXT_BYTES:,}. Split it, or use HDF5.")
        data = self.path.read_bytes()
        self._code_page_unknown = not encoding_of(data, self.options.encoding)
        return decode(data, self.options.encoding)

    def encoding_doubt(self, text: str) -> str:
        """What to say if `text`, which came from the file, was garbled by a wrong code page. Mostly nothing."""
        if not self._code_page_unknown or not (word := garbled(text)):
            return ""
        return (
            f"The text is not Unicode, and {quoted(word)} may be garbled. Save the file as UTF-8, or name its code "
            f"page, as in {option('encoding', 'cp1251')} (or gbk, big5, shift_jis, cp949)."
        )

    @cached_property
    def lines(self) -> list[str]:
        """The file's lines. The last item is empty if the last line is complete."""
        return self.text.split("\n")

    @cached_property
    def file_names(self) -> list[str]:
        """A folder's files that are not hidden, relative to it."""
        names, seen = [], 0
        for parent, folders, files in os.walk(self.path):
            if (seen := seen + len(folders) + len(files)) > limits.FOLDER_ENTRIES:
                raise self.error(f"holds over {limits.FOLDER_ENTRIES:,} files. Give the folder of one measurement.")
            inside = Path(parent).relative_to(self.path)
            folders[:] = [name for name in folders if not name.startswith((".", "__")) and len(inside.parts) < _DEPTH]
            names += [(inside / name).as_posix() for name in files if not name.startswith((".", "~$"))]
        return sorted(names)

    def floats(self, cells: Sequence[str], lines: Sequence[int] | NDArray[Any], mark: str = ".") -> Reals:
        """The values of `cells`, each of which came from the matching item of `lines`."""
        joined = "\n".join(cells)
        if "_" not in joined and (mark == "." or "." not in joined):  # Python would read 1_0 as ten
            try:
                return np.array(cells if mark == "." else joined.replace(",", ".").split("\n"), dtype=np.float64)
            except ValueError:
                pass
        values = [number(cell, mark) for cell in cells]
        if None in values:
            at = values.index(None)
            raise self.error(f"{quoted(cells[at])} is not a number. Correct it, or export the file again.", lines[at])
        return np.array(values, dtype=np.float64)

    def check_ending(self, last_cells: Sequence[str], line: int) -> None:
        """Refuses or warns of a file that stops in the middle of a number. `last_cells` ends each row."""
        if line == len(self.lines) and len(last_cells) > 3 and self.lines[-1].endswith(last_cells[-1]):
            *others, last = (len(cell.strip(" -+")) for cell in last_cells)
            if last < min(others) == max(others) and len(others) >= 8 and not self.options.drop_incomplete:
                raise self.error(
                    f"the file stops in the middle of a number, {quoted(last_cells[-1])}. It is cut short: copy it "
                    "again. If it is whole, add a line ending.",
                    line,
                )
            if last < min(others):
                self.warn(
                    "file-cut-short",
                    f"The file stops at line {line} with no line ending, and its last number, "
                    f"{quoted(last_cells[-1])}, is shorter than those above it: it may be cut short.",
                )

    def measurement(
        self,
        field: NDArray[Any],
        axes: Mapping[str, NDArray[Any] | None],
        extras: Mapping[str, NDArray[Any]] | None = None,
    ) -> Measurement:
        """The result. `axes` gives the coordinate of each axis of `field` in order, or None."""
        coords = {name: values for name, values in axes.items() if values is not None}
        if not field.imag.any() and field.real.any() and (field.real >= 0).all():
            self.attrs["phase"] = "missing"
        if not field.any() and not self.warnings:
            self.warn("data-zero", "Every sample is zero. Check that the field itself was measured and exported.")
        if self.attrs.get("phase") == "missing":
            self.notes.append("The data has magnitudes and no phase.")
        for name in ANGLE_AXES:
            if name in coords and coords[name].dtype.kind in "iuf" and (gaps := _gaps(coords[name])):
                self.notes.append(f"The even steps of {name} have a gap: nothing at {listed(gaps)}.")
        if self._code_page_unknown:
            names = [*self.notes, *self.attrs.values(), *(v for c in coords.values() if c.dtype.kind == "U" for v in c)]
            if doubt := self.encoding_doubt(" ".join(map(str, names))):
                self.warn("encoding-guessed", doubt)
        told = {NOTES: self.notes, WARNINGS: self.warnings}
        attrs = self.attrs | {name: list(dict.fromkeys(lines)) for name, lines in told.items() if lines}
        try:
            return Measurement(field, tuple(axes), coords, extras or {}, attrs)
        except EchoError as error:
            raise self.error(str(error)) from error

    def unstated_frequencies(self, sets: int) -> Reals | None:
        """The frequencies of a file that holds `sets` sets of data and does not say at what frequency."""
        given = self.options.frequency_hz
        if not given:
            self.notes.append(
                f"The file has {count(sets, 'set')} of data and states no frequency. "
                f"The option {option('frequencies')} gives one for each."
            )
            return None
        if len(given) != sets:
            raise self.error(
                f"holds {count(sets, 'set')} of data, and the option {option('frequencies')} gives {len(given)}. "
                "Give one for each set."
            )
        return np.array(given)

    def check_frequencies_unused(self, measurement: Measurement) -> None:
        """Refuses `frequencies` that contradict the file's own."""
        given, found = sorted(self.options.frequency_hz), measurement.coords.get(FREQUENCY, np.empty(0))
        if given and (len(given) != len(found) or not np.allclose(given, np.sort(found), rtol=1e-9)):
            raise self.error(
                f"the option {option('frequencies')} is for files that state none, and this one has its own. "
                "Leave it out."
            )


def stored_warnings(attrs: Mapping[str, Any]) -> dict[str, list[str]]:
    """The warnings in `attrs` as a file holds them: a list of texts and one of codes, or neither."""
    warnings = np.array(attrs.get(WARNINGS, ()), dtype=object).ravel()  # an array of text would lose the codes
    return {WARNINGS: list(map(str, warnings)), _CODES: list(map(code_of, warnings))} if warnings.size else {}


def pop_warnings(attrs: dict[str, Any]) -> list[CodedWarning]:
    """Takes what `stored_warnings` gave out of a file's attributes."""
    return recoded(*(np.ravel(attrs.pop(name, ())).tolist() for name in (WARNINGS, _CODES)))


def mark_absent(numbers: Reals) -> None:
    """Puts NaN for 9.9e37 and 9.91e37, which instruments send for infinity and for not-a-number."""
    size = np.abs(numbers)
    numbers[(size > 9.8e37) & (size < 1e38)] = np.nan


def _gaps(angles: NDArray[Any]) -> list[str]:
    """The angles absent from an otherwise even series."""
    steps = np.diff(angles.astype(np.float64))
    if len(steps) < 3 or not (step := np.median(steps)) > 0:
        return []
    ratios = steps / step
    whole = np.round(ratios)
    if not np.allclose(ratios, whole, atol=0.02) or whole.sum() > 2 * len(steps):
        return []
    return [f"{angles[at] + n * step:g}°" for at in np.flatnonzero(whole > 1) for n in range(1, int(whole[at]))]
