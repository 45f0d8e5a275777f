"""The plots of a sphere's mode spectrum."""

from collections.abc import Iterator

import numpy as np

from gpu_echo.methods.panels import Lines, Map, Panel
from gpu_echo.methods.spheres.mode_filter import Filter
from gpu_echo.waves import Integers, Reals

_LABEL = "Order n"


def _relative(power: Reals, shown: Integers) -> tuple[Reals, Reals]:
    """The orders, and (frequency, order): each one's share of the power."""
    return np.arange(1.0, len(power) + 1), (power / np.maximum(power.sum(axis=0), 1e-300)).T[shown]


def plain_spectrum(power: Reals, shown: Integers) -> Panel:
    order, share = _relative(power, shown)
    note = "About the origin. It should fall to the noise before the last order; if not, the scan is undersampled."
    return Lines("Mode spectrum", note, _LABEL, order, {"Measured": share}, depth=100)


def panels(made: Filter, frequency_hz: Reals, shown: Integers) -> Iterator[Panel]:
    (order, share), highest = _relative(made.spectrum.power, shown), made.spectrum.highest[shown]
    note = (
        "With the antenna at the centre. Its modes belong in the shaded band, which is kept; echoes lie flat outside."
    )
    kept = np.c_[0 * highest, highest + 0.5].tolist()
    yield Lines("Mode spectrum", note, _LABEL, order, {"Measured": share}, kept=kept, depth=70)
    if len(shown) > 4:
        ghz, note = frequency_hz[shown] / 1e9, "Each frequency is scaled to its own power. The line is the cut-off."
        outline = [[(highest + 0.5).tolist(), ghz.tolist()]]
        yield Map("Modes over frequency", note, (_LABEL, order), ("Frequency (GHz)", ghz), share, outline)
