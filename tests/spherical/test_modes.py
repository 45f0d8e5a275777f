import numpy as np
import pytest
from scipy.special import roots_legendre

from gpu_echo.simulate.dipoles import Dipoles
from gpu_echo.spherical.modes import dipole_coefficients, harmonics, mode_count, modes, order_of, waves
from gpu_echo.spherical.wigner import wigner_d
from gpu_echo.waves import wavenumber

FREQUENCY = np.array([1e9, 1.7e9])
K = wavenumber(FREQUENCY)
MOMENT = np.array([[0.3, -1j, 0.5 + 0.2j]])


def dipole(position):
    return Dipoles(np.array([position]), np.repeat(MOMENT[:, :, None], 2, axis=2), FREQUENCY)


def test_modes_are_numbered_as_hansen_numbers_them():
    kind, m, n = modes(40)
    np.testing.assert_array_equal(2 * (n * (n + 1) + m - 1) + kind, np.arange(mode_count(40)))
    assert (abs(m) <= n).all() and order_of(n.size) == n.max() == 40


def test_harmonics_are_orthonormal():
    cosine, weight = roots_legendre(8)
    fields = harmonics(6, np.arccos(cosine)[:, None], np.arange(14) * 2 * np.pi / 14)
    gram = np.einsum("t,tpci,tpcj->ij", weight * 2 * np.pi / 14, fields.conj(), fields)
    np.testing.assert_allclose(gram, np.eye(mode_count(6)), atol=1e-13)


@pytest.mark.parametrize("mu", [-1, 0, 1, 3])
def test_a_rotation_keeps_its_length_to_order_300(mu):
    d = wigner_d(300, mu, np.array([0, 1e-3, 0.3, np.pi / 2, 3.1, np.pi, -1.0, 4.0]))
    np.testing.assert_allclose((d[abs(mu) :] ** 2).sum(axis=1), 1, atol=1e-10)


@pytest.mark.parametrize("position", [(0, 0, 0), (0, 0, -0.05), (0.04, -0.03, 0.06)])
def test_a_dipoles_waves_add_up_to_its_near_and_far_fields(position):
    source, theta, phi = dipole(position), np.array([0.0, 35, 120, 180, -50]), np.array([0.0, 77, 200])
    coefficients = dipole_coefficients(24, K, source.position_m, MOMENT)[:, 0]
    far = np.einsum("tpcj,fj->ctpf", harmonics(24, np.radians(theta)[:, None], np.radians(phi)), coefficients)
    np.testing.assert_allclose(far, source.far_field(theta, phi), atol=1e-12)
    points = np.array([[0, 0, 0.3], [0, 0, -0.4], [0.2, 0.1, -0.2], [-3, 1, 2]])
    np.testing.assert_allclose(
        np.einsum("fpij,fj->pif", waves(24, K, points), coefficients), source.field(points), atol=1e-9
    )


def test_regular_waves_give_a_distant_dipoles_field_about_the_origin():
    source, points = dipole((0.3, -0.2, 0.4)), np.array([[0, 0, 0], [0, 0, 0.05], [-0.04, 0.06, 0.01]])
    kind, m, n = modes(20)
    mirrored = 2 * (n * (n + 1) - m - 1) + kind  # the Green's function pairs m with −m
    outgoing = np.einsum("fij,i->fj", waves(20, K, source.position_m)[:, 0], MOMENT[0])[:, mirrored]
    coefficients = outgoing * (-1.0) ** (m + n + kind + 1) * -4j * np.pi / K[:, None]
    inside = np.einsum("fpij,fj->pif", waves(20, K, points, outgoing=False), coefficients)
    np.testing.assert_allclose(inside, source.field(points), atol=1e-9)
