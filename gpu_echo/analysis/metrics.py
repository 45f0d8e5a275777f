"""The job that reduces patterns to a row of figures each, on the device where they were made."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo.analysis import beams
from gpu_echo.analysis.directions import Directions
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.waves import Reals


class Level(NamedTuple):
    """A level relative to the peak: the largest or the least of power × weight, over the non-zero weights.

    With `cross`, the power is that polarisation's alone, and the peak is that of the others.
    """

    weights: Reals  # (direction,)
    largest: bool
    cross: int | None = None


def beam_columns(directions: Directions) -> tuple[str, ...]:
    return beams.COLUMNS if len(directions.lines) == 2 else beams.COLUMNS[:5]


def metrics_job(directions: Directions, probes: Sequence[Level], elements: NDArray[Any] | None = None) -> Job:
    """Gives (row, pattern, figure), where the figures are `beam_columns` and then the probes.

    A row is one pattern, flattened from (polarisation, direction). Or with `elements`, which is (element, pattern,
    polarisation, direction), a row is a weight for each element, and the patterns are made first.
    """
    geometry, tables = beams.describe(directions)
    shape = (len(directions.polarizations), directions.size)
    settings = (geometry, shape, tuple((probe.largest, probe.cross) for probe in probes))
    matrix = () if elements is None else (np.ascontiguousarray(elements).reshape(len(elements), -1),)
    columns = matrix[0].shape[1] if matrix else math.prod(shape)
    values = columns * (10 if len(directions.lines) == 2 else 3 if probes else 2)
    return Job(_reduce, settings, (matrix, tables, tuple(probe.weights for probe in probes)), values, good_rows=512)


def _reduce(backend: Backend, settings: tuple[Any, ...], constants: Arrays, rows: Array) -> Arrays:
    xp, (geometry, shape, kinds), (matrix, tables, weights) = backend.xp, settings, constants
    patterns = xp.reshape(rows @ matrix[0] if matrix else rows, (-1, *shape))
    figures = beams.beam(backend, geometry, tables, patterns)
    total = beams.total_power(backend, patterns) if kinds else None
    for (largest, cross), weight in zip(kinds, weights, strict=True):
        power = others = total
        if cross is not None:
            power = beams.total_power(backend, patterns[:, cross : cross + 1, :])
            others = sum(beams.total_power(backend, patterns[:, k : k + 1, :]) for k in range(shape[0]) if k != cross)
        level = power * weight
        level = xp.max(level, axis=1) if largest else xp.min(xp.where(weight > 0, level, math.inf), axis=1)
        figures.append(beams.decibels(backend, beams.quotient(backend, level, xp.max(others, axis=1))))
    return (xp.reshape(xp.stack(figures, axis=1), (rows.shape[0], -1, len(figures))),)
