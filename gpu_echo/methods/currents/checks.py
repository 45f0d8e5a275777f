"""Checks on the numbers that a caller gives."""

import math
import numbers
from typing import Any

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.waves import Reals


def reals(values: Any, shape: tuple[int, ...], place: str, wanted: str) -> Reals:
    """A read-only float64 copy of `values`. In `shape`, −1 stands for any length but zero."""
    try:
        array = np.asarray(values)
    except ValueError:
        array = np.asarray(None)
    shaped = array.ndim == len(shape) and all(want in (-1, got) for want, got in zip(shape, array.shape, strict=True))
    if not (shaped and array.size and array.dtype.kind in "iuf" and np.isfinite(array).all()):
        raise EchoError(f"{place}: it has the wrong shape, or holds other than finite real numbers. Give {wanted}.")
    copy = np.array(array, np.float64, order="C")
    copy.setflags(write=False)
    return copy


def positive(value: Any, place: str, wanted: str) -> float:
    if not (isinstance(value, numbers.Real) and 0 < float(value) < math.inf):
        raise EchoError(f"{place}: {value!r} is not a positive number. Give {wanted}.")
    return float(value)


def unit_vectors(vectors: Reals, place: str) -> Reals:
    lengths = np.linalg.norm(vectors, axis=-1, keepdims=True)
    if not (lengths > 1e-9).all():
        raise EchoError(f"{place}, row {int(np.argmin(lengths))}: it points nowhere. Give a direction of length 1.")
    return np.asarray(vectors / lengths)
