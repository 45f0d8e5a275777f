"""The plots of the mode spectrum."""

from collections.abc import Iterator

import numpy as np

from gpu_echo.methods.modes.spectrum import spectrum_of
from gpu_echo.methods.panels import Lines, Map, Panel, power, strongest
from gpu_echo.methods.spheres.panels import panels as sphere_panels
from gpu_echo.methods.stage import Stage
from gpu_echo.plans.chain import through
from gpu_echo.waves import Integers, Reals


def panels(stage: Stage, frequency_hz: Reals, shown: Integers) -> Iterator[Panel]:
    if made := stage.detail.get("filter"):
        yield from sphere_panels(made, frequency_hz, shown)
        return
    transform, order = spectrum_of(stage.detail["cut"])
    cut, highest = strongest(stage.seen, 2), stage.detail["highest"][shown]
    series = {"Measured": power(transform(cut[:, shown].T))}
    note = "The shaded modes are those that the antenna can radiate from its place."
    if stage.method == "modes":
        series["Cleaned"] = power(transform(through(stage.steps[-1:], cut[None])[0][:, shown].T))
        note = "With the antenna on the axis. Its modes belong in the shaded band; echoes lie flat outside."
    yield Lines("Mode spectrum", note, "Mode order", order, series, kept=np.c_[-highest, highest].tolist(), depth=70)
    if len(shown) > 2:
        rising, ghz = np.argsort(order), frequency_hz[shown] / 1e9
        level = series["Measured"][:, rising] / np.maximum(series["Measured"].max(axis=1, keepdims=True), 1e-300)
        outline = [[(sign * highest).tolist(), ghz.tolist()] for sign in (-1, 1)]
        note = "Each frequency is scaled to its own peak. The lines are the cut-off."
        yield Map("Modes over frequency", note, ("Mode order", order[rising]), ("Frequency (GHz)", ghz), level, outline)
