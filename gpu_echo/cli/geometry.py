"""The flags that describe a range, shared by `clean` and `svswr`."""

import math
from typing import Annotated, Any

import typer

from gpu_echo.errors import EchoError
from gpu_echo.units import METRES, parse_quantity

_DEGREES = {"deg": 1.0, "rad": 180 / math.pi, "": 1.0}


def text(metavar: str, help_text: str) -> object:
    return typer.Option(metavar=metavar, help=help_text, show_default=False)


Radius = Annotated[str | None, text("LENGTH", "The radius of a sphere that holds the antenna, such as 3cm.")]
Offset = Annotated[str | None, text("LENGTH", "From the axis of rotation to the antenna. The mode filter can find it.")]
OffsetAngle = Annotated[
    str | None, text("DEGREES", "The angle at which the antenna is nearest the range antenna. It too can be found.")
]
Distance = Annotated[str | None, text("LENGTH", "From the axis of rotation to the range antenna, such as 3.5m.")]
Translation = Annotated[str | None, text("far|ray|hankel", "How the mode filter moves the antenna to the axis.")]


def lengths(**typed: str | None) -> dict[str, Any]:
    """Flags such as `radius="3cm"`, as arguments such as `radius_m=0.03`."""
    return {
        f"{name}_m": parse_quantity(value, METRES, f"--{name}") for name, value in typed.items() if value is not None
    }


def angles(**typed: str | None) -> dict[str, Any]:
    """The same for angles, which are in degrees unless they say `rad`."""
    return {f"{name}_deg": _angle(value, name.replace("_", "-")) for name, value in typed.items() if value is not None}


def _angle(typed: str, flag: str) -> float:
    try:
        return parse_quantity(typed.replace("°", "deg"), _DEGREES, flag)
    except EchoError:
        raise EchoError(f"--{flag}: '{typed}' is not an angle. Write it like 20, 20deg or 0.35rad.") from None
