"""The far field of currents: r·E·exp(jkr), with the origin as the phase reference."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.radiation_reference import FAR
from gpu_echo.backends.job import runs
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError, check_choice
from gpu_echo.messages import option
from gpu_echo.methods.currents.checks import reals
from gpu_echo.methods.currents.operator import field
from gpu_echo.methods.currents.scan import SPHERICAL_AXES
from gpu_echo.polarization import COMPONENTS
from gpu_echo.waves import Reals, spherical_frame

_MOST_DIRECTIONS = 1 << 24
_BAND = 8  # frequencies in one job, so that the host joins whole cache lines and transposes nothing


@dataclass(frozen=True, eq=False)
class Grid:
    """The directions and the components of a far field.

    Attributes:
        theta_deg: From +z; by default 0 to 180 in steps of 5.
        phi_deg: From +x towards +y; by default 0 to 355 in steps of 5.
        components: `theta-phi`; `ludwig3`, with co along x and cross along y at theta 0; or `circular`, where
            right = (co + j·cross)/√2 and left = (co − j·cross)/√2.
        directivity: Scale the field so that its squared magnitude is the directivity. Its dB are then dBi.
    """

    theta_deg: Any = tuple(range(0, 181, 5))
    phi_deg: Any = tuple(range(0, 360, 5))
    components: str = "theta-phi"
    directivity: bool = False

    def __post_init__(self) -> None:
        for name in ("theta_deg", "phi_deg"):
            object.__setattr__(
                self, name, reals(getattr(self, name), (-1,), option(name), "a list of angles in degrees")
            )
        check_choice(option("components"), self.components, COMPONENTS)
        if (size := len(self.theta_deg) * len(self.phi_deg)) > _MOST_DIRECTIONS:
            raise EchoError(
                f"the grid has {size:,} directions, and the limit is {_MOST_DIRECTIONS:,}. Take larger steps."
            )

    @property
    def coords(self) -> dict[str, NDArray[Any]]:
        return dict(
            zip(SPHERICAL_AXES, (np.array(COMPONENTS[self.components]), self.theta_deg, self.phi_deg), strict=True)
        )

    @property
    def title(self) -> str:
        return f"far field{', scaled to directivity' if self.directivity else ''}"


def checked_grid(grid: Grid) -> Grid:
    if not isinstance(grid, Grid):
        raise EchoError(f"grid: a {type(grid).__name__} is not a Grid. Give gpu_echo.currents.Grid(...).")
    return grid


def radiated(
    currents: NDArray[Any], elements: Reals, probes: Reals, wavenumber: Reals, mode: int, backend: Backend
) -> NDArray[Any]:
    """(unit, probe, its two vectors, frequency), for currents (unit, unknown, frequency)."""
    bands = runs(len(wavenumber), _BAND)
    fields = [field(currents[..., band], elements, probes, wavenumber[band], mode, backend) for band in bands]
    return np.moveaxis(fields[0] if len(fields) == 1 else np.concatenate(fields, axis=-1), 1, 2)


def far_field(currents: NDArray[Any], elements: Reals, wavenumber: Reals, grid: Grid, backend: Backend) -> NDArray[Any]:
    """(unit, polarization, theta, phi, frequency)."""
    frame = spherical_frame(grid.theta_deg, grid.phi_deg)
    if grid.components != "theta-phi":
        phi = np.tile(np.radians(grid.phi_deg), len(grid.theta_deg))
        frame[:, 1:] = (
            np.array([[np.cos(phi), -np.sin(phi)], [np.sin(phi), np.cos(phi)]]).transpose(2, 0, 1) @ frame[:, 1:]
        )
    values = np.moveaxis(radiated(currents, elements, frame, wavenumber, FAR, backend), 2, 1)
    if grid.components == "circular":
        values = np.stack([values[:, 0] + 1j * values[:, 1], values[:, 0] - 1j * values[:, 1]], axis=1) / math.sqrt(2)
    if grid.directivity:
        level = isotropic_level(currents, elements, wavenumber, backend)
        values = values / np.where(level > 0, level, 1).astype(values.real.dtype)[:, None, None]
    return np.ascontiguousarray(values).reshape(len(currents), 2, len(grid.theta_deg), len(grid.phi_deg), -1)


def isotropic_level(currents: NDArray[Any], elements: Reals, wavenumber: Reals, backend: Backend) -> Reals:
    """(unit, frequency): the rms field over the whole sphere, by a quadrature that is exact for a hull of this size."""
    radius = np.linalg.norm(elements[:, 0] - elements[:, 0].mean(axis=0), axis=1).max() * wavenumber.max()
    degree = math.ceil(radius + 2 * radius ** (1 / 3)) + 4
    cosines, weights = np.polynomial.legendre.leggauss(degree)
    frame = spherical_frame(np.degrees(np.arccos(cosines)), np.arange(2 * degree) * 180 / degree)
    squares = np.abs(radiated(currents, elements, frame, wavenumber, FAR, backend)).astype(np.float64) ** 2
    return np.asarray(np.sqrt(np.einsum("udpf,d->uf", squares, np.repeat(weights, 2 * degree)) / (4 * degree)))
