"""The reverberation chamber's cases for `verify`."""

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import RESIDUAL, UNCERTAINTY, Measurement
from gpu_echo.methods.case import LINEAR, Case
from gpu_echo.methods.chamber import RETRIEVALS, Settings, records
from gpu_echo.methods.chamber.calibration import Calibration, calibration
from gpu_echo.methods.chamber.plan import ChamberPlan
from gpu_echo.methods.chamber.study import study
from gpu_echo.simulate.cavity_arrays import small_array_scene
from gpu_echo.simulate.cavity_scenes import small_scene

_LEVELS = {"single": 1e-3, "double": 1e-9}


def cases() -> Iterator[Case]:
    scene = small_scene(121, decay_s=60e-9, antennas=3, probes=24, probe_radius_m=0.4, elements=2)
    channel, units = scene.channel(), scene.measured(scene.steered([0, 20, 45]))
    for method in RETRIEVALS:
        run = calibration(channel, Settings(scene.radius_m, method, ring_s=3e-9, angle_step_deg=10))
        yield Case(f"chamber, {method}", functools.partial(_patterns, run.plan, units), LINEAR)
        yield Case(f"chamber study, {method}", functools.partial(_scores, run), {"double": 1e-8})
    yield Case("chamber residual", functools.partial(_extra, RESIDUAL, run.plan, units), _LEVELS)
    yield Case("chamber uncertainty", functools.partial(_extra, UNCERTAINTY, run.plan, units), _LEVELS)

    array = small_array_scene(41, decay_s=30e-9, antennas=3)
    channel, patterns = array.known_elements(every=5)
    plan = calibration(channel, Settings(array.radius_m, ring_s=0, angle_step_deg=30), patterns=patterns).plan
    units = array.measured([[1, 1j, -1, 0]], loads=[1, 1, 1, 100])
    yield Case("chamber, three dimensions", functools.partial(_patterns, plan, units), LINEAR)
    yield Case("chamber scattering", functools.partial(_signature, plan, units), _LEVELS)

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


def _extra(name: str, plan: ChamberPlan, units: Measurement, backend: Backend, precision: str) -> NDArray[Any]:
    return plan.narrowed(plan.supported).apply(units, backend=backend, precision=precision).measurement.extras[name]


def _signature(plan: ChamberPlan, units: Measurement, backend: Backend, precision: str) -> NDArray[Any]:
    return backends.apply(plan.signatures.job, units.field.reshape(1, -1), backend=backend, precision=precision)[0]


def _scores(run: Calibration, backend: Backend, precision: str) -> NDArray[Any]:
    return np.concatenate([one.scores for one in study(run, None, backend).counts])
