"""What multiplies all of a unit's traces alike: a jump at a band switch, or a narrow resonance.

Either rings on through every delay, so a gate would smear it. It is divided out first, and put back afterwards.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpu_echo.backends.job import Array
from gpu_echo.methods.repair.outliers import MATERIAL, SURE, best_run
from gpu_echo.methods.repair.prediction import Predictor
from gpu_echo.waves import Complexes, Integers, Reals

_MOST_TRIES, _MOST_TRACES = 8, 48
_NEAR_JUMP, _SPIKE = 28, 3  # samples on each side; and times the strongest trace's median
_BROADEST = 0.8  # the log of a resonance's mean gain in power about it. A greater one only scales the fault down.
_WIDEST = 4.0  # a resonance's half width, in samples. A wider one dies away within the gate's reach.


class Feature(NamedTuple):
    """`place` is the first sample after a jump, or the sample that a resonance changes most."""

    is_jump: bool
    place: int
    factor: Complexes


def find(traces: Complexes, pooled: int = 0) -> tuple[list[Feature], list[int]]:
    """For one unit's (trace, frequency), or the `common` trace of so many. Also the frequencies bad in most."""
    strength = np.median(np.abs(traces), axis=1)
    strong = np.flatnonzero(strength > np.quantile(strength, 0.9, method="higher") / 3)
    traces = traces[strong[:: len(strong) // _MOST_TRACES + 1]]
    if not len(traces):
        return [], []
    found, untried, sure = list[Feature](), np.ones(traces.shape[1], bool), SURE * (0.3 + 0.7 / (pooled or len(traces)))
    bad: list[int] = []
    for _ in range(_MOST_TRIES):
        predictor = Predictor.learn(traces, level := level_of(np.median(np.abs(traces), axis=0)))
        typical = np.quantile(predictor.surprise(traces), 0.5, axis=0, method="lower")  # which no one trace can raise
        usual = np.minimum(predictor.usual(typical), level**2 * predictor.usual(typical / level**2))
        contrast = untried * (typical > (MATERIAL * level) ** 2 * predictor.diagonal) * typical / (usual + 1e-300)
        if not contrast.max() > sure:
            break
        place = int(np.argmax(typical * (contrast > sure)))
        untried[max(place - predictor.order, 0) : place + predictor.order + 1] = False
        beside = np.where(np.abs(np.arange(len(untried)) - place) > 3, traces, 0)
        if isinstance(cause := _explained(predictor := Predictor.learn(beside, level), traces, place), Feature):
            found.append(cause)
            traces = traces / cause.factor
        else:
            bad += cause.tolist()
            traces = predictor.filled(traces, cause)
    return found, bad


def common(xp: Any, parts: Iterable[Array]) -> Array:
    """One trace with the level and the phase slope of all together, in which their echoes average out.

    Each of `parts` is (…, some of the traces, frequency).
    """
    steps = power = 0
    for traces in parts:
        conjugate = xp.conj(traces)
        steps += xp.sum(conjugate[..., :-1] * traces[..., 1:], axis=-2)
        power += xp.sum(conjugate * traces, axis=-2)
    phase = xp.cumulative_sum(xp.atan2(xp.imag(steps), xp.real(steps)), axis=-1, include_initial=True)
    return (xp.sqrt(xp.real(power)) * xp.exp(1j * xp.astype(phase, traces.dtype)))[..., None, :]


def sharpened(traces: Complexes, jump: Feature) -> Feature:
    """The jump with a better size, from `traces` that it has been divided out of.

    Near it, their strongest component is mostly the direct path, and so is far more predictable than any of them.
    """
    near = np.arange(traces.shape[1])[max(jump.place - _NEAR_JUMP, 0) : jump.place + _NEAR_JUMP]
    magnitude = np.abs(part := traces[:, near])
    part = part[magnitude.max(axis=1) < _SPIKE * np.median(magnitude, axis=1).max()]
    if not len(part):
        return jump
    line = np.linalg.eigh(part.T @ part.conj())[1][:, -1]
    predictor = Predictor.learn(np.where(near == jump.place, 0, line)[None], per_tap=6)
    form = predictor.entries(np.arange(len(near))[:, None], np.arange(len(near))) * np.outer(line.conj(), line)
    for found in _jumps(form, near, [jump.place], np.arange(traces.shape[1])):
        return jump._replace(factor=jump.factor * found.factor)
    return jump


def product(features: list[Feature]) -> Complexes:
    return math.prod((feature.factor for feature in features), start=np.ones(1, complex))


def level_of(magnitude: Reals) -> Reals:
    """Along a line, by medians, so that no fault sets it."""
    around = sliding_window_view(np.pad(magnitude, 12, "reflect"), 25)
    return np.maximum(np.median(around, axis=1), np.median(magnitude) / 10 + 1e-300)


def _explained(predictor: Predictor, traces: Complexes, place: int) -> Feature | Integers:
    """The jump or the resonance near `place`; or else the bad samples there, if they explain the data."""
    index, reach = np.arange(traces.shape[1]), 2 * predictor.order + 4
    near = index[max(place - reach, 0) : place + reach + 1][: 6 * predictor.order + 1]
    local, part = Predictor(predictor.taps, len(near)), traces[:, near]
    misfits = np.vecdot(part, local.gradient(part)).real
    part = part / np.sqrt(np.maximum(misfits, np.quantile(misfits, 0.7, method="lower")) + 1e-300)[:, None]
    form = local.short * (part.conj().T @ part)

    def misfit(factors: Complexes) -> Reals:
        """What is left with each factor divided out, at a level that the factor cannot shrink."""
        left = np.vecdot(1 / factors, (1 / factors) @ form.T).real
        gain = 2 * np.log(np.abs(factors)).mean(axis=-1)
        return np.where(gain < _BROADEST, np.abs(left) * np.exp(gain), np.inf)

    usual = local.usual(local.surprise(part).sum(axis=0)).min()
    runs = [best_run(local, part, place - near[0], usual, longest) for longest in (1, 10)]
    one, run = (np.vdot(filled := local.filled(part, gaps), local.gradient(filled)).real for gaps in runs)
    chance = 0.05 + 0.15 / len(traces)  # the share of the misfit that a fit might take away by luck
    enough = min((0.8 - chance) * (before := misfit(np.ones(len(near), complex))), (1 - chance) * one, 2 * run)
    firsts = index[3:-2][np.abs(index[3:-2] - place) <= 4]
    candidates = [*_jumps(form, near, firsts, index), *_resonance(form, near, place, index, misfit)]

    def score(feature: Feature) -> float:
        """Dividing by a deep notch raises the noise in it, which is no fault of the fit."""
        factor = feature.factor[near]
        deep = np.flatnonzero(np.abs(factor) < 0.3 * (not feature.is_jump))
        lines = local.filled(part / factor, deep)
        left = np.vdot(lines, local.gradient(lines)).real * np.exp(2 * np.log(np.abs(np.delete(factor, deep))).mean())
        return float(left * (1 if feature.is_jump else 1 + chance * (1 + len(deep))))  # the simpler wins a tie

    scores = list(map(score, candidates))
    if scores and min(scores) < enough:
        return candidates[int(np.argmin(scores))]
    return near[runs[0]] if one < min(before / 2, 1.5 * run) else near[:0]


def _jumps(form: Complexes, near: Integers, firsts: Iterable[int], index: Integers) -> Iterator[Feature]:
    for first in firsts:
        k = first - near[0]
        across, low, high = form[:k, k:].sum(), form[:k, :k].sum().real, form[k:, k:].sum().real
        if abs(across) > 0 and low > 0 and high > 0:
            yield Feature(True, int(first), np.where(index < first, 1, -np.sqrt(high / low) * across / abs(across)))


def _resonance(
    form: Complexes, near: Integers, place: int, index: Integers, misfit: Callable[[Complexes], Reals]
) -> Iterator[Feature]:
    """The factor is (n − zero) / (n − pole). For each zero on a grid, least squares gives a pole to start from."""
    from scipy.optimize import minimize

    widths = np.geomspace(0.04, _WIDEST, 12)
    offsets = np.add.outer(
        np.arange(-3, 4), [-0.35, -0.2, -0.08, 0, 0.08, 0.2, 0.35, 0.5]
    )  # a zero near a sample is sharp
    zeros = (place + offsets.reshape(-1, 1) + 1j * np.r_[-widths, widths]).reshape(-1, 1)
    shapes = 1 / (near - zeros)
    poles = zeros + (shapes.conj() @ form.sum(axis=1) / np.vecdot(shapes, shapes @ form.T))[:, None]
    start = np.hstack([zeros, poles])[misfit((near - zeros) / (near - poles)).argmin()].view(float)

    def factor(parts: Reals, at: Integers) -> Complexes:
        return (at - complex(*parts[:2])) / (at - complex(*parts[2:]))

    steps = {"initial_simplex": start + np.eye(5, 4) / 10, "xatol": 1e-4, "fatol": np.inf, "maxfev": 600}
    best = minimize(lambda parts: misfit(factor(parts, near)), start, method="Nelder-Mead", options=steps).x
    change = np.abs(np.log(found := factor(best, index)))
    # One sample alone is no sign of a resonance.
    if np.isfinite(change).all() and np.sort(change)[-2] > 0.1 and 3 <= (at := int(change.argmax())) < len(index) - 3:
        yield Feature(False, at, found)
