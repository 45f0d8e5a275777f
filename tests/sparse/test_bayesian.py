import numpy as np
import scipy.linalg
from hypothesis import given
from hypothesis import strategies as st

from gpu_echo.sparse import bayesian
from gpu_echo.sparse.toeplitz import ToeplitzInverse


@given(st.integers(0, 999), st.integers(2, 40))
def test_the_toeplitz_inverse_matches_a_dense_one(seed, size):
    random = np.random.default_rng(seed)
    dense = np.linalg.inv(scipy.linalg.toeplitz(np.fft.fft(random.uniform(0.1, 1, 3 * size))[:size]))
    inverse, rows = ToeplitzInverse(dense[:, 0]), random.normal(size=(3, 2 * size)).view(complex)
    np.testing.assert_allclose(inverse(rows), rows @ dense.T, atol=1e-12)
    np.testing.assert_allclose(inverse.diagonal_sums(), [np.trace(dense, -k) for k in range(size)], atol=1e-12)


@given(st.integers(1, 40), st.integers(1, 5))
def test_the_summary_keeps_the_covariance_however_the_batch_is_cut(count, pieces):
    traces = np.random.default_rng(count).normal(size=(count, 24)).view(complex)
    rows, rms = bayesian.summarise(np.array_split(traces, min(count, pieces)))
    assert len(rows) <= 12
    np.testing.assert_allclose(rms**2 * rows.T @ rows.conj(), traces.T @ traces.conj() / count, atol=1e-12)


def test_learning_recovers_the_powers_and_the_noise_that_made_the_data():
    random, places, powers = np.random.default_rng(0), [20, 26, 150], np.array([1.0, 0.25, 0.01])
    amplitudes = random.normal(size=(4000, 6)).view(complex) * np.sqrt(powers / 2)
    paths = np.exp(-2j * np.pi * np.outer(places, np.arange(32)) / 256)
    rows, rms = bayesian.summarise([amplitudes @ paths + random.normal(size=(4000, 64)).view(complex) * 0.01])
    power, noise = bayesian.learn(rows, 256)
    np.testing.assert_allclose([rms**2 * power[t - 2 : t + 3].sum() for t in places], powers, rtol=0.1)
    # Power spread evenly over the delays is white noise too.
    np.testing.assert_allclose(rms**2 * (noise + 256 * power[180:250].mean()), 2e-4, rtol=0.1)
