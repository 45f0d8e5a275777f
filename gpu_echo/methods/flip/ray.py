"""The stray rays, from the two cuts.

A ray of strength ρ from the angle α turns a pattern E into E(θ) + ρ·E(θ − α). With the antenna flipped, and the cut
mirrored back, it gives E(θ) + ρ·E(θ + α). Eliminating E leaves an equation that is linear in ρ for each α:

    upright(θ) − flipped(θ) = ρ · [flipped(θ − α) − upright(θ + α)]

One α holds for all frequencies and polarisations; ρ has its own value at each. Further rays add terms on the right.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
import scipy.fft
import scipy.optimize

from gpu_echo.methods.filtering.angles import Cut, orders
from gpu_echo.methods.filtering.fitting import spread_out
from gpu_echo.waves import Complexes, Integers, Reals, wrapped

_STRONGEST = 0.95  # rays as strong as the direct path would wipe out some modes
_SEARCH_FREQUENCIES = 8
_MOST_RAYS, _WORTH = 3, 8  # each further ray must divide the unexplained power by this
_TINY = 1e-300


class Pairs(Protocol):
    """The two cuts, ready to be fitted. Powers are (polarisation, frequency), over that frequency's whole power.

    Attributes:
        difference: The power in which the cuts differ.
        noise: How much of that is noise, where that can be told.
        trials_rad: Angles close enough together for one to fall in the best fit's valley.
    """

    difference: Reals
    noise: Reals
    trials_rad: Reals

    def solve(self, angles_rad: Reals, chosen: Integers) -> tuple[Complexes, Reals]:
        """Each ray's ρ, on a last axis, and the power left unexplained, at the `chosen` frequencies."""

    def contrast(self, angle_rad: float) -> float:
        """From 0 to 1: how much a ray from there differs from its mirror image, for this pattern."""


def _normalised(pairs: Complexes) -> Complexes:
    power = np.sum(np.abs(pairs) ** 2, axis=(0, 1, 2, 3)) / 2
    return pairs / np.sqrt(np.maximum(power, _TINY))


def _solved(gram: Complexes, along: Complexes) -> Complexes:
    """The strengths, from the normal equations."""
    strength = np.linalg.solve(gram + 1e-13 * np.eye(along.shape[-1]), along[..., None])[..., 0]
    return np.asarray(strength / np.maximum(np.abs(strength).sum(axis=-1, keepdims=True) / _STRONGEST, 1))


class CirclePairs:
    """For `pairs` (example, polarisation, 2, angle, frequency) on a full, even circle, where a turn is a phase."""

    def __init__(self, pairs: Complexes) -> None:
        modes = np.swapaxes(scipy.fft.fft(_normalised(pairs), axis=3, norm="ortho"), 3, 4)
        upright, flipped, order = modes[:, :, 0], modes[:, :, 1], orders(modes.shape[-1])
        power = np.sum(np.abs(modes) ** 2, axis=(0, 1, 2, 3))
        floor = np.median(power[np.abs(order) > len(order) / 4])
        floor = floor if floor < 1e-3 * power.max() else 0.0  # or else the pattern fills the spectrum
        highest = max(1.0, np.abs(order[power >= max(1e-6 * power.max(), 10 * floor)]).max())
        used = np.abs(order) <= highest
        apart = np.sum(np.abs(upright - flipped) ** 2, axis=0) / 2
        self.difference = apart[..., used].sum(axis=-1)
        spare = (~used).sum() >= 8
        self.noise = np.median(apart[..., ~used], axis=-1) / np.log(2) * used.sum() if spare else 0 * self.difference
        self.trials_rad = np.linspace(-np.pi, np.pi, max(90, int(10 * highest)), endpoint=False)
        upright, flipped, self._order = upright[..., used], flipped[..., used], order[used]
        self._upright, self._flipped = (np.sum(np.abs(part) ** 2, axis=0) for part in (upright, flipped))
        self._cross = np.sum(upright * flipped.conj(), axis=0)

    def solve(self, angles_rad: Reals, chosen: Integers) -> tuple[Complexes, Reals]:
        upright, flipped, cross = self._upright[:, chosen], self._flipped[:, chosen], self._cross[:, chosen]
        turn = np.exp(1j * np.outer(self._order, angles_rad))  # (mode, ray)
        back = turn.conj()
        apart, together = turn[:, :, None] * back[:, None], turn[:, :, None] * turn[:, None]
        weight = np.ones(1)
        for _ in range(2):  # the noise in each mode's equation grows with the gains, which depend on ρ
            along = ((cross - flipped) * weight) @ turn + ((cross.conj() - upright) * weight) @ back
            gram = np.tensordot(flipped * weight, apart, 1) + np.tensordot(upright * weight, apart.conj(), 1)
            strength = _solved(gram - 2 * np.tensordot(cross * weight, together, 1).real, along)
            first, second = 1 + strength @ back.T, 1 + strength @ turn.T
            weight = 1 / (np.abs(first) ** 2 + np.abs(second) ** 2)
        left = np.abs(second) ** 2 * upright + np.abs(first) ** 2 * flipped - 2 * (second * first.conj() * cross).real
        return strength, np.maximum(np.sum(left * weight, axis=-1), 0)

    def contrast(self, angle_rad: float) -> float:
        return float(np.average(np.sin(self._order * angle_rad) ** 2, weights=self._upright.sum(axis=(0, 1)) + _TINY))


