"""Near field to far field, and the mode filter on spheres: accuracy on known answers and real scans, and speed."""

import dataclasses
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

import gpu_echo
from benchmarks.harness import Result, command, run_parts, scene
from gpu_echo import Measurement
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.backends.numpy_backend import core_count
from gpu_echo.currents import Box, Grid, reconstruct
from gpu_echo.methods.spheres.steps import Analyse, Synthesise
from gpu_echo.plans.chain import through
from gpu_echo.simulate.dipoles import Dipoles
from gpu_echo.simulate.spheres import RADIUS_M, small_array, spherical_scan
from gpu_echo.spherical.modes import mode_count
from gpu_echo.spherical.transform import by_m
from gpu_echo.waves import decibels, spherical_frame

HORN = "measured/spherical-scan/Flann16240-20_CBC{}_010000.CSV"
PLANE = "measured/planar-scan/X-band Plane {}.txt"
ORDER, BATCH = 60, 200


def _like(pattern: Measurement) -> dict[str, Any]:
    return {name: pattern.coords[name] for name in ("theta_deg", "phi_deg")}


def _energy_db(found: Measurement, truth: Measurement) -> float:
    """At the median frequency."""
    weight = np.sin(np.radians(truth.coords["theta_deg"]))[:, None, None]
    error, whole = (
        (np.abs(each) ** 2 * weight).sum(axis=(0, 1, 2)) for each in (found.field - truth.field, truth.field)
    )
    return float(np.median(decibels(error / whole)))


def _levels(pattern: Measurement) -> Any:
    return decibels((np.abs(pattern.field) ** 2).sum(axis=0))


def _seconds(work: Callable[[], object], repeats: int = 3) -> tuple[float, float]:
    """The least on the clock, and of processor time."""
    spans = []
    for _ in range(repeats):
        start = np.array([time.perf_counter(), time.process_time()])
        work()
        spans.append([time.perf_counter(), time.process_time()] - start)
    clock, processor = np.min(spans, axis=0)
    return clock, processor


def sphere(data: Path) -> Iterator[Result]:
    (measured, truth), folder = scene(data, "sphere"), data / "simulated/sphere"
    anechoic, probe = gpu_echo.read(folder / "anechoic.h5"), folder / "probe.h5"
    for given in (probe, None):
        found = gpu_echo.farfield(anechoic, distance_m=1, probe=given, **_like(truth)).measurement
        error = pattern_error_db(found.field, truth.field).max()
        yield (
            f"anechoic, {'with' if given else 'without'} the probe: error {error:.1f} dB",
            error < -60 if given else None,
        )
    part = dataclasses.replace(
        anechoic, field=anechoic.field[:, :41], coords={**anechoic.coords, "theta_deg": truth.coords["theta_deg"][:41]}
    )
    found = gpu_echo.farfield(part, distance_m=1, probe=probe, **_like(truth)).measurement
    error = pattern_error_db(np.where(found.extras["valid"][..., None], found.field, truth.field), truth.field).max()
    yield f"  cut off at theta 120°: error {error:.1f} dB in the valid directions", None
    before = _energy_db(measured, anechoic)
    for distance in (None, 1.0):
        result = gpu_echo.clean(measured, radius_m=0.06, distance_m=distance)
        after, apart = (
            _energy_db(result.measurement, anechoic),
            np.subtract(result.settings["position_m"], (0.04, -0.03, 0.25)),
        )
        line = f"room, clean with distance {distance}: energy error from {before:.1f} to {after:.1f} dB"
        yield f"{line}, centre {np.linalg.norm(apart) * 1e3:.0f} mm off", after <= before - 9
    for given in (None, probe):
        found = gpu_echo.farfield(measured, distance_m=1, radius_m=0.06, probe=given, **_like(truth)).measurement
        error = _energy_db(found, truth)
        yield f"room, farfield {'with' if given else 'without'} the probe: energy error {error:.1f} dB", error <= -18.5


