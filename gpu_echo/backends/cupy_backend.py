"""CuPy: cuFFT, cuBLAS and our CUDA kernels.

Work runs on the caller's current stream alone, because CuPy shares one cuFFT plan and its scratch memory among streams.
Copies run beside it on two streams of their own, through pinned memory.
"""

import collections
import contextlib
import functools
import importlib
import math
import os
import threading
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from cpu_fallback import lobes_reference, radiation_reference, reference, working_set_reference
from cpu_fallback.reference import Schedule
from cpu_fallback.working_set_reference import Search
from gpu_echo.backends.cuda_kernels import Kernels
from gpu_echo.backends.job import DOUBLE, Array, Arrays, Job, NoRoomError, like
from gpu_echo.backends.linalg import Linalg
from gpu_echo.backends.numpy_backend import NumpyBackend
from gpu_echo.backends.standard import Backend, compiling
from gpu_echo.errors import EchoError
from gpu_echo.messages import CodedWarning, option

_IN_FLIGHT = 3  # one chunk arriving, one at work, one leaving
_LARGEST_CHUNK = 1 << 30  # bytes of working arrays; a larger chunk would only delay the overlap
_SMALLEST_CHUNK = 2 << 20  # bytes of input; the launches for less would take longer than its copy
_NO_GPU = "Check `nvidia-smi` and that CuPy suits the driver, or use the numpy back end."
_NO_ROOM = "Close other programs that use it, or use the numpy back end."


class _Namespace:
    """The array API for CuPy, with a `vecdot` that is a sum. The usual one is a batch of 1 × 1 matrix products."""

    def __init__(self, xp: Any) -> None:
        self._xp = xp

    def __getattr__(self, name: str) -> Any:
        return getattr(self._xp, name)

    def vecdot(self, first: Array, second: Array, /, *, axis: int = -1) -> Array:
        return self._xp.sum(self._xp.conj(first) * second, axis=axis)


class _CupyLinalg(Linalg):
    def __init__(self, xp: Any, device: Any, cupyx: Any) -> None:
        super().__init__(xp, device)
        self._cupyx = cupyx

    def root(self, hermitian: Array) -> Array:
        try:
            root = super().root(hermitian)
        except ImportError as error:
            raise EchoError(
                f"backend cupy: cuSOLVER cannot be loaded ({error}). The 'cuda12' and 'cuda13' extras bring it. "
                "Or use the numpy back end."
            ) from error
        # CuPy reports no failure unless the host waits for it. One leaves a pivot that is not positive.
        return self.xp.where(self.xp.all(self.xp.real(self.xp.linalg.diagonal(root)) > 0), root, math.nan)

    def solve(self, root: Array, right: Array) -> Array:
        return self._cupyx.scipy.linalg.solve_triangular(root, right)


class _Flight(NamedTuple):
    part: slice
    landed: Any  # an event
    results: Arrays  # pinned, and valid once `landed`
    held: Any  # what another stream may still be using, and so must not go back to its pool


