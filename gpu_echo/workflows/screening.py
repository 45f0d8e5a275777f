"""`screen` and `draft`."""

import contextlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpu_echo import backends
from gpu_echo.errors import EchoError
from gpu_echo.io import StrPath
from gpu_echo.io.atomic import write_text
from gpu_echo.measurement import Measurement
from gpu_echo.messages import CodedWarning, called_by, caller, option
from gpu_echo.production import drafting, exports, lots, screening
from gpu_echo.production import spec as specs
from gpu_echo.production.judge import UnitResult
from gpu_echo.production.options import Cluster
from gpu_echo.production.preparation import prepare
from gpu_echo.production.store import open_store
from gpu_echo.production.summary import Summary
from gpu_echo.production.workers import open_pool, planning_backend
from gpu_echo.report.lot import render
from gpu_echo.workflows.inputs import Given, Input, as_path
from gpu_echo.workflows.outputs import Outputs, Page
from gpu_echo.workflows.results import Result, Tabled, job

REPORT = "report.html"


@dataclass(frozen=True, eq=False)
class Screened(Tabled):
    """The result of `screen`. Its table has a row for each unit, in the order of the inputs.

    Attributes:
        units, accepted: How many there are, and how many of them may be shipped.
        verdicts: How many have each verdict.
        reused: How many were judged by an earlier run into the same folder.
    """

    units: int
    accepted: int
    verdicts: dict[str, int]
    reused: int
    warnings: list[str]
    summary: Summary = field(repr=False)


@job("screen")
def screen(
    spec_path: StrPath,
    inputs: Given | Iterable[Given] = (),
    output: StrPath | None = None,
    *,
    xlsx: bool = False,
    watch: StrPath | None = None,
    on_start: Callable[[], object] = lambda: None,
    on_result: Callable[[UnitResult], object] = lambda result: None,
    on_warning: Callable[[str], object] = lambda warning: None,
    keep: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    backend: backends.BackendChoice = "auto",
) -> Screened:
    """Passes or fails each unit of a lot.

    Args:
        spec_path: The TOML file with the plan, the golden unit and the limits.
        inputs: The units: measurements, files or folders of files. Each is one unit, or has an axis `unit`.
        output: A folder for the database, the exports and the report. A second run into it resumes the first.
        xlsx: Also write a workbook there.
        watch: In place of `inputs`, a folder whose files are judged as they appear, until KeyboardInterrupt.
        on_start, on_result: For a watch: called when it is ready, and with each unit's result.
        on_warning: Called with each warning as soon as it is known.
        keep: If False, the table only goes to `output`, and memory does not grow with the lot.
        workers, scheduler: Start a local Dask cluster of so many processes, or use the one at this address.
        backend: `auto`, `numpy`, `jax` or `cupy`.
    """
    spec, given, cluster = as_path(spec_path, "spec_path"), _units(inputs), Cluster.among(locals())
    folder, watched = (
        None if own is None else as_path(own, name) for name, own in (("output", output), ("watch", watch))
    )
    if bool(given) == bool(watched):
        raise EchoError(f"give the units to screen, or {option('watch')} with a folder; one of the two.")
    if watched and not watched.is_dir():
        raise EchoError(f"{option('watch')} {watched}: there is no such folder. Make it, or check the name.")
    if (xlsx or watched) and not folder:
        raise EchoError(f"{'watch' if watched else 'xlsx'}: there is nowhere to write. Give a folder as output.")
    (runner, engine), command = planning_backend(backend, cluster), caller().repeat({})
    with called_by(specs.SpecKeys()):
        setup = prepare(spec, specs.load(spec, specs.Spec), runner)
    not_units = [*filter(None, [folder]), *(file for file in setup.files if file != spec.parent / setup.spec.golden)]
    sources, notes = lots.sources(given, not_units)
    used = [path for path in (*given, watched, *sources, *setup.files) if isinstance(path, Path)]
    written, told, reused = _files_in(folder, xlsx, used) if folder else {}, dict[str, None](), 0

    def warnings() -> list[str]:
        for warning in (*setup.warnings, *notes, *setup.read_warnings, *runner.notices):
            if warning not in told:
                on_warning(warning)
                told[warning] = None
        return list(told)

    def export() -> Summary:
        if not folder:
            return exports.summary_of(setup, store)
        summary = exports.export(setup, store, folder, xlsx)
        write_text(folder / REPORT, render(setup, summary, warnings(), command, engine))
        return summary

    def export_if_possible() -> None:
        try:
            export()
        except EchoError as error:  # a spreadsheet that holds results.csv open must not stop the line
            on_warning(CodedWarning("export-failed", str(error)))

    warnings()
    with open_pool(setup.judge, backend, cluster) as pool:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
        with open_store(folder and folder / lots.DATABASE) as store, called_by(specs.SpecKeys()):
            store.begin_lot(setup.fingerprint, setup.versions, specs.spec_text(spec))
            if watched:
                with contextlib.suppress(KeyboardInterrupt):
                    on_start()
                    screening.Watcher(setup, watched, not_units, store, pool).run(on_result, export_if_possible)
            else:
                reused = screening.screen(setup, sources, store, pool)
            summary, table = export(), exports.table_of(setup, store) if keep or not folder else None
    page = Page(lambda: render(setup, summary, list(told), command, engine), used)
    counts = (summary.total, summary.accepted, summary.verdicts, reused)
    return Screened(*counts, warnings(), summary, columns=table, written=written, page=page)


def _units(inputs: Any) -> list[Path | Measurement]:
    several = isinstance(inputs, Iterable) and not isinstance(inputs, str) and not hasattr(inputs, "shape")
    return [(each := Input(own, name="inputs")).path or each.read() for own in (inputs if several else [inputs])]


def _files_in(folder: Path, xlsx: bool, inputs: list[Path]) -> dict[Path, bool]:
    """Those that will be written, and whether each is there already."""
    if folder.exists() and not folder.is_dir():
        raise EchoError(f"{folder}: this is a file, and the results are a folder. Give another name.")
    files = [
        folder / name for name in (exports.CSV, REPORT, lots.DATABASE, exports.JSON, exports.JUNIT, exports.WORKBOOK)
    ]
    taken = {path.resolve() for path in (folder, *files)}
    if clash := next((path for path in inputs if path.resolve() in taken), None):
        raise EchoError(f"{folder}: the results would land on the input {clash}. Write them to a folder of their own.")
    return {path: path.exists() for path in files[: None if xlsx else -1]}


@dataclass(frozen=True, eq=False)
class Drafted(Result):
    """The result of `draft`: the new spec as TOML, and how its bounds were chosen."""

    text: str
    rule: str
    warnings: list[str]


def draft(
    spec_path: StrPath,
    inputs: Given | Iterable[Given],
    output: StrPath | None = None,
    *,
    backend: backends.BackendChoice = "auto",
) -> Drafted:
    """Gives a bound to each limit of a spec that has none, from known good units. With no limits it adds the usual.

    `inputs` are as for `screen`. `output` is a new .toml file, in the spec's own folder.
    """
    spec, units = as_path(spec_path, "spec_path"), _units(inputs)
    with Outputs([spec], (".toml",), output=output) as files:
        if (path := files.paths.get("output")) and path.resolve().parent != spec.resolve().parent:
            raise EchoError(
                f"{path}: a spec's paths are relative to it. Name a .toml file in the same folder as {spec}."
            )
        with called_by(specs.SpecKeys()):
            text, rule, warnings = drafting.draft(spec, units, backend)
        if path:
            write_text(path, text)
        return Drafted(text, rule, warnings, **files.finish())
