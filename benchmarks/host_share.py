"""How much of each job would stay on the host beside a GPU.

Each runs on one core, from memory to memory. Processor time inside the back end's `run` would move to the device, and
the rest would not. Screening's results database is a file, so its time is given apart. The data folder is not used.
"""

import collections
import dataclasses
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import gpu_echo
from benchmarks.harness import Result, run_parts
from gpu_echo.backends.numpy_backend import NumpyBackend, serial_blas
from gpu_echo.currents import Box, reconstruct
from gpu_echo.production import store, workers
from gpu_echo.simulate import arrays, dipoles, ranges, scenes

SPEC = """golden = "golden.h5"
limit = [{metric = "deviation_db", within_db = 10, max = 1.5}, {metric = "sidelobe_db", max = -10}]
"""
Run = Callable[[int], Any]  # so many units
_spent = collections.defaultdict[str, float](float)


def _timed(account: str, function: Callable[..., Any]) -> Any:
    def timed(*arguments: Any) -> Any:
        start = time.thread_time()
        try:
            return function(*arguments)
        finally:
            _spent[account] += time.thread_time() - start

    return timed


class Timed(NumpyBackend):
    """Adds up the time that its jobs take."""

    run = _timed("device", NumpyBackend.run)

    def each(self, function: Callable[[int, Any], Any], count: int) -> Iterator[Any]:
        return (function(k, self) for k in range(count))


def _first(lot: gpu_echo.Measurement, count: int) -> gpu_echo.Measurement:
    coords = {name: values for name, values in lot.coords.items() if name != lot.axes[0]}
    return dataclasses.replace(lot, field=lot.field[:count], coords=coords)


def _lot(unit: gpu_echo.Measurement, count: int) -> gpu_echo.Measurement:
    field = np.stack([unit.field.astype(np.complex64)] * count)
    return dataclasses.replace(unit, field=field, axes=("unit", *unit.axes))


def _cleaning(method: str, unit: gpu_echo.Measurement, count: int, on: Timed, **options: Any) -> Iterator[Any]:
    lot, plan = _lot(unit, count), gpu_echo.clean(unit, method, **options).plan
    yield f"clean, {method}", count, lambda n: gpu_echo.clean(_first(lot, n), method, backend=on, **options)
    yield f"plan.apply, {method}", count, lambda n: plan.apply(_first(lot, n), backend=on)


def _jobs(folder: Path, on: Timed) -> Iterator[tuple[str, int, Run]]:
    """A name, how many units make a large batch, and a function that runs so many."""
    cut, band = scenes.room().measured, np.linspace(1e9, 3e9, 21)
    for method, count in (("gate", 4000), ("shared", 4000), ("sparse", 100)):
        yield from _cleaning(method, cut, count, on)
    turned = ranges.Site().turntable(band, np.arange(0.0, 360)).measured
    yield from _cleaning("modes", turned, 10_000, on, radius_m=0.03, offset_m=0.5, distance_m=3.5)
    arc, planes = np.arange(-90.0, 91, 2), np.arange(0, 180, 15.0)
    wall = ranges.beside_wall(ranges.grid_array(3, 2, 0.1), band, arc, planes, 20, 0.6, 0.3).measured
    yield from _cleaning("spatial", wall, 3000, on, radius_m=0.13)

    scan, box = dipoles.shadowed(band)[0].scan(*dipoles.on_sphere(1.0, 5)), Box(*dipoles.ANTENNA_BOX_M)
    scans, solver = _lot(scan, 300), reconstruct(scan, box).plan
    yield "currents, by frequency", 21, lambda n: reconstruct(scan.isel(frequency_hz=slice(n)), box, backend=on)
    yield "plan.apply, currents", 300, lambda n: solver.apply(_first(scans, n), backend=on)

    elements = arrays.line_array(16, np.linspace(-90, 90, 361), np.linspace(4.8e9, 5.2e9, 9), 0.03)
    weights = np.exp(1j * np.outer(np.linspace(-2, 2, 100_000), np.arange(16))).astype(np.complex64)
    yield "sweep", len(weights), lambda n: gpu_echo.sweep(elements, weights[:n], backend=on)
    units = arrays.measured(elements, arrays.lot(20_000, 16).weights)
    gpu_echo.write(arrays.measured(elements, np.ones((1, 16))), folder / "golden.h5")
    (folder / "spec.toml").write_text(SPEC)
    yield "screen", len(units.field), lambda n: gpu_echo.screen(folder / "spec.toml", _first(units, n), backend=on)


def _seconds(run: Run, count: int) -> tuple[float, float, float]:
    """On the host, on the device, and in the database."""
    _spent.clear()
    start = time.process_time()
    run(count)
    return time.process_time() - start - sum(_spent.values()), _spent["device"], _spent["database"]


def shares(data: Path) -> Iterator[Result]:
    pages, stored = store.Store.pages, {name: getattr(store.Store, name) for name in ("add", "find")}
    stored["pages"] = lambda self: iter(list(pages(self)))
    with (
        tempfile.TemporaryDirectory() as folder,
        serial_blas(),
        mock.patch.object(workers, "ONE_CORE", Timed(cores=1)),  # which each thread of a lot or a sweep is given
        mock.patch.multiple(store.Store, **{name: _timed("database", own) for name, own in stored.items()}),
    ):
        for name, count, run in _jobs(Path(folder), Timed(cores=1)):
            run(2)  # imports and compiling
            (few, *_), (host, device, database) = _seconds(run, 2), _seconds(run, count)
            share, more = host / (host + device), f"; {database:.1f} s more in the database" * (database > 0)
            line = f"{name}, {count:,} units: {share:.0%} of {host + device:.1f} s on the host; {few:.2f} s for 2 units"
            yield line + more, share < 0.2


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, shares))
