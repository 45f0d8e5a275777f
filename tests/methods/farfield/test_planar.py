"""Planar scans, against the closed-form fields of dipoles."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpu_echo
from gpu_echo import EchoError
from gpu_echo.simulate.dipoles import Dipoles, on_plane, tapered_panel
from gpu_echo.simulate.spheres import small_array

HZ = np.array([9e9, 10e9])
PLANE = on_plane(0.1, 0.42, 0.014)
TRUNCATION_DB = -37  # what the edges of that plane leave, at the widest valid angles


def panel(moment=(1, 0.4j, 0)):
    return tapered_panel(HZ, moment)


def codes(result):
    return [warning.code for warning in result.warnings]


def test_the_valid_directions_are_those_of_the_geometry_and_are_right(error_db):
    result = gpu_echo.farfield(panel().scan(*PLANE))
    assert error_db(result, panel()) < TRUNCATION_DB and codes(result) == ["scan-partial"]
    valid, theta = result.plan.valid, result.plan.grid.theta_deg
    assert theta[valid[:, 18]].max() == 55  # atan((420 − 98) / 2 / 100) is 58°
    assert valid[-1].any() and theta[-1] < 75
    larger = gpu_echo.farfield(panel().scan(*on_plane(0.1, 1.4, 0.014)), theta_deg=np.arange(0, 56, 5))
    assert error_db(larger, panel()) < -45


def test_the_antennas_place_is_found_when_the_plane_holds_the_origin(error_db):
    antenna = panel()._replace(position_m=panel().position_m - [0, 0, 0.1])
    scan = antenna.scan(*on_plane(0.0, 0.42, 0.014))
    result = gpu_echo.farfield(scan, theta_deg=np.arange(0, 181, 5))
    assert result.settings["distance_m"] == pytest.approx(0.1, abs=0.01) and error_db(result, antenna) < TRUNCATION_DB
    assert not result.measurement.field[:, 19:].any() and not result.plan.valid[15:].any()
    narrow = gpu_echo.farfield(scan, distance_m=0.2, radius_m=0.1)
    assert narrow.plan.grid.theta_deg[narrow.plan.valid[:, 18]].max() == 25


@pytest.mark.parametrize("turn", [(0, 90, 0), (180, 0, 0), (20, -35, 70)])
def test_the_plane_may_face_any_way_and_its_samples_be_in_any_order(turn, error_db):
    matrix, order = (
        Rotation.from_euler("xyz", turn, degrees=True).as_matrix(),
        np.random.default_rng(0).permutation(1922),
    )
    antenna = Dipoles(panel().position_m @ matrix.T, matrix @ panel().moment, HZ)
    position, way = (each[order] @ matrix.T for each in PLANE)
    result = gpu_echo.farfield(antenna.scan(position, way * (-1.0) ** order[:, None]))
    assert error_db(result, antenna) < TRUNCATION_DB and result.plan.valid.sum() > 200


def test_a_probe_is_taken_out(probe, error_db):
    probe.offset_m = probe.offset_m / 4
    scan = probe.scan(panel(), *PLANE, np.tile([0, 0, -1.0], (1922, 1)))
    assert error_db(gpu_echo.farfield(scan), panel()) > -10
    assert error_db(gpu_echo.farfield(scan, probe=probe.pattern(HZ)), panel()) < TRUNCATION_DB
    short = gpu_echo.farfield(scan, probe=probe.pattern(HZ, range(0, 31, 5)))
    assert short.plan.grid.theta_deg[-1] == 30 and error_db(short, panel()) < TRUNCATION_DB


def test_one_polarisation_gives_the_principal_planes_and_warns(error_db):
    antenna = panel((1, 0, 0))
    result = gpu_echo.farfield(antenna.scan(*(each[:961] for each in PLANE)), phi_deg=[0, 90, 180, 270])
    assert error_db(result, antenna) < TRUNCATION_DB and "one-polarisation" in codes(result)


def test_directivity_is_that_of_the_forward_half():
    theta, phi = np.arange(0.5, 90), np.arange(0, 360, 3.0)
    power = (np.abs(panel().far_field(theta, phi)) ** 2).sum(axis=0)
    mean = np.sin(np.radians(theta)) @ power.mean(axis=1) * np.radians(1) / 2
    result = gpu_echo.farfield(panel().scan(*PLANE), theta_deg=[8.5], phi_deg=[0], directivity=True)
    np.testing.assert_allclose((np.abs(result.measurement.field) ** 2).sum(axis=0)[0, 0], power[8, 0] / mean, rtol=0.02)


def test_coarse_steps_a_small_plane_and_the_other_time_convention_warn():
    assert "undersampled" in codes(gpu_echo.farfield(panel().scan(*on_plane(0.1, 0.42, 0.021))))
    assert "scan-truncated" in codes(gpu_echo.farfield(panel().scan(*on_plane(0.1, 0.14, 0.014))))
    scan = panel().scan(*on_plane(0.4, 0.7, 0.014))
    assert "scan-converges" in codes(gpu_echo.farfield(replace(scan, field=scan.field.conj())))


def test_a_broad_beam_has_valid_directions_too(error_db):
    antenna = small_array(HZ / 2, (0, 0, 0))
    result = gpu_echo.farfield(antenna.scan(*on_plane(0.12, 1.2, 0.025)))
    assert result.plan.valid[:11].all() and max(result.settings["aperture_m"]) < 0.25
    assert error_db(result, antenna) < -10 and "scan-truncated" in codes(result)  # −6 dB on the edge's own ray


def test_what_is_no_full_rectangle_is_refused():
    with pytest.raises(EchoError, match="full rectangle"):
        gpu_echo.farfield(panel().scan(*(each[1:] for each in PLANE)))
    with pytest.raises(EchoError, match="behind the scan"):
        gpu_echo.farfield(panel().scan(*PLANE), theta_deg=[120])
