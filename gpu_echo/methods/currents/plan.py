"""The whole chain for one scanner and one set of hulls: built once, then applied to any number of units."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

from gpu_echo import backends
from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import FREQUENCY, RESIDUAL, Measurement, check_measurement, grid_of
from gpu_echo.methods.currents import stored as layout
from gpu_echo.methods.currents.far_field import Grid, far_field
from gpu_echo.methods.currents.result import Currents, history_line
from gpu_echo.methods.currents.solving import Solving
from gpu_echo.plans.contents import Contents
from gpu_echo.plans.plan import Plan
from gpu_echo.plans.runner import Run
from gpu_echo.plans.work import Outcome
from gpu_echo.waves import Reals


@dataclass(frozen=True, eq=False, repr=False)
class CurrentsPlan(Plan):
    """From a scan to currents and the free-space far field. Get one from `reconstruct(...).plan` or `load_plan`.

    Attributes:
        grid: The far field that `apply` gives.
        noise: The rms noise of one sample at each frequency, as given or estimated.
        reasons: How the problem was set up, and why.
        warnings: What is doubtful about the scan's grid, the hulls or the gate. It holds for every unit.
    """

    FORMAT, TITLE, JOB = "gpu-echo-currents-plan", "equivalent currents", "currents"
    PROBLEM = "The currents on the plan's hulls do not explain the scan, or a solver did not converge."
    VERSION = 2
    grid: Grid
    noise: Reals
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    solving: Solving

    def __post_init__(self) -> None:
        for array in (self.noise, self.frequency_hz):  # Numba would compile its kernels again for read-only hulls
            array.setflags(write=False)

    @property
    def frequency_hz(self) -> Reals:
        """The frequencies that it is for."""
        return self.solving.frequency_hz

    @property
    def method(self) -> str:
        """`shared` or `sparse`; or `none` if there is no gate."""
        return self.solving.gate.method if self.solving.gate else "none"

    @property
    def gate_s(self) -> tuple[float, float] | None:
        """The gate's start and stop."""
        return self.solving.gate.gate_s if self.solving.gate else None

    def solve(
        self, measurement: Measurement, *, backend: backends.BackendChoice = "auto", precision: str | None = None
    ) -> "Currents[CurrentsPlan]":
        """The currents of scans on the plan's grid. A scan that holds NaN comes out as NaN, and does not fit."""
        check_measurement(measurement)
        return Currents.of(self, Run(self.solving, measurement, backend, precision))

    @property
    def summary(self) -> str:
        return history_line(self.solving, self.grid.title, "final")

    @property
    def block_samples(self) -> int:
        return self.solving.block_samples

    def takes(self, measurement: Measurement) -> Sequence[str]:
        return self.solving.takes(measurement)

    def gives(self) -> Measurement:
        return grid_of({**self.grid.coords, FREQUENCY: self.frequency_hz})

    def cautions(self) -> Sequence[str]:
        return self.warnings

    def compute(self, part: Measurement, backend: Backend, precision: str | None) -> Outcome:
        found, inverse = self.solving.compute(part, backend, precision), self.solving.inverse
        currents = found.values.reshape(-1, *found.values.shape[-2:])
        values = far_field(currents, inverse.hulls[0], inverse.wavenumber, self.grid, backend)
        return Outcome(
            found.rows, values.reshape(*found.rows, *values.shape[1:]), found.faults, {RESIDUAL: found.extras[RESIDUAL]}
        )

    @property
    def version(self) -> int:
        return self.solving.gate.version if self.solving.gate else 1

    def contents(self) -> Contents:
        return layout.contents_of(self.solving, self.grid, self.reasons)

    @classmethod
    def restored(cls, contents: Contents) -> Self:
        solving, grid, reasons = layout.restored(contents)
        return cls(grid, solving.noise, reasons, tuple(solving.warnings), solving)

    def __repr__(self) -> str:
        unknowns = 2 * sum(map(len, self.solving.inverse.hulls))
        return f"CurrentsPlan({self.method}, {unknowns:,} unknowns, {self.solving.scan})"


def stored() -> list[type]:
    return [CurrentsPlan]
