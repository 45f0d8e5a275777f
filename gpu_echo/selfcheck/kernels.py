"""The cases for the solvers' kernels."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback import reference
from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.case import LINEAR, Case
from gpu_echo.simulate.scenes import impulses
from gpu_echo.sparse import basis_pursuit
from gpu_echo.sparse.pursuit import settings_for, tuned


def _kernel(backend: Backend, name: str, constants: tuple[()], values: Array, limits: Array) -> Arrays:
    return (getattr(backend, name)(values, limits),)


def cases() -> Iterator[Case]:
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
            return reference.pursuit(
                spectra,
                np.full(5, 1e-3),
                n_delays,
                tuned(settings_for(n_delays, "auto", 1e-9, 48), spectra.shape[1]).schedule,
            )[0]

        yield Case(f"kernel pursuit, {n_delays} delays", pursued, {"single": 1e-4, "double": 1e-11}, expected)
