"""From a measurement and what is known of the range to a chain of methods, with the reason for each choice."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, POLARIZATION, Measurement, described
from gpu_echo.methods.filtering.angles import SAME_DEG, Cut, turning_axes
from gpu_echo.methods.filtering.inputs import examples_of
from gpu_echo.methods.filtering.options import USES, Options
from gpu_echo.methods.filtering.plan import FLIP, FilterPlan, coordinate
from gpu_echo.methods.filtering.stage import Stage, through
from gpu_echo.methods.filtering.steps import Gated
from gpu_echo.methods.flip.two_cuts import plan_flip
from gpu_echo.methods.gating import planning as gates
from gpu_echo.methods.gating.sweep import Gate, even_sweep
from gpu_echo.methods.modes.mode_filter import plan_hankel, plan_modes
from gpu_echo.methods.spatial.plane import Sphere, as_sphere
from gpu_echo.methods.spatial.spatial_filter import plan_line, plan_plane
from gpu_echo.units import LIGHT_SPEED, count, hertz
from gpu_echo.waves import Complexes, Reals

_FEWEST_TO_GATE = 32
_NARROWEST_TO_GATE_HZ = 200e6  # resolves 1.5 m of path


@dataclass(frozen=True)
class Chain:
    plan: FilterPlan
    stages: list[Stage]
    reasons: list[str]
    warnings: list[str]


def frequencies(measurement: Measurement, method: str) -> Reals:
    if FREQUENCY not in measurement.coords or measurement.coords[FREQUENCY].min() <= 0:
        raise EchoError(
            f"method {method}: it needs the wavelength, and the data has no frequencies above zero. Give them with "
            "--frequencies, or choose a part of the sweep with --band."
        )
    return measurement.frequency_hz


def design(measurement: Measurement, request: gates.Request, options: Options) -> Chain:
    """`request.method` is `auto` or a method that works over angle. A flipped cut is on the axis `flip`."""
    frequency, turning = frequencies(measurement, request.method), turning_axes(measurement, request.method)
    methods, reasons = _methods(measurement, turning, request.method, options)
    options.check_used(methods)
    sphere = _sphere(measurement, turning, methods, options)
    flips = [name for name in (POLARIZATION, FLIP) if name in measurement.axes and "flip" in methods]
    own = [*flips, *(turning if sphere else turning[:1]), FREQUENCY]
    coords = {name: coordinate(measurement, name) for name in own}
    examples, cut = examples_of(measurement, own), Cut.of(coords[turning[0]])

    gate_request = dataclasses.replace(request, method="auto")
    no_gate = _why_no_gate(frequency, options) if request.method == "auto" else ""
    gating = gate_request != gates.Request() or (request.method == "auto" and not no_gate)
    # On the axis the direct path has one delay at every angle, and the modes have taken most of each echo. So a gate
    # there can be far tighter. But a user's gate is in the delays as measured, and leakage misleads the other methods.
    on_axis = gating and "modes" in methods and request.gate_s is None and not request.notch
    stages: list[Stage] = []

    def add(stage: Stage) -> Complexes:
        stages.append(stage)
        return through(stage.steps, examples)

    if gating:
        sample = Measurement(examples, ("example", *own), coords)
        if not on_axis or "flip" in methods or gates.look(sample)[1].leakage:
            examples = add(_gate(sample, gate_request))
    elif no_gate:
        reasons.append(no_gate)
    if "flip" in methods:
        examples = add(plan_flip(examples, cut, frequency, options))
    if "hankel" in methods:
        add(plan_hankel(examples, cut, frequency, options))
    if "modes" in methods:
        examples = add(plan_modes(examples, cut, frequency, options, alone=not (gating or stages)))
    if sphere:
        labelled = {str(name) for name in measurement.coords.get(POLARIZATION, ["?"])} <= {"theta", "phi"}
        add(plan_plane(examples, sphere, frequency, options, labelled))
    elif "spatial" in methods:
        over_theta = len(turning) > 1 and options.boresight_deg is None
        add(
            plan_line(
                examples, cut, frequency, dataclasses.replace(options, boresight_deg=0) if over_theta else options
            )
        )
    if on_axis:
        stages.append(_gate_on_axis(examples, frequency, gate_request, stages[-1]))

    steps = [step for stage in stages for step in stage.steps] + [step for stage in stages for step in stage.closing]
    gate_s = next((stage.detail["gate_s"] for stage in reversed(stages) if "gate_s" in stage.detail), None)
    return Chain(
        FilterPlan("+".join(stage.method for stage in stages), coords, gate_s, tuple(steps)),
        stages,
        reasons + [reason for stage in stages for reason in stage.reasons],
        list(dict.fromkeys(warning for stage in stages for warning in stage.warnings)),
    )


def _methods(measurement: Measurement, turning: list[str], asked: str, options: Options) -> tuple[list[str], list[str]]:
    """The methods that work over angle, in order, and why if that was left to us."""
    flipped, cut = FLIP in measurement.axes, Cut.of(measurement.coords[turning[0]])
    if (
        asked == "flip" or (asked == "auto" and set(options.given) - {*USES["modes"], *USES["spatial"]})
    ) and not flipped:
        raise EchoError("method flip: it needs the cut of the flipped antenna too. Give it with --flipped.")
    if flipped and asked in ("auto", "flip") and (len(turning) > 1 or measurement.sizes[FLIP] != 2):
        raise EchoError(
            f"method flip: it takes one cut and its flipped twin, and the data is {described(measurement)}. "
            "Give the cut in the plane of the stray ray."
        )
    if asked != "auto":
        return [asked], []
    first = ["flip"] if flipped else []
    if (
        flipped
        and set(options.given) <= set(USES["flip"])
        and not (options.radius_m and (options.offset_m or cut.even))
    ):
        return first, ["There is a flipped cut, so the flip test runs."]
    if options.sources or (options.boresight_deg is not None and not flipped and not options.offset_m):
        method, why = "spatial", "the options are its own"
    elif options.translation or (options.offset_m and (len(turning) == 1 or _great_circles(measurement))):
        method, why = "modes", "the antenna is off the axis" if options.offset_m else "it alone has translations"
    elif len(turning) > 1:
        method, why = "spatial", "the pattern is over theta and phi"
    else:
        method, why = ("modes", "the cut is a full circle") if cut.closed else ("spatial", "the cut is an arc")
    return [*first, method], [f"The method {method} runs{' after the flip test' if flipped else ''}: {why}."]


def _great_circles(measurement: Measurement) -> bool:
    """Whether each phi has a cut that goes through the pole, and not only up to it."""
    theta = measurement.coords["theta_deg"]
    return bool(theta.min() < -SAME_DEG or theta.max() > 180 + SAME_DEG)


def _sphere(measurement: Measurement, turning: list[str], methods: list[str], options: Options) -> Sphere | None:
    """The grid, if the pattern is to be fitted as a whole and not along its first angle axis."""
    halves = len(turning) > 1 and not _great_circles(measurement)
    if halves and "spatial" not in methods:
        raise EchoError(
            f"method {methods[-1]}: it works on cuts, and each theta here stops at the pole. Give one cut, or a theta "
            "that runs to both sides of 0°, or use the method spatial."
        )
    sphere = None
    if "spatial" in methods and len(turning) > 1 and (halves or options.sources != "line"):
        sphere = as_sphere(*(np.asarray(measurement.coords[name], np.float64) for name in turning))
    if options.sources == "plane" and sphere is None:
        raise EchoError(
            "sources plane: it needs a pattern over theta and phi, whose cuts are evenly spaced all the way round. "
            "Use --sources=line, which works cut by cut."
        )
    return None if sphere and options.sources == "line" and len(sphere.phi_deg) % 2 else sphere


def _why_no_gate(frequency_hz: Reals, options: Options) -> str:
    span = float(np.ptp(frequency_hz))
    if len(frequency_hz) < _FEWEST_TO_GATE or span < _NARROWEST_TO_GATE_HZ:
        return (
            f"There is no time gate: that takes {_FEWEST_TO_GATE} points over {hertz(_NARROWEST_TO_GATE_HZ)}, and the "
            f"data has {count(len(frequency_hz), 'point')}{f' over {hertz(span)}' if span else ''}."
        )
    try:
        sweep = even_sweep(frequency_hz)
    except EchoError:
        return "There is no time gate: the frequencies are not evenly spaced."
    if sweep.period_s < 6 * (options.radius_m or 0) / LIGHT_SPEED:
        return "There is no time gate: the frequency step is so coarse that the antenna fills the alias-free range."
    return ""


def _gate(sample: Measurement, request: gates.Request, reach_s: float = 0.0) -> Stage:
    found = gates.design(sample, request, reach_s)
    plan = found.plan
    detail: dict[str, Any] = {"gate": Gate(*plan.gate_s), "gate_s": plan.gate_s, "notch": plan.notch}
    reasons = [f"{'Notch' if plan.notch else 'Gate'} {detail['gate']}. {found.reasons[0]}", *found.reasons[1:]]
    return Stage(plan.method, list(map(Gated, plan._steps)), sample.field, [], reasons, found.warnings, {}, detail)


def _gate_on_axis(examples: Complexes, frequency_hz: Reals, request: gates.Request, modes: Stage) -> Stage:
    # With no angles to go by, the survey cannot take a centred omnidirectional antenna for leakage.
    sample = Measurement(examples.reshape(-1, len(frequency_hz)), ("trace", FREQUENCY), {FREQUENCY: frequency_hz})
    stage = _gate(sample, request, modes.settings["radius_m"] / LIGHT_SPEED)
    swing_s, gate = modes.settings["offset_m"] / LIGHT_SPEED, stage.detail["gate"]
    stage.detail["gate_s"] = (gate.start_s - swing_s, gate.stop_s + swing_s)
    stage.reasons.insert(
        0,
        "The gate acts with the antenna on the axis, so it follows the direct path round the turn. --gate does not: "
        f"in the delays as measured, this one visits {Gate(*stage.detail['gate_s'])}.",
    )
    return stage
