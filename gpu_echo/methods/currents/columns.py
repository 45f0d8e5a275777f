"""The columns of A, built on the back end, and left there."""

from typing import Any

import numpy as np

from gpu_echo.backends.job import DOUBLE, Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.currents.operator import Link, coupling, power
from gpu_echo.waves import Reals

_SPARE_SKETCH = 64
_GOOD_ELEMENTS = 32


def columns(backend: Backend, link: Link, elements: Reals, in_order: bool = False) -> Array:
    """(element, its two columns, sample). The samples are in any order, unless `in_order`."""
    return _for_each(backend, _columns, not in_order and _is_plain(link), link, elements)


def sketch(backend: Backend, link: Link, hull: Reals) -> Array:
    """The hull's columns, shortened by sums with random signs. That keeps the norms of their combinations."""
    samples, size = len(link.slots), len(hull) + _SPARE_SKETCH // 2
    if samples <= 3 * size:
        return columns(backend, link, hull)
    # Two foldings of different lengths, so that no two samples share both their sums.
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (2, samples)) / np.sqrt(2)
    folds = (np.pad(own, (0, -samples % width)).reshape(-1, width) for width, own in enumerate(signs, size))
    return _for_each(backend, _folded, _is_plain(link), link, hull, *folds)


def total_power(backend: Backend, link: Link, elements: Reals) -> float:
    """The sum of the columns' squared norms."""
    return float(np.sum(_for_each(backend, _power, _is_plain(link), link, elements, stay=False)))


def _is_plain(link: Link) -> bool:
    """Whether each slot is one sample, as it is."""
    return bool(link.slots.shape == (len(link.gains), 1) and link.gains[0] == 1)


def _for_each(
    backend: Backend, function: Any, plain: bool, link: Link, elements: Reals, *more: Array, stay: bool = True
) -> Array:
    job = Job(function, plain, (link, *more), 24 * len(link.gains), _GOOD_ELEMENTS, one_call=function is _columns)
    with backend.precision(DOUBLE):  # the elements are made complex, as a job's first input must be
        rows = backend.xp.asarray(backend.upload(elements, DOUBLE)) if stay else elements
        return backend.run(job, (rows,), DOUBLE)[0]


def _columns(backend: Backend, plain: bool, constants: Any, elements: Array) -> Arrays:
    xp, (sites, slots, _, gains, wavenumber) = backend.xp, constants[0]
    matrix = backend.fused_coupling(xp.real(elements), sites, wavenumber)
    if matrix is None:
        matrix = coupling(xp, xp.real(elements), sites, wavenumber, False, elements.dtype)
    if not plain:
        dipoles = (slots[:, k] for k in range(slots.shape[1]))
        matrix = sum(xp.take(matrix, own, axis=1) * xp.take(gains, own[:1]) for own in dipoles)
    return (xp.reshape(matrix, (elements.shape[0], 2, -1)),)


def _folded(backend: Backend, plain: bool, constants: Any, elements: Array) -> Arrays:
    xp, (whole,) = backend.xp, _columns(backend, plain, constants, elements)
    sums = []
    for signs in constants[1:]:
        folds, width = signs.shape[0] - 1, signs.shape[1]
        full = xp.reshape(whole[..., : folds * width], (*whole.shape[:2], folds, width))
        last = xp.concat([whole[..., folds * width :], whole[..., :width]], axis=-1)[..., :width]  # padded
        sums.append(backend.linalg.weighted_sum(full, signs[:-1, :]) + last * signs[-1, :])
    return (xp.concat(sums, axis=-1),)


def _power(backend: Backend, plain: bool, constants: Any, elements: Array) -> Arrays:
    return (power(backend.xp, _columns(backend, plain, constants, elements)[0]),)
