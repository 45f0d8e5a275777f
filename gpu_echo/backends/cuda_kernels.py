"""Compiles and launches the kernels in kernels/. The CPU harness in tests/cuda runs this same code."""

import functools
import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from cpu_fallback import radices
from cpu_fallback.lobes_reference import TIE
from cpu_fallback.radiation_reference import BACK
from cpu_fallback.reference import Schedule
from cpu_fallback.working_set_reference import CROWDING, RAMP, Search
from gpu_echo.backends.job import Array, Arrays

WARP, MAX_THREADS = 32, 256  # as in common.cuh
_STATIC_SHARED_BYTES = 1024  # more than the reductions take
_RADIATED_ROWS = 4  # as in radiation.cu
_LEAST_PIECE = 256  # of a transform; with more and smaller pieces cuFFT is the quicker way
_ROUNDS = 16  # in one launch, at most
_QUEUED = 32  # launches for each trace between two looks at whether any is still going
# Delays times iterations for one multiprocessor in one launch. By their arithmetic peaks, the slowest supported cards
# need about a tenth of the 2 s after which Windows ends a kernel.
_WORK, _WORK_IN_SLOW_DOUBLE = 25_000_000, 4_000_000
_PACKAGE = Path(__file__).resolve().parents[1]
# A wheel holds the sources inside the package, and a checkout beside it.
FOLDER = _PACKAGE / "kernels" if (_PACKAGE / "kernels").is_dir() else _PACKAGE.parent / "kernels"


