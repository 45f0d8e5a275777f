"""Tries a spec on the golden unit with simulated faults."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.measurement import FREQUENCY, POLARIZATION, Measurement
from gpu_echo.production.diagnosis import shares_of
from gpu_echo.production.preparation import Setup
from gpu_echo.units import hertz

Faults = Iterator[tuple[str, NDArray[Any]]]
_MOST_ELEMENTS = 16  # spread from the weakest to the strongest


def caught(setup: Setup, backend: backends.BackendChoice) -> dict[str, list[str]]:
    """For each fault, the limits that reject it; or `error` if something else does; or nothing."""
    judge, gauge = setup.judge, setup.judge.gauge

    def missed(checks: Any) -> list[str]:
        return [name for name, verdict, *_ in checks if verdict not in judge.accepts]

    used_hz = gauge.frequency_hz[np.any([check.band for check in gauge.checks], axis=0)]
    found = {}
    for name, field in _as_measured(gauge.golden, float(used_hz[len(used_hz) // 2])):
        (record,) = judge(([name], field.astype(gauge.golden.field.dtype)), backend)
        found[name] = missed(record.checks) or ["error"] * (not record.accepted)
    with np.errstate(all="ignore"):
        for name, pattern in _in_the_pattern(setup):
            figures = gauge.figures(pattern[None].astype(gauge.pattern.dtype), backend)
            found[name] = missed(judge.limits(figures)[0]["checks"][0])
    return found


def _as_measured(golden: Measurement, middle_hz: float) -> Faults:
    for level_db in (-0.5, -1, -3, 1):
        yield f"level {level_db:+g} dB", golden.field * 10 ** (level_db / 20)
    if FREQUENCY in golden.coords and golden.sizes[FREQUENCY] > 1:
        frequency = golden.frequency_hz.reshape([-1 if name == FREQUENCY else 1 for name in golden.axes])
        notch = 1 - 0.9 / (1 + 1j * (frequency - middle_hz) / 5e6)
        yield f"a suck-out of 20 dB, 10 MHz wide, at {hertz(middle_hz)}", golden.field * notch
        for size in (0.1, 0.3):
            yield f"a reflection of {size}, 3 ns late", golden.field * (1 + size * np.exp(-6e-9j * np.pi * frequency))
    if golden.sizes.get(POLARIZATION, 1) > 1:
        yield "polarisations swapped", np.flip(golden.field, golden.axes.index(POLARIZATION))


def _in_the_pattern(setup: Setup) -> Faults:
    gauge = setup.judge.gauge
    pattern, line = gauge.pattern, gauge.directions.lines[0]
    grid, angles = pattern.reshape(*pattern.shape[:2], len(line.angles_deg), -1), line.angles_deg
    for turn_deg in (1, 3):
        place = np.interp(angles - turn_deg, angles, np.arange(len(angles)))
        below = np.minimum(place.astype(int), len(angles) - 2)
        part = (place - below)[:, None]
        level = (1 - part) * np.abs(grid[:, :, below]) + part * np.abs(grid[:, :, below + 1])
        yield f"beam turned by {turn_deg}°", (level * np.exp(1j * np.angle(grid))).reshape(pattern.shape)
    power = gauge.golden_power
    weak = power < 0.05 * power.max(axis=1, keepdims=True)
    if weak.any():
        yield "all below -13 dB raised by 6 dB", pattern * np.where(weak, 2, 1)[:, None]
    if setup.elements is not None and (diagnosis := setup.judge.diagnosis):
        shares = shares_of(setup.elements, pattern)
        order = [k for k in np.argsort(np.linalg.norm(diagnosis.shares, axis=1)) if diagnosis.driven[k]]
        for k in np.unique(np.take(order, np.linspace(0, len(order) - 1, _MOST_ELEMENTS).round().astype(int))):
            yield f"element {diagnosis.names[k]} dead", pattern - shares[k]
            yield f"element {diagnosis.names[k]} misphased +45 deg", pattern + (np.exp(0.25j * np.pi) - 1) * shares[k]
