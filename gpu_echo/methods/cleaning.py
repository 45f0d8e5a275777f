"""From a measurement and the user's wishes to a plan for `clean`, with the reason for each choice."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpu_echo.errors import EchoError, check_choice
from gpu_echo.measurement import FLIP, FREQUENCY, Measurement
from gpu_echo.messages import option
from gpu_echo.methods import auto
from gpu_echo.methods.filtering.examples import examples_of
from gpu_echo.methods.filtering.plan import FilterPlan
from gpu_echo.methods.flip.pairing import paired
from gpu_echo.methods.gating.estimate import Estimate
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.methods.gating.planning import review
from gpu_echo.methods.method import check_alone, check_used
from gpu_echo.methods.registry import METHODS, cleaners
from gpu_echo.methods.stage import Idle, Stage, Task
from gpu_echo.plans.chain import Chain, through
from gpu_echo.plans.grid import coordinate, in_band, on_frequencies
from gpu_echo.plans.runner import Run
from gpu_echo.plans.samples import without_nan

_SECOND_THOUGHTS = 4  # a radius that is far too small takes several to grow


@dataclass(frozen=True, eq=False)
class Planned:
    """A plan, and how it came about. One that was given has no stages, but for a time gate's look at the data."""

    plan: GatePlan | FilterPlan
    stages: list[Stage]
    reasons: list[str]
    is_new: bool = True

    @property
    def settings(self) -> dict[str, Any]:
        return {name: value for stage in self.stages for name, value in stage.settings.items()}

    @property
    def warnings(self) -> list[str]:
        return list(dict.fromkeys(warning for stage in self.stages for warning in stage.warnings))

    @property
    def estimate(self) -> Estimate | None:
        """Of the direct path in the data as measured, if planning made one."""
        return self.stages[0].estimate if isinstance(self.plan, GatePlan) else None

    def run(self, source: Measurement, backend: Any, precision: str | None = None, centred: bool = False) -> Run:
        numbers = [f"{name} {value:.6g}" for name, value in self.settings.items() if isinstance(value, float | int)]
        summary = ", ".join([f"clean: {self.plan.title}", *numbers, *["centred"] * centred])
        return Run(
            self.plan, source, backend, precision, summary=summary, warnings=self.warnings, refuse_nan=self.is_new
        )


def source_of(cuts: Sequence[Measurement], band_hz: Any, method: str, plan: Chain | None) -> Measurement:
    """What is to be cleaned: a measurement, or an upright cut with its flipped one. No samples are read."""
    source, *flipped = (in_band(cut, band_hz) for cut in cuts)
    if flipped and not (method in ("auto", "flip") if plan is None else FLIP in plan.coords):
        user = f"the method {method}" if plan is None else "the plan"
        raise EchoError(f"{option('flipped')}: {user} has no use for it. Leave it out, or use flip or auto.")
    return paired(source, *flipped) if flipped else source


def check_request(method: str, given: Mapping[str, Any], has_plan: bool = False) -> None:
    """Refuses what is wrong whatever the data."""
    check_used(given, cleaners().values(), ())
    if has_plan:
        check_alone([*["method"] * (method != "auto"), *given])
    check_choice(option("method"), method, ("auto", *cleaners()))
    for each in cleaners().values():
        if method in ("auto", each.name):
            each.options.among(given)


def given_plan(source: Measurement, plan: GatePlan | FilterPlan) -> Planned:
    if isinstance(plan, FilterPlan):
        return Planned(plan, [], ["The methods and their settings are those of the given plan."], is_new=False)
    stage = review(without_nan(on_frequencies(source, plan.frequency_hz)), plan)
    return Planned(plan, [stage], ["The gate and the method are those of the given plan."], is_new=False)


def new_plan(source: Measurement, method: str, given: Mapping[str, Any]) -> Planned:
    """`given` is the options that are set, by their Python names."""
    check_request(method, given)
    choice = auto.choose(source, method, given)
    check_used(given, [METHODS[name] for name in choice.methods], cleaners().values())
    try:
        planned = _chained(source, choice, given)
        for _ in range(_SECOND_THOUGHTS if method == "auto" else 0):
            if instead := auto.second_thought(source, planned.stages, given):
                choice, given, why = instead
                planned = _chained(source, choice, given)
                planned.stages[0].warnings.insert(0, why)
        return planned
    except Idle as reason:
        planned = _chained(source, auto.gate_alone(source, given), given)
        return dataclasses.replace(planned, reasons=[str(reason), *planned.reasons])


def _chained(source: Measurement, choice: auto.Choice, given: Mapping[str, Any]) -> Planned:
    methods = [(METHODS[name], METHODS[name].options.among(given)) for name in choice.methods]
    own = [*dict.fromkeys(axis for method, options in methods for axis in method.axes(source, options)), FREQUENCY]
    # Over frequency alone a method may read every trace. Over angle it gets some whole patterns.
    data = examples_of(source, own) if own[1:] or methods[1:] else source
    stages: list[Stage] = []
    for method, options in methods:
        data = _after(stages[-1], data) if stages else data
        assert method.plan
        stages.append(
            method.plan(Task(method.name, source, data, stages[:], not methods[1:], choice.optional), options)
        )
    name, reasons = "+".join(choice.methods), [reason for stage in stages for reason in stage.reasons]
    steps = (*(step for stage in stages for step in stage.steps), *(step for stage in stages for step in stage.closing))
    gate_s = next((stage.gate_s for stage in reversed(stages) if stage.gate_s), None)
    if gate_s and not methods[1:]:
        gate = GatePlan(source.frequency_hz, name, gate_s, bool(given.get("notch")), steps)
        return Planned(gate, stages, [*reasons, *choice.reasons])
    plan = FilterPlan(name, {axis: coordinate(source, axis) for axis in own}, gate_s, steps)
    return Planned(plan, stages, [*choice.reasons, *reasons])


def _after(stage: Stage, data: Measurement) -> Measurement:
    field = through(stage.steps, data.field)
    axes: Sequence[str] = [name for name in data.axes if name != FLIP or field.ndim == len(data.axes)]
    sizes = dict(zip(axes, field.shape, strict=True))
    return Measurement(
        field, tuple(axes), {name: own for name, own in data.coords.items() if len(own) == sizes.get(name)}
    )
