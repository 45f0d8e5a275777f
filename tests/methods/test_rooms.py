"""The automatic estimate: in simulated rooms, and on antennas in closed form that it was not fitted to."""

import dataclasses

import numpy as np
import pytest

from gpu_echo import Measurement, clean
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.simulate import ranges, rooms
from gpu_echo.simulate.scenes import Echo, room

WIDE = np.linspace(1e9, 10e9, 181)
NARROW = np.linspace(4.8e9, 5.2e9, 101)


def error_db(field, truth):
    return np.median(pattern_error_db(field, truth))


def through(gain, measurement):
    return dataclasses.replace(measurement, field=measurement.field * gain)


def resonance(centre_hz):
    return 1 / (1 + 1j * (NARROW - centre_hz) / 60e6)  # it decays by 3.3 dB a nanosecond


def test_every_kind_of_antenna_comes_out_better_and_within_its_error_bar():
    before, after, covered = [], [], []
    for _, (measured, truth) in rooms.tour(len(rooms.KINDS), rooms=["office"]):
        result = clean(measured)
        before.append(error_db(measured.field, truth.field))
        after.append(error_db(result.measurement.field, truth.field))
        covered.append(np.mean(pattern_error_db(result.measurement.field, truth.field) <= result.uncertainty_db))
        assert after[-1] < min(before[-1], 0 if result.warnings else -20)
    assert np.median(after) < np.median(before) - 15 and np.mean(covered) > 0.85


@pytest.mark.parametrize(
    "response",
    [
        1 + 0.5 * np.exp(-2j * np.pi * WIDE * 0.3e-9),
        np.exp(-2j * np.pi * 4 * np.log(WIDE)) * 1e9 / WIDE,
        1 - 0.9 / (1 + 1j * (WIDE - 4e9) / 150e6),
    ],
    ids=["second peak", "delay of 1/f", "notch"],
)
@pytest.mark.parametrize("angles", [1, 24])
def test_an_antenna_with_no_room_is_left_as_it_is(response, angles):
    pattern = 1.3 + np.cos(np.radians(angle_deg := np.arange(angles) * 15.0))
    coords = {"angle_deg": angle_deg, "frequency_hz": WIDE}
    field = np.outer(pattern, response * np.exp(-2j * np.pi * WIDE * 7e-9))
    result = clean(Measurement(field, tuple(coords), coords))
    np.testing.assert_allclose(result.measurement.field, field, rtol=0.02)
    assert not result.warnings


@pytest.mark.parametrize("antenna", ["patch", "spiral"])
def test_echoes_that_overlap_a_resonance_or_a_chirp_are_removed_better_than_by_a_plain_gate(antenna):
    gains = []
    for seed in range(3):
        measured, truth = rooms.draw(antenna, "bench", seed, 161, 36)
        result = clean(measured)
        plain = clean(measured, gate_s=result.gate_s).measurement
        gains.append(error_db(plain.field, truth.field) - error_db(result.measurement.field, truth.field))
    assert np.mean(gains) > 2


def test_a_plan_from_a_good_unit_shows_a_detuned_one_as_it_is():
    scene = room(NARROW, angles=48, direct_s=30e-9, echoes=(Echo(25e-9, -8, 70), Echo(41e-9, -10, 200)), leakage=None)
    plan = clean(through(resonance(5e9), scene.measured)).plan
    measured, truth = (through(resonance(5.06e9), part).field for part in scene)
    assert error_db(plan(measured), truth) < -35


def test_the_plan_is_one_matrix_whatever_the_order_or_the_scale():
    measured = rooms.draw("patch", "lab", 1, 101, 36).measured
    result = clean(measured)
    np.testing.assert_allclose(result.plan(measured.field[7]), result.measurement.field[7], atol=1e-7)
    coords = {**measured.coords, "frequency_hz": measured.frequency_hz[::-1]}
    backwards = clean(Measurement(measured.field[:, ::-1] * 1e-9, measured.axes, coords))
    np.testing.assert_allclose(backwards.measurement.field[:, ::-1] * 1e9, result.measurement.field, atol=1e-5)
    np.testing.assert_allclose(backwards.uncertainty_db[::-1], result.uncertainty_db, atol=0.1)


def test_an_echo_that_wraps_round_to_well_before_the_path_is_removed():
    """The range is 20 ns. The back wall's echo is 13 to 20 ns late as the antenna turns."""
    cut = ranges.Site().turntable(np.arange(2e9, 16e9, 50e6), np.arange(0, 360.0, 2), noise_db=-70)
    error = np.abs(clean(cut.measured).measurement.field - cut.truth.field) / np.abs(cut.truth.field).max(axis=0)
    assert 20 * np.log10(np.median(error)) < -40
