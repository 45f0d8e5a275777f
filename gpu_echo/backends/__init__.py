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
from gpu_echo.backends.trial import try_out
from gpu_echo.errors import EchoError
from gpu_echo.host import to_numpy
from gpu_echo.messages import caller, option

NAMES = ("numpy", "jax", "cupy")
_INSTALL = {"jax": "the 'jax' extra", "cupy": "the 'cuda12' or 'cuda13' extra, whichever suits the driver"}

BackendChoice = str | Backend


@functools.cache
def named(name: str) -> Backend:
    """The back end of that name. If it cannot run here that is an error, never a fall back to another."""
    if name not in NAMES:
        raise EchoError(f"{option('backend')}: '{name}' is not known. Use auto, {', '.join(NAMES)}.")
    try:
        backend = _made(name)
    except ImportError as error:
        cure = f"Install gpu-echo with {_INSTALL[name]}, or use the numpy back end." if name in _INSTALL else ""
        raise EchoError(f"backend {name}: it cannot be imported ({str(error).strip()}). {cure}") from error
    except (RuntimeError, OSError) as error:
        raise EchoError(f"backend {name}: it cannot start ({error}). Check the driver, or use numpy.") from error
    if backend.accelerated:
        try_out(backend)
    return backend


def _made(name: str) -> Backend:
    module = importlib.import_module(f"gpu_echo.backends.{name}_backend")
    return getattr(module, f"{name.capitalize()}Backend")()


def _dividing(gpu: Backend) -> Backend:
    from gpu_echo.backends.dividing import DividingBackend  # it imports SciPy, as NumPy's back end does

    return DividingBackend(gpu)


def _has_nvidia_driver() -> bool:
    try:
        return bool(ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1"))
    except OSError:
        return False


@functools.cache
def _fastest() -> Backend:
    """A GPU through CuPy, else a GPU through JAX, else NumPy, which beats JAX on a CPU. Light jobs skip the GPU."""
    reasons, has_cupy, has_driver = [], importlib.util.find_spec("cupy"), _has_nvidia_driver()
    if has_cupy and not has_driver:  # importing it would take seconds, and show no more
        reasons.append("CuPy is installed, but there is no NVIDIA driver.")
    elif has_driver and not has_cupy:
        reasons.append(f"There is an NVIDIA driver. To use it, install gpu-echo with {_INSTALL['cupy']}.")
    chosen = None
    for name, present in (("cupy", has_cupy and has_driver), ("jax", importlib.util.find_spec("jax_plugins"))):
        try:
            if present and named(name).accelerated:
                chosen = _dividing(named(name))
                break
        except EchoError as error:
            reasons.append(f"Passed over {error}")
            caller().warn(reasons[-1])
    if chosen is None:
        chosen = _made("numpy") if reasons else named("numpy")  # one that is asked for by name has nothing to explain
    chosen.remarks += reasons
    return chosen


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
