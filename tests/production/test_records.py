"""What a line keeps of each unit, through restarts, retests and crashes."""

import csv
import datetime
import json
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import openpyxl
import pytest

import gpu_echo
from gpu_echo import Measurement
from gpu_echo.io.atomic import replacing
from gpu_echo.production import screening
from gpu_echo.production.store import TRACE, locked, open_store
from gpu_echo.simulate import arrays
from tests.production.test_screen import rows

DATA = Path(__file__).parents[1] / "data"
GOOD, BAD = [1, 1.01, 1, 1], [1, 0, 1, 1]


@pytest.fixture
def watch(line, monkeypatch):
    """Runs a station through some events, on a clock that gives each of them four seconds."""
    Path("in").mkdir()

    def run(*events, **options):
        steps, now = [step for event in (*events, None) for step in (event, None, None, None)], [0.0]

        def sleep(_):
            if not steps:
                raise KeyboardInterrupt
            now[0] += 1
            (steps.pop(0) or (lambda: None))()

        monkeypatch.setattr(screening, "time", type("Clock", (), {"sleep": sleep, "monotonic": lambda: now[0]}))
        return gpu_echo.screen("spec.toml", output="out", watch="in", **options)

    line.spec()
    return run


def arrives(line, name, weights):
    return lambda: gpu_echo.write(line.unit(weights), f"in/{name}.h5")


def column(*names, folder="out"):
    return [tuple(row[name] for name in names) for row in rows(folder)]


def test_a_restarted_station_keeps_a_failed_unit_whose_file_was_archived(line, watch):
    watch(arrives(line, "A", BAD), arrives(line, "B", GOOD), operator="Ann")
    Path("in/A.h5").unlink()
    assert watch(arrives(line, "C", [1.01] * 4), operator="Bo").summary.sentence().startswith("2 of 3 accepted")
    assert column("unit", "verdict", "operator") == [("A", "fail", "Ann"), ("B", "pass", "Ann"), ("C", "pass", "Bo")]
    line.spec('[[limit]]\nmetric = "peak_db"\nmin = 11')
    watch()
    assert column("unit", "verdict", "attempts") == [("A", "fail", "1"), ("B", "pass", "1"), ("C", "pass", "1")]
    assert watch(lot="next").units == 2


def test_a_retest_shows_in_every_export_and_in_the_first_pass_yield(line, watch, open_page):
    result = watch(arrives(line, "A", BAD), arrives(line, "B", [1.01] * 4), arrives(line, "A", GOOD))
    assert column("unit", "verdict", "attempts", "first_verdict") == [
        ("B", "pass", "1", "pass"),
        ("A", "pass", "2", "fail"),
    ]
    assert (result.accepted, result.first_pass, [each.code for each in result.warnings]) == (2, 1, ["retested"])
    assert json.loads(Path("out/results.json").read_text())["first_pass"] == 1
    assert "First-pass yield\n50.00%" in open_page(line.folder / "out/report.html").locator("dl").first.inner_text()
    assert gpu_echo.screen("spec.toml", "in", "out").first_pass == 1


def test_a_file_that_is_reused_for_each_unit_loses_none(line, watch):
    def measured(serial, weights):
        unit = line.unit(weights)
        one = Measurement(unit.field[None], ("unit", *unit.axes), {**unit.coords, "unit": [serial]})
        return lambda: gpu_echo.write(one, "in/latest.h5")

    watch(measured("A", BAD), measured("B", GOOD))
    assert column("unit", "verdict") == [("A", "fail"), ("B", "pass")]


def test_a_preallocated_file_is_not_judged_until_it_is_filled(line, watch):
    whole, told = line.unit(GOOD), []

    def filled(count):
        def fill():
            with h5py.File("in/A.h5", "r+") as file:
                file["field"][:count] = whole.field[:count]

        return fill

    watch(arrives(line, "A", [0] * 4), filled(70), filled(91), on_result=lambda result: told.append(result.verdict))
    assert told == ["pass"] and column("attempts") == [("1",)]
    result = watch(arrives(line, "B", [0] * 4), Path("in/B.h5").unlink)
    assert [warning.code for warning in result.warnings] == ["unit-vanished"]


def test_a_station_tells_of_a_file_that_it_passes_over_or_never_got_to_read(line, watch, monkeypatch):
    monkeypatch.setattr(screening, "SETTLE_S", 5)
    renamed = (arrives(line, "B", GOOD), lambda: Path("in/B.h5").rename("in/C.h5"))
    result = watch(arrives(line, "A", BAD), Path("in/A.h5").unlink, *renamed, Path("in/D.json").touch)
    assert [warning.code for warning in result.warnings] == ["unit-vanished", "not-units"] and column("unit") == [
        ("C",)
    ]


