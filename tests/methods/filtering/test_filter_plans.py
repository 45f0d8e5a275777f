"""Filter plans of every kind: back ends, batches, files, chains, `auto`, and bad input."""

import dataclasses
import functools
import pickle
from pathlib import Path

import array_api_strict
import h5py
import numpy as np
import pytest

import gpu_echo
from gpu_echo import EchoError, Measurement
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.measurement import blocks
from gpu_echo.simulate import ranges, scenes

CIRCLE, ARC, FEW = np.arange(0, 361, 4.0), np.arange(-90, 91, 3.0), np.array([2e9, 2.5e9])
PLACE = {"radius_m": 0.03, "offset_m": 0.5, "offset_angle_deg": 0, "distance_m": 3.5}
RAY = {"radius_m": 0.1, "ray_angle_deg": 25, "flipped_as": "recorded"}
TURNING = ranges.Site().turntable(FEW, CIRCLE).measured
WIDE = ranges.Site().turntable(np.linspace(1e9, 3e9, 41), CIRCLE, noise_db=-50).measured
WALL = ranges.beside_wall(ranges.grid_array(3, 2, 0.1), FEW, ARC, np.arange(0, 180, 30.0), 20, 0.6, 0.3).measured


def pair(angle_deg, rays=((25, 0.3j),)):
    scene = ranges.flip_test(FEW, angle_deg, rays)
    return Measurement(
        np.stack([scene.measured.field, scene.recorded.field]), ("flip", *scene.truth.axes), scene.truth.coords
    )


KINDS = {
    "modes": (TURNING, "modes", PLACE),
    "hankel translation": (TURNING, "modes", PLACE | {"translation": "hankel"}),
    "modes and a gate": (WIDE, "auto", PLACE | {"shape": "normal"}),
    "line": (WALL, "spatial", {"radius_m": 0.13, "sources": "line"}),
    "plane": (WALL, "spatial", {"radius_m": 0.13}),
    "flip": (pair(CIRCLE), "flip", RAY),
    "flip on an arc": (pair(ARC), "flip", RAY),
    "formula": (pair(ARC), "flip", RAY | {"flip_solution": "formula"}),
}


@functools.cache
def cleaned(kind):
    source, method, options = KINDS[kind]
    return gpu_echo.clean(source, method, **options)


def lot(*units, axis=0):
    first = units[0]
    axes = (*first.axes[:axis], "unit", *first.axes[axis:])
    return Measurement(np.stack([unit.field for unit in units], axis), axes, first.coords)


def close(result, expected, tolerance):
    assert np.abs(result - expected).max() <= tolerance * np.abs(expected).max()


@pytest.mark.parametrize("kind", KINDS)
def test_a_saved_plan_treats_each_unit_alone_whatever_its_scale(kind, tmp_path):
    source, result = KINDS[kind][0], cleaned(kind)
    gpu_echo.save_plan(result.plan, tmp_path / "plan.h5")
    plan = pickle.loads(pickle.dumps(gpu_echo.load_plan(tmp_path / "plan.h5")))
    assert (plan.method, plan.gate_s) == (result.method, result.gate_s)
    for scale in (1e-25, 1j, 1e20):
        units = lot(*(dataclasses.replace(source, field=source.field * scale * k) for k in (1, 2, np.nan)), axis=1)
        applied = plan.apply(units, precision="single")
        field = np.moveaxis(applied.measurement.field, applied.measurement.axes.index("unit"), 0)
        close(field[1] / np.complex128(2 * scale), result.measurement.field, 1e-5)
        assert field.dtype == np.complex64 and applied.fits.ndim == field.ndim
        assert applied.fits.ravel().tolist() == [True, True, False]


@pytest.mark.parametrize("kind", KINDS)
def test_the_work_stays_on_a_strict_device(kind):
    source, result = KINDS[kind][0], cleaned(kind)
    own = list(result.plan.coords)
    patterns = np.moveaxis(source.field, [source.axes.index(name) for name in own], range(-len(own), 0))
    device = array_api_strict.Device("device1")
    output = result.plan(array_api_strict.asarray(patterns, device=device))
    assert output.device == device
    close(np.asarray(output.to_device(array_api_strict.Device("CPU_DEVICE"))), result.plan(patterns), 1e-11)


@pytest.mark.parametrize("kind", ["modes and a gate", "plane", "flip"])
def test_jax_agrees_and_judges_alike(kind):
    pytest.importorskip("jax")
    applied = cleaned(kind).plan.apply(KINDS[kind][0], backend="jax", precision="single")
    close(applied.measurement.field, cleaned(kind).measurement.field, 1e-5)
    assert applied.fits.all()


