"""Which files in a folder make up a series, and the place that each one's name gives it."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.io import numerals
from gpu_echo.io.grid import Keys
from gpu_echo.io.name_pattern import CHAMBER_PATTERNS, pattern_cure
from gpu_echo.io.numerals import NUMBER, Slot, is_count, is_even, values
from gpu_echo.io.source import Source
from gpu_echo.io.tables.words import AXIS_WORDS, CHANNEL_WORDS, LABEL_WORDS, OTHER_ANGLE
from gpu_echo.io.text import listed
from gpu_echo.measurement import ANGLE, ANTENNA, CONFIGURATION, ELEMENT, FREQUENCY, POINT, POLARIZATION, PROBE
from gpu_echo.messages import option
from gpu_echo.waves import Reals

_BEFORE = re.compile(r"(?<![a-z])(theta|phi|az|azi|azimuth|el|elev|elevation|angle|ang|deg|rot|rotation)[-_ =]*$")
_OTHER_UNIT = re.compile(r"[_ ]?(?:[kmgt]?hz|[cmuµ]m|inch|ft|dbm?|[mnu]s)(?![a-z])|(?:m|in)(?![a-z0-9])")
_UNDERSCORE = re.compile(r"(?<=[0-9])_(?=[0-9]{1,3}(?![0-9]|[_.,][0-9]))")  # where a decimal point could stand
_USUAL_ENDS = (90, 179, 180, 359, 360)  # of a cut from 0° in steps of 1°
_WORD = re.compile(
    r"(?P<polarization>(?i:e_?(?:theta|phi)|e[xy]|(?:theta|phi)(?![-_ =]*[-+]?\d)|(?:[hv]|co|x|cross)-?pol|[hv]|co|cx"
    r"|cross|[lr]hcp|horizontal|vertical))(?![A-Za-z])|[A-Z]?[a-z]+|[A-Z]+(?![a-z])"
)


def _stem(name: str) -> tuple[str, str]:
    """The name in lower case, and its ending, whose digits (.s2p) are no angle."""
    name = name.lower().replace("−", "-")
    match = re.search(r"\.[a-z][a-z0-9]*$", name)
    return (name[: match.start()], match[0]) if match else (name, "")


def _worded(name: str) -> tuple[str, dict[str, str]]:
    """The name without the words that are labels, such as the H of horn_H or the on of state_on; and those by axis."""
    found: dict[str, str] = {}
    before, ending = "", _stem(name)[1]

    def take(word: re.Match[str]) -> str:
        nonlocal before
        named, before = LABEL_WORDS.get(before), word[0].lower()
        axis = word.lastgroup or (named if before not in AXIS_WORDS or before in ("x", "y") else None)
        if axis is None or axis in found:
            return word[0]
        found[axis] = word[0]
        return f"<{axis}>"

    return _WORD.sub(take, name[: len(name) - len(ending)]) + ending, found


def _ranked(names: Sequence[str], pointed: bool = False, worded: bool = False) -> list[list[str]]:
    """The groups of names that differ only in their numbers, or in their labels too, largest first."""
    groups = defaultdict(list)
    for name in names:
        stem, ending = _stem(_worded(name)[0] if worded else name)
        stem = re.sub(r"(?<=[0-9])[-_ ]?[kmgt]?hz", "hz", stem)  # 900MHz and 1.8GHz are of one series
        pieces = NUMBER.split(_UNDERSCORE.sub(".", stem) if pointed else stem)[:: NUMBER.groups + 1]
        if len(pieces) > 1 or (worded and "<" in stem and len(names) > 1):
            groups[*(piece.strip("-_ ") for piece in pieces), ending].append(name)
    return sorted(groups.values(), key=len, reverse=True)


def largest_series(source: Source, names: Sequence[str]) -> list[str]:
    """The most files whose names differ only in their numbers, or failing that in their labels too."""
    for worded in (False, True):
        ranked = _ranked(names, worded=worded)
        if len(ranked) > 1:  # az_5 and az_7_5 may be of one series
            pointed = _ranked(names, pointed=True, worded=worded)
            ranked = pointed if len(pointed[0]) > len(ranked[0]) and _underscored(pointed[0]) else ranked
        if not ranked or (len(ranked[0]) < 2 and len(names) > 1):
            shown = listed(sorted(names, key=lambda name: name.count("/")), 6) or "there are none"
            cause = f"no files here have names that differ only by a number ({shown})"
        elif len(ranked) > 1 and len(ranked[1]) > max(1, len(ranked[0]) // 2):
            cause = f"holds two series, like {ranked[0][0]} and {ranked[1][0]}"
        else:
            return ranked[0]
    raise source.error(f"{cause}. If one file holds the whole measurement, name that file. If not: {pattern_cure()}.")


def chamber_keys(source: Source, other: str) -> tuple[list[str], Keys]:
    """Every Touchstone file of a folder that is known to be a chamber's, with its antenna and its probe or unit."""
    names, places = [name for name in source.file_names if re.search(r"\.(s\d+p|ts)$", name, re.IGNORECASE)], []
    cure = f"Describe the names as in {option('name_pattern', CHAMBER_PATTERNS[other])}, or name the files so."
    if not names:
        raise source.error(f"it has no Touchstone file. {cure}")
    for name in names:
        stem = name.rpartition(".")[0]
        long, short, probes = (
            list(re.finditer(rf"(?<![a-z])(?:{word})[-_ ]?([0-9]{{1,9}})(?![0-9])", stem, re.IGNORECASE))
            for word in ("antenna|ant", "a", "probe|p")
        )
        antennas = long or short  # a serial such as A17 looks like an antenna, so the longer word decides
        if len(antennas) != 1 or (other == PROBE and len(probes) != 1):
            raise EchoError(f"{source.path / name}: the name does not say which sweep this is. {cure}")
        rest = (stem[: antennas[0].start()] + stem[antennas[0].end() :]).strip("-_ /") or source.path.resolve().name
        places.append((probes[0][1] if other == PROBE else rest, antennas[0][1]))
    return names, {
        axis: numerals.labels(axis, [place[at] for place in places]) for at, axis in enumerate((other, ANTENNA))
    }


