"""The cases for the pattern metrics that sweeps and screening use."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends, io
from gpu_echo.analysis.directions import directions_of
from gpu_echo.analysis.metrics import metrics_job
from gpu_echo.backends.job import working_type
from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.methods.case import LINEAR, Case
from gpu_echo.production.preparation import prepare
from gpu_echo.production.spec import Spec
from gpu_echo.simulate.arrays import line_array


def cases() -> Iterator[Case]:
    elements = line_array(12, np.linspace(-90, 90, 361), np.array([10e9]), 0.014, cosine_power=1)
    job = metrics_job(directions_of(elements), [], elements.field[:, None, None, :, 0])
    weights = np.exp(1j * np.outer(np.linspace(-2, 2, 9) + 0.013, np.arange(12)))

    def figures(backend: Backend, precision: str) -> NDArray[Any]:
        return backends.apply(job, weights, backend=backend, precision=precision)[0][:, 0, :4]

    yield Case("sweep: peak, angle, width, sidelobe", figures, LINEAR)
    yield _grid_case()
    yield _screening_case()


def _grid_case() -> Case:
    """Tilted beams of a square aperture."""
    coords = {"theta_deg": np.arange(0, 181, 4.0), "phi_deg": np.arange(0, 360, 6.0), FREQUENCY: np.array([1e9])}
    theta, phi = np.meshgrid(np.radians(coords["theta_deg"]), np.radians(coords["phi_deg"]), indexing="ij")
    tilts = np.array([0.11, 0.23, 0.37])[:, None, None]
    u, v = np.sin(theta) * np.cos(phi) - tilts, np.sin(theta) * np.sin(phi) - tilts / 2
    beams = np.sinc(3 * u) * np.sinc(2 * v) * (1.1 + np.cos(theta)) + 0j
    job = metrics_job(directions_of(Measurement(beams[0, ..., None], tuple(coords), coords)), [])

    def figures(backend: Backend, precision: str) -> NDArray[Any]:
        return backends.apply(job, beams.reshape(3, -1), backend=backend, precision=precision)[0]

    return Case("metrics on a grid", figures, LINEAR)


def _screening_case() -> Case:
    elements = line_array(6, np.linspace(-90, 90, 91), np.linspace(4.8e9, 5.2e9, 3), 0.03)
    errors = np.random.default_rng(0).normal(scale=0.1, size=(5, 12)).view(complex)
    units = np.tensordot(1 + errors, elements.field, 1)
    limits = [{"metric": "deviation_db", "within_db": 10, "max": 1.5}]
    limits += [{"metric": "beamwidth_deg", "max": 30}, {"metric": "sidelobe_db", "max": -10}]
    with tempfile.TemporaryDirectory() as folder:
        golden = Measurement(elements.field.sum(axis=0, dtype=complex), elements.axes[1:], elements.coords)
        io.write(golden, Path(folder, "golden.h5"))
        Path(folder, "spec.toml").touch()  # it is read only for its hash
        spec = Spec.model_validate({"golden": "golden.h5", "limit": limits})
        gauge = prepare(Path(folder, "spec.toml"), spec, backends.named("numpy")).judge.gauge

    def figures(backend: Backend, precision: str) -> NDArray[Any]:
        patterns, _ = gauge.patterns(units.astype(working_type(units, precision)), backend)
        return np.array(gauge.figures(patterns, backend))

    return Case("screening: deviation, width, sidelobe", figures, LINEAR)
