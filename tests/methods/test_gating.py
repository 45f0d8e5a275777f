import pickle
from pathlib import Path

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_echo
from gpu_echo import EchoError, backends, plan_gate, time_gate
from gpu_echo.analysis.accuracy import mean_square_error_db
from gpu_echo.methods.gating import noise
from gpu_echo.simulate.scenes import IMPULSES_GATE_S, IMPULSES_NOISE, impulses

METHODS = ["gate", "sparse", "shared"]
FREQUENCY = np.linspace(4e9, 6e9, 201)
GATE = (8e-9, 16e-9)


def path(delay_s, frequency=FREQUENCY):
    return np.exp(-2j * np.pi * np.multiply.outer(delay_s, frequency))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("points", [80, 81, 400, 401])
@pytest.mark.parametrize("delay_s", [12e-9, 10.37e-9, 13.9e-9])
def test_a_lone_path_comes_out_flat_to_the_band_edges(method, points, delay_s):
    frequency = np.linspace(4e9, 6e9, points)
    sweep = path(delay_s, frequency)
    exact = method == "shared" or (method == "gate" and delay_s == 12e-9)
    np.testing.assert_allclose(time_gate(sweep, frequency, GATE, method), sweep, atol=1e-3 if exact else 1e-2)


@pytest.mark.parametrize(
    ("shape", "cutoff", "sidelobe_db"),
    [("minimum", 1.4, -48), ("normal", 2.8, -68), ("wide", 4.4, -57), ("maximum", 12.7, -70)],
)
@pytest.mark.parametrize("cutoffs_wide", [2, 3, 5.5])
def test_shapes_have_their_cutoff_and_sidelobes(shape, cutoff, sidelobe_db, cutoffs_wide):
    frequency, cutoff_s = np.linspace(4e9, 6e9, 301), cutoff / 2e9
    start, stop = 10e-9, 10e-9 + cutoffs_wide * cutoff_s
    plan = plan_gate(frequency, (start, stop), shape=shape)

    def mid_band_db(delays):
        return 20 * np.log10(np.abs(plan(path(delays, frequency), frequency)[:, 150]))

    np.testing.assert_allclose(mid_band_db(np.array([start, stop])), -6.02, atol=0.15)
    np.testing.assert_allclose(mid_band_db(np.linspace(start + cutoff_s, stop - cutoff_s, 50)), 0, atol=0.1)
    cutoff_s *= 1.05 if shape == "minimum" else 1  # no filter as short as the sweep meets both figures exactly
    assert mid_band_db(np.linspace(stop + cutoff_s, start - cutoff_s + 150e-9, 1500)).max() <= sidelobe_db


@pytest.mark.parametrize("points", [101, 300])
def test_the_fft_gate_is_linear_and_its_notch_is_the_rest(points):
    frequency = np.linspace(1e9, 3e9, points)
    a, b = np.random.default_rng(0).normal(size=(2, 2 * points)).view(complex)
    kept = time_gate(np.stack([a, b, a + 2j * b]), frequency, GATE)
    np.testing.assert_allclose(kept[0] + 2j * kept[1], kept[2], atol=1e-12)
    np.testing.assert_allclose(time_gate(a, frequency, GATE, notch=True), a - kept[0], atol=1e-12)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("wanted_s", "gate_s"), [(12.2e-9, GATE), (0.3e-9, (-4e-9, 4e-9)), (99e-9, (95e-9, 104e-9)), (212e-9, GATE)]
)
@pytest.mark.parametrize("frequency", [FREQUENCY, FREQUENCY[::-1]], ids=["ascending", "descending"])
def test_an_echo_is_removed_or_with_notch_kept_wherever_the_gate_lies(method, wanted_s, gate_s, frequency):
    wanted, echo = path(wanted_s, frequency), 0.5j * path(wanted_s + 21.3e-9, frequency)
    part = slice(60, -60) if method == "gate" else slice(None)
    for notch, expected in ((False, wanted), (True, echo)):
        result = time_gate(wanted + echo, frequency, gate_s, method, notch=notch)
        np.testing.assert_allclose(result[part], expected[part], atol=1e-2)


@pytest.mark.parametrize(("method", "most_db"), [("sparse", -51), ("shared", -58)])
@pytest.mark.parametrize("noise_rms", [None, IMPULSES_NOISE])
def test_close_impulses_are_separated(method, most_db, noise_rms):
    measured, truth = impulses(512)
    result = time_gate(measured.field, measured.frequency_hz, IMPULSES_GATE_S, method, noise=noise_rms)
    assert mean_square_error_db(result, truth.field) <= most_db


@given(st.sampled_from(METHODS), st.integers(-15, 15))
def test_results_do_not_depend_on_the_scale(method, exponent):
    scene, scale = impulses(4, 41).measured, 10.0**exponent
    plain, scaled = (time_gate(scene.field * k, scene.frequency_hz, IMPULSES_GATE_S, method) for k in (1, scale))
    np.testing.assert_allclose(scaled / scale, plain, atol=5e-4)


def test_the_noise_is_estimated_beside_strong_paths():
    random = np.random.default_rng(0)
    traces = path(random.uniform(0, 100e-9, (200, 4))).sum(axis=1) + random.normal(size=(200, 402)).view(complex) * 1e-3
    estimates = noise.estimate(backends.named("numpy"), traces, noise.window(201))
    np.testing.assert_allclose(np.median(estimates), np.sqrt(2) * 1e-3, rtol=0.08)


