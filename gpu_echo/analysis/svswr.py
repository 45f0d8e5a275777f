"""Site VSWR: how much a chamber's echoes ripple the field in its quiet zone, measured three ways.

The methods follow Chen and Gregson, "Intercomparisons of Site VSWR Measurement Methods using Mode Filtering, Time
Domain and Spatial Sampling Techniques". They are not checked against CISPR 16-1-4 or ANSI C63.25.1.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.analysis.site import SiteOptions
from gpu_echo.analysis.svswr_line import line_spread
from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, Measurement
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.cleaning import new_plan
from gpu_echo.methods.filtering.angles import FEWEST_ANGLES, Cut, cut_of, frequencies, turning_axes
from gpu_echo.methods.filtering.examples import examples_of
from gpu_echo.methods.gating.planning import look
from gpu_echo.methods.modes import Translation
from gpu_echo.methods.modes.offset import Locator
from gpu_echo.methods.modes.spectrum import highest_order
from gpu_echo.methods.repair.search import search
from gpu_echo.methods.uncertainty.words import doubts_about
from gpu_echo.options import given
from gpu_echo.plans.grid import SAME_DEG, in_band
from gpu_echo.plans.samples import finite_block
from gpu_echo.units import hertz
from gpu_echo.waves import Reals, decibels, wavenumber, wrapped

METHODS = ("modes", "time", "cispr")
NO_CLAIM = "These figures are no statement of conformity with CISPR 16-1-4 or ANSI C63.25.1."
_TAPER_ORDERS, _BLIND_SHARE = 4, 0.2  # the taper passes as much as this many whole modes
_DEEPEST_NULL_DB = 20
_LARGEST_REFLECTION = 0.999  # an echo as strong as the direct path gives an infinite ratio; this reads 66 dB


@dataclass(frozen=True, eq=False)
class Rating:
    """A site, by one method. Each curve is in dB, and is the worst over any polarisations or other axes.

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


@dataclass(frozen=True, eq=False)
class _Reference:
    """The measurement without its echoes."""

    measurement: Measurement
    gate_s: tuple[float, float] | None
    reasons: list[str]
    warnings: list[str]
    settings: dict[str, Any]


def rate(measurement: Measurement, method: str, options: SiteOptions, backend: backends.BackendChoice) -> Rating:
    measurement, window_hz = in_band(measurement, options.band_hz), options.window_hz
    if FREQUENCY not in measurement.coords:
        raise EchoError(
            "the data has no frequencies, and site VSWR is stated for each. Give them with the option "
            f"{option('frequencies')}."
        )
    everything = (slice(None),) * len(measurement.axes)
    measurement = dataclasses.replace(measurement, field=finite_block(measurement, everything))
    if method == "cispr":
        raw, settings, reasons, warnings = line_spread(measurement, options)
    else:
        raw, settings, cleaned = (_ripple if method == "modes" else _reflection)(measurement, options, backend)
        reasons, warnings = cleaned.reasons, cleaned.warnings
    order = np.argsort(measurement.frequency_hz, kind="stable")
    frequency, raw = measurement.frequency_hz[order], raw.reshape(-1, len(order))[:, order]
    mean, deviation, fewest = moving(raw, frequency, window_hz)
    figure = mean + options.deviations * deviation if method == "time" else raw
    settings |= {"window_hz": float(window_hz)} | (
        {"deviations": float(options.deviations)} if method == "time" else {}
    )
    if method == "time" and window_hz and fewest < 3:
        warnings.append(
            CodedWarning(
                "window-narrow",
                "The moving window holds fewer than three frequencies, too few for a standard deviation. "
                "Measure in finer steps, or widen the window.",
            )
        )
    figure, raw, mean = (curve.max(axis=0) for curve in (figure, raw, mean))
    return Rating(method, frequency, figure, raw, mean, float(options.limit_db), settings, reasons, warnings)


def moving(values: Reals, frequency_hz: Reals, window_hz: float) -> tuple[Reals, Reals, int]:
    """The mean and the sample standard deviation within half a window of each frequency, and the usual count."""
    reach = window_hz / 2 * (1 + 1e-9)
    first = np.searchsorted(frequency_hz, frequency_hz - reach)
    last = np.searchsorted(frequency_hz, frequency_hz + reach, "right")
    size = last - first
    totals = (np.pad(np.cumsum(values**power, axis=-1), ((0, 0), (1, 0))) for power in (1, 2))
    mean, square = ((total[:, last] - total[:, first]) / size for total in totals)
    return mean, np.sqrt(np.maximum(square - mean**2, 0) * size / np.maximum(size - 1, 1)), int(np.median(size))


def _clean(measurement: Measurement, backend: Any, method: str = "auto", **options: Any) -> _Reference:
    source = (repairs := search(measurement, backend)).repaired
    planned = new_plan(source, method, given(options))
    reasons, doubts = planned.reasons, doubts_about(planned.estimate)
    if planned.estimate:  # it keeps what it cannot tell from the antenna, which would flatter the site
        planned = new_plan(source, method, {"gate_s": dataclasses.astuple(look(source)[1].gate)})
    applied = repairs.tell(planned.run(source, backend)).applied()
    return _Reference(applied.measurement, planned.plan.gate_s, reasons, [*applied.warnings, *doubts], planned.settings)


def _is_cut(measurement: Measurement) -> bool:
    return any(measurement.sizes[name] >= FEWEST_ANGLES for name in ANGLE_AXES if name in measurement.coords)


def _levels_db(values: NDArray[Any]) -> Reals:
    return 2 * decibels(np.abs(values.astype(complex)))


