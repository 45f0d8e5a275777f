"""The verdict on each unit of a batch. It depends on that unit and the spec, and on nothing else in the batch."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.production import checks as checking
from gpu_echo.production.checks import VERDICTS, grade
from gpu_echo.production.diagnosis import Diagnosis
from gpu_echo.production.gauge import Gauge
from gpu_echo.production.spec import MASKS
from gpu_echo.waves import decibels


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
    """

    unit: str
    verdict: str
    accepted: bool = False
    checks: tuple[CheckResult, ...] = ()
    faulty_elements: str = ""
    message: str = ""
    plot: dict[str, Any] | None = field(default=None, repr=False, compare=False)  # internal: for the report


def error_result(serial: str, message: str) -> UnitResult:
    return UnitResult(serial, "error", message=message)


@dataclass(frozen=True, eq=False)
class Judge:
    """All that a worker needs."""

    gauge: Gauge
    uncertainties: list[float]
    accepts: tuple[str, ...]
    diagnosis: Diagnosis | None

    def __call__(self, batch: tuple[list[str], NDArray[Any]], backend: backends.BackendChoice) -> list[UnitResult]:
        """`batch` is the serials, and the units on the golden unit's grid."""
        serials, measured = batch
        if not serials:
            return []
        finite = np.array([np.isfinite(unit).all() for unit in measured])
        if not finite.all():
            measured = np.where(finite.reshape(-1, *[1] * (measured.ndim - 1)), measured, self.gauge.golden.field)
        with np.errstate(all="ignore"):
            patterns, problems = self.gauge.patterns(measured, backend)
            figures = self.gauge.figures(patterns, backend)
        worst = [
            check.worst(values.reshape(len(values), -1))
            for check, values in zip(self.gauge.checks, figures, strict=True)
        ]
        results = []
        for unit, serial in enumerate(serials):
            problem = problems[unit] if finite[unit] else "It holds NaN or infinity. Measure it again."
            own = [(float(value[unit]), float(margin[unit]), int(place[unit])) for value, margin, place in worst]
            results.append(error_result(serial, problem) if problem else self._result(serial, patterns[unit], own))
        return results

    def _result(self, serial: str, pattern: NDArray[Any], worst: list[tuple[float, float, int]]) -> UnitResult:
        outcomes, places = [], []
        for k, (check, (value, margin, place)) in enumerate(zip(self.gauge.checks, worst, strict=True)):
            band = np.flatnonzero(check.band)
            places.append((self.gauge.states[k][place // len(band)], band[place % len(band)]))
            lower = math.isinf(check.high) or value - check.low < check.high - value
            verdict = VERDICTS[int(grade(np.float64(margin), self.uncertainties[k]))]  # type: ignore[arg-type]
            limit, at_hz = check.low if lower else check.high, float(self.gauge.frequency_hz[places[k][1]])
            outcomes.append(CheckResult(check.name, verdict, value, limit, margin, self.uncertainties[k], at_hz))
        k = max(range(len(outcomes)), key=lambda k: VERDICTS.index(outcomes[k].verdict))
        verdict = outcomes[k].verdict
        if verdict in self.accepts:
            return UnitResult(serial, verdict, True, tuple(outcomes))
        faults = self.diagnosis.faults(pattern) if self.diagnosis else ""
        return UnitResult(serial, verdict, False, tuple(outcomes), faults, plot=self._plot(k, pattern, *places[k]))

    def _plot(self, k: int, pattern: NDArray[Any], state: int, f: int) -> dict[str, Any]:
        """The cut at which check `k` is worst, with the golden unit's and any bounds on it, in dB."""
        gauge, check = self.gauge, self.gauge.checks[k]
        directions, limit = gauge.directions, check.limit
        power = (np.abs(pattern[state, ..., f].astype(complex)) ** 2).sum(axis=0)
        level, golden = (decibels(p, 1e-30) for p in (power, gauge.golden_power[state, :, f]))
        bounds: list[NDArray[Any]] = []
        miss = level
        if limit.metric == "deviation_db":
            level = level + (golden.max() - level.max()) * limit.normalise
            centre = np.where(gauge.compared(check)[state, :, f], golden, np.nan)
            bounds, miss = [centre + check.high, centre - check.high], np.abs(level - centre)
        elif limit.metric in MASKS:
            sign = 1 if limit.metric == "upper_mask_db" else -1
            bounds = [level.max() + checking.mask_db(limit, directions) + sign * check.high]
            miss = sign * (level - bounds[0])
        columns = directions.size // directions.shape[0]  # a grid is shown over theta, at the phi of the worst miss
        column = int(np.nan_to_num(miss, nan=-np.inf).argmax()) % columns
        stride = math.ceil(directions.shape[0] / 721)

        def listed(values: NDArray[Any]) -> list[float | None]:
            return [x if math.isfinite(x) else None for x in values[column::columns][::stride].round(2).tolist()]

        return {
            "check": check.name,
            "frequency_hz": None if np.isnan(at_hz := gauge.frequency_hz[f]) else float(at_hz),
            "phi_deg": float(directions.lines[1].angles_deg[column]) if columns > 1 else None,
            "angle_deg": listed(directions.first_angle_deg),
            "level": listed(level),
            "golden": listed(golden),
            "bounds": [listed(bound) for bound in bounds],
        }
