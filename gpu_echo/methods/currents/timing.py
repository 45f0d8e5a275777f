"""The time gate on the antenna's currents: whether there is one, and where."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from gpu_echo.errors import EchoError
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.gating.delays import SHARP, delay_power
from gpu_echo.methods.gating.sweep import Gate, Sweep, checked_gate, even_sweep
from gpu_echo.plans.grid import FEWEST_POINTS
from gpu_echo.sparse.bayesian import summarise
from gpu_echo.units import LIGHT_SPEED, count, nanoseconds
from gpu_echo.waves import Reals

_FEWEST_CELLS = 3  # of 1/span between the direct path and its echo, for a gate to part them
_WEAK = 0.05  # a current pattern's amplitude over the strongest one's


@dataclass
class Timing:
    """What is known of the gate before there are currents. With no `sweep`, there is no gate."""

    sweep: Sweep | None = None
    given: Gate | None = None
    reasons: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def decide(frequency_hz: Reals, gate_s: Any, method: str, has_scatterers: bool) -> Timing:
    """Refuses a gate that cannot work, before the long part of the job."""
    if method == "none":
        if gate_s is not None:
            raise EchoError(
                f"{option('gate_s')}: the method none has no use for it. Leave it out, or use shared or sparse."
            )
        return Timing(reasons=["There is no time gate, as asked: this is spatial filtering alone."])
    remains = "so it gets spatial filtering alone: what a scatterer induces on the antenna stays in the result."
    if len(frequency_hz) < FEWEST_POINTS:
        what = "one frequency" if len(frequency_hz) == 1 else count(len(frequency_hz), "frequency point")
        return Timing(warnings=[CodedWarning("no-gate", f"The scan has {what}, too few for a time gate, {remains}")])
    if gate_s is not None:
        sweep = even_sweep(frequency_hz)
        return Timing(sweep, checked_gate(sweep, gate_s))
    if not has_scatterers:
        return Timing(reasons=["With no scatterer and no gate given, there is no round trip to time, and so no gate."])
    try:
        return Timing(even_sweep(frequency_hz))
    except EchoError:
        return Timing(
            warnings=[
                CodedWarning("no-gate", f"The scan's frequencies are unevenly spaced and cannot be gated, {remains}")
            ]
        )


def place(timing: Timing, sweep: Sweep, currents: NDArray[Any], hulls: tuple[Reals, ...]) -> Gate | None:
    """The gate for the antenna's `currents` (element, frequency). Adds to the reasons and the warnings."""
    cell_s = 1 / sweep.span_hz
    gap_m = min((KDTree(hull[:, 0]).query(hulls[0][:, 0])[0].min() for hull in hulls[1:]), default=np.inf)
    trip_s = float(2 * gap_m / LIGHT_SPEED)
    profile = delay_power(np.asarray(currents, complex)[None, :, sweep.order], SHARP)[0]
    bin_s, peak = sweep.period_s / len(profile), int(profile.argmax())
    # The first current arrives where the profile has risen halfway, less the half-width of an impulse.
    rising = np.roll(profile, -peak - 1)[::-1] < profile[peak] / 2
    first_s = peak * bin_s - max(0.0, int(rising.argmax()) * bin_s - cell_s / 2)
    first_s -= sweep.period_s * (first_s > 0.9 * sweep.period_s)
    if timing.given:
        gate = timing.given
        timing.reasons.append("The gate is as given.")
        into_s = (peak * bin_s - gate.start_s) % sweep.period_s
        if into_s > gate.width_s:
            timing.warnings.append(
                CodedWarning(
                    "gate-misses-path",
                    f"The antenna's currents are strongest at {nanoseconds(peak * bin_s)}, outside the gate. "
                    "Move the gate, or leave it out to have it placed.",
                )
            )
        elif gate.width_s - into_s > trip_s + cell_s:
            timing.warnings.append(
                CodedWarning(
                    "gate-lets-echo-in",
                    f"The gate is still open when the scatterer's echo returns, {nanoseconds(trip_s)} after the first "
                    "current. Stop it earlier, or leave it out to have it placed.",
                )
            )
        return gate
    if trip_s < _FEWEST_CELLS * cell_s:
        timing.warnings.append(
            CodedWarning(
                "no-gate",
                f"The round trip to the scatterer, {nanoseconds(trip_s)}, is too short for this band to resolve, so "
                f"the scan gets spatial filtering alone. Measure a band {_FEWEST_CELLS * cell_s / trip_s:.1f} times "
                "as wide.",
            )
        )
        return None
    lead_s = min(np.linalg.norm(np.ptp(hulls[0][:, 0], axis=0)) / LIGHT_SPEED + 2 * cell_s, sweep.period_s / 4)
    gate = Gate(float(first_s - lead_s), first_s + min(trip_s - cell_s / 2, sweep.period_s / 2))
    timing.reasons.append(
        f"The antenna starts to radiate at {nanoseconds(first_s)}. The nearest scatterer is {gap_m:.3g} m from the "
        f"antenna, so its echo returns {nanoseconds(trip_s)} later, and the gate stops before that."
    )
    if trip_s > sweep.period_s - lead_s:
        timing.warnings.append(
            CodedWarning(
                "echoes-wrap",
                "The round trip to the scatterer is near or past the alias-free range of "
                f"{nanoseconds(sweep.period_s)}, so its echo may fold into the gate. Measure with a finer frequency "
                "step.",
            )
        )
    return gate


def examples(currents: NDArray[Any]) -> NDArray[np.complex128]:
    """Traces for the method shared to learn from: the principal components of `currents`, with the weak ones faded.

    An antenna has a few patterns of current. The many weak components are mostly the reconstruction's own error, which
    hardly radiates, and would fill the learned profile with delays that the antenna does not have.
    """
    rows = summarise([currents])[0]
    _, strengths, shapes = np.linalg.svd(rows, full_matrices=False)
    return np.asarray(shapes * (strengths**2 / np.hypot(strengths, _WEAK * strengths[0]))[:, None])
