"""Plans the spatial filter."""

import dataclasses

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.measurement import POLARIZATION, Measurement
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.filtering.angles import Cut, cut_of, first_angle, through_the_pole, too_coarse, turning_axes
from gpu_echo.methods.filtering.fitting import sorting, spread_out, watched
from gpu_echo.methods.modes.spectrum import highest_order, mode_filter
from gpu_echo.methods.modes.translation import Place
from gpu_echo.methods.spatial import SpatialOptions
from gpu_echo.methods.spatial.line import line_filter
from gpu_echo.methods.spatial.plane import PolarGrid, plane_filter, polar_grid
from gpu_echo.methods.stage import Stage, Task
from gpu_echo.plans.chain import through
from gpu_echo.plans.step import Scale, Step
from gpu_echo.waves import Complexes, Reals, wavenumber

_ALIASED = "the sources cannot be told from their images there"
_DEEP_DB = -20


def _whole_pattern(measurement: Measurement, options: SpatialOptions) -> PolarGrid | None:
    """The grid, if the pattern is to be fitted as a whole and not along its first angle axis."""
    turning, grid = turning_axes(measurement), None
    if len(turning) > 1 and (options.sources != "line" or not through_the_pole(measurement)):
        grid = polar_grid(*(np.asarray(measurement.coords[name], np.float64) for name in turning))
    if options.sources == "plane" and grid is None:
        raise EchoError(
            f"{option('sources', 'plane')}: it needs a pattern over theta and phi, whose cuts are evenly spaced all "
            f"the way round. Use {option('sources', 'line')}, which works cut by cut."
        )
    return None if grid and options.sources == "line" and len(grid.phi_deg) % 2 else grid


def axes(measurement: Measurement, options: SpatialOptions) -> list[str]:
    angle = first_angle(measurement, options)
    return turning_axes(measurement) if _whole_pattern(measurement, options) else angle


def plan_spatial(task: Task, options: SpatialOptions) -> Stage:
    if grid := _whole_pattern(task.source, options):
        labelled = {str(name) for name in task.source.coords.get(POLARIZATION, ["?"])} <= {"theta", "phi"}
        return _plane(task.examples, grid, task.frequency_hz, options, labelled)
    if len(turning_axes(task.source)) > 1 and options.boresight_deg is None:
        options = dataclasses.replace(options, boresight_deg=0)
    return _line(task.examples, cut_of(task.source), task.frequency_hz, options)


def _reach_m(options: SpatialOptions) -> float:
    """The radius as it looks from the range antenna, to which the antenna's rim is nearer than its middle."""
    radius = options.radius_for("the method spatial")
    return radius / (1 - radius / (options.distance_m - (options.offset_m or 0))) if options.distance_m else radius


def _place(options: SpatialOptions, boresight_deg: float) -> Place:
    angle = boresight_deg if options.offset_angle_deg is None else options.offset_angle_deg
    return Place(options.offset_m or 0.0, angle, 1 / options.distance_m if options.distance_m else 0.0)


def _centring(place: Place, cosine: Reals, k: Reals, stay: bool) -> tuple[list[Step], list[Step]]:
    if not place.offset_m:
        return [], []
    centring = place.centring(cosine, k)
    return [Scale(centring)], [] if stay else [Scale(1 / centring)]


def _resolved(step_deg: float, k: Reals) -> str:
    reach_m = np.pi / (k.max() * np.radians(step_deg))
    return f"The step of {step_deg:.3g}° is fine enough for echoes that seem to come from up to {reach_m:.3g} m aside."


