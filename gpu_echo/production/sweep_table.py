"""A sweep's CSV file, and what its report needs to know."""

import csv
import io
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, TextIO

import numpy as np

from gpu_echo.production.checks import VERDICTS
from gpu_echo.production.exports import spreadsheet_text
from gpu_echo.production.sweeping import Part, Sweep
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

    def add(self, sweep: Sweep, part: Part) -> None:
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


def write_table(sweep: Sweep, parts: Iterable[Part], file: TextIO) -> Digest:
    """A row for each state and frequency, in the codebook's order."""
    frequency = sweep.patterns.frequency_hz
    digest = Digest(
        math.ceil(sweep.states / _MAP_COLUMNS), slice(0, None, math.ceil(len(frequency) / _MAP_FREQUENCIES))
    )
    for part in parts:
        verdicts = ["verdict"] * bool(sweep.checks)
        if part.start == 0:
            file.write(
                _csv_line(["configuration", "frequency_hz", *map(spreadsheet_text, part.columns), *verdicts]) + "\n"
            )
        cells = np.empty((*part.grades.shape, 2 + len(part.columns) + len(verdicts)), object)
        states = np.arange(part.start, part.start + len(cells))
        labels: Any = states if sweep.labels is None else sweep.labels[states]
        if labels.dtype.kind not in "iuf":
            labels = np.array([_csv_line([spreadsheet_text(str(label))]) for label in labels])
        cells[..., 0], cells[..., 1] = labels[:, None], np.array([f"{hz:.12g}" for hz in frequency], object)
        cells[..., 2 : 2 + len(part.columns)] = np.stack(list(part.columns.values()), axis=-1)
        if verdicts:
            cells[..., -1] = np.array(VERDICTS, object)[part.grades]
        # One formatting operation for the whole part is several times quicker than one for each row.
        row = ",".join(["%s", "%s", *["%.4f"] * len(part.columns), *["%s"] * len(verdicts)]) + "\n"
        file.write(row * part.grades.size % tuple(cells.ravel().tolist()))
        digest.add(sweep, part)
    return digest
