"""The spatial filter's cases for `verify`."""

from collections.abc import Iterator

import numpy as np

from gpu_echo.methods.case import Case
from gpu_echo.methods.filtering.cases import ARC_DEG, FEW_HZ, filter_case
from gpu_echo.simulate.ranges import beside_wall, grid_array


def cases() -> Iterator[Case]:
    wall = beside_wall(grid_array(3, 2, 0.1), FEW_HZ, ARC_DEG, np.arange(0, 180, 15.0), 20, 0.6, 0.3).measured
    for sources in ("line", "plane"):
        yield filter_case(f"spatial, {sources}", wall, "spatial", radius_m=0.13, sources=sources)
