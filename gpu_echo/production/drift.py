"""Watches a lot's level and phase against the golden unit's. It warns; no verdict depends on it."""

import collections
import math
import statistics

from gpu_echo.messages import CodedWarning
from gpu_echo.production.judge import UnitResult
from gpu_echo.production.spec import Guards
from gpu_echo.waves import wrapped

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
        self._recent: collections.deque[float] = collections.deque(maxlen=WINDOW)
        self._serials: collections.deque[str] = collections.deque(maxlen=WINDOW)
        self._count, self._stride = 0, 1

    def add(self, number: int, serial: str, value: float) -> None:
        self._recent.append(wrapped(value - self.usual) if self.unit == "°" else value - self.usual)
        self._serials.append(serial)
        values: list[float] = list(self._recent)
        if self.unit == "°" and max(values) - min(values) > 180:
            turned = [own % 360 for own in values]
            values = min(values, turned, key=lambda own: max(own) - min(own))
        middle, self.now = statistics.median(values), 0.0
        if abs(middle) > self.allowed and len(values) >= _FEWEST:
            spread = 1.4826 * statistics.median(abs(own - middle) for own in values)
            scattered = self.unit == "°" and spread > 30  # the phase has no fixed reference
            if abs(middle) > _STANDARD_ERRORS * 1.2533 * spread / math.sqrt(len(values)) and not scattered:
                self.now, self.since = middle, self.since or self._serials[0]
                self.worst = max(self.worst, middle, key=abs)
        if self._count % self._stride == 0:
            self.points.append((number, round(values[-1] + self.usual, 3), round(middle + self.usual, 3)))
            if len(self.points) > _MOST_POINTS:
                self.points, self._stride = self.points[::2], 2 * self._stride
        self._count += 1

    def warning(self, shift: float) -> str:
        return CodedWarning(
            "fixture-drift",
            f"The lot's {self.name} has moved by {shift:+.{1 if self.unit == ' dB' else 0}f}{self.unit} against the "
            f"golden unit's, at or after unit {self.since}. If the fixture has drifted, bad units may pass: measure "
            "the golden unit again, and screen those units against it.",
        )


class Drift:
    def __init__(self, guards: Guards) -> None:
        self.tracks = (
            Track("level", " dB", guards.usual_level_db, guards.drift_db),
            Track("phase", "°", guards.usual_phase_deg, guards.drift_deg),
        )
        self._count = 0

    def add(self, result: UnitResult) -> None:
        self._count += 1
        for track, value in zip(self.tracks, (result.level_db, result.phase_deg), strict=True):
            if math.isfinite(value):
                track.add(self._count, result.unit, value)
