"""The report of the methods that work over angle."""

import math
from collections.abc import Sequence

from gpu_echo.methods.filtering.run import Filtering
from gpu_echo.report.filtering_figures import figure_data
from gpu_echo.report.page import render_page
from gpu_echo.units import count, hertz

_FACTS = {
    "radius_m": ("Radius", "{:.3g} m"),
    "offset_m": ("Offset", "{:.3f} m"),
    "offset_angle_deg": ("Nearest at", "{:.1f}°"),
    "distance_m": ("Distance", "{:.3g} m"),
    "ray_angle_deg": ("Stray ray from", "{:.2f}°"),
}


def render(run: Filtering, title: str, command: str, warnings: Sequence[str]) -> str:
    """The page for a finished run."""
    frequency = run.plan.frequency_hz
    patterns = math.prod(size for name, size in run.output.sizes.items() if name not in run.plan.coords)
    facts = {"Method": run.plan.method}
    facts |= {
        label: style.format(run.settings[name])
        for name, (label, style) in _FACTS.items()
        if run.settings.get(name) is not None
    }
    facts["Data"] = f"{count(patterns, 'pattern')} × {count(len(frequency), 'point')}"
    facts["Band"] = " to ".join(dict.fromkeys(map(hertz, (frequency.min(), frequency.max()))))
    return render_page(
        "filtering",
        title=title,
        facts=facts,
        reasons=run.design.reasons,
        warnings=warnings,
        command=command,
        engine=f"{run.backend.describe()}; {run.dtype}",
        data=figure_data(run),
    )
