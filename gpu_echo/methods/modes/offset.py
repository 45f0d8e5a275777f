"""Where the antenna is, from its own cut: the place about which its mode spectrum is narrowest.

That is exact for a small antenna. A directive one says little about its depth: the answer is its beam's phase centre,
and strong echoes pull it towards the axis. A wide band settles the matter, by the swing of the direct path's delay.
"""

import dataclasses
from collections.abc import Callable

import numpy as np
import scipy.optimize

from gpu_echo.methods.filtering.angles import Cut
from gpu_echo.methods.filtering.fitting import spread_out
from gpu_echo.methods.modes.spectrum import highest_order, spectrum_of
from gpu_echo.methods.modes.swing import swing_of
from gpu_echo.methods.modes.translation import Place
from gpu_echo.waves import Complexes, Reals, wavenumber, wrapped

_FREQUENCIES, _CUTS, _GRID = 12, 3, 121
_FARTHEST_M = 3.0
_NEAREST_GIVEN, _NEAREST_FOUND = 0.9, 0.5  # the offset over the distance, at most
_CURVED = 0.9  # a finite distance is believed if it brings the spread down to this


class Locator:
    """Searches on a few of the strongest `cuts` (cut, angle, frequency), at a few frequencies."""

    def __init__(self, cuts: Complexes, cut: Cut, frequency_hz: Reals) -> None:
        cuts = cuts[np.argsort(-np.sum(np.abs(cuts) ** 2, axis=(1, 2)))[:_CUTS]]
        chosen = np.argsort(frequency_hz)[spread_out(len(frequency_hz), _FREQUENCIES)]
        values = np.moveaxis(cuts[..., chosen], -1, 0)  # (frequency, cut, angle)
        norm = np.sqrt(np.sum(np.abs(values) ** 2, axis=(1, 2), keepdims=True))
        self._values, self._k, self._cut = values / np.where(norm > 0, norm, 1), wavenumber(frequency_hz[chosen]), cut
        self._transform, self._orders = spectrum_of(cut)
        self._level = np.sum(np.abs(self._values) ** 2, axis=(0, 1))
        self.swing = swing_of(cuts[0], cut, frequency_hz)

    @property
    def directive(self) -> bool:
        """Whether a quarter of the directions is 10 dB under the peak."""
        return bool(np.quantile(self._level, 0.25) < 0.1 * self._level.max())

    def _power(self, place: Place) -> Reals:
        extra_m = place.ray(place.cosine(self._cut.angle_deg))[1]
        power = np.abs(self._transform(self._values * np.exp(1j * self._k[:, None, None] * extra_m))) ** 2
        return np.asarray(power / max(power.sum(), 1e-300))

    def outside(self, place: Place, radius_m: float) -> float:
        """The share of the power in modes that an antenna of that radius cannot radiate from there."""
        beyond = np.abs(self._orders) > highest_order(self._k, radius_m)[:, None, None]
        return float(self._power(place).sum(where=beyond))

    def spread(self, place: Place) -> float:
        """The mean of log(1 + order²). An echo's modes stay far out, where the logarithm hardly feels them move."""
        return float(np.sum(self._power(place) * np.log1p((self._orders / 2) ** 2)))

    def find(self, curvature: float | None, radius_m: float | None) -> Place:
        """The best place. With no curvature given, a finite distance is tried too."""

        def at(point: Reals) -> Place:
            offset, bend = float(np.hypot(point[0], point[1])), curvature or 0.0
            if len(point) > 2:
                bend = float(min(abs(point[2]), _NEAREST_FOUND / max(offset, 0.25)))
            offset = min(offset, _NEAREST_GIVEN / bend) if bend else offset
            return Place(offset, float(np.degrees(np.arctan2(point[1], point[0]))), bend)

        start = self._rough(min(_FARTHEST_M, _NEAREST_GIVEN / curvature) if curvature else _FARTHEST_M)
        size = max(0.1 * float(np.hypot(*start)), 1 / self._k[-1])
        point = _descend(lambda point: self.spread(at(point)), start, [size, size])
        if curvature is None:
            curved = _descend(lambda point: self.spread(at(point)), np.r_[point, 0.1], [size / 4, size / 4, 0.2])
            point = curved if self.spread(at(curved)) < _CURVED * self.spread(at(point)) else point
        if self.swing is not None:
            apart = np.hypot(*(self.swing.point(at(point).curvature) - point[:2]))
            # Only a directive antenna needs it, and a delay that has wrapped round many times could mislead.
            if self.directive and apart > max(self.swing.accuracy_m, (radius_m or 0) / 4):
                # The beam still knows best where the antenna is sideways.
                beam = np.radians(self._cut.angle_deg[self._level.argmax()])
                swung, across = self.swing.point(curvature or 0.0), np.array([-np.sin(beam), np.cos(beam)])
                aside = _descend(lambda move: self.spread(at(swung + move * across)), np.zeros(1), [1 / self._k[-1]])
                return at(swung + aside * across)
        if radius_m is None or not 1e-9 < (before := self.outside(at(point), radius_m)) < 0.02:
            return at(point)
        # Little is left outside. If a small move takes most of that in, it was the antenna's own.
        moved = _descend(
            lambda xy: self.outside(at(np.r_[xy, point[2:]]), radius_m) / before, point[:2], [size / 4] * 2
        )
        snug = at(np.r_[moved, point[2:]])
        return snug if before > 1e-5 and self.outside(snug, radius_m) < before / 4 else at(point)

    def settle(self, found: Place, offset_m: float | None, angle_deg: float | None) -> Place:
        """The best place near `found` that has the offset or the angle given."""
        if offset_m and found.curvature * offset_m >= 1:  # only an estimated distance can be this short
            found = dataclasses.replace(found, curvature=0.0)
        if offset_m is not None and (angle_deg is not None or offset_m == 0):
            return Place(offset_m, angle_deg or 0.0, found.curvature)
        if offset_m is not None:
            # A phase centre near the axis, or behind it, says nothing of the direction: so try all the way round.
            def cost(point: Reals) -> float:
                return self.spread(Place(offset_m, point[0], found.curvature))

            near = abs(found.offset_m - offset_m) < offset_m / 2
            starts = found.angle_deg + np.arange(0, 1 if near else 360, 2.0)[:, None]
            best = _descend(cost, min(starts, key=cost), [2.0])
            return Place(offset_m, float(wrapped(best[0])), found.curvature)
        if angle_deg is None:
            return found
        return Place(found.offset_m * max(0.0, float(found.cosine(np.array(angle_deg)))), angle_deg, found.curvature)

    def _rough(self, farthest_m: float) -> Reals:
        """The far-field place that best explains the phase from each angle to the next, by a search on a grid.

        A grid needs no unwrapping, so it copes with steps that turn the phase by more than half a cycle.
        """
        angle, step = np.radians(self._cut.angle_deg), np.radians(self._cut.step_deg)
        reach = min(farthest_m, 3 * np.pi / (self._k[0] * step))
        grid = np.linspace(-reach, reach, _GRID)
        score = np.zeros((_GRID, _GRID))
        for k, values in zip(self._k, self._values, strict=True):
            if k == self._k[0] or k * step * (grid[1] - grid[0]) < 1:
                turns = np.sum(values[:, 1:] * values[:, :-1].conj(), axis=0)
                along, across = (np.exp(-1j * k * np.outer(grid, np.diff(part(angle)))) for part in (np.cos, np.sin))
                score += ((along * turns) @ across.T).real
        score[np.hypot(*np.meshgrid(grid, grid)) > reach] = -np.inf
        return grid[list(np.unravel_index(score.argmax(), score.shape))]


def _descend(cost: Callable[[Reals], float], start: Reals, sizes: list[float]) -> Reals:
    simplex = np.vstack([start, start + np.diag(sizes)])
    options = {"initial_simplex": simplex, "xatol": 1e-3 * min(sizes), "fatol": 1e-7, "maxfev": 400}
    return np.asarray(scipy.optimize.minimize(cost, start, method="Nelder-Mead", options=options).x)
