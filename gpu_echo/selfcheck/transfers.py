"""The cases for the ways in which a batch reaches a device."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job, working_type
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.case import LINEAR, Case

_ROWS, _SIZE, _IN_A_CHUNK = 200, 48, 16


def _transform(backend: Backend, settings: None, constants: Arrays, rows: Array, gains: Array) -> Arrays:
    return (backend.fft(rows @ constants[0], _SIZE) * gains[:, None],)


def cases() -> Iterator[Case]:
    random = np.random.default_rng(0)
    rows, matrix = (random.normal(size=(count, 2 * _SIZE)).view(complex) for count in (_ROWS, _SIZE))
    gains, places = np.arange(1.0, _ROWS + 1), np.arange(_SIZE)

    def expected() -> NDArray[Any]:
        return np.einsum(
            "ri,ij,jk,r->rk", rows, matrix, np.exp(-2j * np.pi * np.outer(places, places) / _SIZE), gains, optimize=True
        )

    def in_chunks(backend: Backend, precision: str, data: Array = rows) -> Array:
        claimed = backend.memory_budget // (_IN_A_CHUNK * working_type(rows, precision).itemsize)
        job = Job(_transform, None, (matrix,), claimed, _IN_A_CHUNK)
        return backends.apply(job, data, gains, backend=backend, precision=precision)[0]

    def on_device(backend: Backend, precision: str) -> NDArray[Any]:
        with backend.precision(dtype := working_type(rows, precision)):
            result = in_chunks(backend, precision, backend.xp.asarray(backend.upload(rows, dtype)))
        if not backend.owns(result):
            raise TypeError("the result has left the device")
        return backends.to_numpy(result)

    yield Case("several chunks", in_chunks, LINEAR, expected, sample=True)
    yield Case("input on the device", on_device, LINEAR, expected, sample=True)
