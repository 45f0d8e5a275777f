"""Ansys HFSS far fields (.ffd). Phi runs fastest, and the field is r·E in volts."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpu_echo.io.fields import far_field
from gpu_echo.io.fields.far_field import SPHERICAL, complex_columns, pattern, rows_text, spaced
from gpu_echo.io.records import Records
from gpu_echo.io.source import Source
from gpu_echo.io.text import quoted
from gpu_echo.measurement import FREQUENCY, Measurement


def _labelled(records: Records, word: str) -> float:
    first, *rest = records.text(f"'{word}'").split()
    if first.lower() != word.lower():
        raise records.source.error(f"expected '{word}' and found {quoted(first)}. Export it again.", records.line)
    return records.parsed(rest, 1, "a number")[0]


def read_ffd(source: Source) -> Measurement:
    """Reads a file with frequencies, or one without."""
    records, spans = Records(source), []
    records.skip_titles()
    for name in SPHERICAL:
        start, stop, points = records.values(3, f"the start, stop and count of {name}")
        spans.append((start, stop, records.count(points, f"values of {name}")))
    size, stated, blocks = spans[0][2] * spans[1][2], [], []
    if records.peek().lower().startswith("freq"):
        for _ in range(records.count(_labelled(records, "Frequencies"), "frequencies")):
            stated.append(_labelled(records, "Frequency"))
            blocks.append(records.rows(size, 4))
    else:
        blocks.append(records.rows(size, 4))
    records.finish()
    grids = np.meshgrid(*(spaced(*span) for span in spans), indexing="ij")
    keys = {f"{name}_deg": np.tile(grid.ravel(), len(blocks)) for name, grid in zip(SPHERICAL, grids, strict=True)}
    table, lines = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return pattern(source, complex_columns(table), SPHERICAL, keys, np.repeat(stated, size) if stated else None, lines)


def write_ffd(measurement: Measurement, path: Path) -> None:
    """Writes a far field on an even grid."""
    several = measurement.sizes.get(FREQUENCY, 1) > 1
    field, theta, phi = far_field.for_writing(measurement, path, needs_frequency=several)

    def pieces() -> Iterator[str]:
        for name, values in zip(SPHERICAL, (theta, phi), strict=True):
            far_field.even_step(values, name, path)
            yield f"{values[0]:.15g} {values[-1]:.15g} {len(values)}\n"
        if stated := FREQUENCY in measurement.coords:
            yield f"Frequencies {field.shape[-1]}\n"
        for at in range(field.shape[-1]):
            yield f"Frequency {float(measurement.frequency_hz[at])!r}\n" if stated else ""
            yield rows_text(*field[..., at])

    far_field.write_text(path, pieces())
