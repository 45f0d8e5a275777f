"""The report on a screened lot."""

from typing import Any

import numpy as np

from gpu_echo.methods.gating.sweep import Gate
from gpu_echo.production.checks import Check
from gpu_echo.production.drift import WINDOW
from gpu_echo.production.exports import failures, plain
from gpu_echo.production.preparation import Setup
from gpu_echo.production.records import UnitResult
from gpu_echo.production.summary import Summary
from gpu_echo.report.page import render_page
from gpu_echo.units import hertz


def render(setup: Setup, summary: Summary, warnings: list[str], command: str, engine: str) -> str:
    total = max(summary.total, 1)
    facts = {"Yield": f"{summary.accepted / total:.2%}", "First-pass yield": f"{summary.first_pass / total:.2%}"}
    facts["Units"] = f"{summary.total:,}"
    facts |= {verdict.capitalize(): f"{number:,}" for verdict, number in summary.verdicts.items()}
    facts |= {name.capitalize(): _shown(name, text) for name, text in summary.run.items() if text}
    judge = setup.judge
    spreads = [_spread(summary, *pair) for pair in zip(judge.gauge.checks, judge.uncertainties, strict=True)]
    return render_page(
        "lot",
        title=setup.path.name,
        facts=facts,
        warnings=warnings,
        notes=setup.notes,
        steps=[_step(plan) for plan in judge.gauge.recipe.plans],
        versions=setup.versions,
        rejected=[(result.unit, result.verdict, failures(result)) for result in summary.listed],
        more=summary.total - summary.accepted - len(summary.listed),
        sheets=[_sheet(setup, *pair) for pair in zip(summary.listed, summary.traces, strict=True)],
        quiet=summary.sentence() if summary.accepted < summary.total or not summary.total else "",
        window=WINDOW,
        command=command,
        engine=engine,
        data={
            "causes": summary.causes.most_common(),
            "spreads": spreads,
            "failing": [
                {"unit": result.unit, "faults": result.faulty_elements, "sheet": number, **result.plot}
                for number, result in enumerate(summary.listed)
                if result.plot
            ],
            "tracks": [
                {name: getattr(track, name) for name in ("name", "unit", "usual", "allowed", "points")}
                for track in summary.drift.tracks
                if track.points
            ],
        },
    )


def _shown(name: str, value: Any) -> str:
    return (
        value.replace("T", " ").replace("+00:00", " UTC") if name in ("started", "exported", "judged") else str(value)
    )


def _sheet(setup: Setup, result: UnitResult, trace: dict[str, Any]) -> dict[str, Any]:
    def figure(value: float) -> str:
        return "none" if np.isnan(value) else f"{value:.4g}"

    facts = {"verdict": result.verdict, **trace, "spec": setup.path.name}
    return {
        "unit": result.unit,
        "facts": {name.replace("_", " ").capitalize(): _shown(name, value) for name, value in facts.items() if value},
        "cause": result.message or result.faulty_elements,
        "checks": [
            [
                check.name,
                check.verdict,
                *map(figure, (check.value, check.limit, check.margin, check.uncertainty)),
                "" if np.isnan(check.frequency_hz) else hertz(check.frequency_hz),
            ]
            for check in result.checks
        ],
    }


def _step(plan: Any) -> str:
    gate_s = getattr(plan, "gate_s", None)
    return f"Method {plan.method}" + (f", gate {Gate(*gate_s)}" if gate_s else "")


def _spread(summary: Summary, check: Check, uncertainty: float) -> dict[str, Any]:
    values, bounds = summary.finite(check), [bound for bound in (check.low, check.high) if np.isfinite(bound)]
    ends = np.r_[values, bounds]
    counts, edges = np.histogram(values, 60, (ends.min() - 1e-3, ends.max() + 1e-3))
    return {
        "name": check.name,
        "counts": counts.tolist(),
        "edges": edges.tolist(),
        "bounds": bounds,
        "uncertainty": uncertainty,
        "cpk": plain(summary.cpk(check)),
        "mean": float(values.mean()) if len(values) else None,
    }
