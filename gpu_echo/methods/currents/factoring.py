"""Makes the factors of one frequency, whose formulas are in `factors`, on the back end.

The matrices stay there from one step to the next. The host ranks the elements, as no GPU library has a pivoted
Cholesky factorisation, and it picks the skeleton's size, which sets the shapes of the later steps.
"""

import functools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import zpstrf

from gpu_echo.backends.job import DOUBLE, Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.host import to_numpy
from gpu_echo.methods.currents.columns import columns, sketch
from gpu_echo.methods.currents.factors import AnyFactors, Factors, SampleFactors
from gpu_echo.methods.currents.operator import Link, power
from gpu_echo.waves import Complexes, Reals

_SKELETON_STEP = 8  # elements; it fills the kernel's lanes, and a back end that compiles sees few shapes
# ‖A − ST‖² over λ², summed over a hull's columns. Skeletons change from one frequency to the next, so with much more
# the currents would jitter, and a gate would turn that into radiation.
_LEFT_OUT = 1.0
_TIE_BREAK = 1e-7  # mirror images on a hull rank alike, and a back end's rounding must not choose between them


def working_bytes(samples: int, unknowns: int) -> int:
    """About the most that `factor` holds at once."""
    return 16 * (2 * samples * unknowns + 3 * min(samples, unknowns) ** 2)


def factoring_products(samples: int, unknowns: int) -> float:
    """About the multiplications of `factor`."""
    small, large = sorted((samples, unknowns))
    return small**2 * (large + 2 * small) / 2


def factor(link: Link, hulls: Sequence[Reals], damping: float, backend: Backend) -> AnyFactors:
    sizes = len(link.slots), 2 * sum(map(len, hulls))
    work = functools.partial(_factor, link, hulls, damping)
    return backend.placed(work, factoring_products(*sizes), DOUBLE.itemsize * min(sizes) ** 2)


def _factor(link: Link, hulls: Sequence[Reals], damping: float, backend: Backend) -> AnyFactors:
    elements, squared = np.concatenate(hulls), np.array([damping**2])
    if len(link.slots) < 2 * len(elements):
        found = _step(backend, _whiten_samples, None, (squared,), columns(backend, link, elements, in_order=True))
        return SampleFactors(_checked(found[0]))
    chosen, penalties, spreadings, first = [], [], [], 0
    for hull in hulls:
        own, penalty, spreading = _skeleton(backend, link, hull, _LEFT_OUT * squared)
        chosen.append(first + own)
        penalties.append(penalty)
        spreadings.append(to_numpy(spreading))
        first += len(hull)
    skeleton = np.concatenate(chosen)
    found = _step(backend, _whiten_skeleton, None, (squared,), columns(backend, link, elements[skeleton]), *penalties)
    return Factors(skeleton, _checked(found[0]), tuple(spreadings))


def _skeleton(backend: Backend, link: Link, hull: Reals, allowed: Reals) -> tuple[NDArray[np.int64], Array, Array]:
    """The fewest elements that leave at most `allowed` of the columns' power, and their `_least_norm`."""
    matrix, circular = _step(backend, _grams, None, (), sketch(backend, link, hull))
    weight = 1 + _TIE_BREAK * np.random.default_rng(0).random(len(hull))
    ranked = zpstrf(to_numpy(circular) * np.outer(weight, weight), overwrite_a=True)[1].astype(np.int64) - 1
    order = (2 * ranked[:, None] + np.arange(2)).ravel()
    matrix, gained = _step(backend, _ordered_root, None, (order, allowed), matrix)
    left = np.cumsum(to_numpy(gained)[::-1])[::-1][:: 2 * _SKELETON_STEP]
    count = min(len(hull), _SKELETON_STEP * max(1, int((left > allowed).sum())))
    penalty, spreading = _step(backend, _least_norm, 2 * count, (np.argsort(order),), matrix)
    return ranked[:count], penalty, spreading


