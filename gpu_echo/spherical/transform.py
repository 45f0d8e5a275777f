"""Between a pattern on rings of equal theta and its spherical waves: an FFT in phi, then a real matrix for each m.

The two circular components u± = (F_θ ∓ jF_φ) / √2 are Σ b± √((2n+1)/4π) dⁿ[m, ±1](θ) exp(jmφ), each on its own, where
b± = (−j·TE ∓ TM) / √2. And dⁿ[m, −1] is ±dⁿ[−m, 1], so that one set of matrices serves both.

A pattern is (row, theta or phi component, theta, phi, frequency). Its waves are (row, + or −, m from −M, n from 1,
frequency). In between, arrays are (+ or −, m, theta or n, row × frequency).
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays
from gpu_echo.backends.standard import Backend
from gpu_echo.spherical.modes import mode_count, modes
from gpu_echo.spherical.wigner import wigner_d
from gpu_echo.waves import Complexes, Reals

TO_CIRCULAR = np.array([[-1j, -1], [-1j, 1]]) / np.sqrt(2)  # from TE and TM to b+ and b−


def profiles(order: int, most_m: int, theta_rad: Reals) -> Reals:
    """(m, theta, n): each wave along a meridian."""
    d = wigner_d(order, 1, theta_rad, most_m)[1:]
    d *= np.sqrt((2 * np.arange(1, order + 1) + 1) / (4 * np.pi))[:, None, None]
    return np.ascontiguousarray(d.transpose(1, 2, 0))


def ring_areas(theta_rad: Reals) -> Reals:
    """The solid angle that each of some rising thetas stands for. A gap belongs to none."""
    steps = np.diff(theta_rad)
    reach = np.minimum(np.r_[steps[0], steps, steps[-1]], 1.5 * np.median(steps)) / 2
    low, high = np.maximum(theta_rad - reach[:-1], 0), np.minimum(theta_rad + reach[1:], np.pi)
    return np.asarray(2 * np.pi * (np.cos(low) - np.cos(high)))


def fitting(shapes: Reals, areas: Reals, penalty: Reals) -> Reals:
    """(m, n, theta): the fit with `shapes` that minimises the misfit's power plus Σ penalty[n]·|b|²."""
    inverse = np.zeros(shapes.transpose(0, 2, 1).shape)
    for row, first in enumerate(_first_columns(shapes)):
        own = shapes[row, :, first:]
        inverse[row, first:] = np.linalg.solve(own.T * areas @ own + np.diag(penalty[first:]), own.T * areas)
    return inverse


def nested(shapes: Reals, areas: Reals) -> Reals:
    """`shapes`, made orthonormal over the rings that there are, order by order.

    To keep the first n of them is the least-squares fit to order n, for every n, however much of the sphere is missing.
    """
    basis, root = np.zeros_like(shapes), np.sqrt(areas)[:, None]
    for row, first in enumerate(_first_columns(shapes)):
        own = np.linalg.qr(shapes[row, :, first:] * root)[0]
        basis[row, :, first : first + own.shape[1]] = own / root
    return basis


