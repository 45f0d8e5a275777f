import json
import shlex
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

import gpu_echo
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.simulate.scenes import IMPULSES_GATE_S, impulses, room

SCENE = room(np.linspace(4e9, 6e9, 121), angles=36, leakage=(9e-9, -12))


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gpu_echo.write(SCENE.measured, tmp_path / "Ann's &lt; cut.h5")
    return next(tmp_path.iterdir())


@pytest.mark.parametrize("output", ["out.h5", "out.csv"])
def test_clean_with_no_options(cli, source, output):
    status, out, _ = cli("clean", source, "-o", output, "--json")
    result = json.loads(out)
    assert status == 0 and result["method"] == "shared" and "Leakage" in result["warnings"][0]
    assert result["gate_s"][0] < 42e-9 < result["gate_s"][1] < 49e-9
    assert pattern_error_db(gpu_echo.read(output).field, SCENE.truth.field).max() < -45


def test_the_sparse_method_stores_each_traces_status(cli, source):
    options = ("--method", "sparse", "--gate=-20ns:-14.5ns", "--noise", "1.1e-5", "--backend", "numpy")
    assert cli("clean", source, "-o", "out.h5", *options).status == 0
    result = gpu_echo.read("out.h5")
    assert result.extras["solver_converged"].all() and result.extras["solver_iterations"].min() > 0
    residual = result.extras["solver_residual"] / (1.1e-5 * 11)  # a mean of two iterates lies inside the limit
    assert residual.min() > 0.8 and np.median(residual) > 0.98 and residual.max() < 1.001
    assert pattern_error_db(result.field, SCENE.truth.field).max() < -30


def test_a_saved_plan_gives_the_same_result(cli, source):
    assert cli("clean", source, "-o", "a.h5", "--save-plan", "plan.h5").status == 0
    assert cli("clean", source, "-o", "b.h5", "--plan", "plan.h5").status == 0
    np.testing.assert_array_equal(gpu_echo.read("a.h5").field, gpu_echo.read("b.h5").field)
    assert "is an input" in cli("clean", source, "-o", "plan.h5", "--plan", "plan.h5").err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--gate=40:46"], "not a number with a unit"),
        (["--gate=40ns"], "START:STOP"),
        (["--gate=46ns:40ns"], "not after the start"),
        (["--method=best"], "is not known"),
        (["--notch"], "no gate"),
        (["--noise=-3"], "noise"),
        (["--band=1GHz:2GHz"], "4 GHz to 6 GHz"),
        (["--backend=tpu"], "is not known"),
        (["--report=missing/report.html"], "does not exist"),
        (["--report=report.txt"], ".html"),
        (["--save-plan=out.h5"], "two outputs"),
        (["--plan=none.h5"], "no such file"),
    ],
)
def test_bad_options_exit_with_2_and_leave_the_old_output(cli, source, tmp_path, options, words):
    (tmp_path / "out.h5").write_text("precious")
    status, out, err = cli("clean", source, "-o", "out.h5", *options)
    assert (status, out) == (2, "") and words in err
    assert (tmp_path / "out.h5").read_text() == "precious" and len(list(tmp_path.iterdir())) == 2


def test_the_input_is_never_overwritten(cli, source):
    before = source.read_bytes()
    assert cli("clean", source, "-o", f"./{source.name}").status == 2
    assert source.read_bytes() == before


def test_a_fault_late_in_the_file_leaves_no_output(cli, tmp_path):
    measured = impulses(60_000).measured
    measured.field[-1, 5] = np.nan
    gpu_echo.write(measured, tmp_path / "in.h5")
    outputs = ("-o", tmp_path / "out.h5", "--report", tmp_path / "r.html", "--save-plan", tmp_path / "p.h5")
    status, _, err = cli("clean", tmp_path / "in.h5", "--method=gate", *outputs)
    assert status == 2 and "element 59999" in err
    assert [path.name for path in tmp_path.iterdir()] == ["in.h5"]


def test_memory_does_not_grow_with_the_file(cli, tmp_path):
    scene, peaks = impulses(1000).measured, []
    for copies in (120, 360):
        field = np.tile(scene.field, (copies, 1))
        gpu_echo.write(gpu_echo.Measurement(field, scene.axes, scene.coords), tmp_path / "in.h5")
        tracemalloc.start()
        status = cli(
            "clean", tmp_path / "in.h5", "-o", tmp_path / "out.h5", "--method=gate", "--gate=-.7ns:2.05ns"
        ).status
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        assert status == 0
    assert peaks[1] < 1.2 * peaks[0] < field.nbytes
    expected = gpu_echo.time_gate(scene.field, scene.frequency_hz, IMPULSES_GATE_S)
    np.testing.assert_allclose(gpu_echo.read(tmp_path / "out.h5").field[-1000:], expected, atol=1e-5)


