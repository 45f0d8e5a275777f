"""The files that a job leaves: all checked before any work is done, and all written or none."""

import dataclasses
from collections.abc import Callable, Generator, Iterable
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any, NamedTuple, Self, cast

import numpy as np
from numpy.typing import NDArray

from gpu_echo import io
from gpu_echo.errors import EchoError
from gpu_echo.io import StrPath
from gpu_echo.io.atomic import check_outputs, together, try_writing, write_text
from gpu_echo.io.native import check_same_kind
from gpu_echo.measurement import WITHIN_UNIT, Block, Measurement, StoredField
from gpu_echo.messages import option
from gpu_echo.plans.runner import Applied, Run
from gpu_echo.workflows.inputs import Input, as_path, path_of

PLAN, TABLE, FIGURE = (".h5", ".hdf5"), (".csv",), (".png", ".svg", ".pdf")
_ARRAYS = (*PLAN, ".csv", ".mat")
_ENDINGS: dict[str, tuple[str, ...]] = {
    "report": (".html", ".htm"),
    "save_plan": PLAN,
    "save_currents": _ARRAYS,
    "save_field": _ARRAYS,
    "save_weights": (".npy", ".csv", *PLAN),
    "coverage": TABLE,
    "figure": FIGURE,
}


class Page(NamedTuple):
    """A report that is yet to be drawn."""

    render: Callable[[], str]
    inputs: list[Path]

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a result can be pickled, and then has no report


class Outputs(ExitStack):
    """Files that are written within the block take their places only if it ends well.

    Args:
        inputs: Those that are paths are never overwritten.
        endings: What `output` may be called. By default it is a measurement, in any format that we write.
        named: The paths, by the arguments that they came in.
    """

    def __init__(self, inputs: Iterable[object], endings: tuple[str, ...] = (), **named: StrPath | None) -> None:
        super().__init__()
        self._inputs = [path for path in map(path_of, inputs) if path]
        self.paths = {name: as_path(given, name) for name, given in named.items() if given is not None}
        allowed = {"output": endings, **_ENDINGS}
        for name, path in self.paths.items():
            if not allowed[name]:
                io.check_output_format(path)
            elif path.suffix.lower() not in allowed[name]:
                raise EchoError(
                    f"{option(name)} {path}: that is the wrong ending. Give a name that ends in "
                    f"{' or '.join(allowed[name][:3])}."
                )
        check_outputs(self.paths.values(), self._inputs)
        for name, path in self.paths.items():
            check_same_kind(path, is_plan=allowed[name] == PLAN)
            try_writing(path)
        self.first: NDArray[Any] | None = None  # the samples of a run's first unit, or as many as its first block had
        self._written = {path: path.exists() for path in self.paths.values()}

    def __enter__(self) -> Self:
        self.enter_context(together())
        return self

    def deliver(self, run: Run, keep: bool, source: Input) -> Applied:
        """Goes through the run, to `output` if there is one, and into memory unless that is not to be kept."""
        output = self.paths.get("output")

        def pieces() -> Generator[tuple[Block, NDArray[Any]], None, None]:
            with source.blamed(), closing(run.pieces()) as made:
                for block, values in made:
                    self.first = first_unit(run.output, values) if self.first is None else self.first
                    yield block, values

        if output and not keep:
            with closing(pieces()) as made:
                io.write_blocks(run.output, output, made, lambda: run.output)
            field = cast(NDArray[Any], _NotKept(run.output.field, output))
            return Applied(dataclasses.replace(run.output, field=field), run.fits, run.problem, run.warnings)
        with source.blamed():
            applied = run.at_once()
        self.first = first_unit(run.output, applied.measurement.field)
        if output:
            io.write(applied.measurement, output)
        return applied

    def finish(self, render: Callable[[], str] | None = None, keep: bool = True) -> dict[str, Any]:
        """Writes the report if one was asked for. Returns the fields of `Result`."""
        if render and "report" in self.paths:
            write_text(self.paths["report"], render())
        return {"written": self._written, "page": Page(render, self._inputs) if render and keep else None}


def first_unit(measurement: Measurement, field: Any) -> NDArray[Any]:
    return np.array(field[tuple(slice(None if name in WITHIN_UNIT else 1) for name in measurement.axes)])


class _NotKept(StoredField):
    def __init__(self, like: NDArray[Any], output: Path) -> None:
        self.shape, self.dtype, self._output = like.shape, like.dtype, output

    def __getitem__(self, block: Block) -> NDArray[Any]:
        raise EchoError(f"the samples were not kept in memory. Read {self._output}, or leave out keep=False.")
