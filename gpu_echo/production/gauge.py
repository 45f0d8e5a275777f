"""From a batch of units as measured to the figure that each check looks at."""

import dataclasses
import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.analysis import beams
from gpu_echo.analysis.directions import Directions
from gpu_echo.analysis.integrals import coverage_db
from gpu_echo.analysis.metrics import metrics_job
from gpu_echo.backends.job import Array, Arrays, HoldsJobs, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import Measurement
from gpu_echo.plans.linking import Call
from gpu_echo.production import checks as checking
from gpu_echo.production.checks import Check
from gpu_echo.production.picking import on_units, places_in
from gpu_echo.production.recipe import Recipe
from gpu_echo.production.spec import GAINS
from gpu_echo.waves import Reals

_VALUES_AT_ONCE = 1 << 25  # for the beams of one unit, which may have very many


@dataclass(frozen=True, eq=False)
class Gauge(HoldsJobs):
    """A recipe and the checks on its patterns. Patterns are (unit, state, polarisation, direction, frequency).

    A state is one place on the pattern's other axes, such as `configuration`. Most patterns have just one.
    """

    golden: Measurement  # as measured, as a batch of one
    recipe: Recipe
    directions: Directions
    frequency_hz: Reals
    checks: list[Check]
    states: list[NDArray[np.int64]]  # for each check, those that it applies to
    pattern: NDArray[Any]  # the golden unit's, without the unit axis
    gain_offset_db: Reals | None = None  # (frequency,)

    def patterns(self, field: NDArray[Any], backend: backends.BackendChoice) -> tuple[NDArray[Any], list[str]]:
        """For units on the golden unit's grid: their patterns, and why any cannot be trusted."""
        result, problems = self.recipe.run(dataclasses.replace(self.golden, field=field), backend)
        return as_patterns(self.directions, result), problems

    def figures(self, patterns: NDArray[Any], backend: backends.BackendChoice) -> list[Reals]:
        """For each check, its figure as (unit, state, frequency), at the states and frequencies that it applies to."""
        return self.figures_from(on_units(self.job, patterns, backend=backend))

    def figures_from(self, found: Sequence[NDArray[Any]]) -> list[Reals]:
        """The same, from the results of `job`."""
        others, results = iter(found), []
        table = next(others).astype(np.float64) if self._beam_band.any() else np.zeros(0)
        for check, states in zip(self.checks, self.states, strict=True):
            metric = check.limit.metric
            if metric == "deviation_db":
                results.append(next(others)[..., check.band].astype(np.float64))
                continue
            if metric == "coverage_db":  # a rank among the directions, which a sum in single precision could move
                best = next(others)[..., check.band].mT
                level = coverage_db(best, self.directions, np.array([check.limit.percentile]))
                results.append(np.repeat(level.mT, len(states), axis=1))
                continue
            own = table[:, states][:, :, check.band[self._beam_band]]
            if metric in GAINS:
                assert self.gain_offset_db is not None
                level = checking.column(check, self.checks, self.directions, own) if check.probe else own[..., 0]
                results.append(level + self.gain_offset_db[check.band])
            elif metric == "pointing_error_deg":
                target = np.atleast_1d(check.limit.target_deg) if check.limit.target_deg is not None else None
                aim = self._golden_pointing[states][:, check.band[self._beam_band]] if target is None else target
                results.append(np.abs(self.directions.separation_deg(checking.pointing(self.directions, own), aim)))
            else:
                results.append(checking.column(check, self.checks, self.directions, own))
        return results

    @functools.cached_property
    def _beam_band(self) -> NDArray[np.bool_]:
        bands = [check.band for check in self.checks if check.limit.metric not in ("deviation_db", "coverage_db")]
        return np.any([*bands, np.zeros(len(self.frequency_hz), bool)], axis=0)

    @functools.cached_property
    def job(self) -> Job:
        """Gives the table of `metrics_job` if any check needs it, then an array for each check that does not."""
        parts = [self._beam_job()] if self._beam_band.any() else []
        for check, states in zip(self.checks, self.states, strict=True):
            chosen = _unless_all(states, len(self.pattern))
            if check.limit.metric == "deviation_db":
                parts.append(Job(_deviation, check.limit.normalise, (chosen, *self._deviation_tables(check, states))))
            elif check.limit.metric == "coverage_db":
                parts.append(Job(_best_state, None, (chosen,)))
        settings = (self.pattern.shape, tuple(map(Call.of, parts)))
        values = max(3 * self.pattern.size, *(part.values_per_row for part in parts))
        return Job(_figures, settings, tuple(part.constants for part in parts), values)

    def _beam_job(self) -> Job:
        own = metrics_job(self.directions, [check.probe for check in self.checks if check.probe])
        band = np.flatnonzero(self._beam_band)
        settings = (Call.of(own), math.ceil(_VALUES_AT_ONCE / own.values_per_row))
        values = min(own.values_per_row * len(self.pattern) * len(band), _VALUES_AT_ONCE)
        return Job(_beams, settings, (_unless_all(band, len(self._beam_band)), own.constants), values)

    def _deviation_tables(self, check: Check, states: NDArray[np.int64]) -> Arrays:
        compared, power = self.compared(check)[states], self.golden_power[states]
        angles = np.flatnonzero(compared.any(axis=(0, 2)) | check.limit.normalise)
        weights = compared[:, angles] / np.where(compared, power, 1)[:, angles]
        return angles.astype(np.int32), weights, power.max(axis=1), compared.any(axis=1)

    @functools.cached_property
    def _golden_pointing(self) -> Reals:
        table = on_units(self.job, self.pattern[None], backend="numpy")[0][0]
        return checking.pointing(self.directions, table.astype(np.float64))

    @functools.cached_property
    def places(self) -> NDArray[Any]:
        """Where a pattern's samples are in a unit as measured, if the recipe leaves the axes as they were."""
        numbered = Measurement(places_in(self.golden.field).astype(complex), self.golden.axes)
        return as_patterns(self.directions, numbered)[0].real.astype(np.int32)

    @functools.cached_property
    def golden_power(self) -> Reals:
        """(state, direction, frequency)."""
        return (np.abs(self.pattern.astype(complex)) ** 2).sum(axis=1)

    @functools.cached_property
    def _compared(self) -> dict[str, NDArray[np.bool_]]:
        power, found = self.golden_power, {}
        for check in self.checks:
            if check.limit.metric == "deviation_db":
                strong = power >= power.max(axis=1, keepdims=True) * 10 ** (-check.limit.within_db / 10)
                found[check.name] = strong & (power > 0) & checking.sector(check.limit, self.directions)[:, None]
        return found

    def compared(self, check: Check) -> NDArray[np.bool_]:
        """(state, direction, frequency): where a deviation check looks."""
        return self._compared[check.name]


