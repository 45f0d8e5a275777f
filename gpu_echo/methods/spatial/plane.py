"""Sources on a disc in the plane z = 0, for a pattern over theta and phi.

The fit looks the same from every phi, so a Fourier series in phi splits it into one small fit over theta for each
order. With few cuts each order stands for all that alias onto it, which is the fit that interpolates between the cuts.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
import scipy.special
from numpy.typing import NDArray

from gpu_echo import progress
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.filtering.angles import SAME_DEG, Cut, places
from gpu_echo.methods.filtering.fitting import (
    PRODUCT_ROWS,
    check_size,
    checked,
    kept_patterns,
    low_rank,
    stacked,
    swapped,
)
from gpu_echo.methods.spatial.line import in_front, obliquity
from gpu_echo.plans.step import UNCHECKED, Judging, Scale, Shape, Step, Take
from gpu_echo.waves import Integers, Reals, wrapped


@dataclass(frozen=True, eq=False)
class PolarGrid:
    """A grid with theta from 0° up and phi in equal steps all the way round, and the way to it from the data's.

    Attributes:
        there, back: Flat indices into the data's grid, and into this one.
        crossed_there, crossed_back: Where that goes through the pole, to a negative theta and the opposite phi.
    """

    theta_deg: Reals
    phi_deg: Reals
    there: Integers
    back: Integers
    crossed_there: np.ndarray
    crossed_back: np.ndarray

    def steps(self, spherical: bool) -> tuple[list[Step], list[Step]]:
        """To this grid, and back. The unit vectors of `spherical` components turn round through the pole."""

        def way(index: Integers, crossed: np.ndarray) -> list[Step]:
            signs = [Scale(np.where(crossed, -1.0, 1.0)[..., None])] if spherical and crossed.any() else []
            return [Take(index), *signs]

        return way(self.there, self.crossed_there), way(self.back, self.crossed_back)


def polar_grid(theta_deg: Reals, phi_deg: Reals) -> PolarGrid | None:
    """None if the directions do not fill such a grid."""
    signed = np.where(np.abs(theta_deg % 360 - 180) <= SAME_DEG, 180.0, wrapped(theta_deg))
    negative = signed < -SAME_DEG
    ascending = np.sort(np.abs(signed))
    theta = ascending[np.diff(ascending, prepend=-1) > SAME_DEG]
    around = Cut.of(np.r_[phi_deg, phi_deg + 180] if negative.any() else phi_deg)
    if not around.even or len(theta) < 4:
        return None
    ring = np.abs(np.abs(signed)[:, None] - theta).argmin(axis=1)[:, None] * around.size
    direct, opposite = around.back[: len(phi_deg)], places(phi_deg + 180, around.angle_deg)
    back = ring + (direct if opposite is None else np.where(negative[:, None], opposite, direct))
    there, crossed = np.full(len(theta) * around.size, -1), np.zeros(len(theta) * around.size, bool)
    own, crossed_back = np.arange(back.size).reshape(back.shape), np.broadcast_to(negative[:, None], back.shape)
    if opposite is not None:  # a pole belongs to both halves of its cut
        poles = np.abs(np.sin(np.radians(signed))) < np.radians(SAME_DEG)
        there[ring[poles] + opposite], crossed[ring[poles] + opposite] = own[poles], True
    there[back], crossed[back] = own, crossed_back
    if (there < 0).any():
        return None
    shape = (len(theta), around.size)
    return PolarGrid(theta, around.angle_deg, there.reshape(shape), back, crossed.reshape(shape), crossed_back)


@dataclass(frozen=True, eq=False)
class RingFit(Judging):
    """As `Project` for a pattern over (theta, phi), with a fit over theta for each Fourier order in phi."""

    kind, angle_axes = "rings", 2
    gather: NDArray[Any]  # (frequency, order, theta, rank)
    spread: NDArray[Any]  # (frequency, order, rank, theta)
    allowed: float

    def shape_after(self, shape: Shape) -> Shape:
        if self.gather.shape[:-1] != shape[:-4:-1] or self.spread.shape != swapped(self.gather.shape):
            raise ValueError(f"a fit of shape {self.gather.shape} does not suit {shape}")
        return shape

    def job(self) -> Job:
        return Job(
            _project_rings,
            self.allowed,
            (self.gather.astype(complex), self.spread.astype(complex)),
            good_rows=PRODUCT_ROWS,
        )


def _project_rings(backend: Backend, allowed: float, constants: Arrays, block: Array) -> Arrays:
    xp, cuts = backend.xp, block.shape[-2]
    harmonics = xp.moveaxis(backend.fft(xp.matrix_transpose(block), cuts), -3, -1)
    fitted = xp.moveaxis(low_rank(xp, harmonics, *constants)[0], -1, -3)
    return checked(xp, block, xp.matrix_transpose(backend.ifft(fitted, cuts)), allowed)


def stored() -> list[type]:
    return [RingFit]


def plane_filter(sphere: PolarGrid, k: Reals, radius_m: float, spherical: bool, by_cut: bool) -> RingFit:
    """Fits with sources on the disc, or `by_cut` each great circle with sources on its own diameter of the disc."""
    theta, cuts = np.radians(sphere.theta_deg), len(sphere.phi_deg)
    check_size(len(k) * cuts * len(theta) * min(len(theta), math.ceil(k.max() * radius_m) + 10), "spatial")
    sine, front = np.sin(theta), in_front(theta)
    area = 1.0 if by_cut else np.maximum(sine, np.gradient(theta) / 4)
    weight = obliquity(theta) * np.sqrt(np.gradient(theta) * area)
    mask = np.outer(weight, weight) * (front[:, None] == front)
    turns = np.array([0, np.pi]) if by_cut else 2 * np.pi * np.arange(cuts // 2 + 1) / cuts
    cosine = np.cos(turns)[:, None, None]
    apart = np.sqrt(np.maximum(sine[:, None] ** 2 + sine**2 - 2 * np.outer(sine, sine) * cosine, 1e-24))
    order = np.arange(cuts) % 2 if by_cut else np.minimum(np.arange(cuts), cuts - np.arange(cuts))
    gathers, spreads = [], []
    with progress.stage("Planning the spatial filter", len(k)) as advance:
        for wavenumber in k:
            phase = wavenumber * radius_m * apart
            kernel = (np.sin(phase) if by_cut else 2 * scipy.special.j1(phase)) / phase * mask
            kernel = kernel * cosine if spherical else kernel  # even in phi, so half a turn gives its series
            power, vectors = np.linalg.eigh(scipy.fft.irfft(kernel, 2 if by_cut else cuts, axis=0)[: len(turns)])
            fits = [kept_patterns(own, level / power.max(), weight) for own, level in zip(vectors, power, strict=True)]
            gathers.append(stacked([fit[0] for fit in fits])[order])
            spreads.append(stacked([fit[1] for fit in fits])[order])
            advance(1)
    return RingFit(stacked(gathers), stacked(spreads), UNCHECKED)
