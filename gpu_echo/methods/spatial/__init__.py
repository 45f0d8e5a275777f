"""The spatial filter of Sierra Castañer and others, "A Reflection Suppression Technique for Far Field Antenna
Measurements". The sources on the antenna are fitted by least squares, which is more accurate at wide angles than
transforming, cutting and transforming back.
"""

from dataclasses import dataclass

from gpu_echo.methods.filtering import Centring, Facing, Placement
from gpu_echo.methods.method import Method, lazy
from gpu_echo.options import declared, words


@dataclass(frozen=True, kw_only=True)
class SpatialOptions(Facing, Centring, Placement):
    sources: str | None = declared(words("line", "plane"), "For spatial: fit cut by cut, or the whole pattern.")


METHODS = [
    Method(
        "spatial",
        SpatialOptions,
        stored=lazy("spatial.plane:stored"),
        cases=lazy("spatial.cases:cases"),
        plan=lazy("spatial.spatial_filter:plan_spatial"),
        axes=lazy("spatial.spatial_filter:axes"),
        panels=lazy("spatial.panels:panels"),
    )
]
