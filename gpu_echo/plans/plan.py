"""A plan: built once for a grid, then applied to any number of units."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import HoldsJobs
from gpu_echo.measurement import Measurement, check_measurement
from gpu_echo.plans.contents import Contents
from gpu_echo.plans.runner import Applied, Run
from gpu_echo.plans.work import Work


class Plan(Work, HoldsJobs):
    """A kind of plan is a frozen dataclass. It learns nothing from the data that it is applied to."""

    FORMAT: ClassVar[str]  # of its file
    VERSION: ClassVar[int] = 1  # the newest
    TITLE: ClassVar[str]
    JOB: ClassVar[str]  # the one that applies it

    if TYPE_CHECKING:

        @property
        def method(self) -> str: ...

    def __post_init__(self) -> None:
        _freeze(self)

    def apply(
        self, measurement: Measurement, *, backend: backends.BackendChoice = "auto", precision: str | None = None
    ) -> Applied:
        """Applies the plan to each unit. A longer sweep is cut to the plan's; a unit that holds NaN does not fit."""
        check_measurement(measurement, or_else=", or call the plan itself on a bare array" * callable(self))
        return Run(self, measurement, backend, precision).at_once()

    def narrowed(self, keep: NDArray[np.bool_]) -> Self:
        """A plan that gives only the frequencies in `keep`, if that saves work; otherwise this one."""
        return self

    @property
    def version(self) -> int:
        """That of its own file: no newer than it needs, so that an earlier release can open what it understands."""
        return self.VERSION

    def contents(self) -> Contents:
        """What its file holds."""
        raise NotImplementedError

    @classmethod
    def restored(cls, contents: Contents) -> Self:
        raise NotImplementedError


def _freeze(item: Any) -> None:
    if isinstance(item, np.ndarray):
        item.setflags(write=False)
    elif isinstance(item, tuple | Mapping):
        for part in item if isinstance(item, tuple) else item.values():
            _freeze(part)
    elif dataclasses.is_dataclass(item):
        _freeze(vars(item))
