"""A table to a measurement: picks its blocks and columns, and joins a trace that comes as two tables."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.grid import RepeatedPointError, levels_of
from gpu_echo.io.quantities import choose_trace, parameter_ports
from gpu_echo.io.source import Source
from gpu_echo.io.tables import ranges, titles
from gpu_echo.io.tables.axes import arrange
from gpu_echo.io.tables.cells import Cells
from gpu_echo.io.tables.header import LABELS, PARTS, Column, parse_header
from gpu_echo.io.tables.indexed import is_indexed, read_indexed
from gpu_echo.io.tables.keys import Keys, axis_columns, column_key, stated_keys, wide_keys
from gpu_echo.io.tables.layout import Block, Layout, find_layout
from gpu_echo.io.tables.meaning import columns_cure, describe, given_names, settle
from gpu_echo.io.tables.traces import lone_part, samples_of, trace_names, wanted_traces
from gpu_echo.io.text import listed, quoted
from gpu_echo.measurement import Measurement
from gpu_echo.messages import option
from gpu_echo.waves import Complexes

PAIRS = (("magnitude", "phase"), ("real", "imag"))


@dataclass
class _Table:
    """Blocks under one header. `heading` is the part that their title or their sheet's name says they hold."""

    layout: Layout
    blocks: list[Block]
    heading: Column | None = None
    sheet: str = ""


@dataclass
class _Samples:
    """Flat arrays, with an item for each sample."""

    keys: Keys
    values: Complexes
    lines: NDArray[Any]
    title: str
    unknown: dict[int, str]  # the names that were not recognised, by column


def read_table(source: Source, separator: str | None = None, sheet: str = "") -> Measurement:
    """Reads `source.lines` as a long or a wide table."""
    if is_indexed(source):
        return read_indexed(source)
    layout = find_layout(source, separator)
    return _measurement(_by_heading(layout, _wanted_blocks(layout), sheet))


def read_sheets(sheets: Mapping[str, Source]) -> Measurement:
    """Reads sheets whose names say which part each holds."""
    layouts = {name: find_layout(source) for name, source in sheets.items()}
    return _measurement([_Table(each, _wanted_blocks(each), titles.heading([name])) for name, each in layouts.items()])


def _wanted_blocks(layout: Layout) -> list[Block]:
    """The blocks under one header. An analyser writes a block for each channel, each with its own traces."""
    source = layout.source
    groups: dict[tuple[str, ...], list[Block]] = {}
    for block in layout.blocks:
        groups.setdefault(tuple(name.lower() for name in block.names or ()), []).append(block)
    if len(groups) == 1:
        return layout.blocks
    owners = [(trace, blocks) for names, blocks in groups.items() for trace in trace_names(parse_header(names))]
    if len({trace for trace, _ in owners}) < 2:
        second = list(groups.values())[1][0]
        raise source.error("a second table with another header starts here. Give each its own file.", second.rows[0])
    return owners[choose_trace(source, [trace for trace, _ in owners])][1]


def _by_heading(layout: Layout, blocks: list[Block], sheet: str) -> list[_Table]:
    """One table, or one under each line such as `Phase (deg)` if the header names no part."""
    if layout.source.options.columns or any(column.role in PARTS for column in parse_header(blocks[0].names or ())):
        return [_Table(layout, blocks)]
    tables: dict[tuple[str | None, str] | None, _Table] = {}
    heading = titles.heading([sheet])
    for block in blocks:
        above = (layout.source.lines[line - 1] for line in block.above[-200:] if line != block.header)
        heading = titles.heading(above) or heading
        key = (heading.role, heading.trace) if heading else None
        table = tables.setdefault(key, _Table(layout, [], heading, sheet))
        if heading and table.heading and heading.unit != table.heading.unit:
            raise layout.source.error("this block is in another unit than those before. Use one.", block.rows[0])
        table.blocks.append(block)
    return list(tables.values())


def _measurement(tables: list[_Table]) -> Measurement:
    source = tables[0].layout.source
    names = trace_names([table.heading for table in tables if table.heading])
    if len(names) > 1:
        chosen = names[choose_trace(source, names)]
        tables = [t for t in tables if t.heading and t.heading.trace == chosen]
    if len(tables) == 1:
        table, samples = tables[0], _read(tables[0])
    else:
        table, samples = _joined(tables)
    try:
        return arrange(table.layout.source, samples.keys, samples.values, samples.lines, samples.title)
    except RepeatedPointError as repeat:
        if cause := _what_tells_apart(table, samples.unknown, repeat.lines):
            raise table.layout.source.error(cause, repeat.lines[1]) from None
        raise


