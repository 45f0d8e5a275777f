"""What the name of a column says about it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any, NamedTuple

from gpu_echo.io.quantities import HERTZ_BY_NAME, PARAMETER, parameter_name, parameter_ports
from gpu_echo.io.tables.header_numbers import in_series
from gpu_echo.io.tables.words import (
    ANGULAR,
    AXIS_WORDS,
    COMPONENTS,
    FILLER,
    PART_WORDS,
    POWERS,
    SCALES,
    UNIT_WORDS,
    VOLTS,
    WATTS,
    is_beside_the_point,
    is_subheading,
    words_of,
)
from gpu_echo.io.text import UNSIGNED, number
from gpu_echo.units import METRES

PARTS = ("real", "imag", "magnitude", "phase", "complex")
ANGLES = ("angle", "theta", "phi", "azimuth", "elevation")
SWEPT = ("frequency", *ANGLES)
LABELS = ("unit", "element", "configuration", "antenna", "probe", "polarization", "parameter")
POSITIONS = ("x", "y", "z")
DIRECTIONS = ("probe_x", "probe_y", "probe_z")

_SWEPT_WORD = "|".join(word for word, role in AXIS_WORDS.items() if role in SWEPT)
_NUMBER = re.compile(
    rf"(?:(?<![^\W_])(?P<axis>{_SWEPT_WORD})[ _=:'(@]{{1,4}})?(?<![^\W_])(?<!\d[.,])(?P<value>[-+]?{UNSIGNED})"
    r"(?: ?(?P<unit>°|deg(?:rees?)?|rad|[kmgt]?hz)| ?[\[(](?P<bracketed>[kmgt]?hz)[\])])?(?![^\W_]|\.\d)",
    re.IGNORECASE,
)
# A PNA writes S21(MAG) where it does not write S21(DB), and HFSS writes [] after a plain ratio.
_PLAIN_RATIO = re.compile(r"\S\(MAG\)|(?:mag\(|Gain|Dir).*\[\]")
_RATIO = re.compile(r"\b(?:[A-DRab]\d?/[A-DRab]\d?(?:, ?\d\d?)?|[A-DRab]\d?, ?\d\d?)\b")  # of receivers: B/R1,1
_FIELDS = {word for word in COMPONENTS if word.startswith(("e", "re"))} - {"et", "ep"}


class HeaderPlace(NamedTuple):
    """A frequency or an angle that a whole column of a wide table stands for. What is not stated is empty."""

    value: float
    unit: str = ""
    role: str = ""


@dataclass(frozen=True)
class Column:
    """A column's meaning. `role` is an axis, a part of a complex number, or None if the name is not known."""

    name: str
    role: str | None = None
    unit: str | None = None
    trace: str = ""  # which quantity a part belongs to: S21, theta, ...
    at: tuple[HeaderPlace, ...] = ()
    scale: float = 1.0
    power: bool = False  # if it is linear, it is the square of an amplitude


def _places(text: str) -> tuple[tuple[HeaderPlace, ...], str]:
    """The numbers in a name, and the rest of it."""
    places = []

    def take(match: re.Match[str]) -> str:
        unit = UNIT_WORDS.get((match["unit"] or match["bracketed"] or "").lower(), "")
        role = AXIS_WORDS.get((match["axis"] or "").lower(), "")
        in_hertz = unit in HERTZ_BY_NAME
        places.append(HeaderPlace(float(match["value"]), unit, "frequency" if in_hertz else role))
        return f" {match['axis']} " if in_hertz and role in ANGLES else " "  # Gain Phi 2 GHz is a component

    rest = _NUMBER.sub(take, text)
    return tuple(places), rest


