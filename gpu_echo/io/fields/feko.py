"""Altair Feko far fields (.ffe) and near fields (.efe)."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.fields.far_field import SPHERICAL, pattern
from gpu_echo.io.grid import assemble
from gpu_echo.io.quantities import choose_trace
from gpu_echo.io.records import Records, cells_of, decimal
from gpu_echo.io.source import Source
from gpu_echo.io.text import listed
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.waves import Complexes, Reals

_OWN_FRAME = {"origin": [0, 0, 0], "u-vector": [1, 0, 0], "v-vector": [0, 1, 0]}
_STATE = ("configuration name", "characteristic mode index", "incident wave direction")


@dataclass
class _Block:
    header: dict[str, str]
    frequency: float
    names: list[str]
    table: Reals
    lines: NDArray[Any]


def _next_block(records: Records) -> _Block:
    header: dict[str, str] = {}
    names: list[str] = []
    frequency, size = None, 1
    while (text := records.text("a block of data")).startswith("#"):
        key, _, value = (part.strip() for part in text[1:].partition(":"))
        if '"' in key:
            names = names or text.lower().split('"')[1::2]
        elif (key := key.lower()) == "frequency":
            frequency = records.parsed(value.split(), 1, "a frequency")[0]
        elif re.fullmatch(r"no\. of .* samples", key):
            size *= records.count(records.parsed(value.split(), 1, "a count")[0], "samples")
        else:
            header[key] = value
        if names and frequency is not None and not records.peek().startswith("#"):
            return _Block(header, frequency, names, *records.rows(size, len(names)))
    raise records.source.error(
        "this row has no header with a frequency and column names, or is one more than its header promised. "
        "Export the file again.",
        records.line,
    )


def read_feko(source: Source) -> Measurement:
    """Reads one request, at every frequency and in every configuration."""
    records = Records(source, ("##", "**"))
    records.skip_titles("#")
    blocks = [_next_block(records)]
    while records.left:
        blocks.append(_next_block(records))
    requests = list(dict.fromkeys(block.header.get("request name", "") for block in blocks))
    request = requests[choose_trace(source, requests)]
    blocks = [block for block in blocks if block.header.get("request name", "") == request]
    first, sizes = blocks[0], [len(block.lines) for block in blocks]
    if odd := [block for block in blocks if block.names != first.names]:
        raise source.error("this block has other columns than the first. Split the file.", odd[0].lines[0])
    for key, usual in _OWN_FRAME.items():
        if key in first.header and list(map(decimal, cells_of(first.header[key].strip("() "), 3))) != usual:
            source.warn(
                "frame-local", f"The request's {key} is {first.header[key]}. It was left in its own coordinates."
            )
    columns = dict(zip(first.names, np.concatenate([block.table for block in blocks]).T, strict=True))
    lines, frequency = np.concatenate([b.lines for b in blocks]), np.repeat([b.frequency for b in blocks], sizes)
    states = [" ".join(block.header[key] for key in _STATE if key in block.header) for block in blocks]
    keys = {"configuration": np.repeat(states, sizes)} if len(set(states)) > 1 else {}
    if first.names[:2] in (["theta", "phi"], ["u", "v"]):
        keys |= {name + ("_deg" if name in SPHERICAL else ""): columns[name] for name in first.names[:2]}
        return pattern(source, _components(source, columns, SPHERICAL), SPHERICAL, keys, frequency, lines)
    if odd := [block for block in blocks if len(block.lines) != sizes[0]]:
        raise source.error("this block has other points than the first. Split the file.", odd[0].lines[0])
    return _near_field(source, columns, keys, frequency, lines, sizes[0])


def _components(source: Source, columns: dict[str, Reals], names: tuple[str, ...]) -> Complexes:
    for letter in "eh":
        if all(f"{part}({letter}{name})" in columns for part in ("re", "im") for name in names):
            source.notes += ["This is the magnetic field."] if letter == "h" else []
            return np.array([columns[f"re({letter}{name})"] + 1j * columns[f"im({letter}{name})"] for name in names])
    raise source.error(f"has the columns {listed(columns)}, and no complex field. Export the field's values.")


def _geometry(source: Source, columns: dict[str, Reals]) -> tuple[Reals, tuple[str, ...], Reals]:
    """Positions (row, 3), the names of the components, and their directions (component, row, 3)."""
    names, values = list(columns)[:3], list(columns.values())[:3]
    zero, one = np.zeros_like(values[0]), np.ones_like(values[0])
    if names == ["x", "y", "z"]:
        return np.array(values).T, ("x", "y", "z"), np.eye(3)[:, None] * one[:, None]
    if names not in (["rho", "phi", "z"], ["radius", "theta", "phi"], ["r", "theta", "phi"]):
        raise source.error(f"the coordinates {listed(names)} are not read. Export Cartesian, cylindrical or spherical.")
    phi = np.radians(columns["phi"])
    out, up = np.array([np.cos(phi), np.sin(phi), zero]).T, np.array([zero, zero, one]).T
    around = np.cross(up, out)
    if names[0] == "rho":
        return out * values[0][:, None] + up * values[2][:, None], ("rho", "phi", "z"), np.array([out, around, up])
    theta = np.radians(columns["theta"])[:, None]
    radial = out * np.sin(theta) + up * np.cos(theta)
    return radial * values[0][:, None], ("r", "theta", "phi"), np.array([radial, np.cross(around, radial), around])


def _near_field(
    source: Source, columns: dict[str, Reals], keys: dict[str, Any], frequency: Reals, lines: NDArray[Any], size: int
) -> Measurement:
    """A scan with a point for each component at each position."""
    position, names, directions = _geometry(source, columns)
    if (bad := ~np.isfinite(position).all(axis=1)).any():
        raise source.error("a position is NaN or infinite. Export the file again.", lines[bad][0])
    components = _components(source, columns, names)
    point = np.arange(3)[:, None] * size + np.arange(len(lines)) % size
    places = keys | {"point": point, FREQUENCY: frequency}
    flat = {axis: np.broadcast_to(key, point.shape).ravel() for axis, key in places.items()}
    field, coords = assemble(source, flat, components.ravel(), np.tile(lines, 3))
    kept = coords["point"]
    extras = {"position_m": position[kept % size], "probe_direction": directions[kept // size, kept % size]}
    by_block = position.reshape(-1, size, 3)
    if (moved := (by_block != by_block[0]).any(axis=2).ravel()).any():
        source.warn(
            "positions-vary",
            f"From line {lines[moved][0]}, positions differ from those of the first block. position_m is the first "
            "block's, and position_by_block_m holds them all.",
        )
        extras["position_by_block_m"] = by_block[:, kept % size]
    return source.measurement(field, {**coords, "point": None}, extras)
