"""What a lot comes to: yield, the causes of failure, and each check's spread."""

from __future__ import annotations

import collections
import math
from array import array
from dataclasses import dataclass, field

import numpy as np

from gpu_echo.production.checks import VERDICTS, Check
from gpu_echo.production.judge import UnitResult

_MOST_LISTED, _MOST_PLOTTED = 200, 12


@dataclass
class Summary:
    verdicts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(VERDICTS, 0))
    accepted: int = 0
    causes: collections.Counter[str] = field(default_factory=collections.Counter)  # among the units not accepted
    values: dict[str, array[float]] = field(default_factory=lambda: collections.defaultdict(lambda: array("d")))
    listed: list[UnitResult] = field(default_factory=list)
    plotted: list[UnitResult] = field(default_factory=list)

    @property
    def total(self) -> int:
        return sum(self.verdicts.values())

    @property
    def status(self) -> int:
        """The command's exit status."""
        return 2 if self.verdicts["error"] else 1 if self.accepted < self.total else 0

    def add(self, result: UnitResult, accepts: tuple[str, ...]) -> None:
        self.verdicts[result.verdict] += 1
        self.accepted += result.accepted
        for check in result.checks:
            self.values[check.name].append(check.value)
        if not result.accepted:
            self.causes.update([check.name for check in result.checks if check.verdict not in accepts] or ["error"])
            if len(self.listed) < _MOST_LISTED:
                self.listed.append(result)
            if result.plot and len(self.plotted) < _MOST_PLOTTED:
                self.plotted.append(result)

    def finite(self, check: Check) -> np.ndarray:
        values = np.array(self.values[check.name])
        return values[np.isfinite(values)]

    def cpk(self, check: Check) -> float:
        """From the mean to the nearer limit, over three standard deviations of the whole lot."""
        values = self.finite(check)
        if len(values) < 2 or not (spread := values.std(ddof=1)):
            return math.nan
        return float(min(check.high - values.mean(), values.mean() - check.low) / (3 * spread))

    def sentence(self) -> str:
        counts = ", ".join(f"{number:,} {verdict}" for verdict, number in self.verdicts.items() if number)
        return f"{self.accepted:,} of {self.total:,} accepted ({counts or 'no units'})."
