"""Batched sparse solvers. They know nothing of antennas."""

from gpu_echo.sparse.pursuit import Solution, basis_pursuit

__all__ = ["Solution", "basis_pursuit"]
