"""The Numba kernels against the plain references, and the references against closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpu_fallback import filtering, pruned_fft, reference, shrinkage, working_set, working_set_reference
from cpu_fallback.pursuit import pursuit
from gpu_echo.simulate.scenes import impulses


def unit_spectra(rows, size, dtype=np.complex128):
    spectra = impulses(rows, size).measured.field.astype(dtype)
    return spectra / np.linalg.norm(spectra, axis=1, keepdims=True)


def test_reference_shrinkage_matches_closed_forms():
    values = np.array([[3j, -1, 0.5, 0]])
    np.testing.assert_allclose(reference.soft_threshold(values, np.array([0.75])), [[2.25j, -0.25, 0, 0]], atol=1e-15)
    np.testing.assert_allclose(reference.project_l1(values, np.array([2.5])), [[2.25j, -0.25, 0, 0]], atol=1e-15)
    np.testing.assert_allclose(reference.project_l1(values, np.array([9.0])), values, atol=1e-15)


@given(st.integers(0, 999), st.integers(1, 70), st.floats(0, 1.5), st.booleans())
def test_fast_shrinkage_matches_the_reference(seed, length, fraction, with_ties):
    values = np.random.default_rng(seed).normal(size=(3, 2 * length)).view(complex)
    values = values.round() if with_ties else values
    for name, limits in (("soft_threshold", np.full(3, fraction)), ("project_l1", fraction * np.abs(values).sum(1))):
        expected = getattr(reference, name)(values, limits)
        np.testing.assert_allclose(getattr(shrinkage, name)(values, limits), expected, atol=1e-12)


@given(st.integers(2, 130), st.integers(0, 600), st.sampled_from([(np.complex64, 2e-5), (np.complex128, 1e-11)]))
def test_fused_pursuit_follows_the_reference_at_any_size(size, more, precision):
    (dtype, tolerance), schedule = precision, reference.Schedule(2, 1e-9, round_length=3)
    spectra, sigma = unit_spectra(2, size, dtype), np.array([0.0, 0.1])
    expected = reference.pursuit(spectra, sigma, size + more, schedule)[0]
    np.testing.assert_allclose(pursuit(spectra, sigma, size + more, schedule)[0], expected, atol=tolerance)


@pytest.mark.parametrize(("size", "n_delays"), [(81, 512), (100, 500), (81, 486), (300, 2048), (64, 256), (9, 30)])
def test_lanes_are_refilled_and_each_trace_stops_as_the_reference_does(size, n_delays):
    spectra, schedule = unit_spectra(21, size), reference.Schedule(6, 0.02)
    sigma = np.geomspace(0.01, 1.5, 21)[np.random.default_rng(0).permutation(21)]
    for got, expected in zip(
        pursuit(spectra, sigma, n_delays, schedule), reference.pursuit(spectra, sigma, n_delays, schedule), strict=True
    ):
        np.testing.assert_allclose(got, expected, atol=1e-10)


@given(st.integers(20, 200), st.integers(0, 700), st.integers(20, 150), st.integers(0, 99))
def test_the_search_on_a_set_follows_the_reference_on_every_delay(size, more, room, seed):
    spectra = unit_spectra(5, size)
    sigma = np.random.default_rng(seed).permutation([0.0, 0.01, 0.1, 0.5, 1.5])
    plan = working_set_reference.Search(5, 0.05, room, blend=0.5, round_length=10, averaged=4)
    expected = working_set_reference.search(spectra, sigma, size + more, plan)
    for got, wanted in zip(working_set.search(spectra, sigma, size + more, plan), expected, strict=True):
        np.testing.assert_allclose(got, wanted, atol=1e-8)


@given(st.integers(2, 300), st.integers(0, 300), st.integers(1, 20), st.integers(1, 14))
def test_the_fused_filter_matches_the_reference(size, more, rows, rank):
    random = np.random.default_rng(size)
    shapes = ((rows, size), (size + more,), (size, rank), (rank, size))
    arrays = [random.normal(size=(*shape, 2)).view(complex)[..., 0].astype(np.complex64) for shape in shapes]
    expected = reference.filter_rows(*arrays)
    np.testing.assert_allclose(filtering.filter_rows(*arrays), expected, atol=3e-6 * np.abs(expected).max())


def test_a_large_prime_size_is_left_to_the_array_path():
    assert pruned_fft.block_size(1601, 6421) is None
    assert pursuit(unit_spectra(1, 1601), np.array([0.1]), 6421, reference.Schedule(1, 0.01)) is None