def _in_sector(
    measurement: Measurement, values: Reals, sector: str, nearest_deg: float | None
) -> tuple[Reals, dict[str, Any]]:
    """`values` in the sector as (..., angle, frequency), and its settings."""
    angle = turning_axes(measurement)[0]
    values = np.moveaxis(values, [measurement.axes.index(name) for name in (angle, FREQUENCY)], [-2, -1])
    if sector == "full":
        return values, {"sector": sector}
    inside = np.abs(wrapped(measurement.coords[angle] - (nearest_deg or 0.0))) <= 90 + SAME_DEG
    if inside.sum() < 2:
        raise EchoError(
            f"{option('sector', 'front')}: the cut is not within 90° of {nearest_deg or 0:g}°. Check "
            f"{option('offset_angle_deg')}."
        )
    return values[..., inside, :], {"sector": sector, "offset_angle_deg": nearest_deg or 0.0}


def _ripple(measurement: Measurement, options: SiteOptions, backend: Any) -> tuple[Reals, dict[str, Any], _Reference]:
    """The spread over angle of the measured pattern over the echo-free one."""
    sector, reference = options.sector, options.reference
    if reference == "gate":
        cleaned = _gated(measurement, options, backend)
    else:
        options.radius_for("site VSWR by modes")
        how, gate_s = ("modes", None) if reference == "modes" else ("auto", options.gate_s)
        cleaned = _clean(measurement, backend, how, gate_s=gate_s, **vars(Translation.among(vars(options))))
        if reference == "both" and cleaned.gate_s is None:
            raise EchoError(
                f"{option('reference', 'both')}: the sweep allows no gate. {cleaned.reasons[1]} Use "
                f"{option('reference', 'modes')}."
            )
    nearest = cleaned.settings.get("offset_angle_deg")
    pattern, settings = _in_sector(measurement, _levels_db(cleaned.measurement.field), sector, nearest)
    measured, _ = _in_sector(measurement, _levels_db(measurement.field), sector, nearest)
    if (depth := np.ptp(pattern, axis=-2).max()) > _DEEPEST_NULL_DB:
        cleaned.warnings.append(
            CodedWarning(
                "pattern-has-nulls",
                f"The antenna's own pattern falls by up to {depth:.0f} dB in the sector. In such a null a faint echo "
                "gives a large ripple, so the figure overstates the site's. Use an omnidirectional antenna.",
            )
        )
    if not cut_of(measurement).closed and sector == "full":
        cleaned.warnings.append(
            CodedWarning("scan-partial", "The cut is not a full circle, so the figure covers only the angles measured.")
        )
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
        CodedWarning(
            "svswr-reads-low",
            f"Up to {hertz(frequency_hz[blind].max())} the filter keeps over {_BLIND_SHARE:.0%} of the echoes' modes, "
            "so the figure reads low there. Mount the antenna further from the axis, or use "
            f"{option('reference', 'both')}.",
        )
    ]


def _gated(measurement: Measurement, options: SiteOptions, backend: Any) -> _Reference:
    """The direct path alone. If the antenna is known to swing, a gate that we place follows it."""
    if not _is_cut(measurement) or not (options.offset_m or options.sector == "front"):
        return _clean(measurement, backend, gate_s=options.gate_s)
    angle, frequency = turning_axes(measurement)[0], frequencies(measurement)
    axes, cut = [measurement.axes.index(name) for name in (angle, FREQUENCY)], Cut.of(measurement.coords[angle])
    locator = Locator(examples_of(measurement, [angle, FREQUENCY]).field[:, cut.order], cut, frequency)
    found = locator.find(1 / options.distance_m if options.distance_m else None, options.radius_m)
    place = locator.settle(found, options.offset_m, options.offset_angle_deg)
    settings = {"offset_m": place.offset_m, "offset_angle_deg": place.angle_deg, "distance_m": options.distance_m}
    if options.gate_s is not None or not options.offset_m:
        return dataclasses.replace(_clean(measurement, backend, gate_s=options.gate_s), settings=settings)
    centring = place.centring(place.cosine(measurement.coords[angle]), wavenumber(frequency))
    centred = np.moveaxis(measurement.field, axes, [-2, -1]) * centring
    # With no angles to go by, the survey cannot take the centred antenna for leakage.
    coords = {FREQUENCY: measurement.frequency_hz}
    traces = Measurement(centred.reshape(-1, centred.shape[-1]), ("trace", FREQUENCY), coords, attrs=measurement.attrs)
    cleaned = _clean(traces, backend)
    direct = np.moveaxis(cleaned.measurement.field.reshape(centred.shape) / centring, [-2, -1], axes)
    cleaned.reasons.insert(0, "The gate follows the antenna round the turn; its delays are as if it were on the axis.")
    return dataclasses.replace(cleaned, measurement=dataclasses.replace(measurement, field=direct), settings=settings)


def _reflection(
    measurement: Measurement, options: SiteOptions, backend: Any
) -> tuple[Reals, dict[str, Any], _Reference]:
    """For each sweep, (1 + Γ) / (1 − Γ), where Γ is what a notch passes over what the same gate passes."""
    cleaned = _gated(measurement, options, backend)
    direct = cleaned.measurement.field
    ratio = 10 ** (np.minimum(_levels_db(measurement.field - direct) - _levels_db(direct), 0) / 20)
    ratio = np.minimum(ratio, _LARGEST_REFLECTION)
    raw, settings = 20 * np.log10((1 + ratio) / (1 - ratio)), {"gate_s": list(cleaned.gate_s or ())}
    if not _is_cut(measurement):
        return np.moveaxis(raw, measurement.axes.index(FREQUENCY), -1), settings, cleaned
    raw, in_sector = _in_sector(measurement, raw, options.sector, cleaned.settings.get("offset_angle_deg"))
    return raw, in_sector | cleaned.settings | settings, cleaned
