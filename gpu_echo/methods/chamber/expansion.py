"""The waves in which a unit's field is expanded: cylindrical in two dimensions, and vector spherical in three.

Everything that differs between the two is here. In both, the squares of a source's coefficients add up to its
pattern's mean power, and a probe at the centre has a pattern whose peak is 1.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import scipy.special
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from gpu_echo.spherical import modes
from gpu_echo.waves import Complexes, Integers, Reals, spherical_frame

_ROOT_SPHERE = math.sqrt(4 * math.pi)


def orders(highest: int) -> Integers:
    return np.arange(-highest, highest + 1)


def bessels(highest: int, argument: NDArray[Any]) -> NDArray[Any]:
    """Jₙ for n from 0 to `highest`, on a new last axis, from the Fourier series of a plane wave."""
    largest = np.abs(argument).max()
    size = 2 * int(max(highest, largest) + 4 * np.cbrt(largest) + 12)
    wave = np.exp(1j * argument[..., None] * np.sin(2 * np.pi * np.arange(size) / size))
    series = np.fft.fft(wave, norm="forward")[..., : highest + 1]
    return series if np.iscomplexobj(argument) else series.real


def steering(angle_deg: Reals, order: int) -> Complexes:
    """(angle, harmonic): the far field is Σ jⁿ·aₙ·exp(−jnθ)."""
    return np.exp(1j * np.outer(np.pi / 2 - np.radians(angle_deg), orders(order)))


@dataclass(frozen=True)
class Cylindrical:
    """The harmonics from −`order` to `order`."""

    DIMENSIONS: ClassVar[int] = 2
    NEGLIGIBLE: ClassVar[float] = 9e-6  # of the power of a point on the rim, in one harmonic
    order: int

    @property
    def degree(self) -> Integers:
        return np.abs(orders(self.order))

    def excited(self, kr: Reals) -> Reals:
        """(degree from 0, kr's axes, part): the squares add up to the mean power that a source there gives one wave."""
        return np.moveaxis(bessels(self.order, kr), -1, 0)[..., None]

    def of_probes(self, position_m: Reals, direction: Reals | None, outgoing: bool) -> Callable[[float], Complexes]:
        """Gives each probe's coefficients at a wavenumber, as (probe, wave).

        By reciprocity they are also what it receives from each regular wave; or with `outgoing`, from each of those.
        """
        places, n = position_m @ np.array([1, 1j]), orders(self.order)
        radii, which = np.unique(np.abs(places).round(9), return_inverse=True)
        radial, around = scipy.special.hankel2 if outgoing else scipy.special.jv, np.outer(np.angle(places), n)
        return lambda k: radial(n, k * radii[:, None])[which] * np.exp(1j * around)

    def far_field(self, theta_deg: Reals | None, phi_deg: Reals) -> Complexes:
        """(polarisation, direction, wave)."""
        return steering(phi_deg, self.order)[None]

    def quadrature(self) -> tuple[Reals, Complexes]:
        """Directions as unit vectors, and the matrix that takes a far field in them to its coefficients."""
        phi = np.linspace(0, 2 * np.pi, 2 * self.order + 4, endpoint=False)
        return np.column_stack([np.cos(phi), np.sin(phi)]), steering(np.degrees(phi), self.order).conj() / len(phi)

    def turned(self, rotation_deg: Reals, directions: Reals) -> Complexes:
        """(direction, component, wave): the far fields, once the source has been turned from +x towards +y."""
        return steering(np.degrees(np.angle(directions @ np.array([1, 1j]))) - rotation_deg, self.order)[:, None]


@dataclass(frozen=True)
class Spherical:
    """TE and TM waves of degrees from 1 to `order`. The methods are those of `Cylindrical`."""

    DIMENSIONS: ClassVar[int] = 3
    NEGLIGIBLE: ClassVar[float] = 2e-6
    order: int

    @property
    def degree(self) -> Integers:
        return modes.modes(self.order).n

    def excited(self, kr: Reals) -> Reals:
        """For electric and magnetic dipoles in every direction."""
        factors = modes.radial(self.order, kr, outgoing=False) * 1j ** np.arange(1, self.order + 1)[:, None]
        parts = np.moveaxis((factors * np.array([1j, 1, 1])).real, -2, 0) / 2
        return np.concatenate([np.zeros_like(parts[:1]), parts])

    def of_probes(self, position_m: Reals, direction: Reals | None, outgoing: bool) -> Callable[[float], Complexes]:
        """As `modes.dipole_coefficients`, with the part that does not depend on the frequency worked out once."""
        parts = modes.angular(self.order, position_m)
        across, along = (
            -1j * _ROOT_SPHERE * np.einsum("pij,pi->pj", part, np.asarray(direction)).conj() for part in parts
        )
        kind, _, n = modes.modes(self.order)
        radii, which = np.unique(np.linalg.norm(position_m, axis=1).round(7), return_inverse=True)

        def at(k: float) -> Complexes:
            factors = modes.radial(self.order, k * radii, outgoing)
            factors = factors if outgoing else factors.conj()
            return np.asarray(factors[:, n - 1, kind][which] * across + factors[:, n - 1, 2][which] * along)

        return at

    def far_field(self, theta_deg: Reals | None, phi_deg: Reals) -> Complexes:
        fields = modes.harmonics(self.order, np.radians(np.asarray(theta_deg))[:, None], np.radians(phi_deg))
        return _ROOT_SPHERE * fields.reshape(-1, 2, fields.shape[-1]).swapaxes(0, 1)

    def quadrature(self) -> tuple[Reals, Complexes]:
        cosines, weights = np.polynomial.legendre.leggauss(self.order + 2)
        theta, phi = np.degrees(np.arccos(cosines)), np.linspace(0, 360, 2 * self.order + 4, endpoint=False)
        fields = self.far_field(theta, phi).conj() * np.repeat(weights / (2 * len(phi)), len(phi))[:, None]
        frame = spherical_frame(theta, phi)
        return frame[:, 0], np.einsum("dpi,pdj->dij", frame[:, 1:], fields).reshape(-1, fields.shape[-1])

    def turned(self, rotation_deg: Reals, directions: Reals) -> Complexes:
        """The components are x, y and z. The source is turned about z, then about its own y, then about its own z."""
        turn = Rotation.from_euler("ZYZ", rotation_deg, degrees=True).as_matrix()
        x, y, z = (own := directions @ turn).T
        theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
        east = np.column_stack([-np.sin(phi), np.cos(phi), 0 * phi])
        frame = turn @ np.stack([np.cross(east, own), east], axis=2)
        return np.asarray(frame @ modes.harmonics(self.order, theta, phi) * _ROOT_SPHERE)


Waves = Cylindrical | Spherical


def waves_to(dimensions: int, order: int) -> Waves:
    return Cylindrical(order) if dimensions == 2 else Spherical(max(1, order))


def waves_within(dimensions: int, size: float) -> Waves:
    """All that a source has if k times its distance from the centre is `size` at most."""
    ample = waves_to(dimensions, int(size + 4 * np.cbrt(size) + 4))
    rim = (ample.excited(np.array(size)) ** 2).sum(axis=-1)
    return waves_to(dimensions, max(math.ceil(size), int(np.flatnonzero(rim > ample.NEGLIGIBLE)[-1])))


def cloud(waves: Waves, wavenumber: Reals, radius_m: float) -> Reals:
    """(degree, frequency, column): a wave's covariance over frequency, for sources that fill the radius."""
    nodes, weights = np.polynomial.legendre.leggauss(int(wavenumber.max() * radius_m) + 6)
    depth = (nodes + 1) / 2
    density = weights / 2 * waves.DIMENSIONS * depth ** (waves.DIMENSIONS - 1)
    columns = waves.excited(np.outer(wavenumber, radius_m * depth)) * np.sqrt(density)[:, None]
    return columns.reshape(waves.order + 1, len(wavenumber), -1)