@lru_cache(maxsize=4096)  # a folder repeats one header
def parse_column(name: str) -> Column:
    """The meaning of one name, taken alone."""
    text = name.strip().lstrip("#!%/ ")[:200]
    if (bare := number(text)) is not None:
        return Column(name, at=(HeaderPlace(bare),))
    text = re.sub(r"^(Re|Im)(?=S\d)", r"\1 ", re.sub(r"\|(\^ ?2|²)", "| squared", text))
    ports, ratio = parameter_ports(text), _RATIO.search(text)
    at, rest = _places(PARAMETER.sub(" ", _RATIO.sub(" ", text)))
    words = words_of(rest)
    if is_beside_the_point(words):
        return Column(name)
    units = [UNIT_WORDS[word] for word in words if word in UNIT_WORDS]
    unit = "db" if "db" in units else units[-1] if units else "linear" if _PLAIN_RATIO.search(text) else None
    if "ph" in words and (unit in ("db", "linear") or sum(word in PART_WORDS for word in words) > 1):
        words = ["phi" if word == "ph" else word for word in words]  # E_ph_dB is no phase
    if part := _part(words, unit, at, named=bool(ports or ratio or _FIELDS.intersection(words))):
        ignored = {*PART_WORDS, *UNIT_WORDS, *FILLER, "ang", "angle", *(AXIS_WORDS.keys() - COMPONENTS if at else ())}
        others = [COMPONENTS.get(word, word) for word in words if word not in ignored]
        trace = " ".join([parameter_name(*ports), *others] if ports else [ratio[0], *others] if ratio else others)
        scale = next((SCALES[word] for word in words if word in SCALES and unit != "db"), 1.0)
        power = bool((POWERS | WATTS).intersection(words)) and not VOLTS.intersection(words)
        return Column(name, part, unit, trace, at, scale, power)
    if at or re.search(r"\|\w\|", text):  # |Z| is an impedance
        return Column(name, unit=unit, at=at)
    return Column(name, _axis_role(words, unit), unit)


def _part(words: list[str], unit: str | None, at: tuple[HeaderPlace, ...], named: bool) -> str | None:
    """`named` is whether the name has an S-parameter or a component of a field."""
    stated = {PART_WORDS.get(word) for word in words}
    if part := next((part for part in PARTS if part in stated), None):
        return part
    if unit == "db" or (POWERS.intersection(words) and unit in (None, "linear")):
        return "magnitude"
    if named:
        angular = unit in ANGULAR or (not at and any(AXIS_WORDS.get(word) == "angle" for word in words))
        return "phase" if angular else "magnitude" if unit == "linear" else "complex"
    return "phase" if unit in ANGULAR and any(place.unit for place in at) else None


def _axis_role(words: list[str], unit: str | None) -> str | None:
    if words[:1] == ["probe"] and words[1:] in (["x"], ["y"], ["z"]):
        return "_".join(words)
    axes = {AXIS_WORDS.get(word) for word in words}
    if unit in HERTZ_BY_NAME:
        return "frequency" if "frequency" in axes or len(words) == 1 else None
    role = next((role for role in dict.fromkeys(AXIS_WORDS.values()) if role in axes), None)
    if unit in ANGULAR:
        return role if role in (*ANGLES, "polarization") else "angle" if len(words) == 1 or role else None
    if role in ("antenna", *POSITIONS) and {"angle", "rotation"}.intersection(words):
        return "angle"
    return None if role == "angle" and unit in METRES else role


def _spelled_out(names: list[str]) -> list[str]:
    """Some words mean something only beside their fellow: I and Q, r and i, S21M and S21A, and the Theta of |Z|."""
    texts, words = list(names), [words_of(PARAMETER.sub(" ", name[:200])) for name in names]
    ports: list[Any] = [parameter_ports(name[:200]) for name in names]
    for at in range(1, len(names)):
        first, second = words[at - 1 : at + 1]
        differing = [pair for pair in zip(first, second, strict=False) if pair[0] != pair[1]]
        if len(first) == len(second) and differing in ([("i", "q")], [("r", "i")]):
            texts[at - 1 : at + 1] = f"{names[at - 1]} real", f"{names[at]} imag"
        elif (
            ports[at] and ports[at] == ports[at - 1] and first in (["m"], ["db"], ["mag"]) and second in (["a"], ["p"])
        ):
            trace = parameter_name(*ports[at])
            texts[at - 1 : at + 1] = f"{trace} {'dB' if first == ['db'] else 'mag'}", f"{trace} phase"
        elif differing == [("phase", "quadrature")]:
            texts[at - 1 : at + 1] = "real", "imag"
        elif names[at - 1].lower().startswith("|z|") and second[:1] in (["theta"], ["θ"]):
            texts[at] = "skip"
    return texts


