"""The steps of a plan on a sphere. `spherical.transform` gives the axes of a pattern and of its waves.

They hold angles and orders. Their matrices are made when they are first run, so that a plan's file stays small.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.plans.contents import require
from gpu_echo.plans.step import UNCHECKED, Judging, Shape, Step, onto
from gpu_echo.spherical import transform
from gpu_echo.waves import Reals

HIGHEST_ORDER = 360
_GOOD_ROWS = 8  # for the matrix products, if there is one frequency


def _shapes(order: int, most_m: int, theta_deg: Reals) -> Reals:
    return _remembered_shapes(order, most_m, tuple(theta_deg))


@functools.lru_cache(maxsize=2)  # a chain uses the same ones several times
def _remembered_shapes(order: int, most_m: int, theta_deg: tuple[float, ...]) -> Reals:
    return transform.profiles(order, most_m, np.radians(theta_deg))


def _check_pattern(shape: Shape, theta_deg: Reals, phi_deg: Reals, order: int, most_m: int) -> None:
    require(shape[-4:-1] == (2, *theta_deg.shape, *phi_deg.shape) and 2 * most_m < len(phi_deg), "a sphere's grid")
    require(0 <= most_m <= order <= HIGHEST_ORDER and (np.diff(theta_deg) > 0).all(), "an order")


def _power(xp: Any, both: Arrays, areas: Array, rows: int) -> Array:
    """Of each row, over the sphere and the band."""
    squares = sum(xp.sum(xp.real(part) ** 2 + xp.imag(part) ** 2, axis=0) for part in both)
    return xp.sum(xp.reshape(areas @ squares, (rows, -1)), axis=1)


def _pattern_power(xp: Any, pattern: Array, areas: Array) -> Array:
    rings = xp.reshape(pattern, (*pattern.shape[:3], -1))
    return xp.sum(xp.real(xp.vecdot(rings, rings)), axis=1) @ areas / pattern.shape[3]


@dataclass(frozen=True, eq=False)
class Analyse(Judging):
    """From a pattern to its waves, by least squares."""

    kind, since = "analyse", 2
    theta_deg: NDArray[Any]
    phi_deg: NDArray[Any]
    most_m: int
    penalty: NDArray[Any]  # on the power in each order. It settles what the rings do not
    allowed: float = UNCHECKED

    def shape_after(self, shape: Shape) -> Shape:
        _check_pattern(shape, self.theta_deg, self.phi_deg, len(self.penalty), self.most_m)
        return (*shape[:-3], 2 * self.most_m + 1, len(self.penalty), shape[-1])

    def job(self) -> Job:
        order, areas = len(self.penalty), transform.ring_areas(np.radians(self.theta_deg))
        inverse = _remembered_fit(self.most_m, tuple(self.theta_deg), tuple(self.penalty))
        check = () if self.allowed == UNCHECKED else (_shapes(order, self.most_m, self.theta_deg), areas)
        series = transform.series_constants(self.most_m, np.radians(self.phi_deg))
        return Job(_analyse, self.allowed, (series, inverse, check), good_rows=_GOOD_ROWS)


@functools.lru_cache(maxsize=1)
def _remembered_fit(most_m: int, theta_deg: tuple[float, ...], penalty: tuple[float, ...]) -> Reals:
    shapes = _remembered_shapes(len(penalty), most_m, theta_deg)
    return transform.fitting(shapes, transform.ring_areas(np.radians(theta_deg)), np.array(penalty))


def _analyse(backend: Backend, allowed: float, constants: Any, pattern: Array) -> Arrays:
    xp, (around, inverse, check), rows = backend.xp, constants, pattern.shape[0]
    both = transform.each_m(backend, inverse, transform.to_series(backend, around, pattern))
    waves = transform.as_waves(xp, both, rows)
    if allowed == UNCHECKED:
        return (waves,)
    explained = _power(xp, transform.each_m(backend, check[0], both), check[1], rows)
    return waves, (1 - allowed) * _pattern_power(xp, pattern, check[1]) - explained


@dataclass(frozen=True, eq=False)
class Synthesise(Step):
    """From waves to their pattern, on any thetas and phis."""

    kind, since = "synthesise", 2
    theta_deg: NDArray[Any]
    phi_deg: NDArray[Any]
    most_m: int
    order: int

    def shape_after(self, shape: Shape) -> Shape:
        require(shape[-4:-1] == (2, 2 * self.most_m + 1, self.order) and self.order <= HIGHEST_ORDER, "an order")
        return (*shape[:-3], len(self.theta_deg), len(self.phi_deg), shape[-1])

    def job(self) -> Job:
        around = transform.sum_constants(self.most_m, np.radians(self.phi_deg))
        return Job(_synthesise, None, (around, _shapes(self.order, self.most_m, self.theta_deg)), good_rows=_GOOD_ROWS)


def _synthesise(backend: Backend, settings: None, constants: Any, waves: Array) -> Arrays:
    series = transform.each_m(backend, constants[1], transform.from_waves(backend.xp, waves))
    return (transform.from_series(backend, constants[0], series, waves.shape[0]),)


@dataclass(frozen=True, eq=False)
class Keep(Judging):
    """The mode filter: a pattern's least-squares fit with the low orders."""

    kind, angle_axes, since = "keep", 2, 2
    theta_deg: NDArray[Any]
    phi_deg: NDArray[Any]
    most_m: int
    weights: NDArray[Any]  # (n, frequency)
    hidden: NDArray[Any]  # (frequency,): by how much the echoes that it keeps may exceed those that it removes
    allowed: float = UNCHECKED

    def shape_after(self, shape: Shape) -> Shape:
        _check_pattern(shape, self.theta_deg, self.phi_deg, len(self.weights), self.most_m)
        require(self.weights.shape[1:] == self.hidden.shape == shape[-1:], "a filter's weights")
        return shape

    @property
    def unseen(self) -> Any:
        return self.hidden

    def job(self) -> Job:
        areas, phi = transform.ring_areas(np.radians(self.theta_deg)), np.radians(self.phi_deg)
        basis = transform.nested(transform.profiles(len(self.weights), self.most_m, np.radians(self.theta_deg)), areas)
        ways = transform.series_constants(self.most_m, phi), transform.sum_constants(self.most_m, phi)
        constants = (*ways, basis.transpose(0, 2, 1) * areas, basis, self.weights[:, None], areas)
        return Job(_keep, self.allowed, constants, good_rows=_GOOD_ROWS)


