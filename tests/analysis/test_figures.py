"""Directivity, polarisation, gain and coverage against closed forms; and each as a limit."""

import json
from dataclasses import replace

import numpy as np
import pandas
import pytest
from matplotlib.figure import Figure
from scipy.special import sici

import gpu_echo
from gpu_echo import EchoError, Measurement
from tests.analysis.sources import crossed, dipole, half_wave, huygens, sphere

GRIDS = {
    "to the poles": (np.arange(0, 181, 5.0), np.arange(0, 360, 5.0)),
    "both ends": (np.arange(180, -1, -5.0), np.arange(-180, 181, 5.0)),
    "through the poles": (np.arange(-180, 181, 5.0), np.arange(0, 180, 5.0)),
    "through, to 180": (np.arange(-180, 180, 5.0), np.arange(0, 181, 5.0)),
    "twice over": (np.arange(-180, 180, 5.0), np.arange(0, 360, 5.0)),
}
HALF_WAVE = 4 / (np.euler_gamma + np.log(2 * np.pi) - sici(2 * np.pi)[1])


def beam(theta, phi):
    return huygens(theta, phi) * ((1 + np.cos(theta)) / 2) ** 49


def first(measurement, **options):
    return {name: values[0] for name, values in gpu_echo.metrics(measurement, **options).table.items()}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(
    ("source", "directivity"), [(dipole, 1.5), (half_wave, HALF_WAVE), (huygens, 3), (crossed(1j), 1.5), (beam, 101)]
)
def test_directivity_and_radiated_power(grid, source, directivity):
    result = gpu_echo.metrics(sphere(source, *GRIDS[grid]), gain_offset_db=-1)
    peak, expected = result.table["peak_db"], 10 * np.log10(directivity)
    np.testing.assert_allclose(result.table["directivity_dbi"], expected, atol=0.005)
    np.testing.assert_allclose(result.table["trp_db"], peak - expected, atol=0.005)
    np.testing.assert_allclose(result.table["efficiency_db"], peak - 1 - expected, atol=0.005)
    assert not result.warnings


def test_a_grid_that_straddles_the_poles_is_whole():
    result = gpu_echo.metrics(sphere(huygens, np.arange(2.5, 180, 5.0)))
    assert result.table["trp_db"] == pytest.approx(10 * np.log10(4 / 3), abs=0.002) and not result.warnings


@pytest.mark.parametrize(("basis", "backend"), [("theta-phi", "jax"), ("ludwig3", "numpy"), ("circular", "numpy")])
def test_axial_ratio_and_sense_in_any_basis(basis, backend):
    # With exp(+jωt), x − j·y turns right-handed about +z.
    for weight, ratio, sense in ((-1j, 1, "right"), (0.5j, 2, "left"), (-0.1j, 10, "right"), (0.7, 1e5, "linear")):
        row = first(sphere(crossed(weight, forwards=True)).in_basis(basis), backend=backend)
        assert (row["axial_ratio_db"], row["sense"]) == (pytest.approx(20 * np.log10(ratio), abs=1e-3), sense)


def test_the_cross_polar_level_is_in_the_purest_basis():
    linear, circular = (first(sphere(crossed(weight, forwards=True))) for weight in (0.1, -0.8j))
    assert (linear["cross"], linear["cross_polar_db"]) == ("cross", pytest.approx(-20))
    assert (circular["cross"], circular["cross_polar_db"]) == ("left", pytest.approx(20 * np.log10(0.2 / 1.8)))


def test_a_partial_sphere_says_what_it_leaves_out():
    result = gpu_echo.metrics(sphere(huygens, np.arange(0, 121, 5.0)))
    (warning,) = result.warnings
    assert warning.code == "sphere-partial" and "75% of the sphere: theta 0° to 120°" in warning
    assert result.table["directivity_dbi"][0] == pytest.approx(10 * np.log10(3 / (1 - 0.25**3)), abs=0.005)
    assert np.isnan(first(sphere(huygens, phi=np.array([0, 45, 90.0])))["directivity_dbi"])


def test_gain_and_efficiency_by_substitution(cli, tmp_path):
    cable = np.array([0.01, 0.004j])
    antenna = sphere(huygens)
    gpu_echo.write(replace(antenna, field=antenna.field / 2 * np.sqrt(0.5 * 3) * cable), tmp_path / "antenna.h5")
    horn = Measurement(
        10 ** (np.array([10, 12]) / 20) * cable, ("frequency_hz",), {"frequency_hz": antenna.frequency_hz}
    )
    gpu_echo.write(horn, tmp_path / "horn.h5")
    (tmp_path / "gain.csv").write_text("freq GHz,gain dBi\n0.5,9\n1.5,11\n2.5,13\n")
    words = ("metrics", tmp_path / "antenna.h5", "--reference", tmp_path / "horn.h5")
    done = cli(*words, "--reference-gain", tmp_path / "gain.csv", "-o", tmp_path / "out.csv")
    assert "gain 1.76 dBi" in done.out and "efficiency 50%" in done.out
    np.testing.assert_allclose(pandas.read_csv(tmp_path / "out.csv")["efficiency_db"], -3.0103, atol=0.005)
    told = json.loads(cli(*words, "--reference-gain=10dBi", "--json").out)
    assert told["table"]["gain_dbi"] == pytest.approx([1.761, -0.239], abs=1e-3)
    assert "--reference-gain" in cli(*words).err


