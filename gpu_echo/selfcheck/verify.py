"""Runs every kernel and method on a back end, and compares each with the float64 NumPy reference."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpu_echo import backends, progress
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.methods.case import Case
from gpu_echo.methods.registry import METHODS
from gpu_echo.selfcheck import kernels, patterns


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
    return [*kernels.cases(), *patterns.cases(), *(case for method in METHODS.values() for case in method.cases())]


def find_backends() -> tuple[list[Backend], dict[str, str]]:
    """The back ends that run here, and for each of the others why it does not."""
    found, missing = [], {}
    for name in backends.NAMES:
        try:
            found.append(backends.named(name))
        except EchoError as error:
            missing[name] = str(error).removeprefix(f"backend {name}: ")
    return found, missing


def compare(cases: Sequence[Case], runners: Sequence[Backend]) -> Iterator[Comparison]:
    with progress.stage("Verifying", len(cases)) as advance:
        for case in cases:
            expected = case.reference() if case.reference else case.compute(backends.named("numpy"), "double")
            for runner in runners:
                for precision, tolerance in case.tolerance.items():
                    try:
                        difference, fault = _difference(case.compute(runner, precision), expected), None
                    except Exception as error:  # a broken driver can raise anything, and the other cases still matter
                        difference, fault = None, f"{type(error).__name__}: {error}"
                    yield Comparison(case.name, runner.name, precision, difference, tolerance, fault)
            advance(1)


def _difference(result: np.ndarray, expected: np.ndarray) -> float:
    if result.shape != expected.shape or not np.isfinite(result).all():
        raise ValueError(f"the result has the shape {result.shape} for {expected.shape}, or is not finite")
    return float(np.abs(result - expected).max() / np.abs(expected).max())
