"""`gpu-echo currents` and its report."""

import json
import shlex

import numpy as np
import pytest
import trimesh

import gpu_echo
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.simulate import dipoles

HULLS = ["--antenna-box=-0.03,-0.03,-0.03,0.03,0.03,0.03", "--scatterer-sphere=0.3,0.02,0,0.03", "--spacing=2cm"]
BLOCKED, FREE = dipoles.shadowed(np.linspace(0.8e9, 2.8e9, 21))


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gpu_echo.write(BLOCKED.scan(*dipoles.on_sphere(1.0, 15)), "scan.h5")
    return tmp_path


def test_a_scan_gives_the_free_space_pattern_and_a_plan_for_the_next(cli, folder):
    np.save("points.npy", points := np.array([[0.3, 0.02, 0.0], [0, 0.5, 0]]))
    sides = ["--save-plan=plan.h5", "--save-currents=j.h5", "--field-at=points.npy", "--save-field=near.h5"]
    ran = cli("currents", "scan.h5", "-o", "far.h5", *HULLS, "--gate=-1ns:1.2ns", "--json", *sides)
    told, far = json.loads(ran.out), gpu_echo.read("far.h5")
    assert (ran.status, told["method"], told["warnings"], told["fits"]) == (0, "shared", [], True)
    assert far.sizes == {"polarization": 2, "theta_deg": 37, "phi_deg": 72, "frequency_hz": 21}
    assert pattern_error_db(far.field, FREE.far_field(far.coords["theta_deg"], far.coords["phi_deg"])).max() < -33
    assert pattern_error_db(gpu_echo.read("near.h5").field, FREE.field(points).transpose(1, 0, 2)).max() < -33
    assert gpu_echo.read("j.h5").sizes == {"polarization": 3, "element": 54, "frequency_hz": 21}
    assert cli("currents", "scan.h5", "-o", "cut.h5", "--plan=plan.h5", "--theta=90", "--phi=0:90:45").status == 0
    np.testing.assert_allclose(gpu_echo.read("cut.h5").field[:, 0], far.field[:, 18, :19:9], atol=1e-9)
    assert not list(folder.glob(".*"))


def test_a_mesh_in_millimetres_at_one_frequency(cli, folder):
    trimesh.creation.box((60, 60, 60)).export("hull.stl")
    options = ["--antenna-mesh=hull.stl", "--mesh-unit=mm", HULLS[1], "--band=2GHz:2GHz", "--components=ludwig3"]
    ran = cli("currents", "scan.h5", "-o", "far.h5", *options, "--directivity", "--probe-dipole=0,0,0,1,0,0,2,0")
    far = gpu_echo.read("far.h5")
    assert ran.status == 0 and "spatial filtering alone" in ran.err
    assert far.coords["polarization"].tolist() == ["co", "cross"]
    weights = np.sin(np.radians(far.coords["theta_deg"]))
    assert weights @ (np.abs(far.field) ** 2).sum(axis=0).mean(axis=1) / weights.sum() == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ([], "one hull"),
        (["--antenna-box=0,0,0,1,1"], "--antenna-box"),
        (["--antenna-box=0,0,0,1,-1,1"], "--antenna-box: its second corner"),
        (["--antenna-box=-30,-30,-30,30,30,30"], "in metres"),
        (["--antenna-mesh=scan.h5"], "STL"),
        ([*HULLS, "--gate=2ns:1ns"], "not after"),
        ([*HULLS, "--theta=0:180:0"], "--theta"),
        ([*HULLS, "--theta=180:0:-5"], "does not rise"),
        ([*HULLS, "--phi=0:360:0.001"], "100,000 steps"),
        ([*HULLS, "--memory=4"], "--memory"),
        ([*HULLS, "--save-field=near.h5"], "--field-at"),
        ([*HULLS, "--save-currents=scan.h5"], "never overwritten"),
        ([*HULLS, "--plan=scan.h5"], "already fixes"),
    ],
)
def test_bad_input_leaves_nothing_behind(cli, folder, arguments, message):
    ran = cli("currents", "scan.h5", "-o", "far.h5", *arguments)
    assert ran.status == 2 and message in ran.err
    assert [path.name for path in folder.iterdir()] == ["scan.h5"]


def test_the_report_draws_cuts_maps_and_delays_and_its_command_repeats_the_run(cli, folder, open_page):
    assert cli("currents", "scan.h5", "-o", "far.h5", *HULLS, "--report=run.html").status == 0
    page, first = open_page(folder / "run.html"), gpu_echo.read("far.h5").field
    page.select_option("#frequency", "3")
    page.select_option("#view", "2")
    levels = np.array(page.evaluate("cut0.data.map((trace) => trace.y)"))
    assert levels.shape == (3, 361) and page.evaluate("[maps.data.length, delays.data.length]") == [3, 3]
    assert levels[2].max() == pytest.approx(10 * np.log10((np.abs(first[..., 3]) ** 2).sum(axis=0).max()), abs=1)
    assert cli(*shlex.split(page.inner_text("#command"))[1:]).status == 0
    np.testing.assert_allclose(gpu_echo.read("far.h5").field, first, atol=1e-9)


def test_a_scan_that_does_not_fit_the_plan_is_marked_and_gives_the_status_1(cli, folder):
    band = "--band=2GHz:2GHz"
    assert cli("currents", "scan.h5", "-o", "far.h5", *HULLS, band, "--save-plan=plan.h5").status == 0
    assert cli("currents", "scan.h5", "-o", "far.h5", "--plan=plan.h5").status == 0
    assert gpu_echo.read("far.h5").frequency_hz.tolist() == [2e9]
    scan = gpu_echo.read("scan.h5")
    np.random.default_rng(0).shuffle(scan.field)
    gpu_echo.write(scan, "shuffled.h5")
    assert cli("currents", "shuffled.h5", "-o", "far.h5", "--plan=plan.h5", band).status == 1
    assert not gpu_echo.read("far.h5").extras["fits"]
