"""The verdict on each unit of a batch. It depends on that unit and the spec, and on nothing else in the batch."""

import dataclasses
import functools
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
from gpu_echo.production.hashes import samples_hash
from gpu_echo.production.likeness import Likeness, Resemblance
from gpu_echo.production.soundness import Soundness
from gpu_echo.production.spec import MASKS, Guards
from gpu_echo.units import hertz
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


def error_result(serial: str, message: str) -> UnitResult:
    return UnitResult(serial, "error", message=message)


@dataclass(frozen=True, eq=False)
class Judge:
    """All that a worker needs."""

    gauge: Gauge
    uncertainties: list[float]
    accepts: tuple[str, ...]
    soundness: Soundness
    likeness: Likeness
    guards: Guards
    diagnosis: Diagnosis | None
    coverage: float

    def __call__(self, batch: tuple[list[str], NDArray[Any]], backend: backends.BackendChoice) -> list[UnitResult]:
        """`batch` is the serials, and the units on the golden unit's grid."""
        serials, measured = batch
        if not serials:
            return []
        with np.errstate(all="ignore"):
            mishaps = self.soundness.problems(measured)
            if any(mishaps):
                measured = measured.copy()
                measured[np.flatnonzero(mishaps)] = self.gauge.golden.field
            patterns, misfits = self.gauge.patterns(measured, backend)
            results, compared = self.on_patterns(serials, patterns, backend), self.likeness(measured, patterns)
        for unit, result in enumerate(results):
            problem = mishaps[unit] or misfits[unit] or (self._unlike(compared, unit) if result.accepted else "")
            facts: dict[str, Any] = {
                name: float(getattr(compared, name)[unit]) for name in ("level_db", "phase_deg", "removed")
            }
            results[unit] = (
                error_result(result.unit, problem)
                if problem
                else dataclasses.replace(result, samples_hash=samples_hash(measured[unit]), **facts)
            )
        return results

    def _unlike(self, compared: Resemblance, unit: int) -> str:
        """Why a unit that is within its limits is not accepted: the fault may be the fixture's, or its own."""
        if not compared.polarization_db[unit] <= self.guards.polarization_db:
            return (
                f"Its polarisation is not the golden unit's: the mismatch is {compared.polarization_db[unit]:.1f} dB. "
                "Check that the channels are not swapped, and how the unit is wired and mounted."
            )
        if not compared.removed[unit] <= self.guards.removed:
            return (
                f"Cleaning removed {compared.removed[unit]:.0%} of its own field at "
                f"{hertz(compared.removed_hz[unit])}, and does not from the golden unit: it has a suck-out or an "
                "internal reflection, or the room has changed. Measure the golden unit again to tell which."
            )
        return ""

    @functools.cached_property
    def _infinite(self) -> list[bool]:
        """For each check, whether the golden unit has an infinite figure, such as no sidelobe. Only then may others."""
        with np.errstate(all="ignore"):
            return [bool(np.isinf(own).any()) for own in self.gauge.figures(self.gauge.pattern[None], "numpy")]

    def on_patterns(
        self, serials: list[str], patterns: NDArray[Any], backend: backends.BackendChoice
    ) -> list[UnitResult]:
        """The verdicts of the limits alone."""
        worst = []
        for check, values, may in zip(
            self.gauge.checks, self.gauge.figures(patterns, backend), self._infinite, strict=True
        ):
            values = values if may else np.where(np.isinf(values), np.nan, values)
            worst.append(check.worst(values.reshape(len(values), -1)))
        results = [
            self._result(
                serial, patterns[unit], [(float(v[unit]), float(m[unit]), int(at[unit])) for v, m, at in worst]
            )
            for unit, serial in enumerate(serials)
        ]
        if not self.diagnosis:
            return results
        fit = self.diagnosis.fit(patterns)
        errors = self.coverage * self.diagnosis.errors(fit)
        return [
            dataclasses.replace(
                result,
                faulty_elements="" if result.accepted else self.diagnosis.faults(fit, unit),
                element_gains=tuple(fit.gains[unit].tolist()),
                element_uncertainties=tuple(errors[unit].tolist()),
            )
            for unit, result in enumerate(results)
        ]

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
        return UnitResult(serial, verdict, False, tuple(outcomes), plot=self._plot(k, pattern, *places[k]))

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
