"""A lossy rectangular cavity, solved exactly. Three dimensions are in `cavity_dipoles`, and two are here.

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
from gpu_echo.simulate.cavity_dipoles import Aimed, coupled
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
        size_m: Its sides along x and y, for line sources in two dimensions; or along x, y and z, for short dipoles.
        decay_s: The time in which the stored energy falls to 1/e. The loss is spread evenly over the cavity.
        scatterers_m: The places of any scatterers, with all multiple scattering included. In two dimensions each is a
            thin post that scatters as strongly as a lossless point can. In three it is a dipole with a matched load.
        scatterer_direction: In three dimensions, the direction of each.
    """

    size_m: tuple[float, ...]
    decay_s: float
    scatterers_m: ArrayLike = ()
    scatterer_direction: ArrayLike | None = None

    def __post_init__(self) -> None:
        numbers = _reals((*np.ravel(self.size_m), self.decay_s), "size_m and decay_s")
        if numbers.shape not in ((3,), (4,)) or numbers.min() <= 0:
            raise EchoError("a cavity needs two or three sides and a decay time, all above zero. Give them in m and s.")
        self._aimed(self._points(self.scatterers_m, "scatterers_m"), self.scatterer_direction, "scatterer_direction")

    def transfer(
        self,
        receivers_m: ArrayLike,
        sources_m: ArrayLike,
        frequency_hz: ArrayLike,
        receiver_direction: ArrayLike | None = None,
        source_direction: ArrayLike | None = None,
    ) -> Complexes:
        """The field at each receiver from each unit source, as (receiver, source, frequency).

        In three dimensions each is a dipole, with a direction of its own or one for all. In free space it would give
        exp(−jkr)/r far off its side. A source in a scatterer's place and direction drives that dipole through its load.
        """
        receivers, sources = self._points(receivers_m, "receivers_m"), self._points(sources_m, "sources_m")
        posts, frequency = self._points(self.scatterers_m, "scatterers_m"), _reals(frequency_hz, "frequency_hz")
        if frequency.ndim != 1 or not (frequency.size and len(receivers) and len(sources)) or frequency.min() <= 0:
            raise EchoError("a transfer function needs a receiver, a source and a list of frequencies above zero.")
        wavenumber = (2 * np.pi * frequency - 0.5j / self.decay_s) / LIGHT_SPEED
        ends = (
            self._aimed(receivers, receiver_direction, "receiver_direction"),
            self._aimed(sources, source_direction, "source_direction"),
        )
        if len(self.size_m) == 2:
            return self._of_lines(receivers, sources, posts, wavenumber)
        loaded = self._aimed(posts, self.scatterer_direction, "scatterer_direction")
        rows, columns = (Aimed(*map(np.vstack, zip(end, loaded, strict=True))) for end in ends)
        field = coupled(np.array(self.size_m, float), rows, columns, wavenumber)
        field[:, len(receivers) :, len(sources) :] += matched_load(wavenumber.real)[:, None, None] * np.eye(len(posts))
        return _scattered(field, len(receivers), len(sources))

    def _of_lines(self, receivers: Reals, sources: Reals, posts: Reals, wavenumber: Complexes) -> Complexes:
        rows, columns = np.vstack([receivers, posts]), np.vstack([sources, posts])
        apart = np.abs(rows[:, None] - columns)
        own = np.arange(-len(posts), 0)
        apart[own, own] = np.inf
        if (closest := apart.max(axis=-1).min()) < _CLOSEST * max(self.size_m):
            raise EchoError(
                f"two of the receivers, sources and scatterers are {closest:.3g} m apart, and the mode sum needs "
                f"{_CLOSEST * max(self.size_m):.3g} m along x or y. Move them apart."
            )
        terms = math.hypot(wavenumber.real.max(), _CONVERGED / closest) * max(self.size_m) / np.pi
        step = max(1, int(_VALUES_AT_ONCE / (terms * (len(rows) + len(columns)))))
        result = np.empty((len(receivers), len(sources), len(wavenumber)), complex)
        for start in range(0, len(wavenumber), step):
            field = self._empty(rows, columns, apart, wavenumber[start : start + step])
            result[..., start : start + step] = _scattered(field, len(receivers), len(sources))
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
        points = np.atleast_2d(points) if points.size else np.empty((0, len(self.size_m)))
        if points.shape[1:] != (len(self.size_m),) or not ((points > 0) & (points < self.size_m)).all():
            raise EchoError(
                f"{name}: these are not points inside the cavity of {' × '.join(f'{side:g}' for side in self.size_m)} "
                f"m. Give {len(self.size_m)} coordinates for each, in metres from the corner."
            )
        return points

    def _aimed(self, points: Reals, given: ArrayLike | None, name: str) -> Aimed:
        if given is None and (len(self.size_m) == 2 or not len(points)):
            return Aimed(points, np.zeros_like(points))
        if len(self.size_m) == 2:
            raise EchoError(f"{name}: a cavity with two sides has line sources, with no direction. Leave it out.")
        direction = _reals(() if given is None else given, name)
        if direction.shape not in ((3,), points.shape) or not direction.any(axis=-1).all():
            raise EchoError(f"{name}: a dipole needs a direction. Give x, y and z for each, or once for all.")
        return Aimed(points, np.broadcast_to(direction / np.linalg.norm(direction, axis=-1)[..., None], points.shape))


def matched_load(wavenumber: Reals) -> Complexes:
    """A load that equals a tuned dipole's radiation resistance, in the units of `transfer`."""
    return np.asarray(-2j / 3 * wavenumber)


def _scattered(field: Complexes, r: int, s: int) -> Complexes:
    """As `transfer`, from (frequency, row, column) in which the scatterers follow `r` receivers and `s` sources."""
    return np.moveaxis(field[:, :r, :s] - field[:, :r, s:] @ np.linalg.solve(field[:, r:, s:], field[:, r:, :s]), 0, -1)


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
