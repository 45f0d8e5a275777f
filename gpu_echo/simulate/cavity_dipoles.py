"""The field of one dipole at another in a metal box: the dyadic Green's function, by Ewald's method.

The sum over the box's modes and that over the source's images both converge slowly. A Gaussian of width 1/E splits the
function into a part of each, and both parts converge like Gaussians however close the two dipoles are. A moment of 1
has a broadside far field r·E·exp(jkr) of 1, as in `dipoles`.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.special import erf, erfc

from gpu_echo.waves import Complexes, Reals

_CANCELLED = 9.0  # nepers, k²/4E², by which the two parts exceed their sum
_CONVERGED = 16.0  # nepers, by which the last term has fallen
_SAME_PLACE_M = 1e-9
_VALUES_AT_ONCE = 1 << 21


class Aimed(NamedTuple):
    """Short dipoles."""

    position_m: Reals  # (dipole, xyz)
    direction: Reals  # (dipole, xyz)


def coupled(size_m: Reals, receivers: Aimed, sources: Aimed, wavenumber: Complexes) -> Complexes:
    """(frequency, receiver, source). From a dipole to itself, less the part that is infinite, which tuning cancels."""
    split = max(np.abs(wavenumber).max() / np.sqrt(4 * _CANCELLED), 2 / np.cbrt(size_m.prod()))
    return _modes(size_m, receivers, sources, wavenumber, split) + _images(
        size_m, receivers, sources, wavenumber, split
    )


def _modes(size_m: Reals, receivers: Aimed, sources: Aimed, k: Complexes, split: float) -> Complexes:
    highest = np.sqrt(np.abs(k).max() ** 2 + 4 * split**2 * _CONVERGED)
    every = np.indices((highest * size_m / np.pi).astype(int) + 1).reshape(3, -1).T * np.pi / size_m
    every = every[((every > 0).sum(axis=1) >= 2) & (np.linalg.norm(every, axis=1) <= highest)]
    pairs = len(receivers.position_m) * len(sources.position_m)
    resonant, static = np.zeros((pairs, len(k)), complex), np.zeros(pairs)
    for vector in np.array_split(every, 1 + len(every) * max(pairs, len(k)) // _VALUES_AT_ONCE):
        square = (vector**2).sum(axis=1)
        here, there = (_shapes(dipoles, vector) for dipoles in (receivers, sources))
        whole = np.einsum("irm,ism->rsm", here, there).reshape(pairs, -1)
        here, there = (np.einsum("idm,mi->dm", shapes, vector) for shapes in (here, there))
        lengthwise = (here[:, None] * (there / square)).reshape(pairs, -1)
        weight = np.where(vector > 0, 2, 1).prod(axis=1) / size_m.prod() * np.exp(-square / (4 * split**2))
        resonant += ((whole - lengthwise) @ (weight[:, None] / (square[:, None] - k**2)).view(float)).view(complex)
        static += lengthwise @ weight
    field = 4 * np.pi * (resonant - static[:, None] / k**2) * np.exp(k**2 / (4 * split**2))
    return np.asarray(field.T.reshape(len(k), len(receivers.position_m), -1))


def _shapes(dipoles: Aimed, vector: Reals) -> Reals:
    """(xyz, dipole, mode): each component of the potential is a cosine along its own axis, and else a sine."""
    phase = dipoles.position_m.T[:, :, None] * vector.T[:, None, :]
    sine = np.sin(phase)
    return dipoles.direction.T[:, :, None] * np.cos(phase) * np.roll(sine, 1, axis=0) * np.roll(sine, 2, axis=0)


def _images(size_m: Reals, receivers: Aimed, sources: Aimed, k: Complexes, split: float) -> Complexes:
    reach = np.sqrt(_CANCELLED + _CONVERGED) / split
    field = np.zeros((len(receivers.position_m), len(sources.position_m), len(k)), complex)
    cells = [range(-int(most), int(most) + 2) for most in reach / (2 * size_m) + 0.5]
    for signs, cell in itertools.product(itertools.product((1, -1), repeat=3), itertools.product(*cells)):
        apart = receivers.position_m[:, None] - sources.position_m * signs - 2 * size_m * cell
        distance, moment = np.linalg.norm(apart, axis=-1), sources.direction * signs * np.prod(signs)
        parallel = receivers.direction @ moment.T
        if (itself := distance < _SAME_PLACE_M).any():
            field[itself] += parallel[itself][:, None] * _at_itself(k, split)
        row, column = near = np.nonzero(~itself & (distance < reach))
        if len(row):
            line = apart[near] / distance[near][:, None]
            along = np.vecdot(receivers.direction[row], line) * np.vecdot(moment[column], line)
            plain, radial = _screened(distance[near][:, None], k, split)
            field[near] += parallel[near][:, None] * plain + along[:, None] * radial
    return np.moveaxis(field, -1, 0)


def _screened(r: Reals, k: Complexes, split: float) -> tuple[Complexes, Complexes]:
    """The factors of I and of r̂r̂ in (I + ∇∇/k²)·u/2r, where u/2r is the images' part of exp(−jkr)/r."""
    out, back = (np.exp(sign * k * r) * erfc(r * split + sign * k / (2 * split)) for sign in (-1j, 1j))
    gaussian = 2 * split / np.sqrt(np.pi) * np.exp((k / (2 * split)) ** 2 - (r * split) ** 2)
    u = out + back
    slope = (-1j * k * (out - back) - 2 * gaussian - u / r) / r
    bend = 4 * r * split**2 * gaussian - k**2 * u
    return (u + slope / k**2) / (2 * r), (bend - 3 * slope) / (2 * r * k**2)


def _at_itself(k: Complexes, split: float) -> Complexes:
    """The same at r = 0, less cos(kr)/r, from the terms in r and r³ of u."""
    gaussian = 2 * split / np.sqrt(np.pi) * np.exp((k / (2 * split)) ** 2)
    first = -2j * k * erf(0.5j * k / split) - 2 * gaussian
    return np.asarray((first + 2 * gaussian * (split / k) ** 2) / 3)
