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


class View(NamedTuple):
    """What the network makes of one cut as a whole.

    Attributes:
        trust: (candidate,), summing to 1.
        state: Its summary of the cut.
        alike: (candidate, slice): the odds for keeping what has the direct path's pattern.
        unlike: (candidate, slice, direction): and for keeping the rest.
        slopes: (candidate, slice, measure, 2): how each of those odds moves with the measures at a frequency.
    """

    trust: Any
    state: Any
    alike: Any
    unlike: Any
    slopes: Any


class Verdict(NamedTuple):
    """On one cut, at some frequencies.

    Attributes:
        result: (frequency, direction).
        kept: (candidate, slice, frequency): the share kept of what has the direct path's pattern.
        kept_unlike: (candidate, slice, frequency, direction): and of the rest.
        results: (candidate, frequency, direction).
    """

    result: Any
    kept: Any
    kept_unlike: Any
    results: Any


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


def _firm_share(odds: Any) -> Any:
    """The share for odds·(1 + odds⁴/400), in their place."""
    factor = np.square(odds)
    factor *= factor
    factor += 400
    odds *= factor
    odds /= 800
    np.tanh(odds, out=odds)
    odds += 1
    odds /= 2
    return odds


def view_of(xp: Any, weights: Weights, found: Evidence) -> View:
    """`found` has a first axis of candidates. Its frequencies do not matter."""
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

    base = 2 * _layer(weights, "odds", state)
    by_direction = xp.einsum("csm,csdm->csd", _layer(weights, "direction", state), found.by_direction)
    unlike = (base[..., :1] + base[..., 1:] + by_direction).astype("float32")
    slopes = xp.stack([_layer(weights, name, state) for name in ("alike", "unlike")], axis=-1)
    return View(trust, trust @ overall, base[..., 0], unlike, slopes)


def weigh(xp: Any, view: View, found: Evidence, firm: bool = False) -> Verdict:
    """The fit needs a slope everywhere, so its shares never quite reach 0 or 1. If `firm`, those within about 2% do."""
    odds = found.by_frequency @ view.slopes
    alike, unlike = view.alike[..., None] + odds[..., 0], (view.unlike[:, :, None], odds[..., 1:].astype("float32"))
    if firm:
        kept, kept_unlike = _firm_share(alike), _firm_share(unlike[0] + unlike[1])
    else:  # the odds are a sum over direction and frequency, so far fewer exponentials will do
        by_direction, by_frequency = (xp.exp(-xp.clip(part, -40, 40)) for part in unlike)
        kept, kept_unlike = _share(xp, alike), 1 / (1 + by_direction * by_frequency)
    centred = (kept_unlike * found.unlike).sum(axis=1) + (kept * found.alike).sum(axis=1)[..., None] * found.direct
    results = centred * found.path
    return Verdict((view.trust[:, None, None] * results).sum(axis=0), kept, kept_unlike, results)


def doubts(view: View, found: Evidence, verdict: Verdict) -> Any:
    """(frequency, measure): the levels, over the result's peak, of what might be wrong with it."""
    peak = np.abs(verdict.result).max(axis=1) + 1e-30
    gain = np.abs(found.path[..., 0]) ** 2 * view.trust[:, None]  # (candidate, frequency)
    alike = np.abs(found.alike) ** 2 * (np.abs(found.direct) ** 2).max(axis=2)[:, None]
    unlike, kept, kept_unlike = found.unlike.real**2 + found.unlike.imag**2, verdict.kept, verdict.kept_unlike
    held = kept_unlike * unlike
    twice = held * kept_unlike
    parts = [kept * (1 - kept) * alike, (1 - kept) ** 2 * alike, kept**2 * alike, mean := unlike.mean(axis=3)]
    parts += [(held - twice).max(axis=3), twice.max(axis=3)]
    powers = [row for part in parts for row in _BANDS @ (part * gain[:, None]).sum(axis=0)]
    apart = np.abs(verdict.results - verdict.result).max(axis=2) ** 2
    measured = (found.unlike[0].sum(axis=0) + found.alike[0].sum(axis=0)[:, None] * found.direct[0]) * found.path[0]
    powers += [view.trust @ apart, *apart, np.abs(measured - verdict.result).max(axis=1) ** 2]
    powers += [(gain * mean[:, -1]).sum(axis=0)]
    levels = np.log10(np.clip(np.stack(powers, axis=-1) / peak[:, None] ** 2, 1e-8, 10)) / 2 + 2
    return np.concatenate([levels, np.tensordot(view.trust, found.by_frequency[:, CORE], 1)], axis=-1)


def bound_db(xp: Any, weights: Weights, state: Any, local: Any, typical: Any) -> Any:
    """The 95% bound on the error at each frequency, from measures (frequency, measure) and their means."""
    summary = _layer(weights, "bound-state", state) + _layer(weights, "bound-typical", typical)
    hidden = _bent(xp, _layer(weights, "bound-local", local) + summary)
    hidden = hidden + _bent(xp, _layer(weights, "bound-hidden", hidden))
    return 10 * _layer(weights, "bound", hidden)[..., 0] - 30
