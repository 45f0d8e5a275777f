"""The vector spherical waves, as dense matrices at any directions or points.

With Y the orthonormal spherical harmonic of degree n and azimuthal index m, in Condon and Shortley's phase, the far
fields are ∇Y × r̂ / √(n(n+1)) for TE and ∇Y / √(n(n+1)) for TM, where ∇ is taken on the unit sphere. They are
orthonormal, so the squares of a pattern's coefficients add up to the integral of its power. The numbering is that of
Hansen, "Spherical Near-Field Antenna Measurements", from 0. Time runs as exp(+jωt).
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import spherical_jn, spherical_yn

from gpu_echo.spherical.wigner import wigner_d
from gpu_echo.waves import Complexes, Integers, Reals

TE, TM = 0, 1


class Modes(NamedTuple):
    """Mode 2(n(n+1) + m − 1) + kind. Those of a lower order come first, so a slice lowers the order."""

    kind: Integers  # TE or TM
    m: Integers
    n: Integers


def mode_count(order: int) -> int:
    return 2 * order * (order + 2)


def order_of(count: int) -> int:
    """The order that has so many modes."""
    return math.isqrt(count // 2 + 1) - 1


def modes(order: int) -> Modes:
    pair, kind = np.divmod(np.arange(mode_count(order)), 2)
    n = np.sqrt(pair + 1).astype(np.int64)
    return Modes(kind, pair + 1 - n * (n + 1), n)


def harmonics(order: int, theta_rad: Any, phi_rad: Any) -> Complexes:
    """(..., theta and phi components, mode): each mode's far field. The angles are broadcast together."""
    theta, phi = np.broadcast_arrays(theta_rad, phi_rad)
    _, m, n = (each[::2] for each in modes(order))
    plus, minus = (wigner_d(order, mu, theta.ravel())[n, m + order].T for mu in (1, -1))
    around = np.sqrt((2 * n + 1) / (16 * np.pi)) * np.exp(1j * m * phi.reshape(-1, 1))
    across, along = -1j * (plus + minus) * around, (minus - plus) * around  # the two components of ∇Y
    fields = np.stack([np.stack([across, along], axis=-1), np.stack([-along, across], axis=-1)], axis=1)
    return fields.reshape(*theta.shape, 2, -1)


def radial(order: int, kr: Any, outgoing: bool = True) -> Complexes:
    """(..., n from 1, 3): the factors of the TE wave, and of the TM wave across and along the radius.

    For outgoing waves the first two tend to exp(−jkr) / kr.
    """
    x, n = np.maximum(np.asarray(kr, float), 1e-30)[..., None], np.arange(order + 1)
    z = spherical_jn(n, x) - 1j * spherical_yn(n, x) if outgoing else spherical_jn(n, x)
    n, z, lower = n[1:], z[..., 1:], z[..., :-1]
    factors = np.stack([-1j * z, lower - n * z / x, np.sqrt(n * (n + 1)) * z / x], axis=-1)
    return np.asarray(factors * np.array([1, -1j, -1, 1j])[n % 4, None])


def angular(order: int, points_m: Reals) -> tuple[Complexes, Complexes]:
    """(point, xyz, mode): the parts of each wave across and along the radius, less the factors of `radial`."""
    x, y, z = np.asarray(points_m, float).T
    theta, phi = np.arctan2(np.hypot(x, y), z), np.arctan2(y, x)
    outward = np.stack([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)], axis=1)
    east = np.stack([-np.sin(phi), np.cos(phi), np.zeros_like(phi)], axis=1)
    kind, m, n = modes(order)
    across = np.stack([np.cross(east, outward), east], axis=2) @ harmonics(order, theta, phi)
    scalar = (
        np.sqrt((2 * n + 1) / (4 * np.pi)) * wigner_d(order, 0, theta)[n, m + order].T * np.exp(1j * m * phi[:, None])
    )
    return across, outward[:, :, None] * (scalar * (kind == TM))[:, None]


def waves(order: int, k: Any, points_m: Reals, outgoing: bool = True) -> Complexes:
    """(k's axes, point, xyz, mode): each mode's electric field.

    An outgoing wave's r·E·exp(jkr) tends to its harmonic. A regular wave has jₙ in place of hₙ⁽²⁾, and is finite at 0.
    """
    (across, along), (kind, _, n), k = angular(order, points_m), modes(order), np.asarray(k, float)[..., None]
    factors = k[..., None, None] * radial(order, k * np.linalg.norm(points_m, axis=1), outgoing)
    return np.asarray(factors[..., None, n - 1, kind] * across + factors[..., None, n - 1, 2] * along)


def dipole_coefficients(order: int, k: Any, position_m: Reals, moment: Any) -> Complexes:
    """(k's axes, dipole, mode): the outgoing waves of Hertzian dipoles, whose positions and moments are (dipole, xyz).

    A moment of 1 has a broadside far field of 1. The sum holds outside the sphere through the dipole.
    """
    regular = waves(order, k, position_m, outgoing=False)
    return np.asarray(
        np.einsum("...dij,di->...dj", regular.conj(), moment) * (-4j * np.pi / np.asarray(k))[..., None, None]
    )
