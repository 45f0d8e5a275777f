"""Moves an antenna from its place to the centre of the sphere."""

from dataclasses import dataclass

import numpy as np

from gpu_echo.spherical.modes import radial
from gpu_echo.spherical.transform import TO_CIRCULAR
from gpu_echo.waves import Complexes, Reals


@dataclass(frozen=True, eq=False)
class Position:
    """`curvature` is one over the probe's distance from the origin: zero in the far field."""

    centre_m: Reals
    curvature: float

    @property
    def offset_m(self) -> float:
        return float(np.linalg.norm(self.centre_m))

    @property
    def far(self) -> "Position":
        return Position(self.centre_m, 0.0)

    def exponent(self, directions: Reals, k: Reals) -> Complexes:
        """(..., frequency): the logarithm of `centring`."""
        along, near = directions @ self.centre_m, self.offset_m**2 * self.curvature
        ratio = np.sqrt(np.maximum(1 + (near - 2 * along) * self.curvature, 1e-6))
        return np.asarray(np.log(ratio)[..., None] + 1j * k * ((near - 2 * along) / (1 + ratio))[..., None])

    def centring(self, directions: Reals, k: Reals) -> Complexes:
        """Puts the phase and the level right for the length of each ray. In the far field that is exact."""
        return np.exp(self.exponent(directions, k))


def dipole_response(order: int, k: Reals, distance_m: float) -> Complexes:
    """(frequency, n, measured + or −, radiated + or −): what an ideal dipole receives of each wave.

    It is relative to exp(−jkr) / r, and so tends to the unit matrix with distance.
    """
    with np.errstate(all="ignore"):  # orders far above kr overflow
        factors = radial(order, k * distance_m)[..., :2] * (k * distance_m * np.exp(1j * k * distance_m))[:, None, None]
        return np.asarray((TO_CIRCULAR * factors[:, :, None]) @ TO_CIRCULAR.conj().T)


def both_ways(response: Complexes) -> tuple[Complexes, Complexes]:
    """Matrices for `Mix`: from the measured waves to the radiated, and back.

    Orders that are bound to the antenna, and would swamp the rest on the way back, are dropped.
    """
    with np.errstate(all="ignore"):
        size = np.abs(response).max(axis=(2, 3), keepdims=True)
        sound, gentle = size < 1e6 * size[:, :1], size < 300 * size[:, :1]
    inverse = np.asarray(np.linalg.pinv(np.where(sound, response, 0)), complex)
    return inverse.transpose(2, 3, 1, 0)[:, :, None], np.where(gentle, response, 0).transpose(2, 3, 1, 0)[:, :, None]
