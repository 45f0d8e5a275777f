"""The whole chain, on dipoles whose fields are known in closed form."""

import dataclasses
import pickle
from pathlib import Path

import array_api_strict as strict
import h5py
import numpy as np
import pytest
import trimesh

import gpu_echo
from gpu_echo import EchoError, Measurement
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.backends.standard import Backend
from gpu_echo.currents import Box, Grid, Mesh, Probe, Sphere, reconstruct
from gpu_echo.methods.currents import inverse
from gpu_echo.methods.currents.hulls import even_directions
from gpu_echo.simulate import dipoles
from gpu_echo.simulate.spheres import small_array
from gpu_echo.waves import spherical_frame

ANTENNA, SCATTERER = Box(*dipoles.ANTENNA_BOX_M), Box(*dipoles.SCATTERER_BOX_M)
GRID = Grid(np.arange(0, 181, 15), np.arange(0, 360, 15))
SPHERE = dipoles.on_sphere(1.0, 15)
BLOCKED, FREE = dipoles.shadowed(np.linspace(0.8e9, 2.8e9, 21))
ONE_BLOCKED, ONE = dipoles.shadowed(np.array([2e9]))
SCAN, ONE_SCAN = BLOCKED.scan(*SPHERE), ONE.scan(*SPHERE)


def error_db(result, scene, grid=GRID, **options):
    return pattern_error_db(result.far_field(grid, **options).field, scene.far_field(grid.theta_deg, grid.phi_deg))


def says(result, words):
    return any(words in warning for warning in result.warnings)


def with_field(scan, field, *leading):
    return dataclasses.replace(scan, field=field, axes=(*leading, *scan.axes))


@pytest.fixture(scope="module")
def gated():
    return reconstruct(SCAN, ANTENNA, [SCATTERER], grid=GRID, spacing_m=0.02)


def test_each_stage_adds_its_share_and_the_gate_is_placed_from_the_round_trip(gated):
    assert error_db(gated, BLOCKED, stage="measured").max() < -55
    assert error_db(gated, FREE, stage="measured").min() > -10
    induced = dipoles.Dipoles(FREE.position_m, BLOCKED.moment[:2], FREE.frequency_hz)
    assert error_db(gated, induced, stage="spatial").max() < -40 < -20 < error_db(gated, FREE, stage="spatial").min()
    assert error_db(gated, FREE).max() < -35 and np.median(error_db(gated, FREE)) < -45
    assert gated.plan.gate_s[0] < -0.3e-9 and 1e-9 < gated.plan.gate_s[1] < 2 * 0.24 / 3e8
    assert gated.warnings == [] and gated.fits and gated.residual_db.max() < -55


def test_the_sparse_gate_works_on_a_descending_sweep_with_a_cable_delay(tmp_path):
    late = [
        scene._replace(moment=scene.moment * np.exp(-8e-9j * np.pi * scene.frequency_hz))
        for scene in dipoles.shadowed(BLOCKED.frequency_hz[::-1])
    ]
    scan = late[0].scan(*SPHERE)
    result = reconstruct(scan, ANTENNA, [SCATTERER], method="sparse", spacing_m=0.03, precision="single")
    assert result.plan.gate_s[0] < 4e-9 < result.plan.gate_s[1] < 6e-9
    assert np.median(error_db(result, late[1])) < -28
    gpu_echo.save_plan(result.plan, tmp_path / "plan.h5")
    again = gpu_echo.load_plan(tmp_path / "plan.h5").apply(scan, precision="single").measurement
    np.testing.assert_allclose(again.field, result.far_field().field, atol=1e-5)


def test_a_plan_judges_each_unit_on_its_own(gated):
    intruder = dipoles.Dipoles(np.array([[0, -0.4, 0.3]]), BLOCKED.moment[2:], BLOCKED.frequency_hz).scan(*SPHERE).field
    lot = np.stack([SCAN.field, 1e-9j * SCAN.field, SCAN.field + 0.2 * intruder, SCAN.field, 0 * SCAN.field])
    lot[3, 5, 5] = np.nan
    applied, single = gated.plan.apply(with_field(SCAN, lot, "unit")), gated.far_field().field
    assert applied.measurement.axes == ("unit", "polarization", "theta_deg", "phi_deg", "frequency_hz")
    assert applied.fits.shape == (5, 1, 1, 1, 1) and applied.fits.ravel().tolist() == [1, 1, 0, 0, 1]
    np.testing.assert_allclose(applied.measurement.field[0], single, atol=1e-6)
    np.testing.assert_allclose(applied.measurement.field[1], 1e-9j * single, atol=1e-15)
    assert np.isnan(applied.measurement.field[3]).all()


