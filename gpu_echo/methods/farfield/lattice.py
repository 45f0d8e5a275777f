"""Samples on a plane, in any order, laid out in rows and columns."""

from dataclasses import dataclass

import numpy as np
import scipy

from gpu_echo.methods.spheres.rings import distinct
from gpu_echo.methods.spheres.steps import Gather
from gpu_echo.waves import Reals


@dataclass(frozen=True, eq=False)
class Lattice:
    """A rectangle of samples in equal steps.

    Attributes:
        axes: Unit vectors along its rows and columns, and the way that the antenna radiates through it.
        x_m, y_m: From `middle_m`, along the first two.
        ways: (polarisation, xyz): the probe's one or two directions.
        there: The step from the samples to (polarisation, x, y).
    """

    middle_m: Reals
    axes: Reals
    x_m: Reals
    y_m: Reals
    ways: Reals
    there: Gather

    @property
    def steps_m(self) -> Reals:
        return np.array([self.x_m[1] - self.x_m[0], self.y_m[1] - self.y_m[0]])


def lattice_of(position_m: Reals, direction: Reals, slack_m: float, antenna_m: Reals | None) -> Lattice | None:
    """None unless the samples fill one, each within `slack_m` of its place.

    The antenna is on the side of `antenna_m`, or else of the origin. If the plane holds that point, the antenna
    radiates towards +z, +y or +x.
    """
    middle = position_m.mean(axis=0)
    normal = np.linalg.eigh(np.cov(position_m.T, bias=True))[1][:, 0]
    height = (middle - (0 if antenna_m is None else antenna_m)) @ normal
    normal = normal * np.sign(height if abs(height) > slack_m else normal[np.abs(normal).argmax()])
    used = np.flatnonzero(np.abs(direction @ normal) < 0.02)  # a solver's file also holds the normal component
    if len(used) < 16 or np.abs((position_m - middle) @ normal).max() > slack_m:
        return None
    offsets, direction = position_m[used] - middle, direction[used]
    across = _along_rows(offsets, normal, slack_m)
    axes = np.stack([across, np.cross(normal, across), normal])
    sides, places = [], []
    for values in axes[:2] @ offsets.T:
        found, which = distinct(values, slack_m)
        sides.append(np.linspace(found[0], found[-1], len(found)))
        places.append(which)
        if len(found) < 4 or np.abs(sides[-1][which] - values).max() > slack_m:
            return None
    other = direction[np.abs(direction @ direction[0]).argmin()]
    ways = np.stack([direction[0], other][: 1 + (abs(other @ direction[0]) < 0.8)])
    alike = direction @ ways.T
    kind = np.abs(alike).argmax(axis=1)
    index, sign = np.full((len(ways), *map(len, sides)), -1), np.zeros((len(ways), *map(len, sides)))
    index[kind, places[0], places[1]], sign[kind, places[0], places[1]] = (
        used,
        np.sign(alike[np.arange(len(used)), kind]),
    )
    if (index < 0).any() or np.abs(alike).max(axis=1).min() < 0.9995:
        return None
    return Lattice(middle, axes, sides[0], sides[1], ways, Gather(index[None], sign[None]))


def _along_rows(offsets: Reals, normal: Reals, slack_m: float) -> Reals:
    """From the steps between neighbours, and then from whole rows. Of the four ways, the nearest to +x or +y."""
    first = np.eye(3)[int(abs(normal[0]) > 0.8)]
    first = (first - normal * (first @ normal)) / np.sqrt(1 - (first @ normal) ** 2)
    second = np.cross(normal, first)
    flat = offsets @ first + 1j * (offsets @ second)
    apart, near = scipy.spatial.KDTree(offsets).query(offsets, k=3)
    steps = (flat[near] - flat[:, None])[apart > 2 * slack_m]
    turn = np.exp(1j * np.angle(np.sum(steps**4)) / 4)
    turned = flat / turn
    rows, which = distinct(turned.imag, slack_m)
    turn *= np.exp(1j * ((turned.imag - rows[which]) @ turned.real) / max(turned.real @ turned.real, 1e-300))
    return np.asarray(turn.real * first + turn.imag * second)
