"""Whether a unit was really measured: the marks that an instrument's mishaps leave on the samples themselves.

Each test asks what the golden unit has in the same place, so that nulls and rounded numbers are not taken for mishaps.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.analysis.substitution import is_noise
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, POLARIZATION, Measurement, place_name
from gpu_echo.production.picking import pick, picking, places_in
from gpu_echo.production.positioner import Positioner, stuck_from

_LOUDEST = 1e4  # times the golden unit's peak
_OVERLOAD = 1e30  # analysers write 9.9e37
_SPIKE, _GOLDEN_SPIKE = 2.5, 1e3  # times both of its neighbours
_FEWEST_POINTS = 8  # on an axis whose neighbours say anything of each other
_DEAD_CHANNEL, _QUIET_CHANNEL = 1e-4, 0.5  # of its share of the power in the golden unit


def check_standard(batch: Measurement) -> None:
    """Refuses an overload in a file that units are compared with, which has nothing to be compared with itself."""
    for unit in batch.field:
        size = np.abs(unit).astype(float)
        top = np.unravel_index(size.argmax(), size.shape)
        if size[top] > _OVERLOAD or any(
            0 < _beside(size, top, k) < size[top] / _GOLDEN_SPIKE for k in _long_axes(batch)
        ):
            raise EchoError(f"the sample at {_named(batch, top)} is an overload or a spike. Measure it again.")


def _long_axes(batch: Measurement) -> list[int]:
    own = list(batch.sizes.items())[1:]
    return [k for k, (name, size) in enumerate(own) if name in (FREQUENCY, *ANGLE_AXES) and size >= _FEWEST_POINTS]


def _beside(size: NDArray[Any], place: tuple[Any, ...], axis: int) -> float:
    line, at = size[(*place[:axis], slice(None), *place[axis + 1 :])], place[axis]
    return float(max(line[abs(at - 1)], line[at + 1 if at + 1 < len(line) else at - 1]))


def _named(batch: Measurement, place: Any) -> str:
    return place_name(batch, dict(zip(batch.axes[1:], place, strict=True)))


def _quantum(field: NDArray[Any]) -> float:
    """The last decimal place of a file that has few, or zero."""
    parts = np.abs(np.r_[field.real.ravel(), field.imag.ravel()]).astype(float)
    quantum = 10.0 ** math.floor(math.log10(parts[parts > 0].min()) + 1e-3)
    places = parts.max() / quantum
    return quantum if 100 < places < 1e6 and np.allclose(parts / quantum, np.rint(parts / quantum), 0, 0.05) else 0.0


class Soundness:
    """`golden` is a batch of one, and `noise` the rms of its samples, or zero if that is not known."""

    def __init__(self, golden: Measurement, noise: float) -> None:
        self._golden, size = golden, np.abs(golden.field[0]).astype(float)
        self._peak = float(size.max())
        self._live = size > max(1e-7 * self._peak, 30 * _quantum(golden.field))
        self._noisy = noise > 1e-4 * self._peak and not _quantum(golden.field)
        self._spikes = {axis: max(_SPIKE, 2 * _sharpest(size, axis)) for axis in _long_axes(golden)}
        turning = [name for name in ANGLE_AXES if golden.sizes.get(name, 0) > 3]
        self._positioners = [Positioner(golden, name, noise) for name in turning]
        self._ends = None  # the places of each sweep's last three samples
        if self._noisy and golden.sizes.get(FREQUENCY, 0) >= _FEWEST_POINTS:
            ends = np.moveaxis(places_in(golden.field), golden.axes.index(FREQUENCY), -1)[..., -3:].reshape(-1, 3).T
            self._ends = None if _held(np, golden.field.ravel()[ends][None])[0] else ends
        self._channels = None  # each one's share of the power
        if golden.sizes.get(POLARIZATION, 1) > 1:
            self._channels = _shares(np, golden.field / self._peak, golden.axes.index(POLARIZATION))[0].astype(float)

    def doubt(self) -> str:
        """What is odd about the golden unit itself. Noise leaves no sample at zero and no two sweeps the same."""
        if self._noisy and (zeros := np.argwhere(self._golden.field[0] == 0)).size:
            return f"is exactly zero at {_named(self._golden, zeros[0])}"
        repeats = [each.name for each in self._positioners if self._noisy and each.repeats]
        return f"has the same sweep at neighbouring values of {repeats[0]}" if repeats else ""

    def job(self) -> Job:
        """Its function takes the units as measured."""
        golden, shape = self._golden, self._golden.field.shape[1:]
        ending, ends = (None, ()) if self._ends is None else picking(self._ends, golden.field.size)
        channel_axis = None if self._channels is None else golden.axes.index(POLARIZATION)
        settings = (shape, tuple(self._spikes), ending, channel_axis, tuple(own.settings for own in self._positioners))
        turning = tuple(own.constants for own in self._positioners)
        values = 2 * golden.field.size + 3 * sum(math.prod(own.settings[0].shape) for own in self._positioners)
        return Job(_marks, settings, (np.array([1 / self._peak]), self._live.ravel(), ends, turning), values)

    def problems(self, units: NDArray[Any], marks: NDArray[Any]) -> list[str]:
        """For each unit, why it must be measured again, or nothing. `marks` is the result of `job`."""
        columns = iter(marks.astype(float).T)
        finite, peak, zeros, held = (next(columns) for _ in range(4))
        spike = np.any([0 * peak, *(peak > most * next(columns) for most in self._spikes.values())], axis=0)
        stuck = [(own, next(columns)) for own in self._positioners]
        shares = np.ones((len(units), 1)) if self._channels is None else np.transpose([*columns]) / self._channels

        def largest(unit: int) -> str:
            return _named(self._golden, np.unravel_index(np.abs(units[unit]).argmax(), units.shape[1:]))

        def problem(unit: int) -> str:
            if not finite[unit]:
                return "It holds NaN or infinity. Measure it again."
            if loud[unit]:
                return (
                    f"The sample at {largest(unit)} is {peak[unit]:.3g}, which is an overload or in other units than "
                    "the golden unit's. Measure it again."
                )
            if zeros[unit]:
                places = np.argwhere(_zero(np, np.abs(units[unit])) & self._live)
                return (
                    f"It is exactly zero in {len(places):,} of its samples, from {_named(self._golden, places[0])}: "
                    "the scan is not finished, or a channel is dead. Measure it again."
                )
            if spike[unit]:
                return f"Its largest sample, at {largest(unit)}, is a spike. Measure it again."
            for positioner, start in stuck:
                if start[unit] >= 0:
                    return (
                        f"It does not change from {place_name(self._golden, {positioner.name: int(start[unit])})} on, "
                        "and the golden unit does: the positioner was stuck. Measure it again."
                    )
            if held[unit]:
                return "A sweep stays at one value, as if it had been cut short and filled in. Measure it again."
            return self._dead_channel(units[unit], shares[unit])

        loud, quiet = peak > _LOUDEST * self._peak, (shares < _QUIET_CHANNEL).any(axis=1)
        doubtful = np.any([finite == 0, loud, zeros, spike, held, quiet, *(start >= 0 for _, start in stuck)], axis=0)
        return [problem(unit) if doubt else "" for unit, doubt in enumerate(doubtful.tolist())]

    def _dead_channel(self, unit: NDArray[Any], shares: NDArray[Any]) -> str:
        axis = self._golden.axes.index(POLARIZATION)

        def only_noise(units: NDArray[Any], k: int) -> bool:
            return is_noise(Measurement(np.take(units, [k], axis), self._golden.axes))

        if np.nanmax(shares, initial=0) > 1 / _QUIET_CHANNEL**2:  # another polarisation has taken over
            return ""
        for k in map(int, np.flatnonzero(shares < _QUIET_CHANNEL)):
            if shares[k] < _DEAD_CHANNEL or (only_noise(unit[None], k) and not only_noise(self._golden.field, k)):
                name = place_name(self._golden, {POLARIZATION: k})
                return f"There is no signal in {name}, and the golden unit has one. Check that channel's cable."
        return ""


def _sharpest(size: NDArray[Any], axis: int) -> float:
    """The most that a strong sample stands over both of its neighbours."""
    lines = np.moveaxis(size, axis, 0)
    beside = np.maximum(np.concatenate([lines[1:2], lines[:-1]]), np.concatenate([lines[1:], lines[-2:-1]]))
    return float((lines / np.maximum(beside, 1e-9 * size.max()))[lines > 0.3 * size.max()].max())


def _marks(backend: Backend, settings: tuple[Any, ...], constants: Arrays, units: Array) -> Arrays:
    """(unit, mark), in the order in which `Soundness.problems` reads them."""
    xp, (shape, long_axes, ending, channel_axis, turning), (scale, live, ends, tables) = backend.xp, settings, constants
    size = xp.abs(units)
    top = xp.argmax(size, axis=1, keepdims=True)
    peak = xp.take_along_axis(size, top, axis=1)[:, 0]
    marks = [xp.all(xp.isfinite(size), axis=1), peak, xp.any(_zero(xp, size) & live, axis=1)]
    marks.append(_held(xp, pick(xp, ending, ends, units)) if ending else xp.zeros_like(peak))
    for axis in long_axes:
        stride, last = math.prod(shape[axis + 1 :]), shape[axis] - 1
        at = top // stride % shape[axis]
        beside = [xp.where(at == 0, top + stride, top - stride), xp.where(at == last, top - stride, top + stride)]
        marks.append(xp.max(xp.take_along_axis(size, xp.concat(beside, axis=1), axis=1), axis=1))
    marks += [stuck_from(xp, own, table, units) for own, table in zip(turning, tables, strict=True)]
    if channel_axis:
        shares = _shares(xp, xp.reshape(units * scale, (units.shape[0], *shape)), channel_axis)
        marks += [shares[:, k] for k in range(shares.shape[1])]
    return (xp.stack([xp.astype(mark, size.dtype) for mark in marks], axis=1),)


def _zero(xp: Any, size: Array) -> Array:
    """Some devices take a subnormal number for zero, so all must."""
    return size < float(xp.finfo(size.dtype).smallest_normal)


def _held(xp: Any, ends: Array) -> Array:
    """For (unit, 3, sweep): whether a sweep ends in three equal samples."""
    return xp.any((ends[:, 0, :] == ends[:, 1, :]) & (ends[:, 0, :] == ends[:, 2, :]), axis=1)


def _shares(xp: Any, units: Array, axis: int) -> Array:
    """(unit, channel): of the power."""
    channels = xp.reshape(xp.moveaxis(units, axis, 1), (units.shape[0], units.shape[axis], -1))
    power = xp.real(xp.vecdot(channels, channels))
    return power / xp.sum(power, axis=1, keepdims=True)
