"""The numbers behind the plots of a filter's report. filtering.js draws each panel as lines or as a map."""

import math
from typing import Any

import numpy as np

from gpu_echo.measurement import ANGLE_AXES, FLIP, POLARIZATION, UNCERTAINTY
from gpu_echo.methods.cleaning import Planned
from gpu_echo.methods.filtering.examples import examples_of
from gpu_echo.methods.filtering.fitting import spread_out
from gpu_echo.methods.panels import Lines, Map, Panel, power, strongest
from gpu_echo.methods.registry import METHODS
from gpu_echo.plans.runner import Run
from gpu_echo.plans.samples import without_nan
from gpu_echo.report.page import packed
from gpu_echo.waves import Integers

_MOST_FREQUENCIES, _MOST_POINTS = 51, 2048


def figure_data(planned: Planned, run: Run) -> dict[str, Any]:
    """Everything that filtering.js draws, ready for JSON."""
    frequency = planned.plan.frequency_hz
    shown = np.argsort(frequency)[spread_out(len(frequency), _MOST_FREQUENCIES)]
    panels = [panel for stage in planned.stages for panel in METHODS[stage.method].panels(stage, frequency, shown)]
    panels.insert(0, _patterns(planned, run, shown))
    return {"frequency_ghz": (frequency[shown] / 1e9).tolist(), "panels": list(map(drawn, panels))}


def drawn(panel: Panel) -> dict[str, Any]:
    data: dict[str, Any] = {"title": panel.title, "note": panel.note}
    if isinstance(panel, Map):
        data |= {"label": panel.x[0], "x": panel.x[1].tolist(), "y_label": panel.y[0], "y": panel.y[1].tolist()}
        return data | {"map": packed(panel.power), "outline": panel.outline, "square": panel.square}
    order, pool = np.argsort(panel.x, kind="stable"), math.ceil(len(panel.x) / _MOST_POINTS)
    order = order[: len(order) // pool * pool].reshape(-1, pool)  # a long series keeps its peaks
    rows = [{"name": name, "level": packed(level[..., order].max(axis=-1))} for name, level in panel.series.items()]
    data |= {"label": panel.label, "x": panel.x[order].mean(axis=1).tolist(), "series": rows}
    if panel.margin is not None:
        margin = panel.margin if panel.margin.shape[1] == 1 else panel.margin[:, order].max(axis=-1)
        data |= {"margin": packed(margin), "margins": margin.shape[1]}
    return data | {name: value for name, value in (("kept", panel.kept), ("depth", panel.depth)) if value}


def _patterns(planned: Planned, run: Run, shown: Integers) -> Lines:
    plan, own = planned.plan, list(planned.plan.coords)
    before = strongest(examples_of(without_nan(run.source), own).field, len(own))
    after = plan(before.astype(run.dtype), backend=run.backend).astype(complex)
    bar_db = run.output.extras[UNCERTAINTY].reshape(-1, after.shape[-1]).astype(float)
    margin = np.nan_to_num(10 ** (np.fmax.reduce(bar_db) / 10)) * power(after).reshape(-1, after.shape[-1]).max(axis=0)
    if not own[1:]:
        series = {"Measured": power(before), "Cleaned": power(after)}
        return Lines(
            "Before and after",
            "The strongest trace.",
            "Frequency (GHz)",
            plan.frequency_hz / 1e9,
            series,
            margin=margin[None],
        )
    before, after = (np.take(before, 0, own.index(FLIP)) if FLIP in own else before)[..., shown], after[..., shown]
    angle, *others = [name for name in own if name in ANGLE_AXES]
    x, where = plan.coords[angle].astype(float), ""
    if others and POLARIZATION in own:  # the stronger of a sphere's two
        polarization = int(power(before).sum(axis=(1, 2, 3)).argmax())
        before, after = before[polarization], after[polarization]
    if others:
        cut = int(power(before - after).sum(axis=(0, 2)).argmax())
        before, after, where = before[:, cut], after[:, cut], f" at phi {plan.coords[others[0]][cut]:g}°"
    elif before.ndim > 2:
        polarization = int(power(before).sum(axis=(1, 2)).argmax())
        before, after = before[polarization], after[polarization]
    return Lines(
        "Before and after",
        f"Level by angle{where}{', in the cut most changed' if others else ''}. The shaded band is the error bar. "
        "Of several units, the strongest is shown, with the widest bar.",
        f"{angle.removesuffix('_deg').capitalize()} (°)",
        x,
        {"Measured": power(before.T), "Cleaned": power(after.T)},
        margin=margin[shown, None],
    )
