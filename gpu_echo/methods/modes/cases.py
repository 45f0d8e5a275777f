"""The mode filter's cases for `verify`."""

from collections.abc import Iterator

import numpy as np

from gpu_echo.methods.case import Case
from gpu_echo.methods.filtering.cases import CIRCLE_DEG, FEW_HZ, filter_case
from gpu_echo.simulate.ranges import Site


def modes_cases() -> Iterator[Case]:
    few, wide = (Site().turntable(band, CIRCLE_DEG).measured for band in (FEW_HZ, np.linspace(1e9, 3e9, 41)))
    place = {"radius_m": 0.03, "offset_m": 0.5, "offset_angle_deg": 0, "distance_m": 3.5}
    for translation in ("far", "ray", "hankel"):
        yield filter_case(f"modes, {translation} translation", few, "modes", translation=translation, **place)
    yield filter_case("modes, then a gate", wide, "auto", shape="normal", **place)


def hankel_cases() -> Iterator[Case]:
    yield filter_case("hankel", Site().turntable(FEW_HZ, CIRCLE_DEG).measured, "hankel", distance_m=3.5, offset_m=0.5)
