"""The default method against the closed-form pattern of point sources, and what its residual notices."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.special
from hypothesis import given
from hypothesis import strategies as st

from gpu_echo import EchoError, Measurement
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.chamber import calibrate, retrieve
from gpu_echo.methods.chamber.calibration import Settings, calibration
from gpu_echo.methods.chamber.diagnostics import diagnose
from gpu_echo.methods.chamber.expansion import bessels
from gpu_echo.simulate.cavity_scenes import level_error_db, small_scene


def errors(plan, scene, weights, units=None):
    """The worst level error and complex error in dB, over the band less a tenth at each end."""
    result = plan.apply(units or scene.measured(weights), backend="numpy")
    assert result.fits.all()
    inner = np.abs(scene.frequency_hz - 0.9e9) <= 0.24e9
    found, true = result.measurement.field[..., inner], scene.truth(weights, plan.angle_deg).field[..., inner]
    return level_error_db(found, true).max(), max(
        pattern_error_db(*pair).max() for pair in zip(found, true, strict=True)
    )


def resonance(scene, quality):
    return 1 / (1 + 2j * quality * (scene.frequency_hz / 0.9e9 - 1))


def test_bessel_functions_match_scipy():
    for argument in (np.linspace(0, 60, 50), np.linspace(1, 30, 20) - 0.1j):
        np.testing.assert_allclose(
            bessels(70, argument), scipy.special.jv(np.arange(71), argument[:, None]), atol=1e-12
        )


def test_patterns_come_back_in_level_and_phase(plan, scene, weights):
    level, complex_error = errors(plan, scene, weights)
    assert level < 0.4 and complex_error < -32


@given(st.integers(0, 2**32 - 1))
def test_any_points_within_the_radius_fit_and_come_back(plan, scene, seed):
    random = np.random.default_rng(seed)
    place = scene.radius_m * np.sqrt(random.random(2)) * np.exp(2j * np.pi * random.random(2))
    moved = replace(scene, elements_m=np.column_stack([place.real, place.imag]))
    assert errors(plan, moved, np.array([[1, 0.6 * np.exp(2j * np.pi * random.random())]]))[1] < -28


def test_three_antennas_are_enough_and_may_be_all_that_is_measured(scene, weights, units):
    plan = calibrate(scene.channel(), scene.radius_m, antennas=[5, 0, 3])
    assert errors(plan, scene, weights)[0] < 1
    three = replace(units, field=units.field[:, [0, 3, 5]])
    shuffled = replace(units, field=units.field[:, [5, 1, 3, 0]], coords={**units.coords, "antenna": [5, 1, 3, 0]})
    for given_units in (three, shuffled):
        np.testing.assert_array_equal(plan.apply(given_units).measurement.field, plan.apply(units).measurement.field)
    with pytest.raises(EchoError, match="4 antennas, and the plan uses 0,3,5"):
        plan.apply(replace(units, field=units.field[:, :4]))


def test_a_diffuse_chamber_with_uneven_probes_off_the_origin():
    scene = small_scene(301, decay_s=90e-9, scatterers=3, probes=44, seed=3)
    scene = replace(scene, probes_m=np.random.default_rng(0).permutation(np.delete(scene.probes_m, [7, 30], axis=0)))
    turn = np.exp(0.03j * np.random.default_rng(1).normal(size=42)) * (scene.probes_m @ [1, 1j])
    scene = replace(scene, probes_m=np.column_stack([turn.real, turn.imag]))
    channel = scene.channel(50)
    channel = replace(channel, extras={"probe_position_m": np.column_stack([scene.probes_m + 2, np.ones(42)])})
    plan, weights = calibrate(channel, scene.radius_m), scene.steered([0, 45])
    error = level_error_db(
        plan.apply(scene.measured(weights)).measurement.field, scene.truth(weights, plan.angle_deg).field
    )
    assert plan.supported[10:200].all() and error[:, plan.supported].max() < 1
    assert not plan.supported[-30:].any()  # there the gaps between the probes let the chamber's field alias


def test_frequencies_are_marked_where_the_error_is_large(plan, scene, weights, units):
    output = plan.apply(units).measurement
    error = level_error_db(output.field, scene.truth(weights, plan.angle_deg).field).max(axis=0)
    supported = output.extras["supported"]
    assert supported[30:-60].all() and not supported[-1]
    assert error[supported].max() < 1 < error[~supported].max()


def test_the_expected_error_is_the_error_found(run, scene):
    weights = np.random.default_rng(0).normal(size=(20, 8)).view(complex)
    true = scene.truth(weights, run.plan.angle_deg).field
    error = run.plan.apply(scene.measured(weights)).measurement.field - true
    found = 10 * np.log10(np.mean(np.abs(error[..., run.plan.supported]) ** 2) / np.mean(np.abs(true) ** 2))
    assert found == pytest.approx(10 * np.log10(np.mean(10 ** (run.error_db[run.plan.supported] / 10))), abs=3)


def test_drift_a_moved_antenna_and_an_oversized_unit_are_flagged(plan, scene, weights):
    eighth = np.outer(np.arange(6) == 2, [0.03, 0.03])
    for changed in (
        replace(scene, cavity=replace(scene.cavity, size_m=(3.101, 2.6))),
        replace(scene, cavity=replace(scene.cavity, scatterers_m=[(0.7, 0.5)])),
        replace(scene, antennas_m=scene.antennas_m + eighth),
        replace(scene, elements_m=scene.elements_m * 2.4),
    ):
        assert not plan.apply(changed.measured(weights)).fits.any()


def test_ringing_is_flagged_even_in_one_element_and_a_longer_setting_recovers_it(plan, scene, weights):
    for quality in (25, 100):
        notched = weights[:1] * (1 - resonance(scene, quality) * (np.arange(4) == 1)[:, None])
        assert not plan.apply(scene.measured(notched)).fits.any()
    ringing = weights * resonance(scene, 12)
    assert not plan.apply(scene.measured(ringing)).fits.any()
    assert errors(calibrate(scene.channel(), scene.radius_m, ring_s=25e-9), scene, ringing)[1] < -22


def test_a_long_feed_is_flagged_until_its_delay_is_given(plan, scene, weights):
    late = weights * np.exp(-2j * np.pi * scene.frequency_hz * 20e-9)
    assert not plan.apply(scene.measured(late)).fits.any()
    assert errors(calibrate(scene.channel(), scene.radius_m, delay_s=20e-9), scene, late)[1] < -32


def test_a_misstated_probe_radius_is_found_and_a_dead_cable_is_outweighed(scene, weights, units):
    channel, received = scene.channel(), units.field.copy()
    channel.field[2] = (channel.field - scene.channel(None).field)[2]
    received[:, 2] -= scene.measured(weights, None).field[:, 2]
    run = calibration(replace(channel, extras={"probe_position_m": scene.probes_m * 1.008}), Settings(scene.radius_m))
    assert run.inverse.coupling.probe_radius_m == pytest.approx(0.6, abs=3e-4)
    assert errors(run.plan, scene, weights, replace(units, field=received))[0] < 0.5
    warnings = " ".join(diagnose(run).warnings)
    assert "antenna 2 is mostly noise" in warnings and "in place of the 0.6048 m" in warnings


def test_cables_scale_the_order_of_axes_and_a_falling_sweep_change_nothing(plan, scene, units):
    cables = 1e-9 * np.arange(1, 7)[:, None] * np.exp(-2j * np.pi * np.outer(np.arange(6) * 7e-9, scene.frequency_hz))
    channel, coords = scene.channel(), {"frequency_hz": scene.frequency_hz[::-1]}
    channel = Measurement((channel.field * cables[:, None]).T[::-1], channel.axes[::-1], coords, channel.extras)
    turned = Measurement((units.field * cables).T[::-1], units.axes[::-1], coords)
    result, expected = retrieve(channel, turned, scene.radius_m), plan.apply(units).measurement
    assert result.fits.all() and result.measurement.axes == expected.axes
    assert np.abs(result.measurement.field[..., ::-1] - expected.field)[..., plan.supported].max() < 0.02


def changed(channel, **extras):
    return replace(channel, extras={name: value for name, value in extras.items() if value is not None})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda c: c.field, {}, "not a Measurement"),
        (lambda c: replace(c, axes=("unit", "probe", "frequency_hz")), {}, "needs"),
        (lambda c: replace(c, field=np.abs(c.field)), {}, "no phase"),
        (lambda c: replace(c, field=np.where(np.arange(601) == 9, np.nan, c.field)), {}, "NaN"),
        (lambda c: replace(c, coords={"frequency_hz": c.frequency_hz - 0.6e9}), {}, "nothing radiates"),
        (lambda c: replace(c, coords={"frequency_hz": c.frequency_hz**1.1}), {}, "uneven"),
        (lambda c: changed(c), {}, "probe_radius_m"),
        (lambda c: changed(c, probe_position_m=np.ones((39, 2))), {}, "shape"),
        (lambda c: changed(c, probe_position_m=np.ones((40, 2))), {}, "not inside"),
        (lambda c: changed(c, probe_position_m=c.extras["probe_position_m"] * [1, 1.1]), {}, "off the circle"),
        (lambda c: changed(c, probe_position_m=c.extras["probe_position_m"] * 1000), {}, "in metres"),
        (
            lambda c: changed(replace(c, field=c.field[:, :20]), probe_position_m=c.extras["probe_position_m"][:20]),
            {},
            "all round",
        ),
        (
            lambda c: replace(c, field=np.random.default_rng(0).permutation(c.field, axis=1)),
            {},
            "supports no frequency",
        ),
        (None, {"radius_m": 0.7}, "not inside"),
        (None, {"radius_m": float("nan")}, "radius"),
        (None, {"ring_s": -1e-9}, "ring"),
        (None, {"ring_s": 1e-5}, "unknowns"),
        (None, {"ring_s": 60e-9, "antennas": [0]}, "twice as many"),
        (None, {"antennas": [0, 0]}, "different"),
        (None, {"antennas": [6]}, "no antenna 6"),
        (None, {"antennas": "0,1"}, "list"),
        (None, {"method": "matched"}, "not known"),
        (None, {"gate_s": (0, 5e-9)}, "inverse has none"),
        (None, {"band_hz": (2e9, 3e9)}, "band"),
    ],
)
def test_a_bad_channel_or_setting_is_refused(scene, change, options, message):
    with pytest.raises(EchoError, match=message):
        calibrate(change(scene.channel()) if change else scene.channel(), **{"radius_m": scene.radius_m, **options})