def _slots(stems: Sequence[str]) -> list[Slot]:
    """Each place that holds a number, or none if the names do not have the same count of them."""
    found = [list(NUMBER.finditer(stem)) for stem in stems]
    return list(zip(*found, strict=True)) if len(set(map(len, found))) == 1 else []


def _changing(slots: Sequence[Slot]) -> list[Slot]:
    return [slot for slot in slots if len({match[0] for match in slot}) > 1 and np.ptp(values(slot))]


def _underscored(names: Sequence[str]) -> Slot | None:
    """The angles if 7_5 is 7.5. That is believed where it gives even steps, and neither half does alone."""
    stems = [_stem(name)[0] for name in names]
    pointed = [_UNDERSCORE.sub(".", stem) for stem in stems]
    if pointed == stems or any(is_even(values(slot)) for slot in _slots(stems)):
        return None
    changing = _changing(_slots(pointed))
    return changing[0] if len(changing) == 1 and is_even(values(changing[0])) else None


def keys_in(source: Source, names: Sequence[str], spare: str, frequencies_stated: bool) -> Keys:
    """The place of each name in a series, by axis. `spare` is the axis of a number that no word or unit explains."""
    worded = [_worded(name)[1] for name in names]
    words = {axis: [each.get(axis, "") for each in worded] for axis in worded[0]}
    keys = {axis: numerals.labels(axis, texts) for axis, texts in words.items() if len(set(map(str.lower, texts))) > 1}
    slots = _slots([_stem(name)[0] for name in names])
    if (slot := _underscored(names)) and (spare == ANGLE or _axis(slot, spare) == FREQUENCY):
        source.warn(
            "number-ambiguous",
            "An underscore between digits in the names was taken as a decimal point, since that gives even steps. "
            f"Confirm it as in {option('name_pattern', 'az_{angle}.s2p')}.",
        )
        slots = [slot]
    changing = _changing(slots) or [slot for slot in slots if _marker(slot[0]) and spare == ANGLE and not keys]
    for axis, slot in _chosen(source, names, changing, keys, spare).items():
        if axis.endswith("_deg"):
            _check_underscores(source, names, slot, slots)
            keys[axis] = _angles(source, names, slot)
        elif axis == FREQUENCY:
            _check_underscores(source, names, slot, slots)
            units = [numerals.hertz_after(match.string, match.end()) for match in slot]
            keys[axis] = numerals.frequencies(source, np.abs(values(slot)), units, frequencies_stated)
        else:  # a hyphen that every name has is no sign
            signed = len({match["sign"] for match in slot}) > 1
            keys[axis] = numerals.labels(
                axis, [match[0].removeprefix("" if signed else match["sign"]) for match in slot]
            )
    return keys


