"""What a back end runs: one function, applied to each row of a batch."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from gpu_echo.errors import EchoError, check_choice
from gpu_echo.messages import option

# An array of any back end's library. The array API standard has no static type for it.
Array = Any
Arrays = tuple[Array, ...]

SINGLE, DOUBLE = np.dtype(np.complex64), np.dtype(np.complex128)


@dataclass(frozen=True, eq=False)
class Job:
    """A computation in which each row of the result depends on the same row of the input alone.

    That is what lets a back end cut the batch anywhere, pad it, and spread it over cores or devices.

    Attributes:
        function: `function(backend, settings, constants, *rows) -> arrays`, written in `backend.xp`. The first of
            `rows` is complex and sets the precision. It must not read an array's values in Python.
        settings: Sizes and choices. A back end that compiles does so once for each value.
        constants: NumPy arrays in float64 or complex128, in nested tuples. They are cast and sent to a device once.
        values_per_row: About how many complex values one row needs while it is worked on. A step may leave it out.
        good_rows: The fewest rows that keep the arithmetic units busy.
        one_call: The function is one matrix product or kernel that uses all the cores itself. A CPU gives it the batch.
        more_products: About how many multiplications a row takes that its sizes do not show, as in a solver's loop.
            `auto` weighs the arithmetic against the copies to a GPU.
    """

    function: Callable[..., Arrays]
    settings: Hashable
    constants: tuple[Any, ...]
    values_per_row: int = 0
    good_rows: int = 1
    one_call: bool = False
    more_products: int = 0
    uploaded: dict[Hashable, Any] = field(default_factory=dict, repr=False)

    @property
    def constant_values(self) -> int:
        return _size(self.constants)

    @property
    def products(self) -> int:
        """For one row, besides the passes over its working values. Each constant is taken to be multiplied once."""
        return self.constant_values + self.more_products


def _size(constants: Any) -> int:
    return sum(map(_size, constants)) if isinstance(constants, tuple) else int(constants.size)


def runs(count: int, most: int) -> list[slice]:
    """Consecutive slices of `count` items, each with one at least."""
    return [slice(start, start + max(1, most)) for start in range(0, count, max(1, most))]


class NoRoomError(EchoError):
    """The device's memory cannot hold even the smallest part of a job."""


class HoldsJobs:
    """For a dataclass that caches jobs. They hold device memory, so only its fields are pickled."""

    def __getstate__(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}  # type: ignore[arg-type]


def working_type(data: Array, precision: str | None) -> np.dtype[Any]:
    """complex64, unless the data or the caller asks for more. Double-precision data is narrowed only on request."""
    if precision is None:
        return (
            DOUBLE if any(name in str(data.dtype) for name in ("128", "256", "float64", "int32", "int64")) else SINGLE
        )
    check_choice(option("precision"), precision, ("single", "double"))
    return SINGLE if precision == "single" else DOUBLE


def like(array: Array, dtype: np.dtype[Any]) -> np.dtype[Any]:
    """The type that a constant or a further input takes in a run of complex type `dtype`."""
    name = str(array.dtype)
    if "complex" in name:
        return dtype
    return np.finfo(dtype).dtype if "float" in name else np.dtype(name.rpartition(".")[2])