@pytest.mark.skipif(sys.platform == "win32", reason="a folder with an open file cannot be renamed there")
@pytest.mark.parametrize("folder", ["in", "out"])
def test_a_station_waits_for_a_folder_that_is_away(line, watch, folder):
    meanwhile = arrives(line, "B", BAD) if folder == "out" else None
    away, back = (lambda: Path(folder).rename("away")), (lambda: Path("away").rename(folder))
    result = watch(arrives(line, "A", GOOD), away, meanwhile, back, arrives(line, "B", BAD))
    assert column("unit", "verdict") == [("A", "pass"), ("B", "fail")]
    assert [warning.code for warning in result.warnings] == ["station-waiting"]


def test_a_rerun_leaves_no_stale_export_and_names_what_it_left_out(cli, line):
    gpu_echo.write(line.unit(GOOD), "A.h5")
    cli("screen", line.spec(), "A.h5", "-o", "out", "--xlsx")
    gpu_echo.write(line.unit(BAD), "A.h5")
    Path("out/elements.csv").write_text("my own")
    cli("screen", "spec.toml", "A.h5", "-o", "out")
    assert Path("out/elements.csv").read_text() == "my own"
    assert openpyxl.load_workbook("out/results.xlsx").active["B2"].value == rows()[0]["verdict"] == "fail"
    assert "A (fail): in the last run" in cli("screen", "spec.toml", "golden.h5", "-o", "out").err


def test_a_second_run_on_a_folder_is_refused_while_the_first_lasts(cli, line):
    Path("out").mkdir()
    with locked(Path("out")):
        status, _, err = cli("screen", line.spec(), "golden.h5", "-o", "out")
    assert status == 2 and "another run" in err and not Path("out/results.csv").exists()
    assert cli("screen", "spec.toml", "golden.h5", "-o", "out").status == 0


@pytest.mark.skipif(os.name != "posix", reason="elsewhere a draft is abandoned after a day")
def test_the_drafts_of_a_killed_process_are_cleared_and_a_live_ones_are_not(cli, line):
    Path("out").mkdir()
    code = """
import os, pathlib
from gpu_echo.io.atomic import replacing
with replacing(pathlib.Path("a.csv")) as a, replacing(pathlib.Path("out/results.csv")) as b:
    a.touch(), b.touch(), os.kill(os.getpid(), 9)
"""
    subprocess.run([sys.executable, "-c", code])
    Path("out/.report.html.0123abcd.part").touch()  # as the first release named them
    assert len(list(Path().rglob(".*.part"))) == 3
    with replacing(Path("live.csv")) as live:
        live.touch()
        cli("screen", line.spec(), "golden.h5", "-o", "out")
        cli("metrics", "golden.h5", "-o", "b.csv")
        assert list(Path().rglob(".*.part")) == [live]


def test_exports_say_when_where_and_who_and_each_failure_has_a_sheet(cli, line, open_page):
    source, made = line.lot(40, serials=[f"<i>{k}" for k in range(40)])
    spec = line.spec(line.deviation + 'name = "=cmd"')
    cli("screen", spec, source, "-o", "out", "--xlsx", "--station", "Bay 2", "--operator", "@Ann", "--lot", "L7")
    with Path("out/results.csv").open() as file:
        first = next(csv.DictReader(file))
    assert (first["station"], first["operator"], first["lot"]) == ("Bay 2", "'@Ann", "L7") and "'=cmd.value" in first
    assert datetime.datetime.fromisoformat(first["judged"]).date() <= datetime.datetime.now(datetime.UTC).date()
    listing, suite = json.loads(Path("out/results.json").read_text()), ElementTree.parse("out/junit.xml")
    facts = {each.get("name"): each.get("value") for each in suite.findall(".//property")}
    assert facts == {key: listing[key] for key in ("started", "exported", "station", "operator", "lot")}
    assert {cell.data_type for cell in openpyxl.load_workbook("out/results.xlsx").active[1]} == {"s"}

    page = open_page(line.folder / "out/report.html")
    assert "Bay 2" in page.inner_text("dl") and "36 of 40 accepted" in page.inner_text("#warnings.some")
    assert page.locator("#drift .js-plotly-plot").count() == 2 and page.locator("#sheets svg").count() == 4
    assert page.locator("#drift .main-svg").first.bounding_box()["width"] < 600  # not under its neighbour
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    sheet = page.locator("#sheets details").first.inner_text()
    assert f"<i>{np.argmax(made.faulty >= 0)}" in sheet and "@Ann" in sheet and "=cmd\tfail" in sheet


