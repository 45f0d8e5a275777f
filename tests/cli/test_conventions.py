"""What holds for every command: units, the kinds of file, and the place that an error names."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError
from gpu_echo.cli import values
from gpu_echo.simulate import arrays
from gpu_echo.simulate.scenes import room

CUT = room(np.linspace(4e9, 6e9, 41), angles=8).measured
PLAN = gpu_echo.plan_gate(CUT.frequency_hz, (0, 5e-9))
STORED_PLANS = sorted((Path(__file__).parents[1] / "data").rglob("*plan*.h5"))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    gpu_echo.write(CUT, "cut.h5")
    gpu_echo.write(CUT, "other.h5")
    gpu_echo.save_plan(PLAN, "plan.h5")


def test_flags_become_the_arguments_of_python():
    typed = {"radius": "2in", "boresight": "20", "angle_step": "1°", "limit": "6", "max_residual": "-20dB"}
    assert values.arguments(**typed, band="1GHz:1500MHz", theta="0:1:0.5", sector="front", offset=None) == {
        **{"radius_m": 0.0508, "boresight_deg": 20, "angle_step_deg": 1, "limit_db": 6, "max_residual_db": -20},
        **{"band_hz": (1e9, 1.5e9), "theta_deg": [0, 0.5, 1], "sector": "front"},
    }
    assert [values.coordinate(text, "--antenna-box") for text in ("-0.5", "-50cm")] == [-0.5, -0.5]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("clean cut.h5 -o plan.h5", "plan.h5: this file holds a plan"),
        ("clean cut.h5 -o new.h5 --save-plan other.h5", "other.h5: this file holds a measurement"),
        ("clean plan.h5 -o new.h5", "a plan, not a measurement"),
        ("clean cut.h5 -o new.h5 --plan other.h5", "a measurement, not a plan"),
        ("currents cut.h5 -o new.h5 --plan plan.h5", "Apply it with `gpu-echo clean --plan`"),
        ("clean cut.h5 -o new.h5 --noise=-60dB", "write 0.001"),
        ("clean cut.h5 -o new.h5 --method modes", "cut.h5: --radius: "),
        ("screen cut.h5 other.h5 -o results", "this is data, not a spec"),
    ],
)
def test_a_slip_is_named_and_changes_nothing(cli, tmp_path, command, message):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    status, _, err = cli(*command.split())
    assert status == 2 and message in err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_replacing_an_older_file_is_told(cli):
    assert "Wrote new.h5." in cli("convert", "cut.h5", "-o", "new.h5").out
    assert "Wrote new.h5 (replaced)." in cli("convert", "cut.h5", "-o", "new.h5").out


def test_info_describes_every_kind_of_plan(cli):
    told = [json.loads(cli("info", path, "--json").out) for path in STORED_PLANS]
    assert len({facts["format"] for facts in told}) == 4
    assert [facts["attrs"]["method"] for facts in told] == [gpu_echo.load_plan(path).method for path in STORED_PLANS]


def test_a_sweep_takes_a_band_and_prints_json(cli):
    gpu_echo.write(arrays.line_array(4, np.linspace(-90, 90, 91), np.linspace(4e9, 6e9, 5), 0.03), "elements.h5")
    out = cli("sweep", "elements.h5", "--steer=0:20:10", "--band=5GHz:6GHz", "-o", "states.csv", "--json").out
    assert json.loads(out) == {"states": 3, "accepted": None, "warnings": []}
    assert np.loadtxt("states.csv", delimiter=",", skiprows=1)[:, 1].tolist() == [5e9, 5.5e9, 6e9] * 3


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: gpu_echo.write(PLAN.apply(CUT), "new.h5"), "Give its .measurement"),
        (lambda: gpu_echo.write("new.h5", CUT), "a str is not a Measurement"),
        (lambda: PLAN.apply(CUT.field), "call the plan itself"),
        (lambda: gpu_echo.time_gate(CUT.field, CUT.frequency_hz / 1e9, (0, 5e-9)), "seem to be in GHz"),
    ],
)
def test_a_slip_in_python_is_our_error(call, message):
    with pytest.raises(EchoError, match=message):
        call()
