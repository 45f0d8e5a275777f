"""Whether a unit was really measured: the marks that an instrument's mishaps leave on the samples themselves.

Each test asks what the golden unit has in the same place, so that nulls and rounded numbers are not taken for mishaps.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.analysis.substitution import is_noise
from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, POLARIZATION, Measurement, place_name
from gpu_echo.plans.samples import trace_power

_LOUDEST = 1e4  # times the golden unit's peak
_OVERLOAD = 1e30  # analysers write 9.9e37
_SPIKE, _GOLDEN_SPIKE = 2.5, 1e3  # times both of its neighbours
_FEWEST_POINTS = 8  # on an axis whose neighbours say anything of each other
_WATCHED_FREQUENCIES = 8  # for a stuck positioner
_STILL, _MOVING = 2.5, 10  # times the noise power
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
        self._positioners = [_Positioner(golden, name, noise) for name in turning]
        self._holds = (
            self._noisy and golden.sizes.get(FREQUENCY, 0) >= _FEWEST_POINTS and not self._held(golden.field)[0]
        )
        self._channels = self._channel_shares(golden.field)[0] if golden.sizes.get(POLARIZATION, 1) > 1 else None

    def doubt(self) -> str:
        """What is odd about the golden unit itself. Noise leaves no sample at zero and no two sweeps the same."""
        if self._noisy and (zeros := np.argwhere(self._golden.field[0] == 0)).size:
            return f"is exactly zero at {_named(self._golden, zeros[0])}"
        repeats = [each.name for each in self._positioners if self._noisy and each.repeats]
        return f"has the same sweep at neighbouring values of {repeats[0]}" if repeats else ""

    def problems(self, units: NDArray[Any]) -> list[str]:
        """For each unit on the golden unit's grid, why it must be measured again, or nothing."""
        found = [self._bad_sample(np.abs(unit)) for unit in units]
        others = [each.stuck(units) for each in self._positioners]
        if self._holds:
            text = "A sweep stays at one value, as if it had been cut short and filled in. Measure it again."
            others.append([text * bool(held) for held in self._held(units)])
        if self._channels is not None:
            others.append(list(map(self._dead_channel, units, self._channel_shares(units) / self._channels)))
        return [next(filter(None, own), "") for own in zip(found, *others, strict=True)]

    def _bad_sample(self, size: NDArray[Any]) -> str:
        top = np.unravel_index(size.argmax(), size.shape)
        if not math.isfinite(peak := float(size[top])):
            return "It holds NaN or infinity. Measure it again."
        if peak > _LOUDEST * self._peak:
            return (
                f"The sample at {_named(self._golden, top)} is {peak:.3g}, which is an overload or in other units than "
                "the golden unit's. Measure it again."
            )
        if not size.min() and len(zeros := np.argwhere((size == 0) & self._live)):
            return (
                f"It is exactly zero in {len(zeros):,} of its samples, from {_named(self._golden, zeros[0])}: the scan "
                "is not finished, or a channel is dead. Measure it again."
            )
        if any(peak > most * _beside(size, top, axis) for axis, most in self._spikes.items()):
            return f"Its largest sample, at {_named(self._golden, top)}, is a spike. Measure it again."
        return ""

    def _held(self, units: NDArray[Any]) -> NDArray[np.bool_]:
        """Whether a sweep ends in three equal samples."""
        end = np.moveaxis(units, self._golden.axes.index(FREQUENCY), -1)[..., -3:]
        return np.asarray((end == end[..., :1]).all(axis=-1).reshape(len(units), -1).any(axis=1))

    def _channel_shares(self, units: NDArray[Any]) -> NDArray[Any]:
        channels = np.moveaxis(units, self._golden.axes.index(POLARIZATION), 1) / self._peak
        power = trace_power(channels.reshape(*channels.shape[:2], -1)).astype(float)
        return np.asarray(power / power.sum(axis=1, keepdims=True))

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


class _Positioner:
    """Finds runs of angles over which a unit changes by no more than noise, though the golden unit's pattern bends.

    A slope would not do as the sign of motion, since a unit that points elsewhere has its flat top elsewhere.
    """

    def __init__(self, golden: Measurement, name: str, noise: float) -> None:
        self.name, self._golden, self._peak = name, golden, float(np.abs(golden.field).max())
        lines = self._lines(golden.field)
        rough = np.median(np.abs(np.diff(lines, min(4, lines.shape[1] - 1), axis=1)) ** 2) / 70 / math.log(2)
        self._noise = min(float(rough), (noise / self._peak) ** 2 or math.inf) + 1e-13
        self._run = 3 if lines.shape[2] >= 4 else 5  # steps
        self._expected = [
            (self._mean(_power(np.diff(own, 2, axis=1)), self._run - 1) / 6, self._mean(_power(own), self._run + 1))
            for _, own in self._scales(lines)
        ]
        steps = np.diff(lines, axis=1)
        self.repeats = lines.shape[2] >= 4 and not steps.any(axis=2).all()
        self._changes = (lines.shape[2] >= 4) & (steps.all() | (_power(steps) > 1e-3 * _power(lines[:, 1:]) + 1e-12))

    def _lines(self, units: NDArray[Any]) -> NDArray[Any]:
        """(unit, angle, sample), at a few frequencies."""
        if size := self._golden.sizes.get(FREQUENCY):
            chosen = np.unique(np.linspace(0, size - 1, _WATCHED_FREQUENCIES).astype(int))
            units = np.take(units, chosen, self._golden.axes.index(FREQUENCY))
        lines = np.moveaxis(units, self._golden.axes.index(self.name), 1)
        return np.asarray(lines.reshape(*lines.shape[:2], -1) / self._peak)

    def _scales(self, lines: NDArray[Any]) -> Iterator[tuple[int, NDArray[Any]]]:
        """Every angle, every second one, and so on: a fine step changes little even when the table turns."""
        stride = 1
        while stride * self._run < lines.shape[1]:
            yield stride, lines[:, ::stride]
            stride *= 2

    @staticmethod
    def _mean(values: NDArray[Any], length: int) -> NDArray[Any]:
        return np.asarray(sum(values[:, k : values.shape[1] - length + 1 + k] for k in range(length)) / length)

    def stuck(self, units: NDArray[Any]) -> list[str]:
        lines = self._lines(units)
        still = self._changes & (lines[:, 1:] == lines[:, :-1]).all(axis=2)
        for (stride, own), (bend, level) in zip(self._scales(lines), self._expected, strict=True):
            starts = own.shape[1] - self._run
            change = sum(_power(own[:, k : k + starts] - own[:, :starts]) for k in range(1, self._run + 1)) / (
                2 * self._run
            )
            due = bend * np.minimum(1, self._mean(_power(own), self._run + 1) / (level + 1e-30))
            found = (due > _MOVING * self._noise) & (change < np.maximum(_STILL * self._noise, 1e-3 * due))
            still[:, : stride * found.shape[1] : stride] |= found
        return [
            f"It does not change from {place_name(self._golden, {self.name: own.argmax()})} on, and the golden unit "
            "does: the positioner was stuck. Measure it again."
            if own.any()
            else ""
            for own in still
        ]


def _power(lines: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(trace_power(lines) / lines.shape[-1])
