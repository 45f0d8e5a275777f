"""What measuring the golden unit again might change, carried through the whole recipe."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANTENNA, FREQUENCY, RESIDUAL, Measurement
from gpu_echo.methods.gating import noise
from gpu_echo.methods.gating.sweep import even_sweep
from gpu_echo.production.diagnosis import Diagnosis
from gpu_echo.production.gauge import Gauge
from gpu_echo.waves import wrapped

_NOISE_TRIALS = 24


class Disturbances(NamedTuple):
    draws: Iterator[NDArray[Any]]  # each a batch of one, to be added to the golden unit
    rms: float
    source: str


def scatter_of(runs: Sequence[NDArray[Any]]) -> Disturbances:
    repeats = np.concatenate(runs)
    if len(repeats) < 3:
        raise EchoError("key 'repeats' holds under three measurements, too few for a spread. Give about ten.")
    scatter = (repeats - repeats.mean(axis=0)) * math.sqrt(len(repeats) / (len(repeats) - 1))
    rms = math.sqrt(np.mean(np.abs(scatter).astype(float) ** 2))
    return Disturbances((unit[None] for unit in scatter), rms, f"the scatter of {len(repeats)} repeats")


def white(shape: tuple[int, ...], rms: float, source: str) -> Disturbances:
    if not rms:
        return Disturbances(iter(()), 0.0, "no noise, as none was given or could be estimated")
    random = np.random.default_rng(0)
    draws = (random.normal(0, rms / math.sqrt(2), (*shape, 2)).view(complex)[..., 0] for _ in range(_NOISE_TRIALS))
    return Disturbances(draws, rms, f"noise of {rms:.3g} rms a sample, {source}")


def noise_in(golden: Measurement, pattern: Measurement) -> float:
    """The rms of a sample, or zero if it cannot be told."""
    if ANTENNA in golden.axes and RESIDUAL in pattern.extras:  # a chamber leaves no delay quiet
        unexplained = np.mean(10 ** (pattern.extras[RESIDUAL].astype(float) / 10))
        return math.sqrt(unexplained * np.mean(np.abs(golden.field.astype(complex)) ** 2))
    if golden.attrs.get("phase") == "missing" or golden.sizes.get(FREQUENCY, 0) < 32:
        return 0.0
    try:
        size = even_sweep(golden.frequency_hz).size
    except EchoError:
        return 0.0
    traces = np.moveaxis(golden.field, golden.axes.index(FREQUENCY), -1).reshape(-1, size)
    traces = traces[:: math.ceil(len(traces) / 256)].astype(complex)
    scale = np.abs(traces).max()
    return float(scale * np.median(noise.estimate(backends.named("numpy"), traces / scale, noise.window(size))))


def propagate(
    gauge: Gauge,
    diagnosis: Diagnosis | None,
    disturbances: Disturbances,
    coverage: float,
    backend: backends.BackendChoice,
) -> tuple[list[float], Diagnosis | None]:
    """U for each check, at its worst frequency and state; and the diagnosis, knowing its own errors."""
    steady, trials, fits = gauge.figures(gauge.pattern[None], backend), 0, []
    squares = [np.zeros(values.shape[1:]) for values in steady]
    with np.errstate(invalid="ignore"):
        for draw in disturbances.draws:
            patterns = gauge.patterns((gauge.golden.field + draw).astype(gauge.golden.field.dtype), backend)[0]
            for check, total, now, then in zip(
                gauge.checks, squares, gauge.figures(patterns, backend), steady, strict=True
            ):
                change = wrapped(now[0] - then[0]) if check.limit.metric == "peak_angle_deg" else now[0] - then[0]
                total += np.nan_to_num(change**2, nan=0, posinf=0)
            fits += [diagnosis.fit(patterns, backend)] if diagnosis else []
            trials += 1
    expanded = [
        math.hypot(coverage * math.sqrt(total.max() / max(trials, 1)), check.limit.uncertainty)
        for check, total in zip(gauge.checks, squares, strict=True)
    ]
    return expanded, diagnosis.learned(fits) if diagnosis else None
