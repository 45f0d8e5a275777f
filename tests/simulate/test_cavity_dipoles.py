"""The cavity in three dimensions against free space, the method of images, and the laws that any field obeys."""

import itertools

import numpy as np
import pytest

from gpu_echo import EchoError
from gpu_echo.chamber import Cavity
from gpu_echo.simulate.cavity_arrays import power_error_db, small_array_scene
from gpu_echo.simulate.dipoles import Dipoles

C = 299_792_458.0
SIZE = np.array([1.2, 1.0, 0.9])
FREQUENCY = np.array([0.2e9, 0.7e9, 1.3e9])


def dipoles(count, seed):
    random = np.random.default_rng(seed)
    directions = random.normal(size=(count, 3))
    return random.uniform(0.02, 0.98, (count, 3)) * SIZE, directions / np.linalg.norm(directions, axis=1)[:, None]


def by_images(receiver, along, source, moment, decay):
    """Without the direct path, if the two are in one place."""
    k, total = (2 * np.pi * FREQUENCY[:, None] - 0.5j / decay) / C, 0
    cells = np.array(list(itertools.product(range(-5, 6), repeat=3)))
    for signs in itertools.product((1, -1), repeat=3):
        apart, image = receiver - source * signs - 2 * SIZE * cells, moment * signs * np.prod(signs)
        apart = apart[apart.any(axis=1)]
        r = np.linalg.norm(apart, axis=1)
        radial, near = (apart @ along) * (apart @ image) / r**2, 1 / (1j * k * r) - 1 / (k * r) ** 2
        total += (np.exp(-1j * k * r) / r * ((along @ image - radial) * (1 + near) - 2 * radial * near)).sum(axis=1)
    return total


@pytest.mark.parametrize("seed", range(3))
def test_the_field_equals_the_sum_over_images_even_at_the_source(seed):
    places, ways = dipoles(3, seed)
    places[1] = places[0] + 0.005
    field = Cavity(tuple(SIZE), 1e-9).transfer(places, places[0], FREQUENCY, ways, ways[0])[:, 0]
    expected = np.array([by_images(*each, places[0], ways[0], 1e-9) for each in zip(places, ways, strict=True)])
    expected[0] += -2j / 3 * (2 * np.pi * FREQUENCY - 0.5j / 1e-9) / C  # the radiation resistance
    np.testing.assert_allclose(field, expected, rtol=1e-4, atol=1e-4)


def test_averaged_over_its_resonances_it_is_free_space():
    """The echoes come late, so a window over frequency removes them."""
    frequency, here, moment = np.linspace(0.5e9, 2.5e9, 401), np.array([[0.6, 0.5, 0.45]]), np.array([0.6, 0, 0.8])
    there = np.add(here, [0.03, 0.05, -0.02])
    field = Cavity(tuple(SIZE), 8e-9).transfer(there, here, frequency, (0, 0, 1), moment)[0, 0]
    free = Dipoles(here, moment[None, :, None] + 0 * frequency, frequency).field(there)[0, 2]
    assert np.average(field / free, weights=np.blackman(401)) == pytest.approx(1, abs=0.02)
    assert np.std(field / free) > 0.1


def test_with_scatterers_it_is_reciprocal_and_it_vanishes_along_a_wall():
    cavity, (here, ways), (there, others) = Cavity(tuple(SIZE), 1e-7, *dipoles(3, 0)), dipoles(2, 1), dipoles(3, 2)
    field = cavity.transfer(here, there, FREQUENCY, ways, others)
    np.testing.assert_allclose(cavity.transfer(there, here, FREQUENCY, others, ways).swapaxes(0, 1), field, rtol=1e-6)
    on_wall = np.abs(cavity.transfer([(1e-8, 0.3, 0.4)] * 3, there, FREQUENCY, np.eye(3), others))
    assert on_wall[1:].max() < 1e-5 * on_wall[0].max()


def test_without_loss_no_power_leaves_a_dipole():
    places, ways = dipoles(3, 4)
    field = Cavity(tuple(SIZE), 1e3).transfer(places, places, FREQUENCY, ways, ways)
    assert np.abs(field.imag).max() < 1e-6 * np.abs(field).max()


def test_a_scenes_array_is_the_cavitys_loaded_dipoles_and_radiates_what_its_loads_do_not_take():
    scene, weights = small_array_scene(5, antennas=2, places=3), np.array([[1, 1j, 0, -0.5]])
    (places, ways), centre, frequency = scene.elements, scene.centre_m, scene.frequency_hz
    cavity = Cavity(scene.cavity.size_m, scene.cavity.decay_s, centre + places, ways)

    def heard(sources):
        walls = scene.antennas
        return cavity.transfer(centre + walls[0], centre + sources[0], frequency, walls[1], sources[1])

    np.testing.assert_allclose(scene.measured(weights, None).field[0], 2 * weights[0] @ heard(scene.elements), 1e-5)
    np.testing.assert_allclose(scene.channel(None, dummy=True).field, heard(scene.probes), 1e-5)

    pattern, moments = scene.truth(weights, 2), scene._moments(weights, 1, slice(None))[0, ..., 0]
    rings = (np.abs(pattern.field[0]) ** 2).sum(axis=0).mean(axis=1)
    radiated = 1.5 * np.average(rings, axis=0, weights=np.sin(np.radians(pattern.coords["theta_deg"])))
    np.testing.assert_allclose(radiated, np.vecdot(moments, 2 * weights - moments).real, rtol=1e-3)


def test_the_power_error_adds_the_polarisations_and_scales_nothing():
    truth, result = np.array([[3, 0.1], [4, 0]]), np.array([[10, 2], [0, 2]])
    assert power_error_db(result[:, :, None, None], truth[:, :, None, None]) == pytest.approx(20 * np.log10(2))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Cavity((1, 1, 1, 1), 1e-7), "two or three sides"),
        (lambda: Cavity((1, 1, 1), 1e-7, [(0.5, 0.5, 0.5)]), "scatterer_direction"),
        (lambda: Cavity((1, 1, 1), 1e-7).transfer((0.5, 0.5), (0.2, 0.2), [1e9]), "3 coordinates"),
        (lambda: Cavity((1, 1, 1), 1e-7).transfer([0.5] * 3, [0.2] * 3, [1e9], (0, 0, 1), (0, 0, 0)), "needs a dir"),
        (lambda: Cavity((1, 1), 1e-7).transfer((0.5, 0.5), (0.2, 0.2), [1e9], (0, 0, 1)), "line sources"),
    ],
)
def test_an_impossible_cavity_is_refused(make, message):
    with pytest.raises(EchoError, match=message):
        make()
