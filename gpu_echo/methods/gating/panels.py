"""The plot of a time gate that runs among filters."""

from collections.abc import Iterator

import numpy as np

from gpu_echo.methods.filtering.fitting import spread_out
from gpu_echo.methods.gating.delays import delay_power
from gpu_echo.methods.gating.sweep import even_sweep
from gpu_echo.methods.panels import Lines, Panel
from gpu_echo.methods.stage import Stage
from gpu_echo.plans.chain import through
from gpu_echo.waves import Integers, Reals


def panels(stage: Stage, frequency_hz: Reals, shown: Integers) -> Iterator[Panel]:
    sweep, gate = even_sweep(frequency_hz), stage.detail["gate"]
    traces = stage.seen.reshape(-1, 1, stage.seen.shape[-1])
    traces = traces[spread_out(len(traces), 360)]
    series = {
        name: delay_power(values[..., sweep.order]).mean(axis=0)
        for name, values in (("Before the gate", traces), ("Cleaned", through(stage.steps, traces)))
    }
    bins = len(series["Cleaned"])
    first_s = gate.centre_s - sweep.period_s / 2
    delay_ns = (first_s + (np.arange(bins) / bins * sweep.period_s - first_s) % sweep.period_s) * 1e9
    note = f"The mean level over the angles, with the {'notch' if stage.detail['notch'] else 'gate'} shaded."
    yield Lines(
        "Delays", note, "Delay (ns)", delay_ns, series, kept=[[gate.start_s * 1e9, gate.stop_s * 1e9]], depth=80
    )
