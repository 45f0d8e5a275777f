"""Spherical scans, against the closed-form fields of dipoles."""

from dataclasses import replace

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError
from gpu_echo.currents import Probe, Sphere, reconstruct
from gpu_echo.methods.farfield.probes import probe_waves
from gpu_echo.methods.farfield.waveguide import Waveguide
from gpu_echo.simulate.dipoles import Dipoles, on_sphere
from gpu_echo.simulate.spheres import ECHOES, RADIUS_M, small_array, spherical_scan
from gpu_echo.waves import spherical_frame, wavenumber

HZ = np.array([2.4e9, 3e9])
ANTENNA = small_array(HZ, (0.02, -0.01, 0.06))
THETA, PHI = np.arange(0, 181, 7.5), np.arange(0, 360, 7.5)


def codes(result):
    return [warning.code for warning in result.warnings]


def far(theta=THETA, phi=PHI, antenna=ANTENNA, **options):
    return gpu_echo.farfield(spherical_scan(antenna, 0.6, theta, phi), distance_m=0.6, **options)


@pytest.mark.parametrize("position", [(0, 0, 0), (0.03, -0.05, 0.04)])
@pytest.mark.parametrize("moment", [(0, 0, 1), (1, 0.5j, 0)])
def test_a_dipole_gives_its_closed_form(position, moment, error_db):
    dipole = Dipoles(np.array([position], float), np.array(moment)[None, :, None] * np.ones(2), HZ)
    result = far(antenna=dipole)
    assert error_db(result, dipole) < -160 and not result.warnings
    assert result.measurement.field.shape == (2, 37, 72, 2)


@pytest.mark.parametrize(
    ("theta", "phi"),
    [
        (np.arange(-180, 180, 7.5), np.arange(0, 180, 7.5)),
        (np.arange(0, 361, 7.5), np.arange(-90, 91, 7.5)),
        (np.arange(-180, 181, 7.5), np.arange(0, 361, 7.5)),
        (THETA[::-1], np.arange(-180, 181, 8.0) + 1),
        (THETA[1:] - 3.75, np.random.default_rng(0).permutation(PHI)),
        (np.degrees(np.arccos(np.polynomial.legendre.leggauss(25)[0])), PHI),
    ],
)
def test_theta_may_stop_at_the_pole_or_run_through_it(theta, phi, error_db):
    result = far(theta, phi)
    assert error_db(result, ANTENNA) < -100 and not result.warnings


