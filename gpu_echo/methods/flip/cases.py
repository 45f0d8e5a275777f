"""The flip test's cases for `verify`."""

from collections.abc import Iterator

from gpu_echo.methods.case import Case
from gpu_echo.methods.filtering.cases import ARC_DEG, CIRCLE_DEG, FEW_HZ, filter_case
from gpu_echo.methods.flip.pairing import paired
from gpu_echo.simulate.ranges import flip_test


def cases() -> Iterator[Case]:
    for name, angle, solution in (
        ("circle", CIRCLE_DEG, "fit"),
        ("arc", ARC_DEG, "fit"),
        ("formula", ARC_DEG, "formula"),
    ):
        scene = flip_test(FEW_HZ[1:], angle)
        known = {"radius_m": 0.1, "ray_angle_deg": 25, "flipped_as": "recorded", "flip_solution": solution}
        yield filter_case(f"flip, {name}", paired(scene.measured, scene.recorded), "flip", **known)
