"""The job that reduces patterns to a row of figures each, on the device where they were made."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo.analysis import beams
from gpu_echo.analysis.directions import Directions
from gpu_echo.analysis.integrals import shares
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.polarization import COMPONENTS, basis_of
from gpu_echo.waves import Complexes, Reals


class Level(NamedTuple):
    """One more figure for `metrics_job` to give, in dB.

    Attributes:
        kind: `largest` or `least`: power × weight over the peak, among the non-zero weights. `mean`: the peak over the
            sum of power × weight. `ratio`: the first polarisation's power over the second's, at the peak.
        cross: The power is that polarisation's alone, and the peak is that of the others.
        turn: (new, old, direction): to another basis of polarisation first.
    """

    weights: Reals  # (direction,)
    kind: str
    cross: int | None = None
    turn: Complexes | None = None


def directivity(directions: Directions) -> Level:
    return Level(shares(directions), "mean")


def cross_polar(directions: Directions, name: str, inside: Any = 1) -> Level | None:
    """For a component of the data's own basis, or of one that it converts to."""
    weights, names = np.ones(directions.size) * inside, directions.polarizations
    if name in names and len(names) > 1:
        return Level(weights, "largest", names.index(name))
    basis = next((basis for basis, pair in COMPONENTS.items() if name in pair), None)
    turn = directions.turning(basis) if basis else None
    return Level(weights, "largest", COMPONENTS[basis].index(name), turn) if basis and turn is not None else None


def right_over_left(directions: Directions) -> Level:
    """For two polarisations. If they are of no known basis, they are taken as linear, and the sense is unknown."""
    known = basis_of(directions.polarizations)
    linear = directions if known else dataclasses.replace(directions, polarizations=COMPONENTS["ludwig3"])
    return Level(np.ones(directions.size), "ratio", turn=linear.turning("circular"))


def axial_ratio_db(right_over_left_db: Reals) -> Reals:
    """It is 100 dB at most, for a linear wave."""
    weaker = 10 ** (-np.abs(right_over_left_db) / 20)
    return 20 * np.log10((1 + weaker) / np.maximum(1 - weaker, 1e-5 * (1 + weaker)))


def beam_columns(directions: Directions) -> tuple[str, ...]:
    return beams.COLUMNS if len(directions.lines) == 2 else beams.COLUMNS[:5]


def metrics_job(directions: Directions, probes: Sequence[Level], elements: NDArray[Any] | None = None) -> Job:
    """Gives (row, pattern, figure), where the figures are `beam_columns` and then the probes.

    A row is one pattern, flattened from (polarisation, direction). Or with `elements`, which is (element, pattern,
    polarisation, direction), a row is a weight for each element, and the patterns are made first.
    """
    geometry, tables = beams.describe(directions)
    shape = (len(directions.polarizations), directions.size)
    settings = (geometry, shape, tuple((probe.kind, probe.cross) for probe in probes))
    matrix = () if elements is None else (np.ascontiguousarray(elements).reshape(len(elements), -1),)
    columns = matrix[0].shape[1] if matrix else math.prod(shape)
    values = columns * (10 if len(directions.lines) == 2 else 3 if probes else 2)
    return Job(
        _reduce,
        settings,
        (matrix, tables, tuple((each.weights,) if each.turn is None else (each.weights, each.turn) for each in probes)),
        values,
        good_rows=512,
    )


def _reduce(backend: Backend, settings: tuple[Any, ...], constants: Arrays, rows: Array) -> Arrays:
    xp, (geometry, shape, kinds), (matrix, tables, weights) = backend.xp, settings, constants
    patterns = xp.reshape(rows @ matrix[0] if matrix else rows, (-1, *shape))
    figures = beams.beam(backend, geometry, tables, patterns)
    total = beams.total_power(backend, patterns) if kinds else None
    figures += [
        _level(backend, kind[0], kind[1], patterns, total, *own) for kind, own in zip(kinds, weights, strict=True)
    ]
    return (xp.reshape(xp.stack(figures, axis=1), (rows.shape[0], -1, len(figures))),)


def _level(
    backend: Backend, kind: str, cross: int | None, patterns: Array, total: Array, weight: Array, turn: Array = None
) -> Array:
    xp, power, others = backend.xp, total, total
    if turn is not None:
        patterns = turn[:, 0, :] * patterns[:, :1, :] + turn[:, 1, :] * patterns[:, 1:, :]
    parts = [
        beams.total_power(backend, patterns[:, k : k + 1, :])
        for k in range(patterns.shape[1])
        if cross is not None or kind == "ratio"
    ]
    if kind == "ratio":
        above, below = (xp.take_along_axis(part, xp.argmax(total, axis=1)[:, None], axis=1)[:, 0] for part in parts)
        return beams.decibels(backend, beams.quotient(backend, above, below + 1e-20 * above))
    if cross is not None:
        power, others = parts[cross], sum(part for k, part in enumerate(parts) if k != cross)
    level, peak = power * weight, xp.max(others, axis=1)
    if kind == "mean":
        return beams.decibels(backend, beams.quotient(backend, peak, xp.sum(level, axis=1)))
    level = xp.max(level, axis=1) if kind == "largest" else xp.min(xp.where(weight > 0, level, math.inf), axis=1)
    return beams.decibels(backend, beams.quotient(backend, level, peak))
