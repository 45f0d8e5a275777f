"""The cases for the mode filter, the spatial filter and the flip test."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import Measurement
from gpu_echo.methods.cleaning import clean
from gpu_echo.selfcheck.case import LINEAR, Case
from gpu_echo.simulate import ranges


def cases() -> Iterator[Case]:
    circle, arc, few = np.arange(0, 361, 4.0), np.arange(-90, 91, 3.0), np.array([1.5e9, 2e9, 2.5e9])
    turning, wide = (ranges.Site().turntable(band, circle).measured for band in (few, np.linspace(1e9, 3e9, 41)))
    place = {"radius_m": 0.03, "offset_m": 0.5, "offset_angle_deg": 0, "distance_m": 3.5}
    for translation in ("far", "ray", "hankel"):
        yield _case(f"modes, {translation} translation", turning, "modes", translation=translation, **place)
    yield _case("modes, then a gate", wide, "auto", shape="normal", **place)
    yield _case("hankel", turning, "hankel", distance_m=3.5, offset_m=0.5)
    wall = ranges.beside_wall(ranges.grid_array(3, 2, 0.1), few, arc, np.arange(0, 180, 15.0), 20, 0.6, 0.3).measured
    for sources in ("line", "plane"):
        yield _case(f"spatial, {sources}", wall, "spatial", radius_m=0.13, sources=sources)
    for name, angle, options in (
        ("circle", circle, {}),
        ("arc", arc, {}),
        ("formula", arc, {"flip_solution": "formula"}),
    ):
        scene = ranges.flip_test(few[1:], angle)
        known: dict[str, Any] = {"radius_m": 0.1, "ray_angle_deg": 25, "flipped_as": "recorded", **options}
        yield _case(f"flip, {name}", scene.measured, "flip", flipped=scene.recorded, **known)


def _case(name: str, example: Measurement, method: str, **options: Any) -> Case:
    plan: Any = functools.cache(lambda: clean(example, method, backend="numpy", **options).plan)
    field = np.stack([example.field, options["flipped"].field]) if method == "flip" else example.field

    def compute(backend: Backend, precision: str) -> NDArray[Any]:
        own = np.moveaxis(field, 1, 0) if options.get("sources") == "line" else field  # each phi is a row of its own
        units = np.stack([own, 1j * own[..., ::-1, :], 0.5 * own])
        return np.asarray(plan()(units, backend=backend, precision=precision))

    return Case(name, compute, LINEAR)
