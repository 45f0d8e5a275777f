"""Plans the flip test."""

import dataclasses
from dataclasses import dataclass

import numpy as np

from gpu_echo import progress
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FLIP, POLARIZATION, Measurement, described
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.filtering.angles import Cut, cut_of, first_angle, places, too_coarse, turning_axes
from gpu_echo.methods.filtering.fitting import sorting
from gpu_echo.methods.flip import FlipOptions, joining
from gpu_echo.methods.flip.ray import ArcPairs, CirclePairs, Rays, find_rays
from gpu_echo.methods.modes.spectrum import highest_order
from gpu_echo.methods.stage import Stage, Task
from gpu_echo.plans.chain import through
from gpu_echo.plans.step import Scale, Step, Take
from gpu_echo.waves import Complexes, Reals, wavenumber, wrapped

_AGREE = 1e-5  # of the power
_MATTERS = 3e-4  # −35 dB
_MOST_EXAMPLES = 8


@dataclass(frozen=True, eq=False)
class _Reading:
    """One way to take the flipped cut."""

    name: str
    inverted: bool
    steps: list[Step]
    pairs: Complexes
    ray: Rays

    @property
    def has_ray(self) -> bool:
        return bool(self.ray.strength.any())


def _decibels(power: float) -> str:
    return f"{10 * np.log10(max(power, 1e-16)):.0f} dB"


def axes(measurement: Measurement, options: FlipOptions) -> list[str]:
    angle = first_angle(measurement, options)
    if FLIP not in measurement.axes:
        raise EchoError(f"method flip: it needs the cut of the flipped antenna too. Give it with {option('flipped')}.")
    if len(turning_axes(measurement)) > 1 or measurement.sizes[FLIP] != 2:
        raise EchoError(
            f"method flip: it takes one cut and its flipped twin, and the data is {described(measurement)}. "
            "Give the cut in the plane of the stray ray."
        )
    return [*[POLARIZATION] * (POLARIZATION in measurement.axes), FLIP, *angle]


