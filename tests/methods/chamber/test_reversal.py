"""The paper's method against its equations written out, and its antenna study against plans made one by one."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.special

from gpu_echo import EchoError, Measurement
from gpu_echo.chamber import calibrate
from gpu_echo.methods.chamber.calibration import Settings, calibration
from gpu_echo.methods.chamber.diagnostics import diagnose
from gpu_echo.methods.chamber.study import study

C = 299_792_458.0


def correlation(found, true):
    """In time, as the paper takes it, averaged over units and angles."""
    found, true = (np.fft.ifft(values) for values in (found, true))
    return np.mean(np.vecdot(true, found).real / np.linalg.norm(found, axis=-1) / np.linalg.norm(true, axis=-1))


def test_the_products_equal_the_papers_steps_taken_one_by_one(reversal_run, scene, units):
    frequency, gate, k = scene.frequency_hz, reversal_run.gate, 2 * np.pi * scene.frequency_hz / C
    at_probes = np.einsum("af,apf->pf", units.field[1].conj(), scene.channel().field).conj()  # equation 2
    at_probes = at_probes / reversal_run.inverse.coupling.power.sum(axis=1)
    delays = np.fft.fftfreq(1 << 14, frequency[1] - frequency[0])
    depth = np.minimum(delays - gate.start_s, gate.stop_s - delays) * np.ptp(frequency)
    gated = np.fft.fft(np.fft.ifft(at_probes, 1 << 14) * (1 + np.sin(np.pi / 2 * depth.clip(-1, 1))) / 2)[:, :601]
    n = np.fft.fftfreq(40, 1 / 40)[:, None]
    harmonics = np.fft.fft(gated, axis=0) * (np.abs(n) <= np.ceil(k * scene.radius_m))  # equation 5
    outgoing = harmonics / scipy.special.hankel2(n, k * reversal_run.inverse.coupling.probe_radius_m) * 2 / 40
    expected = np.exp(1j * np.outer(np.radians(reversal_run.plan.angle_deg) + np.pi / 2, n)) @ outgoing

    found = reversal_run.plan.apply(units).measurement.field[1]
    droop = np.vecdot(found, expected, axis=0) / np.vecdot(found, found, axis=0)  # the one thing that the plan undoes
    assert np.abs(found * droop - expected).max() < 1e-3 * np.abs(expected).max()
    np.testing.assert_allclose(droop[200:400], 1, atol=0.1)


def test_in_an_ideal_diffuse_field_it_gives_the_pattern_and_its_level():
    frequency, random = np.linspace(0.6e9, 1.4e9, 201), np.random.default_rng(0)
    k, turn, arrivals = 2 * np.pi * frequency / C, np.arange(48) * np.pi / 24, np.arange(80) * np.pi / 40
    waves = random.normal(size=(201, 80, 2 * 30)).view(complex)  # (frequency, direction, antenna)

    def field(radius, angles):
        return (np.exp(1j * k[:, None, None] * radius * np.cos(angles[:, None] - arrivals)) @ waves).T

    places = {"probe_position_m": np.column_stack([np.cos(turn), np.sin(turn)])}
    channel = Measurement(field(1, turn), ("antenna", "probe", "frequency_hz"), {"frequency_hz": frequency}, places)
    unit = Measurement(field(0.05, np.array([1.0]))[:, 0], ("antenna", "frequency_hz"), {"frequency_hz": frequency})
    plan = calibrate(channel, 0.15, method="time-reversal", ring_s=0)
    true = np.exp(1j * k * 0.05 * np.cos(np.radians(plan.angle_deg)[:, None] - 1))
    error = (plan.apply(unit).measurement.field - true)[:, plan.supported]
    assert np.sqrt(np.mean(np.abs(error) ** 2)) < 0.12


def test_the_gate_holds_the_outgoing_pulse_alone_and_a_poor_one_is_warned_of(reversal_run, scene, units):
    gate, echo = reversal_run.gate, (2 * min(scene.centre_m[1], 2.6 - scene.centre_m[1]) - 0.8) / C
    assert 0 <= gate.start_s < 0.4 / C < 0.8 / C < gate.stop_s < echo
    assert reversal_run.plan.apply(units).fits.all()
    assert not reversal_run.plan.apply(replace(units, field=units.field[:, ::-1])).fits.any()
    assert diagnose(reversal_run).warnings == []
    for gate_s, words in (((-3e-9, 9e-9), ("converges", "first echo")), ((2e-9, 5e-9), ("cuts into",))):
        run = calibration(scene.channel(), Settings(scene.radius_m, "time-reversal", gate_s=gate_s))
        assert (run.gate.start_s, run.gate.stop_s) == pytest.approx(gate_s)
        assert all(word in " ".join(diagnose(run).warnings) for word in words)


def test_the_study_gives_the_correlation_that_a_plan_for_that_subset_has(reversal_run, scene, weights, units):
    found = study(reversal_run, units, "numpy")
    assert [len(one.scores) for one in found.counts] == [6, 15, 20, 15, 6, 1]
    assert (np.diff([one.scores.mean() for one in found.counts]) > 0).all()
    plan = calibrate(scene.channel(), scene.radius_m, method="time-reversal", antennas=found.counts[2].best)
    direct = correlation(plan.apply(units).measurement.field, scene.truth(weights, plan.angle_deg).field)
    assert found.counts[2].best_score == pytest.approx(direct, abs=0.01)


def test_the_study_of_the_inverse_gives_a_subsets_error_and_passes_over_a_noisy_antenna(scene):
    channel = scene.channel(50)
    channel.field[4] = scene.channel(20).field[4]
    found = study(calibration(channel, Settings(scene.radius_m)), None, "numpy")
    assert 4 not in found.counts[4].best and 4 not in found.keep
    assert f"antennas={tuple(found.keep)}" in found.advice
    alone = calibration(channel, Settings(scene.radius_m, antennas=found.keep)).error_db[60:-60]
    assert found.counts[len(found.keep) - 1].best_score == pytest.approx(
        10 * np.log10(np.mean(10 ** (alone / 10))), abs=1
    )


def test_the_study_refuses_units_that_it_cannot_use(run, reversal_run, units):
    with pytest.raises(EchoError, match="same for any unit"):
        study(run, units)
    with pytest.raises(EchoError, match="does not explain"):
        study(reversal_run, replace(units, field=units.field[:, ::-1]), "numpy")
