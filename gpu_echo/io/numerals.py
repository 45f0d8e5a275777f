"""Numbers as people spell them in the names of files and columns: `-10`, `m10`, `neg_10`, `12p5`, `0.26rad`."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.quantities import to_degrees, to_hertz
from gpu_echo.io.source import Source
from gpu_echo.measurement import POLARIZATION, UNIT
from gpu_echo.messages import option
from gpu_echo.waves import Reals

Slot = Sequence[re.Match[str]]  # the number at one place in each name

_WORD = "(?:minus|plus|neg)"
_LETTER = "(?:(?<![a-z])|(?<=az))[mnp]"  # only where it cannot be the end of a word: horn15 is not −15
_LETTER_AFTER_ANGLE = "(?:(?<=azimuth)|(?<=phi)|(?<=theta)|(?<=angle)|(?<=(?<![a-z])el))[mnp]"
# pos is short for positive or for position, and changes nothing either way.
FILE_SIGN = rf"(?:pos[_ ]?)?(?:[-+]|{_WORD}[-_ ]?|{_LETTER}|{_LETTER_AFTER_ANGLE})?"
COLUMN_SIGN = rf"--?|\+|{_WORD}_?|{_LETTER}|(?<=^x)[._]"  # R and MATLAB turn the name -90 into X.90 and x_90
NUMBER = re.compile(rf"(?P<sign>{FILE_SIGN})(?P<whole>[0-9]+)(?:(?P<mark>[.,p])(?P<fraction>[0-9]+))?")
_UNIT = re.compile(r"[-_ ]?(?:(?P<deg>deg|°|grad)|(?P<rad>rad(?:ians?|s)?(?![a-z]|[-_ ]pat)))")
_HERTZ = re.compile(r"[-_ ]?([kmgt]?hz)(?![a-z])", re.IGNORECASE)


def signed(text: str) -> float:
    """The value of a number with its sign, if it has one."""
    size = float(re.sub("[,pP_]", ".", re.sub(r"^\D*", "", text)))
    return -size if re.match("(pos[_ ]?)?[-mn._]", text) else size


def values(slot: Slot) -> Reals:
    """The value in each name."""
    return np.array([signed(match[0]) for match in slot]) + 0.0  # adding zero drops the sign of −0


def unit_after(name: str, end: int) -> str | None:
    """The unit of angle, 'deg' or 'rad', that follows a number."""
    match = _UNIT.match(name, end)
    return match.lastgroup if match else None


def degrees(source: Source, names: Sequence[str], numbers: Reals, unit: str | None) -> Reals:
    """The numbers of `names` as angles. Tells what one name was taken to mean."""
    angles = to_degrees(source, numbers, unit)
    at = int(np.abs(angles).argmax())
    source.notes.append(f"The angles come from the names: {names[at]} is {angles[at]:g}°.")
    if max(abs(angles[at]), np.ptp(angles)) > 400:
        source.warn(
            "angles-doubtful",
            f"The angles run from {angles.min():g}° to {angles.max():g}°, well over a turn. "
            f"If the names are in tenths of a degree, say so as in {option('name_pattern', 'az{angle/10}.s2p')}.",
        )
    return angles


def hertz_after(name: str, end: int) -> str | None:
    """The unit of frequency that follows a number."""
    match = _HERTZ.match(name, end)
    return match[1] if match else None


def frequencies(source: Source, numbers: Reals, units: Sequence[str | None], stated: bool) -> Reals:
    """The numbers of names in Hz. Those with no unit are NaN if the files have `stated` their own frequencies."""
    result, each = np.full(len(numbers), np.nan), np.array([unit or "" for unit in units])
    for unit in dict.fromkeys(each.tolist()):
        if unit or not stated:
            result[each == unit] = to_hertz(source, numbers[each == unit], unit or None)
    return result


def labels(axis: str, texts: Sequence[str]) -> NDArray[Any]:
    """Pieces of names as an axis's labels: numbers if they all are, though a serial keeps its zeros."""
    if axis != UNIT and all(re.fullmatch(r"[-+]?[0-9]{1,9}(\.[0-9]+)?", text) for text in texts):
        return np.array([float(text) if "." in text else int(text) for text in texts])
    if axis == POLARIZATION:
        texts = [re.sub("^e?_?(theta|phi)$", lambda match: match[1].lower(), text, flags=re.I) for text in texts]
    return np.array([text.encode(errors="backslashreplace").decode() for text in texts])  # which a file can store


def is_even(numbers: Reals) -> bool:
    """Whether three or more numbers, in any order, are a series of equal steps."""
    steps = np.diff(np.sort(numbers))
    return len(steps) > 1 and steps[0] > 0 and bool(np.allclose(steps, steps[0], rtol=1e-6, atol=0))


def is_count(numbers: Reals) -> bool:
    """Whether the numbers rise by one, but for a few gaps, as those that count files do."""
    steps = np.diff(np.sort(numbers))
    return bool(steps.size and numbers.min() >= 0 and not (numbers % 1).any() and steps.min() == np.median(steps) == 1)
