"""Samples on a sphere, in any order and any two polarisations, laid out as rings of equal theta."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import POLARIZATION, Measurement
from gpu_echo.methods.filtering.angles import frequencies, turning_axes
from gpu_echo.methods.spheres.steps import HIGHEST_ORDER, Gather
from gpu_echo.plans.grid import SAME_DEG
from gpu_echo.plans.step import Step
from gpu_echo.waves import Integers, Reals, spherical_frame, wavenumber, wrapped

AXES = (POLARIZATION, "theta_deg", "phi_deg")
_ROOT = np.sqrt(0.5)
# A sample is these multiples of the two components: along theta and phi, or of Ludwig's third definition.
_OWN = {"theta": (1, 0), "phi": (0, 1)}
_LUDWIG = {"co": (1, 0), "cross": (0, 1), "right": (_ROOT, 1j * _ROOT), "left": (_ROOT, -1j * _ROOT)}
_FEWEST_M = 4  # with fewer cuts than resolve this, they are filtered one by one
_MOST_TERMS = 32  # samples of one direction that are averaged


@dataclass(frozen=True, eq=False)
class Rings:
    """A grid whose thetas rise from 0° at least to 180° at most, and whose phis rise through less than a turn.

    Attributes:
        present: (theta, phi): where both polarisations were measured.
        there: The steps from the samples to their theta and phi components on this grid, which are 0 if not present.
        back: The steps from this grid to the samples.
    """

    theta_deg: Reals
    phi_deg: Reals
    present: NDArray[np.bool_]
    there: tuple[Step, ...] = ()
    back: tuple[Step, ...] = ()

    @classmethod
    def for_order(cls, order: int) -> "Rings":
        """The coarsest whole sphere in equal steps."""
        theta, phi = np.linspace(0, 180, order + 2), np.arange(2 * order + 2) * 180 / (order + 1)
        return cls(theta, phi, np.ones((theta.size, phi.size), bool))

    @property
    def theta_step_deg(self) -> float:
        return float(np.median(np.diff(self.theta_deg)))

    @property
    def phi_step_deg(self) -> float:
        return float(np.quantile(np.diff(self.phi_deg), 0.5, method="lower"))

    @property
    def even_phi_deg(self) -> Reals:
        """All the way round, in the usual step."""
        cuts = round(360 / self.phi_step_deg)
        return np.asarray(self.phi_deg[0] + np.arange(cuts) * 360 / cuts)

    @property
    def order(self) -> int:
        """The highest that the step in theta resolves."""
        return int(np.clip(180 / self.theta_step_deg - 0.95, 1, HIGHEST_ORDER))

    @property
    def most_m(self) -> int:
        return min(self.order, (len(self.even_phi_deg) - 1) // 2)

    @property
    def all_thetas(self) -> bool:
        return bool(np.diff(self.theta_deg, prepend=0, append=180).max() <= 1.05 * self.theta_step_deg)

    @property
    def all_phis(self) -> bool:
        return bool(np.array_equal(self.phi_deg, self.even_phi_deg) and self.present.all())

    @property
    def whole(self) -> bool:
        return self.all_thetas and self.all_phis

    @property
    def directions(self) -> Reals:
        """(theta, phi, xyz)."""
        return spherical_frame(self.theta_deg, self.phi_deg)[:, 0].reshape(*self.present.shape, 3)


def rings_of(measurement: Measurement) -> Rings | None:
    """For data over `AXES`. None if it lacks a polarisation, or is only a cut or two."""
    if not set(AXES) <= set(measurement.coords):
        return None
    labels = [str(label) for label in measurement.coords[POLARIZATION]]
    if not set(labels) <= {*_OWN, *_LUDWIG}:
        return None
    theta, phi = (measurement.coords[name].astype(float) for name in AXES[1:])
    frame, turn = spherical_frame(theta, phi), np.tile(np.radians(phi), len(theta))[:, None]
    ludwig = (
        np.cos(turn) * frame[:, 1] - np.sin(turn) * frame[:, 2],
        np.sin(turn) * frame[:, 1] + np.cos(turn) * frame[:, 2],
    )
    ways = [
        np.tensordot(_OWN[own], frame[:, 1:], (0, 1)) if own in _OWN else np.tensordot(_LUDWIG[own], ludwig, 1)
        for own in labels
    ]
    shape = (len(labels), len(theta), len(phi))
    signed = np.where(np.abs(theta % 360 - 180) <= SAME_DEG, 180, wrapped(theta))[:, None]
    angles = np.abs(signed), phi + 180 * (signed < -SAME_DEG)
    theta, phi = (np.broadcast_to(each, shape).ravel() for each in angles)
    return _laid_out(theta, phi, np.concatenate(ways), shape, SAME_DEG)


def sphere_of(measurement: Measurement, radius_m: float | None) -> Rings | None:
    """Its rings, if it has both polarisations on enough cuts for an antenna of that radius."""
    rings = rings_of(measurement) if len(turning_axes(measurement)) > 1 else None
    size = float(wavenumber(frequencies(measurement).max())) * (radius_m or 0)
    return rings if rings and rings.even_phi_deg.size > 2 * max(min(size, rings.order), _FEWEST_M) else None


def rings_at(position_m: Reals, direction: Reals, same_deg: float) -> Rings | None:
    """For samples at places on a sphere about the origin. None unless they lie on rings and meridians."""
    x, y, z = position_m.T
    theta, phi = np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x))
    polar = np.abs(theta - 90) > 90 - same_deg
    return _laid_out(theta, np.where(polar, phi[polar.argmin()], phi), direction, theta.shape, same_deg)


def distinct(values: Reals, same: float) -> tuple[Reals, Integers]:
    """The rising values that there are, but for scatter of up to `same`; and which of them each is."""
    order = np.argsort(values)
    which = np.empty(len(values), np.int64)
    which[order] = np.cumsum(np.diff(values[order], prepend=values.min()) > same)
    return np.round(np.bincount(which, values) / np.bincount(which), 9), which


def _laid_out(theta: Reals, phi: Reals, ways: NDArray[Any], shape: tuple[int, ...], same_deg: float) -> Rings | None:
    """Each sample is the field's product with its row of `ways`."""
    start = phi[np.abs(wrapped(phi)).argmin()] - 2 * same_deg
    (thetas, ring), (phis, cut) = distinct(theta, same_deg), distinct((phi - start) % 360 + start, same_deg)
    if len(thetas) < 4 or len(phis) < 4 or len(thetas) * len(phis) > 4 * len(theta):
        return None
    even = Rings(thetas, phis, np.empty(0, bool)).even_phi_deg
    phis = even if even.shape == phis.shape and np.abs(even - phis).max() <= same_deg else phis
    frame, cell = spherical_frame(thetas, phis)[:, 1:], ring * len(phis) + cut
    polar = np.abs(thetas - 90) > 90 - same_deg
    index = _members(cell, np.flatnonzero(~polar[ring] | (len(shape) > 1)), len(frame))  # a position there has no phi
    for pole in np.flatnonzero(polar):  # one direction, whatever phi says
        own, cells = np.flatnonzero(ring == pole), index[pole * len(phis) : (pole + 1) * len(phis)]
        pair = own[0], own[np.abs(ways[own] @ ways[own[0]].conj()).argmin()]
        cells[cells[:, 1] < 0] = [*pair, *[-1] * (index.shape[1] - 2)]
    ways, frame = np.ascontiguousarray(ways.T), np.ascontiguousarray(frame.transpose(1, 2, 0))
    seen = (ways[:, index.T] * frame[:, :, None]).sum(axis=1) * (index.T >= 0)  # (component, term, cell)
    (a, b), (c, d) = (seen.conj()[:, None] * seen).sum(axis=2)
    determinant = (a * d - b * c).real
    present = determinant > 0.1
    if present.mean() < 0.3 or np.abs(np.linalg.norm(seen, axis=0)[index.T >= 0] - 1).max() > 1e-3:
        return None
    inverse = np.array([[d, -b], [-c, a]]) * present / np.maximum(determinant, 0.1)
    weight = (inverse[:, :, None] * seen.conj()).sum(axis=1)  # by least squares
    grid = (2, len(thetas), len(phis))
    there = _gather(np.maximum(index, 0).T[:, None], weight.swapaxes(0, 1), grid, shape)
    back = _gather(np.stack([cell, cell + present.size]), (ways * frame[..., cell]).sum(axis=1), shape, grid)
    return Rings(thetas, phis, present.reshape(grid[1:]), there, back)


def _members(cell: Integers, among: Integers, cells: int) -> Integers:
    """(cell, term): which of the samples `among` are in each cell, then −1."""
    order, sizes = among[np.argsort(cell[among], kind="stable")], np.bincount(cell[among], minlength=cells)
    rank = np.arange(len(order)) - (np.cumsum(sizes) - sizes)[cell[order]]
    index = np.full((cells, max(2, sizes.max())), -1)
    index[cell[order], rank] = order
    return index[:, :_MOST_TERMS]


def _gather(index: Integers, weight: Any, shape: tuple[int, ...], before: tuple[int, ...]) -> tuple[Step, ...]:
    """The step without its idle terms, or none if it would change nothing."""
    index, weight = (np.broadcast_to(each, weight.shape).reshape(len(weight), -1) for each in (index, weight))
    order = np.argsort(-np.abs(weight), axis=0)[: (np.abs(weight) > 1e-9).sum(axis=0).max()]
    index, weight = (np.take_along_axis(each, order, axis=0) for each in (index, weight))
    if shape == before and np.array_equal(index, [np.arange(index.size)]) and np.allclose(weight, 1, 0, 1e-9):
        return ()
    return (Gather(index.reshape(-1, *shape), weight.reshape(-1, *shape)),)
