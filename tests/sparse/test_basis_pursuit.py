import numpy as np
import pytest
import spgl1
from hypothesis import given
from hypothesis import strategies as st

from gpu_echo import EchoError
from gpu_echo.backends.standard import Backend
from gpu_echo.simulate.scenes import impulses
from gpu_echo.sparse import basis_pursuit

SOLVERS = ["auto", "spgl1", "fista", "ista"]
SIZE, DELAYS, SIGMA = 41, 128, 0.05
SPECTRA = impulses(6, SIZE).measured.field


def operator(size, n_delays):
    return np.exp(-2j * np.pi * np.outer(np.arange(size), np.arange(n_delays)) / n_delays) / np.sqrt(size)


W = operator(SIZE, DELAYS)


@pytest.fixture(scope="module")
def least_l1():
    solve = lambda b: spgl1.spg_bpdn(W, b, SIGMA, iscomplex=True, opt_tol=1e-6, iter_lim=5000)[0]  # noqa: E731
    return np.array([np.abs(solve(b)).sum() for b in SPECTRA.astype(complex)])


@pytest.mark.parametrize("solver", SOLVERS)
def test_each_solver_is_feasible_and_within_one_percent_of_an_independent_one(solver, least_l1):
    result = basis_pursuit(SPECTRA, DELAYS, SIGMA, solver)
    residual = np.linalg.norm(result.impulses @ W.T - SPECTRA, axis=1)
    assert result.converged.all() and len(set(result.iterations)) > 1
    assert residual.max() <= 1.001 * SIGMA
    np.testing.assert_allclose(result.residual, residual, rtol=1e-3)
    np.testing.assert_allclose(np.abs(result.impulses).sum(axis=1), least_l1, rtol=0.01)


@pytest.mark.parametrize("solver", SOLVERS)
def test_one_impulse_on_the_grid_is_found_shrunk_by_sigma(solver):
    found = basis_pursuit([2j * W[:, 37]], DELAYS, 0.5, solver, tolerance=1e-4).impulses[0]
    np.testing.assert_allclose(found, 1.5j * (np.arange(DELAYS) == 37), atol=5e-3)


