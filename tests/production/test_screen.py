"""`gpu-echo screen`: inputs, outputs, resuming, watching and drafting."""

import csv
import json
import shutil
import signal
import sqlite3
import subprocess
import sys
import time
import tomllib
from contextlib import closing
from pathlib import Path
from xml.etree import ElementTree

import h5py
import numpy as np
import openpyxl
import pytest

import gpu_echo
from gpu_echo.production import lots, screening
from gpu_echo.production import spec as specs
from gpu_echo.production.preparation import prepare
from gpu_echo.production.store import Store, open_store
from gpu_echo.production.workers import open_pool


def rows(folder="out"):
    with (Path(folder) / "results.csv").open(newline="", encoding="utf-8") as file:
        return [{name: cell for name, cell in row.items() if name != "judged"} for row in csv.DictReader(file)]


def stored(folder="out"):
    with closing(sqlite3.connect(f"{folder}/results.sqlite")) as database:
        return database.execute("SELECT count(*) FROM results").fetchone()[0]


def test_a_lot_in_one_file_is_screened_and_every_export_agrees(cli, line, open_page):
    serials = ["007", "1E3", "=1+1", "<b>&x", *(f"SN{k}" for k in range(4, 600))]
    source, made = line.lot(600, serials=serials)
    gpu_echo.write(line.elements, "elements.h5")
    status, out, _ = cli(
        "screen", line.spec(f'elements = "elements.h5"\n{line.deviation}'), source, "-o", "out", "--xlsx"
    )
    assert status == 1 and "540 of 600 accepted" in out
    table, verdicts = rows(), ["fail" if element >= 0 else "pass" for element in made.faulty]
    assert [row["verdict"] for row in table] == verdicts
    assert [row["unit"] for row in table[:4]] == ["007", "1E3", "'=1+1", "<b>&x"]
    for row, element, dead in zip(table, made.faulty, made.dead, strict=True):
        assert element < 0 or row["faulty_elements"].startswith(f"element {element} {'dead' if dead else 'misphased'}")
    listing = json.loads(Path("out/results.json").read_text())
    assert [(unit["unit"], unit["verdict"]) for unit in listing["units"]] == list(zip(serials, verdicts, strict=True))
    assert set(listing["versions"]) == {"software", "spec", "golden", "elements"}
    cases = ElementTree.parse("out/junit.xml").findall(".//testcase")
    assert [(case.get("name"), len(case)) for case in cases] == list(zip(serials, made.faulty >= 0, strict=True))
    cells = openpyxl.load_workbook("out/results.xlsx").active["A"][1:4]
    assert [(cell.value, cell.data_type) for cell in cells] == [(serial, "s") for serial in serials[:3]]

    page, values = (
        open_page(line.folder / "out/report.html"),
        np.array([float(row["deviation_db.value"]) for row in table]),
    )
    assert "90.00%" in page.inner_text("dl") and page.locator("#pareto .bars .point").count() == 1
    assert f"Cpk {(1.5 - values.mean()) / (3 * values.std(ddof=1)):.2f}" in page.inner_text("#spreads")
    assert page.locator("#failing figure").count() == 12 and page.locator("#rejected tr").count() == 61


def test_files_and_folders_keep_their_order_and_a_bad_unit_does_not_stop_the_lot(cli, line):
    Path("units").mkdir()
    for name, weights in (("SN10.h5", [1] * 4), ("SN9.csv", [1, 1, 0, 1]), ("SN1.h5", [np.nan] * 4)):
        gpu_echo.write(line.unit(weights), f"units/{name}")
    Path("units/SN2.h5").write_text("cut short")
    Path("units/README.md").write_text("notes")
    status, _, err = cli("screen", line.spec(), "golden.h5", "units", "units/SN10.h5", "-o", "out")
    found = [(row["unit"], row["verdict"]) for row in rows()]
    assert found == [("golden", "pass"), ("SN1", "error"), ("SN2", "error"), ("SN9", "fail"), ("SN10", "pass")]
    assert status == 2 and "README.md" in err
    assert cli("screen", "spec.toml", "units/SN10.h5", "-o", "out").status == 0
    assert cli("screen", "spec.toml", "units", "-o", "units").status == 2


