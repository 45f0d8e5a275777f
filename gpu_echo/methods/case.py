"""One comparison of a back end with the float64 NumPy reference."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import NDArray

from gpu_echo.backends.standard import Backend

# The largest difference allowed, over the reference's peak, in single and in double precision.
LINEAR = {"single": 1e-5, "double": 1e-11}
ITERATIVE = {"single": 3e-5, "double": 1e-10}

Compute = Callable[[Backend, str], NDArray[Any]]


@dataclass(frozen=True)
class Case:
    """A kernel or a method on a small, seeded input.

    Attributes:
        compute: `(backend, precision) -> result` as a NumPy array, where precision is `single` or `double`.
        reference: The right answer. By default it is `compute` on the NumPy back end in double precision.
        sample: Whether it is one of the few that `verify` runs by default on a back end that is slow to compile.
    """

    name: str
    compute: Compute
    tolerance: dict[str, float]
    reference: Callable[[], NDArray[Any]] | None = None
    sample: bool = False
