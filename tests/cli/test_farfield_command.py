"""`gpu-echo farfield`, its report and its plans."""

import json
import queue
import shlex
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import gpu_echo
from gpu_echo.cli import bars
from gpu_echo.simulate.dipoles import on_plane
from gpu_echo.simulate.spheres import small_array, spherical_scan

HZ, THETA, PHI = np.array([2e9]), np.arange(0, 181, 15.0), np.arange(0, 360, 15.0)
ANTENNA = small_array(HZ, (0, 0.01, 0.02))
SPEC = 'plan = "plan.h5"\ngolden = "scan.h5"\n[[limit]]\nmetric = "deviation_db"\nwithin_db = 10\nmax = 0.5\n'


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gpu_echo.write(spherical_scan(ANTENNA, 1.0, THETA, PHI), "scan.h5")
    return tmp_path


def test_the_command_writes_the_far_field_and_a_plan_that_screens_a_lot(cli):
    done = cli(
        "farfield", "scan.h5", "-o", "far.h5", "--distance=1m", "--theta=0:180:10", "--save-plan=plan.h5", "--json"
    )
    assert done.status == 0 and json.loads(done.out)["method"] == "spherical"
    np.testing.assert_allclose(
        gpu_echo.read("far.h5").field, ANTENNA.far_field(np.arange(0, 181, 10), np.arange(0, 360, 5)), atol=1e-4
    )
    good, dead = (
        gpu_echo.read("scan.h5"),
        ANTENNA._replace(moment=ANTENNA.moment * np.array([0, 1, 1, 1] * 2)[:, None, None]),
    )
    garbled = np.random.default_rng(0).permuted(good.field, axis=2)
    lot = np.stack([good.field, spherical_scan(dead, 1.0, THETA, PHI).field, garbled])
    gpu_echo.write(replace(good, field=lot, axes=("unit", *good.axes)), "lot.h5")
    Path("spec.toml").write_text(SPEC)
    assert gpu_echo.screen("spec.toml", ["lot.h5"], "out").table["verdict"].tolist() == ["pass", "fail", "error"]
    assert cli("farfield", "lot.h5", "-o", "lot-far.h5", "--plan=plan.h5").status == 1
    assert "already fixes" in cli("farfield", "scan.h5", "-o", "x.h5", "--plan=plan.h5", "--probe=WR90").err
    assert "gpu-echo farfield" in cli("clean", "scan.h5", "-o", "x.h5", "--plan=plan.h5").err
    assert cli("farfield", "scan.h5", "-o", "far.h5", "--distance=1m", "--probe=far.h5").status == 2


def test_screening_passes_on_what_is_doubtful_about_the_plan():
    gpu_echo.write(ANTENNA.scan(*on_plane(0.3, 1.2, 0.06)), "scan.h5")
    gpu_echo.farfield("scan.h5", save_plan="plan.h5")
    Path("spec.toml").write_text(SPEC)
    assert "scan-partial" in [warning.code for warning in gpu_echo.screen("spec.toml", ["scan.h5"], "out").warnings]


def test_a_stored_plan_of_version_1_gives_the_far_field():
    plan = gpu_echo.load_plan(Path(__file__).parents[1] / "data" / "farfield-plan-v1.h5")
    truth = ANTENNA.far_field(plan.grid.theta_deg, plan.grid.phi_deg)
    np.testing.assert_allclose(plan.apply(gpu_echo.read("scan.h5")).measurement.field, truth, atol=2e-3)


def test_the_report_draws_only_valid_directions_and_the_cut_off(cli, folder, open_page):
    gpu_echo.write(spherical_scan(ANTENNA, 1.0, THETA[:9], PHI), "scan.h5")
    flags = ["--distance=1m", "--radius=5cm", "--position=0,1cm,2cm", "--theta=0:180:5", "--directivity"]
    assert cli("farfield", "scan.h5", "-o", "far.h5", *flags, "--report=far.html").status == 0
    page, far = open_page(folder / "far.html"), gpu_echo.read("far.h5")
    x, y = np.array(page.evaluate("(({x, y}) => [x, y])(document.getElementById('panel-0').data[0])"), float)
    assert 90 < np.abs(x[np.isfinite(y)]).max() < 120
    assert y[x == 0][0] == pytest.approx(20 * np.log10(abs(far.field[0, 0, 0, 0])), abs=0.02)
    assert page.evaluate("document.getElementById('panel-3').layout.shapes[0].x1") > 2
    assert cli(*shlex.split(page.inner_text("#command"))[1:]).status == 0


def test_the_report_of_currents_has_principal_planes_in_dbi_and_marks_what_was_not_scanned(cli, folder, open_page):
    gpu_echo.write(spherical_scan(ANTENNA, 1.0, THETA[:9], PHI), "scan.h5")
    flags = ["--distance=1m", "--antenna-sphere=0,0,0.02,0.08", "--directivity", "--report=run.html"]
    assert cli("currents", "scan.h5", "-o", "far.h5", *flags).status == 0
    page, far = open_page(folder / "run.html"), gpu_echo.read("far.h5").field
    assert page.evaluate("data.cuts.map((cut) => cut.label)") == ["Theta (°) at phi = 0°", "Theta (°) at phi = 90°"]
    scanned, dotted = np.array(page.evaluate("cut0.data.map((trace) => trace.y)"), float)
    assert scanned[180] == pytest.approx(10 * np.log10((np.abs(far[:, 0, 0]) ** 2).sum()), abs=0.02)
    assert np.isfinite(scanned[60:301]).all() and np.isnan(scanned[:40]).all() and np.isfinite(dotted[:40]).all()


def test_a_long_step_is_logged_with_the_time_that_is_left(monkeypatch):
    lines, clock = queue.Queue(), [0.0]
    monkeypatch.setattr(bars, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    monkeypatch.setattr(bars, "print", lambda text, file: lines.put(text), raising=False)
    monkeypatch.setattr(bars, "_FIRST_LOG_S", 0.01)
    monkeypatch.setattr(bars, "_LOG_EVERY_S", 0.01)
    with bars.bar("Factoring", 4) as advance:
        assert lines.get(timeout=60) == "Factoring: 0% after 1 s"
        clock[0] = 60.0
        advance(1)
        said = (lines.get(timeout=60) for _ in range(1000))
        assert next(line for line in said if "left" in line) == "Factoring: 25% after 60 s, about 3 min left"
