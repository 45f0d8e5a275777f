"""Each kind of figure draws the numbers that it should, and is written in each format."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from matplotlib.figure import Figure

import gpu_echo
from gpu_echo import EchoError, Measurement
from tests.analysis.sources import crossed, sphere

ANGLES, BAND = np.arange(0, 360, 5.0), np.linspace(1e9, 2e9, 41)
FIELD = np.outer(1.5 + np.cos(np.radians(ANGLES)), BAND / 1e9 * np.exp(-2j * np.pi * BAND * 10e-9))
CUT = Measurement(FIELD, ("angle_deg", "frequency_hz"), {"angle_deg": ANGLES, "frequency_hz": BAND})
GRID = sphere(crossed(0.1, forwards=True))


def axes(projection=None):
    return Figure().add_subplot(projection=projection)


def test_a_cut_is_centred_on_its_beam_with_its_error_bar():
    drawn = replace(CUT, extras={"uncertainty_db": np.full(41, -20.0)}).plot("cut", axes(), normalise=True)
    x, y = drawn.lines[0].get_data()
    assert (x[0], x[-1]) == (-180, 180)
    np.testing.assert_allclose(y, 20 * np.log10((1.5 + np.cos(np.radians(x))) / 2.5), atol=1e-9)
    assert drawn.collections[0].get_paths()[0].vertices[:, 1].max() == pytest.approx(20 * np.log10(1.1))


def test_a_grid_gives_its_principal_cuts_co_and_cross():
    lines = {line.get_label(): line.get_data() for line in GRID.plot(ax=axes()).lines}
    assert list(lines) == ["φ = 0°, co", "φ = 0°, cross", "φ = 90°, co", "φ = 90°, cross"]
    x, y = lines["φ = 90°, cross"]
    np.testing.assert_allclose(y[abs(x) < 90], 20 * np.log10(0.1 * (1 + np.cos(np.radians(x[abs(x) < 90])))))


def test_the_response_and_the_delays():
    np.testing.assert_allclose(CUT.plot("frequency", axes()).lines[0].get_ydata(), 20 * np.log10(2.5 * BAND / 1e9))
    for sweep in (CUT.isel(angle_deg=0), CUT.isel(angle_deg=0, frequency_hz=slice(None, None, -1))):
        delay_ns, level = sweep.plot("delay", axes()).lines[0].get_data()
        assert delay_ns[level.argmax()] == pytest.approx(10, abs=0.2)


def test_the_maps_hold_the_total_power():
    theta = np.radians(GRID.coords["theta_deg"][:19])
    expected = 10 * np.log10(1.01 * (1 + np.cos(theta)) ** 2)
    np.testing.assert_allclose(GRID.plot("map", axes()).collections[0].get_array()[:19, 3], expected)
    np.testing.assert_allclose(GRID.plot("uv", axes()).collections[0].get_array()[::5, 15], expected)


@pytest.mark.parametrize(
    ("source", "flags", "name", "magic"),
    [
        (CUT, "--frequency=1.2GHz,1.8GHz --title=$5", "a.pdf", b"%PDF"),
        (CUT, "--kind=delay", "a.svg", b"<?xml"),
        (sphere(crossed(1j), np.arange(0, 131, 5.0)), "--kind=3d --range=20", "a.png", b"\x89PNG"),
        (GRID, "--theta=60 --components=circular --select=frequency_hz=2e9", "a.svg", b"<?xml"),
    ],
)
def test_the_command_writes_each_format(cli, tmp_path, source, flags, name, magic):
    gpu_echo.write(source, tmp_path / "in.h5")
    assert cli("plot", tmp_path / "in.h5", "-o", tmp_path / name, *flags.split()).status == 0
    assert (tmp_path / name).read_bytes().startswith(magic)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "3d"}, "one theta-phi grid"),
        ({"frequency_hz": 5}, "from 1e\\+09 to 2e\\+09"),
        ({"labels": ["a", "b"]}, "a name of its own for each"),
        ({"ax": axes()}, "projection 'polar'"),
    ],
)
def test_a_figure_that_cannot_be_drawn_is_refused(tmp_path, options, message):
    with pytest.raises(EchoError, match=message):
        gpu_echo.plot(CUT, tmp_path / "a.png", **options)
    assert not list(tmp_path.iterdir())


def test_a_grids_report_has_its_cuts_its_shape_and_its_figures(cli, tmp_path, open_page):
    gpu_echo.write(GRID, tmp_path / "in.h5")
    assert cli("metrics", tmp_path / "in.h5", "--report", tmp_path / "page.html", "--title=Patch <2>").status == 0
    page = open_page(tmp_path / "page.html")
    assert page.inner_text("h1") == "Patch <2>" and "Directivity (dBi)\t4.77" in page.inner_text("#figure-table")
    assert page.locator("#cut-plots .scatterlayer .js-line").count() == 4 and " 20" in page.inner_text("#date")
    before = page.evaluate("document.getElementById('solid').toDataURL()")
    page.drag_and_drop("#solid", "#solid", source_position={"x": 99, "y": 99}, target_position={"x": 99, "y": 199})
    assert page.evaluate("document.getElementById('solid').toDataURL()") != before


def test_nothing_imports_matplotlib_until_it_draws():
    code = "import sys, gpu_echo as g; [getattr(g, name) for name in g.__all__]; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