class ArcPairs:
    """The same for one ray on any angles, using those for which θ − α and θ + α were measured too.

    `highest` is the last mode of the antenna at each frequency, which the cuts are interpolated with.
    """

    def __init__(self, pairs: Complexes, cut: Cut, highest: Reals) -> None:
        self._angle, self._closed = np.radians(cut.angle_deg), cut.closed
        self._values = np.moveaxis(_normalised(pairs), (4, 3), (0, 1))  # (frequency, angle, example, polarisation, 2)
        self._orders = [np.arange(-last, last + 1) for last in highest]
        self._bases = {len(order): np.exp(1j * np.outer(self._angle, order)) for order in self._orders}
        inverses = {size: np.linalg.pinv(basis, rcond=1e-5) for size, basis in self._bases.items()}
        self._modes = [
            np.tensordot(inverses[len(order)], values, 1)
            for order, values in zip(self._orders, self._values, strict=True)
        ]
        apart = self._values[..., 0] - self._values[..., 1]
        self.difference = np.sum(np.abs(apart) ** 2, axis=(1, 2)).T / 2
        smooth = [self._turned(at, 0.0) for at in range(len(highest))]
        self.noise = np.sum(np.abs(apart + np.diff(smooth)[..., 0]) ** 2, axis=(1, 2)).T / 2
        # Near 0° the equation is met by ρ = −1 whatever the data, and a wide angle leaves too few directions.
        widest = np.pi if cut.closed else 0.4 * np.ptp(self._angle)
        side = np.arange(min(1 / highest.max(), widest / 4), widest, min(0.25 / highest.max(), widest / 30))
        self.trials_rad = np.r_[-side[::-1], side]

    def _turned(self, at: int, angle_rad: float) -> Complexes:
        """upright(θ + α) and flipped(θ − α), at one frequency."""
        order = self._orders[at]
        turn = np.exp(1j * angle_rad * order[:, None, None, None] * np.array([1, -1]))
        return np.tensordot(self._bases[len(order)], self._modes[at] * turn, 1)

    def solve(self, angles_rad: Reals, chosen: Integers) -> tuple[Complexes, Reals]:
        (angle_rad,) = angles_rad
        inward = np.minimum(self._angle - self._angle[0], self._angle[-1] - self._angle) - abs(angle_rad)
        weight = np.clip(inward / np.gradient(self._angle), float(self._closed), 1)[:, None, None, None]
        values, moved = self._values[chosen], np.array([self._turned(at, angle_rad) for at in chosen])

        def product(first: Complexes, second: Complexes) -> Complexes:
            return np.asarray(np.sum(first.conj() * second * weight, axis=(1, 2, 4)).T)

        apart, turned = -np.diff(values), np.diff(moved)
        strength = _solved(product(turned, turned)[..., None, None], product(turned, apart)[..., None])
        rest = apart - strength[..., 0].T[:, None, None, :, None] * turned
        # The mean square of the ray's gain. Without it ρ = −1 and a small angle would explain anything.
        alike = product(values, moved).real / np.maximum(
            (product(values, values) + product(moved, moved)).real / 2, _TINY
        )
        gain = 1 + np.abs(strength[..., 0]) ** 2 + 2 * strength[..., 0].real * alike
        whole = product(apart, apart).real
        share = np.divide(product(rest, rest).real / gain, whole, out=np.ones_like(whole), where=whole > 0)
        return strength, share * self.difference[:, chosen]

    def contrast(self, angle_rad: float) -> float:
        at = len(self._orders) // 2
        inside = np.minimum(self._angle - self._angle[0], self._angle[-1] - self._angle) >= abs(angle_rad)
        both = np.array([self._turned(at, sign * angle_rad)[inside | self._closed] for sign in (1, -1)])
        return float(np.sum(np.abs(both[0] - both[1]) ** 2) / 2 / max(np.sum(np.abs(both) ** 2), _TINY))


