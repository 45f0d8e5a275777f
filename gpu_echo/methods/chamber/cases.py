"""The reverberation chamber's cases for `verify`."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import RESIDUAL, Measurement
from gpu_echo.methods.case import LINEAR, Case
from gpu_echo.methods.chamber import RETRIEVALS, Settings, records
from gpu_echo.methods.chamber.calibration import Calibration, calibration
from gpu_echo.methods.chamber.plan import ChamberPlan
from gpu_echo.methods.chamber.study import study
from gpu_echo.simulate.cavity_scenes import small_scene


def cases() -> Iterator[Case]:
    scene = small_scene(121, decay_s=60e-9, antennas=3, probes=24, probe_radius_m=0.4, elements=2)
    channel, units = scene.channel(), scene.measured(scene.steered([0, 20, 45]))
    for method in RETRIEVALS:
        run = calibration(channel, Settings(scene.radius_m, method, ring_s=3e-9, angle_step_deg=10))
        yield Case(f"chamber, {method}", functools.partial(_patterns, run.plan, units), LINEAR)
        yield Case(f"chamber study, {method}", functools.partial(_scores, run), {"double": 1e-8})
    yield Case("chamber residual", functools.partial(_residuals, run.plan, units), {"single": 1e-3, "double": 1e-9})

    times = np.arange(500) * 0.2e-9
    pulses = np.exp(-(((times - np.array([[2e-9], [31e-9], [47e-9]])) / 0.3e-9) ** 2))
    pulsed = Measurement(pulses[1:], ("antenna", records.TIME), {records.TIME: times}, {records.EXCITATION: pulses[0]})
    yield Case(
        "chamber time records",
        lambda backend, precision: records.spectra(pulsed, scene.frequency_hz, backend, precision).field,
        LINEAR,
    )


def _patterns(plan: ChamberPlan, units: Measurement, backend: Backend, precision: str) -> NDArray[Any]:
    return plan.apply(units, backend=backend, precision=precision).measurement.field


def _residuals(plan: ChamberPlan, units: Measurement, backend: Backend, precision: str) -> NDArray[Any]:
    return plan.apply(units, backend=backend, precision=precision).measurement.extras[RESIDUAL]


def _scores(run: Calibration, backend: Backend, precision: str) -> NDArray[Any]:
    return np.concatenate([one.scores for one in study(run, None, backend).counts])
