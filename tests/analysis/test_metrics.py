import array_api_strict as strict
import numpy as np
import pytest
import scipy.optimize
from hypothesis import given
from hypothesis import strategies as st

from cpu_fallback import lobes, lobes_reference
from gpu_echo import EchoError, Measurement, backends
from gpu_echo.analysis.directions import directions_of
from gpu_echo.analysis.metrics import Level, beam_columns, metrics_job
from gpu_echo.backends import array_lobes
from tests.cuda import harness
from tests.cuda.mock_cupy import mock_backend


def array_factor(elements, u):
    """A uniform line at half-wavelength pitch; u is the sine of the angle, less that of the steering angle."""
    return np.sinc(elements * u / 2) / np.sinc(u / 2)


def half_power_u(elements):
    return scipy.optimize.brentq(lambda u: array_factor(elements, u) - np.sqrt(0.5), 0, 2 / elements)


def first_sidelobe_db(elements):
    return 20 * np.log10(np.abs(array_factor(elements, np.linspace(2, 4, 2001) / elements)).max())


def figures(field, coords, probes=(), backend="numpy"):
    pattern = Measurement(field, tuple(coords), coords)
    directions = directions_of(pattern)
    rows = directions.arranged(pattern).reshape(1, -1)
    if backend == "strict":
        table = backends.apply(metrics_job(directions, probes), strict.asarray(rows), backend="auto")[0]
    else:
        table = backends.apply(metrics_job(directions, probes), rows, backend=backend)[0]
    return dict(zip([*beam_columns(directions), *range(len(probes))], np.asarray(table)[0, 0], strict=True))


@given(st.integers(6, 64), st.floats(-40, 40))
def test_a_uniform_array_matches_its_closed_forms(elements, steer_deg):
    angles, aim = np.linspace(-90, 90, 1801), np.sin(np.radians(steer_deg))
    found = figures(elements * array_factor(elements, np.sin(np.radians(angles)) - aim), {"angle_deg": angles})
    width = np.degrees(np.arcsin(aim + half_power_u(elements)) - np.arcsin(aim - half_power_u(elements)))
    assert found["peak_db"] == pytest.approx(20 * np.log10(elements), abs=0.02)
    assert found["peak_angle_deg"] == pytest.approx(steer_deg, abs=0.003)
    assert found["beamwidth_deg"] == pytest.approx(width, rel=1e-3)
    assert found["sidelobe_db"] == pytest.approx(first_sidelobe_db(elements), abs=0.05)
    assert np.isnan(found["front_to_back_db"])


@pytest.mark.parametrize("backend", ["numpy", "jax", "strict"])
@pytest.mark.parametrize("angles", [np.arange(361.0), np.arange(180, -181, -1.0), np.r_[0:30:0.5, 30:360:1.5]])
def test_a_lobe_may_straddle_the_ends_of_a_full_circle(angles, backend):
    found = figures(1.5 + np.cos(np.radians(angles - 3)), {"angle_deg": angles}, backend=backend)
    assert found["peak_angle_deg"] == pytest.approx(3, abs=0.01)
    assert found["beamwidth_deg"] == pytest.approx(2 * np.degrees(np.arccos(2.5 / np.sqrt(2) - 1.5)), abs=0.01)
    assert found["front_to_back_db"] == pytest.approx(20 * np.log10(5), abs=0.01)
    assert found["sidelobe_db"] == -np.inf


@pytest.mark.parametrize(
    "angles",
    [
        np.arange(0, 355, 5.0),
        np.arange(5, 360, 5.0),
        np.arange(0, 352.0),
        np.r_[0:91:3, 270:360:3],
        np.arange(0, 360, 3),
    ],
)
def test_a_beam_at_the_seam_is_whole_though_angles_are_missing_there(angles):
    off = (angles + 183) % 360 - 180
    level = np.exp(-2 * np.log(2) * (off / 40) ** 2) + 0.1 * np.exp(-(((off - 78) / 9) ** 2))
    found = figures(level, {"angle_deg": angles})
    assert found["peak_angle_deg"] == pytest.approx(-3, abs=0.1)
    assert found["beamwidth_deg"] == pytest.approx(40, abs=0.5)  # half power is of the highest sample
    assert found["sidelobe_db"] == pytest.approx(-19.6, abs=0.3)
    assert np.isnan(found["front_to_back_db"]) == (180 not in angles)


