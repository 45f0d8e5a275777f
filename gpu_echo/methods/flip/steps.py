"""The steps of the flip test."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.filtering.fitting import PRODUCT_ROWS, low_rank, row_power, swapped
from gpu_echo.plans.step import UNCHECKED, Judging, Shape, onto


@dataclass(frozen=True, eq=False)
class FlipModes(Judging):
    """Joins the two cuts (..., 2, angle, frequency) of a full, even circle, by least squares for each mode."""

    kind = "flip-modes"
    gains: NDArray[Any]  # (..., 2, frequency, mode): what the ray multiplies each mode of each cut by
    allowed: float  # the share of the power that may differ between the cuts for other reasons

    def shape_after(self, shape: Shape) -> Shape:
        if self.gains.shape[-3:] != (2, shape[-1], shape[-2]) or shape[-3] != 2:
            raise ValueError(f"gains of shape {self.gains.shape} do not suit {shape}")
        onto(self.gains.shape, swapped(shape))
        return (*shape[:-3], *shape[-2:])

    def job(self) -> Job:
        norm = np.sqrt((np.abs(self.gains) ** 2).sum(axis=-3))
        upright, flipped = np.moveaxis(self.gains, -3, 0) / norm
        return Job(
            _join_modes,
            self.allowed,
            (upright.conj() / norm, flipped.conj() / norm, upright, flipped),
            good_rows=PRODUCT_ROWS,
        )


def _join_modes(backend: Backend, allowed: float, constants: Arrays, block: Array) -> Arrays:
    xp, angles, (from_upright, from_flipped, gain_upright, gain_flipped) = backend.xp, block.shape[-2], constants
    modes = backend.fft(xp.matrix_transpose(block), angles)
    upright, flipped = modes[..., 0, :, :], modes[..., 1, :, :]
    joined = xp.matrix_transpose(backend.ifft(upright * from_upright + flipped * from_flipped, angles))
    if allowed == UNCHECKED:
        return (joined,)
    return joined, row_power(xp, upright * gain_flipped - flipped * gain_upright) - allowed / 2 * row_power(xp, modes)


@dataclass(frozen=True, eq=False)
class FlipArc(Judging):
    """Joins the two cuts on any angles: their mean, less the ray, which is a linear function of both."""

    kind = "flip-arc"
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

    def job(self) -> Job:
        return Job(_join_arcs, self.allowed, (self.gather, self.in_mean, self.in_difference), good_rows=PRODUCT_ROWS)


def _join_arcs(backend: Backend, allowed: float, constants: Arrays, block: Array) -> Arrays:
    xp, upright, flipped = backend.xp, block[..., 0, :, :], block[..., 1, :, :]
    both = xp.matrix_transpose(xp.reshape(block, (*block.shape[:-3], -1, block.shape[-1])))
    in_mean, in_difference = map(xp.matrix_transpose, low_rank(xp, both, *constants))
    joined = (upright + flipped) * 0.5 - in_mean
    if allowed == UNCHECKED:
        return (joined,)
    return joined, row_power(xp, upright - flipped - in_difference) - allowed * row_power(xp, block)


def stored() -> list[type]:
    return [FlipModes, FlipArc]
