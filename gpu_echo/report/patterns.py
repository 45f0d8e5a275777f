"""The sections that any report of a pattern may have: its figures over frequency, and for a grid its cuts and shape."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpu_echo.analysis import resampling
from gpu_echo.analysis.comparison import Difference
from gpu_echo.analysis.figures import Figures
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.methods.filtering.fitting import spread_out
from gpu_echo.production.exports import plain
from gpu_echo.report import views
from gpu_echo.report.page import packed, render_page
from gpu_echo.units import band, count, hertz
from gpu_echo.waves import wrapped

TITLES = {
    "gain_dbi": "Gain (dBi)",
    "peak_db": "Peak (dB)",
    "directivity_dbi": "Directivity (dBi)",
    "efficiency_db": "Efficiency (dB)",
    "peak_angle_deg": "Peak at (°)",
    "beamwidth_deg": "Beamwidth (°)",
    "cross_beamwidth_deg": "Beamwidth across (°)",
    "sidelobe_db": "Sidelobe (dB)",
    "front_to_back_db": "Front to back (dB)",
    "cross_polar_db": "Cross-polar (dB)",
    "axial_ratio_db": "Axial ratio (dB)",
    "error_db": "Largest error over the peak (dB)",
    "magnitude_error_db": "The same, of magnitudes (dB)",
    "level_error_db": "Level error in the top 10 dB (dB)",
    "fitted_level_db": "Fitted level (dB)",
    "fitted_phase_deg": "Fitted phase (°)",
}
_MOST_FREQUENCIES, _MOST_POINTS, _SPHERE_STEP_DEG = 21, 801, 3


def figures_data(frequency_hz: Any, series: Mapping[str, Mapping[str, Any]]) -> dict[str, Any]:
    """For each series, the figures of one pattern by name. The last is the result."""
    shown, last = np.argsort(frequency_hz)[spread_out(len(frequency_hz), _MOST_POINTS)], list(series.values())[-1]
    middle = shown[len(shown) // 2]
    names = [name for name in TITLES if name in last and np.isfinite(last[name]).any()]
    return {
        "at": "" if np.isnan(frequency_hz[middle]) else hertz(frequency_hz[middle]),
        "frequency_ghz": [plain(hz / 1e9) for hz in frequency_hz[shown].tolist()],
        "names": list(series),
        "rows": [
            {
                "title": TITLES[name],
                "middle": [
                    f"{own[name][middle]:.2f}".replace("-", "−")
                    if name in own and np.isfinite(own[name][middle])
                    else "none"
                    for own in series.values()
                ],
                "values": [
                    list(map(plain, _drawn(name, own[name][shown], last[name][middle]).round(3).tolist()))
                    if name in own
                    else []
                    for own in series.values()
                ],
            }
            for name in names
        ],
    }


def _drawn(name: str, values: Any, usual: float) -> Any:
    """An angle stays within half a turn of its usual value."""
    return usual + wrapped(values - usual) if name == "peak_angle_deg" and np.isfinite(usual) else values


def pattern_data(patterns: Mapping[str, Measurement], solid: bool = True) -> dict[str, Any]:
    """The cuts of one unit each, all on one grid; and the last one's shape if it is a grid."""
    last = list(patterns.values())[-1]
    shown = spread_out(last.sizes[FREQUENCY], _MOST_FREQUENCIES)
    patterns = {name: own.isel(frequency_hz=shown) for name, own in patterns.items()}
    last = views.in_purest_basis(list(patterns.values())[-1])
    planes, cuts = views.planes(last) if resampling.is_grid(last) else None, dict[str, Any]()
    for name, pattern in reversed(patterns.items()):
        for curve in views.curves(views.like(pattern, last), planes):
            cut = cuts.setdefault(curve.plane, {"title": curve.plane, "middle": views.beam_deg(curve), "series": []})
            curve = views.centred(curve, cut["middle"])
            known = np.isfinite(curve.power).any(axis=1)
            label = ", ".join(filter(None, (name, curve.polarization)))
            own = {"name": label, "order": list(patterns).index(name) - len(patterns), "minor": curve.minor}
            cut["series"].append(
                own | {"x": curve.angles_deg[known].tolist(), "level": packed(np.nan_to_num(curve.power[known].T))}
            )
    return solid_data(last, solid and bool(planes)) | {"cuts": list(cuts.values())}


