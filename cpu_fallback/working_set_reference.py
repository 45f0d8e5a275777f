"""Basis pursuit denoising on a working set of delays, in plain float64 NumPy and one trace at a time.

A long sweep of a few paths needs a few dozen of its thousands of delays. Each round runs the Douglas-Rachford iteration
with x held at zero outside the delays that are occupied or nearly so, and restarts from the mean of its last iterates.
The stop test and the choice of the next set look at every delay, so the proof of optimality is the usual one.

Every choice is a ramp and not a switch, so that rounding cannot send two back ends along different paths. For the same
reason a trace is not solved or given up, but shared out: `rest` is the share of it that is left to the plain iteration.
"""

from typing import NamedTuple

import numpy as np

from cpu_fallback.reference import BLEND, Rows, Transform, accepted

RAMP = 0.1  # over which a delay enters the set, in units of the threshold
CROWDING = 0.2  # the last part of the room, over which a trace is given up


class Search(NamedTuple):
    """How the rounds run, for a trace of unit norm. The fields that `Schedule` also has mean the same."""

    max_rounds: int
    tolerance: float
    room: int  # the most delays in a set
    blend: float = BLEND
    round_length: int = 64
    averaged: int = 32  # the last iterates of a round
    relaxation: float = 1.95
    first_threshold: float = 0.15
    last_threshold: float = 0.02
    decay: float = 0.25
    edge: float = 0.75  # a delay enters where |x| + |u| passes this part of the threshold,
    reach: float = 0.15  # and this part of the largest |u|


def search(spectra: Rows, sigma: Rows, n_delays: int, plan: Search) -> tuple[Rows, Rows, Rows]:
    """For rows of unit norm: the solved share of the impulses, the share that is left, and the iterations."""
    rows = [_search(b.astype(np.complex128), float(s), n_delays, plan) for b, s in zip(spectra, sigma, strict=True)]
    impulses, rest, iterations = (np.array(column) for column in zip(*rows, strict=True))
    return impulses, rest, iterations


def _search(b: Rows, sigma: float, n_delays: int, plan: Search) -> tuple[Rows, float, int]:
    w = Transform(len(b), n_delays)
    result = x = np.zeros(n_delays, np.complex128)
    if sigma >= 1:
        return result, 0.0, 0
    threshold, lower, left, rest, rounds = plan.first_threshold, 0.0, 1.0, 0.0, 0
    u = w.inverse(b)
    u *= threshold * plan.edge / plan.reach / np.abs(u).max()
    while left and rounds < plan.max_rounds:
        height = (np.abs(x) + np.abs(u) - max(plan.edge * threshold, plan.reach * np.abs(u).max())) / (RAMP * threshold)
        crowded = np.clip((np.clip(height + 1, 0, 1).sum() / plan.room - 1) / CROWDING + 1, 0, 1)
        rest, left = rest + left * crowded, left * (1 - crowded)
        if not left:
            break
        z, iterates = x + u, []
        for _ in range(plan.round_length):
            x = z * np.maximum(1 - threshold / np.maximum(np.abs(z), 1e-30), 0) * np.clip(height, 0, 1)
            c = w.excess(b - w.forward(2 * x - z), sigma)
            z = z + plan.relaxation * (x - z + w.inverse(c))
            iterates.append((x, c))
        x, c = (np.mean(each, axis=0) for each in zip(*iterates[-plan.averaged :], strict=True))
        rounds, lower, feasible = rounds + 1, max(lower, w.lower_bound(b, sigma, c)), w.feasible(b, sigma, x)
        share = left * accepted(np.abs(feasible).sum(), lower, plan.tolerance, plan.blend)
        result, left = result + share * feasible, left - share
        smaller = max(plan.last_threshold, threshold * plan.decay)
        u, threshold = w.inverse(c) * (smaller / threshold), smaller
    return result, rest + left, rounds * plan.round_length