def test_a_plan_runs_on_a_strict_device(gated):
    class Homing(Backend):
        def run(self, job, rows, dtype):
            return [np.asarray(a.to_device(strict.Device("CPU_DEVICE"))) for a in super().run(job, rows, dtype)]

    backend, grid = Homing("strict", strict, strict.Device("device1")), Grid([70], [0, 90])
    got = gated.plan.solve(SCAN, backend=backend, precision="single").far_field(grid).field
    np.testing.assert_allclose(got, gated.far_field(grid).field, atol=1e-4)
    iterative = reconstruct(ONE_SCAN, ANTENNA, noise=0.03, spacing_m=0.03, memory_bytes=1)
    got = iterative.plan.solve(ONE_SCAN, backend=backend).far_field(grid).field
    np.testing.assert_allclose(got, iterative.far_field(grid).field, atol=1e-4)


def test_a_plan_survives_a_file_and_a_pickle_and_damage_is_noticed(gated, tmp_path):
    gpu_echo.save_plan(gated.plan, path := tmp_path / "plan.h5")
    for plan in (gpu_echo.load_plan(path), pickle.loads(pickle.dumps(gated.plan))):
        np.testing.assert_allclose(plan.apply(SCAN).measurement.field, gated.far_field().field, atol=1e-9)
        assert (plan.gate_s, plan.reasons) == (gated.plan.gate_s, gated.plan.reasons)
    with h5py.File(path, "r+") as file:
        file["factors/3/skeleton"][0] = 10_000
    with pytest.raises(EchoError, match="damaged"):
        gpu_echo.load_plan(path)


def test_a_stored_plan_of_version_1_still_gives_the_pattern():
    plan = gpu_echo.load_plan(Path(__file__).parents[2] / "data" / "currents-plan-v1.h5")
    scene = dipoles.shadowed(plan.frequency_hz)[1]
    pattern = plan.apply(scene.scan(*dipoles.on_sphere(1.0, 45))).measurement
    assert pattern_error_db(pattern.field, scene.far_field(plan.grid.theta_deg, plan.grid.phi_deg)).max() < -30


def test_a_scan_with_fewer_samples_than_unknowns_has_a_plan_file_too(tmp_path):
    scan = ONE.scan(*dipoles.on_sphere(1.0, 30))
    gpu_echo.save_plan(reconstruct(scan, ANTENNA).plan, tmp_path / "plan.h5")
    result = gpu_echo.load_plan(tmp_path / "plan.h5").solve(scan)
    assert len(scan.field) < 2 * result.density().sizes["element"] and error_db(result, ONE) < -45


def test_a_plan_refuses_another_grid(gated):
    for change, message in [
        ({"coords": {"frequency_hz": SCAN.frequency_hz + 2e7}}, "in place of"),
        ({"extras": {**SCAN.extras, "position_m": SPHERE[0] * 1.01}}, "mm away"),
        ({"extras": {**SCAN.extras, "probe_direction": -SPHERE[1]}}, "probe direction"),
    ]:
        with pytest.raises(EchoError, match=message):
            gated.plan.apply(dataclasses.replace(SCAN, **change))


def test_factors_beyond_the_budget_are_made_again_with_the_same_result(monkeypatch):
    monkeypatch.setattr(inverse, "core_count", lambda: 2)
    scan = dipoles.shadowed(np.linspace(1e9, 2e9, 5))[1].scan(*SPHERE)
    whole, tight = (reconstruct(scan, ANTENNA, spacing_m=0.03, memory_bytes=size) for size in (1e9, 1.1e6))
    assert "memory budget is too small" in tight.plan.reasons[0] and says(tight, "5 frequency points")
    np.testing.assert_allclose(tight.far_field(GRID).field, whole.far_field(GRID).field, atol=1e-9)


