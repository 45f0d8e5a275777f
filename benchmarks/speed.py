"""The solvers and the gates against spgl1, PyLops, scikit-rf and the bare arithmetic, all in one run."""

import os
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from unittest import mock

import numba
import numpy as np
import scipy.fft
import skrf
import spgl1
from numpy.typing import NDArray
from scipy.sparse.linalg import LinearOperator

import gpu_echo
from benchmarks.harness import Result, command, run_parts, scene
from cpu_fallback import lanes, working_set
from gpu_echo.analysis.accuracy import mean_square_error_db, pattern_error_db
from gpu_echo.backends.numpy_backend import core_count
from gpu_echo.selfcheck.bench import best_seconds
from gpu_echo.simulate.scenes import IMPULSES_GATE_S, impulses
from gpu_echo.sparse import basis_pursuit

DELAYS, SIGMA = 512, 0.009
# Vector instructions on the arithmetic ports for one iteration of 81 frequencies and 512 delays, by the passes:
# shifts, the outer radix-8 passes, the core with its threshold, the step to the ball, and a sixteenth of a stop test.
INSTRUCTIONS = 8 * (2 * 81 * 4 + 2 * 8 * 84 + 8 * 248) + 81 * 18 + 1400


def solvers(data: Path) -> Iterator[Result]:
    measured, answer = scene(data, "elements")
    b, truth, size, few = measured.field, answer.field, measured.field.shape[1], 48
    delays = np.fft.fftfreq(DELAYS, np.diff(measured.frequency_hz)[0])
    inside = (delays >= IMPULSES_GATE_S[0]) & (delays <= IMPULSES_GATE_S[1])

    def forward(x: NDArray[Any]) -> NDArray[Any]:
        return scipy.fft.fft(x)[..., :size] / size**0.5

    def adjoint(r: NDArray[Any]) -> NDArray[Any]:
        return scipy.fft.ifft(r, DELAYS, norm="forward") / size**0.5

    def quality(x: NDArray[Any]) -> str:
        residual = np.linalg.norm(forward(x) - b[: len(x)], axis=1).max() / SIGMA
        error = mean_square_error_db(forward(x[:few] * inside), truth[: min(few, len(x))])
        return f"residual at most {residual:.3f} sigma, gated error {error:.1f} dB"

    operator = LinearOperator((size, DELAYS), forward, adjoint, dtype=complex)
    ours, theirs, peer_s, our_s = basis_pursuit(b, DELAYS, SIGMA, backend="numpy"), [], 0.0, []
    for group in np.split(b[:few].astype(complex), 6):  # in turns
        start = time.perf_counter()
        theirs += [spgl1.spg_bpdn(operator, row, SIGMA, iscomplex=True)[0] for row in group]
        peer_s += (time.perf_counter() - start) / few
        our_s += best_seconds(lambda: basis_pursuit(b, DELAYS, SIGMA, backend="numpy"), rounds=1)
    each_s, ratio = np.mean(our_s) / len(b), np.abs(ours.impulses[:few]).sum(axis=1) / np.abs(theirs).sum(axis=1)
    yield f"spgl1, a loop over {few} traces: {1 / peer_s:.1f} traces/s, {quality(np.array(theirs))}", None
    yield f"auto: {1 / each_s:,.0f} traces/s, {peer_s / each_s:,.0f} times spgl1", peer_s / each_s >= 500
    yield (
        f"auto: l1 norm {ratio.mean():.4f} of spgl1's ({ratio.min():.4f} to {ratio.max():.4f}), "
        f"{ours.iterations.mean():.0f} iterations, {quality(ours.impulses)}",
        ratio.max() <= 1.01 and ours.converged.all() and ours.residual.max() <= 1.02 * SIGMA,
    )
    done = INSTRUCTIONS * ours.iterations.mean() / (lanes.VECTOR_BYTES / 4) / each_s
    peak = _peak_instructions()
    yield f"auto: {done / 1e9:.1f} of a measured peak of {peak / 1e9:.1f} billion vector operations/s", None

    for solver, backend, rows in (
        ("auto", "jax", 512),
        ("fista", "numpy", 256),
        ("spgl1", "numpy", 128),
        ("ista", "numpy", 16),
    ):
        basis_pursuit(b[:rows], DELAYS, SIGMA, solver, backend, max_iterations=None if backend == "jax" else 1)
        start = time.perf_counter()
        result = basis_pursuit(b[:rows], DELAYS, SIGMA, solver, backend)
        rate = rows / (time.perf_counter() - start)
        yield f"{solver} on {backend}: {rate * peer_s:.2g} times spgl1, {result.iterations.mean():.0f} iterations", None

    os.environ.update(CUPY_PYLOPS="0", JAX_PYLOPS="0")  # it runs on NumPy here, and would import both
    import pylops

    # PyLops takes one weight for a batch, and no sigma. It is given the weight that our solution implies.
    batch, weight = b[:few], np.median(np.abs(adjoint(b[:few] - forward(ours.impulses[:few]))).max(axis=1))
    batched = pylops.FunctionOperator(
        lambda x: forward(x.reshape(few, -1)).ravel(),
        lambda r: adjoint(r.reshape(few, -1)).ravel(),
        batch.size,
        few * DELAYS,
        dtype="complex64",
    )
    for iterations in (1000, 2000, 4000, 8000):
        start = time.perf_counter()
        x = pylops.optimization.sparsity.fista(
            batched, batch.ravel(), niter=iterations, eps=2 * weight, alpha=size / DELAYS, tol=0
        )[0]
        pylops_s, x = (time.perf_counter() - start) / few, x.reshape(few, -1)
        if (excess := np.abs(x).sum() / np.abs(theirs).sum()) <= 1.01:
            break
    yield f"PyLops FISTA, {iterations} iterations: l1 norm {excess:.4f} of spgl1's, {quality(x)}", None
    yield f"PyLops FISTA: {peer_s / pylops_s:.2g} times spgl1; auto is {pylops_s / each_s:,.0f} times as fast", None


