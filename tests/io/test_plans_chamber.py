"""The file of a chamber plan."""

import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

import gpu_echo
from gpu_echo.simulate.cavity_scenes import chamber_scene

STORED = Path(__file__).parents[1] / "data" / "chamber-plan-v1.h5"
LAYOUT = {"size_m": (2.1, 1.7), "decay_s": 30e-9, "antennas": 3, "wall_gap_m": (0.1, 0.3), "probes": 14}
SCENE = chamber_scene(np.linspace(0.5e9, 0.8e9, 41), **LAYOUT, probe_radius_m=0.3, elements=2, pitch_m=0.04)
UNIT = SCENE.measured([[1, 1j]], None)


def planned(method):
    return gpu_echo.chamber.calibrate(SCENE.channel(None), 0.03, method=method, ring_s=0, angle_step_deg=30)


@pytest.mark.parametrize("method", ["inverse", "time-reversal"])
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
    path = shutil.copyfile(STORED, tmp_path / "plan.h5")
    with h5py.File(path, "r+") as file:
        del file[name]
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
        file.attrs["version"] = 2
    with pytest.raises(gpu_echo.EchoError, match="version 2"):
        gpu_echo.load_plan(path)
