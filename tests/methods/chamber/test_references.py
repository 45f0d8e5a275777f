"""Calibration from an array's known elements, and from one antenna in known poses."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import gpu_echo
from gpu_echo import EchoError, Measurement
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.chamber import calibrate, diagnose, retrieve
from gpu_echo.simulate import arrays
from gpu_echo.simulate.cavity_arrays import power_error_db
from gpu_echo.simulate.cavity_dipoles import Aimed
from gpu_echo.simulate.cavity_scenes import level_error_db

WEIGHTS = np.array([[1, 1, 1, 1], [1, 0, -1, 0.5j]])
JUDGED = np.isin(np.arange(151), np.arange(20, 131, 10))


@pytest.fixture(scope="module")
def known(array):
    return array.known_elements()


def worst_error(plan, scene):
    result, true = plan.narrowed(JUDGED).apply(scene.measured(WEIGHTS)), scene.truth(WEIGHTS, 15, JUDGED).field
    errors = [pattern_error_db(*pair) for pair in zip(result.measurement.field, true, strict=True)]
    assert result.fits.all() and np.mean(result.measurement.extras["uncertainty_db"] > errors) >= 0.9
    return power_error_db(result.measurement.field, true).max()


@pytest.mark.parametrize(("antennas", "limit"), [(None, 0.1), ([2], 0.5)])
def test_known_elements_serve_for_an_array_that_scatters_even_with_one_antenna(array, known, antennas, limit):
    plan = calibrate(known[0], array.radius_m, patterns=known[1], antennas=antennas, angle_step_deg=15)
    assert worst_error(plan, array) < limit


def test_an_error_in_the_patterns_passes_into_the_result_unseen_and_the_report_says_so(array, known):
    (channel, patterns), units = known, array.measured(WEIGHTS)
    right, wrong = (
        retrieve(channel, units, array.radius_m, patterns=each, frequency_step_hz=1e8, angle_step_deg=30)
        for each in (patterns, replace(patterns, field=patterns.field * 1.2))
    )
    np.testing.assert_allclose(wrong.measurement.field, 1.2 * right.measurement.field, atol=1e-4)
    np.testing.assert_allclose(wrong.uncertainty_db, right.uncertainty_db, atol=0.01)
    found = diagnose(channel, array.radius_m, patterns=patterns)
    assert found.figures["calibrated_from"] == "elements" and "no residual" in found.facts["Calibrated from"]


def test_a_lot_of_arrays_that_scatter_is_screened(array, known, tmp_path):
    plan = calibrate(known[0], array.radius_m, patterns=known[1], angle_step_deg=15)
    gpu_echo.save_plan(plan.narrowed(JUDGED), tmp_path / "plan.h5")
    gpu_echo.write(array.measured(np.ones((1, 4)), seed=5), tmp_path / "golden.h5")
    gpu_echo.write(known[0], tmp_path / "elements.h5")
    files = "".join(f'{name} = "{name}.h5"\n' for name in ("plan", "golden", "elements"))
    (tmp_path / "spec.toml").write_text(files + '[[limit]]\nmetric = "deviation_db"\nwithin_db = 10\nmax = 1\n')
    made = arrays.lot(40, 4, faulty_share=0.2)
    loads = np.random.default_rng(0).normal(1, 0.02, (40, 4))
    table = gpu_echo.screen(tmp_path / "spec.toml", array.measured(made.weights, loads=loads)).table
    assert table["verdict"].tolist() == np.where(made.faulty >= 0, "fail", "pass").tolist()
    assert all(
        table["faulty_elements"][k].startswith(f"element {made.faulty[k]} ") for k in np.flatnonzero(made.faulty >= 0)
    )


def test_one_antenna_in_known_poses_serves_for_any_unit(array):
    """The reference is two crossed dipoles set apart, on a feed of 2 ns."""
    random, still = np.random.default_rng(0), replace(array, scatters=False)
    own, drive = Aimed(np.array([[0.02, 0, 0], [-0.01, 0, 0.01]]), np.eye(3)[1:]), np.array([1, 0.7j])
    angles, places = random.uniform(0, 360, (90, 3)), random.normal(size=(90, 3))
    places *= 0.07 / np.linalg.norm(places, axis=1)[:, None]
    turns = Rotation.from_euler("z", angles[:, :1], True) * Rotation.from_euler("y", angles[:, 1:2], True)
    turns = (turns * Rotation.from_euler("z", angles[:, 2:], True)).as_matrix().mT
    posed = Aimed((own.position_m @ turns + places[:, None]).reshape(-1, 3), (own.direction @ turns).reshape(-1, 3))
    feed = np.exp(-2j * np.pi * array.frequency_hz * 2e-9)
    field = replace(still, elements=posed).measured(np.kron(np.eye(90), drive)).field * feed
    extras = {"probe_position_m": places, "probe_rotation_deg": angles}
    channel = Measurement(field, ("probe", "antenna", "frequency_hz"), {"frequency_hz": array.frequency_hz}, extras)
    pattern = replace(still, elements=own).truth([drive], 10, slice(None, None, 25))
    pattern = Measurement(pattern.field[0] * feed[::25], pattern.axes[1:], pattern.coords)
    assert (
        worst_error(calibrate(channel, array.radius_m, patterns=pattern, ring_s=3e-9, angle_step_deg=15), still) < 0.4
    )


def test_in_two_dimensions_elements_a_pattern_for_each_reference_and_poses_all_serve(scene, weights, units):
    angles, random = np.arange(0, 361, 5.0), np.random.default_rng(0)
    turns, pair = random.uniform(0, 360, 50), np.array([0.03, -0.02j])
    places = 0.17 * np.sqrt(random.random(50)) * np.exp(2j * np.pi * random.random(50))

    def of_points(points):
        return replace(scene, elements_m=np.column_stack([points.real.ravel(), points.imag.ravel()]))

    posed, drive = (
        of_points(places[:, None] + np.outer(np.exp(1j * np.radians(turns)), pair)),
        np.kron(np.eye(50), [1, 1j]),
    )
    extras = {"probe_position_m": of_points(places).elements_m, "probe_rotation_deg": turns}
    for channel, patterns in (
        (scene.element_responses(), scene.truth(np.eye(4), angles)),
        (posed.measured(drive), posed.truth(drive, angles)),
        (replace(posed.measured(drive), extras=extras), of_points(pair).truth([[1, 1j]], angles)),
    ):
        plan = calibrate(channel, scene.radius_m, patterns=patterns)
        result = plan.apply(units)
        assert result.fits.all()
        assert (
            level_error_db(result.measurement.field, scene.truth(weights, plan.angle_deg).field)[:, 60:-60].max() < 0.5
        )


def cut(patterns, axis, part):
    coords = {name: values[part] if name == axis else values for name, values in patterns.coords.items()}
    return Measurement(patterns.field[(slice(None),) * patterns.axes.index(axis) + (part,)], patterns.axes, coords)


def moved(patterns, metres):
    ahead = np.cos(np.radians(patterns.coords["theta_deg"]))[:, None, None] * metres / 299_792_458.0
    return replace(patterns, field=patterns.field * np.exp(2j * np.pi * ahead * patterns.frequency_hz))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda p: None, "with their patterns"),
        (lambda p: p.field, "not a Measurement"),
        (lambda p: replace(p, axes=("element", "cut", *p.axes[2:]), coords={}), "the axes are"),
        (lambda p: replace(p, coords={**p.coords, "polarization": ["co", "cross"]}), "not theta and phi"),
        (lambda p: replace(p, field=np.abs(p.field)), "no phase"),
        (lambda p: replace(p, field=np.where(np.arange(16) == 3, np.nan, p.field)), "NaN"),
        (lambda p: cut(p, "element", slice(3)), "3 patterns cannot be matched"),
        (lambda p: cut(p, "theta_deg", slice(7)), "every direction"),
        (lambda p: cut(p, "phi_deg", slice(None, None, 4)), "every direction"),
        (lambda p: cut(p, "frequency_hz", slice(8)), "span it"),
        (lambda p: moved(p, 0.3), "from beyond"),
        (lambda p: replace(p, field=p.field * np.random.default_rng(0).normal(size=16)), "too far apart"),
    ],
)
def test_patterns_that_cannot_serve_are_refused(array, known, change, message):
    with pytest.raises(EchoError, match=message):
        calibrate(known[0], array.radius_m, patterns=change(known[1]))


def test_names_that_differ_and_missing_poses_are_refused_and_noisy_patterns_warned_of(array, known):
    channel, patterns = (
        replace(one, coords={**one.coords, "element": list(n)}) for one, n in zip(known, ("abcd", "abdc"), strict=True)
    )
    with pytest.raises(EchoError, match="same names"):
        calibrate(channel, array.radius_m, patterns=patterns)
    channel, one = (
        replace(each, axes=("probe", *each.axes[1:])) for each in (known[0], cut(known[1], "element", slice(1)))
    )
    with pytest.raises(EchoError, match="Add the poses"):
        calibrate(channel, array.radius_m, patterns=one)
    noisy = replace(known[1], field=known[1].field + 0.02 * np.random.default_rng(0).normal(size=known[1].field.shape))
    assert "patterns-doubtful" in [each.code for each in diagnose(known[0], array.radius_m, patterns=noisy).warnings]
