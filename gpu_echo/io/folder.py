"""A folder with a file for each angle, or for each part of a scan."""

from collections import Counter
from collections.abc import Callable
from pathlib import Path, PurePosixPath

import numpy as np

from gpu_echo import progress
from gpu_echo.errors import EchoError
from gpu_echo.io import limits
from gpu_echo.io.grid import label
from gpu_echo.io.name_pattern import by_pattern
from gpu_echo.io.names import angles_in, largest_series
from gpu_echo.io.quantities import GUESSES, UnknownUnitError
from gpu_echo.io.source import NOTES, WARNINGS, Source
from gpu_echo.io.text import listed
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, Measurement
from gpu_echo.messages import about, option
from gpu_echo.units import count, points
from gpu_echo.waves import Reals

Members = dict[str, Measurement]
_NEVER_DATA = {
    *(".png", ".jpg", ".jpeg", ".gif", ".bmp", ".svg", ".pdf", ".fig", ".html", ".md", ".doc", ".docx", ".log"),
    *(".py", ".m", ".json", ".ini", ".db", ".zip", ".bak", ".tmp", ".sta", ".csa", ".cal"),
}


def read_folder(source: Source, read_file: Callable[[Path], Measurement]) -> Measurement:
    """Reads the series of files in a folder with `read_file`, and joins them."""
    names = source.file_names
    angles: dict[str, Reals] = {}
    if pattern := source.options.name_pattern:
        series, angles = by_pattern(source, names, pattern)
    else:
        series = largest_series(source, [name for name in names if _ending(name) not in _NEVER_DATA])
    _tell_of_strays(source, sorted(set(names) - set(series)), _ending(series[0]))
    members = _same_frequencies(source, _read_members(source, series, read_file))
    _gather_remarks(source, members)
    first = next(iter(members.values()))
    if "position_m" in first.extras and first.axes == ("point", FREQUENCY):
        return _join_scans(source, members)
    if first.field.size > first.sizes.get(FREQUENCY, 1) and set(first.axes) & {*ANGLE_AXES, "point"}:
        raise source.error(f"{series[0]} holds a whole pattern, not one angle. Give one file as the input.")
    kept = [name in members for name in series]
    return _stack(
        source, members, {axis: values[kept] for axis, values in (angles or angles_in(source, series)).items()}
    )


