"""The time gates on real measurements and on scenes with a known answer."""

import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import gpu_echo
from benchmarks.harness import Result, run_parts, scene
from gpu_echo.analysis.accuracy import mean_square_error_db, pattern_error_db
from gpu_echo.methods.gating.sweep import Gate


def placement(data: Path) -> Iterator[Result]:
    for pattern, parameter, kept_ns, removed_ns in (
        ("room-vivaldi/*.csv", None, [91.7], [28.4, 103.7, 107.7, 171]),
        ("patch-array/*.mat", None, [87, 90], [20, 50]),
        ("outdoor-surface", "S43", [57, 61], [4, 40]),
        ("long-sweep/*.mat", None, [37.9], [48.5]),
    ):
        for path in sorted((data / "measured").glob(pattern)):
            measurement = gpu_echo.read(path, parameter=parameter)
            gate, period_s = (
                Gate(*gpu_echo.clean(measurement).gate_s or ()),
                1 / np.diff(measurement.frequency_hz).mean(),
            )
            inside = (np.array(kept_ns + removed_ns) * 1e-9 - gate.start_s) % period_s < gate.width_s
            yield f"{path.name}: gate {gate}", list(inside) == [True] * len(kept_ns) + [False] * len(removed_ns)
    for path in sorted((data / "measured/room-vivaldi/poor").glob("*.csv")):
        warnings = gpu_echo.clean(gpu_echo.read(path)).warnings
        yield f"{path.name}: {' '.join(warnings)[:25]}", any("No direct path" in warning for warning in warnings)


def room(data: Path) -> Iterator[Result]:
    measured, truth = scene(data, "room")
    for method in (None, "auto", "sparse", "gate"):
        error = pattern_error_db(
            gpu_echo.clean(measured, method).measurement.field if method else measured.field, truth.field
        )
        met = np.median(error) <= -35 and error.max() <= -12 if method == "auto" else None
        yield f"room, {method or 'as measured'}: median {np.median(error):.1f} dB, worst {error.max():.1f} dB", met


def elements(data: Path) -> Iterator[Result]:
    measured, truth = scene(data, "elements")
    for method, target in (("shared", -58), ("sparse", -51), ("gate", None)):
        options: dict = {"method": method, "gate_s": (-0.7e-9, 2.05e-9)}
        results = [gpu_echo.clean(measured, **options, backend=name).measurement.field for name in ("numpy", "jax")]
        error, apart = mean_square_error_db(results[0], truth.field), np.abs(np.subtract(*results)).max()
        apart /= np.abs(truth.field).max()
        yield f"elements, {method}: {error:.1f} dB", target and error <= target
        yield (
            f"elements, {method}: NumPy and JAX differ by {apart:.1e}",
            apart <= (3e-5 if method == "sparse" else 1e-5),
        )


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, placement, room, elements))
