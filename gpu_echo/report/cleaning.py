"""The report of `clean`: of a time gate, or of the methods that work over angle."""

from gpu_echo.measurement import trace_count
from gpu_echo.methods.cleaning import Cleaning
from gpu_echo.methods.filtering.run import Filtering
from gpu_echo.methods.gating.sweep import Gate, even_sweep
from gpu_echo.report import filtering_figures, gating_figures
from gpu_echo.report.page import render_page
from gpu_echo.units import count, hertz, nanoseconds

_SETTINGS = {
    "radius_m": ("Radius", "{:.3g} m"),
    "offset_m": ("Offset", "{:.3f} m"),
    "offset_angle_deg": ("Nearest at", "{:.1f}°"),
    "distance_m": ("Distance", "{:.3g} m"),
    "ray_angle_deg": ("Stray ray from", "{:.2f}°"),
}


def render(run: Cleaning | Filtering, title: str, command: str) -> str:
    """The page for a finished run."""
    frequency = run.plan.frequency_hz
    if isinstance(run, Cleaning):
        name, data, facts = "gating", gating_figures.figure_data(run), _gate_facts(run)
        rows = count(trace_count(run.source), "trace")
    else:
        name, data, facts = "filtering", filtering_figures.figure_data(run), _filter_facts(run)
        rows = count(run.fits.size, "pattern")
    facts["Data"] = f"{rows} × {len(frequency):,} {'frequency' if len(frequency) == 1 else 'frequencies'}"
    facts["Band"] = " to ".join(dict.fromkeys(map(hertz, (frequency.min(), frequency.max()))))
    return render_page(
        name,
        title=title,
        facts={"Method": run.plan.method, **facts},
        reasons=run.design.reasons,
        warnings=run.warnings,
        command=command,
        engine=f"{run.backend.describe()}; {run.dtype}",
        data=data,
    )


def _gate_facts(run: Cleaning) -> dict[str, str]:
    sweep = even_sweep(run.source.frequency_hz)
    return {
        "Notch" if run.plan.notch else "Gate": str(Gate(*run.plan.gate_s)),
        "Resolution": nanoseconds(1 / sweep.span_hz),
        "Alias-free range": nanoseconds(sweep.period_s),
    }


def _filter_facts(run: Filtering) -> dict[str, str]:
    used = {name: value for name, value in run.settings.items() if value is not None}
    gate = {"Gate, as measured": str(Gate(*run.plan.gate_s))} if run.plan.gate_s else {}
    return gate | {label: style.format(used[name]) for name, (label, style) in _SETTINGS.items() if name in used}
