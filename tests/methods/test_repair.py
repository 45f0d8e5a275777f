"""A bad sample is named and does not spread; a real feature is named and kept; sound data is left alone."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_echo
from gpu_echo import Measurement
from gpu_echo.backends.numpy_backend import NumpyBackend
from gpu_echo.methods.repair.glance import Glance
from gpu_echo.methods.repair.mending import mend
from gpu_echo.methods.repair.prediction import Predictor
from gpu_echo.methods.repair.search import search
from gpu_echo.simulate import ranges, rooms, spheres
from tests.cuda.mock_cupy import backend_named

ANGLES, FREQUENCY = np.arange(0, 360, 5.0), np.linspace(2e9, 4e9, 201)
CODES = {"bad-samples", "bad-angle", "sweep-jumps", "narrow-resonance"}


def path(delay_s, from_deg):
    beam = 0.1 + np.cos(np.radians(ANGLES - from_deg) / 2) ** 6
    return np.outer(beam, np.exp(-2j * np.pi * FREQUENCY * delay_s))


DIRECT = path(12e-9, 0)
NOISE = 3e-4 * np.random.default_rng(0).normal(size=(*DIRECT.shape, 2)).view(complex)[..., 0]
ROOM = DIRECT + 0.4 * path(21e-9, 70) + 0.2 * path(33e-9, 200)
PLAN = gpu_echo.plan_gate(FREQUENCY, (8e-9, 16e-9))


def cut(field):
    return Measurement(field, ("angle_deg", "frequency_hz"), {"angle_deg": ANGLES, "frequency_hz": FREQUENCY})


def found(result):
    return {warning.code: str(warning) for warning in result.warnings if warning.code in CODES}


def error_db(result, expected):
    return 20 * np.log10(np.abs(result.measurement.field - expected).max() / 1.1)


@settings(max_examples=12)
@given(st.sampled_from([0, 1e-3, 3, -1j, 1e4, 9.9e37]), st.integers(-6, 6), st.integers(3, 194), st.integers(1, 3))
def test_a_run_of_bad_samples_is_named_and_moves_nothing_else(factor, angle, at, length):
    field = ROOM + NOISE
    field[angle, at : at + length] *= factor
    result = gpu_echo.clean(cut(field), plan=PLAN)
    assert list(found(result)) == ["bad-samples"] and f"{FREQUENCY[at] / 1e9:.7g} GHz" in found(result)["bad-samples"]
    assert error_db(result, PLAN(ROOM + NOISE)) < -50


@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_the_default_gives_the_direct_path_through_faults_of_several_kinds(dtype):
    field = (ROOM + NOISE).astype(dtype)
    field[3, 50], field[40, 120], field[:, 160] = 9.9e37, 2j, 1e-4
    result = gpu_echo.clean(cut(field))
    assert "3.6 GHz in 72 traces" in found(result)["bad-samples"] and error_db(result, DIRECT) < -45
    assert result.measurement.field.dtype == dtype and field[3, 50] == dtype(9.9e37)


def test_a_lone_sweep_loses_its_spike_unless_it_is_wanted_as_measured():
    sweep = 0.05 * DIRECT[0] + 0.02 * path(30e-9, 0)[0]
    sweep[100] = 1
    one = Measurement(sweep, ("frequency_hz",), {"frequency_hz": FREQUENCY})
    np.testing.assert_allclose(gpu_echo.clean(one).measurement.field, 0.05 * DIRECT[0], rtol=0.01)
    np.testing.assert_allclose(gpu_echo.clean(one, plan=PLAN, as_measured=True).measurement.field, PLAN(sweep))


@pytest.mark.parametrize(
    ("factor", "code", "text"),
    [
        (np.where(FREQUENCY < 3.2e9, 1, np.exp(0.5j)), "sweep-jumps", "+29° at 3.2 GHz"),
        (np.where(FREQUENCY < 2.6e9, 1, 0.5), "sweep-jumps", "-6.0 dB"),
        ((FREQUENCY - 2.801e9 - 1e6j) / (FREQUENCY - 2.801e9 - 1e7j), "narrow-resonance", "at 2.8 GHz"),
        ((FREQUENCY - 3.503e9 + 8e6j) / (FREQUENCY - 3.503e9 - 8e6j), "narrow-resonance", "at 3.5 GHz"),
    ],
)
def test_a_jump_or_a_resonance_is_named_and_stays_where_it_is(factor, code, text):
    result = gpu_echo.clean(cut(ROOM * factor + NOISE))
    assert list(found(result)) == [code] and text in found(result)[code]
    assert error_db(result, DIRECT * factor) < -42


def test_a_jump_is_sized_well_where_most_angles_hear_only_echoes():
    jump, errors = np.where(np.arange(101) < 40, 1, np.exp(1j)), []
    for seed in range(14):
        measured = rooms.draw("array", ("office", "bench")[seed % 2], seed, 101).measured
        mended = mend(measured.field * jump, dict(enumerate(measured.coords.values())))
        (feature,) = mended.features
        assert feature.place == 40 and not mended.samples.any()
        errors.append(abs(feature.factor[-1] / jump[-1] - 1))
    assert np.median(errors) < 0.01 and max(errors) < 0.2


@pytest.mark.parametrize("angle", [0, 2, 71])
@pytest.mark.parametrize("factor", [0, -1, 5])
def test_one_bad_angle_is_named_and_replaced(angle, factor):
    field = ROOM + NOISE
    field[angle] *= factor
    result = gpu_echo.clean(cut(field), plan=PLAN)
    assert list(found(result)) == ["bad-angle"] and f"angle_deg {ANGLES[angle]}" in found(result)["bad-angle"]
    assert error_db(result, PLAN(ROOM)) < -50


def test_a_bad_angle_does_not_spread_through_the_mode_filter():
    sound = ranges.Site().turntable(np.array([2e9]), np.arange(360.0)).measured
    place = {"radius_m": 0.03, "offset_m": 0.5, "offset_angle_deg": 0, "distance_m": 3.5}
    expected = gpu_echo.clean(sound, "modes", **place).measurement.field
    result = gpu_echo.clean(
        replace(sound, field=sound.field * np.where(np.arange(360) == 77, 30, 1)[:, None]), "modes", **place
    )
    np.testing.assert_allclose(result.measurement.field, expected, atol=3e-3 * np.abs(expected).max())


@pytest.mark.parametrize(
    "pattern",
    [
        np.sin(np.radians(ANGLES)),
        np.maximum(np.cos(np.radians(ANGLES)), 0),
        np.sinc((ANGLES - 180) / 9),
        1 + 0 * ANGLES,
    ],
    ids=["exact nulls", "no back half", "three angles wide", "omnidirectional"],
)
@pytest.mark.parametrize("noise", [0, 30])
def test_sound_data_is_left_alone(pattern, noise):
    measurement = cut(
        np.outer(pattern, np.exp(-2j * np.pi * (FREQUENCY * 9e-9 + np.log(FREQUENCY) * 6))) + noise * NOISE
    )
    assert search(measurement).repaired is measurement


def test_each_unit_of_a_file_is_mended_alone_in_any_order_of_axes(cli, tmp_path, monkeypatch):
    jump = np.where(FREQUENCY < 3e9, 1, 1j)
    field = np.stack([ROOM, ROOM * jump, 1e-6 * ROOM]) + NOISE * [[[1]], [[1]], [[1e-6]]]
    field[2, 1, 60] *= 4
    coords = {"unit": ["a", "b", "c"], **cut(ROOM).coords}
    gpu_echo.write(Measurement(field.T, ("frequency_hz", "angle_deg", "unit"), coords), tmp_path / "lot.h5")
    gpu_echo.save_plan(PLAN, tmp_path / "plan.h5")
    monkeypatch.setattr(gpu_echo.GatePlan, "block_samples", 20_000)
    done = cli("clean", tmp_path / "lot.h5", "--plan", tmp_path / "plan.h5", "-o", tmp_path / "out.h5")
    assert "unit b, 3 GHz" in done.err and "2.6 GHz, angle_deg 5.0, unit c" in done.err and "--as-measured" in done.err
    out = gpu_echo.read(tmp_path / "out.h5").field.T * [[[1]], [[1]], [[1e6]]]
    np.testing.assert_allclose(out, [PLAN(ROOM), PLAN(ROOM) * jump, PLAN(ROOM)], atol=5e-3)


def test_the_banded_product_is_that_of_the_prediction_errors():
    line = ROOM[5] + 30 * NOISE[5]
    predictor = Predictor.learn(ROOM + 30 * NOISE)
    errors = [np.convolve(line, taps, "valid") for taps in (predictor.taps[::-1], predictor.taps.conj())]
    assert np.vdot(line, predictor.gradient(line[None])[0]) == pytest.approx(np.sum(np.abs(errors) ** 2))


def test_on_a_sphere_a_glint_is_left_alone_and_a_bad_cut_is_named():
    random, theta, phi = np.random.default_rng(0), np.arange(0, 181, 4.0), np.arange(0, 360, 4.0)
    for _ in range(6):
        antenna = spheres.small_array(np.sort(random.uniform(2e9, 6e9, 2)), random.uniform(-0.17, 0.17, 3))
        sound = spheres.spherical_scan(antenna, 1.2, theta, phi, [(random.normal(size=3) + np.array([0, 0, 2]), 0.25)])
        assert search(sound).repaired is sound
    repaired = search(replace(sound, field=sound.field * np.where(phi == 40, -1, 1)[:, None])).repaired
    np.testing.assert_allclose(repaired.field, sound.field, atol=0.15 * np.abs(sound.field).max())


@pytest.mark.parametrize("library", ["numpy", "jax", "strict", "cupy"])
@pytest.mark.parametrize(("dtype", "level"), [(np.complex64, 1e-30), (np.complex64, 1e30), (np.complex128, 1)])
def test_the_glance_flags_the_faulty_units_alone_on_every_back_end(library, dtype, level):
    backend = backend_named(library)
    units = np.stack([ROOM + np.roll(NOISE, k) for k in range(9)])
    units[1, 5, 100] *= 2
    units[2, 40, 7] = 0
    units[4, 3] *= -1
    units[5, :, 90:] *= np.exp(0.3j)
    units[7, 0, 1] = np.nan
    units = (units * level).astype(dtype)
    with np.errstate(all="ignore"):
        flags = Glance.learn(units[::3], (0, 1)).doubtful(units, backend)
    assert np.flatnonzero(flags).tolist() == [1, 2, 4, 5, 7]


@pytest.mark.parametrize("level", [1e-200, 1e200])
def test_a_fault_is_found_at_a_level_that_single_precision_cannot_hold(level):
    field = np.stack([ROOM + NOISE] * 4) * level
    field[2, 5, 100] *= 2
    lot = Measurement(field, ("unit", "angle_deg", "frequency_hz"), cut(ROOM).coords)
    assert np.argwhere(search(lot, NumpyBackend(cores=2)).repaired.field != field).tolist() == [[2, 5, 100]]


def test_a_sharp_beam_that_a_lot_shares_stops_raising_doubts_and_hides_no_fault(monkeypatch):
    band, theta, phi = np.linspace(1e9, 3e9, 21), np.arange(-90.0, 91, 2), np.arange(0, 180, 15.0)
    unit = ranges.beside_wall(ranges.grid_array(3, 2, 0.1), band, theta, phi, 20, 0.6, 0.3).measured
    field = unit.field * (1 + 0.01 * np.random.default_rng(0).normal(size=(12, *unit.field.shape)))
    field[9, 30, 0] = 1
    mended = []
    monkeypatch.setattr("gpu_echo.methods.repair.search.mend", lambda *given: mended.append(1) or mend(*given))
    repaired = search(replace(unit, field=field, axes=("unit", *unit.axes))).repaired.field
    assert len(mended) < 6 and np.argwhere((repaired != field).any(axis=-1)).tolist() == [[9, 30, 0]]
