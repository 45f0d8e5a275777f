"""A sweep's CSV file, and what its report needs to know."""

import csv
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.spreadsheets import spreadsheet_text
from gpu_echo.measurement import CONFIGURATION, FREQUENCY
from gpu_echo.production.checks import VERDICTS
from gpu_echo.production.sweeping import ArraySweep, Part
from gpu_echo.waves import Reals

# The figures on the scan maps. Larger is worse for each.
MAPPED = ("scan_loss_db", "sidelobe_db", "beamwidth_deg", "pointing_error_deg")
_MAP_COLUMNS, _MAP_FREQUENCIES, WORST = 720, 100, 10
UV_CELLS = 101


@dataclass
class Digest:
    """Bounded in size, however many states there are.

    Attributes:
        pool: How many neighbouring states share a column of the maps, which show the worst of them.
        maps: For each of `MAPPED`, (column, frequency).
        over_uv: For the states of a planar array, the same as (v, u): the worst at any frequency of the states that
            are steered there, or for want of steering angles that peak there.
        worst: (rank, state, frequency index, figures) for the states with the worst verdict, then the highest sidelobe.
    """

    pool: int
    frequencies: slice
    maps: dict[str, Reals] = field(default_factory=dict)
    over_uv: dict[str, Reals] = field(default_factory=dict)
    worst: list[tuple[tuple[float, float], int, int, dict[str, Any]]] = field(default_factory=list)
    rejected: int = 0

    @classmethod
    def of(cls, sweep: ArraySweep) -> "Digest":
        stride = math.ceil(len(sweep.patterns.frequency_hz) / _MAP_FREQUENCIES)
        return cls(math.ceil(sweep.states / _MAP_COLUMNS), slice(0, None, stride))

    def add(self, sweep: ArraySweep, part: Part) -> None:
        places = (part.start + np.arange(len(part.grades))) // self.pool
        cells = _uv_cells(sweep, part)
        for name in filter(part.columns.__contains__, MAPPED):
            if cells is not None:
                raster = self.over_uv.setdefault(name, np.full((UV_CELLS, UV_CELLS), np.nan))
                np.fmax.at(raster, cells, np.fmax.reduce(part.columns[name], axis=1))
                continue
            values = part.columns[name][:, self.frequencies]
            shape = (math.ceil(sweep.states / self.pool), values.shape[1])
            values = np.abs(values) if name == "pointing_error_deg" else values
            np.fmax.at(self.maps.setdefault(name, np.full(shape, np.nan)), places, values)
        self.rejected += int((part.grades.max(axis=1) > sweep.worst_accepted).sum())
        sidelobes = np.nan_to_num(part.columns["sidelobe_db"], nan=1.0, neginf=-999)
        scores = 1e4 * part.grades + sidelobes
        for state in np.argsort(-scores.max(axis=1), kind="stable")[:WORST]:
            f = int(scores[state].argmax())
            figures: dict[str, Any] = {name: float(values[state, f]) for name, values in part.columns.items()}
            if sweep.checks:
                cause = f": {sweep.checks[part.causes[state, f]].name}" if part.grades[state, f] else ""
                figures["verdict"] = VERDICTS[part.grades[state, f]] + cause
            self.worst.append(((-scores[state, f], part.start + state), part.start + int(state), f, figures))
        self.worst = sorted(self.worst, key=lambda entry: entry[0])[:WORST]


def _uv_cells(sweep: ArraySweep, part: Part) -> tuple[NDArray[np.int64], ...] | None:
    if len(sweep.directions.lines) == 1 or not (sweep.codebook or CONFIGURATION in sweep.patterns.axes):
        return None
    names = ("peak_angle_deg", "peak_phi_deg") if sweep.aims is None else ("steer_deg", "steer_phi_deg")
    theta, phi = (np.radians(np.nan_to_num(part.columns[name][:, part.grades.shape[1] // 2])) for name in names)
    return tuple(np.rint((1 + np.sin(theta) * own) * (UV_CELLS // 2)).astype(int) for own in (np.sin(phi), np.cos(phi)))


def _csv_line(cells: Iterable[str]) -> str:
    line = io.StringIO()
    csv.writer(line).writerow(cells)  # which quotes a line break only if its own line ending has one
    return line.getvalue().removesuffix("\r\n")


def columns_of(sweep: ArraySweep, part: Part) -> dict[str, NDArray[Any]]:
    """A part's columns, as arrays that broadcast to (state, frequency)."""
    labels = sweep.labels(np.arange(part.start, part.start + len(part.grades)))
    verdicts = {"verdict": np.array(VERDICTS, object)[part.grades]} if sweep.checks else {}
    names = {name: values[:, None] for name, values in labels.items()}
    return {**names, FREQUENCY: sweep.patterns.frequency_hz, **part.columns, **verdicts}


def write_rows(sweep: ArraySweep, part: Part, file: TextIO) -> None:
    """A row for each state and frequency, under the header if this is the first part."""
    columns = columns_of(sweep, part)
    if part.start == 0:
        file.write(_csv_line(map(spreadsheet_text, columns)) + "\n")
    cells = np.empty((*part.grades.shape, len(columns)), object)
    for k, (name, values) in enumerate(columns.items()):
        if name == FREQUENCY:
            values = np.array([f"{hz:.12g}" for hz in values], object)
        elif name != "verdict" and values.dtype.kind not in "iuf":
            values = np.array([[_csv_line([spreadsheet_text(str(label))])] for label in values[:, 0]])
        cells[..., k] = values
    # One formatting operation for the whole part is several times quicker than one for each row.
    row = ",".join("%.4f" if name in part.columns else "%s" for name in columns) + "\n"
    file.write(row * part.grades.size % tuple(cells.ravel().tolist()))
