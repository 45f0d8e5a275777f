"""Which files in a folder make up a series, and the angle that each one's name gives."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gpu_echo.io.source import Floats, Source
from gpu_echo.io.text import listed

# 10, 10.5, 10,5 or 10p5, after a sign that may be spelled m, n, neg, minus, p, pos or plus.
_NUMBER = re.compile(r"(-|\+|minus|plus|neg|(?<![a-z])[mnp]|(?<=az)[mnp])?([0-9]+(?:[.,p][0-9]+)?)")
_SIGNED = r"(?:-|\+|minus|plus|neg|pos|[mnp])?[0-9]+(?:[.,p_][0-9]+)?"
_BEFORE = re.compile(r"(?<![a-z])(theta|phi|az|azi|azimuth|el|elev|elevation|angle|ang|deg|rot|rotation)[-_ =]*$")
_AFTER = re.compile(r"[-_ ]?(deg|°|grad)")
_CURE = "Show where the angle is, as in --name-pattern 'az{angle}_*.s2p'"

Series = tuple[list[str], dict[str, Floats]]


def _value(text: str) -> float:
    digits = re.sub("^[^0-9]*", "", text)
    size = float(re.sub("[,p_]", ".", digits))
    return (-size if text.startswith(("-", "m", "n")) else size) + 0.0


def _stem(name: str) -> tuple[str, str]:
    """The name in lower case, and its ending, whose digits (.s2p) are no angle."""
    name = name.lower().replace("−", "-")
    match = re.search(r"\.[a-z][a-z0-9]*$", name)
    return (name[: match.start()], match[0]) if match else (name, "")


def by_pattern(source: Source, names: Sequence[str], pattern: str) -> Series:
    """The names that fit a pattern of `*` and `{angle}`, or `{theta}` and `{phi}`."""
    parts = re.split(r"(\{\w*\}|\*+)", pattern.replace("\\", "/").lower())
    fields = [part[1:-1] for part in parts[1::2] if part[0] == "{"]
    if sorted(fields) not in (["angle"], ["phi", "theta"]) or len(parts) > 17:
        raise source.error(
            f"--name-pattern needs one {{angle}}, or {{theta}} and {{phi}}, and a few * at most. {_CURE}."
        )
    expression = "".join(
        re.escape(part) if at % 2 == 0 else f"(?<![0-9])(?P<{part[1:-1]}>{_SIGNED})" if part[0] == "{" else "[^/]*?"
        for at, part in enumerate(parts)
    )
    matches = {name: match for name in names if (match := re.fullmatch(expression, name.lower()))}
    if not matches:
        raise source.error(f"no file fits --name-pattern '{pattern}'. It has {listed(names, 3)}: fit it to those.")
    fields.sort(reverse=True)  # theta before phi
    return list(matches), {f"{f}_deg": np.array([_value(match[f]) for match in matches.values()]) for f in fields}


def largest_series(source: Source, names: Sequence[str]) -> list[str]:
    """The most files whose names differ only in their numbers."""
    groups = defaultdict(list)
    for name in names:
        stem, ending = _stem(name)
        if len(pieces := _NUMBER.split(stem)[::3]) > 1:
            groups[*(piece.strip("_ ") for piece in pieces), ending].append(name)
    ranked = sorted(groups.values(), key=len, reverse=True)
    if not ranked or (len(ranked[0]) < 2 and len(names) > 1):
        raise source.error(
            f"no files here have names that differ only by a number ({listed(names, 3) or 'there are none'}). "
            "Give one file, or put the angle in each name, as in az10.s2p."
        )
    if len(ranked) > 1 and len(ranked[1]) > max(1, len(ranked[0]) // 2):
        raise source.error(f"holds two series, like {ranked[0][0]} and {ranked[1][0]}. {_CURE}.")
    return ranked[0]


def angles_in(source: Source, names: Sequence[str]) -> dict[str, Floats]:
    """The angle of each name in a series, by axis."""
    stems = [_stem(name)[0] for name in names]
    slots = list(zip(*(_NUMBER.finditer(stem) for stem in stems), strict=True))
    changing = [slot for slot in slots if len({_value(match[0]) for match in slot}) > 1]
    changing = changing or [slot for slot in slots if _marker(slot[0])]
    words = [_marker(slot[0]) for slot in changing]
    if sorted(filter(None, words)) == ["phi", "theta"]:
        return {f"{word}_deg": _signed(source, names, changing[words.index(word)]) for word in ("theta", "phi")}
    marked = [slot for slot, word in zip(changing, words, strict=True) if word]
    choices = {tuple(abs(_value(match[0])) for match in slot): slot for slot in marked or changing}
    if len(choices) != 1:
        cause = "more than one number changes" if choices else "no number changes"
        raise source.error(f"{cause} between names like {names[0]} and {names[-1]}. {_CURE}.")
    slot = next(iter(choices.values()))
    angles = _signed(source, names, slot)
    if np.abs(angles).max() > 720 and not marked:
        raise source.error(
            f"{names[int(np.abs(angles).argmax())]} gives {np.abs(angles).max():g}, which is no angle. {_CURE}."
        )
    source.notes.append(f"The angles come from the names: {names[-1]} is {angles[-1]:g}°.")
    if not marked and len(angles) < 180 and angles.min() in (0, 1) and (np.diff(np.sort(angles)) == 1).all():
        source.warnings.append(
            "The numbers in the names rise by one, so they may count the files and not be degrees. "
            "If they are degrees, --name-pattern confirms it."
        )
    return {"angle_deg": angles}


def _marker(match: re.Match[str]) -> str | None:
    """The word that marks a number as an angle."""
    if before := _BEFORE.search(match.string[: match.start()]):
        return before[1]
    return "deg" if _AFTER.match(match.string, match.end()) else None


def _signed(source: Source, names: Sequence[str], slot: Sequence[re.Match[str]]) -> Floats:
    """The values in one place of the names. A hyphen that every name has may be no minus sign."""
    values = np.array([_value(match[0]) for match in slot])
    first = slot[0]
    if len({match[1] for match in slot}) > 1 or first[1] not in ("-", "m", "n"):
        return values
    if first[1] == "-" and first.string[: first.start()][-1:] in ("", "_", " ", "=", "/", "-"):
        return values
    if values.max() < 0 and values.min() >= -180 and first[1] == "-":
        raise source.error(
            f"the hyphen in {names[0]} could be a minus sign or a separator. Say which with --name-pattern: "
            "'az{angle}.s2p' makes it a sign, and 'az-{angle}.s2p' a separator."
        )
    source.notes.append(f"Every name has '{first[1]}' before its number, so that was not taken as a minus sign.")
    return np.abs(values)
