"""A folder whose files stack along any axes: a file for each angle, frequency, element, state, unit, and so on."""

import dataclasses
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import product
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from gpu_echo import progress
from gpu_echo.errors import EchoError
from gpu_echo.io import limits
from gpu_echo.io.grid import Keys, label
from gpu_echo.io.name_pattern import NamePattern, pattern_cure
from gpu_echo.io.names import chamber_keys, keys_in, largest_series
from gpu_echo.io.quantities import GUESSES, UnknownUnitError
from gpu_echo.io.source import NOTES, WARNINGS, Source
from gpu_echo.io.tables.words import OTHER_ANGLE
from gpu_echo.io.text import listed
from gpu_echo.measurement import (
    ANGLE,
    ANTENNA,
    CONFIGURATION,
    ELEMENT,
    FREQUENCY,
    POINT,
    POLARIZATION,
    PROBE,
    UNIT,
    Measurement,
)
from gpu_echo.messages import about, option
from gpu_echo.units import count, natural_order, points

Members = dict[str, Measurement]
Places = dict[str, dict[str, Any]]  # by file, and then by axis
_DIRECTIONS = ("elevation_deg", "azimuth_deg", "theta_deg", "phi_deg", ANGLE, POINT)
_ORDER = (UNIT, ELEMENT, CONFIGURATION, PROBE, ANTENNA, "", POLARIZATION, *_DIRECTIONS, FREQUENCY)  # "" is any other
_GEOMETRY = ("position_m", "probe_direction", "probe_position_m", "antenna_position_m")
_NEVER_DATA = {
    *(".png", ".jpg", ".jpeg", ".gif", ".bmp", ".svg", ".pdf", ".fig", ".html", ".md", ".doc", ".docx", ".log"),
    *(".py", ".m", ".json", ".ini", ".db", ".zip", ".bak", ".tmp", ".sta", ".csa", ".cal"),
}


def read_folder(source: Source, read_file: Callable[[Path], Measurement], chamber: str | None = None) -> Measurement:
    """Reads the series of files in a folder with `read_file`, and stacks them along the axes in their names.

    `chamber` is `probe` or `unit` if the folder is known to have a file for each of those and each wall antenna.
    """
    keys: Keys = {}
    if pattern := source.options.name_pattern and NamePattern(source, source.options.name_pattern, chamber):
        series = list(pattern.matches)
    elif chamber:
        series, keys = chamber_keys(source, chamber)
    else:
        series = largest_series(source, [name for name in source.file_names if _ending(name) not in _NEVER_DATA])
    _tell_of_strays(source, sorted(set(source.file_names) - set(series)), _ending(series[0]))
    members = _read_members(source, series, read_file)
    spare, stated = _spare_axis(list(members.values())), all(FREQUENCY in each.coords for each in members.values())
    keys = pattern.keys(stated) if pattern else keys or keys_in(source, series, spare, stated)
    if set(keys) == {ANTENNA}:
        keys = {UNIT: np.full(len(series), source.path.resolve().name), **keys}
    if ANTENNA in keys:
        _check_chamber(source, keys)
    places = {name: {axis: key[at].item() for axis, key in keys.items()} for at, name in enumerate(series)}
    if told := [label(axis, v) for axis, v in places[series[-1]].items() if v == v and not axis.endswith("_deg")]:
        source.notes.append(f"The files were stacked by their names: {series[-1]} is {', '.join(told)}.")
    members = _same_grids(
        source, {name: _placed(source, name, each, places[name]) for name, each in members.items()}, places
    )
    _gather_remarks(source, members, places)
    if spare == POINT:
        members = _join_scans(source, members, places)
    return _stack(source, members, _filled(source, {name: places[name] for name in members}))


def _spare_axis(members: Sequence[Measurement]) -> str:
    """What files differ in, if their names do not say: a sweep's angle, a scan's part, or else frequency or state."""
    first = members[0]
    if "position_m" in first.extras and first.axes == (POINT, FREQUENCY):
        return POINT
    if all(first.sizes.get(axis, 1) == 1 for axis in _DIRECTIONS):
        return ANGLE
    return FREQUENCY if first.sizes.get(FREQUENCY) == 1 and len(set(map(_sweep, members))) > 1 else CONFIGURATION


