"""The cases for the solvers' kernels."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback import reference, working_set_reference
from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.case import LINEAR, Case
from gpu_echo.simulate.scenes import impulses
from gpu_echo.sparse.douglas_rachford import DOUGLAS_RACHFORD
from gpu_echo.sparse.problem import Operator, solve_on_arrays
from gpu_echo.sparse.pursuit import SolverSettings, solve_unit_rows

# Few iterations, and a stop test that cannot pass: the iteration itself is compared.
_BRIEF = reference.Schedule(max_rounds=3, tolerance=1e-9)
_SEARCH = working_set_reference.Search(max_rounds=8, tolerance=0.05, room=400)
_SOLVED = {"single": 3e-5, "double": 1e-11}


def _solve(backend: Backend, settings: SolverSettings, constants: tuple[()], b: Array, sigma: Array) -> Arrays:
    if settings.solver == "unfused":
        return solve_on_arrays(Operator(backend, b.shape[1], settings.n_delays), DOUGLAS_RACHFORD, _BRIEF, b, sigma)
    return solve_unit_rows(backend, settings, b, sigma)


def _solver_case(name: str, points: int, settings: SolverSettings, sample: bool = False) -> Case:
    b, sigma, job = (
        impulses(3, points).measured.field.astype(complex),
        np.full(3, 0.01),
        Job(_solve, settings, (), 10 * settings.n_delays),
    )
    b /= np.linalg.norm(b, axis=1, keepdims=True)

    def solved(backend: Backend, precision: str) -> NDArray[Any]:
        return backends.apply(job, b, sigma, backend=backend, precision=precision)[0]

    def expected() -> NDArray[Any]:
        if settings.search:
            return working_set_reference.search(b, sigma, settings.n_delays, settings.search)[0]
        return reference.pursuit(b, sigma, settings.n_delays, _BRIEF)[0]

    return Case(name, solved, _SOLVED, expected, sample)


def _kernel(backend: Backend, name: str, constants: tuple[()], values: Array, limits: Array) -> Arrays:
    return (getattr(backend, name)(values, limits),)


def cases() -> Iterator[Case]:
    random = np.random.default_rng(0)
    values = random.normal(size=(9, 600)).view(complex).astype(np.complex64)
    for name, limits in (("soft_threshold", np.arange(9) / 4), ("project_l1", 64.0 * np.arange(9))):

        def shrunk(backend: Backend, precision: str, name: str = name, limits: Any = limits) -> NDArray[Any]:
            return backends.apply(Job(_kernel, name, (), 2400), values, limits, backend=backend, precision=precision)[0]

        yield Case(
            f"kernel {name}", shrunk, LINEAR, functools.partial(getattr(reference, name), values, limits), sample=True
        )

    yield _solver_case("kernel pursuit, 512 delays", 81, SolverSettings(512, "auto", _BRIEF), sample=True)
    yield _solver_case("kernel pursuit, 360 delays", 50, SolverSettings(360, "auto", _BRIEF))
    # On a GPU this takes more than 48 kB of shared memory in either precision, and on most cards it is cut into pieces.
    yield _solver_case("kernel pursuit, 15,360 delays", 2401, SolverSettings(15_360, "auto", _BRIEF))
    yield _solver_case("kernel pursuit, on a working set", 201, SolverSettings(1280, "auto", _BRIEF, _SEARCH))
    yield _solver_case("pursuit, unfused", 81, SolverSettings(509, "unfused", _BRIEF))
