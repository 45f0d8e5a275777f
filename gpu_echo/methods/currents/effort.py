"""A rough estimate of how long the first scan will take, from a moment's trial on this computer."""

import functools
import time
from collections.abc import Callable

import numpy as np

from cpu_fallback.radiation_reference import NEAR
from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.currents.factoring import factoring_products
from gpu_echo.methods.currents.iterative import USUAL_ITERATIONS
from gpu_echo.methods.currents.operator import field
from gpu_echo.progress import duration
from gpu_echo.waves import Reals

_WORTH_SAYING = 1e11  # multiplications, which take a few seconds
_TRIAL_SIDE, _TRIAL_PAIRS = 384, 4_000_000


def remark(sites: Reals, elements: Reals, samples: int, solves: int, iterative: bool, backend: Backend) -> str:
    """For the title of a stage; empty for a small problem. `solves` counts those that estimate the noise."""
    products = solves * factoring_products(samples, 2 * len(elements))
    if products < _WORTH_SAYING / 4:
        return ""
    trial = functools.partial(_seconds, sites, elements, solves, products, iterative)
    seconds = backend.placed(trial, products, 0)  # the trial is small, but must run where the work will
    return f" ({2 * len(elements):,} unknowns, roughly {duration(seconds)} in all)"


def _seconds(sites: Reals, elements: Reals, solves: int, products: float, iterative: bool, backend: Backend) -> float:
    if iterative:
        some = elements[: 1 + _TRIAL_PAIRS // len(sites)]
        currents = np.ones((1, 2 * len(some), 1), np.complex64)
        seconds = _timed(lambda: field(currents, some, sites, np.ones(1), NEAR, backend)) * len(elements) / len(some)
        return seconds * 2 * USUAL_ITERATIONS * solves
    square = np.ones((_TRIAL_SIDE, _TRIAL_SIDE), complex)
    job = Job(_product, None, (square,), 2 * _TRIAL_SIDE, _TRIAL_SIDE, one_call=True)
    return _timed(lambda: backends.apply(job, square, backend=backend)) * products / _TRIAL_SIDE**3


def _product(backend: Backend, settings: None, constants: Arrays, rows: Array) -> Arrays:
    return (rows @ constants[0],)


def _timed(work: Callable[[], object]) -> float:
    work()  # it may have to be compiled
    start = time.perf_counter()
    work()
    return time.perf_counter() - start
