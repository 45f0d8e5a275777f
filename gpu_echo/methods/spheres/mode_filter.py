"""The mode filter on a sphere: move the antenna to the centre, keep the orders that it radiates, and move it back."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.filtering.fitting import watched
from gpu_echo.methods.modes import ModesOptions
from gpu_echo.methods.modes.spectrum import highest_order
from gpu_echo.methods.spheres.centre import CentreFinder
from gpu_echo.methods.spheres.fitting import analysis, filled, on_rings, synthesis
from gpu_echo.methods.spheres.rings import Rings
from gpu_echo.methods.spheres.spectrum import Spectrum, spectrum_of
from gpu_echo.methods.spheres.steps import Keep, Mix
from gpu_echo.methods.spheres.translation import Position, both_ways, dipole_response
from gpu_echo.methods.stage import Idle, Stage, Task
from gpu_echo.plans.chain import through
from gpu_echo.plans.step import Scale, Step
from gpu_echo.units import hertz
from gpu_echo.waves import Complexes, Reals, wavenumber

Response = Callable[[int, Reals, float], Complexes]  # as `dipole_response`

# With k × offset under this many times the cut-off, ever more of the echoes lie within it, where nothing shows them.
# The error bar is widened by the square of the shortfall, which keeps it near a 95% bound in `benchmarks.farfield`.
_SPREAD, _WIDENING = 3.0, (1.1, 3.0)
_FLAT = 0.02  # radians: a curvature that turns the phase by less is none
_NAMES = {"far": "a phase shift", "ray": "the length of each ray", "hankel": "way of its far field"}


@dataclass(frozen=True, eq=False)
class Filter:
    """The filter, for patterns on rings.

    Attributes:
        rings: The grid on which `steps` leave the antenna, at the centre. It has every phi.
        closing: The steps from there back to the pattern's own grid and place.
        before, after: The examples on `rings`, either side of the filter.
    """

    rings: Rings
    position: Position
    translation: str
    spectrum: Spectrum
    steps: list[Step]
    closing: list[Step]
    before: Complexes
    after: Complexes
    reasons: list[str]
    warnings: list[str]
    settings: dict[str, object]


def plan_sphere(task: Task, options: ModesOptions, rings: Rings) -> Stage:
    """For `clean`."""
    radius = options.radius_for("the method modes")
    patterns, doubts = on_rings(rings, task.examples)
    made = design(rings, patterns, task.frequency_hz, options, task.alone)
    if task.optional and made.position.offset_m < radius and not task.alone:
        raise Idle(
            f"The mode filter does not run: the antenna is {made.position.offset_m:.3f} m from the centre, which is "
            "within its own radius, so its echoes share its modes."
        )
    closing = [*made.closing, *rings.back]
    frame, detail = (radius, made.position.offset_m), {"filter": made}
    steps = [*rings.there, *made.steps]
    return Stage(
        "modes", steps, made.before, closing, made.reasons, doubts + made.warnings, made.settings, detail, centred=frame
    )


def design(
    rings: Rings,
    patterns: Complexes,
    frequency_hz: Reals,
    options: ModesOptions,
    alone: bool = True,
    response: Response = dipole_response,
) -> Filter:
    """For examples (example, component, theta, phi, frequency), taken with a probe of that `response`."""
    k, radius = wavenumber(frequency_hz), options.radius_for("the method modes")
    position, translation = _locate(rings, patterns, k, options)
    there, back = _translation(rings, position, translation, k, radius, response)
    whole, fill, unfill = filled(rings, moved := through(there, patterns))
    before = through(fill, moved)
    stretch = 1 if translation == "hankel" else 1 / (1 - min(position.offset_m * position.curvature, 0.8))
    spectrum = spectrum_of(whole, before, k, radius, position.offset_m, stretch)
    weights = (np.arange(1, spectrum.highest.max() + 1)[:, None] <= spectrum.highest).astype(float)
    hidden = np.clip(_SPREAD * highest_order(k, radius) / np.maximum(k * position.offset_m, 1e-9), *_WIDENING) ** 2
    keep, after, warnings = watched(
        Keep(whole.theta_deg, whole.phi_deg, min(len(weights), whole.most_m), weights, hidden), before
    )
    warnings = (spectrum.cautions() or warnings) + _sampling(rings, frequency_hz, radius * stretch)
    if alone and position.offset_m < 2 * radius:
        warnings.append(
            CodedWarning(
                "offset-small",
                f"The offset of {position.offset_m:.3g} m is under twice the radius. The echoes of a turning antenna "
                "then share most of its modes, and stay, unseen by the error bar. Mount it further from the centre, "
                "or add a gate.",
            )
        )
    given = options.position_m is not None or options.offset_m is not None
    at = ", ".join(f"{round(value, 3) + 0:.3f}" for value in position.centre_m)
    reasons = [f"The antenna's centre is at ({at}) m, {'as given' if given else 'found from the data'}."]
    if position.curvature and options.distance_m is None:
        reasons[0] += (
            f" Its spectrum is narrowest for a probe {1 / position.curvature:.2g} m away, which is only a rough range."
        )
    reasons.append(
        f"It is moved to the centre of the sphere by {_NAMES[translation]}{', and stays there' * options.centre}. A "
        f"radius of {radius:.3g} m keeps the spherical modes up to order {spectrum.highest.max()} at "
        f"{hertz(frequency_hz.max())}{', by least squares because the sphere is not whole' * (not rings.whole)}."
    )
    settings: dict[str, object] = {
        "radius_m": radius,
        "position_m": position.centre_m.tolist(),
        "offset_m": position.offset_m,
        "distance_m": options.distance_m or (1 / position.curvature if position.curvature else None),
        "translation": translation,
    }
    steps, closing = [*there, *fill, keep], unfill if options.centre else [*unfill, *back]
    return Filter(whole, position, translation, spectrum, steps, closing, before, after, reasons, warnings, settings)


def _locate(rings: Rings, patterns: Complexes, k: Reals, options: ModesOptions) -> tuple[Position, str]:
    radius = options.radius_for("the method modes")
    curvature = 0.0 if options.translation == "far" else options.distance_m and 1 / options.distance_m
    locator, centre = CentreFinder(rings, patterns, k, radius), None
    if options.position_m is not None:
        centre = np.array(options.position_m, float)
    elif options.offset_m is not None:  # along the way found, or in the plane phi = 0 as for a cut
        tilt = np.radians(options.offset_angle_deg or 0)
        way = np.array([np.sin(tilt), 0, np.cos(tilt)])
        if options.offset_angle_deg is None and options.offset_m:
            way = locator.by_rays(None, curvature).centre_m + 1e-9 * way
        centre = options.offset_m * way / np.linalg.norm(way)
    elif options.offset_angle_deg is not None:
        raise EchoError(
            f"{option('offset_angle_deg')}: one angle does not say where an antenna is on a sphere. Give "
            f"{option('position_m')}, or leave it out to have that found."
        )
    found = locator.by_rays(centre, curvature)
    obstacle = _why_not_exactly(rings, found, k, radius)
    if options.translation == "hankel" and obstacle:
        raise EchoError(f"{option('translation', 'hankel')}: {obstacle}. Use {option('translation', 'ray')}.")
    exact = options.translation == "hankel" or not (options.translation or obstacle)
    if exact and curvature != 0:
        found = locator.exactly(found, _orders(found, k, radius).max(), centre is None, curvature is None)
    if curvature is None and k.max() * found.offset_m * (found.offset_m + radius) * found.curvature < _FLAT:
        found = found.far
    return found, "far" if not found.curvature else "hankel" if exact else "ray"


def _orders(position: Position, k: Reals, radius_m: float) -> np.ndarray:
    """About the origin: the last that the antenna radiates at all."""
    return highest_order(k, position.offset_m + radius_m, 4).astype(int) + 2


def _why_not_exactly(rings: Rings, position: Position, k: Reals, radius_m: float) -> str:
    if not rings.whole:
        return "it needs a whole sphere with no gaps"
    reach = np.array([position.offset_m, np.hypot(*position.centre_m[:2])]) + radius_m
    if (highest_order(k.max(), reach, 2) > [rings.order, rings.most_m]).any():
        return "the steps are too coarse for an antenna so far from the centre"
    if (highest_order(k, radius_m) * position.curvature > k * (1 - position.offset_m * position.curvature)).any():
        return "the probe is in the antenna's reactive field"
    return ""


def _translation(
    rings: Rings, position: Position, name: str, k: Reals, radius_m: float, response: Response
) -> tuple[list[Step], list[Step]]:
    """The steps to the centre, and back."""
    centring = (position.far if name == "hankel" else position).centring(rings.directions, k)
    if name != "hankel":
        return [Scale(centring)], [Scale(1 / centring)]
    analyse = analysis(rings, _orders(position, k, radius_m).max())
    synthesise = synthesis(analyse, rings.theta_deg, rings.phi_deg)
    outward, inward = both_ways(response(len(analyse.penalty), k, 1 / position.curvature))
    return [analyse, Mix(outward), synthesise, Scale(centring)], [Scale(1 / centring), analyse, Mix(inward), synthesise]


def _sampling(rings: Rings, frequency_hz: Reals, radius_m: float) -> list[str]:
    needed = highest_order(wavenumber(frequency_hz), radius_m)
    if needed.max() <= rings.most_m:
        return []
    return [
        CodedWarning(
            "undersampled",
            f"Steps of {rings.theta_step_deg:.3g}° in theta and {rings.phi_step_deg:.3g}° in phi are too coarse, from "
            f"{hertz(frequency_hz[needed > rings.most_m].min())} up, for sources within {radius_m:.3g} m: the "
            f"antenna's own modes alias, and its echoes stay. Measure in steps of {180 / (needed.max() + 1):.2g}° or "
            "less.",
        )
    ]