@pytest.mark.parametrize(("points", "method"), [(1601, "sparse"), (1601, "shared"), (40_000, "gate")])
def test_long_sweeps(points, method):
    frequency = np.linspace(4e9, 6e9, points)
    wanted = path(12.3e-9, frequency)
    result = time_gate((wanted + 0.3 * path(40e-9, frequency)).astype(np.complex64), frequency, GATE, method)
    np.testing.assert_allclose(result[points // 3 : -points // 3], wanted[points // 3 : -points // 3], atol=5e-3)


def test_frequencies_rounded_by_a_file_count_as_even():
    exact = np.linspace(1e9, 2e9, 300)
    for rounded in (exact.round(-4), exact.astype(np.float32)):
        np.testing.assert_allclose(time_gate(path(12e-9, exact), rounded, GATE), path(12e-9, exact), atol=1e-4)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"frequency_hz": np.geomspace(1e8, 6e9, 201)}, "uneven.*linear sweep"),
        ({"frequency_hz": np.r_[np.linspace(1e9, 2e9, 101), np.linspace(2.02e9, 3e9, 50)]}, r"band_hz=\(1e9, 2e9\)"),
        ({"frequency_hz": np.delete(FREQUENCY, 7)}, "uneven"),
        ({"frequency_hz": np.full(20, 1e9)}, "uneven"),
        ({"frequency_hz": FREQUENCY[:3]}, "too few"),
        ({"gate_s": (95e-9, 5e-9)}, "write the stop as 105 ns"),
        ({"gate_s": (8, 16)}, "Check the unit"),
        ({"gate_s": (0, np.nan)}, "two finite delays"),
        ({"method": "magic"}, "gate, sparse or shared"),
        ({"shape": "round"}, "minimum, normal"),
        ({"method": "sparse", "shape": "wide"}, "no use for it"),
        ({"method": "sparse", "noise": -60}, "not in dB"),
        ({"method": "shared"}, "learns from traces"),
        ({"method": "shared", "examples": np.zeros(201)}, "all zero"),
        ({"method": "shared", "examples": np.full((300, 201), np.nan)}, "NaN"),
    ],
)
def test_bad_plans_are_refused_with_the_cure(change, message):
    with pytest.raises(EchoError, match=message):
        plan_gate(**{"frequency_hz": FREQUENCY, "gate_s": GATE, **change})


def test_a_plan_refuses_another_grid_and_cannot_be_changed():
    plan = plan_gate(FREQUENCY, GATE)
    with pytest.raises(EchoError, match="the plan is for 201 points from 4 GHz"):
        plan(path(12e-9), FREQUENCY + 5e6)
    with pytest.raises(EchoError, match="last axis"):
        plan(np.ones((201, 3)), FREQUENCY)
    with pytest.raises(ValueError, match="read-only"):
        plan.frequency_hz[0] = 0


def test_one_bad_trace_spoils_no_other():
    sweeps = np.stack([path(12e-9), np.nan * path(0)])
    with pytest.warns(UserWarning, match="NaN"):
        result = time_gate(sweeps, FREQUENCY, GATE, "sparse")
    np.testing.assert_allclose(result[0], sweeps[0], atol=1e-2)
    assert np.isnan(result[1]).all()


@pytest.mark.parametrize("points", [60, 300])
def test_a_chain_is_its_plans_in_turn_and_survives_a_file(points, tmp_path):
    frequency = np.linspace(4e9, 5e9, points)
    sweeps = path(np.array([[12e-9, 30e-9], [11e-9, 41e-9]]), frequency).sum(axis=1)
    plans = [plan_gate(frequency, (25e-9, 45e-9), notch=True)]
    plans += [plan_gate(frequency, GATE, method, examples=sweeps) for method in ("shared", "sparse")]
    chain, expected = gpu_echo.chain(*plans), sweeps
    for plan in plans:
        expected = plan(expected, frequency)
    result = chain(sweeps, frequency)
    np.testing.assert_allclose(result, expected, atol=1e-6)
    gpu_echo.save_plan(chain, tmp_path / "plan.h5")
    for copy in (gpu_echo.load_plan(tmp_path / "plan.h5"), pickle.loads(pickle.dumps(chain))):
        assert (copy.method, copy.gate_s) == ("gate+shared+sparse", GATE)
        np.testing.assert_array_equal(copy(sweeps, frequency), result)


def test_a_stored_version_1_plan_with_every_kind_of_step_still_works():
    plan = gpu_echo.load_plan(Path(__file__).parents[1] / "data" / "plan-v1.h5")
    frequency = np.linspace(4e9, 6e9, 40)
    assert (plan.method, plan.gate_s, plan.notch) == ("gate+shared+sparse", (2e-9, 8e-9), False)
    wanted = path(5e-9, frequency)
    np.testing.assert_allclose(plan(wanted + path(14e-9, frequency), frequency)[15:25], wanted[15:25], atol=0.05)


@pytest.mark.parametrize("damage", ["bytes", "shape", "version", "format"])
def test_a_damaged_plan_is_refused(damage, tmp_path):
    file = tmp_path / "plan.h5"
    gpu_echo.save_plan(plan_gate(FREQUENCY, GATE), file)
    if damage == "bytes":
        content = file.read_bytes()
        file.write_bytes(content[:300_000] + b"damage" + content[300_006:])
    else:
        with h5py.File(file, "r+") as stored:
            if damage == "shape":
                del stored["steps/0/matrix"]
                stored["steps/0/matrix"] = np.eye(3)
            else:
                stored.attrs[damage] = 3
    with pytest.raises(EchoError, match=r"plan\.h5"):
        gpu_echo.load_plan(file)
