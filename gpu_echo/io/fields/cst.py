"""CST far-field sources (.ffs) and ASCII exports of far-field plots."""

import dataclasses
import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from gpu_echo.io.fields import far_field
from gpu_echo.io.fields.far_field import POWERS, SPHERICAL, complex_columns, pattern, rows_text
from gpu_echo.io.quantities import from_polar
from gpu_echo.io.records import Records
from gpu_echo.io.source import Source
from gpu_echo.io.text import quoted
from gpu_echo.measurement import Measurement
from gpu_echo.messages import option
from gpu_echo.waves import Complexes, Reals

_FRAME = {"Position": [0.0, 0.0, 0.0], "zAxis": [0.0, 0.0, 1.0], "xAxis": [1.0, 0.0, 0.0]}
# CST wants phi to run up to 360. Where we add that end, this comment at the foot says so, and reading drops it.
_CLOSED = "// Phi = 360 was added as a copy of Phi = 0"
_COLUMN = re.compile(r"([^\s\[(]+) *(?:\(([^()]*)\))? *\[([^\[\]]*)\]")


def read_ffs(source: Source) -> Measurement:
    """Reads version 3. The field is r·E in volts."""
    records = Records(source, ("//",))
    records.skip_titles()
    version, kind = records.text("the version"), records.text("the data type")
    if not version.startswith("3") or kind.lower() != "farfield":
        raise source.error(f"this is version {quoted(version)}, type {quoted(kind)}. Export version 3, type Farfield.")
    count = records.count(records.values(1, "the number of frequencies")[0], "frequencies")
    for name, usual in _FRAME.items():
        if (vector := records.values(3, f"the {name}")) != usual:
            source.warn(
                "frame-local", f"The source's {name} is {vector}. The pattern was left in the source's own frame."
            )
    powers = records.rows(4 * count, 1)[0].reshape(count, 4)
    blocks = []
    for _ in range(count):
        phis, thetas = (records.count(n, "samples") for n in records.values(2, "the counts of phi and theta"))
        blocks.append(records.rows(phis * thetas, 6))
    records.finish()
    table, lines = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    frequency = np.repeat(powers[:, 3], [len(block) for block, _ in blocks])
    if _CLOSED.lower() in (line.strip().lower() for line in source.lines[-6:]):
        table, lines, frequency = (rows[table[:, 0] != 360] for rows in (table, lines, frequency))
    keys = {"theta_deg": table[:, 1], "phi_deg": table[:, 0]}
    result = pattern(source, complex_columns(table[:, 2:]), SPHERICAL, keys, frequency, lines)
    known = (powers[:, :3] >= 0).any()
    return dataclasses.replace(result, extras={POWERS: powers[np.argsort(powers[:, 3]), :3]} if known else {})


def write_ffs(measurement: Measurement, path: Path) -> None:
    """Writes version 3. Powers that are not known are written as −1."""
    field, theta, phi = far_field.for_writing(measurement, path, needs_frequency=True)
    far_field.even_step(theta, "theta", path)
    step = far_field.even_step(phi, "phi", path)
    if closed := len(phi) > 1 and phi[0] == 0 and abs(phi[-1] + step - 360) < 1e-4:
        field, phi = np.concatenate([field, field[:, :, :1]], axis=2), np.append(phi, 360.0)
    frequency = measurement.frequency_hz
    powers = measurement.extras.get(POWERS, np.empty(0))
    powers = powers if powers.shape == (len(frequency), 3) else np.full((len(frequency), 3), -1.0)

    def pieces() -> Iterator[str]:
        yield "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n"
        yield f"// #Frequencies\n{len(frequency)}\n\n"
        yield from (f"// {name}\n{' '.join(map(repr, vector))}\n\n" for name, vector in _FRAME.items())
        yield "// Radiated/Accepted/Stimulated Power , Frequency\n"
        yield from (rows_text(row) + "\n" for row in np.column_stack([powers, frequency]))
        for at in range(len(frequency)):
            yield f"\n// >> Total #phi samples, total #theta samples\n{len(phi)} {len(theta)}\n\n"
            yield "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):\n"
            yield rows_text(*np.meshgrid(phi, theta, indexing="ij"), *field[..., at].transpose(0, 2, 1))
        yield f"\n{_CLOSED}\n" if closed else ""

    far_field.write_text(path, pieces())


