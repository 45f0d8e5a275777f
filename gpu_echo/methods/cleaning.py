"""The main job: a measurement in, the same measurement less its echoes out."""

import dataclasses
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends, progress
from gpu_echo.backends.job import working_type
from gpu_echo.errors import EchoError
from gpu_echo.measurement import (
    FREQUENCY,
    Block,
    Measurement,
    add_warnings,
    blocks,
    check_measurement,
    fitted,
    trace_count,
)
from gpu_echo.methods.filtering.inputs import paired
from gpu_echo.methods.filtering.options import USES, Options
from gpu_echo.methods.filtering.plan import FLIP, FilterPlan
from gpu_echo.methods.filtering.run import Filtering
from gpu_echo.methods.gating.arrays import METHODS
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.methods.gating.planning import Request, check_alone, design
from gpu_echo.methods.gating.steps import SparseStep
from gpu_echo.methods.gating.sweep import Gate
from gpu_echo.methods.inputs import finite_sweeps, in_band
from gpu_echo.units import count

_STATUS = ("solver_converged", "solver_iterations", "solver_residual")


@dataclass(frozen=True, eq=False)
class Cleaned:
    """The result of `clean`.

    Attributes:
        measurement: The input's axes, level and phase reference, less the echoes. After the method `sparse`, its
            extras hold `solver_converged`, `solver_iterations` and `solver_residual` for each trace.
        method: The method that ran; for a chain, each in turn, joined by `+`.
        gate_s: The gate's start and stop, or None if there was no time gate.
        reasons: Why that gate and that method.
        warnings: Why the result might be wrong.
        plan: What was applied, to apply to other measurements from the same set-up.
        settings: What the methods that work over angle used, given or found, such as `offset_m` or `ray_angle_deg`.
        fits: As for `Applied`: False where the result must not be trusted.
    """

    measurement: Measurement
    method: str
    gate_s: tuple[float, float] | None
    reasons: list[str]
    warnings: list[str]
    plan: GatePlan | FilterPlan
    settings: dict[str, Any]
    fits: NDArray[np.bool_]


