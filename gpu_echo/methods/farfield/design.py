"""What the spherical and the planar transform are given, and what they give back."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.methods.currents.far_field import Grid
from gpu_echo.methods.farfield import FarFieldOptions
from gpu_echo.methods.farfield.probes import ProbeWaves
from gpu_echo.methods.panels import Panel
from gpu_echo.plans.step import Step
from gpu_echo.waves import Complexes, Integers, Reals


@dataclass(frozen=True, eq=False)
class Request:
    """`examples` is (example, the scan's axes, frequency). `trimmed` drops the thetas that have nothing valid."""

    examples: Complexes
    frequency_hz: Reals
    options: FarFieldOptions
    probe: ProbeWaves | None
    grid: Grid
    trimmed: bool

    def marked(self, valid_on: Callable[[Reals, Reals], NDArray[np.bool_]]) -> tuple[Grid, NDArray[np.bool_]]:
        """The far field's grid, and its valid directions."""
        valid = valid_on(self.grid.theta_deg, self.grid.phi_deg)
        rows = np.flatnonzero(valid.any(axis=1))
        if not self.trimmed or len(rows) < 2:
            return self.grid, valid
        kept = slice(rows[0], rows[-1] + 1)
        return dataclasses.replace(self.grid, theta_deg=self.grid.theta_deg[kept]), valid[kept]


@dataclass(eq=False)
class Design:
    """`steps` lead to the theta and phi components on `grid`. `panels` draws at the frequencies with given indices."""

    method: str
    steps: list[Step]
    grid: Grid
    valid: NDArray[np.bool_]
    reasons: list[str]
    warnings: list[str]
    panels: Callable[[Integers], list[Panel]]
    settings: dict[str, Any]
    whole: bool = False  # the scan goes all round the antenna