def _word_before(match: re.Match[str]) -> str:
    word = re.search(r"([a-z]*)[-_ =#]*$", match.string[max(match.start() - 20, 0) : match.start()])
    return word[1] if word else ""


def _axis(slot: Slot, spare: str) -> str | None:
    """The axis that the unit after a number, or the word before it, leaves no doubt of."""
    first, word = slot[0], _word_before(slot[0])
    if numerals.hertz_after(first.string, first.end()) or word in ("freq", "frequency"):
        return FREQUENCY
    numbers = np.unique(np.abs(values(slot)))
    small, axis = numbers[-1] <= 720, LABEL_WORDS.get(word)  # larger numbers are times or serials
    if axis == POLARIZATION:  # H_pol_10 is at 10°
        is_label = set(numbers) <= {0, 90}
    else:  # and so is dut_10
        counts = is_count(numbers) and len(numbers) < 90
        numbered = counts or not small or word in ("sn", "serial") or (axis == PROBE and "ant" in first.string)
        is_label = numbered and not _marker(first)
    if axis and (is_label or spare != ANGLE):
        return axis
    if not (_marker(first) and small) or (word == "el" and _counts(slot)):
        return None
    return f"{AXIS_WORDS[word]}_deg" if AXIS_WORDS.get(word) in OTHER_ANGLE else ANGLE if spare == ANGLE else None


def _counts(slot: Slot) -> bool:
    numbers = np.unique(np.abs(values(slot)))
    return is_count(numbers) and numbers[0] <= 1 and numbers[-1] < 90


def _chosen(source: Source, names: Sequence[str], changing: list[Slot], keys: Keys, spare: str) -> dict[str, Slot]:
    """The numbers that tell the files apart, by axis. One that only keeps step with others, as a time does, is left."""
    chosen: dict[str, Slot] = {}

    def adds(slot: Slot, *beside: Slot) -> bool:
        known = [np.zeros(len(names)), *keys.values(), *map(values, [*chosen.values(), *beside])]
        return len(set(zip(*known, values(slot), strict=True))) > len(set(zip(*known, strict=True)))

    def take(axis: str, slot: Slot) -> None:
        if axis in keys or not np.array_equal(np.abs(values(chosen.setdefault(axis, slot))), np.abs(values(slot))):
            raise _unclear(source, names, "more than one number changes")

    marked = [(_axis(slot, spare), slot) for slot in changing]
    for axis, slot in marked:
        if axis and axis.endswith("_deg"):
            take(axis, slot)
    if (turns := len(chosen)) > 1 and set(chosen) not in ({"theta_deg", "phi_deg"}, {"azimuth_deg", "elevation_deg"}):
        raise _unclear(source, names, "more than one angle changes")
    for axis, slot in marked:
        if axis and adds(slot):
            take(axis, slot)
    rest = [slot for axis, slot in marked if not axis]
    counters = [slot for slot in rest if _word_before(slot[0]) in {*CHANNEL_WORDS, *LABEL_WORDS}]
    for slot in counters:  # ant_10 is at 10°, unless something else gives the angle or the numbers count
        word, paired = _word_before(slot[0]), any(adds(other, slot) and adds(slot, other) for other in rest)
        counted = _counts(slot) and (paired or bool(chosen or keys))
        if (spare != ANGLE or turns or PROBE in chosen or counted) and adds(slot):
            on_wall = word.startswith("ant") and spare == ANGLE and not (turns or paired)
            take(LABEL_WORDS.get(word, ANTENNA if on_wall else ELEMENT), slot)
            if word == "el":
                _warn_of_axis(source, slot, ELEMENT)
    rest = list(filter(adds, rest))
    if spare == ANGLE and not turns and (rest or not (chosen or keys)):
        take(ANGLE, _only_angle(source, names, rest))
    elif rest and spare != POINT:
        take(spare, rest[0])
        if spare == ANGLE or any(map(adds, rest)):
            raise _unclear(source, names, "more than one number changes")
        if spare == CONFIGURATION:
            _warn_of_axis(source, rest[0], spare)
    return chosen