def long_sweeps(data: Path) -> Iterator[Result]:
    """Seven paths in 30% of the range, 6.4 delays a point and noise of 0.001. spgl1 is given an FFT operator."""
    for size, n_delays, rows, target in ((401, 2560, 512, 600), (1601, 10240, 256, 250), (10_001, 64_000, 16, None)):
        random, sigma, few = np.random.default_rng(size), 1e-3 * size**0.5, 8 if target else 2
        strengths = random.normal(size=(rows, 7, 2)).view(complex) * np.c_[[0.6] * 3 + [0.2] * 4] / 2**0.5
        b = (strengths * np.exp(-2j * np.pi * random.uniform(0, 0.3, (rows, 7, 1)) * np.arange(size))).sum(axis=1)
        b = (b + random.normal(scale=1e-3 / 2**0.5, size=(rows, 2 * size)).view(complex)).astype(np.complex64)
        operator = LinearOperator(
            (size, n_delays),
            lambda x, size=size: scipy.fft.fft(x)[:size] / size**0.5,
            lambda r, n_delays=n_delays: scipy.fft.ifft(r, n_delays, norm="forward") / len(r) ** 0.5,
            dtype=complex,
        )
        ours, theirs = basis_pursuit(b, n_delays, sigma, backend="numpy"), []
        seconds = np.zeros((2, 2))  # theirs and ours, by the clock and by the processor
        for row in b[:few].astype(complex):  # in turns
            times = [(time.perf_counter(), time.process_time())]
            theirs.append(spgl1.spg_bpdn(operator, row, sigma, iscomplex=True)[0])
            times.append((time.perf_counter(), time.process_time()))
            basis_pursuit(b, n_delays, sigma, backend="numpy")
            seconds += np.diff([*times, (time.perf_counter(), time.process_time())], axis=0) / [[few], [few * rows]]
        (faster, per_core), each_s = seconds[0] / seconds[1], seconds[1, 0]
        ratio = np.abs(ours.impulses[:few]).sum(axis=1) / np.abs(theirs).sum(axis=1)
        share = _instructions(b[:8], n_delays, sigma) / each_s / _peak_instructions()
        yield (
            f"auto, {size} points: {1 / each_s:,.0f} traces/s, {faster:,.0f} times spgl1 ({per_core:,.0f} times in "
            f"processor time), l1 norm {ratio.min():.4f} to {ratio.max():.4f} of spgl1's, {share:.0%} of the peak",
            target and faster >= target and ratio.max() <= 1.01 and ours.converged.all(),
        )


