"""Site VSWR: how much a chamber's echoes ripple the field in its quiet zone, measured three ways.

The methods follow Chen and Gregson, "Intercomparisons of Site VSWR Measurement Methods using Mode Filtering, Time
Domain and Spatial Sampling Techniques". They are not checked against CISPR 16-1-4 or ANSI C63.25.1.
"""

import dataclasses
import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.analysis.svswr_line import line_spread
from gpu_echo.errors import EchoError, check_choice
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, Measurement, check_measurement
from gpu_echo.methods.cleaning import Cleaned, clean
from gpu_echo.methods.filtering.angles import FEWEST_ANGLES, SAME_DEG, Cut, turning_axes
from gpu_echo.methods.filtering.design import frequencies
from gpu_echo.methods.filtering.inputs import examples_of, finite_block
from gpu_echo.methods.filtering.options import Options
from gpu_echo.methods.inputs import in_band
from gpu_echo.methods.modes.offset import Locator
from gpu_echo.methods.modes.spectrum import highest_order
from gpu_echo.units import hertz
from gpu_echo.waves import Reals, decibels, wavenumber, wrapped

METHODS = ("modes", "time", "cispr")
WINDOW_HZ, DEVIATIONS, LIMIT_DB = 120e6, 0.676, 6.0
_TAPER_ORDERS, _BLIND_SHARE = 4, 0.2  # the taper passes as much as this many whole modes
_DEEPEST_NULL_DB = 20
_LARGEST_REFLECTION = 0.999  # an echo as strong as the direct path gives an infinite ratio; this reads 66 dB


@dataclass(frozen=True, eq=False)
class SiteVswr:
    """The result of `site_vswr`. Each curve is in dB, and is the worst over any polarisations or other axes.

    Attributes:
        frequency_hz: The frequencies, ascending.
        svswr_db: The method's figure, which is held against the limit.
        raw_db: The figure at each frequency on its own. It is `svswr_db`, but for the method `time`.
        moving_mean_db: The mean of `raw_db` over the window.
        settings: Every value that the figure depends on, given or found.
    """

    method: str
    frequency_hz: Reals
    svswr_db: Reals
    raw_db: Reals
    moving_mean_db: Reals
    limit_db: float
    settings: dict[str, Any]
    reasons: list[str]
    warnings: list[str]

    @property
    def passed(self) -> bool:
        """Whether `svswr_db` is within the limit at every frequency."""
        return bool((self.svswr_db <= self.limit_db).all())


def site_vswr(
    measurement: Measurement,
    method: str = "modes",
    *,
    radius_m: float | None = None,
    offset_m: float | None = None,
    offset_angle_deg: float | None = None,
    distance_m: float | None = None,
    translation: str | None = None,
    sector: str = "full",
    reference: str = "modes",
    gate_s: tuple[float, float] | None = None,
    positions_m: Sequence[float] | None = None,
    window_hz: float = WINDOW_HZ,
    deviations: float = DEVIATIONS,
    limit_db: float = LIMIT_DB,
    band_hz: tuple[float, float] | None = None,
    backend: backends.BackendChoice = "auto",
) -> SiteVswr:
    """Rates a test site. The arguments describe the whole set-up, and each method takes those that it needs.

    Args:
        measurement: For `modes`, the cut of a small antenna on the turntable's rim. For `time`, that or any other
            sweeps. For `cispr`, the levels along a line.
        method: `modes`, `time` or `cispr`.
        radius_m, offset_m, offset_angle_deg, distance_m, translation: As for `clean`. The line of `cispr` starts
            `offset_m` in front of the axis and runs away from the range antenna.
        sector: The `full` circle, or the `front` half that is nearer the range antenna.
        reference: For `modes`, the echo-free pattern: from the filter (`modes`), a time `gate`, or `both`.
        gate_s: The delays of the direct path, for `time` and a gated reference. By default they are found.
        positions_m: For `cispr`, the places along the line; by default 0, 2, 10, 18, 30 and 40 cm.
        window_hz: The width of the moving window.
        deviations: For `time`, how many standard deviations are added to the moving mean.
        limit_db: The largest site VSWR that passes.
        band_hz: Use only the frequencies from the first of these to the second.
        backend: `auto`, `numpy`, `jax` or `cupy`.
    """
    check_measurement(measurement)
    measurement = in_band(measurement, band_hz)
    check_choices(method, sector, reference, window=window_hz, deviations=deviations, limit=limit_db)
    geometry = Options(radius_m, offset_m, offset_angle_deg, distance_m, translation)
    if FREQUENCY not in measurement.coords:
        raise EchoError("the data has no frequencies, and site VSWR is stated for each. Give them with --frequencies.")
    backends.choose(backend)
    everything = (slice(None),) * len(measurement.axes)
    measurement = dataclasses.replace(measurement, field=finite_block(measurement, everything))
    if method == "cispr":
        raw, settings, reasons, warnings = line_spread(measurement, geometry, positions_m)
    else:
        rate = _ripple if method == "modes" else _reflection
        raw, settings, cleaned = rate(measurement, geometry, sector, reference, gate_s, backend)
        reasons, warnings = cleaned.reasons, cleaned.warnings
    order = np.argsort(measurement.frequency_hz, kind="stable")
    frequency, raw = measurement.frequency_hz[order], raw.reshape(-1, len(order))[:, order]
    mean, deviation, fewest = moving(raw, frequency, window_hz)
    figure = mean + deviations * deviation if method == "time" else raw
    settings |= {"window_hz": float(window_hz)} | ({"deviations": float(deviations)} if method == "time" else {})
    if method == "time" and window_hz and fewest < 3:
        warnings.append(
            "The moving window holds fewer than three frequencies, too few for a standard deviation. "
            "Measure in finer steps, or widen the window."
        )
    figure, raw, mean = (curve.max(axis=0) for curve in (figure, raw, mean))
    return SiteVswr(method, frequency, figure, raw, mean, float(limit_db), settings, reasons, warnings)


