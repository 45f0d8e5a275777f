"""The learned gates on sweeps that they shorten first, and the sparse gate's two stored kinds."""

import dataclasses

import numpy as np
import pytest

import gpu_echo
from cpu_fallback import reference
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.methods.gating.steps import SparseStep
from gpu_echo.methods.gating.sweep import Gate, Sweep
from gpu_echo.methods.gating.zoom import Zoom
from gpu_echo.simulate.scenes import IMPULSES_GATE_S, Echo, impulses, room


def test_a_path_comes_through_the_short_sweep_to_the_band_edges():
    long, short = Sweep(2000, 4e9 / 1999), Sweep(129, 4e9 / 128)
    zoom, gate = Zoom(long, short, 103e-9, 1e-7), Gate(98e-9, 100e-9)
    shortening = zoom.shortening()
    for delay_s in (94e-9, 99.3e-9, 112e-9):
        np.testing.assert_allclose(long.path(delay_s) @ shortening, short.path(delay_s), atol=1e-3)
    np.testing.assert_allclose(zoom.lengthened(short.path(99.3e-9)[None], gate)[0], long.path(99.3e-9), atol=3e-4)
    np.testing.assert_allclose(np.linalg.norm(shortening[:, 10:-10], axis=0) ** 2, 128 / 1999, rtol=0.1)  # the noise


@pytest.mark.parametrize(("points", "order", "direct_s"), [(1601, 1, 42e-9), (1601, -1, 399e-9), (6001, 1, 1e-9)])
def test_the_default_is_right_at_every_frequency_of_a_long_sweep(points, order, direct_s, tmp_path):
    """The second and third have paths on both sides of the end of the alias-free range."""
    frequency, echoes = np.linspace(2e9, 6e9, points)[::order], [Echo(7e-9, -8, 50)]
    cut, truth = room(frequency, angles=36, direct_s=direct_s, echoes=echoes, leakage=(direct_s - 9e-9, -24))
    result = gpu_echo.clean(cut, save_plan=tmp_path / "plan.h5")
    error = pattern_error_db(result.measurement.field, truth.field)
    assert result.warnings == [] and error.max() < -45 and np.mean(error <= result.uncertainty_db) > 0.9
    assert result.plan.gate_s[0] < direct_s < result.plan.gate_s[1]
    stored = gpu_echo.load_plan(tmp_path / "plan.h5")
    assert [step.kind for step in stored.steps] == ["low-rank"]
    np.testing.assert_allclose(stored(cut.field), result.measurement.field, atol=1e-6)


@pytest.mark.parametrize(
    ("order", "gate_s", "notch"),
    [(1, (39e-9, 45e-9), False), (-1, (-1211e-9, -1205e-9), False), (1, (45e-9, 53e-9), True)],
)
def test_a_given_gate_is_learned_on_a_very_long_sweep(order, gate_s, notch, tmp_path):
    """The second is the first, one alias-free range earlier. The third removes the echo."""
    frequency, path = np.linspace(2e9, 6e9, 5001)[::order], lambda delay_s: np.exp(-2j * np.pi * frequency * delay_s)
    gains = np.random.default_rng(0).normal(size=(2, 8, 2)).view(complex)
    truth, coords = gains[0] * path(42e-9), {"frequency_hz": frequency}
    cut = gpu_echo.Measurement(truth + 0.4 * gains[1] * path(49e-9), ("trace", "frequency_hz"), coords)
    result = gpu_echo.clean(cut, gate_s=gate_s, notch=notch, save_plan=tmp_path / "plan.h5")
    assert result.plan.method == "shared" and pattern_error_db(result.measurement.field, truth).max() < -50
    again = gpu_echo.load_plan(tmp_path / "plan.h5")(cut.field, backend="jax")
    np.testing.assert_allclose(again, result.measurement.field, atol=1e-9)


def test_a_gate_too_wide_for_a_short_sweep_takes_the_fft_gate():
    cut, gate_s = room(np.linspace(2e9, 6e9, 5001), angles=4).measured, (30e-9, 130e-9)
    assert gpu_echo.clean(cut, gate_s=gate_s).plan.method == "gate"
    with pytest.raises(gpu_echo.EchoError, match="300 resolution cells wide, which is 75 ns"):
        gpu_echo.clean(cut, "shared", gate_s=gate_s)


@pytest.mark.parametrize("value", [0, np.nan])
def test_long_examples_need_a_signal(value):
    with pytest.raises(gpu_echo.EchoError, match="all zero, or hold NaN"):
        gpu_echo.plan_gate(np.linspace(2e9, 6e9, 5001), (0, 5e-9), "shared", examples=np.full(5001, value, complex))


def test_a_sparse_step_of_the_first_kind_keeps_its_schedule_on_a_long_sweep(tmp_path):
    scene, noise = impulses(1, 161).measured, 0.003
    plan = gpu_echo.plan_gate(scene.frequency_hz, IMPULSES_GATE_S, "sparse", noise=noise)
    gpu_echo.save_plan(dataclasses.replace(plan, steps=(SparseStep(**vars(plan.steps[0])),)), tmp_path / "first.h5")
    b, inside = scene.field.astype(complex), plan.steps[0].inside
    scale, released = np.linalg.norm(b), reference.Schedule(500, 0.01, 16, 1.9, 0.3, 0.02, 0.5, 0.0, 16)
    x = reference.pursuit(b / scale, np.array([noise * 161**0.5 / scale]), len(inside), released)[0]
    expected = np.fft.fft(x * inside)[:, :161] * scale / 161**0.5
    np.testing.assert_allclose(gpu_echo.load_plan(tmp_path / "first.h5")(b), expected, atol=1e-9)
    assert 1e-9 < np.abs(plan(b) - expected).max() < 0.02
