"""Reconstructed currents, and the fields that they give."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.radiation_reference import NEAR
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError, check_choice
from gpu_echo.measurement import ELEMENT, FITS, FREQUENCY, POLARIZATION, RESIDUAL, Measurement
from gpu_echo.methods.currents import far_field
from gpu_echo.methods.currents.cautions import check_outside
from gpu_echo.methods.currents.checks import reals, unit_vectors
from gpu_echo.methods.currents.far_field import COMPONENTS, Grid
from gpu_echo.methods.currents.hulls import vector_areas
from gpu_echo.methods.currents.inverse import Fit
from gpu_echo.methods.currents.operator import Receivers
from gpu_echo.methods.currents.scan import SPHERICAL_AXES, sample_axes, unit_axes
from gpu_echo.methods.gating.sweep import Gate
from gpu_echo.waves import Reals

if TYPE_CHECKING:
    from gpu_echo.methods.currents.plan import CurrentsPlan

STAGES = ("measured", "spatial", "final")
_FREE_SPACE_OHMS = 376.730313412


@dataclass(frozen=True, eq=False, repr=False)
class Currents:
    """The currents of one scan, or of several along axes such as `unit`.

    Each method takes a `stage`: `measured` is the currents on all the hulls, `spatial` is those on the antenna's
    alone, and `final` is those after the gate, if there is one.

    Attributes:
        plan: What was applied, to apply to further units.
        residual_db: The rms misfit over the rms sample, over the unit axes and frequency.
        fits: Over the unit axes: whether the misfit is what the plan's noise explains, and every solver converged.
        warnings: Why the result might be wrong.
    """

    plan: "CurrentsPlan"
    residual_db: Reals
    fits: NDArray[np.bool_]
    warnings: list[str]
    _source: Measurement
    _fit: Fit
    _final: NDArray[Any]  # (unit, the antenna's unknowns, frequency)
    _backend: Backend

    def _stage(self, stage: str) -> tuple[NDArray[Any], tuple[Reals, ...]]:
        check_choice("stage", stage, STAGES)
        hulls = self.plan._inverse.hulls
        if stage == "measured":
            return self._fit.currents, hulls
        return self._final if stage == "final" else self._fit.currents[:, : self._final.shape[1]], hulls[:1]

    def far_field(self, grid: Grid | None = None, stage: str = "final") -> Measurement:
        """r·E·exp(jkr) over polarization, theta_deg and phi_deg, on `grid` or else on the plan's."""
        grid = checked_grid(self.plan.grid if grid is None else grid)
        currents, hulls = self._stage(stage)
        values = far_field.far_field(currents, np.concatenate(hulls), self.plan._scan.wavenumber, grid, self._backend)
        coords = (np.array(COMPONENTS[grid.components]), grid.theta_deg, grid.phi_deg)
        what = f"far field{', scaled to directivity' if grid.directivity else ''}"
        return self._measurement(values, dict(zip(SPHERICAL_AXES, coords, strict=True)), {}, what, stage)

    def field_at(self, position_m: Any, direction: Any = None, stage: str = "final") -> Measurement:
        """The electric field at points outside the hulls.

        With a `direction`, one for all the points or one for each, it is the scan that an ideal dipole would measure.
        Without, it has an axis polarization of x, y and z.
        """
        position = reals(position_m, (-1, 3), "position_m", "points × x, y and z")
        currents, hulls = self._stage(stage)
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
        receivers, wavenumber = Receivers.of(dipoles, np.ones((1, 1), complex)), self.plan._scan.wavenumber
        values = far_field.radiated(currents, np.concatenate(hulls), receivers.sites, wavenumber, NEAR, self._backend)
        values = values.reshape(len(values), -1, len(wavenumber))[:, receivers.slots[:, 0]]
        shape = (len(values), *[3] * (direction is None), len(position), -1)
        return self._measurement(values.reshape(shape), axes, extras, "electric field", stage)

    def density(self, stage: str = "final") -> Measurement:
        """The electric surface current J over polarization (x, y and z) and element; in A/m if the scan is in V/m.

        The magnetic current is 376.73 Ω × normal × J. The extras are position_m, normal, area_m2 and hull, which is 0
        for the antenna and counts the scatterers from 1.
        """
        currents, hulls = self._stage(stage)
        elements = np.concatenate(hulls)
        areas = np.linalg.norm(vector_areas(elements), axis=1)
        tangents = (elements[:, 1:] / areas[:, None, None]).astype(currents.real.dtype)
        values = np.einsum("uevf,evi->uief", currents.reshape(len(currents), len(elements), 2, -1), tangents)
        values *= 4j * np.pi / (_FREE_SPACE_OHMS * self.plan._scan.wavenumber)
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
        source, plan, units = self._source, self.plan, unit_axes(self._source)
        if clash := set(units) & set(axes):
            raise EchoError(
                f"the scan has an axis '{clash.pop()}' besides {', '.join(sample_axes(source))}, and the {what} has "
                "one of its own. Rename the scan's axis."
            )
        coords = {**{name: source.coords.get(name) for name in units}, **axes, FREQUENCY: plan.frequency_hz}
        gate = f", method {plan.method}, gate {Gate(*plan.gate_s)}" if plan.gate_s and stage == "final" else ""
        return Measurement(
            values.reshape(*self.fits.shape, *values.shape[1:]),
            tuple(coords),
            {name: coord for name, coord in coords.items() if coord is not None},
            {**extras, RESIDUAL: self.residual_db, FITS: self.fits},
            history=(
                *source.history,
                f"currents: {what} of {'all the hulls' if stage == 'measured' else 'the antenna'}{gate}",
                *(f"warning: {text}" for text in self.warnings),
            ),
        )

    def __repr__(self) -> str:
        return f"Currents({self.plan!r}, worst residual {np.max(self.residual_db):.1f} dB)"


def checked_grid(grid: Grid) -> Grid:
    if not isinstance(grid, Grid):
        raise EchoError(f"grid: a {type(grid).__name__} is not a Grid. Give gpu_echo.currents.Grid(...).")
    return grid