def test_help_imports_nothing_heavy():
    code = (
        "import sys, gpu_echo.cli as c; c.main(['clean', '-h']); print({'numpy', 'h5py', 'jinja2'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.endswith("set()\n")


def plotted(page, plot, expression):
    return page.evaluate(f"(() => {{ const plot = document.getElementById('{plot}'); return {expression}; }})()")


def test_the_report_shows_the_run_and_its_command_repeats_it(cli, source, tmp_path, open_page):
    gate_s = json.loads(cli("clean", source, "-o", "out.h5", "--report", "report.html", "--json").out)["gate_s"]
    cleaned, page = gpu_echo.read("out.h5").field, open_page(tmp_path / "report.html")
    assert source.name in page.inner_text("h1") and "Leakage at" in page.inner_text("#warnings")
    assert page.locator("#delays .heatmaplayer image").count() == 1
    edges = plotted(page, "delays", "plot.layout.shapes.filter((s) => s.type == 'line').map((s) => s.x0)")
    np.testing.assert_allclose(edges, np.multiply(gate_s, 1e9))

    page.uncheck("#centre")
    drawn = page.locator("#polar .js-line").last.get_attribute("d")
    page.select_option("#frequency", label="4.5 GHz")
    for trace, field in enumerate((SCENE.measured.field, cleaned)):
        level = plotted(page, "cartesian", f"plot.data[{trace}].y")
        np.testing.assert_allclose(level, 20 * np.log10(np.abs(field[:, 30])), atol=0.02)
    assert page.locator("#polar .js-line").last.get_attribute("d") != drawn

    (tmp_path / "out.h5").unlink()
    assert cli(*shlex.split(page.inner_text("#command"))[1:]).status == 0
    np.testing.assert_allclose(gpu_echo.read("out.h5").field, cleaned, atol=1e-7)


@pytest.mark.parametrize("shape", [(), (5,), (2, 3, 6)])
def test_the_report_draws_for_any_axes(cli, tmp_path, open_page, shape):
    axes = {0: (), 1: ("unit",), 3: ("polarization", "theta_deg", "phi_deg")}[len(shape)]
    coords = {name: 30.0 * np.arange(size) for name, size in zip(axes, shape, strict=True) if name.endswith("deg")}
    field = SCENE.measured.field[::-1][: int(np.prod(shape))].reshape(*shape, -1)
    coords["frequency_hz"] = SCENE.measured.frequency_hz
    gpu_echo.write(gpu_echo.Measurement(field, (*axes, "frequency_hz"), coords), tmp_path / "in.h5")
    assert cli("clean", tmp_path / "in.h5", "-o", tmp_path / "out.h5", "--report", tmp_path / "r.html").status == 0
    page = open_page(tmp_path / "r.html")
    assert page.locator("#spectrum .scatterlayer .js-line").count() == 4  # with the error bar's two edges
    assert page.locator("#polar").is_visible() == (len(shape) == 3)


@pytest.mark.parametrize("flags", ["--method=gate --gate 39ns:46ns --shape=normal", ""])
def test_the_pattern_and_the_command_follow_a_dragged_gate(cli, source, tmp_path, open_page, flags):
    cli("clean", source, "-o", "out.h5", "--report", "report.html", *flags.split())
    page = open_page(tmp_path / "report.html")
    first, box = plotted(page, "cartesian", "plot.data[1].y"), page.locator("#gate-stop").bounding_box()
    page.mouse.move(box["x"] + 5, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 300, box["y"] + 50)  # far enough to let an echo in
    page.mouse.up()
    page.uncheck("#centre")
    level, words = plotted(page, "cartesian", "plot.data[1].y"), shlex.split(page.inner_text("#command"))[1:]
    assert "only approximates" in page.inner_text("#preview") and sum("--gate" in word for word in words) == 1
    assert cli(*words).status == 0
    field = np.abs(gpu_echo.read("out.h5").field[:, len(SCENE.measured.frequency_hz) // 2])
    np.testing.assert_allclose(10 ** (np.array(level) / 20), field, atol=(3e-3 if flags else 0.1) * field.max())
    assert np.abs(np.sort(level) - np.sort(first)).max() > 3


def test_the_report_normalises_centres_and_gives_figures_and_lengths(cli, source, tmp_path, open_page):
    cli("clean", source, "-o", "out.h5", "--report", "report.html")
    page = open_page(tmp_path / "report.html")
    page.check("#normalise")
    x, y = plotted(page, "cartesian", "[plot.data[1].x, plot.data[1].y]")
    assert max(y) == 0 and abs(x[np.argmax(y)] - (x[0] + x[-1]) / 2) < 30 and x == sorted(x)
    places, texts = plotted(page, "delays", "[plot.layout.xaxis2.tickvals, plot.layout.xaxis2.ticktext]")
    np.testing.assert_allclose(np.multiply(places, 0.299792458), list(map(float, texts)))
    width = gpu_echo.metrics("out.h5").table["beamwidth_deg"][len(SCENE.measured.frequency_hz) // 2]
    assert f"\t{width:.2f}" in page.locator("#figure-table tr", has_text="Beamwidth").inner_text()
