"""A sweep's CSV file, and what its report needs to know."""

import csv
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import FREQUENCY
from gpu_echo.production.checks import VERDICTS
from gpu_echo.production.exports import spreadsheet_text
from gpu_echo.production.sweeping import ArraySweep, Part
from gpu_echo.waves import Reals

# The figures on the scan maps. Larger is worse for each.
MAPPED = ("scan_loss_db", "sidelobe_db", "beamwidth_deg", "pointing_error_deg")
_MAP_COLUMNS, _MAP_FREQUENCIES, WORST = 720, 100, 10


@dataclass
class Digest:
    """Bounded in size, however many states there are.

    Attributes:
        pool: How many neighbouring states share a column of the maps, which show the worst of them.
        maps: For each of `MAPPED`, (column, frequency).
        worst: (rank, state, frequency index, figures) for the states with the worst verdict, then the highest sidelobe.
    """

    pool: int
    frequencies: slice
    maps: dict[str, Reals] = field(default_factory=dict)
    worst: list[tuple[tuple[float, float], int, int, dict[str, Any]]] = field(default_factory=list)
    rejected: int = 0

    @classmethod
    def of(cls, sweep: ArraySweep) -> "Digest":
        stride = math.ceil(len(sweep.patterns.frequency_hz) / _MAP_FREQUENCIES)
        return cls(math.ceil(sweep.states / _MAP_COLUMNS), slice(0, None, stride))

    def add(self, sweep: ArraySweep, part: Part) -> None:
        places = (part.start + np.arange(len(part.grades))) // self.pool
        for name in filter(part.columns.__contains__, MAPPED):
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


def _csv_line(cells: Iterable[str]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(cells)
    return line.getvalue()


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
