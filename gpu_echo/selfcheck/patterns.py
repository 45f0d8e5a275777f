"""The cases for the pattern metrics that sweeps and screening use."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.analysis.directions import directions_of
from gpu_echo.analysis.metrics import metrics_job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.case import LINEAR, Case
from gpu_echo.simulate.arrays import line_array


def cases() -> Iterator[Case]:
    elements = line_array(12, np.linspace(-90, 90, 361), np.array([10e9]), 0.014, cosine_power=1)
    job = metrics_job(directions_of(elements), [], elements.field[:, None, None, :, 0])
    weights = np.exp(1j * np.outer(np.linspace(-2, 2, 9) + 0.013, np.arange(12)))

    def figures(backend: Backend, precision: str) -> NDArray[Any]:
        return backends.apply(job, weights, backend=backend, precision=precision)[0][:, 0, :4]

    yield Case("sweep: peak, angle, width, sidelobe", figures, LINEAR)