def _joined(tables: list[_Table]) -> tuple[_Table, _Samples]:
    """The samples of a trace whose two parts are a table each, and the first of those tables."""
    source = tables[0].layout.source
    # A table with no heading holds magnitudes, as it does when it is alone.
    by_part = {str(table.heading.role) if table.heading else "magnitude": table for table in tables}
    pair = next((pair for pair in PAIRS if set(pair) == set(by_part) and len(tables) == 2), None)
    if pair is None or len({parameter_ports(t.heading.trace) for t in tables if t.heading} - {None}) > 1:
        raise source.error(
            "the tables here are not the two parts of one trace. Give each its own file.", tables[0].blocks[0].rows[0]
        )
    first, second = (_read(by_part[part], part) for part in pair)
    other = by_part[pair[1]]
    if first.values.shape != second.values.shape or not all(
        role in first.keys and np.array_equal(key, first.keys[role]) for role, key in second.keys.items()
    ):
        raise other.layout.source.error(
            f"the table of {pair[1]} does not have the rows and columns of the table of {pair[0]}. "
            "Give both the same ones, in the same order.",
            second.lines[0],
        )
    if (bad := ~np.isfinite(second.values)).any() and not source.options.drop_incomplete:
        raise other.layout.source.error(
            f"a value is empty, NaN or infinite. Measure it again, or pass {option('drop_incomplete', True)}.",
            second.lines[bad][0],
        )
    source.attrs.pop("phase", None)
    if (heading := by_part[pair[0]].heading) and "parameter" not in source.attrs:
        choose_trace(source, [heading.trace])
    source.notes.append(f"The tables of {' and '.join(pair)} were joined.")
    values = first.values * second.values if "phase" in pair else first.values + second.values
    return by_part[pair[0]], replace(first, values=values)


def _read(table: _Table, only: str | None = None) -> _Samples:
    """The samples of the wanted trace, or of the part `only` if the table holds no more."""
    source, blocks = table.layout.source, table.blocks
    cells = Cells(table.layout, [line for block in blocks for line in block.rows])
    title = "\n".join([*(source.lines[line - 1][:500] for line in blocks[0].above[-200:]), table.sheet])
    if source.options.columns:
        names = given_names(source, cells.width)
    elif blocks[0].names is None:
        raise source.error(f"no header says what these columns are. {columns_cure()}.", blocks[0].rows[0])
    else:
        names = titles.with_stated_units(source, ranges.usual_names(source, blocks[0].names, title), title)
    columns = settle(cells, names, blocks[0].header, title, table.heading)
    traces = lone_part(source, columns, only) if only else wanted_traces(source, columns)
    axes = axis_columns(columns, cells)
    used = {*axes.values(), *(at for trace in traces.values() for part in trace.values() for at in part)}
    kinds: dict[int, type] = {
        at: str if columns[at].role in LABELS else complex if columns[at].role == "complex" else float for at in used
    }
    read = cells.read(kinds, len(columns))
    for at, unit in cells.units.items():
        columns[at] = replace(columns[at], unit=unit)
    describe(source, columns, used)
    unknown = {at: column.name for at, column in enumerate(columns) if column.role is None and column.name}

    # Every array is laid out as (component, row, column of a wide table) and then flattened.
    samples = np.stack([samples_of(source, columns, read, parts) for parts in traces.values()])
    _warn_if_constant(cells, samples, unknown)
    keys = {role: column_key(source, columns[at], read[at])[:, None] for role, at in axes.items()}
    keys |= wide_keys(source, [[columns[at] for at in next(iter(parts.values()))] for parts in traces.values()], keys)
    keys |= stated_keys(cells, blocks, keys)
    if len(traces) > 1:
        keys["polarization"] = np.array(list(traces))[:, None, None]
    keys = {role: np.broadcast_to(key, samples.shape).ravel() for role, key in keys.items()}
    lines = np.broadcast_to(cells.lines[:, None], samples.shape).ravel()
    rows: Any = slice(None)
    if "parameter" in keys:  # a column says which trace each row belongs to
        found, codes = levels_of(keys.pop("parameter"))
        rows = codes == choose_trace(source, [str(name) for name in found])
    return _Samples({role: key[rows] for role, key in keys.items()}, samples.ravel()[rows], lines[rows], title, unknown)


def _warn_if_constant(cells: Cells, samples: Complexes, unknown: dict[int, str]) -> None:
    """A level that never changes is more likely a setting than the measurement."""
    if not unknown or samples.size < 3 or (samples != samples.flat[0]).any():
        return
    if changing := [quoted(name) for at, name in unknown.items() if len(set(cells.sampled_numbers(at))) > 1]:
        cells.source.warn(
            "data-skipped",
            f"The values that were read never change. If the data is in {listed(changing)}, "
            f"say so with the option {option('columns')}.",
        )


def _what_tells_apart(table: _Table, unknown: dict[int, str], lines: tuple[int, int]) -> str | None:
    """Why two rows seem to be one point, if something that was not understood differs between them."""
    layout = table.layout
    first, second = map(layout.cells, lines)
    differing = [
        quoted(name)
        for at, name in unknown.items()
        if at < min(len(first), len(second)) and first[at] != second[at] and name.lower() != "skip"
    ]
    if differing:
        return (
            f"only a column that was not recognised tells this row from {layout.source.line_word} {lines[0]}: "
            f"{listed(differing)}. {columns_cure()}; or, if the point is repeated, delete one of the two."
        )
    above = [
        [layout.source.lines[line - 1] for line in block.above]
        for block in table.blocks
        if any(block.rows[0] <= line <= block.rows[-1] for line in lines)
    ]
    earlier = set(above[0])
    for text in above[1] if len(above) == 2 else ():
        if text not in earlier and any(map(str.isdigit, text)) and not titles.statements(text):
            return (
                f"{quoted(text)} was not understood, and nothing else tells this block from an earlier one. "
                "Write it as in 'Angle = 10 deg'; or, if the block is repeated, delete one of the two."
            )
    return None
