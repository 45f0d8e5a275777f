"""The steps that only a far-field transform has."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.plans.contents import require
from gpu_echo.plans.step import UNCHECKED, Judging, Shape, Step, onto

_TILE = 1 << 16  # directions times samples along one side, at a time
_GRAZING = 1.1  # a scan's edges blur its spectrum a little past the visible circle


@dataclass(frozen=True, eq=False)
class PlaneWaves(Judging):
    """Σ sample · exp(jk(ux + vy)) at the very directions wanted: (polarisation, x, y) to (polarisation, direction, 1).

    What it leaves unexplained is the power that varies too quickly across the plane to be radiated.
    """

    kind = "plane-waves"
    x_m: NDArray[Any]
    y_m: NDArray[Any]
    cosines: NDArray[Any]  # (u or v, direction)
    k: NDArray[Any]
    allowed: float = UNCHECKED

    def shape_after(self, shape: Shape) -> Shape:
        require(shape[1:] == (*self.x_m.shape, *self.y_m.shape, *self.k.shape) and len(self.cosines) == 2, "a plane")
        return (shape[0], self.cosines.shape[1], 1, shape[-1])

    @property
    def evanescent(self) -> NDArray[np.bool_]:
        """(x, y, frequency): among the bins of an FFT."""
        across, up = (2 * np.pi * np.fft.fftfreq(len(side), side[1] - side[0]) for side in (self.x_m, self.y_m))
        return np.asarray(np.hypot(across[:, None], up)[..., None] > _GRAZING * self.k + 2 * max(across[1], up[1]))

    def job(self) -> Job:
        constants = (self.x_m, self.y_m, self.cosines, self.k, self.evanescent - self.allowed)
        return Job(_plane_waves, self.allowed, constants, good_rows=16)


def _plane_waves(backend: Backend, allowed: float, constants: Arrays, block: Array) -> Arrays:
    xp, (x, y, cosines, k, blame), (rows, kinds, across, up, _) = backend.xp, constants, block.shape
    samples, tile = xp.permute_dims(block, (4, 0, 1, 3, 2)), math.ceil(_TILE / max(across, up))

    def phases(side: Array, cosine: Array, wavenumber: Array) -> Array:
        """The steps are equal, so two short tables of exponentials give them all."""
        stride = math.isqrt(side.shape[0])
        coarse, fine = (
            xp.exp(1j * xp.astype(wavenumber * part[:, None] * cosine, block.dtype))
            for part in (side[::stride], side[:stride] - side[0])
        )
        return xp.reshape(coarse[:, None, :] * fine, (-1, cosine.shape[0]))[: side.shape[0], :]

    def sums(at: int, first: int) -> Array:
        u, v = (cosines[axis, first : min(first + tile, cosines.shape[1])] for axis in (0, 1))
        lines = xp.reshape(xp.reshape(samples[at, ...], (-1, across)) @ phases(x, u, k[at]), (rows, kinds, up, -1))
        return xp.sum(lines * phases(y, v, k[at]), axis=2)

    each = [
        xp.concat([sums(at, first) for first in range(0, cosines.shape[1], tile)], axis=2) for at in range(k.shape[0])
    ]
    spectrum = xp.stack(each, axis=-1)[..., None, :]
    if allowed == UNCHECKED:
        return (spectrum,)
    bins = xp.permute_dims(backend.fft(xp.matrix_transpose(backend.fft(samples, across)), up), (1, 2, 3, 4, 0))
    return spectrum, xp.sum(xp.abs(bins) ** 2 * blame, axis=(1, 2, 3, 4))


@dataclass(frozen=True, eq=False)
class Normalise(Step):
    """Divides by the root of a weighted sum of squares, at each frequency."""

    kind = "normalise"
    weights: NDArray[Any]

    def shape_after(self, shape: Shape) -> Shape:
        return onto(self.weights.shape, shape)

    def job(self) -> Job:
        return Job(_normalise, None, (self.weights,))


def _normalise(backend: Backend, settings: None, constants: Arrays, block: Array) -> Arrays:
    xp, size = backend.xp, backend.xp.abs(block)
    peak = xp.maximum(xp.max(size, axis=(1, 2, 3), keepdims=True), 1e-30)
    power = xp.sum((size / peak) ** 2 * constants[0], axis=(1, 2, 3), keepdims=True)
    return (block / (peak * xp.sqrt(xp.maximum(power, 1e-12))),)
