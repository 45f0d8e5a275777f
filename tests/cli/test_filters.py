"""`gpu-echo clean` over angle and `gpu-echo svswr`, with their reports in a browser."""

import csv
import json
import shlex
from pathlib import Path

import numpy as np
import pytest

import gpu_echo
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.simulate import ranges

BAND, PLACE = np.arange(4e9, 6.001e9, 40e6), ("--offset", "0.5m", "--distance", "3.5m", "--radius", "3cm")
CUT = ranges.Site().turntable(BAND, np.arange(0, 360, 2.0), noise_db=-70)
FLIP = ranges.flip_test(np.array([7.5e9]), np.arange(-180, 180, 2.0), noise_db=-70)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    line = ranges.Site().line(BAND, [0, 0.02, 0.1, 0.18, 0.3, 0.4]).measured
    for name, measurement in (
        ("cut.h5", CUT.measured),
        ("line.csv", line),
        ("up.h5", FLIP.measured),
        ("down.csv", FLIP.recorded),
    ):
        gpu_echo.write(measurement, name)


def error(path, truth):
    return np.median(pattern_error_db(gpu_echo.read(path).field, truth.field))


def plot(page, name):
    return page.evaluate("id => { const p = document.getElementById(id); return [p.data, p.layout.shapes]; }", name)


def test_modes_saves_a_plan_that_gives_the_same_again(cli):
    status, out, _ = cli("clean", "cut.h5", "-o", "a.h5", "--method=modes", *PLACE, "--json", "--save-plan=plan.h5")
    result = json.loads(out)
    assert (status, result["method"], result["gate_s"], result["warning_codes"]) == (0, "modes", None, ["uncertain"])
    assert result["offset_angle_deg"] == pytest.approx(0, abs=0.5) and error("a.h5", CUT.truth) < -21
    assert cli("clean", "cut.h5", "-o", "b.csv", "--plan=plan.h5").status == 0
    np.testing.assert_allclose(gpu_echo.read("b.csv").field, gpu_echo.read("a.h5").field, atol=1e-12)


def test_the_report_of_a_chain_shows_the_cut_off_and_repeats_the_run(cli, open_page):
    assert cli("clean", "cut.h5", "-o", "a.h5", *PLACE, "--offset-angle=0°", "--report=r.html").status == 0
    page, first = open_page(Path("r.html").resolve()), gpu_echo.read("a.h5").field
    assert page.locator("h3").all_inner_texts() == [
        "Before and after",
        "Mode spectrum",
        "Modes over frequency",
        "Delays",
    ]
    for index, highest in ((0, 5), (50, 7)):  # ka + 1.5·∛ka is 4.6 at 4 GHz and 6.1 at 6 GHz
        page.select_option("#frequency", str(index))
        (measured, _), (kept,) = plot(page, "panel-1")
        assert (kept["x0"], kept["x1"]) == (-highest, highest) and measured["x"][np.argmax(measured["y"])] == 0
    command = shlex.split(page.inner_text("#command"))[1:]
    assert cli(*(word for word in command if "--report" not in word)).status == 0
    np.testing.assert_array_equal(gpu_echo.read("a.h5").field, first)


@pytest.mark.parametrize("phi_deg", [[0.0], np.arange(0, 180, 5.0)], ids=["line", "plane"])
def test_the_report_shows_the_image_at_twice_the_walls_distance(cli, open_page, phi_deg):
    wall = ranges.beside_wall(
        ranges.grid_array(3, 3, 0.2), np.array([9e8]), np.arange(-90, 91, 1.5), phi_deg, 80, 2, 0.3
    )
    gpu_echo.write(wall.measured, "wall.h5")
    assert cli("clean", "wall.h5", "-o", "a.h5", "--method=spatial", "--radius=35cm", "--report=r.html").status == 0
    trace = plot(open_page(Path("r.html").resolve()), "panel-1")[0][0]
    x, level = np.array(trace["x"]), np.max(trace.get("z") or [trace["y"]], axis=0)
    assert x[np.abs(x) > 1.5][level[np.abs(x) > 1.5].argmax()] == pytest.approx(4, abs=0.35)


def test_flip_takes_a_second_file(cli, open_page):
    status, out, _ = cli("clean", "up.h5", "-o", "a.h5", "--flipped=down.csv", "--report=r.html", "--save-plan=plan.h5")
    assert status == 0 and "from 25.00°" in out and error("a.h5", FLIP.truth) < -55
    (scan,), _ = plot(open_page(Path("r.html").resolve()), "panel-2")
    assert scan["x"][np.argmin(scan["y"])] == pytest.approx(25, abs=0.1)
    assert cli("clean", "up.h5", "-o", "b.h5", "--flipped=down.csv", "--plan=plan.h5", "--report=r.html").status == 0
    assert error("b.h5", FLIP.truth) < -55


