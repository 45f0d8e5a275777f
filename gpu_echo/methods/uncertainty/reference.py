"""The automatic estimate as a yardstick: a result is as wrong as its distance from it, plus the estimate's own error.

The estimate's bound is worked out for a few cuts. Any other cut takes that of the one most like it, scaled by the most
that its level, its echoes or its noise exceed that one's.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, Measurement, sweeps
from gpu_echo.methods.filtering.examples import examples_of
from gpu_echo.methods.gating import delays
from gpu_echo.methods.gating.estimate import Estimate, estimate
from gpu_echo.methods.gating.placement import aligned, survey
from gpu_echo.methods.gating.sweep import even_sweep
from gpu_echo.plans.chain import Chain, through
from gpu_echo.plans.step import Step
from gpu_echo.waves import Reals

_MOST_POINTS = 801  # a longer sweep is thinned, for an estimate that serves the error bar alone
_QUIET_DELAYS = 16
_NEGLIGIBLE = np.array([0, 1, 0.1])  # of the bound: a level, echoes or noise under this says nothing


class Yardstick:
    """For a measurement of so many `traces`. The estimate is for every `stride`th of its frequencies."""

    def __init__(self, estimate: Estimate, traces: int, stride: int = 1) -> None:
        self.estimate, self.stride, size = estimate, stride, estimate.sweep.size
        self._bounds = estimate.bounds if traces == estimate.traces[..., 0].size else estimate.bounds_elsewhere
        power = delays.delay_power(estimate.traces.reshape(1, -1, size))[0]
        quiet = np.sort(np.argsort(power, kind="stable")[: len(power) // 4])
        turns, window = quiet[:: max(1, len(quiet) // _QUIET_DELAYS)] / len(power), np.kaiser(size, min(8, size / 4))
        self._quiet = (window / window.sum())[:, None] * np.exp(2j * np.pi * np.outer(np.arange(size), turns))
        self._least = np.median(self._bounds, axis=1)[:, None] * _NEGLIGIBLE + 1e-300
        self._studied = np.hypot(self.look(estimate.traces)[1].max(axis=0), self._least)

    @classmethod
    def of(cls, source: Measurement, plan: Chain, filters: Sequence[Step], traces: int) -> Self | None:
        """In what the `filters` of the plan leave of `source`. None if that is nothing."""
        if filters:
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
        best = estimate(sample, survey(sample, sweep), sweep, frequency)
        # It is held for the whole run, and only the mean over directions is needed for its advice.
        mean = aligned(best.survey.power, best.survey.ridge)[None]
        brief = dataclasses.replace(best.survey, power=mean, ridge=np.zeros(1, np.int64))
        return cls(dataclasses.replace(best, survey=brief), traces, stride)

    def look(self, traces: NDArray[Any]) -> tuple[NDArray[Any], Reals]:
        """The direct paths; and on a last axis, each trace's rms level, echoes and noise."""
        rows = traces.reshape(-1, traces.shape[-1])
        direct = self.estimate.direct(rows)
        parts = (direct, rows - direct, rows @ self._quiet)
        sizes = np.sqrt([np.vecdot(part, part).real / part.shape[1] for part in parts])
        return direct.reshape(traces.shape), sizes.T.reshape(*traces.shape[:-1], -1)

    def bounds(self, sizes: Reals) -> Reals:
        """(..., frequency), for cuts whose largest `sizes` over their directions are these."""
        ratios = np.hypot(sizes[..., None, :], self._least) / self._studied
        nearest = np.abs(np.log(ratios + 1e-300)).sum(axis=-1).argmin(axis=-1)
        return np.asarray(self._bounds[nearest] * np.take_along_axis(ratios.max(axis=-1), nearest[..., None], -1))

    def spread(self, values: Reals, size: int) -> Reals:
        """From its frequencies to all `size`."""
        nearest = np.minimum((np.arange(size) + self.stride // 2) // self.stride, values.shape[-1] - 1)
        return values if self.stride == 1 else values[..., nearest]