def test_a_solvers_own_input_power_gives_gain_and_watts():
    """A short dipole whose r·E peaks at 1 V radiates 4π / (3·376.73) W."""
    watts = 4 * np.pi / (3 * 376.730313412)
    row = first(replace(sphere(dipole), extras={"radiated_accepted_stimulated_w": np.full((2, 3), 2 * watts)}))
    assert (row["efficiency_db"], row["trp_dbm"]) == pytest.approx((-3.0103, 10 * np.log10(1e3 * watts)), abs=0.005)


def test_levels_carry_the_error_bar():
    angles = np.arange(-90, 90.1, 0.25)
    cut = Measurement(np.sinc(angles / 10)[:, None], ("angle_deg", "frequency_hz"), {"angle_deg": angles})
    row = first(replace(cut, extras={"uncertainty_db": np.array([-20.0])}))
    assert row["peak_uncertainty_db"] == pytest.approx(-20 * np.log10(0.9))
    assert row["sidelobe_max_db"] == pytest.approx(20 * np.log10((0.2172 + 0.1) / 0.9), abs=0.01)


def test_gain_carries_the_references_error_bar_too():
    antenna = replace(sphere(huygens), extras={"uncertainty_db": np.full(2, -20.0)})
    row = first(antenna, reference=antenna, reference_gain=5)
    assert row["gain_uncertainty_db"] == pytest.approx(-20 * np.log10(0.9) * np.sqrt(2))


def states():
    """Beams up and down, whose best level is 1 + |cos θ|: evenly spread from 1 to 2 over the sphere."""
    up = sphere(huygens, np.arange(0, 181, 1.0), np.arange(0, 360, 30.0))
    return Measurement(np.stack([up.field, up.field[:, ::-1]]), ("configuration", *up.axes), up.coords)


def test_a_codebooks_coverage(tmp_path):
    table = gpu_echo.metrics(states()).coverage
    np.testing.assert_allclose(table["level_db"], 20 * np.log10(1 + table["percentile"] / 100), atol=0.08)
    elements = replace(states(), axes=("element", *states().axes[1:]))
    gpu_echo.sweep(elements, np.eye(2), coverage=tmp_path / "coverage.csv")
    np.testing.assert_allclose(pandas.read_csv(tmp_path / "coverage.csv")["level_db"], table["level_db"], atol=1e-4)


def test_a_pattern_that_is_nan_has_no_figures_and_spoils_no_other():
    lot = states()
    lot.field[1, 0, 3, 3, 1] = np.nan
    result = gpu_echo.metrics(lot)
    assert np.isnan(result.table["directivity_dbi"]).tolist() == [False, False, False, True]
    assert [warning.code for warning in result.warnings] == ["no-figures"]


@pytest.mark.parametrize(
    ("limit", "unit", "value"),
    [
        ('"directivity_dbi"\nmin = 4', sphere(huygens), 10 * np.log10(3)),
        ('"trp_db"\nmin = 0', sphere(huygens), 10 * np.log10(4 / 3)),
        ('"efficiency_db"\nmin = -4\n[reference]\nmeasurement = "golden.h5"\ngain_dbi = 3', sphere(huygens), 3 - 4.771),
        ('"axial_ratio_db"\nmax = 7\nsense = "left"', sphere(crossed(0.5j, True)), 6.0206),
        ('"cross_polar_db"\nmax = -5\ncross = "right"', sphere(crossed(0.5j, True)), 20 * np.log10(1 / 3)),
        ('"coverage_db"\nmin = 1\npercentile = 20', states(), 20 * np.log10(1.2)),
    ],
)
def test_each_is_a_limit(tmp_path, limit, unit, value):
    gpu_echo.write(unit, tmp_path / "golden.h5")
    (tmp_path / "spec.toml").write_text(f'golden = "golden.h5"\n[[limit]]\nmetric = {limit}\n')
    result = gpu_echo.Station(tmp_path / "spec.toml").judge(unit)
    assert result.verdict == "pass" and result.checks[0].value == pytest.approx(value, abs=0.06)
    if "sense" in limit:
        assert gpu_echo.Station(tmp_path / "spec.toml").judge(sphere(crossed(-0.5j, True))).verdict == "fail"


def test_a_figure_that_the_data_cannot_have_is_refused(tmp_path):
    gpu_echo.write(sphere(huygens).sel(phi_deg=0), tmp_path / "golden.h5")
    (tmp_path / "spec.toml").write_text('golden = "golden.h5"\n[[limit]]\nmetric = "directivity_dbi"\nmin = 1\n')
    with pytest.raises(EchoError, match="needs a theta-phi grid"):
        gpu_echo.Station(tmp_path / "spec.toml")


def test_directions_that_a_scan_did_not_determine_count_for_nothing():
    sound = sphere(huygens)
    valid = np.repeat(sound.coords["theta_deg"][:, None] <= 150, 72, axis=1)
    marked = replace(sound, field=np.where(valid[..., None], sound.field, 9), extras={"valid": valid})
    result = gpu_echo.metrics(marked)
    assert (
        result.table["directivity_dbi"][0] == pytest.approx(4.771, abs=0.01) and "not determined" in result.warnings[0]
    )
    assert gpu_echo.compare(marked, sound).error_db.max() < -100
    x, y = marked.plot(ax=Figure().add_subplot()).lines[0].get_data()
    assert np.isnan(y).tolist() == (np.abs(x) > 150).tolist()
