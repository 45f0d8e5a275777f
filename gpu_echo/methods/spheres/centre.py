"""Finds the antenna's centre in three dimensions: the place about which most of the power is in the low orders."""

import functools
from collections.abc import Callable

import numpy as np
import scipy  # which imports its optimisers only when they are used

from gpu_echo.methods.filtering.fitting import spread_out
from gpu_echo.methods.spheres.fitting import analysis, filled, levelled, synthesis
from gpu_echo.methods.spheres.rings import Rings
from gpu_echo.methods.spheres.spectrum import order_powers
from gpu_echo.methods.spheres.steps import Keep, Mix
from gpu_echo.methods.spheres.translation import Position, both_ways, dipole_response
from gpu_echo.plans.chain import runner_of, through
from gpu_echo.spherical.transform import ring_areas
from gpu_echo.waves import Complexes, Reals

_PAIRS = 4000  # of neighbours, for the first guess
_NUDGE = 1e-5  # for slopes, in radians of phase
_NEAR = 0.25  # of the way to the probe: a second start, if its distance is not known
_NEAREST = 0.8  # the antenna reaches no more of the way to the probe than this


class CentreFinder:
    """Looks at a few of the examples and frequencies. A position is searched as k·centre and a scaled curvature."""

    def __init__(self, rings: Rings, patterns: Complexes, k: Reals, radius_m: float) -> None:
        heard = np.flatnonzero(patterns.any(axis=(0, 1, 2, 3)))
        chosen = heard[np.argsort(k[heard])][spread_out(len(heard), 3)]
        patterns = levelled(patterns[spread_out(len(patterns), 2)][..., chosen])
        self.rings, fill, _ = filled(rings, patterns, turns=1)
        self.patterns, self.k, self.radius_m = through(fill, patterns), k[chosen], radius_m
        self.directions, self.areas = self.rings.directions, ring_areas(np.radians(rings.theta_deg))[:, None]
        self._edge = self.k * radius_m + np.cbrt(self.k * radius_m)  # the antenna's last order
        self._order = min(rings.order, int(2 * self._edge.max()) + 8)

    def by_rays(self, centre_m: Reals | None, curvature: float | None) -> Position:
        """Finds what is not given."""
        found = Position(self._first_guess(curvature or 0.0) if centre_m is None else centre_m, curvature or 0.0)
        found = self._best([found], centre_m is None, False, self._keeping(2), None)
        self._narrow(self.patterns * found.centring(self.directions, self.k))
        return self._best(
            self._starts(found, centre_m is None, curvature is None),
            centre_m is None,
            curvature is None,
            self._keeping(12),
            None,
        )

    def _starts(self, found: Position, moving: bool, curving: bool) -> list[Position]:
        """Seen from nearby, an antenna looks like a distant one that is further from the origin."""
        if not curving or found.curvature:
            return [found]
        return [found, Position(found.centre_m / (1 + _NEAR * moving), _NEAR / (found.offset_m + self.radius_m))]

    def exactly(self, start: Position, order: int, moving: bool, curving: bool) -> Position:
        """The same, from near the answer, by way of the far field."""
        analyse = analysis(self.rings, order)
        waves, spread = (
            through([analyse], self.patterns),
            runner_of([synthesis(analyse, self.rings.theta_deg, self.rings.phi_deg)]),
        )

        @functools.lru_cache(2)
        def far_field(curvature: float) -> Complexes:
            if curvature <= 0:
                return self.patterns
            return spread(through([Mix(both_ways(dipole_response(waves.shape[3], self.k, 1 / curvature))[0])], waves))

        return self._best(self._starts(start, moving, curving), moving, curving, self._keeping(12), far_field)

    def _first_guess(self, curvature: float) -> Reals:
        """The place whose rays best explain how the phase turns from each sample to the next.

        Where the step is coarse for the offset that turn is ambiguous, so the search has several starts.
        """
        ends, products = [], []
        for axis in (0, 1):
            product = (np.roll(self.patterns, -1, axis + 2) * self.patterns.conj()).sum(axis=(0, 1))
            products.append((product * self.areas[..., None])[: None if axis else -1].reshape(-1, len(self.k)))
            pair = np.stack([self.directions, np.roll(self.directions, -1, axis)])
            ends.append(pair[:, : None if axis else -1].reshape(2, -1, 3))
        some = np.random.default_rng(0).permutation(sum(map(len, products)))[:_PAIRS]
        product, end = np.concatenate(products)[some], np.concatenate(ends, axis=1)[:, some]
        product /= max(np.abs(product).sum(), 1e-300)
        unit_m = 1 / (self.k.max() * np.radians(max(self.rings.theta_step_deg, self.rings.phi_step_deg)))
        limit = min(3 * np.pi, _NEAREST / max(curvature * unit_m, 1e-9))

        def discord(place: Reals) -> tuple[float, Reals]:
            rays = end - place * unit_m * curvature
            turn = np.diff(Position(place * unit_m, curvature).exponent(end, self.k).imag, axis=0)[0]
            turned, rays = product * np.exp(1j * turn), rays / np.linalg.norm(rays, axis=-1, keepdims=True)
            return -turned.real.sum(), turned.imag @ self.k @ (rays[0] - rays[1]) * unit_m

        starts = [np.zeros(3), *(min(np.pi, limit / 2) * np.concatenate([np.eye(3), -np.eye(3)]))]
        found = [
            scipy.optimize.minimize(discord, start, jac=True, bounds=[(-limit, limit)] * 3, tol=1e-6)
            for start in starts
        ]
        return np.asarray(min(found, key=lambda each: each.fun + 1e-3 * np.abs(each.x).sum()).x * unit_m)

    def _narrow(self, centred: Complexes) -> None:
        """Lowers the edge to where the antenna sinks into the echoes. Given room, a search goes after the echoes."""
        power = order_powers(self.rings, centred, self._order).sum(axis=1)
        floor = np.maximum(3 * np.median(power[-4:], axis=0), 1e-5 * power.sum(axis=0))
        last = self._order - (power > floor)[::-1].argmax(axis=0)
        self._edge = self._edge * min(float(np.median(last / self._edge)), 1)

    def _keeping(self, steepness: int) -> Callable[[Complexes], Complexes]:
        """A filter with a soft edge at the antenna's last order."""
        n = np.arange(1, self._order + 1)[:, None]
        weights = np.exp(-np.minimum((n / (self._edge + 0.5)) ** steepness, 40))
        return runner_of(
            [
                Keep(
                    self.rings.theta_deg,
                    self.rings.phi_deg,
                    min(len(n), self.rings.most_m),
                    weights,
                    np.ones(len(self.k)),
                )
            ]
        )

    def _best(
        self,
        starts: list[Position],
        moving: bool,
        curving: bool,
        keep: Callable[[Complexes], Complexes],
        far_field: Callable[[float], Complexes] | None,
    ) -> Position:
        start, free = starts[0], np.array([moving] * 3 + [curving])
        reach = start.offset_m + self.radius_m
        if not free.any():
            return start
        scale = self.k.max() * np.array([1, 1, 1, reach**2 / 2])
        origin = np.r_[start.centre_m, start.curvature]

        def position(step: Reals) -> Position:
            moved = origin.copy()
            moved[free] += step / scale[free]
            return Position(moved[:3], max(float(moved[3]), 0.0))

        def parts(place: Position) -> tuple[Complexes, Complexes]:
            if far_field:
                return far_field(place.curvature), place.far.exponent(self.directions, self.k)
            return self.patterns, place.exponent(self.directions, self.k)

        def loss(step: Reals) -> tuple[float, Reals]:
            """The logarithm of the share of the power that is not kept."""
            patterns, exponent = parts(position(step))
            factor = np.exp(exponent)
            centred = patterns * factor
            weighted, lost = centred * self.areas[..., None], centred - keep(centred)
            total, outside = np.vdot(weighted, centred).real, np.vdot(weighted, lost).real
            outside = max(outside, 0) + 1e-6 * total
            pull = 2 * self.areas[..., None] * (lost / outside + centred * (1e-6 / outside - 1 / total))
            turn, slopes = (pull.conj() * centred).sum(axis=(0, 1)), []
            for nudge in _NUDGE * np.eye(len(step)):
                others, new = parts(position(step + nudge))
                change = 0 if others is patterns else np.vdot(pull, (others - patterns) * factor)
                slopes.append((np.sum(turn * (new - exponent)) + change).real / _NUDGE)
            return float(np.log(outside / total)), np.array(slopes)

        low, high = -start.curvature * scale[3], max(_NEAREST / reach - start.curvature, 0) * scale[3]
        bounds, limits = (
            [(None, None)] * 3 * moving + [(low, high)] * curving,
            {"maxfun": 40, "ftol": 1e-5, "gtol": 1e-4},
        )
        steps = [((np.r_[each.centre_m, each.curvature] - origin) * scale)[free] for each in starts]
        found = [
            scipy.optimize.minimize(loss, step, jac=True, bounds=bounds, method="L-BFGS-B", options=limits)
            for step in steps
        ]
        return position(min(found, key=lambda each: each.fun).x)
