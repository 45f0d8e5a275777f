"""The choice of back end. Nothing outside this package asks which one it runs on."""

import ctypes
import functools
import importlib.util
import math
import os
from typing import Any

import array_api_compat
import numpy as np

from gpu_echo.backends.job import Array, Arrays, Job, working_type
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.messages import option

NAMES = ("numpy", "jax", "cupy")
_INSTALL = {"jax": "the 'jax' extra", "cupy": "the 'cuda12' or 'cuda13' extra, whichever suits the driver"}

BackendChoice = str | Backend


@functools.cache
def named(name: str) -> Backend:
    """The back end of that name. If it cannot run here that is an error, never a fall back to another."""
    if name not in NAMES:
        raise EchoError(f"{option('backend')}: '{name}' is not known. Use auto, {', '.join(NAMES)}.")
    try:
        module = importlib.import_module(f"gpu_echo.backends.{name}_backend")
        backend: Backend = getattr(module, f"{name.capitalize()}Backend")()
    except ImportError as error:
        cure = f"Install gpu-echo with {_INSTALL[name]}, or use the numpy back end." if name in _INSTALL else ""
        raise EchoError(f"backend {name}: it cannot be imported ({str(error).strip()}). {cure}") from error
    except RuntimeError as error:
        raise EchoError(f"backend {name}: it cannot start ({error}). Check the driver, or use numpy.") from error
    return backend


@functools.cache
def _fastest() -> Backend:
    """A GPU through CuPy, else a GPU through JAX, else NumPy, which beats JAX on a CPU."""
    for name, package in (("cupy", "cupy"), ("jax", "jax_plugins")):
        try:
            if importlib.util.find_spec(package):
                if name == "cupy":  # importing it takes seconds, which are wasted where there is no driver
                    ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
                if named(name).accelerated:
                    return named(name)
        except (EchoError, OSError):
            continue
    return named("numpy")


def choose(choice: BackendChoice, data: Array = None) -> Backend:
    """The back end for `choice`. `auto` leaves a device array where it is, and otherwise takes the fastest."""
    if isinstance(choice, Backend):
        return choice
    if choice != "auto":
        return named(choice)
    if data is None or isinstance(data, np.ndarray):
        return _fastest()
    if array_api_compat.is_jax_array(data):
        return named("jax")
    if array_api_compat.is_cupy_array(data):
        return named("cupy")
    return _standard(array_api_compat.array_namespace(data), array_api_compat.device(data))


@functools.cache
def _standard(xp: Any, device: Any) -> Backend:
    return Backend(xp.__name__, xp, device)


def as_array(data: Any, place: str) -> Array:
    """`data` itself if it is an array of some library; otherwise a NumPy array of it."""
    if array_api_compat.is_array_api_obj(data) and not isinstance(data, np.ndarray | np.generic):
        return data
    try:
        array = np.asarray(data)
    except ValueError as error:
        raise EchoError(f"{place}: the rows differ in length. Give a rectangular array.") from error
    if array.dtype.kind not in "iufc":
        raise EchoError(f"{place}: it holds {array.dtype}, not numbers. Give an array of numbers.")
    return array


def to_numpy(array: Array) -> Array:
    """A copy on the host, if `array` is not there already."""
    return array.get() if array_api_compat.is_cupy_array(array) else np.asarray(array)


def apply(job: Job, data: Array, *more: Array, backend: BackendChoice, precision: str | None = None) -> Arrays:
    """Runs `job` along the last axis of `data`, over any leading axes. Each of `more` has one value for each row.

    Results are NumPy arrays, unless `data` belongs to the back end that runs: then they stay on its device.
    """
    runner, dtype = choose(backend, data), working_type(data, precision)
    data = data if runner.owns(data) else to_numpy(data)
    xp = runner.xp if runner.owns(data) else np
    leading, count = tuple(data.shape[:-1]), math.prod(data.shape[:-1])
    with runner.precision(dtype):
        rows = (xp.reshape(data, (count, data.shape[-1])), *more)
        if count == 0:  # one row of zeros gives the results their shapes and types
            rows = tuple(np.zeros((1, *array.shape[1:])) for array in rows)
        results = runner.run(job, rows, dtype)
        return tuple(
            (runner.xp if runner.owns(array) else np).reshape(array[:count, ...], (*leading, *array.shape[1:]))
            for array in results
        )
