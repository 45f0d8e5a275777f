"""The CUDA sources, run on the CPU by the real launch code."""

import numpy as np
import pytest

from cpu_fallback import reference, working_set_reference
from gpu_echo.backends import cuda_kernels
from gpu_echo.simulate.scenes import impulses
from tests.cuda import harness
from tests.cuda.mock_cupy import mock_backend

BRIEF = reference.Schedule(max_rounds=2, tolerance=1e-9, round_length=2)


@pytest.fixture(autouse=True)
def compiler(needs):
    needs(harness.COMPILER, "the CUDA harness needs g++ on Linux")


def unit_spectra(rows, size, dtype):
    spectra = impulses(rows, size).measured.field.astype(dtype)
    return spectra / np.linalg.norm(spectra, axis=1, keepdims=True)


def pursue(spectra, sigma, n_delays, schedule, kernel="pursuit", **mock):
    backend, gpu = mock_backend(**mock)
    results = getattr(backend.kernels, kernel)(gpu.cupy.asarray(spectra), gpu.cupy.asarray(sigma), n_delays, schedule)
    return [array.get() for array in results]


def test_a_whole_solve_matches_the_reference_and_each_trace_stops_on_its_own():
    spectra, sigma = unit_spectra(3, 40, np.complex64), np.array([0.01, 2.0, 0.2])
    schedule = reference.Schedule(100, 0.01)
    got, expected = pursue(spectra, sigma, 128, schedule), reference.pursuit(spectra, sigma, 128, schedule)
    assert got[1].all() and len(set(got[2])) == 3
    np.testing.assert_array_equal(got[2], expected[2])
    np.testing.assert_allclose(got[0], expected[0], atol=1e-5)


@pytest.mark.parametrize(("size", "n_delays"), [(2, 2), (9, 9), (81, 512), (33, 100), (81, 405), (201, 1152)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex64, 1e-5), (np.complex128, 1e-12)])
def test_every_radix_matches_the_reference(size, n_delays, dtype, tolerance):
    spectra, sigma = unit_spectra(2, size, dtype), np.array([0.0, 0.05])
    expected = reference.pursuit(spectra, sigma, n_delays, BRIEF)[0]
    got = pursue(spectra, sigma, n_delays, BRIEF, shared_bytes=99 << 10)[0]
    assert got.dtype == dtype
    np.testing.assert_allclose(got, expected, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize(("size", "n_delays"), [(1601, 10240), (1601, 9720), (300, 7 * 256)])
def test_long_sweeps_in_double_fit_the_smallest_shared_memory(size, n_delays):
    spectra, sigma = unit_spectra(1, size, np.complex128), np.array([0.01])
    got = pursue(spectra, sigma, n_delays, BRIEF, shared_bytes=64 << 10)[0]
    np.testing.assert_allclose(got, reference.pursuit(spectra, sigma, n_delays, BRIEF)[0], atol=1e-13)


@pytest.mark.parametrize("shared_bytes", [5 << 10, 64 << 10])
def test_the_search_matches_the_reference_whether_it_solves_a_trace_or_gives_it_up(shared_bytes, monkeypatch):
    monkeypatch.setattr(cuda_kernels, "_WORK", 2 * 512 * 12)  # two rounds of two traces in a launch
    spectra, sigma = unit_spectra(5, 100, np.complex128), np.array([0.1, 2.0, 0.03, 0.3, 0.0])
    plan = working_set_reference.Search(5, 0.03, room=70, blend=0.9, round_length=12, averaged=4)
    expected = working_set_reference.search(spectra, sigma, 512, plan)
    assert {0, 1} < set(expected[1])
    for got, wanted in zip(
        pursue(spectra, sigma, 512, plan, "search", shared_bytes=shared_bytes), expected, strict=True
    ):
        np.testing.assert_allclose(got, wanted, atol=1e-10)


@pytest.mark.parametrize("mode", ["thread", "address"])
@pytest.mark.parametrize("kernel", ["pursuit", "search"])
def test_pieces_and_stored_states_are_clean_under_the_sanitizers(mode, kernel, monkeypatch):
    monkeypatch.setattr(cuda_kernels, "_ROUNDS", 1)
    spectra, sigma = unit_spectra(1, 330, np.complex64), np.array([0.5])
    plan = BRIEF if kernel == "pursuit" else working_set_reference.Search(2, 0.9, 600, 1.0, round_length=3, averaged=2)
    expected = (reference.pursuit if kernel == "pursuit" else working_set_reference.search)(spectra, sigma, 600, plan)
    got = pursue(spectra, sigma, 600, plan, kernel, mode=mode, shared_bytes=4 << 10)
    assert expected[0].any()
    np.testing.assert_allclose(got[0], expected[0], atol=1e-5)


@pytest.mark.parametrize("mode", ["thread", "address"])
def test_pursuit_is_clean_under_the_sanitizers(mode):
    spectra, sigma = unit_spectra(2, 70, np.complex64), np.array([0.01, 1.0])
    got = pursue(spectra, sigma, 480, BRIEF, mode=mode)[0]
    np.testing.assert_allclose(got, reference.pursuit(spectra, sigma, 480, BRIEF)[0], atol=1e-6)


@pytest.mark.parametrize(
    ("mode", "dtype"),
    [("fibres", np.complex64), ("fibres", np.complex128), ("thread", np.complex64), ("address", np.complex64)],
)
@pytest.mark.parametrize(("name", "limits"), [("soft_threshold", [0, 1, 9]), ("project_l1", [0, 30, 1e4])])
def test_shrinkage_matches_the_reference(mode, dtype, name, limits):
    values, limits = np.random.default_rng(1).normal(size=(3, 2 * 203)).view(complex).astype(dtype), np.float64(limits)
    backend, gpu = mock_backend(mode)
    got = backend.kernels.shrink(name, gpu.cupy.asarray(values), gpu.cupy.asarray(limits)).get()
    np.testing.assert_allclose(got, getattr(reference, name)(values, limits), atol=30 * np.finfo(dtype).eps)


@pytest.mark.parametrize(
    ("mode", "old", "new", "complaint"),
    [
        ("thread", "done *= radix;\n        __syncthreads();", "done *= radix;", "data race"),
        ("address", "x = c.a + n_delays;", "x = c.a + n_delays + 1;", "heap-buffer-overflow"),
    ],
)
def test_the_sanitizers_do_catch_a_planted_fault(mode, old, new, complaint):
    assert old in cuda_kernels.source("pursuit.cu")
    spectra = unit_spectra(1, 70, np.complex64)
    with pytest.raises(harness.KernelFault, match=complaint):
        pursue(spectra, np.array([0.01]), 480, BRIEF, mode=mode, edit=lambda code: code.replace(old, new))


def test_the_harness_refuses_an_argument_of_the_wrong_type():
    backend, gpu = mock_backend()
    values, limits = gpu.cupy.empty((1, 4), np.complex64), gpu.cupy.empty(1, np.float32)
    with pytest.raises(harness.KernelFault, match="argument 2"):
        backend.kernels.function("shrinkage.cu", "project_l1", limits.dtype)(
            (1,), (32,), (values, limits, np.int64(4), values)
        )
