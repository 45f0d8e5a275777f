"""A lossy rectangular cavity in two dimensions, by its exact mode sum.

The field of a line source obeys (∇² + k²)·G = −δ and vanishes on the walls, so that close to the source it is
−(j/4)·H₀⁽²⁾(kρ). Of the double sum over the cavity's modes, one is done in closed form. The other then converges
exponentially, at a rate set by the points' distance along the closed-form axis, and each pair takes its better axis.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from gpu_echo.errors import EchoError
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Complexes, Reals

_CONVERGED = 16.0  # nepers, by which the last term has fallen
_LARGEST_EXPONENT = 650.0  # float64 ends at 709
_CLOSEST = 1 / 64  # of the longer side; closer than this, the terms cannot fall by 10 nepers without overflow
_VALUES_AT_ONCE = 1 << 17


@dataclass(frozen=True, eq=False)
class Cavity:
    """A chamber with one corner at the origin.

    Attributes:
        size_m: Its sides along x and y.
        decay_s: The time in which the stored energy falls to 1/e. The loss is spread evenly over the cavity.
        scatterers_m: The x and y of any thin posts. Each scatters as strongly as a lossless point can, with all
            multiple scattering included, which makes the field diffuse.
    """

    size_m: tuple[float, float]
    decay_s: float
    scatterers_m: ArrayLike = ()

    def __post_init__(self) -> None:
        numbers = _reals((*np.ravel(self.size_m), self.decay_s), "size_m and decay_s")
        if numbers.shape != (3,) or numbers.min() <= 0:
            raise EchoError("a cavity needs two sides and a decay time, all above zero. Give them in m and s.")
        self._points(self.scatterers_m, "scatterers_m")

    def transfer(self, receivers_m: ArrayLike, sources_m: ArrayLike, frequency_hz: ArrayLike) -> Complexes:
        """The field at each receiver from a unit line source at each source, as (receiver, source, frequency)."""
        receivers, sources = self._points(receivers_m, "receivers_m"), self._points(sources_m, "sources_m")
        posts, frequency = self._points(self.scatterers_m, "scatterers_m"), _reals(frequency_hz, "frequency_hz")
        if frequency.ndim != 1 or not (frequency.size and len(receivers) and len(sources)) or frequency.min() <= 0:
            raise EchoError("a transfer function needs a receiver, a source and a list of frequencies above zero.")
        rows, columns = np.vstack([receivers, posts]), np.vstack([sources, posts])
        apart = np.abs(rows[:, None] - columns)
        own = np.arange(-len(posts), 0)
        apart[own, own] = np.inf
        if (closest := apart.max(axis=-1).min()) < _CLOSEST * max(self.size_m):
            raise EchoError(
                f"two of the receivers, sources and scatterers are {closest:.3g} m apart, and the mode sum needs "
                f"{_CLOSEST * max(self.size_m):.3g} m along x or y. Move them apart."
            )
        wavenumber = (2 * np.pi * frequency - 0.5j / self.decay_s) / LIGHT_SPEED
        terms = math.hypot(wavenumber.real.max(), _CONVERGED / closest) * max(self.size_m) / np.pi
        step = max(1, int(_VALUES_AT_ONCE / (terms * (len(rows) + len(columns)))))
        result = np.empty((len(receivers), len(sources), len(frequency)), complex)
        r, s = len(receivers), len(sources)
        for start in range(0, len(frequency), step):
            field = self._empty(rows, columns, apart, wavenumber[start : start + step])
            scattered = field[:, :r, s:] @ np.linalg.solve(field[:, r:, s:], field[:, r:, :s]) if len(posts) else 0
            result[..., start : start + step] = np.moveaxis(field[:, :r, :s] - scattered, 0, -1)
        return result

    def _empty(self, rows: Reals, columns: Reals, apart: Reals, wavenumber: Complexes) -> Complexes:
        """G without the posts, as (frequency, row, column). From a post to itself, G less its singular part."""
        field = np.empty((len(wavenumber), len(rows), len(columns)), complex)
        itself, best = np.isinf(apart[..., 0]), apart.argmax(axis=-1)
        for axis in np.unique(best):
            pairs = best == axis
            length, width = self.size_m[axis], self.size_m[1 - axis]
            fastest = _LARGEST_EXPONENT / length
            wanted = fastest if itself[pairs].any() else min(fastest, _CONVERGED / apart[pairs, axis].min())
            across = np.pi / width * np.arange(1, math.hypot(wavenumber.real.max(), wanted) * width / np.pi + 1)
            rate = np.sqrt(across**2 - wavenumber[:, None] ** 2)[:, None, :]  # (frequency, 1, term)
            kept = rate.real < fastest
            rate = np.where(kept, rate, fastest)
            rising, falling = _solutions(rows[:, axis], np.sin(np.outer(rows[:, 1 - axis], across)), rate, length)
            ups, downs = _solutions(columns[:, axis], np.sin(np.outer(columns[:, 1 - axis], across)), rate, length)
            weight = kept / (width * rate * (1 - np.exp(-2 * rate * length)))
            before = rows[:, None, axis] <= columns[:, axis]
            sums = np.where(before, (rising * weight) @ downs.mT, (falling * weight) @ ups.mT)
            singular = np.arccosh((kept.sum(axis=(1, 2)) + 0.5) * np.pi / width / wavenumber) / (2 * np.pi)
            field[:, pairs] = (sums - itself * singular[:, None, None])[:, pairs]
        return field

    def _points(self, given: ArrayLike, name: str) -> Reals:
        points = _reals(given, name)
        points = np.atleast_2d(points) if points.size else np.empty((0, 2))
        if points.shape[1:] != (2,) or not ((points > 0) & (points < self.size_m)).all():
            raise EchoError(
                f"{name}: these are not points inside the cavity of {self.size_m[0]:g} × {self.size_m[1]:g} m. "
                "Give x and y for each, in metres from the corner."
            )
        return points


def _solutions(place: Reals, shape: Reals, rate: Complexes, length: float) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each mode's two solutions along the closed-form axis: that which is zero on the near wall, and on the far."""
    growth, wall = np.exp(rate * (place[:, None] - length / 2)), np.exp(-rate * length)
    decay = 1 / growth
    return shape * (growth - wall * decay), shape * (decay - wall * growth)


def _reals(given: Any, name: str) -> Reals:
    try:
        values = np.asarray(given, dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not np.isfinite(values).all():
        raise EchoError(f"{name}: this is not made of finite real numbers. Give those, in SI units.")
    return values
