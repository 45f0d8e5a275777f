"""The case for the search for bad samples."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import working_type
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.case import Case
from gpu_echo.methods.repair.glance import Glance


def cases() -> Iterator[Case]:
    beam, sweep = 1.2 + np.cos(np.radians(np.arange(0, 360, 10))), np.exp(-0.7j * np.arange(101))
    units = np.outer(beam, sweep) + np.random.default_rng(0).normal(scale=1e-3, size=(6, 36, 202)).view(complex)
    units[1, 3, 50] *= 2
    units[2, 9] *= -1
    units[4, ..., 70:] *= 1j
    glance = Glance.learn(units, (0, 1))

    def flags(backend: Backend, precision: str) -> NDArray[Any]:
        return glance.doubtful(units.astype(working_type(units, precision)), backend).astype(float)

    yield Case("bad samples", flags, {"single": 0.0, "double": 0.0}, lambda: np.array([0.0, 1, 1, 0, 1, 0]))
