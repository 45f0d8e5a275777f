"""The spatial filter on the paper's two simulations, and on other grids."""

import dataclasses

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_echo
from gpu_echo.analysis.accuracy import pattern_error_db
from gpu_echo.simulate.ranges import beside_wall, grid_array, radiated

C = 299_792_458
AT_900 = np.array([900e6])
NINE_BY_NINE = grid_array(9, 9, 0.7 * C / 900e6)
SMALL = grid_array(4, 3, 0.7 * C / 900e6)
ARC = np.arange(-90, 90.1, 0.5)


def error(measurement, truth, **options):
    result = gpu_echo.clean(measurement, "spatial", **options)
    return pattern_error_db(result.measurement.field, truth.field).max()


def cut(field, angle_deg):
    return gpu_echo.Measurement(
        field.reshape(-1, 1), ("angle_deg", "frequency_hz"), {"angle_deg": angle_deg, "frequency_hz": AT_900}
    )


@pytest.mark.parametrize(
    ("theta_deg", "phi_deg", "most_db"),
    [(ARC, [0.0], -33), (np.arange(0, 90.1, 0.75), np.arange(0, 360, 2.0), -30), (ARC, np.arange(0, 180, 45.0), -33)],
    ids=["one cut", "a hemisphere", "four cuts"],
)
def test_the_papers_nine_by_nine_array_beside_a_wall(theta_deg, phi_deg, most_db):
    scene = beside_wall(NINE_BY_NINE, AT_900, theta_deg, phi_deg, 80, 8, 0.3)
    result = gpu_echo.clean(scene.measured, "spatial", radius_m=1.35)
    assert pattern_error_db(scene.measured.field, scene.truth.field) > -11
    assert pattern_error_db(result.measurement.field, scene.truth.field) < most_db and result.warnings == []
    assert pattern_error_db(result.plan.apply(scene.truth).measurement.field, scene.truth.field) < -60


def test_the_papers_nine_by_four_array_on_an_arch():
    """As there, the scatterer goes in its own plane, and stays in the cut at right angles, where it hides."""
    frequency, places = np.array([9e9]), grid_array(9, 4, 0.7 * C / 9e9)
    weights = np.cos(10 * np.hypot(places[:, 0], places[:, 1]))  # not separable
    theta, phi = np.arange(-90, 90.1, 0.25), np.array([0.0, 90.0])
    direct = radiated(places, weights, frequency, theta, phi, 6)
    echo = radiated(np.array([[1.5, 0, 0]]), -2, frequency, theta, phi, 6)
    coords = {"theta_deg": theta, "phi_deg": phi, "frequency_hz": frequency}
    arch = gpu_echo.Measurement(direct + echo, tuple(coords), coords)
    result = gpu_echo.clean(arch, "spatial", radius_m=0.12, distance_m=6, sources="line").measurement.field
    before, after = (np.sqrt(np.mean(np.abs(rest) ** 2, axis=(0, 2))) for rest in (echo, result - direct))
    assert after[0] < before[0] / 6 and 0.9 * before[1] < after[1] < 1.01 * before[1]
    assert np.abs(result - direct)[np.abs(theta) <= 60, 0].max() < np.abs(direct).max() * 10 ** (-45 / 20)


@pytest.mark.parametrize("sources", ["line", "plane"])
@pytest.mark.parametrize(
    ("theta_deg", "phi_deg"),
    [(np.arange(0, 181, 2.0), np.arange(0, 361, 10.0)), (np.arange(-180, 180, 2.0), np.arange(0, 180, 10.0))],
    ids=["theta from the pole", "theta through the pole"],
)
def test_theta_and_phi_components_with_or_without_labels(theta_deg, phi_deg, sources):
    theta, phi = np.meshgrid(np.radians(theta_deg), np.radians(phi_deg), indexing="ij")
    dipole = np.stack([np.cos(theta) * np.cos(phi), -np.sin(phi)])[..., None]
    scene = beside_wall(SMALL + np.array([0.05, 0.02, 0]), AT_900, theta_deg, phi_deg, 60, 2, 0.3)
    measured, truth = (
        gpu_echo.Measurement(
            part.field * dipole, ("polarization", *part.axes), {"polarization": ["theta", "phi"], **part.coords}
        )
        for part in scene
    )
    options = {"radius_m": 0.55, "sources": sources}
    assert error(truth, truth, **options) < -35
    labelled = gpu_echo.clean(measured, "spatial", **options).measurement.field
    left = np.linalg.norm(labelled - truth.field) / np.linalg.norm(measured.field - truth.field)
    assert left < (0.2 if sources == "plane" else 0.6)
    bare = gpu_echo.clean(dataclasses.replace(measured, coords=scene.truth.coords), "spatial", **options)
    np.testing.assert_allclose(bare.measurement.field, labelled, atol=1e-12)


@settings(max_examples=10)
@given(st.integers(0, 1000), st.floats(-180, 180), st.floats(0, 2))
def test_any_sources_on_the_line_pass_wherever_it_faces_and_stands(seed, boresight_deg, offset_m):
    random, angle = np.random.default_rng(seed), np.radians(np.arange(0, 360, 0.5))[:, None]
    x, turn = random.uniform(-0.9, 0.9, 6), angle - np.radians(boresight_deg)
    waves = np.exp(2j * np.pi * 900e6 / C * (x * np.sin(turn) + offset_m * np.cos(turn)))
    truth = cut(waves @ random.normal(size=12).view(complex), np.degrees(angle[:, 0]))
    assert error(truth, truth, radius_m=1, boresight_deg=boresight_deg, offset_m=offset_m) < -55


def test_an_arc_that_does_not_hold_zero_faces_its_middle():
    scene = beside_wall(NINE_BY_NINE, AT_900, ARC, [0.0], 80, 8, 0.3)
    assert error(*(cut(part.field, ARC + 90) for part in scene), radius_m=1.2) < -33


def test_a_deep_antenna_and_a_coarse_step_are_not_silent():
    deep = cut(radiated(np.array([[0, 0, 0], [0, 0, 0.45]]), 1, AT_900, ARC, [0.0], 80), ARC)
    assert "may be deep" in gpu_echo.clean(deep, "spatial", radius_m=0.5).warnings[0]
    coarse = beside_wall(NINE_BY_NINE, AT_900, ARC[::20], [0.0], 80, 8, 0.3).measured
    assert "too coarse" in gpu_echo.clean(coarse, "spatial", radius_m=1.2).warnings[-1]


def test_uneven_cuts_are_filtered_one_by_one():
    scene = beside_wall(SMALL, AT_900, ARC, [0.0, 10, 35], 60, 3, 0.3)
    assert gpu_echo.clean(scene.measured, radius_m=0.5).settings["sources"] == "line"
    with pytest.raises(gpu_echo.EchoError, match="evenly spaced"):
        gpu_echo.clean(scene.measured, radius_m=0.5, sources="plane")