def test_a_label_like_a_formula_stays_text_in_a_measurements_table(line):
    coords = {"=axis": ["=1+1", "-45", "'plain"], "frequency_hz": [1e9, 2e9]}
    gpu_echo.write(Measurement(np.ones((3, 2)) * 1j, tuple(coords), coords), "m.csv")
    assert not [cell for row in csv.reader(Path("m.csv").read_text().splitlines()) for cell in row if cell[0] in "=-"]
    assert gpu_echo.read("m.csv").coords["=axis"].tolist() == coords["=axis"]


def test_each_elements_gain_is_written_with_an_honest_uncertainty_and_its_correction(line):
    elements, random = arrays.elements_in_room(4, angles=60), np.random.default_rng(0)
    feed, gains = np.array([0.6, 1, 1j, 0.6]), 1 + random.normal(0, 0.05, (100, 8)).view(complex)
    gains[0, 2] = 0
    gpu_echo.write(elements, "elements.h5")
    gpu_echo.write(arrays.measured(elements, feed[None], 30, seed=9), "golden.h5")
    spec = line.spec(f'elements = "elements.h5"\n[[recipe]]\nmethod = "gate"\ngate = ["9ns", "15ns"]\n{line.deviation}')
    table = gpu_echo.screen(spec, arrays.measured(elements, feed * gains, 30), "out").elements
    found, weights = (table[f"{name}_re"] + 1j * table[f"{name}_im"] for name in ("gain", "weight"))
    errors = np.abs(found - gains.ravel()) / table["uncertainty"]
    assert np.mean(errors < 1) > 0.95 and 0.25 < np.sqrt(np.mean(errors**2)) < 0.75  # 0.5 for a coverage factor of 2
    np.testing.assert_allclose((weights * gains.ravel())[3:], 1, atol=0.01)
    assert weights[2] == 0 and len(Path("out/elements.csv").read_text().splitlines()) == 401


def test_the_thresholds_for_naming_an_element_are_the_specs(line):
    gpu_echo.write(line.elements, "elements.h5")
    unit, limit = line.unit([1, 0.4, 1, np.exp(0.3j)]), line.deviation
    named = [
        gpu_echo.Station(line.spec(f'elements = "elements.h5"\n[faults]\n{keys}\n{limit}')).judge(unit).faulty_elements
        for keys in ("", "dead_db = 6\nphase_deg = 10", "level_db = 9")
    ]
    assert named == ["element 1 level -8.0 dB", "element 1 dead; element 3 misphased +17 deg", ""]


def tables(path):
    with closing(sqlite3.connect(path)) as database:
        names = ("setups", "lots", "results", "checks", "members")
        return {name: database.execute(f"SELECT * FROM {name}").fetchall() for name in names}


def test_a_version_1_database_keeps_every_value_and_its_lot_goes_on(line, watch):
    Path("out").mkdir()
    then = tables(shutil.copy(DATA / "results-v1.sqlite", "out/results.sqlite"))
    watch(arrives(line, "008", GOOD))
    for name, now in tables("out/results.sqlite").items():
        assert [row[: len(old)] for row, old in zip(now, then[name], strict=False)] == then[name]
    assert column("unit", "verdict", "first_verdict") == [
        ("007", "pass", "pass"),
        ("008", "fail", "fail"),
        ("009", "error", "error"),
        ("008", "pass", "fail"),
    ]


def test_a_stored_version_2_database_opens_whole(line):
    with open_store(Path(shutil.copy(DATA / "results-v2.sqlite", "db"))) as store:
        ((records, traces),) = store.pages()
    (good, bad), trace = (record.result() for record in records), dict(zip(TRACE, traces[1], strict=True))
    assert (good.verdict, bad.faulty_elements) == ("pass", "element 1 dead")
    assert (trace["station"], trace["lot"], trace["attempts"], trace["first_verdict"]) == ("Bay 2", "L7", 2, "pass")
    np.testing.assert_allclose(bad.element_gains, BAD, atol=1e-5)


@pytest.mark.parametrize("version", [1, 2])
def test_results_json_has_every_key_that_it_had(line, version):
    gpu_echo.screen(line.spec(), "golden.h5", "out")
    then, now = (json.loads(path.read_text()) for path in (DATA / f"results-v{version}.json", Path("out/results.json")))
    assert (then["version"], now["version"]) == (version, 2)
    for old, new in ((then, now), (then["units"][0], now["units"][0])):
        assert all(type(new[key]) is type(value) for key, value in old.items())
    assert set(then["units"][0]["checks"][0]) == set(now["units"][0]["checks"][0])
