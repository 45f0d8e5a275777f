"""Many files in one process."""

import json
from pathlib import Path

import numpy as np
import pandas
import pytest

import gpu_echo
from gpu_echo import Measurement

ANGLES, BAND = np.arange(0, 360, 5.0), np.linspace(4e9, 6e9, 61)


def cut(level, delay_s=9e-9):
    """Its half-power points are 90° apart."""
    beam = np.exp(-np.log(2) / 2 * (((ANGLES + 180) % 360 - 180) / 45) ** 2)
    field = level * np.outer(beam, np.exp(-2j * np.pi * BAND * delay_s))
    return Measurement(field, ("angle_deg", "frequency_hz"), {"angle_deg": ANGLES, "frequency_hz": BAND})


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("later").mkdir()
    gpu_echo.write(cut(1), "a.csv")
    gpu_echo.write(cut(0.1), "later/a.csv")
    Path("bad.csv").write_text("no numbers here")


def test_a_bad_file_does_not_stop_the_rest(cli):
    done = cli("clean", "a.csv", "bad.csv", "later/a.csv", "-o", "out", "--method=gate", "--gate=4ns:14ns")
    summary = pandas.read_csv("out/summary.csv")
    assert done.status == 2 and "Cleaned 2 of 3 inputs" in done.out and "bad.csv" in summary["message"][1]
    assert (summary["status"] == "error").tolist() == [False, True, False]
    np.testing.assert_allclose(summary[["peak_db", "beamwidth_deg"]][::2], [[0, 90], [-20, 90]], atol=0.05)
    for level, path in zip((1, 0.1), summary["output"][::2], strict=True):
        np.testing.assert_allclose(gpu_echo.read(path).field, cut(level).field, atol=2e-3)


def test_one_plan_serves_all_and_a_misfit_gives_the_status_1(cli):
    gpu_echo.save_plan(gpu_echo.plan_gate(BAND, (6e-9, 12e-9)), "plan.h5")
    gpu_echo.write(cut(1, 22e-9), "far.h5")
    done = cli("clean", "a.csv", "far.h5", "-o", "out", "--plan=plan.h5", "--ending=csv", "--reports", "--json")
    assert done.status == 1 and json.loads(done.out)["table"]["status"][1] == "unfit"
    assert {path.name for path in Path("out").iterdir()} == {"a.csv", "a.html", "far.csv", "far.html", "summary.csv"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-o . --ending=csv", "inputs are never overwritten"),
        ("-o out.h5", "written to a folder"),
        ("-o out --report=page.html", "--reports"),
        ("-o out --method=magic", "'magic' is not known"),
    ],
)
def test_a_slip_is_refused_before_any_work(cli, flags, message):
    before = set(Path().rglob("*"))
    done = cli("clean", "a.csv", "bad.csv", *flags.split())
    assert done.status == 2 and message in done.err and set(Path().rglob("*")) == before


def test_clean_prints_the_main_figures(cli):
    out = " ".join(cli("clean", "later/a.csv", "-o", "out.h5").out.split())
    assert "At 5 GHz: peak -20.00" in out and "beamwidth 90.0°" in out
