"""Mends one unit. It learns from that unit alone, so the result does not depend on its batch."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.methods.repair import factors, outliers
from gpu_echo.methods.repair.findings import Mended
from gpu_echo.methods.repair.outliers import MATERIAL, SURE
from gpu_echo.methods.repair.prediction import Predictor
from gpu_echo.waves import Complexes, Reals

COLUMNS = 33  # enough for a median, or to show a bad angle
POOLED = 8  # so many traces can speak for one another
_OVERLOAD = 9e37  # analysers give 9.9e37 for infinity, and 9.91e37 for no number
_GROSS, BAD_ANGLE = 10.0, 0.1  # times the pattern's peak
_SILENT = 0.02  # of a trace's neighbours
_WRAP = 12  # angles


def mend(measured: Complexes, along: Mapping[int, NDArray[Any]], known: Sequence[factors.Feature] = ()) -> Mended:
    """For (…, frequency). `along` has the coordinate of each axis that is evenly sampled.

    `known` are the features that a first look found.
    """
    scale = np.quantile(np.abs(measured), 0.75, method="lower") or np.abs(measured).max()
    samples = (np.abs(measured) > _OVERLOAD) & (scale < _OVERLOAD / 1e6)
    unit, sweep = np.ascontiguousarray(np.where(samples, 0, measured / scale)), measured.ndim - 1
    traces, whole, features = unit.reshape(-1, unit.shape[-1]), np.zeros(unit.shape[:-1], bool), list(known)
    if sweep in along:
        features = _divide_out(traces, features)
        found, frequencies = factors.find(traces)
        features += _divide_out(traces, found)
        samples |= _mend_sweeps(traces, frequencies * (len(traces) >= POOLED)).reshape(unit.shape)
    turns = {axis: _Turn(np.moveaxis(unit, axis, -1), along[axis]) for axis in sorted(set(along) - {sweep})}
    odd = {axis: np.moveaxis(turn.odd(), -1, axis) for axis, turn in turns.items()}
    for axis, turn in turns.items():
        # On a grid, a glint can be narrow one way. A fault is so both ways, or else takes a whole cut.
        bad = odd[axis] & ~whole
        for other in set(turns) - {axis}:
            bad &= odd[other] | (odd[axis].mean(axis=other, keepdims=True) >= 0.2)
        turn.fill(np.moveaxis(bad, axis, -1))
        whole |= bad
    if sweep in along and len(traces) >= POOLED:  # echoes may hide in each trace what all of them show
        more = factors.find(factors.common(np, [traces]), len(traces))[0]
        if more and samples.any() and not known:  # it may have been taken for bad samples
            return mend(measured, along, features + more)
        features += _divide_out(traces, more)
    return Mended(unit * scale, samples, whole, features)


def _divide_out(traces: Complexes, features: list[factors.Feature]) -> list[factors.Feature]:
    """In place. Returns them, with a better size for each jump if there are traces enough."""
    traces /= (rough := factors.product(features))
    if features and len(traces) >= POOLED:
        features = [factors.sharpened(traces, each) if each.is_jump else each for each in features]
        traces *= rough / factors.product(features)
    return features


def _peak(traces: Complexes) -> Reals:
    """The pattern's, at each frequency, but for a few bad traces."""
    return np.sort(np.abs(traces), axis=0)[-1 - min(len(traces) // 24, 3)]


def _mend_sweeps(traces: Complexes, frequencies: list[int]) -> NDArray[np.bool_]:
    """In place, given the `frequencies` that are bad in most. Returns what it changed."""
    level, magnitude = factors.level_of(_peak(traces)), np.abs(traces)
    bad = (magnitude == 0) | (magnitude > _GROSS * level)
    bad &= bad.mean(axis=1, keepdims=True) < 0.25  # more is no fault of single samples
    bad[:, frequencies] = True
    least, predictor = (MATERIAL * level) ** 2, Predictor.learn(np.where(bad, 0, traces))
    least[[0, 1, -2, -1]] *= 25  # a prediction from one side is rough
    for _ in range(2):  # without the first faults, the predictor is sharper
        surprise, known = predictor.surprise(traces), bad.sum()
        suspect = surprise > np.maximum(SURE * predictor.usual(surprise), least * predictor.diagonal)
        for k in np.flatnonzero((suspect | bad).any(axis=1)):
            bad[k, outliers.find(predictor, traces[k : k + 1], least, np.flatnonzero(bad[k]))] = True
        if bad.sum() == known:
            break
        predictor = Predictor.learn(np.where(bad, 0, traces))
    for k in np.flatnonzero(bad.any(axis=1)):
        filled = predictor.filled(traces[k : k + 1], np.flatnonzero(bad[k]))[0]
        bad[k] &= np.abs(filled - traces[k]) ** 2 > least
        traces[k, bad[k]] = filled[bad[k]]
    return bad


class _Turn:
    """Cuts (…, frequency, angle), which are mended in place."""

    def __init__(self, cuts: Complexes, angles_deg: NDArray[Any]) -> None:
        size, turn = cuts.shape[-1], round(360 / abs(np.median(np.diff(angles_deg))))
        self._cuts, self._places = cuts, np.arange(size)
        if turn in (size, size - 1):  # a full turn has no ends
            self._places = np.r_[turn - _WRAP : turn, self._places, size - turn : size - turn + _WRAP]
        lines = cuts[..., :: math.ceil(cuts.shape[-2] / COLUMNS), :]
        peak = _peak(np.swapaxes(lines, -1, -2).reshape(-1, lines.shape[-2]))
        self._lines = lines[..., self._places] / (peak[:, None] + 1e-300)

    def odd(self) -> NDArray[np.bool_]:
        """(…, angle): the traces that their neighbours contradict."""
        lines, places = self._lines, self._places
        predictor = Predictor.learn(lines.reshape(-1, len(places)))
        bad = np.zeros((*lines.shape[:-2], self._cuts.shape[-1]), bool)
        least = np.pad(np.full(len(places) - 4, BAD_ANGLE**2 * lines.shape[-2]), 2, constant_values=np.inf)
        for cut in np.ndindex(lines.shape[:-2]):
            power = np.pad(np.linalg.norm(lines[cut], axis=0), 1, "reflect")
            silent = np.flatnonzero(_SILENT * np.minimum(power[:-2], power[2:]) > power[1:-1])
            gaps = outliers.find(predictor, lines[cut], least, silent, 3)
            was, now = (
                np.linalg.norm(own[:, gaps], axis=0) for own in (lines[cut], predictor.filled(lines[cut], gaps))
            )
            null = np.isin(gaps, silent) & (now < np.minimum(power[gaps], power[gaps + 2]) / 3 + np.sqrt(least[2]))
            beam = (was > now) & (np.isin(gaps + 1, gaps) | np.isin(gaps - 1, gaps))  # however narrow
            bad[cut][places[gaps[~(beam | null)]]] = True
        return bad

    def fill(self, bad: NDArray[np.bool_]) -> None:
        if bad.any():
            places, size = self._places, bad.shape[-1]
            predictor = Predictor.learn(np.where(bad[..., None, places], 0, self._lines).reshape(-1, len(places)))
            for cut in map(tuple, np.argwhere(bad.any(axis=-1))):
                filled = predictor.filled(self._cuts[cut][:, places], np.flatnonzero(bad[cut][places]))
                self._cuts[cut] = filled[:, (len(places) - size) // 2 :][:, :size]
