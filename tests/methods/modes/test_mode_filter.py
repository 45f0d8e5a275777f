"""The mode filter, its translations and the search for the offset, against direct sums of spherical waves."""

import dataclasses

import numpy as np
import pytest
import scipy.special
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_echo
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.methods.filtering.angles import largest_step_deg
from gpu_echo.simulate.ranges import Site
from gpu_echo.simulate.scenes import room

C = 299_792_458
CIRCLE, BAND = np.arange(360.0), np.array([4e9, 6e9, 8e9])
PLACE = {"radius_m": 0.03, "offset_m": 0.5, "offset_angle_deg": 0, "distance_m": 3.5}
SCENE = Site().turntable(BAND, CIRCLE)


def error(result, truth):
    return pattern_error_db(result.measurement.field, truth.field).max()


def cut(field, angle_deg=CIRCLE, frequency_hz=BAND):
    return gpu_echo.Measurement(field, SCENE.truth.axes, {"angle_deg": angle_deg, "frequency_hz": frequency_hz})


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@pytest.mark.parametrize(("frequency_hz", "step_deg"), [(18e9, 0.9), (40e9, 0.4)])
def test_the_papers_steps_for_half_a_metre(frequency_hz, step_deg):
    assert round(largest_step_deg(frequency_hz, 0.5), 1) == step_deg
    place = {**PLACE, "offset_m": 0.47, "translation": "hankel"}
    fine, coarse = (
        Site().turntable(np.array([frequency_hz]), np.linspace(0, 360, round(360 / step), endpoint=False), 0.47)
        for step in (step_deg, 1.2 * step_deg)
    )
    result = gpu_echo.clean(fine.truth, "modes", **place)
    assert error(result, fine.truth) < -45 and result.warnings == []
    result = gpu_echo.clean(coarse.truth, "modes", **place)
    assert error(result, coarse.truth) > -20 and warned(result, "Hankel transform is wrong")
    assert error(gpu_echo.clean(coarse.truth, "modes", **place | {"translation": "ray"}), coarse.truth) < -55


def test_a_step_too_coarse_for_the_antenna_itself_says_so():
    scene = Site().turntable(np.array([18e9]), np.arange(0, 360, 10.0))
    assert warned(gpu_echo.clean(scene.measured, "modes", **PLACE), "own modes alias")


def test_each_mode_past_the_cut_off_is_weakened_by_four_fifths():
    frequency = np.array([8 * C / (2 * np.pi * 0.1)])  # ka = 8, so modes up to 8 + 1.5·2 are whole
    for order, weight in ((0, 1), (-11, 1), (13, 0.8**2), (-30, 0.8**19)):
        wave = cut(np.exp(1j * order * np.radians(CIRCLE) + 1j)[:, None], frequency_hz=frequency * (1 - 1e-9))
        result = gpu_echo.clean(wave, "modes", radius_m=0.1, offset_m=0)
        np.testing.assert_allclose(result.measurement.field, weight * wave.field, atol=1e-12)


@pytest.mark.parametrize("translation", ["ray", "hankel"])
def test_echoes_fall_and_clean_data_passes(translation):
    raw = pattern_error_db(SCENE.measured.field, SCENE.truth.field).max()
    result = gpu_echo.clean(SCENE.measured, "modes", translation=translation, **PLACE)
    assert error(result, SCENE.truth) < raw - 6 and result.gate_s is None
    assert [warning.code for warning in result.warnings] == ["uncertain"]  # modes alone leave about −23 dB
    assert error(gpu_echo.clean(SCENE.truth, "modes", translation=translation, **PLACE), SCENE.truth) < -55


def test_the_ray_and_hankel_translations_agree():
    ray, hankel = (gpu_echo.clean(SCENE.measured, "modes", translation=name, **PLACE) for name in ("ray", "hankel"))
    assert error(hankel, ray.measurement) < -38


@pytest.mark.parametrize(
    ("translation", "distance_m", "most"), [("ray", 3.5, 1e-9), ("hankel", 3.5, 0.01), ("far", 1e5, 1e-3)]
)
def test_a_centred_point_source_is_the_same_at_every_angle(translation, distance_m, most):
    truth = Site(distance_m, antenna=[(0, 1)]).turntable(BAND, CIRCLE, 0.5, 30).truth
    place = PLACE | {"offset_angle_deg": 30, "distance_m": distance_m}
    centred = gpu_echo.clean(truth, "modes", translation=translation, centre=True, **place).measurement.field
    assert np.abs(centred * distance_m * np.exp(2j * np.pi * BAND / C * distance_m) - 1).max() < most


