"""Finds the second part of each trace: the phase of a magnitude, or the imaginary part of a real one."""

import re
from dataclasses import replace

from gpu_echo.io.quantities import parameter_ports
from gpu_echo.io.source import Source
from gpu_echo.io.tables.cells import Cells
from gpu_echo.io.tables.header import PARTS, Column
from gpu_echo.io.tables.words import ANGULAR
from gpu_echo.io.text import quoted
from gpu_echo.messages import option

_FIRST_PART = {"phase": "magnitude", "imag": "real"}
_IDLE_WORD = re.compile(r"(trc?|trace)?\d+|(un)?wrapped")  # which may differ between two views of one quantity


def find_second_parts(source: Source, columns: list[Column], cells: Cells) -> None:
    """Finds a part that follows its fellow under no name, or under one such as "angle" or "P (deg)"."""
    with_phase = {column.trace for column in columns if column.role == "phase"}
    angular = []
    for at in range(1, len(columns)):
        before, column = columns[at - 1], columns[at]
        if before.role not in ("magnitude", "complex") or before.at or with_phase & {"", before.trace}:
            continue
        if not column.name:
            _name_unnamed(source, columns, cells, at)
        elif column.role in ("angle", "phi") or (column.role is None and column.unit in ANGULAR):
            angular.append(at)
    for at in _phases_among(angular, columns, cells):
        _tell(source, quoted(columns[at].name), "phase", columns[at - 1], sure=columns[at].role == "angle")
        columns[at] = replace(columns[at], role="phase", trace=columns[at - 1].trace, at=())


def _tell(source: Source, what: str, part: str, first: Column, sure: bool) -> None:
    cure = "" if sure else f" If it is not, name the columns with the option {option('columns')}."
    source.warn("role-guessed", f"{what} was taken as the {part} of {quoted(first.name)}.{cure}", sure=sure)


def _name_unnamed(source: Source, columns: list[Column], cells: Cells, at: int) -> None:
    before, first, second = columns[at - 1], cells.sampled_numbers(at - 1), cells.sampled_numbers(at)
    # Whole numbers could be the decimals of the magnitude, cut off by a decimal comma.
    if not first or not any(value % 1 for value in second):
        return
    name, top = f"column {at + 1}", max(map(abs, second))
    what, turns = f"Column {at + 1}, which has no name,", top <= 360 and max(second) - min(second) > 180
    if before.role == "complex" and "magnitude" not in source.options.unit_of:  # S21 alone does not say which form
        if all(min(part) < 0 < max(part) for part in (first, second)) and 0.5 < max(map(abs, first)) / top < 2:
            _tell(source, what, "imaginary part", before, sure=False)
            columns[at - 1], columns[at] = replace(before, role="real"), Column(name, "imag", trace=before.trace)
            return
        if not turns:
            raise source.error(
                f"{quoted(before.name)} and the column with no name after it could be real and imaginary, or "
                f"magnitude and phase. Say which, as in {option('columns', 'freq_Hz,real,imag')} or "
                f"{option('columns', 'freq_Hz,dB,phase_deg')}."
            )
    if top <= 360:
        _tell(source, what, "phase", before, sure=turns)
        columns[at] = Column(name, "phase", trace=before.trace)


def _phases_among(angular: list[int], columns: list[Column], cells: Cells) -> list[int]:
    """A turntable's angle stays put for a whole sweep, and is needed to tell the rows apart. A phase is neither."""
    axes = {at for at, column in enumerate(columns) if column.role not in (None, *PARTS)}.difference(angular)
    if not angular or not axes:
        return []
    read = cells.read(dict.fromkeys([*angular, *axes], str), len(columns))
    rows, places = len(cells.lines), len(set(zip(*(read[at] for at in axes), strict=True)))
    told_apart = 4 * places > 3 * rows

    def is_phase(at: int) -> bool:
        values = len(set(read[at]))
        if columns[at].role == "phi":  # which is far more often an axis
            return told_apart and values > 2
        return places > 1 and (2 * values > rows or (told_apart and values > 1))

    return list(filter(is_phase, angular))


def pair_parts(source: Source, columns: list[Column]) -> None:
    """Gives both parts one trace where their names differ: `S21 (dB), Phase` or `Trc1_S21[dB], Trc2_S21[°]`."""
    for at in range(1, len(columns)):
        before, column = columns[at - 1], columns[at]
        if before.role is None or before.role != _FIRST_PART.get(column.role or ""):
            continue
        if not column.trace or not before.trace:
            trace = before.trace or column.trace
            columns[at - 1], columns[at] = replace(before, trace=trace), replace(column, trace=trace)
        if not column.at:
            columns[at] = replace(columns[at], at=before.at)
    _adopt_phases(source, columns)


def _adopt_phases(source: Source, columns: list[Column]) -> None:
    """Gives a phase that has no magnitude to the magnitude of the same S-parameter, or else to the one before it."""
    parts = [column for column in columns if column.role in PARTS]
    owners = {column.trace for column in parts if column.role != "phase"}
    whole = {column.trace for column in parts if column.role != "magnitude"}
    lacking = {column.trace: column for column in parts if column.trace not in whole}
    by_ports: dict[tuple[int, int] | None, list[str]] = {}
    for trace in lacking:
        by_ports.setdefault(parameter_ports(trace), []).append(trace)
    adopted: dict[str, str] = {}
    for before, column in zip([Column(""), *parts], parts, strict=False):
        if column.role != "phase" or column.trace in owners or column.trace in adopted:
            continue
        ports = parameter_ports(column.trace)
        alike = by_ports.get(ports, []) if ports else []
        trace = alike[0] if len(alike) == 1 else before.trace
        beside = len(alike) == 1 or before.role == "magnitude"
        if beside and trace in lacking and (not ports or parameter_ports(trace) in (ports, None)):
            differing = set(trace.split()) ^ set(column.trace.split())
            sure = all(map(_IDLE_WORD.fullmatch, differing))
            _tell(source, quoted(column.name), "phase", lacking.pop(trace), sure)
            adopted[column.trace] = trace
    for at, column in enumerate(columns):
        if column.role == "phase" and column.trace in adopted:
            columns[at] = replace(column, trace=adopted[column.trace])