def _first_columns(shapes: Reals) -> NDArray[np.int64]:
    return np.maximum(np.abs(np.arange(len(shapes)) - len(shapes) // 2) - 1, 0)


def _phases(most_m: int, phi_rad: float) -> Complexes:
    """(+ or −, m, 1, 1): exp(jmφ) / √2, with the sign that turns dⁿ[−m, 1] into dⁿ[m, −1]."""
    m = np.arange(-most_m, most_m + 1)
    return np.asarray(np.stack([np.ones(m.size), -((-1.0) ** m)]) * np.exp(1j * m * phi_rad) / np.sqrt(2))[
        ..., None, None
    ]


def series_constants(most_m: int, phi_rad: Reals) -> tuple[Any, ...]:
    """For `to_series`. The phis go round in equal steps."""
    return (np.arange(-most_m, most_m + 1) % len(phi_rad)).astype(np.int32), _phases(most_m, -phi_rad[0]) / len(phi_rad)


def to_series(backend: Backend, constants: Arrays, pattern: Array) -> Arrays:
    """The Fourier series in phi of u+ and u−."""
    xp, (bins, phases), (_, _, rings, cuts, _) = backend.xp, constants, pattern.shape
    spectrum = xp.permute_dims(backend.fft(xp.matrix_transpose(pattern), cuts), (1, 4, 2, 0, 3))
    along, across = (xp.reshape(xp.take(spectrum[k, ...], bins, axis=0), (bins.shape[0], rings, -1)) for k in (0, 1))
    across *= 1j
    plus = along - across
    along += across
    plus *= phases[0, ...]
    along *= phases[1, ...]
    return plus, along


def sum_constants(most_m: int, phi_rad: Reals) -> tuple[Any, ...]:
    """For `from_series`: an FFT's bins if the phis go round in enough equal steps, and otherwise a matrix."""
    m, cuts, turn = np.arange(-most_m, most_m + 1), len(phi_rad), phi_rad - phi_rad[0]
    if cuts < m.size or np.abs(turn - 2 * np.pi * np.arange(cuts) / cuts).max() > 1e-9:
        return np.exp(1j * np.outer(turn, m)), _phases(most_m, phi_rad[0])
    return np.minimum((np.arange(cuts) + most_m) % cuts, m.size).astype(np.int32), _phases(most_m, phi_rad[0]) * cuts


def from_series(backend: Backend, constants: Arrays, series: Arrays, rows: int) -> Array:
    """The pattern. `series` is used up."""
    xp, (spread, phases), (plus, minus) = backend.xp, constants, series
    plus *= phases[0, ...]
    minus *= phases[1, ...]
    across = plus - minus
    across *= 1j
    plus += minus
    size, rings, _ = plus.shape
    parts = []
    for part in (plus, across):
        if spread.ndim == 2:
            part = xp.reshape(spread @ xp.reshape(part, (size, -1)), (-1, rings, rows, part.shape[2] // rows))
            parts.append(xp.permute_dims(part, (2, 1, 0, 3)))
        else:
            part = xp.take(xp.concat([part, xp.zeros_like(part[:1, ...])]), spread, axis=0)
            part = xp.permute_dims(xp.reshape(part, (spread.shape[0], rings, rows, -1)), (2, 1, 3, 0))
            parts.append(xp.matrix_transpose(backend.ifft(part, spread.shape[0])))
    return xp.stack(parts, axis=1)


def each_m(backend: Backend, matrices: Array, both: Arrays) -> Arrays:
    """Each m of u+ times its own matrix, and of u− times that of −m."""
    return backend.real_product(matrices, both[0]), backend.real_product(backend.xp.flip(matrices, axis=0), both[1])


def as_waves(xp: Any, both: Arrays, rows: int) -> Array:
    return xp.permute_dims(xp.reshape(xp.stack(both), (2, *both[0].shape[:2], rows, -1)), (3, 0, 1, 2, 4))


def from_waves(xp: Any, waves: Array) -> Arrays:
    moved = xp.permute_dims(waves, (1, 2, 3, 0, 4))
    return tuple(xp.reshape(moved[k, ...], (*moved.shape[1:3], -1)) for k in (0, 1))


def numbered(waves: Complexes) -> Complexes:
    """(mode, frequency) as `modes` numbers them, from one row of waves."""
    most_m, order = waves.shape[1] // 2, waves.shape[2]
    kind, m, n = modes(order)
    linear = np.einsum("sk,smnf->kmnf", TO_CIRCULAR.conj(), waves)
    return np.asarray(linear[kind, np.clip(m, -most_m, most_m) + most_m, n - 1] * (abs(m) <= most_m)[:, None])


def by_m(coefficients: Complexes, order: int, most_m: int) -> Complexes:
    """One row of waves, from (mode, frequency)."""
    kind, m, n = modes(order)
    linear, kept = np.zeros((2, 2 * most_m + 1, order, coefficients.shape[1]), complex), abs(m) <= most_m
    linear[kind[kept], m[kept] + most_m, n[kept] - 1] = coefficients[: mode_count(order)][kept]
    return np.asarray(np.einsum("sk,kmnf->smnf", TO_CIRCULAR, linear))
