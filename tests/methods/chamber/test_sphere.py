"""Three dimensions, against the closed-form far field of dipoles; and units that scatter."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_echo import EchoError, Measurement
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.chamber import Cavity, calibrate
from gpu_echo.methods.chamber.calibration import Settings, calibration
from gpu_echo.methods.chamber.diagnostics import diagnose
from gpu_echo.methods.chamber.expansion import Cylindrical, Spherical
from gpu_echo.methods.chamber.study import study
from gpu_echo.simulate.cavity_arrays import power_error_db, probes_on_spheres
from gpu_echo.simulate.cavity_dipoles import Aimed
from gpu_echo.simulate.cavity_scenes import level_error_db, small_scene

WEIGHTS = np.array([[1, 1, 1, 1], [1, 1j, 1, 1j], [1, 0, -1, 0.5j]])
JUDGED = np.isin(np.arange(151), np.arange(20, 131, 10))


def judged(plan, scene, weights=WEIGHTS):
    """The result, the worst error in power, and by how much the uncertainty exceeds each complex error."""
    result, true = plan.narrowed(JUDGED).apply(scene.measured(weights)), scene.truth(weights, 15, JUDGED).field
    errors = [pattern_error_db(*pair) for pair in zip(result.measurement.field, true, strict=True)]
    margin = result.measurement.extras["uncertainty_db"] - errors
    return result, power_error_db(result.measurement.field, true).max(), margin


def codes(result):
    return [warning.code for warning in result.warnings]


@pytest.mark.parametrize("waves", [Cylindrical(14), Spherical(14)])
def test_the_model_gives_each_degree_the_power_that_random_sources_do(waves):
    random = np.random.default_rng(0)
    places, ways = (each / np.linalg.norm(each, axis=1)[:, None] for each in random.normal(size=(2, 600, 3)))
    places = places[:, : waves.DIMENSIONS] / np.linalg.norm(places[:, : waves.DIMENSIONS], axis=1)[:, None]
    found = np.bincount(waves.degree, np.mean(np.abs(waves.of_probes(places, ways, False)(4.0)) ** 2, axis=0))
    expected = np.bincount(waves.degree) * (waves.excited(np.array(4.0)) ** 2).sum(axis=-1)
    np.testing.assert_allclose(found / found.sum(), expected, atol=0.01)


@pytest.mark.parametrize("seed", range(3))
def test_any_dipoles_within_the_radius_come_back_in_level_phase_and_polarisation(sphere_run, array, seed):
    random = np.random.default_rng(seed)
    places, ways = (each / np.linalg.norm(each, axis=1)[:, None] for each in random.normal(size=(2, 4, 3)))
    scene = replace(array, elements=Aimed(places * array.radius_m * random.random((4, 1)), ways), scatters=False)
    result, worst, margin = judged(sphere_run.plan, scene)
    assert result.measurement.axes == ("unit", "polarization", "theta_deg", "phi_deg", "frequency_hz")
    assert result.fits.all() and worst < 0.4 and np.mean(margin > 0) >= 0.95 and np.median(margin) < 10
    assert result.measurement.extras["uncertainty_db"].max() < -25


def test_the_origin_the_order_and_the_directions_length_change_nothing_and_k_matrix_works_too(array):
    channel, order = array.channel(), np.random.default_rng(0).permutation(88)
    extras = {"probe_direction": 3 * channel.extras["probe_direction"][order]}
    extras["probe_position_m"] = channel.extras["probe_position_m"][order] + array.centre_m
    channel = replace(channel, field=channel.field[:, order], extras=extras)
    plan = calibrate(channel, array.radius_m, method="k-matrix", ring_s=0, angle_step_deg=15)
    _, worst, margin = judged(plan, replace(array, scatters=False), WEIGHTS[:2])
    assert worst < 1 and margin.min() > 0


def test_a_misstated_radius_is_found_where_a_wave_vanishes_on_the_sphere(array):
    scene = replace(array, probes=probes_on_spheres(44, 0.125), scatters=False, frequency_hz=array.frequency_hz[::2])
    channel = with_extra(scene.channel(), "probe_position_m", lambda places: places * 1.03)
    found = diagnose(calibration(channel, Settings(0.05, ring_s=0)))
    assert found.figures["probe_radius_m"] == pytest.approx(0.125, rel=3e-3) and "probe-circle-differs" in codes(found)


def test_the_figures_and_the_study(sphere_run):
    found = diagnose(sphere_run)
    assert found.warnings == [] and (found.figures["dimensions"], found.figures["calibrated_from"]) == (3, "probes")
    assert found.figures["decay_s"] == pytest.approx(100e-9, rel=0.1)
    assert found.figures["probes_for_unit"] == 2 * 2 * (2 + 2)  # kR is 1.8
    assert np.median(sphere_run.inverse.coupling.noise) == pytest.approx(1e-4, rel=0.8)
    expected = 10 * np.log10(np.mean(10 ** (sphere_run.error_db[15:-15] / 10)))
    assert study(sphere_run, None, "numpy").counts[-1].best_score == pytest.approx(expected, abs=1)


def test_a_unit_that_scatters_is_told_from_noise_ringing_and_drift(sphere_run, array):
    plan, still = sphere_run.plan, replace(array, scatters=False)
    result, worst, _ = judged(plan, array)
    assert worst > 1 and not result.fits.any() and "3 of 3" in result.warnings[0]
    assert codes(result) == ["unit-scatters", "unexplained"] and "two spheres" in result.problem
    sound = still.measured(WEIGHTS)
    for units in (
        still.measured(WEIGHTS, 12),
        replace(sound, field=sound.field / (1 + 2j * 15 * (array.frequency_hz / 1.05e9 - 1))),
        replace(still, cavity=Cavity((1.601, 1.35, 1.15), 100e-9)).measured(WEIGHTS),
    ):
        result = plan.narrowed(JUDGED).apply(units)
        assert not result.fits.any() and codes(result) == ["unexplained"]


def test_a_dummy_unit_and_two_spheres_cure_it(array):
    scene = replace(array, probes=probes_on_spheres(110, 0.13, 0.18, radial=True))
    run = calibration(scene.channel(dummy=True), Settings(array.radius_m, ring_s=3e-9, angle_step_deg=15))
    result, worst, margin = judged(run.plan, array)
    assert diagnose(run).figures["calibrated_from"] == "dummy"
    assert result.fits.all() and worst < 0.5 and np.mean(margin > 0) >= 0.95


def test_too_few_probes_round_a_dummy_show_in_the_warnings_and_the_uncertainty(array):
    scene = replace(array, probes=probes_on_spheres(130, 0.13, 0.18), frequency_hz=array.frequency_hz[::2])
    run = calibration(scene.channel(dummy=True), Settings(array.radius_m, ring_s=0, angle_step_deg=15))
    found = run.plan.apply(scene.measured(WEIGHTS)).measurement
    errors = [pattern_error_db(*pair) for pair in zip(found.field, scene.truth(WEIGHTS, 15).field, strict=True)]
    assert "undersampled" in codes(diagnose(run)) and np.max(errors) > -30
    assert (found.extras["uncertainty_db"] > errors).all()


def test_with_one_sphere_a_dummy_gives_no_pattern_that_passes_for_sound(array):
    with pytest.raises(EchoError, match=r"supports no frequency.*two spheres"):
        calibrate(array.channel(dummy=True), array.radius_m, ring_s=3e-9)


def test_two_circles_in_two_dimensions_show_whether_there_is_a_dummy():
    scene = small_scene(201, decay_s=80e-9, probes=56, probe_radius_m=0.42, elements=2)
    scene = replace(scene, probes_m=scene.probes_m * np.resize([1, 0.8], (56, 1)))
    run, weights = calibration(scene.channel(), Settings(0.12, ring_s=3e-9)), scene.steered([20])
    found, true = run.plan.apply(scene.measured(weights)).measurement.field, scene.truth(weights, run.plan.angle_deg)
    assert (
        diagnose(run).figures["calibrated_from"] == "probes"
        and level_error_db(found, true.field)[:, 20:-20].max() < 0.4
    )
    post = replace(scene, cavity=replace(scene.cavity, scatterers_m=[scene.centre_m + np.array([0.05, -0.05])]))
    assert diagnose(calibration(post.channel(), Settings(0.12, ring_s=3e-9))).figures["calibrated_from"] == "dummy"


def some(channel, probes):
    extras = {name: values[probes] for name, values in channel.extras.items() if name.startswith("probe")}
    return Measurement(channel.field[:, probes], channel.axes, channel.coords, extras)


def with_extra(channel, name, change):
    return replace(channel, extras={**channel.extras, name: change(channel.extras[name])})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda c: replace(c, extras={"probe_position_m": c.extras["probe_position_m"]}), {}, "add 'probe_direction'"),
        (lambda c: with_extra(c, "probe_direction", lambda d: d * (np.arange(88) != 5)[:, None]), {}, "5 is zero"),
        (lambda c: with_extra(c, "probe_direction", lambda d: d[:, :2]), {}, "shape"),
        (lambda c: with_extra(c, "probe_direction", lambda d: np.roll(d, 1, axis=0)), {}, "supports no frequency"),
        (lambda c: with_extra(c, "probe_position_m", lambda p: p[:, :2]), {}, "x, y and z"),
        (lambda c: with_extra(c, "probe_position_m", lambda p: p * 1000), {}, "in metres"),
        (lambda c: some(c, slice(12)), {}, "only 12 probes"),
        (lambda c: some(c, slice(0, None, 2)), {}, "supports no frequency"),
        (lambda c: c, {"radius_m": 0.2}, "not inside the probes' sphere"),
        (lambda c: c, {"method": "time-reversal"}, "Use k-matrix"),
        (lambda c: c, {"angle_step_deg": 0.1}, "too large"),
    ],
)
def test_a_bad_channel_or_setting_is_refused(array, change, options, message):
    with pytest.raises(EchoError, match=message):
        calibrate(change(array.channel()), **{"radius_m": array.radius_m, "ring_s": 3e-9, **options})
