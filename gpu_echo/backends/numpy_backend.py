"""NumPy, with Numba kernels. Each core takes whole chunks, small enough to stay in its cache."""

import contextlib
import functools
import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import scipy.fft
import threadpoolctl

from cpu_fallback.reference import Schedule
from cpu_fallback.working_set_reference import Search
from gpu_echo.backends.job import SINGLE, Array, Arrays, Job, runs
from gpu_echo.backends.linalg import LapackLinalg
from gpu_echo.backends.standard import Backend, compiling
from gpu_echo.units import count

_CACHE_BYTES = 1 << 20
_FUSED_FROM = 48  # rows; fewer do not repay the import and the tables


def core_count() -> int:
    """The cores that this process may use, or OMP_NUM_THREADS if that is fewer."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    asked = os.environ.get("OMP_NUM_THREADS", "")
    return min(cores, int(asked)) if asked.isdecimal() and int(asked) else cores


class _SerialBlas:
    """Holds BLAS to one thread while any batch, in any thread, is using the cores itself."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0

    @functools.cached_property
    def _controller(self) -> threadpoolctl.ThreadpoolController:
        return threadpoolctl.ThreadpoolController()

    @contextlib.contextmanager
    def __call__(self) -> Iterator[None]:
        with self._lock:
            if self._users == 0:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if self._users == 0:
                    self._limit.restore_original_limits()


serial_blas = _SerialBlas()


class NumpyBackend(Backend):
    """The CPU back end. `cores` is for a caller that has threads of its own."""

    def __init__(self, cores: int | None = None) -> None:
        super().__init__("numpy", np, "cpu")
        self._cores, self.linalg = cores, LapackLinalg(np, "cpu")

    def describe(self) -> str:
        return f"NumPy {np.__version__} with Numba kernels on {count(core_count(), 'CPU core')}"

    def owns(self, array: Array) -> bool:
        return isinstance(array, np.ndarray)

    def upload(self, array: Array, dtype: np.dtype[Any]) -> Array:
        return np.ascontiguousarray(array, dtype)

    def run(self, job: Job, rows: Arrays, dtype: np.dtype[Any]) -> Arrays:
        total, cores, constants = len(rows[0]), self._cores or core_count(), self.constants(job, dtype)
        cached = self.rows_that_fit(job, dtype, _CACHE_BYTES)
        step = min(max(cached, job.good_rows), self.rows_that_fit(job, dtype, self.memory_budget // cores))
        whole = job.one_call and rows[0].dtype == dtype and rows[0].flags.c_contiguous  # else it would be copied
        if whole or total <= (step if cores == 1 else min(cached, step)):
            return job.function(self, job.settings, constants, *self.upload_rows(rows, slice(0, total), dtype))
        step = math.ceil(total / (math.ceil(total / step / cores) * cores))  # the same share for every core
        results: list[Array] = []
        starts, lock, stop = iter(range(0, total, step)), threading.Lock(), threading.Event()

        @np.errstate(**np.geterr())  # the caller's, which a thread does not inherit
        def work() -> None:
            try:
                while not stop.is_set() and (start := next(starts, None)) is not None:
                    part = slice(start, start + step)
                    piece = job.function(self, job.settings, constants, *self.upload_rows(rows, part, dtype))
                    with lock:
                        if not results:
                            results.extend(np.empty((total, *array.shape[1:]), array.dtype) for array in piece)
                    for result, array in zip(results, piece, strict=True):
                        result[part] = array
            except BaseException:  # Ctrl-C too: the other cores finish their chunk and take no more
                stop.set()
                raise

        with serial_blas(), ThreadPoolExecutor(max(1, cores - 1)) as pool:
            others = [pool.submit(work) for _ in range(cores - 1)]
            work()
            for other in others:
                other.result()
        return tuple(results)

    def each(self, function: Callable[[int, Backend], Any], count: int) -> Iterator[Any]:
        cores = self._cores or core_count()
        odd_one_out = cores > 1 and count == cores + 1  # which would run alone, with the other cores idle
        with serial_blas(), ThreadPoolExecutor(cores + odd_one_out) as pool:
            yield from pool.map(lambda k: function(k, ONE_CORE), range(count))

    def cached_parts(self, count: int, values_each: int) -> list[slice]:
        return runs(count, 2 * _CACHE_BYTES // (values_each * SINGLE.itemsize))

    # SciPy's transforms take several rows at once in vector registers; NumPy's own are slower in complex64.
    def fft(self, values: Array, length: int) -> Array:
        return scipy.fft.fft(values, length, workers=1)

    def ifft(self, values: Array, length: int) -> Array:
        return scipy.fft.ifft(values, length, workers=1)

    def real_product(self, matrices: Array, values: Array) -> Array:
        return (matrices @ np.ascontiguousarray(values).view(matrices.dtype)).view(values.dtype)

    # Numba takes half a second to import, so each kernel is imported when it is needed.
    def filter_rows(self, rows: Array, response: Array, edge_in: Array, edge_out: Array) -> Array:
        if len(rows) >= _FUSED_FROM and rows.shape[1] > 256:
            from cpu_fallback.filtering import filter_rows

            with compiling(filter_rows, rows.dtype):
                result = filter_rows(rows, response, edge_in, edge_out)
            if result is not None:
                return result
        return super().filter_rows(rows, response, edge_in, edge_out)

    def soft_threshold(self, values: Array, threshold: Array) -> Array:
        from cpu_fallback.shrinkage import soft_threshold

        return soft_threshold(values, threshold)

    def project_l1(self, values: Array, radius: Array) -> Array:
        from cpu_fallback.shrinkage import project_l1

        return project_l1(values, radius)

    def lobes(self, patterns: Array, circular: bool, home: int) -> tuple[Array, Array]:
        from cpu_fallback.lobes import lobes

        with compiling(lobes, patterns.dtype):
            return lobes(patterns, circular, home)

    def ratio_range(self, patterns: Array, angles: Array, weights: Array) -> Arrays:
        from cpu_fallback.lobes import ratio_range

        with compiling(ratio_range, patterns.dtype):
            return ratio_range(patterns, angles, weights)

    def fused_pursuit(self, spectra: Array, sigma: Array, n_delays: int, schedule: Schedule) -> Arrays | None:
        from cpu_fallback.pursuit import pursuit

        with compiling(pursuit, spectra.dtype, bool((sigma < 1).any())):
            return pursuit(spectra, sigma, n_delays, schedule)

    def fused_search(self, spectra: Array, sigma: Array, n_delays: int, plan: Search) -> Arrays | None:
        from cpu_fallback.working_set import search

        with compiling(search, spectra.dtype):
            return search(spectra, sigma, n_delays, plan)

    def fused_radiation(self, values: Array, elements: Array, probes: Array, k: Array, mode: int) -> Array | None:
        from cpu_fallback.radiation import radiate

        with compiling(radiate, values.dtype):
            return radiate(values, elements, probes, float(k[0]), mode, self._cores or core_count())

    def fused_coupling(self, elements: Array, probes: Array, k: Array) -> Array | None:
        from cpu_fallback.radiation import coupling

        with compiling(coupling, elements.dtype):
            return coupling(elements, probes, float(k[0]), False, self._cores or core_count())


ONE_CORE = NumpyBackend(cores=1)
