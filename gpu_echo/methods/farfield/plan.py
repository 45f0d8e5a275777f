"""The transform for one scanner and one probe: built once, then applied to any number of units."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import Job
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, POINT, VALID, Measurement, grid_of
from gpu_echo.messages import code_of, recoded
from gpu_echo.methods.currents.far_field import Grid
from gpu_echo.methods.currents.scan import Scan, check_same
from gpu_echo.methods.farfield.steps import Normalise, PlaneWaves
from gpu_echo.plans.chain import outcome_of, put_steps, take_steps
from gpu_echo.plans.contents import Contents, require
from gpu_echo.plans.grid import OTHER_GRID, check_axes
from gpu_echo.plans.linking import job_for
from gpu_echo.plans.plan import Plan
from gpu_echo.plans.step import UNEXPLAINED, Shape, Step
from gpu_echo.plans.work import Outcome
from gpu_echo.waves import Reals


@dataclass(frozen=True, eq=False, repr=False)
class FarFieldPlan(Plan):
    """From a near-field scan to the far field. Get one from `farfield(...).plan` or `load_plan`.

    Attributes:
        method: `planar`, `spherical`, or with the mode filter `modes+spherical`.
        coords: The scan's axes and their values, frequency last.
        grid: The far field that `apply` gives.
        valid: Over its theta and phi: the directions that the scan determines.
        reasons: How the transform was set up, and why.
        warnings: What is doubtful about the scan's grid or the probe. It holds for every unit.
    """

    FORMAT, TITLE, JOB, PROBLEM = "gpu-echo-farfield-plan", "a far-field transform", "farfield", UNEXPLAINED
    method: str
    coords: Mapping[str, NDArray[Any]]
    places: Reals | None  # (position or direction, point, xyz), unless the scan is over angles
    grid: Grid
    valid: NDArray[np.bool_]
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    steps: tuple[Step, ...]

    @property
    def frequency_hz(self) -> Reals:
        """The frequencies that it is for."""
        return self.coords[FREQUENCY]

    @property
    def shape(self) -> Shape:
        return tuple(map(len, self.coords.values()))

    @property
    def summary(self) -> str:
        return f"farfield: {self.grid.title}, method {self.method}"

    @functools.cached_property
    def job(self) -> Job:
        return job_for(self.steps, self.shape)

    def takes(self, measurement: Measurement) -> Sequence[str]:
        if self.places is None:
            check_axes(self.coords, measurement)
        elif POINT not in measurement.axes:
            raise EchoError(f"the plan is for a scan with positions, and the data is on another grid. {OTHER_GRID}")
        else:
            check_same(Scan(self.frequency_hz, self.places[0], self.places[1], None), measurement)
        return list(self.coords)

    def gives(self) -> Measurement:
        return grid_of({**self.grid.coords, FREQUENCY: self.frequency_hz}, {VALID: self.valid})

    def cautions(self) -> Sequence[str]:
        return self.warnings

    def compute(self, part: Measurement, backend: Backend, precision: str | None) -> Outcome:
        return outcome_of(self.job, self.steps, part.field, len(self.coords), backend, precision)

    def contents(self) -> Contents:
        facts: dict[str, Any] = {"method": self.method, "axes": list(self.coords)}
        facts |= {"components": self.grid.components, "directivity": self.grid.directivity}
        lines = {"reasons": self.reasons, "warnings": self.warnings, "warning_codes": map(code_of, self.warnings)}
        arrays = {"far/theta_deg": self.grid.theta_deg, "far/phi_deg": self.grid.phi_deg, "far/valid": self.valid}
        arrays |= {**self.coords, **({} if self.places is None else {"places": self.places})}
        return put_steps(
            Contents(facts | {name: "\n".join(texts) for name, texts in lines.items()}, arrays), self.steps
        )

    @classmethod
    def restored(cls, contents: Contents) -> Self:
        facts, coords = contents.facts, {str(name): contents.arrays[name] for name in contents.facts["axes"]}
        theta, phi = (contents.take(f"far/{name}_deg", "f", -1) for name in ("theta", "phi"))
        grid = Grid(theta, phi, facts["components"], bool(facts["directivity"]))
        places = contents.take("places", "f", 2, len(coords[POINT]), 3) if POINT in coords else None
        steps, shape = take_steps(contents, coords)
        require(shape == (2, len(theta), len(phi), len(coords[FREQUENCY])), "the last step")
        warnings = recoded(facts["warnings"].splitlines(), facts["warning_codes"].splitlines())
        valid, reasons = contents.take("far/valid", "b", len(theta), len(phi)), facts["reasons"].splitlines()
        return cls(str(facts["method"]), coords, places, grid, valid, tuple(reasons), tuple(warnings), steps)

    def __repr__(self) -> str:
        return f"FarFieldPlan({self.method}; {math.prod(self.shape[:-1]):,} samples at {self.shape[-1]:,} frequencies)"


def stored() -> list[type]:
    return [FarFieldPlan, PlaneWaves, Normalise]
