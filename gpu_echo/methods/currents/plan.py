"""The whole chain for one scanner and one set of hulls: built once, then applied to any number of units."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import working_type
from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import Measurement, check_measurement, read_warnings
from gpu_echo.methods.applied import Applied
from gpu_echo.methods.currents.far_field import Grid
from gpu_echo.methods.currents.inverse import LEAST_NOISE, Fit, Inverse, rms
from gpu_echo.methods.currents.result import Currents
from gpu_echo.methods.currents.scan import Scan, check_same, samples_of, unit_axes
from gpu_echo.methods.gating.plan import GatePlan
from gpu_echo.units import count
from gpu_echo.waves import Reals, decibels

_NOISE_MARGIN = 3.0  # by which a unit's residual may exceed the noise
_HOPELESS = 0.5  # a residual of this share of the scan is no fit, whatever the noise
_PROBLEM = "The currents on the plan's hulls do not explain the scan, or a solver did not converge."


@dataclass(frozen=True, eq=False, repr=False)
class CurrentsPlan:
    """From a scan to currents and the free-space far field. Get one from `reconstruct(...).plan` or `load_plan`.

    Attributes:
        grid: The far field that `apply` gives.
        noise: The rms noise of one sample at each frequency, as given or estimated.
        reasons: How the problem was set up, and why.
        warnings: What is doubtful about the scan's grid, the hulls or the gate. It holds for every unit.
    """

    grid: Grid
    noise: Reals
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    _scan: Scan
    _inverse: Inverse
    _gate: GatePlan | None

    def __post_init__(self) -> None:
        for array in (self.noise, self._scan.frequency_hz):
            array.setflags(write=False)

    @property
    def frequency_hz(self) -> Reals:
        """The frequencies that it is for."""
        return self._scan.frequency_hz

    @property
    def method(self) -> str:
        """`shared` or `sparse`; or `none` if there is no gate."""
        return self._gate.method if self._gate else "none"

    @property
    def gate_s(self) -> tuple[float, float] | None:
        """The gate's start and stop."""
        return self._gate.gate_s if self._gate else None

    def solve(
        self, measurement: Measurement, *, backend: backends.BackendChoice = "auto", precision: str | None = None
    ) -> Currents:
        """The currents of scans on the plan's grid. A scan that holds NaN comes out as NaN, and does not fit."""
        check_measurement(measurement)
        check_same(self._scan, measurement)
        runner, dtype = backends.choose(backend), working_type(measurement.field, precision)
        samples = samples_of(measurement)
        level = rms(samples).T
        if not (finite := np.isfinite(level.sum(axis=1))).all():
            samples = np.where(finite[:, None], samples, 0)
        return self._finish(measurement, level, self._inverse.solve(samples, runner, dtype), runner)

    def apply(
        self, measurement: Measurement, *, backend: backends.BackendChoice = "auto", precision: str | None = None
    ) -> Applied:
        """The free-space far field on the plan's grid."""
        currents = self.solve(measurement, backend=backend, precision=precision)
        return Applied(currents.far_field(), currents.fits[..., None, None, None, None], _PROBLEM)

    def _finish(self, measurement: Measurement, level: Reals, fit: Fit, backend: Backend) -> Currents:
        """Gates the antenna's currents and judges the fit. `level` is the rms sample, (unit, frequency)."""
        final, settled = fit.currents[:, : 2 * len(self._inverse.hulls[0])], np.asarray(fit.converged.all(axis=1))
        if self._gate:
            final, *status = backends.apply(self._gate._job, final, backend=backend)
            settled &= status[0].all(axis=1) if status else True
        finite = np.isfinite(level.sum(axis=1))
        level = np.where(finite[:, None], np.maximum(level, 1e-300), np.nan)
        final[~finite] = fit.currents[~finite] = np.nan
        relative = fit.residual / level
        excess = fit.residual / np.maximum(self.noise, LEAST_NOISE * level)
        explained = (_over_band(excess) <= _NOISE_MARGIN) & (_over_band(relative) <= _HOPELESS)
        warnings = [*read_warnings(measurement), *self.warnings]
        for good, text in (
            (finite, "NaN or infinite samples spoil {}. Measure again."),
            (
                explained | ~finite,
                "The residual is far above the noise for {}: there are sources outside the hulls, or the noise "
                "level is too low. Enlarge the hulls, or add one for each scatterer.",
            ),
            (settled, "A solver did not converge for {}. Give a higher noise level or more memory, or use shared."),
        ):
            if failed := int((~good).sum()):
                warnings.append(
                    text.format(f"{failed:,} of {count(len(good), 'scan')}" if len(good) > 1 else "the scan")
                )
        shape = [measurement.sizes[name] for name in unit_axes(measurement)]
        residual_db = 2 * decibels(relative, 1e-8).reshape(*shape, -1)
        fits = (explained & settled).reshape(shape)
        return Currents(self, residual_db, fits, warnings + backend.notices, measurement, fit, final, backend)

    def __repr__(self) -> str:
        return f"CurrentsPlan({self.method}, {2 * sum(map(len, self._inverse.hulls)):,} unknowns, {self._scan})"


def _over_band(ratio: NDArray[Any]) -> Reals:
    return np.asarray(np.sqrt(np.mean(ratio**2, axis=1)))