@pytest.mark.parametrize(
    ("theta", "phi", "inside", "outside"),
    [
        (THETA[:18], PHI, (100, 0), (130, 0)),
        (np.delete(THETA, range(8, 14)), PHI, (20, 0), (80, 0)),
        (THETA, PHI[:30], (90, 100), (90, 290)),
        (np.arange(-90, 91, 7.5), np.arange(0, 180, 7.5), (60, 200), (95, 0)),
    ],
)
def test_a_part_of_a_sphere_is_right_where_it_is_marked_valid(theta, phi, inside, outside, error_db):
    result = far(theta, phi, theta_deg=np.arange(0, 181, 5))
    valid = result.measurement.extras["valid"]
    assert valid[inside[0] // 5, inside[1] // 5] and not valid[outside[0] // 5, outside[1] // 5]
    assert error_db(result, ANTENNA) < -35 and codes(result) == ["scan-partial"]
    assert "scan-partial" in codes(gpu_echo.metrics(result.measurement))


def test_small_gaps_are_bridged(error_db):
    result = far(np.delete(THETA, 3), np.delete(PHI, [7, 30]))
    assert error_db(result, ANTENNA) < -55 and not result.warnings
    position, way = on_sphere(0.6, 7.5)
    kept = np.random.default_rng(0).permutation(len(way))[60:]
    result = gpu_echo.farfield(ANTENNA.scan(position[kept], way[kept]))
    assert error_db(result, ANTENNA) < -50 and result.plan.valid.mean() > 0.9


def test_noise_is_not_followed_into_the_part_that_was_not_measured():
    scan = spherical_scan(ANTENNA, 0.6, THETA[:18], PHI)
    noise = np.random.default_rng(0).normal(0, 0.01 * np.abs(scan.field).max(), (*scan.field.shape, 2)).view(complex)
    result = gpu_echo.farfield(replace(scan, field=scan.field + noise[..., 0]), distance_m=0.6, directivity=True)
    assert result.measurement.coords["theta_deg"][-1] < 127.5
    peaks = [
        (np.abs(each.measurement.field) ** 2).sum(axis=0).max(axis=(0, 1)) for each in (result, far(directivity=True))
    ]
    np.testing.assert_allclose(*peaks, rtol=0.07)


def test_directivity_and_components_are_those_of_the_closed_form():
    turnstile = Dipoles(np.array([[0, 0.02, 0.03]]), np.array([[[1], [-1j], [0]]]) * np.ones(2), HZ)
    field = far(antenna=turnstile, components="circular", directivity=True, theta_deg=[0, 180]).measurement.field
    np.testing.assert_allclose(np.abs(field[:, :, 3, 0]) ** 2, [[1.5, 0], [0, 1.5]], atol=1e-9)


def test_ludwig_components_are_a_scan_too(error_db):
    scan, turn = spherical_scan(ANTENNA, 0.6, THETA, PHI), np.radians(PHI)[:, None]
    along, across = scan.field
    field = np.stack([along * np.sin(turn) + across * np.cos(turn), along * np.cos(turn) - across * np.sin(turn)])
    scan = replace(scan, field=field, coords={**scan.coords, "polarization": ["cross", "co"]})
    assert error_db(gpu_echo.farfield(scan, distance_m=0.6), ANTENNA) < -100


def test_undersampling_and_a_wrong_sign_warn():
    assert "undersampled" in codes(far(THETA[::4], PHI)) and "undersampled" in codes(far(THETA, PHI[::8]))
    scan = spherical_scan(ANTENNA, 0.6, THETA, PHI)
    scan.field[1] *= -1
    assert "polarisation-mirrored" in codes(gpu_echo.farfield(scan, distance_m=0.6))
    assert "polarisation-mirrored" in codes(gpu_echo.farfield(scan, distance_m=0.6, radius_m=RADIUS_M))
    twice = spherical_scan(ANTENNA, 0.6, np.arange(-180, 180, 7.5), PHI)
    twice.field[:, :24] *= -1
    assert "repeats-differ" in codes(gpu_echo.farfield(twice, distance_m=0.6))


@pytest.mark.parametrize("way", [(1, 0, 0), (0, 1, 0)])
@pytest.mark.parametrize("theta", [range(0, 181, 10), range(-180, 181, 10)])
def test_one_quadrant_of_a_symmetric_probe_is_enough(probe, error_db, way, theta):
    probe.direction = np.tile([1, 0, 0], (3, 1))
    scan = probe.on_sphere(ANTENNA, 0.6, 10)
    probe.direction = np.tile(way, (3, 1))
    assert error_db(gpu_echo.farfield(scan, probe=probe.pattern(HZ, theta, [0, 45, 90])), ANTENNA) < -60


def test_a_probe_is_taken_out_however_it_is_given(probe, error_db, tmp_path):
    scan, pattern = probe.on_sphere(ANTENNA, 0.6, 7.5), probe.pattern(HZ)
    assert error_db(gpu_echo.farfield(scan), ANTENNA) > -10
    turned = replace(pattern, coords={**pattern.coords, "phi_deg": pattern.coords["phi_deg"] + 90})
    cuts = probe.pattern(HZ, range(-180, 181, 10), [0, 90])
    for ending in ("cut", "sph", "ffd"):
        gpu_echo.write(pattern, tmp_path / f"probe.{ending}")
    for given in (pattern, turned, cuts, Probe(probe.offset_m, probe.direction, probe.weight(HZ)), *tmp_path.iterdir()):
        result = gpu_echo.farfield(scan, probe=given)
        assert error_db(result, ANTENNA) < -90 and not result.warnings
    for given in (probe.pattern(HZ, range(0, 91, 5)), probe.pattern(np.linspace(2.05e9, 3.25e9, 13))):
        assert error_db(gpu_echo.farfield(scan, probe=given), ANTENNA) < -50


def test_currents_takes_the_same_probes(probe):
    antenna = small_array(HZ[:1], (0, 0, 0))
    result = reconstruct(probe.on_sphere(antenna, 0.4, 15), Sphere((0, 0, 0), 0.07), probe=probe.pattern(HZ))
    truth = antenna.far_field(result.plan.grid.theta_deg, result.plan.grid.phi_deg)
    assert np.abs(result.far_field().field - truth).max() < 0.005 * np.abs(truth).max()


def test_a_probe_that_is_not_of_the_first_order_warns():
    wide = Probe([[0, -0.05, 0], [0, 0.05, 0]], [[1, 0, 0]] * 2, [0.5, 0.5])
    assert codes(far(probe=wide)) == ["probe-doubtful"]


def test_the_waveguide_radiates_as_its_aperture_summed_point_by_point():
    guide, hz = Waveguide.named("wr-90"), np.array([10e9])
    assert (guide.width_m, guide.height_m) == pytest.approx((0.02286, 0.01016))
    assert Waveguide.named("10.16x22.86mm").width_m == pytest.approx(0.02286)
    side, k = (np.arange(60) + 0.5) / 60 - 0.5, wavenumber(hz[0])
    u = spherical_frame(np.array([0.0, 25, 70, 140]), np.array([0.0, 40, 90]))[:, 0]
    phase = u[:, 0, None, None] * side[:, None] * 0.01016 + u[:, 1, None, None] * side * 0.02286
    summed = (np.cos(np.pi * side) * np.exp(1j * k * phase)).sum(axis=(1, 2))
    electric = np.sqrt(1 - (np.pi / k / 0.02286) ** 2) * (np.eye(3)[0] - u * u[:, :1])
    expected = summed[:, None] * (electric - np.cross(u, [0, 1, 0]))
    np.testing.assert_allclose(probe_waves(guide, hz).field(u)[..., 0], expected / expected[0, 0], atol=5e-4)


def test_the_mode_filter_gives_the_far_field_from_steps_too_coarse_for_the_offset(error_db):
    antenna, phi = small_array(HZ, (0.15, 0.1, 0.1)), np.arange(0, 360, 12.0)
    assert error_db(far(phi[:16], phi, antenna), antenna) > -20
    result = far(phi[:16], phi, antenna, radius_m=RADIUS_M)
    assert error_db(result, antenna) < -45 and not result.warnings


def test_the_mode_filter_removes_echoes_behind_a_probe(probe, error_db):
    antenna = small_array(HZ, (0.04, 0, 0.3))
    scan = spherical_scan(antenna, 1.2, np.arange(0, 181, 5.0), np.arange(0, 360, 5.0), ECHOES)
    plain, filtered = (gpu_echo.farfield(scan, distance_m=1.2, **more) for more in ({}, {"radius_m": RADIUS_M}))
    truth = antenna.far_field(plain.plan.grid.theta_deg, plain.plan.grid.phi_deg)
    assert np.linalg.norm(filtered.measurement.field - truth) < 0.5 * np.linalg.norm(plain.measurement.field - truth)
    result = gpu_echo.farfield(probe.on_sphere(antenna, 1.2, 5), probe=probe.pattern(HZ), radius_m=RADIUS_M)
    assert error_db(result, antenna) < -70


def test_bad_input_is_refused(probe):
    scan, pattern = spherical_scan(ANTENNA, 0.6, THETA, PHI), probe.pattern(HZ)
    one = replace(scan, field=scan.field[:1], coords={**scan.coords, "polarization": ["theta"]})
    backward = replace(pattern, coords={**pattern.coords, "theta_deg": pattern.coords["theta_deg"] + 180})
    position, way = on_sphere(0.6, 15)
    for data, options, words in (
        (scan, {"distance_m": None}, "no radius"),
        (one, {}, "two polarisations"),
        (replace(scan, field=np.abs(scan.field)), {}, "no phase"),
        (scan, {"probe": "WR90"}, "cut-off at 6.56 GHz"),
        (scan, {"probe": "horn.cut"}, "no file"),
        (scan, {"probe": 3}, "not a probe"),
        (scan, {"probe": probe.pattern(HZ[:1])}, "spans the scan's band"),
        (scan, {"probe": backward}, "facing"),
        (scan, {"probe": Probe([[0, 0, 0]] * 2, np.eye(3)[:2], [1, 1j])}, "circularly"),
        (scan, {"position_m": (0, 0, 0.1)}, "radius_m as well"),
        (scan, {"position_m": (0, 0.1), "radius_m": 0.05}, "three lengths"),
        (scan, {"radius_m": 6}, "check the units"),
        (ANTENNA.scan(position, way), {"distance_m": 1}, "own positions"),
        (ANTENNA.scan(position * [1, 1, 1.2], way), {}, "gpu_echo.currents"),
    ):
        with pytest.raises(EchoError, match=words):
            gpu_echo.farfield(data, **{"distance_m": 0.6, **options})
