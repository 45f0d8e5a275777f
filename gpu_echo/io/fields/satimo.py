"""Satimo (MVG) .trx files and SatEnv's text export. Their angles are in radians."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.fields.far_field import pattern
from gpu_echo.io.quantities import to_degrees, to_hertz
from gpu_echo.io.records import Records
from gpu_echo.io.source import Source
from gpu_echo.io.text import listed, quoted
from gpu_echo.measurement import Measurement
from gpu_echo.waves import Reals

_ANGLES = ("theta", "phi", "elevation", "azimuth")
_LAYER = re.compile(r"(?:E ?\((\w+)\)|Polar (\w+))[ .]*(Real|Imag)", re.IGNORECASE)
_FREQUENCY = re.compile(r"Frequency ?= ?([^\s(]+) ?\(([kmg]?hz)\)", re.IGNORECASE)


def _pattern(
    source: Source, layers: Sequence[str], table: Reals, axes: Mapping[str, Reals], lines: NDArray[Any]
) -> Measurement:
    """`table` has a column for each layer, and `axes` each row's angles, and its frequency in Hz if known."""
    parts = {}
    for name, column in zip(layers, table.T, strict=True):
        if match := _LAYER.match(name):
            parts[match[1].lower() if match[1] else match[2], match[3].lower()] = column
    names = sorted({name for name, _ in parts}, key=lambda name: (name != "theta", name))
    if not names or len(parts) != 2 * len(names):
        raise source.error(f"holds {listed(layers)}. Export the real and imaginary parts of each component.")
    if unknown := [name for name in axes if name not in (*_ANGLES, "frequency")]:
        raise source.error(f"the axis {quoted(unknown[0])} is not known. Export over angles and frequency.")
    if "elevation" in axes:
        source.notes.append("This is the arch's own data: its axes and its probes' polarisations keep their names.")
    components = np.array([parts[name, "real"] + 1j * parts[name, "imag"] for name in names])
    keys = {f"{name}_deg": to_degrees(source, axes[name], "rad") for name in _ANGLES if name in axes}
    return pattern(source, components, names, keys, axes.get("frequency"), lines)


def read_trx(source: Source) -> Measurement:
    """Reads version 5: counts, properties, axes, layers, and then a row for each point, the last axis fastest."""
    records = Records(source)
    records.skip_titles("TRXV")
    if not records.text("the version").upper().startswith("TRXV5"):
        raise source.error("this is not version 5 (TRXV5). Save it again with a current SatEnv.", records.line)
    axes, stored, derived, properties = (
        records.count(records.values(1, f"the number of {what}")[0], what, least)
        for what, least in (("axes", 1), ("layers", 1), ("derived layers", 0), ("properties", 0))
    )
    for _ in range(properties):
        records.text("a property")
    spans: dict[str, tuple[float, float, int]] = {}
    for _ in range(axes):
        name, (*cells, spacing) = records.text("an axis").lower(), records.text("an axis").split()
        if spacing.upper() != "LIN" or name in spans or len(spans) > len(_ANGLES):
            raise source.error("this is not a new, evenly spaced (LIN) axis. Export the data as text.", records.line)
        _, points, start, stop = records.parsed(cells, 4, "a type, a count, a start and a stop")
        spans[name] = start, stop, records.count(points, "points")
    layers = [(records.text("a layer"), records.text("a layer's type"))[0] for _ in range(stored + derived)]
    table, lines = records.rows(math.prod(points for _, _, points in spans.values()), stored)
    records.finish()
    grids = np.meshgrid(*(np.linspace(*span) for span in spans.values()), indexing="ij")
    return _pattern(source, layers[:stored], table, {n: g.ravel() for n, g in zip(spans, grids, strict=True)}, lines)


def read_text(source: Source) -> Measurement:
    """Reads a matrix for each frequency: one angle down the rows, the other across, and the layers side by side."""
    records, frequency, headers, blocks = Records(source), None, [], []
    records.skip_titles()
    records.values(1, "the number of axes")
    while records.left:
        text = records.text("")
        if match := _FREQUENCY.match(text):
            frequency = to_hertz(source, np.array(records.parsed([match[1]], 1, "a frequency")), match[2])[0]
            text = records.text("the header")
        headers.append(text.split("\t"))
        if "=" not in text or headers[-1] != headers[0] or frequency is None:
            raise source.error(f"{quoted(text)} is not the header, under a frequency. Export it again.", records.line)
        across = np.array(records.parsed([c.rpartition("=")[2] for c in headers[0][1:]], len(headers[0]) - 1, "angles"))
        blocks.append((*records.rows_while_numbers(len(headers[0])), frequency))
    down = headers[0][0].lower() if headers else ""
    layers = [cell.partition("=")[0] for cell in headers[0][1:] if "=" in cell] if headers else []
    if (
        down not in _ANGLES
        or not layers
        or not np.array_equal(across, np.tile(across[: len(across) // len(layers)], len(layers)))
    ):
        raise source.error("the header is not an angle followed by layers on one grid. Export it again.", records.line)
    size = len(across) // len(layers)
    table = np.concatenate([rows for rows, _, _ in blocks])
    axes = {
        down: np.repeat(table[:, 0], size),
        _ANGLES[_ANGLES.index(down) ^ 1]: np.tile(across[:size], len(table)),  # its partner in the list
        "frequency": np.concatenate([np.full(len(rows) * size, value) for rows, _, value in blocks]),
    }
    values = table[:, 1:].reshape(len(table), len(layers), size).transpose(0, 2, 1).reshape(-1, len(layers))
    return _pattern(source, layers, values, axes, np.repeat(np.concatenate([lines for _, lines, _ in blocks]), size))
