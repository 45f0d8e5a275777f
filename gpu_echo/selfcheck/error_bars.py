"""The cases for what is measured beside a plan's own work: the error bar, and whether a gate holds the path."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import UNCERTAINTY, UNIT, Measurement
from gpu_echo.methods.case import Case
from gpu_echo.methods.cleaning import new_plan
from gpu_echo.methods.uncertainty.bar import ErrorBar
from gpu_echo.plans.runner import Run
from gpu_echo.simulate import ranges, scenes

_TOLERANCE = {"single": 1e-4, "double": 1e-5}  # the bar is stored in decibels, in single precision


def _case(name: str, unit: Measurement, method: str, **options: Any) -> Case:
    """On a lot whose last unit has its path half the alias-free range away."""
    field = np.stack([unit.field] * 39 + [unit.field * (-1) ** np.arange(unit.field.shape[-1])])
    lot = dataclasses.replace(unit, field=field, axes=(UNIT, *unit.axes))
    planned = functools.cache(lambda: new_plan(unit, method, options))

    def compute(backend: Backend, precision: str) -> NDArray[Any]:
        run = Run(planned().plan, lot, backend, precision)
        run.watcher = ErrorBar(planned().plan, run, planned().estimate)
        applied = run.at_once()
        return np.r_[10 ** (applied.measurement.extras[UNCERTAINTY][0] / 20), applied.fits.ravel()]

    return Case(name, compute, _TOLERANCE)


def cases() -> Iterator[Case]:
    yield _case("error bar, gate", scenes.room(np.linspace(4e9, 6e9, 81), angles=12).measured, "gate")
    turned = ranges.Site().turntable(np.linspace(2e9, 2.4e9, 3), np.arange(0, 360, 4.0)).measured
    yield _case("error bar, modes", turned, "modes", radius_m=0.03, offset_m=0.5, distance_m=3.5)
