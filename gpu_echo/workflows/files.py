"""`info` and `convert`."""

from dataclasses import dataclass
from typing import Any

from gpu_echo import io
from gpu_echo.io import StrPath, summary
from gpu_echo.io.native import holds_plan
from gpu_echo.measurement import NOTES, described, read_warnings
from gpu_echo.workflows.inputs import Given, Input, ReadOptions
from gpu_echo.workflows.outputs import Outputs
from gpu_echo.workflows.results import Result


def info(measurement: Given, *, reading: ReadOptions = None) -> dict[str, Any]:
    """What a measurement or a plan's file holds, and how it was read: the JSON of `gpu-echo info`."""
    source = Input(measurement, reading)
    if source.path and holds_plan(source.path):
        from gpu_echo.io.plans import plan_facts

        return plan_facts(source.path)
    with source.opened() as opened:
        return summary.facts(opened, io.format_title(source.path, **source.reading) if source.path else "in memory")


@dataclass(frozen=True, eq=False)
class Converted(Result):
    """The result of `convert`: the axes in words, how the input was understood, and the guesses that that took."""

    axes: str
    notes: list[str]
    warnings: list[str]


def convert(
    measurement: Given, output: StrPath, *, components: str | None = None, reading: ReadOptions = None
) -> Converted:
    """Writes a measurement in the format that the ending of `output` names. A native file need not fit in memory.

    `components` converts two polarisations to `theta-phi`, `ludwig3` or `circular`.
    """
    source = Input(measurement, reading)
    with Outputs([measurement], output=output) as files, source.opened() as opened:
        with source.blamed():
            converted = opened.in_basis(components) if components else opened
        io.write(converted, output)
        return Converted(described(opened), list(opened.attrs.get(NOTES, ())), read_warnings(opened), **files.finish())