def test_svswr_compares_three_methods_and_records_their_settings(cli, open_page):
    options = ("--method=modes,time,cispr", "--line=line.csv", "--sector=front", "--positions=0,2,10,18,30,40cm")
    status, out, _ = cli("svswr", "cut.h5", "-o", "s.csv", *PLACE, *options, "--window=160MHz", "--report=r.html")
    rows = list(csv.DictReader(Path("s.csv").read_text().splitlines()))
    assert status == 0 and "no statement of conformity" in out and list(rows[0])[:2] == ["frequency_hz", "svswr_db"]
    assert [float(row["frequency_hz"]) for row in rows] == 3 * list(BAND)
    assert {float(row["window_hz"]) for row in rows} == {160e6} and rows[-1]["positions_m"] == "0 0.02 0.1 0.18 0.3 0.4"
    curves, (limit,) = plot(open_page(Path("r.html").resolve()), "comparison")
    assert [curve["name"] for curve in curves] == ["modes", "time", "cispr"] and limit["y0"] == 6
    drawn = np.concatenate([curve["y"] for curve in curves])
    np.testing.assert_allclose(drawn, [float(row["svswr_db"]) for row in rows], atol=1e-3)


def test_a_site_over_the_limit_exits_with_one(cli):
    status, out, _ = cli("svswr", "cut.h5", "-o", "s.csv", *PLACE, "--limit=3dB", "--band=4GHz:5GHz", "--json")
    assert status == 1 and json.loads(out)["verdict"] == "fail" and ",fail,modes," in Path("s.csv").read_text()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (
            ("clean", "cut.h5", "-o", "out.h5", "--method=modes", "--radius=3"),
            "--radius: '3' is not a number with a unit",
        ),
        (("clean", "cut.h5", "-o", "out.h5", *PLACE, "--offset-angle=left"), "not an angle"),
        (("clean", "up.h5", "-o", "down.csv", "--flipped=down.csv"), "never overwritten"),
        (("clean", "up.h5", "-o", "out.h5", "--flipped=cut.h5"), "one grid"),
        (("clean", "up.h5", "-o", "out.h5", "--flipped=none.h5"), "none.h5"),
        (("svswr", "cut.h5", "-o", "out.h5", *PLACE), "ends in .csv"),
        (("svswr", "cut.h5", "-o", "line.csv", "--method=cispr", "--line=line.csv"), "never overwritten"),
        (("svswr", "cut.h5", "-o", "out.csv", "--line=line.csv"), "only the method cispr"),
        (("svswr", "cut.h5", "-o", "out.csv", *PLACE, "--method=modes,cispr"), "cut.h5: method cispr"),
        (("svswr", "line.csv", "-o", "out.csv", "--method=cispr", "--positions=0,2,10"), "--positions"),
    ],
)
def test_bad_input_writes_nothing(cli, arguments, words):
    before = sorted(Path().iterdir())
    status, _, err = cli(*arguments)
    assert status == 2 and words in err and sorted(Path().iterdir()) == before


def test_a_unit_that_does_not_fit_the_plan_is_marked_and_gives_the_status_1(cli):
    assert cli("clean", "cut.h5", "-o", "a.h5", "--method=modes", *PLACE, "--save-plan=plan.h5").status == 0
    field = np.stack([CUT.measured.field, np.roll(CUT.measured.field, 45, axis=0)])
    gpu_echo.write(gpu_echo.Measurement(field, ("unit", *CUT.measured.axes), CUT.measured.coords), "lot.h5")
    status, out, _ = cli("clean", "lot.h5", "-o", "b.h5", "--plan=plan.h5", "--json")
    result = gpu_echo.read("b.h5")
    assert (status, json.loads(out)["fits"], result.extras["fits"].tolist()) == (1, False, [True, False])
    assert any("must not be trusted" in line for line in result.history)

    assert "not having fitted" in cli("clean", "b.h5", "-o", "c.mat", "--method=gate").err
    Path("spec.toml").write_text('golden = "a.h5"\n[[limit]]\nmetric = "peak_db"\nmax = 100\n')
    assert cli("screen", "spec.toml", "c.mat", "-o", "out").status == 2
    assert [unit["verdict"] for unit in json.loads(Path("out/results.json").read_text())["units"]] == ["pass", "error"]


def test_a_gate_that_the_direct_path_leaves_as_it_turns_is_a_warning(cli):
    assert "misses the direct path at" in cli("clean", "cut.h5", "-o", "a.h5", "--gate=9ns:12ns").err
    assert "misses" not in cli("clean", "cut.h5", "-o", "a.h5", "--gate=8ns:15ns").err


def test_an_antenna_on_the_axis_gets_the_gate_alone():
    cut = ranges.Site().turntable(BAND, np.arange(0, 360, 2.0), offset_m=0, noise_db=-70).measured
    result = gpu_echo.clean(cut, radius_m=0.05)
    assert result.method == "shared" and "mode filter does not run" in result.reasons[0]
