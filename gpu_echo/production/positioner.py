"""Finds runs of angles over which a unit changes by no more than noise, though the golden unit's pattern bends.

A slope would not do as the sign of motion, since a unit that points elsewhere has its flat top elsewhere.
"""

import math
from typing import Any

import numpy as np

from gpu_echo.backends.job import Array, Arrays
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.production.picking import Picking, pick, picking, places_in

_WATCHED_FREQUENCIES = 8
_STILL, _MOVING = 2.5, 10  # times the noise power


class Positioner:
    """What the golden unit does along the axis `name`.

    A fine step changes little even when the table turns, so a line of samples holds every angle, then every second
    one, and so on. No run is looked for across those joins.

    Attributes:
        settings, constants: For `stuck_from`.
        repeats: Whether the golden unit itself has one sweep twice.
    """

    def __init__(self, golden: Measurement, name: str, noise: float) -> None:
        self.name, peak, places = name, float(np.abs(golden.field).max()), places_in(golden.field)
        if size := golden.sizes.get(FREQUENCY):
            chosen = np.unique(np.linspace(0, size - 1, _WATCHED_FREQUENCIES).astype(int))
            places = np.take(places, chosen, golden.axes.index(FREQUENCY))
        places = np.moveaxis(places, golden.axes.index(name), -1).reshape(-1, golden.sizes[name])
        (samples, count), lines = places.shape, golden.field.ravel()[places] / peak
        rough = np.median(np.abs(np.diff(lines, min(4, count - 1))) ** 2) / 70 / math.log(2)
        noise = min(float(rough), (noise / peak) ** 2 or math.inf) + 1e-13
        steps, run = np.diff(lines), 3 if samples >= 4 else 5
        self.repeats = samples >= 4 and not steps.any(axis=0).all()
        changes = (samples >= 4) & (steps.all() | (_power(steps) > 1e-3 * _power(lines[:, 1:]) + 1e-12))
        strides = [1, *(1 << k for k in range(1, count.bit_length()) if run << k < count)]
        angles = np.concatenate([np.arange(0, count, stride) for stride in strides])
        angles = np.pad(angles, (0, max(0, run + 1 - count)))  # an axis may be too short for any run
        lines, starts = lines[:, angles], angles[:-run]
        whole = _sums(np.diff(angles) > 0, run) == run
        bend = whole * _sums(_power(np.diff(lines, 2)), run - 1) / (6 * (run - 1))
        level = _sums(_power(lines), run + 1) / (run + 1) + 1e-30
        sampling, chosen_places = picking(places[:, angles], golden.field.size)
        self.settings = (sampling, count, run)
        firsts = np.r_[np.arange(count - 1), starts].astype(np.int32)
        self.constants = (chosen_places, np.array([1 / peak]), np.array([noise]), changes, bend, level, firsts)


def _power(lines: Array) -> Array:
    return np.mean(np.abs(lines).astype(float) ** 2, axis=0)


def _sums(values: Array, length: int) -> Array:
    """Of each run of so many, along the last axis."""
    return sum(values[..., k : values.shape[-1] - length + 1 + k] for k in range(length))


def stuck_from(xp: Any, settings: tuple[Picking, int, int], constants: Arrays, units: Array) -> Array:
    """For each unit, the first angle from which it stands still, or −1."""
    (sampling, count, run), (places, scale, noise, changes, bend, level, firsts) = settings, constants
    samples, starts = sampling.shape[0], sampling.shape[1] - run
    parts = pick(xp, sampling, places, units)
    parts = xp.concat([xp.real(parts), xp.imag(parts)], axis=1)  # (unit, 2 × sample, angle)
    parts *= scale
    repeated = changes & xp.all(parts[..., 1:count] == parts[..., : count - 1], axis=1)

    def moved(steps: int) -> Array:
        difference = parts[..., steps : steps + starts] - parts[..., :starts]
        difference *= difference
        return xp.sum(difference, axis=1)

    change = sum(map(moved, range(1, run + 1))) / (2 * run * samples)
    due = bend * xp.minimum(_sums(xp.sum(parts * parts, axis=1), run + 1) / (samples * (run + 1)) / level, 1.0)
    still = (due > _MOVING * noise) & (change < xp.maximum(_STILL * noise, 1e-3 * due))
    first = xp.min(xp.where(xp.concat([repeated, still], axis=1), firsts, count), axis=1)
    return xp.where(first < count, first, -1)