def test_the_hankel_transform_gives_a_line_sources_far_field():
    k, cosine = 2 * np.pi * BAND / C, np.cos(np.radians(CIRCLE - 40))[:, None]
    near = scipy.special.hankel2(0, k * np.sqrt(2**2 + 0.4**2 - 2 * 2 * 0.4 * cosine))
    result = gpu_echo.clean(cut(near), "hankel", distance_m=2)
    far = scipy.special.hankel2(0, k * 2) * np.exp(1j * k * 0.4 * cosine)
    np.testing.assert_allclose(result.measurement.field, far, rtol=2e-3)


def test_modes_far_beyond_the_distance_do_not_overflow():
    scene = Site().turntable(np.array([1e8]), np.arange(0, 360, 0.5))
    assert error(gpu_echo.clean(scene.truth, "modes", translation="hankel", **PLACE), scene.truth) < -35


@settings(max_examples=8)
@given(st.floats(0.2, 1.0), st.floats(-180, 180), st.floats(2e9, 16e9), st.booleans())
def test_the_offset_and_its_angle_are_found(offset_m, angle_deg, frequency_hz, distance_known):
    scene = Site().turntable(np.array([frequency_hz]), CIRCLE, offset_m, angle_deg, noise_db=-40)
    found = gpu_echo.clean(scene.measured, "modes", radius_m=0.03, distance_m=3.5 if distance_known else None).settings
    place = found["offset_m"] * np.exp(1j * np.radians(found["offset_angle_deg"]))
    assert abs(place - offset_m * np.exp(1j * np.radians(angle_deg))) < 0.01


def test_either_the_offset_or_its_angle_may_be_given():
    measured = Site().turntable(BAND, CIRCLE, 0.4, -110).measured
    assert gpu_echo.clean(measured, radius_m=0.03, offset_m=0.4).settings["offset_angle_deg"] == pytest.approx(
        -110, abs=0.5
    )
    assert gpu_echo.clean(measured, radius_m=0.03, offset_angle_deg=250).settings["offset_m"] == pytest.approx(
        0.4, abs=0.005
    )


def test_a_directive_antenna_is_placed_by_its_delay_or_else_doubted():
    measured = room(np.linspace(4e9, 6e9, 101), direct_s=5e-9, offset_m=0.3, leakage=None).measured
    assert gpu_echo.clean(measured, "modes", radius_m=0.06).settings["offset_m"] == pytest.approx(0.3, abs=0.01)
    assert warned(gpu_echo.clean(measured, "modes", radius_m=0.06, band_hz=(5e9, 5.05e9)), "phase centre")


@pytest.mark.parametrize(
    "angle_deg",
    [
        np.arange(180, -181, -1.0),
        np.delete(CIRCLE, [40, 77]),
        np.arange(-100, 101.0),
        np.random.default_rng(0).permutation(360),
    ],
    ids=["both ends, descending", "gaps", "an arc", "shuffled"],
)
def test_any_angles_will_do(angle_deg):
    scene = Site().turntable(BAND, angle_deg)
    result = gpu_echo.clean(scene.measured, "modes", **PLACE).measurement
    before, after = (np.linalg.norm(values.field - scene.truth.field) for values in (scene.measured, result))
    assert after < before / 2
    assert error(gpu_echo.clean(scene.truth, "modes", **PLACE), scene.truth) < -55


def test_wrong_geometry_is_not_silent():
    assert warned(gpu_echo.clean(SCENE.measured, "modes", **PLACE | {"offset_m": 0.4}), "The data puts the antenna 0.5")
    assert warned(gpu_echo.clean(SCENE.measured, "modes", **PLACE | {"offset_angle_deg": 90}), "of the power")
    large = dataclasses.replace(Site(), antenna=[(0, 1), (0.06j, 0.6), (-0.06j, 0.6)]).turntable(BAND, CIRCLE)
    assert warned(gpu_echo.clean(large.measured, "modes", **PLACE), "past the cut-off")
    assert warned(
        gpu_echo.clean(Site().turntable(BAND, CIRCLE, 0).measured, "modes", radius_m=0.03), "twice the radius"
    )
