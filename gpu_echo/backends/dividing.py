"""What `auto` is on a machine with a GPU: each job goes there only if that should repay the copies.

The rule reads sizes and no clock, so the same work on the same machine always runs in the same place. The GPU's own
arithmetic is counted as free. The rates are round figures, and those of the copies have not been measured on a GPU.
"""

import contextlib
import math
import threading
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from gpu_echo.backends.job import Array, Arrays, Job, NoRoomError
from gpu_echo.backends.numpy_backend import ONE_CORE, NumpyBackend, core_count
from gpu_echo.backends.standard import Backend, Found
from gpu_echo.messages import option

_CORE_RATE = 1e10  # complex multiplications a second, in a matrix product
_FOR_A_VALUE = 30  # the passes over one working value take as long as so many
_COPY_RATE = 5e9  # bytes a second, by way of pinned memory
_START_S = 1e-3  # a job's launches, and the wait for its results


class DividingBackend(Backend):
    """Divides the work between `gpu` and NumPy. Data that is on the GPU already stays there."""

    def __init__(self, gpu: Backend) -> None:
        super().__init__("numpy", gpu.xp, gpu.device)  # it takes the GPU's name once that has done some work
        self.accelerated, self.memory_budget = True, gpu.memory_budget
        self.notices, self.remarks = gpu.notices, gpu.remarks
        self._gpu, self._cpu, self._all_cores = gpu, NumpyBackend(), threading.Lock()
        self._ran = set[Backend]()

    def describe(self) -> str:
        return f"{self._gpu.describe()}, with {self._cpu.describe()} for work that does not suit it"

    def account(self) -> str:
        if self._gpu in self._ran:
            return super().account() if self._cpu in self._ran else self._gpu.account()
        unused = f"The GPU was not used, as the work did not suit it; {option('backend', self._gpu.name)} would use it."
        return f"{self._cpu.account()} {unused}"

    def peak_device_bytes(self) -> int | None:
        return self._gpu.peak_device_bytes()

    def owns(self, array: Array) -> bool:
        return self._gpu.owns(array)

    def precision(self, dtype: np.dtype[Any]) -> contextlib.AbstractContextManager[Any]:
        return self._gpu.precision(dtype)

    def upload(self, array: Array, dtype: np.dtype[Any]) -> Array:
        return self._gpu.upload(array, dtype)

    def each(self, function: Callable[[int, Backend], Any], count: int) -> Iterator[Any]:
        return self._cpu.each(lambda k, _: function(k, self), count)

    def run(self, job: Job, rows: Arrays, dtype: np.dtype[Any]) -> Arrays:
        def work(backend: Backend) -> Arrays:
            return backend.run(job, rows, dtype)

        if any(map(self.owns, rows)):
            return self._on_gpu(work)
        products = rows[0].shape[0] * (job.products + _FOR_A_VALUE * job.values_per_row)
        moved = job.constant_values + 2 * math.prod(rows[0].shape)  # the results are about as large as the input
        return self.placed(work, products, moved * dtype.itemsize)

    def placed(self, work: Callable[[Backend], Found], products: float, moved_bytes: float) -> Found:
        if products / (_CORE_RATE * core_count()) > _START_S + moved_bytes / _COPY_RATE:
            with contextlib.suppress(NoRoomError):
                return self._on_gpu(work)
        self._ran.add(self._cpu)
        if not self._all_cores.acquire(blocking=False):  # the caller has threads of its own
            return work(ONE_CORE)
        try:
            return work(self._cpu)
        finally:
            self._all_cores.release()

    def _on_gpu(self, work: Callable[[Backend], Found]) -> Found:
        found, self.name = work(self._gpu), self._gpu.name
        self._ran.add(self._gpu)
        return found
