"""The three time gates, for bare arrays."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array
from gpu_echo.errors import EchoError, check_choice
from gpu_echo.methods.gating import METHODS
from gpu_echo.methods.gating import noise as noise_estimate
from gpu_echo.methods.gating.fft_gate import fft_gate
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.methods.gating.steps import TunedSparseStep
from gpu_echo.methods.gating.sweep import Gate, Sweep, checked_gate, even_sweep
from gpu_echo.methods.gating.zoom import learned_gate
from gpu_echo.methods.method import check_used
from gpu_echo.options import given
from gpu_echo.plans.step import Step

_OVERSAMPLING = 6  # delays for each frequency in the sparse gate; four costs 1.4 dB, and eight gains 0.1 dB


def gate_step(method: str, sweep: Sweep, gate: Gate, options: Any, examples: Iterable[NDArray[Any]]) -> Step:
    """For that method's `options`. Only `shared` reads `examples`."""
    if method == "gate":
        return fft_gate(sweep, gate, options.shape or "normal", options.notch)
    if method == "shared":
        return learned_gate(sweep, gate, options.notch, examples, options.noise)
    inside = sweep.inside(gate, 64 * scipy.fft.next_fast_len(math.ceil(_OVERSAMPLING * sweep.size / 64), real=True))
    level, window = math.nan if options.noise is None else float(options.noise), noise_estimate.window(sweep.size)
    return TunedSparseStep(1 - inside if options.notch else inside, window, level, options.solver or "auto")


def plan_gate(
    frequency_hz: Any,
    gate_s: tuple[float, float],
    method: str = "gate",
    *,
    examples: Array = None,
    notch: bool = False,
    shape: str | None = None,
    noise: float | None = None,
    solver: str | None = None,
) -> GatePlan:
    """Plans a time gate.

    Args:
        frequency_hz: Evenly spaced frequencies.
        gate_s: The start and the stop, which are the −6 dB points. The gate may wrap round the alias-free range.
        method: `gate`, `sparse` or `shared`.
        examples: For `shared`, the traces to learn from, with frequency last.
        notch: Remove the delays in the gate, and keep the rest.
        shape: For `gate`: `minimum`, `normal` (the default), `wide` or `maximum`.
        noise: For `sparse` and `shared`, the rms noise of one sample. It is estimated if not given.
        solver: For `sparse`, a solver of `gpu_echo.sparse.basis_pursuit`.
    """
    gates, chosen = (
        {each.name: each for each in METHODS},
        given({"notch": bool(notch), "shape": shape, "noise": noise, "solver": solver}),
    )
    check_choice("method", method, gates)
    check_used(chosen, [gates[method]], METHODS)
    options, sweep = gates[method].options.among(chosen), even_sweep(frequency_hz)
    batches: list[NDArray[Any]] = []
    if method == "shared":
        traces = np.zeros(0) if examples is None else backends.to_numpy(backends.as_array(examples, "examples"))
        if traces.shape[-1:] != (sweep.size,) or not traces.size:
            raise EchoError(f"examples: the method shared learns from traces. Give some, of {sweep.size} points each.")
        traces = traces.reshape(-1, sweep.size)
        batches = np.array_split(traces, math.ceil(traces.size / (1 << 22)))
    gate = checked_gate(sweep, gate_s)
    step = gate_step(method, sweep, gate, options, batches)
    return GatePlan(frequency_hz, method, (gate.start_s, gate.stop_s), bool(notch), (step,))


def time_gate(
    traces: Array,
    frequency_hz: Any,
    gate_s: tuple[float, float],
    method: str = "gate",
    *,
    backend: backends.BackendChoice = "auto",
    precision: str | None = None,
    **options: Any,
) -> Array:
    """Plans a gate and applies it. `options` are those of `plan_gate`; `shared` learns from `traces` by default."""
    plan = plan_gate(frequency_hz, gate_s, method, **{"examples": traces, **options})
    return plan(traces, frequency_hz, backend=backend, precision=precision)
