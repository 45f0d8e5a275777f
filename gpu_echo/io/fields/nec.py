"""The radiation patterns in the output of NEC-2, as the Fortran program and its translations print them."""

import dataclasses
import re
from collections import Counter
from typing import NamedTuple

import numpy as np

from gpu_echo.io.fields.far_field import POWERS, SPHERICAL, pattern
from gpu_echo.io.quantities import choose_trace, from_pair, to_hertz
from gpu_echo.io.records import Records
from gpu_echo.io.source import Source
from gpu_echo.measurement import Measurement
from gpu_echo.waves import Complexes, Reals

_NUMBER = re.compile(r"[-+]?\d*[.,]\d+(?:E[-+]\d+)?", re.IGNORECASE)  # fixed columns may run into each other
_STATED = re.compile(r"(FREQUENCY|RADIATED POWER|INPUT POWER) *[:=]\s*(\S+)", re.IGNORECASE)


class _Table(NamedTuple):
    frequency_hz: float
    powers_w: list[float]
    angles: Reals  # row × (theta, phi)
    field: Complexes  # component × row
    lines: list[int]


def read_nec(source: Source) -> Measurement:
    """Reads E(THETA) and E(PHI) as r·E·exp(jkr) in volts. A pattern that is computed again is another configuration."""
    tables = _tables(source)
    grids = list(dict.fromkeys(table.angles.tobytes() for table in tables))
    places = np.unique(np.concatenate([np.insert(t.angles, 2, t.frequency_hz, axis=1) for t in tables]), axis=0)
    if source.options.parameter or len(places) < np.prod([len(np.unique(column)) for column in places.T]):
        grid = grids[choose_trace(source, [f"RP{n + 1}" for n in range(len(grids))])]
        tables = [table for table in tables if table.angles.tobytes() == grid]
    seen, runs = Counter[tuple[float, bytes]](), []
    for table in tables:
        seen[key := (table.frequency_hz, table.angles.tobytes())] += 1
        runs.append(seen[key])
    sizes, angles = [len(table.lines) for table in tables], np.concatenate([table.angles for table in tables])
    keys = {"theta_deg": angles[:, 0], "phi_deg": angles[:, 1]}
    keys |= {"configuration": np.repeat(runs, sizes)} if max(runs) > 1 else {}
    field, lines = np.concatenate([t.field for t in tables], axis=1), np.concatenate([t.lines for t in tables])
    result = pattern(source, field, SPHERICAL, keys, np.repeat([t.frequency_hz for t in tables], sizes), lines)
    by_frequency = {table.frequency_hz: table.powers_w for table in tables}
    powers = np.array([by_frequency[frequency] for frequency in result.frequency_hz])
    return dataclasses.replace(result, extras={POWERS: powers} if max(runs) == 1 and (powers >= 0).any() else {})


def _tables(source: Source) -> list[_Table]:
    records, tables, stated = Records(source), [], dict[str, float]()
    while records.left:
        text = records.text("").upper()
        if (match := _STATED.match(text)) and _NUMBER.fullmatch(match[2]):
            stated[match[1]] = records.parsed([match[2]], 1, "a number")[0]
        elif "- RADIATION PATTERNS -" in text:
            if "FREQUENCY" not in stated:
                raise source.error("no FREQUENCY is stated above this pattern. Give the whole output.", records.line)
            frequency = to_hertz(source, np.array([stated["FREQUENCY"]]), "MHz")[0]
            powers = [stated.get("RADIATED POWER", -1), stated.get("INPUT POWER", -1), -1]
            tables.append(_Table(frequency, powers, *_rows(records)))
    if not any(table.lines for table in tables):
        raise source.error("this NEC output has no radiation pattern. Add an RP card to the deck, and solve it again.")
    if not re.search("RUN TIME", source.text[-2000:], re.IGNORECASE):
        source.warn("file-cut-short", "The output does not end with its run time, so it may be cut short.")
    return [table for table in tables if table.lines]


def _rows(records: Records) -> tuple[Reals, Complexes, list[int]]:
    """The table under a title. Each row has two angles, three gains, the ellipse, and two magnitudes with phases."""
    spreading, rows, lines = np.ones(1, complex), [], []
    while records.left and not (text := records.text("").upper()).startswith("DEGREES"):
        if text.startswith("EXP(-JKR)/R"):  # the RP card gave a range
            size, phase = np.array(records.parsed(_NUMBER.findall(text), 2, "a size and a phase"))[:, None]
            spreading = from_pair(records.source, size, phase, "ma")
    while _NUMBER.match(records.peek()):
        rows.append(records.parsed(_NUMBER.findall(records.text("")[:300]), 11, "a whole row of a pattern"))
        lines.append(records.line)
    table = np.reshape(rows, (-1, 11))
    return table[:, :2] + 0.0, from_pair(records.source, table[:, 7::2].T, table[:, 8::2].T, "ma") / spreading, lines
