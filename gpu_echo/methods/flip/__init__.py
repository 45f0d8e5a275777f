"""The flip test of Sierra Castañer and others, "A Reflection Suppression Technique for Far Field Antenna
Measurements": a stray ray changes sides when the antenna is turned over, and the pattern does not.
"""

from dataclasses import dataclass

from gpu_echo.methods.filtering import Extent, Facing
from gpu_echo.methods.method import Method, lazy
from gpu_echo.options import ANGLE, declared, words


@dataclass(frozen=True, kw_only=True)
class FlipOptions(Facing, Extent):
    flipped_as: str | None = declared(
        words("recorded", "mirrored"), "How the flipped cut's angles run. By default it is told from the data."
    )
    ray_angle_deg: float | None = declared(ANGLE, "Where the stray ray comes from. By default it is found.")
    flip_solution: str | None = declared(words("fit", "formula"), "How flip removes the ray. By default fit.")


METHODS = [
    Method(
        "flip",
        FlipOptions,
        stored=lazy("flip.steps:stored"),
        cases=lazy("flip.cases:cases"),
        plan=lazy("flip.two_cuts:plan_flip"),
        axes=lazy("flip.two_cuts:axes"),
        panels=lazy("flip.panels:panels"),
    )
]
