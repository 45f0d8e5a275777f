"""The CuPy back end: on a mock of CuPy everywhere, and on a real GPU where there is one."""

import importlib.util
import inspect
from types import SimpleNamespace

import numpy as np
import pytest

import gpu_echo
from cpu_fallback.reference import Schedule
from gpu_echo import backends
from gpu_echo.selfcheck import verify
from gpu_echo.simulate.scenes import IMPULSES_GATE_S, impulses
from gpu_echo.sparse import basis_pursuit
from tests.cuda import harness
from tests.cuda.mock_cupy import mock_backend

SCENE = impulses(50, points=24).measured
PLAN = gpu_echo.plan_gate(SCENE.frequency_hz, IMPULSES_GATE_S)
EXPECTED = PLAN(SCENE.field, SCENE.frequency_hz, backend="numpy")


@pytest.fixture
def compiler(needs):
    needs(harness.COMPILER, "the CUDA harness needs g++ on Linux")


def test_chunks_are_sized_from_free_memory_and_copies_run_ahead_of_the_waits():
    backend, gpu = mock_backend(free_bytes=6 * 10 * 48 * 8)
    np.testing.assert_allclose(PLAN(SCENE.field, SCENE.frequency_hz, backend=backend), EXPECTED, atol=1e-5)
    assert gpu.log.count("upload") == 5
    assert gpu.log[:5] == ["upload", "upload", "upload", "wait", "upload"]


def test_chunks_shrink_when_memory_runs_out():
    backend, gpu = mock_backend()
    PLAN(SCENE.field[:1], SCENE.frequency_hz, backend=backend)  # the matrix is now on the device
    gpu.largest_allocation = 7 * 24 * 8
    np.testing.assert_allclose(PLAN(SCENE.field, SCENE.frequency_hz, backend=backend), EXPECTED, atol=1e-5)
    gpu.largest_allocation = 8
    with pytest.raises(gpu_echo.EchoError, match="no room for even one trace"):
        PLAN(SCENE.field, SCENE.frequency_hz, backend=backend)


def test_device_arrays_stay_on_the_device_with_no_wait():
    backend, gpu = mock_backend()
    result = PLAN(gpu.cupy.asarray(SCENE.field), SCENE.frequency_hz, backend=backend)
    assert gpu.syncs == 0
    np.testing.assert_allclose(result.get(), EXPECTED, atol=1e-5)


def test_a_recipe_goes_to_the_device_once_and_the_fused_solve_never_waits(compiler):
    backend, gpu = mock_backend()
    frequency, sweeps = SCENE.frequency_hz, SCENE.field[:2]
    recipe = gpu_echo.chain(gpu_echo.plan_gate(frequency, IMPULSES_GATE_S, "sparse", noise=0.05), PLAN)
    recipe(sweeps[:1] * 0, frequency, backend=backend)  # the first use checks the kernels
    gpu.syncs, gpu.launches, gpu.log = 0, [], []
    result = recipe(sweeps, frequency, backend=backend)
    assert (gpu.launches, gpu.log, gpu.syncs) == (["pursuit"] * 32, ["upload", "wait"], 1)
    np.testing.assert_allclose(result, recipe(sweeps, frequency, backend="numpy"), atol=1e-4)


@pytest.mark.parametrize(
    ("solver", "n_delays", "kernel"),
    [
        ("fista", 96, "soft_threshold"),
        ("spgl1", 96, "project_l1"),
        ("auto", 98, "soft_threshold"),  # a prime factor of 7
    ],
)
def test_the_array_path_waits_once_a_round_and_not_at_each_iteration(compiler, solver, n_delays, kernel):
    backend, gpu = mock_backend()
    backend.fused_pursuit(
        gpu.cupy.asarray(SCENE.field[:1]), gpu.cupy.asarray(np.ones(1)), 49, Schedule(1, 0.01)
    )  # first use
    gpu.syncs, gpu.launches = 0, []
    options = {"solver": solver, "max_iterations": 32, "tolerance": 1e-6}
    got = basis_pursuit(SCENE.field[:2], n_delays, 0.01, backend=backend, **options)
    assert gpu.launches == [kernel] * 32 and gpu.syncs <= 3
    expected = basis_pursuit(SCENE.field[:2], n_delays, 0.01, backend="numpy", **options)
    np.testing.assert_allclose(got.impulses, expected.impulses, atol=1e-3 * np.abs(expected.impulses).max())


