"""What `auto` and run.py make of a machine's GPU, and what they say."""

import contextlib
import ctypes
import dataclasses
import importlib.util
import json
import re
from types import SimpleNamespace

import numpy as np
import pytest

import gpu_echo
import run
from gpu_echo import backends, progress
from gpu_echo.backends import dividing, standard
from gpu_echo.backends.job import Job, NoRoomError
from gpu_echo.backends.numpy_backend import NumpyBackend
from gpu_echo.backends.trial import try_out
from gpu_echo.currents import Box, reconstruct
from gpu_echo.simulate import dipoles
from gpu_echo.simulate.scenes import impulses
from tests.cuda.mock_cupy import mock_backend


@pytest.fixture
def machine(monkeypatch):
    def pretend(driver, packages):
        monkeypatch.setattr(backends, "_has_nvidia_driver", lambda: driver)
        monkeypatch.setattr(
            backends,
            "importlib",
            SimpleNamespace(util=SimpleNamespace(find_spec=packages.count), import_module=importlib.import_module),
        )
        backends._fastest.cache_clear()

    yield pretend
    backends._fastest.cache_clear()


@pytest.mark.parametrize(
    ("driver", "packages", "said"),
    [(False, [], "cores?.\n"), (False, ["cupy"], "no NVIDIA driver.\n"), (True, [], "'cuda12' or 'cuda13' extra")],
)
def test_a_command_names_its_back_end_and_why_it_is_no_gpu(machine, cli, tmp_path, driver, packages, said):
    machine(driver, packages)
    gpu_echo.write(impulses(2, 41).measured, tmp_path / "in.h5")
    command = ("clean", tmp_path / "in.h5", "-o", tmp_path / "out.h5", "--method=gate", "--gate=-1ns:2ns")
    line = cli(*command).out.splitlines(keepends=True)[-1]
    assert line.startswith("Back end: NumPy") and re.search(said, line)
    done = cli(*command, "--json", "--backend=numpy")
    assert "Back end" not in done.out and re.search("Back end: NumPy .* cores?.\n", done.err)


@pytest.fixture
def gpu(machine, monkeypatch):
    """The state of a pretend GPU, on a machine with eight cores."""
    backend, state = mock_backend()
    machine(True, ["cupy"])
    monkeypatch.setattr(backends, "named", lambda name: backend if name == "cupy" else NumpyBackend())
    monkeypatch.setattr(dividing, "core_count", lambda: 8)
    return state


def scaled(backend, settings, constants, rows):
    return (rows * constants[0],)


def multiplied(backend, settings, constants, rows):
    return (rows @ constants[0],)


CHEAP, HEAVY = Job(scaled, None, (np.full(1000, 2.0),), 2000), Job(multiplied, None, (2 * np.eye(1000) + 0j,), 2000)


@pytest.mark.parametrize(
    ("job", "rows", "choice", "copied"),
    [
        (CHEAP, 2000, "auto", False),
        (HEAVY, 20, "auto", False),
        (HEAVY, 1000, "auto", True),
        (dataclasses.replace(CHEAP, more_products=10**8), 20, "auto", True),
        (CHEAP, 20, "cupy", True),
    ],
)
def test_auto_sends_a_gpu_only_what_repays_the_copies(gpu, job, rows, choice, copied):
    (found,) = backends.apply(job, np.ones((rows, 1000), np.complex64), backend=choice)
    assert (found == 2).all() and ("upload" in gpu.log) == copied


@pytest.mark.parametrize(("method", "copied"), [("gate", False), ("sparse", True)])
def test_auto_counts_a_solvers_iterations(gpu, monkeypatch, method, copied):
    def refuse(*arguments):
        gpu.log.append("run")
        raise NoRoomError("a mock would take too long")

    monkeypatch.setattr(backends.named("cupy"), "run", refuse)
    measured = impulses(100, 81).measured
    gpu_echo.clean(measured, method, gate_s=(-1e-9, 2e-9))
    assert bool(gpu.log) == copied


def test_auto_leaves_on_the_gpu_what_is_there(gpu):
    (found,) = backends.apply(CHEAP, gpu.cupy.asarray(np.ones((1, 1000))), backend=backends.choose("auto"))
    assert (found.get() == 2).all()


def test_auto_keeps_on_the_cpu_what_the_gpu_has_no_room_for(gpu):
    gpu.largest_allocation = 1000
    (found,) = backends.apply(HEAVY, np.ones((1000, 1000), np.complex64), backend="auto")
    assert (found == 2).all() and backends.choose("auto").account().startswith("NumPy")


@pytest.mark.parametrize(("step_deg", "spacing_m", "name"), [(30, 0.06, "numpy"), (10, 0.01, "cupy")])
def test_auto_factors_only_a_large_scan_on_the_gpu(gpu, step_deg, spacing_m, name):
    scan = dipoles.shadowed(np.array([1e9]))[0].scan(*dipoles.on_sphere(1.0, step_deg))
    found, expected = (
        reconstruct(scan, Box(*dipoles.ANTENNA_BOX_M), noise=0.01, spacing_m=spacing_m, backend=each).far_field().field
        for each in ("auto", "numpy")
    )
    assert backends.choose("auto").name == name
    np.testing.assert_allclose(found, expected, atol=1e-6 * np.abs(expected).max())


def test_the_last_line_says_which_of_the_two_did_the_work(gpu, cli, tmp_path):
    gpu_echo.write(impulses(2, 41).measured, tmp_path / "in.h5")
    command = ("clean", tmp_path / "in.h5", "-o", tmp_path / "out.h5", "--method=gate", "--gate=-1ns:2ns")
    done = cli(*command, "--json")
    assert re.search("Back end: NumPy .* The GPU was not used.*--backend=cupy", done.err) and not gpu.log
    assert json.loads(done.out)["backend"] == "numpy"
    backends.apply(HEAVY, np.ones((1000, 1000), np.complex64), backend="auto")
    assert re.match("Back end: CuPy .* a mock GPU .* with NumPy", cli(*command).out.splitlines()[-1])


def test_a_missing_library_is_named():
    class WithoutFft(NumpyBackend):
        def fft(self, values, length):
            raise ImportError("libcufft.so.12: no such file")

    try_out(NumpyBackend())
    with pytest.raises(gpu_echo.EchoError, match=r"an FFT fails \(ImportError: libcufft.*Install cuFFT"):
        try_out(WithoutFft())


@pytest.mark.parametrize(
    ("version", "card", "extra"),
    [(13000, (8, 9), "cuda13"), (13000, (6, 1), "cuda12"), (12040, (8, 9), "cuda12"), (11080, (8, 6), None)],
)
def test_run_py_picks_the_extra_that_suits_the_driver_and_the_card(monkeypatch, version, card, extra):
    def filling(*values):
        def call(*pointers):
            for pointer, value in zip(pointers, values, strict=False):
                pointer[0] = value

        return call

    driver = SimpleNamespace(
        cuInit=lambda flags: 0, cuDriverGetVersion=filling(version), cuDeviceComputeCapability=filling(*card)
    )
    monkeypatch.setattr(ctypes, "CDLL", lambda name: driver)
    assert run.gpu_extra() == extra


def test_progress_is_shown_for_the_first_call_of_what_compiles():
    titles, key = [], object()
    with progress.shown_on(lambda title, total: titles.append(title) or contextlib.nullcontext()):
        for _ in range(2):
            with standard.compiling(key):
                pass
    assert titles == ["Compiling for first use"]
