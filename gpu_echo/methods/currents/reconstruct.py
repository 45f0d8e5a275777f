"""From a first scan and the user's wishes to a plan, and that scan's currents."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job, working_type
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.measurement import Measurement, blocks, check_measurement
from gpu_echo.methods.currents import cautions, timing
from gpu_echo.methods.currents.checks import positive
from gpu_echo.methods.currents.far_field import Grid
from gpu_echo.methods.currents.hulls import Hull, sample
from gpu_echo.methods.currents.inverse import LEAST_NOISE, MEMORY_BYTES, Fit, Inverse, rms, set_up
from gpu_echo.methods.currents.operator import Receivers, forward
from gpu_echo.methods.currents.plan import CurrentsPlan
from gpu_echo.methods.currents.result import Currents, checked_grid
from gpu_echo.methods.currents.scan import Probe, Scan, probe_dipoles, samples_of, scan_of
from gpu_echo.methods.gating.arrays import plan_gate
from gpu_echo.methods.inputs import finite_sweeps, in_band
from gpu_echo.units import count, hertz
from gpu_echo.waves import Reals


def reconstruct(
    scan: Measurement,
    antenna: Hull,
    scatterers: Sequence[Hull] = (),
    *,
    gate_s: tuple[float, float] | None = None,
    method: str = "shared",
    noise: float | None = None,
    band_hz: tuple[float, float] | None = None,
    probe: Probe | None = None,
    distance_m: float | None = None,
    spacing_m: float | None = None,
    memory_bytes: float = MEMORY_BYTES,
    grid: Grid | None = None,
    backend: backends.BackendChoice = "auto",
    precision: str | None = None,
) -> Currents:
    """Finds currents on the hulls that explain a near-field scan, drops the scatterers' and gates the antenna's.

    Args:
        scan: Over point, with the extras position_m and probe_direction; or over polarization, theta_deg and phi_deg.
        antenna: A hull round the antenna.
        scatterers: A hull round each scatterer.
        gate_s: The start and the stop. By default the gate stops before the nearest scatterer's echo returns.
        method: The gate, `shared` or `sparse`; or `none`.
        noise: The rms noise of one sample. It is estimated if not given.
        band_hz: Use and return only the frequencies from the first of these to the second.
        probe: By default an ideal electric dipole.
        distance_m: The radius of a scan over angles.
        spacing_m: Between the elements; by default 1/3.5 of the shortest wavelength.
        memory_bytes: For the dense matrix and the kept factors. A problem too large for it is solved iteratively.
        grid: The plan's far field; by default theta and phi components every 5°.
        backend: `auto`, `numpy`, `jax` or `cupy`.
        precision: `single` or `double`. The default is that of the data.
    """
    check_measurement(scan, "scan")
    scan = in_band(scan, band_hz)
    geometry, runner = scan_of(scan, distance_m), backends.choose(backend)
    dtype, grid = working_type(scan.field, precision), checked_grid(Grid() if grid is None else grid)
    positive(memory_bytes, "memory", "a number of bytes")
    for name, value, wanted in (("noise", noise, "the rms of one sample, linear"), ("spacing", spacing_m, "a length")):
        if value is not None:
            positive(value, name, wanted)
    shapes = [antenna, *(scatterers if isinstance(scatterers, Sequence) else [scatterers])]
    when = timing.decide(geometry.frequency_hz, gate_s, method, len(shapes) > 1)
    wavelength_m = geometry.shortest_wavelength_m
    hulls = tuple(sample(shape, wavelength_m, spacing_m, cautions.hull_name(k)) for k, shape in enumerate(shapes))
    cautions.check_apart(hulls)
    receivers = _receivers(geometry, probe, scan, hulls[0])
    cure = "Make the hull smaller, and check that it is in metres and in the scan's coordinates."
    cautions.check_outside(hulls, receivers.sites[:, 0], "the probe", cure)
    samples, level = _checked_samples(scan, geometry)

    warnings = cautions.scan_cautions(geometry, hulls)
    inverse, noises = set_up(geometry.wavenumber, receivers, hulls, samples, noise, memory_bytes, runner)
    fit, gate = inverse.solve(samples, runner, dtype), None
    traces = fit.currents[:, : 2 * len(hulls[0])].reshape(-1, len(samples))
    if when.sweep and (placed := timing.place(when, when.sweep, traces, hulls)):
        examples = timing.examples(traces) if method == "shared" else None
        gate = plan_gate(geometry.frequency_hz, (placed.start_s, placed.stop_s), method, examples=examples)
    reasons = (*_reasons(inverse, fit, noises / level.max(axis=0), noise is not None), *when.reasons)
    plan = CurrentsPlan(grid, noises, reasons, (*warnings, *when.warnings), geometry, inverse, gate)
    result = plan._finish(scan, level, fit, runner)
    misfit = _misfit_cautions(geometry, inverse, samples, level, fit, runner)
    return dataclasses.replace(result, warnings=result.warnings + misfit)


def _receivers(geometry: Scan, probe: Probe | None, scan: Measurement, antenna: Reals) -> Receivers:
    if probe is None:
        dipoles = np.stack([geometry.position_m, geometry.direction], axis=1)[:, None]
        return Receivers.of(dipoles, np.ones((1, 1), complex))
    return Receivers.of(probe_dipoles(geometry, probe, scan, antenna[:, 0].mean(axis=0)), probe.weight)


def _checked_samples(scan: Measurement, geometry: Scan) -> tuple[NDArray[Any], Reals]:
    """The samples, and their rms over (unit, frequency)."""
    for block in blocks(scan):
        finite_sweeps(scan, block)
    samples = samples_of(scan)
    level = rms(samples).T
    if (silent := ~level.any(axis=0)).any():
        raise EchoError(
            f"every sample at {hertz(geometry.frequency_hz[silent][0])} is zero. Check that this is the S-parameter "
            "that you measured (--parameter), or leave that frequency out (--band)."
        )
    if scan.attrs.get("phase") == "missing" or not samples.imag.any():
        raise EchoError(
            "the scan has no phase, and magnitudes alone do not say where a field comes from. "
            "Export real and imaginary parts, or magnitude and phase."
        )
    return samples, level


def _reasons(inverse: Inverse, fit: Fit, noise: Reals, noise_given: bool) -> list[str]:
    own, others = 2 * len(inverse.hulls[0]), 2 * sum(map(len, inverse.hulls[1:]))
    sizes = f"There are {own:,} unknowns on the antenna"
    sizes += f" and {others:,} on {count(len(inverse.hulls) - 1, 'scatterer')}." if others else "."
    if inverse.iterative:
        steps = fit.iterations.max()
        how = f"The dense matrix would not fit the memory budget, so the solve is iterative: up to {steps} steps."
    elif again := inverse.factors.count(None):
        how = (
            f"The factors for {again} of the frequencies do not fit the memory budget, and are made again for each use."
        )
    else:
        how = "The problem is factored once for each frequency."
    typical = float(np.median(noise))
    if typical < LEAST_NOISE:
        level = (
            f"below {20 * np.log10(LEAST_NOISE):.0f} dB of the rms sample, and the solve is regularised for that level"
        )
    else:
        level = f"{20 * np.log10(typical):.0f} dB of the rms sample, and sets the regularisation"
    return [f"{sizes} {how}", f"The noise, {'as given' if noise_given else 'as estimated'}, is {level}."]


def _predict(backend: Backend, settings: None, constants: Any, currents: Array) -> Arrays:
    return (forward(backend, constants[0], constants[1], currents),)


def _misfit_cautions(
    geometry: Scan, inverse: Inverse, samples: NDArray[Any], level: Reals, fit: Fit, backend: Backend
) -> list[str]:
    """From a close look at the worst fit."""
    relative = fit.residual / np.maximum(level, 1e-300)
    unit, at = map(int, np.unravel_index(relative.argmax(), relative.shape))
    job = Job(_predict, None, (inverse.link(at), np.concatenate(inverse.hulls)), 4 * samples.shape[2])
    predicted = backends.apply(job, fit.currents[unit, :, at], backend=backend, precision="double")[0]
    return cautions.fit_cautions(geometry, relative[unit], samples[at, unit] - predicted, at)