def read_ascii(source: Source) -> Measurement:
    """Reads two angles, the total, and the magnitude and phase of two components."""
    records = Records(source, ("---",))
    records.skip_titles(r".*\babs\s*\(")
    header = records.text("the header")[:1000].lower().replace("\t", " ")
    columns = [[part.strip(" .") for part in column] for column in _COLUMN.findall(header)]
    if [column[0] for column in columns[2:7]] != ["abs", "abs", "phase", "abs", "phase"]:
        raise source.error(
            f"the header is not that of a CST far field. Try {option('input_format', 'table')}.", records.line
        )
    table, lines = records.rows(records.left, len(columns))
    quantity, components = columns[2][1], []
    for at in (3, 5):
        in_db = columns[at][2].startswith("db")
        # Directivity, gain and power are squares of the field, and so is their plain number.
        is_power = not in_db and quantity not in ("v", "e", "h") and (table[:, at] >= 0).all()
        size = np.sqrt(table[:, at]) if is_power else table[:, at]
        components.append(from_polar(source, size, "db" if in_db else "linear", table[:, at + 1], "deg"))
    source.notes.append(f"Abs({quantity}) was read as {'a power, and its root taken' if is_power else 'an amplitude'}.")
    angles = [{"elev": "elevation", "azim": "azimuth"}.get(name, name) for name, _, _ in columns[:2]]
    names, values = [columns[3][1], columns[5][1]], np.array(components)
    if angles[0] == angles[1] or names[0] == names[1]:
        raise source.error("the header names a column twice. Export the file again.", lines[0] - 2)
    if names == ["horiz", "verti"] and angles == list(SPHERICAL):
        names, values = list(SPHERICAL), far_field.from_ludwig3(values[0], values[1], table[:, 1])
        source.notes.append("The file's horizontal and vertical (Ludwig 3) components were converted to theta and phi.")
    elif sorted(names) == ["left", "right"] and angles == list(SPHERICAL):
        right, left = values[names.index("right")], values[names.index("left")]
        names, values = list(SPHERICAL), _from_circular(source, right, left, table[:, 0], table[:, 1])
    elif names != list(SPHERICAL):
        source.notes.append(
            f"The file does not say what {' and '.join(names)} refer to, so they were kept as they are."
        )
    return pattern(source, values, names, {f"{name}_deg": table[:, at] for at, name in enumerate(angles)}, None, lines)


def _from_circular(source: Source, right: Complexes, left: Complexes, theta: Reals, phi: Reals) -> Complexes:
    """CST makes these from Ludwig 3 or from theta and phi, as the plot was set, and the file does not say which.

    At a pole every phi is the same direction, so only the true reading gives one vector there.
    """
    readings = {
        "Ludwig 3": far_field.from_circular(right, left, phi),
        "spherical": far_field.from_circular(right, left, 0 * phi),
    }
    spreads = dict.fromkeys(readings, 0.0)
    for name, (along_theta, along_phi) in readings.items():
        for pole, sign in ((theta == 0, 1), (theta == 180, -1)):
            x_and_y = far_field.from_ludwig3(sign * along_theta[pole], along_phi[pole], -phi[pole])
            spreads[name] = max(spreads[name], np.abs(x_and_y - x_and_y[:, :1]).max(initial=0))
    low, high = sorted(spreads.values())
    shown = high > max(10 * low, 1e-3 * np.abs(readings["spherical"]).max())
    basis = min(spreads, key=spreads.__getitem__) if shown else "Ludwig 3"
    source.warn(
        "polarization-guessed",
        f"Left and right were converted to theta and phi from CST's {basis} coordinates, "
        + (
            "as the field at the pole shows."
            if shown
            else "which the file does not confirm. Export linear polarisation."
        ),
        sure=shown or not phi.any(),
    )
    return readings[basis]
