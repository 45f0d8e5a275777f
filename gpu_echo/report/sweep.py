"""The report on a sweep: scan maps and the worst states."""

import math
from typing import Any

import numpy as np

from gpu_echo.analysis.directions import Directions
from gpu_echo.production.exports import plain
from gpu_echo.production.sweep_table import UV_CELLS, Digest
from gpu_echo.production.sweeping import ArraySweep
from gpu_echo.report.page import packed, render_page
from gpu_echo.units import hertz
from gpu_echo.waves import Reals, spherical_frame

_TITLES = {
    "steer_deg": "Steered to (°)",
    "steer_phi_deg": "and φ (°)",
    "peak_db": "Peak (dB)",
    "peak_angle_deg": "Peak at (°)",
    "peak_phi_deg": "and φ (°)",
    "scan_loss_db": "Scan loss (dB)",
    "sidelobe_db": "Sidelobe (dB)",
    "beamwidth_deg": "Beamwidth (°)",
    "pointing_error_deg": "Pointing error (°)",
}
_MOST_STATES, _MOST_ANGLES = 181, 901
_UV = np.linspace(-1, 1, UV_CELLS)


def render(sweep: ArraySweep, digest: Digest, title: str, warnings: list[str], command: str, engine: str) -> str:
    frequency, directions = sweep.patterns.frequency_hz, sweep.directions
    facts = {"States": f"{sweep.states:,}", "Frequencies": f"{len(frequency):,}", "Directions": f"{directions.size:,}"}
    facts |= {"Elements": f"{len(sweep.patterns.field):,}"} if sweep.codebook else {}
    facts |= {"States not accepted": f"{digest.rejected:,}"} if sweep.checks else {}
    # States are shown by their steering angle if they are in its order, and otherwise by their number.
    in_order = sweep.aims is not None and sweep.aims.shape[1] == 1 and (np.diff(sweep.aims[:, 0]) >= 0).all()
    place = sweep.aims[:, 0] if sweep.aims is not None and in_order else np.arange(sweep.states)
    shown = np.unique(np.linspace(0, sweep.states - 1, _MOST_STATES).round().astype(int))
    shown = shown[np.unique(place[shown], return_index=True)[1]]
    stride, middle = math.ceil(directions.shape[0] / _MOST_ANGLES), len(frequency) // 2

    def cuts(states: Any, f: int) -> Any:  # a grid is shown over theta, by its largest level at any phi
        return sweep.pattern_rows(states, f).reshape(len(states), directions.shape[0], -1).max(axis=2)[:, ::stride]

    def label(state: int) -> str:
        return ", ".join(str(values[0]) for values in sweep.labels(np.array([state])).values()) or "0"

    def named(f: int) -> str:
        return "" if np.isnan(frequency[f]) else hertz(frequency[f])

    worst = [{"state": label(state), "frequency": named(f), **figures} for _, state, f, figures in digest.worst]
    grid, views = len(directions.lines) == 2, []
    if grid:  # a few spread states, and then the worst
        spread = np.linspace(0, sweep.states - 1, 3).round().astype(int).tolist()
        chosen = list(
            dict.fromkeys([*((state, middle) for state in spread), *(each[1:3] for each in digest.worst[:3])])
        )
        images = _over_uv(directions, np.concatenate([sweep.pattern_rows(np.array([k]), f) for k, f in chosen]))
        for (state, f), image in zip(chosen, images, strict=True):
            aim = "" if sweep.aims is None else "steered to θ {:g}°, φ {:g}°".format(*sweep.aims[state])
            views.append(
                {"title": ", ".join(filter(None, (f"State {label(state)}", aim, named(f)))), "levels": packed(image)}
            )
    return render_page(
        "sweep",
        title=title,
        facts=facts,
        warnings=warnings,
        command=command,
        engine=engine,
        titles={name: text for name, text in _TITLES.items() if name in worst[0]},
        worst=worst,
        pool=digest.pool,
        grid=grid,
        middle=named(middle),
        aimed=sweep.aims is not None,
        quiet=f"{digest.rejected:,} of {sweep.states:,} states are not accepted." if digest.rejected else "",
        data={
            "place": "Steering angle (°)" if in_order else "State",
            "places": place[:: digest.pool].tolist(),
            "frequency_ghz": [plain(hz / 1e9) or k for k, hz in enumerate(frequency[digest.frequencies].tolist())],
            "maps": [
                {"title": _TITLES[name], "rows": [list(map(plain, row)) for row in values.T.round(3).tolist()]}
                for name, values in digest.maps.items()
            ],
            "uv_maps": [_uv_map(name, raster) for name, raster in digest.over_uv.items()],
            "uv_patterns": views,
            "uv": _UV.round(4).tolist(),
            "angle": "Theta (°)" if len(directions.lines) == 2 else "Angle (°)",
            "angles": directions.lines[0].angles_deg[::stride].tolist(),
            "shown": place[shown].tolist(),
            "patterns": "" if grid else packed(cuts(shown, middle)),
            "worst_names": [entry["state"] for entry in worst[:4]],
            "worst_patterns": packed(np.concatenate([cuts([state], f) for _, state, f, _ in digest.worst[:4]])),
        },
    )


def _uv_map(name: str, raster: Reals) -> dict[str, Any]:
    v, u = np.nonzero(np.isfinite(raster))
    columns = {"u": _UV[u], "v": _UV[v], "values": raster[v, u]}
    return {"title": _TITLES[name], **{key: values.round(3).tolist() for key, values in columns.items()}}


def _over_uv(directions: Directions, power: Reals) -> Reals:
    """(pattern, direction) as (pattern, v, u), over the hemisphere with more power; zero where there is no data."""
    from scipy.interpolate import griddata

    x, y, z = spherical_frame(*(line.angles_deg for line in directions.lines))[:, 0].T
    seen = (z if power.sum(axis=0) @ z > -1e-6 * power.sum() else -z) > -1e-9
    if np.linalg.matrix_rank(np.c_[x, y][seen] - [x[seen][0], y[seen][0]], 1e-6) < 2:
        return np.zeros((len(power), UV_CELLS, UV_CELLS))
    level = griddata((x[seen], y[seen]), np.sqrt(power[:, seen].T), tuple(np.meshgrid(_UV, _UV)), fill_value=0)
    return np.moveaxis(level**2, -1, 0)
