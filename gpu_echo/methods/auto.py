"""The rules by which `clean` chooses its methods, and their order."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.measurement import FLIP, FREQUENCY, Measurement, trace_count
from gpu_echo.messages import CodedWarning, code_of, option
from gpu_echo.methods import gating
from gpu_echo.methods.filtering.angles import cut_of, frequencies, through_the_pole, turning_axes
from gpu_echo.methods.filtering.examples import examples_of
from gpu_echo.methods.gating.planning import look
from gpu_echo.methods.gating.sweep import checked_gate, even_sweep
from gpu_echo.methods.gating.zoom import too_wide
from gpu_echo.methods.method import described
from gpu_echo.methods.registry import METHODS
from gpu_echo.methods.spheres.rings import sphere_of
from gpu_echo.methods.stage import Stage
from gpu_echo.plans.chain import through
from gpu_echo.units import LIGHT_SPEED, count, hertz

_NO_ECHO = 0.25  # of the power: if a filter takes so much from the antenna's own place, that is not an image
_FEWEST_TO_GATE = 32
_NARROWEST_TO_GATE_HZ = 200e6  # resolves 1.5 m of path


class Choice(NamedTuple):
    methods: list[str]
    reasons: list[str]
    optional: bool = False  # the gate may do without the others


def choose(source: Measurement, asked: str, given: Mapping[str, Any]) -> Choice:
    """The methods, in the order they run. `given` is the options that are set."""
    for_gate = {name for name in given if any(gate.takes(name) for gate in gating.METHODS)}
    facts = {name: value for name, value in given.items() if name not in for_gate}
    if asked in (gate.name for gate in gating.METHODS):
        return Choice([asked], [f"As asked, {described(asked)} runs."])
    if asked == "auto" and not facts and FLIP not in source.axes:
        return gate_alone(source, given)

    filters, reasons = _filters(source, facts) if asked == "auto" else ([asked], [])
    if asked != "auto" and all(map(METHODS[asked].takes, for_gate)):
        return Choice(filters, reasons)
    if not for_gate and (obstacle := why_no_gate(source, facts.get("radius_m", 0))):
        return Choice(filters, [*reasons, obstacle])

    # On the axis the direct path has one delay at every angle, and the modes have taken most of each echo. So a gate
    # there can be far tighter. But a user's gate is in the delays as measured, and leakage misleads the other methods.
    gate, why_gate, _ = gate_alone(source, given)
    after = "modes" in filters and not for_gate & {"gate_s", "notch"}
    before = not after or "flip" in filters or _has_leakage(source)
    optional = asked == "auto" and filters == ["modes"] and set(facts) <= {"radius_m", "distance_m"}
    return Choice([*gate * before, *filters, *gate * after], reasons + why_gate, optional)


def second_thought(
    source: Measurement, stages: Sequence[Stage], given: Mapping[str, Any]
) -> tuple[Choice, Mapping[str, Any], CodedWarning] | None:
    """If the data contradicts a filter that `auto` chose: what to run instead, with what options, and why."""
    stage = next((each for each in stages if "filter-cuts-antenna" in map(code_of, each.warnings)), None)
    if stage and (made := stage.detail.get("filter")) and (needed := made.spectrum.needed_m):
        if made.position.offset_m + needed >= given.get("distance_m", np.inf):
            return None
        why = (
            f"The mode spectrum shows an antenna larger than the radius given, so the filter used {needed:g} m. Check "
            f"the radius, or insist on it with {option('method', 'modes')}."
        )
        wider = {**given, "radius_m": needed}
        return choose(source, "auto", wider), wider, CodedWarning("filter-changed", why)
    if not stage or stage.method != "spatial" or {"sources", "boresight_deg"} & set(given):
        return None
    if (
        np.linalg.norm(stage.seen - through(stage.steps[-1:], stage.seen)) ** 2
        < _NO_ECHO * np.linalg.norm(stage.seen) ** 2
    ):
        return None
    why = (
        "The spatial filter takes the antenna to be flat, centred and within the radius, and the data contradicts that"
    )
    if len(turning_axes(source)) > 1 and not through_the_pole(source):
        raise EchoError(
            f"{why[0].lower()}{why[1:]}. Check the radius and the offset. The mode filter allows depth, given both "
            f"polarisations in fine steps of phi. To run the spatial filter anyway, give {option('method', 'spatial')}."
        )
    methods = ["modes" if each.method == "spatial" else each.method for each in stages]
    return Choice(methods, []), given, CodedWarning("filter-changed", f"{why}, so the mode filter ran in its place.")


def gate_alone(source: Measurement, given: Mapping[str, Any]) -> Choice:
    too_long = f"at {len(source.frequency_hz):,} points this gate is too wide to be learned"
    if "shape" in given:
        method, why = "gate", "no other gate has a choice of shapes"
    elif "solver" in given:
        method, why = "sparse", "no other gate has a choice of solvers"
    elif "gate_s" not in given or not too_wide(
        sweep := even_sweep(source.frequency_hz), checked_gate(sweep, given["gate_s"])
    ):
        traces = count(trace_count(source), "trace")
        method, why = (
            "shared",
            f"it learns the antenna's delays from your {traces}, and is the most accurate at the band's ends",
        )
    elif "noise" in given:
        method, why = "sparse", f"{too_long}, and a noise level was given"
    else:
        method, why = "gate", f"{too_long}, and an FFT gate is quick at any length"
    return Choice([method], [f"The choice is {described(method)}: {why}."])


def _filters(source: Measurement, facts: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """The methods that work over angle, and why."""
    frequencies(source)
    on_grid, cut, off_axis = len(turning_axes(source)) > 1, cut_of(source), facts.get("offset_m")
    flip, modes, spatial = (METHODS[name].takes for name in ("flip", "modes", "spatial"))
    flipped = FLIP in source.axes or any(flip(name) and not (modes(name) or spatial(name)) for name in facts)
    if flipped and all(map(flip, facts)) and not ("radius_m" in facts and (off_axis or cut.even)):
        return ["flip"], ["There is a flipped cut, so the flip test runs."]
    if "sources" in facts or ("boresight_deg" in facts and not flipped and not off_axis):
        method, why = "spatial", "you gave options that only it takes"
    elif on_grid and ("position_m" in facts or sphere_of(source, facts.get("radius_m"))):
        method, why = "modes", "the pattern is on a sphere, in both polarisations"
    elif "translation" in facts or "position_m" in facts or (off_axis and (not on_grid or through_the_pole(source))):
        method, why = (
            "modes",
            "the antenna is off the axis" if off_axis else "it alone takes a translation or a position",
        )
    elif on_grid:
        method, why = "spatial", "the pattern is over theta and phi"
    else:
        method, why = ("modes", "the cut is a full circle") if cut.closed else ("spatial", "the cut is an arc")
    return [*["flip"] * flipped, method], [
        f"The choice is {described(method)}{', after the flip test' * flipped}: {why}."
    ]


def why_no_gate(source: Measurement, radius_m: float) -> str:
    size, span = len(source.frequency_hz), float(np.ptp(source.frequency_hz))
    if size < _FEWEST_TO_GATE or span < _NARROWEST_TO_GATE_HZ:
        return (
            f"There is no time gate: that takes {_FEWEST_TO_GATE} points over {hertz(_NARROWEST_TO_GATE_HZ)}, and the "
            f"data has {count(size, 'point')}{f' over {hertz(span)}' if span else ''}."
        )
    try:
        sweep = even_sweep(source.frequency_hz)
    except EchoError:
        return "There is no time gate: the frequencies are not evenly spaced."
    if sweep.period_s < 6 * radius_m / LIGHT_SPEED:
        return "There is no time gate: the frequency step is so coarse that the antenna fills the alias-free range."
    return ""


def _has_leakage(source: Measurement) -> bool:
    return look(examples_of(source, [turning_axes(source)[0], FREQUENCY]))[1].leakage is not None
