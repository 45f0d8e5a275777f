"""Sweeps the states of a phased array, reducing each batch of patterns to its figures where they are made."""

import functools
import math
import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends, progress
from gpu_echo.analysis.directions import Directions, directions_of
from gpu_echo.analysis.integrals import coverage_table
from gpu_echo.analysis.metrics import beam_columns, metrics_job
from gpu_echo.backends.job import DOUBLE, HoldsJobs, Job, working_type
from gpu_echo.errors import EchoError
from gpu_echo.io.weights import Codebook
from gpu_echo.measurement import CONFIGURATION, ELEMENT, FREQUENCY, UNFITTED, Measurement, supported_of
from gpu_echo.messages import option
from gpu_echo.methods.gating.misses import EMPTY, OUTSHONE
from gpu_echo.plans.grid import coordinate, in_band
from gpu_echo.plans.plan import Plan
from gpu_echo.plans.runner import Run
from gpu_echo.production import checks as checking
from gpu_echo.production.checks import Check, grade
from gpu_echo.production.options import View
from gpu_echo.production.spec import GAINS, Limits
from gpu_echo.production.workers import Pool
from gpu_echo.waves import Reals

_COLUMNS_AT_ONCE = 1 << 15  # of the element matrix: few enough that many states fit in the memory budget
_ROWS_AT_ONCE = 1 << 16  # of the results


@dataclass(frozen=True, eq=False)
class Patterns:
    """Those of the elements, or of measured states, as (row, frequency, polarisation, direction)."""

    field: NDArray[Any]
    directions: Directions
    frequency_hz: Reals
    axes: dict[str, NDArray[Any]]  # the values along each axis that the rows count through


def cleaned(measurement: Measurement, plan: Plan, backend: backends.BackendChoice) -> tuple[Measurement, list[str]]:
    """The patterns, and warnings. Cleaning is linear or nearly so, so it is done for elements, not states."""
    applied = (run := Run(plan, measurement, backend, refuse_nan=True)).at_once()
    for reason, found in run.faults.items():
        # A dead element's gate is empty, and a state may look away from the range antenna and towards a wall.
        if not (reason in (UNFITTED, OUTSHONE) or (reason == EMPTY and not found.all())):
            raise EchoError(f"the plan does not fit it. {reason}")
    return applied.measurement, applied.warnings


def swept_axis(patterns: Patterns, measurement: Measurement) -> str:
    along = [name for name in patterns.axes if name in (ELEMENT, CONFIGURATION)]
    if len(along) != 1 or len(patterns.axes[along[0]]) != len(patterns.field):
        raise EchoError(
            f"it has axes {list(measurement.axes)}. Beside angles, polarization and frequency, an array sweep takes "
            f"one axis: '{ELEMENT}' for element patterns, or '{CONFIGURATION}' for measured states."
        )
    if along == [ELEMENT] and measurement.attrs.get("phase") == "missing":
        raise EchoError("the element patterns have no phase, so they cannot be summed. Export complex patterns.")
    return along[0]


def patterns_of(measurement: Measurement, view: View) -> Patterns:
    measurement = in_band(measurement, view.band_hz)
    if not np.isfinite(measurement.field).all():
        raise EchoError("it holds NaN or infinity. Measure those patterns again.")
    directions = directions_of(measurement, view.sector_deg)
    field = directions.arranged(measurement)
    field = np.moveaxis(field.reshape(-1, *field.shape[-3:]), -1, 1)
    frequency = measurement.frequency_hz if FREQUENCY in measurement.coords else np.full(field.shape[1], np.nan)
    if not (supported := supported_of(measurement)).any():
        raise EchoError("the plan that made it supports none of these frequencies. Give another band.")
    if not supported.all():
        field, frequency = field[:, supported], frequency[supported]
    return Patterns(
        field,
        directions,
        frequency,
        {name: coordinate(measurement, name) for name in directions.other_axes(measurement)},
    )


