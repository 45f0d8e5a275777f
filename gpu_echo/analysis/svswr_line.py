"""Site VSWR from the levels at a few positions on a line."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gpu_echo.analysis.site import SiteOptions
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, Measurement, described, read_warnings
from gpu_echo.messages import CodedWarning, option
from gpu_echo.waves import Reals

POSITIONS_M = (0.0, 0.02, 0.10, 0.18, 0.30, 0.40)
_USUAL_DISTANCE_M = 3.0


def line_spread(measurement: Measurement, options: SiteOptions) -> tuple[Reals, dict[str, Any], list[str], list[str]]:
    """The highest less the lowest level (..., frequency), corrected for distance; the settings, reasons, warnings."""
    positions, origin = _positions(measurement, options.positions_m)
    axis, warnings = _axis(measurement, len(positions)), read_warnings(measurement)
    first_m = _USUAL_DISTANCE_M if options.distance_m is None else options.distance_m - (options.offset_m or 0.0)
    if options.distance_m is None:
        warnings.append(
            CodedWarning(
                "distance-assumed",
                f"The line was taken to start {first_m:g} m from the range antenna. Give {option('distance_m')}.",
            )
        )
    if first_m + positions.min() <= 0:
        raise EchoError(
            f"{option('positions_m')}: {positions.min():g} m is behind the range antenna. Check it, and the distance."
        )
    size = np.abs(measurement.field.astype(complex))
    size = np.moveaxis(size, [measurement.axes.index(name) for name in (axis, FREQUENCY)], [-2, -1])
    if not size.all():
        raise EchoError("a sample is exactly zero, so it has no level in dB. Measure that position again.")
    spreading = 20 * np.log10(1 + positions / first_m)
    level = 20 * np.log10(size)
    trend = np.polyfit(spreading, np.moveaxis(level, -2, 0).reshape(len(positions), -1).mean(axis=1), 1)[0]
    if trend > 0.3 and level.shape[-1] >= 20:  # over many frequencies the ripple averages out, and this should be −1
        warnings.append(
            CodedWarning(
                "line-reversed",
                "On average the level rises along the line, as if it ran towards the range antenna. "
                f"Give the positions in the order of the data, such as {option('positions_m', POSITIONS_M[::-1])}.",
            )
        )
    reason = (
        f"The {len(positions)} points of the axis {axis} are at {', '.join(f'{100 * at:.4g}' for at in positions)} cm "
        f"({origin}), from {first_m:g} m outwards. Each level is corrected for its distance."
    )
    settings = {"positions_m": positions.tolist(), "line_distance_m": first_m}
    return np.ptp(level + spreading[:, None], axis=-2), settings, [reason], warnings


def _positions(measurement: Measurement, given: Sequence[float] | None) -> tuple[Reals, str]:
    scanned = measurement.extras.get("position_m")
    if given is not None:
        positions, origin = np.asarray(given), "as given"
    elif scanned is not None and scanned.shape == (measurement.sizes.get("point"), 3):
        positions, origin = np.linalg.norm(scanned - scanned[0], axis=1), "from the file"
    else:
        positions, origin = np.array(POSITIONS_M), "the usual values"
    if positions.ndim != 1 or positions.dtype.kind not in "iuf" or not np.isfinite(positions).all():
        raise EchoError(
            f"{option('positions_m')}: {given!r} is not a list of finite lengths. Give one for each point, in metres."
        )
    if len(set(positions)) < 2:
        raise EchoError(f"{option('positions_m')}: a standing wave needs two different ones at least. Give more.")
    return positions.astype(np.float64), origin


def _axis(measurement: Measurement, points: int) -> str:
    fitting = [name for name, size in measurement.sizes.items() if size == points and name != FREQUENCY]
    if "point" in fitting or len(fitting) == 1:
        return "point" if "point" in fitting else fitting[0]
    raise EchoError(
        f"method cispr: it needs one axis with the {points} positions of the line, best named 'point', and the data is "
        f"{described(measurement)}. Give the line's own measurement, or its positions with {option('positions_m')}."
    )
