"""The pattern kernels in plain float64 NumPy."""

import numpy as np

from cpu_fallback.reference import Rows

# Samples this near the largest count as equal, so that rounding cannot choose between a lobe and its mirror image.
TIE = 1 - 1e-5


def lobes(patterns: Rows, circular: bool, home: int) -> tuple[Rows, Rows]:
    """Finds the main lobe of each cut. `patterns` is (row, polarisation, angle), and their powers add.

    Returns:
        (row, 5) integers: the peak's index, which among equals is the nearest to `home`; then going up in index, the
        steps to the first sample under half power (0 if there is none) and to the first minimum from there (or to the
        end); then those two going down. And for each row the largest power outside the main lobe, or 0.
    """
    marks, sidelobes = [], []
    for power in (np.abs(np.asarray(patterns, np.complex128)) ** 2).sum(axis=1):
        size = len(power)
        peak = min(np.flatnonzero(power >= TIE * power.max()), key=lambda place: (abs(place - home), place < home))
        found, outside = [int(peak)], np.ones(size, bool)
        for sign, extent in ((1, size - 1 - peak), (-1, peak)):
            places = (peak + sign * np.arange(size if circular else extent + 1)) % size
            side = power[places]
            half = int(np.argmax(side < side[0] / 2))
            rises = np.flatnonzero(np.diff(side[half:]) > 0)
            null = half + rises[0] if half and len(rises) else len(side) - 1
            found += [half, null]
            outside[places[: null + 1]] = False
        marks.append(found)
        sidelobes.append(power[outside].max(initial=0))
    return np.array(marks), np.array(sidelobes)


def ratio_range(patterns: Rows, weights: Rows) -> tuple[Rows, Rows]:
    """The least and the largest of power × weight over the angles whose weight is not zero, and the peak power.

    `patterns` is (row, polarisation, angle, frequency) and `weights` (angle, frequency). The first result is
    (row, 2, frequency), and the second (row, frequency).
    """
    power = (np.abs(np.asarray(patterns, np.complex128)) ** 2).sum(axis=1)
    ratio = power * weights
    return np.stack([np.where(weights > 0, ratio, np.inf).min(axis=1), ratio.max(axis=1)], axis=1), power.max(axis=1)
