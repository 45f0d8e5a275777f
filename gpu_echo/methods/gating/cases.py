"""The time gates' cases for `verify`."""

from collections.abc import Iterator
from typing import Any

from gpu_echo.methods.case import ITERATIVE, LINEAR, Case
from gpu_echo.methods.gating.arrays import plan_gate
from gpu_echo.simulate.scenes import IMPULSES_GATE_S, IMPULSES_NOISE, impulses

_SPGL1 = {"single": 1e-3, "double": 1e-3}


def _case(name: str, method: str, traces: int = 37, points: int = 81, used: int | None = None, **options: Any) -> Case:
    scene = impulses(traces, points).measured
    plan = plan_gate(scene.frequency_hz, IMPULSES_GATE_S, method, examples=scene.field, **options)
    return Case(
        name,
        lambda backend, precision: plan(scene.field[:used], backend=backend, precision=precision),
        (_SPGL1 if options.get("solver") == "spgl1" else ITERATIVE) if method == "sparse" else LINEAR,
    )


def gate_cases() -> Iterator[Case]:
    yield _case("gate, as a matrix", "gate")
    yield _case("gate, by FFT", "gate", 50, 401)
    yield _case("notch, by FFT", "gate", 50, 401, notch=True)


def shared_cases() -> Iterator[Case]:
    yield _case("shared", "shared")


def sparse_cases() -> Iterator[Case]:
    yield _case("sparse, noise estimated", "sparse")
    yield _case("sparse, long sweeps", "sparse", 4, 201)
    # ISTA is quick only with a generous noise level. SPGL1's path depends on rounding, and with such a level its
    # solutions, all within the tolerance, differ by more than this check allows.
    for solver, noise in (("spgl1", IMPULSES_NOISE), ("fista", 0.03), ("ista", 0.03)):
        yield _case(f"sparse, {solver}", "sparse", used=2, noise=noise, solver=solver)
