"""Finds the direct path, and the gate that holds it.

Averaged over a turn, every path meets the same antenna gain, so the shortest is the strongest. Leakage between the
cables can be stronger still, but it is the same at every angle, which gives it away. The gate grows outwards from the
peak for as long as the level keeps falling, so that it holds the antenna's ringing. Delays are circular throughout.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpu_echo.methods.gating.delays import OVERSAMPLING, Sample, delay_power
from gpu_echo.methods.gating.ridge import moving_ridge
from gpu_echo.methods.gating.sweep import Gate, Sweep
from gpu_echo.waves import Reals, decibels

_DEPTH_DB = 55  # the window's sidelobes are not far below this
_PATH_DB = 10  # over the floor, for a peak to count as a path
_STILL_DB = -20  # leakage varies with angle by less than this part of its power
_TIE_DB = 3
_ARRIVAL_DB = 6  # a rise of this much ends the gate
_PLATEAU_BELOW_DB = 20  # this far under the peak, a level that has stopped falling is the room's and not the antenna's


@dataclass(frozen=True)
class Path:
    delay_s: float
    level_db: float


@dataclass(frozen=True)
class Survey:
    """What a measurement holds, by delay.

    Attributes:
        power: (direction, bin), with the leakage taken out.
        ridge: The direct path's bin in each direction.
        before, after: How many bins the direct path reaches on each side of the ridge.
        gate: From the ridge's earliest bin less `before`, to its latest plus `after`.
        floor_db: The level of the quiet delays.
        leakage: The strongest path that does not change with angle, if others do.
        rival: A path about as strong as the direct one.
        turns: Whether the direct path changes with angle, or None if there are too few angles to tell.
    """

    power: Reals
    bin_s: float
    ridge: NDArray[np.int64]
    before: int
    after: int
    direct: Path
    gate: Gate
    floor_db: float
    leakage: Path | None
    rival: Path | None
    turns: bool | None

    def reaching(self, before: int, after: int) -> "Survey":
        return dataclasses.replace(self, before=before, after=after, gate=_gate(self.ridge, before, after, self.bin_s))


def peaks_of(profile: Reals) -> NDArray[np.int64]:
    """The local maxima of a circular profile, strongest first."""
    found = np.flatnonzero((profile >= np.roll(profile, 1)) & (profile > np.roll(profile, -1)))
    return found[np.argsort(-profile[found], kind="stable")] if len(found) else np.zeros(1, np.int64)


def aligned(power: Reals, ridge: NDArray[np.int64]) -> Reals:
    """The mean of the directions' profiles, each turned so that its ridge is in bin 0."""
    if not np.ptp(ridge):
        return np.roll(power.mean(axis=0), -ridge[0])
    return np.sum([np.roll(power[ridge == at].sum(axis=0), -at) for at in np.unique(ridge)], axis=0) / len(power)


