"""TICRA GRASP cuts (.cut) and grids (.grd)."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.fields import far_field
from gpu_echo.io.fields.far_field import complex_columns, pattern, rows_text, spaced
from gpu_echo.io.grid import assemble
from gpu_echo.io.quantities import HERTZ_BY_NAME, to_metres
from gpu_echo.io.records import Records, cells_of, decimal, is_numbers
from gpu_echo.io.scans import scan
from gpu_echo.io.source import Source
from gpu_echo.io.text import UNSIGNED, number, quoted
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.messages import option
from gpu_echo.units import hertz
from gpu_echo.waves import Complexes, Reals

_BASES = {1: ("theta", "phi"), 2: ("rhc", "lhc"), 3: ("co", "cross")}  # by ICOMP
_QUANTITY = re.compile(rf"(?<![\d.])((?:\d+,(?=\d+(?![\d.])))?{UNSIGNED}) ?([kmgt]?hz)(?![a-z])", re.IGNORECASE)
# What stands before a frequency in a title: the start of a band, or words that say it is the data's own.
_BAND = re.compile(r"(?<![=\d.])(?<!= )\d[\d.,]* ?(?:-|to|\.\.+|~|/) ?$", re.IGNORECASE)
_ANNOUNCED = re.compile(r"(?:\b(?:at|f|freq\w*)|@)[ .:=]*$", re.IGNORECASE)
_SCALAR = "One polarisation"  # starts the title of a cut that we wrote from data over angle_deg
_XY, _THETA_PHI = 3, 7  # IGRID
_OTHER_GRIDS = {1: ("u", "v"), **dict.fromkeys((4, 5, 6, 9, 10), ("azimuth_deg", "elevation_deg"))}


@dataclass
class _Cut:
    title: str
    kind: tuple[float, ...]  # ICOMP, ICUT, NCOMP
    constant: float
    moving: Reals
    table: Reals
    lines: NDArray[Any]


def _check_kind(records: Records, icomp: float, ncomp: float) -> None:
    if icomp not in _BASES or ncomp not in (2, 3):
        raise records.source.error(
            f"ICOMP {icomp:g} with NCOMP {ncomp:g} is not a field in the pattern's own coordinates. "
            "Export theta_phi, circular or linear components.",
            records.line,
        )


def _spherical(source: Source, components: Complexes, icomp: int, phi: Reals) -> tuple[Complexes, list[str]]:
    if icomp != 1:
        convert = far_field.from_circular if icomp == 2 else far_field.from_ludwig3
        components = np.concatenate([convert(components[0], components[1], phi), components[2:]])
        source.notes.append(f"The file's {' and '.join(_BASES[icomp])} components were converted to theta and phi.")
    if len(components) == 3:
        source.warn(
            "axis-guessed", "There are three components, so this is a near field. It was taken to be on a sphere."
        )
    return components, ["theta", "phi", "r"][: len(components)]


def _next_cut(records: Records) -> _Cut:
    title = ""  # it may be blank, or have other lines above it
    while not (is_numbers(records.peek()) and (title or len(cells_of(records.peek())) == 7)):
        title = records.text("the line V_INI V_INC V_NUM C ICOMP ICUT NCOMP")
        if is_numbers(title) and len(cells_of(title)) in (4, 6):
            raise records.source.error("this cut has more rows than V_NUM says. Export it again.", records.line)
    start, step, points, constant, icomp, icut, ncomp = records.values(7, "V_INI V_INC V_NUM C ICOMP ICUT NCOMP")
    _check_kind(records, icomp, ncomp)
    if icut not in (1, 2):
        raise records.source.error(f"ICUT is {icut:g}. Export polar (1) or conical (2) cuts.", records.line)
    table, lines = records.rows(records.count(points, "points"), 2 * int(ncomp))
    moving = spaced(start, start + step * (points - 1), len(table))
    moving[np.abs(moving) < 1e-6 * abs(step)] = 0  # V_INC has ten digits, so the middle of a cut misses 0
    return _Cut(title, (icomp, icut, ncomp), constant, moving, table, lines)


def _hertz(source: Source, digits: str, unit: str) -> float:
    """2,450 GHz is 2.45 GHz, and 2,450 MHz is too unless the file's numbers have decimal commas."""
    grouped = unit.lower() not in ("ghz", "thz") and "." in source.text[-200:]
    value = number(digits) if grouped else decimal(digits)
    return round((value or 0) * HERTZ_BY_NAME[unit.lower()], 3)


