"""The steps of a filter plan. Each works on the last axes of a block (row, ..., angle, frequency).

A step's function returns the new block. If the step can tell that it does not explain a row, it adds a number for
each: the unexplained power less what is allowed. The sum over a unit's polarisations is what counts, so a cross-polar
cut that is all noise does not condemn the unit.

The fields of each class are what a plan file stores, so they change only with the file's version.
"""

import dataclasses
import math
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.gating.steps import Step

Shape = tuple[int, ...]
UNCHECKED = -1.0  # as a step's `allowed`


class Link(NamedTuple):
    """A step as a part of a job."""

    function: Callable[..., Arrays]
    settings: Hashable
    constants: tuple[Any, ...]


def _onto(part: Shape, whole: Shape) -> Shape:
    if np.broadcast_shapes(part, whole) != whole:
        raise ValueError(f"an array of shape {part} does not suit {whole}")
    return whole


def _swapped(shape: Shape) -> Shape:
    return (*shape[:-2], shape[-1], shape[-2])


def _power(xp: Any, block: Array) -> Array:
    rows = xp.reshape(block, (block.shape[0], -1))
    return xp.real(xp.vecdot(rows, rows))


@dataclass(frozen=True, eq=False)
class Scale:
    """A product, sample by sample."""

    factor: NDArray[Any]

    def shape_after(self, shape: Shape) -> Shape:
        return _onto(self.factor.shape, shape)

    def link(self) -> Link:
        return Link(_scale, None, (self.factor,))


def _scale(backend: Backend, settings: None, constants: Arrays, block: Array) -> Arrays:
    return (block * constants[0],)


@dataclass(frozen=True, eq=False)
class Take:
    """Rearranges the directions. `index` counts through the axes before frequency, as many as it has itself."""

    index: NDArray[np.int64]

    def shape_after(self, shape: Shape) -> Shape:
        taken = shape[-1 - self.index.ndim : -1]
        if self.index.dtype.kind != "i" or not 0 <= self.index.min() <= self.index.max() < math.prod(taken):
            raise ValueError(f"an index points outside {taken}")
        return (*shape[: -1 - self.index.ndim], *self.index.shape, shape[-1])

    def link(self) -> Link:
        return Link(_take, self.index.shape, (self.index.ravel().astype(np.int32),))


def _take(backend: Backend, shape: Shape, constants: Arrays, block: Array) -> Arrays:
    xp, leading, frequencies = backend.xp, block.shape[: -1 - len(shape)], block.shape[-1]
    taken = xp.take(xp.reshape(block, (*leading, -1, frequencies)), constants[0], axis=-2)
    return (xp.reshape(taken, (*leading, *shape, frequencies)),)


@dataclass(frozen=True, eq=False)
class Modes:
    """Weights the cylindrical modes of a full, even circle."""

    weights: NDArray[Any]  # (frequency, mode)
    allowed: float  # the share of the power that may be removed

    def shape_after(self, shape: Shape) -> Shape:
        return _swapped(_onto(self.weights.shape, _swapped(shape)))

    def link(self) -> Link:
        return Link(_weigh_modes, self.allowed, (self.weights.astype(complex),))  # mixed types multiply slowly


def _weigh_modes(backend: Backend, allowed: float, constants: Arrays, block: Array) -> Arrays:
    xp, angles = backend.xp, block.shape[-2]
    modes = backend.fft(xp.matrix_transpose(block), angles)
    needed = None if allowed == UNCHECKED else (1 - allowed) * _power(xp, modes)
    modes *= constants[0]
    result = xp.matrix_transpose(backend.ifft(modes, angles))
    return (result,) if needed is None else (result, needed - _power(xp, modes))


def _checked(xp: Any, before: Array, after: Array, allowed: float) -> Arrays:
    return (after,) if allowed == UNCHECKED else (after, _power(xp, before - after) - allowed * _power(xp, before))


def _low_rank(xp: Any, block: Array, gather: Array, *spreads: Array) -> list[Array]:
    """For each index of the axes that `gather` has, block @ gather @ spread along the block's last axis."""
    batch = gather.shape[:-2]
    rows = xp.moveaxis(xp.reshape(block, (-1, *batch, block.shape[-1])), 0, -2)
    rows = xp.reshape(xp.reshape(rows, (-1,)), rows.shape)  # BLAS wants each matrix in one piece
    weights = rows @ gather
    return [xp.reshape(xp.moveaxis(weights @ spread, -2, 0), (*block.shape[:-1], -1)) for spread in spreads]


@dataclass(frozen=True, eq=False)
class Project:
    """Fits a cut, on any angles, with the patterns that the antenna can radiate."""

    gather: NDArray[Any]  # (frequency, angle, rank)
    spread: NDArray[Any]  # (frequency, rank, angle)
    allowed: float

    def shape_after(self, shape: Shape) -> Shape:
        if self.gather.shape[:-1] != _swapped(shape)[-2:] or self.spread.shape != _swapped(self.gather.shape):
            raise ValueError(f"a fit of shape {self.gather.shape} does not suit {shape}")
        return shape

    def link(self) -> Link:
        return Link(_project, self.allowed, (self.gather, self.spread))


def _project(backend: Backend, allowed: float, constants: Arrays, block: Array) -> Arrays:
    xp = backend.xp
    return _checked(xp, block, xp.matrix_transpose(_low_rank(xp, xp.matrix_transpose(block), *constants)[0]), allowed)


