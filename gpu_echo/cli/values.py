"""The text of flags, as the arguments of the Python functions: `--radius=3cm` is `radius_m=0.03`."""

import math
import re
from collections.abc import Callable
from typing import Any

from gpu_echo.errors import EchoError, flag
from gpu_echo.units import HERTZ, METRES, SECONDS, parse_quantity, parse_range

# Degrees and decibels may go without their unit, since nobody would mean another.
_DEGREES = {"deg": 1.0, "rad": 180 / math.pi, "": 1.0}
_DECIBELS = {"dB": 1.0, "": 1.0}
_BYTES = {"MB": 2.0**20, "GB": 2.0**30, "TB": 2.0**40}
_MOST_ANGLES = 1_000_000
_MOST_GRID_ANGLES = 100_000

Parser = Callable[[str, str], Any]  # of the text and the flag


def _plain(units: dict[str, float], advice: str) -> Parser:
    def parse(typed: str, place: str) -> float:
        try:
            return parse_quantity(typed.replace("°", "deg"), units, place)
        except EchoError:
            raise EchoError(f"{place}: '{typed}' is not {advice}.") from None

    return parse


def _quantity(units: dict[str, float]) -> Parser:
    return lambda typed, place: parse_quantity(typed, units, place)


angle = _plain(_DEGREES, "an angle. Write it like 20, 20deg or 0.35rad")
coordinate = _plain({**METRES, "": 1.0}, "a number or a length. Write it like 0.03 for metres, or 3cm")


def angle_series(typed: str, place: str, most: int = _MOST_ANGLES) -> list[float]:
    """One angle, or START:STOP:STEP with the stop included."""
    start, *rest = (angle(part, place) for part in typed.split(":"))
    if not rest:
        return [start]
    if len(rest) != 2 or not rest[1] or not 0 <= (steps := (rest[0] - start) / rest[1]) < most:
        raise EchoError(
            f"{place}: '{typed}' is not one angle, or START:STOP:STEP in up to {most:,} steps. Write it like -60:60:5."
        )
    return [round(start + k * rest[1], 10) for k in range(int(steps + 1e-9) + 1)]


def _grid_angles(typed: str, place: str) -> list[float]:
    """A series that becomes an axis of a pattern, and so must rise."""
    found = angle_series(typed, place, _MOST_GRID_ANGLES)
    if found[-1] < found[0]:
        raise EchoError(f"{place}: '{typed}' does not rise from START to STOP. Write it like -60:60:5.")
    return found


def angle_range(typed: str, place: str) -> tuple[float, float]:
    found = [angle(part, place) for part in typed.split(":")]
    if len(found) != 2 or not 0 < found[1] - found[0] <= 360:
        raise EchoError(f"{place}: '{typed}' is not LOW:HIGH. Write it like {place}=-90:90.")
    return found[0], found[1]


def _lengths(typed: str, place: str) -> list[float]:
    """The last one's unit serves for any that have none."""
    cells = [cell.strip() for cell in typed.split(",")]
    unit = re.sub(r".*[\d.\s]", "", cells[-1])
    return [parse_quantity(f"{cell}{unit}" if re.search(r"[\d.]$", cell) else cell, METRES, place) for cell in cells]


def _whole_numbers(typed: str, place: str) -> list[int]:
    if not re.fullmatch(r" *[0-9]{1,9}( *, *[0-9]{1,9})* *", typed):
        raise EchoError(f"{place}: '{typed}' is not a list of numbers. Write it like 0,7,10.")
    return [int(number) for number in typed.split(",")]


# By flag: the ending of the argument's name, and the parser. Any other flag is passed on as it is.
_FLAGS: dict[str, tuple[str, Parser]] = {
    **dict.fromkeys(("radius", "offset", "distance", "spacing", "probe_radius"), ("_m", _quantity(METRES))),
    **dict.fromkeys(("offset_angle", "boresight", "ray_angle", "angle_step"), ("_deg", angle)),
    **dict.fromkeys(("theta", "phi"), ("_deg", _grid_angles)),
    **dict.fromkeys(("ring", "delay"), ("_s", _quantity(SECONDS))),
    **dict.fromkeys(("window", "frequency_step", "design_frequency"), ("_hz", _quantity(HERTZ))),
    **dict.fromkeys(("limit", "max_residual"), ("_db", _plain(_DECIBELS, "a level. Write it like 6 or 6dB"))),
    "gate": ("_s", lambda typed, place: parse_range(typed, SECONDS, place, "88ns:97ns")),
    "band": ("_hz", lambda typed, place: parse_range(typed, HERTZ, place, "4GHz:5.5GHz")),
    "noise": ("", _plain({"": 1.0}, "a linear rms value. For −60 dB, write 0.001")),
    "positions": ("_m", _lengths),
    "memory": ("_bytes", _quantity(_BYTES)),
    "antennas": ("", _whole_numbers),
}


def value(name: str, typed: str | None) -> Any:
    """What one flag means, or None if it was not given."""
    return None if typed is None else _FLAGS[name][1](typed, flag(name))


def arguments(**typed: Any) -> dict[str, Any]:
    """Keyword arguments for the flags that were given."""
    given = {name: text for name, text in typed.items() if text is not None}
    return {
        name + _FLAGS[name][0] if name in _FLAGS else name: value(name, text) if name in _FLAGS else text
        for name, text in given.items()
    }
