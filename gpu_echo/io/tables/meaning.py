"""Settles what each column is, from its name, its neighbours and its cells."""

import re
from dataclasses import replace
from itertools import pairwise

from gpu_echo.io.quantities import HERTZ_BY_NAME
from gpu_echo.io.source import Source
from gpu_echo.io.tables.cells import Cells
from gpu_echo.io.tables.channels import merge_numbered_traces
from gpu_echo.io.tables.header import ANGLES, LABELS, PARTS, POSITIONS, SWEPT, Column, parse_column, parse_header
from gpu_echo.io.tables.header_numbers import in_series
from gpu_echo.io.tables.layout import is_number
from gpu_echo.io.tables.pairing import find_second_parts, pair_parts
from gpu_echo.io.tables.words import ANGULAR, AXIS_WORDS, PART_WORDS, POWERS, UNIT_WORDS, words_of
from gpu_echo.io.text import complex_number, listed, quoted
from gpu_echo.messages import option

_OTHER_FREQUENCIES = {"bw", "ifbw", "rbw", "vbw", "bandwidth", "span", "step", "if", "lo", "offset", "rate", "skip"}
_VAGUE_VALUES = {"response", "signal", "value", "reading"}


def columns_cure() -> str:
    example = option("columns", "angle_deg,freq_GHz,dB,phase_deg")
    return f"Name every column in order, as in {example} (or real, imag, skip)"


def given_names(source: Source, width: int) -> list[str]:
    """The names in the option `columns`."""
    names = [name.strip() for name in (source.options.columns or "").split(",")]
    if len(names) != width:
        raise source.error(
            f"has {width} columns and the option {option('columns')} names {len(names)}. "
            "Name each; 'skip' leaves one out."
        )
    for column in parse_header(names):
        if column.role is None and not column.at and column.name.lower() not in ("skip", ""):
            raise source.error(
                f"{option('columns')}: {quoted(column.name)} is no known name. docs/reference/reading.md lists them."
            )
    return [name or "skip" for name in names]


def settle(cells: Cells, names: list[str], line: int, title: str, heading: Column | None) -> list[Column]:
    """One Column for each of the table's. `line` has the names, and `title` and `heading` come from above it."""
    source, padded = cells.source, names + [""] * (cells.width - len(names))
    columns = parse_header(padded, in_series(cells.marks.pointed(padded, line), source))
    written_complex = _heed_cells(columns, cells)
    if len(names) > cells.width and any(column.role in PARTS for column in columns[cells.width :]):
        empty = quoted(columns[-1].name)
        raise source.error(f"the rows have nothing under {empty}. {columns_cure()}.", cells.lines[0])
    _take_units_from_cells(columns, cells)
    _drop_idle_powers(columns)
    _name_numbered_columns(source, columns, title, heading)
    find_second_parts(source, columns, cells)
    for at, column in enumerate(columns):
        if column.role == "complex" and at not in written_complex:
            columns[at] = replace(column, role="magnitude")
    _guess_missing_roles(columns, cells)
    unnamed = [at for at in range(len(names), cells.width) if columns[at].role is None and cells.sample(at)]
    if unnamed:
        raise source.error(
            f"the rows have {cells.width} cells and the header has {len(names)} names. {columns_cure()}. "
            "If commas are both separator and decimal mark, export the file with semicolons.",
            cells.lines[0],
        )
    pair_parts(source, columns)
    merge_numbered_traces(source, columns)
    return columns


def _heed_cells(columns: list[Column], cells: Cells) -> set[int]:
    """Corrects the roles that the cells belie, and gives the columns of complex cells."""
    written_complex = set()
    for at, column in enumerate(columns):
        sample = cells.sample(at)
        if not sample and at < cells.width and column.role in PARTS and not column.at:
            cells.source.notes.append(f"The column {quoted(column.name)} is empty.")
        if not sample and not column.at and column.role not in PARTS:
            columns[at] = Column("")
        elif column.role in SWEPT and not any(map(is_number, sample)):
            columns[at] = Column(column.name)  # row names, such as "Point 12"
        elif any(complex_number(cell) is not None for cell in sample) and column.role in (None, *PARTS):
            columns[at] = replace(column, role="complex")
            written_complex.add(at)
    return written_complex


def _take_units_from_cells(columns: list[Column], cells: Cells) -> None:
    """A column of `MHz` is the unit of the column before it."""
    found = [
        at
        for at, (before, column) in enumerate(pairwise(columns), 1)
        if before.role and not before.unit and column.role in (None, "unit") and (sample := cells.sample(at))
        if all(len(cell.strip()) > 1 and cell.strip().lower() in UNIT_WORDS for cell in sample)
    ]
    for at, texts in cells.read(dict.fromkeys(found, str), len(columns)).items():
        units = sorted({cell.lower() for cell in texts} - {""})
        if len(units) > 1:
            raise cells.source.error(f"{quoted(columns[at - 1].name)} is in {listed(units)}. Use one unit.")
        stated = parse_column(f"{columns[at - 1].name} ({units[0]})")
        columns[at - 1] = replace(columns[at - 1], unit=stated.unit, scale=stated.scale, power=stated.power)
        columns[at] = Column("")


