"""An option is declared once, as a field. Its flag, its key in a spec and its checks all come from that.

This module and those that declare options import nothing heavy, so that `gpu-echo --help` is quick.
"""

import dataclasses
import math
import numbers
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from gpu_echo.errors import EchoError, check_choice
from gpu_echo.messages import option
from gpu_echo.units import HERTZ, METRES, SECONDS, parse_quantity, parse_range

Parser = Callable[[str, str], Any]  # of the text, and the place to name if it is wrong


class Kind(NamedTuple):
    """A kind of value.

    Attributes:
        metavar: What `--help` calls it.
        parse: From the text of a flag or a key to the value.
        number: For one number, how a Python program gives it.
        choices: The words that it may be.
        typed: What the command line converts the text to, if there is no parser.
    """

    metavar: str
    parse: Parser | None = None
    number: str = ""
    choices: tuple[str, ...] = ()
    typed: Any = str


class Rule(NamedTuple):
    holds: Callable[[Any], bool]
    complaint: str  # follows the value


class Declaration(NamedTuple):
    kind: Kind
    help: str
    rule: Rule | None
    required: bool

    def check(self, place: str, value: Any) -> None:
        if self.kind.choices:
            check_choice(place, value, self.kind.choices)
        if self.kind.number and not (isinstance(value, numbers.Real) and math.isfinite(value)):
            raise EchoError(f"{place}: {value!r} is not a finite number. Give one, {self.kind.number}.")
        if self.rule and not self.rule.holds(value):
            raise EchoError(f"{place}: {value:g} {self.rule.complaint}")


def declared(kind: Kind, help_text: str, rule: Rule | None = None, default: Any = None) -> Any:
    """A field of `Options`. Its name is the Python argument's, with the unit. A default of MISSING makes it needed."""
    declaration = Declaration(kind, help_text, rule, default is dataclasses.MISSING)
    return dataclasses.field(default=False if kind is SWITCH else default, metadata={"declared": declaration})


@dataclass(frozen=True, kw_only=True)
class Options:
    """A subclass is a frozen dataclass whose fields are `declared`. None leaves a choice to us."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            if (value := getattr(self, field.name)) is not field.default:
                field.metadata["declared"].check(option(field.name), value)

    @property
    def changed(self) -> list[str]:
        """The names of those that are not as they are by default."""
        own = [(field, getattr(self, field.name)) for field in dataclasses.fields(self)]
        return [
            field.name
            for field, value in own
            if value is not None and (field.default is None or value != field.default)
        ]

    @classmethod
    def declarations(cls) -> dict[str, Declaration]:
        return {field.name: field.metadata["declared"] for field in dataclasses.fields(cls)}

    @classmethod
    def among(cls, values: Mapping[str, Any]) -> Self:
        """Those of `values` that are its own."""
        return cls(**{name: values[name] for name in cls.declarations() if name in values})


def given(values: Mapping[str, Any]) -> dict[str, Any]:
    """The options that are set."""
    return {name: value for name, value in values.items() if value is not None and value is not False}


def key(name: str) -> str:
    """An option's key in a spec, where a length, a time or a frequency is text with its unit."""
    return re.sub("_(m|s|hz|bytes)$", "", name)


def flag(name: str) -> str:
    return "--" + re.sub("_(deg|db)$", "", key(name)).replace("_", "-")


def as_typed(name: str, value: Any) -> list[str]:
    """A value, or each of several, as a flag or a spec takes it."""
    unit, scale = {"s": ("ns", 1e9), "hz": ("GHz", 1e-9), "m": ("m", 1)}.get(name.rpartition("_")[2], ("", 1))
    parts = value if isinstance(value, tuple | list) else [value]
    return [part if isinstance(part, str) else f"{part * scale:.12g}{unit}" for part in parts]


def _quantity(units: dict[str, float], advice: str = "") -> Parser:
    def parse(text: str, place: str) -> float:
        try:
            return parse_quantity(text.replace("°", "deg"), units, place)
        except EchoError:
            if advice:
                raise EchoError(f"{place}: '{text}' is not {advice}.") from None
            raise

    return parse


