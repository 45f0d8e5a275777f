"""A column, or a pair of columns, for each element or channel: `element0_re`, `re00`, `Ch 1 (dB)`."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_echo.io.numerals import is_count
from gpu_echo.io.quantities import parameter_ports
from gpu_echo.io.source import Source
from gpu_echo.io.tables.header import PARTS, Column, HeaderPlace, parse_column
from gpu_echo.io.tables.words import CHANNEL_WORDS, LABEL_WORDS
from gpu_echo.io.text import quoted
from gpu_echo.messages import option
from gpu_echo.waves import Reals

# A word with its number, within a trace's name. S21, a ratio and an analyser's traces are no channels.
_NUMBERED = re.compile(r"(?<!\S)(?![SszZyY]\d\d\b|tr|mem)([a-z]*)(\d{1,9})(?!\S)")


def _axis(word: str) -> str | None:
    return LABEL_WORDS.get(word, "element" if word in CHANNEL_WORDS else None)


def _counts(levels: Reals) -> bool:
    return is_count(levels) and levels[0] <= 1


def _guessed(source: Source, column: Column) -> str:
    source.warn(
        "axis-guessed",
        f"The number in {quoted(column.name)} was taken to count elements. If it does not, name the columns with the "
        f"option {option('columns')}.",
    )
    return "element"


def merge_numbered_traces(source: Source, columns: list[Column]) -> None:
    """Makes one trace of those whose names differ only in a number, unless one of them is asked for."""
    wanted = re.sub(r"[\W_]", " ", source.options.parameter or "").lower()
    families: dict[str, dict[int, list[tuple[str, str]]]] = defaultdict(dict)
    for at, column in enumerate(columns):
        if column.role in PARTS and (numbers := _NUMBERED.findall(column.trace)):
            families[_NUMBERED.sub(r"\1#", column.trace)][at] = numbers
    for name, members in families.items():
        changing = [n for n, slot in enumerate(zip(*members.values(), strict=True)) if len(set(slot)) > 1]
        if not changing or set(_NUMBERED.findall(wanted)).intersection(each[changing[0]] for each in members.values()):
            continue
        words, last = [word for word, _ in next(iter(members.values()))], columns[max(members)]
        known = all(_axis(words[n]) or not words[n] for n in changing)
        if not known and any(parameter_ports(c.trace) for at, c in enumerate(columns) if at not in members):
            continue  # a1 and a2 beside S21
        roles = []
        for n in changing:  # gain5 and ant10 could be at 5 GHz and 10°
            counts = _counts(np.unique([int(numbers[n][1]) for numbers in members.values()]))
            sure = words[n] in LABEL_WORDS or (counts and words[n] in {"", *CHANNEL_WORDS})
            roles.append((_axis(words[n]) or "element") if sure else _guessed(source, last))
        for at, numbers in members.items():
            places = (HeaderPlace(int(numbers[n][1]), role=role) for n, role in zip(changing, roles, strict=True))
            trace = " ".join(word for word in name.split() if word[-1] != "#")
            columns[at] = replace(columns[at], trace=trace, at=(*columns[at].at, *places))


def counted_axis(source: Source, columns: Sequence[Column], values: Reals, has_angle: bool) -> str | None:
    """The axis that numbers with no unit count, such as those of `Element 1` and `Element 2`. None if they measure."""
    levels, last = np.unique(values), columns[int(values.argmax())]
    if (levels % 1).any() or levels[0] < 0:
        return None
    counts = _counts(levels)
    before = re.search(rf"([a-z]*)[\W_]*(?<!\d)0*{levels[-1]:.0f}(?!\d)", last.name.lower())
    word = before[1] if before else ""
    if word == "el":  # or elevation
        return _guessed(source, last) if counts else None
    if _axis(word):
        return _axis(word) if has_angle or (counts and len(levels) < 90) else None
    named = parse_column(last.name).role in PARTS and "frequency" not in source.options.unit_of
    return _guessed(source, last) if counts and has_angle and named else None
