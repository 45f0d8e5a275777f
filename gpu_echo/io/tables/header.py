"""What the name of a column says about it."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

from gpu_echo.io.options import METRES
from gpu_echo.io.quantities import HERTZ_BY_NAME, PARAMETER, parameter_name, parameter_ports
from gpu_echo.io.text import UNSIGNED, number

PARTS = ("real", "imag", "magnitude", "phase", "complex")
ANGLES = ("angle", "theta", "phi", "azimuth", "elevation")
LABELS = ("unit", "element", "configuration", "antenna", "probe", "polarization", "parameter")
POSITIONS = ("x", "y", "z")
DIRECTIONS = ("probe_x", "probe_y", "probe_z")


def _by_word(**words: str) -> dict[str, str]:
    return {word: meaning for meaning, text in words.items() for word in text.split()}


_PART_WORDS = _by_word(
    real="re real reel realteil",
    imag="im imag imaginary imaginärteil",
    phase="phase phases pha phs ph arg fase ∠",
    magnitude="mag magn magnitude abs amp ampl amplitude logmag linmag mlog mlin gain level betrag",
    complex="complex",
)
_AXIS_WORDS = _by_word(
    frequency="f freq freqs frequency frequencies stimulus frequenz fréquence frequence frecuencia",
    theta="theta θ",
    phi="phi φ ϕ",
    azimuth="az azi azim azimuth azimut",
    elevation="el elev elevation",
    x="x",
    y="y",
    z="z",
    polarization="pol polarization polarisation",
    parameter="parameter param sparam trace",
    unit="unit serial",
    element="element",
    configuration="configuration config beam state",
    antenna="antenna",
    probe="probe",
    angle="angle angles ang rotation roll pan yaw bearing turntable position positions pos winkel ángulo angulo",
)
_UNIT_WORDS = _by_word(
    db="db dbi dbm dbv dbic log logmag mlog",
    linear="lin linear linmag mlin v mv u",
    deg="deg degs degree degrees ° grad",
    rad="rad rads radian radians",
) | {name: name for name in (*HERTZ_BY_NAME, *METRES)}
_COMPONENTS = _by_word(theta="theta etheta eth retheta θ eθ", phi="phi ephi eph rephi φ eφ", x="ex", y="ey", z="ez")
_NOT_DATA = {"unc", "uncertainty", "std", "stdev", "sigma", "err", "error", "ratio", "skip", "delay"}
_FILLER = {
    "part",
    "of",
    "value",
    "values",
    "data",
    "field",
    "e",
    "r",
    "s",
    "at",
    "i",
    "q",
    "measure",
    "measured",
    "formatted",
}
_NUMBER = re.compile(
    rf"(?:(?<![^\W_])|(?<=az)|(?<=angle)|(?<=theta)|(?<=phi))(-?{UNSIGNED}) ?(°|deg(?:rees?)?|[kmgt]?hz)?(?![^\W_])"
)


@dataclass(frozen=True)
class Column:
    """A column's meaning. `role` is an axis, a part of a complex number, or None if the name is not known."""

    name: str
    role: str | None = None
    unit: str | None = None
    trace: str = ""  # which quantity a part belongs to: S21, theta, ...
    at: float | None = None  # in a wide table, the frequency or angle of the whole column
    at_unit: str | None = None
    scale: float = 1.0


def _words(text: str) -> list[str]:
    text = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[a-z])(?=dB)", " ", text).lower()
    text = re.sub(r"\bd b\b", "db", re.sub(r"\bin\b(?=.*[a-z°])|/m\b", " ", text))
    return [part for word in re.findall(r"[^\W\d_]+\d*|[°∠]", text) for part in _unglued(word)]


def _unglued(word: str) -> list[str]:
    """`freqghz` as `freq` and `ghz`."""
    if word not in _PART_WORDS and word not in _AXIS_WORDS:
        for at in range(1, len(word) - 1):
            if word[at:] in _UNIT_WORDS and (word[:at] in _PART_WORDS or word[:at] in _AXIS_WORDS):
                return [word[:at], word[at:]]
    return [word]