def test_a_wrong_kernel_is_noticed_on_first_use_and_the_array_path_takes_over(compiler):
    backend, _ = mock_backend(edit=lambda code: code.replace("(size - level) / size", "(size - level / 2) / size"))
    with pytest.warns(UserWarning, match="slower array path"):
        got = basis_pursuit(SCENE.field[:2], 96, 0.01, backend=backend)
    np.testing.assert_allclose(got.impulses, basis_pursuit(SCENE.field[:2], 96, 0.01).impulses, atol=1e-3)
    assert len(backend.notices) == 1


def test_the_linear_methods_pass_verify_on_the_mock(compiler):
    cases = [case for case in verify.all_cases() if case.tolerance["double"] < 1e-6 and "pursuit" not in case.name]
    assert [outcome for outcome in verify.compare(cases, [mock_backend()[0]]) if not outcome.passed] == []


def test_tf32_is_refused(monkeypatch):
    monkeypatch.setenv("CUPY_TF32", "1")
    with pytest.raises(gpu_echo.EchoError, match="CUPY_TF32"):
        mock_backend()


def test_every_name_and_keyword_of_the_mock_is_in_the_real_cupy(needs):
    needs(importlib.util.find_spec("cupy"), "CuPy is not installed: it is in the 'nvrtc' extra")
    import cupy
    import cupyx

    def compare(mock, real):
        for name, value in vars(mock).items():
            assert hasattr(real, name), name
            if isinstance(value, SimpleNamespace):
                compare(value, getattr(real, name))

    _, gpu = mock_backend()
    compare(gpu.cupy, cupy)
    compare(gpu.cupyx, cupyx)
    for real, keywords in [
        (cupy.asarray, ["blocking"]),
        (cupy.ndarray.get, ["stream", "out", "blocking"]),
        (cupy.ndarray.set, ["stream"]),
        (cupy.RawModule, ["code", "options"]),
        (cupy.RawKernel.__call__, ["shared_mem"]),
        (cupy.cuda.Stream, ["non_blocking"]),
    ]:
        assert all(keyword in inspect.getdoc(real) for keyword in keywords)
    for real, names in [
        (cupy.cuda.Device, ["id", "attributes", "mem_info", "compute_capability", "synchronize", "__enter__"]),
        (cupy.cuda.Stream, ["record", "wait_event", "__enter__"]),
        (cupy.cuda.MemoryPool, ["free_bytes", "total_bytes"]),
        (cupy.RawKernel, ["max_dynamic_shared_size_bytes"]),
    ]:
        assert all(hasattr(real, name) for name in names)


@pytest.fixture
def real_gpu():
    try:
        return backends.named("cupy")
    except gpu_echo.EchoError as error:
        pytest.skip(f"needs a GPU: {error}")


def test_on_a_real_gpu_everything_passes_verify(real_gpu):
    assert [outcome for outcome in verify.compare(verify.all_cases(), [real_gpu]) if not outcome.passed] == []
    assert real_gpu.notices == []


def test_on_a_real_gpu_many_overlapping_chunks_give_the_same_result(real_gpu, monkeypatch):
    monkeypatch.setattr(real_gpu, "memory_budget", 1 << 20)
    sweeps = np.tile(SCENE.field, (2000, 1))
    np.testing.assert_allclose(
        PLAN(sweeps, SCENE.frequency_hz, backend="cupy"), np.tile(EXPECTED, (2000, 1)), atol=1e-5
    )
    on_device = PLAN(real_gpu.xp.asarray(sweeps), SCENE.frequency_hz)
    np.testing.assert_allclose(on_device.get()[-50:], EXPECTED, atol=1e-5)