@dataclass(frozen=True, eq=False)
class Rays:
    """The stray rays, strongest first. Powers are shares of a cut's, averaged over frequency.

    Attributes:
        strength: ρ (polarisation, frequency, ray); zero wherever the rays explain too little to be believed.
        contrast: That of the ray that looks most like its mirror image.
        scan: The power that a single ray from each of `scan_deg` leaves unexplained.
    """

    angles_deg: Reals
    strength: Complexes
    difference: float
    unexplained: float
    noise: float
    contrast: float
    scan_deg: Reals
    scan: Reals


class _Search:
    def __init__(self, pairs: Pairs) -> None:
        self._pairs, self._chosen = pairs, spread_out(pairs.difference.shape[1], _SEARCH_FREQUENCIES)
        self._step = float(np.diff(pairs.trials_rad).min())
        self.floor = max(3 * float(pairs.noise[:, self._chosen].sum()) / len(self._chosen), 1e-6)

    def left(self, angles_rad: Reals) -> float:
        return float(self._pairs.solve(angles_rad, self._chosen)[1].sum() / len(self._chosen))

    def scan(self, others: Reals) -> Reals:
        return np.array([self.left(np.r_[others, angle]) for angle in self._pairs.trials_rad])

    def best(self, others: Reals, scan: Reals) -> Reals:
        """`others` and one more angle, all refined from the deepest valleys of the scan."""
        valleys = np.flatnonzero((scan <= np.roll(scan, 1)) & (scan <= np.roll(scan, -1)))
        found = []
        for angle in self._pairs.trials_rad[valleys[np.argsort(scan[valleys])[:2]]]:
            start = np.r_[others, angle]
            simplex = np.vstack([start, start + self._step / 2 * np.eye(len(start))])
            options = {"initial_simplex": simplex, "xatol": 1e-6, "fatol": np.inf, "maxfev": 150}
            bounds = [(at - 3 * self._step, at + 3 * self._step) for at in start]
            found.append(
                scipy.optimize.minimize(self.left, start, method="Nelder-Mead", bounds=bounds, options=options)
            )
        return np.asarray(min(found, key=lambda result: result.fun).x)

    def enough(self, angles_rad: Reals) -> Reals:
        """These, or more rays if they explain far more. The oldest is looked for again, as the rest misled it."""
        kept = trial = angles_rad
        while len(trial) < _MOST_RAYS and self.left(trial) > self.floor:
            trial = self.best(trial, self.scan(trial))
            for _ in range(len(trial) - 1):
                if self.left(trial) > self.floor:
                    trial = min(trial, self.best(trial[1:], self.scan(trial[1:])), key=self.left)
            kept = trial if self.left(trial) < self.left(kept) / _WORTH ** (len(trial) - len(kept)) else kept
        return kept


def find_rays(pairs: Pairs, angle_deg: float | None, several: bool) -> Rays:
    """Fits the strengths, and the angles unless one is given."""
    search, none = _Search(pairs), np.zeros(0)
    scan = search.scan(none)
    angles = search.best(none, scan) if angle_deg is None else np.radians([angle_deg])
    angles = search.enough(angles) if several and angle_deg is None else angles
    frequencies = pairs.difference.shape[1]
    strength, unexplained = pairs.solve(angles, np.arange(frequencies))
    believed = (unexplained < 0.7 * pairs.difference) & (pairs.difference > 2 * pairs.noise + 1e-10)
    powers = (pairs.difference, np.where(believed, unexplained, pairs.difference), pairs.noise)
    difference, rest, noise = (float(power.sum() / frequencies) for power in powers)
    order = np.argsort(-np.abs(strength).sum(axis=(0, 1)))
    return Rays(
        wrapped(np.degrees(angles[order])),
        strength[..., order] * believed[..., None],
        difference,
        rest,
        noise,
        min(map(pairs.contrast, angles)),
        np.degrees(pairs.trials_rad),
        scan,
    )
