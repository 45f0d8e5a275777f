"""Screening a lot through a chamber plan, and sweeping a large array, against the bare reads and products."""

import csv
import dataclasses
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

import gpu_echo
from benchmarks.chamber import SPEC, bare_products
from benchmarks.harness import Result, command, run_parts
from gpu_echo import chamber, io
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.selfcheck.bench import best_seconds
from gpu_echo.simulate import arrays

BATCH = 100


def _write_lot(responses: gpu_echo.Measurement, weights: NDArray[Any], path: Path) -> None:
    one = arrays.measured(responses, weights[:1])
    whole = dataclasses.replace(one, field=np.broadcast_to(one.field, (len(weights), *one.field.shape[1:])))
    parts = [slice(start, start + BATCH) for start in range(0, len(weights), BATCH)]
    io.write_blocks(
        whole, path, (((part,), arrays.measured(responses, weights[part], seed=part.stop).field) for part in parts)
    )


def _bare_screening_s(station: gpu_echo.Station, path: Path) -> tuple[float, float]:
    """To read the file, and to multiply arrays of the plan's shapes that are already laid out for it, on all cores."""
    plan: Any = station._setup.judge.gauge.recipe.plans[0]
    pairs = bare_products(plan, BATCH)
    with h5py.File(path) as file:
        starts = range(0, len(file["field"]), BATCH)
        read_s, products_s = best_seconds(
            lambda: [len(file["field"][start : start + BATCH]) for start in starts],
            lambda: [len(a @ b) for _ in starts for a, b in pairs],
            rounds=2,
        )
    return read_s, products_s


def screening(data: Path) -> Iterator[Result]:
    responses = gpu_echo.read(data / "simulated/chamber/element-responses.h5")
    plan, made = chamber.calibrate(gpu_echo.read(data / "simulated/chamber/channel.h5"), 0.25), arrays.lot(10_000, 4)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        gpu_echo.save_plan(plan, folder / "plan.h5")
        gpu_echo.write(responses, folder / "elements.h5")
        gpu_echo.write(arrays.measured(responses, np.ones((1, 4))), folder / "golden.h5")
        (folder / "spec.toml").write_text(SPEC.format(0.6, 1.2))
        _write_lot(responses, made.weights, folder / "lot.h5")
        _write_lot(responses, made.weights[:1000], folder / "tenth.h5")
        station = gpu_echo.Station(folder / "spec.toml", backend="numpy")

        def screen(lot: str) -> tuple[float, float]:
            shutil.rmtree(folder / "out", ignore_errors=True)
            return command("screen", folder / "spec.toml", folder / lot, "-o", folder / "out", "--backend=numpy")

        tenth_mb, (seconds, memory) = screen("tenth.h5")[1], min(screen("lot.h5") for _ in range(2))
        read_s, products_s = _bare_screening_s(station, folder / "lot.h5")
        with (folder / "out/results.csv").open() as file:
            rows = list(csv.DictReader(file))
        waits = []
        for _ in range(200):
            start = time.perf_counter()
            station.judge(folder / "golden.h5")
            waits.append(1e3 * (time.perf_counter() - start))

    accepted, faulty = np.array([row["verdict"].endswith("pass") for row in rows]), made.faulty >= 0
    named = [
        rows[k]["faulty_elements"].startswith(f"element {made.faulty[k]} {'dead' if made.dead[k] else 'misphased'}")
        and ";" not in rows[k]["faulty_elements"]
        for k in np.flatnonzero(faulty)
    ]
    values = np.array([float(row["deviation_db.value"] or "nan") for row in rows])
    yield f"{accepted[faulty].sum()} of {faulty.sum()} faulty units accepted", not accepted[faulty].any()
    yield f"{(~accepted[~faulty]).sum()} of {(~faulty).sum()} good units rejected", (~accepted[~faulty]).mean() <= 0.01
    yield f"the element and its fault named in {np.mean(named):.1%}", np.mean(named) >= 0.95
    guard = float(rows[0]["deviation_db.uncertainty"])
    yield (
        f"good units reach {values[~faulty].max():.2f} dB, faulty start at {values[faulty].min():.2f}; U {guard:.2f}",
        None,
    )
    ratio = seconds / (read_s + products_s)
    yield (
        f"the lot in {seconds:.1f} s: {ratio:.2f} times its read ({read_s:.1f} s) and products ({products_s:.1f} s)",
        ratio <= 2,
    )
    yield f"memory {memory:.0f} MB, and {tenth_mb:.0f} MB for a tenth of the units", memory < min(1500, 1.2 * tenth_mb)
    yield (
        f"a warm station, from a file: median {np.median(waits):.0f} ms, slowest {max(waits):.0f} ms",
        np.median(waits) < 50,
    )