@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_a_verdict_does_not_depend_on_the_lot(cli, line, backend):
    spec, (source, _) = line.spec(line.deviation + '[[limit]]\nmetric = "sidelobe_db"\nmax = -10'), line.lot(30)
    cli("screen", spec, source, "-o", "out", "--backend", backend)
    station, units = gpu_echo.Station(spec), gpu_echo.read(source)
    for row, field in zip(rows(), units.field, strict=True):
        alone = station.judge(gpu_echo.Measurement(field, units.axes[1:], units.coords))
        assert alone.verdict == row["verdict"]
        assert [float(row[f"{check.name}.value"]) for check in alone.checks] == pytest.approx(
            [check.value for check in alone.checks], abs=1e-3
        )


def test_only_what_has_changed_is_judged_again(cli, line):
    spec, (source, made) = line.spec(), line.lot(40)
    cli("screen", spec, source, "-o", "out")
    first, good = rows(), int(np.argmax(made.faulty < 0))
    assert "40 of the units were judged before" in cli("screen", spec, source, "-o", "out").out
    assert rows() == first and stored() == 40
    with h5py.File(source, "r+") as file:
        file["field"][good] *= 2
    assert "39 of the units" in cli("screen", spec, source, "-o", "out").out
    assert rows()[good]["verdict"] == "fail" and len(rows()) == 40
    gpu_echo.write(line.unit([3] * 4), "golden.h5")
    assert "judged before" not in cli("screen", spec, source, "-o", "out").out
    assert cli("screen", line.spec(line.deviation.replace("1.5", "99")), source, "-o", "out").status == 0


def test_a_killed_run_resumes_to_the_same_results(cli, line):
    spec, (source, _) = line.spec(), line.lot(1200)
    cli("screen", spec, source, "-o", "whole")
    code = """
import os, signal, sys
from gpu_echo.cli import main
from gpu_echo.production.store import Store
insert = Store._insert
def fatal(self, units):
    numbers = insert(self, units)
    if units[-1][0].place >= 700:  # in the middle of a transaction
        os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
    return numbers
Store._insert = fatal
main(sys.argv[1:])
"""
    subprocess.run([sys.executable, "-c", code, "screen", spec, source, "-o", "out"], capture_output=True)
    assert 0 < stored() < 700 and not Path("out/results.csv").exists()
    assert "judged before" in cli("screen", spec, source, "-o", "out").out
    assert rows() == rows("whole") and stored() == 1200


def test_a_full_disk_is_an_error_and_the_run_resumes(cli, line, monkeypatch):
    spec, (source, _) = line.spec(), line.lot(1200)
    cli("screen", spec, source, "-o", "whole")
    begin = Store.begin_lot
    with monkeypatch.context() as full:
        full.setattr(
            Store, "begin_lot", lambda self, *a: (begin(self, *a), self._db.execute("PRAGMA max_page_count=120"))
        )
        status, _, err = cli("screen", spec, source, "-o", "out")
    assert status == 2 and "disk is full" in err and 0 < stored() < 1200
    cli("screen", spec, source, "-o", "out")
    assert rows() == rows("whole") and stored() == 1200


def test_a_stored_version_1_database_opens_whole_and_takes_another_lot(cli, line):
    Path("out").mkdir()
    shutil.copy(Path(__file__).parents[1] / "data" / "results-v1.sqlite", "out/results.sqlite")
    with open_store(Path("out/results.sqlite")) as store:
        ((records, _),) = store.pages()
    found = [(own.unit, own.verdict, [round(c.value, 2) for c in own.result().checks]) for own in records]
    assert found == [("007", "pass", [0.0]), ("008", "fail", [6.02]), ("009", "error", [])]
    assert cli("screen", line.spec(), "golden.h5", "-o", "out").status == 0 and stored() == 4


def test_a_database_that_is_not_ours_is_left_alone(cli, line):
    Path("out").mkdir()
    Path("out/results.sqlite").write_text("someone else's " * 99)
    assert cli("screen", line.spec(), "golden.h5", "-o", "out").status == 2
    assert Path("out/results.sqlite").read_text().startswith("someone")