@lru_cache(maxsize=4096)  # a folder repeats one header
def parse_column(name: str) -> Column:
    """The meaning of one name, taken alone."""
    text = name.strip().lstrip("#!%/ ").replace("μ", "u")[:200]
    ports = parameter_ports(text)
    text = PARAMETER.sub(" ", text)
    at = at_unit = None
    if (bare := number(text)) is not None and not ports:
        return Column(name, at=bare)
    if match := _NUMBER.search(re.sub(r"(?<=\d),(?=\d)", ".", text).lower()):
        at, at_unit = float(match[1]), _UNIT_WORDS.get(match[2])
        text = f"{text[: match.start()]} {text[match.end() :]}"
    words = _words(text)
    if _NOT_DATA.intersection(words):
        return Column(name)
    units = [_UNIT_WORDS[word] for word in words if word in _UNIT_WORDS]
    unit = "db" if "db" in units else units[-1] if units else None
    parts = [_PART_WORDS[word] for word in words if word in _PART_WORDS]
    axes = [_AXIS_WORDS[word] for word in words if word in _AXIS_WORDS]
    part = next((part for part in PARTS if part in parts), None) or ("magnitude" if unit == "db" else None)
    if not part and (ports or (_COMPONENTS.keys() - _AXIS_WORDS.keys()).intersection(words)):
        angular = unit in ("deg", "rad") or ("angle" in axes and at is None)
        part = "phase" if angular else "magnitude" if unit == "linear" else "complex"
    if not part and at_unit and unit in ("deg", "rad"):
        part = "phase"
    if part:
        known = {*_PART_WORDS, *_UNIT_WORDS, *_FILLER, "ang", "angle"} | (set(_AXIS_WORDS) if at is not None else set())
        others = [_COMPONENTS.get(word, word) for word in words if word not in known]
        trace = " ".join([parameter_name(*ports), *others] if ports else others)
        return Column(name, part, unit, trace, at, at_unit, 1e-3 if "mv" in words else 1.0)
    if at is not None:
        return Column(name, at=at, at_unit=at_unit)
    return Column(name, _axis_role(axes, unit, words), unit)


def _axis_role(axes: list[str], unit: str | None, words: list[str]) -> str | None:
    if words[:1] == ["probe"] and words[1:] in (["x"], ["y"], ["z"]):
        return "_".join(words)
    if unit in HERTZ_BY_NAME:
        return "frequency" if "frequency" in axes or len(words) == 1 else None
    role = next((role for role in dict.fromkeys(_AXIS_WORDS.values()) if role in axes), None)
    if unit in ("deg", "rad"):
        return role if role in (*ANGLES, "polarization") else "angle" if len(words) == 1 or role else None
    return None if role == "angle" and unit in METRES else role


def _spelled_out(names: Sequence[str]) -> list[str]:
    """I and Q are parts only as a pair."""
    names = list(names)
    for at in range(1, len(names)):
        if [name.strip().lower() for name in names[at - 1 : at + 1]] == ["i", "q"]:
            names[at - 1 : at + 1] = "I (real)", "Q (imag)"
    return names


def _with_corner(columns: list[Column]) -> list[Column]:
    """A corner cell such as `Angle / Freq (GHz)` names the rows first, and then the numbers across the top."""
    halves = [parse_column(half) for half in re.split(r"[/\\]| vs\.? ", columns[0].name)] if columns else []
    if len(halves) != 2 or not all(half.role in ("frequency", *ANGLES) for half in halves):
        return columns
    down, across = halves
    if (down.role == "frequency") == (across.role == "frequency") or all(column.at is None for column in columns):
        return columns
    return [down, *(replace(column, at_unit=column.at_unit or across.unit) for column in columns[1:])]


def parse_header(names: Sequence[str]) -> list[Column]:
    """The meaning of a row of names. A bare number carries on the part named before it: `Phase 5.0, 5.1, 5.2`."""
    columns: list[Column] = []
    for column in _with_corner(list(map(parse_column, _spelled_out(names)))):
        before = columns[-1] if columns else column
        if column.role is None and column.at is not None and before.role in PARTS and before.at is not None:
            column = replace(before, name=column.name, at=column.at, at_unit=column.at_unit or before.at_unit)
        columns.append(column)
    return columns


def is_header(names: Sequence[str]) -> bool:
    """Whether the names are enough to be a table's header: something measured, and something it varies with."""
    columns = parse_header(names)
    wide = sum(column.at is not None for column in columns) > 1 and columns[0].at is None
    measured = any(column.role in PARTS for column in columns)
    placed = any(column.role not in (None, *PARTS) for column in columns)
    return (measured and placed) or (wide and (measured or placed))


def is_subheading(names: Sequence[str]) -> bool:
    """Whether a row holds only units and parts, and so completes the row above."""
    words = [word for name in names for word in _words(name)]
    return bool(words) and all(word in _UNIT_WORDS or word in _PART_WORDS for word in words)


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
            (lower in _UNIT_WORDS and bool(before))
            or (before in _PART_WORDS and number(word) is not None)
            or (bool(PARAMETER.fullmatch(before)) and is_subheading([word]))
        )
        joined[-1:] = [f"{joined[-1]} {word}"] if completes else [*joined[-1:], word]
    spaced = re.split(r"\s{2,}|\t", text)
    return next((names for names in (attached, words, spaced, joined) if len(names) == width), joined)
