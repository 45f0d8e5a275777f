"""Brings an array of any library to the host."""

from typing import Any

import numpy as np


def to_numpy(array: Any) -> Any:
    """A copy on the host, if `array` is not there already. CuPy refuses to make one unless it is asked by name."""
    on_gpu = hasattr(type(array), "__cuda_array_interface__") and hasattr(array, "get")
    return array.get() if on_gpu else np.asarray(array)
