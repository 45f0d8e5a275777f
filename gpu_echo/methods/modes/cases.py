"""The mode filter's cases for `verify`."""

from collections.abc import Iterator

import numpy as np

from gpu_echo.methods.case import Case
from gpu_echo.methods.filtering.cases import CIRCLE_DEG, FEW_HZ, filter_case
from gpu_echo.simulate.ranges import Site
from gpu_echo.simulate.spheres import ECHOES, RADIUS_M, small_array, spherical_scan


def modes_cases() -> Iterator[Case]:
    few, wide = (Site().turntable(band, CIRCLE_DEG).measured for band in (FEW_HZ, np.linspace(1e9, 3e9, 41)))
    place = {"radius_m": 0.03, "offset_m": 0.5, "offset_angle_deg": 0, "distance_m": 3.5}
    for translation in ("far", "ray", "hankel"):
        yield filter_case(f"modes, {translation} translation", few, "modes", translation=translation, **place)
    yield filter_case("modes, then a gate", wide, "auto", shape="normal", **place)
    antenna, phi = small_array(FEW_HZ[:2], (0.02, -0.01, 0.12)), np.arange(0, 360, 10.0)
    sphere = {"radius_m": RADIUS_M, "position_m": (0.02, -0.01, 0.12), "distance_m": 1.0}
    whole = spherical_scan(antenna, 1.0, np.arange(0, 181, 10.0), phi, ECHOES)
    yield filter_case("modes, on a sphere", whole, "modes", translation="hankel", **sphere)
    part = spherical_scan(antenna, 1.0, np.arange(-120, 121, 10.0), np.delete(phi[:18], 5), ECHOES)
    yield filter_case("modes, on a sphere with gaps", part, "modes", **sphere)


def hankel_cases() -> Iterator[Case]:
    yield filter_case("hankel", Site().turntable(FEW_HZ, CIRCLE_DEG).measured, "hankel", distance_m=3.5, offset_m=0.5)