def test_a_misplaced_unit_or_a_changed_room_does_not_fit():
    turned = ranges.Site().turntable(FEW, CIRCLE, offset_angle_deg=40).measured
    assert cleaned("modes").plan.apply(lot(TURNING, turned)).fits.ravel().tolist() == [True, False]
    assert (
        "1 of 2 results must not be trusted"
        in gpu_echo.clean(lot(TURNING, turned), plan=cleaned("modes").plan).warnings[0]
    )
    for kind, angle in (("flip", CIRCLE), ("flip on an arc", ARC)):
        assert cleaned(kind).plan.apply(lot(pair(angle), pair(angle, [(-40, 0.3)]))).fits.ravel().tolist() == [
            True,
            False,
        ]


def test_a_cross_polar_cut_of_noise_does_not_condemn_its_unit():
    noise = np.random.default_rng(0).normal(size=TURNING.field.shape) * 1e-3
    both = Measurement(np.stack([TURNING.field, noise]), ("polarization", *TURNING.axes), TURNING.coords)
    assert cleaned("modes").plan.apply(both).fits.all()


def test_blocks_hold_whole_cuts_and_cover_the_field_once():
    units, seen = lot(*[TURNING] * 7, axis=1), np.zeros((91, 7, 2), int)
    for block in blocks(units, 400, TURNING.axes):
        seen[block] += 1
        assert seen[block].shape in ((91, 2, 2), (91, 1, 2))
    assert (seen == 1).all()


def test_a_chain_is_one_plan_that_equals_its_parts_in_turn(tmp_path):
    gate = gpu_echo.plan_gate(WIDE.frequency_hz, (8e-9, 15e-9), "sparse", noise=2e-3)
    modes = gpu_echo.clean(WIDE, "modes", **PLACE).plan
    gpu_echo.save_plan(gpu_echo.chain(gate, modes), tmp_path / "plan.h5")
    plan = gpu_echo.load_plan(tmp_path / "plan.h5")
    applied = plan.apply(WIDE)
    close(applied.measurement.field, modes.apply(gate.apply(WIDE).measurement).measurement.field, 1e-9)
    assert (plan.method, plan.gate_s) == ("sparse+modes", (8e-9, 15e-9)) and applied.fits.all()
    with pytest.raises(EchoError, match="another grid"):
        gpu_echo.chain(gate, cleaned("modes").plan)


def test_the_first_version_of_the_file_still_opens():
    plan = gpu_echo.load_plan(Path(__file__).parents[2] / "data" / "filter-plan-v1.h5")
    angle, frequency = plan.coords["angle_deg"], plan.frequency_hz
    scene = ranges.flip_test(frequency, angle, [(40, 0.3j)], width_m=0.1)
    result = gpu_echo.clean(scene.measured, flipped=scene.recorded, plan=plan)
    assert plan.method == "flip+modes" and pattern_error_db(result.measurement.field, scene.truth.field).max() < -50


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("steps/0/index", [0, 999]),
        ("steps/1/factor", np.ones((3, 3))),
        ("steps/2/weights", [np.nan]),
        ("angle_deg", [0.0, 1]),
    ],
)
def test_a_damaged_plan_is_refused(name, value, tmp_path):
    gpu_echo.save_plan(cleaned("modes").plan, tmp_path / "plan.h5")
    with h5py.File(tmp_path / "plan.h5", "r+") as file:
        del file[name]
        file[name] = value
    with pytest.raises(EchoError, match="damaged"):
        gpu_echo.load_plan(tmp_path / "plan.h5")


def test_auto_gates_on_the_axis_and_beats_either_method_alone():
    """The back wall's echo is a whole alias-free range and 1 ns late, so it crosses the direct path's delay."""
    site = ranges.Site(images=[(-(2.5 + 6.3), 0.4), (3.5 + 5j, 0.2)], antenna=[(0, 1)])
    scene = site.turntable(np.arange(1e9, 6.01e9, 50e6), np.arange(0, 360, 2.0), noise_db=-70)
    results = [
        gpu_echo.clean(scene.measured, *how[:1], **how[1]) for how in (("auto", PLACE), ("modes", PLACE), ("auto", {}))
    ]
    both, *alone = (np.median(pattern_error_db(result.measurement.field, scene.truth.field)) for result in results)
    assert results[0].method == "modes+shared" and both < min(-45, min(alone) - 15)
    assert results[0].gate_s[0] < 3 / 3e8 and results[0].gate_s[1] > 4 / 3e8


