"""What the runner needs of anything that it takes over a measurement."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, Protocol

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends.standard import Backend
from gpu_echo.measurement import Block, Measurement
from gpu_echo.messages import CodedWarning
from gpu_echo.waves import Reals


@dataclass(eq=False)
class Outcome:
    """The result for one block.

    Attributes:
        rows: The shape of the axes that the plan does not work on, with which every array here begins.
        faults: Each reason that a result may be wrong, and a number for each row. It holds for a unit if the sum over
            the unit's rows is above zero, so a cross-polar cut that is all noise does not condemn the unit. Every
            block of a run must list the same reasons.
        extras: For the output.
        figures: What any gauges found. These alone have one axis for all the rows, or for the groups that were pooled.
    """

    rows: tuple[int, ...]
    values: NDArray[Any]
    faults: list[tuple[CodedWarning, NDArray[Any]]] = field(default_factory=list)
    extras: dict[str, NDArray[Any]] = field(default_factory=dict)
    figures: list[NDArray[Any]] = field(default_factory=list)

    def blame(self, reason: CodedWarning, excess: NDArray[Any]) -> None:
        """`excess` is True, or above zero, where the reason holds."""
        self.faults.append((reason, np.reshape(excess, (*self.rows, -1)).sum(axis=-1, dtype=np.float64)))


class Watcher(Protocol):
    """Computes every block of a run in the plan's place, measures it on the way, and has something to add at last."""

    def compute(self, rows: Block, part: Measurement, backend: Backend, precision: str | None) -> Outcome:
        """As `Work.compute`. `rows` is the block's place on the axes that the plan does not work on."""

    def conclude(self, fits: NDArray[np.bool_]) -> tuple[dict[str, NDArray[Any]], list[str]]:
        """Extras for the output, and warnings."""


class Work:
    """A computation on the last axes of a block."""

    PROBLEM: ClassVar[str] = "The plan does not explain the data."

    if TYPE_CHECKING:

        @property
        def frequency_hz(self) -> Reals: ...

    @property
    def summary(self) -> str:
        """Its line in the history."""
        raise NotImplementedError

    @property
    def block_samples(self) -> int:
        """About how many samples to take at once."""
        return 1 << 22

    def takes(self, measurement: Measurement) -> Sequence[str]:
        """The axes that it works on, in its own order. It refuses another grid, but leaves frequency to the runner."""
        raise NotImplementedError

    def gives(self) -> Sequence[str] | Measurement:
        """The names of the axes that come through as they are, or else the grid and the extras that replace them."""
        raise NotImplementedError

    def cautions(self) -> Sequence[str]:
        """Warnings that hold for every unit."""
        return ()

    def doubts(self, extras: dict[str, NDArray[Any]]) -> Sequence[str]:
        """Warnings from the extras of a whole run."""
        return ()

    def compute(self, part: Measurement, backend: Backend, precision: str | None) -> Outcome:
        """For finite samples in memory, whose last axes are those of `takes`."""
        raise NotImplementedError
