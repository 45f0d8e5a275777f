"""The inputs of the chamber commands: one file, or a folder with a sweep for each antenna and probe, or unit."""

import dataclasses
import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from gpu_echo import io, progress
from gpu_echo.errors import EchoError
from gpu_echo.io import limits
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.methods.chamber.channel import ANTENNA, POSITIONS, PROBE
from gpu_echo.methods.chamber.records import EXCITATION, TIME, checked_times
from gpu_echo.units import count

UNIT = "unit"
_TOUCHSTONE = re.compile(r"\.(s\d+p|ts)", re.IGNORECASE)
_NUMBERED = {
    ANTENNA: re.compile(r"(?<![a-z])(?:antenna|ant|a)[-_ ]?([0-9]{1,9})(?![0-9])", re.IGNORECASE),
    PROBE: re.compile(r"(?<![a-z])(?:probe|p)[-_ ]?([0-9]{1,9})(?![0-9])", re.IGNORECASE),
}
_EXAMPLES = {PROBE: "ant{antenna}_probe{probe}.s2p", UNIT: "{unit}_ant{antenna}.s2p"}
_DEPTH = 3

Place = tuple[int, Any]  # the antenna, and the probe's number or the unit's name


@contextmanager
def opened(path: Path, other: str, excitation: Path | None, reading: dict[str, Any]) -> Iterator[Measurement]:
    """A channel if `other` is `probe`, or a batch if it is `unit`."""
    if path.is_dir():
        yield _excited(_read_folder(path, other, reading), excitation)
    else:
        with io.open_measurement(path, **reading) as measurement:
            yield _excited(measurement, excitation)


def on_circle(channel: Measurement, radius_m: float | None) -> Measurement:
    """The channel with its probes evenly spaced on a circle, the first on +x."""
    if radius_m is None or PROBE not in channel.axes:
        return channel
    if POSITIONS in channel.extras:
        raise EchoError(f"--probe-radius: the channel has its own '{POSITIONS}'. Leave the option out.")
    if radius_m <= 0:
        raise EchoError(f"--probe-radius: {radius_m:g} m is not above zero. Give the radius of the probes' circle.")
    turn = 2 * np.pi * np.arange(channel.sizes[PROBE]) / channel.sizes[PROBE]
    places = radius_m * np.column_stack([np.cos(turn), np.sin(turn)])
    return dataclasses.replace(channel, extras={**channel.extras, POSITIONS: places})


def _excited(records: Measurement, path: Path | None) -> Measurement:
    if path is None:
        return records
    if TIME not in records.axes:
        raise EchoError(f"--excitation: the input has no axis '{TIME}', so there is nothing to divide. Leave it out.")
    pulse, (times, step) = io.read(path), checked_times(records)
    same = pulse.axes == (TIME,) and pulse.field.shape == times.shape
    if not same or np.abs(checked_times(pulse)[0] - times).max() > 0.05 * step:
        raise EchoError(f"{path}: this is not one record at the input's instants. Record the excitation as the input.")
    return dataclasses.replace(records, extras={**records.extras, EXCITATION: pulse.field})


def _read_folder(folder: Path, other: str, reading: dict[str, Any]) -> Measurement:
    options = dict(reading)
    if options.pop("drop_incomplete", False):
        raise EchoError("--drop-incomplete: a chamber needs every sweep. Leave it out, and choose with --antennas.")
    files = _places(folder, other, options.pop("name_pattern", None))
    antennas, others = (sorted({place[k] for place in files}, key=_natural) for k in (0, 1))
    for antenna, one in itertools.product(antennas, others):
        if (antenna, one) not in files:
            raise EchoError(f"{folder}: no file is for antenna {antenna} and {other} {one}. Measure it.")
    if other == PROBE and len(set(np.diff(others))) > 1:
        after = others[int(np.diff(others).argmax())]
        raise EchoError(f"{folder}: the probes' numbers skip after {after}. Measure every position round the circle.")

    first_path = files[antennas[0], others[0]]
    first = _sweep(first_path, options)
    frequency, shape = first.frequency_hz, (len(others), len(antennas), first.field.size)
    limits.check_shape(str(folder), shape)
    field = np.empty(shape, first.field.dtype)
    with progress.stage(f"Reading {count(len(files), 'file')}", len(files)) as advance:
        for row, column in np.ndindex(shape[:2]):
            sweep = _sweep(path := files[antennas[column], others[row]], options)
            if sweep.field.size != len(frequency) or not np.allclose(sweep.frequency_hz, frequency, 1e-8, 0):
                raise EchoError(f"{path}: its frequencies are not those of {first_path.name}. Measure it again.")
            field[row, column] = sweep.field.ravel()
            advance(1)
    coords = {other: np.array(others), ANTENNA: np.array(antennas), FREQUENCY: frequency}
    return Measurement(field, tuple(coords), coords)