def source(file: str) -> str:
    """The text to compile. Headers are pasted in, so that CuPy's cache notices a change to one."""
    return re.sub(r'#include "(.+)"', lambda header: source(header[1]), (FOLDER / file).read_text("ascii"))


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
        self._processors = device.attributes["MultiProcessorCount"]
        self.double_slowdown = device.attributes["SingleToDoublePrecisionPerfRatio"]
        self.slow_in_double = self.double_slowdown > 4
        self.function = functools.cache(self._function)
        self._tables = functools.lru_cache(maxsize=16)(self._upload_tables)

    def _function(self, file: str, name: str, real: np.dtype[Any]) -> Any:
        kernel = self._cupy.RawModule(code=source(file), options=options(real)).get_function(name)
        if file == "pursuit.cu":  # more than 48 kB must be asked for
            kernel.max_dynamic_shared_size_bytes = self._shared_limit
        return kernel

    def _upload_tables(self, n_delays: int, piece: int, dtype: np.dtype[Any]) -> Arrays:
        passes, pieces = radices.factor(piece) or [], n_delays // piece
        delays = np.arange(pieces)[:, None] + pieces * radices.order(passes)
        tables = (radices.roots(n_delays).astype(dtype), np.array(passes, np.int32), delays.ravel().astype(np.int32))
        return tuple(self._cupy.asarray(table, blocking=True) for table in tables)

    def shrink(self, name: str, values: Array, limits: Array) -> Array:
        """Runs `soft_threshold` or `project_l1`."""
        cupy, real = self._cupy, np.finfo(values.dtype).dtype
        (rows, length), out = values.shape, cupy.empty(values.shape, values.dtype)
        arguments = (cupy.ascontiguousarray(values), cupy.ascontiguousarray(limits, real), np.int32(length), out)
        self.function("shrinkage.cu", name, real)((rows,), (threads_for(math.ceil(length / 4)),), arguments)
        return out

    def radiate(self, values: Array, elements: Array, probes: Array, wavenumber: Array, mode: int) -> Array:
        """Runs `radiate`, with a warp for each target of each few rows."""
        cupy, real, rows = self._cupy, np.finfo(values.dtype).dtype, values.shape[0]
        sources, targets = (probes, elements) if mode == BACK else (elements, probes)
        out, threads = cupy.empty((rows, 2 * targets.shape[0]), values.dtype), threads_for(sources.shape[0])
        geometry = (
            *(cupy.ascontiguousarray(sources, real), np.int32(sources.shape[0])),
            *(cupy.ascontiguousarray(targets, real), np.int32(targets.shape[0])),
            *(cupy.ascontiguousarray(wavenumber, real), np.int32(mode)),
        )
        # A source and a target cost about as much as a delay in an iteration of the solver.
        affordable = self._processors * self._work(real) // (sources.shape[0] * targets.shape[0])
        together = _RADIATED_ROWS * max(1, affordable // _RADIATED_ROWS)
        for first in range(0, rows, together):
            part = cupy.ascontiguousarray(values[first : first + together])
            blocks = math.ceil(part.shape[0] / _RADIATED_ROWS) * math.ceil(targets.shape[0] / (threads // WARP))
            arguments = (part, np.int32(part.shape[0]), *geometry, out[first : first + together])
            self.function("radiation.cu", "radiate", real)((blocks,), (threads,), arguments)
        return out

    def _work(self, real: np.dtype[Any]) -> int:
        return _WORK_IN_SLOW_DOUBLE if real == np.float64 and self.slow_in_double else _WORK

    def lobes(self, patterns: Array, circular: bool, home: int) -> tuple[Array, Array]:
        cupy, real, (rows, *shape) = self._cupy, np.finfo(patterns.dtype).dtype, patterns.shape
        out = cupy.empty((rows, 5), np.int32), cupy.empty(rows, real)
        arguments = (cupy.ascontiguousarray(patterns), *map(np.int32, (*shape, circular, home)), real.type(TIE), *out)
        self.function("lobes.cu", "lobes", real)((rows,), (threads_for(math.ceil(shape[1] / 8)),), arguments)
        return out

    def pursuit(self, spectra: Array, sigma: Array, n_delays: int, schedule: Schedule) -> Arrays | None:
        """Runs `pursuit`, unless the sizes do not suit it."""
        state = 3 * spectra.shape[1] + 2 * n_delays
        return self._solve("pursuit", spectra, sigma, n_delays, state, schedule, (), np.bool_)

    def search(self, spectra: Array, sigma: Array, n_delays: int, plan: Search) -> Arrays | None:
        """Runs `search`, unless the sizes do not suit it."""
        state, real = 5 * spectra.shape[1] + 3 * n_delays, np.finfo(spectra.dtype).dtype
        return self._solve("search", spectra, sigma, n_delays, state, plan, (RAMP, CROWDING), real)

    def _solve(
        self, name: str, spectra: Array, sigma: Array, n_delays: int, state: int, plan: Any, more: Any, mark: Any
    ) -> Arrays | None:
        """Queues launches ahead of need. A finished trace leaves each at once, which costs less than waiting to ask."""
        cupy, dtype, real, (rows, size) = self._cupy, spectra.dtype, np.finfo(spectra.dtype).dtype, spectra.shape
        room = self._shared_limit // dtype.itemsize // 16 * 16
        piece = _piece(n_delays, room)
        affordable = self._work(real) / (n_delays * plan.round_length)  # rounds of one trace
        if piece < min(n_delays, _LEAST_PIECE) or affordable < 0.5 or size * (n_delays // piece) >= 2**31:
            return None
        rounds = max(1, min(_ROUNDS, plan.max_rounds, int(affordable)))
        together, shared = self._processors * max(1, int(affordable / rounds)), 16 * math.ceil(piece / 16)
        in_shared = shared + state <= room
        roots, passes, delays = self._tables(n_delays, piece, dtype)
        out = cupy.empty((rows, n_delays), dtype), cupy.empty(rows, mark), cupy.empty(rows, np.int32)
        traces = (
            *(cupy.ascontiguousarray(spectra), cupy.ascontiguousarray(sigma, real), np.int32(size), np.int32(n_delays)),
            *(roots, passes, np.int32(passes.shape[0]), delays, np.int32(piece)),
            *(cupy.empty((rows, state), dtype), np.int32(in_shared), cupy.empty((rows, 3), real)),
        )
        choices = [np.int32(value) if isinstance(value, int) else real.type(value) for value in (*plan, *more)]
        kernel, threads = self.function("pursuit.cu", name, real), threads_for(math.ceil(piece / 8))
        for first in range(0, plan.max_rounds, rounds):
            if first and first % (_QUEUED * rounds) == 0 and not (traces[-1][:, 1] > 0).any():
                break
            for row in range(0, rows, together):
                part = map(np.int32, (row, first, min(first + rounds, plan.max_rounds)))
                kernel(
                    (min(together, rows - row),),
                    (threads,),
                    (*traces, *part, *choices, *out),
                    shared_mem=(shared + in_shared * state) * dtype.itemsize,
                )
        return out


@functools.cache
def _piece(n_delays: int, room: int) -> int:
    """The longest transform that divides `n_delays`, fits in `room` and has no prime factor above 5."""
    sizes = range(min(n_delays, room), 1, -1)
    return next((size for size in sizes if n_delays % size == 0 and radices.factor(size)), 0)