def _drop_idle_powers(columns: list[Column]) -> None:
    """A bare `Power` is the data only if nothing else is. Beside a magnitude it is a setting."""
    bare = [at for at, c in enumerate(columns) if c.power and not (c.unit or c.at) and c.trace in POWERS]
    if len(bare) < sum(column.role in ("magnitude", "real", "complex") for column in columns):
        for at in bare:
            columns[at] = Column(columns[at].name)


def _guess_missing_roles(columns: list[Column], cells: Cells) -> None:
    """Gives a role that the table lacks to the one column that could have it."""
    roles = {column.role for column in columns}
    across = {place.role for column in columns if column.role in PARTS for place in column.at}
    words = [set(words_of(column.name[:200])) if column.role not in PARTS else set() for column in columns]
    unknown = [at for at, column in enumerate(columns) if column.role is None]

    def guess(role: str, candidates: list[int]) -> None:
        if len(candidates) == 1 and cells.sampled_numbers(at := candidates[0]):
            columns[at] = replace(columns[at], role=role, at=())
            cells.source.warn(
                "role-guessed",
                f"{quoted(columns[at].name)} was taken as the {role}. "
                f"If it is not, name the columns with the option {option('columns')}.",
            )

    if not roles.intersection(ANGLES) and not (across and "frequency" in roles):
        turned = [
            at
            for at, column in enumerate(columns)
            if column.role in LABELS and column.role != "polarization" and "angle" in map(AXIS_WORDS.get, words[at])
        ]
        in_degrees = [at for at in unknown if columns[at].unit in ANGULAR]
        guess("angle", [] if roles.intersection(POSITIONS) else in_degrees or turned)
    if "frequency" not in roles | across:
        in_hertz = [at for at in unknown if columns[at].unit in HERTZ_BY_NAME]
        guess("frequency", [at for at in in_hertz if not words[at] & _OTHER_FREQUENCIES])
    if not roles.intersection(PARTS):
        guess("magnitude", [at for at in unknown if words[at] & _VAGUE_VALUES])


def _name_numbered_columns(source: Source, columns: list[Column], title: str, heading: Column | None) -> None:
    """Gives a part to columns headed only by a frequency or an angle."""
    bare = [at for at, column in enumerate(columns) if column.role is None and column.at]
    if len(bare) < 2 or any(column.role in PARTS and not column.at for column in columns):
        return
    places = [columns[at].at for at in bare]
    parts = [heading or Column("", "magnitude")]
    if len(set(places)) < len(places):
        cartesian = re.search(r"\breal\b.*\bimag", title, re.IGNORECASE)
        polar = re.search(r"\b(mag|amp|db).*\bphase", title, re.IGNORECASE)
        if places[::2] != places[1::2] or bool(cartesian) == bool(polar):
            raise source.error(
                "the header repeats its numbers and does not say which column is which part. "
                "Add the part to each name, as in '10deg real' and '10deg imag'."
            )
        pair = ("real", "imag") if cartesian else ("magnitude", "phase")
        parts = [Column("", part) for part in pair]
        source.notes.append(f"Each pair of columns was taken as {' and '.join(pair)}, as the text above them says.")
    elif not heading and {"phase", "imag"}.intersection(map(PART_WORDS.get, words_of(title[-500:]))):
        source.warn(
            "role-guessed",
            "The values were taken as magnitudes, though the sheet's name or the text above them speaks of another "
            "part. A line such as 'Magnitude (dB)' or 'Phase (deg)' above the header says which they are.",
        )
    for n, at in enumerate(bare):
        column = columns[at]
        # The unit in `10 (deg)` is the number's.
        own = tuple(p._replace(unit=p.unit or "deg") if column.unit == "deg" else p for p in column.at)
        part = parts[n % len(parts)]
        columns[at] = replace(part, name=column.name, at=own, unit=part.unit or column.unit)


def describe(source: Source, columns: list[Column], used: set[int]) -> None:
    """Tells the user which column was read as what."""
    read = [f"{quoted(columns[at].name)} as {columns[at].role}" for at in sorted(used)]
    source.notes.append(f"Columns: {listed(read)}.")
    if losses := [columns[at].name for at in used if re.search(r"loss|atten|^[ir]l\b", columns[at].name.lower())]:
        source.warn(
            "loss-read-as-gain", f"{quoted(losses[0])} was read as a gain. If it is positive for a loss, negate it."
        )
    if unread := [quoted(column.name) for at, column in enumerate(columns) if at not in used and column.name]:
        source.notes.append(f"Columns not used: {listed(unread)}.")
    in_degrees = [column for column in columns if column.role is None and column.unit in ANGULAR]
    if in_degrees and not any(columns[at].role in ("phase", "imag", "complex") for at in used):
        source.warn(
            "data-skipped",
            f"{quoted(in_degrees[0].name)} was not read, and the data has no phase. If it is the phase, name it so "
            f"with the option {option('columns')}.",
        )
