"""The CuPy back end: on a mock of CuPy everywhere, and on a real GPU where there is one."""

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


def test_a_block_that_would_fit_whole_is_cut_so_that_copies_overlap_the_work():
    (backend, gpu), sweeps = mock_backend(), np.tile(SCENE.field, (1000, 1))
    np.testing.assert_allclose(PLAN(sweeps, backend=backend), np.tile(EXPECTED, (1000, 1)), atol=1e-5)
    assert gpu.log[:5] == ["upload", "upload", "upload", "wait", "upload"]


def test_threads_take_turns_at_the_device():
    backend, gpu = mock_backend()
    results = list(backend.each(lambda k, own: PLAN(SCENE.field[k], backend=own), 50))
    np.testing.assert_allclose(results, EXPECTED, atol=1e-5)
    assert gpu.log == ["upload", "wait"] * 50


def test_chunks_shrink_when_memory_runs_out():
    backend, gpu = mock_backend()
    PLAN(SCENE.field[:1], SCENE.frequency_hz, backend=backend)  # the matrix is now on the device
    gpu.largest_allocation = 7 * 24 * 8
    np.testing.assert_allclose(PLAN(SCENE.field, SCENE.frequency_hz, backend=backend), EXPECTED, atol=1e-5)
    gpu.largest_allocation = 8
    with pytest.raises(gpu_echo.EchoError, match="no room for even one trace"):
        PLAN(SCENE.field, SCENE.frequency_hz, backend=backend)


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
    cases = [
        case
        for case in verify.all_cases()
        if case.tolerance["double"] < 1e-6 and not any(word in case.name for word in ("pursuit", "sparse"))
    ]
    assert [outcome for outcome in verify.compare(cases, [mock_backend()[0]]) if not outcome.passed] == []


def test_tf32_is_refused(monkeypatch):
    monkeypatch.setenv("CUPY_TF32", "1")
    with pytest.raises(gpu_echo.EchoError, match="CUPY_TF32"):
        mock_backend()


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
