"""Every kind of plan keeps the same rules, whichever job applies it."""

import functools
from dataclasses import replace

import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement
from gpu_echo.simulate import dipoles, ranges, scenes, spheres
from gpu_echo.simulate.cavity_arrays import small_array_scene
from gpu_echo.simulate.cavity_scenes import small_scene

SCALES = np.array([1, 0.5j, -2])


def gate():
    unit = scenes.room(np.linspace(4e9, 6e9, 81), angles=12).measured
    return gpu_echo.clean(unit).plan, unit


def filters():
    unit = ranges.Site().turntable(np.linspace(2e9, 2.4e9, 9), np.arange(0, 360, 4.0)).measured
    return gpu_echo.clean(unit, "modes", radius_m=0.03, offset_m=0.5, distance_m=3.5).plan, unit


def chamber():
    scene = small_scene(161, decay_s=60e-9, antennas=4, probes=20, probe_radius_m=0.35, elements=2)
    units = scene.measured(scene.steered([20]))
    coords = {name: values for name, values in units.coords.items() if name != "unit"}
    unit = Measurement(units.field[0], units.axes[1:], coords)
    return gpu_echo.chamber.calibrate(scene.channel(), 0.08, ring_s=3e-9), unit


def chamber_in_3d():
    scene = small_array_scene(41, decay_s=30e-9, antennas=6, places=16, probe_radius_m=0.05, side=1, scatters=False)
    units = scene.measured([[1]])
    unit = Measurement(units.field[0], units.axes[1:], units.coords)
    return gpu_echo.chamber.calibrate(scene.channel(), 0.01, ring_s=0, angle_step_deg=30), unit


def currents():
    unit = dipoles.shadowed(np.linspace(1e9, 1.2e9, 9))[1].scan(*dipoles.on_sphere(1.0, 20))
    return gpu_echo.currents.reconstruct(unit, gpu_echo.currents.Sphere((0, 0, 0), 0.12), method="none").plan, unit


def sphere(**options):
    unit = spheres.small_array(np.linspace(1e9, 1.2e9, 9), (0, 0.02, 0.2)).scan(*dipoles.on_sphere(1.0, 10))
    return gpu_echo.farfield(unit, **options).plan, unit


def filtered_sphere():
    return sphere(radius_m=spheres.RADIUS_M)


def plane():
    unit = spheres.small_array(np.linspace(1e9, 1.2e9, 9), (0, 0, 0)).scan(*dipoles.on_plane(0.4, 2.0, 0.08))
    return gpu_echo.farfield(unit, theta_deg=[0, 10, 20]).plan, unit


@functools.cache
def made(kind):
    plan, unit = kind()
    field = np.multiply.outer(SCALES, unit.field).astype(complex)
    lot = replace(unit, field=field, axes=("unit", *unit.axes), coords={"unit": ["a", "b", "c"], **unit.coords})
    return plan, replace(lot, history=("measured",)), plan.apply(lot)


@pytest.fixture(params=[gate, filters, chamber, chamber_in_3d, currents, sphere, filtered_sphere, plane])
def case(request):
    """A plan, three units that differ by a factor, and its result for them."""
    return made(request.param)


def same(found, expected):
    np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


def on(lot, frequency_hz, field=None):
    return replace(
        lot, field=lot.field if field is None else field, coords={**lot.coords, "frequency_hz": frequency_hz}
    )


def codes(result):
    return [warning.code for warning in result.warnings]


def test_sound_units_fit_and_scale(case):
    _, _, result = case
    assert result.fits.ravel().tolist() == [True] * 3 == result.measurement.extras["fits"].tolist()
    assert result.fits.ndim == result.measurement.field.ndim
    same(result.measurement.field, np.multiply.outer(SCALES, result.measurement.field[0]))


@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_one_bad_sample_spoils_its_own_unit_alone(case, bad):
    plan, lot, sound = case
    field = lot.field.copy()
    field[1, 2, 3] = bad
    result = plan.apply(replace(lot, field=field))
    assert result.fits.ravel().tolist() == [True, False, True] and "not-finite" in codes(result)
    assert np.isnan(result.measurement.field[1, ..., 3]).any() and "unit b" in " ".join(result.warnings)
    same(result.measurement.field[::2], sound.measurement.field[::2])


def test_rounded_frequencies_are_taken_and_shifted_ones_refused(case):
    plan, lot, sound = case
    step = lot.frequency_hz[1] - lot.frequency_hz[0]
    same(plan.apply(on(lot, lot.frequency_hz + 4e-4 * step)).measurement.field, sound.measurement.field)
    with pytest.raises(EchoError, match="another grid"):
        plan.apply(on(lot, lot.frequency_hz + 0.2 * step))
    with pytest.raises(EchoError, match="another grid"):
        plan.apply(on(lot, lot.frequency_hz[:-1], lot.field[..., :-1]))


def test_a_longer_sweep_is_cut_to_the_plans(case):
    plan, lot, sound = case
    frequency = lot.frequency_hz[0] + (lot.frequency_hz[1] - lot.frequency_hz[0]) * np.arange(
        -2, lot.field.shape[-1] + 3
    )
    result = plan.apply(on(lot, frequency, np.pad(lot.field, [(0, 0), (0, 0), (2, 3)], constant_values=np.nan)))
    same(result.measurement.field, sound.measurement.field)
    assert result.fits.all() and "on the plan's" in result.measurement.history[1]


def test_the_order_of_the_axes_does_not_matter(case):
    plan, lot, sound = case
    found = plan.apply(replace(lot, field=lot.field.T, axes=lot.axes[::-1])).measurement
    same(found.field.transpose([found.axes.index(name) for name in sound.measurement.axes]), sound.measurement.field)


def test_the_history_says_what_was_done_and_warned_of(case):
    plan, lot, _ = case
    result = plan.apply(replace(lot, attrs={"read_warnings": ["A unit was guessed."]}))
    first, done, *rest = result.measurement.history
    assert first == "measured" and done and rest == [f"warning: {text}" for text in result.warnings]
    assert "A unit was guessed." in result.warnings


def test_a_unit_that_did_not_fit_an_earlier_plan_never_fits_again(case):
    plan, lot, _ = case
    result = plan.apply(replace(lot, extras={**lot.extras, "fits": np.array([True, True, False])}))
    assert result.measurement.extras["fits"].tolist() == [True, True, False] and "input-unfitted" in codes(result)


def test_a_unit_from_another_set_up_does_not_fit(case):
    """Its delay is half the alias-free range off, and its samples are out of order."""
    plan, lot, _ = case
    field = lot.field.copy()
    field[0] = np.random.default_rng(0).permutation(field[0]) * (-1) ** np.arange(field.shape[-1])
    result = plan.apply(replace(lot, field=field))
    assert result.fits.ravel().tolist() == [False, True, True] and "unit a" in " ".join(result.warnings)


def test_a_saved_plan_gives_the_same(case, tmp_path):
    plan, lot, sound = case
    gpu_echo.save_plan(plan, tmp_path / "plan.h5")
    result = gpu_echo.load_plan(tmp_path / "plan.h5").apply(lot)
    same(result.measurement.field, sound.measurement.field)
    assert codes(result) == codes(sound)


@pytest.mark.parametrize("kind", [gate, filters])
def test_clean_keeps_those_rules_with_a_given_plan(kind):
    plan, lot, sound = made(kind)
    field = lot.field.copy()
    field[1, 2, 3] = np.nan
    result = gpu_echo.clean(replace(lot, field=field), plan=plan)
    assert result.fits.ravel().tolist() == [True, False, True]
    same(result.measurement.field[::2], sound.measurement.field[::2])