def _keep(backend: Backend, allowed: float, constants: Any, pattern: Array) -> Arrays:
    xp, (there, back, gather, spread, weights, areas), rows = backend.xp, constants, pattern.shape[0]
    both = transform.each_m(backend, gather, transform.to_series(backend, there, pattern))
    both = tuple(xp.reshape(xp.reshape(part, (*part.shape[:2], rows, -1)) * weights, part.shape) for part in both)
    kept = transform.from_series(backend, back, transform.each_m(backend, spread, both), rows)
    if allowed == UNCHECKED:
        return (kept,)
    return kept, (1 - allowed) * _pattern_power(xp, pattern, areas) - _pattern_power(xp, kept, areas)


@dataclass(frozen=True, eq=False)
class Mix(Step):
    """A matrix on the two components, for each sample or wave."""

    kind, since = "mix", 2
    matrix: NDArray[Any]  # (new component, old component, and the block's last three axes)

    def shape_after(self, shape: Shape) -> Shape:
        require(self.matrix.shape[:2] == (2, shape[-4]), "a matrix of components")
        return (*shape[:-4], 2, *onto(self.matrix.shape[2:], shape[-3:]))

    def job(self) -> Job:
        return Job(_mix, None, (self.matrix.astype(complex),))


def _mix(backend: Backend, settings: None, constants: Arrays, block: Array) -> Arrays:
    mixed = constants[0][:, 0, ...] * block[:, :1, ...]
    if block.shape[1] > 1:
        mixed += constants[0][:, 1, ...] * block[:, 1:, ...]
    return (mixed,)


@dataclass(frozen=True, eq=False)
class Gather(Step):
    """Each new sample is a weighted sum of a few old ones, which are counted through all their axes."""

    kind, since = "gather", 2
    index: NDArray[np.int64]  # (term, and the new axes)
    weight: NDArray[Any]

    def shape_after(self, shape: Shape) -> Shape:
        inside = self.index.dtype.kind == "i" and 0 <= self.index.min() <= self.index.max() < math.prod(shape[:-1])
        require(inside and self.weight.shape == self.index.shape, "an index")
        return (*self.index.shape[1:], shape[-1])

    def job(self) -> Job:
        terms = zip(self.index.astype(np.int32), self.weight.astype(complex), strict=True)
        return Job(_gather, self.index.shape[1:], tuple((at.ravel(), own.reshape(-1, 1)) for at, own in terms))


def _gather(backend: Backend, shape: Shape, terms: Any, block: Array) -> Arrays:
    xp = backend.xp
    flat = xp.reshape(block, (block.shape[0], -1, block.shape[-1]))
    total = sum(xp.take(flat, index, axis=1) * weight for index, weight in terms)
    return (xp.reshape(total, (block.shape[0], *shape, block.shape[-1])),)


@dataclass(frozen=True, eq=False)
class Resample(Step):
    """From some phis to others."""

    kind, since = "resample", 2
    matrix: NDArray[Any]  # (theta or 1, new phi, old phi)

    def shape_after(self, shape: Shape) -> Shape:
        require(self.matrix.shape[::2] in (shape[-3:-1], (1, shape[-2])), "a matrix over phi")
        return (*shape[:-2], self.matrix.shape[1], shape[-1])

    def job(self) -> Job:
        return Job(_resample, None, (self.matrix,))


def _resample(backend: Backend, settings: None, constants: Arrays, block: Array) -> Arrays:
    return (backend.real_product(constants[0], block),)


def stored() -> list[type]:
    return [Analyse, Synthesise, Keep, Mix, Gather, Resample]
