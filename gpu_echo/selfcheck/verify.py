"""Runs every kernel and method on a back end, and compares each with the float64 NumPy reference."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpu_echo import backends, progress
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.methods.case import Case
from gpu_echo.methods.registry import METHODS
from gpu_echo.selfcheck import error_bars, faults, kernels, patterns, transfers


class Comparison(NamedTuple):
    case: str
    backend: str
    precision: str
    difference: float | None  # over the reference's peak; None if there is no finite figure
    tolerance: float
    fault: str | None

    @property
    def passed(self) -> bool:
        return self.difference is not None and self.difference <= self.tolerance


def all_cases() -> list[Case]:
    groups = [
        kernels.cases,
        transfers.cases,
        patterns.cases,
        faults.cases,
        error_bars.cases,
        *(method.cases for method in METHODS.values()),
    ]
    found: list[Case] = []
    with progress.stage("Making the cases", len(groups)) as advance:
        for group in groups:
            found += group()
            advance(1)
    return found


def find_backends() -> tuple[list[Backend], dict[str, str]]:
    """The back ends that run here, and for each of the others why it does not."""
    found, missing = [], {}
    for name in backends.NAMES:
        try:
            found.append(backends.named(name))
        except EchoError as error:
            missing[name] = str(error).removeprefix(f"backend {name}: ")
    return found, missing


def compare(cases: Sequence[Case], runners: Sequence[Backend], full: bool = True) -> Iterator[Comparison]:
    """Unless `full`, JAX on a CPU runs only a sample. It compiles each case, and `auto` never chooses it."""
    host = backends.named("numpy")

    def wanted(case: Case, runner: Backend, precision: str) -> bool:
        if runner is host:
            return precision == "single" or case.reference is not None  # or else it is the reference
        return full or runner.accelerated or (case.sample and precision == "single")

    trials = [
        [(runner, bits) for runner in runners for bits in case.tolerance if wanted(case, runner, bits)]
        for case in cases
    ]
    with progress.stage("Verifying", sum(map(len, trials))) as advance:
        for case, own in zip(cases, trials, strict=True):
            if not own:
                continue
            expected = case.reference() if case.reference else case.compute(host, "double")
            for runner, precision in own:
                try:
                    difference, fault = _difference(case.compute(runner, precision), expected), None
                except Exception as error:  # a broken driver can raise anything, and the other cases still matter
                    difference, fault = None, f"{type(error).__name__}: {error}"
                yield Comparison(case.name, runner.name, precision, difference, case.tolerance[precision], fault)
                advance(1)


def _difference(result: np.ndarray, expected: np.ndarray) -> float:
    if result.shape != expected.shape or not np.isfinite(result).all():
        raise ValueError(f"the result has the shape {result.shape} for {expected.shape}, or is not finite")
    return float(np.abs(result - expected).max() / np.abs(expected).max())