@pytest.mark.parametrize(
    "hull", [ANTENNA, Sphere((0, 0, 0), 0.035), Mesh(trimesh.creation.cylinder(0.035, 0.06).triangles)], ids=type
)
@pytest.mark.parametrize("memory_bytes", [1e9, 1])
def test_one_frequency_gets_spatial_filtering_on_any_hull_and_is_told_so(hull, memory_bytes):
    scene = ONE_BLOCKED._replace(moment=np.concatenate([ONE.moment, ONE_BLOCKED.moment[2:]]))
    result = reconstruct(scene.scan(*SPHERE), hull, [SCATTERER], gate_s=(0, 1e-9), memory_bytes=memory_bytes)
    assert error_db(result, ONE) < -40
    assert result.plan.method == "none" and len(result.warnings) == 1 and says(result, "one frequency")


def flat(position, *directions):
    return np.tile(position, (len(directions), 1)), np.concatenate(
        [np.broadcast_to(d, position.shape) for d in directions]
    )


def test_planar_cylindrical_and_irregular_scans():
    y, z = (grid.ravel() for grid in np.meshgrid(*[np.linspace(-0.4, 0.4, 15)] * 2))
    plane, turn = np.stack([0 * y + 0.15, y, z], axis=1), y / 0.8 * 2 * np.pi * 14 / 15
    wall, east = (
        np.stack([0.2 * np.cos(turn), 0.2 * np.sin(turn), z], 1),
        np.stack([-np.sin(turn), np.cos(turn), 0 * z], 1),
    )
    random, front = np.random.default_rng(0), Grid(np.arange(60, 121, 10), np.arange(-30, 31, 10))
    scattered = even_directions(300) * random.uniform(0.3, 0.6, (300, 1)), random.permutation(even_directions(300))
    for scan, truncated in [
        (flat(plane, [0, 1, 0], [0, 0, 1]), True),
        (flat(wall, east, [0, 0, 1]), None),
        (scattered, False),
    ]:
        result = reconstruct(ONE.scan(*scan), ANTENNA)
        assert error_db(result, ONE, front) < -45
        assert truncated in (None, says(result, "covers")) and not says(result, "polarisation")
    assert says(reconstruct(ONE.scan(*flat(plane, [0, 0, 1])), ANTENNA), "one polarisation")


def test_a_scan_over_angles_needs_its_radius():
    theta, phi = np.arange(0.0, 181, 15), np.arange(0.0, 360, 20)
    frame = spherical_frame(theta, phi)
    values = np.einsum("qi,qpi->qp", ONE.field(0.5 * frame[:, 0])[..., 0], frame[:, :0:-1]).reshape(13, 18, 1, 2)
    coords = {"theta_deg": theta, "phi_deg": phi, "frequency_hz": [2e9], "polarization": ["phi", "theta"]}
    scan = Measurement(values, tuple(coords), coords)
    assert error_db(reconstruct(scan, ANTENNA, distance_m=0.5), ONE) < -60
    with pytest.raises(EchoError, match="distance_m"):
        reconstruct(scan, ANTENNA)


def test_a_probe_of_several_dipoles_is_corrected_for():
    position, direction = dipoles.on_sphere(0.25, 15)
    inward = -position / 0.25
    side = np.cross(inward, direction)
    parts = [
        (position + 0.05 * side, direction, 0.5),
        (position - 0.04 * inward, direction, 0.5j),
        (position, side, 0.1),
    ]
    scan = with_field(ONE.scan(position, direction), sum(w * ONE.scan(at, way).field for at, way, w in parts))
    probe = Probe([[0, 0.05, 0], [0, 0, -0.04], [0, 0, 0]], [[1, 0, 0], [1, 0, 0], [0, 1, 0]], [0.5, 0.5j, 0.1])
    assert (
        error_db(reconstruct(scan, ANTENNA, probe=probe), ONE) < -60 < -15 < error_db(reconstruct(scan, ANTENNA), ONE)
    )


def test_components_and_directivity_of_a_turnstile():
    turnstile = dipoles.Dipoles(np.zeros((1, 3)), np.array([[[1], [-1j], [0]]]), np.array([2e9]))
    result = reconstruct(turnstile.scan(*SPHERE), ANTENNA)

    def on_axis(*options):
        return result.far_field(Grid([0], [40], *options)).field.ravel()

    np.testing.assert_allclose(on_axis("ludwig3"), [1, -1j], atol=1e-3)
    np.testing.assert_allclose(on_axis("circular"), [np.sqrt(2), 0], atol=1e-3)  # x − jy is right-handed along +z
    np.testing.assert_allclose(np.abs(on_axis("circular", True)) ** 2, [1.5, 0], atol=2e-3)