def large_lot(data: Path) -> Iterator[Result]:
    """Small units, so that the records and not the batches decide the memory."""
    elements = arrays.line_array(4, np.linspace(-90, 90, 61), np.linspace(4.8e9, 5.2e9, 9), 0.03)
    made, runs = arrays.lot(100_000, 4), []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        gpu_echo.write(elements, folder / "elements.h5")
        gpu_echo.write(arrays.measured(elements, np.ones((1, 4))), folder / "golden.h5")
        (folder / "spec.toml").write_text(re.sub("(plan|frequency) = .*", "", SPEC))
        for units in (20_000, 100_000):
            _write_lot(elements, made.weights[:units], folder / "lot.h5")
            out = folder / str(units)
            runs.append(command("screen", folder / "spec.toml", folder / "lot.h5", "-o", out, "--backend=numpy"))
        with (out / "results.csv").open() as file:
            accepted = np.array([row["verdict"].endswith("pass") for row in csv.DictReader(file)])
    (_, fifth_mb), (seconds, memory) = runs
    yield f"{(wrong := (accepted == (made.faulty >= 0)).sum())} wrong verdicts among {len(accepted):,}", not wrong
    yield (
        f"{seconds:.0f} s and {memory:.0f} MB, and {fifth_mb:.0f} MB for a fifth of the units",
        memory < 1.1 * fifth_mb,
    )


def sweep(data: Path) -> Iterator[Result]:
    elements = arrays.line_array(256, np.linspace(-90, 90, 1801), np.array([10e9]), 0.015)
    aims = np.sin(np.radians(np.linspace(-60, 60, 100_000, dtype="f4")))
    weights = np.exp(-1j * np.pi * np.outer(aims, np.arange(256, dtype="f4"))).astype("c8")
    matrix = np.ascontiguousarray(elements.field[..., 0])
    with tempfile.TemporaryDirectory() as folder:
        gpu_echo.write(elements, f"{folder}/elements.h5")
        np.save(f"{folder}/weights.npy", weights)
        options, memory = (f"--weights={folder}/weights.npy", "-o", f"{folder}/out.csv", "--backend=numpy"), []
        ours_s, bare_s = best_seconds(
            lambda: memory.append(command("sweep", f"{folder}/elements.h5", *options)[1]),
            lambda: weights @ matrix,
            rounds=3,
        )
    line = f"100,000 states in {ours_s:.1f} s and {memory[-1]:.0f} MB: {ours_s / bare_s:.2f} times the product"
    yield line, ours_s <= 2 * bare_s and memory[-1] < 1500


def patches(data: Path) -> Iterator[Result]:
    names = ["Combined", "Patch1", "Patch2", "Patch3", "Patch4"]
    cuts = [gpu_echo.read(data / f"measured/patch-array/{name}_HCO.mat") for name in names]
    at, angles = int(np.abs(cuts[0].frequency_hz - 5e9).argmin()), cuts[0].coords["angle_deg"]
    combined, *singles = (gpu_echo.clean(cut).measurement.field[:, at] for cut in cuts)
    weights = np.linalg.lstsq(np.transpose(singles), combined)[0]
    error = float(pattern_error_db((weights @ singles)[:, None], combined[:, None])[0])
    yield f"four patches with fitted weights against the combined array, 5 GHz: {error:.1f} dB", error <= -20
    with tempfile.TemporaryDirectory() as folder:
        np.save(f"{folder}/weights.npy", weights)
        for axis, field, options in (
            ("element", singles, [f"--weights={folder}/weights.npy"]),
            ("configuration", [combined], []),
        ):
            gpu_echo.write(
                gpu_echo.Measurement(np.array(field), (axis, "angle_deg"), {"angle_deg": angles}), f"{folder}/in.h5"
            )
            command("sweep", f"{folder}/in.h5", *options, "-o", f"{folder}/out.csv")
            row = next(csv.DictReader(Path(f"{folder}/out.csv").read_text().splitlines()))
            yield f"by {axis}: " + ", ".join(f"{name} {float(row[name]):.2f}" for name in list(row)[2:6]), None


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, screening, large_lot, sweep, patches))
