"""Which files in a folder make up a series, and the angle that each one's name gives."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gpu_echo.io import numerals
from gpu_echo.io.name_pattern import pattern_cure
from gpu_echo.io.numerals import NUMBER, Slot, is_count, is_even, values
from gpu_echo.io.source import Source
from gpu_echo.io.text import listed
from gpu_echo.messages import option
from gpu_echo.waves import Reals

_BEFORE = re.compile(r"(?<![a-z])(theta|phi|az|azi|azimuth|el|elev|elevation|angle|ang|deg|rot|rotation)[-_ =]*$")
_OTHER_UNIT = re.compile(r"[_ ]?(?:[kmgt]?hz|[cmuµ]m|inch|ft|dbm?|[mnu]s)(?![a-z])|(?:m|in)(?![a-z0-9])")
_UNDERSCORE = re.compile(r"(?<=[0-9])_(?=[0-9]{1,3}(?![0-9]|[_.,][0-9]))")  # where a decimal point could stand
_USUAL_ENDS = (90, 179, 180, 359, 360)  # of a cut from 0° in steps of 1°


def _stem(name: str) -> tuple[str, str]:
    """The name in lower case, and its ending, whose digits (.s2p) are no angle."""
    name = name.lower().replace("−", "-")
    match = re.search(r"\.[a-z][a-z0-9]*$", name)
    return (name[: match.start()], match[0]) if match else (name, "")


def _ranked(names: Sequence[str], pointed: bool = False) -> list[list[str]]:
    """The groups of names that differ only in their numbers, largest first."""
    groups = defaultdict(list)
    for name in names:
        stem, ending = _stem(name)
        pieces = NUMBER.split(_UNDERSCORE.sub(".", stem) if pointed else stem)[:: NUMBER.groups + 1]
        if len(pieces) > 1:
            groups[*(piece.strip("-_ ") for piece in pieces), ending].append(name)
    return sorted(groups.values(), key=len, reverse=True)


def largest_series(source: Source, names: Sequence[str]) -> list[str]:
    """The most files whose names differ only in their numbers."""
    ranked = _ranked(names)
    if len(ranked) > 1:  # az_5 and az_7_5 may be of one series
        pointed = _ranked(names, pointed=True)
        ranked = pointed if len(pointed[0]) > len(ranked[0]) and _underscored(pointed[0]) else ranked
    if not ranked or (len(ranked[0]) < 2 and len(names) > 1):
        raise source.error(
            f"no files here have names that differ only by a number ({listed(names, 3) or 'there are none'}). "
            "Give one file, or put the angle in each name, as in az10.s2p."
        )
    if len(ranked) > 1 and len(ranked[1]) > max(1, len(ranked[0]) // 2):
        raise source.error(f"holds two series, like {ranked[0][0]} and {ranked[1][0]}. {pattern_cure()}.")
    return ranked[0]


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


def angles_in(source: Source, names: Sequence[str]) -> dict[str, Reals]:
    """The angle of each name in a series, by axis."""
    if slot := _underscored(names):
        source.warn(
            "number-ambiguous",
            "An underscore between digits in the names was taken as a decimal point, since that gives even steps. "
            f"Confirm it as in {option('name_pattern', 'az_{angle}.s2p')}.",
        )
        return {"angle_deg": _angles(source, names, slot)}
    slots = _slots([_stem(name)[0] for name in names])
    changing = _changing(slots) or [slot for slot in slots if _marker(slot[0])]
    words = [_marker(slot[0]) for slot in changing]
    if sorted(filter(None, words)) == ["phi", "theta"]:
        chosen = {f"{word}_deg": changing[words.index(word)] for word in ("theta", "phi")}
    else:
        chosen = {"angle_deg": _only_angle(source, names, changing)}
    for slot in chosen.values():
        _check_underscores(source, names, slot, slots)
    return {axis: _angles(source, names, slot) for axis, slot in chosen.items()}


def _only_angle(source: Source, names: Sequence[str], changing: Sequence[Slot]) -> Slot:
    possible = [slot for slot in changing if _marker(slot[0]) or not _OTHER_UNIT.match(slot[0].string, slot[0].end())]
    possible = [slot for slot in possible if np.abs(values(slot)).max() <= 720] or possible  # the rest are times
    marked = [slot for slot in possible if _marker(slot[0])]
    choices = {tuple(np.abs(values(slot))): slot for slot in marked or possible}
    if len(choices) == 1:
        return next(iter(choices.values()))
    between = f"between names like {names[0]} and {names[-1]}"
    if changing and not possible:
        raise source.error(
            f"the number that changes {between} has a unit that is not an angle's. "
            "A folder is read as a file for each angle: give one file, or if that is the angle, "
            f"show it with the option {option('name_pattern')}."
        )
    raise source.error(
        f"{'more than one number changes' if choices else 'no number changes'} {between}. {pattern_cure()}."
    )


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
            f"If they are degrees, the option {option('name_pattern')} confirms it.",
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