def check_choices(method: str, sector: str, reference: str, **amounts: float) -> None:
    words = {"method": (method, METHODS), "sector": (sector, ("front", "full"))}
    for name, (value, known) in (words | {"reference": (reference, ("modes", "gate", "both"))}).items():
        check_choice(name, value, known)
    for name, amount in amounts.items():
        if not (isinstance(amount, numbers.Real) and 0 <= amount < math.inf):
            raise EchoError(f"{name}: {amount!r} is not a finite number of zero or more. Correct it.")


def moving(values: Reals, frequency_hz: Reals, window_hz: float) -> tuple[Reals, Reals, int]:
    """The mean and the sample standard deviation within half a window of each frequency, and the usual count."""
    reach = window_hz / 2 * (1 + 1e-9)
    first = np.searchsorted(frequency_hz, frequency_hz - reach)
    last = np.searchsorted(frequency_hz, frequency_hz + reach, "right")
    size = last - first
    totals = (np.pad(np.cumsum(values**power, axis=-1), ((0, 0), (1, 0))) for power in (1, 2))
    mean, square = ((total[:, last] - total[:, first]) / size for total in totals)
    return mean, np.sqrt(np.maximum(square - mean**2, 0) * size / np.maximum(size - 1, 1)), int(np.median(size))


def _arguments(geometry: Options) -> dict[str, Any]:
    return {name: getattr(geometry, name) for name in geometry.given}


def _is_cut(measurement: Measurement) -> bool:
    return any(measurement.sizes[name] >= FEWEST_ANGLES for name in ANGLE_AXES if name in measurement.coords)


def _levels_db(values: NDArray[Any]) -> Reals:
    return 2 * decibels(np.abs(values.astype(complex)))


def _in_sector(
    measurement: Measurement, values: Reals, sector: str, nearest_deg: float | None
) -> tuple[Reals, dict[str, Any]]:
    """`values` in the sector as (..., angle, frequency), and its settings."""
    angle = turning_axes(measurement, "modes" if sector == "full" else "sector front")[0]
    values = np.moveaxis(values, [measurement.axes.index(name) for name in (angle, FREQUENCY)], [-2, -1])
    if sector == "full":
        return values, {"sector": sector}
    inside = np.abs(wrapped(measurement.coords[angle] - (nearest_deg or 0.0))) <= 90 + SAME_DEG
    if inside.sum() < 2:
        raise EchoError(f"sector front: the cut is not within 90° of {nearest_deg or 0:g}°. Check --offset-angle.")
    return values[..., inside, :], {"sector": sector, "offset_angle_deg": nearest_deg or 0.0}


