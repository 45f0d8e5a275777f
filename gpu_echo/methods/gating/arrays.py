"""The three time gates, for bare arrays."""

import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array
from gpu_echo.errors import EchoError, check_choice
from gpu_echo.methods.gating import noise as noise_estimate
from gpu_echo.methods.gating.fft_gate import fft_gate, shape_named
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.methods.gating.shared_gate import shared_gate
from gpu_echo.methods.gating.steps import SparseStep, Step
from gpu_echo.methods.gating.sweep import Gate, checked_gate, even_sweep
from gpu_echo.sparse import pursuit

METHODS = ("gate", "sparse", "shared")
_OVERSAMPLING = 6  # delays for each frequency in the sparse gate; four costs 1.4 dB, and eight gains 0.1 dB


@dataclass(frozen=True)
class Choices:
    """A method and its options. An option that the method would ignore is refused."""

    method: str
    notch: bool = False
    shape: str | None = None
    noise: float | None = None
    solver: str | None = None

    def __post_init__(self) -> None:
        check_choice("method", self.method, METHODS)
        for name, methods in (("shape", ["gate"]), ("solver", ["sparse"]), ("noise", ["sparse", "shared"])):
            if getattr(self, name) is not None and self.method not in methods:
                raise EchoError(
                    f"{name}: the method {self.method} has no use for it. Leave it out, or use {' or '.join(methods)}."
                )
        if self.noise is not None and not (isinstance(self.noise, numbers.Real) and 0 <= self.noise < math.inf):
            raise EchoError(f"noise: {self.noise!r} is no level. Give the rms of one sample, linear and not in dB.")
        shape_named(self.shape or "normal")
        pursuit.settings_for(1, self.solver or "auto")


def build(frequency_hz: Any, gate: Gate, choices: Choices, examples: Iterable[NDArray[Any]]) -> GatePlan:
    """The plan. Only the method `shared` reads `examples`."""
    sweep = even_sweep(frequency_hz)
    step: Step
    if choices.method == "gate":
        step = fft_gate(sweep, gate, choices.shape or "normal", choices.notch)
    elif choices.method == "shared":
        step = shared_gate(sweep, gate, choices.notch, examples, choices.noise)
    else:
        inside = sweep.inside(gate, 64 * scipy.fft.next_fast_len(math.ceil(_OVERSAMPLING * sweep.size / 64), real=True))
        level = math.nan if choices.noise is None else float(choices.noise)
        window = noise_estimate.window(sweep.size)
        step = SparseStep(1 - inside if choices.notch else inside, window, level, choices.solver or "auto")
    return GatePlan(frequency_hz, choices.method, (gate.start_s, gate.stop_s), bool(choices.notch), (step,))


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
    choices, sweep = Choices(method, notch, shape, noise, solver), even_sweep(frequency_hz)
    batches: list[NDArray[Any]] = []
    if method == "shared":
        traces = np.zeros(0) if examples is None else backends.to_numpy(backends.as_array(examples, "examples"))
        if traces.shape[-1:] != (sweep.size,) or not traces.size:
            raise EchoError(f"examples: the method shared learns from traces. Give some, of {sweep.size} points each.")
        traces = traces.reshape(-1, sweep.size)
        batches = np.array_split(traces, math.ceil(traces.size / (1 << 22)))
    return build(frequency_hz, checked_gate(sweep, gate_s), choices, batches)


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
