"""One entry in the registry gives a method its flag, its key in a spec, its checks, its file and its case."""

import json
from pathlib import Path

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement, backends
from gpu_echo.methods.registry import METHODS
from gpu_echo.selfcheck import verify
from tests.methods import toy

ANGLES, FREQUENCY = np.arange(0, 360, 10.0), np.array([1e9, 2e9])
TURN = np.radians(ANGLES)[:, None] + 0 * FREQUENCY
# The mean of three neighbours scales the harmonic n by (1 + 2·cos(n·10°)) / 3, which is zero for n = 12.
MEASURED, SMOOTH = 2 + np.cos(TURN) + np.cos(12 * TURN), 2 + np.cos(TURN) * (1 + 2 * np.cos(np.radians(10))) / 3


MEASURED, SMOOTH = (1 + 1j) * MEASURED, (1 + 1j) * SMOOTH


def cut(field):
    return Measurement(field, ("angle_deg", "frequency_hz"), {"angle_deg": ANGLES, "frequency_hz": FREQUENCY})


@pytest.fixture(autouse=True)
def registered(monkeypatch, tmp_path):
    monkeypatch.setitem(METHODS, "smooth", toy.METHOD)
    monkeypatch.chdir(tmp_path)
    gpu_echo.write(cut(MEASURED), "cut.h5")


def test_the_method_is_short():
    assert len(Path(toy.__file__).read_text().splitlines()) < 60


@pytest.mark.parametrize("backend", ["numpy", "jax"])
def test_it_cleans_and_its_plan_is_saved_and_loaded(backend):
    result = gpu_echo.clean(cut(MEASURED), "smooth", reach_deg=15, save_plan="plan.h5", backend=backend)
    np.testing.assert_allclose(result.measurement.field, SMOOTH, atol=1e-12)
    np.testing.assert_allclose(gpu_echo.load_plan("plan.h5")(2 * MEASURED, backend=backend), 2 * SMOOTH)


def test_its_option_is_a_flag_and_it_has_a_report(cli):
    done = cli("clean", "cut.h5", "-o", "out.h5", "--method=smooth", "--reach=0.25rad", "--json", "--report=page.html")
    assert json.loads(done.out)["reach_deg"] == pytest.approx(np.degrees(0.25))
    np.testing.assert_allclose(gpu_echo.read("out.h5").field, SMOOTH, atol=1e-12)
    assert "--reach ANGLE" in cli("clean", "--help").out and "--reach=0.25rad" in Path("page.html").read_text("utf-8")


@pytest.mark.parametrize("backend", ["numpy", "jax"])
@pytest.mark.parametrize("step", ['method = "smooth"\nreach_deg = 15', 'plan = "plan.h5"'])
def test_it_screens(backend, step):
    gpu_echo.clean("cut.h5", "smooth", reach_deg=15, save_plan="plan.h5")
    Path("spec.toml").write_text(f'golden = "cut.h5"\n[[recipe]]\n{step}\n[[limit]]\nmetric = "peak_db"\nmin = 10\n')
    table = gpu_echo.screen("spec.toml", [cut(1.05 * MEASURED), cut(MEASURED / 2)], backend=backend).table
    assert table["verdict"].tolist() == ["pass", "fail"]
    np.testing.assert_allclose(table["peak_db.value"], 20 * np.log10(np.abs(SMOOTH).max() * np.array([1.05, 0.5])))


def test_its_check_names_the_option_as_each_caller_writes_it(cli):
    with pytest.raises(EchoError, match=r"^reach_deg: -1 is not above zero"):
        gpu_echo.clean("cut.h5", "smooth", reach_deg=-1)
    assert (
        "--reach: -1 is not above zero" in cli("clean", "cut.h5", "-o", "out.h5", "--method=smooth", "--reach=-1").err
    )
    Path("spec.toml").write_text('golden = "cut.h5"\n[[recipe]]\nmethod = "smooth"\nreach_deg = -1\n')
    with pytest.raises(EchoError, match=r"recipe\[1\]\.reach_deg: -1 is not above zero"):
        gpu_echo.Station("spec.toml")
    with pytest.raises(EchoError, match="reach_deg: the method gate has no use for it"):
        gpu_echo.clean("cut.h5", "gate", reach_deg=5)


def test_verify_runs_its_case():
    (case,) = (each for each in verify.all_cases() if each.name == "smooth")
    assert [each.passed for each in verify.compare([case], [backends.named("jax")])] == [True, True]