def error_bar(data: Path) -> Iterator[Result]:
    """Antennas of two kinds, 2 to 6 radii from the centre, among one to five images 30° or more from the probe."""
    random, margins = np.random.default_rng(2), []
    for number in range(150):
        centre, frequency = random.normal(size=3), np.sort(random.uniform(2e9, 6e9, 2))
        centre *= random.uniform(2, 6) * RADIUS_M / np.linalg.norm(centre)
        moments = random.normal(size=(3, 3, 2)).view(complex) * np.ones(2)
        scattered = Dipoles(centre + random.uniform(-0.028, 0.028, (3, 3)), moments, frequency)
        echoes = [
            (
                random.uniform(1.1, 2.5)
                * spherical_frame(np.degrees(np.arccos(random.uniform(-1, 0.866, 1))), random.uniform(0, 360, 1))[0, 0],
                random.uniform(0.03, 0.3) * np.exp(2j * np.pi * random.random()),
            )
            for _ in range(random.integers(1, 6))
        ]
        grid = np.arange(0, 181 if number % 5 else 133, 4.0), np.arange(0, 360, 4.0)
        antenna = scattered if number % 2 else small_array(frequency, centre)
        room, truth = (spherical_scan(antenna, 1.2, *grid, each) for each in (echoes, ()))
        result = gpu_echo.clean(room, "modes", radius_m=RADIUS_M, distance_m=1.2)
        margins += list(result.uncertainty_db - pattern_error_db(result.measurement.field, truth.field))
    held = np.mean(np.array(margins) >= 0)
    yield (
        f"the error bar holds in {held:.0%} of {len(margins)} cases, by {np.median(margins):.1f} dB at the median",
        held >= 0.9,
    )


def sph(data: Path) -> Iterator[Result]:
    waves, cut = (gpu_echo.read(next((data / "formats/sph").glob(f"*.{ending}"))) for ending in ("sph", "cut"))
    apart = np.abs((waves.field - cut.field).view(float)).max()
    yield f".sph against its .cut, which has nine decimals: {apart:.1e} at most", apart < 1e-9


def measured(data: Path) -> Iterator[Result]:
    scan, theirs = (gpu_echo.read(data / HORN.format(part)) for part in ("", "_FF_dir"))
    ours, expected = (
        _levels(gpu_echo.farfield(scan, distance_m=3.2, directivity=True, **_like(theirs)).measurement),
        _levels(theirs),
    )
    apart = np.abs(ours - expected)[expected > expected.max() - 10].max()
    yield (
        f"spherical: {ours.max():.2f} dBi, the range's {expected.max():.2f}; top 10 dB within {apart:.2f} dB",
        apart <= 0.3,
    )
    for scale in (0.95, 1.0):
        patterns = []
        for name in ("00", "01", "09"):
            plane = gpu_echo.read(data / PLANE.format(name))
            position = plane.extras["position_m"] * [1, 1, scale] + [0, 0, 0.05]  # the horn's mouth is the origin
            plane = dataclasses.replace(plane, extras={**plane.extras, "position_m": position})
            patterns.append(gpu_echo.farfield(plane, probe="WR90", theta_deg=np.arange(61)).measurement)
        first, level = patterns[0], _levels(patterns[0])
        for name, other in zip(("01", "09"), patterns[1:], strict=True):
            valid = (first.extras["valid"] & other.extras["valid"])[..., None]
            error = pattern_error_db(other.field * valid, first.field * valid)
            top = (np.abs(_levels(other) - level) * (valid & (level > level.max(axis=(0, 1)) - 10))).max(axis=(0, 1))
            turn = np.exp(1j * np.angle((first.field * other.field.conj() * valid).sum(axis=(0, 1, 2))))
            aligned = pattern_error_db(other.field * valid * turn, first.field * valid)
            figures = [f"{np.median(each):.2f} dB ({each.max():.2f} at worst)" for each in (top, error, aligned)]
            line = "top 10 dB within {}; difference {}, or less a common phase {}".format(*figures)
            yield f"planar, Z × {scale}, plane {name} against 00: {line}", None


