"""The report of `farfield`. It is a page of panels, as a filter's is."""

import dataclasses

import numpy as np

from gpu_echo.measurement import UNCERTAINTY
from gpu_echo.methods.farfield.design import Design
from gpu_echo.methods.farfield.plan import FarFieldPlan
from gpu_echo.methods.filtering.examples import examples_of
from gpu_echo.methods.filtering.fitting import spread_out
from gpu_echo.methods.panels import Lines, Map, Panel, power, strongest
from gpu_echo.plans.chain import through
from gpu_echo.plans.runner import Run
from gpu_echo.plans.samples import without_nan
from gpu_echo.report.filtering_figures import drawn
from gpu_echo.report.page import render_page
from gpu_echo.report.patterns import shape_section
from gpu_echo.units import band, count
from gpu_echo.waves import Reals, decibels, wrapped

_MOST_FREQUENCIES = 51


def render(plan: FarFieldPlan, design: Design | None, run: Run, title: str, command: str) -> str:
    """The page for the strongest scan of a finished run. A plan that was given has no `design`."""
    frequency, grid = plan.frequency_hz, plan.grid
    shown = np.argsort(frequency)[spread_out(len(frequency), _MOST_FREQUENCIES)]
    scan = strongest(examples_of(without_nan(run.source), list(plan.coords)).field, len(plan.coords))
    far = dataclasses.replace(plan.gives(), field=through(plan.steps, scan[None])[0])
    level = np.where(plan.valid[..., None], power(far.field[..., shown]), np.nan)
    panels = [*_cuts(plan, level), *_map(plan, level, frequency[shown]), *(design.panels(shown) if design else ())]
    facts = {"Method": plan.method, "Data": count(run.fits.size, "scan"), "Band": band(frequency)}
    facts["Valid"] = f"{plan.valid.sum():,} of {count(plan.valid.size, 'direction')}"
    if grid.directivity and plan.valid.any():
        facts["Highest directivity"] = f"{decibels(np.nanmax(level.sum(axis=0))):.1f} dBi"
    if UNCERTAINTY in run.output.extras:
        facts["Echoes left (95%)"] = f"under {run.output.extras[UNCERTAINTY].max():.0f} dB of the peak"
    return render_page(
        "filtering",
        headings=("Far field", "What was done"),
        title=title,
        facts=facts,
        reasons=plan.reasons,
        warnings=run.warnings,
        command=command,
        engine=f"{run.backend.describe()}; {run.dtype}",
        data={
            "frequency_ghz": (frequency[shown] / 1e9).tolist(),
            "panels": list(map(drawn, panels)),
            **shape_section(far),
        },
    )


def _cuts(plan: FarFieldPlan, level: Reals) -> list[Panel]:
    """The two principal planes, as far as the grid has them. `level` is (component, theta, phi, frequency)."""
    theta, phi, names = plan.grid.theta_deg, plan.grid.phi_deg, plan.grid.coords["polarization"]
    note = f"{'Directivity in dBi' if plan.grid.directivity else 'r·E'}. Only the valid directions are drawn."
    cuts: list[Panel] = []
    for near in dict.fromkeys(int(np.abs(wrapped(phi - plane)).argmin()) for plane in (0, 90)):
        x, rows = theta, level[:, :, near]
        if theta.min() >= 0 and len(opposite := np.flatnonzero(np.abs(wrapped(phi - phi[near] - 180)) < 1e-6)):
            x, rows = np.r_[-theta, theta], np.concatenate([level[:, :, opposite[0]], rows], axis=1)
        series = {name.capitalize(): own.T for name, own in zip(names, rows, strict=True)}
        cuts.append(Lines(f"Far field at phi = {phi[near]:g}°", note, "Theta (°)", x, series))
    return cuts


def _map(plan: FarFieldPlan, level: Reals, frequency_hz: Reals) -> list[Panel]:
    if min(plan.valid.shape) < 4:
        return []
    middle = len(frequency_hz) // 2
    note = (
        f"Both components together, at {frequency_hz[middle] / 1e9:.7g} GHz. Directions that are not valid are blank."
    )
    axes = ("Phi (°)", plan.grid.phi_deg), ("Theta (°)", plan.grid.theta_deg)
    return [Map("All directions", note, *axes, level[..., middle].sum(axis=0))]