@dataclass(frozen=True, eq=False)
class Reducer(HoldsJobs):
    """Takes a batch of weights, or of measured patterns, to (state, frequency, figure). All that a worker needs."""

    directions: Directions
    checks: list[Check]
    elements: NDArray[Any] | None
    precision: str

    @functools.cached_property
    def _jobs(self) -> list[Job]:
        probes = [check.probe for check in self.checks if check.probe]
        if self.elements is None:
            return [metrics_job(self.directions, probes)]
        step = max(1, _COLUMNS_AT_ONCE // self.elements[0, 0].size)
        starts = range(0, self.elements.shape[1], step)
        return [metrics_job(self.directions, probes, self.elements[:, start : start + step]) for start in starts]

    def __call__(self, rows: NDArray[Any], backend: backends.BackendChoice) -> NDArray[Any]:
        with np.errstate(over="ignore"):
            tables = [backends.apply(job, rows, backend=backend, precision=self.precision)[0] for job in self._jobs]
        return tables[0][:, :, 0] if self.elements is None else np.concatenate(tables, axis=1)


@dataclass(frozen=True, eq=False)
class Part:
    """The results for some states. Every array is (state, frequency)."""

    start: int
    columns: dict[str, Reals]
    grades: NDArray[np.int64]  # indices in VERDICTS
    causes: NDArray[np.int64]  # the check with the worst grade


class ArraySweep:
    def __init__(
        self, patterns: Patterns, codebook: Codebook | None, limits: Limits, place: Path | None, precision: str | None
    ) -> None:
        self.patterns, self.codebook, self.directions = patterns, codebook, patterns.directions
        self.states = codebook.shape[0] if codebook else len(patterns.field)
        self.aims = codebook.steer_deg if codebook else None
        if self.aims is not None and self.aims.shape[1] != len(self.directions.lines):
            raise EchoError(
                f"{option('weights')}: a cut takes steer_deg alone, and a grid takes steer_phi_deg too. Correct that."
            )
        self.checks = checking.bind(limits.limit, self.directions, patterns.frequency_hz, str(place))
        self.worst_accepted = int(limits.conditional_pass == "accept")
        for number, limit in enumerate(limits.limit, 1):
            if limit.metric in ("deviation_db", "coverage_db", *GAINS) or limit.select:
                raise EchoError(
                    f"{place}, limit[{number}]: an array sweep judges each state alone, with no golden unit, "
                    "reference or 'select'. Use `screen`."
                )
            if limit.metric == "pointing_error_deg" and self.aims is None and limit.target_deg is None:
                raise EchoError(
                    f"{place}, limit[{number}]: the states have no steering angles. Give the key 'target_deg'."
                )
        precision = "double" if working_type(patterns.field, precision) == DOUBLE else "single"
        self.reducer = Reducer(self.directions, self.checks, patterns.field if codebook else None, precision)

    def labels(self, states: NDArray[np.int64]) -> dict[str, NDArray[Any]]:
        """What names these states, by column."""
        if self.codebook:
            return {CONFIGURATION: states if self.codebook.labels is None else self.codebook.labels[states]}
        axes = self.patterns.axes
        places = np.unravel_index(states, [len(values) for values in axes.values()]) if axes else ()
        return {name: values[at] for (name, values), at in zip(axes.items(), places, strict=True)}

    def pattern_rows(self, states: NDArray[np.int64], f: int) -> Reals:
        """The power of a few states at one frequency, as (state, direction), for a report."""
        field = self.patterns.field[:, f].astype(complex)
        if self.codebook:
            field = np.tensordot(np.concatenate([self.codebook.rows(k, k + 1) for k in states]), field, 1)
        return (np.abs(field if self.codebook else field[states]) ** 2).sum(axis=1)

    def coverage(self) -> dict[str, NDArray[Any]]:
        """The table of the best state's level over the directions."""
        field = self.patterns.field
        best, step = np.zeros((field.shape[1], field.shape[3])), max(1, (1 << 22) // field[0].size)
        with progress.stage("Finding the coverage", self.states) as advance:
            for start in range(0, self.states, step):
                stop = min(self.states, start + step)
                part = np.tensordot(self.codebook.rows(start, stop), field, 1) if self.codebook else field[start:stop]
                best = np.maximum(best, (np.abs(part) ** 2).sum(axis=2).max(axis=0))
                advance(stop - start)
        return coverage_table(best[None], self.directions, self.patterns.frequency_hz, {})

    def _batches(self) -> Iterator[tuple[None, NDArray[Any]]]:
        field, source = self.patterns.field, self.codebook
        step = int(np.clip((1 << 23) // field[0].size, 128 if source else 1, 4096))
        for start in range(0, self.states, step):
            stop = min(self.states, start + step)
            yield (
                None,
                source.rows(start, stop) if source else field[start:stop].reshape(stop - start, field.shape[1], -1),
            )

    def run(self, pool: Pool, scratch: Path | None) -> Iterator[Part]:
        """Scan loss needs the best state, so the figures wait in a nameless file in `scratch` until all are known."""
        frequencies, best = len(self.patterns.frequency_hz), np.full(len(self.patterns.frequency_hz), -np.inf)
        with tempfile.TemporaryFile(dir=scratch) as spool:
            with progress.stage("Beam states", self.states) as advance:
                for _, table in pool.map(self._batches()):
                    spool.write(table.tobytes())
                    best = np.maximum(best, table[:, :, 0].max(axis=0))
                    advance(len(table))
            spool.seek(0)
            step = math.ceil(_ROWS_AT_ONCE / frequencies)
            for start in range(0, self.states, step):
                figures = np.frombuffer(spool.read(step * table[0].nbytes), table.dtype).reshape(-1, *table.shape[1:])
                with np.errstate(invalid="ignore"):
                    part = self._finished(start, figures.astype(np.float64), best)
                yield part

    def _finished(self, start: int, table: Reals, best_db: Reals) -> Part:
        columns = {name: table[..., k] for k, name in enumerate(beam_columns(self.directions))}
        columns["scan_loss_db"] = best_db - table[..., 0]
        peaks, shape = checking.pointing(self.directions, table), table.shape[:2]
        if self.aims is not None:
            aims = np.broadcast_to(self.aims[start : start + len(table), None], peaks.shape)
            columns |= {name: aims[..., k] for k, name in enumerate(("steer_deg", "steer_phi_deg")[: aims.shape[-1]])}
            columns["pointing_error_deg"] = self.directions.separation_deg(peaks, aims)
        grades, causes, shown = np.zeros(shape, int), np.zeros(shape, int), dict(columns)
        for k, check in enumerate(self.checks):
            metric, target = check.limit.metric, check.limit.target_deg
            if check.probe:
                values = shown[f"{check.name}.value"] = checking.column(check, self.checks, self.directions, table)
            elif metric == "pointing_error_deg":
                values = np.abs(
                    columns[metric] if target is None else self.directions.separation_deg(peaks, np.atleast_1d(target))
                )
            else:
                values = columns[metric]
            margin = check.worst(values[..., None])[1]
            own = np.where(check.band, grade(margin, check.limit.uncertainty), 0)
            shown[f"{check.name}.margin"] = np.where(check.band, margin, np.nan)
            grades, causes = np.maximum(grades, own), np.where(own > grades, k, causes)
        return Part(start, shown, grades, causes)