def _line(examples: Complexes, cut: Cut, frequency_hz: Reals, options: SpatialOptions) -> Stage:
    """For `examples` (example, ..., angle, frequency). Each cut has its own sources."""
    k, reach, boresight = wavenumber(frequency_hz), _reach_m(options), cut.boresight_deg(options.boresight_deg)
    place, (sort, unsort) = _place(options, boresight), sorting(cut)
    there, back = _centring(place, place.cosine(cut.angle_deg), k, options.centre)
    centred = through([*sort, *there], examples).reshape(-1, cut.size, len(k))
    step, after, warnings = watched(line_filter(np.radians(cut.angle_deg - boresight), k, reach), centred)
    warnings = warnings or _not_flat(centred, after, cut, k, reach)
    reason = f"Each cut is fitted with sources on a line across {boresight:g}°, within {options.radius_m:.3g} m."
    return Stage(
        "spatial",
        [*sort, *there, step],
        centred,
        [*back, *unsort],
        [f"{reason} {_resolved(cut.step_deg, k)}"],
        warnings + too_coarse(cut.step_deg, frequency_hz, reach, _ALIASED),
        {"radius_m": options.radius_m, "boresight_deg": boresight, "sources": "line"},
        {"off_boresight_deg": cut.angle_deg - boresight},
    )


def _plane(
    examples: Complexes, sphere: PolarGrid, frequency_hz: Reals, options: SpatialOptions, labelled: bool
) -> Stage:
    """For `examples` (example, theta, phi, frequency). `labelled`: they are known to be theta and phi components."""
    if options.boresight_deg:
        raise EchoError(
            f"{option('boresight_deg')}: the sources of a pattern over theta and phi lie across theta 0°. Leave it out."
        )
    k, reach, by_cut = wavenumber(frequency_hz), _reach_m(options), options.sources == "line"
    place = _place(options, 0.0)
    theta, phi, tilt = np.radians(sphere.theta_deg)[:, None], np.radians(sphere.phi_deg), np.radians(place.angle_deg)
    cosine = np.cos(theta) * np.cos(tilt) + np.sin(theta) * np.cos(phi) * np.sin(tilt)
    there, back = _centring(place, cosine, k, options.centre)
    # Joining half cuts across the pole shows the sign as well as the whole fit does, unless they were never apart.
    quick = by_cut or (len(phi) % 2 == 0 and not sphere.crossed_back.any())

    def removed(spherical: bool) -> float:
        middle = [len(k) // 2]
        moved = through([*sphere.steps(spherical)[0], *there], examples[:4])[..., middle]
        fitted = through([plane_filter(sphere, k[middle], reach, spherical, quick)], moved)
        return float(np.linalg.norm(moved - fitted))

    spherical = labelled or removed(True) < removed(False)
    unfold, fold = sphere.steps(spherical)
    centred = through([*unfold, *there], examples)
    step, after, warnings = watched(plane_filter(sphere, k, reach, spherical, by_cut), centred)
    cut = Cut.of(sphere.theta_deg)
    before, after = (np.moveaxis(values, 2, 1).reshape(-1, cut.size, len(k)) for values in (centred, after))
    fit = "Each cut is fitted with sources on a line" if by_cut else "The pattern is fitted with sources in the plane"
    return Stage(
        "spatial",
        [*unfold, *there, step],
        centred,
        [*back, *fold],
        [f"{fit} across theta 0°, within {options.radius_m:.3g} m. {_resolved(cut.step_deg, k)}"],
        (warnings or _not_flat(before, after, cut, k, reach)) + too_coarse(cut.step_deg, frequency_hz, reach, _ALIASED),
        {"radius_m": options.radius_m, "boresight_deg": 0.0, "sources": "line" if by_cut else "plane"},
        {"sphere": sphere, "spherical": spherical},
    )


def _not_flat(before: Complexes, after: Complexes, cut: Cut, k: Reals, radius_m: float) -> list[str]:
    """Images vary quickly with angle. If what is removed varies slowly, it came from on or near the antenna."""
    chosen = spread_out(len(k), 5)
    removed = (before - after)[..., chosen]
    slow = through([mode_filter(cut, highest_order(k[chosen], radius_m))], removed)
    peak = np.abs(before[..., chosen]).max(axis=(0, 1))
    level = 20 * np.log10(np.max(np.abs(slow).max(axis=(0, 1)) / np.where(peak > 0, peak, 1)) + 1e-30)
    if level < _DEEP_DB:
        return []
    return [
        CodedWarning(
            "filter-cuts-antenna",
            f"The filter removes a part, up to {level:.0f} dB of the peak, that comes from the antenna's own place. "
            "The antenna may be deep, larger than the radius, off centre or facing another way. Check the radius, "
            "the offset and the boresight, or use the method modes, which allows depth.",
        )
    ]
