"""From a scan on a plane to the far field, by the plane-wave spectrum.

With F the far field and f the probe's, F(u)·f(−u) = jk·cos θ / 2π · ∫ sample · exp(jk u·r) dA, where θ is from the
plane's normal. Two polarisations of the probe give two such equations for the two components of F.
"""

import dataclasses
import math

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.farfield.aperture import Aperture, Tracer
from gpu_echo.methods.farfield.design import Design, Request
from gpu_echo.methods.farfield.lattice import Lattice
from gpu_echo.methods.farfield.probes import ProbeWaves
from gpu_echo.methods.farfield.steps import Normalise, PlaneWaves
from gpu_echo.methods.filtering.fitting import check_size, spread_out
from gpu_echo.methods.panels import Map, Panel, power
from gpu_echo.methods.spheres.steps import Gather, Mix
from gpu_echo.plans.chain import through
from gpu_echo.plans.step import Step
from gpu_echo.units import LIGHT_SPEED, hertz
from gpu_echo.waves import Complexes, Integers, Reals, decibels, spherical_frame, wavenumber

_DEAF = 0.03  # where the probe hears less than this of what it does on its axis, noise swamps the correction
_NARROWS = 0.4  # in area: a lens or a dish that is a little out of focus narrows its beam less
_NEAREST = 2.0  # wavelengths: a scan is seldom nearer
_LOUD_EDGE = 10 ** (-25 / 10)


