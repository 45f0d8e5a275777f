"""kernels/radiation.cu, run on the CPU by the real launch code."""

import numpy as np
import pytest

from cpu_fallback import radiation_reference as reference
from gpu_echo.backends import cuda_kernels
from gpu_echo.waves import spherical_frame
from tests.cuda import harness
from tests.cuda.mock_cupy import mock_backend


@pytest.fixture(autouse=True)
def compiler(needs):
    needs(harness.COMPILER, "the CUDA harness needs g++ on Linux")


def difference(way, dtype=np.complex64, rows=5, **mock):
    """More sources than one tile holds, and targets that do not fill their block."""
    random, (elements, probes) = np.random.default_rng(way), (3, 290) if way == reference.BACK else (290, 3)
    hull, sites = random.normal(size=(elements, 3, 3)) / 10, spherical_frame(random.uniform(0, 180, probes), [70.0])
    values = random.normal(size=(rows, 4 * 290)).view(complex).astype(dtype)
    backend, gpu = mock_backend(**mock)
    got = backend.kernels.radiate(*map(gpu.cupy.asarray, (values, hull, sites, np.array([9.0]))), way).get()
    expected = reference.radiate(values, hull, sites, 9.0, way)
    return np.abs(got - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("way", [reference.NEAR, reference.BACK, reference.FAR])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex64, 1e-5), (np.complex128, 1e-13)])
def test_it_matches_the_reference(way, dtype, tolerance):
    assert difference(way, dtype) < tolerance


def test_a_long_batch_is_cut_into_launches(monkeypatch):
    monkeypatch.setattr(cuda_kernels, "_WORK", 1)
    assert difference(reference.NEAR, rows=9) < 1e-5


@pytest.mark.parametrize("mode", ["thread", "address"])
def test_it_is_clean_under_the_sanitizers(mode):
    assert difference(reference.NEAR, rows=2, mode=mode) < 1e-5
