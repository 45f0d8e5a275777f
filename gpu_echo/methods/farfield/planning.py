"""From a first scan and the user's wishes to a plan."""

from typing import Any

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, POINT, Measurement, described
from gpu_echo.messages import CodedWarning, caller, option
from gpu_echo.methods.currents.far_field import Grid
from gpu_echo.methods.currents.scan import sample_axes, scan_of
from gpu_echo.methods.farfield import FarFieldOptions, planar, spherical
from gpu_echo.methods.farfield.design import Design, Request
from gpu_echo.methods.farfield.lattice import lattice_of
from gpu_echo.methods.farfield.plan import FarFieldPlan
from gpu_echo.methods.farfield.probes import probe_waves
from gpu_echo.methods.filtering.angles import frequencies
from gpu_echo.methods.filtering.examples import examples_of
from gpu_echo.methods.spheres.rings import rings_at, rings_of
from gpu_echo.methods.spheres.steps import Mix
from gpu_echo.plans.grid import SAME_DEG
from gpu_echo.plans.step import Step
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Reals

_SLACK = 0.01  # of the shortest wavelength: how far a sample may be from its place on the grid
_IDEAL = "The probe is taken to be an ideal dipole."


def new_transform(
    scan: Measurement, options: FarFieldOptions, probe: Any, grid: Grid, trimmed: bool
) -> tuple[FarFieldPlan, Design]:
    own, frequency_hz = [*sample_axes(scan), FREQUENCY], frequencies(scan)
    examples = examples_of(scan, own)
    waves = None if probe is None else probe_waves(probe, frequency_hz)
    if waves:
        waves.check_linear()
    request = Request(examples.field, frequency_hz, options, waves, grid, trimmed)
    places = None
    if own[0] == POINT:
        geometry = scan_of(scan, None)
        places = np.stack([geometry.position_m, geometry.direction])
    made = _over_angles(scan, request) if places is None else _at_places(places, request)
    reasons = [*made.reasons, *(waves.reasons if waves else [_IDEAL])]
    warnings = [*made.warnings, *(waves.warnings if waves else ()), *_partial(made)]
    steps, coords = (*made.steps, *_components(made.grid)), {name: np.array(examples.coords[name]) for name in own}
    return FarFieldPlan(
        made.method, coords, places, made.grid, made.valid, tuple(reasons), tuple(warnings), steps
    ), made


def _over_angles(scan: Measurement, request: Request) -> Design:
    if (rings := rings_of(scan)) is None:
        raise EchoError(
            f"the scan is {described(scan)}. A sphere needs two polarisations, such as theta and phi, on four half "
            f"cuts of four angles at least. For one cut, use {caller().job('clean')} with {option('method', 'hankel')}."
        )
    if request.options.distance_m is None:
        raise EchoError(
            "the scan has angles but no radius. Give the distance from the centre of rotation to the probe, "
            f"such as {option('distance_m', 3.2)}."
        )
    return spherical.design(request, rings, request.options.distance_m)


def _at_places(places: Reals, request: Request) -> Design:
    (position, direction), options = places, request.options
    slack, radii = _SLACK * LIGHT_SPEED / request.frequency_hz.max(), np.linalg.norm(places[0], axis=1)
    antenna = None if options.position_m is None else np.array(options.position_m, float)
    if lattice := lattice_of(position, direction, slack, antenna):
        return planar.design(request, lattice)
    radius = float(radii.mean())
    if np.abs(radii - radius).max() < slack < radius and (rings := rings_at(position, direction, SAME_DEG)):
        if abs((options.distance_m or radius) - radius) > slack:
            raise EchoError(f"{option('distance_m')}: the scan's own positions are at {radius:.6g} m. Leave it out.")
        return spherical.design(request, rings, radius)
    raise EchoError(
        f"the samples are not within {slack * 1e3:.2g} mm of a full rectangle in equal steps, nor of rings and "
        f"meridians on a sphere about the origin with two polarisations. Use {caller().job('currents')}, which takes "
        "any positions."
    )


def _partial(made: Design) -> list[str]:
    if made.valid.all() and (made.whole or not made.grid.directivity):
        return []
    whole = made.grid.theta_deg[made.valid.all(axis=1)]
    where = f", and every phi for theta from {whole.min():g}° to {whole.max():g}°" if _one_run(made) else ""
    text = (
        f"The scan determines {made.valid.sum():,} of the {made.valid.size:,} directions{where}. The others must not "
        "be trusted: a native file marks them in `valid`."
    )
    text = "The scan is not a whole sphere." if made.valid.all() else text
    return [CodedWarning("scan-partial", text + " Directivity rests on what was not measured." * made.grid.directivity)]


def _one_run(made: Design) -> bool:
    rows = np.flatnonzero(made.valid.all(axis=1))
    return bool(len(rows) and np.ptp(rows) < len(rows))


def _components(grid: Grid) -> list[Step]:
    """From theta and phi to the grid's."""
    if grid.components == "theta-phi":
        return []
    cos, sin = np.cos(np.radians(grid.phi_deg)), np.sin(np.radians(grid.phi_deg))
    matrix = np.array([[cos, -sin], [sin, cos]], complex)
    if grid.components == "circular":
        matrix = np.stack([matrix[0] + 1j * matrix[1], matrix[0] - 1j * matrix[1]]) / np.sqrt(2)
    return [Mix(matrix[:, :, None, :, None])]