@pytest.mark.parametrize("step", [0.1, 0.5, 1, 2])
@pytest.mark.parametrize(("noise_db", "backend"), [(-50, "numpy"), (-42, "numpy"), (-50, "strict")])
def test_noise_makes_no_first_minimum_on_a_skirt_or_a_shoulder(step, noise_db, backend):
    angles = np.arange(-180, 180, step)
    skirt = np.interp(np.abs(angles), [0, 25, 40, 55, 70, 85, 180], [0.33, 0.33, 0.33, 0.02, 0.112, 0.02, 0.02])
    horn = np.maximum(np.exp(-2 * np.log(2) * (angles / 30) ** 2), skirt)
    for seed in range(10):
        noise = np.random.default_rng(seed).normal(0, 10 ** (noise_db / 20) / np.sqrt(2), 2 * len(angles)).view(complex)
        found = figures(horn + noise, {"angle_deg": angles}, backend=backend)
        assert found["sidelobe_db"] == pytest.approx(-19, abs=1.3)


def test_a_shallow_minimum_counts_where_there_is_no_noise():
    angles = np.arange(-90, 90.5, 0.5)
    level = np.exp(-((angles / 15) ** 2)) + 0.3 * np.exp(-(((angles - 31) / 13) ** 2))
    lobe = level[angles > 27].max()
    assert 0 < 20 * np.log10(lobe / level[(angles > 0) & (angles < 29)].min()) < 0.5
    assert figures(level, {"angle_deg": angles})["sidelobe_db"] == pytest.approx(20 * np.log10(lobe / level.max()))


@pytest.mark.parametrize(
    ("theta", "phi", "pole"),
    [
        (np.arange(0, 181.0, 5), np.arange(0, 360.0, 5), 1),
        (np.arange(0, 181.0, 5), np.arange(-180, 180.0, 15), -1),
        (np.arange(-90, 91.0, 5), np.arange(0, 180.0, 5), 1),
        (np.arange(0, 91.0, 5), np.arange(0, 355.0, 5), 1),
    ],
)
@given(off_deg=st.floats(0, 12), towards=st.floats(0, 2 * np.pi))
def test_an_oval_beam_near_a_pole_is_found_between_the_samples(theta, phi, pole, off_deg, towards):
    t, p = np.meshgrid(np.radians(theta), np.radians(phi), indexing="ij")
    aim = np.sin(np.radians(off_deg)) * np.exp(1j * towards)
    apart = (np.sin(t) * np.exp(1j * p) - aim) * np.exp(0.5j)
    level = np.exp(-((apart.real / 0.35) ** 2) - (apart.imag / 0.5) ** 2) * (pole * np.cos(t) > 0)
    found = figures(level, {"theta_deg": theta, "phi_deg": phi})
    peak = np.sin(np.radians(found["peak_angle_deg"])) * np.exp(1j * np.radians(found["peak_phi_deg"]))
    assert np.degrees(abs(peak - aim)) < 0.3 and np.isfinite(found["beamwidth_deg"])


def test_noise_does_not_choose_the_plane_of_a_beam_at_the_pole():
    theta, phi = np.arange(0, 91.0, 5), np.arange(0, 360.0, 5)
    t, p = np.meshgrid(np.radians(theta), np.radians(phi), indexing="ij")
    level = np.exp(-((t * np.cos(p) / 0.3) ** 2) - (t * np.sin(p) / 0.6) ** 2)
    for seed in range(5):
        noisy = level + np.random.default_rng(seed).normal(0, 1e-3, level.shape)
        width = figures(noisy, {"theta_deg": theta, "phi_deg": phi})["beamwidth_deg"]
        assert width == pytest.approx(np.degrees(0.6 * np.sqrt(np.log(2) / 2)), abs=0.3)


def test_a_flat_or_dead_pattern_has_no_beam():
    coords = {"angle_deg": np.arange(0, 360, 10)}
    assert np.isnan([figures(np.ones(36), coords)[name] for name in ("beamwidth_deg", "sidelobe_db")]).all()
    dead = figures(np.zeros(36), coords)
    assert dead.pop("peak_db") == -np.inf and np.isnan(list(dead.values())).all()