def _title_frequencies(source: Source, cuts: list[_Cut]) -> list[float] | None:
    """The frequency of each cut, if the titles give it. A title is free text, so `frequencies` overrules it."""
    found = [list(_QUANTITY.finditer(cut.title[:300])) for cut in cuts]
    if any(len(matches) != 1 for matches in found):
        return None
    stated = [_hertz(source, match[1], match[2]) for (match,) in found]
    before, title = cuts[0].title[: found[0][0].start()], quoted(cuts[0].title)
    distinct = len({(cut.constant, value) for cut, value in zip(cuts, stated, strict=True)}) == len(cuts)
    given = {round(value, 3) for value in source.options.frequency_hz}
    if given == set(stated):
        return stated
    if given or _BAND.search(before) or not (distinct or len(set(stated)) > 1):
        source.notes.append(f"The frequency in the title {title} was not taken to be the data's.")
        return None
    if len(set(stated)) == 1 and not _ANNOUNCED.search(before):
        source.warn(
            "frequency-guessed",
            f"The frequency, {hertz(stated[0])}, was taken from the title {title}. "
            f"The option {option('frequencies')} changes that.",
        )
    return stated


def read_cut(source: Source) -> Measurement:
    """Reads spherical cuts. A new frequency starts wherever the constant angle comes round again."""
    records = Records(source)
    cuts = [_next_cut(records)]
    while records.left:
        cuts.append(_next_cut(records))
        if cuts[-1].kind != cuts[0].kind:
            raise source.error("this cut is of another kind than the first. Split the file.", cuts[-1].lines[0] - 1)
    sizes, seen, sets = [len(cut.lines) for cut in cuts], dict[float, int](), []
    for cut in cuts:
        seen[cut.constant] = seen.get(cut.constant, -1) + 1
        sets.append(seen[cut.constant])
    stated = _title_frequencies(source, cuts)
    if stated is None and source.options.frequencies:
        stated = np.asarray(source.unstated_frequencies(max(sets) + 1))[sets].tolist()
    frequency = None if stated is None else np.repeat(stated, sizes)
    moving, constant = np.concatenate([c.moving for c in cuts]), np.repeat([c.constant for c in cuts], sizes)
    components = complex_columns(np.concatenate([cut.table for cut in cuts]))
    lines = np.concatenate([cut.lines for cut in cuts])
    if cuts[0].title.startswith(_SCALAR) and frequency is not None and not components[1:].any():
        return source.measurement(*assemble(source, {"angle_deg": moving, FREQUENCY: frequency}, components[0], lines))
    icomp, icut, _ = cuts[0].kind
    theta, phi = (moving, constant) if icut == 1 else (constant, moving)
    components, names = _spherical(source, components, int(icomp), phi)
    keys = {"theta_deg": theta, "phi_deg": phi}
    return pattern(source, components, names, keys, frequency, lines, np.repeat(sets, sizes))


def write_cut(measurement: Measurement, path: Path) -> None:
    """Writes a polar cut for each phi and frequency. Data over angle_deg is the co-polar part of the cut phi = 0."""
    if scalar := set(measurement.axes) == set(measurement.coords) == {"angle_deg", FREQUENCY}:
        co = np.moveaxis(measurement.field, measurement.axes.index(FREQUENCY), -1).astype(np.complex128)
        field = np.stack([co, np.zeros_like(co)])[:, :, None]
        theta, phi = measurement.coords["angle_deg"].astype(np.float64), np.zeros(1)
    else:
        field, theta, phi = far_field.for_writing(measurement, path, needs_frequency=False)
    step = far_field.even_step(theta, "the angle", path)

    def pieces() -> Iterator[str]:
        for at in range(field.shape[-1]):
            where = f"at {float(measurement.frequency_hz[at])!r} Hz" if FREQUENCY in measurement.coords else "in cuts"
            for n, constant in enumerate(phi.tolist()):
                yield f"{_SCALAR if scalar else 'Field data'} {where}\n"
                yield f"{float(theta[0])!r} {step!r} {len(theta)} {constant!r} {3 if scalar else 1} 1 2\n"
                yield rows_text(*field[:, :, n, at])

    far_field.write_text(path, pieces())


def _grid_frequencies(source: Source, header: str, sets: int) -> Reals | None:
    values: list[float] = []
    if match := re.search(r"FREQUENCIES\s*\[(\w+)\]:([-+.,\de\s]*)$", header, re.IGNORECASE):
        if match[1].lower() in HERTZ_BY_NAME:
            values = [(decimal(cell) or 0) * HERTZ_BY_NAME[match[1].lower()] for cell in cells_of(match[2], sets)]
    elif match := re.search(r"^FREQUENCY:(.*)", header, re.MULTILINE | re.IGNORECASE):
        values = [_hertz(source, *quantity) for quantity in _QUANTITY.findall(match[1][:9999])]
        if "start_frequency" in match[1].lower() and len(values) == 2:
            values = np.linspace(values[0], values[1], sets).tolist()
    return np.round(values, 3) if len(values) == sets else None


