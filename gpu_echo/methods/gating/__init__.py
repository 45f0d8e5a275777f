"""The three time gates."""

from dataclasses import dataclass
from typing import Any

from gpu_echo.methods.method import Method, lazy
from gpu_echo.options import DELAYS, RMS, SWITCH, Options, Rule, declared, words

_LINEAR = Rule(lambda value: value >= 0, "is below zero. Give the rms of one sample, linear and not in dB.")


@dataclass(frozen=True, kw_only=True)
class Delays(Options):
    gate_s: Any = declared(DELAYS, "The delays to keep, such as --gate=-0.7ns:2.05ns. By default they are found.")


@dataclass(frozen=True, kw_only=True)
class Noise(Options):
    noise: float | None = declared(RMS, "The noise in one sample, linear. By default it is estimated.", _LINEAR)


@dataclass(frozen=True, kw_only=True)
class GateOptions(Delays):
    notch: bool = declared(SWITCH, "Remove the gate's delays, and keep the rest.")


@dataclass(frozen=True, kw_only=True)
class FftOptions(GateOptions):
    shape: str | None = declared(
        words("minimum", "normal", "wide", "maximum"), "The gate's shape as on a VNA, for --method gate."
    )


@dataclass(frozen=True, kw_only=True)
class SharedOptions(Noise, GateOptions):
    pass


@dataclass(frozen=True, kw_only=True)
class SparseOptions(Noise, GateOptions):
    solver: str | None = declared(words("auto", "spgl1", "fista", "ista"), "The solver, for --method sparse.")


METHODS = [
    Method(
        name,
        options,
        stored=lazy("gating.plan:stored"),
        cases=lazy(f"gating.cases:{name}_cases"),
        plan=lazy("gating.planning:plan_stage"),
        axes=lambda measurement, options: [],
        panels=lazy("gating.panels:panels"),
    )
    for name, options in (("gate", FftOptions), ("sparse", SparseOptions), ("shared", SharedOptions))
]
