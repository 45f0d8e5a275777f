"""The file of a chamber plan."""

import shutil
from dataclasses import replace
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpu_echo
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.simulate.cavity_arrays import small_array_scene
from gpu_echo.simulate.cavity_scenes import chamber_scene

STORED = Path(__file__).parents[1] / "data" / "chamber-plan-v1.h5"
STORED_2 = STORED.with_name("chamber-plan-v2.h5")
LAYOUT = {"size_m": (2.1, 1.7), "decay_s": 30e-9, "antennas": 3, "wall_gap_m": (0.1, 0.3), "probes": 14}
SCENE = chamber_scene(np.linspace(0.5e9, 0.8e9, 41), **LAYOUT, probe_radius_m=0.3, elements=2, pitch_m=0.04)
UNIT = SCENE.measured([[1, 1j]], None)


def planned(method):
    return gpu_echo.chamber.calibrate(SCENE.channel(None), 0.03, method=method, ring_s=0, angle_step_deg=30)


@pytest.mark.parametrize("method", ["inverse", "time-reversal", "k-matrix"])
def test_a_loaded_plan_gives_the_same_numbers(tmp_path, method):
    plan = planned(method).narrowed(np.arange(41) > 9)
    gpu_echo.save_plan(plan, tmp_path / "plan.h5")
    before, after = (one.apply(UNIT).measurement for one in (plan, gpu_echo.load_plan(tmp_path / "plan.h5")))
    np.testing.assert_array_equal(after.field, before.field)
    assert after.history == before.history and after.extras["residual_db"] == before.extras["residual_db"]


def test_a_plan_stored_by_version_1_still_gives_the_pattern():
    plan = gpu_echo.load_plan(STORED)
    result = plan.apply(UNIT)
    assert result.fits.all() and not plan.apply(SCENE.measured([[1, 1j]], 10)).fits.any()
    np.testing.assert_allclose(result.measurement.field, SCENE.truth([[1, 1j]], plan.angle_deg).field, atol=0.1)


def test_a_plan_stored_by_version_1_has_an_uncertainty_too():
    """Twice the noise doubles it, since it follows each unit's own residual."""
    plan, units = gpu_echo.load_plan(STORED), (SCENE.measured([[1, 1j]], snr_db) for snr_db in (32, 26))
    quiet, noisy = (replace(plan, max_residual_db=0).apply(unit).measurement for unit in units)
    error = pattern_error_db(noisy.field[0], SCENE.truth([[1, 1j]], plan.angle_deg).field[0])
    assert np.mean(error < noisy.extras["uncertainty_db"]) >= 0.95
    assert np.median(noisy.extras["uncertainty_db"] - quiet.extras["uncertainty_db"]) == pytest.approx(6, abs=2)


def test_a_short_sweep_leaves_the_loss_in_doubt_and_the_uncertainty_counts_that():
    output = planned("inverse").apply(UNIT).measurement
    error = pattern_error_db(output.field[0], SCENE.truth([[1, 1j]], output.coords["angle_deg"]).field[0])
    assert np.mean(error < output.extras["uncertainty_db"]) >= 0.95


def test_a_plan_stored_by_version_2_still_gives_the_pattern():
    """It is of k-matrix, in three dimensions, from the scene's known elements."""
    scene, weights = small_array_scene(25, decay_s=20e-9, antennas=4, pitch_m=0.06), [[1, 1j, 0.5, 1]]
    result = gpu_echo.load_plan(STORED_2).apply(scene.measured(weights, None))
    assert result.fits.all()
    np.testing.assert_allclose(result.measurement.field, scene.truth(weights, 30).field, atol=0.05)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("elements", np.ones((25, 7, 4), complex)),
        ("elements", np.ones((25, 16, 3), complex)),
        ("theta_deg", None),
        ("leak", np.ones((25, 3))),
        ("fit/variance", -np.ones(25)),
        ("reversal/solver", np.ones((2, 4, 4))),
    ],
)
def test_a_damaged_plan_of_version_2_is_refused(tmp_path, name, value):
    refused(STORED_2, tmp_path, name, value)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("fit/solver", np.eye(3)),
        ("fit/basis", np.ones(3)),
        ("fit/weight", np.zeros((41, 3))),
        ("frequency_hz", np.full(41, np.nan)),
        ("outputs", [41]),
        ("antennas", [0, 1, 9]),
        ("supported", np.ones(41)),
        ("fit", None),
    ],
)
def test_a_damaged_plan_is_refused(tmp_path, name, value):
    refused(STORED, tmp_path, name, value)


def refused(stored, tmp_path, name, value):
    path = shutil.copyfile(stored, tmp_path / "plan.h5")
    with h5py.File(path, "r+") as file:
        file.pop(name, None)
        if value is not None:
            file[name] = value
    with pytest.raises(gpu_echo.EchoError, match="damaged"):
        gpu_echo.load_plan(path)


def test_a_flipped_bit_and_a_later_version_are_refused(tmp_path):
    with h5py.File(STORED) as file:
        place = file["fit/combine"].id.get_chunk_info(0).byte_offset + 20
    content, path = bytearray(STORED.read_bytes()), tmp_path / "plan.h5"
    content[place] ^= 1
    path.write_bytes(content)
    with pytest.raises(gpu_echo.EchoError, match="damaged"):
        gpu_echo.load_plan(path)
    with h5py.File(path, "r+") as file:
        file.attrs["version"] = 3
    with pytest.raises(gpu_echo.EchoError, match="version 3"):
        gpu_echo.load_plan(path)
