"""The operator and both solvers, against dense linear algebra."""

import array_api_strict as strict
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cpu_fallback import radiation_reference as reference
from gpu_echo import backends
from gpu_echo.backends.job import DOUBLE, Job
from gpu_echo.currents import Box, Sphere
from gpu_echo.methods.currents import factoring, hulls, inverse, operator
from gpu_echo.simulate import dipoles
from tests.cuda.mock_cupy import backend_named

NUMPY = backends.named("numpy")


def both_ways(backend, settings, constants, currents, samples):
    return operator.forward(backend, *constants, currents), operator.adjoint(backend, *constants, samples)


@given(st.integers(1, 30), st.integers(1, 3), st.booleans())
def test_the_adjoint_passes_the_dot_test_for_any_probe(samples, dipole_count, on_arrays):
    random = np.random.default_rng(samples)
    probe = random.normal(size=(samples, dipole_count, 2, 3))
    probe[:, :, 0] = 2 + random.integers(0, 2, (samples, dipole_count, 3))  # so that many share a position
    weight = random.normal(size=(dipole_count, 2)).view(complex)
    link, elements = operator.Receivers.of(probe, weight).at(0, 11.0), random.normal(size=(7, 3, 3)) / 5
    x, b = (random.normal(size=(1, 2 * size)).view(complex) for size in (14, samples))
    backend = backends.Backend("arrays", np) if on_arrays else NUMPY
    image, back = backends.apply(Job(both_ways, None, (link, elements), 1), x, b, backend=backend)
    assert np.vdot(b, image) == pytest.approx(np.vdot(back, x), rel=1e-10)
    each = reference.radiate(x, elements, probe.reshape(-1, 2, 3)[:, [0, 1, 1]], 11.0, reference.NEAR)[0, ::2]
    np.testing.assert_allclose(image[0], each.reshape(samples, -1) @ weight[:, 0], atol=1e-10)


@pytest.mark.parametrize("mode", [reference.NEAR, reference.BACK, reference.FAR])
def test_uneven_tiles_on_a_strict_device_add_up_to_the_whole(monkeypatch, mode):
    monkeypatch.setattr(operator, "_TILE_PAIRS", 50)
    elements, probes = np.random.default_rng(0).normal(size=(2, 13, 3, 3))
    probes[:, 0] /= np.linalg.norm(probes[:, 0], axis=1, keepdims=True)
    probes[:, 1:] = np.cross(probes[:, :1], probes[:, 1:])  # at right angles to the direction, as the far field needs
    values, device = np.random.default_rng(1).normal(size=(2, 52)).view(complex), strict.Device("device1")
    sent = [strict.asarray(array, device=device) for array in (values, elements, probes, np.array([4.0]))]
    got = operator.radiate(backends.choose("auto", sent[0]), *sent, mode).to_device(strict.Device("CPU_DEVICE"))
    np.testing.assert_allclose(np.asarray(got), reference.radiate(values, elements, probes, 4.0, mode), atol=1e-9)


def problem(step_deg, noise_db, **options):
    scene = dipoles.shadowed(np.array([1.5e9]))[0]
    position, direction = dipoles.on_sphere(1.0, step_deg)
    b = scene.scan(position, direction).field[:, 0]
    level = 10 ** (noise_db / 20) * np.sqrt(np.mean(np.abs(b) ** 2))
    b = b + level / np.sqrt(2) * np.random.default_rng(0).normal(size=2 * len(b)).view(complex)
    surfaces = tuple(hulls.sample(Sphere(centre, 0.05), 1, 0.02, "hull") for centre in ((0, 0, 0), (0.3, 0.02, 0)))
    receivers = operator.Receivers.of(np.stack([position, direction], axis=1)[:, None], np.ones((1, 1), complex))
    k = 2 * np.pi * scene.frequency_hz / 299_792_458
    solver, noise = inverse.set_up(k, receivers, surfaces, b[None, None], None, backend=NUMPY, **options)
    sites = np.stack([position, direction, direction], axis=1)
    return solver, reference.coupling(np.concatenate(surfaces), sites, k[0], False)[:, ::2].T, b, noise[0] / level


