"""From a scan on a sphere to the far field, by spherical waves."""

import dataclasses
from typing import NamedTuple

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.farfield.design import Design, Request
from gpu_echo.methods.farfield.steps import Normalise
from gpu_echo.methods.modes import ModesOptions
from gpu_echo.methods.modes.spectrum import highest_order
from gpu_echo.methods.spheres import mode_filter, panels
from gpu_echo.methods.spheres.fitting import (
    analysis,
    by_order,
    filled,
    on_rings,
    power_of,
    synthesis,
    valid_directions,
)
from gpu_echo.methods.spheres.rings import Rings
from gpu_echo.methods.spheres.steps import HIGHEST_ORDER, Analyse, Mix
from gpu_echo.methods.spheres.translation import both_ways, dipole_response
from gpu_echo.plans.chain import through
from gpu_echo.plans.step import Scale, Step
from gpu_echo.units import hertz
from gpu_echo.waves import Complexes, Reals, decibels, spherical_frame, wavenumber

_ALIASED = 1e-3  # of the power, in the last orders. A good range's noise and echoes leave less there
_UNEXPLAINED = 0.02
_HIGHER_ORDERS = 0.01


class _Waves(NamedTuple):
    """The way from rings to the waves that the antenna radiates about `centre_m`."""

    steps: list[Step]
    analyse: Analyse
    centre_m: Reals | None
    extent_m: float  # of the antenna, from the origin
    order: float  # that the samples must resolve
    reasons: list[str]
    warnings: list[str]


def design(request: Request, rings: Rings, distance_m: float) -> Design:
    options, probe, k = request.options, request.probe, wavenumber(request.frequency_hz)
    (patterns, doubts), response = on_rings(rings, request.examples), probe.response if probe else dipole_response
    settings: dict[str, object] = {"distance_m": distance_m}
    if options.radius_m is None:
        if options.position_m is not None:
            raise EchoError(f"{option('position_m')}: it is for the mode filter. Give {option('radius_m')} as well.")
        found, power = _plain(rings, patterns, request.frequency_hz, distance_m, response)
        method, drawn = "spherical", lambda shown: [panels.plain_spectrum(power, shown)]
    else:
        wishes = ModesOptions(radius_m=options.radius_m, position_m=options.position_m, distance_m=distance_m)
        made = mode_filter.design(rings, patterns, request.frequency_hz, wishes, True, response)
        found, settings = _filtered(made, k, options.radius_m, response), made.settings
        method, drawn = "modes+spherical", lambda shown: list(panels.panels(made, request.frequency_hz, shown))

    cone = float(np.arcsin(min(found.extent_m / distance_m, 1)))
    grid, valid = request.marked(lambda theta, phi: valid_directions(rings, found.order, cone, theta, phi))
    steps = [*rings.there, *found.steps, *[Normalise(np.array([1 / (4 * np.pi)]))] * grid.directivity]
    steps.append(synthesis(found.analyse, grid.theta_deg, grid.phi_deg))
    factor = distance_m * np.exp(1j * k * distance_m)
    factor = factor / distance_m if grid.directivity else factor
    if found.centre_m is None:  # the waves are fewer than the directions
        steps.insert(-1, Scale(factor))
    else:
        along = spherical_frame(grid.theta_deg, grid.phi_deg)[:, 0] @ found.centre_m
        steps.append(Scale(factor * np.exp(1j * k * along.reshape(*valid.shape, 1))))
    reasons, warnings = found.reasons, doubts + found.warnings + _probe_cautions(request, cone)
    if not rings.whole:
        reasons.append(
            f"The sphere is not whole, so the waves are fitted. The antenna reaches {found.extent_m:.2g} m from the "
            f"origin, and a direction is valid if all within {np.degrees(cone):.0f}° of it was measured."
        )
    return Design(method, steps, grid, valid, reasons, warnings, drawn, settings, rings.whole)


