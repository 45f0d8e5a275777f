"""The report on a screened lot."""

from typing import Any

import numpy as np

from gpu_echo.methods.gating.sweep import Gate
from gpu_echo.production.checks import Check
from gpu_echo.production.exports import failures, plain
from gpu_echo.production.preparation import Setup
from gpu_echo.production.summary import Summary
from gpu_echo.report.page import render_page


def render(setup: Setup, summary: Summary, warnings: list[str], command: str, engine: str) -> str:
    facts = {"Yield": f"{summary.accepted / max(summary.total, 1):.2%}", "Units": f"{summary.total:,}"}
    facts |= {verdict.capitalize(): f"{number:,}" for verdict, number in summary.verdicts.items()}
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
        command=command,
        engine=engine,
        data={
            "causes": summary.causes.most_common(),
            "spreads": spreads,
            "failing": [
                {"unit": result.unit, "faults": result.faulty_elements, **(result.plot or {})}
                for result in summary.plotted
            ],
        },
    )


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