# Degrees and decibels may go without their unit, since nobody would mean another.
_angle = _quantity({"deg": 1.0, "rad": 180 / math.pi, "": 1.0}, "an angle. Write it like 20, 20deg or 0.35rad")
coordinate = _quantity({**METRES, "": 1.0}, "a number or a length. Write it like 0.03 for metres, or 3cm")


def angle_series(most: int, rising: bool = False) -> Kind:
    """One angle, or START:STOP:STEP with the stop included."""

    def parse(text: str, place: str) -> list[float]:
        start, *rest = (_angle(part, place) for part in text.split(":"))
        if not rest:
            return [start]
        if len(rest) != 2 or not rest[1] or not 0 <= (steps := (rest[0] - start) / rest[1]) < most:
            raise EchoError(
                f"{place}: '{text}' is not one angle, or START:STOP:STEP in up to {most:,} steps. "
                "Write it like -60:60:5."
            )
        if rising and steps >= 1 and rest[1] < 0:
            raise EchoError(f"{place}: '{text}' does not rise from START to STOP. Write it like -60:60:5.")
        return [round(start + k * rest[1], 10) for k in range(int(steps + 1e-9) + 1)]

    return Kind("START:STOP:STEP", parse)


def _sector(text: str, place: str) -> tuple[float, ...]:
    if len(found := tuple(_angle(part, place) for part in text.split(":"))) != 2:
        raise EchoError(f"{place}: '{text}' is not LOW:HIGH. Write it like -90:90.")
    return found


def _lengths(text: str, place: str) -> list[float]:
    """The last one's unit serves for any that have none."""
    cells = [cell.strip() for cell in text.split(",")]
    unit = re.sub(r".*[\d.\s]", "", cells[-1])
    return [parse_quantity(f"{cell}{unit}" if re.search(r"[\d.]$", cell) else cell, METRES, place) for cell in cells]


def _whole_numbers(text: str, place: str) -> list[int]:
    if not re.fullmatch(r" *[0-9]{1,9}( *, *[0-9]{1,9})* *", text):
        raise EchoError(f"{place}: '{text}' is not a list of numbers. Write it like 0,7,10.")
    return [int(number) for number in text.split(",")]


def words(*choices: str) -> Kind:
    return Kind("|".join(choices), choices=choices)


def between(low: float, high: float, cure: str) -> Rule:
    return Rule(lambda value: low <= value <= high, f"is out of range. Give {cure}.")


SWITCH = Kind("", typed=bool)
WHOLE, NUMBER = Kind("N", number="a whole one", typed=int), Kind("NUMBER", number="with no unit", typed=float)
LENGTH = Kind("LENGTH", _quantity(METRES), "in metres")
TIME = Kind("TIME", _quantity(SECONDS), "in seconds")
FREQUENCY = Kind("FREQUENCY", _quantity(HERTZ), "in Hz")
SIZE = Kind("SIZE", _quantity({"MB": 2.0**20, "GB": 2.0**30, "TB": 2.0**40}), "in bytes")
ANGLE = Kind("ANGLE", _angle, "in degrees")
LEVEL = Kind("LEVEL", _quantity({"dB": 1.0, "": 1.0}, "a level. Write it like 6 or 6dB"), "in dB")
RMS = Kind("RMS", _quantity({"": 1.0}, "a linear rms value. For −60 dB, write 0.001"), "linear and not in dB")
DELAYS = Kind("START:STOP", lambda text, place: parse_range(text, SECONDS, place, option("gate_s", (88e-9, 97e-9))))
BAND = Kind("LOW:HIGH", lambda text, place: parse_range(text, HERTZ, place, option("band_hz", (4e9, 5.5e9))))
SECTOR, LENGTHS, WHOLE_NUMBERS = Kind("LOW:HIGH", _sector), Kind("LIST", _lengths), Kind("LIST", _whole_numbers)

POSITIVE = Rule(lambda value: value > 0, "is not above zero. Correct it.")
NOT_NEGATIVE = Rule(lambda value: value >= 0, "is below zero. Correct it.")


@dataclass(frozen=True, kw_only=True)
class Band(Options):
    band_hz: tuple[float, float] | None = declared(BAND, "Use only these frequencies, such as --band=4GHz:5.5GHz.")
