"""What the results of all jobs share."""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.io import StrPath
from gpu_echo.messages import called_by, caller, html_table, titled
from gpu_echo.workflows.outputs import Outputs, Page

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")
Table = dict[str, NDArray[Any]]


def job(name: str) -> Callable[[Callable[Arguments, Returned]], Callable[Arguments, Returned]]:
    """Notes how a job was called, so that its report can say how to repeat it."""

    def decorate(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
        @functools.wraps(function)
        def noted(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
            with called_by(caller().calling(name, arguments, keywords)):
                return function(*arguments, **keywords)

        return noted

    return decorate


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """`written` is each file that the job wrote, and whether it replaced one."""

    written: dict[Path, bool] = field(default_factory=dict, repr=False)
    page: Page | None = field(default=None, repr=False)

    def write_report(self, path: StrPath, title: str | None = None) -> None:
        """Writes the job's report: one HTML page that needs no network."""
        if self.page is None:
            raise EchoError("this result no longer holds what a report needs. Run the job again with report=.")
        with Outputs(self.page.inputs, report=path) as files, titled(title):
            files.finish(self.page.render)

    def _repr_html_(self) -> str:
        def shown(value: Any) -> str:
            if isinstance(value, np.ndarray):
                return (
                    f"{value.min():.4g} to {value.max():.4g}"
                    if value.dtype.kind == "f"
                    else f"{value.sum():,} of {value.size:,}"
                )
            return (
                " ".join(value)
                if isinstance(value, list) and all(isinstance(own, str) for own in value)
                else str(value)
            )

        rows = {each.name: shown(getattr(self, each.name)) for each in fields(self) if each.repr}
        return html_table(type(self).__name__, rows)


@dataclass(frozen=True, eq=False, kw_only=True)
class Tabled(Result):
    columns: Table | None = field(default=None, repr=False)

    @property
    def table(self) -> Table:
        """The CSV file's columns by name, as arrays with every digit."""
        if self.columns is None:
            raise EchoError("the table was not kept in memory. Read the CSV file, or leave out keep=False.")
        return self.columns

    def to_pandas(self) -> Any:
        """The table as a `pandas.DataFrame`."""
        import pandas

        return pandas.DataFrame(self.table)

    def _repr_html_(self) -> str:
        return super()._repr_html_() + (self.to_pandas().to_html(max_rows=10) if self.columns else "")
