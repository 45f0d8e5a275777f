"""Goes through a measurement, block by block, for the units that need mending."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import ANGLE_AXES, FLIP, FREQUENCY, WITHIN_UNIT, Measurement, blocks
from gpu_echo.methods.repair import factors
from gpu_echo.methods.repair.findings import Findings
from gpu_echo.methods.repair.mending import COLUMNS, POOLED, mend
from gpu_echo.methods.repair.outliers import MATERIAL, SURE
from gpu_echo.methods.repair.prediction import Predictor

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
        found, sweep = np.zeros(len(units), bool), units.ndim - 2
        for axis in along:
            some = units if axis == sweep else units[..., :: math.ceil(units.shape[-1] / COLUMNS)]
            found |= self._any(axis, np.moveaxis(some, 1 + axis, -1))
        if sweep in along and math.prod(units.shape[1:-1]) >= POOLED:
            found |= self._any(-1, factors.common(units.reshape(len(units), -1, units.shape[-1])))
        return found

    def _any(self, kind: int, units: NDArray[Any]) -> NDArray[np.bool_]:
        lines = units.reshape(-1, size := units.shape[-1])
        if (kind, size) not in self._predictors:
            self._predictors[kind, size] = Predictor.learn(lines)
        predictor = self._predictors[kind, size]
        level = np.median(np.abs(lines[:, :: math.ceil(size / COLUMNS)]), axis=1)
        error = np.abs(predictor.gradient(lines)) / predictor.diagonal.astype(level.dtype)
        found = ~(error.max(axis=1) <= MATERIAL * level)
        surprise = (error[found] / (level[found, None].astype(float) + 1e-300)) ** 2 * predictor.diagonal
        allowed = np.maximum(SURE / 3 * predictor.usual(surprise), MATERIAL**2 * predictor.diagonal)
        found[found] = ~(surprise <= allowed).all(axis=1) | ~lines[found].all(axis=1)
        return np.asarray(found.reshape(len(units), -1).any(axis=1))


def _is_even(values: NDArray[Any]) -> bool:
    steps = np.diff(values.astype(float))
    return len(values) >= _SHORTEST and bool(np.ptp(steps) < 0.2 * abs(np.median(steps)))
