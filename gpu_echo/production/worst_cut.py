"""The plot of a rejected unit, for the report."""

import json
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.production.checks import Check, mask_db
from gpu_echo.production.gauge import Gauge
from gpu_echo.production.spec import MASKS
from gpu_echo.waves import Reals, decibels


@dataclass(frozen=True, eq=False)
class WorstCut:
    """Its `str` is the JSON that is stored. That is slow to make, and a lot stores only the first few hundred."""

    facts: dict[str, Any]
    curves: Reals  # the angles, the unit's level, the golden unit's, and any bounds

    def __str__(self) -> str:
        angles, level, golden, *bounds = np.where(np.isfinite(self.curves), self.curves.round(2), np.nan).tolist()
        curves = {"angle_deg": angles, "level": level, "golden": golden, "bounds": bounds}
        return f"{json.dumps(self.facts)[:-1]}, {json.dumps(curves)[1:].replace('NaN', 'null')}"


def worst_cut(gauge: Gauge, check: Check, state: int, f: int, field: NDArray[Any]) -> WorstCut:
    """For the unit's (polarisation, direction) at the state and the frequency where the check is worst."""
    directions, limit, power = gauge.directions, check.limit, (np.abs(field.astype(complex)) ** 2).sum(axis=0)
    level, golden = (decibels(own, 1e-30) for own in (power, gauge.golden_power[state, :, f]))
    bounds: list[Reals] = []
    miss = level
    if limit.metric == "deviation_db":
        level = level + (golden.max() - level.max()) * limit.normalise
        centre = np.where(gauge.compared(check)[state, :, f], golden, np.nan)
        bounds, miss = [centre + check.high, centre - check.high], np.abs(level - centre)
    elif limit.metric in MASKS:
        sign = 1 if limit.metric == "upper_mask_db" else -1
        bounds = [level.max() + mask_db(limit, directions) + sign * check.high]
        miss = sign * (level - bounds[0])
    columns = math.prod(directions.shape[1:])  # a grid is shown over theta, at the phi of the worst miss
    column = int(np.nan_to_num(miss, nan=-np.inf).argmax()) % columns if columns > 1 else 0
    shown = slice(column, None, columns * math.ceil(directions.shape[0] / 721))
    facts = {
        "check": check.name,
        "frequency_hz": None if np.isnan(at_hz := gauge.frequency_hz[f]) else float(at_hz),
        "phi_deg": float(directions.lines[1].angles_deg[column]) if columns > 1 else None,
    }
    return WorstCut(facts, np.array([own[shown] for own in (directions.first_angle_deg, level, golden, *bounds)]))
