"""How much of the echoes a filter over angle may have left, judged from what it removed.

A mode or spatial filter keeps a window of angular frequencies. What lies just outside the window is a sample of what
lies inside it unseen, and holds any part of the antenna that was cut off. So the removed field is moved into the window
and measured there. A flip test is as good as its two cuts agree, once the ray is allowed for.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.methods.gating.delays import delay_power
from gpu_echo.plans.chain import job_for, through
from gpu_echo.plans.step import Judging, Shape, Step
from gpu_echo.waves import Complexes

_SHIFTS = (-1, -0.5, 0.5, 1)  # in widths of the window
# These make 95% bounds on the ranges of `gpu_echo.simulate.ranges`.
_OVER_SHIFTED, _OVER_UNEXPLAINED = 2.0, 1.0
_OF_FITTED_RAY, _OF_RAY_BY_FORMULA = 0.003, 0.5


def removes_echoes(steps: Sequence[Step], shape: Shape) -> bool:
    """Whether any of them works over angle, and does more than move or rearrange the pattern."""
    for step in steps:
        if isinstance(step, Judging) and (step.marks or _joins(step, shape)):
            return True
        shape = step.shape_after(shape)
    return False


def _joins(step: Step, shape: Shape) -> bool:
    """Whether it makes one cut of two."""
    return len(step.shape_after(shape)) < len(shape)


def leftover(steps: Sequence[Step], patterns: Complexes, at_path_only: bool) -> NDArray[np.float64]:
    """(pattern, frequency): a bound on the largest error that `steps` leave, in the patterns' own units.

    `at_path_only` leaves out what a filter lets through at other delays than the direct path's, which can be measured.
    """
    power = np.zeros((len(patterns), patterns.shape[-1]))
    for at, step in enumerate(steps):
        after = through([step], patterns)
        if isinstance(step, Judging) and _joins(step, patterns.shape[1:]):
            power += _after_flip(step, patterns, after) ** 2
        elif isinstance(step, Judging) and step.marks and after.shape == patterns.shape:
            removed = _at_delays_of(after, patterns - after) if at_path_only else patterns - after
            onward = [each.unchecked() for each in steps[at:] if not each.on_sweeps]
            power += (step.unseen * _after_window(onward, removed)) ** 2
        patterns = after
    return np.sqrt(power)


def peaks(patterns: NDArray[Any]) -> NDArray[np.float64]:
    """(pattern, frequency)."""
    return np.asarray(np.abs(patterns).reshape(len(patterns), -1, patterns.shape[-1]).max(axis=1))


def _at_delays_of(kept: Complexes, removed: Complexes) -> Complexes:
    """Through a smooth gate on the delays that are within 10 dB of the strongest in `kept`."""
    power = delay_power(kept.reshape(len(kept), -1, kept.shape[-1]))
    gate = np.minimum(10 * power / (power.max(axis=1, keepdims=True) + 1e-300), 1)
    paths = scipy.fft.ifft(removed, gate.shape[1]) * gate.reshape(len(gate), *[1] * (kept.ndim - 2), -1)
    return np.asarray(scipy.fft.fft(paths, overwrite_x=True)[..., : kept.shape[-1]])


def _after_window(steps: Sequence[Step], removed: Complexes) -> NDArray[np.float64]:
    """The first of the `steps` removed that. Its axes are (pattern, ..., frequency), with one or two of angle."""
    axis = -1 - steps[0].angle_axes
    size, white = removed.shape[axis], np.exp(2j * np.pi * np.random.default_rng(0).random(removed.shape[1:]))
    passed = np.abs(through(steps[:1], white[None])).reshape(-1, removed.shape[-1]) ** 2
    width = np.ceil(size * passed.mean(axis=0) ** (1 / steps[0].angle_axes))
    turns = np.arange(size).reshape(-1, *[1] * (-1 - axis)) * width / size
    shifted = (peaks(through(steps, removed * np.exp(2j * np.pi * shift * turns))) for shift in _SHIFTS)
    return np.asarray(_OVER_SHIFTED * np.max(list(shifted), axis=0))


def _after_flip(step: Judging, pairs: Complexes, joined: Complexes) -> NDArray[np.float64]:
    ray = peaks(pairs - joined[..., None, :, :])
    if not step.marks:
        return _OF_RAY_BY_FORMULA * ray

    def excess(allowed: float) -> NDArray[np.float64]:
        job = job_for([dataclasses.replace(step, allowed=allowed)], pairs.shape[1:])  # type: ignore[type-var]
        return np.asarray(backends.apply(job, pairs.reshape(len(pairs), -1), backend="numpy", precision="double")[1])

    # The mark is linear in what is allowed, and is zero at the share of the power that is unexplained.
    unexplained = excess(0.0).clip(0)
    share = np.sqrt(unexplained / (unexplained - excess(1.0) + math.ulp(0)))
    return np.hypot(_OVER_UNEXPLAINED * share[:, None] * peaks(joined), _OF_FITTED_RAY * ray)
