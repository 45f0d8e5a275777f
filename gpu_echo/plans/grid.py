"""When data is on a plan's grid. The rule is the same for every kind of plan, and for a unit and its golden unit."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.host import to_numpy
from gpu_echo.measurement import ANGLE_AXES, FLIP, FREQUENCY, RESIDUAL, SUPPORTED, Block, Measurement, StoredField
from gpu_echo.messages import option
from gpu_echo.units import hertz, points
from gpu_echo.waves import Reals, wrapped

OTHER_GRID = "Measure on the plan's grid, or make a new plan."
MOUNTINGS = np.array(["upright", "flipped"])
SAME_DEG = 0.02  # a positioner's read-back is about this good
STEP_TOLERANCE = 1e-3  # a frequency that is off by this fraction of a step turns a path by 0.36° at most
FEWEST_POINTS = 8  # of a sweep whose step says what delays it can hold


def slack(frequency: Reals, step: float) -> float:
    """How far a frequency may be from its place: a little more if the file has clearly rounded it."""
    rounding = 0.0
    if np.array_equal(frequency, frequency.astype(np.float32)):
        rounding = float(np.spacing(np.float32(np.abs(frequency).max())))
    for quantum in 10.0 ** np.arange(10):
        if np.allclose(frequency / quantum, np.round(frequency / quantum), rtol=0, atol=1e-4):
            rounding = max(rounding, quantum)
    return max(STEP_TOLERANCE * step, rounding if rounding <= 0.05 * step else 0.0)


def _same_frequencies(own: Reals, given: Reals) -> bool:
    steps = np.abs(np.diff(own))
    step = steps[steps > 0].min(initial=np.inf)
    if len(own) >= FEWEST_POINTS and np.isfinite(step):
        allowed: Any = slack(own, step) + slack(given, step)
    else:  # spot frequencies may be so far apart that a share of the step would change the wavelength
        allowed = np.minimum(2 * STEP_TOLERANCE * step, 5e-5 * np.abs(own))
    printed = np.minimum(1e-6 * np.abs(own), step / 4)  # to seven figures
    return bool((np.abs(given - own) <= np.maximum(allowed, printed)).all())


def same_values(name: str, own: NDArray[Any], given: NDArray[Any]) -> bool:
    """Whether two coordinates agree, but for the rounding of a file or a positioner."""
    if own.shape != given.shape:
        return False
    if name == FREQUENCY:
        return np.array_equal(own, given) or _same_frequencies(own.astype(np.float64), given.astype(np.float64))
    if name in ANGLE_AXES:
        return bool(np.abs(wrapped(own.astype(np.float64) - given)).max() <= SAME_DEG)
    return list(map(str, own)) == list(map(str, given))


def coordinate(measurement: Measurement, name: str) -> NDArray[Any]:
    """An axis's values, or for want of those its indices."""
    if name == FLIP and measurement.sizes[name] == len(MOUNTINGS):
        return MOUNTINGS
    return measurement.coords.get(name, np.arange(measurement.sizes[name]))


def axis_text(name: str, values: NDArray[Any]) -> str:
    if name == FREQUENCY:
        return points(values)
    if name in ANGLE_AXES:
        return f"{len(values):,} {name} from {values[0]:g}° to {values[-1]:g}°"
    return f"{name} {', '.join(map(str, values))}"


def check_axes(coords: Mapping[str, NDArray[Any]], measurement: Measurement) -> None:
    """Refuses data that lacks one of these axes, or has other values on it. Frequency is `on_frequencies`' to check."""
    for name, own in coords.items():
        if name == FLIP and measurement.sizes.get(name) != len(MOUNTINGS):
            raise EchoError(
                f"the plan is for a flip test, and there is no flipped cut. Give one with {option('flipped')}, or give "
                f"data with an axis '{FLIP}' of two points: the upright cut, then the flipped one."
            )
        if name != FREQUENCY and not (
            name in measurement.axes and same_values(name, own, coordinate(measurement, name))
        ):
            found = axis_text(name, coordinate(measurement, name)) if name in measurement.axes else f"no axis {name}"
            raise EchoError(
                f"the plan is for {axis_text(name, own)}, and the data is on another grid: {found}. {OTHER_GRID}"
            )


