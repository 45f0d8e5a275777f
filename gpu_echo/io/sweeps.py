"""CITIfile and MDIF: network data over frequency and other swept variables."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io import limits
from gpu_echo.io.grid import assemble
from gpu_echo.io.quantities import HERTZ_BY_NAME, choose_trace, from_pair, to_degrees, to_hertz
from gpu_echo.io.records import Records, cells_of, decimal
from gpu_echo.io.source import Source
from gpu_echo.io.tables.header import ANGLES, parse_column
from gpu_echo.io.text import quoted
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.waves import Complexes, Reals

Keys = dict[str, NDArray[Any]]
_CITI_FORMS = {"RI": "ri", "MAGANGLE": "ma", "DBANGLE": "db"}


def _on_axes(source: Source, keys: Keys, unit: str, samples: Complexes, lines: NDArray[Any]) -> Measurement:
    """Gives the swept variables their axis names. Those that are no frequency or angle keep their own."""
    meanings = {name: parse_column(name) for name in keys}
    frequency = [name for name in keys if meanings[name].role == "frequency" and keys[name].dtype.kind == "f"]
    if not frequency and keys and (stated := _fixed_frequency(source)):
        keys, unit, frequency = keys | {FREQUENCY: np.full(len(samples), stated)}, "hz", [FREQUENCY]
        meanings[FREQUENCY] = parse_column(FREQUENCY)
    if len(frequency) != 1:
        raise source.error(f"sweeps {', '.join(keys) or 'nothing'}, and needs one frequency. Export a frequency sweep.")
    angles = [name for name in keys if meanings[name].role in ANGLES and keys[name].dtype.kind == "f"]
    axes = {name: key for name, key in keys.items() if name not in (*frequency, *angles)}
    for name in sorted(angles, key=lambda name: ANGLES.index(str(meanings[name].role))):
        axis = "angle_deg" if len(angles) == 1 else f"{meanings[name].role}_deg"
        axes[name if axis in axes else axis] = to_degrees(source, keys[name], meanings[name].unit)
        source.notes.append(f"The variable {name} was taken as {axis}.")
    axes[FREQUENCY] = to_hertz(source, keys[frequency[0]], unit)
    limits.check_shape(source.place, [1] * len(axes))
    return source.measurement(*assemble(source, axes, samples, lines))


def _fixed_frequency(source: Source) -> float | None:
    """The one frequency of a cut from an antenna receiver, such as the HP 8530A."""
    stated = set(re.findall(r"^#NA CW_FREQ +([\d.E+]+) *([KMG]?HZ)?", source.text, re.IGNORECASE | re.MULTILINE))
    if len(stated) != 1:
        return None
    value, unit = stated.pop()
    return (decimal(value) or 0) * HERTZ_BY_NAME[unit.lower() or "hz"]


@dataclass
class _Package:
    name: str = ""
    constants: dict[str, float] = field(default_factory=dict)
    sizes: dict[str, int] = field(default_factory=dict)
    values: list[Reals] = field(default_factory=list)
    traces: list[tuple[str, str]] = field(default_factory=list)  # name and form
    blocks: list[tuple[Reals, NDArray[Any]]] = field(default_factory=list)


def read_citi(source: Source) -> Measurement:
    """Reads one trace of a CITIfile, from every package that holds it."""
    records, packages = Records(source, ("#", "!")), [_Package()]
    records.skip_titles(r"CITIFILE\b|NAME \S+$|VAR\s")
    while records.left:
        word, *rest = records.text("").split()
        word, package = word.upper(), packages[-1]
        if word == "CITIFILE":
            packages.append(_Package())
        elif word == "VAR" and len(rest) == 3 and rest[0] not in package.sizes:
            package.sizes[rest[0]] = records.count(records.parsed(rest[2:], 1, "a count")[0], "points")
            limits.check_shape(f"{source.place}, line {records.line}", list(package.sizes.values()))
        elif word == "NAME":
            package.name = " ".join(rest)
        elif word == "CONSTANT" and len(rest) == 2 and (value := decimal(rest[1])) is not None:
            package.constants[rest[0]] = value
        elif word == "DATA" and len(rest) == 2:
            package.traces.append((rest[0], rest[1].upper()))
        elif word in ("VAR_LIST_BEGIN", "SEG_LIST_BEGIN") and len(package.values) < len(package.sizes):
            size = list(package.sizes.values())[len(package.values)]
            package.values.append(records.rows(size, 1)[0][:, 0] if word[0] == "V" else _segments(records, size))
            _expect(records, word.replace("BEGIN", "END"))
        elif word == "BEGIN" and len(package.blocks) < len(package.traces):
            width = 2 if package.traces[len(package.blocks)][1] in _CITI_FORMS else 1
            package.blocks.append(records.rows(math.prod(package.sizes.values()), width))
            _expect(records, "END")
        elif word not in ("CONSTANT", "COMMENT") and len(packages) > 1:
            raise source.error(f"{quoted(word)} is out of place in a CITIfile. Export the file again.", records.line)
    if any(len(package.blocks) < len(package.traces) for package in packages):
        raise source.error("some DATA has no BEGIN block. The file is cut short: copy it again.", records.line)
    traces: dict[str, list[tuple[_Package, int]]] = {}
    for package in packages:
        firsts = {name: at for at, (name, form) in reversed(list(enumerate(package.traces))) if form in _CITI_FORMS}
        for name, at in reversed(firsts.items()):
            traces.setdefault(name, []).append((package, at))
    if not traces:
        raise source.error("holds no complex data (RI, MAGANGLE or DBANGLE). Export it in one of those forms.")
    return _joined(source, list(traces.values())[choose_trace(source, list(traces))])


def _joined(source: Source, found: list[tuple[_Package, int]]) -> Measurement:
    """One trace, given as its place in each package."""
    packages, grids, samples, lines = [package for package, _ in found], [], [], []
    for package, at in found:
        table, rows = package.blocks[at]
        if len(package.values) < len(package.sizes) or len(table) != math.prod(package.sizes.values()):
            raise source.error("a VAR has no list of values above the data. Export the file with its frequencies.")
        if list(package.sizes) != list(packages[0].sizes):
            raise source.error("this package sweeps other variables than the first. Split the file.", rows[0])
        grids.append(np.meshgrid(*package.values, indexing="ij"))
        samples.append(from_pair(source, table[:, 0], table[:, 1], _CITI_FORMS[package.traces[at][1]]))
        lines.append(rows)
    keys = {name: np.repeat(key, list(map(len, lines))) for name, key in _package_keys(source, packages).items()}
    keys |= {name: np.concatenate([grid[n].ravel() for grid in grids]) for n, name in enumerate(packages[0].sizes)}
    return _on_axes(source, keys, "hz", np.concatenate(samples), np.concatenate(lines))


def _package_keys(source: Source, packages: list[_Package]) -> Keys:
    """What tells packages apart: angles among their constants, their own VARs, another constant, or else a label."""
    shared = [name for name in packages[0].constants if all(name in package.constants for package in packages)]
    constants = {name: np.array([package.constants[name] for package in packages]) for name in shared}
    changing = {name: values for name, values in constants.items() if (values != values[0]).any()}
    angles = {name: values for name, values in changing.items() if parse_column(name).role in ANGLES}
    if angles or len({tuple(values.tobytes() for values in package.values) for package in packages}) == len(packages):
        return angles
    if len(changing) == 1:
        return changing
    names = [package.name for package in packages]
    source.notes.append(f"The {len(packages)} packages that hold this trace are the axis configuration.")
    return {"configuration": np.array(names) if len(set(names)) == len(names) else np.arange(len(names)) + 1}


def _expect(records: Records, word: str) -> None:
    if (text := records.text(word)).upper() != word:
        raise records.source.error(
            f"expected {word} and found {quoted(text)}, so VAR's count is wrong. Export the file again.", records.line
        )


def _segments(records: Records, size: int) -> Reals:
    spans = []
    while records.peek().upper().split()[:1] == ["SEG"]:
        start, stop, points = records.parsed(records.text("").split()[1:], 3, "a start, a stop and a count")
        spans.append((start, stop, records.count(points, "points")))
    if sum(points for _, _, points in spans) != size or size > records.left:
        raise records.source.error(f"the segments or the data lack VAR's {size:,} points. Copy it again.", records.line)
    return np.concatenate([np.linspace(*span) for span in spans])


@dataclass
class _Block:
    line: int
    variables: dict[str, str]
    names: list[str] = field(default_factory=list)
    options: list[str] = field(default_factory=list)
    cells: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)


def _mdif_blocks(source: Source) -> list[_Block]:
    records, variables = Records(source, ("!", "REM ")), dict[str, str]()
    records.skip_titles(r"VAR\s.*=|BEGIN\b")
    blocks: list[_Block] = []
    while records.left:
        text = records.text("").partition("!")[0]
        if match := re.fullmatch(r"VAR\s+([^\s=(]+)\s*(?:\(\w*\)\s*)?=(.*)", text, re.IGNORECASE):
            variables[match[1]] = match[2].strip(' \t"')
            continue
        if not text.upper().startswith("BEGIN"):
            raise source.error(f"{quoted(text)} is outside BEGIN and END. Export the file again.", records.line)
        block = _Block(records.line, dict(variables))
        while not (row := records.text("END").partition("!")[0].strip()).upper().startswith("END"):
            if row[0] == "%" or (block.names and not block.cells and row[0].isalpha()):  # the names may run on
                block.names += row.lstrip("%").split()
            elif row[0] == "#":
                block.options += re.findall("[a-z]+", row.lower())
            else:
                block.cells += (cells := cells_of(row))
                block.lines += [records.line] * len(cells)
        if "NDATA" not in text.upper():  # noise parameters
            blocks.append(block)
    if not blocks:
        raise source.error("there is no block of network data. Export the file again.")
    return blocks


def _mdif_columns(block: _Block) -> tuple[dict[str, int], int]:
    """The first column of each complex trace, and the count of columns."""
    kind = next((word for word in block.options if word in ("s", "y", "z", "g", "h")), "s").upper()
    starts, width = {}, 0
    for name, following in zip(block.names, [*block.names[1:], ""], strict=False):
        if paired := re.fullmatch(r"(.+)\((?:complex|3)\)", name, re.IGNORECASE):
            starts[paired[1]] = width
        elif (match := re.fullmatch(r"n([\d_]+)x", name.lower())) and following.lower() == f"n{match[1]}y":
            starts[kind + match[1]] = width
        width += 2 if paired else 1
    return starts, width


def read_mdif(source: Source) -> Measurement:
    """Reads one trace of a generic or two-port MDIF file. Each VAR becomes an axis."""
    blocks = _mdif_blocks(source)
    first = blocks[0]
    starts, width = _mdif_columns(first)
    if not starts:
        raise source.error("the % line names no complex data. Export S-parameters.", first.line)
    column = list(starts.values())[choose_trace(source, list(starts))]
    for block in blocks:
        if (block.names, block.options, block.variables.keys()) != (first.names, first.options, first.variables.keys()):
            raise source.error("this block has other columns or variables than the first. Split the file.", block.line)
        if not block.cells or len(block.cells) % width:
            raise source.error(f"this block's numbers do not make rows of {width}. Export it again.", block.line)
    cells, lines = [c for block in blocks for c in block.cells], np.concatenate([block.lines for block in blocks])
    table = source.floats(cells, lines, "," if "," in "".join(cells) else ".").reshape(-1, width)
    keys = {}
    for name in first.variables:
        texts = [block.variables[name] for block in blocks]
        values = [decimal(text) for text in texts]
        keys[name] = np.repeat(np.array(texts if None in values else values), [len(b.cells) // width for b in blocks])
    keys[first.names[0].partition("(")[0]] = table[:, 0]
    unit = next((word for word in first.options if word in HERTZ_BY_NAME), "ghz" if first.options else "hz")
    form = next((word for word in first.options if word in ("ri", "ma", "db")), "ma" if first.options else "ri")
    return _on_axes(source, keys, unit, from_pair(source, table[:, column], table[:, column + 1], form), lines[::width])
