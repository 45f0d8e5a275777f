"""An evenly spaced frequency sweep, and a gate on its delays."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.host import to_numpy
from gpu_echo.messages import option
from gpu_echo.plans.grid import FEWEST_POINTS, STEP_TOLERANCE, slack
from gpu_echo.units import count, hertz, nanoseconds
from gpu_echo.waves import Reals

_LOWEST_HZ = 1e3


@dataclass(frozen=True)
class Sweep:
    """`size` frequencies, `step_hz` apart. The step is negative if they descend."""

    size: int
    step_hz: float

    @property
    def span_hz(self) -> float:
        return abs(self.step_hz) * (self.size - 1)

    @property
    def period_s(self) -> float:
        """The alias-free range: delays that differ by this cannot be told apart."""
        return 1 / abs(self.step_hz)

    @property
    def order(self) -> slice:
        """Puts its frequencies in ascending order, or back again."""
        return slice(None, None, 1 if self.step_hz > 0 else -1)

    @property
    def ascending(self) -> "Sweep":
        return Sweep(self.size, abs(self.step_hz))

    def path(self, delay_s: float) -> NDArray[np.complex128]:
        """The sweep of one path, with the first frequency as the phase reference."""
        return np.exp(-2j * np.pi * self.step_hz * delay_s * np.arange(self.size))

    def inside(self, gate: "Gate", n_delays: int) -> Reals:
        """How much of each delay's cell is in the gate, for the `n_delays` columns of the operator W."""
        turns = np.arange(n_delays) / n_delays - gate.centre_s * self.step_hz
        distance = np.abs((turns + 0.5) % 1 - 0.5)
        return np.clip((gate.width_s / self.period_s / 2 - distance) * n_delays + 0.5, 0, 1)


@dataclass(frozen=True)
class Gate:
    """The delays to keep. They may be negative or run past the alias-free range: the gate wraps round."""

    start_s: float
    stop_s: float

    @property
    def centre_s(self) -> float:
        return (self.start_s + self.stop_s) / 2

    @property
    def width_s(self) -> float:
        return self.stop_s - self.start_s

    def __str__(self) -> str:
        return f"{nanoseconds(self.start_s)} to {nanoseconds(self.stop_s)}"


def checked_gate(sweep: Sweep, limits_s: Any) -> Gate:
    """The gate for a user's (start, stop), if it makes sense on this sweep."""
    limits = tuple(limits_s) if np.ndim(limits_s) == 1 else ()
    if len(limits) != 2 or not all(isinstance(limit, numbers.Real) and math.isfinite(limit) for limit in limits):
        raise EchoError(
            f"{option('gate_s')}: {limits_s!r} is not a start and a stop. Give two finite delays, in seconds."
        )
    gate = Gate(float(limits[0]), float(limits[1]))
    if gate.width_s <= 0:
        raise EchoError(
            f"{option('gate_s')}: in {gate}, the stop is not after the start. Swap them, or to wrap round the "
            f"alias-free range of {nanoseconds(sweep.period_s)}, write the stop as "
            f"{nanoseconds(gate.stop_s + sweep.period_s)}."
        )
    if gate.width_s >= sweep.period_s:
        raise EchoError(
            f"{option('gate_s')}: {gate} covers the whole alias-free range of {nanoseconds(sweep.period_s)}, so it "
            "would remove nothing. Check the unit, narrow the gate, or measure with a finer frequency step."
        )
    return gate


def even_sweep(frequency_hz: Any) -> Sweep:
    """The sweep that these frequencies form. Uneven ones are refused: a transform would put paths in wrong places."""
    given = to_numpy(frequency_hz)
    if given.ndim != 1 or given.dtype.kind not in "iuf" or not np.isfinite(given).all():
        raise EchoError("frequency_hz: it is not a list of finite real numbers. Give one frequency for each point.")
    frequency = given.astype(np.float64)
    if len(frequency) < FEWEST_POINTS:
        raise EchoError(
            f"the sweep has {count(len(frequency), 'point')}, too few to tell paths apart by their delay. "
            f"Time gating needs {FEWEST_POINTS} frequencies at least, and works well from about 50. "
            f"With fewer, use a method that works over angle, which takes {option('radius_m')}."
        )
    step = (frequency[-1] - frequency[0]) / (len(frequency) - 1)
    if step == 0 or not _is_even(frequency):
        raise EchoError(f"the sweep is uneven: {_unevenness(frequency)}")
    if np.abs(frequency).max() < _LOWEST_HZ:
        raise EchoError(
            f"the frequencies reach only {hertz(np.abs(frequency).max())}, so they seem to be in GHz or MHz. "
            f"Give them in Hz; for a file, {option('units', 'frequency=GHz')} says which they are in."
        )
    return Sweep(len(frequency), float(step))


def _is_even(frequency: Reals) -> bool:
    step = abs(frequency[-1] - frequency[0]) / (len(frequency) - 1)
    return bool(
        np.abs(frequency - np.linspace(frequency[0], frequency[-1], len(frequency))).max() <= slack(frequency, step)
    )


def _unevenness(frequency: Reals) -> str:
    steps = np.diff(frequency)
    changes = np.flatnonzero(np.abs(np.diff(steps)) > STEP_TOLERANCE * np.abs(steps[:-1])) + 1
    edges = np.r_[0, changes, len(steps)]
    longest = np.argmax(np.diff(edges))
    part = frequency[edges[longest] : edges[longest + 1] + 1]
    cause = (
        f"its step changes from {hertz(steps[changes[0] - 1])} to {hertz(steps[changes[0]])} at "
        f"{hertz(frequency[changes[0]])}."
        if len(changes)
        else f"its step runs from {hertz(steps[0])} to {hertz(steps[-1])}."
    )
    if len(part) >= FEWEST_POINTS and part[0] != part[-1] and _is_even(part):
        band = option("band_hz", (part.min(), part.max()))
        return f"{cause} Clean one even part at a time, such as {band}, or measure one linear sweep."
    return f"{cause} Time gating needs equal steps: measure a linear sweep."
