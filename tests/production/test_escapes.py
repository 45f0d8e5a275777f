"""The ways in which a bad unit could get through a line, and that good units still do."""

import dataclasses
import tomllib
from pathlib import Path

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement, Station
from gpu_echo.simulate import arrays, ranges
from gpu_echo.simulate.cavity_scenes import small_scene

ROOM = arrays.elements_in_room(8, angles=90, points=81)
ANGLES, FREQUENCY = ROOM.coords["angle_deg"], ROOM.frequency_hz
CROSS = 0.08 * np.exp(1j * np.arange(8))[:, None, None] * ROOM.field  # each element's own
ELEMENTS = Measurement(
    np.stack([ROOM.field, CROSS + 0.05 * ROOM.field], axis=1).astype("c8"),
    ("element", "polarization", *ROOM.axes[1:]),
    {**ROOM.coords, "polarization": ["co", "cross"]},
)
GATE = '[[recipe]]\nmethod = "shared"\ngate = ["10ns", "14ns"]\n'
BAND = 'frequency = ["4.2GHz", "5.8GHz"]\n'
LEVEL = f'[[limit]]\nmetric = "peak_db"\n{BAND}min = 10\n'
NOISE = 0.01 * np.sqrt(np.mean(np.abs(ELEMENTS.field.sum(axis=0)) ** 2))


def good(count, seed):
    """Without noise, so that a fault acts on the unit and not on the receiver."""
    return np.tensordot(arrays.lot(count, 8, 0, seed).weights, ELEMENTS.field, 1)


def heard(field, seed=0):
    noise = np.random.default_rng(seed).normal(0, NOISE / np.sqrt(2), (*field.shape, 2)).view(complex)[..., 0]
    return (field + noise).astype("c8")


def measurement(field):
    return Measurement(field, ("unit", *ELEMENTS.axes[1:])[-field.ndim :], ELEMENTS.coords)


def codes(result):
    return [warning.code for warning in result.warnings]


def suck_out(at_hz, depth_db=20, width_hz=10e6, frequency=FREQUENCY):
    return 1 - (1 - 10 ** (-depth_db / 20)) / (1 + 2j * (frequency - at_hz) / width_hz)


def reflection(size, late_s):
    return 1 + size * np.exp(-2j * np.pi * FREQUENCY * late_s)


def changed(field, place, value):
    field = field.copy()
    field[place] = value
    return field


UNIT = good(1, 5)[0]
GOLDEN = heard(ELEMENTS.field.sum(axis=0), 99)


@pytest.fixture(autouse=True)
def golden(line):
    gpu_echo.write(measurement(GOLDEN), "golden.h5")


def test_a_limit_that_compares_nothing_is_refused_or_warned_of(line):
    with pytest.raises(EchoError, match=r"limit\[1\]: it compares nothing"):
        Station(line.spec(GATE + line.deviation + "angle_deg = [60, 90]"))
    assert codes(Station(line.spec(GATE + line.deviation + "angle_deg = [12, 90]"))) == ["limit-blind"]
    cross = LEVEL + '[[limit]]\nmetric = "cross_polar_db"\nmax = -15'
    gpu_echo.write(measurement(heard(changed(UNIT, 1, 0))), "golden.h5")
    assert codes(Station(line.spec(cross))) == ["limit-blind"]
    gpu_echo.write(measurement(changed(UNIT, 1, 0)), "golden.h5")
    with pytest.raises(EchoError, match=r"limit\[2\]: it compares nothing"):
        Station(line.spec(cross))


def test_no_infinite_figure_passes_unless_the_golden_unit_has_it(line):
    gpu_echo.write(line.unit([1] * 4), "golden.h5")
    spec, no_sidelobe = line.spec('[[limit]]\nmetric = "sidelobe_db"\nmax = -10'), line.unit([0, 1, 0.9, 0])
    no_sidelobe = dataclasses.replace(no_sidelobe, field=np.cos(np.radians(np.c_[-90:91:2] * 0.9)) * np.ones(5))
    assert Station(spec).judge(no_sidelobe).verdict == "fail"
    gpu_echo.write(no_sidelobe, "golden.h5")
    assert Station(spec).judge(no_sidelobe).verdict == "pass"
    Path("limits.toml").write_text('[[limit]]\nmetric = "peak_db"\nmax = 20')
    assert gpu_echo.sweep(line.elements, [[0] * 4, [1] * 4], limits="limits.toml").accepted == 1


