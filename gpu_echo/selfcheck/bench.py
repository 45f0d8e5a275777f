"""Throughput, accuracy and memory of each workload on a back end."""

import multiprocessing
import platform
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.analysis.accuracy import mean_square_error_db
from gpu_echo.backends.numpy_backend import core_count
from gpu_echo.methods.gating.arrays import plan_gate
from gpu_echo.simulate.scenes import IMPULSES_GATE_S, IMPULSES_NOISE, impulses


class Workload(NamedTuple):
    method: str
    points: int
    traces: int


WORKLOADS = {
    "gate-81": Workload("gate", 81, 1 << 17),
    "gate-1601": Workload("gate", 1601, 1 << 12),
    "shared-81": Workload("shared", 81, 1 << 17),
    "sparse-81": Workload("sparse", 81, 1 << 11),
}


class Throughput(NamedTuple):
    workload: str
    backend: str
    traces: int
    points: int
    traces_per_second: float
    error_db: float
    host_memory_mb: float | None
    device_memory_mb: float | None


def prepare(name: str, backend: str, scale: float = 1.0) -> tuple[Callable[[], NDArray[Any]], NDArray[Any]]:
    """The workload as a function from host memory to host memory, and the true answer for its first traces."""
    method, points, traces = WORKLOADS[name]
    traces = max(1, round(traces * scale))
    measured, truth = impulses(min(traces, (1 << 18) // points), points)
    noise = None if method == "gate" else IMPULSES_NOISE
    plan = plan_gate(measured.frequency_hz, IMPULSES_GATE_S, method, examples=measured.field, noise=noise)
    sweeps = np.resize(measured.field, (traces, points))
    return lambda: plan(sweeps, plan.frequency_hz, backend=backend), truth.field


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    """The result, and the seconds that it took."""
    start = time.perf_counter()
    return work(), time.perf_counter() - start


def best_seconds(*tasks: Callable[[], Any], rounds: int = 5) -> list[float]:
    """The shortest time of each. They take turns, so that a change in the machine's speed meets them all."""
    times = [[timed(task)[1] for task in tasks] for _ in range(rounds)]
    return [min(own) for own in zip(*times, strict=True)]


def peak_memory_mb() -> float | None:
    """The most memory that this process has held, where the system tells."""
    status = Path("/proc/self/status")
    if status.exists() and "VmHWM:" in (text := status.read_text()):  # ru_maxrss would include the parent's peak
        return int(text.split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    if sys.platform == "win32":
        return None
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6


def _measure(name: str, backend: str, scale: float) -> Throughput:
    run, truth = prepare(name, backend, scale)
    result = run()  # compiles
    (traces, points), error_db = result.shape, mean_square_error_db(result[: len(truth)], truth)
    del result
    rate, on_device = traces / best_seconds(run, rounds=3)[0], backends.named(backend).peak_device_bytes()
    return Throughput(name, backend, traces, points, rate, error_db, peak_memory_mb(), on_device and on_device / 1e6)


def measure(name: str, backend: str, scale: float) -> Throughput:
    """Runs one workload in a process of its own, so that the peak memory is that workload's alone."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measure, name, backend, scale).result()


def hardware() -> str:
    """The processor, the cores in use and the system."""
    listing = Path("/proc/cpuinfo")
    lines = listing.read_text().splitlines() if listing.exists() else []
    names = [line.partition(":")[2].strip() for line in lines if line.startswith("model name")]
    processor = names[0] if names else platform.processor() or platform.machine()
    return f"{processor}, {core_count()} cores, {platform.system()}, Python {platform.python_version()}"
