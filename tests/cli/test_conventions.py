"""What holds for every command: units, the kinds of file, and the place that an error names."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError
from gpu_echo.options import coordinate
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


def test_flags_become_the_arguments_of_python(cli, monkeypatch):
    def called(*arguments, **keywords):
        given.update(keywords)
        raise EchoError("That is all.")

    given = {}
    monkeypatch.setattr(gpu_echo, "site_vswr", called, raising=False)
    flags = "--radius=2in --offset-angle=20° --limit=6dB --band=1GHz:1500MHz --sector=front --positions=0,2,10cm"
    cli("svswr", "cut.h5", "-o", "out.csv", *flags.split())
    expected = {"radius_m": 0.0508, "offset_angle_deg": 20, "limit_db": 6, "band_hz": (1e9, 1.5e9), "sector": "front"}
    assert given.items() >= (expected | {"positions_m": [0, 0.02, 0.1]}).items() and "offset_m" not in given
    assert [coordinate(text, "--antenna-box") for text in ("-0.5", "-50cm")] == [-0.5, -0.5]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("clean cut.h5 -o plan.h5", "plan.h5: this file holds a plan"),
        ("clean cut.h5 -o new.h5 --save-plan other.h5", "other.h5: this file holds a measurement"),
        ("clean plan.h5 -o new.h5", "a plan, not a measurement"),
        ("clean cut.h5 -o new.h5 --plan other.h5", "a measurement, not a plan"),
        ("currents cut.h5 -o new.h5 --plan plan.h5", "Apply it with `gpu-echo clean`"),
        ("clean cut.h5 -o new.h5 --noise=-60dB", "write 0.001"),
        ("clean cut.h5 -o new.h5 --method modes", "cut.h5: --radius: "),
        ("clean cut.h5 -o new.h5 --noise=1e300", "--noise"),
        ("currents cut.h5 -o new.h5 --antenna-sphere=30,2,0,4cm", "to every length, or to none"),
        ("convert cut.h5 -o new.ffd", "error: new.ffd: "),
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
    assert len({facts["format"] for facts in told}) == 5
    assert [facts["attrs"]["method"] for facts in told] == [gpu_echo.load_plan(path).method for path in STORED_PLANS]


def test_a_sweep_takes_a_band_and_prints_json(cli):
    gpu_echo.write(arrays.line_array(4, np.linspace(-90, 90, 91), np.linspace(4e9, 6e9, 5), 0.03), "elements.h5")
    out = cli("sweep", "elements.h5", "--steer=0:20:10", "--band=5GHz:6GHz", "-o", "states.csv", "--json").out
    assert json.loads(out) == {"states": 3, "accepted": None, "warnings": [], "warning_codes": []}
    assert np.loadtxt("states.csv", delimiter=",", skiprows=1)[:, 1].tolist() == [5e9, 5.5e9, 6e9] * 3


@pytest.mark.parametrize("name", ["states.h5", "states.mat"])
def test_a_band_never_brings_back_frequencies_that_a_chamber_did_not_support(cli, name):
    elements = arrays.line_array(4, np.linspace(-90, 90, 91), np.linspace(4e9, 6e9, 5), 0.03)
    marks = {"supported": np.array([True, True, True, True, False])}
    gpu_echo.write(gpu_echo.Measurement(elements.field, elements.axes, elements.coords, marks), name)
    assert cli("sweep", name, "--steer=0", "--band=5GHz:6GHz", "-o", "states.csv").status == 0
    assert np.loadtxt("states.csv", delimiter=",", skiprows=1)[:, 1].tolist() == [5e9, 5.5e9]


def test_screening_cuts_a_longer_sweep_to_its_plans_band(cli):
    assert cli("clean", "cut.h5", "-o", "new.h5", "--band=4.5GHz:6GHz", "--save-plan=part.h5").status == 0
    Path("spec.toml").write_text('plan = "part.h5"\ngolden = "cut.h5"\n[[limit]]\nmetric = "deviation_db"\nmax = 3\n')
    assert gpu_echo.Station("spec.toml").judge("other.h5").checks[0].value < 1e-3


@pytest.mark.skipif(sys.platform == "win32", reason="it has no limit on a file's size")
@pytest.mark.parametrize(("most_bytes", "named"), [(20_000, "plan.h5"), (1_000_000, "new.html")])
def test_a_full_disk_is_named_and_changes_nothing(tmp_path, most_bytes, named):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    script = (
        f"import resource, sys; from gpu_echo.cli import main; sys.dont_write_bytecode = True; "
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({most_bytes}, {most_bytes})); sys.exit(main())"
    )
    arguments = ["clean", "cut.h5", "-o", "other.h5", "--save-plan=plan.h5", "--report=new.html", "--backend=numpy"]
    ran = subprocess.run([sys.executable, "-c", script, *arguments], capture_output=True, text=True)
    assert ran.returncode == 2 and ran.stderr.startswith(f"error: {named}: cannot write"), ran.stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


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