def commands(data: Path) -> Iterator[Result]:
    with tempfile.TemporaryDirectory() as folder:
        output = Path(folder) / "out.h5"
        for path, flags in (
            (data / HORN.format(""), ["--distance=3.2m"]),
            (data / PLANE.format("00"), ["--probe=WR90"]),
        ):
            reading = min(command("convert", path, "-o", output)[0] for _ in range(3))
            whole = min(command("farfield", path, "-o", output, *flags)[0] for _ in range(3))
            yield f"{path.parent.name}: farfield {whole:.2f} s, convert {reading:.2f} s", whole < 2 * reading


def batch(data: Path) -> Iterator[Result]:
    """Ours goes from the near field to the far, and judges each scan. ducc0 only analyses and synthesises."""
    import ducc0

    theta, phi = np.linspace(0, 180, ORDER + 2), np.arange(128) * 360 / 128
    scan = spherical_scan(small_array(np.array([6e9]), (0, 0, 0.2)), 2.0, theta, phi)
    plan = gpu_echo.farfield(scan, distance_m=2.0, theta_deg=theta, phi_deg=phi).plan
    waves = by_m(np.random.default_rng(0).normal(size=(mode_count(ORDER), 2 * BATCH)).view(complex), ORDER, ORDER)
    field = np.ascontiguousarray(through([Synthesise(theta, phi, ORDER, ORDER)], waves[None]).transpose(4, 1, 2, 3, 0))
    for kind in (np.complex128, np.complex64):
        lot = dataclasses.replace(scan, field=field.astype(kind), axes=("unit", *scan.axes))
        maps = [np.ascontiguousarray(part) for unit in lot.field[..., 0] for part in (unit.real, unit.imag)]

        def theirs(maps: list[Any] = maps) -> None:
            shared = {"spin": 1, "lmax": ORDER, "geometry": "CC", "nthreads": core_count()}
            for each in maps:
                ducc0.sht.synthesis_2d(
                    alm=ducc0.sht.analysis_2d(map=each, **shared), ntheta=len(theta), nphi=len(phi), **shared
                )

        ours, peer = _seconds(lambda lot=lot: plan.apply(lot, backend="numpy")), _seconds(theirs)  # type: ignore[misc]
        line = f"{BATCH} patterns of order {ORDER} in {np.dtype(kind)}: {ours[0]:.2f} s, ducc0 {peer[0]:.2f} s"
        yield f"{line}; processor time {ours[1]:.2f} s and {peer[1]:.2f} s", ours[0] <= peer[0]


def against_currents(data: Path) -> Iterator[Result]:
    """One scan of order 60, planning included, as the best of three. The antenna is small, which favours `currents`."""
    antenna = small_array(np.array([6e9]), (0, 0, 0.2))
    scan = spherical_scan(antenna, 2.0, np.linspace(0, 180, ORDER + 2), np.arange(128) * 360 / 128)
    hull, truth = Box((-0.06, -0.06, 0.17), (0.06, 0.06, 0.23)), antenna.far_field(Grid().theta_deg, Grid().phi_deg)
    found: list[Measurement] = []
    ours = _seconds(lambda: found.append(gpu_echo.farfield(scan, distance_m=2.0).measurement))
    peer = _seconds(lambda: found.append(reconstruct(scan, hull, distance_m=2.0).far_field()))
    errors = " and ".join(f"{pattern_error_db(each.field, truth)[0]:.0f}" for each in (found[0], found[-1]))
    line = f"one scan: {ours[0]:.3f} s, currents {peer[0]:.1f} s; processor time {ours[1]:.3f} s and {peer[1]:.1f} s"
    yield f"{line}; errors {errors} dB", peer[0] >= 50 * ours[0]


def high_order(data: Path) -> Iterator[Result]:
    theta, phi = np.linspace(0, 180, 302), np.arange(625) * 360 / 625
    waves = by_m(np.random.default_rng(0).normal(size=(mode_count(300), 2)).view(complex), 300, 300)[None]
    back = through([Synthesise(theta, phi, 300, 300), Analyse(theta, phi, 300, np.zeros(300))], waves)
    error = 2 * decibels(np.abs(back - waves).max() / np.abs(waves).max())
    yield f"random waves of order 300, to a pattern and back: error {error:.0f} dB", error < -150


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, sphere, error_bar, sph, measured, commands, against_currents, batch, high_order))
