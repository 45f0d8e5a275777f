"""The error bar against the true error, for each kind of plan."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest

import gpu_echo
from gpu_echo import Measurement, clean
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.backends.numpy_backend import NumpyBackend
from gpu_echo.plans.plan import Plan
from gpu_echo.simulate import ranges
from gpu_echo.simulate.scenes import Echo, room
from tests.cuda.mock_cupy import backend_named

BAND = np.linspace(4e9, 6e9, 101)
PLACE = {"radius_m": 0.03, "offset_m": 0.5, "distance_m": 3.5}
TURN = np.arange(0, 360, 2.0)


def small_room(**scene):
    return room(**{"frequency_hz": BAND, "angles": 36, "direct_s": 14e-9, "leakage": None, "noise_db": -50, **scene})


def check(result, truth, most_slack_db=15):
    """The bar covers the error, and a result that is poor has the warning.

    The bar is tight where it matters. Under −22 dB it need not be: it allows for harder rooms than these.
    """
    error = pattern_error_db(result.measurement.field, truth.field)
    assert np.mean(error <= result.uncertainty_db) >= 0.9
    assert np.median(result.uncertainty_db) < max(np.median(error) + most_slack_db, -22)
    codes = [warning.code for warning in result.warnings]
    assert ("uncertain" in codes) == (np.median(result.uncertainty_db) > -20)


@pytest.mark.parametrize("method", ["shared", "sparse", "gate"])
@pytest.mark.parametrize("gate_s", [None, (11e-9, 23e-9)], ids=["automatic", "with an echo inside"])
def test_each_gate(method, gate_s):
    measured, truth = small_room()
    check(result := clean(measured, method, gate_s=gate_s), truth, 3 if gate_s else 15)
    assert not gate_s or "automatic time gate" in result.warnings[-1]


def test_a_sweep_too_long_for_the_estimate():
    measured, truth = small_room(frequency_hz=np.linspace(4e9, 6e9, 4201), angles=12)
    check(clean(measured, gate_s=(11e-9, 23e-9)), truth, 3)


@pytest.mark.parametrize(("points", "method"), [(5, "modes"), (81, "modes"), (81, "auto")])
def test_the_mode_filter_alone_and_with_a_gate(points, method):
    measured, truth = ranges.Site().turntable(np.linspace(4e9, 6e9, points), TURN, noise_db=-55)
    check(clean(measured, method, **PLACE), truth)


def test_a_pattern_that_stays_on_the_axis_has_the_same_bar():
    measured = ranges.Site().turntable(BAND[::25], TURN, noise_db=-55).measured
    there, back = (clean(measured, "modes", centre=centre, **PLACE).uncertainty_db for centre in (True, False))
    np.testing.assert_allclose(there, back, atol=3)


def test_a_filter_that_cuts_into_the_antenna():
    measured, truth = ranges.Site(images=(), antenna=((0, 1), (0.06j, 0.7))).turntable(BAND[::25], TURN)
    check(clean(measured, "modes", **PLACE), truth)


@pytest.mark.parametrize("phi_deg", [[0.0], np.arange(0, 360, 10.0)], ids=["line", "plane"])
def test_the_spatial_filter(phi_deg):
    theta_deg = np.arange(-90 if len(phi_deg) == 1 else 0, 91, 1.0)
    measured, truth = ranges.beside_wall(ranges.grid_array(3, 3, 0.2), BAND[:1] / 4, theta_deg, phi_deg, 80, 2, 0.3)
    check(clean(measured, "spatial", radius_m=0.35), truth, 30)  # the image is just outside the window


@pytest.mark.parametrize("options", [{}, {"flip_solution": "formula", "radius_m": 0.1}], ids=["fit", "formula"])
def test_the_flip_test(options):
    scene = ranges.flip_test(np.array([7e9, 7.5e9, 8e9]), TURN - 180, noise_db=-50)
    check(clean(scene.measured, "flip", flipped=scene.recorded, **options), scene.truth)


def test_a_gate_followed_by_a_filter():
    measured, truth = ranges.Site().turntable(np.linspace(4e9, 6e9, 121), TURN, noise_db=-55)
    result = clean(measured, "modes", gate_s=(8e-9, 24e-9), **PLACE)
    assert result.method == "shared+modes"
    check(result, truth)


def test_a_transform_with_no_bandwidth_claims_nothing(cli, tmp_path):
    gpu_echo.write(ranges.Site().turntable(BAND[:1], TURN).measured, tmp_path / "in.h5")
    arguments = ("clean", tmp_path / "in.h5", "-o", tmp_path / "out.h5", "--method=hankel", "--distance=3.5m")
    assert json.loads(cli(*arguments, "--json").out)["uncertainty_db"] == [None]
    assert "There is no error bar" in cli(*arguments).out


def test_a_saved_plan_sees_that_the_room_has_changed(tmp_path):
    clean(small_room(echoes=(Echo(20e-9, -8, 90),)).measured, "gate", gate_s=(9e-9, 26e-9), save_plan=tmp_path / "p.h5")
    measured, truth = small_room(echoes=(Echo(6e-9, -12, 90),), seed=1)
    check(result := clean(measured, plan=tmp_path / "p.h5"), truth, 3)
    assert np.median(result.uncertainty_db) == pytest.approx(-11, abs=1)  # the echo, and a little more


@pytest.mark.parametrize("units", [3, 15])
def test_each_unit_has_its_own_bar(units):
    scenes = [small_room(noise_db=-15 if unit == 1 else -55, seed=unit) for unit in range(units)]
    measured, truth = (np.stack([scene[part].field for scene in scenes], axis=1) for part in (0, 1))
    lot = Measurement(measured, ("angle_deg", "unit", "frequency_hz"), scenes[0].measured.coords)
    result = clean(lot)
    error = 20 * np.log10(np.abs(result.measurement.field - truth).max(axis=0) / np.abs(truth).max(axis=0))
    typical = np.median(result.uncertainty_db, axis=1)
    assert result.uncertainty_db.shape == (units, 101) and (np.mean(error <= result.uncertainty_db, axis=1) > 0.9).all()
    assert typical[1] > np.delete(typical, 1).max() + 6


def test_a_unit_that_comes_in_several_blocks_gets_the_same_bar(tmp_path, monkeypatch):
    measured, _ = small_room()
    lot = Measurement(measured.field[:, None] * [[1], [0.5j]], ("angle_deg", "unit", "frequency_hz"), measured.coords)
    whole = clean(lot, gate_s=(24e-9, 28e-9), notch=True)
    monkeypatch.setattr(Plan, "block_samples", 1000)
    parts = clean(lot, plan=whole.plan, output=tmp_path / "out.h5", keep=False)
    np.testing.assert_allclose(parts.uncertainty_db, whole.uncertainty_db, atol=0.1)


def lot_of(unit, factors, dtype=np.complex64):
    field = np.stack([unit.field * factor for factor in factors]).astype(dtype)
    return replace(unit, field=field, axes=("unit", *unit.axes))


@pytest.mark.parametrize("library", ["numpy", "jax", "strict", "cupy"])
def test_every_back_end_measures_an_echo_in_the_gate_and_a_missed_path_at_any_level(library):
    measured, truth = small_room(echoes=(Echo(6e-9, -12, 90),), angles=12)
    plan = gpu_echo.plan_gate(BAND, (9e-9, 26e-9))
    lot = lot_of(measured, [1, 1e-25, 1e25, 1e-25 * np.exp(-2j * np.pi * BAND * 20e-9), *[1] * 28])
    result = clean(lot_of(measured, [1] * 32), plan=plan, backend=backend_named(library))
    error = pattern_error_db(result.measurement.field[0], truth.field)
    assert np.median(result.uncertainty_db[0] - error) == pytest.approx(1, abs=1)
    applied = plan.apply(lot, backend=backend_named(library))
    assert np.flatnonzero(~applied.fits).tolist() == [3] and applied.warnings[0].code == "gate-empty"


@pytest.mark.parametrize("library", ["jax", "strict", "cupy"])
@pytest.mark.parametrize("method", ["auto", "flip"])
def test_a_filter_has_the_same_bar_on_every_back_end(library, method):
    if method == "flip":
        scene = ranges.flip_test(np.array([7e9, 7.5e9, 8e9]), TURN - 180, noise_db=-50)
        options = {"flipped": scene.recorded}
    else:
        scene, options = ranges.Site().turntable(np.linspace(4e9, 6e9, 81), TURN, noise_db=-55), PLACE
    expected = clean(scene.measured, method, backend="numpy", precision="double", **options)
    found = clean(scene.measured, method, backend=backend_named(library), precision="single", **options)
    np.testing.assert_allclose(found.uncertainty_db, expected.uncertainty_db, atol=0.01)


@pytest.mark.parametrize("method", ["gate", "shared", "modes"])
def test_the_bar_in_single_precision_does_not_depend_on_the_level(method):
    turned = ranges.Site().turntable(BAND[::25], TURN, noise_db=-55).measured
    unit, options = (turned, PLACE) if method == "modes" else (small_room().measured, {})
    expected = clean(lot_of(unit, [1], complex), method, **options).uncertainty_db
    for level in (1e-25, 1e25):
        np.testing.assert_allclose(clean(lot_of(unit, [level]), method, **options).uncertainty_db, expected, atol=0.01)


@pytest.mark.parametrize("order", ["upa", "uap", "pua", "apu"])
@pytest.mark.parametrize(("units", "block_samples"), [(40, 1 << 22), (3, 1 << 22), (3, 500)])
def test_the_bar_does_not_depend_on_the_order_of_the_axes_or_the_blocks(
    order, units, block_samples, monkeypatch, tmp_path
):
    """The first unit has echoes, in its second polarisation alone. The others have none."""
    scene = ranges.Site().turntable(BAND[::50], np.arange(0, 360, 3.0), noise_db=-55)
    alone = clean(scene.measured, "modes", **PLACE)
    field = np.zeros((units, 2, *scene.measured.field.shape), complex)
    field[0, 1], field[1:, 0] = scene.measured.field, scene.truth.field
    names = {"u": "unit", "p": "polarization", "a": "angle_deg"}
    axes = (*map(names.get, order), "frequency_hz")
    lot = Measurement(field.transpose(*map("upa".index, order), 3), axes, scene.measured.coords)
    monkeypatch.setattr(Plan, "block_samples", block_samples)
    bar_db = clean(lot, plan=alone.plan, output=tmp_path / "out.h5", keep=False).uncertainty_db
    np.testing.assert_allclose(bar_db[0], alone.uncertainty_db, atol=0.01)
    assert (bar_db[1:] < bar_db[0] - 10).all()


@pytest.mark.parametrize("order", [(0, 1, 2), (0, 2, 1), (2, 1, 0)])
def test_a_gate_pools_each_units_own_directions(order):
    """One direction of one unit holds an echo inside the gate, at a tenth of the peak."""
    unit = small_room(echoes=(), angles=12).measured
    field = np.multiply.outer(np.ones((64, 1)) * [1, 0.1], unit.field)
    field[5, 1, 7] += 0.1 * np.abs(unit.field).max(axis=0) * np.exp(-2j * np.pi * BAND * 21e-9)
    axes = (*(("unit", "polarization", "angle_deg")[k] for k in order), "frequency_hz")
    lot = Measurement(field.transpose(*order, 3), axes, unit.coords)
    typical_db = np.median(clean(lot, gate_s=(9e-9, 26e-9), as_measured=True).uncertainty_db, axis=1)
    assert typical_db[5] > -20 and np.delete(typical_db, 5).max() < -30


def test_a_lot_goes_to_the_device_once_and_only_its_result_and_small_figures_come_back():
    moved = []

    class Counting(NumpyBackend):
        def run(self, job, rows, dtype):
            results = super().run(job, rows, dtype)
            moved.append([sum(each.nbytes for each in arrays) for arrays in (rows, results)])
            return results

    lot = lot_of(small_room().measured, [1] * 40)
    clean(lot, "gate", backend=Counting(), as_measured=True)
    ((sent, returned),) = moved
    assert sent == lot.field.nbytes < returned < 1.03 * sent


def test_a_result_of_zeros_is_as_uncertain_as_can_be():
    turned = ranges.Site().turntable(BAND[::25], TURN, noise_db=-55).measured
    plan = clean(turned, "modes", **PLACE).plan
    assert (clean(lot_of(turned, [1, 0]), plan=plan).uncertainty_db[1] == 20).all()
    lost = clean(lot_of(turned, [1e-60], complex), plan=plan, precision="single")
    assert (lost.uncertainty_db == 20).all() and lost.warnings[-1].code == "uncertain"


def test_a_unit_with_nan_has_a_bar_over_its_peak_and_spoils_no_other():
    measured = small_room().measured
    lot = Measurement(np.stack([measured.field, measured.field * np.nan]), ("unit", *measured.axes), measured.coords)
    bar_db = clean(lot, plan=clean(measured).plan).uncertainty_db
    assert np.median(bar_db[0]) < -22 and (bar_db[1] >= 0).all()


def test_the_bar_is_in_every_output_and_is_not_passed_on_stale(cli, tmp_path, open_page):
    gpu_echo.write(measured := small_room(noise_db=-25).measured, source := tmp_path / "in.h5")
    result, output = clean(measured), tmp_path / "out.h5"
    listed = json.loads(cli("clean", source, "-o", output, "--json").out)["uncertainty_db"]
    np.testing.assert_allclose(listed, result.uncertainty_db, atol=0.02)
    with h5py.File(output) as file:
        np.testing.assert_allclose(file["uncertainty_db"], result.uncertainty_db, atol=0.02)
    said = f"the error is under {np.median(result.uncertainty_db):.0f} dB"
    assert said in cli("clean", source, "-o", output, "--report", tmp_path / "r.html").out
    page = open_page(tmp_path / "r.html")
    level, bar_db = np.abs(result.measurement.field[:, 50]), result.uncertainty_db[50]
    upper = page.evaluate("document.getElementById('cartesian').data.at(-1).y")
    assert said in page.inner_text("body")
    assert max(upper) == pytest.approx(20 * np.log10(level.max() * (1 + 10 ** (bar_db / 20))), abs=0.02)
    assert "uncertainty_db" not in result.plan.apply(result.measurement).measurement.extras