@pytest.mark.parametrize("solver", SOLVERS)
def test_zero_is_the_answer_when_it_fits(solver):
    spectra = np.stack([SPECTRA[0], 0 * SPECTRA[0], 0 * SPECTRA[0]])
    result = basis_pursuit(spectra, DELAYS, [1e3, 1, 0], solver)
    assert result.converged.all() and not result.impulses.any() and not result.iterations.any()
    np.testing.assert_allclose(result.residual, np.linalg.norm(spectra, axis=1), rtol=1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_trace_that_runs_out_of_iterations_says_so_and_is_still_feasible(solver):
    result = basis_pursuit(SPECTRA, DELAYS, SIGMA, solver, max_iterations=3)
    assert not result.converged.any() and (result.iterations == 3).all()
    assert np.linalg.norm(result.impulses @ W.T - SPECTRA, axis=1).max() <= 1.001 * SIGMA


@given(st.integers(-25, 25), st.permutations(range(6)), st.integers(1, 6))
def test_a_row_depends_on_neither_its_scale_nor_its_batch(exponent, order, count):
    rows, scale = order[:count], 10.0**exponent
    whole, part = basis_pursuit(SPECTRA, DELAYS, SIGMA), basis_pursuit(SPECTRA[rows] * scale, DELAYS, SIGMA * scale)
    np.testing.assert_array_equal(part.iterations, whole.iterations[rows])
    np.testing.assert_allclose(part.impulses / scale, whole.impulses[rows], atol=2e-4)


def long_sweeps():
    """Three of a few paths, and one of noise alone, which fills the delays."""
    spectra = impulses(4, 161).measured.field
    spectra[3] = np.random.default_rng(0).normal(size=322).view(complex) * 0.01
    return spectra, 1e-3 * np.sqrt(161)


def test_long_sweeps_are_within_the_tolerance_whether_or_not_their_delays_are_few():
    spectra, sigma = long_sweeps()
    result = basis_pursuit(spectra, 640, sigma)
    best = basis_pursuit(spectra.astype(complex), 640, sigma, "fista", tolerance=1e-3)
    residual = np.linalg.norm(result.impulses @ operator(161, 640).T - spectra, axis=1)
    assert result.converged.all() and best.converged.all() and residual.max() <= 1.001 * sigma
    np.testing.assert_allclose(result.residual, residual, rtol=1e-3)
    excess = np.abs(result.impulses).sum(axis=1) / np.abs(best.impulses).sum(axis=1)
    assert excess.min() >= 0.999 and excess.max() <= 1.01


def test_the_array_path_gives_the_fused_kernels_answer_on_long_sweeps():
    spectra, sigma = long_sweeps()
    fused = basis_pursuit(spectra.astype(complex), 640, sigma, backend="numpy")
    plain = basis_pursuit(spectra.astype(complex), 640, sigma, backend=Backend("arrays", np, "cpu"))
    np.testing.assert_array_equal(plain.iterations, fused.iterations)
    np.testing.assert_allclose(plain.impulses, fused.impulses, atol=1e-9)


def test_the_answer_does_not_jump_where_a_trace_takes_a_round_more():
    def solve(tolerance):
        return basis_pursuit(SPECTRA[0].astype(complex), DELAYS, SIGMA, tolerance=tolerance)

    tight, loose = 0.005, 0.02
    assert solve(tight).iterations > solve(loose).iterations
    for _ in range(30):
        middle = (tight + loose) / 2
        tight, loose = (middle, loose) if solve(middle).iterations > solve(loose).iterations else (tight, middle)
    np.testing.assert_allclose(solve(tight).impulses, solve(loose).impulses, atol=1e-7)


def test_sigma_of_zero_fits_exactly():
    result = basis_pursuit(SPECTRA.astype(complex), DELAYS, 0)
    assert result.converged.all()
    np.testing.assert_allclose(result.impulses @ W.T, SPECTRA, atol=1e-11)


def test_a_size_with_no_fused_kernel_is_solved_all_the_same():
    spectra = impulses(1, 401).measured.field
    result = basis_pursuit(spectra, 1613, 0.2)
    assert result.converged.all() and np.linalg.norm(result.impulses @ operator(401, 1613).T - spectra) < 0.201


def test_leading_axes_and_precision_are_kept():
    assert basis_pursuit(SPECTRA.reshape(2, 3, -1), DELAYS, np.full((2, 3), SIGMA)).converged.shape == (2, 3)
    assert basis_pursuit(SPECTRA[0], DELAYS, SIGMA).impulses.shape == (DELAYS,)
    assert basis_pursuit(SPECTRA[:0], DELAYS, SIGMA).impulses.shape == (0, DELAYS)
    assert basis_pursuit(SPECTRA, DELAYS, SIGMA).impulses.dtype == np.complex64
    assert basis_pursuit(SPECTRA.real.astype(float), DELAYS, SIGMA).impulses.dtype == np.complex128
    assert basis_pursuit(SPECTRA.astype(complex), DELAYS, SIGMA, precision="single").impulses.dtype == np.complex64


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"n_delays": 40}, "n_delays: 40 cannot describe 41"),
        ({"n_delays": 128.0}, "whole number"),
        ({"sigma": -1}, "not negative"),
        ({"sigma": np.nan}, "finite"),
        ({"sigma": [1, 2]}, "one a row"),
        ({"solver": "lasso"}, "auto, spgl1, fista or ista"),
        ({"backend": "torch"}, "numpy, jax, cupy"),
        ({"tolerance": 0}, "tolerance"),
        ({"max_iterations": 0}, "max_iterations"),
        ({"precision": "half"}, "single"),
        ({"spectra": [["a"]]}, "not numbers"),
        ({"spectra": np.where(np.arange(6)[:, None] == 4, np.inf, SPECTRA)}, "row 4"),
    ],
)
def test_bad_arguments_are_named(change, message):
    with pytest.raises(EchoError, match=message):
        basis_pursuit(**{"spectra": SPECTRA, "n_delays": DELAYS, "sigma": SIGMA, **change})