def _plain(
    rings: Rings, patterns: Complexes, frequency_hz: Reals, distance_m: float, response: mode_filter.Response
) -> tuple[_Waves, Reals]:
    """Every order that the scan resolves; and the mode spectrum."""
    k, (whole, fill, _) = wavenumber(frequency_hz), filled(rings, patterns)
    patterns = through(fill, patterns)
    analyse = analysis(whole, int(highest_order(k.max(), distance_m, 4)) + 8, patterns)
    waves, order = through([analyse], patterns), len(analyse.penalty)
    rest = patterns - through([synthesis(analyse, whole.theta_deg, whole.phi_deg)], waves)
    lost, total = power_of(whole, rest), np.maximum(power_of(whole, patterns), 1e-300)
    power = by_order(waves)
    share = power / np.maximum(power.sum(axis=0), 1e-300)
    ends = [1 + (np.cumsum(share, axis=0) < part).sum(axis=0) * power.any(axis=0) for part in (0.99, 0.999)]
    outermost = (np.abs(waves[:, :, [0, -1]]) ** 2).sum(axis=(0, 1, 2, 3)) / np.maximum(power.sum(axis=0), 1e-300)
    aliased = share[-min(3, 1 + order // 8) :].sum(axis=0) + lost / total + (outermost if analyse.most_m > 1 else 0)
    checked = dataclasses.replace(analyse, allowed=round(min(2 * lost.sum() / total.sum() + 0.05, 0.9), 2))
    steps = [*fill, checked, Mix(both_ways(response(order, k, distance_m))[0])]
    reason = (
        f"The scan, at {distance_m:.4g} m, is expanded in spherical waves up to order {order}. Those up to order "
        f"{ends[1].max()} hold 99.9% of its power, and {decibels((lost / total).max(), 1e-15):.0f} dB is left over."
    )
    warnings = _cautions(rings, frequency_hz, aliased, lost / total)
    return _Waves(steps, analyse, None, float(np.median(ends[0] / k)), ends[1].max(), [reason], warnings), power


def _cautions(rings: Rings, frequency_hz: Reals, aliased: Reals, unexplained: Reals) -> list[str]:
    warnings: list[str] = []
    if aliased.max() > _ALIASED:
        warnings.append(
            CodedWarning(
                "undersampled",
                f"From {hertz(frequency_hz[aliased > _ALIASED].min())} up, as much as {decibels(aliased.max()):.0f} dB "
                f"of the power is at or past the last order that steps of {rings.theta_step_deg:.3g}° in theta and "
                f"{rings.phi_step_deg:.3g}° in phi resolve. Either the scan is undersampled, or it holds echoes or "
                f"noise. Measure in finer steps, or give {option('radius_m')} for the mode filter.",
            )
        )
    if np.median(unexplained) > _UNEXPLAINED:
        warnings.append(
            CodedWarning(
                "unexplained",
                f"No outgoing waves explain {np.median(unexplained):.0%} of the power. Check the steps, and that the "
                "polarisations are the theta and phi components, each with its right sign.",
            )
        )
    return warnings


def _filtered(made: mode_filter.Filter, k: Reals, radius_m: float, response: mode_filter.Response) -> _Waves:
    position, last = made.position, int(made.spectrum.highest.max())
    facts = (position.offset_m + radius_m, last, made.reasons, made.warnings)
    if made.translation == "hankel":
        analyse = analysis(made.rings, last)
        return _Waves([*made.steps, analyse], analyse, position.centre_m, *facts)
    # The antenna goes back onto a whole sphere that is fine enough for its offset, which the scan need not be.
    centred = analysis(made.rings, last if made.rings.all_thetas else 2 * last + 12, made.before)
    fine = Rings.for_order(min(int(highest_order(k.max(), position.offset_m, 4)) + len(centred.penalty), HIGHEST_ORDER))
    analyse = analysis(fine, fine.order)
    back = [synthesis(centred, fine.theta_deg, fine.phi_deg), Scale(1 / position.centring(fine.directions, k))]
    outward = Mix(both_ways(response(fine.order, k, 1 / position.curvature))[0])
    return _Waves([*made.steps, centred, *back, analyse, outward], analyse, None, *facts)


def _probe_cautions(request: Request, cone_rad: float) -> list[str]:
    probe, cone = request.probe, f"the antenna is seen up to {np.degrees(cone_rad):.0f}° off its axis"
    if probe and probe.reach_deg < np.degrees(cone_rad):
        doubt = f"The probe's pattern ends at {probe.reach_deg:g}°, and {cone}. Give a wider pattern."
    elif probe and (level := probe.higher_orders(cone_rad)) > _HIGHER_ORDERS:
        doubt = (
            f"The probe is not of the first order: {cone}, where the part that is not corrected reaches "
            f"{2 * decibels(level):.0f} dB. Scan from further away, or use currents, which takes any probe."
        )
    else:
        return []
    return [CodedWarning("probe-doubtful", doubt)]
