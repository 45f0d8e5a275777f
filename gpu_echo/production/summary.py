"""What a lot comes to: yield, the causes of failure, and each check's spread."""

from __future__ import annotations

import collections
import functools
import math
from array import array
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_echo.messages import CodedWarning, about
from gpu_echo.production.checks import VERDICTS, Check
from gpu_echo.production.drift import Drift
from gpu_echo.production.hashes import samples_hashes
from gpu_echo.production.lots import source_of
from gpu_echo.production.preparation import Setup
from gpu_echo.production.records import Record, UnitResult, columns_of
from gpu_echo.production.store import MOST_PLOTS, TRACE, Named, Store, Units, now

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
    rejects: list[Record] = field(default_factory=list)  # the first of those
    traces: list[dict[str, Any]] = field(default_factory=list)  # and where each came from
    first_pass: int = 0  # accepted at their first test
    rescued: Named = field(default_factory=Named)  # accepted only at a later one
    run: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    @functools.cached_property
    def listed(self) -> list[UnitResult]:
        return [record.result() for record in self.rejects]

    @property
    def total(self) -> int:
        return sum(self.verdicts.values())

    @property
    def status(self) -> int:
        """The command's exit status."""
        return 2 if self.verdicts["error"] else 1 if self.accepted < self.total else 0

    def add(self, page: Units, accepts: tuple[str, ...]) -> None:
        columns = columns_of(page[0])
        self.drift.add(columns["unit"], columns["level_db"], columns["phase_deg"])
        for verdict in VERDICTS:
            self.verdicts[verdict] += columns["verdict"].count(verdict)
        self.accepted += sum(columns["accepted"])
        for checks in columns["checks"]:
            for name, _, value, *_ in checks:
                self.values[name].append(value)
        for record, trace in zip(*page, strict=True):
            if (first_verdict := trace[-1]) in accepts:
                self.first_pass += 1
            elif record.accepted:
                self.rescued.add(f"{record.unit} (at first {first_verdict})")
            if not record.accepted:
                self.causes.update([name for name, verdict, *_ in record.checks if verdict not in accepts] or ["error"])
                if len(self.rejects) < MOST_PLOTS:
                    self.rejects.append(record)
                    self.traces.append(dict(zip(TRACE, trace, strict=True)))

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


def summary_of(setup: Setup, store: Store, pages: Iterable[Units]) -> Summary:
    summary = Summary(Drift(setup.spec.guards), run={**store.run(), "exported": now()})
    for page in pages:
        summary.add(page, setup.judge.accepts)
    summary.warnings += [track.warning(track.worst) for track in summary.drift.tracks if track.worst]
    (golden,) = samples_hashes(setup.judge.gauge.golden.field)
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