@pytest.mark.parametrize(
    ("theta", "phi", "aim_deg", "backend"),
    [
        (np.arange(91.0), np.arange(0, 361.0, 2), (0, 0), "numpy"),
        (np.arange(91.0), np.arange(0, 360.0, 2), (30.4, 0), "strict"),
        (np.arange(-90, 91.0), np.arange(0, 180.0, 2), (-20.3, 0), "jax"),
        (np.arange(91.0), np.arange(-180, 180.0, 2), (3, 0), "numpy"),
    ],
)
def test_a_planar_array_on_a_grid_with_two_polarisations(theta, phi, aim_deg, backend):
    t, p = np.meshgrid(np.radians(theta), np.radians(phi), indexing="ij")
    aim = np.sin(np.radians(aim_deg[0]))
    scalar = array_factor(12, np.sin(t) * np.cos(p) - aim) * array_factor(8, np.sin(t) * np.sin(p))
    coords = {"polarization": ["theta", "phi"], "theta_deg": theta, "phi_deg": phi}
    found = figures(np.stack([scalar * np.cos(p), -scalar * np.sin(p)]), coords, backend=backend)
    width = np.degrees(np.arcsin(aim + half_power_u(12)) - np.arcsin(aim - half_power_u(12)))
    peak = found["peak_angle_deg"], found["peak_phi_deg"]
    assert np.sin(np.radians(peak[0])) * np.exp(1j * np.radians(peak[1])) == pytest.approx(aim, abs=1e-3)
    assert found["peak_db"] == pytest.approx(0, abs=0.05)
    assert found["beamwidth_deg"] == pytest.approx(width, rel=0.01)
    assert found["cross_beamwidth_deg"] == pytest.approx(2 * np.degrees(np.arcsin(half_power_u(8))), rel=0.02)
    assert found["sidelobe_db"] == pytest.approx(first_sidelobe_db(8), abs=0.1)


def test_probes_read_levels_relative_to_the_peak():
    angles = np.arange(-90, 91.0)
    field, wide = np.stack([2 * np.cos(np.radians(angles)), np.full(181, 0.02)]), 1.0 * (np.abs(angles) >= 60)
    probes = [
        Level(10 * wide, "largest"),
        Level(1.0 * (np.abs(angles) <= 45), "least"),
        Level(wide, "largest", cross=1),
    ]
    found = figures(field, {"polarization": ["co", "cross"], "angle_deg": angles}, probes)
    np.testing.assert_allclose([found[0], found[1], found[2]], [10 - 6.02, -3.01, -40], atol=0.01)


def test_data_that_is_no_pattern_is_refused():
    with pytest.raises(EchoError, match="not a pattern"):
        directions_of(Measurement(np.ones((3, 4)), ("antenna", "frequency_hz")))


def rough_patterns(seed, size, rows=6):
    smooth = np.random.default_rng(seed).normal(size=(rows, 2, 2 * (1 + seed % 7))).view(complex)
    return np.fft.fft(smooth, size).round(1)  # rounding makes plateaus and ties


@given(st.integers(0, 999), st.integers(3, 90), st.booleans())
def test_the_lobe_kernels_match_the_reference(seed, size, circular):
    patterns = (10 * rough_patterns(seed, size)).round()  # whole numbers, so that equal powers are equal everywhere
    patterns = np.abs(patterns).round().astype(complex)
    expected = lobes_reference.lobes(patterns, circular, seed % size)
    for found in (
        lobes.lobes(patterns, circular, seed % size),
        array_lobes.lobes(np, "cpu", patterns, circular, seed % size),
    ):
        np.testing.assert_array_equal(found[0], expected[0])
        np.testing.assert_allclose(found[1], expected[1])


@pytest.mark.parametrize("mode", ["fibres", "thread", "address"])
@pytest.mark.parametrize(("size", "circular"), [(5, False), (300, False), (300, True)])
def test_the_cuda_lobe_kernel_matches_the_reference(needs, mode, size, circular):
    needs(harness.COMPILER, "the CUDA harness needs g++ on Linux")
    patterns = np.abs(100 * np.concatenate([rough_patterns(seed, size, 1) for seed in range(7)])).round()
    backend, gpu = mock_backend(mode)
    found = backend.kernels.lobes(gpu.cupy.asarray(patterns.astype(np.complex64)), circular, 2)
    for got, expected in zip(found, lobes_reference.lobes(patterns, circular, 2), strict=True):
        np.testing.assert_allclose(got.get(), expected)


@given(st.integers(0, 99))
def test_the_ratio_kernel_matches_the_reference(seed):
    random = np.random.default_rng(seed)
    patterns, angles = random.normal(size=(3, 4, 2, 9, 2 * 37)).view(complex), np.array([0, 1, 4, 7])
    given = patterns, angles, np.maximum(random.normal(size=(4, 4, 37)), 0)
    on_device = backends.choose("auto", strict.ones(1)).ratio_range(*map(strict.asarray, given))
    for found in lobes.ratio_range(*given), on_device:
        np.testing.assert_allclose(list(map(np.asarray, found)), lobes_reference.ratio_range(*given))
