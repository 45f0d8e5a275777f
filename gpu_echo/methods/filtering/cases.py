"""What the filters' cases for `verify` share."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import Measurement
from gpu_echo.methods.case import LINEAR, Case
from gpu_echo.methods.cleaning import new_plan

CIRCLE_DEG, ARC_DEG, FEW_HZ = np.arange(0, 361, 4.0), np.arange(-90, 91, 3.0), np.array([1.5e9, 2e9, 2.5e9])


def filter_case(name: str, example: Measurement, method: str, **options: Any) -> Case:
    """Plans on `example`, and applies the plan to three units made from it."""
    planned = functools.cache(lambda: new_plan(example, method, options).plan)

    def compute(backend: Backend, precision: str) -> NDArray[Any]:
        plan = planned()
        own = np.moveaxis(
            example.field[(slice(None),) * len(example.axes)],
            list(map(example.axes.index, plan.coords)),
            range(-len(plan.coords), 0),
        )
        return np.asarray(
            plan(np.stack([own, 1j * own[..., ::-1, :], 0.5 * own]), backend=backend, precision=precision)
        )

    return Case(name, compute, LINEAR)
