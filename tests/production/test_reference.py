"""The golden unit, the reference antenna, and the ways of writing one grid."""

import dataclasses

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement, Station

ANGLES, FREQUENCY = np.arange(0, 360, 3.0), np.linspace(4e9, 6e9, 81)
COORDS = {"angle_deg": ANGLES, "frequency_hz": FREQUENCY}
GATE = '[[recipe]]\nmethod = "gate"\ngate = ["8ns", "16ns"]\n'
GAIN = '[[limit]]\nmetric = "gain_dbi"\nfrequency = ["4.8GHz", "5.2GHz"]\nmin = 3\n'
REFERENCE = '[reference]\nmeasurement = "horn.h5"\ngain_dbi = 10\n'


def path(delay_s):
    return np.exp(-2j * np.pi * FREQUENCY * delay_s)


def cut(aim_deg=0.0):
    beam = np.exp(4 * (np.cos(np.radians(ANGLES - aim_deg)) - 1))
    return Measurement(np.outer(beam, path(12e-9)), tuple(COORDS), COORDS)


def sweep(field):
    return Measurement(field, ("frequency_hz",), {"frequency_hz": FREQUENCY})


def noise(*shape):
    return np.random.default_rng(0).normal(0, 1e-2, (*shape, 2)).view(complex)[..., 0]


@pytest.fixture(autouse=True)
def golden(line):
    gpu_echo.write(cut(), "golden.h5")


@pytest.mark.parametrize(
    ("keys", "echo"), [(REFERENCE, 0), (GATE + REFERENCE, 0.8), (REFERENCE + "cleaned = true\n", 0)]
)
def test_the_reference_may_be_one_boresight_sweep(line, keys, echo):
    gpu_echo.write(sweep(2 * path(12e-9) + echo * path(25e-9)), "horn.h5")
    assert Station(line.spec(keys + GAIN)).judge(cut()).checks[0].value == pytest.approx(10 - 6.02, abs=0.03)


@pytest.mark.parametrize("recipe", ["", GATE])
def test_a_disconnected_reference_or_golden_unit_is_refused(line, recipe):
    spec, hiss = line.spec(recipe + REFERENCE + GAIN), dataclasses.replace(cut(), field=noise(120, 81))
    for horn in (hiss, sweep(noise(81)), dataclasses.replace(hiss, field=np.abs(hiss.field))):
        gpu_echo.write(horn, "horn.h5")
        with pytest.raises(EchoError, match="reference: it holds only noise"):
            Station(spec)
    gpu_echo.write(hiss, "golden.h5")
    with pytest.raises(EchoError, match="golden: it holds only noise"):
        Station(spec)


def test_a_reference_that_is_only_leakage_is_warned_of(line):
    gpu_echo.write(sweep(0.01 * path(2e-9)), "horn.h5")
    (warning,) = Station(line.spec(REFERENCE + GAIN)).warnings
    assert warning.code == "reference-weak" and "50 dBi" in warning


@pytest.mark.parametrize(("low", "value"), [(-5, -3), (355, 357)])
def test_a_limit_on_the_peaks_angle_holds_across_the_seam(line, low, value):
    station = Station(line.spec(f'[[limit]]\nmetric = "peak_angle_deg"\nmin = {low}\nmax = {low + 10}\n'))
    assert station.judge(cut(-3)).checks[0].value == pytest.approx(value)
    assert [station.judge(cut(aim)).verdict for aim in (-9, -3, 3, 9, 180)] == ["fail", "pass", "pass", "fail", "fail"]


def test_a_unit_may_list_its_angles_and_frequencies_in_another_order(line):
    station, unit = Station(line.spec(GATE + line.deviation)), cut(1)
    falling = Measurement(unit.field[::-1, ::-1], unit.axes, {name: own[::-1] for name, own in COORDS.items()})
    centred = Measurement(np.roll(unit.field, 60, axis=0), unit.axes, {**COORDS, "angle_deg": ANGLES - 180})
    assert station.judge(falling).checks == station.judge(centred).checks == station.judge(unit).checks != ()