def _ending(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _tell_of_strays(source: Source, strays: list[str], ending: str) -> None:
    # A file of the same kind with a number in its name may be a retake, or an angle that was named differently.
    alike = [n for n in strays if _ending(n) == ending and any(map(str.isdigit, n.lower().removesuffix(ending)))]
    if alike and not source.options.name_pattern:
        source.warn("files-skipped", f"Not read, since their names do not fit the series: {listed(alike)}.")
        strays = sorted(set(strays) - set(alike))
    if strays:
        source.notes.append(f"Other files, not read: {listed(strays)}.")


def _read_members(source: Source, series: list[str], read_file: Callable[[Path], Measurement]) -> Members:
    members: Members = {}
    faults: dict[str, EchoError] = {}
    with progress.stage(f"Reading {count(len(series), 'file')}", len(series)) as advance:
        for name in series:
            try:
                members[name] = read_file(source.path / name)
            except EchoError as error:
                if not source.options.drop_incomplete or isinstance(error, UnknownUnitError):
                    raise
                faults[name] = error
            if len(members) == 1 and name in members:
                limits.check_shape(source.place, (len(series), *members[name].field.shape))
            advance(1)
    if len(faults) >= len(members):
        raise next(iter(faults.values()))
    if faults:
        source.notes.append(f"Left out as unreadable: {listed(faults)}. The first: {next(iter(faults.values()))}")
    return members


def _sweep(member: Measurement) -> str:
    if FREQUENCY not in member.coords:
        return "no stated frequency"
    return points(member.frequency_hz)


def _same_frequencies(source: Source, members: Members) -> Members:
    """The members that are like most, once the others have been dropped or refused."""
    commonest = Counter(map(_sweep, members.values())).most_common(1)[0][0]
    model_name, model = next(item for item in members.items() if _sweep(item[1]) == commonest)
    odd = []
    for name, member in members.items():
        if member.axes != model.axes or member.attrs.get("parameter") != model.attrs.get("parameter"):
            raise source.error(
                f"{name} and {model_name} hold different traces or axes. "
                f"Move one, or choose with the option {option('parameter')}."
            )
        mine, usual = (m.coords.get(FREQUENCY, np.zeros(1)) for m in (member, model))
        shared = min(len(mine), len(usual))
        differing = np.flatnonzero(np.abs(mine[:shared] - usual[:shared]) > 1e-8 * usual[:shared])
        if differing.size or len(mine) != len(usual):
            if not source.options.drop_incomplete:
                raise EchoError(
                    f"{source.path / name}: has {_sweep(member)}, and {model_name} has {commonest}; they part at "
                    f"point {differing[0] + 1 if differing.size else shared + 1}. "
                    f"Measure it again on the same grid, or pass {option('drop_incomplete', True)}."
                )
            odd.append(name)
    if odd:
        source.notes.append(f"Left out, since their frequencies differ from the rest: {listed(odd)}.")
    return {name: member for name, member in members.items() if name not in odd}


def _gather_remarks(source: Source, members: Members) -> None:
    """What holds for every file is said once, and the rest with the files' names. Guessed units must agree."""
    guesses: dict[str, dict[str, str]] = {}  # by quantity and unit, a file that was read so
    for key, told, placed in ((NOTES, source.notes, "{}: {}".format), (WARNINGS, source.warnings, about)):
        owners: dict[str, list[str]] = {}
        for name, member in members.items():
            for sentence in member.attrs.get(key, ()):
                owners.setdefault(sentence, []).append(name)
        told += [s if len(names) == len(members) else placed(listed(names, 3), s) for s, names in owners.items()][:50]
        for (quantity, unit), sentence in GUESSES.items():
            if guessed := [names[0] for said, names in owners.items() if said.startswith(sentence)]:
                guesses.setdefault(quantity, {})[unit] = guessed[0]
    for quantity, files in guesses.items():
        if len(files) > 1:
            looks = " and ".join(f"like {unit} in {name}" for unit, name in files.items())
            raise source.error(
                f"the {quantity}s have no unit, and look {looks}. "
                f"Say which holds for all with {' or '.join(option('units', f'{quantity}={unit}') for unit in files)}."
            )
    if parameter := next(iter(members.values())).attrs.get("parameter"):
        source.attrs["parameter"] = parameter


def _join_scans(source: Source, members: Members) -> Measurement:
    parts = list(members.values())
    shared = [name for name in ("position_m", "probe_direction") if all(name in part.extras for part in parts)]
    extras = {name: np.concatenate([part.extras[name] for part in parts]) for name in shared}
    source.notes.append(f"The points of {listed(members)} were joined in that order.")
    field = np.concatenate([part.field for part in parts])
    return source.measurement(field, {"point": None, FREQUENCY: parts[0].coords.get(FREQUENCY)}, extras)


def _stack(source: Source, members: Members, angles: dict[str, Reals]) -> Measurement:
    first_name, first = next(iter(members.items()))
    levels = {axis: np.unique(values) for axis, values in angles.items()}
    owners: dict[tuple[float, ...], str] = {}

    def where(place: tuple[float, ...]) -> str:
        return ", ".join(label(axis, value) for axis, value in zip(angles, place, strict=True))

    leading = [axis for axis in first.axes if axis not in (FREQUENCY, *ANGLE_AXES, "point")]
    for (name, member), *values in zip(members.items(), *angles.values(), strict=True):
        if owners.setdefault(place := tuple(values), name) != name:
            raise source.error(f"{owners[place]} and {name} are both at {where(place)}. Move one out of the folder.")
        if member.sizes != first.sizes or not all(
            np.array_equal(member.coords.get(a, 0), first.coords.get(a, 0)) for a in leading
        ):
            raise source.error(f"{name} and {first_name} have different axes. Move one out of the folder.")
        if "angle_deg" in member.coords and abs(member.coords["angle_deg"][0] - place[0]) > 0.5:
            raise source.error(f"{name} says inside that it is at {member.coords['angle_deg'][0]:g}°. Rename it.")
    sweeps = []
    for index in np.ndindex(*map(len, levels.values())):
        place = tuple(values[at] for values, at in zip(levels.values(), index, strict=True))
        if place not in owners:
            raise source.error(
                f"no file is at {where(place)}. Measure it, or choose one cut with the option {option('name_pattern')}."
            )
        member = members[owners[place]]
        sweeps.append(
            np.moveaxis(member.field, member.axes.index(FREQUENCY), -1) if FREQUENCY in member.axes else member.field
        )
    shape = [first.sizes[axis] for axis in leading]
    field = np.stack([sweep.reshape(*shape, -1) for sweep in sweeps], axis=-2)
    axes = {axis: first.coords.get(axis) for axis in leading} | levels | {FREQUENCY: first.coords.get(FREQUENCY)}
    return source.measurement(field.reshape(*shape, *map(len, levels.values()), -1), axes)
