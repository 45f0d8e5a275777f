"""The cases of `farfield` for `verify`."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import Measurement
from gpu_echo.methods.case import LINEAR, Case
from gpu_echo.methods.currents.far_field import Grid
from gpu_echo.methods.farfield import FarFieldOptions
from gpu_echo.methods.farfield.planning import new_transform
from gpu_echo.simulate.dipoles import on_plane
from gpu_echo.simulate.spheres import small_array, spherical_scan


def cases() -> Iterator[Case]:
    antenna = small_array(np.array([2e9, 2.5e9]), (0.02, -0.01, 0.05))
    sphere = spherical_scan(antenna, 1.0, np.arange(0, 181, 10.0), np.arange(0, 360, 10.0))
    yield _case("farfield, spherical", sphere, FarFieldOptions(distance_m=1.0))
    yield _case("farfield, planar", antenna.scan(*on_plane(0.3, 0.9, 0.05)), FarFieldOptions())


def _case(name: str, scan: Measurement, options: FarFieldOptions) -> Case:
    grid = Grid(np.arange(0, 61, 10), np.arange(0, 360, 30), "circular", directivity=True)
    planned = functools.cache(lambda: new_transform(scan, options, None, grid, False)[0])

    def compute(backend: Backend, precision: str) -> NDArray[Any]:
        rows = np.multiply.outer([1, 0.5j], scan.field.ravel())
        return np.asarray(backends.apply(planned().job, rows, backend=backend, precision=precision)[0])

    return Case(name, compute, LINEAR)
