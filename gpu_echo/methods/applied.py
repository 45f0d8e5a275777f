"""What any kind of plan returns for a measurement."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from gpu_echo.backends import BackendChoice
from gpu_echo.measurement import Measurement

OTHER_GRID = "Measure on the plan's grid, or make a new plan. If the plan was made with --band, give that again."


@dataclass(frozen=True, eq=False)
class Applied:
    """The result of `plan.apply`.

    Attributes:
        measurement: The output. Axes that the plan does not work on, such as `unit`, come through unchanged.
        fits: False where the result must not be trusted: the solver did not converge, or the plan does not explain
            the data. It has as many axes as the output's field, with a length of 1 on those that it does not vary on.
        problem: What a False in `fits` means, as a sentence.
    """

    measurement: Measurement
    fits: NDArray[np.bool_]
    problem: str = ""


class AnyPlan(Protocol):
    """A plan of any kind. It learns nothing from the data that it is applied to."""

    def apply(self, measurement: Measurement, *, backend: BackendChoice = ..., precision: Any = ...) -> Applied: ...
