"""Every job runs through the real CuPy over a stand-in for the driver, within budgets on what it asks of a GPU."""

import importlib.util
import json
import platform
import subprocess
import sys
from pathlib import Path

import pytest

# Launches for one chunk, by the start of the case's name. Loops that wait on the device are counted for one round.
LAUNCHES = {
    "kernel": 20,
    "gate, as a matrix": 1,
    "shared": 1,
    "sparse, noise estimated": 170,
    "sparse, long": 170,
    "sparse": 1300,
    "pursuit, unfused": 600,
    "currents, iterative": 470,
    "metrics on a grid": 440,
    "modes, on a sphere": 240,
    "screening": 400,
    "": 160,
}
CHUNKED = ("several chunks", "input on the device")


@pytest.fixture(scope="module")
def seen(needs):
    needs(importlib.util.find_spec("cupy") and platform.system() == "Linux", "it needs the 'nvrtc' extra, on Linux")
    command = [sys.executable, "-m", "tests.cuda.on_stand_in"]
    ran = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert ran.returncode == 0 and "Exception ignored" not in ran.stderr, ran.stderr
    return json.loads(ran.stdout)


def test_each_job_keeps_to_its_launches(seen):
    assert len({job["case"] for job in seen["jobs"]}) > 40
    for job in seen["jobs"]:
        assert 0 < job["launches"] <= next(most for name, most in LAUNCHES.items() if job["case"].startswith(name)), job


def test_the_host_waits_only_for_a_chunks_results(seen):
    for job in seen["jobs"]:
        assert job["waits"] == (job["launches"] / 3 if job["case"] in CHUNKED else 1), job
        assert "fft_plans" not in job, job


def test_nothing_but_the_rows_and_their_results_is_moved(seen):
    for job in seen["jobs"]:  # CuPy sends a table of addresses to join many arrays
        assert 0 <= job["bytes_up"] - job["inputs"] <= 256 and job["bytes_down"] == job["outputs"], job


def test_an_array_on_the_device_is_gated_there_with_no_wait_and_no_copy(seen):
    assert seen["resident"] == {"launches": 1}


def test_auto_passes_over_a_gpu_that_does_not_compute_and_says_why(seen):
    found = seen["fall_back"]
    assert found["name"] == "numpy" and found["warned"] == found["remarks"]
    assert "a sum fails" in found["remarks"][0] and "cuda12" in found["remarks"][0]


def test_a_card_that_is_slow_in_double_says_so_once(seen):
    (remark,) = seen["remarks"]
    assert "32 times slower" in remark and "precision='single'" in remark


def test_a_plan_too_large_for_the_gpu_is_a_clear_error(seen):
    (error,) = seen["errors"]
    assert "no room for the plan" in error
