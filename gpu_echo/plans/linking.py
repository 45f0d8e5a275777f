"""Makes one job of several, so that a block goes to the device once.

A gauge is a job that measures a chain's work as it goes by. In place of rows its function takes the stages: the block
(row, ..., frequency) before each step, and after the last. Its `values_per_row` counts for one such row.
"""

import dataclasses
import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import accumulate
from typing import Any, NamedTuple, Self

import numpy as np

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.plans.step import Shape, Step

_GOOD_VALUES = 1 << 17


class Call(NamedTuple):
    """A job less its constants, to be among the settings of another that holds those among its own."""

    function: Callable[..., Arrays]
    settings: Hashable

    @classmethod
    def of(cls, job: Job) -> Self:
        return cls(job.function, job.settings)

    def __call__(self, backend: Backend, constants: Any, *arrays: Any) -> Arrays:
        return self.function(backend, self.settings, constants, *arrays)


Layout = tuple[Shape, tuple[tuple[Call, bool], ...]]  # a row's shape; each step, and whether it works on sweeps


def job_for(steps: Sequence[Step], shape: Shape) -> Job:
    """The steps as one job, whose rows are flattened blocks of `shape`."""
    jobs = [step.job() for step in steps]
    links = tuple((Call.of(job), step.on_sweeps) for step, job in zip(steps, jobs, strict=True))
    sweeps = max(
        math.prod(each[:-1]) for each in accumulate(steps, lambda last, step: step.shape_after(last), initial=shape)
    )
    values = max((job.values_per_row or 4 * shape[-1] for job in jobs), default=shape[-1]) * sweeps
    rows = [job.good_rows for step, job in zip(steps, jobs, strict=True) if not (step.on_sweeps and shape[1:])]
    worthwhile = _GOOD_VALUES // math.prod(shape) if shape[1:] else 1  # a chunk must repay the interpreter's time
    one_call = len(jobs) == len(shape) == 1 and jobs[0].one_call
    on_sweeps = [job for step, job in zip(steps, jobs, strict=True) if step.on_sweeps]
    more = sum(sweeps * job.products - job.constant_values for job in on_sweeps)
    constants = tuple(job.constants for job in jobs)
    return Job(_chain, (shape, links), constants, values, max(1, worthwhile, *rows), one_call, more)


def _stages(backend: Backend, layout: Layout, constants: Arrays, rows: Array) -> Iterator[Arrays]:
    """The block as it comes, and then after each step with that step's marks."""
    xp, (shape, links) = backend.xp, layout
    yield (block := xp.reshape(rows, (rows.shape[0], *shape)),)
    for (step, on_sweeps), own in zip(links, constants, strict=True):
        if on_sweeps and block.ndim > 2:
            results = step(backend, own, xp.reshape(block, (-1, block.shape[-1])))
            block, *marks = [xp.reshape(array, (*block.shape[:-1], *array.shape[1:])) for array in results]
        else:
            block, *marks = step(backend, own, block)
        yield block, *marks


def _chain(backend: Backend, layout: Layout, constants: Arrays, rows: Array) -> Arrays:
    marks: list[Array] = []
    for stage in _stages(backend, layout, constants, rows):
        marks += stage[1:]
    return stage[0], *marks


def gauged(chain: Job, gauges: Sequence[Job]) -> Job:
    """A job from `job_for`, with the figures of each gauge after its own results."""
    if not gauges:
        return chain
    settings, jobs = (chain.settings, tuple(map(Call.of, gauges))), (chain, *gauges)
    values, one_call = sum(job.values_per_row for job in jobs), all(job.one_call for job in jobs)
    constants = tuple(job.constants for job in jobs)
    return Job(_gauged, settings, constants, values, chain.good_rows, one_call, chain.more_products)


def _gauged(backend: Backend, settings: tuple[Layout, tuple[Call, ...]], constants: Arrays, rows: Array) -> Arrays:
    layout, gauges = settings
    stages = list(_stages(backend, layout, constants[0], rows))
    blocks, results = [stage[0] for stage in stages], [mark for stage in stages for mark in stage[1:]]
    with np.errstate(all="ignore"):  # a gauge allows for what is not finite
        for gauge, own in zip(gauges, constants[1:], strict=True):
            results += gauge(backend, own, blocks)
    return blocks[-1], *results


def in_groups(job: Job, together: int) -> Job:
    """With so many rows as one, which no chunk parts, so that a gauge may pool them. It shares the uploaded constants.

    Each result gains a second axis, for what the first one had for those rows.
    """
    return dataclasses.replace(
        job,
        function=_in_groups,
        settings=(Call.of(job), together),
        values_per_row=job.values_per_row * together,
        good_rows=math.ceil(job.good_rows / together),
        more_products=job.products * together - job.constant_values,
    )


def _in_groups(backend: Backend, settings: tuple[Call, int], constants: Arrays, groups: Array) -> Arrays:
    xp, (job, together), count = backend.xp, settings, groups.shape[0]
    results = job(backend, constants, xp.reshape(groups, (count * together, -1)))
    return tuple(xp.reshape(array, (count, -1, *array.shape[1:])) for array in results)
