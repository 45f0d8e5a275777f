"""A step of a plan, and the two that only rearrange and scale.

A step works on the last axes of a block (row, ..., frequency). It is a frozen dataclass of arrays, numbers and text.
Its `kind` and its fields are what a plan's file stores, so they change only with the file's version.
"""

import dataclasses
import math
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.messages import CodedWarning
from gpu_echo.plans.work import Outcome

Shape = tuple[int, ...]
UNCHECKED = -1.0  # as a step's `allowed`
UNEXPLAINED = CodedWarning(
    "unexplained",
    "The plan does not explain the data: the antenna is not where it was planned for, or the echoes have changed. "
    "Check the mounting and the geometry that was given.",
)


class Step:
    kind: ClassVar[str]
    since: ClassVar[int] = 1  # the first version of a chain's file that may hold it
    on_sweeps: ClassVar[bool] = False  # its function takes (sweep, frequency), whatever the plan's other axes
    iterates: ClassVar[bool] = False
    angle_axes: ClassVar[int] = 1  # before frequency, that a filter fits as a whole

    def job(self) -> Job:
        """Its function returns the new block, then `marks` more arrays. `values_per_row` counts for one sweep."""
        raise NotImplementedError

    def shape_after(self, shape: Shape) -> Shape:
        """For a row of this shape. It raises ValueError if the step does not suit that."""
        return shape

    @property
    def marks(self) -> int:
        return 0

    def record(self, outcome: Outcome, *marks: NDArray[Any]) -> None:
        """Says what its marks mean."""

    def unchecked(self) -> Self:
        """The step, less the work of judging each row."""
        return self

    def joined(self, following: "Step") -> "Step | None":
        """One step for both, where that is cheaper."""
        return None


class Judging(Step):
    """A step with a last field `allowed`: the share of the power that it may leave unexplained, or UNCHECKED.

    Its one mark is each row's unexplained power, less what is allowed.
    """

    allowed: float

    @property
    def marks(self) -> int:
        return int(self.allowed != UNCHECKED)

    def record(self, outcome: Outcome, *marks: NDArray[Any]) -> None:
        for excess in marks:
            outcome.blame(UNEXPLAINED, excess)

    @property
    def unseen(self) -> Any:
        """A factor on its error bar, for all frequencies or for each."""
        return 1.0

    def unchecked(self) -> Self:
        return dataclasses.replace(self, allowed=UNCHECKED)  # type: ignore[type-var]


def onto(part: Shape, whole: Shape) -> Shape:
    if np.broadcast_shapes(part, whole) != whole:
        raise ValueError(f"an array of shape {part} does not suit {whole}")
    return whole


@dataclass(frozen=True, eq=False)
class Scale(Step):
    """A product, sample by sample."""

    kind = "scale"
    factor: NDArray[Any]

    def shape_after(self, shape: Shape) -> Shape:
        return onto(self.factor.shape, shape)

    def job(self) -> Job:
        return Job(_scale, None, (self.factor,))


def _scale(backend: Backend, settings: None, constants: Arrays, block: Array) -> Arrays:
    return (block * constants[0],)


@dataclass(frozen=True, eq=False)
class Take(Step):
    """Rearranges the directions. `index` counts through the axes before frequency, as many as it has itself."""

    kind = "take"
    index: NDArray[np.int64]

    def shape_after(self, shape: Shape) -> Shape:
        taken = shape[-1 - self.index.ndim : -1]
        if self.index.dtype.kind != "i" or not 0 <= self.index.min() <= self.index.max() < math.prod(taken):
            raise ValueError(f"an index points outside {taken}")
        return (*shape[: -1 - self.index.ndim], *self.index.shape, shape[-1])

    def job(self) -> Job:
        return Job(_take, self.index.shape, (self.index.ravel().astype(np.int32),))


def _take(backend: Backend, shape: Shape, constants: Arrays, block: Array) -> Arrays:
    xp, leading, frequencies = backend.xp, block.shape[: -1 - len(shape)], block.shape[-1]
    taken = xp.take(xp.reshape(block, (*leading, -1, frequencies)), constants[0], axis=-2)
    return (xp.reshape(taken, (*leading, *shape, frequencies)),)
