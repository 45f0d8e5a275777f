"""The report of a cleaning run: one HTML page that needs no network and no other file."""

from collections.abc import Sequence
from importlib import resources

import jinja2

from gpu_echo import __version__
from gpu_echo.measurement import trace_count
from gpu_echo.methods.cleaning import Cleaning
from gpu_echo.methods.sweep import Gate, even_sweep
from gpu_echo.report.figures import figure_data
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
    here = resources.files(__name__)
    template = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined).from_string(
        (here / "page.html").read_text("utf-8")
    )
    return template.render(
        title=title,
        facts=facts,
        reasons=run.design.reasons,
        warnings=warnings,
        command=command,
        software=f"gpu-echo {__version__}; {run.backend.describe()}; {run.dtype}",
        data=figure_data(run),
        plotly=(resources.files("plotly") / "package_data" / "plotly.min.js").read_text("utf-8"),
        script=(here / "plots.js").read_text("utf-8"),
    )
