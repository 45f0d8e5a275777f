"""What a lot comes to: yield, the causes of failure, and each check's spread."""

from __future__ import annotations

import collections
import math
from array import array
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_echo.messages import CodedWarning, about
from gpu_echo.production.checks import VERDICTS, Check
from gpu_echo.production.drift import Drift
from gpu_echo.production.hashes import samples_hash
from gpu_echo.production.judge import UnitResult
from gpu_echo.production.lots import source_of
from gpu_echo.production.preparation import Setup
from gpu_echo.production.store import MOST_PLOTS, Named, Store, now

COPY_OF_GOLDEN = CodedWarning(
    "copy-of-golden", "the samples are the golden file's, so this is no measurement of the unit. Measure it."
)
COPY_OF_UNIT = CodedWarning(
    "copy-of-unit", "the samples are another unit's, so this is no measurement of the unit. Measure it."
)
RETESTED = CodedWarning(
    "retested", "accepted only at a retest. Check that it was repaired, and not just measured until it passed."
)
_REPEATED = CodedWarning("serial-repeated", "the lot has this serial more than once. Check which result is the unit's.")
_LEFT_OUT = CodedWarning(
    "units-left-out",
    "in the last run into this folder, and not in this one or its exports; the database still has them. Give each "
    "lot its own folder or name.",
)


@dataclass
class Summary:
    drift: Drift
    verdicts: dict[str, int] = field(default_factory=lambda: dict.fromkeys(VERDICTS, 0))
    accepted: int = 0
    causes: collections.Counter[str] = field(default_factory=collections.Counter)  # among the units not accepted
    values: dict[str, array[float]] = field(default_factory=lambda: collections.defaultdict(lambda: array("d")))
    listed: list[UnitResult] = field(default_factory=list)  # the first of those
    traces: list[dict[str, Any]] = field(default_factory=list)  # and their records
    first_pass: int = 0  # accepted at their first test
    rescued: Named = field(default_factory=Named)  # accepted only at a later one
    run: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @property
    def total(self) -> int:
        return sum(self.verdicts.values())

    @property
    def status(self) -> int:
        """The command's exit status."""
        return 2 if self.verdicts["error"] else 1 if self.accepted < self.total else 0

    def add(self, result: UnitResult, trace: dict[str, Any], accepts: tuple[str, ...]) -> None:
        self.drift.add(result)
        self.first_pass += trace["first_verdict"] in accepts
        if result.accepted and trace["first_verdict"] not in accepts:
            self.rescued.add(f"{result.unit} (at first {trace['first_verdict']})")
        self.verdicts[result.verdict] += 1
        self.accepted += result.accepted
        for check in result.checks:
            self.values[check.name].append(check.value)
        if not result.accepted:
            self.causes.update([check.name for check in result.checks if check.verdict not in accepts] or ["error"])
            if len(self.listed) < MOST_PLOTS:
                self.listed.append(result)
                self.traces.append(trace)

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


def summary_of(setup: Setup, store: Store) -> Summary:
    summary = Summary(Drift(setup.spec.guards), run={**store.run(), "exported": now()})
    for result, trace in store.units():
        summary.add(result, trace, setup.judge.accepts)
    summary.warnings += [track.warning(track.worst) for track in summary.drift.tracks if track.worst]
    golden = samples_hash(setup.judge.gauge.golden.field)
    for found, warning in (
        (store.copies_of(golden, source_of(setup.golden_path)), COPY_OF_GOLDEN),
        (store.copies(golden), COPY_OF_UNIT),
        (store.repeated(), _REPEATED),
        (summary.rescued, RETESTED),
        (store.left_out(), _LEFT_OUT),
    ):
        if found.count:
            summary.warnings.append(about(found, warning))
    return summary
