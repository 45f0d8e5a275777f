"""JAX. A job is one compiled program, loops included, and its rows are shared among all local devices."""

import contextlib
import functools
import math
from collections.abc import Callable, Hashable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from gpu_echo.backends.job import DOUBLE, Array, Arrays, Job
from gpu_echo.backends.linalg import Linalg
from gpu_echo.backends.standard import Backend, State, compiling

_ROWS, _EVERYWHERE = PartitionSpec("rows"), PartitionSpec()
_CPU_BUDGET = 16 << 20  # every row of a chunk iterates until the slowest is done, so on a CPU small chunks win


class _JaxLinalg(Linalg):
    def solve(self, root: Array, right: Array) -> Array:
        return jax.lax.linalg.triangular_solve(root, right, left_side=True, lower=False)


class JaxBackend(Backend):
    """The JAX back end. It changes no global setting of JAX."""

    def __init__(self) -> None:
        super().__init__("jax", jnp)
        self.devices, self.linalg = jax.local_devices(), _JaxLinalg(jnp, None)
        self.accelerated = self.devices[0].platform != "cpu"
        self.mesh = Mesh(np.array(self.devices), ("rows",))
        free = (self.devices[0].memory_stats() or {}).get("bytes_limit")
        self.memory_budget = free // 8 if free else _CPU_BUDGET  # for each device
        self.program = functools.lru_cache(maxsize=64)(self._program)

    def describe(self) -> str:
        return f"JAX {jax.__version__} on {len(self.devices)} × {self.devices[0].device_kind}"

    def peak_device_bytes(self) -> int | None:
        return (self.devices[0].memory_stats() or {}).get("peak_bytes_in_use")

    def owns(self, array: Array) -> bool:
        return isinstance(array, jax.Array)

    @contextlib.contextmanager
    def precision(self, dtype: np.dtype[Any]) -> Iterator[None]:
        # Unasked, JAX narrows complex128, and multiplies complex64 matrices in TF32 on recent GPUs.
        with (
            jax.enable_x64(dtype == DOUBLE),
            jax.default_matmul_precision("highest"),
            jax.numpy_rank_promotion("allow"),
            jax.numpy_dtype_promotion("standard"),
        ):
            yield

    def upload(self, array: Array, dtype: np.dtype[Any]) -> Array:
        return array.astype(dtype, copy=False)  # `run` and `constants` place it, each in its own way

    def constants(self, job: Job, dtype: np.dtype[Any]) -> Any:
        if (self, dtype) not in job.uploaded:
            cast = super().constants(job, dtype)
            job.uploaded[self, dtype] = jax.device_put(cast, NamedSharding(self.mesh, _EVERYWHERE))
        return job.uploaded[self, dtype]

    def _program(
        self, function: Callable[..., Arrays], settings: Hashable, *signature: Hashable
    ) -> tuple[Any, set[int]]:
        """The job as one sharded program, and the chunk sizes that it has been compiled for."""

        def on_each_device(constants: Any, rows: Arrays) -> Arrays:
            return tuple(function(self, settings, constants, *rows))

        # With shard_map each device has its own loop and its own FFTs, and nothing passes between devices.
        specs = {"in_specs": (_EVERYWHERE, _ROWS), "out_specs": _ROWS}
        return jax.jit(jax.shard_map(on_each_device, mesh=self.mesh, check_vma=False, **specs)), set()

    def _chunk_size(self, count: int, limit: int, compiled: set[int]) -> int:
        """Rows for each device: a size already compiled if one is near, or else the next of 1, 2, 3, 4, 6, 8, 12…"""
        share = math.ceil(count / len(self.devices))
        wanted = math.ceil(share / math.ceil(share / limit))
        if near := [size for size in compiled if wanted / 2 <= size <= min(limit, 16 * wanted)]:
            return min(near, key=lambda size: (size * math.ceil(share / size), -size))
        unit = 1 << max(0, wanted.bit_length() - 2)
        return min(limit, math.ceil(wanted / unit) * unit)

    def run(self, job: Job, rows: Arrays, dtype: np.dtype[Any]) -> Arrays:
        count, resident = rows[0].shape[0], self.owns(rows[0])
        program, compiled = self.program(job.function, job.settings, dtype, rows[0].shape[1:])
        size = self._chunk_size(count, self.rows_that_fit(job, dtype, self.memory_budget), compiled)
        compiled.add(size)
        step, constants = size * len(self.devices), self.constants(job, dtype)
        pieces: list[Arrays] = []
        results: list[Array] = []

        def bring_home(start: int) -> None:
            piece = pieces.pop(0)
            if not results:
                results.extend(np.empty((count, *array.shape[1:]), array.dtype) for array in piece)
            for whole, array in zip(results, piece, strict=True):
                whole[start : start + step] = np.asarray(array)[: count - start]

        for start in range(0, count, step):
            chunk = [_padded(array, step) for array in self.upload_rows(rows, slice(start, start + step), dtype)]
            with compiling(id(program), size):
                pieces.append(program(constants, tuple(jax.device_put(chunk, NamedSharding(self.mesh, _ROWS)))))
            if not resident and start:  # dispatch is asynchronous: the last chunk comes home while this one runs
                bring_home(start - step)
        if resident:
            return tuple(array[:count] for array in self.join(pieces))
        bring_home(start)
        return tuple(results)

    def repeat(self, times: int, step: Callable[[State], State], state: State) -> State:
        return jax.lax.fori_loop(0, times, lambda _, current: step(current), state)

    def iterate(self, advance: Callable[[State], State], state: State, most: int) -> State:
        def body(carried: tuple[Array, State]) -> tuple[Array, State]:
            rounds, old = carried
            return rounds + 1, old._make(
                jnp.where(old.done.reshape(-1, *[1] * (before.ndim - 1)), before, after)
                for before, after in zip(old, advance(old), strict=True)
            )

        return jax.lax.while_loop(lambda carried: (carried[0] < most) & ~carried[1].done.all(), body, (0, state))[1]


def _padded(array: Array, rows: int) -> Array:
    """Zero rows are added: every solver is done with them at once."""
    missing = [(0, rows - array.shape[0])] + [(0, 0)] * (array.ndim - 1)
    return array if array.shape[0] == rows else (np if isinstance(array, np.ndarray) else jnp).pad(array, missing)
