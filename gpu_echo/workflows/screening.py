"""`screen` and `draft`."""

import contextlib
import sqlite3
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gpu_echo import backends
from gpu_echo.errors import EchoError
from gpu_echo.io import StrPath
from gpu_echo.io.atomic import remove_abandoned, together, write_text
from gpu_echo.measurement import Measurement
from gpu_echo.messages import CodedWarning, called_by, caller, option
from gpu_echo.production import drafting, exports, lots, screening
from gpu_echo.production import spec as specs
from gpu_echo.production.options import Cluster, Labels
from gpu_echo.production.preparation import prepare
from gpu_echo.production.records import UnitResult
from gpu_echo.production.store import Units, locked, open_store
from gpu_echo.production.summary import Summary, summary_of
from gpu_echo.production.workers import open_pool, planning_backend
from gpu_echo.report.lot import render
from gpu_echo.workflows.inputs import Given, Input, as_path
from gpu_echo.workflows.outputs import Outputs, Page
from gpu_echo.workflows.results import Result, Table, Tabled, job

REPORT = "report.html"
_FILES = (exports.CSV, REPORT, lots.DATABASE, exports.JSON, exports.JUNIT, exports.WORKBOOK, exports.ELEMENTS)


@dataclass(frozen=True, eq=False)
class Screened(Tabled):
    """The result of `screen`. Its table has a row for each unit, in the order of the inputs.

    Attributes:
        units, accepted: How many there are, and how many of them may be shipped.
        verdicts: How many have each verdict.
        reused: How many were judged by an earlier run into the same folder.
        first_pass: How many were accepted at their first test.
        elements: The columns of elements.csv, if the spec has `elements` and the table was kept.
    """

    units: int
    accepted: int
    verdicts: dict[str, int]
    reused: int
    warnings: list[str]
    summary: Summary = field(repr=False)
    first_pass: int = 0
    elements: Table | None = field(default=None, repr=False)


@job("screen")
def screen(
    spec_path: StrPath,
    inputs: Given | Iterable[Given] = (),
    output: StrPath | None = None,
    *,
    xlsx: bool = False,
    watch: StrPath | None = None,
    station: str | None = None,
    operator: str | None = None,
    lot: str | None = None,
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
        station, operator, lot: Names for the records. A watch goes on with the last lot of its name.
        on_start, on_result: For a watch: called when it is ready, and with each unit's result.
        on_warning: Called with each warning as soon as it is known.
        keep: If False, the table only goes to `output`, and memory does not grow with the lot.
        workers, scheduler: Start a local Dask cluster of so many processes, or use the one at this address.
        backend: `auto`, `numpy`, `jax` or `cupy`.
    """
    spec, given, cluster = as_path(spec_path, "spec_path"), _units(inputs), Cluster.among(locals())
    labels = Labels.among(locals())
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
    not_units = [*filter(None, [folder]), *(file for file in setup.files if file != setup.golden_path)]
    sources, notes = lots.sources(given, not_units)
    used = [path for path in (*given, watched, *sources, *setup.files) if isinstance(path, Path)]
    written = _files_in(folder, xlsx, bool(setup.spec.elements), used) if folder else {}
    told, reused = set[str](), 0

    def warnings(*of_lot: str) -> list[str]:
        found = list(dict.fromkeys((*setup.warnings, *notes, *of_lot, *setup.read_warnings, *runner.notices)))
        for warning in found:
            if warning not in told:
                on_warning(warning)
        told.clear()
        told.update(found)
        return found

    def note(warning: str) -> None:
        notes.append(warning)
        on_warning(warning)
        told.add(warning)

    def export(pages: Iterable[Units]) -> tuple[Summary, list[str]]:
        summary = summary_of(setup, store, pages)
        found = warnings(*summary.warnings)
        if folder:
            with together():
                exports.export(setup, store, summary, found, written)
                write_text(folder / REPORT, render(setup, summary, found, command, engine))
        return summary, found

    def export_if_possible() -> bool:
        try:
            export(store.pages())
        except (EchoError, OSError, sqlite3.OperationalError) as error:  # a spreadsheet must not stop the line
            if (warning := CodedWarning("export-failed", str(error))) not in told:
                on_warning(warning)
                told.add(warning)
            return False
        return True

    warnings()
    with open_pool(setup.judge, backend, cluster) as pool, contextlib.ExitStack() as stack:
        if folder:
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(locked(folder))
            remove_abandoned(folder, _FILES)
        with open_store(folder and folder / lots.DATABASE) as store, called_by(specs.SpecKeys()):
            store.begin_lot(setup.fingerprint, setup.versions, specs.spec_text(spec), labels, bool(watched))
            if watched:
                with contextlib.suppress(KeyboardInterrupt):
                    on_start()
                    screening.FolderWatch(setup, watched, not_units, store, pool, note).run(
                        on_result, export_if_possible
                    )
            else:
                reused = screening.screen(setup, sources, store, pool)
            pages = list(store.pages()) if (kept := keep or not folder) else store.pages()
            (summary, found), table = export(pages), exports.table_of(setup, pages) if kept else None
            elements = exports.element_table_of(setup, pages) if kept and setup.spec.elements else None
    page = Page(lambda: render(setup, summary, found, command, engine), used)
    counts = (summary.total, summary.accepted, summary.verdicts, reused)
    return Screened(*counts, found, summary, summary.first_pass, elements, columns=table, written=written, page=page)


def _units(inputs: Any) -> list[Path | Measurement]:
    several = isinstance(inputs, Iterable) and not isinstance(inputs, str) and not hasattr(inputs, "shape")
    return [(each := Input(own, name="inputs")).path or each.read() for own in (inputs if several else [inputs])]


def _files_in(folder: Path, xlsx: bool, elements: bool, inputs: list[Path]) -> dict[Path, bool]:
    """Those that will be written, and whether each is there already. One from an earlier run is kept up to date."""
    if folder.exists() and not folder.is_dir():
        raise EchoError(f"{folder}: this is a file, and the results are a folder. Give another name.")
    wanted = {exports.WORKBOOK: xlsx, exports.ELEMENTS: elements}
    files = [folder / name for name in _FILES if wanted.get(name, True) or exports.is_ours(folder / name)]
    taken = {path.resolve() for path in (folder, *files)}
    if clash := next((path for path in inputs if path.resolve() in taken), None):
        raise EchoError(f"{folder}: the results would land on the input {clash}. Write them to a folder of their own.")
    return {path: path.exists() for path in files}


@dataclass(frozen=True, eq=False)
class Drafted(Result):
    """The result of `draft`.

    Attributes:
        text: The new spec, as TOML.
        rule: How its bounds were chosen.
        caught: For each fault that was simulated on the golden unit, the limits that catch it; none if it would pass.
    """

    text: str
    rule: str
    warnings: list[str]
    caught: dict[str, list[str]] = field(default_factory=dict)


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
            text, rule, warnings, caught = drafting.draft(spec, units, backend)
        if path:
            write_text(path, text)
        return Drafted(text, rule, warnings, caught, **files.finish())
