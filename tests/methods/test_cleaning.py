"""Automatic placement, warnings, and what `clean` keeps."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_echo
from gpu_echo import EchoError, Measurement, clean
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.simulate.scenes import Echo, impulses, room

BAND = np.linspace(4e9, 6e9, 101)  # 50 ns is alias-free


def small_room(**scene):
    return room(**{"frequency_hz": BAND, "angles": 48, "direct_s": 14e-9, "leakage": None, **scene})


def holds(result, delay_s, period_s=50e-9):
    start, stop = result.gate_s
    return (delay_s - start) % period_s <= stop - start


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def test_a_room_is_cleaned_with_no_options_and_no_warnings():
    measured, truth = room(angles=72, leakage=(9e-9, -30))
    result = clean(measured)
    assert pattern_error_db(measured.field, truth.field).min() > -12
    assert pattern_error_db(result.measurement.field, truth.field).max() < -50
    assert (result.method, result.warnings) == ("shared", [])
    assert "leakage" in result.reasons[0] and result.measurement.history


@given(st.floats(0, 50e-9), st.floats(6e-9, 40e-9), st.floats(-25, 20), st.integers(0, 99))
def test_the_gate_takes_the_direct_path_wherever_it_is_and_however_strong_the_leakage(direct_s, lead_s, leak_db, seed):
    echoes = (Echo(4.5e-9, -6, 70), Echo(46e-9 - lead_s, -8, -120))
    measured, _ = small_room(direct_s=direct_s, echoes=echoes, leakage=(direct_s - lead_s, leak_db), seed=seed)
    result = clean(measured, "gate")
    assert holds(result, direct_s) and not holds(result, direct_s - lead_s) and not holds(result, direct_s + 4.5e-9)
    assert leak_db < -10 or warned(result, "Leakage at")


def test_the_gate_follows_a_direct_path_that_moves_with_angle():
    measured, truth = small_room(offset_m=0.6, angles=90, echoes=(Echo(12e-9, -5, 60), Echo(21e-9, -8, 200)))
    result = clean(measured)
    assert holds(result, 12e-9) and holds(result, 16e-9) and "moves by" in result.reasons[0]
    assert np.median(pattern_error_db(result.measurement.field, truth.field)) < -45


def test_the_gate_holds_an_antenna_that_rings():
    measured, truth = small_room(echoes=(Echo(22e-9, -6, 60),))
    ringing = 1 / (1 + 1j * (BAND - 5e9) / 100e6)  # decays by 5.5 dB a nanosecond
    result = clean(dataclasses.replace(measured, field=measured.field * ringing))
    assert holds(result, 21e-9) and not holds(result, 36e-9)
    assert np.median(pattern_error_db(result.measurement.field, truth.field * ringing)) < -35


def test_an_omnidirectional_antenna_is_not_thrown_away_as_leakage():
    sweep = np.exp(-2j * np.pi * BAND * 14e-9) + 0.4 * np.exp(-2j * np.pi * BAND * 25e-9)
    coords = {"angle_deg": np.arange(0, 360, 10), "frequency_hz": BAND}
    result = clean(Measurement(np.tile(sweep, (36, 1)), tuple(coords), coords))
    assert holds(result, 14e-9) and not holds(result, 25e-9) and "same at every angle" in result.reasons[0]
    lone = np.tile(np.exp(-2j * np.pi * BAND * 14e-9), (36, 1))
    assert not result.warnings and warned(clean(Measurement(lone, tuple(coords), coords)), "there is no other")


def test_of_two_equal_paths_the_earlier_is_taken_and_the_doubt_is_told():
    result = clean(small_room(echoes=(Echo(8e-9, 1, 90),)).measured, "gate")
    assert holds(result, 14e-9) and not holds(result, 22e-9) and warned(result, "about as strong")


@pytest.mark.parametrize("echo", [Echo(0.7e-9, -5, 80), Echo(1.2e-9, -8, 80), Echo(47e-9, -8, 80)])
def test_an_echo_beside_the_direct_path_is_removed_or_warned_of(echo):
    measured, truth = small_room(echoes=(echo,))
    result = clean(measured)
    assert warned(result, "uncertain") or np.median(pattern_error_db(result.measurement.field, truth.field)) < -25


@pytest.mark.parametrize(
    ("scene", "options", "words"),
    [
        ({"noise_db": 10}, {}, "No direct path stands out"),
        ({"echoes": (Echo(1.2e-9, -8, 80),)}, {"gate_s": (12e-9, 15e-9)}, "too close to resolve"),
        ({"frequency_hz": np.linspace(5e9, 5.1e9, 101)}, {}, "too close to resolve"),
        ({"frequency_hz": np.linspace(4e9, 6e9, 21)}, {}, "alias-free range of 10 ns is too short"),
        ({}, {"gate_s": (30e-9, 36e-9)}, "misses what looks like the direct path"),
        ({}, {"gate_s": (13e-9, 17e-9), "shape": "wide"}, "too tight for the shape wide"),
    ],
)
def test_doubtful_data_gets_a_warning(scene, options, words):
    assert warned(clean(small_room(**scene).measured, **options), words)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (np.abs, "no phase"),
        (lambda field: np.abs(field) * np.exp(0.3j), "no phase"),
        (np.zeros_like, "every sample is zero"),
        (lambda field: np.where(np.outer(np.arange(48) == 24, BAND == 5e9), np.nan, field), "angle_deg 0.0, 5 GHz"),
    ],
)
def test_unusable_data_is_refused(spoil, message):
    measured = small_room().measured
    with pytest.raises(EchoError, match=message):
        clean(dataclasses.replace(measured, field=spoil(measured.field)))


@pytest.mark.parametrize("method", ["gate", "sparse", "shared"])
def test_axes_their_order_and_the_extras_come_back(method):
    measured = small_room().measured
    field = np.stack([measured.field.T, 0.1j * measured.field.T], axis=1)
    coords = {**measured.coords, "polarization": ["co", "cross"]}
    source = Measurement(
        field.copy(), ("frequency_hz", "polarization", "angle_deg"), coords, {"mast_m": 2}, {"by": "x"}
    )
    result = clean(source, method).measurement
    assert (result.axes, result.field.dtype, result.attrs) == (source.axes, np.complex64, {"by": "x"})
    assert result.extras["mast_m"] == 2 and list(result.coords["polarization"]) == ["co", "cross"]
    np.testing.assert_array_equal(source.field, field)
    np.testing.assert_allclose(result.field[:, 0].T, clean(measured, method).measurement.field, atol=2e-5)
    if method == "sparse":
        assert result.extras["solver_converged"].shape == (2, 48) and result.extras["solver_converged"].all()


def test_a_single_trace_and_a_batch_with_no_angles_are_cleaned():
    measured, truth = impulses(64)
    assert np.median(pattern_error_db(clean(measured).measurement.field, truth.field)) < -50
    sweep = np.exp(-2j * np.pi * BAND * 14e-9)
    one = Measurement(sweep + 0.3 * np.exp(-2j * np.pi * BAND * 19e-9), ("frequency_hz",), {"frequency_hz": BAND})
    np.testing.assert_allclose(clean(one).measurement.field, sweep, atol=1e-3)


def test_a_segmented_sweep_is_refused_whole_and_cleaned_by_band():
    measured, truth = small_room(frequency_hz=np.r_[np.linspace(3e9, 3.95e9, 20), BAND])
    with pytest.raises(EchoError, match=r"band_hz=\(4e9, 6e9\)"):
        clean(measured)
    result = clean(measured, band_hz=(4e9, 6e9)).measurement
    np.testing.assert_array_equal(result.frequency_hz, BAND)
    assert pattern_error_db(result.field, truth.field[:, 20:]).max() < -45


def test_a_plan_from_one_unit_cleans_the_next():
    plan = clean(small_room().measured).plan
    measured, truth = small_room(seed=5)
    result = clean(measured, plan=plan).measurement
    assert pattern_error_db(result.field, truth.field).max() < -45
    np.testing.assert_array_equal(plan.apply(measured).measurement.field, result.field)
    with pytest.raises(EchoError, match="already fixes"):
        clean(measured, "gate", plan=plan)
    with pytest.raises(EchoError, match="other frequencies"):
        clean(room(angles=8).measured, plan=plan)


def test_the_public_names_all_exist():
    assert all(getattr(gpu_echo, name) for name in gpu_echo.__all__)
    assert gpu_echo.sparse.__all__ == ["Solution", "basis_pursuit"]
