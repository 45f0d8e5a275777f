"""A plan that is a chain of steps, which run as one job and so stay on the device."""

import functools
import math
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from itertools import accumulate
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job, working_type
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANGLE_AXES, FLIP, FREQUENCY, Measurement
from gpu_echo.plans.contents import Contents, require
from gpu_echo.plans.grid import check_axes, check_frequencies
from gpu_echo.plans.plan import Plan
from gpu_echo.plans.step import Judging, Shape, Step
from gpu_echo.plans.work import Outcome
from gpu_echo.waves import Complexes

_GOOD_VALUES = 1 << 17


class Chain(Plan):
    """Its output is on its own grid, less any axis `flip`."""

    TITLE, JOB, VERSION = "gates or filters", "clean", 2

    if TYPE_CHECKING:

        @property
        def coords(self) -> Mapping[str, NDArray[Any]]: ...
        @property
        def steps(self) -> tuple[Step, ...]: ...

    @property
    def shape(self) -> Shape:
        return tuple(len(values) for values in self.coords.values())

    @property
    def version(self) -> int:
        return max(step.since for step in self.steps)

    @property
    def title(self) -> str:
        return f"method {self.method}"

    @property
    def summary(self) -> str:
        return f"apply: {self.title}"

    @property
    def block_samples(self) -> int:
        """Iterating takes long enough for the progress to be worth showing in finer steps."""
        return super().block_samples >> (3 if any(step.iterates for step in self.steps) else 0)

    @functools.cached_property
    def job(self) -> Job:
        return job_for(self.steps, self.shape)

    @functools.cached_property
    def _unchecked_job(self) -> Job:
        steps = tuple(step.unchecked() for step in self.steps)
        return self.job if steps == self.steps else job_for(steps, self.shape)

    def takes(self, measurement: Measurement) -> Sequence[str]:
        check_axes(self.coords, measurement)
        return list(self.coords)

    def gives(self) -> Sequence[str]:
        return [name for name in self.coords if name != FLIP]

    def compute(self, part: Measurement, backend: Backend, precision: str | None) -> Outcome:
        return outcome_of(self.job, self.steps, part.field, len(self.coords), backend, precision)

    def on_array(
        self, array: Array, place: str, frequency_hz: Any, backend: backends.BackendChoice, precision: str | None
    ) -> Arrays:
        """The result for a bare array, which stays on its device; then the marks of any steps that iterate."""
        if frequency_hz is not None:
            check_frequencies(self.frequency_hz, frequency_hz)
        array, shape = backends.as_array(array, place), self.shape
        if tuple(array.shape[-len(shape) :]) != shape:
            raise EchoError(
                f"{place}: the shape is {array.shape}, and the plan is for {shape}. "
                f"Put {', '.join(self.coords)} on the last {'axes, in that order' if shape[1:] else 'axis'}."
            )
        return _run(self._unchecked_job, array, len(shape), backend, precision)

    def contents_with(self, **facts: Any) -> Contents:
        return put_steps(Contents({"method": self.method, **facts}, dict(self.coords)), self.steps)


