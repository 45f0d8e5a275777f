"""Settles what each column is, from its name, its neighbours and its cells."""

import re
from dataclasses import replace

from gpu_echo.io.source import Source
from gpu_echo.io.tables.cells import Cells
from gpu_echo.io.tables.header import ANGLES, PARTS, Column, parse_header
from gpu_echo.io.tables.layout import is_number
from gpu_echo.io.text import complex_number, listed, number, quoted

COLUMNS_CURE = "Name every column in order, as in --columns angle_deg,freq_GHz,dB,phase_deg (or real, imag, skip)"
_FIRST_PART = {"phase": "magnitude", "imag": "real"}


def given_names(source: Source, width: int) -> list[str]:
    """The names in the option `columns`."""
    names = [name.strip() for name in (source.options.columns or "").split(",")]
    if len(names) != width:
        raise source.error(f"has {width} columns and --columns names {len(names)}. Name each; 'skip' leaves one out.")
    for column in parse_header(names):
        if column.role is None and column.at is None and column.name.lower() not in ("skip", ""):
            raise source.error(f"--columns: {quoted(column.name)} is no known name. docs/reading.md lists them.")
    return [name or "skip" for name in names]


def settle(source: Source, names: list[str], cells: Cells, title: str) -> list[Column]:
    """One Column for each of the table's. `title` is the text above the header."""
    columns = parse_header(names + [""] * (cells.width - len(names)))
    for at, column in enumerate(columns):
        sample = cells.sample(at)
        if not sample and at < cells.width and column.role in PARTS and column.at is None:
            source.notes.append(f"The column {quoted(column.name)} is empty.")
        if not sample and column.at is None and column.role not in PARTS:
            columns[at] = Column("")
        elif column.role in ("frequency", *ANGLES) and not any(map(is_number, sample)):
            columns[at] = Column(column.name)  # row names, such as "Point 12"
        elif any(complex_number(cell) is not None for cell in sample) and column.role in (None, *PARTS):
            columns[at] = replace(column, role="complex")
        elif column.role == "complex":
            columns[at] = replace(column, role="magnitude")
    if len(names) > cells.width and any(column.role in PARTS for column in columns[cells.width :]):
        empty = quoted(columns[-1].name)
        raise source.error(f"the rows have nothing under {empty}. {COLUMNS_CURE}.", cells.lines[0])
    if not any(column.role in ANGLES for column in columns):
        in_degrees = [at for at, column in enumerate(columns) if column.role is None and column.unit in ("deg", "rad")]
        if len(in_degrees) == 1:
            columns[in_degrees[0]] = replace(columns[in_degrees[0]], role="angle")
    _name_numbered_columns(source, columns, title)
    _find_phase(source, columns, cells)
    unnamed = [at for at in range(len(names), cells.width) if columns[at].role is None and cells.sample(at)]
    if unnamed:
        raise source.error(
            f"the rows have {cells.width} cells and the header has {len(names)} names. {COLUMNS_CURE}. "
            "If commas are both separator and decimal mark, export the file with semicolons.",
            cells.lines[0],
        )
    _pair_parts(columns)
    return columns


def _name_numbered_columns(source: Source, columns: list[Column], title: str) -> None:
    """Gives a part to columns headed only by a frequency or an angle."""
    bare = [at for at, column in enumerate(columns) if column.role is None and column.at is not None]
    if len(bare) < 2 or any(column.role in PARTS and column.at is None for column in columns):
        return
    values = [columns[at].at for at in bare]
    parts: tuple[str, ...] = ("magnitude",)
    if len(set(values)) < len(values):
        cartesian = re.search(r"\breal\b.*\bimag", title, re.IGNORECASE)
        polar = re.search(r"\b(mag|amp|db).*\bphase", title, re.IGNORECASE)
        if values[::2] != values[1::2] or bool(cartesian) == bool(polar):
            raise source.error(
                "the header repeats its numbers and does not say which column is which part. "
                "Add the part to each name, as in '10deg real' and '10deg imag'."
            )
        parts = ("real", "imag") if cartesian else ("magnitude", "phase")
        source.notes.append(f"Each pair of columns was taken as {' and '.join(parts)}, as the text above them says.")
    for n, at in enumerate(bare):
        columns[at] = replace(columns[at], role=parts[n % len(parts)])


def _find_phase(source: Source, columns: list[Column], cells: Cells) -> None:
    """Finds a phase that follows its magnitude under no name, or under the name "angle"."""
    for at in range(1, len(columns)):
        before, column = columns[at - 1], columns[at]
        has_phase = any(other.role == "phase" and other.trace in ("", before.trace) for other in columns)
        if before.role != "magnitude" or before.at is not None or has_phase:
            continue
        values = [value for value in map(number, cells.sample(at)) if value is not None]
        # Whole numbers could be the decimals of the magnitude, cut off by a decimal comma.
        if not column.name and values and max(map(abs, values)) <= 360 and any(value % 1 for value in values):
            source.notes.append(f"Column {at + 1} has no name and was taken as the phase of {quoted(before.name)}.")
            columns[at] = Column(f"column {at + 1}", "phase", trace=before.trace)
        elif column.role == "angle" and _is_phase(columns, cells, at):
            source.notes.append(f"{quoted(column.name)} was taken as the phase of {quoted(before.name)}.")
            columns[at] = replace(column, role="phase", trace=before.trace)


def _is_phase(columns: list[Column], cells: Cells, at: int) -> bool:
    """A turntable's angle stays put for a whole sweep, and a phase does not."""
    if not any(column.role in ("frequency", *ANGLES) for n, column in enumerate(columns) if n != at):
        return False
    frequency = [n for n, column in enumerate(columns) if column.role == "frequency"]
    read = cells.read(dict.fromkeys([at, *frequency], str), len(columns))
    if frequency and len(set(read[frequency[0]])) == 1:
        return any(column.role in ANGLES for n, column in enumerate(columns) if n != at)
    return 2 * len(set(read[at])) > len(read[at])


def _pair_parts(columns: list[Column]) -> None:
    """In `S21 (dB), Phase`, the phase is S21's."""
    for at in range(1, len(columns)):
        before, column = columns[at - 1], columns[at]
        if before.role is None or before.role != _FIRST_PART.get(column.role or ""):
            continue
        if not column.trace or not before.trace:
            trace = before.trace or column.trace
            columns[at - 1], columns[at] = replace(before, trace=trace), replace(column, trace=trace)
        if column.at is None:
            columns[at] = replace(columns[at], at=before.at, at_unit=before.at_unit)


def describe(source: Source, columns: list[Column], used: set[int]) -> None:
    """Tells the user which column was read as what."""
    read = [f"{quoted(columns[at].name)} as {columns[at].role}" for at in sorted(used)]
    source.notes.append(f"Columns: {listed(read)}.")
    if losses := [columns[at].name for at in used if re.search("loss|atten", columns[at].name, re.IGNORECASE)]:
        source.warnings.append(f"{quoted(losses[0])} was read as a gain. If it is positive for a loss, negate it.")
    if unread := [quoted(column.name) for at, column in enumerate(columns) if at not in used and column.name]:
        source.notes.append(f"Columns not used: {listed(unread)}.")
