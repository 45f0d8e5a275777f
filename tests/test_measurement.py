"""Selection, levels, bases and display."""

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement
from tests.analysis.sources import crossed, huygens, sphere

COORDS = {"unit": ["a", "b<"], "angle_deg": np.arange(0, 360, 10.0), "frequency_hz": np.linspace(1e9, 2e9, 11)}
FIELD = np.arange(2 * 36 * 11).reshape(2, 36, 11) * 1j
EXTRAS = {"fits": np.array([True, False]), "uncertainty_db": -np.arange(22.0).reshape(2, 11)}
LOT = Measurement(FIELD, tuple(COORDS), COORDS, EXTRAS)


def test_a_value_takes_the_nearest_sample_and_drops_its_axis():
    part = LOT.sel(unit="b<", frequency_hz=1.32e9)
    assert part.axes == ("angle_deg",) and part.attrs == {"unit": "b<", "frequency_hz": 1.3e9}
    assert part.field.tolist() == FIELD[1, :, 3].tolist() and part.extras == {"fits": False, "uncertainty_db": -14}
    assert LOT.sel(angle_deg=-12).attrs["angle_deg"] == 350


def test_a_range_includes_its_ends_and_crosses_the_seam():
    part = LOT.sel(angle_deg=slice(-20, 10), frequency_hz=slice(1.8e9, None), unit=["b<"])
    assert part.coords["angle_deg"].tolist() == [-20, -10, 0, 10]
    assert part.field.tolist() == FIELD[1:, [34, 35, 0, 1], 8:].tolist()
    assert part.extras["uncertainty_db"].tolist() == [[-19, -20, -21]]


def test_positions_follow_their_points():
    scan = Measurement(np.ones((3, 3)), ("point", "frequency_hz"), extras={"position_m": np.arange(9).reshape(3, 3)})
    assert scan.isel(point=[2], frequency_hz=slice(2)).extras["position_m"].tolist() == [[6, 7, 8]]


@pytest.mark.parametrize(
    "wanted",
    [{"frequency_hz": 1.5}, {"unit": "c"}, {"angle": 0}, {"frequency_hz": slice(3e9, 4e9)}, {"angle_deg": "top"}],
)
def test_a_place_that_is_not_there_is_refused(wanted):
    with pytest.raises(EchoError, match=r"Give|Use"):
        LOT.sel(**wanted)


def test_levels_and_phase():
    assert LOT.db[0, 0, [0, 10]].tolist() == [-np.inf, 20] and LOT.phase_deg[0, 0, 1] == 90


def test_bases(cli, tmp_path):
    linear = sphere(huygens).in_basis("ludwig3")
    np.testing.assert_allclose(
        linear.field[:, :, 5, 0], np.outer([1, 0], 1 + np.cos(np.radians(linear.coords["theta_deg"]))), atol=1e-12
    )
    gpu_echo.write(sphere(crossed(-1j, True)), tmp_path / "in.h5")
    assert cli("convert", tmp_path / "in.h5", "-o", tmp_path / "out.h5", "--components=circular").status == 0
    circular = gpu_echo.read(tmp_path / "out.h5")
    assert np.abs(circular.sel(polarization="left").field).max() < 1e-12
    np.testing.assert_allclose(circular.in_basis("theta-phi").field, sphere(crossed(-1j, True)).field, atol=1e-12)
    with pytest.raises(EchoError, match="two components"):
        LOT.in_basis("circular")


def test_a_notebook_is_shown_the_axes_and_a_results_table():
    assert "11: 1 GHz to 2 GHz" in LOT._repr_html_() and "b&lt;" in LOT._repr_html_()
    assert "directivity_dbi" in gpu_echo.metrics(sphere(huygens))._repr_html_()