def _instructions(spectra: NDArray[Any], n_delays: int, sigma: float) -> float:
    """About how many vector operations the working sets of a trace need: four FFTs a round, and the iterations."""
    total, one_round = 0.0, working_set._round

    def counted(work: working_set.Work, plan: Any, *more: Any) -> None:
        nonlocal total
        work.weights[:], work.slots[:] = np.nan, -1
        one_round(work, plan, *more)
        members, occupied = np.isfinite(work.weights).sum(), (work.slots >= 0).sum()
        singles = 4 * 3 * n_delays * np.log2(n_delays) * (members > 0)
        total += (4 * singles + 8 * plan.round_length * members * (2 * occupied + 50)) / lanes.VECTOR_BYTES

    with mock.patch.object(working_set, "_round", counted):
        for row in spectra:
            basis_pursuit(row, n_delays, sigma, backend="numpy")
    return total / len(spectra)


@lanes.codelet
def _multiply_adds(values: lanes.Memory, count: lanes.Index) -> None:
    factor, sums = values[0], [lanes.Running(values[k + 1]) for k in range(12)]
    for _ in lanes.loop(count):
        for total in sums:
            total.set(total.get() * factor + factor)
    for k, total in enumerate(sums):
        values[k + 1] = total.get()


def _peak_instructions() -> float:
    """Independent fused multiply-adds, in registers, on every core."""
    spin, count = numba.njit(nogil=True)(lambda values, count: _multiply_adds(values, count)), 20_000_000

    def everywhere() -> None:
        with ThreadPoolExecutor(core_count()) as pool:
            list(pool.map(lambda _: spin(lanes.aligned_zeros((13,), np.dtype("f4")), count), range(core_count())))

    return 12 * count * core_count() / best_seconds(everywhere)[0]


