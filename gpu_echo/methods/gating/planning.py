"""From a measurement to its time gate, with the reason for each choice."""

import dataclasses
from typing import Any

import numpy as np

from gpu_echo.backends.numpy_backend import serial_blas
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, Measurement, blocks
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.gating import delays
from gpu_echo.methods.gating.arrays import gate_step
from gpu_echo.methods.gating.cautions import cautions
from gpu_echo.methods.gating.estimate import estimate
from gpu_echo.methods.gating.fft_gate import SHAPES
from gpu_echo.methods.gating.placement import Survey, survey
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.methods.gating.response import CHIRP, PLAIN, RESONANCE
from gpu_echo.methods.gating.sweep import Gate, Sweep, checked_gate, even_sweep
from gpu_echo.methods.stage import Stage, Task
from gpu_echo.plans.samples import check_phase, finite_sweeps
from gpu_echo.plans.step import Step
from gpu_echo.units import LIGHT_SPEED, nanoseconds

_FORMS = {
    PLAIN: "",
    CHIRP: " The antenna's gain and delay over frequency were divided out first, which shortens its pulse.",
    RESONANCE: " The antenna's resonance was divided out first, so that echoes stand clear of its ringing.",
}


def look(measurement: Measurement) -> tuple[delays.Sample, Survey]:
    """Some of the traces, and the paths that they hold."""
    sweep = even_sweep(measurement.frequency_hz)
    block = delays.sample_block(measurement)
    sample = delays.arrange(measurement, block, finite_sweeps(measurement, block), sweep)
    with serial_blas():  # its threads would go on spinning through what comes next
        check_phase(measurement, sample.traces)
        return sample, survey(sample, sweep)


def review(measurement: Measurement, plan: GatePlan) -> Stage:
    """What is to be said about a given plan on this measurement."""
    found, gate = look(measurement)[1], Gate(*plan.gate_s)
    warnings = [] if plan.notch else cautions(found, even_sweep(plan.frequency_hz), gate)
    return Stage(plan.method, [], warnings=warnings, detail={"survey": found})


def plan_stage(task: Task, options: Any) -> Stage:
    """For any of the three gates. If the antenna has been moved to the axis, the gate is placed there."""
    data, sweep = task.data, even_sweep(task.frequency_hz)
    radius_m, offset_m = (task.earlier[-1].centred if task.earlier else None) or (0.0, 0.0)
    if radius_m:  # with no angles to go by, the survey cannot take a centred omnidirectional antenna for leakage
        data = Measurement(task.examples.reshape(-1, sweep.size), ("trace", FREQUENCY), {FREQUENCY: task.frequency_hz})
    sample, found = look(data)
    best = None
    if options.gate_s is None and not options.notch:
        best = estimate(sample, found, sweep, task.frequency_hz, getattr(options, "noise", None))
        found = best.survey
    found = _reaching(found, sweep, radius_m / LIGHT_SPEED) if radius_m else found
    if options.gate_s is not None:
        gate, why = checked_gate(sweep, options.gate_s), "The gate is as given."
    elif options.notch:
        raise EchoError(
            f"{option('notch')}: there is no gate to say which delays to remove. Give one, such as "
            f"{option('gate_s', (26e-9, 31e-9))}."
        )
    else:
        gate, why = found.gate, _why_here(found)
    warnings = [] if options.notch else cautions(found, sweep, gate, options.gate_s is not None)
    detail = {"survey": found, "gate": gate, "notch": options.notch}
    if task.method == "gate":
        detail["shape"] = shape = options.shape or _shape(sweep, found, options.gate_s is None)
        options, why = dataclasses.replace(options, shape=shape), f"{why} Its shape is {shape}."
        warnings += _slopes(sweep, found, gate, shape)
    step: Step
    if best and task.method == "shared":
        step, why = best.step, why + _FORMS[best.form]
    else:
        step = gate_step(task.method, sweep, gate, options, (finite_sweeps(data, block) for block in blocks(data)))
    as_measured = Gate(gate.start_s - offset_m / LIGHT_SPEED, gate.stop_s + offset_m / LIGHT_SPEED)
    reasons = [why if task.alone else f"{'Notch' if options.notch else 'Gate'} {gate}. {why}"]
    if radius_m:
        reasons.insert(
            0,
            "The gate acts with the antenna on the axis, so it follows the direct path round the turn. One that is "
            f"given does not: in the delays as measured, this one visits {as_measured}.",
        )
    seen, gate_s = None if task.alone else data.field, (as_measured.start_s, as_measured.stop_s)
    return Stage(
        task.method, [step], seen, reasons=reasons, warnings=warnings, detail=detail, gate_s=gate_s, estimate=best
    )


def _reaching(found: Survey, sweep: Sweep, reach_s: float) -> Survey:
    """With a gate that reaches at least so far to each side of the direct path."""
    reach_s, direct_s = min(reach_s, 0.4 * sweep.period_s), found.direct.delay_s
    wider = Gate(min(found.gate.start_s, direct_s - reach_s), max(found.gate.stop_s, direct_s + reach_s))
    return dataclasses.replace(found, gate=wider if wider.width_s < sweep.period_s else found.gate)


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
    if found.turns is False:
        text += " It is the same at every angle: the cut is omnidirectional, or the turntable did not turn."
    return text + " The gate reaches out on each side as far as the antenna's own response outweighs the room's."


def _clearance_s(sweep: Sweep, found: Survey, gate: Gate) -> float:
    """From the direct path to the nearer end of the gate, or to the gate's centre if the path is outside."""
    into = (found.ridge * found.bin_s - gate.start_s) % sweep.period_s
    return float(np.minimum(into, gate.width_s - into).min()) if into.max() < gate.width_s else gate.width_s / 2


def _shape(sweep: Sweep, found: Survey, placed: bool) -> str:
    """`normal`, as on an analyser, unless its slopes would reach the direct path in a gate that we placed."""
    tight = _clearance_s(sweep, found, found.gate) < SHAPES["normal"].cutoff / sweep.span_hz
    return "minimum" if placed and tight else "normal"


def _slopes(sweep: Sweep, found: Survey, gate: Gate, shape: str) -> list[str]:
    cutoff_s = SHAPES[shape].cutoff / sweep.span_hz
    if _clearance_s(sweep, found, gate) >= 0.9 * cutoff_s:
        return []
    return [
        CodedWarning(
            "gate-too-tight",
            f"The gate is too tight for the shape {shape}, whose slopes reach {nanoseconds(cutoff_s)} each side of the "
            "start and the stop. Widen the gate, take a steeper shape, or use the method shared.",
        )
    ]