def test_a_watched_file_is_judged_once_it_is_whole_and_again_when_it_changes(line):
    Path("in").mkdir()
    setup, whole = prepare(line.spec(), specs.load(line.spec(), specs.Spec), "numpy"), Path("golden.h5").read_bytes()
    with open_store(Path("db")) as store, open_pool(setup.judge, "numpy") as pool:
        store.begin_lot(setup.fingerprint, {}, "")
        watcher = screening.FolderWatch(setup, Path("in"), [], store, pool)

        def at(*times):
            return [(result.unit, result.verdict) for now in times for result in watcher.poll(now)]

        Path("in/A.h5").write_bytes(whole[:3000])
        Path("in/B.h5.part").write_bytes(whole)
        assert at(0, 1, 5) == []
        Path("in/A.h5").write_bytes(whole)
        assert at(6, 6.1) == [] and at(7, 8, 30) == [("A", "pass")]
        gpu_echo.write(line.unit([2] * 4), "in/A.h5")
        Path("in/C.h5").write_bytes(whole[:3000])
        assert at(31, 32) == [("A", "fail")] and at(42, 43) == [("C", "error")]
        assert [(result.unit, result.verdict) for result in next(store.pages())[0]] == [("A", "fail"), ("C", "error")]


@pytest.mark.skipif(sys.platform == "win32", reason="a process cannot be asked to stop there")
def test_watch_runs_until_it_is_stopped(line):
    Path("in").mkdir()
    command = [sys.executable, "-m", "gpu_echo", "screen", line.spec(), "--watch", "in", "-o", "out"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as station:
        try:
            assert station.stdout.readline().startswith("Watching")
            gpu_echo.write(line.unit([1] * 4), "in/SN1.h5")
            assert station.stdout.readline() == "SN1: pass\n"
            time.sleep(2 * screening.POLL_S)
            station.send_signal(signal.SIGTERM)
            assert station.wait(120) == 0
        finally:
            station.kill()
    assert [row["unit"] for row in rows()] == ["SN1"]


def test_drafted_limits_pass_good_units_and_catch_faulty_ones(cli, line):
    good, (mixed, made) = line.lot(60, "good.h5", faulty_share=0)[0], line.lot(200)
    assert cli("draft", line.spec("# my notes\n"), good, "-o", "drafted.toml").status == 0
    assert "# my notes" in Path("drafted.toml").read_text()
    cli("screen", "drafted.toml", mixed, "-o", "out")
    assert [row["verdict"] == "fail" for row in rows()] == list(made.faulty >= 0)

    partly = f'{line.deviation}[[limit]]\nmetric = "peak_db"\n{"frequency = " + json.dumps(["5GHz"] * 2)}\n'
    assert cli("draft", line.spec(partly), good, "-o", "drafted.toml").status == 0
    kept, peak = tomllib.loads(Path("drafted.toml").read_text())["limit"]
    spread_db = 4.5 * 20 / np.log(10) * 0.01 / 2  # four elements of 1% each
    assert kept["max"] == 1.5 and (peak["min"], peak["max"]) == pytest.approx(
        (12.04 - spread_db, 12.04 + spread_db), abs=0.06
    )
    assert "cannot show a spread" in cli("draft", "spec.toml", "golden.h5", "-o", "drafted.toml").err


def test_drafting_names_the_faulty_units_among_those_given_as_good(cli, line):
    lot, made = line.lot(60, faulty_share=0.05)
    out = cli("draft", line.spec('[[limit]]\nmetric = "deviation_db"\n'), lot, "-o", "drafted.toml").out
    assert f"its max: {', '.join(map(str, np.flatnonzero(made.faulty >= 0)))}." in out


def test_a_readers_guess_is_passed_on_and_old_results_are_no_unit(cli, line):
    Path("units").mkdir()
    unit = line.unit([1, 1, 1, 1])
    guessed = gpu_echo.Measurement(unit.field, unit.axes, unit.coords, attrs={"read_warnings": ["A guess."]})
    gpu_echo.write(guessed, "units/7.h5")
    for folder in ("units/old", "units/new"):
        status, out, _ = cli("screen", line.spec(), "units", "-o", folder, "--json")
        told = json.loads(out)
        assert (status, told["units"], told["accepted"]) == (0, 1, 1) and "7.h5: A guess." in told["warnings"][-1]


def test_a_batch_is_bounded_whatever_the_lot(line):
    setup = prepare(line.spec(), specs.load(line.spec(), specs.Spec), "numpy")
    sizes = [
        len(field)
        for (_, field), _ in lots.batches(line.lot(700)[0], setup, lambda entries: [None] * len(entries), True)
    ]
    assert sizes == [256, 256, 188]
