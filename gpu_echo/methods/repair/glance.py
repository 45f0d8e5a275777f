"""A quick look at many units, on the back end, which passes over most sound ones."""

import dataclasses
import functools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.numpy_backend import ONE_CORE
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.repair import factors
from gpu_echo.methods.repair.mending import BAD_ANGLE, COLUMNS, POOLED
from gpu_echo.methods.repair.outliers import AT_ENDS, MATERIAL, SURE
from gpu_echo.methods.repair.prediction import Predictor, banded_product, usual_surprise
from gpu_echo.waves import Reals

_FEWEST_EXAMPLES, _EXAMPLE_SAMPLES = 8, 1 << 17  # to learn from: so many units, or more if they are small
_MARGIN = 0.8  # below the thresholds of `mend`
_ALIKE = 2.0  # times a sound unit's surprise. `mend` takes for a fault only what is six times the surprise beside it.
_COMMON = -1  # in place of an axis: the one trace that all have in common


class _Look(NamedTuple):
    axis: int  # of one unit
    least: float  # the smallest fault that matters, over the unit's level
    sure: float  # the surprise, over the usual, that raises a doubt


class _Learnt(NamedTuple):
    """For one look. On a device it is a plain tuple."""

    pieces: Arrays  # of the predictor
    weight: Array  # from the gradient's power to the surprise
    floor: Array  # less surprise than this raises no doubt
    familiar: Array  # the surprise that sound units of this lot have at each place


@dataclass(frozen=True, eq=False)
class Glance:
    """For units of one shape, with frequency last."""

    shape: tuple[int, ...]
    looks: tuple[_Look, ...]
    learnt: tuple[_Learnt, ...]

    @classmethod
    def learn(cls, units: NDArray[Any], along: tuple[int, ...]) -> "Glance":
        """From (unit, …, frequency). `along` counts the axes of one unit."""
        shape, sweep = units.shape[1:], units.ndim - 2
        looks = [_Look(axis, MATERIAL, SURE) if axis == sweep else _Look(axis, BAD_ANGLE, SURE / 3) for axis in along]
        if sweep in along and math.prod(shape[:-1]) >= POOLED:
            looks.append(_Look(_COMMON, MATERIAL, SURE / 2.5))
        count = max(_FEWEST_EXAMPLES, _EXAMPLE_SAMPLES // math.prod(shape))
        examples, learnt = units[:: math.ceil(len(units) / count)], []
        for look in looks:
            lines = _on_host(examples, look.axis)
            predictor = Predictor.learn(lines.reshape(-1, lines.shape[-1]))
            weight = 1 / predictor.diagonal
            weight[[0, 1, -2, -1]] /= AT_ENDS if lines.shape[2] == 1 else 1
            learnt.append(_Learnt(predictor.pieces, weight, (look.least / 2) ** 2 * predictor.diagonal, np.zeros(1)))
        return cls(shape, tuple(looks), tuple(learnt))

    def used_to(self, sound: NDArray[Any]) -> "Glance":
        """One that is slower to doubt, along an angle, what all these `sound` units have too, such as a sharp beam."""
        learnt = list(self.learnt)
        for k, look in enumerate(self.looks):
            if _is_angle(look.axis, self.shape):
                familiar: Reals = _surprise(np, _on_host(sound, look.axis), *learnt[k][:2]).min(axis=0)
                learnt[k] = learnt[k]._replace(familiar=_ALIKE * familiar)
        return dataclasses.replace(self, learnt=tuple(learnt))

    @functools.cached_property
    def _job(self) -> Job:
        return Job(_doubt, (self.shape, self.looks), self.learnt, 4 * math.prod(self.shape))

    def doubtful(self, units: NDArray[Any], backend: backends.BackendChoice) -> NDArray[np.bool_]:
        """A flag for each unit. One that is not finite in single precision is doubtful."""
        return np.asarray(
            backends.apply(self._job, units.reshape(len(units), -1), backend=backend, precision="single")[0]
        )


def _doubt(backend: Backend, settings: Any, constants: Any, rows: Array) -> Arrays:
    xp, (shape, looks) = backend.xp, settings
    units = xp.reshape(rows, (-1, *shape))
    scale = _scale(xp, units)
    sound = xp.all(rows, axis=1) if any(look.axis == len(shape) - 1 for look in looks) else True  # a zero is a dropout
    for look, (pieces, weight, floor, familiar) in zip(looks, constants, strict=True):
        for lines in _lines(backend, units, scale, look.axis):
            surprise = _surprise(xp, lines, pieces, weight)
            usual = usual_surprise(xp, surprise, pieces[0].shape[1])
            allowed = xp.maximum(_MARGIN * look.sure * usual, floor)
            if _is_angle(look.axis, shape):
                allowed = xp.maximum(allowed, xp.minimum(familiar, _MARGIN * SURE * usual))
            sound = xp.all(surprise <= allowed, axis=(1, 2)) & sound
    return (~sound,)


def _is_angle(axis: int, shape: tuple[int, ...]) -> bool:
    return axis not in (_COMMON, len(shape) - 1)


def _columns(units: Array) -> Array:
    return units[..., :: math.ceil(units.shape[-1] / COLUMNS)]


def _scale(xp: Any, units: Array) -> Array:
    """(unit, 1, 1, 1): one over the peak at the median frequency. NaN, if any peak is not finite."""
    columns = xp.abs(_columns(units))
    peaks = xp.max(xp.reshape(columns, (units.shape[0], -1, columns.shape[-1])), axis=1)
    level = xp.sort(peaks, axis=1, stable=False)[:, peaks.shape[1] // 2]
    scale = xp.where(xp.all(xp.isfinite(peaks), axis=1), 1 / level, math.nan)
    return xp.astype(scale, units.dtype)[:, None, None, None]


def _lines(backend: Backend, units: Array, scale: Array, axis: int) -> Iterable[Array]:
    """(unit, line, lines that fail together, sample), scaled so that squares are in range. Sweeps come in parts."""
    xp, count, size = backend.xp, units.shape[0], units.shape[-1]
    if _is_angle(axis, units.shape[1:]):
        cuts = xp.moveaxis(_columns(units), 1 + axis, -1)
        return [xp.reshape(cuts, (count, -1, *cuts.shape[-2:])) * scale]
    traces = xp.reshape(units, (count, -1, 1, size))
    parts = (traces[:, part, ...] * scale for part in backend.cached_parts(traces.shape[1], 4 * count * size))
    return [factors.common(xp, (part[:, :, 0, :] for part in parts))[:, None, ...]] if axis == _COMMON else parts


def _on_host(units: NDArray[Any], axis: int) -> NDArray[Any]:
    return np.concatenate(list(_lines(ONE_CORE, units, _scale(np, units), axis)), axis=1)


def _surprise(xp: Any, lines: Array, pieces: Arrays, weight: Array) -> Array:
    """(unit, line, sample): as `Predictor.surprise`, and the mean over lines that fail together."""
    gradient = banded_product(xp, pieces, xp.reshape(lines, (-1, lines.shape[-1])))
    power = xp.reshape(xp.abs(gradient) ** 2, lines.shape)
    return (power[:, :, 0, :] if lines.shape[2] == 1 else xp.mean(power, axis=2)) * weight
