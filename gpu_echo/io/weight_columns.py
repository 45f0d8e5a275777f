"""Which column of a codebook holds what, and for which element. It goes by the names in the header."""

import collections
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.io.text import listed
from gpu_echo.messages import CodedWarning

Words = tuple[str | int, ...]
# In order of precedence: `phase_rad` is in radians, and `amp_db` in decibels.
_PARTS = {
    "rad": ("rad", "rads", "radian", "radians"),
    "deg": ("deg", "degs", "degree", "degrees", "°"),
    "phase": ("phase", "ph", "phs", "ang", "angle", "arg"),
    "loss": ("att", "atten", "attenuation", "loss"),
    "db": ("db",),
    "mag": ("mag", "magnitude", "amp", "ampl", "amplitude", "abs", "lin", "linear"),
    "re": ("re", "real", "i"),
    "im": ("im", "imag", "imaginary", "q"),
}
_PART_OF = {word: part for part, words in _PARTS.items() for word in words}
_PHASES, _SIZES = ("rad", "deg", "phase"), ("loss", "db", "mag")
LABELS = ("configuration", "config", "state", "beam", "label", "name", "id", "index", "code")
_NOT_WEIGHTS = {*LABELS, "steer", "theta", "phi", "az", "azimuth", "elevation", "frequency", "freq", "unnamed"}
_NOT_WEIGHTS |= {"comment", "comments", "note", "notes", "date", "time", "no", "number", "row", "total"}


class Columns(NamedTuple):
    """For each element in turn, the place of each of its parts. The part of a whole complex number has no name."""

    places: list[dict[str, int]]
    warnings: list[str]

    def weights(self, table: NDArray[np.complex128]) -> NDArray[np.complex128]:
        weights = np.ones((len(table), len(self.places)), complex)
        for weight, own in zip(weights.T, self.places, strict=True):
            for part, place in own.items():
                values = table[:, place]
                if part in _PHASES:
                    weight *= np.exp(1j * values.real * (1 if part == "rad" else math.pi / 180))
                elif part in ("db", "loss"):
                    weight *= 10 ** (values.real / (20 if part == "db" else -20))
                elif part != "im":
                    weight *= values + 1j * table[:, own["im"]] if part == "re" else values
        return weights


def words_of(name: object) -> Words:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z])", " ", f"{name:g}" if isinstance(name, float) else str(name))
    return tuple(
        int(word) if word.isdecimal() else word for word in re.findall(r"[^\W\d_]+|\d{1,18}|°", spaced.lower())
    )


def are_units(cells: Sequence[str]) -> bool:
    """Whether a row is only such words as `dB` and `deg`."""
    return all(word in _PART_OF for cell in cells for word in words_of(cell))


def columns_of(header: Sequence[str], elements: Sequence[Any]) -> Columns:
    """`elements` is their names or numbers, in the order of their patterns."""
    stems: dict[Words, dict[str, int]] = collections.defaultdict(dict)
    unnamed, known = collections.Counter[str](), set(map(words_of, elements))
    for place, name in enumerate(header):
        words = words_of(name)
        plain = words in known or words in (("i",), ("q",))
        parts = set() if plain else {_PART_OF[word] for word in words if word in _PART_OF}
        part = next((part for part in _PARTS if part in parts), "")
        stem = words if plain else tuple(word for word in words if word not in _PART_OF)
        if not words or (stem not in known and stem[:1] and stem[0] in _NOT_WEIGHTS and not _numbered_part(stem, part)):
            continue
        if not stem:  # real, imag, real, imag
            stem, unnamed[part] = ("", unnamed[part]), unnamed[part] + 1
        if part in stems[stem] and (part or stem in known or _numbers(stem)):
            raise EchoError(f"two columns are named like {name!r}. Give each its own name.")
        stems[stem][part] = place
    ordered, warnings = in_order(list(stems), elements)
    places = [stems[stem] for stem in ordered]
    for own in places:
        polar = all(sum(part in kind for part in own) <= 1 for kind in (_PHASES, _SIZES)) and set(own) <= {
            *_PHASES,
            *_SIZES,
        }
        if not (set(own) in ({""}, {"re", "im"}) or polar) or len(own) != max(map(len, places)):
            raise EchoError(
                f"the columns {listed(header[place] for place in own.values())} do not make a weight. Give every "
                "element one column, or a pair such as w0_re, w0_im or w0_db, w0_deg."
            )
    return Columns(places, warnings)


def _numbers(stem: Words) -> tuple[int, ...]:
    return tuple(word for word in stem if isinstance(word, int))


def _numbered_part(stem: Words, part: str) -> bool:
    """As in `phi3_deg`, which is an element's, where `phi_deg` is not."""
    return bool(part and _numbers(stem))


def in_order(stems: list[Words], elements: Sequence[Any]) -> tuple[list[Words], list[str]]:
    """For each element, the one of `stems` that names it: by its name, or else by its number."""
    names = list(map(words_of, elements))
    if len(set(names)) == len(names) and not all(len(name) == len(_numbers(name)) for name in names):
        found = [[stem for stem in stems if name in (stem, stem[1:], stem[:-1])] for name in names]
        found = [[name] if name in own else own for name, own in zip(names, found, strict=True)]
        if all(len(own) == 1 for own in found):
            return [own[0] for own in found], []
        if any(found) and not all(map(_numbers, names)):
            missing = listed(str(element) for element, own in zip(elements, found, strict=True) if len(own) != 1)
            raise EchoError(f"there is no one weight for element {missing}. Name each as the patterns do.")
    families: dict[Words, list[Words]] = collections.defaultdict(list)
    for stem in filter(_numbers, stems):
        families[tuple(word if isinstance(word, str) else "#" for word in stem)].append(stem)
    if not families and len(stems) == len(names):
        text = "The codebook's names are not the elements', so its weights were taken in order. Name them w0, w1, ..."
        return stems, [CodedWarning("weights-by-position", text)]
    whole = [sorted(family, key=_numbers) for family in families.values() if len(family) == len(names)]
    if len(whole) != 1:
        most = max(map(len, families.values()), default=len(stems))
        cause = "more than one set of weights" if whole else f"weights for {most:,} elements"
        raise EchoError(
            f"it names {cause}, and there are {len(names):,} elements. Name one weight for each: w0, w1, ..."
        )
    given, own = np.array(list(map(_numbers, whole[0]))), list(map(_numbers, names))
    own = own if all(own) and len(set(own)) == len(own) else [(k,) for k in range(len(names))]
    counted = (given.min(axis=0) <= 1).all() and np.prod(np.ptp(given, axis=0) + 1) == len(given)
    if not counted and sorted(own) != list(map(_numbers, whole[0])):
        raise EchoError(
            "its weights are numbered with gaps, and not as the elements are. Number them from 0 or from 1."
        )
    rank = {number: k for k, number in enumerate(sorted(own))}
    return [whole[0][rank[number]] for number in own], []
