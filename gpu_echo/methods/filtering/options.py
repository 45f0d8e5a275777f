"""What the user knows about the range, for the methods that work over angle."""

import dataclasses
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass

from gpu_echo.errors import EchoError, check_choice

PLACEMENT = ("radius_m", "offset_m", "offset_angle_deg", "distance_m", "centre")
FLIP = ("flipped_as", "ray_angle_deg", "flip_solution", "boresight_deg")
# The options that each method reads.
USES = {
    "modes": (*PLACEMENT, "translation"),
    "spatial": (*PLACEMENT, "boresight_deg", "sources"),
    "flip": (*FLIP, "radius_m", "offset_m"),
    "hankel": ("distance_m", "radius_m", "offset_m"),
}
_WORDS = {
    "translation": ("far", "ray", "hankel"),
    "sources": ("line", "plane"),
    "flipped_as": ("mirrored", "recorded"),
    "flip_solution": ("fit", "formula"),
}


def flag(name: str) -> str:
    """An option as the command line and the messages spell it."""
    return name.removesuffix("_m").removesuffix("_deg").replace("_", "-")


@dataclass(frozen=True)
class Options:
    """`gpu_echo.clean` describes each. None leaves it to us."""

    radius_m: float | None = None
    offset_m: float | None = None
    offset_angle_deg: float | None = None
    distance_m: float | None = None
    translation: str | None = None
    centre: bool = False
    boresight_deg: float | None = None
    sources: str | None = None
    flipped_as: str | None = None
    ray_angle_deg: float | None = None
    flip_solution: str | None = None

    def __post_init__(self) -> None:
        for name in self.given:
            value = getattr(self, name)
            if name in _WORDS:
                check_choice(flag(name), value, _WORDS[name])
            if name.endswith(("_m", "_deg")) and not (isinstance(value, numbers.Real) and math.isfinite(value)):
                unit = "metres" if name.endswith("_m") else "degrees"
                raise EchoError(f"{flag(name)}: {value!r} is not a finite number. Give one, in {unit}.")
            if name.endswith("_m") and (value < 0 or (value == 0 and name != "offset_m")):
                cure = "Give a length, and its direction with --offset-angle." if name == "offset_m" else "Correct it."
                raise EchoError(f"{flag(name)}: {value:g} m is not above zero. {cure}")
        if self.distance_m is not None and self.distance_m <= self.extent_m:
            raise EchoError(
                f"distance: at {self.distance_m:g} m the range antenna is within the {self.extent_m:g} m that the "
                "offset and the radius reach. Measure it from the axis of rotation, and check the units."
            )

    @property
    def given(self) -> list[str]:
        """The names of the options that are set."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        return [name for name, value in values.items() if value is not None and value is not False]

    @property
    def extent_m(self) -> float:
        """How far the antenna is known to reach from the axis."""
        return (self.offset_m or 0.0) + (self.radius_m or 0.0)

    def radius_for(self, user: str) -> float:
        """The radius, which `user` cannot do without."""
        if self.radius_m is None:
            raise EchoError(
                f"radius: {user} needs the antenna's size. Give the radius of a sphere that holds all of it, "
                "with --radius."
            )
        return self.radius_m

    def check_used(self, methods: Iterable[str]) -> None:
        """Refuses an option that none of `methods` reads."""
        methods = list(methods)
        for name in self.given:
            if not any(name in USES.get(method, ()) for method in methods):
                users = " or ".join(method for method, names in USES.items() if name in names)
                raise EchoError(
                    f"{flag(name)}: the method {'+'.join(methods)} has no use for it. Leave it out, or use {users}."
                )
