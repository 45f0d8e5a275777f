"""A table to a measurement: picks the trace, converts the units and lays the rows on their axes."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.grid import assemble, levels_of
from gpu_echo.io.options import METRES
from gpu_echo.io.quantities import HERTZ_BY_NAME, choose_trace, from_polar, to_degrees, to_hertz, to_metres
from gpu_echo.io.scans import scan
from gpu_echo.io.source import Complexes, Source
from gpu_echo.io.tables import ranges
from gpu_echo.io.tables.cells import Cells
from gpu_echo.io.tables.header import ANGLES, DIRECTIONS, LABELS, PARTS, POSITIONS, Column, parse_column, parse_header
from gpu_echo.io.tables.indexed import is_indexed, labels, read_indexed
from gpu_echo.io.tables.layout import STATEMENT, Block, Layout, find_layout
from gpu_echo.io.tables.meaning import COLUMNS_CURE, describe, given_names, settle
from gpu_echo.io.text import number, quoted
from gpu_echo.measurement import FREQUENCY, Measurement

Keys = dict[str, NDArray[Any]]
_VECTORS = (("theta", "phi"), ("x", "y", "z"), ("x", "y"))
_UNITS_OF_ROLE = {
    "frequency": tuple(HERTZ_BY_NAME),
    "magnitude": ("db", "linear"),
    **dict.fromkeys(("phase", *ANGLES), ("deg", "rad")),
    **dict.fromkeys(POSITIONS, tuple(METRES)),
}


@dataclass
class _Table:
    source: Source
    columns: list[Column]
    values: dict[int, NDArray[Any]]

    def unit(self, at: int) -> str | None:
        column = self.columns[at]
        return column.unit if column.unit in _UNITS_OF_ROLE.get(column.role or "", ()) else None


def read_table(source: Source, separator: str | None = None) -> Measurement:
    """Reads `source.lines` as a long or a wide table."""
    if is_indexed(source):
        return read_indexed(source)
    layout = find_layout(source, separator)
    blocks = _wanted_blocks(layout)
    cells = Cells(layout, [line for block in blocks for line in block.rows])
    title = "\n".join(source.lines[line - 1][:500] for line in blocks[0].above[-200:])
    if source.options.columns:
        names = given_names(source, cells.width)
    elif blocks[0].names is None:
        raise source.error(f"no header says what these columns are. {COLUMNS_CURE}.", blocks[0].rows[0])
    else:
        names = ranges.usual_names(source, blocks[0].names, title)
    columns = settle(source, names, cells, title)
    traces = _wanted_traces(source, columns)
    axes = _axis_columns(source, columns)
    used = {*axes.values(), *(at for trace in traces.values() for part in trace.values() for at in part)}
    kinds: dict[int, type] = {
        at: str if columns[at].role in LABELS else complex if columns[at].role == "complex" else float for at in used
    }
    table = _Table(source, columns, cells.read(kinds, len(columns)))
    for at, unit in cells.units.items():
        columns[at] = replace(columns[at], unit=unit)
    describe(source, columns, used)

    # Every array is laid out as (component, row, column of a wide table) and then flattened.
    samples = np.stack([_samples(table, parts) for parts in traces.values()])
    keys = {role: _key(source, role, table.values[at], table.unit(at))[:, None] for role, at in axes.items()}
    keys |= _wide_key(table, traces, keys)
    keys |= _stated_keys(source, blocks, keys)
    if len(traces) > 1:
        keys["polarization"] = np.array(list(traces))[:, None, None]
    keys = {role: np.broadcast_to(key, samples.shape).ravel() for role, key in keys.items()}
    lines = np.broadcast_to(cells.lines[:, None], samples.shape).ravel()
    rows: Any = slice(None)
    if "parameter" in keys:  # a column says which trace each row belongs to
        found, codes = levels_of(keys.pop("parameter"))
        rows = codes == choose_trace(source, [str(name) for name in found])
    return _arrange(source, {role: key[rows] for role, key in keys.items()}, samples.ravel()[rows], lines[rows], title)


def _wanted_blocks(layout: Layout) -> list[Block]:
    """The blocks under one header. An analyser writes a block for each channel, each with its own traces."""
    source = layout.source
    groups: dict[tuple[str, ...], list[Block]] = {}
    for block in layout.blocks:
        groups.setdefault(tuple(name.lower() for name in block.names or ()), []).append(block)
    if len(groups) == 1:
        return layout.blocks
    owners = [(trace, blocks) for names, blocks in groups.items() for trace in _trace_names(parse_header(names))]
    if len({trace for trace, _ in owners}) < 2:
        second = list(groups.values())[1][0]
        raise source.error("a second table with another header starts here. Give each its own file.", second.rows[0])
    return owners[choose_trace(source, [trace for trace, _ in owners])][1]


def _trace_names(columns: list[Column]) -> list[str]:
    return list(dict.fromkeys(column.trace for column in columns if column.role in ("real", "magnitude", "complex")))


def _wanted_traces(source: Source, columns: list[Column]) -> dict[str, dict[str, list[int]]]:
    """The columns of each part of the trace to read, or of each component if the table holds a vector field."""
    names = _trace_names(columns)
    if not names:
        raise source.error(f"no column holds a magnitude or a real part. {COLUMNS_CURE}.")
    if len(names) == 1 and any(column.role == "parameter" for column in columns):
        return {names[0]: _parts(source, columns, names[0])}
    vector = next((vector for vector in _VECTORS if set(vector) <= set(names)), None)
    chosen = vector if vector and not source.options.parameter else [names[choose_trace(source, names)]]
    return {trace: _parts(source, columns, trace) for trace in chosen}


def _parts(source: Source, columns: list[Column], trace: str) -> dict[str, list[int]]:
    found = {part: [at for at, c in enumerate(columns) if (c.role, c.trace) == (part, trace)] for part in PARTS}
    for form in (("complex",), ("real", "imag"), ("magnitude", "phase"), ("magnitude",)):
        if all(found[part] for part in form):
            break
    else:
        raise source.error(f"{quoted(columns[found['real'][0]].name)} has no imaginary part. {COLUMNS_CURE}.")
    if {columns[at].unit for at in found["magnitude"]} == {"db", "linear"}:
        found["magnitude"] = [at for at in found["magnitude"] if columns[at].unit == "db"]
    owners = _trace_names(columns)
    if form == ("magnitude",) and (orphans := [c for c in columns if c.role == "phase" and c.trace not in owners]):
        raise source.error(f"it is not clear whose phase {quoted(orphans[0].name)} is. {COLUMNS_CURE}.")
    parts = {part: sorted(found[part], key=lambda at: columns[at].at or 0) for part in form}
    places = [[columns[at].at for at in part] for part in parts.values()]
    for part, own in zip(parts.values(), places, strict=True):
        if len(set(own)) < len(own) or own != places[0] or (None in own and len(own) > 1):
            raise source.error(
                f"the columns like {quoted(columns[part[-1]].name)} are repeated, or lack their other part. "
                f"{COLUMNS_CURE}."
            )
    return parts


def _axis_columns(source: Source, columns: list[Column]) -> dict[str, int]:
    axes: dict[str, int] = {}
    for at, column in enumerate(columns):
        if column.role and column.role not in PARTS and axes.setdefault(column.role, at) != at:
            first = columns[axes[column.role]]
            if not (first.unit and column.unit and first.unit != column.unit):  # the same thing in two units
                raise source.error(
                    f"both {quoted(first.name)} and {quoted(column.name)} could be the {column.role}. {COLUMNS_CURE}."
                )
    return axes


def _samples(table: _Table, parts: dict[str, list[int]]) -> Complexes:
    """One trace as (row, column)."""
    values = {part: np.stack([table.values[at] for at in columns], axis=1) for part, columns in parts.items()}
    for columns in parts.values():
        if len({(table.unit(at), table.columns[at].scale) for at in columns}) > 1:
            raise table.source.error("the columns of this wide table are in different units. Use one unit.")
    scales = {part: table.columns[columns[0]].scale for part, columns in parts.items()}
    if "complex" in parts:
        return np.asarray(values["complex"] * scales["complex"])
    if "real" in parts:
        return np.asarray(values["real"] * scales["real"] + 1j * (values["imag"] * scales["imag"]))
    phase_unit = table.unit(parts["phase"][0]) if "phase" in parts else None
    unit = table.unit(parts["magnitude"][0])
    return from_polar(table.source, values["magnitude"], unit, values.get("phase"), phase_unit) * scales["magnitude"]


def _key(source: Source, role: str, values: NDArray[Any], unit: str | None) -> NDArray[Any]:
    if role == "frequency":
        return to_hertz(source, values, unit)
    if role in ANGLES:
        return to_degrees(source, values, unit)
    if role in POSITIONS:
        return to_metres(source, values, unit)
    return labels(values) if role in LABELS else values


def _wide_key(table: _Table, traces: dict[str, dict[str, list[int]]], keys: Keys) -> Keys:
    """The frequency or angle that each column of a wide table stands for."""
    source = table.source
    groups = [[table.columns[at] for at in next(iter(parts.values()))] for parts in traces.values()]
    columns = groups[0]
    if any([column.at for column in group] != [column.at for column in columns] for group in groups):
        raise source.error("the components do not have the same columns. Give each the same ones.")
    units = [column.at_unit for column in columns]
    if len(columns) == 1 and (units[0] not in HERTZ_BY_NAME or "frequency" in keys):
        return {}
    role = "frequency" if units[0] in HERTZ_BY_NAME or (units[0] is None and "frequency" not in keys) else "angle"
    if role in keys or len({unit in HERTZ_BY_NAME for unit in units}) > 1:
        raise source.error(f"it is not clear what the number in {quoted(columns[0].name)} is. {COLUMNS_CURE}.")
    values = np.array([column.at for column in columns], dtype=np.float64)
    if role == "angle" and units[0] is None:
        counted = np.array_equal(values, values[0] + np.arange(len(values))) and len(values) < 90
        (source.warnings if counted else source.notes).append("The numbers in the header were taken as angles.")
    if len(set(units)) > 1:
        return {role: np.concatenate([_key(source, role, values[n : n + 1], unit) for n, unit in enumerate(units)])}
    return {role: _key(source, role, values, units[0])}


def _stated_keys(source: Source, blocks: list[Block], keys: Keys) -> Keys:
    """Axes that are stated above each block and have no column."""
    stated: dict[str, dict[int, tuple[float, str | None]]] = {}
    for n, block in enumerate(blocks):
        for line in block.above:
            if match := STATEMENT.match(source.lines[line - 1]):
                column = parse_column(f"{match[1]} {match[3] or ''}")
                if column.role and column.role not in keys and (value := number(match[2])) is not None:
                    stated.setdefault(column.role, {})[n] = value, column.unit
    found = {}
    for role, values in stated.items():
        if len(blocks) == 1 and role != "frequency":
            continue
        if 0 not in values or len({unit for _, unit in values.values()}) > 1:
            raise source.error(f"the {role} is not stated above every block in one unit. Add a column for it.")
        latest = np.maximum.accumulate([n if n in values else 0 for n in range(len(blocks))])
        each = np.repeat([values[n][0] for n in latest], [len(block.rows) for block in blocks])
        unit = values[0][1] if values[0][1] in _UNITS_OF_ROLE.get(role, ()) else None
        found[role] = _key(source, role, each, unit)[:, None]
        source.notes.append(f"The {role} was taken from the text above the rows.")
    return found


def _arrange(source: Source, keys: Keys, samples: Complexes, lines: NDArray[Any], title: str) -> Measurement:
    """Names the axes and puts them in order: labels, polarisation, angles or points, frequency."""
    frequency = keys.pop("frequency", None)
    if frequency is None and (stated := ranges.frequency(source, title)) is not None:
        frequency = np.full(len(samples), stated[0])
    last = {} if frequency is None else {FREQUENCY: frequency}
    if "polarization" in keys:
        keys["polarization"] = ranges.polarizations(source, keys["polarization"], title)
    grid = {name: keys[name] for name in LABELS if name in keys}
    if any(len(np.unique(keys[role])) > 1 for role in POSITIONS if role in keys):
        if moving := [role for role in ANGLES if role in keys and len(np.unique(keys[role])) > 1]:
            raise source.error(f"both the position and the {moving[0]} change. {COLUMNS_CURE}.")
        position = np.stack([keys.get(role, np.zeros(len(samples))) for role in POSITIONS], axis=1)
        if all(role in keys for role in DIRECTIONS):
            direction = np.stack([keys[role] for role in DIRECTIONS], axis=1)
        elif "polarization" in grid and set(grid["polarization"].tolist()) <= set(POSITIONS):
            direction = (grid.pop("polarization")[:, None] == np.array(POSITIONS)).astype(np.float64)
        else:
            direction = np.broadcast_to(ranges.probe_direction(source, title), position.shape)
        return scan(source, position, direction, grid, frequency, samples, lines)
    for name in [name for name, key in grid.items() if len(levels_of(key)[0]) == 1]:
        source.attrs[name] = grid.pop(name)[0].item()
    grid |= _angle_axes(source, keys, far_field="polarization" in grid) | last
    if not grid:
        raise source.error(f"no column holds a frequency, an angle or a position. {COLUMNS_CURE}.")
    field, coords = assemble(source, grid, samples, lines)
    return (
        source.measurement(field, coords) if last else source.measurement(field[..., None], coords | {FREQUENCY: None})
    )


def _angle_axes(source: Source, keys: Keys, far_field: bool) -> Keys:
    angles = {role: keys[role] for role in ANGLES if role in keys}
    moving = [role for role, key in angles.items() if len(np.unique(key)) > 1]
    if set(angles) == {"theta", "phi"} and (far_field or len(moving) == 2):
        return {"theta_deg": angles["theta"], "phi_deg": angles["phi"]}
    if sorted(moving) == ["azimuth", "elevation"]:
        source.notes.append("The axes azimuth_deg and elevation_deg are the positioner's, not theta and phi.")
        return {"elevation_deg": angles["elevation"], "azimuth_deg": angles["azimuth"]}
    if len(moving) > 1:
        raise source.error(f"{' and '.join(moving)} both change, and are not theta and phi. {COLUMNS_CURE}.")
    cut = (moving or list(angles))[:1]
    for role, key in angles.items():
        if role not in cut:
            source.attrs[f"{role}_deg"] = float(key[0])
            source.notes.append(f"This is a cut in {cut[0]}, with {role} fixed at {key[0]:g}°.")
    return {"angle_deg": angles[cut[0]]} if cut else {}
