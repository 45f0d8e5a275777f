"""Dense complex linear algebra for jobs, in double precision."""

from typing import Any

import numpy as np
import scipy  # which imports scipy.linalg when it is first used

from gpu_echo.backends.job import Array

_GRAM_SAMPLES = 2048


class Linalg:
    """In the array API, which has no triangular solve. A library that has one supplies `solve`."""

    def __init__(self, xp: Any, device: Any) -> None:
        self.xp, self.device = xp, device

    def identity(self, like: Array) -> Array:
        return self.xp.eye(like.shape[0], dtype=like.dtype, device=self.device)

    def raised(self, matrix: Array, ridge: Array) -> Array:
        """With `ridge` added to its diagonal. The matrix that was given may be overwritten."""
        return matrix + ridge * self.identity(matrix)

    def weighted_sum(self, values: Array, weights: Array) -> Array:
        """Of the rows of each matrix in `values`, with a real weight for each entry."""
        return self.xp.sum(values * weights, axis=-2)

    def gram(self, vectors: Array) -> Array:
        """conj(vectors) @ vectorsᵀ."""
        return self.xp.conj(vectors) @ vectors.T

    def root(self, hermitian: Array) -> Array:
        """The upper triangular R with RᴴR = `hermitian`. If there is none, this raises or gives NaN."""
        return self.xp.linalg.cholesky(hermitian, upper=True)

    def solve(self, root: Array, right: Array) -> Array:
        """R⁻¹ @ right."""
        return self.xp.linalg.solve(root, right)

    def inverse(self, root: Array) -> Array:
        """R⁻¹."""
        return self.solve(root, self.identity(root))

    def hermitian_inverse(self, hermitian: Array) -> Array:
        """Of a positive definite matrix."""
        return self.gram(self.xp.conj(self.inverse(self.root(hermitian))))


class LapackLinalg(Linalg):
    """For NumPy arrays, with no arithmetic spent on zeros or on mirror images."""

    def raised(self, matrix: Array, ridge: Array) -> Array:
        matrix[np.diag_indices(len(matrix))] += ridge
        return matrix

    def weighted_sum(self, values: Array, weights: Array) -> Array:
        return np.einsum("...rc,rc->...c", values.view(float), np.repeat(weights, 2, axis=1)).view(complex)

    def gram(self, vectors: Array) -> Array:
        """In three quarters of the usual products, and without holding Python's lock."""
        mixed, summed = np.zeros((2, len(vectors), len(vectors)))
        for part in np.array_split(vectors, 1 + vectors.shape[1] // _GRAM_SAMPLES, axis=1):
            real, imaginary = part.real.copy(), part.imag.copy()
            mixed += real @ imaginary.T
            real += imaginary
            summed += real @ real.T
        gram, mirrored = np.empty(mixed.shape, complex), mixed.T.copy()
        gram.real, gram.imag = summed - mixed - mirrored, mixed - mirrored
        return gram

    def root(self, hermitian: Array) -> Array:
        """In Fortran order. LAPACK sees the transpose, so it need not be reordered first."""
        return scipy.linalg.cholesky(hermitian.conj().T, overwrite_a=True, check_finite=False)

    def solve(self, root: Array, right: Array) -> Array:
        return scipy.linalg.solve_triangular(root, right, check_finite=False)

    def inverse(self, root: Array) -> Array:
        return scipy.linalg.lapack.ztrtri(root)[0]

    def hermitian_inverse(self, hermitian: Array) -> Array:
        upper = scipy.linalg.lapack.zpotri(self.root(hermitian), overwrite_c=True)[0]
        return upper + np.triu(upper, 1).conj().T
