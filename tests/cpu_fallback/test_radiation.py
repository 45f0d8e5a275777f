"""The radiation kernel against closed forms and against its reference."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpu_fallback import radiation
from cpu_fallback import radiation_reference as reference
from gpu_echo.waves import spherical_frame


def test_an_element_is_a_hertzian_dipole_plus_a_magnetic_dipole():
    k, r, theta, phi = 7.0, 0.21, 50.0, 110.0
    element = np.array([[[0, 0, 0], [0, 0, 1], [1, 0, 0]]], float)  # along z; its second vector's magnetic dipole is −z
    outward, down, east = spherical_frame([theta], [phi])[0]
    probes = np.array([[r * outward, outward, down], [r * outward, east, east]])
    wave, sin, cos, kr = np.exp(-1j * k * r) / r, np.sin(np.radians(theta)), np.cos(np.radians(theta)), k * r
    # The textbook's components of each, over the electric dipole's −jkηIl/4π.
    electric = [-2 * cos * wave * (1 / (1j * kr) - 1 / kr**2), -sin * wave * (1 + 1 / (1j * kr) - 1 / kr**2), 0]
    magnetic = wave * (1 + 1 / (1j * kr)) * np.array([0, -np.sin(np.radians(phi)), -cos * np.cos(np.radians(phi))])
    for coupling in (reference.coupling, radiation.coupling):
        np.testing.assert_allclose(coupling(element, probes, k, False)[0, :3], electric + magnetic, atol=1e-11)


def test_an_element_radiates_outward_and_not_inward():
    element = np.array([[[0, 0, 0], [1, 0, 0], [0, 1, 0]]], float)
    matrix = radiation.coupling(element, spherical_frame([0, 180], [0]), 5.0, True)
    np.testing.assert_allclose(np.abs(matrix), [[2, 0, 0, 0], [0, 2, 0, 0]], atol=1e-14)


def test_the_far_field_is_the_limit_of_the_near_field():
    elements, frame, r = np.random.default_rng(0).normal(size=(5, 3, 3)), spherical_frame([20, 100], [0, 200]), 1e7
    near = reference.coupling(elements, frame * np.array([r, 1, 1])[:, None], 3.0, False) * r * np.exp(3j * r)
    np.testing.assert_allclose(reference.coupling(elements, frame, 3.0, True), near, atol=1e-4)


@given(
    st.integers(1, 40),
    st.integers(1, 40),
    st.integers(1, 6),
    st.sampled_from([reference.NEAR, reference.BACK, reference.FAR]),
    st.sampled_from([(np.complex64, 3e-5), (np.complex128, 1e-11)]),
)
def test_the_kernel_matches_the_reference_at_any_size(elements, probes, rows, mode, precision):
    random, (dtype, tolerance) = np.random.default_rng(elements * probes), precision
    hull, sites = random.normal(size=(elements, 3, 3)) / 10, spherical_frame(random.uniform(0, 180, probes), [25.0])
    values = random.normal(size=(rows, 4 * (probes if mode == reference.BACK else elements))).view(complex)
    expected, real = reference.radiate(values, hull, sites, 30.0, mode), np.finfo(dtype).dtype
    got = radiation.radiate(values.astype(dtype), hull.astype(real), sites.astype(real), 30.0, mode)
    assert got.dtype == dtype
    np.testing.assert_allclose(got, expected, atol=tolerance * np.abs(expected).max())


@pytest.mark.parametrize("mode", [reference.NEAR, reference.BACK])
def test_threads_and_tiles_change_nothing(mode):
    random = np.random.default_rng(1)
    hull, sites = random.normal(size=(2, 500, 3, 3))
    values = random.normal(size=(5, 2000)).view(complex)
    matrix = radiation.coupling(hull, sites, 2.0, False, threads=3)
    expected = values @ (matrix.T if mode == reference.BACK else matrix)
    np.testing.assert_allclose(radiation.radiate(values, hull, sites, 2.0, mode), expected, rtol=1e-8)
    np.testing.assert_allclose(
        radiation.radiate(values[:2], hull, sites, 2.0, mode, threads=3), expected[:2], rtol=1e-8
    )
