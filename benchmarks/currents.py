"""Equivalent currents: accuracy against known answers, and speed beside plain NumPy and spgl1."""

import dataclasses
import logging
import multiprocessing
import sys
from collections.abc import Generator, Iterator
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import spgl1
from numpy.typing import NDArray

import gpu_echo
from benchmarks.harness import Result, run_parts, scene
from gpu_echo.analysis.accuracy import mean_square_error_db, pattern_error_db
from gpu_echo.currents import Box, Currents, Grid, Sphere, reconstruct
from gpu_echo.methods.gating import noise
from gpu_echo.methods.gating.sweep import Gate, even_sweep
from gpu_echo.selfcheck.bench import peak_memory_mb, timed
from gpu_echo.simulate import dipoles
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Reals, spherical_frame

ANTENNA = Box((-0.032, -0.07, -0.06), (0.01, 0.07, 0.06))
SCATTERER = Box((0.31, -0.06, -0.07), (0.33, 0.12, 0.11))
GATE_S = (-1e-9, 1.9e-9)
PEER_FREQUENCIES, PEER_TRACES, LOT = (4, 40), 24, 16


def blocked(data: Path) -> Iterator[Result]:
    scan, truth = scene(data, "blocked")
    reconstruct(_at(scan, 0), ANTENNA, spacing_m=0.05).far_field()  # so that compiling the kernels is not timed
    result, solving_s = timed(lambda: reconstruct(scan, ANTENNA, [SCATTERER], gate_s=GATE_S))
    pattern, radiating_s = timed(result.far_field)
    spatial, plan = result.at_stage("spatial")[0], result.plan
    gpu_echo.time_gate(spatial[:, :1], scan.frequency_hz, GATE_S, "sparse")
    sparse, sparse_s = timed(lambda: gpu_echo.time_gate(spatial, scan.frequency_hz, GATE_S, "sparse"))
    gated = dataclasses.replace(result.solved, field=sparse.reshape(result.solved.field.shape))
    yield ((f"blocked: {plan!r}; worst residual {result.residual_db.max():.1f} dB"), None)
    yield ((f"  {'error in dB':34}3.7 GHz  1.9 GHz    worst"), None)
    for name, values in (
        ("as measured", result.far_field(stage="measured")),
        ("spatial filtering", result.far_field(stage="spatial")),
        ("then the sparse gate", dataclasses.replace(result, solved=gated).far_field()),
        ("then the shared gate (the default)", pattern),
    ):
        error = pattern_error_db(values.field, truth.field)
        yield ((f"  {name:34}{error[40]:7.1f}{error[4]:9.1f}{error.max():9.1f}"), None)

    first_s = solving_s + radiating_s
    further_s = min(timed(lambda: plan.apply(scan))[1] for _ in range(3))
    lot = dataclasses.replace(scan, field=np.stack([scan.field] * LOT), axes=("unit", *scan.axes))
    each_s = timed(lambda: plan.apply(lot))[1] / LOT
    yield ((f"  first unit {first_s:.1f} s; the sparse gate in place of shared takes {sparse_s:.2f} s"), None)
    yield ((f"  a further unit {further_s:.2f} s ({further_s / first_s:.2%})"), None)
    yield ((f"  in a lot of {LOT}, {each_s:.2f} s each ({each_s / first_s:.2%})"), None)
    peer_s = yield from _peer(scan, result, sparse[0])
    yield (
        (f"  plain NumPy and spgl1 {peer_s:.0f} s, scaled up: {peer_s / (first_s + sparse_s):.1f} times as long"),
        None,
    )


def _plain_matrix(position: Reals, direction: Reals, elements: Reals, k: float, far: bool) -> NDArray[Any]:
    """(sample, unknown), by broadcasting."""
    if far:
        u, x = np.broadcast_to(position[:, None], (len(position), len(elements), 3)), 0.0
        wave = np.exp(1j * k * position @ elements[:, 0].T)
    else:
        apart = position[:, None] - elements[:, 0]
        r = np.linalg.norm(apart, axis=2)
        u, x, wave = apart / r[..., None], 1 / (k * r), np.exp(-1j * k * r) / r
    magnetic = wave * (1 - 1j * x)
    along = magnetic - wave * x**2
    radial = (2 * wave - 3 * along) * np.einsum("sei,si->se", u, direction)
    across = np.cross(u, direction[:, None])
    parts = [
        along * (direction @ t.T)
        + radial * np.einsum("sei,ei->se", u, t)
        + magnetic * np.einsum("sei,ei->se", across, m)
        for t, m in ((elements[:, 1], elements[:, 2]), (elements[:, 2], -elements[:, 1]))
    ]
    return np.stack(parts, axis=2).reshape(len(position), -1)