def gates(data: Path) -> Iterator[Result]:
    for points in (81, 201, 1024, 1601, 40_000):
        measured, truth = impulses(min(256, 1_000_000 // points), points)
        frequency, sweeps = measured.frequency_hz, np.resize(measured.field, (8_000_000 // points, points))
        plan, few = gpu_echo.plan_gate(frequency, IMPULSES_GATE_S), min(64, len(measured.field))
        grid = skrf.Frequency.from_f(frequency, unit="hz")
        networks = [skrf.Network(frequency=grid, s=row) for row in sweeps[:few]]

        def looped(networks: Any = networks) -> NDArray[Any]:
            with warnings.catch_warnings(action="ignore"):
                options = {"t_unit": "s", "window": ("tukey", 0.3), "fft_window": "cosine"}
                return np.array([skrf.time.time_gate(one, *IMPULSES_GATE_S, **options).s[:, 0, 0] for one in networks])

        ours_s, bare_s, peer_s = best_seconds(
            lambda: plan(sweeps, frequency, backend="numpy"),  # noqa: B023
            lambda: scipy.fft.fft(scipy.fft.ifft(sweeps, workers=-1), workers=-1, overwrite_x=True),  # noqa: B023
            looped,
        )
        errors = [np.median(pattern_error_db(y, truth.field[:few])) for y in (plan(sweeps[:few], frequency), looped())]
        faster = peer_s / few / (ours_s / len(sweeps))
        yield (
            f"gate, {points} points: {len(sweeps) / ours_s:,.0f} traces/s, {faster:,.0f} times scikit-rf "
            f"(median error {errors[0]:.0f} against {errors[1]:.0f} dB), {ours_s / bare_s:.2f} times the FFT pair",
            faster >= 100 and ours_s <= 1.5 * bare_s,
        )
    measured, _ = scene(data, "elements")
    plan = gpu_echo.plan_gate(measured.frequency_hz, IMPULSES_GATE_S, "shared", examples=measured.field)
    sweeps, matrix = np.tile(measured.field, (100, 1)), plan(np.eye(81, dtype="c8"), plan.frequency_hz)
    ours_s, bare_s = best_seconds(
        lambda: plan(sweeps, plan.frequency_hz, backend="numpy"), lambda: sweeps @ matrix, rounds=9
    )
    yield (
        f"shared: {len(sweeps) / ours_s:,.0f} traces/s, {ours_s / bare_s:.2f} times the product",
        ours_s <= 1.3 * bare_s,
    )


def long_cuts(data: Path) -> Iterator[Result]:
    """The default `clean` of 360 angles, with one echo of 0.4 that is 7 ns late, and noise of 0.001."""
    for points in (1601, 16_001):
        frequency, angles = np.linspace(2e9, 6e9, points), np.arange(-180.0, 180)
        truth, echo = (
            (0.05 + np.cos(np.radians(angles - bearing) / 2)[:, None] ** 4) * np.exp(-2j * np.pi * frequency * delay_s)
            for bearing, delay_s in ((0, 12e-9), (50, 19e-9))
        )
        noise = np.random.default_rng(0).normal(scale=1e-3 / 2**0.5, size=(360, 2 * points)).view(complex)
        coords, grid = {"angle_deg": angles, "frequency_hz": frequency}, skrf.Frequency.from_f(frequency, unit="hz")
        cut = gpu_echo.Measurement((truth + 0.4 * echo + noise).astype(np.complex64), tuple(coords), coords)
        networks = [skrf.Network(frequency=grid, s=row) for row in cut.field]
        worst = pattern_error_db(gpu_echo.clean(cut, backend="numpy").measurement.field, truth).max()
        ours_s, peer_s = best_seconds(
            lambda: gpu_echo.clean(cut, backend="numpy"),  # noqa: B023
            lambda: [skrf.time.time_gate(one, 9e-9, 15e-9, t_unit="s") for one in networks],  # noqa: B023
        )
        yield (
            f"clean, {points} points: {ours_s:.2f} s, {ours_s / peer_s:.1f} times scikit-rf; at worst {worst:.0f} dB",
            ours_s <= 3 * peer_s and worst < -45,
        )


def files(data: Path) -> Iterator[Result]:
    measured, _ = scene(data, "elements")
    with tempfile.TemporaryDirectory() as folder:
        for traces in (100_000, 1_000_000):
            field = np.resize(measured.field, (traces, 81))
            gpu_echo.write(gpu_echo.Measurement(field, measured.axes, measured.coords), f"{folder}/{traces}.h5")
        for method in ("gate", "shared"):
            options = ("-o", f"{folder}/out.h5", f"--method={method}", "--gate=-0.7ns:2.05ns", "--backend=numpy")
            (small_s, _), (large_s, memory) = (
                command("clean", f"{folder}/{n}.h5", *options) for n in (100_000, 1_000_000)
            )
            line = (
                f"clean {method}: 100,000 traces in {small_s:.1f} s, 1,000,000 in {large_s:.1f} s and {memory:.0f} MB"
            )
            yield line, large_s <= 11 * small_s and memory < 1500


if __name__ == "__main__":
    sys.exit(run_parts(__doc__, solvers, long_sweeps, long_cuts, gates, files))
