"""How much of each job would stay on the host beside a GPU.

Each runs on one core, from memory to memory. Processor time inside the back end's `run` would move to the device, and
the rest would not. The data folder is not used.
"""

import dataclasses
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gpu_echo
from benchmarks.harness import Result, run_parts
from gpu_echo.backends.job import Arrays, Job
from gpu_echo.backends.numpy_backend import NumpyBackend, serial_blas
from gpu_echo.currents import Box, reconstruct
from gpu_echo.simulate import arrays, dipoles, ranges, scenes

SPEC = """golden = "golden.h5"
limit = [{metric = "deviation_db", within_db = 10, max = 1.5}, {metric = "sidelobe_db", max = -10}]
"""


class Timed(NumpyBackend):
    """Adds up the time that its jobs take."""

    seconds = 0.0

    def run(self, job: Job, rows: Arrays, dtype: np.dtype[Any]) -> Arrays:
        start = time.thread_time()
        try:
            return super().run(job, rows, dtype)
        finally:
            Timed.seconds += time.thread_time() - start

    def each(self, function: Callable[[int, Any], Any], count: int) -> Iterator[Any]:
        return (function(k, self) for k in range(count))


def _lot(unit: gpu_echo.Measurement, count: int) -> gpu_echo.Measurement:
    field = np.stack([unit.field.astype(np.complex64)] * count)
    return dataclasses.replace(unit, field=field, axes=("unit", *unit.axes))


def _jobs(folder: Path, on: Timed) -> Iterator[tuple[str, int, Callable[[int], Any]]]:
    """A name, how many units make a large batch, and a function that runs so many."""
    cut, band = scenes.room().measured, np.linspace(1e9, 3e9, 21)
    turned = ranges.Site().turntable(band, np.arange(0.0, 360)).measured
    arc, planes = np.arange(-90.0, 91, 2), np.arange(0, 180, 15.0)
    wall = ranges.beside_wall(ranges.grid_array(3, 2, 0.1), band, arc, planes, 20, 0.6, 0.3).measured
    place: dict[str, Any] = {"radius_m": 0.03, "offset_m": 0.5, "distance_m": 3.5}
    for method, unit, count, options in (
        ("gate", cut, 400, {}),
        ("shared", cut, 400, {}),
        ("sparse", cut, 20, {}),
        ("modes", turned, 1000, place),
        ("spatial", wall, 300, {"radius_m": 0.13}),
    ):
        lot = _lot(unit, count)

        def part(count: int, lot: Any = lot) -> Any:
            return dataclasses.replace(lot, field=lot.field[:count])

        plan = gpu_echo.clean(unit, method, **options).plan
        yield f"clean, {method}", count, lambda n: gpu_echo.clean(part(n), method, backend=on, **options)  # noqa: B023
        yield f"plan.apply, {method}", count, lambda n: plan.apply(part(n), backend=on)  # noqa: B023
    scan = dipoles.shadowed(band[:2])[0].scan(*dipoles.on_sphere(1.0, 15))
    solver = reconstruct(scan, Box(*dipoles.ANTENNA_BOX_M), method="none").plan
    yield "currents", 1, lambda n: reconstruct(scan, Box(*dipoles.ANTENNA_BOX_M), method="none", backend=on)
    yield "plan.apply, currents", 1000, lambda n: solver.apply(_lot(scan, n), backend=on)
    elements = arrays.line_array(16, np.linspace(-90, 90, 361), np.linspace(4.8e9, 5.2e9, 9), 0.03)
    weights = np.exp(1j * np.outer(np.linspace(-2, 2, 20_000), np.arange(16))).astype(np.complex64)
    yield "sweep", len(weights), lambda n: gpu_echo.sweep(elements, weights[:n], backend=on)
    units = arrays.measured(elements, arrays.lot(3000, 16).weights)
    gpu_echo.write(arrays.measured(elements, np.ones((1, 16))), folder / "golden.h5")
    (folder / "spec.toml").write_text(SPEC)

    def screened(count: int) -> Any:
        some = gpu_echo.Measurement(units.field[:count], units.axes, {k: units.coords[k] for k in units.axes[1:]})
        return gpu_echo.screen(folder / "spec.toml", some, backend=on)

    yield "screen", len(units.field), screened


def shares(data: Path) -> Iterator[Result]:
    from gpu_echo.production import workers

    workers.ONE_CORE = Timed(cores=1)  # screening and sweeps give it to each of their threads
    with tempfile.TemporaryDirectory() as folder, serial_blas():
        for name, count, run in _jobs(Path(folder), Timed(cores=1)):
            run(min(count, 2))  # imports and compiling
            Timed.seconds, start = 0.0, time.process_time()
            run(count)
            total = time.process_time() - start
            share = 1 - Timed.seconds / total
            yield f"{name}, {count:,} units: {share:.0%} of {total:.1f} s stays on the host", share < 0.2


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, shares))
