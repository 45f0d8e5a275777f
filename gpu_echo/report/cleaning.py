"""The report of `clean`: of a time gate, or of the methods that work over angle."""

from typing import Any

from gpu_echo.measurement import UNCERTAINTY, trace_count
from gpu_echo.methods.cleaning import Planned
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.methods.gating.sweep import Gate, even_sweep
from gpu_echo.methods.uncertainty.words import sentence
from gpu_echo.plans.runner import Run
from gpu_echo.report import filtering_figures, gating_figures
from gpu_echo.report.page import render_page
from gpu_echo.units import band, count, nanoseconds

_SETTINGS = {
    "radius_m": ("Radius", "{:.3g} m"),
    "offset_m": ("Offset", "{:.3f} m"),
    "offset_angle_deg": ("Nearest at", "{:.1f}°"),
    "distance_m": ("Distance", "{:.3g} m"),
    "ray_angle_deg": ("Stray ray from", "{:.2f}°"),
}


def render(planned: Planned, run: Run, title: str, command: str, regated: str, sections: dict[str, Any]) -> str:
    """The page for a finished run. `regated` is the command with a dummy gate, or empty if the gate is fixed."""
    plan, frequency = planned.plan, planned.plan.frequency_hz
    if isinstance(plan, GatePlan):
        name, data, facts = "gating", gating_figures.figure_data(plan, planned.stages[0], run), _gate_facts(plan)
        data["preview"]["command"] = regated
        rows = count(trace_count(run.source), "trace")
    else:
        name, data, facts = "filtering", filtering_figures.figure_data(planned, run), _filter_facts(planned)
        rows = count(run.fits.size, "pattern")
    facts["Data"] = f"{rows} × {len(frequency):,} {'frequency' if len(frequency) == 1 else 'frequencies'}"
    facts["Band"] = band(frequency)
    return render_page(
        name,
        *["dragging"] * ("preview" in data),
        title=title,
        facts={"Method": plan.method, **facts},
        reasons=planned.reasons,
        error_bar=sentence(run.output.extras[UNCERTAINTY]),
        warnings=run.warnings,
        command=command,
        engine=f"{run.backend.describe()}; {run.dtype}",
        data=data | sections,
    )


def _gate_facts(plan: GatePlan) -> dict[str, str]:
    sweep = even_sweep(plan.frequency_hz)
    return {
        "Notch" if plan.notch else "Gate": str(Gate(*plan.gate_s)),
        "Resolution": nanoseconds(1 / sweep.span_hz),
        "Alias-free range": nanoseconds(sweep.period_s),
    }


def _filter_facts(planned: Planned) -> dict[str, str]:
    used = {name: value for name, value in planned.settings.items() if value is not None}
    gate = {"Gate, as measured": str(Gate(*planned.plan.gate_s))} if planned.plan.gate_s else {}
    return gate | {label: style.format(used[name]) for name, (label, style) in _SETTINGS.items() if name in used}