def survey(sample: Sample, sweep: Sweep) -> Survey:
    power = with_leakage = delay_power(sample.traces)
    total, bins = power.mean(axis=0), power.shape[1]
    bin_s = sweep.period_s / bins
    floor = max(float(np.quantile(total, 0.25)), total.max() * 1e-9)
    leakage, changing = None, None
    if sample.angles_deg is not None and len(power) >= 4:
        still = sample.traces.mean(axis=0, keepdims=True)
        changing = decibels(np.maximum(total - delay_power(still)[0] - 2 * floor, 0)) - decibels(total)
        if (leaks := _leaks(total, changing, floor)).size:
            leakage = Path(leaks[0] * bin_s, float(decibels(total[leaks[0]])))
            varying = delay_power(sample.traces - still)
            power = np.where(_around(leaks, total, floor), np.minimum(varying, power), power)

    profile, rival = power.mean(axis=0), None
    ridge = moving_ridge(power, sample.angles_deg, sweep.period_s)
    if ridge is None:
        chosen, other = _earliest_of_the_strongest(decibels(profile))
        ridge = np.full(len(power), chosen)
        rival = None if other is None else Path(other * bin_s, float(decibels(profile[other])))
    centre = round(float(np.average(ridge, weights=power[np.arange(len(power)), ridge % bins] + 1e-300)))
    ridge, centre = ridge - centre // bins * bins, centre % bins

    # The gate must stop short of leakage too, so its reach is measured with the leakage in.
    level = decibels(aligned(with_leakage, ridge))
    level = np.roll(
        level, -(shift := int(np.argmax(np.roll(level, OVERSAMPLING)[: 2 * OVERSAMPLING + 1])) - OVERSAMPLING)
    )
    room = max(2, (int(0.9 * bins) - int(np.ptp(ridge))) // 3)
    quiet, patience = max(decibels(floor) + 3, level[0] - _DEPTH_DB), max(8 * OVERSAMPLING, round(2e-9 / bin_s))
    before = max(1, _reach(np.roll(level[::-1], 1)[: room + 1], quiet, patience) - shift)
    after = max(1, _reach(level[: 2 * room + 1], quiet, patience) + shift)
    return Survey(
        power=power,
        bin_s=bin_s,
        ridge=ridge,
        before=before,
        after=after,
        direct=Path(centre * bin_s, float(level[0])),
        gate=_gate(ridge, before, after, bin_s),
        floor_db=float(decibels(floor)),
        leakage=leakage,
        rival=rival,
        turns=None if changing is None else bool(changing[centre] > _STILL_DB),
    )


def _gate(ridge: NDArray[np.int64], before: int, after: int, bin_s: float) -> Gate:
    return Gate(_tidy((ridge.min() - before) * bin_s, bin_s), _tidy((ridge.max() + after) * bin_s, bin_s))


def _tidy(delay_s: float, bin_s: float) -> float:
    """The delay with no more digits than mean something, so that it reads well and can be typed back."""
    return round(float(delay_s), 1 - int(np.floor(np.log10(bin_s))))


def _leaks(total: Reals, changing_db: Reals, floor: float) -> NDArray[np.int64]:
    """The peaks that stand still, strongest first, provided that some other path clearly changes with angle."""
    paths = peaks_of(total)
    paths = paths[decibels(total[paths]) >= max(decibels(floor) + _PATH_DB, decibels(total.max()) - _DEPTH_DB)]
    most = changing_db[paths].max(initial=-np.inf)
    return paths[(changing_db[paths] < _STILL_DB) & (most > _STILL_DB + 8)]


def _around(leaks: NDArray[np.int64], total: Reals, floor: float) -> NDArray[np.bool_]:
    """The bins from each leak down to the valleys beside it."""
    mask = np.zeros(len(total), bool)
    for leak in leaks:
        for sign in (1, -1):
            places = (leak + sign * np.arange(len(total) // 2)) % len(total)
            ends = (np.diff(total[places]) > 0) | (total[places[1:]] <= floor)
            mask[places[: 1 + (np.argmax(ends) if ends.any() else len(ends))]] = True
    return mask


def _earliest_of_the_strongest(level: Reals) -> tuple[int, int | None]:
    """The direct path's bin, and that of a separate path of about the same strength."""
    bins = len(level)
    strongest, *others = (int(peak) for peak in peaks_of(level) if level[peak] >= level.max() - _TIE_DB)

    def separate(peak: int) -> bool:
        turned, at = np.roll(level, -strongest), (peak - strongest) % bins
        return bool(max(turned[: at + 1].min(), turned[at:].min()) <= level[peak] - _ARRIVAL_DB)

    others = [peak for peak in others[:20] if separate(peak)]
    # A path more than a quarter of the range earlier is as likely to be a late one that has wrapped round.
    earlier = [peak for peak in others if (strongest - peak) % bins < bins / 4]
    if earlier:
        return max(earlier, key=lambda peak: (strongest - peak) % bins), strongest
    return strongest, others[0] if others else None


def _reach(level: Reals, quiet_db: float, patience: int) -> int:
    """How many bins from the peak at `level[0]` still belong to it."""
    lowest = 0
    for place in range(1, len(level)):
        if level[place] < level[lowest]:
            lowest = place
        if level[place] >= level[lowest] + _ARRIVAL_DB:
            return lowest
        if level[place] <= quiet_db and place >= 2 * OVERSAMPLING:
            return place
        start = place - patience
        if start > 0 and level[start] <= level[0] - _PLATEAU_BELOW_DB and level[lowest] > level[: start + 1].min() - 3:
            return start + patience // 4
    return max(lowest, 1)
