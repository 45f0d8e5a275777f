"""The angles of a cut: which axis holds them, whether they close a circle, and whether they are fine enough."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, Measurement, described
from gpu_echo.messages import CodedWarning, option
from gpu_echo.plans.grid import SAME_DEG
from gpu_echo.units import count, hertz
from gpu_echo.waves import Integers, Reals, wavenumber, wrapped

FEWEST_ANGLES = 8
_SPARE_MODES = 10  # n₁ of Chen and Gregson's equation 1


def orders(size: int) -> Reals:
    """The order of each mode, as an FFT of `size` angles lists them."""
    return np.fft.fftfreq(size, 1 / size).round().astype(np.float64)


def frequencies(measurement: Measurement) -> Reals:
    if FREQUENCY not in measurement.coords or measurement.coords[FREQUENCY].min() <= 0:
        raise EchoError(
            "a method over angle needs the wavelength, and the data has no frequencies above zero. Give them with "
            f"the option {option('frequencies')}, or choose a part of the sweep with {option('band_hz')}."
        )
    return measurement.frequency_hz


def turning_axes(measurement: Measurement) -> list[str]:
    """The angle axes that have more than one point."""
    found = [name for name in ANGLE_AXES if name in measurement.coords and measurement.sizes[name] > 1]
    if not found or max(measurement.sizes[name] for name in found) < FEWEST_ANGLES:
        raise EchoError(
            f"a method over angle works on a pattern of {FEWEST_ANGLES} angles or more, and the data is "
            f"{described(measurement)}. Give a cut with a coordinate {', '.join(ANGLE_AXES[:-1])} or {ANGLE_AXES[-1]}."
        )
    return found[:1] if found[0] == "angle_deg" else found


def first_angle(measurement: Measurement, options: object) -> list[str]:
    """The axes of a method that works cut by cut."""
    frequencies(measurement)
    return turning_axes(measurement)[:1]


def cut_of(measurement: Measurement) -> "Cut":
    """The first of those axes."""
    return Cut.of(measurement.coords[turning_axes(measurement)[0]])


def through_the_pole(measurement: Measurement) -> bool:
    """Whether each phi has a cut that goes through the pole, and not only up to it."""
    theta = measurement.coords["theta_deg"]
    return bool(theta.min() < -SAME_DEG or theta.max() > 180 + SAME_DEG)


def places(wanted_deg: Reals, among_deg: Reals) -> Integers | None:
    """Where each wanted direction is in `among_deg`, or None if one is missing."""
    turned = among_deg % 360
    order = np.argsort(turned, kind="stable")
    after = np.searchsorted(turned[order], wanted_deg % 360)
    sides = order[np.stack([after % len(order), after - 1])]
    apart = np.abs(wrapped(among_deg[sides] - wanted_deg))
    return np.where(apart[0] <= apart[1], sides[0], sides[1]) if apart.min(axis=0).max() <= SAME_DEG else None


@dataclass(frozen=True, eq=False)
class Cut:
    """Angles in any order, perhaps with repeats such as both ends of a circle.

    Attributes:
        order: The distinct directions, ascending from the end of the widest gap.
        back: The place in `order` of each given angle.
        angle_deg: The angles in that order, unwrapped.
        step_deg: The usual step.
        closed: Whether they go all the way round, if perhaps with small gaps.
        even: Whether they do so in equal steps, as an FFT needs.
    """

    order: Integers
    back: Integers
    angle_deg: Reals
    step_deg: float
    closed: bool
    even: bool

    @classmethod
    def of(cls, given_deg: Any) -> "Cut":
        given = np.asarray(given_deg, np.float64)
        turned = (given - given[0] + 1e-9) % 360
        order = np.argsort(turned, kind="stable")
        gaps = np.diff(turned[order], append=360 + 1e-9)  # after each
        same = min(SAME_DEG, np.quantile(gaps, 0.75, method="lower") / 4) + 1e-8
        distinct = gaps > same
        if distinct.sum() < 2:
            raise EchoError(f"the {count(len(given), 'angle')} all point one way. Give a cut, with angles in degrees.")
        back = np.empty(len(given), np.int64)
        back[order] = (np.cumsum(distinct) - distinct) % distinct.sum()
        order, gaps = np.unique(back, return_index=True)[1], gaps[distinct]
        size, step = len(order), float(np.median(gaps))
        even = np.abs(turned[order] - 360 / size * np.arange(size)).max() <= min(SAME_DEG, 0.05 * step)
        first = 0 if even else (int(gaps.argmax()) + 1) % size
        order, back = np.roll(order, -first), (back - first) % size
        angle = given[order[0]] + (given[order] - given[order[0]]) % 360
        return cls(order, back, angle, step, bool(gaps.max() <= min(3.5 * step, 90)), bool(even))

    @property
    def size(self) -> int:
        return len(self.order)

    @property
    def in_order(self) -> bool:
        return np.array_equal(self.back, np.arange(self.size))

    def boresight_deg(self, given_deg: float | None) -> float:
        """As given; else 0°, unless the cut does not reach both sides of that: then its middle."""
        if given_deg is not None:
            return float(given_deg)
        span = self.angle_deg[-1] - self.angle_deg[0]
        straddles = self.closed or SAME_DEG < -self.angle_deg[0] % 360 < span - SAME_DEG
        return 0.0 if straddles else float(self.angle_deg[0] + span / 2)


def largest_step_deg(frequency_hz: Any, extent_m: float) -> Any:
    """Chen and Gregson's equation 1: the coarsest step that samples the field of sources within `extent_m`."""
    return 360 / (2 * (np.ceil(wavenumber(frequency_hz) * extent_m) + _SPARE_MODES) + 1)


def too_coarse(step_deg: float, frequency_hz: Reals, extent_m: float, effect: str) -> list[str]:
    """A warning, if the step breaks that limit at some frequency."""
    limit = largest_step_deg(frequency_hz, extent_m)
    if step_deg <= limit.min() * (1 + 1e-9):
        return []
    digits = 2 - math.floor(math.log10(limit.min()))
    return [
        CodedWarning(
            "undersampled",
            f"The angular step of {step_deg:.3g}° is too coarse, from {hertz(frequency_hz[limit < step_deg].min())} "
            f"up, for the sampling limit of sources within {extent_m:.3g} m: {effect}. Measure in steps of "
            f"{math.floor(limit.min() * 10**digits) / 10**digits:g}° or less.",
        )
    ]