class CupyBackend(Backend):
    """The back end for the GPU that is current when it is first used."""

    def __init__(self, modules: tuple[Any, Any, Any] | None = None) -> None:
        """`modules` stands in for cupy, cupyx and array_api_compat.cupy where there is no GPU."""
        loaded: Any = modules or map(importlib.import_module, ("cupy", "cupyx", "array_api_compat.cupy"))
        cupy, self._cupyx, xp = loaded
        try:
            count = cupy.cuda.runtime.getDeviceCount()
        except RuntimeError as error:
            raise EchoError(f"backend cupy: no usable GPU ({error}). {_NO_GPU}") from error
        if count == 0:
            raise EchoError(f"backend cupy: no GPU was found. {_NO_GPU}")
        if os.environ.get("CUPY_TF32", "0") not in ("", "0"):
            raise EchoError("backend cupy: CUPY_TF32 is set, which leaves matrix products 10 bits. Unset it.")
        super().__init__("cupy", _Namespace(xp), cupy.cuda.Device())
        self._cupy, self.accelerated, self.memory_budget = cupy, True, _LARGEST_CHUNK
        self._arrivals, self._departures = cupy.cuda.Stream(non_blocking=True), cupy.cuda.Stream(non_blocking=True)
        self.kernels, self.linalg = Kernels(cupy, self.device), _CupyLinalg(self.xp, self.device, self._cupyx)
        self._turn = threading.RLock()  # threads do their own work at once, and take turns at the device
        self._trusted = functools.cache(self._check_kernels)

    def describe(self) -> str:
        name = self._cupy.cuda.runtime.getDeviceProperties(self.device.id)["name"].decode()
        return f"CuPy {self._cupy.__version__} on {name} (sm_{self.device.compute_capability})"

    def peak_device_bytes(self) -> int | None:
        return self._cupy.get_default_memory_pool().total_bytes()  # the pool keeps all that it has ever needed

    def owns(self, array: Array) -> bool:
        return isinstance(array, self._cupy.ndarray)

    def precision(self, dtype: np.dtype[Any]) -> contextlib.AbstractContextManager[Any]:
        return self._cupy.cuda.Device(self.device.id)

    def upload(self, array: Array, dtype: np.dtype[Any]) -> Array:
        if not self.owns(array):
            return self._cupy.asarray(np.ascontiguousarray(array, dtype), blocking=True)
        if array.device.id != self.device.id:
            raise EchoError(
                f"backend cupy: the data is on GPU {array.device.id}, and the work on GPU {self.device.id}. "
                "Use one process for each GPU, chosen with CUDA_VISIBLE_DEVICES."
            )
        return array.astype(dtype, copy=False)

    def each(self, function: Callable[[int, Backend], Any], count: int) -> Iterator[Any]:
        return NumpyBackend().each(lambda k, _: function(k, self), count)

    def run(self, job: Job, rows: Arrays, dtype: np.dtype[Any]) -> Arrays:
        with self._turn:
            return self._run(job, rows, dtype)

    def _run(self, job: Job, rows: Arrays, dtype: np.dtype[Any]) -> Arrays:
        pool, count = self._cupy.get_default_memory_pool(), rows[0].shape[0]
        try:
            constants = self.constants(job, dtype)
        except self._cupy.cuda.memory.OutOfMemoryError as error:
            raise NoRoomError(f"backend cupy: the GPU has no room for the plan ({error}). {_NO_ROOM}") from error
        if dtype == DOUBLE and self.kernels.slow_in_double:
            advice = (
                f"This GPU's arithmetic is {self.kernels.double_slowdown} times slower in double precision, in which "
                f"text files are read. {option('precision', 'single')} is enough for most measurements."
            )
            self.remarks += [advice] * (advice not in self.remarks)
        free = self.device.mem_info[0] + pool.free_bytes()
        step = min(count, self.rows_that_fit(job, dtype, min(self.memory_budget, free // (2 * _IN_FLIGHT))))
        if not self.owns(rows[0]):  # a batch that would fit whole is cut too, or no copy could run beside the work
            least = max(job.good_rows, _SMALLEST_CHUNK * count // max(1, rows[0].nbytes))
            step = min(step, math.ceil(count / max(1, min(count // least, 2 * _IN_FLIGHT))))
        flights: collections.deque[_Flight] = collections.deque()
        pieces: list[Arrays] = []
        results: list[Array] = []

        def land(leave: int) -> None:
            while len(flights) > leave:
                flights[0].landed.synchronize()
                part, _, arrays, _ = flights.popleft()
                if not results:
                    results.extend(np.empty((count, *array.shape[1:]), array.dtype) for array in arrays)
                for whole, array in zip(results, arrays, strict=True):
                    whole[part] = array

        start = 0
        try:
            while start < count:
                part = slice(start, min(count, start + step))
                try:
                    if self.owns(rows[0]):
                        pieces.append(job.function(self, job.settings, constants, *self.upload_rows(rows, part, dtype)))
                    else:
                        flights.append(self._launch(job, constants, rows, part, dtype))
                    start = part.stop
                except self._cupy.cuda.memory.OutOfMemoryError as error:
                    self.device.synchronize()
                    if step == 1 and not flights:
                        raise NoRoomError(
                            f"backend cupy: the GPU has no room for even one trace ({error}). {_NO_ROOM}"
                        ) from error
                    step = max(1, step // 2)
                    land(0)
                    self._cupy.fft.config.get_plan_cache().clear()
                land(_IN_FLIGHT - 1)
            land(0)
        finally:
            if flights:  # an error or Ctrl-C: no copy may be left writing to memory that is about to be freed
                self.device.synchronize()
        return self.join(pieces) if pieces else tuple(results)

    def _launch(self, job: Job, constants: Any, rows: Arrays, part: slice, dtype: np.dtype[Any]) -> _Flight:
        """Queues one chunk's journey there and back, and waits for none of it."""
        cupy, working = self._cupy, self._cupy.cuda.get_current_stream()
        staged, inputs = [], []
        for k, array in enumerate(rows):
            kind = like(array, dtype) if k else dtype
            if self.owns(array):
                inputs.append(self.upload(array[part], kind))
                continue
            staged.append(self._cupyx.empty_pinned(array[part].shape, kind))
            staged[-1][...] = array[part]
            with self._arrivals:
                inputs.append(cupy.empty(staged[-1].shape, kind))
            inputs[-1].set(staged[-1], stream=self._arrivals)
        working.wait_event(self._arrivals.record())
        outputs = [cupy.ascontiguousarray(array) for array in job.function(self, job.settings, constants, *inputs)]
        self._departures.wait_event(working.record())
        results = tuple(self._cupyx.empty_pinned(array.shape, array.dtype) for array in outputs)
        for array, result in zip(outputs, results, strict=True):
            array.get(stream=self._departures, out=result, blocking=False)
        return _Flight(part, self._departures.record(), results, (staged, inputs, outputs))

    def fft(self, values: Array, length: int) -> Array:
        return self._cupy.fft.fft(values, n=length, axis=-1)

    def ifft(self, values: Array, length: int) -> Array:
        return self._cupy.fft.ifft(values, n=length, axis=-1)

    def soft_threshold(self, values: Array, threshold: Array) -> Array:
        if self._trusted(values.dtype):
            return self.kernels.shrink("soft_threshold", values, threshold)
        return super().soft_threshold(values, threshold)

    def project_l1(self, values: Array, radius: Array) -> Array:
        if self._trusted(values.dtype):
            return self.kernels.shrink("project_l1", values, radius)
        return super().project_l1(values, radius)

    def lobes(self, patterns: Array, circular: bool, home: int) -> tuple[Array, Array]:
        if self._trusted(patterns.dtype) and patterns.shape[2] < 1 << 23:  # the kernel ranks indices as floats
            return self.kernels.lobes(patterns, circular, home)
        return super().lobes(patterns, circular, home)

    def fused_pursuit(self, spectra: Array, sigma: Array, n_delays: int, schedule: Schedule) -> Arrays | None:
        return self.kernels.pursuit(spectra, sigma, n_delays, schedule) if self._trusted(spectra.dtype) else None

    def fused_search(self, spectra: Array, sigma: Array, n_delays: int, plan: Search) -> Arrays | None:
        return self.kernels.search(spectra, sigma, n_delays, plan) if self._trusted(spectra.dtype) else None

    def fused_radiation(self, values: Array, elements: Array, probes: Array, k: Array, mode: int) -> Array | None:
        return self.kernels.radiate(values, elements, probes, k, mode) if self._trusted(values.dtype) else None

    def _check_kernels(self, dtype: np.dtype[Any]) -> bool:
        with compiling(self, dtype):
            return self._kernels_agree(dtype)

    def _kernels_agree(self, dtype: np.dtype[Any]) -> bool:
        """Whether the kernels compile on this device and match the reference there."""
        values = np.random.default_rng(0).normal(size=(2, 160)).view(complex)
        values /= np.linalg.norm(values, axis=1, keepdims=True)
        limits, schedule = np.array([0.1, 0.02]), Schedule(max_rounds=2, tolerance=1e-9, round_length=4)
        sent = self.upload(values, dtype), self.upload(limits, np.finfo(dtype).dtype)
        try:
            solved = self.kernels.pursuit(*sent, 480, schedule)
            pairs = [(solved[0], reference.pursuit(values, limits, 480, schedule)[0])] if solved else []
            plan = Search(max_rounds=2, tolerance=0.99, room=480, round_length=8, averaged=2)
            if found := self.kernels.search(sent[0], sent[1] + 0.8, 480, plan):
                pairs.append((found[0], working_set_reference.search(values, limits + 0.8, 480, plan)[0]))
            for name in ("soft_threshold", "project_l1"):
                pairs.append((self.kernels.shrink(name, *sent), getattr(reference, name)(values, limits)))
            elements, probes = np.random.default_rng(1).random((2, 40, 3, 3)) + np.reshape([0, 2], (2, 1, 1, 1))
            here, there, k = (self.upload(array, np.finfo(dtype).dtype) for array in (elements, probes, np.ones(1)))
            expected = radiation_reference.radiate(values, elements, probes, 1.0, radiation_reference.NEAR)
            pairs.append((self.kernels.radiate(sent[0], here, there, k, radiation_reference.NEAR), expected))
            found = self.kernels.lobes(sent[0][:, None, :], True, 3)
            pairs += zip(found, lobes_reference.lobes(values[:, None, :], True, 3), strict=True)
            worst = np.max([np.abs(got.get() - expected).max() / np.abs(expected).max() for got, expected in pairs])
            fault = None if worst <= 1e3 * np.finfo(dtype).eps else f"they differ from the reference by {worst:.1e}"
        except MemoryError:
            raise
        except Exception as error:  # the compiler's and the driver's errors share no narrower base class
            fault = f"{type(error).__name__}: {str(error).strip()[:300]}"
        if fault:
            self.notices.append(
                CodedWarning(
                    "kernel-not-used",
                    f"The CUDA kernels failed their check in {dtype} ({fault}), so the slower array path is used. "
                    "Please report this, with the output of `gpu-echo verify`.",
                )
            )
            warnings.warn(self.notices[-1], stacklevel=2)
        return not fault
