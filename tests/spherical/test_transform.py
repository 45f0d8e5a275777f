import numpy as np
import pytest

from gpu_echo.methods.spheres.steps import Analyse, Synthesise
from gpu_echo.plans.chain import through
from gpu_echo.spherical.modes import harmonics, mode_count
from gpu_echo.spherical.transform import by_m, numbered


@pytest.mark.parametrize("phi", [np.arange(16) * 22.5 - 40, np.array([10.0, 200, 33])])
def test_synthesis_is_the_direct_sum(phi):
    theta, coefficients = (
        np.array([0.0, 17, 90, 180, -40]),
        np.random.default_rng(0).normal(size=(mode_count(6), 4)).view(complex),
    )
    found = through([Synthesise(theta, phi, 6, 6)], by_m(coefficients, 6, 6)[None])[0]
    expected = harmonics(6, np.radians(theta)[:, None], np.radians(phi)) @ coefficients
    np.testing.assert_allclose(found, expected.transpose(2, 0, 1, 3), atol=1e-12)
    np.testing.assert_allclose(numbered(by_m(coefficients, 6, 6)), coefficients, atol=1e-14)


@pytest.mark.parametrize(("order", "most_m"), [(1, 1), (40, 40), (300, 12)])
def test_analysis_undoes_synthesis(order, most_m):
    theta, phi = np.linspace(0, 180, order + 2), np.arange(2 * most_m + 1) * 360 / (2 * most_m + 1) + 7
    waves = by_m(np.random.default_rng(0).normal(size=(mode_count(order), 2)).view(complex), order, most_m)[None]
    steps = [Synthesise(theta, phi, most_m, order), Analyse(theta, phi, most_m, np.zeros(order))]
    np.testing.assert_allclose(through(steps, waves), waves, atol=1e-9)
