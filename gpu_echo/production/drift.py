"""Watches a lot's level and phase against the golden unit's. It warns; no verdict depends on it."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpu_echo.messages import CodedWarning
from gpu_echo.production.spec import Guards
from gpu_echo.waves import Integers, Reals, wrapped

WINDOW, _FEWEST = 21, 5  # units
_STANDARD_ERRORS = 4
_MOST_POINTS = 1000


class Track:
    """The running median of one quantity. A median is not moved by a few faulty units.

    Attributes:
        points: For a chart: a unit's number, its value and the median there. They are thinned as the lot grows.
        worst: The furthest that the median has been from `usual`, where that is beyond `allowed` and beyond chance.
        since: The oldest unit in the median when it first was.
    """

    def __init__(self, name: str, unit: str, usual: float, allowed: float) -> None:
        self.name, self.unit, self.usual, self.allowed = name, unit, usual, allowed
        self.points: list[tuple[int, float, float]] = []
        self.worst, self.since, self.now = 0.0, "", 0.0
        self._recent, self._serials = np.full(WINDOW - 1, np.nan), list[str]()
        self._count, self._stride = 0, 1

    def add(self, numbers: Integers, serials: list[str], values: Reals) -> None:
        """One unit or more, in order."""
        values = np.r_[self._recent, wrapped(values - self.usual) if self.unit == "°" else values - self.usual]
        windows, counts = sliding_window_view(values, WINDOW), self._count + np.arange(len(numbers))
        if self.unit == "°" and _span(values) > 180:
            turned = (_span(windows) > 180) & (_span(windows % 360) < _span(windows))
            windows = np.where(turned[:, None], windows % 360, windows)
        sizes = np.minimum(counts + 1, WINDOW)
        middles = _medians(windows, sizes)
        far = np.flatnonzero((np.abs(middles) > self.allowed) & (sizes >= _FEWEST))
        spreads = 1.4826 * _medians(np.abs(windows[far] - middles[far, None]), sizes[far])
        scattered = (self.unit == "°") & (spreads > 30)  # the phase has no fixed reference
        far = far[(np.abs(middles[far]) > _STANDARD_ERRORS * 1.2533 * spreads / np.sqrt(sizes[far])) & ~scattered]
        self.now = float(middles[-1]) if len(numbers) - 1 in far else 0.0
        if far.size:
            self.since = self.since or (self._serials + serials)[len(self._serials) + far[0] + 1 - sizes[far[0]]]
            self.worst = max(self.worst, *middles[far].tolist(), key=abs)
        self._recent, self._serials = values[1 - WINDOW :], (self._serials + serials)[1 - WINDOW :]
        self._count += len(numbers)
        while self._count > _MOST_POINTS * self._stride:
            self.points, self._stride = self.points[::2], 2 * self._stride
        shown = counts % self._stride == 0
        levels = ((own[shown] + self.usual).round(3).tolist() for own in (windows[:, -1], middles))
        self.points += zip(numbers[shown].tolist(), *levels, strict=True)

    def warning(self, shift: float) -> str:
        return CodedWarning(
            "fixture-drift",
            f"The lot's {self.name} has moved by {shift:+.{1 if self.unit == ' dB' else 0}f}{self.unit} against the "
            f"golden unit's, at or after unit {self.since}. If the fixture has drifted, bad units may pass: measure "
            "the golden unit again, and screen those units against it.",
        )


def _span(values: Reals) -> Reals:
    return np.fmax.reduce(values, axis=-1) - np.fmin.reduce(values, axis=-1)


def _medians(windows: Reals, sizes: Integers) -> Reals:
    """Of the so many numbers in each row. The rest is NaN."""
    ranked, rows = np.sort(windows), np.arange(len(windows))
    return (ranked[rows, (sizes - 1) // 2] + ranked[rows, sizes // 2]) / 2


class Drift:
    def __init__(self, guards: Guards) -> None:
        self.tracks = (
            Track("level", " dB", guards.usual_level_db, guards.drift_db),
            Track("phase", "°", guards.usual_phase_deg, guards.drift_deg),
        )
        self._count = 0

    def add(self, serials: Sequence[str], level_db: Sequence[float], phase_deg: Sequence[float]) -> None:
        for track, values in zip(self.tracks, np.array([level_db, phase_deg]), strict=True):
            if (known := np.flatnonzero(np.isfinite(values))).size:
                track.add(self._count + 1 + known, [serials[k] for k in known.tolist()], values[known])
        self._count += len(serials)