def test_the_field_at_points_and_the_currents_in_amperes():
    result, points = reconstruct(ONE_SCAN, ANTENNA), 0.2 * even_directions(5)
    expected = ONE.field(points)
    np.testing.assert_allclose(result.field_at(points).field, expected.transpose(1, 0, 2), atol=0.01)
    np.testing.assert_allclose(result.field_at(points, [0, 0, 2]).field, expected[:, 2], atol=0.01)
    with pytest.raises(EchoError, match="inside"):
        result.field_at([[0, 0, 0]])
    density, k = result.density(), 2 * np.pi * 2e9 / 299_792_458
    j, extras = density.field[..., 0].T, density.extras
    weights = extras["area_m2"] * np.exp(1j * k * extras["position_m"][:, 0])  # the radiation integral, towards +x
    along_z = -1j * k * 376.73 / (4 * np.pi) * weights @ (j + np.cross(np.cross(extras["normal"], j), [1, 0, 0]))[:, 2]
    assert along_z == pytest.approx(-ONE.far_field([90], [0])[0].item(), abs=2e-3)


def test_a_ranges_own_small_errors_are_not_taken_for_sources_outside():
    position, direction = dipoles.on_sphere(1.0, 10)
    scan = small_array(ONE.frequency_hz, (0, 0, 0)).scan(position, direction)
    rippled = with_field(scan, scan.field * np.exp(0.02j * np.sin(14 * position[:, :1])))
    result = reconstruct(rippled, Sphere((0, 0, 0), 0.07))
    assert result.residual_db[0] > -40 and not says(result, "sources outside")


def test_warnings_tell_sources_outside_and_undersampling_from_noise():
    weak = ONE_BLOCKED._replace(moment=ONE_BLOCKED.moment * np.array([1, 1, 0.05])[:, None, None])
    fine = dipoles.on_sphere(1.0, 10)
    assert says(reconstruct(weak.scan(*fine), ANTENNA), "too orderly to be noise")
    noise = 0.03 * np.random.default_rng(0).normal(size=(len(fine[0]), 2)).view(complex)
    noisy = with_field(ONE.scan(*fine), ONE.scan(*fine).field + noise)
    assert len(reconstruct(noisy, ANTENNA).warnings) == 1
    assert not reconstruct(noisy, ANTENNA, noise=1e-3).fits
    assert says(reconstruct(ONE_BLOCKED.scan(*dipoles.on_sphere(1.0, 36)), ANTENNA, [SCATTERER]), "undersampled")


@pytest.mark.parametrize(
    ("options", "words"),
    [({"gate_s": (3e-9, 5e-9)}, "outside the gate"), ({"gate_s": (-1e-9, 4e-9)}, "still open"), ({}, "too short")],
)
def test_a_gate_that_cannot_work_is_pointed_out(options, words):
    scan = SCAN if options else dipoles.shadowed(np.linspace(1e9, 1.4e9, 9))[0].scan(*SPHERE)
    assert says(reconstruct(scan, ANTENNA, [SCATTERER], spacing_m=0.06, **options), words)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scatterers": [Sphere((0.04, 0, 0), 0.03)]}, "overlap"),
        ({"spacing_m": 3e-4}, "cannot be sampled every 0.3 mm; the limit"),
        ({"antenna": Sphere((0, 0, 0), 5.0)}, "the limit .* in metres"),
        ({"antenna": Sphere((0, 0, 0), 1.2), "spacing_m": 0.2}, "the probe at"),
        ({"antenna": (0, 0, 0)}, "not a hull"),
        ({"scan": with_field(ONE_SCAN, np.abs(ONE_SCAN.field))}, "no phase"),
        ({"scan": with_field(ONE_SCAN, 0 * ONE_SCAN.field)}, "zero"),
        ({"scan": with_field(ONE_SCAN, np.nan * ONE_SCAN.field)}, "NaN"),
        ({"scan": dataclasses.replace(ONE_SCAN, extras={})}, "not a near-field scan"),
        ({"noise": -1}, "noise"),
        ({"method": "gate"}, "method"),
        ({"distance_m": 1}, "its own positions"),
    ],
)
def test_bad_input_is_refused(options, message):
    with pytest.raises(EchoError, match=message):
        reconstruct(**{"scan": ONE_SCAN, "antenna": ANTENNA, **options})