def _check_chamber(source: Source, keys: Keys) -> None:
    """A chamber's probes are later spaced evenly round a circle, so none may be missing."""
    if source.options.drop_incomplete and set(keys) <= {ANTENNA, PROBE, UNIT}:
        raise EchoError(
            f"{option('drop_incomplete')}: a chamber needs every sweep. "
            f"Leave it out, and choose with the option {option('antennas')}."
        )
    if PROBE in keys and keys[PROBE].dtype.kind == "i" and len(set(steps := np.diff(np.unique(keys[PROBE])))) > 1:
        after = np.unique(keys[PROBE])[steps.argmax()]
        raise source.error(f"the probes' numbers skip after {after}. Measure every position round the circle.")


def _ending(name: str) -> str:
    return PurePosixPath(name).suffix.lower()


def _tell_of_strays(source: Source, strays: list[str], ending: str) -> None:
    # A file of the same kind with a number in its name may be a retake, or one that was named differently.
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


def _placed(source: Source, name: str, member: Measurement, place: dict[str, Any]) -> Measurement:
    """The member with no axis that its name gives, and frequency last. Settles the axes and values of `place`."""
    sizes, coords = member.sizes, dict(member.coords)
    angles = [axis for axis in place if axis.endswith("_deg")]
    own = [axis for axis in _DIRECTIONS if sizes.get(axis, 1) > 1]
    across = OTHER_ANGLE.get(angles[0].removesuffix("_deg")) if len(angles) == 1 else None
    renamed = {ANGLE: f"{across}_deg"} if across and own == [ANGLE] else {}  # cuts at phi0 and phi90 are over theta
    if angles and own and not renamed and "position_m" not in member.extras:
        raise source.error(f"{name} holds a whole pattern, not one angle. {pattern_cure()}; or give one file.")
    if len(angles) == 1 and not own:
        place[ANGLE] = place.pop(angles[0])
    for axis, value in place.items():
        if axis != FREQUENCY and sizes.get(axis, 1) > 1 and axis != POINT:
            raise source.error(f"{name} has its own axis {axis}. {pattern_cure()}; or give one file.")
        if axis.endswith("_deg") and axis in coords and abs(coords[axis][0] - value) > 0.5:
            raise source.error(f"{name} says inside that it is at {label(axis, coords[axis][0])}. Rename it.")
    if FREQUENCY in place and FREQUENCY in coords:
        if place[FREQUENCY] < 0.95 * coords[FREQUENCY].min() or place[FREQUENCY] > 1.05 * coords[FREQUENCY].max():
            raise source.error(
                f"{name} says inside that it has {_sweep(member)}. Rename it. If the name holds something else: "
                f"{pattern_cure()}."
            )
        place[FREQUENCY] = float(coords[FREQUENCY][0])
    elif FREQUENCY in place:
        if sizes.get(FREQUENCY, 1) > 1:
            raise source.error(f"{name} holds several sets of data, and its name one frequency. Give one file.")
        coords[FREQUENCY] = np.array([place[FREQUENCY]])
    given = {*place, *(_DIRECTIONS if angles else ())}
    kept = [axis for axis in sizes if axis != FREQUENCY and (sizes[axis] > 1 or axis not in given)]
    field = np.moveaxis(member.field, member.axes.index(FREQUENCY), -1) if FREQUENCY in sizes else member.field
    axes = {renamed.get(axis, axis): coords.get(axis) for axis in (*kept, FREQUENCY)}
    if tuple(axes) == member.axes and len(coords) == len(member.coords):
        return member
    coords = {axis: values for axis, values in axes.items() if values is not None}
    field = field.reshape(*(sizes[axis] for axis in kept), -1)
    return dataclasses.replace(member, field=field, axes=tuple(axes), coords=coords)