def outcome_of(
    job: Job, steps: Sequence[Step], field: NDArray[Any], own: int, backend: Backend, precision: str | None
) -> Outcome:
    """Runs the `job` of these steps on the last `own` axes."""
    dtype = working_type(field, precision)
    if any(isinstance(step, Judging) for step in steps):
        level = np.abs(field.flat[:: field.size // 251 + 1]).max()
        precision = "double" if 0 < level < 1e-12 or level > 1e12 else precision  # its squares must fit
    values, *marks = _run(job, field, own, backend, precision)
    outcome = Outcome(field.shape[:-own], values.astype(dtype, copy=False))
    for step in steps:
        step.record(outcome, *(marks.pop(0) for _ in range(step.marks)))
    return outcome


def put_steps(contents: Contents, steps: Sequence[Step]) -> Contents:
    for number, step in enumerate(steps):
        contents.facts[f"steps/{number}/kind"] = step.kind
        contents.put_part(f"steps/{number}", step)
    return contents


def stored_steps(contents: Contents, coords: Mapping[str, NDArray[Any]]) -> tuple[Step, ...]:
    """They must lead from the plan's grid back to it."""
    steps, shape = take_steps(contents, coords)
    require(shape == tuple(len(values) for name, values in coords.items() if name != FLIP), "the last step")
    return steps


def take_steps(contents: Contents, coords: Mapping[str, NDArray[Any]]) -> tuple[tuple[Step, ...], Shape]:
    """The steps from that grid, and the shape that they lead to."""
    numeric = [values for name, values in coords.items() if name in (FREQUENCY, *ANGLE_AXES)]
    require(
        list(coords)[-1] == FREQUENCY and all(own.ndim == 1 and np.isfinite(own).all() for own in numeric), "an axis"
    )
    shape, steps = tuple(map(len, coords.values())), list[Step]()
    for number in range(contents.count("steps")):
        if (kind := contents.facts[f"steps/{number}/kind"]) not in contents.step_kinds:
            raise ValueError(f"no method of this release has a step '{kind}'")
        steps.append(contents.take_part(f"steps/{number}", contents.step_kinds[kind]))
        shape = steps[-1].shape_after(shape)
    return tuple(steps), shape


def multiplied_out(steps: Iterable[Step]) -> tuple[Step, ...]:
    chain: list[Step] = []
    for step in steps:
        both = chain[-1].joined(step) if chain else None
        chain[len(chain) - bool(both) :] = [both or step]
    return tuple(chain)


def through(steps: Sequence[Step], examples: Complexes) -> Complexes:
    """The examples (example, ..., frequency) after `steps`, on the host in double precision."""
    return runner_of(steps)(examples)


def runner_of(steps: Sequence[Step]) -> Callable[[Complexes], Complexes]:
    """`through`, for steps that are to be run many times."""
    job = functools.cache(lambda shape: job_for(steps, shape))
    return lambda examples: _run(job(examples.shape[1:]), examples, examples.ndim - 1, "numpy", "double")[0]


def job_for(steps: Sequence[Step], shape: Shape) -> Job:
    """The steps as one job, whose rows are flattened blocks of `shape`."""
    jobs = [step.job() for step in steps]
    links = tuple((job.function, job.settings, step.on_sweeps) for step, job in zip(steps, jobs, strict=True))
    sweeps = max(
        math.prod(each[:-1]) for each in accumulate(steps, lambda last, step: step.shape_after(last), initial=shape)
    )
    values = max((job.values_per_row or 4 * shape[-1] for job in jobs), default=shape[-1]) * sweeps
    rows = [job.good_rows for step, job in zip(steps, jobs, strict=True) if not (step.on_sweeps and shape[1:])]
    worthwhile = _GOOD_VALUES // math.prod(shape) if shape[1:] else 1  # a chunk must repay the interpreter's time
    one_call = len(jobs) == len(shape) == 1 and jobs[0].one_call
    return Job(
        _chain, (shape, links), tuple(job.constants for job in jobs), values, max(1, worthwhile, *rows), one_call
    )


Links = tuple[tuple[Callable[..., Arrays], Hashable, bool], ...]


def _chain(backend: Backend, settings: tuple[Shape, Links], constants: Arrays, rows: Array) -> Arrays:
    xp, (shape, links), marks = backend.xp, settings, []
    block = xp.reshape(rows, (rows.shape[0], *shape))
    for (function, own_settings, on_sweeps), own in zip(links, constants, strict=True):
        if on_sweeps and block.ndim > 2:
            results = function(backend, own_settings, own, xp.reshape(block, (-1, block.shape[-1])))
            block, *more = [xp.reshape(array, (*block.shape[:-1], *array.shape[1:])) for array in results]
        else:
            block, *more = function(backend, own_settings, own, block)
        marks += more
    return block, *marks


def _run(job: Job, block: Array, own_axes: int, backend: backends.BackendChoice, precision: str | None) -> Arrays:
    flat = (*block.shape[:-own_axes], math.prod(block.shape[-own_axes:]))
    rows = block.reshape(flat) if hasattr(block, "reshape") else block.__array_namespace__().reshape(block, flat)
    return backends.apply(job, rows, backend=backend, precision=precision)
