"""One field on two grids is the same field, and a known change is found."""

import json
from dataclasses import replace

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement
from tests.analysis.sources import crossed, sphere


def squinted(theta, phi):
    return crossed(0.3j, True)(theta, phi) * np.exp((1 + 2j) * np.sin(theta) * np.cos(phi - 0.4))


def cut(angles, frequency, turn_deg=0.0):
    at = np.radians(np.asarray(angles) - turn_deg)[:, None]
    field = np.exp(2 * np.cos(at) + 0.5 * np.sin(2 * at) - 2j * np.pi * frequency * (31e-9 + 1e-10 * np.cos(at)))
    return Measurement(field, ("angle_deg", "frequency_hz"), {"angle_deg": angles, "frequency_hz": frequency})


BAND = np.linspace(2e9, 3e9, 51)
CUT, GRID = cut(np.arange(0, 360, 4.0), BAND), sphere(squinted)
THROUGH = sphere(squinted, np.arange(-180, 180, 4.0), np.arange(0, 180, 4.0))


def test_the_error_is_the_largest_difference_over_the_peak(cli, tmp_path):
    field = GRID.field.copy()
    field[1, 7, 9] += np.abs(field).max() * np.array([0.1, 0.01j])
    gpu_echo.write(replace(GRID, field=field), tmp_path / "result.h5")
    gpu_echo.write(GRID, tmp_path / "reference.ffd")
    told = json.loads(cli("compare", tmp_path / "result.h5", tmp_path / "reference.ffd", "--json").out)
    assert told["error_db"] == pytest.approx([-20, -40], abs=1e-3) and told["frequency_hz"] == [1e9, 2e9]


@pytest.mark.parametrize("basis", ["theta-phi", "ludwig3", "circular"])
@pytest.mark.parametrize(("result", "reference"), [(GRID, THROUGH), (THROUGH, GRID)])
def test_grids_and_bases_do_not_matter(result, reference, basis):
    flipped = replace(reference, field=reference.field.T, axes=reference.axes[::-1])
    found = gpu_echo.compare(result.in_basis(basis), flipped)
    assert found.error_db.max() < -70 and not found.warnings


def test_other_angles_and_frequencies_are_interpolated_about_the_delay():
    found = gpu_echo.compare(CUT, cut(np.arange(179, -180, -7.0), np.linspace(2.105e9, 3.105e9, 11)))
    assert len(found.error_db) == 9 and found.error_db.max() < -80
    assert [warning.code for warning in found.warnings] == ["not-compared"]


@pytest.mark.parametrize("turn_deg", [0, 7.3, -141])
def test_a_level_a_phase_and_a_turn_are_fitted_on_request(turn_deg):
    reference = cut(np.arange(0, 360, 3.0), BAND, turn_deg)
    result = replace(CUT, field=CUT.field * 0.5 * np.exp(-1j))
    found = gpu_echo.compare(result, reference, fit=["level", "phase", "turn"])
    assert found.turn_deg == pytest.approx(turn_deg, abs=0.01) and found.error_db.max() < -60
    np.testing.assert_allclose(found.table["fitted_level_db"], 6.0206, atol=0.01)
    np.testing.assert_allclose(found.table["fitted_phase_deg"], 57.296, atol=0.05)
    assert gpu_echo.compare(result, reference).error_db.min() > -6


def test_a_grid_is_turned_about_z_with_its_polarisation():
    turned = sphere(lambda theta, phi: squinted(theta, phi - np.radians(32))).in_basis("ludwig3")
    found = gpu_echo.compare(GRID.in_basis("circular"), turned, fit="turn")
    assert found.turn_deg == pytest.approx(32, abs=0.05) and found.error_db.max() < -55


def test_a_measured_cut_is_held_against_a_simulated_sphere():
    angles = np.arange(0, 360, 2.0)
    along = sphere(squinted, angles, np.array([90.0, 91])).sel(phi_deg=90, polarization="phi")
    measured = Measurement(
        along.field, ("angle_deg", "frequency_hz"), {"angle_deg": angles, "frequency_hz": [1e9, 2e9]}
    )
    found = gpu_echo.compare(measured, GRID, phi_deg=90)
    assert found.error_db.max() < -70 and "its phi is compared" in found.notes[1]
    levels = replace(measured, field=np.abs(measured.field), attrs={"phase": "missing"})
    assert gpu_echo.compare(GRID, levels, phi_deg=90).error_db.max() < -60


def test_what_the_result_lacks_is_named_and_not_compared():
    found = gpu_echo.compare(CUT.sel(angle_deg=slice(-60, 60)), CUT)
    assert found.error_db.max() < -100 and "66% of the reference's samples" in found.warnings[0]


def test_an_error_that_is_only_interpolations_is_warned_of():
    found = gpu_echo.compare(cut(np.arange(0, 360, 45.0), BAND), CUT)
    assert found.error_db.max() > -50 and [warning.code for warning in found.warnings] == ["interpolation-coarse"]


def test_of_several_units_the_worst_counts():
    lot = Measurement(np.multiply.outer([1, 1.1, 1.01], CUT.field), ("unit", *CUT.axes), CUT.coords)
    np.testing.assert_allclose(gpu_echo.compare(lot, CUT).error_db, -20)


@pytest.mark.parametrize(
    ("reference", "options", "message"),
    [
        (cut(CUT.coords["angle_deg"], BAND + 5e9), {}, "Give some frequency in both"),
        (CUT.isel(angle_deg=0), {}, "the reference's axes"),
        (CUT, {"fit": "size"}, "'size' is not known"),
        (CUT, {"phi_deg": 0}, "neither pattern is a grid"),
    ],
)
def test_what_cannot_be_compared_is_refused(reference, options, message):
    with pytest.raises(EchoError, match=message):
        gpu_echo.compare(CUT, reference, **options)


def test_the_page_overlays_the_two_with_their_difference(tmp_path, open_page):
    gpu_echo.compare(replace(GRID, field=2 * GRID.field), THROUGH).write_report(tmp_path / "page.html", title="Horn 7")
    page = open_page(tmp_path / "page.html")
    levels = page.evaluate("document.querySelector('#cut-plots > div').data.at(-1).y.filter((y) => y !== null)")
    assert page.inner_text("h1") == "Horn 7" and len(levels) > 20
    np.testing.assert_allclose(levels, 6.02, atol=0.03)
