"""The CSV file that we write: a row for each sample.

A cut or a far field is an ordinary long table. Where that would not read back the same (an axis with no coordinate,
values out of order, axes of other names), an axis gets a column `NAME_index`, and the table is read as it stands.
"""

import csv
import io
import re
from collections.abc import Callable, Iterable
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.atomic import replacing
from gpu_echo.io.grid import assemble
from gpu_echo.io.source import Source
from gpu_echo.io.spreadsheets import original_text, spreadsheet_text
from gpu_echo.io.tables.cells import Cells
from gpu_echo.io.tables.layout import Layout, split
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, Block, Measurement

_INDEX = "_index"
_VALUES = ["real", "imag"]
_OWNERS = {"position_m": "point", "probe_direction": "point", "probe_position_m": "probe"}
_ORDINARY = [(), ("angle_deg",), ("theta_deg", "phi_deg"), ("polarization", "theta_deg", "phi_deg")]


def _is_ordinary(measurement: Measurement, axis: str) -> bool:
    values = measurement.coords.get(axis)
    if values is None or (len(values) == 1 and axis != FREQUENCY):
        return False
    if axis == "polarization":
        return values.tolist() == ["theta", "phi"]
    return values.dtype.kind in "iuf" and bool((values[1:] > values[:-1]).all())


def _axis_columns(measurement: Measurement) -> list[dict[str, list[Any]]]:
    """For each axis, its columns by name."""
    axes = measurement.axes
    indexed = {axis for axis in axes if not _is_ordinary(measurement, axis)}
    if not indexed and (axes[-1] != FREQUENCY or axes[:-1] not in _ORDINARY):
        indexed = {axes[0]}
    groups = []
    for axis, size in measurement.sizes.items():
        columns = {axis + _INDEX: list(range(size))} if axis in indexed else {}
        if axis in measurement.coords:
            columns[axis] = measurement.coords[axis].tolist()
        for name, values in measurement.extras.items():
            if _OWNERS.get(name) == axis and values.ndim == 2 and len(values) == size:
                columns = {axis + _INDEX: list(range(size))} | columns
                columns |= {f"{name}[{n}]": column.tolist() for n, column in enumerate(values.T)}
        groups.append(columns)
    return groups


def _joined(cells: Iterable[Any]) -> str:
    text = io.StringIO()
    safe = (spreadsheet_text(re.sub("[\r\n]", " ", cell)) if isinstance(cell, str) else str(cell) for cell in cells)
    csv.writer(text, lineterminator="").writerow([*safe, ""])
    return text.getvalue()


def write_csv(described: Callable[[], Measurement], path: Path, pieces: Iterable[tuple[Block, NDArray[Any]]]) -> None:
    """Writes the rows block by block, with every digit that is needed to read the same numbers back."""
    groups = _axis_columns(described())
    starts = [[_joined(row) for row in zip(*columns.values(), strict=True)] for columns in groups]
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        file.write(_joined(name for columns in groups for name in columns) + ",".join(_VALUES) + "\n")
        for block, values in pieces:
            places = product(*(texts[part] for texts, part in zip(starts, block, strict=True)))
            file.writelines(
                f"{''.join(place)}{value.real!r},{value.imag!r}\n"
                for place, value in zip(places, map(complex, values.flat), strict=True)
            )


def _header(source: Source) -> tuple[str, list[str]]:
    separator = next((mark for mark in "\t;" if source.lines[0].rstrip(mark).endswith(mark + _VALUES[1])), ",")
    return separator, [original_text(name.strip()) for name in split(source.lines[0], separator)]


def is_indexed(source: Source) -> bool:
    """Whether the first line is a header of ours that has an index column."""
    _, names = _header(source)
    return names[-2:] == _VALUES and any(name.endswith(_INDEX) for name in names) and not source.options.columns


def labels(cells: NDArray[Any]) -> NDArray[Any]:
    """Cells as numbers if they are spelled as numbers are, and otherwise as text: 007 is a name."""
    levels, codes = np.unique(cells, return_inverse=True)
    for kind in (int, float):
        try:
            numbers = [kind(level) for level in levels]
        except ValueError:
            continue
        if all(str(n) == level and abs(n) < 2**63 for n, level in zip(numbers, levels, strict=True)):
            return np.array(numbers)[codes]
    return np.array([original_text(str(level)) for level in levels])[codes]


def read_indexed(source: Source) -> Measurement:
    """Reads a table whose axes are in the order of its columns."""
    separator, names = _header(source)
    rows = [line for line, text in enumerate(source.lines, 1) if line > 1 and text.strip(' \t,;"')]
    if not rows or len(set(names)) < len(names):
        raise source.error("has no rows, or two columns of one name. Write the file again.")
    vectors = {name: match[1] for name in names if (match := re.fullmatch(r"(\w+)\[\d\]", name))}
    axes = list(dict.fromkeys(name.removesuffix(_INDEX) for name in names[:-2] if name not in vectors))
    numeric = {FREQUENCY, *ANGLE_AXES, *_VALUES, *vectors, *(axis + _INDEX for axis in axes)}
    cells = Cells(Layout(source, separator), rows)
    read = cells.read({at: float if name in numeric else str for at, name in enumerate(names)}, len(names))
    columns = {name: read[at] if name in numeric else labels(read[at]) for at, name in enumerate(names)}
    keys = {axis: axis + _INDEX if axis + _INDEX in names else axis for axis in axes}
    samples = columns["real"] + 1j * columns["imag"]
    field, levels = assemble(source, {key: columns[key] for key in keys.values()}, samples, cells.lines)

    def along(axis: str, name: str) -> NDArray[Any]:
        """The one value that a column has at each place on an axis."""
        distinct, first, codes = np.unique(columns[keys[axis]], return_index=True, return_inverse=True)
        if (odd := columns[name] != columns[name][first][codes]).any():
            raise source.error(f"{name} differs from earlier rows of this {axis}. Correct it.", cells.lines[odd][0])
        return np.asarray(columns[name][first][np.searchsorted(distinct, levels[keys[axis]])])

    extras = {
        vector: np.stack([along(_OWNERS[vector], name) for name in vectors if vectors[name] == vector], axis=1)
        for vector in dict.fromkeys(vectors.values())
        if _OWNERS.get(vector) in axes
    }
    return source.measurement(field, {axis: along(axis, axis) if axis in names else None for axis in axes}, extras)
