"""How much of the echoes a filter over angle may have left, judged from what it removed.

A mode or spatial filter keeps a window of angular frequencies. What lies just outside the window is a sample of what
lies inside it unseen, and holds any part of the antenna that was cut off. So the removed field is moved into the window
and measured there. A flip test is as good as its two cuts agree, once the ray is allowed for.
"""

import dataclasses
import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.gating.profiles import delay_profile, delay_window, divided, levels_of
from gpu_echo.plans.chain import through
from gpu_echo.plans.linking import Call, job_for
from gpu_echo.plans.step import Judging, Shape, Step

_SHIFTS = (-1, -0.5, 0.5, 1)  # in widths of the window
# These make 95% bounds on the ranges of `gpu_echo.simulate.ranges`.
_OVER_SHIFTED, _OVER_UNEXPLAINED = 2.0, 1.0
_OF_FITTED_RAY, _OF_RAY_BY_FORMULA = 0.003, 0.5


def leftover_gauge(steps: Sequence[Step], shape: Shape, at_path_only: bool) -> Job | None:
    """It gives (pattern, frequency): a bound on the largest error that `steps` leave, in the patterns' own units.

    `at_path_only` leaves out what a filter lets through at other delays than the direct path's, which can be measured.
    There is no gauge unless some step works over angle, and does more than move or rearrange the pattern.
    """
    parts = {}
    for at, step in enumerate(steps):
        after = step.shape_after(shape)
        if isinstance(step, Judging) and len(after) < len(shape):  # it makes one cut of two
            parts[at] = _flip_job(step, shape)
        elif isinstance(step, Judging) and step.marks and after == shape:
            parts[at] = _window_job(step, steps[at + 1 :], shape, at_path_only)
        shape = after
    if not parts:
        return None
    settings = tuple((at, Call.of(job)) for at, job in parts.items())
    values = max(job.values_per_row for job in parts.values())
    return Job(_leftover, settings, tuple(job.constants for job in parts.values()), values)


def _leftover(backend: Backend, parts: tuple[tuple[int, Call], ...], constants: Arrays, stages: Arrays) -> Arrays:
    errors = [part(backend, own, *stages[at : at + 2])[0] for (at, part), own in zip(parts, constants, strict=True)]
    return (functools.reduce(backend.xp.hypot, errors),)


def peaks(xp: Any, patterns: Array) -> Array:
    """(pattern, frequency)."""
    sizes = xp.abs(patterns)
    return xp.max(xp.reshape(sizes, (sizes.shape[0], -1, sizes.shape[-1])), axis=1) if sizes.ndim > 2 else sizes


def _window_job(step: Judging, later: Sequence[Step], shape: Shape, at_path_only: bool) -> Job:
    """The window's width is measured once, as the share of white noise that `step` passes."""
    size, white = shape[-1 - step.angle_axes], np.exp(2j * np.pi * np.random.default_rng(0).random(shape))
    passed = np.abs(through([step.unchecked()], white[None])).reshape(-1, shape[-1]) ** 2
    width = np.ceil(size * passed.mean(axis=0) ** (1 / step.angle_axes))
    turns = np.arange(size).reshape(-1, *[1] * step.angle_axes) * width / size
    shifts = tuple(np.exp(2j * np.pi * shift * turns) for shift in _SHIFTS)
    onward = job_for([each.unchecked() for each in (step, *later) if not each.on_sweeps], shape)
    constants = (onward.constants, shifts, _OVER_SHIFTED * step.unseen * np.ones(shape[-1]), delay_window(shape[-1]))
    values = onward.values_per_row + (12 if at_path_only else 2) * math.prod(shape)
    return Job(_after_window, (Call.of(onward), at_path_only), constants, values)


def _after_window(backend: Backend, settings: tuple[Call, bool], constants: Any, before: Array, kept: Array) -> Arrays:
    xp, (onward, at_path_only), (own, shifts, factor, window) = backend.xp, settings, constants
    removed = _at_delays_of(backend, window, kept, before - kept) if at_path_only else before - kept
    shifted = (peaks(xp, onward(backend, own, removed * shift)[0]) for shift in shifts)
    return (factor * functools.reduce(xp.maximum, shifted),)


def _at_delays_of(backend: Backend, window: Array, kept: Array, removed: Array) -> Array:
    """Through a smooth gate on the delays that are within 10 dB of the strongest in `kept`."""
    xp, power = backend.xp, delay_profile(backend, window, divided(backend, kept, levels_of(backend, kept)))
    gate, bins = xp.minimum(10 * power / (xp.max(power, axis=1, keepdims=True) + 1e-30), 1.0), power.shape[1]
    paths = backend.ifft(removed, bins) * xp.reshape(xp.astype(gate, kept.dtype), (-1, *[1] * (kept.ndim - 2), bins))
    return backend.fft(paths, bins)[..., : kept.shape[-1]]


def _flip_job(step: Judging, shape: Shape) -> Job:
    trials = [dataclasses.replace(step, allowed=share).job() for share in (0.0, 1.0) * step.marks]  # type: ignore[type-var]
    return Job(_after_flip, tuple(map(Call.of, trials)), tuple(job.constants for job in trials), 5 * math.prod(shape))


def _after_flip(backend: Backend, trials: tuple[Call, ...], constants: Arrays, pairs: Array, joined: Array) -> Arrays:
    xp, ray = backend.xp, peaks(backend.xp, pairs - joined[..., None, :, :])
    if not trials:
        return (_OF_RAY_BY_FORMULA * ray,)
    pairs = divided(backend, pairs, levels_of(backend, pairs))
    strict, lenient = (trial(backend, own, pairs)[1] for trial, own in zip(trials, constants, strict=True))
    # The mark is linear in what is allowed, and is zero at the share of the power that is unexplained.
    unexplained = xp.maximum(strict, 0.0)
    share = xp.sqrt(unexplained / (unexplained - lenient + 1e-30))
    return (xp.hypot(_OVER_UNEXPLAINED * share[:, None] * peaks(xp, joined), _OF_FITTED_RAY * ray),)
