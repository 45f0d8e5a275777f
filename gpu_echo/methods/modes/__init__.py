"""The cylindrical mode filter of Chen and Gregson, "Intercomparisons of Site VSWR Measurement Methods using Mode
Filtering, Time Domain and Spatial Sampling Techniques". Equation numbers in this package are theirs.
"""

from dataclasses import dataclass

from gpu_echo.methods.filtering import Centring, Placement, Range
from gpu_echo.methods.method import Method, lazy
from gpu_echo.options import declared, words


@dataclass(frozen=True, kw_only=True)
class Translation(Placement):
    translation: str | None = declared(
        words("far", "ray", "hankel"), "How the mode filter moves the antenna to the axis."
    )


@dataclass(frozen=True, kw_only=True)
class ModesOptions(Centring, Translation):
    pass


METHODS = [
    Method(
        name,
        options,
        stored=lazy("modes.spectrum:stored"),
        cases=lazy(f"modes.cases:{name}_cases"),
        plan=lazy(f"modes.mode_filter:plan_{name}"),
        axes=lazy("modes.mode_filter:axes"),
        panels=lazy("modes.panels:panels"),
    )
    for name, options in (("modes", ModesOptions), ("hankel", Range))
]