def design(request: Request, lattice: Lattice) -> Design:
    k, probe = wavenumber(request.frequency_hz), request.probe
    fields = through([lattice.there], request.examples)
    heard = np.flatnonzero(fields.any(axis=(0, 1, 2, 3)))
    tracers = [
        Tracer(lattice, fields[:4, ..., at], k[at]) for at in heard[np.argsort(k[heard])][spread_out(len(heard), 3)]
    ]
    aperture, reason, warnings = _aperture(request, lattice, tracers)
    edge = _edge_level(fields)
    blur_m = 2 * np.pi / k.min() * (edge > _LOUD_EDGE)  # a lit edge diffracts

    def is_valid(frame: Reals) -> NDArray[np.bool_]:
        cosines = frame[:, 0] @ lattice.axes.T
        valid = aperture.sees(lattice, cosines, blur_m) & (
            np.abs(cosines[:, :2]) * lattice.steps_m * k.max() <= np.pi
        ).all(axis=1)
        if probe and valid.any():
            ends = dataclasses.replace(probe, waves=probe.waves[..., [k.argmin(), k.argmax()]])
            sizes = np.linalg.norm(_hearing(lattice, frame[valid], ends, 2), axis=(0, 1))
            loud = (sizes > _DEAF * np.linalg.norm(ends.on_axis, axis=0)).all(axis=1)
            valid[valid] = loud & (cosines[valid, 2] >= math.cos(math.radians(probe.reach_deg)) - 1e-9)
        return np.asarray(valid)

    grid, valid = request.marked(lambda theta, phi: is_valid(spherical_frame(theta, phi)).reshape(len(theta), -1))
    frame = spherical_frame(grid.theta_deg, grid.phi_deg)
    ahead = frame[:, 0] @ lattice.axes[2] > 1e-6
    if not ahead.any():
        facing = ", ".join(f"{round(part, 2) + 0:g}" for part in lattice.axes[2])
        raise EchoError(
            f"every direction asked for is behind the scan, through which the antenna radiates along ({facing}). "
            f"Change {option('theta_deg')} and {option('phi_deg')}, or say where the antenna is with "
            f"{option('position_m')}."
        )
    frame, closing = frame[ahead], list[Step]()
    if grid.directivity:
        more, weights = _hemisphere(lattice, k.max())
        counted = is_valid(more) | (more[:, 0] @ lattice.axes[2] > 0.5)
        closing.append(Normalise(np.r_[np.zeros(len(frame)), weights[counted]][:, None, None]))
        frame = np.concatenate([frame, more[counted]])
    check_size(4 * len(frame) * len(k), "farfield")
    index = np.maximum(np.cumsum(ahead) - 1, 0) + np.array([[0], [len(frame)]])
    closing.append(Gather(index.reshape(1, 2, *valid.shape), np.tile(ahead * 1.0, 2).reshape(1, 2, *valid.shape)))

    waves = PlaneWaves(lattice.x_m, lattice.y_m, lattice.axes[:2] @ frame[:, 0].T, k)
    bins = power(np.fft.fft2(fields / np.abs(fields).max(), axes=(2, 3))).sum(axis=(0, 1))
    waves = dataclasses.replace(waves, allowed=round(min(2 * bins[waves.evanescent].sum() / bins.sum() + 0.05, 0.9), 2))
    steps = [lattice.there, waves, Mix(_correction(lattice, frame, probe, k)), *closing]
    size, step = (
        " × ".join(f"{part * 1e3:.4g}" for part in each)
        for each in ((np.ptp(lattice.x_m), np.ptp(lattice.y_m)), lattice.steps_m)
    )
    reasons = [f"The scan, {size} mm in steps of {step} mm, is expanded in plane waves.", reason]
    warnings += _cautions(lattice, edge, request.frequency_hz)
    settings = {"distance_m": aperture.depth_m, "aperture_m": np.ptp(aperture.bounds_m, axis=1).tolist()}

    def panels(shown: Integers) -> list[Panel]:
        return _panels(lattice, fields[0, ..., heard[len(heard) // 2]], tracers[len(tracers) // 2], aperture)

    return Design("planar", steps, grid, valid, reasons, warnings, panels, settings)


def _aperture(request: Request, lattice: Lattice, tracers: list[Tracer]) -> tuple[Aperture, str, list[str]]:
    options, waist = request.options, float(np.median([tracer.waist_m() for tracer in tracers]))
    centre = None if options.position_m is None else lattice.axes @ (np.array(options.position_m) - lattice.middle_m)
    if centre is not None and options.distance_m is not None:
        raise EchoError(
            f"{option('position_m')}: it says how far the antenna is from the plane. Leave the distance out."
        )
    middle, wavelength = tracers[len(tracers) // 2], LIGHT_SPEED / request.frequency_hz.min()
    sizes = [(np.ptp(middle.bounds_m(depth), axis=1) + lattice.steps_m).prod() for depth in (waist, 0.0)]
    converges = waist < 0 and sizes[0] < _NARROWS * sizes[1]
    if centre is not None or options.distance_m:
        depth, source = (options.distance_m or 0.0) if centre is None else -centre[2], "as given"
    else:
        depth, source = max(
            (-waist if converges else waist, "where the beam is narrowest"),
            (lattice.middle_m @ lattice.axes[2], "at the origin"),
            (_NEAREST * wavelength, f"a guess: give {option('distance_m')}"),
        )
    each = np.array([tracer.bounds_m(depth) for tracer in tracers])
    bounds = np.median(each, axis=0)
    if options.radius_m:
        bounds = (bounds.mean(axis=1) if centre is None else centre[:2])[:, None] + [
            -options.radius_m,
            options.radius_m,
        ]
    size = " × ".join(f"{side * 1e3:.0f}" for side in np.ptp(bounds, axis=1))
    reason = (
        f"The antenna is taken to be {depth * 1e3:.0f} mm behind the scan ({source}), and {size} mm across "
        f"({'as given' if options.radius_m else 'from its field there'}). A direction is valid if the rays from all of "
        "it pass through the scan."
    )
    doubt = CodedWarning(
        "scan-converges",
        f"The beam narrows towards a place {-waist * 1e3:.0f} mm in front of the scan. Unless the antenna is focused, "
        "the phase has the wrong sign, which mirrors the pattern. The convention here is exp(+jωt).",
    )
    return Aperture(float(depth), bounds), reason, [doubt] * bool(converges)


def _hearing(lattice: Lattice, frame: Reals, probe: ProbeWaves | None, frequencies: int) -> Complexes:
    """(polarisation, component, direction, frequency): f(−u) along theta and phi."""
    rows = []
    for way in lattice.ways:
        own = np.stack([way, np.cross(way, lattice.axes[2]), -lattice.axes[2]])  # the probe's x, y and z
        field = (
            probe.field(-frame[:, 0] @ own.T)
            if probe
            else np.eye(3)[0][:, None] * np.ones((len(frame), 1, frequencies))
        )
        rows.append(np.einsum("qci,qif->cqf", frame[:, 1:] @ own.T, field))
    return np.array(rows, complex)


def _correction(lattice: Lattice, frame: Reals, probe: ProbeWaves | None, k: Reals) -> Complexes:
    """The matrix from the sums of `PlaneWaves` to the far field.

    With one polarisation, the second equation is that the field in the plane has no part across the probe.
    """
    heard = _hearing(lattice, frame, probe, len(k) if probe else 1)
    level = np.linalg.norm(probe.on_axis, axis=0) if probe else 1.0
    across = (frame[:, 1:] @ np.cross(lattice.axes[2], lattice.ways[0])).T[..., None] * level
    (a, b), (c, d) = heard[0], heard[1] if len(heard) > 1 else across
    determinant, cosine = a * d - b * c, frame[:, :1] @ lattice.axes[2]
    inverse = np.array([[d, -b], [-c, a]]) * determinant.conj() / (power(determinant) + power(1e-4 * level**2 * cosine))
    factor = 1j * k * cosine / (2 * np.pi) * lattice.steps_m.prod() * np.exp(1j * k * (frame[:, :1] @ lattice.middle_m))
    return np.asarray((inverse[:, : len(heard)] * factor)[:, :, :, None])


def _hemisphere(lattice: Lattice, k: float) -> tuple[Reals, Reals]:
    """Frames of directions in front of the scan, and weights that give the mean over the whole sphere."""
    order = math.ceil(k * math.hypot(np.ptp(lattice.x_m), np.ptp(lattice.y_m)) / 2) + 8
    nodes, weights = np.polynomial.legendre.leggauss(order // 2 + 4)
    theta = 45 * (nodes + 1)
    frame = spherical_frame(theta, np.arange(2 * order) * 180 / order) @ lattice.axes
    return frame, np.repeat(weights * np.sin(np.radians(theta)), 2 * order) * np.pi / (16 * order)


def _edge_level(fields: Complexes) -> float:
    """The highest power on the scan's edge over its peak, at the median frequency."""
    level = power(fields / np.abs(fields).max()).sum(axis=(0, 1))
    edge = np.maximum(level[[0, -1]].max(axis=(0, 1)), level[:, [0, -1]].max(axis=(0, 1)))
    return float(np.median(edge / np.maximum(level.max(axis=(0, 1)), 1e-300)))


def _cautions(lattice: Lattice, edge: float, frequency_hz: Reals) -> list[str]:
    warnings, step_m = list[str](), lattice.steps_m.max()
    if step_m > 1.001 * LIGHT_SPEED / (2 * frequency_hz.max()):
        warnings.append(
            CodedWarning(
                "undersampled",
                f"The step of {step_m * 1e3:.4g} mm is over half a wavelength above "
                f"{hertz(float(f'{LIGHT_SPEED / (2 * step_m):.4g}'))}, so what the antenna radiates at wide angles "
                f"folds into the pattern. Measure in steps of {LIGHT_SPEED / (2 * frequency_hz.max()) * 1e3:.3g} mm "
                "or less.",
            )
        )
    if edge > _LOUD_EDGE:
        warnings.append(
            CodedWarning(
                "scan-truncated",
                f"The field at the scan's edge is only {-decibels(edge):.0f} dB below its peak, which ripples the "
                "pattern in the valid directions too. Scan a larger plane, or a nearer one.",
            )
        )
    if len(lattice.ways) == 1:
        warnings.append(
            CodedWarning(
                "one-polarisation",
                "The scan has one polarisation only, so the other is not measured and must not be trusted.",
            )
        )
    return warnings


def _panels(lattice: Lattice, field: Complexes, tracer: Tracer, aperture: Aperture) -> list[Panel]:
    (left, right), (low, high) = aperture.bounds_m * 1e3
    outline = [[[left, right, right, left, left], [low, low, high, high, low]]]
    x, y, behind = tracer.power_at(aperture.depth_m)
    scan = ("Across (mm)", lattice.x_m * 1e3), ("Up (mm)", lattice.y_m * 1e3), power(field).sum(axis=0).T
    note = "At the middle frequency, from the scan's middle."
    return [
        Map("The scan", note, *scan, square=True),
        Map(
            "Traced back to the antenna",
            f"{note} The outline is the size that sets the valid directions.",
            ("Across (mm)", x * 1e3),
            ("Up (mm)", y * 1e3),
            behind.T,
            outline,
            square=True,
        ),
    ]
