"""The numbers behind the report's plots: one cut through the measurement, before and after."""

import base64
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, UNCERTAINTY, Measurement, sweeps
from gpu_echo.methods.gating import delays
from gpu_echo.methods.gating.fft_gate import SHAPES
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.methods.gating.sweep import Gate, Sweep, even_sweep
from gpu_echo.methods.stage import Stage
from gpu_echo.methods.uncertainty.words import unit_axes
from gpu_echo.plans.runner import Run
from gpu_echo.plans.samples import without_nan
from gpu_echo.report.page import packed
from gpu_echo.waves import Reals

_MOST_ROWS, _MOST_FREQUENCIES, _MOST_DELAYS = 721, 801, 2048
_LABELS = {"angle_deg": "Angle (°)", "theta_deg": "Theta (°)", "phi_deg": "Phi (°)"}


def figure_data(plan: GatePlan, stage: Stage, run: Run) -> dict[str, Any]:
    """Everything that gating.js draws, ready for JSON."""
    source, sweep = without_nan(run.source), even_sweep(run.source.frequency_hz)
    axis, positions, before, bar_db, where = _cut(source, run.output.extras[UNCERTAINTY])
    after = plan.on_array(before.astype(run.dtype), "traces", None, run.backend, None)[0]
    ascending = sweep.order
    frequency, before, after = source.frequency_hz[ascending], before[:, ascending], after[:, ascending]
    peak = np.abs(after.astype(complex)).max(axis=0 if len(bar_db) == 1 else (), keepdims=True)
    margin = np.nan_to_num(10 ** (bar_db[:, ascending] / 20)) * peak
    shown = np.unique(np.linspace(0, sweep.size - 1, _MOST_FREQUENCIES).round().astype(int))
    gate = Gate(*plan.gate_s)
    delay_s, picture = _delay_window(before, sweep, gate)
    marks = {"direct": stage.detail["survey"].direct, "leakage": stage.detail["survey"].leakage}
    return {
        "label": _LABELS.get(axis, axis.capitalize()),
        "polar": axis in ANGLE_AXES and axis in source.coords,
        "where": where,
        "positions": positions.tolist(),
        "frequency_ghz": (frequency[shown] / 1e9).tolist(),
        "before": packed(np.abs(before[:, shown].T.astype(complex)) ** 2),
        "after": packed(np.abs(after[:, shown].T.astype(complex)) ** 2),
        "margin": packed(margin[:, shown].T ** 2),
        "margins": len(margin),
        "delay_ns": (delay_s * 1e9).round(5).tolist(),
        "picture": packed(picture),
        "profile_before": packed(picture.mean(axis=0)),
        "profile_after": packed(_delay_window(after, sweep, gate)[1].mean(axis=0)),
        "gate_ns": [gate.start_s * 1e9, gate.stop_s * 1e9],
        "notch": plan.notch,
        "preview": _preview(before, shown, sweep, stage.detail.get("shape")),
        "marks": {
            name: (delay_s[0] + (path.delay_s - delay_s[0]) % sweep.period_s) * 1e9
            for name, path in marks.items()
            if path is not None
        },
    }


def _preview(traces: NDArray[Any], shown: NDArray[Any], sweep: Sweep, shape: str | None) -> dict[str, Any]:
    """What dragging.js gates: the samples in 16 bits, with a scale for each frequency."""
    scales = np.abs(traces.astype(complex)).max(axis=0) / 32000 + 1e-300
    samples = np.rint(np.ascontiguousarray(traces / scales).view(float)).astype("<i2")
    return {
        "samples": base64.b64encode(samples.tobytes()).decode(),
        "scales": scales.tolist(),
        "shown": shown.tolist(),
        "step_ghz": abs(sweep.step_hz) / 1e9,
        "shapes": [SHAPES[name] for name in ([shape] if shape else ["normal", "minimum"])],  # the first that fits
    }


def _cut(source: Measurement, bar_db: NDArray[Any]) -> tuple[str, Reals, NDArray[Any], NDArray[Any], str]:
    """The axis to plot over, its values, the sweeps along it through the strongest trace, and where that cut is.

    Before the last comes the error bar: one row, or one for each sweep if they are units.
    """
    leading = [name for name in source.axes if name != FREQUENCY]
    if not leading:
        return "trace", np.zeros(1), source.field[(slice(None),)][None], bar_db[None], ""
    axis = max(leading, key=lambda name: (name in ANGLE_AXES and source.sizes[name] > 1, source.sizes[name]))
    block = dict(zip(source.axes, delays.sample_block(source), strict=True))
    power = (np.abs(sweeps(source, tuple(block.values())).astype(complex)) ** 2).sum(axis=-1)
    where = []
    for name, at in zip(leading, np.unravel_index(power.argmax(), power.shape), strict=True):
        index = range(source.sizes[name])[block[name]][at]
        block[name] = slice(index, index + 1)
        if name != axis and source.sizes[name] > 1:
            where.append(f"{name} {source.coords[name][index] if name in source.coords else index}")
    most = min(_MOST_ROWS, max(72, (1 << 21) // source.sizes[FREQUENCY]))
    block[axis] = slice(0, None, math.ceil(source.sizes[axis] / most))
    values = source.coords.get(axis, np.zeros(0, str))
    positions = (values if values.dtype.kind in "iuf" else np.arange(source.sizes[axis]))[block[axis]].astype(float)
    order = np.argsort(positions, kind="stable")
    traces = sweeps(source, tuple(block.values())).reshape(len(positions), -1)
    bar_db = bar_db[tuple(block[name] for name in unit_axes(source))].reshape(-1, traces.shape[1])
    return axis, positions[order], traces[order], bar_db[order] if bar_db[1:].size else bar_db, ", ".join(where)


def _delay_window(traces: NDArray[Any], sweep: Sweep, gate: Gate) -> tuple[Reals, Reals]:
    """Delays and power: the whole alias-free range, turned so that the gate is in one piece; or the part near it."""
    power = delays.delay_power(traces[:, None].astype(complex))
    bins = power.shape[1]
    bin_s = sweep.period_s / bins
    width = min(bins, max(2 * _MOST_DELAYS, int(8 * gate.width_s / bin_s)))
    spare_s = width * bin_s - gate.width_s
    from_zero = gate.start_s >= 0.03 * spare_s and gate.start_s <= 0.85 * spare_s
    first = 0 if from_zero else math.floor((gate.start_s - 0.4 * spare_s) / bin_s)
    pool = math.ceil(width / _MOST_DELAYS)
    places = (first + np.arange(width // pool * pool)).reshape(-1, pool)
    return places.mean(axis=1) * bin_s, power[:, places % bins].max(axis=2)
