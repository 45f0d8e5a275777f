"""From a measurement and the user's wishes to a plan, with the reason for each choice."""

import dataclasses
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError, check_choice
from gpu_echo.measurement import Measurement, blocks, read_warnings, trace_count
from gpu_echo.methods.filtering.options import USES
from gpu_echo.methods.filtering.plan import FilterPlan
from gpu_echo.methods.gating import arrays as gating
from gpu_echo.methods.gating import delays
from gpu_echo.methods.gating.cautions import cautions
from gpu_echo.methods.gating.fft_gate import SHAPES
from gpu_echo.methods.gating.placement import Survey, survey
from gpu_echo.methods.gating.plan import GatePlan, check_grid
from gpu_echo.methods.gating.shared_gate import LONGEST_SWEEP
from gpu_echo.methods.gating.sweep import Gate, Sweep, checked_gate, even_sweep
from gpu_echo.methods.inputs import check_phase, finite_sweeps
from gpu_echo.units import count, nanoseconds


@dataclass(frozen=True)
class Request:
    """What the user asked for. None leaves the choice to us."""

    method: str = "auto"
    gate_s: tuple[float, float] | None = None
    notch: bool = False
    shape: str | None = None
    noise: float | None = None
    solver: str | None = None
    plan: GatePlan | FilterPlan | None = None


@dataclass(frozen=True)
class Design:
    plan: GatePlan
    survey: Survey
    reasons: list[str]
    warnings: list[str]
    shape: str | None  # of a newly planned FFT gate


def look(measurement: Measurement) -> tuple[delays.Sample, Survey]:
    """Some of the traces, and the paths that they hold."""
    sweep = even_sweep(measurement.frequency_hz)
    block = delays.sample_block(measurement)
    sample = delays.arrange(measurement, block, finite_sweeps(measurement, block), sweep)
    check_phase(measurement, sample.traces)
    return sample, survey(sample, sweep)


def design(measurement: Measurement, request: Request, reach_s: float = 0.0) -> Design:
    """A gate that we place reaches at least `reach_s` to each side of the direct path."""
    sweep, (sample, found) = even_sweep(measurement.frequency_hz), look(measurement)
    if reach_s:
        reach_s, direct_s = min(reach_s, 0.4 * sweep.period_s), found.direct.delay_s
        wider = Gate(min(found.gate.start_s, direct_s - reach_s), max(found.gate.stop_s, direct_s + reach_s))
        found = dataclasses.replace(found, gate=wider if wider.width_s < sweep.period_s else found.gate)
    if request.plan is None:
        plan, reasons = _new_plan(measurement, sweep, found, request)
    else:
        plan, reasons = _given_plan(measurement, request), ["The gate and the method are those of the given plan."]
    warnings = read_warnings(measurement)
    if not plan.notch:
        warnings += cautions(sample, found, sweep, Gate(*plan.gate_s))
    shape = _shape(sweep, found, request) if request.plan is None and plan.method == "gate" else None
    return Design(plan, found, reasons, warnings + (_slopes(sweep, found, plan, shape) if shape else []), shape)


def check_alone(request: Request, other_options: Sequence[str]) -> None:
    """Refuses options beside a plan."""
    if other_options or dataclasses.replace(request, plan=None) != Request():
        raise EchoError("plan: it already fixes the method, the gate and their options. Give the plan or those.")


def _given_plan(measurement: Measurement, request: Request) -> GatePlan:
    if not isinstance(request.plan, GatePlan):
        raise EchoError(
            f"plan: a {type(request.plan).__name__} is not a plan of gates or filters. Read a saved one with "
            "gpu_echo.load_plan, and apply any other kind with plan.apply."
        )
    check_alone(request, [])
    check_grid(request.plan, measurement.frequency_hz)
    return request.plan


def _new_plan(measurement: Measurement, sweep: Sweep, found: Survey, request: Request) -> tuple[GatePlan, list[str]]:
    if request.gate_s is not None:
        gate, why_gate = checked_gate(sweep, request.gate_s), "The gate is as given."
    elif request.notch:
        raise EchoError("notch: there is no gate to say which delays to remove. Give one, such as --gate=26ns:31ns.")
    else:
        gate, why_gate = found.gate, _why_here(found)
    method, why_method = _method(request, sweep, trace_count(measurement))
    shape = _shape(sweep, found, request) if method == "gate" else request.shape
    choices = gating.Choices(method, request.notch, shape, request.noise, request.solver)

    def examples() -> Iterator[NDArray[Any]]:
        return (finite_sweeps(measurement, block) for block in blocks(measurement))

    reasons = [why_gate, why_method + (f" Its shape is {shape}." if shape else "")]
    return gating.build(measurement.frequency_hz, gate, choices, examples()), reasons


def _why_here(found: Survey) -> str:
    text = (
        f"The direct path is at {nanoseconds(found.direct.delay_s)}: "
        f"the {'earlier of the two strongest paths' if found.rival else 'strongest path'}"
        f"{' that changes with angle' if found.turns else ''}, "
        f"{found.direct.level_db - found.floor_db:.0f} dB above the delays where nothing arrives."
    )
    if swing := np.ptp(found.ridge):
        text += f" It moves by {nanoseconds(swing * found.bin_s)} with angle."
    if found.leakage:
        text += f" The path at {nanoseconds(found.leakage.delay_s)} is the same at every angle, so it is leakage."
    return text + " The gate reaches out on each side to where the level stops falling."


def _method(request: Request, sweep: Sweep, traces: int) -> tuple[str, str]:
    if request.method != "auto":
        check_choice("method", request.method, ("auto", *gating.METHODS, *USES))
        return request.method, f"The method is {request.method}, as asked."
    if request.shape is not None:
        return "gate", "The method is gate, the only one that has shapes."
    if request.solver is not None:
        return "sparse", "The method is sparse, the only one that has solvers."
    if sweep.size <= LONGEST_SWEEP:
        return "shared", (
            f"The method is shared: it learns the delays from the {count(traces, 'trace')} of this one set-up, "
            "and holds up best at the band edges."
        )
    too_long = f"{sweep.size:,} points are too many for shared"
    if request.noise is not None:
        return "sparse", f"The method is sparse: {too_long}, and a noise level was given."
    return "gate", f"The method is gate: {too_long}, and an FFT gate is quick at any length."


def _clearance_s(sweep: Sweep, found: Survey, gate: Gate) -> float:
    """From the direct path to the nearer end of the gate, or to the gate's centre if the path is outside."""
    into = (found.ridge * found.bin_s - gate.start_s) % sweep.period_s
    return float(np.minimum(into, gate.width_s - into).min()) if into.max() < gate.width_s else gate.width_s / 2


def _shape(sweep: Sweep, found: Survey, request: Request) -> str:
    """As asked; else `normal`, as on an analyser, unless its slopes would reach the direct path in our own gate."""
    tight = _clearance_s(sweep, found, found.gate) < SHAPES["normal"].cutoff / sweep.span_hz
    return request.shape or ("minimum" if request.gate_s is None and tight else "normal")


def _slopes(sweep: Sweep, found: Survey, plan: GatePlan, shape: str) -> list[str]:
    cutoff_s = SHAPES[shape].cutoff / sweep.span_hz
    if _clearance_s(sweep, found, Gate(*plan.gate_s)) >= 0.9 * cutoff_s:
        return []
    return [
        f"The gate is too tight for the shape {shape}, whose slopes reach {nanoseconds(cutoff_s)} each side of the "
        "start and the stop. Widen the gate, take a steeper shape, or use the method shared."
    ]
