"""The option `name_pattern`: the user says which files of a folder to read, and where the angle is in their names."""

import re
from collections.abc import Sequence

import numpy as np

from gpu_echo.io import numerals
from gpu_echo.io.source import Source
from gpu_echo.io.text import listed
from gpu_echo.messages import option
from gpu_echo.waves import Reals


def pattern_cure() -> str:
    return f"Show where the angle is, as in {option('name_pattern', 'az{angle}_*.s2p')}"


def by_pattern(source: Source, names: Sequence[str], pattern: str) -> tuple[list[str], dict[str, Reals]]:
    """The names that fit a pattern of `*` and `{angle}`, or `{theta}` and `{phi}`. `{angle/10}` is in tenths."""
    parts = re.split(r"(\{\w*(?:/[1-9]\d{0,5})?\}|\*+)", pattern.replace("\\", "/").lower())
    fields = [part[1:-1].partition("/") for part in parts[1::2] if part[0] == "{"]
    if sorted(field for field, _, _ in fields) not in (["angle"], ["phi", "theta"]) or len(parts) > 17:
        raise source.error(
            f"the option {option('name_pattern')} needs one {{angle}}, or {{theta}} and {{phi}}, and a few * at most. "
            f"{pattern_cure()}."
        )
    expression = re.compile("".join(_expression(parts, at) for at in range(len(parts))))
    matches = {name: match for name in names if (match := expression.fullmatch(name.lower().replace("−", "-")))}
    if not matches:
        raise source.error(
            f"no file fits {option('name_pattern', pattern)}. It has {listed(names, 3)}: fit it to those."
        )
    _warn_of_near_misses(source, [name for name in names if name not in matches], parts)
    series, first, angles = list(matches), next(iter(matches.values())), {}
    for field, _, divisor in sorted(fields, reverse=True):  # theta before phi
        numbers = np.array([numerals.signed(match[field]) for match in matches.values()]) / int(divisor or 1)
        unit = numerals.unit_after(first.string, first.end(field))
        angles[f"{field}_deg"] = numerals.degrees(source, series, numbers, unit)
    return series, angles


def _expression(parts: Sequence[str], at: int) -> str:
    """`parts` has plain text at even places, and a `*` or a field between them."""
    if at % 2 == 0:
        return re.escape(parts[at])
    if parts[at][0] == "*":
        return "[^/]*?"
    sign = f"(?:[mnp]|{numerals.FILE_SIGN})" if parts[at - 1] else numerals.FILE_SIGN
    # In az_{angle}_*, the underscore after the digits is the pattern's own if it can be.
    underscored = "(?:_[0-9]+)??" if parts[at + 1].startswith("_") else "(?:_[0-9]+)?"
    return f"(?<![0-9])(?P<{parts[at][1:-1].partition('/')[0]}>{sign}[0-9]+(?:[.,p][0-9]+|{underscored}))"


def _warn_of_near_misses(source: Source, others: Sequence[str], parts: Sequence[str]) -> None:
    """A name with the pattern's own text, and a number that does not fit, may be an angle that is being lost."""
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