def _same_grids(source: Source, members: Members, places: Places) -> Members:
    """The members that are like most of those at their frequency, once the others have been dropped or refused."""
    bands: dict[float | None, Members] = defaultdict(dict)
    for name, member in members.items():
        bands[places[name].get(FREQUENCY)][name] = member
    odd = []
    for band in bands.values():
        commonest = Counter(map(_sweep, band.values())).most_common(1)[0][0]
        model_name, model = next(item for item in band.items() if _sweep(item[1]) == commonest)
        for name, member in band.items():
            mine, usual = (m.coords.get(FREQUENCY, np.zeros(1)) for m in (member, model))
            shared = min(len(mine), len(usual))
            differing = np.flatnonzero(np.abs(mine[:shared] - usual[:shared]) > 1e-8 * usual[:shared])
            if differing.size or member.sizes[FREQUENCY] != model.sizes[FREQUENCY]:
                if not source.options.drop_incomplete:
                    raise EchoError(
                        f"{source.path / name}: its frequencies are not those of {model_name}. It has "
                        f"{_sweep(member)}, against {commonest}; they part at point "
                        f"{differing[0] + 1 if differing.size else shared + 1}. Measure it again on the same grid, or "
                        f"pass {option('drop_incomplete', True)}."
                    )
                odd.append(name)
    if odd:
        source.notes.append(f"Left out, since their frequencies differ from the rest: {listed(odd)}.")
    return {name: member for name, member in members.items() if name not in odd}


def _gather_remarks(source: Source, members: Members, places: Places) -> None:
    """What holds for every file is said once, and the rest with the files' names. Guessed units must agree."""
    guesses: dict[str, dict[str, str]] = {}  # by quantity and unit, a file that was read so
    for key, told, placed in ((NOTES, source.notes, "{}: {}".format), (WARNINGS, source.warnings, about)):
        owners: dict[str, list[str]] = {}
        for name, member in members.items():
            for sentence in member.attrs.get(key, ()):
                if FREQUENCY not in places[name] or "states no frequency" not in sentence:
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
    traces = {member.attrs.get("parameter"): name for name, member in members.items()}
    # Each element, antenna or polarisation may have its own port.
    if len(traces) > 1 and not {ELEMENT, ANTENNA, POLARIZATION}.intersection(next(iter(places.values()))):
        raise source.error(
            f"{' and '.join(list(traces.values())[:2])} hold different traces. "
            f"Move one, or choose with the option {option('parameter')}."
        )
    if len(traces) == 1 and (parameter := next(iter(traces))):
        source.attrs["parameter"] = parameter


def _join_scans(source: Source, members: Members, places: Places) -> Members:
    """Scans that differ in no label or frequency are parts of one. So are those whose probes point different ways."""
    turned = len({np.asarray(each.extras.get("probe_direction", 0)).tobytes() for each in members.values()}) > 1
    groups: dict[tuple[Any, ...], Members] = defaultdict(dict)
    for name, member in members.items():
        places[name] = {a: v for a, v in places[name].items() if a not in (*_DIRECTIONS, POLARIZATION * turned)}
        groups[tuple(places[name].values())][name] = member
    joined = {}
    for group in groups.values():
        parts = list(group.values())
        shared = [name for name in _GEOMETRY[:2] if all(name in part.extras for part in parts)]
        extras = {name: np.concatenate([part.extras[name] for part in parts]) for name in shared}
        field = np.concatenate([part.field.reshape(-1, part.sizes[FREQUENCY]) for part in parts])
        coords = {axis: values for axis, values in parts[0].coords.items() if axis == FREQUENCY}
        joined[next(iter(group))] = Measurement(field, (POINT, FREQUENCY), coords, extras)
        if len(parts) > 1 and len(joined) == 1:
            source.notes.append(f"The points of {listed(group)} were joined in that order.")
    return joined


def _rank(axis: str) -> int:
    return _ORDER.index(axis if axis in _ORDER else "")


