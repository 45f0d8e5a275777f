"""`reference.soft_threshold` and `reference.project_l1`, each in one visit to a row and with no sorting."""

import math

import numba
import numpy as np

from cpu_fallback.reference import Rows


@numba.njit(nogil=True, cache=True, error_model="numpy", fastmath={"reassoc", "contract", "nsz"})
def _shrink(values: Rows, limits: Rows, limit_is_radius: bool, sizes: Rows, out: Rows) -> None:
    """`values` and `out` are (rows, N, 2) reals, and `sizes` is N reals of scratch."""
    zero = sizes.dtype.type(0)
    for row in range(len(values)):
        for t in range(len(sizes)):
            sizes[t] = math.sqrt(values[row, t, 0] * values[row, t, 0] + values[row, t, 1] * values[row, t, 1])
        level = limits[row]
        if limit_is_radius:
            # Newton's method on Σ(size − level)₊ = radius rises to the root, and ends there in a few steps.
            level, before = zero, len(sizes) + 1
            while True:
                total, above = zero, 0
                for t in range(len(sizes)):
                    total += sizes[t] if sizes[t] > level else zero
                    above += sizes[t] > level
                if above == 0 or above >= before:
                    break
                level, before = max(level, (total - limits[row]) / sizes.dtype.type(above)), above
        for t in range(len(sizes)):
            kept = (sizes[t] - level) / sizes[t] if sizes[t] > level else zero
            out[row, t, 0], out[row, t, 1] = values[row, t, 0] * kept, values[row, t, 1] * kept


def _run(values: Rows, limits: Rows, limit_is_radius: bool) -> Rows:
    values = np.require(values, requirements=("C", "W"))
    real, out = values.real.dtype, np.empty_like(values)
    pairs = (*values.shape, 2)
    limits, scratch = np.require(limits, real, ("C", "W")), np.empty(pairs[1], real)
    _shrink(values.view(real).reshape(pairs), limits, limit_is_radius, scratch, out.view(real).reshape(pairs))
    return out


def soft_threshold(values: Rows, threshold: Rows) -> Rows:
    """Moves each complex value towards zero by its row's `threshold`."""
    return _run(values, threshold, False)


def project_l1(values: Rows, radius: Rows) -> Rows:
    """The nearest point to each row whose l1 norm is at most its `radius`."""
    return _run(values, radius, True)
