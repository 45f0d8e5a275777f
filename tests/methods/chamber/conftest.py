import pytest

from gpu_echo.methods.chamber.calibration import Settings, calibration
from gpu_echo.simulate.cavity_arrays import small_array_scene
from gpu_echo.simulate.cavity_scenes import small_scene


@pytest.fixture(scope="session")
def scene():
    return small_scene(601, decay_s=150e-9)


@pytest.fixture(scope="session")
def run(scene):
    return calibration(scene.channel(), Settings(scene.radius_m))


@pytest.fixture(scope="session")
def plan(run):
    return run.plan


@pytest.fixture(scope="session")
def reversal_run(scene):
    return calibration(scene.channel(), Settings(scene.radius_m, "time-reversal"))


@pytest.fixture(scope="session")
def weights(scene):
    """Broadside, tilted, and with a dead element."""
    weights = scene.steered([0, 45, 0])
    weights[2, 1] = 0
    return weights


@pytest.fixture(scope="session")
def units(scene, weights):
    return scene.measured(weights)


@pytest.fixture(scope="session")
def array():
    """In three dimensions, and it scatters."""
    return small_array_scene()


@pytest.fixture(scope="session")
def sphere_run(array):
    """Of the empty chamber."""
    return calibration(array.channel(), Settings(array.radius_m, ring_s=3e-9, angle_step_deg=15))
