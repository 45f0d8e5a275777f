"""From coordinates to indices."""

import numbers
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.waves import past, wrapped


def places_of(name: str, values: NDArray[Any], wanted: Any) -> tuple[Any, NDArray[Any]]:
    """The index or indices of one value, a list or a slice; and the coordinate, with a range's angles in its turn."""
    if not isinstance(wanted, slice):
        several = isinstance(wanted, list | tuple | range | np.ndarray) and np.ndim(wanted)
        return [_nearest(name, values, each) for each in wanted] if several else _nearest(name, values, wanted), values
    ends = [end for end in (wanted.start, wanted.stop) if end is not None]
    if (
        values.dtype.kind not in "iuf"
        or wanted.step is not None
        or not all(isinstance(end, numbers.Real) for end in ends)
    ):
        raise EchoError(f"{name}: a range is two numbers, such as slice(-30, 30), on an axis of numbers. Give a list.")
    low, high = (own if own is not None else far for own, far in ((wanted.start, -np.inf), (wanted.stop, np.inf)))
    if name.endswith("_deg") and len(ends) == 2 and (low < values.min() or high > values.max()):
        values = np.round(low + past(values, low), 9)
        order = np.unique(values, return_index=True)[1]
    else:
        order = np.arange(len(values))
    slack = 1e-9 * max(map(abs, ends), default=0)
    if not (found := order[(values[order] >= low - slack) & (values[order] <= high + slack)]).size:
        raise EchoError(f"{name}: nothing is from {low:g} to {high:g}. {_extent(values)}")
    return found, values


def _nearest(name: str, values: NDArray[Any], wanted: Any) -> int:
    if values.dtype.kind == "f" or (values.dtype.kind in "iu" and name.endswith(("_deg", "_hz"))):
        if isinstance(wanted, numbers.Real):
            apart = np.abs(values - float(wanted))
            apart = np.abs(wrapped(apart)) + 1e-9 * apart if name.endswith("_deg") else apart
            if apart.min() <= np.diff(np.sort(values)).max(initial=1e-3 * abs(float(wanted))):
                return int(apart.argmin())
    elif (
        found := np.flatnonzero(values.astype(str) == (f"{wanted:g}" if isinstance(wanted, float) else str(wanted)))
    ).size:
        return int(found[0])
    raise EchoError(f"{name}: there is nothing at {wanted!r}. {_extent(values)}")


def _extent(values: NDArray[Any]) -> str:
    if values.dtype.kind in "iuf":
        return f"Give a value from {values.min():g} to {values.max():g}."
    return f"Give one of {', '.join(map(str, values[:8]))}{', …' * (len(values) > 8)}."
