"""Quantities with units, as people type and read them."""

import re
from typing import TYPE_CHECKING, Any

from gpu_echo.errors import EchoError

if TYPE_CHECKING:
    from numpy.typing import NDArray

LIGHT_SPEED = 299_792_458.0

METRES = {"mm": 1e-3, "cm": 1e-2, "m": 1.0, "in": 0.0254, "ft": 0.3048}
SECONDS = {"ps": 1e-12, "ns": 1e-9, "us": 1e-6, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
HERTZ = {"Hz": 1.0, "kHz": 1e3, "MHz": 1e6, "GHz": 1e9, "THz": 1e12}

_HUGE = 1e30  # no quantity comes near it, and its square is still finite
_QUANTITY = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\W\d]*)\s*")


def parse_quantity(text: str, units: dict[str, float], place: str) -> float:
    """Reads `2.05ns` or `1.2 GHz` into SI units. Only zero may go without a unit."""
    match = _QUANTITY.fullmatch(text.replace("−", "-").replace("μ", "µ"))
    scales = {name.lower(): scale for name, scale in units.items()}
    if match and abs(number := float(match[1])) < _HUGE:
        if match[2].lower() in scales:
            return number * scales[match[2].lower()]
        if number == 0 and not match[2]:
            return 0.0
    raise EchoError(f"{place}: '{text}' is not a number with a unit. Put one of {', '.join(units)} after the number.")


def parse_range(text: str, units: dict[str, float], place: str, example: str) -> tuple[float, float]:
    """Reads `START:STOP`, each with its unit."""
    if text.count(":") != 1:
        raise EchoError(f"{place}: '{text}' is not START:STOP. Write it like {example}.")
    start, stop = text.split(":")
    return parse_quantity(start, units, place), parse_quantity(stop, units, place)


def hertz(value: float) -> str:
    """A frequency in the unit that suits it: `5.2 GHz`."""
    name = next((name for name in ("GHz", "MHz", "kHz") if abs(value) >= HERTZ[name]), "Hz")
    return f"{value / HERTZ[name]:.7g} {name}"


def points(frequency_hz: "NDArray[Any]") -> str:
    """A sweep: `501 points from 4 GHz to 6 GHz`."""
    return f"{count(len(frequency_hz), 'point')} from {hertz(frequency_hz[0])} to {hertz(frequency_hz[-1])}"


def band(frequency_hz: "NDArray[Any]") -> str:
    """`4 GHz to 6 GHz`, or the one frequency."""
    return " to ".join(dict.fromkeys(map(hertz, (frequency_hz.min(), frequency_hz.max()))))


def nanoseconds(seconds: float) -> str:
    """A delay to four figures: `91.7 ns`."""
    value = round(seconds * 1e9, 4) + 0.0  # adding zero drops the sign of −0
    return f"{value:.4g} ns" if abs(value) < 9999 else f"{value:.0f} ns"


def natural_order(label: object) -> list[int | str]:
    """A key for sorting, by which sn9 comes before SN10."""
    return [int(part) if k % 2 else part.casefold() for k, part in enumerate(re.split(r"([0-9]+)", str(label)))]


def count(number: int, noun: str) -> str:
    """`1 trace`, `2,048 traces`."""
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
