"""Samples, alone or in short runs, that their neighbours on a line contradict."""

import numpy as np

from gpu_echo.methods.repair.prediction import Predictor
from gpu_echo.waves import Complexes, Integers, Reals

SURE = 35.0  # the power that a fault explains, over the usual surprise about it
MATERIAL = 0.02  # of the level. A smaller fault moves its neighbours by under −40 dB.
AT_ENDS = 5  # times as much: an end has neighbours on one side, and an antenna may change fast there
_LONGEST_RUN, _MOST_RUNS = 10, 12
_EXPLAINED = 1e-3  # what may be left of a fault's surprise
_PER_SAMPLE = 6.0  # what one more sample in a run must explain


def best_run(predictor: Predictor, lines: Complexes, near: int, usual: float, longest: int = _LONGEST_RUN) -> Integers:
    """The run of samples about `near` that, if predicted afresh in all the lines, takes most of the misfit away."""
    gradient, size, best, most = predictor.gradient(lines), lines.shape[1], np.array([near]), -np.inf
    for length in range(1, min(longest, size // 6) + 1):
        starts = np.arange(max(near - length - 1, 0), min(near + 2, size - length) + 1)
        runs = starts[:, None] + np.arange(length)
        own = gradient.T[runs]
        solved = np.linalg.solve(predictor.entries(runs[:, :, None], runs[:, None]), own)
        gains = np.sum(own.conj() * solved, axis=(1, 2)).real
        gains = gains * (1 - 1e-9 * length) - _PER_SAMPLE * length * usual  # the first term is over any rounding
        if gains.max() > most:
            best, most = runs[gains.argmax()], gains.max()
    return best


def find(predictor: Predictor, lines: Complexes, least: Reals, gaps: Integers, longest: int = _LONGEST_RUN) -> Integers:
    """The places at which all of `lines` are wrong by a power over `least`, with the `gaps` that are known to be."""

    def without(places: Integers) -> tuple[Complexes, Reals]:
        filled = predictor.filled(lines, places)
        return filled, predictor.surprise(filled).sum(axis=0)

    longest = min(longest, predictor.order // 2 + 1)  # a longer gap would part the line, and so explain anything
    untried, size = np.ones(len(least), bool), len(least)
    filled, surprise = without(gaps)
    for _ in range(_MOST_RUNS):
        usual = predictor.usual(surprise)
        usual[[0, 1, -2, -1]] *= AT_ENDS
        if not (suspect := untried & (surprise > np.maximum(SURE * usual, least * predictor.diagonal))).any():
            break
        place = peak = int(np.argmax(suspect * surprise))
        near, trial, (again, rest) = (
            slice(max(peak - predictor.order, 0), peak + predictor.order + 1),
            gaps,
            (filled, surprise),
        )
        for _ in range(3):  # faults that are close together explain nothing one at a time
            trial = np.union1d(trial, best_run(predictor, again, place, usual[peak], longest))
            again, rest = without(trial)
            new = np.setdiff1d(trial, gaps)
            near = slice(max(new[0] - 2, 0), new[-1] + 3)
            wide = slice(max(near.start - predictor.order, 0), near.stop + predictor.order)
            if len(new) > (2 if new[0] == 0 or new[-1] == size - 1 else longest + 1):
                break
            if rest[wide].max() < np.clip(SURE / 2 * usual[peak], _EXPLAINED * surprise[peak], surprise[peak] / 6):
                wrong = np.sum(np.abs(again - filled) ** 2, axis=0)[new] > least[new]
                filled, surprise = without(gaps := np.union1d(gaps, new[wrong]))
                break
            place = wide.start + int(rest[wide].argmax())
        untried[max(min(peak, near.start) - 2, 0) : max(peak + 1, near.stop) + 2] = False
    return gaps
