"""The error bar's arithmetic, which runs on the device in the same job as the chain.

A cut has four figures, each the largest over its directions and with a last axis of frequency: what the filters leave,
the peak, the distance from the reference, and then the three sizes that the reference's bound goes by.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.numpy_backend import ONE_CORE
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.uncertainty.leftover import leftover_gauge, peaks
from gpu_echo.methods.uncertainty.reference import Yardstick, bounds
from gpu_echo.plans.chain import Chain
from gpu_echo.plans.linking import Call
from gpu_echo.plans.step import Shape

_LOWEST, _HIGHEST = 1e-6, 10.0  # of the peak: −120 dB and 20 dB


class _Parts(NamedTuple):
    """The gauges, of which there is one at least. The reference has every `stride`th frequency."""

    leftover: Call | None
    reference: Call | None
    stride: int


@dataclass(frozen=True, eq=False)
class Levels:
    """How one chain's results are judged."""

    parts: _Parts
    constants: tuple[Any, ...]  # the leftover's, the reference's, and those of `_in_db`
    values_per_row: int

    @classmethod
    def of(cls, plan: Chain, reference: Yardstick | None) -> Self | None:
        """None if there is nothing to judge them by."""
        gauges = leftover_gauge(plan.steps, plan.shape, reference is not None), reference and reference.gauge(plan)
        if not any(gauges):
            return None
        stride, size = reference.stride if reference else 1, plan.shape[-1]
        nearest = np.minimum((np.arange(size, dtype=np.int32) + stride // 2) // stride, (size - 1) // stride)
        constants = (
            *(job.constants if job else () for job in gauges),
            (reference.constants if reference else (), nearest),
        )
        leftover, compared = (Call.of(job) if job else None for job in gauges)
        return cls(_Parts(leftover, compared, stride), constants, max(job.values_per_row for job in gauges if job))

    def gauge(self, group: Shape, turning: tuple[int, ...], whole: bool) -> Job:
        """It pools each `group` of rows over these of its axes, and gives each cut's figures.

        If a group is a `whole` unit, it goes on to give the results of `in_db` instead.
        """
        return Job(_gauge, (self.parts, group, turning, whole), self.constants, self.values_per_row)

    def in_db(self, figures: list[NDArray[Any]]) -> Arrays:
        """For figures (unit, cut, ...): each unit's bar; and the medians of it, the filters' part and the bound."""
        with np.errstate(all="ignore"):
            return _in_db(ONE_CORE, self.parts, self.constants[2], *figures)


def _gauge(backend: Backend, settings: tuple[_Parts, Shape, Shape, bool], constants: Any, stages: Arrays) -> Arrays:
    xp, (parts, group, turning, whole) = backend.xp, settings
    nothing = xp.zeros_like(xp.real(xp.reshape(stages[0], (stages[0].shape[0], -1))[:, :1]))
    figures = parts.leftover(backend, constants[0], stages) if parts.leftover else (nothing,)
    if parts.reference:
        figures += parts.reference(backend, constants[1], stages)
    else:
        figures += (peaks(xp, stages[-1]), nothing, nothing)
    count = stages[0].shape[0] // math.prod(group)
    if pooled := tuple(1 + k for k in turning if group[k] > 1):
        figures = tuple(xp.max(xp.reshape(own, (count, *group, -1)), axis=pooled) for own in figures)
    if whole:
        return _in_db(backend, parts, constants[2], *(xp.reshape(own, (count, -1, own.shape[-1])) for own in figures))
    return tuple(xp.reshape(own, (-1, own.shape[-1])) for own in figures)


def _in_db(
    backend: Backend, parts: _Parts, constants: Any, left: Array, peak: Array, apart: Array, sizes: Array
) -> Arrays:
    xp, error, bound = backend.xp, left, apart
    if parts.reference:
        bound = xp.reshape(bounds(backend, constants[0], xp.reshape(sizes, (-1, 3))), peak.shape)
        error = apart + bound
        if parts.stride > 1:
            peak, error, bound = (xp.take(own, constants[1], axis=2) for own in (peak, error, bound))
        error = xp.hypot(error, left) if parts.leftover else error
    peak, error, left, bound = (
        xp.max(own, axis=1) if own.shape[1] > 1 else own[:, 0, :] for own in (peak, error, left, bound)
    )
    # A result that is zero, or has overflowed, is as poor as can be.
    bar = xp.where(xp.isfinite(peak + error) & (peak > 0), error / peak, _HIGHEST)

    def median(shares: Array) -> Array:
        return xp.sort(shares, axis=1, stable=False)[:, shares.shape[1] // 2]

    def decibels(shares: Array) -> Array:
        return xp.astype(20 * xp.log10(backend.clip(shares, _LOWEST, _HIGHEST)), xp.float32, copy=False)

    typical = [median(bar), median(left / peak if parts.leftover else left), median(bound / peak)]
    return decibels(bar), decibels(xp.stack(typical, axis=1))
