"""From scans to currents, with the verdict on each scan."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import working_type
from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import FREQUENCY, POINT, RESIDUAL, Measurement, grid_of
from gpu_echo.messages import CodedWarning
from gpu_echo.methods.currents.inverse import LEAST_NOISE, Inverse, Solved, rms
from gpu_echo.methods.currents.scan import Scan, check_same, sample_axes, samples_of
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.plans.work import Outcome, Work
from gpu_echo.waves import Reals, decibels

UNGATED, ITERATIONS = "ungated", "iterations"  # in the extras
_NOISE_MARGIN = 3.0  # by which a unit's residual may exceed the noise
_HOPELESS = 0.5  # a residual of this share of the scan is no fit, whatever the noise
_MISFIT = CodedWarning(
    "sources-outside",
    "The residual is far above the noise: there are sources outside the hulls, or the noise level is too low. Enlarge "
    "the hulls, or add one for each scatterer.",
)
_UNSETTLED = CodedWarning("not-converged", "The solver did not converge. Give a higher noise level or more memory.")


@dataclass(frozen=True, eq=False)
class Solving(Work):
    """Gives the antenna's gated currents, as a scan with a point for each unknown. All the hulls' are in the extras.

    Attributes:
        known: The currents of the one measurement that this is for, if planning has found them already.
    """

    scan: Scan
    inverse: Inverse
    noise: Reals
    gate: GatePlan | None
    warnings: Sequence[str]
    known: Solved | None = None

    @property
    def frequency_hz(self) -> Reals:
        return self.scan.frequency_hz

    @property
    def summary(self) -> str:
        return "currents"

    @property
    def block_samples(self) -> int:
        """Factors that are not kept would be made again for each block."""
        return sys.maxsize

    def takes(self, measurement: Measurement) -> Sequence[str]:
        check_same(self.scan, measurement)
        return (*sample_axes(measurement), FREQUENCY)

    def gives(self) -> Measurement:
        return grid_of({"unknown": np.arange(2 * len(self.inverse.hulls[0])), FREQUENCY: self.frequency_hz})

    def cautions(self) -> Sequence[str]:
        return self.warnings

    def compute(self, part: Measurement, backend: Backend, precision: str | None) -> Outcome:
        samples, rows = samples_of(part), part.field.shape[: -1 - len(sample_axes(part))]
        found = self.known or self.inverse.solve(samples, backend, working_type(part.field, precision))
        level, ungated = np.maximum(rms(samples).T, 1e-300), found.currents.reshape(*rows, *found.currents.shape[1:])
        outcome = Outcome(rows, ungated[..., : 2 * len(self.inverse.hulls[0]), :])
        if self.gate:
            axes = (*(f"row {k}" for k in range(len(rows))), POINT, FREQUENCY)
            gated = self.gate.compute(Measurement(outcome.values, axes), backend, None)
            outcome.values = gated.values
            for reason, excess in gated.faults:
                outcome.blame(reason, excess)
        relative, excess = found.residual / level, found.residual / np.maximum(self.noise, LEAST_NOISE * level)
        outcome.blame(_MISFIT, (_over_band(excess) > _NOISE_MARGIN) | (_over_band(relative) > _HOPELESS))
        outcome.blame(_UNSETTLED, ~found.converged)
        residual_db, iterations = (each.reshape(*rows, -1) for each in (2 * decibels(relative, 1e-8), found.iterations))
        outcome.extras = {RESIDUAL: residual_db, UNGATED: ungated, ITERATIONS: iterations}
        return outcome


def _over_band(ratio: NDArray[Any]) -> Reals:
    return np.asarray(np.sqrt(np.mean(ratio**2, axis=1)))
