"""The cavity simulator against the method of images, and against the laws that any field obeys."""

import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

from gpu_echo import EchoError
from gpu_echo.chamber import Cavity
from gpu_echo.simulate.cavity_scenes import level_error_db, small_scene

C = 299_792_458.0
SIZE = (2.0, 1.5)
POSTS = [(0.5, 1.1), (1.5, 0.4), (1.1, 0.9)]


def wavenumber(frequency, decay):
    return (2 * np.pi * frequency - 0.5j / decay) / C


def by_images(receiver, source, frequency, decay, itself=False):
    shifts, total = np.arange(-12, 13), 0
    for sx, sy in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
        x, y = (2 * SIZE[k] * shifts + sign * source[k] - receiver[k] for k, sign in enumerate((sx, sy)))
        distance = np.hypot(x[:, None], y).ravel()
        distance = distance[distance > 0] if itself else distance
        total += sx * sy * -0.25j * scipy.special.hankel2(0, wavenumber(frequency, decay) * distance).sum()
    return total


inside = st.tuples(st.floats(0.05, 1.95), st.floats(0.05, 1.45))


@given(st.tuples(inside, inside).filter(lambda pair: np.abs(np.subtract(*pair)).max() > 0.1), st.floats(1e8, 6e9))
def test_the_mode_sum_equals_the_sum_over_images(pair, frequency):
    field = Cavity(SIZE, 3e-9).transfer(*pair, [frequency, 1e8])
    np.testing.assert_allclose(field[0, 0], [by_images(*pair, f, 3e-9) for f in (frequency, 1e8)], atol=1e-7)


def test_a_post_scatters_as_strongly_as_a_lossless_point_can():
    receiver, source, post, frequency, decay = (0.3, 0.3), (1.7, 1.2), (1.0, 0.7), 0.9e9, 3e-9
    paths = [by_images(*pair, frequency, decay) for pair in ((receiver, source), (receiver, post), (post, source))]
    scattered = -paths[1] * paths[2] / (-0.25j + by_images(post, post, frequency, decay, itself=True))
    field = Cavity(SIZE, decay, [post]).transfer(receiver, source, [frequency]).item()
    assert field - paths[0] == pytest.approx(scattered, rel=0.01)


def test_with_posts_the_field_is_reciprocal_and_without_loss_a_standing_wave():
    cavity, frequency = Cavity(SIZE, 1e3, POSTS), np.linspace(0.5e9, 1e9, 7)
    here, there = [(0.2, 0.2), (1.8, 1.3)], [(0.8, 0.5), (1.7, 0.8), (0.2, 0.7)]
    field = cavity.transfer(here, there, frequency)
    np.testing.assert_allclose(cavity.transfer(there, here, frequency).swapaxes(0, 1), field, rtol=1e-5)
    assert np.abs(field.imag).max() < 1e-6 * np.abs(field).max()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Cavity((2.0, -1.0), 1e-7), "above zero"),
        (lambda: Cavity((2.0, "wide"), 1e-7), "finite real"),
        (lambda: Cavity(SIZE, 1e-7, [(3.0, 1.0)]), "scatterers_m"),
        (lambda: Cavity(SIZE, 1e-7).transfer((1, 1), (1, 1.001), [1e9]), "Move them apart"),
        (lambda: Cavity(SIZE, 1e-7).transfer((1, 1), (0.5, 0.5), [0.0]), "above zero"),
    ],
)
def test_an_impossible_cavity_is_refused(make, message):
    with pytest.raises(EchoError, match=message):
        make()


def test_a_scene_adds_its_elements_and_points_its_beam_and_has_the_stated_noise():
    scene = small_scene(64)
    weights = np.array([[1, 2j, 0, -1]])
    clean = scene.measured(weights, None).field
    np.testing.assert_allclose(clean[0], np.tensordot(weights[0], scene.element_responses().field, 1), atol=1e-6)
    noise = scene.measured(weights, 20).field - clean
    assert np.linalg.norm(noise) / np.linalg.norm(clean) == pytest.approx(0.1, rel=0.1)
    np.testing.assert_allclose(scene.truth(scene.steered([30]), [105]).field, 4)


def test_the_level_error_ignores_scale_and_what_is_more_than_10_db_down():
    truth, result = np.array([[1], [0.5], [0.1]]), 7j * np.array([[1], [0.25], [0.9]])
    assert level_error_db(result, truth) == pytest.approx(20 * np.log10(2))
