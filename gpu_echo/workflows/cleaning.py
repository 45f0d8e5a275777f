"""`clean`."""

from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.io import StrPath, plans
from gpu_echo.measurement import UNCERTAINTY, Measurement
from gpu_echo.messages import caller
from gpu_echo.methods import cleaning
from gpu_echo.methods.filtering.plan import FilterPlan
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.methods.registry import METHODS, cleaning_options
from gpu_echo.methods.repair.findings import Findings
from gpu_echo.methods.repair.search import search
from gpu_echo.methods.uncertainty.bar import ErrorBar
from gpu_echo.options import given
from gpu_echo.plans.chain import Chain
from gpu_echo.workflows.before_after import BeforeAfter
from gpu_echo.workflows.inputs import Given, Input, ReadOptions
from gpu_echo.workflows.outputs import Outputs
from gpu_echo.workflows.results import Result, Table, job

_DUMMY_GATE_S = (111.111e-9, 222.222e-9)  # gating.js puts the gate that was dragged in its place


@dataclass(frozen=True, eq=False)
class Cleaned(Result):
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
        uncertainty_db: (units, if there are any; frequency): a 95% bound on the largest error in any direction and
            polarisation, over the pattern's peak. The measurement's extras hold it too.
    """

    measurement: Measurement
    method: str
    gate_s: tuple[float, float] | None
    reasons: list[str]
    warnings: list[str]
    plan: GatePlan | FilterPlan
    settings: dict[str, Any]
    fits: NDArray[np.bool_]
    uncertainty_db: NDArray[np.float32] = field(default_factory=lambda: np.zeros(0, np.float32), repr=False)
    first: BeforeAfter | None = field(default=None, repr=False, kw_only=True)

    @property
    def figures(self) -> Table | None:
        """The table of `metrics` for the first unit, or None if the data is no pattern."""
        return self.first.figures.table() if self.first else None


@job("clean")
def clean(
    measurement: Given,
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
    position_m: Sequence[float] | None = None,
    distance_m: float | None = None,
    translation: str | None = None,
    centre: bool = False,
    boresight_deg: float | None = None,
    sources: str | None = None,
    flipped: Given | None = None,
    flipped_as: str | None = None,
    ray_angle_deg: float | None = None,
    flip_solution: str | None = None,
    as_measured: bool = False,
    plan: GatePlan | FilterPlan | StrPath | None = None,
    backend: backends.BackendChoice = "auto",
    precision: str | None = None,
    output: StrPath | None = None,
    report: StrPath | None = None,
    save_plan: StrPath | None = None,
    reading: ReadOptions = None,
    keep: bool = True,
    **options: Any,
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
        position_m: For `modes` on a sphere: x, y and z of that centre. By default it is found.
        distance_m: From the axis to the range antenna.
        translation: For `modes`: `far`, `ray` or `hankel`.
        centre: Leave the antenna on the axis in the result.
        boresight_deg: For `spatial` and `flip`, the angle of the cut that the antenna faces.
        sources: For `spatial`: `line`, which works cut by cut, or `plane`.
        flipped: The same cut with the antenna turned over about its boresight.
        flipped_as: `recorded` by the positioner, or `mirrored` back. By default it is told from the data.
        ray_angle_deg: Where the stray ray comes from. By default it is found.
        flip_solution: `fit` (the default) or `formula`.
        as_measured: Do not look for bad samples, jumps and narrow resonances, nor keep them from spreading.
        plan: Apply this, in place of a method, a gate and their options.
        backend: `auto`, `numpy`, `jax` or `cupy`.
        precision: `single` or `double`. The default is that of the data.
        output, report, save_plan: Files to write: the result, its report and its plan.
        reading: Arguments of `read`, for inputs that are paths.
        keep: If False, a native file goes to `output` block by block, and neither need fit in memory.
        options: Those of any further method in the registry.
    """
    asked = given({name: value for name, value in locals().items() if name in cleaning_options()} | options)
    inputs = [Input(measurement, reading, or_else=", or gate a bare array with gpu_echo.time_gate")]
    inputs += [] if flipped is None else [Input(flipped, reading, "flipped")]
    files = Outputs([measurement, flipped, plan], output=output, report=report, save_plan=save_plan)
    runner, known = backends.choose(backend), None if plan is None else plans.plan_of(plan, Chain)
    cleaning.check_request(method, asked, known is not None)
    with files, ExitStack() as stack:
        cuts = [stack.enter_context(each.opened(whole=keep)) for each in inputs]
        with inputs[0].blamed():
            source = cleaning.source_of(cuts, band_hz, method, known)
            repairs = Findings(source) if as_measured else search(source, runner)
            source = repairs.repaired
            planned = cleaning.given_plan(source, known) if known else cleaning.new_plan(source, method, asked)
            run, used = planned.run(source, runner, precision, bool(centre)), planned.plan
            run.watcher = ErrorBar(used, run, planned.estimate)
        repairs.tell(run)
        if save_plan:
            plans.save_plan(used, save_plan)
        applied = files.deliver(run, keep, inputs[0])
        first = BeforeAfter.of(cuts[0], applied.measurement, files.first)
        command = caller().repeat(_settled(planned, method, asked))
        regated = "" if known else caller().repeat(_settled(planned, method, asked) | {"gate_s": _DUMMY_GATE_S})

        def page() -> str:
            from gpu_echo.report.cleaning import render

            return render(planned, run, inputs[0].title, command, regated, first.sections() if first else {})

        bar_db = applied.measurement.extras[UNCERTAINTY]
        found = (planned.reasons, applied.warnings, used, planned.settings, applied.fits, bar_db)
        return Cleaned(applied.measurement, used.method, used.gate_s, *found, first=first, **files.finish(page, keep))


def _settled(planned: cleaning.Planned, method: str, asked: dict[str, Any]) -> dict[str, Any]:
    """The choices that a time gate made itself, so that its repeat does not depend on making them again."""
    plan = planned.plan
    if not (planned.is_new and isinstance(plan, GatePlan) and all(map(METHODS[plan.method].takes, asked))):
        return {}
    gate_s = None if plan.method == "shared" else plan.gate_s  # left to itself, that one is more than a gate
    chosen = {"method": plan.method, "gate_s": gate_s, "shape": planned.stages[0].detail.get("shape")}
    return {name: value for name, value in given(chosen).items() if name not in asked and value != method}
