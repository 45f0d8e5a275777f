"""The cylindrical mode filter of Chen and Gregson, "Intercomparisons of Site VSWR Measurement Methods using Mode
Filtering, Time Domain and Spatial Sampling Techniques". Equation numbers in this package are theirs.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from numbers import Real

from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.methods.filtering import Centring, Placement, Range
from gpu_echo.methods.method import Method, lazy
from gpu_echo.options import LENGTHS, Options, declared, words

POINT = LENGTHS._replace(metavar="X,Y,Z")


@dataclass(frozen=True, kw_only=True)
class Translation(Placement):
    translation: str | None = declared(
        words("far", "ray", "hankel"), "How the mode filter moves the antenna to the axis."
    )


@dataclass(frozen=True, kw_only=True)
class Whereabouts(Options):
    position_m: Sequence[float] | None = declared(
        POINT, "The antenna's centre in a sphere, such as 4cm,-3cm,25cm. By default it is found."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.position_m is None:
            return
        parts = list(self.position_m) if isinstance(self.position_m, Iterable) else []
        if len(parts) != 3 or not all(isinstance(part, Real) and math.isfinite(part) for part in parts):
            raise EchoError(f"{option('position_m')}: it is not three lengths. Give x, y and z, as in 4cm,-3cm,25cm.")


@dataclass(frozen=True, kw_only=True)
class ModesOptions(Whereabouts, Centring, Translation):
    def __post_init__(self) -> None:
        super().__post_init__()
        if self.position_m is None:
            return
        if self.offset_m is not None or self.offset_angle_deg is not None:
            raise EchoError(f"{option('position_m')}: it says all that the offset and its angle do. Give it alone.")
        Range(radius_m=self.radius_m, offset_m=math.hypot(*self.position_m), distance_m=self.distance_m)  # its checks


METHODS = [
    Method(
        name,
        options,
        stored=lazy("modes.spectrum:stored"),
        cases=lazy(f"modes.cases:{name}_cases"),
        plan=lazy(f"modes.mode_filter:plan_{name}"),
        axes=lazy(f"modes.mode_filter:{name}_axes"),
        panels=lazy("modes.panels:panels"),
    )
    for name, options in (("modes", ModesOptions), ("hankel", Range))
]
