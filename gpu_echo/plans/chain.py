"""A plan that is a chain of steps, which run as one job and so stay on the device."""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job, working_type
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.host import to_numpy
from gpu_echo.measurement import ANGLE_AXES, FLIP, FREQUENCY, Measurement
from gpu_echo.plans.contents import Contents, require
from gpu_echo.plans.grid import check_axes, check_frequencies
from gpu_echo.plans.linking import gauged, in_groups, job_for
from gpu_echo.plans.plan import Plan
from gpu_echo.plans.step import Judging, Shape, Step
from gpu_echo.plans.work import Outcome
from gpu_echo.waves import Complexes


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

    @property
    def gauges(self) -> tuple[Job, ...]:
        """Those whose figures `judge` needs."""
        return ()

    @functools.cached_property
    def _gauged_job(self) -> Job:
        return gauged(self.job, self.gauges)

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
        outcome = outcome_of(self._gauged_job, self.steps, part.field, len(self.coords), backend, precision)
        self.judge(outcome, part, backend)
        return outcome

    def judge(self, outcome: Outcome, part: Measurement, backend: Backend) -> None:
        """Adds the faults that no single step can see. It takes its gauges' figures from the front of the outcome's."""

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
    job: Job,
    steps: Sequence[Step],
    field: NDArray[Any],
    own: int,
    backend: Backend,
    precision: str | None,
    together: int = 1,
) -> Outcome:
    """Runs the `job` of these steps on the last `own` axes. Its gauges may pool so many rows `together`."""
    dtype, rows = working_type(field, precision), field.shape[:-own]
    if any(isinstance(step, Judging) for step in steps):
        level = np.abs(field.flat[:: field.size // 251 + 1]).max()
        lost = dtype != field.dtype and not 1e-36 < level < 1e38  # to the result's type, which the gauges must see
        precision = "double" if (0 < level < 1e-12 or level > 1e12) and not lost else precision  # its squares must fit
    groups = field.reshape(math.prod(rows) // together, -1)
    results = [*map(to_numpy, backends.apply(in_groups(job, together), groups, backend=backend, precision=precision))]
    given = 1 + sum(step.marks for step in steps)
    values, *marks = (array.reshape((*rows, *array.shape[2:])) for array in results[:given])
    figures = [array.reshape(-1, *array.shape[2:]) for array in results[given:]]
    outcome = Outcome(rows, values.astype(dtype, copy=False), figures=figures)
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


def _run(job: Job, block: Array, own_axes: int, backend: backends.BackendChoice, precision: str | None) -> Arrays:
    flat = (*block.shape[:-own_axes], math.prod(block.shape[-own_axes:]))
    rows = block.reshape(flat) if hasattr(block, "reshape") else block.__array_namespace__().reshape(block, flat)
    return backends.apply(job, rows, backend=backend, precision=precision)
