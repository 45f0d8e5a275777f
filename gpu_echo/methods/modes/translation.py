"""Three ways to move an antenna from its place on the turntable to the axis."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.special

from gpu_echo.methods.filtering.angles import orders
from gpu_echo.waves import Complexes, Reals


@dataclass(frozen=True)
class Place:
    """The antenna is `offset_m` from the axis, and nearest the range antenna at `angle_deg` on the turntable.

    `curvature` is one over the range antenna's distance from the axis: zero in the far field.
    """

    offset_m: float
    angle_deg: float
    curvature: float

    def cosine(self, angle_deg: Reals) -> Reals:
        return np.cos(np.radians(angle_deg - self.angle_deg))

    def ray(self, cosine: Reals) -> tuple[Reals, Reals]:
        """The distance to the range antenna over the axis's, and less the axis's. Exact as the curvature vanishes."""
        near = self.offset_m * self.curvature
        ratio = np.sqrt(1 - 2 * near * cosine + near**2)
        return ratio, self.offset_m * (near - 2 * cosine) / (1 + ratio)

    def centring(self, cosine: Reals, k: Reals) -> Complexes:
        """Equation 4, or with no curvature equation 3, as (..., frequency)."""
        ratio, extra_m = self.ray(cosine)
        return np.asarray(ratio[..., None] * np.exp(1j * k * extra_m[..., None]), complex)

    def centring_far_field(self, cosine: Reals, k: Reals) -> Complexes:
        """Equation 3, for the output of `to_far_field`.

        That transform undoes a spreading of 1/√distance, as from a long antenna. A small one's field falls as
        1/distance, and the other root is put right here, along each ray from the antenna to the measuring circle.
        """
        near = self.offset_m * self.curvature
        reach = np.sqrt(1 - near**2 * (1 - cosine**2)) - near * cosine
        return np.sqrt(reach)[:, None] * np.exp(-1j * k * self.offset_m * cosine[:, None])


def to_far_field(angles: int, k: Reals, distance_m: float) -> Complexes:
    """Equations 8 to 10 as weights (frequency, mode), scaled so that a source on the axis keeps its level and phase."""
    order, phase = np.abs(orders(angles)), k[:, None] * distance_m
    hankel: Any = scipy.special.hankel2e(np.arange(order.max() + 1), phase)  # less its exp(−jkR), which cancels
    weights = np.zeros_like(hankel)
    np.divide(hankel[:, :1], hankel, out=weights, where=np.abs(hankel) < 1e100)  # modes far above kR overflow
    return (weights * 1j ** (np.arange(weights.shape[1]) % 4))[:, order.astype(int)]
