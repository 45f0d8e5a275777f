"""The report on a sweep: scan maps and the worst states."""

import math
from typing import Any

import numpy as np

from gpu_echo.production.exports import plain
from gpu_echo.production.sweep_table import Digest
from gpu_echo.production.sweeping import ArraySweep
from gpu_echo.report.page import packed, render_page
from gpu_echo.units import hertz

_TITLES = {
    "steer_deg": "Steered to (°)",
    "peak_db": "Peak (dB)",
    "peak_angle_deg": "Peak at (°)",
    "scan_loss_db": "Scan loss (dB)",
    "sidelobe_db": "Sidelobe (dB)",
    "beamwidth_deg": "Beamwidth (°)",
    "pointing_error_deg": "Pointing error (°)",
}
_MOST_STATES, _MOST_ANGLES = 181, 901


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
        grid=len(directions.lines) == 2,
        middle=named(middle),
        data={
            "place": "Steering angle (°)" if in_order else "State",
            "places": place[:: digest.pool].tolist(),
            "frequency_ghz": [plain(hz / 1e9) or k for k, hz in enumerate(frequency[digest.frequencies].tolist())],
            "maps": [
                {"title": _TITLES[name], "rows": [list(map(plain, row)) for row in values.T.round(3).tolist()]}
                for name, values in digest.maps.items()
            ],
            "angle": "Theta (°)" if len(directions.lines) == 2 else "Angle (°)",
            "angles": directions.lines[0].angles_deg[::stride].tolist(),
            "shown": place[shown].tolist(),
            "patterns": packed(cuts(shown, middle)),
            "worst_names": [entry["state"] for entry in worst[:4]],
            "worst_patterns": packed(np.concatenate([cuts([state], f) for _, state, f, _ in digest.worst[:4]])),
        },
    )
