"""The mode filter, the spatial filter, the flip test and site VSWR against known answers, and their speed."""

import dataclasses
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import scipy.fft

import gpu_echo
from benchmarks.harness import Result, run_parts, scene
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.backends.numpy_backend import core_count
from gpu_echo.selfcheck.bench import best_seconds
from gpu_echo.simulate.ranges import Site

Figure = tuple[str, float, str, float | None]  # what, its value, the unit, and the most that it may be
PLACE: dict[str, Any] = {"radius_m": 0.03, "offset_m": 0.5, "distance_m": 3.5}
UNCHANGED_DB = -50


def error(result: gpu_echo.Measurement, truth: gpu_echo.Measurement) -> float:
    return float(np.median(pattern_error_db(result.field, truth.field)))


def turntable(data: Path) -> Iterator[Figure]:
    measured, truth = scene(data, "turntable")
    yield "turntable: as measured", error(measured, truth), "dB", None
    yield "turntable: time gate alone", error(gpu_echo.clean(measured).measurement, truth), "dB", None
    for translation, most in (("far", None), ("ray", -24), ("hankel", None)):
        result = gpu_echo.clean(measured, "modes", translation=translation, **PLACE)
        yield f"turntable: modes, {translation} translation", error(result.measurement, truth), "dB", most
    result = gpu_echo.clean(measured, **PLACE)
    yield f"turntable: auto ({result.method})", error(result.measurement, truth), "dB", -40
    found = gpu_echo.clean(measured, "modes", radius_m=0.03).settings
    yield "turntable: error of the offset found", abs(found["offset_m"] - 0.5) * 1e3, "mm", 10
    yield "turntable: error of the distance found", abs(found["distance_m"] - 3.5) * 1e3, "mm", None
    ray, hankel = (
        gpu_echo.clean(measured, "modes", translation=name, band_hz=(1e9, 15e9), **PLACE).measurement
        for name in ("ray", "hankel")
    )
    yield "turntable: Hankel against ray, up to 15 GHz", error(hankel, ray), "dB", -30
    for method in ("modes", "auto"):
        result = gpu_echo.clean(truth, method, **PLACE)
        yield f"turntable: clean data through {method}", error(result.measurement, truth), "dB", UNCHANGED_DB
    true_db = np.ptp(20 * np.log10(np.abs(measured.field / truth.field)), axis=0)
    for reference in ("modes", "gate", "both"):
        wrong = np.abs(gpu_echo.site_vswr(measured, reference=reference, **PLACE).svswr_db - true_db)
        yield f"turntable: median error of site VSWR, reference {reference}", float(np.median(wrong)), "dB", 0.15


def wall(data: Path) -> Iterator[Figure]:
    measured, truth = scene(data, "wall")
    yield "wall: as measured", error(measured, truth), "dB", None
    for name, source, most in (("spatial", measured, -30), ("clean data through spatial", truth, UNCHANGED_DB)):
        yield f"wall: {name}", error(gpu_echo.clean(source, "spatial", radius_m=1.2).measurement, truth), "dB", most


def flip(data: Path) -> Iterator[Figure]:
    (measured, truth), flipped = scene(data, "flip"), gpu_echo.read(data / "simulated/flip/flipped.h5")
    recorded = dataclasses.replace(flipped, field=np.roll(flipped.field[::-1], 1, axis=0))
    yield "flip: as measured", error(measured, truth), "dB", None
    for name, cut in (("mirrored", flipped), ("recorded", recorded)):
        result = gpu_echo.clean(measured, "flip", flipped=cut)
        yield f"flip: fit, with the cut as {name}", error(result.measurement, truth), "dB", -45
    yield "flip: error of the ray's angle", abs(result.settings["ray_angle_deg"] - 20), "°", 0.5
    result = gpu_echo.clean(measured, "flip", flipped=flipped, flip_solution="formula", radius_m=0.1)
    yield "flip: formula", error(result.measurement, truth), "dB", None
    result = gpu_echo.clean(truth, "flip", flipped=truth)
    yield "flip: clean data through flip", error(result.measurement, truth), "dB", UNCHANGED_DB


def horn(data: Path) -> Iterator[Figure]:
    """The check on the offset is the swing of the strongest delay between boresight and the back."""
    measured = gpu_echo.read(next((data / "measured/horn-range").glob("*.csv")))
    result, step_hz = gpu_echo.clean(measured, "modes", radius_m=0.1), np.diff(measured.frequency_hz).mean()
    delay_s = np.abs(np.fft.ifft(measured.field, 4096)).argmax(axis=1) / 4096 / step_hz
    half_swing_m = (np.median(delay_s[260:281]) - np.median(delay_s[80:101])) * 299_792_458 / 2
    yield "horn: offset found", result.settings["offset_m"], "m", None
    yield "horn: its angle", result.settings["offset_angle_deg"], "°", None
    yield "horn: offset against half the delay's swing", abs(result.settings["offset_m"] - half_swing_m), "m", 0.03
    change = 20 * np.log10(np.abs(result.measurement.field / measured.field)[90])
    yield "horn: median change on boresight", float(np.median(np.abs(change))), "dB", 0.5


def one_site(data: Path) -> Iterator[Figure]:
    site, frequency = Site(), np.arange(1e9, 6.001e9, 10e6)
    cut = site.turntable(frequency, np.arange(360.0), noise_db=-60)
    ripple = 20 * np.log10(np.abs(cut.measured.field / cut.truth.field))
    yield "one site: true front half, median", float(np.median(np.ptp(ripple[np.r_[-90:91]], axis=0))), "dB", None
    line = site.line(frequency, [0, 0.02, 0.1, 0.18, 0.3, 0.4]).measured
    for method, source in (("modes", cut.measured), ("time", cut.measured), ("cispr", line)):
        result = gpu_echo.site_vswr(source, method, sector="front", **PLACE)
        yield f"one site: {method}, median", float(np.median(result.svswr_db)), "dB", None


def _timings() -> Iterator[Figure]:
    for points in (1, 21, 101):
        unit = Site().turntable(np.linspace(4e9, 6e9, points), np.arange(360.0)).measured
        plan = gpu_echo.clean(unit, "modes", **PLACE).plan
        field = unit.field.astype(np.complex64) * np.linspace(0.5, 1, 1000, dtype=np.float32)[:, None, None]
        lot = gpu_echo.Measurement(field, ("unit", *unit.axes), unit.coords)

        def bare(field: Any = field) -> Any:
            modes = scipy.fft.fft(field, axis=1, workers=core_count())
            return scipy.fft.ifft(modes, axis=1, workers=core_count())

        def filtered(plan: Any = plan, lot: Any = lot) -> Any:
            return plan.apply(lot, backend="numpy")

        ours, theirs = best_seconds(filtered, bare)
        what = f"1,000 units of 360 × {points} on {core_count()} cores"
        yield f"{what}: mode filter", ours * 1e3, "ms", None
        yield f"{what}: over SciPy's FFT pair", ours / theirs, "×", 2


def _judged(figures: Iterable[Figure]) -> Iterator[Result]:
    for what, value, unit, most in figures:
        target = "" if most is None else f"at most {most:g}"
        yield f"{what:66}{value:9.3f} {unit:3} {target}", None if most is None else value <= most


def accuracy(data: Path) -> Iterator[Result]:
    for check in (turntable, wall, flip, horn, one_site):
        yield from _judged(check(data))


def speed(data: Path) -> Iterator[Result]:
    return _judged(_timings())


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, accuracy, speed))
