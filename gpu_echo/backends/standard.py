"""The back end for any library that follows the array API standard. The others refine it."""

import contextlib
from collections.abc import Callable, Hashable, Iterator
from typing import Any, TypeVar

import numpy as np

from cpu_fallback.reference import Schedule
from cpu_fallback.working_set_reference import Search
from gpu_echo import progress
from gpu_echo.backends import array_lobes
from gpu_echo.backends.job import Array, Arrays, Job, like
from gpu_echo.backends.linalg import Linalg

MEMORY_BUDGET = 256 << 20  # bytes of working arrays at one time

# A NamedTuple of arrays, each with one row a trace. For `iterate`, it has a boolean field `done`.
State = TypeVar("State", bound=Any)
Found = TypeVar("Found")

_compiled: set[Hashable] = set()


@contextlib.contextmanager
def compiling(*key: Hashable) -> Iterator[None]:
    """Round a call that compiles when it is first made with this key, so that a command does not seem to hang."""
    with contextlib.nullcontext() if key in _compiled else progress.stage("Compiling for first use", 1):
        yield
    _compiled.add(key)


class Backend:
    """Runs jobs with the namespace `xp` on `device`, and supplies the few operations that the standard lacks."""

    def __init__(self, name: str, xp: Any, device: Any = None) -> None:
        self.name, self.xp, self.device = name, xp, device
        self.linalg = Linalg(xp, device)
        self.memory_budget = MEMORY_BUDGET
        self.accelerated = False  # whether it runs on something other than the CPU
        self.notices: list[str] = []  # what the user should know about how the work was done
        self.remarks: list[str] = []  # how it might be done sooner

    def describe(self) -> str:
        """The library and the hardware, for people."""
        return f"{self.name} on {self.device}"

    def account(self) -> str:
        """Where this process's work has been done, and how it might be done sooner."""
        return " ".join([f"{self.describe()}.", *self.remarks])

    def peak_device_bytes(self) -> int | None:
        """The most memory used so far on an accelerator, or None on a CPU."""
        return None

    def owns(self, array: Array) -> bool:
        """Whether `array` is this back end's own. Results for such an input stay on the device."""
        return not isinstance(array, np.ndarray)

    def precision(self, dtype: np.dtype[Any]) -> contextlib.AbstractContextManager[Any]:
        """A context in which arithmetic has all the bits of `dtype`."""
        return contextlib.nullcontext()

    def upload(self, array: Array, dtype: np.dtype[Any]) -> Array:
        """`array` on the device, as `dtype`."""
        if self.owns(array):
            return self.xp.astype(array, getattr(self.xp, dtype.name), copy=False)
        return self.xp.asarray(np.ascontiguousarray(array, dtype), device=self.device)

    def constants(self, job: Job, dtype: np.dtype[Any]) -> Any:
        """The job's constants on the device."""

        def send(item: Any) -> Any:
            return tuple(map(send, item)) if isinstance(item, tuple) else self.upload(item, like(item, dtype))

        if (self, dtype) not in job.uploaded:
            job.uploaded[self, dtype] = send(job.constants)
        return job.uploaded[self, dtype]

    def upload_rows(self, rows: Arrays, part: slice, dtype: np.dtype[Any]) -> list[Array]:
        """One chunk of each input on the device."""
        part = slice(part.start, min(part.stop, rows[0].shape[0]))
        return [self.upload(array[part, ...], like(array, dtype) if k else dtype) for k, array in enumerate(rows)]

    def rows_that_fit(self, job: Job, dtype: np.dtype[Any], budget: int) -> int:
        """How many rows can be worked on in `budget` bytes; one at least."""
        return max(1, budget // (job.values_per_row * dtype.itemsize))

    def run(self, job: Job, rows: Arrays, dtype: np.dtype[Any]) -> Arrays:
        """Applies `job` to a batch of one row or more, chunk by chunk."""
        step, constants = self.rows_that_fit(job, dtype, self.memory_budget), self.constants(job, dtype)
        return self.join(
            [
                job.function(self, job.settings, constants, *self.upload_rows(rows, slice(start, start + step), dtype))
                for start in range(0, rows[0].shape[0], step)
            ]
        )

    def each(self, function: Callable[[int, "Backend"], Any], count: int) -> Iterator[Any]:
        """`function(k, backend)` for each k below `count`, in order. For many jobs that are each too small to share."""
        return (function(k, self) for k in range(count))

    def placed(self, work: Callable[["Backend"], Found], products: float, moved_bytes: float) -> Found:
        """`work(backend)`, for jobs that hand arrays on the device to one another, and so must run in one place.

        `auto` chooses the place from their multiplications, and the bytes that would go to a GPU and back.
        """
        return work(self)

    def cached_parts(self, count: int, values_each: int) -> list[slice]:
        """For a job whose one row may be far larger than a CPU's cache: `count` things, so many at a time as fit."""
        return [slice(0, count)]

    def join(self, pieces: list[Arrays]) -> Arrays:
        """The results of consecutive chunks, as one."""
        return pieces[0] if len(pieces) == 1 else tuple(self.xp.concat(parts) for parts in zip(*pieces, strict=True))

    def repeat(self, times: int, step: Callable[[State], State], state: State) -> State:
        """`step`, applied so many times."""
        for _ in range(times):
            state = step(state)
        return state

    def iterate(self, advance: Callable[[State], State], state: State, most: int) -> State:
        """Applies `advance` to each row until the row is `done`, and `most` times at most.

        Finished rows leave the batch, so the cost is the sum of the rows' iterations, not the slowest row's times
        their number. That takes one look at the device each time, so `advance` should be many iterations.
        """
        xp = self.xp
        places = xp.arange(state.done.shape[0], device=self.device)
        finished: list[Arrays] = []
        for _ in range(most):
            going = xp.nonzero(~state.done)[0]
            if going.shape[0] == 0:
                break
            if going.shape[0] < places.shape[0]:
                stopped = xp.nonzero(state.done)[0]
                finished.append(tuple(xp.take(array, stopped, axis=0) for array in (places, *state)))
                places, state = xp.take(places, going), state._make(xp.take(array, going, axis=0) for array in state)
            state = advance(state)
        places, *arrays = self.join([*finished, (places, *state)])
        order = xp.argsort(places)
        return state._make(xp.take(array, order, axis=0) for array in arrays)

    def fft(self, values: Array, length: int) -> Array:
        """The transform along the last axis, zero-padded to `length`."""
        return self.xp.fft.fft(values, n=length, axis=-1)

    def ifft(self, values: Array, length: int) -> Array:
        """The inverse transform along the last axis, zero-padded to `length`."""
        return self.xp.fft.ifft(values, n=length, axis=-1)

    def real_product(self, matrices: Array, values: Array) -> Array:
        """Real matrices times complex ones, for half the arithmetic of a complex product."""
        real, imaginary = (
            self.xp.astype(matrices @ part(values), values.dtype) for part in (self.xp.real, self.xp.imag)
        )
        return real + 1j * imaginary

    def filter_rows(self, rows: Array, response: Array, edge_in: Array, edge_out: Array) -> Array:
        """As `cpu_fallback.reference.filter_rows`."""
        delays = self.ifft(rows, response.shape[0])
        delays *= response
        result = (rows @ edge_in) @ edge_out
        result += self.fft(delays, response.shape[0])[:, : rows.shape[1]]
        return result

    def clip(self, values: Array, low: float, high: float) -> Array:
        """As `xp.clip`, which on CuPy would make the host wait for the device."""
        return self.xp.minimum(self.xp.maximum(values, low), high)

    def soft_threshold(self, values: Array, threshold: Array) -> Array:
        """Moves each complex value towards zero by its row's `threshold`."""
        size = self.xp.abs(values)
        return values * (self.xp.maximum(size - threshold[:, None], 0.0) / self.xp.maximum(size, 1e-30))

    def project_l1(self, values: Array, radius: Array) -> Array:
        """The nearest point to each row whose l1 norm is at most its `radius`."""
        xp = self.xp
        totals = xp.cumulative_sum(xp.sort(xp.abs(values), axis=-1, descending=True, stable=False), axis=-1)
        levels = (totals - radius[:, None]) / xp.cumulative_sum(xp.ones_like(totals[:1, :]), axis=-1)
        return self.soft_threshold(values, xp.maximum(xp.max(levels, axis=-1), 0.0))

    def lobes(self, patterns: Array, circular: bool, home: int) -> tuple[Array, Array]:
        """As `cpu_fallback.lobes_reference.lobes`."""
        return array_lobes.lobes(self.xp, self.device, patterns, circular, home)

    def ratio_range(self, patterns: Array, angles: Array, weights: Array) -> Arrays:
        """As `cpu_fallback.lobes_reference.ratio_range`."""
        xp, chosen = self.xp, self.xp.take(patterns, angles, axis=3)
        power = xp.sum(xp.real(chosen) ** 2 + xp.imag(chosen) ** 2, axis=2)
        ratio, compared = power * weights, weights > 0
        least, most = xp.where(compared, ratio, xp.inf), xp.where(compared, ratio, 0.0)
        return xp.min(least, axis=2), xp.max(most, axis=2), xp.max(power, axis=2)

    def fused_pursuit(self, spectra: Array, sigma: Array, n_delays: int, schedule: Schedule) -> Arrays | None:
        """`cpu_fallback.reference.pursuit` in one kernel, or None if there is none for these sizes."""
        return None

    def fused_search(self, spectra: Array, sigma: Array, n_delays: int, plan: Search) -> Arrays | None:
        """`cpu_fallback.working_set_reference.search` in fused kernels, or None if there are none."""
        return None

    def fused_radiation(self, values: Array, elements: Array, probes: Array, k: Array, mode: int) -> Array | None:
        """`cpu_fallback.radiation_reference.radiate` in one kernel, or None if there is none. `k` has one value."""
        return None

    def fused_coupling(self, elements: Array, probes: Array, k: Array) -> Array | None:
        """`cpu_fallback.radiation_reference.coupling` in the near field in one kernel, or None if there is none."""
        return None
