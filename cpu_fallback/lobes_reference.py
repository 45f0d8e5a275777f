"""The pattern kernels in plain float64 NumPy."""

import numpy as np

from cpu_fallback.reference import Rows

# Samples this near the largest count as equal, so that rounding cannot choose between a lobe and its mirror image.
TIE = 1 - 1e-5
# A sixth difference leaves nothing of a lobe that takes SMOOTH_STEPS or more to fall to half power, but for its noise.
# At this scale, the largest one over the lobe is about ten standard deviations of that.
ROUGHNESS, SMOOTH_STEPS = (0.25, -1.5, 3.75, -5.0, 3.75, -1.5, 0.25), 5


def lobes(patterns: Rows, circular: bool, home: int) -> tuple[Rows, Rows]:
    """Finds the main lobe of each cut. `patterns` is (row, polarisation, angle), and their powers add.

    Returns:
        (row, 5) integers: the peak's index, which among equals is the nearest to `home`; then going up in index, the
        steps to the first sample under half power (0 if there is none) and to the main lobe's last sample; then those
        two going down. And for each row the largest power outside the main lobe, or 0. The main lobe ends where the
        power has risen from its least so far by more than the noise on the lobe could make it, or by 3 dB.
    """
    marks, sidelobes = [], []
    for power in (np.abs(np.asarray(patterns, np.complex128)) ** 2).sum(axis=1):
        size = len(power)
        peak = min(np.flatnonzero(power >= TIE * power.max()), key=lambda place: (abs(place - home), place < home))
        found, outside, rough = [int(peak)], np.ones(size, bool), 0.0
        sides = [
            (peak + sign * np.arange(size if circular else extent + 1)) % size
            for sign, extent in ((1, size - 1 - peak), (-1, peak))
        ]
        halves = [int(np.argmax(power[places] < power[peak] / 2)) for places in sides]
        for places, half in zip(sides, halves, strict=True):
            for place in places[: half if half >= SMOOTH_STEPS else 0]:
                if circular or 3 <= place < size - 3:
                    rough = max(rough, abs(power[(place + np.arange(-3, 4)) % size] @ ROUGHNESS))
        for places, half in zip(sides, halves, strict=True):
            null = len(places) - 1
            if half:
                skirt = power[places[half:]]
                low = np.minimum.accumulate(skirt)
                rises = np.flatnonzero(skirt > low + np.minimum(low, rough * np.sqrt(low / power[peak])))
                null = half + rises[0] - 1 if len(rises) else null
            found += [half, null]
            outside[places[: null + 1]] = False
        marks.append(found)
        sidelobes.append(power[outside].max(initial=0))
    return np.array(marks), np.array(sidelobes)


def ratio_range(patterns: Rows, angles: Rows, weights: Rows) -> tuple[Rows, Rows, Rows]:
    """Over these angles: the least of power × weight where the weight is not zero, the largest, and the peak power.

    `patterns` is (row, state, polarisation, angle, frequency), `weights` (state, one of `angles`, frequency), and each
    result (row, state, frequency).
    """
    power = (np.abs(np.asarray(patterns, np.complex128)[:, :, :, angles]) ** 2).sum(axis=2)
    ratio = power * weights
    return np.where(weights > 0, ratio, np.inf).min(axis=2), ratio.max(axis=2), power.max(axis=2)
