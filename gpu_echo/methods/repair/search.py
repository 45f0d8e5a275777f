"""Goes through a measurement, block by block, for the units that need mending."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import ANGLE_AXES, FLIP, FREQUENCY, WITHIN_UNIT, Measurement, blocks
from gpu_echo.methods.repair import factors, outliers
from gpu_echo.methods.repair.findings import Findings
from gpu_echo.methods.repair.mending import BAD_ANGLE, COLUMNS, POOLED, mend
from gpu_echo.methods.repair.outliers import MATERIAL, SURE
from gpu_echo.methods.repair.prediction import Predictor
from gpu_echo.waves import Reals

_SHORTEST = 24  # a line with fewer samples says too little about any one of them


def search(source: Measurement) -> Findings:
    found = Findings(source)
    along = [name for name in (*ANGLE_AXES, FREQUENCY) if name in source.coords and _is_even(source.coords[name])]
    if source.attrs.get("phase") == "missing" or FREQUENCY not in source.coords or not along:
        return found
    own = [*(name for name in source.axes if name in (*WITHIN_UNIT, FLIP) and name != FREQUENCY), FREQUENCY]
    others, glance = [name for name in source.axes if name not in own], _Glance()
    for block in blocks(source):
        cuts = dict(zip(source.axes, block, strict=True))
        values = source.field[block].transpose([source.axes.index(name) for name in (*others, *own)])
        units = values.reshape(-1, *values.shape[len(others) :])
        lines = {own.index(name): source.coords[name][cuts[name]] for name in along}
        lines = {axis: coordinate for axis, coordinate in lines.items() if len(coordinate) >= _SHORTEST}
        with np.errstate(all="ignore"):
            for number in np.flatnonzero(glance.doubtful(units, lines)):
                if np.isfinite(unit := units[number]).all() and unit.any():  # the runner deals with NaN
                    place = np.unravel_index(number, (*values.shape[: len(others)], 1))
                    where = {name: cuts[name].start + at for name, at in zip(others, place, strict=False)}
                    found.add(where, {name: cuts[name].start for name in own}, mend(unit.astype(complex), lines))
    return found


class _Glance:
    """A quick look at many units, which passes over most sound ones."""

    def __init__(self) -> None:
        self._predictors: dict[tuple[int, int], Predictor] = {}

    def doubtful(self, units: NDArray[Any], along: Collection[int]) -> NDArray[np.bool_]:
        """For (unit, …, frequency). `along` counts the axes of one unit."""
        sweep, traces = units.ndim - 2, units.reshape(len(units), -1, units.shape[-1])
        some = slice(None, None, math.ceil(units.shape[-1] / COLUMNS))
        peaks = np.sort(np.abs(traces[..., some]).max(axis=1), axis=-1)
        level = peaks[:, peaks.shape[1] // 2]
        found = ~(peaks[:, -1] < np.inf)
        scale = np.where(level > 0, 1 / level, 0).astype(level.dtype)
        for axis in along:
            if axis == sweep:
                found |= self._any(axis, traces[:, :, None], scale, MATERIAL, SURE) | ~traces.all(axis=(1, 2))
            else:
                cuts = np.moveaxis(units[..., some], 1 + axis, -1)
                found |= self._any(axis, cuts.reshape(len(units), -1, *cuts.shape[-2:]), scale, BAD_ANGLE, SURE / 3)
        if sweep in along and traces.shape[1] >= POOLED:
            found |= self._any(-1, factors.common(traces)[:, None], scale, MATERIAL, SURE / 2.5)
        return found

    def _any(self, kind: int, units: NDArray[Any], scale: Reals, least: float, sure: float) -> NDArray[np.bool_]:
        """For (unit, line, lines that fail together, sample)."""
        lines = np.multiply(units, scale[:, None, None, None], order="C").astype(np.complex64, copy=False)
        lines = lines.reshape(-1, size := units.shape[-1])
        if (kind, size) not in self._predictors:
            self._predictors[kind, size] = Predictor.learn(lines)
        predictor = self._predictors[kind, size]
        diagonal = predictor.diagonal.astype(np.float32)
        surprise = (np.abs(predictor.gradient(lines)) ** 2).reshape(-1, *units.shape[2:]).mean(axis=1) / diagonal
        surprise[:, [0, 1, -2, -1]] /= outliers.AT_ENDS if kind < 0 or units.shape[2] == 1 else 1
        floor = np.float32(least**2 / 4) * diagonal
        found = ~(surprise <= floor).all(axis=1)
        surprise = surprise[found]
        found[found] = ~(surprise <= np.maximum(0.8 * sure * predictor.usual(surprise), floor)).all(axis=1)
        return np.asarray(found.reshape(len(units), -1).any(axis=1))


def _is_even(values: NDArray[Any]) -> bool:
    steps = np.diff(values.astype(float))
    return len(values) >= _SHORTEST and bool(np.ptp(steps) < 0.2 * abs(np.median(steps)))
