"""What a method of `clean` is given to plan on, and what it gives back."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from gpu_echo.measurement import Measurement
from gpu_echo.plans.step import Step
from gpu_echo.waves import Complexes, Reals


@dataclass(eq=False)
class Stage:
    """What one method planned.

    Attributes:
        steps: Its work. The next method sees the data as these leave it.
        closing: The steps from there back to the output's frame, which run after every method's `steps`.
        seen: What the method's main step was planned on, for the report: (example, ..., frequency).
        settings: The numbers that it used, given or found, by their names in the result.
        detail: Whatever else its panels draw.
        gate_s: The delays, as measured, that a time gate may keep.
        estimate: The automatic estimate of the direct path, if a time gate made one.
        centred: If `steps` leave the antenna on the axis: its radius, and its offset as measured.
    """

    method: str
    steps: list[Step]
    seen: Any = None
    closing: list[Step] = field(default_factory=list)
    reasons: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    detail: dict[str, Any] = field(default_factory=dict)
    gate_s: tuple[float, float] | None = None
    centred: tuple[float, float] | None = None
    estimate: Any = None


@dataclass(frozen=True, eq=False)
class Task:
    """One method's turn in a chain.

    Attributes:
        source: The measurement as given.
        data: What the earlier stages leave. Over angle it is some whole patterns: an axis `example`, then the chain's.
        alone: No other method is in the chain.
        optional: The method was chosen for the user, and a time gate could do without it.
    """

    method: str
    source: Measurement
    data: Measurement
    earlier: Sequence[Stage]
    alone: bool
    optional: bool

    @property
    def examples(self) -> Complexes:
        return self.data.field

    @property
    def frequency_hz(self) -> Reals:
        return self.data.frequency_hz


class Idle(Exception):
    """An optional method finds that it could only do harm. The text says why."""
