"""Where each sample lies: its frequency, angles and labels, from a column, the header or the text above."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.quantities import HERTZ_BY_NAME, to_degrees, to_hertz, to_metres
from gpu_echo.io.source import Source
from gpu_echo.io.tables.cells import Cells
from gpu_echo.io.tables.channels import counted_axis
from gpu_echo.io.tables.header import ANGLES, LABELS, PARTS, POSITIONS, Column, HeaderPlace
from gpu_echo.io.tables.indexed import labels
from gpu_echo.io.tables.layout import Block
from gpu_echo.io.tables.meaning import columns_cure
from gpu_echo.io.tables.titles import statements
from gpu_echo.io.tables.words import ANGULAR, OTHER_ANGLE, words_of
from gpu_echo.io.text import number, quoted
from gpu_echo.messages import option
from gpu_echo.units import METRES

Keys = dict[str, NDArray[Any]]  # by role, coordinates that broadcast against the field
_UNITS_OF_ROLE = {
    "frequency": tuple(HERTZ_BY_NAME),
    "magnitude": ("db", "linear"),
    **dict.fromkeys(("phase", *ANGLES), ANGULAR),
    **dict.fromkeys(POSITIONS, tuple(METRES)),
}


def unit_for(role: str, unit: str | None) -> str | None:
    """The unit, if it is one that the role can have."""
    return unit if unit in _UNITS_OF_ROLE.get(role, ()) else None


def axis_columns(columns: list[Column], cells: Cells) -> dict[str, int]:
    """The column of each axis. An analyser may repeat the frequency for each trace."""
    axes: dict[str, int] = {}
    again = []
    for at, column in enumerate(columns):
        if column.role and column.role not in PARTS:
            first = axes.setdefault(column.role, at)
            if first != at and len({columns[first].unit, column.unit} - {None}) < 2:  # not one thing in two units
                again.append((first, at))
    read = cells.read({at: str for pair in again for at in pair}, len(columns))
    for first, at in again:
        if not np.array_equal(read[first], read[at]):
            names = f"{quoted(columns[first].name)} and {quoted(columns[at].name)}"
            raise cells.source.error(f"both {names} could be the {columns[at].role}. {columns_cure()}.")
    return axes


def column_key(source: Source, column: Column, values: NDArray[Any]) -> NDArray[Any]:
    """An axis from its column. Merged cells leave a value only on the first of its rows."""
    empty = values == "" if values.dtype.kind == "U" else np.isnan(values)
    if not empty[0] and 2 * empty.sum() >= len(values) and column.role not in ("unit", *POSITIONS):
        source.notes.append(f"Each empty cell of {quoted(column.name)} was given the value above it.")
        values = values[np.maximum.accumulate(np.where(empty, 0, np.arange(len(values))))]
    return converted(source, column.role or "", values, column.unit)


def converted(source: Source, role: str, values: NDArray[Any], unit: str | None) -> NDArray[Any]:
    """The values of an axis in Hz, degrees or metres, or as labels."""
    unit = unit_for(role, unit)
    if role == "frequency":
        return to_hertz(source, values, unit)
    if role in ANGLES:
        return to_degrees(source, values, unit)
    if role in POSITIONS:
        return to_metres(source, values, unit)
    return labels(values) if role in LABELS else values


def wide_keys(source: Source, components: list[list[Column]], keys: Keys) -> Keys:
    """The frequency, angles or element that each column of a wide table stands for."""
    columns = components[0]
    if any([column.at for column in group] != [column.at for column in columns] for group in components):
        raise source.error("the components do not have the same columns. Give each the same ones.")
    unclear = source.error(f"it is not clear what the number in {quoted(columns[-1].name)} is. {columns_cure()}.")
    if len({tuple(place.role for place in column.at) for column in columns}) > 1:
        raise unclear
    found: Keys = {}
    slots = zip(*(column.at for column in columns), strict=True)
    for places in sorted(slots, key=lambda places: not places[0].role):
        if len(set(places)) == 1 and (places[0].role in ("", "angle") or places[0].role in keys):
            continue  # the 1 of Trace 1
        values, units = np.array([place.value for place in places]), np.array([place.unit for place in places])
        role = places[0].role
        if role in ("", "elevation") and not any(units):
            role = counted_axis(source, columns, values, not {*keys, *found}.isdisjoint(ANGLES)) or role
        role = role or _role_across(source, places, {*keys, *found})
        if role in keys or role in found:
            raise unclear
        if role in LABELS:
            found[role] = values.astype(np.int64)
            continue
        usual = "" if (values % 0.125).any() else "deg"  # radians are never such round numbers
        for unit in dict.fromkeys(units.tolist()):
            values[units == unit] = converted(source, role, values[units == unit], unit or usual)
        found[role] = values
    return found


def _role_across(source: Source, places: tuple[HeaderPlace, ...], known: set[str]) -> str:
    """What numbers are that the header does not name."""
    values = np.array([place.value for place in places])
    in_degrees = any(place.unit for place in places)
    counted = not in_degrees and _is_counted(values)
    if "frequency" not in known and not in_degrees and (values.min() > 0 or values.max() > 360):
        if counted and values[0] == 1 and "frequency" not in source.options.unit_of:
            raise source.error(
                "the numbers in the header rise by one from 1, so they could count traces or be frequencies. "
                f"Pass {option('units', 'frequency=GHz')}, or keep one trace, as in "
                f"{option('columns', 'angle_deg,dB,skip')}."
            )
        return "frequency"
    down = [role for role in ANGLES if role in known]
    if len(down) == 1 and down[0] in OTHER_ANGLE and ("frequency" not in known or in_degrees):
        role = OTHER_ANGLE[down[0]]
        source.warn(
            "axis-guessed",
            f"The numbers in the header were taken as {role}. A corner cell such as '{down[0]} / {role}' says so.",
        )
        return role
    if not in_degrees:
        source.warn("angles-doubtful", "The numbers in the header were taken as angles.", sure=not counted)
    return "angle"


def _is_counted(values: NDArray[Any]) -> bool:
    return len(values) < 90 and np.array_equal(values, values[0] + np.arange(len(values)))


def stated_keys(cells: Cells, blocks: list[Block], keys: Keys) -> Keys:
    """Axes that are stated above each block and have no column."""
    source = cells.source
    stated: dict[tuple[str, str], dict[int, tuple[str, str | None, int]]] = {}  # by role and word, then by block
    for n, block in enumerate(blocks):
        for line in block.above:
            for column, written in statements(source.lines[line - 1]):
                if column.role and column.role not in keys and (len(blocks) > 1 or column.role == "frequency"):
                    word = words_of(column.name)[0] if column.role == "angle" else ""
                    stated.setdefault((column.role, word), {})[n] = written, column.unit, line
    found = {}
    for (role, _), said in stated.items():
        written_values, units, lines = zip(*said.values(), strict=True)
        if role == "angle" and len(set(written_values)) == 1:
            continue  # Position: 3 in a title
        if 0 not in said or len(set(units)) > 1 or role in found:
            raise source.error(
                f"the {role} is not stated once above every block, in one unit. Add a column for it.", lines[-1]
            )
        texts = cells.marks.pointed([f"{written} {units[0] or ''}" for written in written_values], lines[0])
        values = np.array([number(text.rpartition(" ")[0]) for text in texts], dtype=np.float64)
        if role != "frequency" and not units[0] and len(values) > 1 and _is_counted(values):
            source.warn(
                "angles-doubtful",
                "The numbers above the blocks rise by one, so they may count the blocks and not be degrees. "
                "If they are degrees, write deg after each.",
            )
        latest = np.searchsorted(list(said), np.arange(len(blocks)), side="right") - 1
        each = np.repeat(values[latest], [len(block.rows) for block in blocks])
        found[role] = converted(source, role, each, units[0])[:, None]
        source.notes.append(f"The {role} was taken from the text above the rows.")
    return found