def solid_data(grid: Measurement, solid: bool = True) -> dict[str, Any]:
    """One unit's shape alone, for a page that has cuts of its own."""
    grid = grid.isel(frequency_hz=(shown := spread_out(grid.sizes[FREQUENCY], _MOST_FREQUENCIES)))
    names = [hertz(hz) for hz in grid.coords[FREQUENCY]] if FREQUENCY in grid.coords else [f"set {k}" for k in shown]
    data: dict[str, Any] = {"frequencies": names, "cuts": []}
    if solid:
        power = np.moveaxis(views.on_sphere(grid, _SPHERE_STEP_DEG)[2], -1, 0)
        data |= {"step": _SPHERE_STEP_DEG, "solid": packed(np.nan_to_num(power))}
    return data


def shape_section(far_field: Measurement) -> dict[str, Any]:
    """For a report's data. It is empty if the grid is too small or uneven to draw."""
    try:
        unit = views.one_unit(far_field)[0]
        return {"sphere": solid_data(unit)} if resampling.is_grid(unit) else {}
    except EchoError:
        return {}


def render_metrics(
    measurement: Measurement, figures: Figures, warnings: list[str], title: str, command: str, engine: str
) -> str:
    unit, name = views.one_unit(measurement)
    row = int(np.nansum(10 ** (figures.columns["peak_db"] / 10), axis=1).argmax()) if not name else _row(figures, unit)
    series = {"": {key: own[row] for key, own in figures.columns.items() if key in TITLES}}
    facts = {"Patterns": f"{len(figures.columns['peak_db']):,}"} | ({"Shown": f"{name}, the strongest"} if name else {})
    facts |= {"Band": band(figures.frequency_hz)} if np.isfinite(figures.frequency_hz).all() else {}
    data = {"figures": figures_data(figures.frequency_hz, series), "sphere": pattern_data({"": unit})}
    values = {"heading": "Pattern", "notes": [], "warnings": warnings, "command": command, "engine": engine}
    return render_page("plain", title=title, facts=facts, data=data, **values)


def _row(figures: Figures, unit: Measurement) -> int:
    return int(
        np.all([values == unit.attrs.get(name, values) for name, values in figures.labels.items()], axis=0).argmax()
    )


def overlaid(found: Difference, names: tuple[str, str]) -> dict[str, Measurement]:
    """The reference and the result, at the place of the reference's strongest unit."""
    reference = views.one_unit(found.reference)[0]
    place = {name: reference.attrs[name] for name in found.result.axes if name not in reference.axes}
    result = dataclasses.replace(found.result.sel(**place), extras={})
    return {names[1]: reference, names[0] + " (result)" * (names[0] == names[1]): result}


def render_comparison(found: Difference, names: tuple[str, str], warnings: list[str], command: str) -> str:
    frequency = found.reference.coords.get(FREQUENCY, np.full(found.reference.sizes[FREQUENCY], np.nan))
    error = found.columns["error_db"]
    facts = {
        "Median error": f"{np.nanmedian(error):.1f} dB",
        "Worst": f"{np.nanmax(error):.1f} dB",
        "Compared at": count(len(error), "point"),
    }
    facts |= {} if found.turn_deg is None else {"Turned by": f"{found.turn_deg:.2f}°"}
    data = {"figures": figures_data(frequency, {"": found.columns})}
    if resampling.turning_axis(found.reference):
        data["sphere"] = pattern_data(overlaid(found, names), solid=False) | {"difference": True}
    values = {
        "heading": "Comparison",
        "notes": found.notes,
        "warnings": warnings,
        "command": command,
        "engine": "NumPy",
    }
    return render_page("plain", title=" against ".join(names), facts=facts, data=data, **values)