def _sweep(path: Path, options: dict[str, Any]) -> Measurement:
    sweep = io.read(path, **options)
    if FREQUENCY not in sweep.coords or sweep.field.size != sweep.sizes[FREQUENCY]:
        raise EchoError(f"{path}: this is not one frequency sweep. Give a file for each antenna, or one for them all.")
    return sweep


def _natural(label: Any) -> list[Any]:
    """The order in which sn9 comes before sn10."""
    return [int(part) if k % 2 else part for k, part in enumerate(re.split(r"([0-9]+)", str(label)))]


def _places(folder: Path, other: str, pattern: str | None) -> dict[Place, Path]:
    found = itertools.chain.from_iterable(folder.glob("/".join("*" * depth)) for depth in range(1, _DEPTH + 1))
    paths = list(itertools.islice(found, limits.FOLDER_ENTRIES + 1))
    if len(paths) > limits.FOLDER_ENTRIES:
        raise EchoError(f"{folder}: holds more than {limits.FOLDER_ENTRIES:,} files. Split it.")
    cure = f"Name the files like {_EXAMPLES[other].format(antenna=3, probe=17, unit='SN042')}, or describe the names "
    cure += f"as in --name-pattern '{_EXAMPLES[other]}'."
    expression = None if pattern is None else _expression(pattern, other)
    files: dict[Place, Path] = {}
    for path in sorted(paths):
        name = path.relative_to(folder).as_posix()
        if not path.is_file() or any(part.startswith((".", "__MACOSX")) for part in name.split("/")):
            continue
        if expression and (match := expression.fullmatch(name)):
            label = match.groupdict().get(other, "")
            place = (int(match[ANTENNA]), int(label) if other == PROBE else label)
        elif not expression and _TOUCHSTONE.fullmatch(path.suffix):
            if (guess := _guessed(name.removesuffix(path.suffix), other)) is None:
                raise EchoError(f"{path}: the name does not say which sweep this is. {cure}")
            place = guess
        else:
            continue
        place = (place[0], folder.resolve().name if place[1] == "" else place[1])
        if files.setdefault(place, path) != path:
            raise EchoError(f"{path}: {files[place].name} is for the same antenna and {other}. Move one of them out.")
    if not files:
        raise EchoError(
            f"{folder}: {'no file fits --name-pattern' if pattern else 'it has no Touchstone file'}. {cure}"
        )
    return files


def _guessed(stem: str, other: str) -> Place | None:
    antennas = list(_NUMBERED[ANTENNA].finditer(stem))
    if other == PROBE:
        probes = _NUMBERED[PROBE].findall(stem)
        return (int(antennas[0][1]), int(probes[0])) if len(antennas) == len(probes) == 1 else None
    # A serial such as A17 looks like an antenna, so the longer word decides.
    antennas = [match for match in antennas if match[0][:3].lower() == "ant"] or antennas
    if len(antennas) != 1:
        return None
    return int(antennas[0][1]), (stem[: antennas[0].start()] + stem[antennas[0].end() :]).strip("-_ /")


def _expression(pattern: str, other: str) -> re.Pattern[str]:
    parts = re.split(r"(\{\w*\}|\*+)", pattern.replace("\\", "/"))
    fields = sorted(part[1:-1] for part in parts[1::2] if part[0] == "{")
    if fields not in ([ANTENNA, other], [ANTENNA] if other == UNIT else None) or len(parts) > 11:
        raise EchoError(f"--name-pattern: '{pattern}' does not suit this input. Write it like '{_EXAMPLES[other]}'.")
    meaning = {f"{{{name}}}": f"(?<![0-9])(?P<{name}>[0-9]{{1,9}})(?![0-9])" for name in _NUMBERED}
    meaning["{unit}"] = "(?P<unit>[^/]+)"
    pieces = (meaning.get(part, "[^/]*?") if k % 2 else re.escape(part) for k, part in enumerate(parts))
    return re.compile("".join(pieces), re.IGNORECASE)
