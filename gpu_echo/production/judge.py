"""The verdict on each unit of a batch. It depends on that unit and the spec, and on nothing else in the batch."""

import functools
import math
from dataclasses import dataclass
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, HoldsJobs, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.plans.linking import Call
from gpu_echo.production.checks import VERDICTS, grade
from gpu_echo.production.diagnosis import Diagnosis, ElementFit
from gpu_echo.production.gauge import Gauge
from gpu_echo.production.hashes import samples_hashes
from gpu_echo.production.likeness import Likeness, Resemblance
from gpu_echo.production.picking import on_units, pick, picking
from gpu_echo.production.records import ELEMENT, Record, error_record, records_of
from gpu_echo.production.soundness import Soundness
from gpu_echo.production.spec import Guards
from gpu_echo.production.worst_cut import worst_cut
from gpu_echo.units import hertz
from gpu_echo.waves import Reals

_NAMES = np.array(VERDICTS, object)
_GOOD_VALUES = 1 << 21  # in a chunk, to repay the interpreter's time


@dataclass(frozen=True, eq=False)
class Judge(HoldsJobs):
    """All that a worker needs."""

    gauge: Gauge
    uncertainties: list[float]
    accepts: tuple[str, ...]
    soundness: Soundness
    likeness: Likeness
    guards: Guards
    diagnosis: Diagnosis | None
    coverage: float

    def __call__(self, batch: tuple[list[str], NDArray[Any]], backend: backends.BackendChoice) -> list[Record]:
        """`batch` is the serials, and the units on the golden unit's grid."""
        with np.errstate(all="ignore"):
            return self._records(*batch, backend) if batch[0] else []

    def _records(self, serials: list[str], measured: NDArray[Any], backend: backends.BackendChoice) -> list[Record]:
        gauge, cleaned, misfits = self.gauge, list[NDArray[Any]](), [""] * len(serials)
        if gauge.recipe.plans:
            *cleaned, misfits = gauge.patterns(measured, backend)
        marks, likeness, *found = on_units(self._job, measured, *cleaned, backend=backend)
        fit = self.diagnosis.fit_from(found.pop()) if self.diagnosis else None
        compared, (columns, worst) = self.likeness.resemblance(likeness), self.limits(gauge.figures_from(found))
        columns |= {name: getattr(compared, name).tolist() for name in ("level_db", "phase_deg", "removed")}
        records = records_of(unit=serials, samples_hash=samples_hashes(measured), **columns, **self._elements(fit))
        problems = zip(records, self.soundness.problems(measured, marks), misfits, self._unlike(compared), strict=True)
        for unit, (record, mishap, misfit, unlike) in enumerate(problems):
            if problem := mishap or misfit or unlike * record.accepted:
                records[unit] = error_record(record.unit, problem)
            elif not record.accepted:
                k, state, f = worst[unit]
                cut = cleaned[0][unit, state, ..., f] if cleaned else measured[unit].flat[gauge.places[state, ..., f]]
                records[unit] = record._replace(
                    plot=worst_cut(gauge, gauge.checks[k], state, f, cut),
                    faulty_elements=self.diagnosis.faults(fit, unit) if self.diagnosis and fit else "",
                )
        return records

    @functools.cached_property
    def _job(self) -> Job:
        """All the arithmetic on a unit and its pattern."""
        gauge = self.gauge
        parts = [self.soundness.job(), self.likeness.job(), gauge.job] + (
            [self.diagnosis.job] if self.diagnosis else []
        )
        arranging, places = (None, ()) if gauge.recipe.plans else picking(gauge.places, gauge.golden.field.size)
        settings = (arranging, tuple(map(Call.of, parts)))
        constants = (places, *(part.constants for part in parts))
        values = gauge.golden.field.size + max(part.values_per_row for part in parts)
        return Job(_inspect, settings, constants, values, math.ceil(_GOOD_VALUES / values))

    def _unlike(self, compared: Resemblance) -> list[str]:
        """Why each unit is not accepted even within its limits: the fault may be the fixture's, or its own."""
        reasons = [""] * len(compared.removed)
        for unit in np.flatnonzero(~(compared.removed <= self.guards.removed)):
            reasons[unit] = (
                f"Cleaning removed {compared.removed[unit]:.0%} of its own field at "
                f"{hertz(compared.removed_hz[unit])}, and does not from the golden unit: it has a suck-out or an "
                "internal reflection, or the room has changed. Measure the golden unit again to tell which."
            )
        for unit in np.flatnonzero(~(compared.polarization_db <= self.guards.polarization_db)):
            reasons[unit] = (
                f"Its polarisation is not the golden unit's: the mismatch is {compared.polarization_db[unit]:.1f} dB. "
                "Check that the channels are not swapped, and how the unit is wired and mounted."
            )
        return reasons

    def _elements(self, fit: ElementFit | None) -> dict[str, list[bytes]]:
        if not (self.diagnosis and fit):
            return {}
        elements = np.empty(fit.gains.shape, ELEMENT)
        elements["gain"], elements["uncertainty"] = fit.gains, self.coverage * self.diagnosis.errors(fit)
        return {"elements": [own.tobytes() for own in elements]}

    @functools.cached_property
    def _infinite(self) -> list[bool]:
        """For each check, whether the golden unit has an infinite figure, such as no sidelobe. Only then may others."""
        with np.errstate(all="ignore"):
            return [bool(np.isinf(own).any()) for own in self.gauge.figures(self.gauge.pattern[None], "numpy")]

    def limits(self, figures: list[Reals]) -> tuple[dict[str, list[Any]], NDArray[np.int64]]:
        """What the limits alone say, as columns of `Record`; and each unit's worst check, state and frequency."""
        gauge, outcomes, grades, places = self.gauge, [], [], []
        for k, (check, values, guard) in enumerate(zip(gauge.checks, figures, self.uncertainties, strict=True)):
            values = values if self._infinite[k] else np.where(np.isinf(values), np.nan, values)
            value, margin, place = check.worst(values.reshape(len(values), -1))
            state, f = np.divmod(place, values.shape[2])
            f = np.flatnonzero(check.band)[f]
            lower = math.isinf(check.high) | (value - check.low < check.high - value)
            grades.append(grade(margin, guard))
            places.append((np.full_like(f, k), gauge.states[k][state], f))
            limit, guards = np.where(lower, check.low, check.high), np.full_like(value, guard)
            fields = (_NAMES[grades[-1]], value, limit, margin, guards, gauge.frequency_hz[f].astype(float))
            outcomes.append(zip(repeat(check.name), *(own.tolist() for own in fields), strict=False))
        verdicts, worst = _NAMES[np.max(grades, axis=0)].tolist(), np.argmax(grades, axis=0)
        columns = {"verdict": verdicts, "accepted": list(map(self.accepts.__contains__, verdicts))}
        columns["checks"] = list(zip(*outcomes, strict=True))
        return columns, np.array(places)[worst, :, np.arange(len(worst))]


def _inspect(backend: Backend, settings: tuple[Any, ...], constants: Arrays, units: Array, *cleaned: Array) -> Arrays:
    """The results of the jobs of `Soundness`, `Likeness`, `Gauge` and any `Diagnosis`, from one upload."""
    (arranging, parts), (places, *tables) = settings, constants
    soundness, likeness, *others = (
        functools.partial(part, backend, own) for part, own in zip(parts, tables, strict=True)
    )
    patterns = cleaned[0] if cleaned else pick(backend.xp, arranging, places, units)
    with np.errstate(all="ignore"):
        return *soundness(units), *likeness(units, patterns), *(found for part in others for found in part(patterns))
