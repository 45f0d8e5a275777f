"""Reconstructed currents, and the fields that they give."""

from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.radiation_reference import NEAR
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError, check_choice
from gpu_echo.measurement import ELEMENT, FITS, FREQUENCY, POLARIZATION, RESIDUAL, Measurement
from gpu_echo.methods.currents import far_field
from gpu_echo.methods.currents.cautions import check_outside
from gpu_echo.methods.currents.checks import reals, unit_vectors
from gpu_echo.methods.currents.far_field import Grid, checked_grid
from gpu_echo.methods.currents.hulls import vector_areas
from gpu_echo.methods.currents.operator import Receivers
from gpu_echo.methods.currents.scan import sample_axes, unit_axes
from gpu_echo.methods.currents.solving import UNGATED, Solving
from gpu_echo.plans.runner import Run
from gpu_echo.waves import Reals


class _Plan(Protocol):
    @property
    def grid(self) -> Grid: ...
    @property
    def solving(self) -> Solving: ...


PlanType = TypeVar("PlanType", bound=_Plan)
STAGES = ("measured", "spatial", "final")
_FREE_SPACE_OHMS = 376.730313412


@dataclass(frozen=True, eq=False, repr=False)
class Currents(Generic[PlanType]):
    """The currents of one scan, or of several along axes such as `unit`.

    Each method takes a `stage`: `measured` is the currents on all the hulls, `spatial` is those on the antenna's
    alone, and `final` is those after the gate, if there is one.

    Attributes:
        plan: What was applied, to apply to further units.
        residual_db: The rms misfit over the rms sample, over the unit axes and frequency.
        fits: Over the unit axes: whether the misfit is what the plan's noise explains, and every solver converged.
        warnings: Why the result might be wrong.
    """

    plan: PlanType
    residual_db: Reals
    fits: NDArray[np.bool_]
    warnings: list[str]
    source: Measurement
    solved: Measurement  # what `Solving` gives
    backend: Backend

    @classmethod
    def of(cls, plan: PlanType, run: Run) -> "Currents[PlanType]":
        solved = (applied := run.applied()).measurement
        fits = np.broadcast_to(applied.fits[..., 0, 0], solved.field.shape[:-2]).copy()
        return cls(plan, solved.extras[RESIDUAL], fits, applied.warnings, run.source, solved, run.backend)

    def at_stage(self, stage: str) -> tuple[NDArray[Any], tuple[Reals, ...]]:
        """The currents as (unit, unknown, frequency), and the hulls that they are on."""
        check_choice("stage", stage, STAGES)
        hulls = self.plan.solving.inverse.hulls[: None if stage == "measured" else 1]
        values = self.solved.field if stage == "final" else self.solved.extras[UNGATED]
        return values.reshape(-1, *values.shape[-2:])[:, : 2 * sum(map(len, hulls))], hulls

    def far_field(self, grid: Grid | None = None, stage: str = "final") -> Measurement:
        """r·E·exp(jkr) over polarization, theta_deg and phi_deg, on `grid` or else on the plan's."""
        grid = checked_grid(self.plan.grid if grid is None else grid)
        currents, hulls = self.at_stage(stage)
        values = far_field.far_field(
            currents, np.concatenate(hulls), self.plan.solving.scan.wavenumber, grid, self.backend
        )
        return self._measurement(values, grid.coords, {}, grid.title, stage)

    def field_at(self, position_m: Any, direction: Any = None, stage: str = "final") -> Measurement:
        """The electric field at points outside the hulls.

        With a `direction`, one for all the points or one for each, it is the scan that an ideal dipole would measure.
        Without, it has an axis polarization of x, y and z.
        """
        position = reals(position_m, (-1, 3), "position_m", "points × x, y and z")
        currents, hulls = self.at_stage(stage)
        check_outside(hulls, position, "the point", "The currents give the field outside only.")
        extras, axes = {"position_m": position}, dict[str, Any](point=None)
        if direction is None:
            ways, axes = np.eye(3)[:, None], {POLARIZATION: np.array(["x", "y", "z"]), **axes}
        else:
            wanted = "x, y and z, once or for each point"
            given = reals(direction, (3,) if np.ndim(direction) == 1 else position.shape, "direction", wanted)
            ways = unit_vectors(given.reshape(-1, 3), "direction")[None]
            extras["probe_direction"] = np.broadcast_to(ways[0], position.shape).copy()
        dipoles = np.stack(np.broadcast_arrays(position, ways), axis=2).reshape(-1, 1, 2, 3)
        receivers, wavenumber = Receivers.of(dipoles, np.ones((1, 1), complex)), self.plan.solving.scan.wavenumber
        values = far_field.radiated(currents, np.concatenate(hulls), receivers.sites, wavenumber, NEAR, self.backend)
        values = values.reshape(len(values), -1, len(wavenumber))[:, receivers.slots[:, 0]]
        shape = (len(values), *[3] * (direction is None), len(position), -1)
        return self._measurement(values.reshape(shape), axes, extras, "electric field", stage)

    def density(self, stage: str = "final") -> Measurement:
        """The electric surface current J over polarization (x, y and z) and element; in A/m if the scan is in V/m.

        The magnetic current is 376.73 Ω × normal × J. The extras are position_m, normal, area_m2 and hull, which is 0
        for the antenna and counts the scatterers from 1.
        """
        currents, hulls = self.at_stage(stage)
        elements = np.concatenate(hulls)
        areas = np.linalg.norm(vector_areas(elements), axis=1)
        tangents = (elements[:, 1:] / areas[:, None, None]).astype(currents.real.dtype)
        values = np.einsum("uevf,evi->uief", currents.reshape(len(currents), len(elements), 2, -1), tangents)
        values *= 4j * np.pi / (_FREE_SPACE_OHMS * self.plan.solving.scan.wavenumber)
        extras = {
            "position_m": elements[:, 0],
            "normal": vector_areas(elements) / areas[:, None],
            "area_m2": areas,
            "hull": np.repeat(np.arange(len(hulls)), [len(hull) for hull in hulls]),
        }
        axes = {POLARIZATION: np.array(["x", "y", "z"]), ELEMENT: None}
        return self._measurement(values, axes, extras, "surface current", stage)

    def _measurement(
        self, values: NDArray[Any], axes: dict[str, Any], extras: dict[str, Any], what: str, stage: str
    ) -> Measurement:
        source, plan, units = self.source, self.plan, unit_axes(self.source)
        if clash := set(units) & set(axes):
            raise EchoError(
                f"the scan has an axis '{clash.pop()}' besides {', '.join(sample_axes(source))}, and the {what} has "
                "one of its own. Rename the scan's axis."
            )
        coords = {**{name: source.coords.get(name) for name in units}, **axes, FREQUENCY: plan.solving.frequency_hz}
        return Measurement(
            values.reshape(*self.fits.shape, *values.shape[1:]),
            tuple(coords),
            {name: coord for name, coord in coords.items() if coord is not None},
            {**extras, RESIDUAL: self.residual_db, FITS: self.fits},
            history=(
                *source.history,
                history_line(plan.solving, what, stage),
                *(f"warning: {text}" for text in self.warnings),
            ),
        )

    def __repr__(self) -> str:
        return f"Currents({self.plan!r}, worst residual {np.max(self.residual_db):.1f} dB)"


def history_line(solving: Solving, what: str, stage: str) -> str:
    gate = f", {solving.gate.title}" if solving.gate and stage == "final" else ""
    return f"currents: {what} of {'all the hulls' if stage == 'measured' else 'the antenna'}{gate}"