def _warn_of_axis(source: Source, slot: Slot, axis: str) -> None:
    source.warn(
        "axis-guessed",
        f"The {slot[-1][0]} in {slot[-1].string} was taken as the {axis}. If it is not: {pattern_cure()}.",
    )


def _unclear(source: Source, names: Sequence[str], cause: str) -> EchoError:
    return source.error(f"{cause} between names like {names[0]} and {names[-1]}. {pattern_cure()}.")


def _only_angle(source: Source, names: Sequence[str], changing: Sequence[Slot]) -> Slot:
    possible = [slot for slot in changing if _marker(slot[0]) or not _OTHER_UNIT.match(slot[0].string, slot[0].end())]
    possible = [slot for slot in possible if np.abs(values(slot)).max() <= 720] or possible  # the rest are times
    marked = [slot for slot in possible if _marker(slot[0])]
    choices = {tuple(np.abs(values(slot))): slot for slot in marked or possible}
    if len(choices) == 1:
        return next(iter(choices.values()))
    if changing and not possible:
        raise _unclear(source, names, "a number with a unit that is not an angle's or a frequency's changes")
    raise _unclear(source, names, "more than one number changes" if choices else "no number changes")


def _marker(match: re.Match[str]) -> str | None:
    """The word that marks a number as an angle."""
    before = _BEFORE.search(match.string[: match.start()])
    return before[1] if before else numerals.unit_after(match.string, match.end())


def _check_underscores(source: Source, names: Sequence[str], slot: Slot, slots: Sequence[Slot]) -> None:
    """Refuses or warns of an angle that may be half of a number such as 7_5."""
    at = slots.index(slot)
    for left, right in zip(slots[max(at - 1, 0) : at + 1], slots[max(at, 1) : at + 2], strict=False):
        if not all(
            a.string[a.end() : b.start()] == "_" and not a["mark"] and re.fullmatch("[0-9]{1,3}", b[0])
            for a, b in zip(left, right, strict=True)
        ) or _OTHER_UNIT.match(right[0].string, right[0].end()):
            continue
        other = values(right if left is slot else left)
        doubt = (
            f"{left[-1][0]}_{right[-1][0]} in {names[-1]} could be one number or two. Say which with the option "
            f"{option('name_pattern')}: 'az_{{angle}}.s2p' reads 7_5 as 7.5, and 'az_{{angle}}_*.s2p' as 7."
        )
        if np.ptp(other) and not is_count(other) and not is_even(np.unique(values(slot))):
            raise source.error(doubt)
        if left is slot and set(other) <= {0, 5, 25, 50, 75} and other.any():
            source.warn("number-ambiguous", doubt)


