"""From a batch of units as measured to the figure that each check looks at."""

import dataclasses
import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.analysis.directions import Directions
from gpu_echo.analysis.integrals import coverage_db
from gpu_echo.analysis.metrics import metrics_job
from gpu_echo.backends.job import HoldsJobs, Job
from gpu_echo.measurement import Measurement
from gpu_echo.production import checks as checking
from gpu_echo.production.checks import Check
from gpu_echo.production.recipe import Recipe
from gpu_echo.production.spec import GAINS
from gpu_echo.waves import Reals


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
        table, results = self._table(patterns, backend), []
        for check, states in zip(self.checks, self.states, strict=True):
            metric = check.limit.metric
            if metric == "deviation_db":
                results.append(np.stack([self._deviation(check, patterns, state) for state in states], axis=1))
                continue
            if metric == "coverage_db":
                best = (np.abs(patterns[:, states][..., check.band]) ** 2).sum(axis=2).max(axis=1).mT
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
    def _job(self) -> Job:
        return metrics_job(self.directions, [check.probe for check in self.checks if check.probe])

    def _table(self, patterns: NDArray[Any], backend: backends.BackendChoice) -> Reals:
        if not self._beam_band.any():
            return np.zeros(0)
        tables = []
        for unit in np.array_split(patterns, min(len(patterns), 1 + patterns.nbytes // (1 << 23))):
            rows = np.moveaxis(unit if self._beam_band.all() else unit[..., self._beam_band], -1, 2)
            tables.append(backends.apply(self._job, rows.reshape(*rows.shape[:3], -1), backend=backend)[0][..., 0, :])
        return np.concatenate(tables).astype(np.float64)

    @functools.cached_property
    def _golden_pointing(self) -> Reals:
        return checking.pointing(self.directions, self._table(self.pattern[None], "numpy")[0])

    @functools.cached_property
    def golden_power(self) -> Reals:
        """(state, direction, frequency)."""
        return (np.abs(self.pattern.astype(complex)) ** 2).sum(axis=1)

    @functools.cached_property
    def _weights(self) -> dict[str, NDArray[Any]]:
        """For each deviation check, 1 over the golden power where it is compared, and 0 elsewhere."""
        power, weights = self.golden_power, {}
        for check in self.checks:
            if check.limit.metric == "deviation_db":
                strong = power >= power.max(axis=1, keepdims=True) * 10 ** (-check.limit.within_db / 10)
                compared = strong & (power > 0) & checking.sector(check.limit, self.directions)[:, None]
                weights[check.name] = (compared / np.where(compared, power, 1)).astype(self.pattern.real.dtype)
        return weights

    def compared(self, check: Check) -> NDArray[np.bool_]:
        """(state, direction, frequency): where a deviation check looks."""
        return self._weights[check.name] > 0

    @functools.cached_property
    def _blind(self) -> dict[str, NDArray[np.bool_]]:
        return {name: np.asarray(~weights.any(axis=1)) for name, weights in self._weights.items()}

    @functools.cached_property
    def _golden_peak(self) -> Reals:
        return self.golden_power.max(axis=1)

    def _deviation(self, check: Check, patterns: NDArray[Any], state: int) -> Reals:
        from cpu_fallback.lobes import ratio_range

        ranges, peaks = ratio_range(patterns[:, state], self._weights[check.name][state], check.limit.normalise)
        with np.errstate(all="ignore"):
            scale = peaks / self._golden_peak[state] if check.limit.normalise else np.ones(1)
            level = 10 * np.log10(ranges.astype(np.float64) / scale[..., None, :])
        return np.where(self._blind[check.name][state], 0, np.maximum(-level[:, 0], level[:, 1]))[:, check.band]


def as_patterns(directions: Directions, result: Measurement) -> NDArray[Any]:
    """A batch of patterns as (unit, state, polarisation, direction, frequency)."""
    field = directions.arranged(result)
    return field.reshape(len(field), -1, *field.shape[-3:])
