"""The verdict on a unit: as users get it, and as the plain tuple in which a lot's many are passed about."""

import json
import math
from collections.abc import Iterable
from dataclasses import dataclass, field
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

ELEMENT = np.dtype([("gain", "<c16"), ("uncertainty", "<f8")])


@dataclass(frozen=True)
class CheckResult:
    """One limit on one unit, at its worst frequency and state.

    Attributes:
        name: The limit's name.
        verdict: `pass`, `conditional-pass`, `conditional-fail` or `fail`.
        value: The figure, or NaN if the pattern has none.
        limit: The bound that `value` is nearest to or furthest beyond.
        margin: How far `value` is inside that bound; negative outside.
        uncertainty: The expanded uncertainty U, which is the guard band.
        frequency_hz: Where the value is worst, or NaN if the data has no frequency.
    """

    name: str
    verdict: str
    value: float
    limit: float
    margin: float
    uncertainty: float
    frequency_hz: float


@dataclass(frozen=True)
class UnitResult:
    """The verdict on one unit.

    Attributes:
        unit: Its serial.
        verdict: The worst of its checks' verdicts, or `error` if it could not be judged.
        accepted: Whether that counts as a pass under the spec.
        checks: In the spec's order; none after an error.
        faulty_elements: Such as `2 dead; 5 misphased +88 deg`, for a failed array whose spec has `elements`.
        message: The cause of an error.
        level_db, phase_deg: Its pattern as a whole, against the golden unit's.
        removed: The share of its field that cleaning removed, beyond what is to be expected from the golden unit.
        element_gains: With `elements`, each one's complex gain over that of the golden unit's.
        element_uncertainties: For each, the expanded uncertainty, as a distance in the complex plane.
        warnings: From a `Station`: that the unit is a copy or a retest, or that the fixture has drifted.
    """

    unit: str
    verdict: str
    accepted: bool = False
    checks: tuple[CheckResult, ...] = ()
    faulty_elements: str = ""
    message: str = ""
    plot: dict[str, Any] | None = field(default=None, repr=False, compare=False)  # internal: for the report
    level_db: float = math.nan
    phase_deg: float = math.nan
    removed: float = math.nan
    element_gains: tuple[complex, ...] = ()
    element_uncertainties: tuple[float, ...] = ()
    warnings: tuple[str, ...] = ()
    samples_hash: str = field(default="", repr=False, compare=False)  # internal: to find copies


class Record(NamedTuple):
    """A `UnitResult` that is quick to make, store and send."""

    unit: str
    verdict: str
    accepted: bool = False
    faulty_elements: str = ""
    message: str = ""
    plot: object = None  # its `str` is JSON
    samples_hash: str | None = None
    level_db: float = math.nan
    phase_deg: float = math.nan
    removed: float = math.nan
    elements: bytes = b""  # an `ELEMENT` for each
    checks: tuple[tuple[Any, ...], ...] = ()  # the fields of each `CheckResult`

    def result(self) -> UnitResult:
        own, elements = self._asdict(), np.frombuffer(self.elements, ELEMENT)
        del own["elements"]
        own["checks"] = tuple(CheckResult(*check) for check in self.checks)
        own["plot"], own["samples_hash"] = json.loads(str(self.plot or "null")), self.samples_hash or ""
        gains, uncertainties = (tuple(elements[name].tolist()) for name in ("gain", "uncertainty"))
        return UnitResult(**own, element_gains=gains, element_uncertainties=uncertainties)


def records_of(**columns: Iterable[Any]) -> list[Record]:
    """From their fields as columns. Those that are left out have their defaults."""
    columns = {name: repeat(value) for name, value in Record._field_defaults.items()} | columns
    return list(map(Record._make, zip(*(columns[name] for name in Record._fields), strict=False)))


def columns_of(records: Iterable[Record]) -> dict[str, tuple[Any, ...]]:
    return dict(zip(Record._fields, zip(*records, strict=True), strict=True))


def error_record(serial: str, message: str) -> Record:
    return Record(serial, "error", message=message)