def test_auto_gates_leakage_away_first():
    scene = scenes.room(np.linspace(4e9, 6e9, 101), angles=90, direct_s=5e-9, leakage=(1e-9, 3), offset_m=0.2)
    result = gpu_echo.clean(scene.measured, radius_m=0.06)
    assert result.method == "shared+modes+shared"
    assert np.median(pattern_error_db(result.measurement.field, scene.truth.field)) < -50


def test_auto_chains_a_gate_and_a_flip_test():
    band = np.linspace(6e9, 8e9, 64)
    scene = ranges.flip_test(band, CIRCLE, [(25, 0.3), (-70, 0.3 * np.exp(-2j * np.pi * band * 12e-9))], noise_db=-70)
    result = gpu_echo.clean(scene.measured, flipped=scene.mirrored, flipped_as="mirrored")
    assert result.method == "shared+flip" and pattern_error_db(result.measurement.field, scene.truth.field).max() < -45


@pytest.mark.parametrize(
    ("source", "options", "method"),
    [
        (TURNING, {"radius_m": 0.03}, "modes"),
        (WALL, {"radius_m": 0.13}, "spatial"),
        (ranges.flip_test(FEW, ARC).truth, {"radius_m": 0.1}, "spatial"),
        (pair(CIRCLE), RAY, "flip+modes"),
        (pair(ARC), RAY, "flip"),
        (WIDE, PLACE | {"gate_s": (8e-9, 15e-9), "shape": "normal"}, "gate+modes"),
    ],
)
def test_auto_uses_what_it_is_given(source, options, method):
    assert gpu_echo.clean(source, **options).method == method


def changed(**parts):
    return dataclasses.replace(TURNING, **parts)


@pytest.mark.parametrize(
    ("source", "method", "options", "words"),
    [
        (TURNING, "modes", {}, "radius_m"),
        (TURNING, "auto", {"offset_m": 0.5}, "radius_m"),
        (TURNING, "modes", {"radius_m": -1}, "not above zero"),
        (TURNING, "modes", {"radius_m": "3cm"}, "not a finite number"),
        (TURNING, "modes", PLACE | {"distance_m": 0.4}, "range antenna is within"),
        (TURNING, "modes", {"radius_m": 0.03, "translation": "ray"}, "distance_m"),
        (TURNING, "modes", {"radius_m": 0.03, "translation": "near"}, "not known"),
        (TURNING, "modes", {"radius_m": 0.03, "sources": "line"}, "no use for it"),
        (TURNING, "modes", {"radius_m": 0.03, "flipped": TURNING}, "no use for it"),
        (WIDE, "gate", {"radius_m": 0.03}, "no use for it"),
        (TURNING, "hankel", {}, "distance_m"),
        (TURNING, "flip", {}, "with flipped"),
        (TURNING, "flip", {"flipped": WIDE}, "one grid"),
        (TURNING, "flip", {"flipped": changed(coords={**TURNING.coords, "angle_deg": CIRCLE + 1})}, "mirror image"),
        (pair(ARC), "flip", {}, "radius_m"),
        (pair(ARC), "flip", RAY | {"ray_angle_deg": 85}, "wider cut"),
        (pair(ARC), "hankel", {"distance_m": 3}, "full circle"),
        (changed(field=np.abs(TURNING.field)), "modes", PLACE, "no phase"),
        (changed(field=0 * TURNING.field), "modes", PLACE, "zero"),
        (changed(field=np.where(CIRCLE[:, None] == 8, np.nan, TURNING.field)), "modes", PLACE, "angle_deg 8.0"),
        (changed(coords={"angle_deg": CIRCLE}), "modes", PLACE, "option frequencies"),
        (changed(coords={"frequency_hz": FEW}), "spatial", {"radius_m": 1}, "8 angles"),
        (changed(coords={**TURNING.coords, "angle_deg": 0 * CIRCLE}), "modes", PLACE, "point one way"),
    ],
)
def test_bad_input_names_its_cure(source, method, options, words):
    with pytest.raises(EchoError, match=words):
        gpu_echo.clean(source, method, **options)


def test_a_plan_refuses_other_grids_and_options():
    plan = cleaned("modes").plan
    for other in (WIDE, changed(coords={**TURNING.coords, "angle_deg": CIRCLE + 1}), WALL):
        with pytest.raises(EchoError, match="another grid"):
            plan.apply(other)
    with pytest.raises(EchoError, match="already fixes"):
        gpu_echo.clean(TURNING, plan=plan, radius_m=0.03)
    with pytest.raises(EchoError, match="no flipped cut"):
        cleaned("flip").plan.apply(TURNING)
    with pytest.raises(ValueError, match="read-only"):
        plan.frequency_hz[0] = 1
