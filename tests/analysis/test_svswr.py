"""Site VSWR against closed forms, and the three methods on one site."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gpu_echo import EchoError, Measurement, site_vswr
from gpu_echo.analysis.svswr import moving
from gpu_echo.simulate.ranges import Site

C, CIRCLE, POSITIONS = 299_792_458, np.arange(360.0), np.array([0, 0.02, 0.1, 0.18, 0.3, 0.4])
BAND = np.arange(4e9, 6.001e9, 20e6)
PLACE = {"radius_m": 0.03, "offset_m": 0.5, "distance_m": 3.5}
CUT = Site().turntable(BAND, CIRCLE, offset_angle_deg=120, noise_db=-70)
LINE = Site().line(BAND, POSITIONS)
RIPPLE_DB = 20 * np.log10(np.abs(CUT.measured.field / CUT.truth.field))
SECTORS = {"full": RIPPLE_DB, "front": RIPPLE_DB[30:211]}


def ratio_db(reflection):
    return 20 * np.log10((1 + reflection) / (1 - reflection))


@pytest.mark.parametrize(
    ("sector", "reference", "most_db"),
    [("full", "modes", 0.3), ("front", "modes", 0.3), ("front", "gate", 0.02), ("full", "both", 0.02)],
)
def test_modes_gives_the_true_ripple(sector, reference, most_db):
    result = site_vswr(CUT.measured, sector=sector, reference=reference, **PLACE)
    assert np.median(np.abs(result.svswr_db - np.ptp(SECTORS[sector], axis=0))) < most_db
    assert result.settings["sector"] == sector and result.settings["window_hz"] == 120e6 and result.warnings == []
    assert result.moving_mean_db[50] == pytest.approx(result.raw_db[47:54].mean())


@pytest.mark.parametrize(("low_hz", "high_hz", "step_hz"), [(2e9, 16e9, 50e6), (1e9, 18e9, 50e6)])
def test_a_coarse_step_does_not_flatter_the_site(low_hz, high_hz, step_hz):
    cut = Site().turntable(np.arange(low_hz, high_hz, step_hz), CIRCLE[::2], noise_db=-70)
    true_db = np.ptp(20 * np.log10(np.abs(cut.measured.field / cut.truth.field)), axis=0)
    assert np.abs(site_vswr(cut.measured, reference="gate", **PLACE).svswr_db - true_db).max() < 0.1


def test_the_three_methods_on_one_site():
    modes, time, line = (
        np.median(site_vswr(source, method, sector="front", **PLACE).svswr_db)
        for method, source in (("modes", CUT.measured), ("time", CUT.measured), ("cispr", LINE.measured))
    )
    truth = np.median(np.ptp(SECTORS["front"], axis=0))
    assert abs(modes - truth) < 0.3 and abs(time - truth) < 0.5
    assert truth / 3 < line < truth - 0.5  # six points undersample the standing wave


def sweep(*paths):
    field = sum(size * np.exp(-2j * np.pi * BAND * delay) for size, delay in paths)
    return Measurement(field, ("frequency_hz",), {"frequency_hz": BAND})


def test_time_gives_one_echos_standing_wave_ratio():
    result = site_vswr(sweep((1, 10e-9), (0.25, 24e-9)), "time")
    np.testing.assert_allclose(result.svswr_db, ratio_db(0.25), atol=0.02)
    assert result.passed and not site_vswr(sweep((1, 10e-9), (0.4, 24e-9)), "time").passed


def test_time_adds_the_deviations_to_the_moving_mean():
    echoes = ((0.2, 24e-9), (0.1j, 31e-9))
    raw = ratio_db(np.abs(sweep(*echoes).field))
    for options, size, deviations in (({}, 3, 0.676), ({"window_hz": 200e6, "deviations": 2}, 5, 2)):
        result = site_vswr(sweep((1, 10e-9), *echoes), "time", gate_s=(5e-9, 15e-9), **options)
        window = raw[50 - size : 51 + size]
        assert result.svswr_db[50] == pytest.approx(window.mean() + deviations * window.std(ddof=1), abs=0.01)
        assert result.settings["deviations"] == deviations


@given(st.integers(0, 100), st.floats(0, 3))
def test_the_moving_window_on_uneven_frequencies(seed, window):
    random = np.random.default_rng(seed)
    frequency, values = np.sort(random.uniform(0, 5, 30)), random.uniform(0, 9, (1, 30))
    mean, deviation, _ = moving(values, frequency, window)
    inside = values[0, np.abs(frequency - frequency[7]) <= window / 2]
    assert mean[0, 7] == pytest.approx(inside.mean())
    assert deviation[0, 7] == pytest.approx(inside.std(ddof=1) if len(inside) > 1 else 0, abs=1e-5)


def test_cispr_is_zero_in_free_space_and_needs_no_phase():
    free = Site(antenna=[(0, 1)]).line(BAND, POSITIONS).truth
    result = site_vswr(dataclasses.replace(free, field=np.abs(free.field)), "cispr", **PLACE)
    assert result.svswr_db.max() < 1e-9 and result.warnings == []
    assert result.settings["positions_m"] == list(POSITIONS) and result.settings["line_distance_m"] == 3
    assert "towards" in site_vswr(dataclasses.replace(free, field=free.field[::-1]), "cispr", **PLACE).warnings[0]


def test_cispr_meets_a_crest_and_a_trough_a_quarter_wave_apart():
    positions = np.array([0, 0.025, 0.01])
    field = (1 + 0.2 * np.exp(4j * np.pi * positions / 0.1)) / (2 + positions)
    line = Measurement(field[:, None], ("point", "frequency_hz"), {"frequency_hz": [C / 0.1]})
    scanned = dataclasses.replace(line, extras={"position_m": np.outer(positions, [0, 1, 0]) + 5})
    for result in (
        site_vswr(line, "cispr", distance_m=2, positions_m=positions),
        site_vswr(scanned, "cispr", distance_m=2),
    ):
        assert result.svswr_db == pytest.approx([ratio_db(0.2)])


def test_figures_that_would_mislead_say_so():
    low = Site().turntable(np.array([1e9, 6e9]), CIRCLE).measured
    assert "Up to 1 GHz" in site_vswr(low, **PLACE).warnings[0]
    nulls = Site(antenna=[(0.015j, 1), (-0.015j, -1)]).turntable(np.array([6e9]), CIRCLE + 0.5).measured
    assert any("omnidirectional" in warning for warning in site_vswr(nulls, **PLACE).warnings)
    assert "fewer than three" in site_vswr(sweep((1, 10e-9), (0.2, 24e-9)), "time", window_hz=10e6).warnings[-1]


@pytest.mark.parametrize(
    ("source", "options", "words"),
    [
        (CUT.measured, {}, "radius_m"),
        (CUT.measured, {"method": "cispr"}, "6 positions"),
        (CUT.measured, {"method": "ansi"}, "not known"),
        (CUT.measured, {"limit_db": np.nan}, "finite"),
        (LINE.measured, PLACE, "8 angles"),
        (LINE.measured, {"method": "cispr", "positions_m": [0] * 6}, "two different"),
        (dataclasses.replace(LINE.measured, field=0 * LINE.measured.field), {"method": "cispr"}, "zero"),
        (Site().turntable(BAND[:2], CIRCLE).measured, PLACE | {"reference": "both"}, "no time gate"),
    ],
)
def test_bad_input_names_its_cure(source, options, words):
    with pytest.raises(EchoError, match=words):
        site_vswr(source, **options)
