"""Compiles and launches the kernels in kernels/. The CPU harness in tests/cuda runs this same code."""

import functools
import math
from pathlib import Path
from typing import Any

import numpy as np

from cpu_fallback import radices
from cpu_fallback.lobes_reference import TIE
from cpu_fallback.radiation_reference import BACK
from cpu_fallback.reference import Schedule
from gpu_echo.backends.job import Array, Arrays

WARP, MAX_THREADS = 32, 256  # as in common.cuh
_STATIC_SHARED_BYTES = 1024  # more than the reductions take
_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds the sources inside the package, and a checkout beside it.
FOLDER = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


def source(file: str) -> str:
    """The text to compile. The header is pasted in, so that CuPy's cache notices a change to it."""
    header = (FOLDER / "common.cuh").read_text("ascii")
    return (FOLDER / file).read_text("ascii").replace('#include "common.cuh"', header)


def options(real: np.dtype[Any]) -> tuple[str, ...]:
    return ("--std=c++17", f"-DREAL={'float' if real == np.float32 else 'double'}")


def threads_for(items: int) -> int:
    """A thread for each item, in whole warps and within the kernels' limit."""
    return min(MAX_THREADS, WARP * math.ceil(items / WARP))


class Kernels:
    """The kernels on one device. Scalars are passed as NumPy numbers, since CuPy would widen Python's to 64 bits."""

    def __init__(self, cupy: Any, device: Any) -> None:
        self._cupy = cupy
        self._shared_limit = device.attributes["MaxSharedMemoryPerBlockOptin"] - _STATIC_SHARED_BYTES
        self.function = functools.cache(self._function)
        self._tables = functools.lru_cache(maxsize=16)(self._upload_tables)

    def _function(self, file: str, name: str, real: np.dtype[Any]) -> Any:
        kernel = self._cupy.RawModule(code=source(file), options=options(real)).get_function(name)
        if name == "pursuit":  # more than 48 kB must be asked for
            kernel.max_dynamic_shared_size_bytes = self._shared_limit
        return kernel

    def _upload_tables(self, n_delays: int, dtype: np.dtype[Any]) -> Arrays:
        passes = radices.factor(n_delays) or []
        tables = (
            radices.roots(n_delays).astype(dtype),
            np.array(passes, np.int32),
            radices.order(passes).astype(np.int32),
        )
        return tuple(self._cupy.asarray(table, blocking=True) for table in tables)

    def shrink(self, name: str, values: Array, limits: Array) -> Array:
        """Runs `soft_threshold` or `project_l1`."""
        cupy, real = self._cupy, np.finfo(values.dtype).dtype
        (rows, length), out = values.shape, cupy.empty(values.shape, values.dtype)
        arguments = (cupy.ascontiguousarray(values), cupy.ascontiguousarray(limits, real), np.int32(length), out)
        self.function("shrinkage.cu", name, real)((rows,), (threads_for(math.ceil(length / 4)),), arguments)
        return out

    def radiate(self, values: Array, elements: Array, probes: Array, wavenumber: Array, mode: int) -> Array:
        """Runs `radiate`, with a warp for each target of each row."""
        cupy, real, rows = self._cupy, np.finfo(values.dtype).dtype, values.shape[0]
        sources, targets = (probes, elements) if mode == BACK else (elements, probes)
        out, threads = cupy.empty((rows, 2 * targets.shape[0]), values.dtype), threads_for(sources.shape[0])
        arguments = (
            *(cupy.ascontiguousarray(values), cupy.ascontiguousarray(sources, real), np.int32(sources.shape[0])),
            *(cupy.ascontiguousarray(targets, real), np.int32(targets.shape[0])),
            *(cupy.ascontiguousarray(wavenumber, real), np.int32(mode), out),
        )
        blocks = rows * math.ceil(targets.shape[0] / (threads // WARP))
        self.function("radiation.cu", "radiate", real)((blocks,), (threads,), arguments)
        return out

    def lobes(self, patterns: Array, circular: bool, home: int) -> tuple[Array, Array]:
        cupy, real, (rows, *shape) = self._cupy, np.finfo(patterns.dtype).dtype, patterns.shape
        out = cupy.empty((rows, 5), np.int32), cupy.empty(rows, real)
        arguments = (cupy.ascontiguousarray(patterns), *map(np.int32, (*shape, circular, home)), real.type(TIE), *out)
        self.function("lobes.cu", "lobes", real)((rows,), (threads_for(math.ceil(shape[1] / 8)),), arguments)
        return out

    def pursuit(self, spectra: Array, sigma: Array, n_delays: int, schedule: Schedule) -> Arrays | None:
        """None if the transform has a prime factor above 5, or the trace does not fit in shared memory."""
        cupy, dtype, real = self._cupy, spectra.dtype, np.finfo(spectra.dtype).dtype
        rows, size = spectra.shape
        shared_bytes = (n_delays // 8 + 3 * n_delays + 3 * size) * dtype.itemsize
        if shared_bytes > self._shared_limit or not radices.factor(n_delays):
            return None
        roots, passes, delays = self._tables(n_delays, dtype)
        out = (
            cupy.empty((rows, n_delays), dtype),
            cupy.empty(rows, np.bool_),
            cupy.empty(rows, np.int32),
            cupy.empty(rows, real),
        )
        arguments = (
            *(cupy.ascontiguousarray(spectra), cupy.ascontiguousarray(sigma, real), np.int32(size), np.int32(n_delays)),
            *(roots, passes, np.int32(passes.shape[0]), delays),
            *(np.int32(value) if isinstance(value, int) else real.type(value) for value in schedule),
            *out,
        )
        threads = threads_for(math.ceil(n_delays / 8))
        self.function("pursuit.cu", "pursuit", real)((rows,), (threads,), arguments, shared_mem=shared_bytes)
        return out
