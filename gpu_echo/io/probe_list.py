"""A CSV file with a row for each probe or pose of a chamber's channel, in the channel's order."""

import csv
import dataclasses
import re
from pathlib import Path

import numpy as np

from gpu_echo.io.source import Source
from gpu_echo.io.text import decimal_marks, quoted
from gpu_echo.measurement import WARNINGS, Measurement, read_warnings
from gpu_echo.methods.chamber.channel import source_axis
from gpu_echo.methods.chamber.probes import DIRECTIONS, POSITIONS, ROTATIONS
from gpu_echo.reading import Reading
from gpu_echo.units import count

_SCALES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}
_COLUMNS = (  # the first set that is whole gives each extra
    (POSITIONS, ("x_m", "y_m", "z_m")),
    (POSITIONS, ("x_m", "y_m")),
    (DIRECTIONS, ("direction_x", "direction_y", "direction_z")),
    (ROTATIONS, ("phi_deg", "theta_deg", "chi_deg")),
    (ROTATIONS, ("phi_deg",)),
)
_KNOWN = {name for _, names in _COLUMNS for name in names}
_CURE = "Head them x_m, y_m, z_m; then direction_x, direction_y, direction_z, or for poses phi_deg, theta_deg, chi_deg."


def with_probes(channel: Measurement, path: Path) -> Measurement:
    """The channel with the file's positions, directions and rotations as its extras."""
    source, axis = Source(path, Reading()), source_axis(channel)
    columns, extras, used = _columns(source), dict[str, np.ndarray](), set[str]()
    for extra, names in _COLUMNS:
        if extra not in extras and set(names) <= set(columns):
            extras[extra] = np.column_stack([columns[name] for name in names])
            used |= set(names)
    if spare := sorted(set(columns) - used - {"probe"}):
        raise source.error(f"the column {spare[0]} lacks the others of its set. {_CURE}")
    if (rows := len(next(iter(columns.values())))) != channel.sizes.get(axis, rows):
        raise source.error(f"it has {count(rows, 'row')}, and the channel {channel.sizes[axis]}. Give a row for each.")
    if "probe" in columns and not (np.diff(columns["probe"]) > 0).all():
        raise source.error("the probes' numbers do not rise. Put the rows in the channel's order.")
    if clash := sorted(set(extras) & set(channel.extras)):
        raise source.error(f"the channel has its own '{clash[0]}'. Leave this file out.")
    attrs = {**channel.attrs, WARNINGS: [*read_warnings(channel), *source.warnings]}
    return dataclasses.replace(channel, extras={**channel.extras, **extras}, attrs=attrs)


def _named(cell: str) -> tuple[str, float]:
    """A heading such as `X (mm)`, as we spell it and with its unit's size."""
    name = "_".join(re.findall("[a-z]+", cell.lower().replace("°", " deg")))
    axis, _, unit = name.partition("_")
    return (f"{axis}_m", _SCALES[unit]) if axis in ("x", "y", "z") and unit in _SCALES else (name, 1.0)


def _columns(source: Source) -> dict[str, np.ndarray]:
    """Those that we know, in metres and degrees. Lines before the heading are passed over."""
    lines = {k: line for k, line in enumerate(source.lines, 1) if line.strip(' \t,;"') and line.lstrip()[0] != "#"}
    for start, line in lines.items():
        separator = next((mark for mark in ";\t," if mark in line), " ")
        rows = csv.reader(
            [each.strip(" ") for k, each in lines.items() if k >= start], delimiter=separator, skipinitialspace=True
        )
        heading = [_named(cell) for cell in next(rows)]
        if _KNOWN & {name for name, _ in heading}:
            break
    else:
        raise source.error(f"no line names the columns. {_CURE}")
    places, cells = [k for k in lines if k > start], list(rows)
    wanted = {name: (k, scale) for k, (name, scale) in enumerate(heading) if name in (*_KNOWN, "probe")}
    if len(wanted) < sum(name in (*_KNOWN, "probe") for name, _ in heading):
        raise source.error("two columns have the same name. Delete one.", start)
    width = max(k for k, _ in wanted.values()) + 1
    for place, row in zip(places, cells, strict=False):
        if len(row) < width or any(cell.strip() for cell in row[len(heading) :]):
            raise source.error(f"{quoted(lines[place])} does not have a cell for each heading. Correct it.", place)
    if cells:
        source.check_ending([row[-1] for row in cells], places[-1])
    mark = "," if decimal_marks(cell for row in cells for cell in row) == {","} else "."
    found = {
        name: source.floats([row[k] for row in cells], places, mark) * scale for name, (k, scale) in wanted.items()
    }
    for name, values in found.items():
        if not np.isfinite(values).all():
            raise source.error(f"{name} is not a finite number. Correct it.", places[np.isfinite(values).argmin()])
    return found