@pytest.mark.parametrize(
    ("field", "words"),
    [
        (changed(heard(UNIT), np.s_[:, 70:], 0), "exactly zero"),
        (changed(heard(UNIT), np.s_[..., 79:], 0), "exactly zero"),
        (changed(heard(UNIT), np.s_[0, 20, 7], 0), "exactly zero"),
        (0 * UNIT, "exactly zero"),
        (changed(heard(UNIT), np.s_[:, 70:], 1e-10), "stuck"),
        (changed(heard(UNIT), np.s_[:, 80, 50:], 1e-10), "stays at one value"),
        (changed(heard(0.1 * UNIT), np.s_[0, 3, 40], 9.9e37), "overload"),
        (changed(heard(0.1 * UNIT), np.s_[0, 3], 9.9e37), "overload"),
        (changed(heard(0.1 * UNIT), np.s_[0, 45, 40], 8), "spike"),
        (np.repeat(heard(UNIT)[:, 45:46], 90, axis=1), "stuck"),
        (heard(np.repeat(UNIT[:, 45:46], 90, axis=1)), "stuck"),
        (heard(changed(UNIT, np.s_[:, 54:60], UNIT[:, 54:55])), "from angle_deg 36.0 on"),
        (changed(heard(UNIT), np.s_[:, 61], heard(UNIT)[:, 60]), "stuck"),
        (heard(changed(UNIT, 1, 0)), "no signal in polarization cross"),
        (changed(heard(UNIT), 1, 1e-4 * heard(UNIT)[1]), "no signal in polarization cross"),
        (heard(UNIT[::-1]), "polarisation is not"),
        (heard(UNIT * suck_out(5e9)), "suck-out"),
        (heard(UNIT * reflection(0.6, 3e-9)), "internal reflection"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mishap_that_the_limits_would_pass_is_an_error(line, field, words):
    result = Station(line.spec(f"[uncertainty]\nnoise = 0\n{GATE}{LEVEL}")).judge(measurement(field))
    assert result.verdict == "error" and words in result.message


def test_rounded_numbers_and_a_shifted_flat_top_are_no_mishap(line):
    angles, frequency = np.arange(-90, 90, 0.25), np.linspace(1e9, 1.01e9, 9)

    def unit(aim_deg, seed):
        level = np.sinc((angles[:, None] - aim_deg) / 40) + np.random.default_rng(seed).normal(0, 1e-3, (720, 9))
        return Measurement(
            level.round(3), ("angle_deg", "frequency_hz"), {"angle_deg": angles, "frequency_hz": frequency}
        )

    gpu_echo.write(unit(0, 0), "golden.h5")
    station = Station(line.spec('[[limit]]\nmetric = "peak_db"\nmin = -1'))
    assert (unit(0, 1).field == 0).any() and station.warnings == []
    assert [station.judge(unit(0.1 * seed, seed)).verdict for seed in range(1, 9)] == ["pass"] * 8


def test_a_golden_unit_with_a_mishap_is_refused_or_warned_of(line):
    gpu_echo.write(measurement(changed(GOLDEN, np.s_[0, 3, 40], 9.9e37)), "golden.h5")
    with pytest.raises(EchoError, match=r"golden: the sample at .*5 GHz is an overload"):
        Station(line.spec(LEVEL))
    gpu_echo.write(measurement(changed(GOLDEN, np.s_[:, 70:], 0)), "golden.h5")
    assert codes(Station(line.spec(LEVEL))) == ["golden-doubtful"]


@pytest.mark.parametrize("method", ["gate", "shared"])
def test_an_array_with_a_faulty_element_still_fits_and_is_judged_on_its_pattern(line, method):
    recipe = GATE.replace("shared", method)
    weights = np.r_[1 - np.eye(8), 1 - 2 * np.eye(8)[:4], np.full((1, 8), 0.6j)]
    units = measurement(heard(np.tensordot(weights, ELEMENTS.field, 1)))
    assert gpu_echo.screen(line.spec(recipe + LEVEL), units).verdicts["pass"] == 13
    assert gpu_echo.screen(line.spec(recipe + LEVEL.replace("10", "17.5")), units).verdicts["fail"] == 13


def test_a_gate_hides_no_reflection_where_the_recipe_changes_the_axes(line):
    scene = ranges.flip_test(np.linspace(7e9, 8e9, 41), np.arange(-180.0, 180, 2), noise_db=-70)
    pair = np.stack([scene.measured.field, scene.recorded.field])
    golden = Measurement(pair, ("flip", *scene.measured.axes), scene.measured.coords)
    gpu_echo.write(golden, "golden.h5")
    recipe = '[[recipe]]\nmethod = "gate"\ngate = ["-8ns", "8ns"]\n[[recipe]]\nmethod = "flip"\n'
    station = Station(
        line.spec(f'{recipe}[[limit]]\nmetric = "deviation_db"\nfrequency = ["7.3GHz", "7.7GHz"]\nmax = 1')
    )
    late = 1 + 0.4 * np.exp(-2j * np.pi * golden.frequency_hz * 18e-9)
    assert station.judge(dataclasses.replace(golden, field=1.02 * pair)).verdict == "pass"
    assert "internal reflection" in station.judge(dataclasses.replace(golden, field=pair * late)).message


def test_a_chamber_does_not_smooth_a_suck_out_away(line):
    scene = small_scene()
    responses = scene.element_responses()
    gpu_echo.save_plan(gpu_echo.chamber.calibrate(scene.channel(), scene.radius_m), "plan.h5")
    gpu_echo.write(arrays.measured(responses, np.ones((1, 4))), "golden.h5")
    units = arrays.measured(responses, np.array([[1, 1, 1, 1], [1, 1, 1, 1], [1, 0, 1, 1]]), seed=4)
    units.field[1] *= suck_out(0.9e9, 6, 1e6, units.frequency_hz).astype("c8")
    limit = 'plan = "plan.h5"\n[[limit]]\nmetric = "deviation_db"\nfrequency = ["0.7GHz", "1.1GHz"]\nmax = 60'
    assert list(gpu_echo.screen(line.spec(limit), units).table["verdict"]) == ["pass", "error", "pass"]


@pytest.mark.parametrize(
    ("drift", "words"), [(10 ** (0.5 / 20), "level has moved by +0.5 dB"), (1j, "phase has moved by +90°")]
)
def test_drift_is_warned_of_and_changes_no_verdict(line, drift, words):
    fields, spec = good(60, 1), line.spec(GATE + LEVEL)
    assert gpu_echo.screen(spec, measurement(heard(fields))).warnings == []
    fields[35:] *= drift
    lot, station = gpu_echo.screen(spec, measurement(heard(fields))), Station(spec)
    assert codes(lot) == ["fixture-drift"] and words in lot.warnings[0] and lot.accepted == 60
    assert 15 < int(lot.warnings[0].split("after unit ")[1].split(".")[0]) <= 35
    told = [codes(station.judge(measurement(field))) for field in heard(fields)]
    assert told[:40] == [[]] * 40 and told[-1] == ["fixture-drift"]


def test_a_phase_with_no_reference_is_no_drift(line):
    turns = np.exp(2j * np.pi * np.random.default_rng(0).random((150, 1, 1, 1)))
    assert gpu_echo.screen(line.spec(LEVEL), measurement(heard(good(150, 1) * turns))).warnings == []


def test_copies_and_repeated_serials_are_warned_of(line):
    spec, (first, second) = line.spec(LEVEL), heard(good(2, 1))
    Path("again").mkdir()
    for name, field in {"A.h5": first, "B.csv": first, "C.h5": GOLDEN.astype(complex), "again/A.h5": second}.items():
        gpu_echo.write(measurement(field), name)
    assert gpu_echo.screen(spec, ["golden.h5", "A.h5"]).warnings == []
    lot = gpu_echo.screen(spec, ["golden.h5", "A.h5", "B.csv", "C.h5", "again"])
    assert codes(lot) == ["copy-of-golden", "copy-of-unit", "serial-repeated"]
    assert [warning.split(":")[0] for warning in lot.warnings] == ["C", "B (of A)", "A"]
    gpu_echo.screen(spec, "A.h5", "out", lot="Monday")
    assert codes(gpu_echo.screen(spec, "B.csv", "out", lot="Tuesday")) == ["copy-of-unit"]
    station = Station(spec)
    told = [codes(station.judge(name)) for name in ("golden.h5", "A.h5", "A.h5", "B.csv", "C.h5")]
    assert told == [[], [], [], ["copy-of-unit"], ["copy-of-golden"]]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ('metric = "sidelobe_db"\nmax = 12', ["limit-cannot-fail", "level-unchecked"]),
        ('metric = "front_to_back_db"\nmin = -20', ["limit-cannot-fail", "level-unchecked"]),
        ('metric = "upper_mask_db"\nmask = [[20, 12], [90, 25]]', ["limit-cannot-fail", "level-unchecked"]),
        ('metric = "deviation_db"\nmin = -1', ["limit-cannot-fail", "level-unchecked"]),
        ('metric = "deviation_db"\nnormalise = true\nmax = 1', ["level-unchecked"]),
        ('metric = "peak_db"\nmax = 30', ["level-unchecked"]),
        ('metric = "deviation_db"\nmax = 9', []),
    ],
)
def test_a_spec_that_could_not_reject_is_warned_of(line, keys, expected):
    assert codes(Station(line.spec(f"[uncertainty]\nnoise = 0\n[[limit]]\n{keys}"))) == expected


def test_draft_limits_the_polarisation_and_shows_what_it_catches(cli, line):
    gpu_echo.write(measurement(heard(good(30, 1))), "good.h5")
    gpu_echo.write(ELEMENTS, "elements.h5")
    drafted = gpu_echo.draft(line.spec(f'elements = "elements.h5"\n{GATE}'), "good.h5")
    cross = tomllib.loads(drafted.text)["limit"][-1]
    assert (cross["metric"], cross["cross"]) == ("cross_polar_db", "cross") and -25 < cross["max"] < -15
    assert "cross_polar_db" in drafted.caught["polarisations swapped"] and "peak_db" in drafted.caught["element 3 dead"]
    out = cli("draft", line.spec(f'{GATE}[[limit]]\nmetric = "sidelobe_db"'), "good.h5", "-o", "new.toml").out
    table = dict(row.strip().split("  ", 1) for row in out.splitlines() if row.startswith("  "))
    assert (table["level -3 dB"].strip(), table["all below -13 dB raised by 6 dB"].strip()) == ("PASSES", "sidelobe_db")


def faulty(field, random):
    """The unit with each kind of fault, at a random size and place, as it would be recorded."""
    seed, start, length = random.integers(1 << 30), random.integers(0, 80), random.integers(5, 40)
    run, sample = np.s_[:, start : start + length], tuple(random.integers(field.shape))
    turning = random.integers(22, 62)  # behind the array, the pattern is under the noise and nothing could be told
    element, normal = ELEMENTS.field[random.integers(8)], heard(field, seed)
    return {
        "weak": heard(field * 10 ** (-random.uniform(0.7, 30) / 20), seed),
        "disconnected": heard(0 * field, seed),
        "zero-filled": changed(normal, np.s_[:, start + 9 :], 0),
        "sweep cut short": changed(normal, np.s_[:, start, random.integers(1, 81) :], 0),
        "overload": changed(normal, sample, 10 ** random.uniform(1.5, 37.9)),
        "one trace repeated": changed(normal, run, normal[:, start : start + 1]),
        "stuck": heard(changed(field, np.s_[:, turning : turning + length], field[:, turning : turning + 1]), seed),
        "suck-out": heard(
            field * suck_out(random.choice(FREQUENCY), random.uniform(3, 30), random.uniform(5e6, 5e7)), seed
        ),
        "reflection": heard(
            field * reflection(random.uniform(0.2, 0.7) * 1j ** random.uniform(0, 4), random.uniform(1e-9, 30e-9)), seed
        ),
        "swapped": heard(field[::-1], seed),
        "dead cross": heard(changed(field, 1, 0), seed),
        "dead element": heard(field - element, seed),
        "misphased element": heard(field + (1j ** random.uniform(0.5, 3.5) - 1) * element, seed),
        "mispointed": heard(np.roll(field, random.choice([-3, -1, 1, 2]), axis=1), seed),
    }


@pytest.mark.parametrize(
    ("seed", "recipe"), [(1, GATE), (2, '[[recipe]]\nmethod = "shared"\n')], ids=["given", "placed"]
)
def test_under_a_drafted_spec_no_fault_passes_in_silence_and_good_units_pass(line, seed, recipe):
    random = np.random.default_rng(seed)
    gpu_echo.draft(line.spec(recipe), measurement(heard(good(40, seed), seed)), "drafted.toml")
    fields = heard(good(300, seed + 10), seed + 10)
    lot = gpu_echo.screen("drafted.toml", measurement(fields))
    assert lot.accepted >= 297 and lot.warnings == []

    kinds, bad = zip(*(pair for field in good(15, seed + 20) for pair in faulty(field, random).items()), strict=True)
    verdicts = gpu_echo.screen("drafted.toml", measurement(np.array(bad))).table["verdict"]
    assert [kind for kind, verdict in zip(kinds, verdicts, strict=True) if verdict.endswith("pass")] == []

    fields = fields[:80].copy()
    fields[random.integers(0, 55) :] *= 10 ** (random.choice([-1, 1]) * random.uniform(0.4, 1) / 20)
    fields[[5, 9]] = GOLDEN, fields[random.integers(5)]
    assert codes(gpu_echo.screen("drafted.toml", measurement(fields))) == [
        "fixture-drift",
        "copy-of-golden",
        "copy-of-unit",
    ]
