"""The arithmetic that several filters plan with, and the step that fits a cut."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.errors import EchoError
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.filtering.angles import Cut
from gpu_echo.plans.chain import through
from gpu_echo.plans.step import UNCHECKED, Judging, Shape, Step, Take
from gpu_echo.waves import Complexes, Integers, Reals

Remover = TypeVar("Remover", bound=Judging)

PRODUCT_ROWS = 64  # each unit is one row of every matrix product
_MOST_VALUES = 1 << 26  # in one array of a plan: 1 GB
# A pattern that the sources radiate with less than this of their best efficiency is taken for an echo.
_FAINTEST = 1e-6


def swapped(shape: Shape) -> Shape:
    return (*shape[:-2], shape[-1], shape[-2])


def row_power(xp: Any, block: Array) -> Array:
    rows = xp.reshape(block, (block.shape[0], -1))
    return xp.real(xp.vecdot(rows, rows))


def checked(xp: Any, before: Array, after: Array, allowed: float) -> Arrays:
    return (
        (after,) if allowed == UNCHECKED else (after, row_power(xp, before - after) - allowed * row_power(xp, before))
    )


def low_rank(xp: Any, block: Array, gather: Array, *spreads: Array) -> list[Array]:
    """For each index of the axes that `gather` has, block @ gather @ spread along the block's last axis."""
    batch = gather.shape[:-2]
    rows = xp.moveaxis(xp.reshape(block, (-1, *batch, block.shape[-1])), 0, -2)
    rows = xp.reshape(xp.reshape(rows, (-1,)), rows.shape)  # BLAS wants each matrix in one piece
    weights = rows @ gather
    return [xp.reshape(xp.moveaxis(weights @ spread, -2, 0), (*block.shape[:-1], -1)) for spread in spreads]


@dataclass(frozen=True, eq=False)
class Project(Judging):
    """Fits a cut, on any angles, with the patterns that the antenna can radiate."""

    kind = "project"
    gather: NDArray[Any]  # (frequency, angle, rank)
    spread: NDArray[Any]  # (frequency, rank, angle)
    allowed: float

    def shape_after(self, shape: Shape) -> Shape:
        if self.gather.shape[:-1] != swapped(shape)[-2:] or self.spread.shape != swapped(self.gather.shape):
            raise ValueError(f"a fit of shape {self.gather.shape} does not suit {shape}")
        return shape

    def job(self) -> Job:
        return Job(_project, self.allowed, (self.gather, self.spread), good_rows=PRODUCT_ROWS)


def _project(backend: Backend, allowed: float, constants: Arrays, block: Array) -> Arrays:
    xp = backend.xp
    return checked(xp, block, xp.matrix_transpose(low_rank(xp, xp.matrix_transpose(block), *constants)[0]), allowed)


def sorting(cut: Cut) -> tuple[list[Step], list[Step]]:
    """The steps to the cut's own order, and back."""
    return ([], []) if cut.in_order else ([Take(cut.order)], [Take(cut.back)])


def spread_out(size: int, most: int) -> Integers:
    """At most so many of `size` indices, evenly spread from the first to the last."""
    return np.unique(np.linspace(0, size - 1, most).round().astype(np.int64))


def check_size(values: int, method: str) -> None:
    """Refuses a plan too large to hold."""
    if values > _MOST_VALUES:
        raise EchoError(
            f"method {method}: its plan would take {values * 32e-9:.0f} GB for these angles and frequencies. "
            f"Check the radius, or clean one part of the band at a time with {option('band_hz')}."
        )


def kept_patterns(vectors: NDArray[Any], efficiency: Reals, weight: Reals) -> tuple[NDArray[Any], NDArray[Any]]:
    """The two factors of a weighted least-squares fit, from the eigenvectors of its weighted kernel.

    The fit lets go of faint patterns smoothly, so that a result does not jump with frequency or radius.
    """
    share = efficiency**2 / (efficiency**2 + _FAINTEST**2)
    used = share > 1e-6
    return vectors[:, used].conj() * weight[:, None], (vectors[:, used] * share[used]).T / weight


def fit_with(patterns: NDArray[Any], weight: Reals) -> tuple[NDArray[Any], NDArray[Any]]:
    """The same, for the columns of `patterns` (angle, source)."""
    vectors, singular, _ = np.linalg.svd(patterns * weight[:, None], full_matrices=False)
    return kept_patterns(vectors, (singular / singular[0]) ** 2, weight)


def stacked(matrices: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """Arrays that differ in rank, padded with zeros."""
    whole = np.zeros((len(matrices), *np.max([matrix.shape for matrix in matrices], axis=0)), matrices[0].dtype)
    for place, matrix in zip(whole, matrices, strict=True):
        place[tuple(map(slice, matrix.shape))] = matrix
    return whole


def watched(step: Remover, examples: Complexes) -> tuple[Remover, Complexes, list[str]]:
    """The step, set to flag units that lose much more than the examples; their result; and a warning if that is bad."""
    after = through([step], examples)
    removed = max(0.0, float(1 - np.vdot(after, after).real / np.vdot(examples, examples).real))
    warnings: list[str] = [
        CodedWarning(
            "filter-cuts-antenna",
            f"The filter removes {removed:.0%} of the power, so it is probably cutting into the antenna's own field. "
            "Check the radius, the offset and the distance, and the data for leakage.",
        )
    ]
    allowed = round(min(2 * removed + 0.1, (1 + min(removed, 0.8)) / 2), 2)
    return dataclasses.replace(step, allowed=allowed), after, warnings if removed > 0.5 else []  # type: ignore[type-var]
