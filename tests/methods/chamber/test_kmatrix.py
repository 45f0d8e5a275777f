"""Time reversal over K against its formula and the true pattern; and the uncertainty of every method."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.chamber import calibrate
from gpu_echo.methods.chamber.calibration import Settings, calibration
from gpu_echo.methods.chamber.study import study
from gpu_echo.simulate.cavity_scenes import level_error_db, small_scene

C = 299_792_458.0


@pytest.fixture(scope="module")
def divided(scene):
    return calibration(scene.channel(), Settings(scene.radius_m, "k-matrix"))


def test_the_products_equal_the_formula(divided, scene, units):
    frequency, inverse = scene.frequency_hz, divided.inverse
    at = max(np.flatnonzero(np.abs(frequency[:-1, None] - divided.k_matrix.centres_hz).min(axis=1) < 1), default=0)
    n = np.arange(len(inverse.source.basis)) - len(inverse.source.basis) // 2
    kept = np.abs(n) <= np.ceil(2 * np.pi * frequency[at] / C * scene.radius_m) + 2
    c = inverse.coupling.values[..., kept]
    w = inverse.weight * np.exp(-(((frequency - frequency[at]) / divided.k_matrix.width_hz) ** 2) / 2)[:, None]
    k = np.einsum("fa,fam,fan->mn", w, c.conj(), c) + np.diag(1 / inverse.source.shares[at, kept])
    a = np.linalg.solve(k, np.einsum("fa,fam,af->m", w, c.conj(), units.field[1]))
    expected = np.exp(1j * np.outer(np.pi / 2 - np.radians(divided.plan.angle_deg), n[kept])) @ a
    np.testing.assert_allclose(
        divided.plan.apply(units, precision="double").measurement.field[1, :, at], expected, atol=1e-3
    )


def test_it_removes_the_bias_of_antennas_that_are_all_as_far_from_a_bare_wall():
    scene = small_scene(601, decay_s=200e-9, antennas=12, wall_gap_m=(0.25, 0.25))
    weights, errors = scene.steered([0, 45]), {}
    for method in ("time-reversal", "k-matrix"):
        plan = calibrate(scene.channel(None), scene.radius_m, method=method).narrowed(np.arange(601) % 50 == 25)
        found = plan.apply(scene.measured(weights, None)).measurement.field
        errors[method] = level_error_db(found, scene.truth(weights, plan.angle_deg).field[..., 25::50])
    assert errors["k-matrix"].max() < 1.5 and np.median(errors["k-matrix"]) < 0.5
    assert np.median(errors["time-reversal"]) > 4


def test_a_feeds_delay_and_a_falling_sweep_change_nothing(divided, scene, units):
    late, coords = np.exp(-2j * np.pi * scene.frequency_hz * 40e-9), {"frequency_hz": scene.frequency_hz[::-1]}
    channel = replace(scene.channel(), field=scene.channel().field[..., ::-1], coords=coords)
    plan = calibrate(channel, scene.radius_m, method="k-matrix", delay_s=40e-9)
    found = plan.apply(replace(units, field=(units.field * late)[..., ::-1], coords=coords)).measurement.field
    difference = found[..., ::-1] / late - divided.plan.apply(units).measurement.field
    assert np.abs(difference[..., divided.plan.supported]).max() < 0.05


def test_the_study_gives_the_error_that_is_found(divided, scene, weights, units):
    found, true = divided.plan.apply(units).measurement.field, scene.truth(weights, divided.plan.angle_deg).field
    error_db = 20 * np.log10(np.linalg.norm((found - true)[..., 60:-60]) / np.linalg.norm(true[..., 60:-60]))
    studied = study(divided, units, "numpy")
    assert studied.measure == "error_db" and studied.counts[-1].best_score == pytest.approx(error_db, abs=2.5)
    assert (np.diff([one.scores.mean() for one in studied.counts]) < 0).all()


@pytest.mark.parametrize("which", ["run", "divided", "reversal_run"])
@pytest.mark.parametrize("snr_db", [30, 45])
def test_the_uncertainty_bounds_the_error_and_is_near_it(request, scene, which, snr_db):
    plan, weights = request.getfixturevalue(which).plan, np.random.default_rng(0).normal(size=(8, 8)).view(complex)
    output = plan.narrowed(np.arange(601) % 20 == 0).apply(scene.measured(weights, snr_db)).measurement
    true = scene.truth(weights, plan.angle_deg).field[..., ::20]
    margin = output.extras["uncertainty_db"] - [
        pattern_error_db(*pair) for pair in zip(output.field, true, strict=True)
    ]
    assert np.mean(margin > 0) >= 0.95 and np.median(margin) < 10


def test_an_uncertain_result_is_warned_of(run, reversal_run, units):
    for one, expected in ((run, []), (reversal_run, ["uncertain"])):
        assert [each.code for each in one.plan.narrowed(one.plan.supported).apply(units).warnings] == expected


def test_ringing_that_still_fits_raises_the_uncertainty_and_a_misfit_has_no_bound(plan, scene, weights, units):
    resonance = 1 / (1 + 2j * 8 * (scene.frequency_hz / 0.9e9 - 1))
    notched = weights[:1] * (1 - resonance * (np.arange(4) == 1)[:, None])
    result = plan.apply(scene.measured(notched))
    error = pattern_error_db(result.measurement.field[0], scene.truth(notched, plan.angle_deg).field[0])
    assert result.fits.all() and np.mean(result.measurement.extras["uncertainty_db"] > error) >= 0.95
    assert np.isposinf(
        plan.apply(replace(units, field=units.field[:, ::-1])).measurement.extras["uncertainty_db"]
    ).all()
