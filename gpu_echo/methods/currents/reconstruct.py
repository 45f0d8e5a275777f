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
from gpu_echo.measurement import Measurement, blocks
from gpu_echo.messages import option
from gpu_echo.methods.currents import CurrentsOptions, cautions, timing
from gpu_echo.methods.currents.far_field import Grid
from gpu_echo.methods.currents.hulls import Hull, most_elements, sample
from gpu_echo.methods.currents.inverse import LEAST_NOISE, Inverse, Solved, rms, set_up
from gpu_echo.methods.currents.operator import Receivers, forward
from gpu_echo.methods.currents.plan import CurrentsPlan
from gpu_echo.methods.currents.probe_fit import as_dipoles
from gpu_echo.methods.currents.result import Currents
from gpu_echo.methods.currents.scan import Probe, Scan, probe_dipoles, samples_of, scan_of
from gpu_echo.methods.currents.solving import Solving
from gpu_echo.methods.farfield.probes import probe_waves
from gpu_echo.methods.gating.arrays import plan_gate
from gpu_echo.plans.runner import Run
from gpu_echo.plans.samples import finite_sweeps
from gpu_echo.units import count, hertz
from gpu_echo.waves import Reals


def from_scan(
    scan: Measurement,
    shapes: Sequence[Hull],
    probe: Any,
    grid: Grid,
    options: CurrentsOptions,
    backend: backends.BackendChoice,
    precision: str | None,
) -> Currents[CurrentsPlan]:
    """`shapes` is the antenna's hull, then the scatterers'."""
    geometry, runner, dtype = (
        scan_of(scan, options.distance_m),
        backends.choose(backend),
        working_type(scan.field, precision),
    )
    method, noise, spacing_m = options.method, options.noise, options.spacing_m
    when = timing.decide(geometry.frequency_hz, options.gate_s, method, len(shapes) > 1)
    wavelength_m = geometry.shortest_wavelength_m
    hulls: tuple[Reals, ...] = ()
    for k, shape in enumerate(shapes):
        most = most_elements(len(geometry.frequency_hz)) - sum(map(len, hulls))
        hulls += (sample(shape, wavelength_m, spacing_m, cautions.hull_name(k), most),)
    cautions.check_apart(hulls)
    dipoles, probe_reasons, probe_warnings = _dipoles(probe, geometry, scan, hulls)
    receivers = _receivers(geometry, dipoles, scan, hulls[0])
    cure = "Make the hull smaller, and check that it is in metres and in the scan's coordinates."
    cautions.check_outside(hulls, receivers.sites[:, 0], "the probe", cure)
    samples, level = _checked_samples(scan, geometry)

    warnings = cautions.scan_cautions(geometry, hulls) + probe_warnings
    inverse, noises = set_up(geometry.wavenumber, receivers, hulls, samples, noise, options.memory_bytes, runner)
    fit, gate = inverse.solve(samples, runner, dtype), None
    traces = fit.currents[:, : 2 * len(hulls[0])].reshape(-1, len(samples))
    if when.sweep and (placed := timing.place(when, when.sweep, traces, hulls)):
        examples = timing.examples(traces) if method == "shared" else None
        gate = plan_gate(geometry.frequency_hz, (placed.start_s, placed.stop_s), method, examples=examples)
    reasons = (*_reasons(inverse, fit, noises / level.max(axis=0), noise is not None), *probe_reasons, *when.reasons)
    solving = Solving(geometry, dataclasses.replace(inverse, effort=""), noises, gate, (*warnings, *when.warnings))
    plan = CurrentsPlan(grid, noises, reasons, tuple(solving.warnings), solving)
    result = Currents.of(plan, Run(dataclasses.replace(solving, known=fit), scan, runner, precision))
    misfit = _misfit_cautions(geometry, inverse, samples, level, fit, runner)
    return dataclasses.replace(result, warnings=result.warnings + misfit)


def _dipoles(
    probe: Any, geometry: Scan, scan: Measurement, hulls: Sequence[Reals]
) -> tuple[Probe | None, list[str], list[str]]:
    """Any probe as dipoles, with what is to be said of that."""
    if probe is None or isinstance(probe, Probe):
        return probe, [], []
    sources, along_axis = np.concatenate(hulls)[:, 0], Probe([[0, 0, 0]], [[0, 0, 1]], [1])
    position, axis = probe_dipoles(geometry, along_axis, scan, hulls[0][:, 0].mean(axis=0))[:, 0].transpose(1, 0, 2)
    rays = sources[:: 1 + len(sources) // 200] - position[:, None]
    apart = np.maximum(np.linalg.norm(rays, axis=2), 1e-12)
    cone = np.arccos(np.clip(np.vecdot(rays, axis[:, None]) / apart, -1, 1)).max()
    cone += 3 / np.sqrt(geometry.wavenumber.min() * apart.min())  # a near source is heard through its Fresnel zone
    return as_dipoles(probe_waves(probe, geometry.frequency_hz), geometry.wavenumber, cone)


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
            f"that you measured ({option('parameter')}), or leave that frequency out ({option('band_hz')})."
        )
    if scan.attrs.get("phase") == "missing" or not samples.imag.any():
        raise EchoError(
            "the scan has no phase, and magnitudes alone do not say where a field comes from. "
            "Export real and imaginary parts, or magnitude and phase."
        )
    return samples, level


def _reasons(inverse: Inverse, fit: Solved, noise: Reals, noise_given: bool) -> list[str]:
    own, others = 2 * len(inverse.hulls[0]), 2 * sum(map(len, inverse.hulls[1:]))
    sizes = f"The scan is fitted with {own:,} equivalent currents round the antenna"
    sizes += f" and {others:,} round {count(len(inverse.hulls) - 1, 'scatterer')}." if others else "."
    if inverse.iterative:
        steps = fit.iterations.max()
        how = f"A direct solution would take too much memory, so they are found by iteration, in up to {steps} steps."
    elif again := inverse.factors.count(None):
        how = f"The memory budget is too small to keep {again} of the frequencies ready, so each unit takes longer."
    else:
        how = "They are solved for directly, and a saved plan makes further units quick."
    typical = float(np.median(noise))
    if typical < LEAST_NOISE:
        level = f"below {20 * np.log10(LEAST_NOISE):.0f} dB of the rms sample, and no detail finer than that is fitted"
    else:
        level = f"{20 * np.log10(typical):.0f} dB of the rms sample, and no detail finer than that is fitted"
    return [f"{sizes} {how}", f"The noise, {'as given' if noise_given else 'as estimated'}, is {level}."]


def _predict(backend: Backend, settings: None, constants: Any, currents: Array) -> Arrays:
    return (forward(backend, constants[0], constants[1], currents),)


def _misfit_cautions(
    geometry: Scan, inverse: Inverse, samples: NDArray[Any], level: Reals, fit: Solved, backend: Backend
) -> list[str]:
    """From a close look at the worst fit."""
    relative = fit.residual / np.maximum(level, 1e-300)
    unit, at = map(int, np.unravel_index(relative.argmax(), relative.shape))
    job = Job(_predict, None, (inverse.link(at), np.concatenate(inverse.hulls)), 4 * samples.shape[2])
    predicted = backends.apply(job, fit.currents[unit, :, at], backend=backend, precision="double")[0]
    return cautions.fit_cautions(geometry, relative[unit], samples[at, unit], samples[at, unit] - predicted, at)