def _unless_all(places: NDArray[Any], size: int) -> Arrays:
    return () if len(places) == size else (places.astype(np.int32),)


def _figures(backend: Backend, settings: tuple[Any, ...], constants: Arrays, rows: Array) -> Arrays:
    shape, parts = settings
    patterns = backend.xp.reshape(rows, (rows.shape[0], *shape))
    with np.errstate(all="ignore"):
        return tuple(part(backend, own, patterns)[0] for part, own in zip(parts, constants, strict=True))


def _beams(backend: Backend, settings: tuple[Any, ...], constants: Arrays, patterns: Array) -> Arrays:
    """(unit, state, frequency, figure)."""
    xp, (reduce, step), (band, tables) = backend.xp, settings, constants
    patterns = xp.permute_dims(xp.take(patterns, *band, axis=4) if band else patterns, (0, 1, 4, 2, 3))
    rows = xp.reshape(patterns, (-1, math.prod(patterns.shape[3:])))
    starts = range(0, rows.shape[0], step)
    pieces = [reduce(backend, tables, rows[k : min(k + step, rows.shape[0]), :]) for k in starts]
    return (xp.reshape(backend.join(pieces)[0], (*patterns.shape[:3], -1)),)


def _deviation(backend: Backend, normalise: bool, constants: Arrays, patterns: Array) -> Arrays:
    """(unit, state, frequency), in dB. `weights` is 1 over the golden power where it is compared, and 0 elsewhere."""
    xp, (states, angles, weights, golden_peak, seen) = backend.xp, constants
    least, most, peak = backend.ratio_range(xp.take(patterns, *states, axis=1) if states else patterns, angles, weights)
    if normalise:
        least, most = least / (peak / golden_peak), most / (peak / golden_peak)
    return (xp.where(seen, xp.maximum(-beams.decibels(backend, least), beams.decibels(backend, most)), 0.0),)


def _best_state(backend: Backend, settings: None, constants: Arrays, patterns: Array) -> Arrays:
    """Its power, as (unit, direction, frequency)."""
    xp, (states,) = backend.xp, constants
    size = xp.abs(xp.take(patterns, *states, axis=1) if states else patterns)
    return (xp.max(xp.sum(size * size, axis=2), axis=1),)


def as_patterns(directions: Directions, result: Measurement) -> NDArray[Any]:
    """A batch of patterns as (unit, state, polarisation, direction, frequency)."""
    field = directions.arranged(result)
    return field.reshape(len(field), -1, *field.shape[-3:])
