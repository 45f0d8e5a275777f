"""The mode filter on spheres, on dipoles whose echo-free scan is known."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.simulate.dipoles import Dipoles
from gpu_echo.simulate.ranges import Site
from gpu_echo.simulate.spheres import ECHOES, RADIUS_M, small_array, spherical_scan

HZ, CENTRE = np.array([4e9, 4.5e9]), (0.05, -0.04, 0.24)
THETA, PHI = np.arange(0, 181, 4.0), np.arange(0, 360, 4.0)


def scans(theta=THETA, phi=PHI, centre=CENTRE, hz=HZ, distance_m=1.2):
    """Among echoes, and without."""
    return [spherical_scan(small_array(hz, centre), distance_m, theta, phi, echoes) for echoes in (ECHOES, ())]


def energy_db(found, truth):
    weight = np.abs(np.sin(np.radians(truth.coords["theta_deg"])))[:, None, None]
    return 10 * np.log10(
        (np.abs(found.field - truth.field) ** 2 * weight).sum() / (np.abs(truth.field) ** 2 * weight).sum()
    )


def codes(result):
    return [warning.code for warning in result.warnings if warning.code != "uncertain"]


@pytest.mark.parametrize("centre", [CENTRE, (-0.2, 0.15, -0.05)])
@pytest.mark.parametrize("distance_m", [1.2, None])
def test_auto_finds_the_antenna_and_removes_most_of_the_echoes(centre, distance_m):
    measured, truth = scans(centre=centre)
    result = gpu_echo.clean(measured, radius_m=RADIUS_M, distance_m=distance_m)
    assert result.method == "modes" and not codes(result)
    assert np.linalg.norm(np.subtract(result.settings["position_m"], centre)) < (0.015 if distance_m else 0.04)
    assert energy_db(result.measurement, truth) < energy_db(measured, truth) - 7


@pytest.mark.parametrize(
    ("theta", "phi", "gain_db"),
    [
        (np.arange(-180, 180, 4.0), np.arange(0, 181, 4.0), 7),
        (THETA[:31], PHI, 5),
        (THETA, np.delete(PHI, [3, 40, 41]), 5),
    ],
)
def test_it_keeps_the_antenna_and_works_through_the_pole_and_with_gaps(theta, phi, gain_db):
    measured, truth = scans(theta, phi)
    result = gpu_echo.clean(measured, "modes", radius_m=RADIUS_M, distance_m=1.2, position_m=CENTRE)
    assert energy_db(result.measurement, truth) < energy_db(measured, truth) - gain_db
    assert energy_db(result.plan.apply(truth).measurement, truth) < -30  # the cut-off is where the echoes take over


@pytest.mark.parametrize("seed", range(4))
def test_any_sources_within_the_radius_come_through(seed):
    random = np.random.default_rng(seed)
    inside, centre = random.normal(size=(3, 3)), random.uniform(-0.12, 0.12, 3)
    inside *= RADIUS_M / np.linalg.norm(inside, axis=1, keepdims=True)
    moment = random.normal(size=(3, 3, 2)).view(complex) * np.array([1, 0.3, 0.1])[:, None, None]
    truth = spherical_scan(Dipoles(inside + centre, moment, HZ[:1]), 1.2, THETA, PHI)
    assert energy_db(gpu_echo.clean(truth, radius_m=RADIUS_M, distance_m=1.2).measurement, truth) < -45


@pytest.mark.parametrize("centre", [CENTRE, (0.1, 0.05, -0.05)])
def test_the_error_bar_holds_in_clean_and_in_farfield(centre):
    (measured, truth), options = scans(centre=centre), {"radius_m": RADIUS_M, "distance_m": 1.2, "position_m": centre}
    far = small_array(HZ, centre).far_field(np.arange(0, 181, 5), np.arange(0, 360, 5))
    for job, expected in ((gpu_echo.clean, truth.field), (gpu_echo.farfield, far)):
        result = job(measured, **options)
        margin = result.uncertainty_db - pattern_error_db(result.measurement.field, expected)
        assert (margin > 0).all() and (margin < 18).all()
        assert job(truth, **options).uncertainty_db.max() < -50
    lot = replace(measured, field=np.stack([measured.field, truth.field]), axes=("unit", *measured.axes))
    bar_db = gpu_echo.farfield(lot, **options, directivity=True).uncertainty_db
    assert bar_db.shape == (2, 2) and (bar_db[1] < bar_db[0] - 5).all()


def test_centre_leaves_the_far_field_of_the_antenna_at_the_origin():
    options = {"radius_m": RADIUS_M, "distance_m": 1.2, "position_m": CENTRE, "centre": True}
    result = gpu_echo.clean(scans()[1], **options).measurement
    expected = small_array(HZ, (0, 0, 0)).far_field(THETA, PHI) * np.exp(-2j * np.pi * HZ * 1.2 / 299792458) / 1.2
    np.testing.assert_allclose(result.field, expected, atol=1e-4 * np.abs(expected).max())


def test_it_chains_with_the_time_gate():
    measured, truth = scans(
        np.arange(0, 181, 9.0), np.arange(0, 360, 9.0), (0.02, 0, 0.14), np.linspace(2e9, 3.2e9, 41), 3.0
    )
    options = {"radius_m": RADIUS_M, "distance_m": 3.0}
    alone, both = (gpu_echo.clean(measured, method, **options) for method in ("modes", "auto"))
    assert both.method.startswith("modes+") and both.gate_s[0] < 10e-9 < both.gate_s[1]
    assert energy_db(both.measurement, truth) < energy_db(alone.measurement, truth) - 3


def test_too_small_a_radius_warns_and_auto_widens_it():
    measured, truth = scans()
    assert "filter-cuts-antenna" in codes(gpu_echo.clean(measured, "modes", radius_m=0.005, distance_m=1.2))
    result = gpu_echo.clean(measured, radius_m=0.005, distance_m=1.2)
    assert codes(result) == ["filter-changed"] and energy_db(result.measurement, truth) < energy_db(measured, truth) - 5


def test_auto_refuses_the_flat_filter_for_an_antenna_that_is_not_flat_and_centred():
    measured = scans()[0]
    one = replace(measured, field=measured.field[:1], coords={**measured.coords, "polarization": ["theta"]})
    with pytest.raises(EchoError, match="contradicts"):
        gpu_echo.clean(one, radius_m=RADIUS_M)
    with pytest.raises(EchoError, match="both polarisations"):
        gpu_echo.clean(one, "modes", radius_m=RADIUS_M)


def test_auto_runs_the_mode_filter_on_an_arc_whose_antenna_is_off_the_axis():
    site = Site().turntable(HZ, np.arange(-80, 81, 1.0))
    result = gpu_echo.clean(site.measured, radius_m=0.03)
    assert result.method == "modes" and "filter-changed" in codes(result)
    assert (
        np.abs(result.measurement.field - site.truth.field).std() < np.abs(site.measured.field - site.truth.field).std()
    )


def test_options_that_do_not_suit_are_refused():
    whole, part = scans()[0], scans(THETA[:30])[0]
    for data, options, words in (
        (part, {"translation": "hankel", "distance_m": 1.2}, "whole sphere"),
        (whole, {"position_m": CENTRE, "offset_m": 0.2}, "alone"),
        (whole, {"offset_angle_deg": 10}, "one angle"),
        (whole, {"position_m": (0, 0, 25), "distance_m": 1.2}, "check the units"),
    ):
        with pytest.raises(EchoError, match=words):
            gpu_echo.clean(data, radius_m=RADIUS_M, **options)
