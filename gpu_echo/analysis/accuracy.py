"""How far a result is from a known answer. No level or phase is fitted first."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def pattern_error_db(result: NDArray[Any], truth: NDArray[Any]) -> NDArray[np.float64]:
    """At each frequency, the largest error over the largest true value, both taken over all the leading axes."""
    leading = tuple(range(truth.ndim - 1))
    return 20 * np.log10(np.abs(result - truth).max(axis=leading) / np.abs(truth).max(axis=leading) + 1e-30)


def mean_square_error_db(result: NDArray[Any], truth: NDArray[Any]) -> float:
    """The mean squared error over the mean true power."""
    return float(10 * np.log10(np.mean(np.abs(result - truth) ** 2) / np.mean(np.abs(truth) ** 2) + 1e-60))
