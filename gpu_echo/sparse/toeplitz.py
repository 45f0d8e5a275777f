"""The inverse of a Hermitian Toeplitz matrix C, from its first column alone (the Gohberg-Semencul formula)."""

from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray


def padded_length(size: int) -> int:
    """Of an FFT in which products with a Toeplitz matrix do not wrap round."""
    return int(scipy.fft.next_fast_len(2 * size - 1))


class ToeplitzInverse:
    """C⁻¹ as a difference of two products of triangular Toeplitz matrices, each applied with FFTs."""

    def __init__(self, first_column: NDArray[Any]) -> None:
        """`first_column` is that of C⁻¹."""
        self._size, self._corner = len(first_column), first_column[0].real
        self._length = padded_length(self._size)
        columns = [first_column, np.r_[0, first_column[:0:-1].conj()], np.arange(self._size) * first_column]
        self._forward, self._backward, self._ramped = scipy.fft.fft(columns, self._length)

    def __call__(self, rows: NDArray[Any]) -> NDArray[np.complex128]:
        """C⁻¹·b for each row b."""
        return self.of_spectra(scipy.fft.fft(rows, self._length))

    def of_spectra(self, spectra: NDArray[Any]) -> NDArray[np.complex128]:
        """The same, from the rows' transforms at `padded_length`."""
        halves = []
        for factor, sign in ((self._forward, 1), (self._backward, -1)):
            half = scipy.fft.ifft(spectra * factor.conj(), overwrite_x=True)
            half[:, self._size :] = 0
            halves.append(scipy.fft.fft(half, overwrite_x=True))
            halves[-1] *= sign * factor / self._corner
        return scipy.fft.ifft(np.add(halves[0], halves[1], out=halves[0]), overwrite_x=True)[:, : self._size]

    def diagonal_sums(self) -> NDArray[np.complex128]:
        """The sums along the main diagonal of C⁻¹ and each one below it."""
        plain, weighted = scipy.fft.ifft(self._forward * np.conj([self._forward, self._ramped]))[:, : self._size]
        return ((self._size - np.arange(self._size)) * plain - 2 * weighted) / self._corner
