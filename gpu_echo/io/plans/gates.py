"""The file of a time gate's plan. docs/plans.md gives its layout."""

from pathlib import Path
from typing import Any

from gpu_echo.io.native import plain
from gpu_echo.io.plans.storage import get_steps, store, stored_plan, with_kinds
from gpu_echo.measurement import FREQUENCY
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.methods.gating.steps import FftStep, MatrixStep, SparseStep
from gpu_echo.methods.gating.sweep import checked_gate, even_sweep

FORMAT = "gpu-echo-plan"
VERSION = 1
KINDS: dict[str, type] = {"matrix": MatrixStep, "fft": FftStep, "sparse": SparseStep}


def save(plan: GatePlan, path: Path) -> None:
    facts: dict[str, Any] = {"method": plan.method, "gate_s": plan.gate_s, "notch": plan.notch}
    steps = with_kinds(plan._steps, KINDS)
    store(path, {FREQUENCY: plan.frequency_hz}, steps, format=FORMAT, version=VERSION, **facts)


def load(path: Path) -> GatePlan:
    with stored_plan(path, FORMAT, VERSION) as file:
        frequency, steps = file[FREQUENCY][()], tuple(get_steps(file, KINDS))
        gate = checked_gate(even_sweep(frequency), file.attrs["gate_s"])
        if not all(step.fits(len(frequency)) for step in steps):
            raise ValueError(f"a step does not suit {len(frequency)} frequencies")
        method, notch = str(plain(file.attrs["method"])), bool(file.attrs["notch"])
        return GatePlan(frequency, method, (gate.start_s, gate.stop_s), notch, steps)
