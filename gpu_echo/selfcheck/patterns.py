"""The cases for the pattern metrics that sweeps and screening use."""

import functools
import tempfile
import zlib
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
from gpu_echo.measurement import ANGLE, FREQUENCY, POLARIZATION, Measurement
from gpu_echo.methods.case import LINEAR, Case
from gpu_echo.production.checks import VERDICTS
from gpu_echo.production.judge import Judge
from gpu_echo.production.preparation import prepare
from gpu_echo.production.records import Record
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
    yield from _screening_cases()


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


def _screening_cases() -> Iterator[Case]:
    """Good arrays, one with a dead element, and one for each guard. Their delay is 5 ns."""
    frequency, random = np.linspace(4.5e9, 5.5e9, 41), np.random.default_rng(0)
    array = line_array(6, np.linspace(-90, 90, 61), frequency, 0.03)
    fields = array.field[:, None] * np.reshape([1, 0.2j], (2, 1, 1)) * np.exp(-1e-8j * np.pi * frequency)
    coords = {POLARIZATION: np.array(["co", "cross"]), ANGLE: array.coords[ANGLE], FREQUENCY: frequency}
    elements = Measurement(fields, (array.axes[0], *coords), coords)
    weights = 1 + random.normal(scale=0.02, size=(13, 12)).view(complex)
    weights[3, 2] = 0
    units = np.tensordot(weights, fields, 1) + random.normal(scale=2e-3, size=(13, 2, 61, 82)).view(complex)
    units[[4, 5, 6, 7], 0, 20, 7] = np.nan, 9.9e37, 0, 50
    units[8, :, 33:39], units[9, ..., -3:] = units[8, :, 32:33], units[9, ..., -4:-3]
    units[10, 1], units[11, 1] = 1e-3 * units[10, 1], -3 * units[11, 1]
    units[12, ..., 20] *= 0.6
    limits = [{"metric": "deviation_db", "within_db": 10, "max": 1.5}]
    limits += [{"metric": "beamwidth_deg", "max": 30}, {"metric": "sidelobe_db", "max": -10}]

    @functools.cache
    def judge(gated: bool) -> Judge:
        recipe = [{"method": "gate", "gate": ["2ns", "8ns"]}] * gated
        spec = {"golden": "golden.h5", "elements": "elements.h5", "limit": limits, "recipe": recipe}
        with tempfile.TemporaryDirectory() as folder:
            io.write(Measurement(units[0], tuple(coords), coords), Path(folder, "golden.h5"))
            io.write(elements, Path(folder, "elements.h5"))
            Path(folder, "spec.toml").touch()  # it is read only for its hash
            return prepare(Path(folder, "spec.toml"), Spec.model_validate(spec), backends.named("numpy")).judge

    def verdicts(gated: bool, backend: Backend, precision: str) -> NDArray[Any]:
        return _as_numbers(judge(gated)(([""] * 12, units[1:].astype(working_type(units, precision))), backend))

    yield Case("screening: verdicts, guards, figures", functools.partial(verdicts, False), LINEAR)
    yield Case("screening, after a gate", functools.partial(verdicts, True), LINEAR)


def _as_numbers(records: list[Record]) -> NDArray[Any]:
    """With a checksum of the words that name each fault."""
    numbers: list[Any] = []
    for own in map(Record.result, records):
        numbers += [VERDICTS.index(own.verdict), zlib.crc32((own.message + own.faulty_elements).encode()) / 2**28]
        if own.checks:
            numbers += [own.level_db, own.phase_deg, own.removed, *own.element_gains]
            numbers += [check.value for check in own.checks]
    return np.array(numbers)
