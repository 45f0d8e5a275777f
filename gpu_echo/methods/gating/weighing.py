"""Weighs the evidence: how much of each slice to keep, which candidate to trust, and how wrong the result may be.

The rule is a small neural network, fitted by `benchmarks/calibrate.py` to scenes from `gpu_echo.simulate.rooms`. It
gives only shares between 0 and 1 of what was measured, so it cannot add a path that is not in the data. The arithmetic
takes its array namespace `xp`, so that the fit can differentiate this very code.
"""

import functools
from collections.abc import Mapping
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

from gpu_echo.methods.gating.candidates import CORE
from gpu_echo.methods.gating.evidence import LAGS, Evidence

Weights = Mapping[str, Any]
REACHES = (1, 2, 1, 4)  # to the neighbouring slices that each layer reads
_BANDS = np.searchsorted([-1, 1, 2.5, 6, 20], LAGS) == np.arange(6)[:, None]


class Verdict(NamedTuple):
    """On one cut.

    Attributes:
        result: (direction, frequency).
        trust: (candidate,), summing to 1.
        kept: (candidate, slice, frequency): the share kept of what has the direct path's pattern.
        kept_unlike: (candidate, slice, direction, frequency): and of the rest.
        results: (candidate, direction, frequency).
        state: The network's summary of the cut.
    """

    result: Any
    trust: Any
    kept: Any
    kept_unlike: Any
    results: Any
    state: Any


@functools.cache
def fitted_weights() -> Weights:
    with resources.files(__package__).joinpath("weights.npz").open("rb") as file, np.load(file) as stored:
        return {name: stored[name].astype(np.float64) for name in stored}


def _layer(weights: Weights, name: str, values: Any) -> Any:
    return values @ weights[name][:-1] + weights[name][-1]


def _bent(xp: Any, values: Any) -> Any:
    """A smooth ramp."""
    return values * _share(xp, 1.7 * values)


def _share(xp: Any, odds: Any) -> Any:
    return 0.5 + 0.5 * xp.tanh(odds / 2)


def weigh(xp: Any, weights: Weights, found: Evidence, firm: bool = False) -> Verdict:
    """`found` has a first axis of candidates.

    The fit needs a slope everywhere, so its shares never quite reach 0 or 1. If `firm`, those within about 2% do.
    """

    def share(odds: Any) -> Any:
        squared = odds * odds / 20
        return _share(xp, odds * (1 + squared * squared) if firm else odds)

    state = _bent(xp, _layer(weights, "slice", found.by_slice) + _layer(weights, "whole", found.whole)[:, None])
    for number, reach in enumerate(REACHES):
        padded = xp.pad(state, ((0, 0), (reach, reach), (0, 0)))
        beside = xp.concatenate([padded[:, : -2 * reach], state, padded[:, 2 * reach :]], axis=-1)
        overall = xp.concatenate([state.mean(axis=1), state.max(axis=1)], axis=-1)
        heard = _layer(weights, f"beside{number}", beside) + _layer(weights, f"overall{number}", overall)[:, None]
        state = state + _bent(xp, heard + _layer(weights, f"rivals{number}", state.mean(axis=0))) / 2

    overall = xp.concatenate([state.mean(axis=1), state.max(axis=1)], axis=-1)
    merit = _layer(weights, "trust", overall)[:, 0]
    trust = xp.exp(merit - merit.max())
    trust = trust / trust.sum()

    def odds(name: str, measures: Any) -> Any:
        return xp.einsum("csm,csnm->csn", _layer(weights, name, state), measures)

    base = 2 * _layer(weights, "odds", state)
    kept = share(base[..., :1] + odds("alike", found.by_frequency))
    by_direction = base[..., :1] + base[..., 1:] + odds("direction", found.by_direction)
    by_frequency = odds("unlike", found.by_frequency)
    kept_unlike = share(by_direction.astype("float32")[..., None] + by_frequency.astype("float32")[:, :, None])
    centred = (kept_unlike * found.unlike).sum(axis=1) + (kept * found.alike).sum(axis=1)[:, None] * found.direct
    results = centred * found.path
    return Verdict((trust[:, None, None] * results).sum(axis=0), trust, kept, kept_unlike, results, trust @ overall)


def doubts(found: Evidence, verdict: Verdict) -> Any:
    """(frequency, measure): the levels, over the result's peak, of what might be wrong with it."""
    peak = np.abs(verdict.result).max(axis=0) + 1e-30
    gain = np.abs(found.path[:, 0]) ** 2 * verdict.trust[:, None]  # (candidate, frequency)
    alike = np.abs(found.alike) ** 2 * (np.abs(found.direct) ** 2).max(axis=1)[:, None]
    unlike, kept, kept_unlike = found.unlike.real**2 + found.unlike.imag**2, verdict.kept, verdict.kept_unlike
    held = kept_unlike * unlike
    parts = [kept * (1 - kept) * alike, (1 - kept) ** 2 * alike, kept**2 * alike, unlike.mean(axis=2)]
    parts += [(held * (1 - kept_unlike)).max(axis=2), (held * kept_unlike).max(axis=2)]
    powers = [row for part in parts for row in _BANDS @ (part * gain[:, None]).sum(axis=0)]
    apart = np.abs(verdict.results - verdict.result).max(axis=1) ** 2
    measured = (found.unlike[0].sum(axis=0) + found.alike[0].sum(axis=0) * found.direct[0]) * found.path[0]
    powers += [verdict.trust @ apart, *apart, np.abs(measured - verdict.result).max(axis=0) ** 2]
    powers += [(gain * unlike[:, -1].mean(axis=1)).sum(axis=0)]
    levels = np.log10(np.clip(np.stack(powers, axis=-1) / peak[:, None] ** 2, 1e-8, 10)) / 2 + 2
    return np.concatenate([levels, np.tensordot(verdict.trust, found.by_frequency[:, CORE], 1)], axis=-1)


def bound_db(xp: Any, weights: Weights, state: Any, local: Any, typical: Any) -> Any:
    """The 95% bound on the error at each frequency, from measures (frequency, measure) and their means."""
    summary = _layer(weights, "bound-state", state) + _layer(weights, "bound-typical", typical)
    hidden = _bent(xp, _layer(weights, "bound-local", local) + summary)
    hidden = hidden + _bent(xp, _layer(weights, "bound-hidden", hidden))
    return 10 * _layer(weights, "bound", hidden)[..., 0] - 30
