"""A plan that works over angle, with any time gates that go with it."""

import dataclasses
import functools
import math
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job, working_type
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, POLARIZATION, Measurement, check_measurement
from gpu_echo.methods.applied import OTHER_GRID, Applied
from gpu_echo.methods.filtering.angles import SAME_DEG
from gpu_echo.methods.filtering.steps import FilterStep, Gated, Modes, Scale, Shape, Take, unchecked
from gpu_echo.methods.gating.plan import GatePlan, followed_by
from gpu_echo.units import points
from gpu_echo.waves import wrapped

FLIP = "flip"
MOUNTINGS = np.array(["upright", "flipped"])
_GOOD_VALUES = 1 << 17
PROBLEM = (
    "The plan does not explain the data: the antenna is not where it was planned for, the echoes have changed, "
    "a sample is NaN, or a solver did not converge. Check the mounting and the geometry that was given."
)


@dataclass(frozen=True, eq=False, repr=False)
class FilterPlan:
    """Mode, spatial or flip filtering, with any gates, for one grid. Get one from `clean`, `chain` or `load_plan`.

    Attributes:
        method: The methods in the order they run, joined by `+`.
        coords: The axes that it works on and their values, frequency last. A flip test has an axis `flip`, for the
            upright and the flipped cut, which its output lacks.
        gate_s: The delays that its last gate may keep, or None if it has no gate.
    """

    method: str
    coords: Mapping[str, NDArray[Any]]
    gate_s: tuple[float, float] | None
    _steps: tuple[FilterStep, ...]

    def __post_init__(self) -> None:
        coords = {name: np.array(values) for name, values in self.coords.items()}
        object.__setattr__(self, "coords", MappingProxyType(coords))
        parts = [step.step if isinstance(step, Gated) else step for step in self._steps]
        for array in (*coords.values(), *(value for part in parts for value in vars(part).values())):
            if isinstance(array, np.ndarray):
                array.setflags(write=False)

    @property
    def frequency_hz(self) -> NDArray[np.float64]:
        """The frequencies that it is for."""
        return self.coords[FREQUENCY]

    def __call__(
        self,
        patterns: Array,
        frequency_hz: Any = None,
        *,
        backend: backends.BackendChoice = "auto",
        precision: str | None = None,
    ) -> Array:
        """Filters a bare array, which has any leading axes and then those of `coords`. A device's array stays there.

        Give its `frequency_hz` to have that checked against the plan's.
        """
        if frequency_hz is not None and not same_values(FREQUENCY, self.frequency_hz, np.asarray(frequency_hz)):
            raise EchoError(f"the plan is for {points(self.frequency_hz)}, and the data has others. {OTHER_GRID}")
        patterns, shape = backends.as_array(patterns, "patterns"), self._shape
        if tuple(patterns.shape[-len(shape) :]) != shape:
            raise EchoError(
                f"patterns: the shape is {patterns.shape}, and the plan is for {shape}. "
                f"Put the axes {', '.join(self.coords)} last, in that order."
            )
        return run(self._unchecked_job, patterns, len(shape), backend, precision)[0]

    def apply(
        self, measurement: Measurement, *, backend: backends.BackendChoice = "auto", precision: str | None = None
    ) -> Applied:
        """Filters a measurement, with none of the estimates and the warnings of `clean`."""
        check_measurement(measurement, or_else=", or call the plan itself on a bare array")
        check_grid(self, measurement)
        field, evidence = self._filter(np.asarray(measurement.field), measurement.axes, backend, precision)
        axes = tuple(name for name in measurement.axes if name != FLIP or FLIP not in self.coords)
        coords = {name: values for name, values in measurement.coords.items() if name in axes}
        result = dataclasses.replace(measurement, field=field, axes=axes, coords=coords)
        return Applied(result, verdicts(evidence, axes), PROBLEM)

    def _filter(
        self, field: NDArray[Any], axes: Sequence[str], backend: backends.BackendChoice, precision: str | None
    ) -> tuple[NDArray[Any], NDArray[np.float64]]:
        """The new field, and the unexplained power: the same axes, then one for the steps that weigh it."""
        own = [name for name in self.coords if name != FLIP]
        block = np.moveaxis(field, [axes.index(name) for name in self.coords], range(-len(self.coords), 0))
        dtype, level = working_type(field, precision), np.fmax.reduce(np.abs(field.flat[:: field.size // 251 + 1]))
        squares_fit = not (0 < level < 1e-12 or level > 1e12)  # in single precision
        result, *checks = run(self._job, block, len(self.coords), backend, precision if squares_fit else "double")
        result = result.astype(dtype, copy=False)
        evidence = np.zeros((*result.shape[: -len(own)], *[1] * len(own), len(checks)))
        for k, excess in enumerate(checks):
            evidence[..., k] = excess.reshape(evidence.shape[:-1])
        remaining = [name for name in axes if name != FLIP or FLIP not in self.coords]
        now, home = range(result.ndim - len(own), result.ndim), [remaining.index(name) for name in own]
        return np.moveaxis(result, now, home), np.moveaxis(evidence, now, home)

    @property
    def _shape(self) -> Shape:
        return tuple(len(values) for values in self.coords.values())

    @functools.cached_property
    def _job(self) -> Job:
        return job_for(self._steps, self._shape)

    @functools.cached_property
    def _unchecked_job(self) -> Job:
        return job_for([unchecked(step) for step in self._steps], self._shape)

    def __reduce__(self) -> tuple[Any, ...]:
        return FilterPlan, (self.method, dict(self.coords), self.gate_s, self._steps)  # the jobs hold device memory

    def __repr__(self) -> str:
        return f"FilterPlan({self.method}; {'; '.join(_grid(*item) for item in self.coords.items())})"


def job_for(steps: Sequence[FilterStep], shape: Shape) -> Job:
    """The steps as one job, whose rows are flattened blocks of `shape`."""
    links = [step.link() for step in steps]
    sweeps = math.prod(shape[:-1])
    gates = [step.step.job().values_per_row * sweeps for step in steps if isinstance(step, Gated)]
    products = any(not isinstance(step, Scale | Take | Modes | Gated) for step in steps)
    return Job(
        _chain,
        (shape, tuple((link.function, link.settings) for link in links)),
        tuple(link.constants for link in links),
        max([4 * math.prod(shape), *gates]),
        # Each unit is one row of every matrix product, and a chunk must be worth the interpreter's time.
        good_rows=max(64 if products else 1, _GOOD_VALUES // math.prod(shape)),
    )


def _chain(
    backend: Backend,
    settings: tuple[Shape, tuple[tuple[Callable[..., Arrays], Hashable], ...]],
    constants: Arrays,
    rows: Array,
) -> Arrays:
    (shape, links), checks = settings, []
    block = backend.xp.reshape(rows, (rows.shape[0], *shape))
    for (function, own_settings), own in zip(links, constants, strict=True):
        block, *evidence = function(backend, own_settings, own, block)
        checks += evidence
    return block, *checks


def run(job: Job, block: Array, own_axes: int, backend: backends.BackendChoice, precision: str | None) -> Arrays:
    """Runs such a job on the last `own_axes` axes of `block`."""
    flat = (*block.shape[:-own_axes], math.prod(block.shape[-own_axes:]))
    rows = block.reshape(flat) if hasattr(block, "reshape") else block.__array_namespace__().reshape(block, flat)
    return backends.apply(job, rows, backend=backend, precision=precision)


def verdicts(evidence: NDArray[np.float64], axes: Sequence[str]) -> NDArray[np.bool_]:
    """Whether the plan fits each unit, judged over all its polarisations and cuts together."""
    pooled = tuple(k for k, name in enumerate(axes) if name in (POLARIZATION, *ANGLE_AXES))
    return np.asarray((evidence.sum(axis=pooled, keepdims=True) <= 0).all(axis=-1))


def _grid(name: str, values: NDArray[Any]) -> str:
    if name == FREQUENCY:
        return points(values)
    if name in ANGLE_AXES:
        return f"{len(values):,} {name} from {values[0]:g}° to {values[-1]:g}°"
    return f"{name} {', '.join(map(str, values))}"


def same_values(name: str, first: NDArray[Any], second: NDArray[Any]) -> bool:
    """Whether two coordinates agree, but for the rounding of a file or a positioner."""
    if first.shape != second.shape:
        return False
    if name == FREQUENCY:
        return bool(np.allclose(first, second, rtol=5e-7, atol=0))
    if name in ANGLE_AXES:
        return bool(np.abs(wrapped(first.astype(np.float64) - second)).max() <= SAME_DEG)
    return list(map(str, first)) == list(map(str, second))


def coordinate(measurement: Measurement, name: str) -> NDArray[Any]:
    """An axis's values, or for want of those its indices."""
    if name == FLIP and measurement.sizes[name] == len(MOUNTINGS):
        return MOUNTINGS
    return measurement.coords.get(name, np.arange(measurement.sizes[name]))


def check_grid(plan: FilterPlan, measurement: Measurement) -> None:
    """Refuses data on a grid other than the plan's."""
    for name, own in plan.coords.items():
        if name == FLIP and measurement.sizes.get(name) != len(MOUNTINGS):
            raise EchoError(
                "the plan is for a flip test, and there is no flipped cut. Give one with --flipped, or give data "
                f"with an axis '{FLIP}' of two points: the upright cut, then the flipped one."
            )
        if name not in measurement.axes or not same_values(name, own, coordinate(measurement, name)):
            found = _grid(name, coordinate(measurement, name)) if name in measurement.axes else f"no axis {name}"
            raise EchoError(
                f"the plan is for {_grid(name, own)}, and the data is on another grid: {found}. {OTHER_GRID}"
            )


def chain(*plans: GatePlan | FilterPlan) -> GatePlan | FilterPlan:
    """One plan that runs these gates and filters in turn. The data stays on the device in between."""
    if not plans or not all(isinstance(plan, GatePlan | FilterPlan) for plan in plans):
        raise EchoError("plans: only time gates and filter plans chain. Give one or more, each as its own argument.")
    gates = [plan for plan in plans if isinstance(plan, GatePlan)]
    if len(gates) == len(plans):
        return functools.reduce(followed_by, gates)
    parts = [plan if isinstance(plan, FilterPlan) else _as_filter(plan) for plan in plans]
    flips = [part for part in parts if FLIP in part.coords]
    if len(flips) > 1:
        raise EchoError("plans: two of them are flip tests, and the first leaves one cut. Chain only one.")
    coords = max(flips or parts, key=lambda part: len(part.coords)).coords
    for part in parts:
        names, last = ([name for name in own if name != FLIP] for own in (part.coords, coords))
        if last[-len(names) :] != names or not all(same_values(n, part.coords[n], coords[n]) for n in names):
            raise EchoError(f"plans: {part!r} is on another grid than the others. Plan them all on one measurement.")
    gate_s = next((part.gate_s for part in reversed(parts) if part.gate_s), None)
    steps = tuple(step for part in parts for step in part._steps)
    return FilterPlan("+".join(part.method for part in parts), coords, gate_s, steps)


def _as_filter(gate: GatePlan) -> FilterPlan:
    return FilterPlan(gate.method, {FREQUENCY: gate.frequency_hz}, gate.gate_s, tuple(map(Gated, gate._steps)))
