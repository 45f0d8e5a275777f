"""The option `name_pattern`: the user says which files of a folder to read, and what their names hold."""

import re
from collections.abc import Sequence

import numpy as np

from gpu_echo.io import numerals
from gpu_echo.io.grid import Keys
from gpu_echo.io.source import Source
from gpu_echo.io.tables.words import AXIS_WORDS, LABEL_WORDS, OTHER_ANGLE
from gpu_echo.io.text import listed
from gpu_echo.measurement import ANTENNA, FREQUENCY, PROBE, UNIT
from gpu_echo.messages import option

CHAMBER_PATTERNS = {PROBE: "ant{antenna}_probe{probe}.s2p", UNIT: "{unit}_ant{antenna}.s2p"}
_AXES = {
    **LABEL_WORDS,
    **{word: f"{role}_deg" for word, role in AXIS_WORDS.items() if role in ("angle", *OTHER_ANGLE)},
    **{word: FREQUENCY for word, role in AXIS_WORDS.items() if role == "frequency"},
}


def pattern_cure() -> str:
    return (
        f"Show what the names hold, as in {option('name_pattern', 'az{angle}_*.s2p')}, with any of {{angle}}, "
        "{frequency}, {element}, {state}, {unit} and {polarization}"
    )


class NamePattern:
    """Text with `*` and axes such as `{angle}` or `{element}`. `{angle/10}` is in tenths."""

    def __init__(self, source: Source, pattern: str, chamber: str | None) -> None:
        self._source = source
        parts = re.split(r"(\{[a-z][a-z0-9_]*(?:/[1-9]\d{0,5})?\}|\*+)", pattern.replace("\\", "/").lower())
        fields = [_field(part) for part in parts[1::2] if part[0] == "{"]
        self.divisors = dict(fields)  # by axis
        if not fields or len(self.divisors) < len(fields) or len(parts) > 17:
            raise source.error(
                f"the option {option('name_pattern')} needs each axis once, and a few * at most. {pattern_cure()}."
            )
        if chamber and set(self.divisors) not in ({ANTENNA, chamber}, {ANTENNA} if chamber == UNIT else None):
            suitable = option("name_pattern", CHAMBER_PATTERNS[chamber])
            raise source.error(f"'{pattern}' does not suit this input. Write it like {suitable}.")
        expression, names = (
            re.compile("".join(_expression(parts, at) for at in range(len(parts))), re.I),
            source.file_names,
        )
        self.matches = {name: match for name in names if (match := expression.fullmatch(name.replace("−", "-")))}
        if not self.matches:
            raise source.error(
                f"no file fits {option('name_pattern', pattern)}. It has {listed(names, 3)}: fit it to those."
            )
        _warn_of_near_misses(source, [name for name in names if name not in self.matches], parts)

    def keys(self, frequencies_stated: bool) -> Keys:
        """The place of each name that fits, by axis."""
        found, matches = {}, list(self.matches.values())
        for axis, divisor in self.divisors.items():
            texts = [match[axis] for match in matches]
            if axis != FREQUENCY and not axis.endswith("_deg"):
                found[axis] = numerals.labels(axis, texts)
                continue
            numbers = np.array([numerals.signed(text.lower()) for text in texts]) / divisor
            if axis == FREQUENCY:
                units = [numerals.hertz_after(match.string, match.end(axis)) for match in matches]
                found[axis] = numerals.frequencies(self._source, numbers, units, frequencies_stated)
            else:
                unit = numerals.unit_after(matches[0].string.lower(), matches[0].end(axis))
                found[axis] = numerals.degrees(self._source, list(self.matches), numbers, unit)
        return found


def _field(part: str) -> tuple[str, int]:
    word, _, divisor = part[1:-1].partition("/")
    return _AXES.get(word, word), int(divisor or 1)


def _expression(parts: Sequence[str], at: int) -> str:
    """`parts` has plain text at even places, and a `*` or a field between them."""
    if at % 2 == 0:
        return re.escape(parts[at])
    if parts[at][0] == "*":
        return "[^/]*?"
    axis = _field(parts[at])[0]
    if axis in (ANTENNA, PROBE):
        return f"(?<![0-9])(?P<{axis}>[0-9]{{1,9}})(?![0-9])"
    if axis == FREQUENCY:
        return rf"(?<![0-9.])(?P<{axis}>[0-9]+(?:[.,p_][0-9]+)??)(?![.,p]?[0-9])(?:[-_ ]?[kmgt]?hz)?"
    if not axis.endswith("_deg"):  # a label, which ends with its word or number if no text follows
        return f"(?P<{axis}>[^/]+?)" + ("" if parts[at + 1] else "(?![0-9])(?!(?<=[a-z])[a-z])")
    sign = f"(?:[mnp]|{numerals.FILE_SIGN})" if parts[at - 1] else numerals.FILE_SIGN
    # In az_{angle}_*, the underscore after the digits is the pattern's own if it can be.
    underscored = "(?:_[0-9]+)??" if parts[at + 1].startswith("_") else "(?:_[0-9]+)?"
    return f"(?<![0-9])(?P<{axis}>{sign}[0-9]+(?:[.,p][0-9]+|{underscored}))"


def _warn_of_near_misses(source: Source, others: Sequence[str], parts: Sequence[str]) -> None:
    """A name with the pattern's own text, and a number that does not fit, may be a file that is being lost."""
    start, *middle, end = (part.strip("-_ ") for part in parts[::2])
    near = [
        name
        for name in others
        if (lower := name.lower()).startswith(start)
        and lower.endswith(end)
        and all(text in lower for text in middle)
        and re.search("[0-9]", lower[len(start) : len(lower) - len(end)])
    ]
    if near:
        source.warn(
            "files-skipped",
            f"Not read, since their names nearly fit the option {option('name_pattern')} but do not: {listed(near)}.",
        )
