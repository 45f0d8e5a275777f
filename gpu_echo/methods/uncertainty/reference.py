"""The automatic estimate as a yardstick: a result is as wrong as its distance from it, plus the estimate's own error.

The estimate's bound is worked out for a few cuts. Any other cut takes that of the one most like it, scaled by the most
that its level, its echoes or its noise exceed that one's.
"""

import dataclasses
import math
from typing import Any, Self

import numpy as np

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, Measurement, sweeps
from gpu_echo.methods.filtering.examples import examples_of
from gpu_echo.methods.filtering.fitting import row_power
from gpu_echo.methods.gating import delays
from gpu_echo.methods.gating.estimate import Estimate, estimate
from gpu_echo.methods.gating.placement import aligned, survey
from gpu_echo.methods.gating.profiles import divided, levels_of
from gpu_echo.methods.gating.sweep import even_sweep
from gpu_echo.methods.uncertainty.leftover import peaks
from gpu_echo.plans.chain import Chain, through
from gpu_echo.plans.linking import Call, job_for
from gpu_echo.plans.step import Step
from gpu_echo.waves import Complexes

_MOST_POINTS = 801  # a longer sweep is thinned, for an estimate that serves the error bar alone
_QUIET_DELAYS = 16
_GOOD_ROWS = 64
_NEGLIGIBLE = np.array([0, 1, 0.1])  # of the bound: a level, echoes or noise under this says nothing


class Yardstick:
    """For a measurement of so many `traces`. The estimate is for every `stride`th of its frequencies.

    Attributes:
        constants: Those of `bounds`.
    """

    def __init__(self, estimate: Estimate, traces: int, precision: str, stride: int = 1) -> None:
        self._step, self.sweep, self.stride = estimate.step, estimate.sweep, stride
        all_studied = traces == estimate.traces[..., 0].size
        self._quiet, direct = _quiet_delays(estimate, all_studied), estimate.step.job()
        job = Job(_studied, Call.of(direct), (direct.constants, self._quiet), 5 * self.sweep.size, _GOOD_ROWS)
        (sizes,) = backends.apply(job, estimate.traces, backend="numpy", precision=precision)
        known = estimate.bounds if all_studied else estimate.bounds_elsewhere
        self.constants = (known, np.median(known, axis=1)[:, None] * _NEGLIGIBLE, sizes.max(axis=0))
        # It is held for the whole run, and only the mean over directions is needed for its advice.
        mean = aligned(estimate.survey.power, estimate.survey.ridge)[None]
        self.survey = dataclasses.replace(estimate.survey, power=mean, ridge=np.zeros(1, np.int64))

    @classmethod
    def of(cls, source: Measurement, plan: Chain, traces: int, precision: str) -> Self | None:
        """In what the plan's filters leave of `source`. None if that is nothing."""
        if filters := _filters(plan):
            try:
                examples = examples_of(source, list(plan.coords))
            except EchoError:  # they are all zero, or have no phase, which the run reports
                return None
            coords = {name: plan.coords[name] for name in plan.gives()}
            source = Measurement(through(filters, examples.field), ("example", *coords), coords)
        stride, block = math.ceil(source.sizes[FREQUENCY] / _MOST_POINTS), delays.sample_block(source)
        frequency, some = source.frequency_hz[::stride], sweeps(source, block)[..., ::stride]
        if not some.any():
            return None
        sample = delays.arrange(source, block, some, sweep := even_sweep(frequency))
        return cls(estimate(sample, survey(sample, sweep), sweep, frequency), traces, precision, stride)

    def gauge(self, plan: Chain) -> Job:
        """For each pattern: its direct path's peak, the result's distance from that path, and its largest sizes."""
        filters, is_result = _filters(plan), plan.steps == (self._step,)
        mixed = job_for(filters if len(filters) < len(plan.steps) else [], plan.shape)
        direct = job_for([] if is_result else [self._step], (self.sweep.size,))
        settings = (
            None if len(filters) == len(plan.steps) else Call.of(mixed),
            Call.of(direct),
            is_result,
            self.stride,
        )
        return Job(_compared, settings, (mixed.constants, direct.constants, self._quiet), 4 * math.prod(plan.shape))


def _filters(plan: Chain) -> list[Step]:
    return [step.unchecked() for step in plan.steps if not step.on_sweeps]


def _quiet_delays(estimate: Estimate, all_studied: bool) -> Complexes:
    """(frequency, delay): a sweep times this is what it has at some delays where nothing arrives."""
    size, found = estimate.sweep.size, estimate.survey
    if all_studied and not found.leakage and estimate.sweep.step_hz > 0:  # the survey then has this very power
        power = found.power.mean(axis=0)
    else:
        power = delays.delay_power(estimate.traces.reshape(1, -1, size))[0]
    quiet = np.sort(np.argsort(power, kind="stable")[: len(power) // 4])
    turns = quiet[:: max(1, len(quiet) // _QUIET_DELAYS)] / len(power)
    return np.asarray(delays.taper(size)[:, None] * np.exp(2j * np.pi * np.outer(np.arange(size), turns)))


def _sizes(backend: Backend, quiet: Array, sweeps: Array, direct: Array) -> Array:
    """(sweep, 3): the rms of each one's direct path, of its echoes and of its noise."""
    xp, level = backend.xp, levels_of(backend, sweeps)
    sweeps, direct = divided(backend, sweeps, level), divided(backend, direct, level)
    powers = [row_power(xp, part) / part.shape[1] for part in (direct, sweeps - direct, sweeps @ quiet)]
    return xp.sqrt(xp.stack(powers, axis=1)) * level[:, None]


def _studied(backend: Backend, find_direct: Call, constants: Arrays, sweeps: Array) -> Arrays:
    return (_sizes(backend, constants[1], sweeps, *find_direct(backend, constants[0], sweeps)),)


def _compared(
    backend: Backend, settings: tuple[Call | None, Call, bool, int], constants: Any, stages: Arrays
) -> Arrays:
    xp, (filters, find_direct, is_result, stride), result = backend.xp, settings, stages[-1][..., :: settings[-1]]
    filtered = filters(backend, constants[0], stages[0])[0][..., ::stride] if filters else result
    sweeps, count = xp.reshape(filtered, (-1, result.shape[-1])), result.shape[0]
    direct = result if is_result else xp.reshape(find_direct(backend, constants[1], sweeps)[0], result.shape)
    peak, sizes = peaks(xp, direct), _sizes(backend, constants[2], sweeps, xp.reshape(direct, sweeps.shape))
    apart = xp.zeros_like(peak[:, :1]) if is_result else peaks(xp, result - direct)
    return peak, apart, xp.max(xp.reshape(sizes, (count, -1, 3)), axis=1)


def bounds(backend: Backend, constants: Arrays, sizes: Array) -> Array:
    """(cut, frequency): on the estimate's error, for cuts whose largest `sizes` over their directions are these."""
    xp, (known, least, studied), tiny = backend.xp, constants, backend.xp.finfo(sizes.dtype).smallest_normal
    ratios = xp.hypot(sizes[:, None, :], least + tiny) / xp.hypot(studied, least + tiny)
    nearest = xp.argmin(xp.sum(xp.abs(xp.log(ratios + tiny)), axis=2), axis=1)
    chosen = nearest[:, None] == xp.arange(known.shape[0], device=backend.device)
    factor = xp.max(xp.where(chosen[..., None], ratios, 0.0), axis=(1, 2))
    return xp.take(known, nearest, axis=0) * factor[:, None]