def _peer(scan: gpu_echo.Measurement, ours: Currents, our_gated: NDArray[Any]) -> Generator[Result, None, float]:
    """The seconds that the same job takes in float64 NumPy and spgl1, from a part of each loop."""
    inverse, spatial = ours.plan.solving.inverse, ours.at_stage("spatial")[0][0].astype(complex)
    elements, frame = np.concatenate(inverse.hulls), spherical_frame(Grid().theta_deg, Grid().phi_deg)
    outward, components = np.tile(frame[:, 0], (2, 1)), np.concatenate([frame[:, 1], frame[:, 2]])

    def solve(index: int) -> NDArray[Any]:
        k = inverse.wavenumber[index]
        a = _plain_matrix(scan.extras["position_m"], scan.extras["probe_direction"], elements, k, False)
        adjoint = a.conj().T
        x = np.linalg.solve(
            adjoint @ a + inverse.damping[index] ** 2 * np.eye(a.shape[1]), adjoint @ scan.field[:, index]
        )
        return _plain_matrix(outward, components, inverse.hulls[0], k, True) @ x[: len(spatial)]

    patterns, solving_s = timed(lambda: np.stack([solve(index) for index in PEER_FREQUENCIES], axis=1))
    expected = ours.far_field(stage="spatial").field.reshape(len(outward), -1)[:, PEER_FREQUENCIES]
    solving_s *= spatial.shape[1] / len(PEER_FREQUENCIES)
    yield (
        (f"  peer, normal equations: {solving_s:.0f} s from {len(PEER_FREQUENCIES)} of {spatial.shape[1]} frequencies"),
        None,
    )
    yield ((f"    its far field differs from ours by {pattern_error_db(patterns, expected).max():.0f} dB"), None)

    size, chosen = spatial.shape[1], np.linspace(0, len(spatial) - 1, PEER_TRACES).astype(int)
    w = np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(512)) / 512) / np.sqrt(size)
    inside = even_sweep(scan.frequency_hz).inside(Gate(*GATE_S), 512)
    scales = np.linalg.norm(spatial[chosen], axis=1, keepdims=True)
    traces = spatial[chosen] / scales
    sigmas = noise.estimate(ours.backend, traces, noise.window(size)) * np.sqrt(size)
    logging.getLogger("spgl1").setLevel(logging.ERROR)
    impulses, gating_s = timed(
        lambda: [spgl1.spg_bpdn(w, b, s, iscomplex=True)[0] for b, s in zip(traces, sigmas, strict=True)]
    )
    gating_s *= len(spatial) / PEER_TRACES
    difference = mean_square_error_db((np.array(impulses) * inside) @ w.T * scales, our_gated[chosen])
    yield ((f"  peer, spgl1 loop: {gating_s:.0f} s from {PEER_TRACES} of {len(spatial)} traces"), None)
    yield ((f"    its gated currents differ from our sparse gate's by {difference:.0f} dB"), None)
    return solving_s + gating_s


def _large() -> str:
    """Forty dipoles in a sphere of 8.1 wavelengths' radius. It runs in a process of its own, for its peak memory."""
    random, frequency = np.random.default_rng(0), np.array([LIGHT_SPEED / 0.03])
    sources = dipoles.Dipoles(
        random.uniform(-0.11, 0.11, (40, 3)), random.normal(size=(40, 3, 2)).view(complex), frequency
    )
    scan = sources.scan(*dipoles.on_sphere(1.5, 3))
    level = 0.01 * np.sqrt(np.mean(np.abs(scan.field) ** 2))
    scan.field[:] += level / np.sqrt(2) * random.normal(size=(len(scan.field), 2)).view(complex)
    result, seconds = timed(lambda: reconstruct(scan, Sphere((0, 0, 0), 0.2425), precision="single"))
    error = pattern_error_db(result.far_field().field, sources.far_field(Grid().theta_deg, Grid().phi_deg))[0]
    return (
        f"large: {result.plan!r}, noise at -40 dB\n  {result.solved.extras['iterations'].max()} iterations, "
        f"{seconds:.0f} s, residual {result.residual_db[0]:.1f} dB, error {error:.1f} dB, peak memory "
        f"{peak_memory_mb() or 0:.0f} MB"
    )


def large(data: Path) -> Iterator[Result]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        yield ((pool.submit(_large).result()), None)


def _at(scan: gpu_echo.Measurement, frequency_hz: float) -> gpu_echo.Measurement:
    index = [int(np.abs(scan.frequency_hz - frequency_hz).argmin())]
    return dataclasses.replace(scan, field=scan.field[..., index], coords={"frequency_hz": scan.frequency_hz[index]})


def planar(data: Path) -> Iterator[Result]:
    """The horn is 50 mm behind plane 00. The data's notes say that the Z column must be scaled by 0.95."""
    near, far = (_at(gpu_echo.read(data / f"measured/planar-scan/X-band Plane {n}.txt"), 10.3e9) for n in ("00", "09"))
    result = reconstruct(near, Box((-0.1, -0.1, -0.07), (0.1, 0.1, -0.05)))
    yield ((f"planar: {result.plan!r}; residual {result.residual_db[0]:.1f} dB"), None)
    for scale in (0.95, 1.0):
        predicted = result.field_at(far.extras["position_m"] * [1, 1, scale], far.extras["probe_direction"]).field
        product = np.vdot(predicted, far.field) / np.linalg.norm(predicted) / np.linalg.norm(far.field)
        yield (
            (f"  plane 09 with Z × {scale}: correlation {abs(product):.4f} at {np.degrees(np.angle(product)):.0f}°"),
            None,
        )


def spherical(data: Path) -> Iterator[Result]:
    folder = data / "measured/spherical-scan"
    scan, theirs = (gpu_echo.read(folder / f"Flann16240-20_CBC{part}_010000.CSV") for part in ("", "_FF_dir"))
    grid = Grid(theirs.coords["theta_deg"], theirs.coords["phi_deg"], directivity=True)
    result = reconstruct(scan, Box((-0.07, -0.07, -0.05), (0.07, 0.07, 0.05)), distance_m=3.2, grid=grid)
    ours, expected = (10 * np.log10((np.abs(m.field) ** 2).sum(axis=0)) for m in (result.far_field(), theirs))
    difference = (ours - expected)[expected > expected.max() - 10]
    yield ((f"spherical: {result.plan!r}; residual {result.residual_db[0]:.1f} dB"), None)
    yield ((f"  directivity {ours.max():.2f} dBi, the range's {expected.max():.2f} dBi"), None)
    yield (
        (f"  over the top 10 dB they differ by {np.abs(difference).max():.2f} dB at most, with no fitting of level"),
        None,
    )


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, blocked, large, planar, spherical))