def _next_grid(records: Records, centre: Reals, ncomp: int) -> Reals:
    """One set as rows of x, y, line and the field's numbers. x runs fastest."""
    source = records.source
    x0, y0, x1, y1 = records.values(4, "XS YS XE YE")
    *sizes, limited = records.values(3, "NX NY KLIMIT")
    nx, ny = (records.count(size, "points") for size in sizes)
    if not limited:
        table, lines = records.rows(nx * ny, 2 * ncomp)
    else:
        records.expect(ny)
        if nx * ny > 10 * records.left:
            raise source.error(
                f"the grid has {nx:,} × {ny:,} points, and only {records.left:,} rows follow. If the file is cut "
                "short, copy it again; otherwise export it without truncation.",
                records.line,
            )
        table, lines = np.zeros((nx * ny, 2 * ncomp)), np.full(nx * ny, records.line)
        for row in range(ny):
            first, points = (records.count(n, "points", least=0) for n in records.values(2, "IS IN"))
            if points and not 1 <= first <= nx - points + 1:
                raise source.error("this row reaches outside the grid. Export the file again.", records.line)
            part = slice(row * nx + first - 1, row * nx + first - 1 + points)
            table[part], lines[part] = records.rows(points, 2 * ncomp)
        source.warn("points-missing", "The grid is truncated (KLIMIT 1), and the points outside it were set to zero.")
    shift = centre * [(x1 - x0) / max(1, nx - 1), (y1 - y0) / max(1, ny - 1)]
    x, y = np.meshgrid(spaced(x0 + shift[0], x1 + shift[0], nx), spaced(y0 + shift[1], y1 + shift[1], ny))
    return np.column_stack([x.ravel(), y.ravel(), lines, table])


def read_grid(source: Source) -> Measurement:
    """Reads a spherical grid as a pattern, and a planar grid as a scan."""
    records, header = Records(source), []
    while not (text := records.text("the line ++++")).startswith("++++"):
        header.append(text)
    records.values(1, "KTYPE")
    sets, icomp, ncomp, igrid = records.values(4, "NSET ICOMP NCOMP IGRID")
    _check_kind(records, icomp, ncomp)
    if igrid not in (_THETA_PHI, *_OTHER_GRIDS) and (igrid, icomp) != (_XY, 3):
        raise source.error(f"IGRID {igrid:g} is not read. Export a spherical grid, or linear on xy.", records.line)
    centres, _ = records.rows(records.count(sets, "sets"), 2)
    grids = [_next_grid(records, centre, int(ncomp)) for centre in centres]
    records.finish()
    rows, which = np.concatenate(grids), np.repeat(np.arange(len(grids)), [len(grid) for grid in grids])
    x, y, lines, components = rows[:, 0], rows[:, 1], rows[:, 2].astype(int), complex_columns(rows[:, 3:])
    stated = _grid_frequencies(source, "\n".join(header), len(grids))
    if igrid == _XY:
        stated = source.unstated_frequencies(len(grids)) if stated is None else stated
        return _planar(source, rows[:, :2], components, stated, which, lines)
    if igrid == _THETA_PHI:
        components, names = _spherical(source, components, int(icomp), x)
        keys = {"theta_deg": y, "phi_deg": x}
    else:
        names, keys = [*_BASES[int(icomp)], "r"][: int(ncomp)], dict(zip(_OTHER_GRIDS[int(igrid)], (x, y), strict=True))
        source.notes.append(f"The grid (IGRID {igrid:g}) is not over theta and phi: it keeps its axes and its basis.")
    return pattern(source, components, names, keys, None if stated is None else stated[which], lines, which)


def _planar(
    source: Source, xy: Reals, components: Complexes, stated: Reals | None, which: NDArray[Any], lines: NDArray[Any]
) -> Measurement:
    if "length" not in source.options.unit_of:
        source.warn(
            "unit-guessed",
            f"The grid states no unit of length, and was taken as metres. Set it as in {option('units', 'length=mm')}.",
        )
    source.notes.append("Positions are in the grid's own plane, z = 0, and the field is in GRASP's units.")
    repeats = len(components)
    position = np.tile(np.column_stack([to_metres(source, xy, "m"), np.zeros(len(xy))]), (repeats, 1))
    direction = np.repeat(np.eye(3)[:repeats], len(xy), axis=0)
    leading = {"configuration": np.tile(which, repeats)} if stated is None and which.any() else {}
    frequency = None if stated is None else np.tile(stated[which], repeats)
    return scan(source, position, direction, leading, frequency, components.ravel(), np.tile(lines, repeats))