@dataclass(frozen=True, eq=False)
class Rings:
    """As `Project` for a pattern over (theta, phi), with a fit over theta for each Fourier order in phi."""

    gather: NDArray[Any]  # (frequency, order, theta, rank)
    spread: NDArray[Any]  # (frequency, order, rank, theta)
    allowed: float

    def shape_after(self, shape: Shape) -> Shape:
        if self.gather.shape[:-1] != shape[:-4:-1] or self.spread.shape != _swapped(self.gather.shape):
            raise ValueError(f"a fit of shape {self.gather.shape} does not suit {shape}")
        return shape

    def link(self) -> Link:
        return Link(_project_rings, self.allowed, (self.gather.astype(complex), self.spread.astype(complex)))


def _project_rings(backend: Backend, allowed: float, constants: Arrays, block: Array) -> Arrays:
    xp, cuts = backend.xp, block.shape[-2]
    harmonics = xp.moveaxis(backend.fft(xp.matrix_transpose(block), cuts), -3, -1)
    fitted = xp.moveaxis(_low_rank(xp, harmonics, *constants)[0], -1, -3)
    return _checked(xp, block, xp.matrix_transpose(backend.ifft(fitted, cuts)), allowed)


@dataclass(frozen=True, eq=False)
class FlipModes:
    """Joins the two cuts (..., 2, angle, frequency) of a full, even circle, by least squares for each mode."""

    gains: NDArray[Any]  # (..., 2, frequency, mode): what the ray multiplies each mode of each cut by
    allowed: float  # the share of the power that may differ between the cuts for other reasons

    def shape_after(self, shape: Shape) -> Shape:
        if self.gains.shape[-3:] != (2, shape[-1], shape[-2]) or shape[-3] != 2:
            raise ValueError(f"gains of shape {self.gains.shape} do not suit {shape}")
        _onto(self.gains.shape, _swapped(shape))
        return (*shape[:-3], *shape[-2:])

    def link(self) -> Link:
        norm = np.sqrt((np.abs(self.gains) ** 2).sum(axis=-3))
        upright, flipped = np.moveaxis(self.gains, -3, 0) / norm
        return Link(_join_modes, self.allowed, (upright.conj() / norm, flipped.conj() / norm, upright, flipped))


def _join_modes(backend: Backend, allowed: float, constants: Arrays, block: Array) -> Arrays:
    xp, angles, (from_upright, from_flipped, gain_upright, gain_flipped) = backend.xp, block.shape[-2], constants
    modes = backend.fft(xp.matrix_transpose(block), angles)
    upright, flipped = modes[..., 0, :, :], modes[..., 1, :, :]
    joined = xp.matrix_transpose(backend.ifft(upright * from_upright + flipped * from_flipped, angles))
    if allowed == UNCHECKED:
        return (joined,)
    return joined, _power(xp, upright * gain_flipped - flipped * gain_upright) - allowed / 2 * _power(xp, modes)


@dataclass(frozen=True, eq=False)
class FlipArc:
    """Joins the two cuts on any angles: their mean, less the ray, which is a linear function of both."""

    gather: NDArray[Any]  # (..., frequency, 2 × angle, rank)
    in_mean: NDArray[Any]  # (..., frequency, rank, angle): the ray's part of the cuts' mean
    in_difference: NDArray[Any]  # and of their difference
    allowed: float

    def shape_after(self, shape: Shape) -> Shape:
        *batch, doubled, rank = self.gather.shape
        wanted = (*shape[:-3], shape[-1])[-len(batch) :]
        spreads = {self.in_mean.shape, self.in_difference.shape}
        if (tuple(batch), doubled, shape[-3]) != (wanted, 2 * shape[-2], 2) or spreads != {(*batch, rank, shape[-2])}:
            raise ValueError(f"a fit of shape {self.gather.shape} does not suit {shape}")
        return (*shape[:-3], *shape[-2:])

    def link(self) -> Link:
        return Link(_join_arcs, self.allowed, (self.gather, self.in_mean, self.in_difference))


def _join_arcs(backend: Backend, allowed: float, constants: Arrays, block: Array) -> Arrays:
    xp, upright, flipped = backend.xp, block[..., 0, :, :], block[..., 1, :, :]
    both = xp.matrix_transpose(xp.reshape(block, (*block.shape[:-3], -1, block.shape[-1])))
    in_mean, in_difference = map(xp.matrix_transpose, _low_rank(xp, both, *constants))
    joined = (upright + flipped) * 0.5 - in_mean
    if allowed == UNCHECKED:
        return (joined,)
    return joined, _power(xp, upright - flipped - in_difference) - allowed * _power(xp, block)


@dataclass(frozen=True, eq=False)
class Gated:
    """A step of a time gate, on every sweep of the block."""

    step: Step

    def shape_after(self, shape: Shape) -> Shape:
        if not self.step.fits(shape[-1]):
            raise ValueError(f"a gate does not suit {shape[-1]} frequencies")
        return shape

    def link(self) -> Link:
        job = self.step.job()
        return Link(_gate, (job.function, job.settings), job.constants)


def _gate(backend: Backend, inner: tuple[Callable[..., Arrays], Hashable], constants: Arrays, block: Array) -> Arrays:
    xp, (function, settings) = backend.xp, inner
    gated, *status = function(backend, settings, constants, xp.reshape(block, (-1, block.shape[-1])))
    if not status:
        return (xp.reshape(gated, block.shape),)
    failed = xp.astype(xp.any(~xp.reshape(status[0], (block.shape[0], -1)), axis=-1), status[2].dtype)
    return xp.reshape(gated, block.shape), failed


FilterStep = Scale | Take | Modes | Project | Rings | FlipModes | FlipArc | Gated


def unchecked(step: FilterStep) -> FilterStep:
    """The step, less the work of judging each row."""
    return step if isinstance(step, Scale | Take | Gated) else dataclasses.replace(step, allowed=UNCHECKED)
