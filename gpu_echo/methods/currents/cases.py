"""The cases for `verify`: the radiation kernel, and the equivalent currents."""

import functools
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback import radiation_reference as reference
from gpu_echo.backends.job import DOUBLE, SINGLE
from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import Measurement
from gpu_echo.methods.case import ITERATIVE, LINEAR, Case
from gpu_echo.methods.currents import CurrentsOptions, hulls, operator
from gpu_echo.methods.currents.far_field import Grid
from gpu_echo.methods.currents.hulls import Box, Sphere
from gpu_echo.methods.currents.plan import CurrentsPlan
from gpu_echo.methods.currents.reconstruct import from_scan
from gpu_echo.simulate import dipoles
from gpu_echo.waves import Reals, spherical_frame

# The normal equations magnify the rounding of double precision.
_FACTORED = {"single": 1e-5, "double": 1e-9}
_WAVENUMBER = 20.0


def cases() -> Iterator[Case]:
    elements = hulls.sample(Sphere((0, 0.02, 0), 0.1), 1.0, 0.055, "hull")
    frame = spherical_frame(np.arange(10.0, 180, 40), np.arange(0.0, 360, 55))
    near = frame * np.array([0.3, 1, 1])[:, None]
    for name, mode, probes in (
        ("near", reference.NEAR, near),
        ("transposed", reference.BACK, near),
        ("far", reference.FAR, frame),
    ):
        sources = len(probes if mode == reference.BACK else elements)
        values = np.random.default_rng(mode).normal(size=(2, 4 * sources)).view(complex)
        arguments = (values, elements, probes, _WAVENUMBER, mode)
        expected = functools.partial(reference.radiate, *arguments)
        yield Case(f"kernel radiation, {name}", functools.partial(_radiated, *arguments), LINEAR, expected)

    scan = dipoles.shadowed(np.array([1e9]))[0].scan(*dipoles.on_sphere(1.0, 30))
    shapes, grid = [Box(*dipoles.ANTENNA_BOX_M), Box(*dipoles.SCATTERER_BOX_M)], Grid((30, 90), (0, 100, 200))
    for name, tolerance, options in (
        ("factored", _FACTORED, CurrentsOptions(noise=0.01, spacing_m=0.06)),
        ("factored by samples", _FACTORED, CurrentsOptions(noise=0.01, spacing_m=0.02)),
        ("iterative", ITERATIVE, CurrentsOptions(noise=0.3, spacing_m=0.06, memory_bytes=1)),
    ):
        plan = from_scan(scan, shapes, None, grid, options, "numpy", None).plan
        yield Case(f"currents, {name}", functools.partial(_pattern, plan, scan), tolerance)

    scan = dipoles.shadowed(np.array([1e9]))[0].scan(*dipoles.on_sphere(1.0, 22.5))
    for name, spacing_m in (("factoring", 0.03), ("factoring by samples", 0.015)):
        plan = from_scan(scan, shapes, None, grid, CurrentsOptions(noise=0.01, spacing_m=spacing_m), "numpy", None).plan
        solving = replace(plan.solving, inverse=replace(plan.solving.inverse, factors=(None,)))  # made at each use
        yield Case(f"currents, {name}", functools.partial(_pattern, replace(plan, solving=solving), scan), _FACTORED)


def _radiated(
    values: NDArray[Any], elements: Reals, probes: Reals, wavenumber: float, mode: int, backend: Backend, precision: str
) -> NDArray[Any]:
    rows = values.astype(SINGLE if precision == "single" else DOUBLE)
    found = operator.field(rows[..., None], elements, probes, np.array([wavenumber]), mode, backend)
    return found[..., 0].mT.reshape(len(rows), -1)


def _pattern(plan: CurrentsPlan, scan: Measurement, backend: Backend, precision: str) -> NDArray[Any]:
    return plan.apply(scan, backend=backend, precision=precision).measurement.field
