"""A reverberation chamber's folder: a file for each wall antenna and probe, or wall antenna and unit."""

import itertools
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from gpu_echo import progress
from gpu_echo.errors import EchoError
from gpu_echo.io import limits
from gpu_echo.io.source import Source
from gpu_echo.measurement import ANTENNA, FREQUENCY, PROBE, UNIT, Measurement, read_warnings
from gpu_echo.messages import option
from gpu_echo.units import count, natural_order

_TOUCHSTONE = re.compile(r"\.(s\d+p|ts)$", re.IGNORECASE)
_NUMBERED = {
    ANTENNA: re.compile(r"(?<![a-z])(?:antenna|ant|a)[-_ ]?([0-9]{1,9})(?![0-9])", re.IGNORECASE),
    PROBE: re.compile(r"(?<![a-z])(?:probe|p)[-_ ]?([0-9]{1,9})(?![0-9])", re.IGNORECASE),
}
_SPELLED_OUT = re.compile("ant.*probe|probe.*ant", re.IGNORECASE)
_EXAMPLES = {PROBE: "ant{antenna}_probe{probe}.s2p", UNIT: "{unit}_ant{antenna}.s2p"}

Place = tuple[int, Any]  # the antenna, and the probe's number or the unit's name


def second_axis(source: Source) -> str | None:
    """`probe` or `unit` if the folder is a chamber's, by `name_pattern` or by names such as ant3_probe17.s2p."""
    if pattern := source.options.name_pattern:
        return None if "{antenna}" not in pattern else PROBE if "{probe}" in pattern else UNIT
    stems = [name.rpartition(".")[0] for name in source.file_names if _TOUCHSTONE.search(name)]
    # Any other name, such as ant_10.s2p or ant1_10.s2p, is more likely to hold an angle.
    places = {_guessed(stem, PROBE) if _SPELLED_OUT.search(stem) else None for stem in stems}
    return PROBE if None not in places and len(places) == len(stems) > 1 else None


def read_antenna_folder(source: Source, other: str, read_file: Callable[[Path], Measurement]) -> Measurement:
    """The sweeps over `other`, which is `probe` or `unit`, then antenna and frequency."""
    if source.options.drop_incomplete:
        raise EchoError(
            f"{option('drop_incomplete')}: a chamber needs every sweep. "
            f"Leave it out, and choose with the option {option('antennas')}."
        )
    folder, files = source.path, _places(source, other)
    antennas, others = (sorted({place[k] for place in files}, key=natural_order) for k in (0, 1))
    for antenna, one in itertools.product(antennas, others):
        if (antenna, one) not in files:
            raise EchoError(f"{folder}: no file is for antenna {antenna} and {other} {one}. Measure it.")
    if other == PROBE and len(set(np.diff(others))) > 1:
        after = others[int(np.diff(others).argmax())]
        raise EchoError(f"{folder}: the probes' numbers skip after {after}. Measure every position round the circle.")

    first_path = files[antennas[0], others[0]]
    first = _sweep(first_path, read_file)
    frequency, shape = first.frequency_hz, (len(others), len(antennas), first.field.size)
    limits.check_shape(str(folder), shape)
    field = np.empty(shape, first.field.dtype)
    with progress.stage(f"Reading {count(len(files), 'file')}", len(files)) as advance:
        for row, column in np.ndindex(shape[:2]):
            path = files[antennas[column], others[row]]
            sweep = first if path == first_path else _sweep(path, read_file)
            if sweep.field.size != len(frequency) or not np.allclose(sweep.frequency_hz, frequency, 1e-8, 0):
                raise EchoError(f"{path}: its frequencies are not those of {first_path.name}. Measure it again.")
            field[row, column] = sweep.field.ravel()
            source.warnings += [text for text in read_warnings(sweep) if text not in source.warnings[:50]]
            advance(1)
    coords = {other: np.array(others), ANTENNA: np.array(antennas), FREQUENCY: frequency}
    return source.measurement(field, coords)


def _sweep(path: Path, read_file: Callable[[Path], Measurement]) -> Measurement:
    sweep = read_file(path)
    if FREQUENCY not in sweep.coords or sweep.field.size != sweep.sizes[FREQUENCY]:
        raise EchoError(f"{path}: this is not one frequency sweep. Give a file for each antenna, or one for them all.")
    return sweep


def _places(source: Source, other: str) -> dict[Place, Path]:
    folder, pattern = source.path, source.options.name_pattern
    cure = f"Name the files like {_EXAMPLES[other].format(antenna=3, probe=17, unit='SN042')}, or describe the names "
    cure += f"as in {option('name_pattern', _EXAMPLES[other])}."
    expression = None if pattern is None else _expression(pattern, other)
    files: dict[Place, Path] = {}
    for name in source.file_names:
        path = folder / name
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
        cause = f"no file fits the option {option('name_pattern')}" if pattern else "it has no Touchstone file"
        raise EchoError(f"{folder}: {cause}. {cure}")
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
        raise EchoError(
            f"{option('name_pattern')}: '{pattern}' does not suit this input. Write it like '{_EXAMPLES[other]}'."
        )
    meaning = {f"{{{name}}}": f"(?<![0-9])(?P<{name}>[0-9]{{1,9}})(?![0-9])" for name in _NUMBERED}
    meaning["{unit}"] = "(?P<unit>[^/]+)"
    pieces = (meaning.get(part, "[^/]*?") if k % 2 else re.escape(part) for k, part in enumerate(parts))
    return re.compile("".join(pieces), re.IGNORECASE)
