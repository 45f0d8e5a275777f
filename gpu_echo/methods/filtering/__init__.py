"""What the methods that work over angle share: what is known of the range, a cut's angles, fitting, and their plan."""

from dataclasses import dataclass

from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.options import ANGLE, LENGTH, POSITIVE, SWITCH, Options, Rule, declared


@dataclass(frozen=True, kw_only=True)
class Extent(Options):
    radius_m: float | None = declared(
        LENGTH,
        "The radius of a sphere that holds the whole antenna under test. Too small a one distorts the pattern.",
        POSITIVE,
    )
    offset_m: float | None = declared(
        LENGTH,
        "From the axis of rotation to the antenna. The mode filter can find it.",
        Rule(lambda value: value >= 0, "is below zero. Give a length, and its direction as the offset's angle."),
    )

    @property
    def extent_m(self) -> float:
        """How far the antenna is known to reach from the axis."""
        return (self.offset_m or 0.0) + (self.radius_m or 0.0)

    def radius_for(self, user: str) -> float:
        """The radius, which `user` cannot do without."""
        if self.radius_m is None:
            raise EchoError(
                f"{option('radius_m')}: {user} needs the antenna's size. Give the radius of a sphere that holds all "
                "of it."
            )
        return self.radius_m


@dataclass(frozen=True, kw_only=True)
class Range(Extent):
    distance_m: float | None = declared(
        LENGTH, "From the axis of rotation to the range antenna, such as 3.5m.", POSITIVE
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.distance_m is not None and self.distance_m <= self.extent_m:
            raise EchoError(
                f"{option('distance_m')}: at {self.distance_m:g} m the range antenna is within the {self.extent_m:g} m "
                "that the offset and the radius reach. Measure it from the axis of rotation, and check the units."
            )


@dataclass(frozen=True, kw_only=True)
class Placement(Range):
    offset_angle_deg: float | None = declared(
        ANGLE, "The angle at which the antenna is nearest the range antenna. It too can be found."
    )


@dataclass(frozen=True, kw_only=True)
class Centring(Options):
    centre: bool = declared(SWITCH, "Leave the antenna on the axis in the output.")


@dataclass(frozen=True, kw_only=True)
class Facing(Options):
    boresight_deg: float | None = declared(ANGLE, "The angle that the antenna faces, for spatial and flip.")
