"""Plans the mode filter, and the far-field transform on its own."""

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.measurement import Measurement
from gpu_echo.messages import CodedWarning, caller, option
from gpu_echo.methods.filtering import Range
from gpu_echo.methods.filtering.angles import (
    Cut,
    cut_of,
    first_angle,
    through_the_pole,
    too_coarse,
    turning_axes,
)
from gpu_echo.methods.filtering.fitting import sorting, watched
from gpu_echo.methods.modes import ModesOptions
from gpu_echo.methods.modes.offset import Locator
from gpu_echo.methods.modes.spectrum import ModeWindow, highest_order, mode_filter, spectrum_of
from gpu_echo.methods.modes.translation import Place, to_far_field
from gpu_echo.methods.spheres.mode_filter import plan_sphere
from gpu_echo.methods.spheres.rings import AXES, sphere_of
from gpu_echo.methods.stage import Idle, Stage, Task
from gpu_echo.plans.chain import through
from gpu_echo.plans.step import UNCHECKED, Scale, Step
from gpu_echo.units import hertz
from gpu_echo.waves import Complexes, Reals, wavenumber, wrapped

_EVANESCENT = 0.1  # a mode that the far-field transform weakens more than this is not brought back


def modes_axes(measurement: Measurement, options: ModesOptions) -> list[str]:
    if sphere_of(measurement, options.radius_m):
        return list(AXES)
    if len(turning_axes(measurement)) > 1 and not through_the_pole(measurement):
        raise EchoError(
            "method modes: a sphere needs both polarisations, such as theta and phi, and steps in phi that are fine "
            "enough for the radius. Measure those, or give a theta that runs to both sides of 0° to have it filtered "
            "cut by cut, or use the method spatial."
        )
    if options.position_m is not None:
        raise EchoError(
            f"{option('position_m')}: it is for a sphere in both polarisations, and the data is filtered cut by cut. "
            f"Give {option('offset_m')} and {option('offset_angle_deg')}."
        )
    return first_angle(measurement, options)


def hankel_axes(measurement: Measurement, options: Range) -> list[str]:
    if len(turning_axes(measurement)) > 1 and not through_the_pole(measurement):
        raise EchoError(
            "the method hankel works on cuts, and each theta here stops at the pole. For a sphere, use "
            f"{caller().job('farfield')}."
        )
    return first_angle(measurement, options)


def plan_modes(task: Task, options: ModesOptions) -> Stage:
    if rings := sphere_of(task.source, options.radius_m):
        return plan_sphere(task, options, rings)
    examples, cut, frequency_hz = task.examples, cut_of(task.source), task.frequency_hz
    k, radius = wavenumber(frequency_hz), options.radius_for("the method modes")
    if options.translation in ("ray", "hankel") and options.distance_m is None:
        raise EchoError(
            f"{option('translation', options.translation)}: it needs the range antenna's distance. "
            f"Give {option('distance_m')}."
        )
    sort, unsort = sorting(cut)
    cuts = through(sort, examples).reshape(-1, cut.size, len(k))
    place, reasons, warnings = _locate(Locator(cuts, cut, frequency_hz), options, radius)
    if task.optional and place.offset_m < radius:
        raise Idle(
            f"The mode filter does not run: the antenna is {place.offset_m:.3f} m from the axis, which is within its "
            "own radius, so its echoes share its modes."
        )
    translation = options.translation or ("ray" if place.curvature else "far")
    there, back = _translation(translation, place, cut, k)
    centred, highest = through(there, cuts), highest_order(k, radius)
    # Least squares has no taper to carry the tail of the spectrum.
    step, _, doubts = watched(mode_filter(cut, highest if cut.even else highest_order(k, radius, 2.5)), centred)
    reasons.append(
        f"The {_NAMES[translation]} moves the antenna to the axis{', where it stays' if options.centre else ''}. "
        f"A radius of {radius:.3g} m keeps the modes up to order {highest.max():.0f} at {hertz(frequency_hz.max())}"
        f"{'' if cut.even else ', by least squares because the angles are not a full, even circle'}."
    )
    warnings += doubts or _cut_short(centred, cut, highest)
    warnings += _sampling(cut, frequency_hz, place.offset_m, radius, translation)
    if task.alone and place.offset_m < 2 * radius:
        warnings.append(
            CodedWarning(
                "offset-small",
                f"The offset of {place.offset_m:.3g} m is under twice the radius. The echoes of a turning antenna then "
                "share most of its modes, and stay. Mount it further from the axis, or add a gate or a flip test.",
            )
        )
    settings = {
        "radius_m": radius,
        "offset_m": place.offset_m,
        "offset_angle_deg": place.angle_deg,
        "distance_m": options.distance_m or (1 / place.curvature if place.curvature else None),
        "translation": translation,
    }
    closing = unsort if options.centre else [*back, *unsort]
    detail = {"cut": cut, "highest": highest, "place": place}
    steps, frame = [*sort, *there, step], (radius, place.offset_m)
    return Stage("modes", steps, centred, closing, reasons, warnings, settings, detail, centred=frame)


_NAMES = {"far": "far-field phase shift", "ray": "ray-based translation", "hankel": "Hankel transform, then a phase,"}


