"""Specs, metrics, guard bands and diagnosis, through the Python station."""

import dataclasses

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement, Station
from gpu_echo.simulate import arrays
from gpu_echo.simulate.cavity_scenes import small_scene
from gpu_echo.simulate.scenes import room

AT_5 = 'frequency = ["5GHz", "5GHz"]\n'


@pytest.mark.parametrize(
    ("keys", "weights", "expected"),
    [
        ('metric = "peak_db"', [0.5] * 4, 20 * np.log10(2)),
        ('metric = "deviation_db"', [0.5] * 4, 20 * np.log10(2)),
        ('metric = "deviation_db"\nnormalise = true', [0.5] * 4, 0),
        ('metric = "deviation_db"\nangle_deg = [0, 0]', [1, 1, 1, 0], 20 * np.log10(4 / 3)),
        ('metric = "beamwidth_deg"', [0, 1, 1, 0], 60),
        ('metric = "sidelobe_db"', [1] * 4, -11.3),
        ('metric = "peak_angle_deg"', np.exp(-0.5j * np.pi * np.arange(4)), 30),
        ('metric = "pointing_error_deg"', np.exp(0.5j * np.pi * np.arange(4)), 30),
        ('metric = "pointing_error_deg"\ntarget_deg = 25', np.exp(-0.5j * np.pi * np.arange(4)), 5),
        ('metric = "null_depth_db"\nangle_deg = [-2, 2]', [0, 1, -0.9, 0], 20 * np.log10(0.1 / 1.9)),
        ('metric = "upper_mask_db"\nmask = [[30, -5], [90, -5]]', [0, 1, 1, 0], 5 - 3.01),
        ('metric = "lower_mask_db"\nmask = [[-30, -1], [30, -1]]', [0, 1, 1, 0], 3.01 - 1),
    ],
)
def test_each_metric_has_its_closed_form(line, keys, weights, expected):
    (check,) = Station(line.spec(f"[[limit]]\n{keys}\n{AT_5}max = 100")).judge(line.unit(weights)).checks
    assert check.value == pytest.approx(expected, abs=0.06)
    assert (check.limit, check.margin, check.frequency_hz) == (100, pytest.approx(100 - check.value), 5e9)


def test_gain_polarisation_front_to_back_and_beam_states(line):
    angles = np.arange(0, 360, 5.0)
    coords = {
        "configuration": ["a", "b"],
        "polarization": ["co", "cross"],
        "angle_deg": angles,
        "frequency_hz": [1e9, 2e9],
    }
    field = np.einsum("s,p,a,f->spaf", [1, 0.5], [1, 0.01], 1.5 + np.cos(np.radians(angles)), [1, 1j])
    for name, scale in (("golden", 1), ("horn", 2)):
        gpu_echo.write(Measurement(scale * field, tuple(coords), coords), f"{name}.h5")
    spec = """
        [reference]
        measurement = "horn.h5"
        gain_dbi = [["0.5GHz", 9], ["2.5GHz", 13]]
        [[limit]]
        metric = "gain_dbi"
        min = 0
        [[limit]]
        metric = "gain_dbi"
        select = { configuration = "a" }
        max = 9
        [[limit]]
        metric = "cross_polar_db"
        max = -30
        [[limit]]
        metric = "front_to_back_db"
        min = 10
    """
    result = Station(line.spec(spec)).judge("golden.h5")
    assert [check.name for check in result.checks][:2] == ["gain_dbi_1", "gain_dbi_2"]
    np.testing.assert_allclose([check.value for check in result.checks], [10 - 12.04, 12 - 6.02, -40, 13.98], atol=0.01)
    assert (result.unit, result.verdict) == ("golden", "fail")


@pytest.mark.parametrize("rule", ["accept", "reject"])
def test_guard_bands_give_the_four_verdicts(line, rule):
    station = Station(line.spec(f'conditional_pass = "{rule}"\n{line.deviation}uncertainty = 0.2'))
    results = [station.judge(line.unit([10 ** (db / 20)] * 4)) for db in (1.29, 1.31, 1.51, 1.71)]
    assert [result.verdict for result in results] == ["pass", "conditional-pass", "conditional-fail", "fail"]
    assert [result.accepted for result in results] == [True, rule == "accept", False, False]


def test_uncertainty_is_propagated_from_noise_or_from_repeats(line):
    limit = '[[limit]]\nmetric = "deviation_db"\nangle_deg = [0, 0]\n' + AT_5 + "max = 1"
    expected = 2 * 20 / np.log(10) * 0.04 / np.sqrt(2) / 4  # k, dB a neper, the noise in phase with a level of 4
    golden = line.unit([1] * 4)
    noise = np.random.default_rng(0).normal(0, 0.04 / np.sqrt(2), (200, 91, 10)).view(complex)
    gpu_echo.write(Measurement(golden.field + noise, ("unit", *golden.axes), golden.coords), "repeats.h5")
    for source, within in (("noise = 0.04", 0.3), ('repeats = ["repeats.h5"]', 0.1)):
        (check,) = Station(line.spec(f"[uncertainty]\n{source}\n{limit}")).judge(golden).checks
        assert check.uncertainty == pytest.approx(expected, rel=within)


