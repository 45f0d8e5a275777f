"""The flip test, against sums of plane waves on an aperture."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_echo
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.simulate.ranges import flip_test

CIRCLE, ARC, ONE = np.arange(-180, 181, 2.0), np.arange(-90, 91, 2.0), np.array([7.5e9])
SCENE = flip_test(ONE, CIRCLE, noise_db=-70)


def run(scene, cut="recorded", **options):
    result = gpu_echo.clean(scene.measured, "flip", flipped=getattr(scene, cut), **options)
    return result, pattern_error_db(result.measurement.field, scene.truth.field).max()


@settings(max_examples=8)
@given(st.floats(12, 165), st.sampled_from([-1, 1]), st.floats(0.05, 0.7), st.floats(0, 6.28))
def test_the_ray_is_found_and_removed(angle_deg, side, size, phase):
    scene = flip_test(ONE, CIRCLE, [(side * angle_deg, size * np.exp(1j * phase))], noise_db=-70)
    result, error = run(scene, "mirrored", flipped_as="mirrored")
    assert error < -50 and result.warnings == []
    assert result.settings["ray_angle_deg"] == pytest.approx(side * angle_deg, abs=0.1)
    assert result.settings["rays"][0]["strength"] == pytest.approx(size, abs=0.005)


@pytest.mark.parametrize(("cut", "sign"), [("mirrored", 1), ("recorded", 1), ("recorded", -1)])
def test_the_way_the_flipped_cut_runs_and_its_sign_are_told_from_the_data(cut, sign):
    flipped = getattr(SCENE, cut)
    result, error = run(SCENE._replace(**{cut: dataclasses.replace(flipped, field=sign * flipped.field)}), cut)
    assert error < -55 and result.settings["flipped_as"] == cut and result.warnings == []


def test_a_symmetric_antennas_recorded_cuts_agree_but_still_show_the_ray():
    result, error = run(flip_test(ONE, CIRCLE, squint=0, noise_db=-70))
    assert error < -55 and result.warnings[0].code == "flip-ambiguous"


@pytest.mark.parametrize("noise_db", [None, -50])
def test_cuts_that_agree_are_said_to(noise_db):
    result, error = run(flip_test(ONE, CIRCLE, [], noise_db=noise_db))
    assert error < (noise_db or -200) + 8 and "nothing to remove" in result.warnings[0]
    assert result.settings["ray_angle_deg"] is None


def test_each_frequency_and_polarisation_has_its_own_strength():
    band = np.array([6e9, 7e9, 8e9])
    scenes = [flip_test(band, CIRCLE, [(-35, size * np.exp(1j * np.arange(3)))]) for size in (0.2, -0.5)]
    both = [
        gpu_echo.Measurement(
            np.stack([one.field, 0.3 * other.field], 1), ("angle_deg", "polarization", "frequency_hz"), one.coords
        )
        for one, other in zip(*scenes, strict=True)
    ]
    assert run(type(SCENE)(*both), ray_angle_deg=-35, flipped_as="recorded")[1] < -90


def test_two_walls():
    result, error = run(flip_test(ONE, CIRCLE, [(25, 0.3), (-60, 0.2j)], noise_db=-70), flipped_as="recorded")
    assert error < -55
    assert [ray["angle_deg"] for ray in result.settings["rays"]] == pytest.approx([25, -60], abs=0.1)


@pytest.mark.parametrize("ray", [(25, 0.3j), (-50, 0.6)])
def test_half_a_circle(ray):
    result, error = run(flip_test(ONE, ARC, [ray], noise_db=-70), radius_m=0.1)
    assert error < -45 and result.settings["ray_angle_deg"] == pytest.approx(ray[0], abs=0.1)


def test_an_arc_recorded_on_the_mirror_image_of_the_angles():
    angle = np.arange(-60, 121, 2.0)
    scene = flip_test(ONE, angle)._replace(recorded=flip_test(ONE, -angle[::-1]).recorded)
    assert run(scene, radius_m=0.1, ray_angle_deg=25)[1] < -50


def test_another_boresight():
    turned = type(SCENE)(*(dataclasses.replace(cut, coords={**cut.coords, "angle_deg": CIRCLE + 90}) for cut in SCENE))
    assert run(turned, boresight_deg=90)[1] < -55


@pytest.mark.parametrize("angle_deg", [14, -20, 30])
def test_the_formula_gets_past_all_its_singular_points(angle_deg):
    """The aperture is 5 wavelengths wide, so k·x·sin α passes 0 and ±π inside it, and for 30° ±2π too."""
    scene = flip_test(ONE, CIRCLE, [(angle_deg, 0.3j)])
    raw = pattern_error_db(scene.measured.field, scene.truth.field)
    assert run(scene, flip_solution="formula", radius_m=0.1, flipped_as="recorded")[1] < raw - 8


def test_what_cannot_be_solved_is_not_made_worse():
    scene = flip_test(ONE, CIRCLE, [(2, 0.3)], noise_db=-55)
    result, error = run(scene, flipped_as="recorded")
    assert "too near" in result.warnings[0] and error < pattern_error_db(scene.measured.field, scene.truth.field) + 0.5
    drifted = SCENE._replace(mirrored=dataclasses.replace(SCENE.measured, field=SCENE.measured.field * 1.3))
    assert "not as stray rays would" in run(drifted, "mirrored", flipped_as="mirrored", ray_angle_deg=25)[0].warnings[0]
