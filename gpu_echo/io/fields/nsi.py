"""NSI2000 text listings: a description, then a table of dB and degrees for each polarisation."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.grid import assemble
from gpu_echo.io.quantities import from_polar, to_hertz
from gpu_echo.io.records import Records, decimal
from gpu_echo.io.source import Source
from gpu_echo.io.text import number, quoted
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.messages import option
from gpu_echo.waves import Reals

Table = tuple[Reals, NDArray[Any]]
_TABLE = re.compile(r"(\w+)\s*\(deg\)\s+(\w+)\s*\(deg\)\s+amp\w*(\s+phase)?(?:\s+([px])-pol)?", re.IGNORECASE)
_BEAM = re.compile(r"\d+\s+(?:\S+\s+){0,6}?(\d[\d.,]*)\s+([kmg]?hz)\b", re.IGNORECASE)  # switches may come first
_OTHER_TABLE = re.compile(r"\w+\s*\(\w+\)\s.*\bamp", re.IGNORECASE)
_POINTS = re.compile(r"far-field display setup\n.*\n.*#pts = (\d{1,9})\n(?:.*\n){1,2}.*#pts = (\d{1,9})")
_ANGLES = {"az": "azimuth", "el": "elevation"}


def read_nsi(source: Source) -> Measurement:
    """Reads the principal and the cross polarisation of each beam."""
    records, description = Records(source), []
    beams: list[float] = []
    tables, headers, under_beams = [], [], False
    while records.left:
        text = records.text("")[:300]
        if header := _TABLE.match(text):
            tables.append(records.rows_while_numbers(4 if header[3] else 3))
            headers.append(header)
        elif under_beams and (beam := _BEAM.match(text)):
            beams.append(to_hertz(source, np.array(records.parsed([beam[1]], 1, "a frequency")), beam[2])[0])
        elif _OTHER_TABLE.match(text) and records.peek()[:1] in tuple("+-.0123456789"):
            raise source.error(
                f"the columns are {quoted(text)}, and of NSI2000's listings only far fields over two angles are "
                f"read. Read it as a table, with {option('input_format', 'table')} and the option "
                f"{option('frequencies')}.",
                records.line,
            )
        elif len(text.split()) > 2 and None not in map(number, text.split()[1:]):
            raise source.error(
                f"{quoted(text)} is damaged, or is under no header. Export the file again.", records.line
            )
        else:
            description.append(" ".join(text.lower().split()))
            under_beams = under_beams or description[-1].startswith("beam ")
    if not tables or len({(header[1].lower(), header[2].lower(), bool(header[3])) for header in headers}) > 1:
        raise source.error("there is no one kind of table of two angles, Amp and Phase. Export the far field as text.")
    about = "\n".join(description)
    promised = int(match[1]) * int(match[2]) if (match := _POINTS.search(about)) else max(len(t) for t, _ in tables)
    for table, lines in tables:
        if not len(table) or (len(table) < promised and (len(tables) > 1 or "cut" not in about)):
            line = lines[-1] if len(lines) else records.line
            raise source.error(f"this table has {len(table):,} of its {promised:,} rows. Copy the file again.", line)
    return _joined(source, tables, headers, beams, about)


def _joined(
    source: Source, tables: list[Table], headers: list[re.Match[str]], beams: list[float], about: str
) -> Measurement:
    plotted = "x" if re.search(r"far-field \w+, e ?(?:cross|x)", about) else "p"
    kinds = [(header[4] or plotted).lower() for header in headers]
    if not all(header[4] for header in headers):
        source.warn(
            "polarization-guessed",
            f"A table is marked neither P-pol nor X-pol, and was taken as {plotted.upper()}-pol.",
        )
    elif "x" not in kinds:
        source.warn(
            "file-cut-short", "There is no X-pol table. If one was exported, the file is cut short: copy it again."
        )
    which = [kinds[:at].count(kind) for at, kind in enumerate(kinds)]
    if len(beams) != max(which) + 1:
        given = source.unstated_frequencies(max(which) + 1)
        beams = [] if given is None else given.tolist()
    if not beams and max(which):
        raise source.error(
            "holds several beams and does not give the frequency of each. "
            f"Give them with the option {option('frequencies')}."
        )
    tau = re.search(r"linear, tau = (\S+)", about)
    spherical = "eth-eph" in about and tau is not None and decimal(tau[1].rstrip(",")) == 0
    names = {"p": "theta", "x": "phi"} if spherical else {"p": "principal", "x": "cross"}
    source.notes.append(
        f"P-pol and X-pol are named {' and '.join(names.values())}. Levels are as normalised in the file."
    )
    table, lines = (np.concatenate(parts) for parts in zip(*tables, strict=True))
    sizes = [len(part) for part, _ in tables]
    angles = [_ANGLES.get(name, name) + "_deg" for name in (headers[0][1].lower(), headers[0][2].lower())]
    keys = {
        "polarization": np.repeat([names[kind] for kind in kinds], sizes),
        **dict(zip(angles, table.T, strict=False)),
    }
    keys |= {FREQUENCY: np.repeat([beams[n] for n in which], sizes)} if beams else {}
    samples = from_polar(source, table[:, 2], "db", table[:, 3] if headers[0][3] else None, "deg")
    field, coords = assemble(source, keys, samples, lines)
    return source.measurement(field if beams else field[..., None], {**coords, FREQUENCY: coords.get(FREQUENCY)})