def test_units_that_cannot_be_judged_are_errors_and_dead_ones_fail(line):
    station, good = (
        Station(line.spec(line.deviation + '[[limit]]\nmetric = "beamwidth_deg"\nmax = 99')),
        line.unit([1] * 4),
    )
    shifted = {**good.coords, "frequency_hz": good.frequency_hz + 1e6}
    for unit, words in [
        ("missing.h5", "missing.h5"),
        (dataclasses.replace(good, field=good.field * np.nan), "NaN"),
        (dataclasses.replace(good, coords=shifted), "frequency_hz values"),
        (Measurement(good.field[:9], good.axes), "has axes"),
    ]:
        result = station.judge(unit)
        assert (result.verdict, result.accepted) == ("error", False) and words in result.message
    assert station.judge(line.unit([0] * 4)).verdict == "error"
    assert [check.verdict for check in station.judge(line.unit([1e-3, 0, 0, 0])).checks] == ["fail", "fail"]
    assert station.judge(Measurement(good.field.T, good.axes[::-1], good.coords)).verdict == "pass"


@pytest.mark.parametrize("method", ["shared", "sparse", "gate"])
def test_cleaning_does_not_pull_a_faulty_unit_towards_the_golden_one(line, method):
    """The fault is a reflection inside the gate, at a delay where the golden unit has nothing."""
    golden, _ = room(np.linspace(4e9, 6e9, 101), angles=24, direct_s=14e-9, leakage=None)
    gpu_echo.write(golden, "golden.h5")
    fault = 1 + 0.2 * np.exp(-2j * np.pi * golden.frequency_hz * 2.3e-9)
    recipe = f'[[recipe]]\nmethod = "{method}"\ngate = ["11ns", "19ns"]\n'
    station = Station(line.spec(f'{recipe}{line.deviation}frequency = ["4.7GHz", "5.3GHz"]'))
    result = station.judge(dataclasses.replace(golden, field=golden.field * fault))
    assert result.verdict == "fail"
    assert result.checks[0].value == pytest.approx(np.abs(20 * np.log10(np.abs(fault[35:66]))).max(), abs=0.06)


def test_a_chamber_plan_screens_names_the_element_and_refuses_what_it_does_not_fit(line):
    scene = small_scene()
    responses = scene.element_responses()
    gpu_echo.save_plan(gpu_echo.chamber.calibrate(scene.channel(), scene.radius_m), "plan.h5")
    gpu_echo.write(arrays.measured(responses, np.ones((1, 4))), "golden.h5")
    gpu_echo.write(responses, "elements.h5")
    station = Station(
        line.spec(f'plan = "plan.h5"\nelements = "elements.h5"\n{line.deviation}frequency = ["0.7GHz", "1.1GHz"]')
    )

    def judged(weights):
        return station.judge(arrays.measured(responses, np.array([weights]), seed=7))

    assert judged([1.01, 1, 0.99, 1]).verdict == "pass"
    assert (judged([1, 1, 0, 1]).verdict, judged([1, 1, 0, 1]).faulty_elements) == ("fail", "element 2 dead")
    assert judged([2j, -2, 2j, 2j]).faulty_elements.startswith("element 1 misphased +")
    assert judged([0.5] * 4).faulty_elements == ""
    elsewhere = small_scene(seed=3).measured([[1] * 4])
    assert station.judge(elsewhere).verdict == "error"


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", r"no \[\[limit\]\]"),
        ("[[limit]", "not valid TOML"),
        ('[[limit]]\nmetric = "gain"\nmax = 1', r"limit\[1\]\.metric: 'gain' is not known"),
        ('[[limit]]\nmetric = "peak_db"\nmaxx = 1', r"limit\[1\]\.maxx.*Did you mean 'max'"),
        ('[[limit]]\nmetric = "peak_db"', "neither key 'min' nor 'max'"),
        ('[[limit]]\nmetric = "peak_db"\nmax = nan', r"limit\[1\]\.max"),
        ('[[limit]]\nmetric = "peak_db"\nmax = "1"', r"limit\[1\]\.max"),
        ('[[limit]]\nmetric = "peak_db"\nmax = 1\nmin = 2', "'min' is above 'max'"),
        ('[[limit]]\nmetric = "peak_db"\nmax = 1\nwithin_db = 3', "'within_db' has no meaning"),
        ('[[limit]]\nmetric = "peak_db"\nmax = 1\nplan = "p.h5"', r"limit\[1\]\.plan.*top-level"),
        ('[[limit]]\nmetric = "peak_db"\nmax = 1\nfrequency = [4.8, 5]', r"limit\[1\]\.frequency.*unit"),
        ('[[limit]]\nmetric = "peak_db"\nmax = 1\nfrequency = ["1GHz", "5GHz"]', r"limit\[1\]\.frequency.*covered"),
        ('[[limit]]\nmetric = "peak_db"\nmax = 1\nselect = { configuration = 1 }', r"limit\[1\]\.select"),
        ('[[limit]]\nmetric = "gain_dbi"\nmin = 1', "reference"),
        ('[[limit]]\nmetric = "cross_polar_db"\nmax = 1', r"limit\[1\]\.cross"),
        ('[[limit]]\nmetric = "upper_mask_db"', "'mask' is missing"),
        ('plan = "none.h5"\n[[limit]]\nmetric = "peak_db"\nmax = 1', "plan: .*no such file"),
        ('[read]\nport = "2"\n[[limit]]\nmetric = "peak_db"\nmax = 1', r"read\.port"),
        ('[[recipe]]\nmethod = "gate"\n[[limit]]\nmetric = "peak_db"\nmax = 1', r"recipe\[1\]: .*too few"),
    ],
)
def test_a_mistake_in_the_spec_is_told_with_its_key(line, text, words):
    with pytest.raises(EchoError, match=rf"spec\.toml.*{words}"):
        Station(line.spec(text))
