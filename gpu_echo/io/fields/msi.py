"""MSI (Planet) patterns: a horizontal and a vertical cut, as attenuation in dB from the antenna's gain."""

import re
from pathlib import Path

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.io.atomic import replacing_folder, together
from gpu_echo.io.fields import far_field
from gpu_echo.io.grid import assemble
from gpu_echo.io.quantities import choose_trace, from_pair, to_hertz
from gpu_echo.io.records import Records
from gpu_echo.io.source import Source
from gpu_echo.io.text import quoted
from gpu_echo.measurement import ANGLE, FREQUENCY, Measurement, described
from gpu_echo.messages import option
from gpu_echo.waves import Reals

_CUTS = ("horizontal", "vertical")
_DIPOLE_DBI = 2.15
_FREE_SPACE_OHMS = 376.730313
_DEGREES = np.arange(360.0)
_VALUE = r"([-+]?\d*[.,]?\d+)"


def read_msi(source: Source) -> Measurement:
    """Reads the cuts as amplitudes, whose square is the gain over an isotropic antenna."""
    records, header, cuts = Records(source), dict[str, str](), {}
    while records.left:
        word, *rest = records.text("").split(None, 1)
        if (word := word.lower()) in _CUTS and word not in cuts and "".join(rest).isdecimal():
            cuts[word] = records.rows(records.count(records.parsed(rest, 1, "a count")[0], "angles", 0), 2)
        elif cuts and (word in _CUTS or not word[0].isalpha()):
            raise source.error(f"{quoted(word)} is more than the header promised. Export it again.", records.line)
        else:
            header[word] = "".join(rest)
    if not (names := [name for name in _CUTS if name in cuts and len(cuts[name][1])]):
        raise source.error("there is no HORIZONTAL or VERTICAL cut. Export the file again.")
    if source.options.parameter or len({cuts[name][0][:, 0].tobytes() for name in names}) > 1:
        names = [names[choose_trace(source, names)]]
    table, lines = (np.concatenate([cuts[name][part] for name in names]) for part in (0, 1))
    level = -table[:, 1]
    if level.min() >= 0 and level.max() > 0:
        source.warn("loss-read-as-gain", "The values are negative, so they were read as levels and not as attenuation.")
        level = -level
    keys = {"cut": np.repeat(names, [len(cuts[name][1]) for name in names]), ANGLE: table[:, 0]}
    field, coords = assemble(
        source, keys, from_pair(source, _gain_dbi(records, header) + level, 0 * level, "db"), lines
    )
    source.attrs |= {word: header[word] for word in ("name", "make", "tilt", "polarization") if header.get(word)}
    return source.measurement(field[..., None], coords | {FREQUENCY: _frequency(records, header)})


def _gain_dbi(records: Records, header: dict[str, str]) -> float:
    if not (text := header.get("gain")):
        records.source.warn("default-assumed", "There is no GAIN, so the levels are relative to the peak.")
        return 0
    if not (match := re.fullmatch(rf"{_VALUE}\s*\(?(dB[di]?)?\)?", text[:100], re.IGNORECASE)):
        raise records.source.error(f"GAIN is {quoted(text)}. Write it like 'GAIN 15 dBd' or 'GAIN 17.15 dBi'.")
    gain = records.parsed([match[1]], 1, "a gain")[0] + _DIPOLE_DBI * ((match[2] or "").lower() != "dbi")
    records.source.notes.append(f"The levels are in dBi: GAIN {text} is {gain:g} dBi.")
    return gain


def _frequency(records: Records, header: dict[str, str]) -> Reals | None:
    source, text = records.source, header.get("frequency", "")[:100]
    match = re.fullmatch(rf"{_VALUE}(?:\s*-\s*{_VALUE})?\s*([kmg]?hz)?", text, re.IGNORECASE)
    if not match or (match[2] and source.options.frequencies):
        return source.unstated_frequencies(1)
    if match[2]:
        source.warn("frequency-guessed", f"The frequency was taken as the middle of the band {text}.")
    ends = records.parsed([match[1], match[2] or match[1]], 2, "a frequency")
    return to_hertz(source, np.array([np.mean(ends)]), match[3] or "MHz")


def write_msi(measurement: Measurement, path: Path) -> None:
    """Writes each cut in steps of 1°. Several frequencies make a folder, with a file for each."""
    frequency = measurement.frequency_hz
    if not np.isfinite(measurement.field).all() or not measurement.field.any():
        raise EchoError(f"{path}: the data is all zero, or has samples that are not finite. Write .h5.")
    cuts = (_of_cuts if ANGLE in measurement.coords else _of_sphere)(measurement, path)
    name = " ".join(str(measurement.attrs.get("name", path.stem)).split()).encode("ascii", "replace").decode()

    def write(at: int, file: Path) -> None:
        levels = {cut: 20 * np.log10(np.maximum(size, 1e-30)) for cut, size in cuts[at].items()}
        gain = max(level.max() for level in levels.values())
        lines = [f"NAME {name}", f"FREQUENCY {frequency[at] / 1e6:.12g}", f"GAIN {gain:.2f} dBi"]
        lines.append("COMMENT GAIN is the peak level of the data, and is a gain only if the data was calibrated")
        for cut, level in levels.items():
            lines += [f"{cut.upper()} 360", *(f"{n} {min(gain - each, 99.99):.2f}" for n, each in enumerate(level))]
        far_field.write_text(file, (f"{line}\r\n" for line in lines))

    if len(frequency) == 1:
        return write(0, path)
    with replacing_folder(path) as folder, together():
        for at, value in enumerate(frequency):
            write(at, folder / f"{path.stem}_{value / 1e6:.12g}MHz{path.suffix}")


