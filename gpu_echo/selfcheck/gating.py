"""The cases for the kernels, the solvers and the time gates."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback import reference
from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.gating.arrays import plan_gate
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.selfcheck.case import ITERATIVE, LINEAR, Case
from gpu_echo.simulate.scenes import IMPULSES_GATE_S, IMPULSES_NOISE, impulses
from gpu_echo.sparse import basis_pursuit


def cases() -> Iterator[Case]:
    yield from _kernels()
    short, long = impulses(37).measured, impulses(50, points=401).measured
    for name, scene, tolerance, options in (
        ("gate, as a matrix", short, LINEAR, {}),
        ("gate, by FFT", long, LINEAR, {}),
        ("notch, by FFT", long, LINEAR, {"notch": True}),
        ("shared", short, LINEAR, {"method": "shared", "examples": short.field}),
        ("sparse, noise estimated", short, ITERATIVE, {"method": "sparse"}),
    ):
        plan = plan_gate(scene.frequency_hz, IMPULSES_GATE_S, **options)
        yield Case(name, functools.partial(_gated, plan, scene.field), tolerance)
    # ISTA is quick only with a generous noise level. SPGL1's path depends on rounding, and with such a level its
    # solutions, all within the tolerance, differ by more than this check allows.
    for solver, noise in (("spgl1", IMPULSES_NOISE), ("fista", 0.03), ("ista", 0.03)):
        plan = plan_gate(short.frequency_hz, IMPULSES_GATE_S, "sparse", noise=noise, solver=solver)
        yield Case(f"sparse, {solver}", functools.partial(_gated, plan, short.field[:2]), ITERATIVE)


def _gated(plan: GatePlan, sweeps: NDArray[Any], backend: Backend, precision: str) -> NDArray[Any]:
    return plan(sweeps, plan.frequency_hz, backend=backend, precision=precision)


def _kernel(backend: Backend, name: str, constants: tuple[()], values: Array, limits: Array) -> Arrays:
    return (getattr(backend, name)(values, limits),)


def _kernels() -> Iterator[Case]:
    random = np.random.default_rng(0)
    values = random.normal(size=(9, 600)).view(complex).astype(np.complex64)
    for name, limits in (("soft_threshold", np.arange(9) / 4), ("project_l1", 64.0 * np.arange(9))):

        def shrunk(backend: Backend, precision: str, name: str = name, limits: Any = limits) -> NDArray[Any]:
            return backends.apply(Job(_kernel, name, (), 2400), values, limits, backend=backend, precision=precision)[0]

        yield Case(f"kernel {name}", shrunk, LINEAR, functools.partial(getattr(reference, name), values, limits))

    # A fixed number of iterations, so that a stop one round earlier or later cannot hide a fault or mimic one.
    for points, n_delays in ((81, 512), (50, 360)):
        spectra = impulses(5, points).measured.field.astype(complex)
        spectra /= np.linalg.norm(spectra, axis=1, keepdims=True)

        def pursued(backend: Backend, precision: str, spectra: Any = spectra, n_delays: int = n_delays) -> NDArray[Any]:
            options: dict[str, Any] = {"tolerance": 1e-9, "max_iterations": 48, "precision": precision}
            return basis_pursuit(spectra, n_delays, 1e-3, backend=backend, **options).impulses

        def expected(spectra: Any = spectra, n_delays: int = n_delays) -> NDArray[Any]:
            return reference.pursuit(spectra, np.full(5, 1e-3), n_delays, reference.Schedule(3, 1e-9))[0]

        yield Case(f"kernel pursuit, {n_delays} delays", pursued, {"single": 1e-4, "double": 1e-11}, expected)