def _angles(source: Source, names: Sequence[str], slot: Slot) -> Reals:
    first, numbers = slot[0], _signed(source, names, slot)
    unit = source.options.unit_of.get("angle") or numerals.unit_after(first.string, first.end())
    if unit != "rad":
        _check_decimals(source, names, slot)
    if (top := np.abs(numbers).max()) > 720:
        raise source.error(
            f"{names[int(np.abs(numbers).argmax())]} gives {top:g}, which is no angle. {pattern_cure()}; "
            "{angle/10} reads tenths of a degree, and {angle/100} hundredths."
        )
    from_the_start = numbers.min() == 1 or (numbers.min() == 0 and top not in _USUAL_ENDS)
    full_turn = numbers.min() == 0 and top in (359, 360)
    if not unit and is_count(numbers) and not full_turn and (from_the_start or not _marker(first)):
        source.warn(
            "angles-doubtful",
            "The numbers in the names rise by one, so they may count the files and not be degrees. "
            f"The option {option('name_pattern')} says which, with {{angle}}, {{element}}, {{state}} or {{unit}}.",
        )
    return numerals.degrees(source, names, numbers, unit)


def _check_decimals(source: Source, names: Sequence[str], slot: Slot) -> None:
    """Refuses 90p180 where it looks like two numbers: every whole part comes with the same few fractions."""
    if not all(match["mark"] for match in slot):
        return
    wholes, fractions = {match["sign"] + match["whole"] for match in slot}, {match["fraction"] for match in slot}
    if len(fractions) < 2 or len(wholes) * len(fractions) != len(slot):
        return
    fine_sweep = slot[0]["mark"] != "p" and int(slot[0]["whole"]) == 0
    if not (is_even(values(slot)) and len(wholes) > 1) and not (fine_sweep and len(wholes) == 1):
        raise source.error(
            f"{slot[-1][0]} in {names[-1]} could be one number or two. Say which with the option "
            f"{option('name_pattern')}: 't{{angle}}.s2p' reads t90p5 as 90.5, 't90p{{angle}}.s2p' as 5, "
            "and 't{theta}p{phi}.s2p' as two angles."
        )


def _signed(source: Source, names: Sequence[str], slot: Slot) -> Reals:
    """The values in one place of the names. A hyphen that every name has may be no minus sign."""
    numbers, first = values(slot), slot[0]
    signs = [re.sub("^pos[_ ]?", "", match["sign"]) for match in slot]
    hyphenated = np.array([m.string[: m.start()].endswith("-") or m["sign"][1:].endswith("-") for m in slot])
    bare = np.array([m["sign"] in ("-", "pos-") and not m.string[: m.start()].endswith("-") for m in slot])
    # ant--15 or ant-m15 shows that the hyphen of ant-15 is no sign.
    if (hyphenated | bare).all() and numbers[~bare].any():
        return np.where(bare, np.abs(numbers), numbers)
    if len(set(signs)) > 1 or signs[0] not in ("-", "m", "n"):
        return numbers
    if signs[0] != "-":
        taken = "was" if _marker(first) else "was not"
        source.warn(
            "number-ambiguous",
            f"Every name has '{signs[0]}' before its number, and that {taken} taken as a minus sign. "
            f"In the option {option('name_pattern')}, '{{angle}}' makes it a sign, "
            f"and '{signs[0]}{{angle}}' does not.",
        )
        return numbers if _marker(first) else np.abs(numbers)
    if first.string[: first.start("whole") - 1][-1:] in ("", "_", " ", "=", "/", "-"):
        return numbers
    if numbers.max() < 0 and numbers.min() >= -180:
        raise source.error(
            f"the hyphen in {names[0]} could be a minus sign or a separator. Say which with the option "
            f"{option('name_pattern')}: 'az{{angle}}.s2p' makes it a sign, and 'az-{{angle}}.s2p' a separator."
        )
    source.notes.append("Every name has '-' before its number, so that was not taken as a minus sign.")
    return np.abs(numbers)