def check_frequencies(own: Reals, frequency_hz: Any) -> None:
    """Refuses frequencies other than a plan's."""
    given = to_numpy(frequency_hz)
    if given.ndim != 1 or not given.size or given.dtype.kind not in "iuf":
        raise EchoError("frequency_hz: it is not a list of real numbers. Give the frequency of each point, in Hz.")
    if not same_values(FREQUENCY, own, given):
        found = points(given)
        if given.shape == own.shape:
            at = np.abs(given - own).argmax()
            found = f"{hertz(given[at])} in place of {hertz(own[at])}"
        raise EchoError(
            f"the plan is for {points(own)}, and the data is on another grid, with other frequencies: {found}. "
            f"{OTHER_GRID}"
        )


def on_frequencies(measurement: Measurement, own: Reals) -> Measurement:
    """The measurement on a plan's frequencies. A longer sweep is cut to them; any other is refused."""
    given = measurement.frequency_hz
    start = int(np.abs(given - own[0]).argmin())
    if len(given) > len(own) and same_values(FREQUENCY, own, given[start : start + len(own)]):
        return _part(measurement, range(start, start + len(own)))
    check_frequencies(own, given)
    return measurement


def in_band(measurement: Measurement, band_hz: tuple[float, float] | None) -> Measurement:
    """The measurement from one frequency to another, both included."""
    if band_hz is None:
        return measurement
    frequency, limits, place = measurement.frequency_hz, np.asarray(band_hz), option("band_hz")
    if limits.shape != (2,) or limits.dtype.kind not in "iuf":
        raise EchoError(f"{place}: {band_hz!r} is not two frequencies. Give the lowest and the highest, in Hz.")
    low, high = limits * [1 - 5e-7, 1 + 5e-7]  # frequencies are printed, and so typed back, to seven figures
    found = np.flatnonzero((frequency >= low) & (frequency <= high))
    if not len(found) or np.ptp(found) >= len(found):
        raise EchoError(
            f"{place}: {hertz(limits[0])} to {hertz(limits[1])} is not one run of the sweep, which goes from "
            f"{hertz(frequency[0])} to {hertz(frequency[-1])}. Give a lowest and a highest frequency inside it."
        )
    return _part(measurement, range(found[0], found[-1] + 1))


class _Band(StoredField):
    def __init__(self, whole: Any, axis: int, kept: range) -> None:
        self._whole, self._axis, self._kept = whole, axis, kept
        self.shape, self.dtype = (*whole.shape[:axis], len(kept), *whole.shape[axis + 1 :]), whole.dtype

    def __getitem__(self, block: Block) -> NDArray[Any]:
        parts = [*block, *[slice(None)] * (len(self.shape) - len(block))]
        kept = self._kept[parts[self._axis]]
        parts[self._axis] = slice(kept.start, kept.stop, kept.step)
        return self._whole[tuple(parts)]


def _part(measurement: Measurement, kept: range) -> Measurement:
    """Those frequencies. No samples are read or copied."""
    field: Any = _Band(measurement.field, measurement.axes.index(FREQUENCY), kept)
    if not isinstance(measurement.field, StoredField):
        field = field[()]
    coords, extras = {**measurement.coords, FREQUENCY: measurement.coords[FREQUENCY][kept]}, dict(measurement.extras)
    name = SUPPORTED if SUPPORTED in extras else RESIDUAL  # beside `supported`, a residual is not over frequency
    if name in extras and extras[name].shape[-1:] == (measurement.sizes[FREQUENCY],):
        extras[name] = extras[name][..., kept]
    return dataclasses.replace(measurement, field=field, coords=coords, extras=extras)