class Cleaning:
    """One run of a time gate, block by block, so that neither the input nor the output need fit in memory.

    `output` describes the result, but for its field. Its solver status and history, `fits` and `warnings` are
    complete once `pieces` has been read to the end.
    """

    def __init__(
        self, source: Measurement, request: Request, backend: backends.BackendChoice, precision: str | None
    ) -> None:
        self.source, self.backend, self._precision = source, backends.choose(backend), precision
        self.dtype = working_type(source.field, precision)
        self.design = design(source, request)
        self.plan, self.warnings = self.design.plan, list(self.design.warnings)
        self.settings: dict[str, Any] = {}
        self.fits = fitted(source, (1,) * len(source.axes))
        self._status: list[NDArray[Any]] = []
        if any(isinstance(step, SparseStep) for step in self.plan._steps):
            shape = [size for name, size in source.sizes.items() if name != FREQUENCY]
            self._status = [np.zeros(shape, dtype) for dtype in (bool, np.int32, np.finfo(self.dtype).dtype)]
        extras = {name: values for name, values in source.extras.items() if name not in _STATUS}
        done = f"clean: method {self.plan.method}, {'notch' if self.plan.notch else 'gate'} {Gate(*self.plan.gate_s)}"
        self.output = dataclasses.replace(
            source,
            extras={**extras, **dict(zip(_STATUS, self._status, strict=False))},
            history=(*source.history, done),
        )

    def pieces(self) -> Iterator[tuple[Block, NDArray[Any]]]:
        axis, traces = self.source.axes.index(FREQUENCY), trace_count(self.source)
        with progress.stage("Gating", traces) as advance:
            # Iterating takes long enough for the progress to be worth showing in finer steps.
            for block in blocks(self.source, 1 << 19) if self._status else blocks(self.source):
                values = finite_sweeps(self.source, block)
                gated, *status = backends.apply(self.plan._job, values, backend=self.backend, precision=self._precision)
                for whole, part in zip(self._status, status, strict=True):
                    whole[block[:axis] + block[axis + 1 :]] = part
                yield block, np.moveaxis(gated, -1, axis)
                advance(values.size // values.shape[-1])
        if self._status and (failed := traces - int(self._status[0].sum())):
            self.fits = self.fits & np.expand_dims(self._status[0], axis)
            self.warnings.append(
                f"The solver did not converge for {failed:,} of {count(traces, 'trace')}; solver_converged in the "
                "output says which. Give a higher noise level, or use the solver auto or the method shared."
            )
        self.warnings.extend(self.backend.notices)
        add_warnings(self.output, self.warnings)


def start(
    source: Measurement,
    flipped: Measurement | None,
    band_hz: tuple[float, float] | None,
    request: Request,
    options: Options,
    backend: backends.BackendChoice,
    precision: str | None,
) -> Cleaning | Filtering:
    """Plans a run: of a time gate alone, unless there is a method, a plan or a fact for working over angle."""
    source = in_band(source, band_hz)
    if request.plan is not None:
        check_alone(request, options.given)
        takes_pair = isinstance(request.plan, FilterPlan) and FLIP in request.plan.coords
        over_angle = isinstance(request.plan, FilterPlan)
    else:
        takes_pair = request.method in ("auto", "flip")
        informed = bool(options.given) or flipped is not None or FLIP in source.axes
        over_angle = request.method in USES or (request.method == "auto" and informed)
        if request.method in METHODS:
            options.check_used([request.method])
    if flipped is not None:
        if not takes_pair:
            user = "the plan" if request.plan else f"the method {request.method}"
            raise EchoError(f"flipped: {user} has no use for it. Leave it out, or use flip or auto.")
        source = paired(source, in_band(flipped, band_hz))
    if not over_angle:
        return Cleaning(source, request, backend, precision)
    run = Filtering(source, request, options, backend, precision)
    if request.method != "auto" or not _modes_are_idle(run, options):
        return run
    gating = Cleaning(source, request, backend, precision)
    gating.design.reasons.insert(
        0,
        f"The mode filter does not run: the antenna is {run.settings['offset_m']:.3f} m from the axis, which is within "
        "its own radius, so its echoes share its modes.",
    )
    return gating


def _modes_are_idle(run: Filtering, options: Options) -> bool:
    """Whether a chain has a gate, and modes that could do nothing but harm."""
    methods = run.plan.method.split("+")
    only_modes_and_gates = "modes" in methods and len(methods) > 1 and set(methods) <= {"modes", *METHODS}
    unasked = set(options.given) <= {"radius_m", "distance_m"}
    return only_modes_and_gates and unasked and run.settings.get("offset_m", math.inf) < (options.radius_m or 0)


def clean(
    measurement: Measurement,
    method: str = "auto",
    *,
    gate_s: tuple[float, float] | None = None,
    noise: float | None = None,
    notch: bool = False,
    shape: str | None = None,
    solver: str | None = None,
    band_hz: tuple[float, float] | None = None,
    radius_m: float | None = None,
    offset_m: float | None = None,
    offset_angle_deg: float | None = None,
    distance_m: float | None = None,
    translation: str | None = None,
    centre: bool = False,
    boresight_deg: float | None = None,
    sources: str | None = None,
    flipped: Measurement | None = None,
    flipped_as: str | None = None,
    ray_angle_deg: float | None = None,
    flip_solution: str | None = None,
    plan: GatePlan | FilterPlan | None = None,
    backend: backends.BackendChoice = "auto",
    precision: str | None = None,
) -> Cleaned:
    """Removes the echoes from a measurement.

    Args:
        measurement: Complex samples. A time gate needs evenly spaced frequencies, and the other methods an angle.
        method: A time gate: `gate`, `sparse` or `shared`. A filter over angle: `modes`, `spatial` or `flip`.
            `hankel`, the transform to the far field. Or `auto`, which chains what the other arguments allow.
        gate_s: The start and the stop. By default the gate is placed on the direct path.
        noise, notch, shape, solver: As for `plan_gate`.
        band_hz: Use and return only the frequencies from the first of these to the second.
        radius_m: The radius of a sphere that holds the antenna.
        offset_m, offset_angle_deg: How far that sphere's centre is from the axis of rotation, and the angle of the cut
            at which it is nearest the range antenna. `modes` finds them if they are not given.
        distance_m: From the axis to the range antenna.
        translation: For `modes`: `far`, `ray` or `hankel`.
        centre: Leave the antenna on the axis in the result.
        boresight_deg: For `spatial` and `flip`, the angle of the cut that the antenna faces.
        sources: For `spatial`: `line`, which works cut by cut, or `plane`.
        flipped: The same cut with the antenna turned over about its boresight.
        flipped_as: `recorded` by the positioner, or `mirrored` back. By default it is told from the data.
        ray_angle_deg: Where the stray ray comes from. By default it is found.
        flip_solution: `fit` (the default) or `formula`.
        plan: Apply this, in place of a method, a gate and their options.
        backend: `auto`, `numpy`, `jax` or `cupy`.
        precision: `single` or `double`. The default is that of the data.
    """
    check_measurement(measurement, or_else=", or gate a bare array with gpu_echo.time_gate")
    if flipped is not None:
        check_measurement(flipped, "flipped")
    request = Request(method, gate_s, notch, shape, noise, solver, plan)
    options = Options(
        radius_m=radius_m,
        offset_m=offset_m,
        offset_angle_deg=offset_angle_deg,
        distance_m=distance_m,
        translation=translation,
        centre=bool(centre),
        boresight_deg=boresight_deg,
        sources=sources,
        flipped_as=flipped_as,
        ray_angle_deg=ray_angle_deg,
        flip_solution=flip_solution,
    )
    run = start(measurement, flipped, band_hz, request, options, backend, precision)
    field = np.empty(run.output.field.shape, run.dtype)
    for block, values in run.pieces():
        field[block] = values
    result = dataclasses.replace(run.output, field=field)
    used = run.plan
    return Cleaned(result, used.method, used.gate_s, run.design.reasons, run.warnings, used, run.settings, run.fits)
