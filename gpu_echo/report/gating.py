"""The report of a time gate."""

from collections.abc import Sequence

from gpu_echo.measurement import trace_count
from gpu_echo.methods.cleaning import Cleaning
from gpu_echo.methods.sweep import Gate, even_sweep
from gpu_echo.report.gating_figures import figure_data
from gpu_echo.report.page import render_page
from gpu_echo.units import count, hertz, nanoseconds


def render(run: Cleaning, title: str, command: str, warnings: Sequence[str]) -> str:
    """The page for a finished run."""
    frequency = run.source.frequency_hz
    sweep = even_sweep(frequency)
    facts = {
        "Notch" if run.plan.notch else "Gate": str(Gate(*run.plan.gate_s)),
        "Method": run.plan.method,
        "Data": f"{count(trace_count(run.source), 'trace')} × {count(sweep.size, 'point')}",
        "Band": f"{hertz(frequency.min())} to {hertz(frequency.max())}",
        "Resolution": nanoseconds(1 / sweep.span_hz),
        "Alias-free range": nanoseconds(sweep.period_s),
    }
    return render_page(
        "gating",
        title=title,
        facts=facts,
        reasons=run.design.reasons,
        warnings=warnings,
        command=command,
        engine=f"{run.backend.describe()}; {run.dtype}",
        data=figure_data(run),
    )