@pytest.mark.parametrize(("memory_bytes", "step_deg"), [(1e9, 10), (1e9, 22.5), (1, 10)])
def test_each_solver_finds_the_damped_least_squares_solution_and_the_noise(memory_bytes, step_deg):
    solver, a, b, noise_ratio = problem(step_deg, -30, memory_bytes=memory_bytes)
    fit = solver.solve(b[None, None], NUMPY, DOUBLE)
    damped = np.concatenate([a, solver.damping[0] * np.eye(a.shape[1])])
    expected, got = np.linalg.lstsq(damped, np.r_[b, np.zeros(a.shape[1])])[0], fit.currents[0, :, 0]
    assert solver.iterative == (memory_bytes == 1) and fit.converged.all()
    # Currents that hardly radiate may differ. In the norm that is minimised, and in its field, the answer is the same.
    assert np.linalg.norm(damped @ (got - expected)) < 0.1 * np.linalg.norm(a @ expected - b)
    assert np.linalg.norm(a @ (got - expected)) < 3e-3 * np.linalg.norm(b)
    assert fit.residual[0, 0] == pytest.approx(np.sqrt(np.mean(np.abs(a @ got - b) ** 2)), rel=0.01)
    assert noise_ratio == pytest.approx(1, abs=0.12)
    if not solver.iterative and a.shape[0] > a.shape[1]:
        assert len(solver.factors[0].skeleton) < 0.8 * sum(map(len, solver.hulls))


@pytest.mark.parametrize("library", ["jax", "strict", "cupy"])
def test_a_back_end_factors_a_symmetric_problem_as_numpy_does_and_as_least_squares_has_it(library):
    backend = backend_named(library)
    position, direction = dipoles.on_sphere(1.0, 22.5)
    hull = hulls.sample(Box((-0.03,) * 3, (0.03,) * 3), 1, 0.015, "hull")  # its mirror images tie for each rank
    receivers = operator.Receivers.of(np.stack([position, direction], axis=1)[:, None], np.ones((1, 1), complex))
    link = receivers.at(0, 20.0)
    found, own = (factoring.factor(link, [hull], 0.1, each) for each in (backends.choose(backend), NUMPY))
    assert found.skeleton.tolist() == own.skeleton.tolist() and len(found.skeleton) < len(hull)
    a = reference.coupling(hull, np.stack([position, direction, direction], axis=1), 20.0, False)[:, ::2].T
    b = a @ np.random.default_rng(0).normal(size=a.shape[1])
    expected = np.linalg.solve(a.conj().T @ a + 0.01 * np.eye(a.shape[1]), a.conj().T @ b)
    got, same = (backends.apply(each.job(link, hull, 0.1), b, backend=NUMPY)[0] for each in (found, own))
    assert np.linalg.norm(a @ (got - expected)) < 1e-3 * np.linalg.norm(b)
    assert np.linalg.norm(a @ (got - same)) < 1e-9 * np.linalg.norm(b)


def test_a_factorisation_that_fails_in_silence_is_an_error():
    position, direction = dipoles.on_sphere(1.0, 90)
    receivers = operator.Receivers.of(np.stack([position, direction], axis=1)[:, None], np.ones((1, 1), complex))
    hull, silent = hulls.sample(Sphere((0, 0, 0), 0.05), 1, 0.02, "hull"), backends.Backend("arrays", np)
    silent.linalg.root = lambda hermitian: np.nan * hermitian  # as JAX's and CuPy's do
    with pytest.raises(np.linalg.LinAlgError, match="not positive definite"):
        factoring.factor(receivers.at(0, 20.0), [hull], 0.1, silent)
