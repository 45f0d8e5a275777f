"""The numbers behind the plots of a filter's report. filtering.js draws each panel as lines or as a map."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.signal
from numpy.typing import NDArray

from gpu_echo.measurement import ANGLE_AXES
from gpu_echo.methods.filtering.angles import Cut
from gpu_echo.methods.filtering.inputs import examples_of
from gpu_echo.methods.filtering.plan import FLIP
from gpu_echo.methods.filtering.run import Filtering
from gpu_echo.methods.filtering.stage import Stage, spread_out, through
from gpu_echo.methods.gating.delays import delay_power
from gpu_echo.methods.gating.sweep import even_sweep
from gpu_echo.methods.modes.spectrum import spectrum_of
from gpu_echo.methods.spatial.line import in_front
from gpu_echo.report.page import packed
from gpu_echo.units import hertz
from gpu_echo.waves import Complexes, Integers, Reals, wavenumber

Panel = dict[str, Any]
_MOST_FREQUENCIES, _MOST_POINTS, _MAP_POINTS = 51, 2048, 201


def figure_data(run: Filtering) -> dict[str, Any]:
    """Everything that filtering.js draws, ready for JSON."""
    frequency = run.plan.frequency_hz
    shown = np.argsort(frequency)[spread_out(len(frequency), _MOST_FREQUENCIES)]
    makers = {"modes": _modes, "hankel": _modes, "spatial": _sources, "flip": _flip}
    panels = [
        panel for stage in run.design.stages for panel in makers.get(stage.method, _gate)(stage, frequency, shown)
    ]
    return {"frequency_ghz": (frequency[shown] / 1e9).tolist(), "panels": [*_patterns(run, shown), *panels]}


def _lines(title: str, note: str, label: str, x: Reals, series: dict[str, NDArray[Any]], **more: Any) -> Panel:
    """Each series is power over `x`, with a row for each frequency shown or one for all. Long ones keep their peaks."""
    order, pool = np.argsort(x, kind="stable"), math.ceil(len(x) / _MOST_POINTS)
    order = order[: len(x) // pool * pool].reshape(-1, pool)
    rows = [{"name": name, "level": packed(power[..., order].max(axis=-1))} for name, power in series.items()]
    return {"title": title, "note": note, "label": label, "x": x[order].mean(axis=1).tolist(), "series": rows, **more}


def _map(title: str, note: str, x: tuple[str, Reals], y: tuple[str, Reals], power: Reals, outline: list[Any]) -> Panel:
    axes = {"label": x[0], "x": x[1].tolist(), "y_label": y[0], "y": y[1].tolist()}
    return {"title": title, "note": note, **axes, "map": packed(power), "outline": outline}


def _power(values: NDArray[Any]) -> Reals:
    return np.abs(values) ** 2


def _strongest(patterns: Complexes, own_axes: int) -> Complexes:
    flat = patterns.reshape(-1, *patterns.shape[-own_axes:])
    return flat[_power(flat).reshape(len(flat), -1).sum(axis=1).argmax()]


def _patterns(run: Filtering, shown: Integers) -> Iterator[Panel]:
    own = list(run.plan.coords)
    before = _strongest(examples_of(run.source, own), len(own))
    after = run.plan(before.astype(run.dtype), backend=run.backend).astype(complex)[..., shown]
    before = (np.take(before, 0, own.index(FLIP)) if FLIP in own else before)[..., shown]
    angle, *others = [name for name in own if name in ANGLE_AXES]
    x, where = run.plan.coords[angle].astype(float), ""
    if others:
        cut = int(_power(before - after).sum(axis=(0, 2)).argmax())
        before, after, where = before[:, cut], after[:, cut], f" at phi {run.plan.coords[others[0]][cut]:g}°"
    elif before.ndim > 2:
        polarization = int(_power(before).sum(axis=(1, 2)).argmax())
        before, after = before[polarization], after[polarization]
    yield _lines(
        "Before and after",
        f"Level by angle{where}{', in the cut most changed' if others else ''}. Of several units, the strongest.",
        f"{angle.removesuffix('_deg').capitalize()} (°)",
        x,
        {"Measured": _power(before.T), "Cleaned": _power(after.T)},
    )


def _modes(stage: Stage, frequency_hz: Reals, shown: Integers) -> Iterator[Panel]:
    transform, order = spectrum_of(stage.detail["cut"])
    cut, highest = _strongest(stage.seen, 2), stage.detail["highest"][shown]
    series = {"Measured": _power(transform(cut[:, shown].T))}
    note = "The shaded modes are those that the antenna can radiate from its place."
    if stage.method == "modes":
        series["Cleaned"] = _power(transform(through(stage.steps[-1:], cut[None])[0][:, shown].T))
        note = "With the antenna on the axis. Its modes belong in the shaded band; echoes lie flat outside."
    yield _lines("Mode spectrum", note, "Mode order", order, series, kept=np.c_[-highest, highest].tolist(), depth=70)
    if len(shown) > 2:
        rising, ghz = np.argsort(order), frequency_hz[shown] / 1e9
        level = series["Measured"][:, rising] / np.maximum(series["Measured"].max(axis=1, keepdims=True), 1e-300)
        outline = [[(sign * highest).tolist(), ghz.tolist()] for sign in (-1, 1)]
        note = "Each frequency is scaled to its own peak. The lines are the cut-off."
        yield _map(
            "Modes over frequency", note, ("Mode order", order[rising]), ("Frequency (GHz)", ghz), level, outline
        )


def _sources(stage: Stage, frequency_hz: Reals, shown: Integers) -> Iterator[Panel]:
    k, radius = wavenumber(frequency_hz), stage.settings["radius_m"]
    before = _strongest(stage.seen, 3 if "sphere" in stage.detail else 2)
    both = np.stack([before, through(stage.steps[-1:], before[None])[0]])
    if "sphere" in stage.detail:
        yield _source_map(stage, both[0][..., shown[len(shown) // 2]], frequency_hz[shown[len(shown) // 2]])
        return
    angle = np.radians(stage.detail["off_boresight_deg"])
    weight = np.cos(angle) * np.gradient(angle) * in_front(angle)
    reach = np.pi / (k.max() * np.median(np.diff(angle)))
    x = np.linspace(-reach, reach, min(4 * len(angle), 1200) + 1)
    currents = [(both[..., at] * weight) @ np.exp(-1j * k[at] * np.outer(np.sin(angle), x)) for at in shown]
    yield _lines(
        "Sources and their images",
        "The antenna is in the shaded part. A wall puts an image at twice its distance, a scatterer at its own.",
        "Along the line (m)",
        x,
        dict(zip(("Measured", "Cleaned"), _power(np.swapaxes(currents, 0, 1)) / weight.sum() ** 2, strict=True)),
        kept=[[-radius, radius]],
    )


def _source_map(stage: Stage, pattern: Complexes, frequency_hz: float) -> Panel:
    """The hologram of the front half, with the pattern interpolated between its cuts."""
    sphere, k, radius = stage.detail["sphere"], wavenumber(frequency_hz), stage.settings["radius_m"]
    theta, cuts = np.radians(sphere.theta_deg), max(pattern.shape[1], 360)
    front, phi = in_front(theta), np.radians(sphere.phi_deg[0]) + 2 * np.pi * np.arange(cuts) / cuts
    weight = (np.sin(theta) * np.cos(theta) * np.gradient(theta))[front, None]
    values = scipy.signal.resample(pattern[front], cuts, axis=1) * weight / max(weight.sum() * cuts, 1e-300)
    reach = max(2 * radius, np.pi / (k * np.radians(Cut.of(sphere.theta_deg).step_deg)))
    x, power = np.linspace(-reach, reach, _MAP_POINTS), np.zeros((_MAP_POINTS, _MAP_POINTS))
    for component in (np.cos(phi), np.sin(phi)) if stage.detail["spherical"] else (1.0,):
        currents = np.zeros(power.shape, complex)
        for sine, ring in zip(np.sin(theta[front]), values * component, strict=True):
            across, along = (np.exp(-1j * k * sine * np.outer(x, part(phi))) for part in (np.sin, np.cos))
            currents += (across * ring) @ along.T
        power += _power(currents)
    rim = radius * np.exp(1j * np.linspace(0, 2 * np.pi, 73))
    note = f"At {hertz(frequency_hz)}. The sources inside the circle are kept."
    outline = [[rim.real.tolist(), rim.imag.tolist()]]
    return _map("Sources and their images", note, ("x (m)", x), ("y (m)", x), power, outline) | {"square": True}


def _flip(stage: Stage, frequency_hz: Reals, shown: Integers) -> Iterator[Panel]:
    upright, flipped = np.swapaxes(_strongest(stage.seen, 3)[..., shown], 1, 2)
    series = {"Upright": _power(upright), "Flipped": _power(flipped), "Difference": _power(upright - flipped)}
    note = "The flipped cut is mirrored to the antenna's own angles. A stray ray shows on opposite sides in the two."
    yield _lines("The two cuts", note, "Angle (°)", stage.detail["cut"].angle_deg, series)
    ray = stage.detail["ray"]
    found = ray.angles_deg if len(stage.settings["rays"]) == 1 else np.zeros(0)  # the notch is finer than the scan
    yield _lines(
        "Where the ray comes from",
        "The share of the power that one ray from each angle leaves unexplained. A true ray gives one deep notch.",
        "Angle of the ray (°)",
        np.r_[ray.scan_deg, found],
        {"Unexplained": np.r_[ray.scan, [ray.unexplained] * len(found)]},
        depth=100,
    )


def _gate(stage: Stage, frequency_hz: Reals, shown: Integers) -> Iterator[Panel]:
    sweep, gate = even_sweep(frequency_hz), stage.detail["gate"]
    traces = stage.seen.reshape(-1, 1, stage.seen.shape[-1])
    traces = traces[spread_out(len(traces), 360)]
    series = {
        name: delay_power(values[..., :: 1 if sweep.step_hz > 0 else -1]).mean(axis=0)
        for name, values in (("Before the gate", traces), ("Cleaned", through(stage.steps, traces)))
    }
    bins = len(series["Cleaned"])
    first_s = gate.centre_s - sweep.period_s / 2
    delay_ns = (first_s + (np.arange(bins) / bins * sweep.period_s - first_s) % sweep.period_s) * 1e9
    note = f"The mean level over the angles, with the {'notch' if stage.detail['notch'] else 'gate'} shaded."
    yield _lines(
        "Delays", note, "Delay (ns)", delay_ns, series, kept=[[gate.start_s * 1e9, gate.stop_s * 1e9]], depth=80
    )