def plan_flip(task: Task, options: FlipOptions) -> Stage:
    """The examples are (example, polarisation if any, 2, angle, frequency): the upright cut, then the flipped one."""
    examples, cut, frequency_hz = task.examples, cut_of(task.source), task.frequency_hz
    k, boresight = wavenumber(frequency_hz), cut.boresight_deg(options.boresight_deg)
    formula = options.flip_solution == "formula"
    if formula or not cut.even:
        options.radius_for("the flip formula" if formula else "a flip test on less than a full, even circle")
    highest = np.minimum(highest_order(k, options.extent_m, 3.0), 180 // cut.step_deg)
    if not cut.closed and abs(wrapped(options.ray_angle_deg or 0)) > 0.4 * np.ptp(cut.angle_deg):
        raise EchoError(
            f"{option('ray_angle_deg')}: a ray from {options.ray_angle_deg:g}° needs a cut of 2.5 times that angle, "
            f"and this one spans {np.ptp(cut.angle_deg):g}°. Measure a wider cut."
        )
    reading, warnings = _choose(_readings(examples[:_MOST_EXAMPLES], cut, boresight, highest, options))
    if options.ray_angle_deg is None and reading.has_ray and _too_near(reading.ray):
        unsolved = dataclasses.replace(
            reading.ray, strength=0 * reading.ray.strength, unexplained=reading.ray.difference
        )
        reading = dataclasses.replace(reading, ray=unsolved)
        warnings.append(
            CodedWarning(
                "ray-unsure",
                "The stray ray is too near the direct one for a pattern this broad: many angles and strengths fit "
                f"alike. The result is only the mean of the cuts. Give the angle with {option('ray_angle_deg')}, or "
                "use a gate.",
            )
        )
    else:
        warnings += _doubts(reading)
    ray, rays_rad = reading.ray, np.radians(reading.ray.angles_deg)
    strength = ray.strength.reshape(*examples.shape[1:-3], len(k), -1)
    allowed = float(f"{min(4 * (ray.unexplained + ray.noise) + 2e-3, 0.25):.2g}")
    step: Step
    if formula and reading.has_ray:
        if abs(np.sin(rays_rad[0])) < 1e-3:
            raise EchoError(
                f"{option('ray_angle_deg')}: the formula is singular for a ray along the boresight. Use the fit."
            )
        step = joining.by_formula(np.radians(cut.angle_deg - boresight), k, options.extent_m, rays_rad[0])
    elif cut.even:
        step = joining.on_circle(cut.size, rays_rad, strength, allowed)
    else:
        step = joining.on_arc(np.radians(cut.angle_deg), highest, rays_rad, strength, allowed)

    taken = "as the positioner recorded it, and mirrored" if reading.name == "recorded" else "as already mirrored"
    reasons = [f"The flipped cut is taken {taken}{', with its sign inverted' if reading.inverted else ''}."]
    sizes = np.median(np.abs(strength[strength.any(axis=-1)]), axis=0).tolist() if reading.has_ray else []
    angles = ray.angles_deg[: len(sizes)].tolist()
    if reading.has_ray:
        arrivals = " and ".join(f"{size:.3g} from {angle:.2f}°" for size, angle in zip(sizes, angles, strict=True))
        reasons.append(
            f"Relative to the direct path, the stray field is {arrivals} "
            f"({'found from the two cuts' if options.ray_angle_deg is None else 'as given'}). The cuts differ by "
            f"{_decibels(ray.difference)} of their power, and by {_decibels(ray.unexplained)} once it is allowed for. "
            f"It is removed by {'the formula for the currents on a line' if formula else 'a joint fit to both cuts'}."
        )
    if options.radius_m is not None:
        warnings += too_coarse(cut.step_deg, frequency_hz, options.extent_m, "the ray cannot be fitted there")
    settings = {
        "flipped_as": reading.name,
        "ray_angle_deg": next(iter(angles), None),
        "rays": [{"angle_deg": angle, "strength": size} for angle, size in zip(angles, sizes, strict=True)],
    }
    return Stage(
        "flip",
        [*reading.steps, step, *sorting(cut)[1]],
        reading.pairs,
        reasons=reasons,
        warnings=warnings,
        settings=settings,
        detail={"cut": cut, "ray": ray},
    )


def _readings(
    examples: Complexes, cut: Cut, boresight_deg: float, highest: Reals, options: FlipOptions
) -> list[_Reading]:
    mirror = places(2 * boresight_deg - cut.angle_deg, cut.angle_deg)
    if mirror is None and options.flipped_as == "recorded":
        raise EchoError(
            f"{option('flipped_as', 'recorded')}: the angles are not symmetric about the boresight, "
            f"{boresight_deg:g}°, so the cut cannot be mirrored. Give the angle that it was flipped about with "
            f"{option('boresight_deg')}."
        )
    ways = {"mirrored": cut.order} | ({} if mirror is None else {"recorded": cut.order[mirror]})
    ways = {name: order for name, order in ways.items() if options.flipped_as in (None, name)}
    readings, fitters = [], []
    with progress.stage("Fitting the ray", len(ways)) as advance:
        for name, order in ways.items():
            steps: list[Step] = [Take(np.stack([cut.order, order + len(cut.back)]))]
            pairs = through(steps, examples).reshape(len(examples), -1, 2, cut.size, examples.shape[-1])
            # Rolling a linearly polarised antenna over inverts its field.
            if inverted := bool(np.vdot(pairs[:, :, 0], pairs[:, :, 1]).real < 0):
                steps.append(Scale(signs := np.array([1.0, -1.0])[:, None, None]))
                pairs = pairs * signs
            fitters.append(CirclePairs(pairs) if cut.even else ArcPairs(pairs, cut, highest))
            rays = find_rays(fitters[-1], options.ray_angle_deg, several=False)
            readings.append(_Reading(name, inverted, steps, pairs, rays))
            advance(1)
    explained = any(reading.ray.unexplained <= max(3 * reading.ray.noise, _AGREE) for reading in readings)
    if explained or not cut.even or options.ray_angle_deg is not None or options.flip_solution == "formula":
        return readings
    with progress.stage("Looking for more rays", len(ways)) as advance:
        for at, fitter in enumerate(fitters):
            readings[at] = dataclasses.replace(readings[at], ray=find_rays(fitter, None, several=True))
            advance(1)
    return readings


def _too_near(rays: Rays) -> bool:
    """Near the direct path only the product of angle and strength shows, unless the next term is above the noise."""
    return rays.contrast < 0.25 and rays.difference * rays.contrast**2 < 300 * max(rays.unexplained, rays.noise)


def _choose(readings: list[_Reading]) -> tuple[_Reading, list[str]]:
    """The reading that explains the cuts best.

    Taken the wrong way, the cuts of a symmetric antenna agree, ray and all. So a tie goes to the reading with a ray.
    """
    best = min(readings, key=lambda reading: reading.ray.unexplained)
    tied = [reading for reading in readings if reading.ray.unexplained <= 3 * best.ray.unexplained + 1e-10]
    with_ray = [reading for reading in tied if reading.has_ray]
    if len(tied) == 1 or not with_ray:
        return tied[0], []
    chosen = min(with_ray, key=lambda reading: reading.ray.unexplained)
    return chosen, [
        CodedWarning(
            "flip-ambiguous",
            "The flipped cut fits both as mirrored and as recorded, as it does for a symmetric antenna. It was taken "
            f"as {chosen.name}. Say which it is with {option('flipped_as')}.",
        )
    ]


def _doubts(reading: _Reading) -> list[str]:
    ray = reading.ray
    if not reading.has_ray and ray.difference <= max(3 * ray.noise, _AGREE):
        return [
            CodedWarning(
                "no-ray",
                f"The two cuts agree, to {_decibels(ray.difference)} of their power, so there is nothing to remove "
                "and the result is their mean. A flip test cannot see echoes that are alike on both sides.",
            )
        ]
    if not reading.has_ray:
        return [
            CodedWarning(
                "flip-unexplained",
                f"The two cuts differ by {_decibels(ray.difference)} of their power, but not as stray rays would make "
                "them, so the result is only their mean. Check that the antenna was flipped about its boresight "
                f"({option('boresight_deg')}), with no change of distance or gain.",
            )
        ]
    warnings: list[str] = []
    if ray.unexplained > max(3 * ray.noise, _MATTERS):
        warnings.append(
            CodedWarning(
                "flip-unexplained",
                f"The fit leaves {_decibels(ray.unexplained)} of the power unexplained, and the result is no better "
                "than that. There may be more reflectors, or the antenna moved when it was flipped.",
            )
        )
    if np.abs(ray.strength).max() > 0.9:
        warnings.append(
            CodedWarning(
                "ray-unsure",
                "At some frequencies the ray is about as strong as the direct path, and the fit is unsure.",
            )
        )
    return warnings