def _round_the_turn(angles: Reals, sizes: Reals, wanted: Reals, path: Path) -> Reals:
    """Interpolates along the last axis, which must go all the way round."""
    levels, first = np.unique(np.round(angles, 6) % 360, return_index=True)
    gaps = np.diff(levels, append=levels[0] + 360)
    if gaps.max() > min(90, 3 * np.median(gaps)):
        raise EchoError(
            f"{path}: this format needs whole turns, and the data has a gap of {gaps.max():g}°. Write .h5 or .csv."
        )
    return np.apply_along_axis(lambda row: np.interp(wanted, levels, row, period=360), -1, sizes[..., first])


def _of_cuts(measurement: Measurement, path: Path) -> list[dict[str, Reals]]:
    """The cuts at each frequency. A lone cut is the horizontal one, and its angles are kept as they are."""
    names = [str(name).lower() for name in measurement.coords.get("cut", _CUTS[:1])]
    order = [axis for axis in (FREQUENCY, "cut", ANGLE) if axis in measurement.axes]
    if len(order) < len(measurement.axes) or not set(names) <= set(_CUTS):
        raise EchoError(
            f"{path}: this format holds a horizontal and a vertical cut, and the data is {described(measurement)}. "
            "Give a far field, one cut, or a folder with horizontal.csv and vertical.csv and "
            f"{option('name_pattern', '{cut}.csv')}."
        )
    sizes = np.abs(measurement.field).transpose([measurement.axes.index(axis) for axis in order])
    sizes = _round_the_turn(measurement.coords[ANGLE], sizes, _DEGREES, path)
    return [dict(zip(names, each, strict=True)) for each in sizes.reshape(-1, len(names), 360)]


def _of_sphere(measurement: Measurement, path: Path) -> list[dict[str, Reals]]:
    """The cuts of the total field at each frequency: clockwise seen from above, and downwards from the horizon."""
    from scipy.interpolate import RegularGridInterpolator

    field, theta, phi = far_field.for_writing(measurement, path, needs_frequency=True)
    sizes, powers = np.linalg.norm(field, axis=0), measurement.extras.get(far_field.POWERS, np.empty((0, 3)))
    if len(powers) == sizes.shape[-1] and (powers[:, 1] > 0).all():
        sizes = sizes * np.sqrt(2 * np.pi / (_FREE_SPACE_OHMS * powers[:, 1]))
    if np.allclose(theta, -theta[::-1]):  # polar cuts through the pole: (−θ, φ) is (θ, φ + 180°)
        sizes, phi = np.concatenate([sizes, sizes[::-1]], axis=1)[theta >= 0], np.r_[phi, phi + 180]
        theta = theta[theta >= 0]
    if abs(theta.min()) > 1e-6 or theta.max() < 180 - 1e-6:
        raise EchoError(f"{path}: this format needs theta from 0° to 180°, and the data has less. Write .h5 or .csv.")
    grid, cuts = (theta, np.union1d(np.arange(361.0), phi % 360)), []
    for size in np.moveaxis(sizes, -1, 0):
        size = _round_the_turn(phi, size, grid[1], path)
        toward = RegularGridInterpolator(grid, size, bounds_error=False, fill_value=None)
        row, column = np.unravel_index(size.argmax(), size.shape)
        if 45 <= theta[row] <= 135:  # z is up, and 0° is +x unless the beam is elsewhere
            bearing = np.radians(0 if 2 * size[row, 0] ** 2 >= size.max() ** 2 else grid[1][column])
            forward, up = np.array([np.cos(bearing), np.sin(bearing), 0]), np.eye(3)[2]
        else:  # the beam is along z, and y is up
            forward, up = np.eye(3)[2] * np.sign(90 - theta[row]), np.eye(3)[1]
        cos, sin = np.cos(np.radians(_DEGREES))[:, None], np.sin(np.radians(_DEGREES))[:, None]
        vertical = toward(_angles(cos * forward - sin * up))
        tilt = np.where(cos[:, 0] > 0.7, vertical, 0).argmax()  # the horizontal cut is the cone through the beam
        level = cos * forward + sin * np.cross(forward, up)
        cuts.append({"horizontal": toward(_angles(cos[tilt] * level - sin[tilt] * up)), "vertical": vertical})
    return cuts


def _angles(directions: Reals) -> Reals:
    x, y, z = directions.T
    return np.stack([np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x)) % 360], axis=1)
