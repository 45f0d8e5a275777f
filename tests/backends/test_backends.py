"""NumPy, JAX and array-api-strict give the same results."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import array_api_strict as strict
import jax
import jax.numpy as jnp
import numpy as np
import pytest
import threadpoolctl

import gpu_echo
from gpu_echo import backends
from gpu_echo.backends.job import DOUBLE, SINGLE, Job
from gpu_echo.backends.numpy_backend import NumpyBackend
from gpu_echo.backends.standard import Backend
from gpu_echo.simulate.scenes import IMPULSES_GATE_S, impulses
from gpu_echo.sparse import basis_pursuit, pursuit

SCENE, LONG = impulses(7, 41).measured, impulses(7, 300).measured
DEVICE = strict.Device("device1")
CASES = {
    "matrix": (SCENE, {}, 1e-5),
    "fft": (LONG, {}, 1e-5),
    "shared": (SCENE, {"method": "shared", "examples": SCENE.field}, 1e-5),
    "sparse": (SCENE, {"method": "sparse"}, 3e-5),
}


def planned(name):
    scene, options, tolerance = CASES[name]
    plan = gpu_echo.plan_gate(scene.frequency_hz, IMPULSES_GATE_S, **options)
    expected = plan(scene.field, scene.frequency_hz, backend="numpy", precision="double")
    return plan, scene, expected, tolerance * np.abs(expected).max()


def from_strict(array):
    assert array.device == DEVICE
    return np.asarray(array.to_device(strict.Device("CPU_DEVICE")))


@pytest.mark.parametrize("name", CASES)
def test_arrays_of_each_library_stay_on_their_device(name):
    plan, scene, expected, tolerance = planned(name)
    result = plan(strict.asarray(scene.field, device=DEVICE), scene.frequency_hz)
    np.testing.assert_allclose(from_strict(result), expected, atol=tolerance)
    result = plan(jnp.asarray(scene.field), scene.frequency_hz)
    assert isinstance(result, jax.Array) and result.dtype == np.complex64
    np.testing.assert_allclose(result, expected, atol=tolerance)


@pytest.mark.parametrize("solver", ["auto", "spgl1", "fista", "ista"])
def test_each_solver_takes_the_same_steps_on_every_library(solver):
    spectra, options = SCENE.field.astype(complex), {"solver": solver, "max_iterations": 32}
    sigma = np.array([0.01, 0.1, 1, 2, 3, 100, 0.01])
    expected = basis_pursuit(spectra, 128, sigma, backend="numpy", **options)
    on_jax = basis_pursuit(spectra, 128, sigma, backend="jax", **options)
    on_strict = basis_pursuit(strict.asarray(spectra, device=DEVICE), 128, sigma, **options)
    for name, value in vars(expected).items():
        np.testing.assert_allclose(getattr(on_jax, name), value, atol=1e-8)
        np.testing.assert_allclose(from_strict(getattr(on_strict, name)), value, atol=1e-8)


@pytest.mark.parametrize("name", ["fft", "sparse"])
@pytest.mark.parametrize("make", [NumpyBackend, lambda: Backend("strict", strict, DEVICE)], ids=["numpy", "strict"])
def test_the_memory_budget_cuts_the_batch_and_changes_nothing(name, make):
    plan, scene, expected, tolerance = planned(name)
    backend, sizes = make(), []
    backend.memory_budget = 3 * 8 * plan.job.values_per_row
    upload = backend.upload_rows
    backend.upload_rows = lambda *arguments: sizes.append((rows := upload(*arguments))[0].shape[0]) or rows
    result = plan(scene.field, scene.frequency_hz, backend=backend)
    assert sum(sizes) == 7 and max(sizes) <= 3
    np.testing.assert_allclose(result if make is NumpyBackend else from_strict(result), expected, atol=tolerance)


def test_calls_from_many_threads_agree_and_leave_blas_as_it_was():
    plan, scene, expected, tolerance = planned("matrix")
    before, sweeps = threadpoolctl.threadpool_info(), np.tile(scene.field, (1000, 1))
    with ThreadPoolExecutor(4) as pool:
        for result in pool.map(lambda _: plan(sweeps, scene.frequency_hz, backend="numpy"), range(8)):
            np.testing.assert_allclose(result[-7:], expected, atol=tolerance)
    assert threadpoolctl.threadpool_info() == before


def test_jax_runs_in_double_on_request_and_its_settings_are_left_alone():
    plan, scene, expected, _ = planned("fft")
    before = dict(jax.config.values)
    result = plan(scene.field, scene.frequency_hz, backend="jax", precision="double")
    np.testing.assert_allclose(result, expected, atol=1e-11)
    assert jax.config.values == before and jnp.zeros(1).dtype == np.float32


def test_jax_compiles_once_for_ragged_chunks_and_batches(monkeypatch):
    traced = []

    def double(backend, settings, constants, rows):
        traced.append(rows.shape)
        return (2 * rows,)

    monkeypatch.setattr(backends.named("jax"), "memory_budget", 16 * 8)
    for count in (61, 50, 16, 5):
        rows = np.arange(count, dtype=np.complex64)[:, None]
        np.testing.assert_array_equal(backends.apply(Job(double, None, (), 1), rows, backend="jax")[0], 2 * rows)
    assert len(traced) == 1


def lowered_for_cuda(job, dtype, *shapes):
    backend = backends.named("jax")
    with backend.precision(dtype):
        rows = tuple(np.zeros(shape, np.finfo(dtype).dtype if k else dtype) for k, shape in enumerate(shapes))
        program = backend.program(job.function, job.settings)[0]
        return jax.export.export(program, platforms=["cuda"])(backend.constants(job, dtype), rows).mlir_module()


@pytest.mark.parametrize("name", ["matrix", "fft"])
@pytest.mark.parametrize("dtype", [SINGLE, DOUBLE])
def test_jax_products_lower_for_cuda_at_the_highest_precision(name, dtype):
    plan, scene, *_ = planned(name)
    products = [
        line for line in lowered_for_cuda(plan.job, dtype, scene.field.shape).splitlines() if "dot_general " in line
    ]
    assert products and all("HIGHEST" in line for line in products)


@pytest.mark.parametrize("solver", pursuit.SOLVERS)
def test_a_jax_solve_lowers_for_cuda_as_one_program_in_single_precision(solver):
    text = lowered_for_cuda(pursuit.pursuit_job(pursuit.settings_for(128, solver)), SINGLE, (8, 41), (8,))
    assert "stablehlo.while" in text and "callback" not in text and "f64" not in text


def test_jax_shards_over_four_devices_with_no_traffic_between_them(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_force_host_platform_device_count=4")
    monkeypatch.setenv("JAX_PLATFORMS", "cpu")
    code = """
import jax, numpy as np
from gpu_echo import backends
from gpu_echo.simulate.scenes import impulses
from gpu_echo.sparse import basis_pursuit, pursuit
spectra, backend = impulses(10, 41).measured.field, backends.named("jax")
expected = basis_pursuit(spectra, 128, 0.05, backend="numpy").impulses
for given in (spectra, jax.numpy.asarray(spectra)):
    np.testing.assert_allclose(basis_pursuit(given, 128, 0.05, backend="jax").impulses, expected, atol=1e-3)
job = pursuit.pursuit_job(pursuit.settings_for(128, "auto"))
compiled = backend.program(job.function, job.settings)[0].lower((), (spectra[:8], np.ones(8, "f4"))).compile()
assert len(compiled.output_shardings[0].device_set) == 4
assert not any(name in compiled.as_text() for name in ("all-gather", "all-reduce", "collective-permute"))
"""
    ran = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr


def test_a_named_back_end_that_cannot_run_is_an_error(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with pytest.raises(gpu_echo.EchoError, match="'cuda12' or 'cuda13' extra"):
        backends.named.__wrapped__("cupy")
