"""The plots of the flip test."""

from collections.abc import Iterator

import numpy as np

from gpu_echo.methods.panels import Lines, Panel, power, strongest
from gpu_echo.methods.stage import Stage
from gpu_echo.waves import Integers, Reals


def panels(stage: Stage, frequency_hz: Reals, shown: Integers) -> Iterator[Panel]:
    upright, flipped = np.swapaxes(strongest(stage.seen, 3)[..., shown], 1, 2)
    series = {"Upright": power(upright), "Flipped": power(flipped), "Difference": power(upright - flipped)}
    note = "The flipped cut is mirrored to the antenna's own angles. A stray ray shows on opposite sides in the two."
    yield Lines("The two cuts", note, "Angle (°)", stage.detail["cut"].angle_deg, series)
    ray = stage.detail["ray"]
    found = ray.angles_deg if len(stage.settings["rays"]) == 1 else np.zeros(0)  # the notch is finer than the scan
    yield Lines(
        "Where the ray comes from",
        "The share of the power that one ray from each angle leaves unexplained. A true ray gives one deep notch.",
        "Angle of the ray (°)",
        np.r_[ray.scan_deg, found],
        {"Unexplained": np.r_[ray.scan, [ray.unexplained] * len(found)]},
        depth=100,
    )