def _filled(source: Source, places: Places) -> Places:
    """The places in the order of their grid, which must have one file at each."""
    axes = sorted(next(iter(places.values())), key=_rank)
    levels = [sorted({place[axis] for place in places.values()}, key=_level_order) for axis in axes]
    limits.check_shape(source.place, [len(each) for each in levels], limits.FOLDER_ENTRIES * 10)
    owners: dict[tuple[Any, ...], str] = {}
    for name, place in places.items():
        if owners.setdefault(at := tuple(place[axis] for axis in axes), name) != name:
            where = ", ".join(map(label, axes, at)) or "one place"
            raise source.error(f"{owners[at]} and {name} are both at {where}. Move one out of the folder.")
    if holes := [at for at in product(*levels) if at not in owners]:
        lost = next((axes.index(axis) for axis in (ANGLE, "phi_deg", "azimuth_deg", FREQUENCY) if axis in axes), 0)
        spoilt = dict.fromkeys(at[lost] for at in holes)
        levels[lost] = [level for level in levels[lost] if level not in spoilt]
        if not source.options.drop_incomplete or not levels[lost]:
            or_drop = f", or pass {option('drop_incomplete', True)}" if levels[lost] and ANTENNA not in axes else ""
            raise source.error(
                f"no file is for {' and '.join(map(label, axes[::-1], holes[0][::-1]))}. "
                f"Measure it, choose fewer files with the option {option('name_pattern')}{or_drop}."
            )
        source.notes.append(f"Left out as incomplete: {listed(label(axes[lost], level) for level in spoilt)}.")
    return {owners[at]: dict(zip(axes, at, strict=True)) for at in product(*levels)}


def _level_order(level: Any) -> Any:
    return (level != "theta", natural_order(level), level) if isinstance(level, str) else level


def _stack(source: Source, members: Members, places: Places) -> Measurement:
    first_name = next(iter(places))
    first, parts = members[first_name], [members[name] for name in places]
    own = {axis: first.coords.get(axis) for axis in first.axes[:-1]}
    geometry = {name: values for name, values in first.extras.items() if name in _GEOMETRY}
    for name, part in zip(places, parts, strict=True):
        differing = [axis for axis in own if _differ(own[axis], part.coords.get(axis))]
        differing += [extra for extra in geometry if _differ(geometry[extra], part.extras.get(extra))]
        if differing or (part.axes, part.field.shape[:-1]) != (first.axes, first.field.shape[:-1]):
            raise source.error(
                f"{name} and {first_name} have different {listed(differing) or 'axes'}. Move one out of the folder."
            )
    if lost := [name for name in first.extras if name not in geometry]:
        source.notes.append(f"The files' own {listed(lost)} were not kept.")
    levels = {
        axis: np.array(list(dict.fromkeys(place[axis] for place in places.values()))) for axis in places[first_name]
    }
    # Frequency is the last axis of each file and of the grid, so one concatenation lays out both.
    field, frequency = np.concatenate([part.field for part in parts], axis=-1), first.coords.get(FREQUENCY)
    bands = len(levels.pop(FREQUENCY, [0]))
    field = field.reshape(*first.field.shape[:-1], *map(len, levels.values()), -1)
    if bands > 1:
        frequency, order = np.unique(np.concatenate([part.frequency_hz for part in parts[:bands]]), return_index=True)
        if len(order) < field.shape[-1]:
            raise source.error(f"files such as {first_name} share a frequency with the next. Export each only once.")
        field = field[..., order]
    axes = own | levels | {FREQUENCY: frequency}
    ranked = sorted(axes, key=_rank)
    field = np.ascontiguousarray(field.transpose([list(axes).index(axis) for axis in ranked]))
    return source.measurement(field, {axis: axes[axis] for axis in ranked}, geometry)


def _differ(first: Any, second: Any) -> bool:
    if np.shape(first) == np.shape(second) and np.asarray(first).dtype.kind == np.asarray(second).dtype.kind == "f":
        return not np.allclose(first, second, rtol=0, atol=1e-6)
    return not np.array_equal(first, second)
