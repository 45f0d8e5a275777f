"""The passes of a mixed-radix FFT, for the CPU kernel and the CUDA one alike."""

import math

import numpy as np
from numpy.typing import NDArray


def factor(length: int) -> list[int] | None:
    """The radices, outermost first and with the eights last; None if a prime factor is above 5."""
    found = []
    for radix in (8, 4, 2, 3, 5):
        while length % radix == 0:
            found.append(radix)
            length //= radix
    return found[::-1] if length == 1 else None


def order(radices: list[int]) -> NDArray[np.int64]:
    """The output that each place holds after decimation in frequency."""
    return np.arange(math.prod(radices)).reshape(radices[::-1]).T.ravel()


def roots(length: int) -> NDArray[np.complex128]:
    """exp(j2π·k/length)."""
    return np.exp(2j * np.pi * np.arange(length) / length)