def _ripple(
    measurement: Measurement, geometry: Options, sector: str, reference: str, gate_s: Any, backend: Any
) -> tuple[Reals, dict[str, Any], Cleaned]:
    """The spread over angle of the measured pattern over the echo-free one."""
    if reference == "gate":
        cleaned = _gated(measurement, geometry, sector, gate_s, backend)
    else:
        geometry.radius_for("site VSWR by modes")
        how, gate_s = ("modes", None) if reference == "modes" else ("auto", gate_s)
        cleaned = clean(measurement, how, gate_s=gate_s, backend=backend, **_arguments(geometry))
        if reference == "both" and cleaned.gate_s is None:
            raise EchoError(f"reference both: the sweep allows no gate. {cleaned.reasons[1]} Use --reference=modes.")
    nearest = cleaned.settings.get("offset_angle_deg")
    pattern, settings = _in_sector(measurement, _levels_db(cleaned.measurement.field), sector, nearest)
    measured, _ = _in_sector(measurement, _levels_db(measurement.field), sector, nearest)
    if (depth := np.ptp(pattern, axis=-2).max()) > _DEEPEST_NULL_DB:
        cleaned.warnings.append(
            f"The antenna's own pattern falls by up to {depth:.0f} dB in the sector. In such a null a faint echo gives "
            "a large ripple, so the figure overstates the site's. Use an omnidirectional antenna."
        )
    if not Cut.of(measurement.coords[turning_axes(measurement, "modes")[0]]).closed and sector == "full":
        cleaned.warnings.append("The cut is not a full circle, so the figure covers only the angles measured.")
    if reference == "modes":
        cleaned.warnings.extend(_blind_band(measurement.frequency_hz, cleaned.settings))
    gate = {"gate_s": list(cleaned.gate_s)} if cleaned.gate_s else {}
    return np.ptp(measured - pattern, axis=-2), settings | {"reference": reference} | cleaned.settings | gate, cleaned


def _blind_band(frequency_hz: Reals, settings: dict[str, Any]) -> list[str]:
    """Echoes spread over the orders up to 2·k·offset, and those under the taper pass for the antenna's own."""
    k = wavenumber(frequency_hz)
    blind = highest_order(k, settings["radius_m"]) + _TAPER_ORDERS > _BLIND_SHARE * 2 * k * settings["offset_m"]
    if not blind.any():
        return []
    return [
        f"Up to {hertz(frequency_hz[blind].max())} the filter keeps over {_BLIND_SHARE:.0%} of the echoes' modes, so "
        "the figure reads low there. Mount the antenna further from the axis, or use --reference=both."
    ]


def _gated(measurement: Measurement, geometry: Options, sector: str, gate_s: Any, backend: Any) -> Cleaned:
    """The direct path alone. If the antenna is known to swing, a gate that we place follows it."""
    if not _is_cut(measurement) or not (geometry.offset_m or sector == "front"):
        return clean(measurement, gate_s=gate_s, backend=backend)
    angle, frequency = turning_axes(measurement, "time")[0], frequencies(measurement, "time")
    axes, cut = [measurement.axes.index(name) for name in (angle, FREQUENCY)], Cut.of(measurement.coords[angle])
    locator = Locator(examples_of(measurement, [angle, FREQUENCY])[:, cut.order], cut, frequency)
    found = locator.find(1 / geometry.distance_m if geometry.distance_m else None, geometry.radius_m)
    place = locator.settle(found, geometry.offset_m, geometry.offset_angle_deg)
    settings = {"offset_m": place.offset_m, "offset_angle_deg": place.angle_deg, "distance_m": geometry.distance_m}
    if gate_s is not None or not geometry.offset_m:
        return dataclasses.replace(clean(measurement, gate_s=gate_s, backend=backend), settings=settings)
    centring = place.centring(place.cosine(measurement.coords[angle]), wavenumber(frequency))
    centred = np.moveaxis(measurement.field, axes, [-2, -1]) * centring
    # With no angles to go by, the survey cannot take the centred antenna for leakage.
    coords = {FREQUENCY: measurement.frequency_hz}
    traces = Measurement(centred.reshape(-1, centred.shape[-1]), ("trace", FREQUENCY), coords, attrs=measurement.attrs)
    cleaned = clean(traces, backend=backend)
    direct = np.moveaxis(cleaned.measurement.field.reshape(centred.shape) / centring, [-2, -1], axes)
    cleaned.reasons.insert(0, "The gate follows the antenna round the turn; its delays are as if it were on the axis.")
    return dataclasses.replace(cleaned, measurement=dataclasses.replace(measurement, field=direct), settings=settings)


def _reflection(
    measurement: Measurement, geometry: Options, sector: str, reference: str, gate_s: Any, backend: Any
) -> tuple[Reals, dict[str, Any], Cleaned]:
    """For each sweep, (1 + Γ) / (1 − Γ), where Γ is what a notch passes over what the same gate passes."""
    cleaned = _gated(measurement, geometry, sector, gate_s, backend)
    direct = cleaned.measurement.field
    ratio = 10 ** (np.minimum(_levels_db(measurement.field - direct) - _levels_db(direct), 0) / 20)
    ratio = np.minimum(ratio, _LARGEST_REFLECTION)
    raw, settings = 20 * np.log10((1 + ratio) / (1 - ratio)), {"gate_s": list(cleaned.gate_s or ())}
    if not _is_cut(measurement):
        return np.moveaxis(raw, measurement.axes.index(FREQUENCY), -1), settings, cleaned
    raw, in_sector = _in_sector(measurement, raw, sector, cleaned.settings.get("offset_angle_deg"))
    return raw, in_sector | cleaned.settings | settings, cleaned