def _locate(locator: Locator, options: ModesOptions, radius_m: float) -> tuple[Place, list[str], list[str]]:
    curvature = None if options.distance_m is None else 1 / options.distance_m
    found = locator.find(0.0 if options.translation == "far" else curvature, radius_m)
    place = locator.settle(found, options.offset_m, options.offset_angle_deg)

    def source(given: float | None) -> str:
        return "found from the data" if given is None else "as given"

    reason = f"The antenna is {place.offset_m:.3f} m from the axis ({source(options.offset_m)})"
    if place.offset_m:
        reason += f", and nearest the range antenna at {place.angle_deg:.1f}° ({source(options.offset_angle_deg)})"
    if place.curvature and curvature is None:
        reason += f". The phase curves as for a range antenna {1 / place.curvature:.2g} m from the axis"
    apart = abs(np.diff([spot.offset_m * np.exp(1j * np.radians(spot.angle_deg)) for spot in (found, place)])[0])
    if options.offset_m is None:
        unsure = locator.swing is None and locator.directive and locator.outside(place, radius_m) > 1e-3
        doubt = (
            "The pattern is directive and the band does not show the delay swinging, so the offset found is only the "
            f"beam's phase centre, which echoes pull towards the axis. Give {option('offset_m')}."
        )
        return place, [reason + "."], [CodedWarning("offset-unsure", doubt)] * unsure
    warnings: list[str] = [
        CodedWarning(
            "offset-disagrees",
            f"The data puts the antenna {found.offset_m:.3f} m from the axis at {wrapped(found.angle_deg):.1f}°, "
            f"which is {apart:.2g} m from where it was said to be: more than its radius. Check the offset and its "
            "angle, or leave them out.",
        )
    ]
    worse = locator.outside(place, radius_m) > locator.outside(found, radius_m) + 0.01
    trusted = locator.swing is not None or (worse and not locator.directive)
    return place, [reason + "."], warnings if apart > radius_m and trusted else []


def _translation(name: str, place: Place, cut: Cut, k: Reals) -> tuple[list[Step], list[Step]]:
    """The steps to the axis, and back."""
    cosine = place.cosine(cut.angle_deg)
    if name != "hankel":
        centring = place.centring(cosine, k)
        return [Scale(centring)], [Scale(1 / centring)]
    _check_even(cut, "translation hankel")
    centring, outward = place.centring_far_field(cosine, k), to_far_field(cut.size, k, 1 / place.curvature)
    inward = np.divide(1, outward, out=np.zeros_like(outward), where=np.abs(outward) > _EVANESCENT)
    return [ModeWindow(outward, UNCHECKED), Scale(centring)], [Scale(1 / centring), ModeWindow(inward, UNCHECKED)]


def _check_even(cut: Cut, user: str) -> None:
    if not cut.even:
        raise EchoError(
            f"{user}: it needs a full circle in equal steps, and the cut has {cut.size} angles from "
            f"{cut.angle_deg[0]:g}° to {cut.angle_deg[-1]:g}°. Measure the rest, or use the mode filter's ray "
            "translation."
        )


def _sampling(cut: Cut, frequency_hz: Reals, offset_m: float, radius_m: float, translation: str) -> list[str]:
    whole = (
        "the Hankel transform is wrong there, though the ray translation may not be"
        if translation == "hankel"
        else "the antenna's own modes are still sampled, but echoes fold onto them and a little less is removed"
    )
    own = too_coarse(cut.step_deg, frequency_hz, radius_m, "the antenna's own modes alias, and its echoes stay")
    return own or too_coarse(cut.step_deg, frequency_hz, offset_m + radius_m, whole)


def _cut_short(centred: Complexes, cut: Cut, highest: Reals) -> list[str]:
    """Echoes lie flat across the spectrum. One that is strong and still falling past the cut-off is the antenna's."""
    transform, order = spectrum_of(cut)
    power = np.sum(np.abs(transform(np.swapaxes(centred[:8], 1, 2))) ** 2, axis=0)
    past = np.abs(order) - highest[:, None] - (0 if cut.closed else 4)  # an arc's window widens the spectrum
    near, far = (power.sum(axis=1, where=(past > low) & (past <= low + 4)) for low in (0, 8))
    if np.mean((near > 10 * far) & (near > 2e-3 * power.sum(axis=1))) <= 0.25:
        return []
    return [
        CodedWarning(
            "filter-cuts-antenna",
            "The mode spectrum is still strong and falling past the cut-off, so a part of the antenna's own pattern "
            "may have been removed. Give a larger radius, and check the offset and the distance.",
        )
    ]


def plan_hankel(task: Task, options: Range) -> Stage:
    """From the range's distance to the far field. It removes no echoes."""
    examples, cut, frequency_hz = task.examples, cut_of(task.source), task.frequency_hz
    if options.distance_m is None:
        raise EchoError(
            f"method hankel: it needs the range antenna's distance from the axis. Give {option('distance_m')}."
        )
    _check_even(cut, "method hankel")
    (sort, unsort), k = sorting(cut), wavenumber(frequency_hz)
    cuts = through(sort, examples).reshape(-1, cut.size, len(k))
    offset = options.offset_m
    if offset is None:
        offset = Locator(cuts, cut, frequency_hz).find(1 / options.distance_m, options.radius_m).offset_m
    extent = offset + (options.radius_m or 0.0)
    return Stage(
        "hankel",
        [*sort, ModeWindow(to_far_field(cut.size, k, options.distance_m), UNCHECKED)],
        cuts,
        unsort,
        [f"The cut is carried from {options.distance_m:g} m to the far field, mode by mode. No echoes are removed."],
        too_coarse(cut.step_deg, frequency_hz, extent, "the transform is wrong there"),
        {"distance_m": options.distance_m},
        {"cut": cut, "highest": np.ceil(k * extent)},
    )