def _with_corner(columns: list[Column]) -> list[Column]:
    """A corner cell such as `Angle / Freq (GHz)` names the rows first, and then the numbers across the top."""
    halves = [parse_column(half) for half in re.split(r"[/\\]| vs\.? ", columns[0].name)] if columns else []
    if len(halves) != 2 or not all(half.role in SWEPT for half in halves):
        return columns
    down, across = halves
    if down.role == across.role or not any(column.at for column in columns):
        return columns

    def placed(place: HeaderPlace) -> HeaderPlace:
        return HeaderPlace(place.value, place.unit or across.unit or "", place.role or across.role or "")

    return [down, *(replace(column, at=tuple(map(placed, column.at))) for column in columns[1:])]


def parse_header(names: Sequence[str], respelled: list[str] | None = None) -> list[Column]:
    """The meaning of a row of names. `respelled` is the same row as `in_series` gives it."""
    texts = _spelled_out(respelled or in_series(names))
    alone = [replace(parse_column(text), name=name) for name, text in zip(names, texts, strict=True)]
    columns: list[Column] = []
    for column in _with_corner(alone):
        columns.append(_numbered(column, columns[-1]) if columns and column.at and not column.role else column)
    return columns


def _numbered(column: Column, before: Column) -> Column:
    """A number with no part carries on the part named before it: `Phase 5.0, 5.1, 5.2`."""
    follows = before.role in PARTS and len(before.at) == len(column.at)
    is_phase = column.at == before.at or (before.unit == "db" and len(words_of(column.name)) > 1)
    if follows and before.role == "magnitude" and column.unit in ANGULAR and is_phase:
        return replace(column, role="phase", trace=before.trace, at=before.at)  # Trace 1 (dB), Trace 2 (deg)
    if follows:
        pairs = zip(column.at, before.at, strict=True)
        at = tuple(HeaderPlace(own.value, own.unit or other.unit, own.role or other.role) for own, other in pairs)
        return replace(before, name=column.name, at=at)
    return column


def is_header(names: Sequence[str]) -> bool:
    """Whether the names are enough to be a table's header: something measured, and something it varies with."""
    columns = parse_header(names)
    wide = sum(bool(column.at) for column in columns) > 1 and not columns[0].at
    measured = any(column.role in PARTS for column in columns)
    placed = any(column.role not in (None, *PARTS) for column in columns)
    return (measured and placed) or (wide and (measured or placed))


def split_names(text: str, width: int) -> list[str]:
    """The names in a header whose columns are set apart by spaces, though names may hold spaces too."""
    text = text.strip().lstrip("#!%/ ")
    if text.count('"') >= 2 * width:
        return text.split('"')[1::2]
    text = re.sub(r"[\[(][^\[\]()]*[\])]", lambda match: match[0].replace(" ", ""), text)
    words = text.split()
    attached = re.sub(r"(?<=\S)\s+(?=[\[(])", "", " ".join(words)).split()
    joined: list[str] = []
    for word in attached:
        lower, before = word.lower(), joined[-1].lower() if joined else ""
        completes = (
            (lower in UNIT_WORDS and bool(before))
            or (before in PART_WORDS and number(word) is not None)
            or (bool(PARAMETER.fullmatch(before)) and is_subheading([word]))
        )
        joined[-1:] = [f"{joined[-1]} {word}"] if completes else [*joined[-1:], word]
    spaced = re.split(r"\s{2,}|\t", text)
    return next((names for names in (attached, words, spaced, joined) if len(names) == width), joined)
