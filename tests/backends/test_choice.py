"""What `auto` and run.py make of a machine's GPU, and what they say."""

import contextlib
import ctypes
import importlib.util
import re
from types import SimpleNamespace

import pytest

import gpu_echo
import run
from gpu_echo import backends, progress
from gpu_echo.backends import standard
from gpu_echo.backends.numpy_backend import NumpyBackend
from gpu_echo.backends.trial import try_out
from gpu_echo.simulate.scenes import impulses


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