def _checked(whitening: Array) -> Complexes:
    """On the host. A factorisation that failed at any step leaves NaN here."""
    if not np.isfinite(np.diagonal(found := to_numpy(whitening))).all():
        raise np.linalg.LinAlgError("the normal equations are not positive definite")
    return np.ascontiguousarray(found)


def _step(backend: Backend, step: Callable[..., Arrays], settings: Hashable, constants: Any, *arrays: Array) -> Arrays:
    """`step(backend, settings, constants, *arrays)`, as a job of one row."""
    job = Job(_on_the_row, (step, settings), constants, 1)
    with backend.precision(DOUBLE):
        return tuple(each[0, ...] for each in backend.run(job, tuple(each[None, ...] for each in arrays), DOUBLE))


def _on_the_row(backend: Backend, settings: Any, constants: Any, *rows: Array) -> Arrays:
    found = settings[0](backend, settings[1], constants, *(each[0, ...] for each in rows))
    return tuple(each[None, ...] for each in found)


def _grams(backend: Backend, settings: None, constants: Arrays, vectors: Array) -> Arrays:
    """Of all the columns; and of one circular polarisation, which ranks the elements, as the other is its image."""
    gram = backend.linalg.gram(backend.xp.reshape(vectors, (-1, vectors.shape[2])))
    return gram, gram[::2, ::2] + gram[1::2, 1::2] + 1j * (gram[::2, 1::2] - gram[1::2, ::2])


def _ordered_root(backend: Backend, settings: None, constants: Arrays, gram: Array) -> Arrays:
    """The transposed Cholesky factor of the columns in `order`, and the power that each adds to those before it."""
    xp, (order, allowed) = backend.xp, constants
    ridge = xp.maximum(allowed / (100 * gram.shape[0]), 1e-14 * xp.real(xp.linalg.trace(gram)))  # so that there is one
    root = backend.linalg.root(backend.linalg.raised(xp.take(xp.take(gram, order, axis=0), order, axis=1), ridge))
    return root.T, power(xp, root)


def _least_norm(backend: Backend, rank: int, constants: Arrays, transposed: Array) -> Arrays:
    """P, and the matrix that spreads y over the hull, for T = [I, rest] in the root's order."""
    xp, linalg, root = backend.xp, backend.linalg, transposed.T
    if rank == root.shape[0]:
        penalty = spreading = linalg.identity(root)
    else:
        rest = linalg.solve(root[:rank, :rank], root[:rank, rank:])
        penalty = linalg.hermitian_inverse(linalg.raised(linalg.gram(xp.conj(rest)), 1.0))
        spreading = xp.concat([penalty, penalty @ rest], axis=1)
    return penalty, xp.conj(xp.take(spreading, constants[0], axis=1))


def _whiten_skeleton(backend: Backend, settings: None, constants: Arrays, vectors: Array, *penalties: Array) -> Arrays:
    xp, bands, first = backend.xp, [], 0
    gram = backend.linalg.gram(xp.reshape(vectors, (-1, vectors.shape[2])))
    for penalty in penalties:  # each is a block on the diagonal
        last = first + penalty.shape[0]
        band = gram[first:last, :]
        bands.append(xp.concat([band[:, :first], band[:, first:last] + constants[0] * penalty, band[:, last:]], axis=1))
        first = last
    return (_whitening(backend, xp.concat(bands)),)


def _whiten_samples(backend: Backend, settings: None, constants: Arrays, vectors: Array) -> Arrays:
    gram = backend.linalg.gram(backend.xp.reshape(vectors, (-1, vectors.shape[2])).T)
    return (_whitening(backend, backend.linalg.raised(backend.xp.conj(gram), constants[0])),)


def _whitening(backend: Backend, normal: Array) -> Array:
    return backend.xp.conj(backend.linalg.inverse(backend.linalg.root(normal)))
