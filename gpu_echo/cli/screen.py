"""`gpu-echo screen` and `gpu-echo draft`."""

import contextlib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpu_echo.cli.invocation import command_line
from gpu_echo.cli.options import (
    BackendName,
    Json,
    Scheduler,
    Workers,
    option,
    output_option,
)
from gpu_echo.cli.outputs import print_json, warn
from gpu_echo.errors import EchoError

if TYPE_CHECKING:
    from gpu_echo.backends.standard import Backend
    from gpu_echo.production.judge import UnitResult
    from gpu_echo.production.summary import Summary

SpecFile = Annotated[Path, typer.Argument(metavar="SPEC.toml", help="The plan, the golden unit and the limits.")]
_UNITS = "Units: a file each, a folder of such files, or a file with an axis 'unit'."
REPORT = "report.html"


def planning_backend(backend: str, workers: int | None, scheduler: str | None) -> tuple["Backend", str]:
    """The back end for the work done in this process, and what does the rest. A cluster's GPUs are its workers'."""
    from gpu_echo import backends

    if workers is None and scheduler is None:
        return backends.choose(backend), backends.choose(backend).describe()
    return backends.choose("numpy" if backend in backends.NAMES else backend), f"a Dask cluster, back end {backend}"


def screen(
    spec: SpecFile,
    folder: Annotated[Path, output_option("DIR", "Where the results go.")],
    inputs: Annotated[list[Path] | None, typer.Argument(metavar="INPUT...", help=_UNITS, show_default=False)] = None,
    watch: Annotated[Path | None, option("DIR", "Judge each file that appears, until Ctrl-C.")] = None,
    xlsx: Annotated[bool, typer.Option("--xlsx", help="Also write a workbook, in which serials stay text.")] = False,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    backend: BackendName = "auto",
) -> None:
    """Pass or fail each unit of a lot. Run it again to resume."""
    from gpu_echo.io.atomic import replacing
    from gpu_echo.production import exports, lots, screening
    from gpu_echo.production import spec as specs
    from gpu_echo.production.preparation import prepare
    from gpu_echo.production.store import open_store
    from gpu_echo.production.workers import open_pool
    from gpu_echo.report.lot import render

    inputs = inputs or []
    if bool(inputs) == bool(watch):
        raise EchoError("give the units to screen, or --watch with a folder; one of the two.")
    if watch and as_json:
        raise EchoError("--json: a watch prints each verdict as it comes. Leave it out, and read results.json.")
    if watch and not watch.is_dir():
        raise EchoError(f"--watch {watch}: there is no such folder. Make it, or check the name.")
    runner, engine = planning_backend(backend, workers, scheduler)
    setup = prepare(spec, specs.load(spec, specs.Spec), runner)
    not_units = [folder, *(file for file in setup.files if file != spec.parent / setup.spec.golden)]
    sources, notes = lots.sources(inputs, not_units)
    _check_folder(folder, [*inputs, *filter(None, [watch])], [*sources, *setup.files])
    warnings = [*setup.warnings, *notes]
    warn([] if as_json else warnings)

    def later() -> list[str]:
        return [*setup.read_warnings, *runner.notices]

    with open_pool(setup.judge, backend, workers, scheduler) as pool:
        folder.mkdir(parents=True, exist_ok=True)
        with open_store(folder / lots.DATABASE) as store:

            def export() -> "Summary":
                summary = exports.export(setup, store, folder, xlsx)
                with replacing(folder / REPORT) as draft:
                    page = render(setup, summary, [*warnings, *later()], command_line(), engine)
                    draft.write_text(page, "utf-8", "replace")
                return summary

            def export_if_possible() -> None:
                try:
                    export()
                except EchoError as error:  # a spreadsheet that holds results.csv open must not stop the line
                    warn([str(error)])

            store.begin_lot(setup.fingerprint, setup.versions, specs.spec_text(spec))
            if watch:
                print(f"Watching {watch}. Press Ctrl-C to stop.", flush=True)
                with contextlib.suppress(KeyboardInterrupt):
                    screening.Watcher(setup, watch, not_units, store, pool).run(_tell, export_if_possible)
            elif (reused := screening.screen(setup, sources, store, pool)) and not as_json:
                print(f"{reused:,} of the units were judged before, from the same input and spec.")
            summary = export()
    if as_json:
        facts = {"units": summary.total, "accepted": summary.accepted, "verdicts": summary.verdicts}
        print_json({**facts, "warnings": [*warnings, *later()]})
    else:
        for result in summary.listed[: 0 if watch else 10]:
            _tell(result)
        warn(later())
        print(f"{summary.sentence()} Wrote {folder / exports.CSV} and {folder / REPORT}.")
    if summary.status:
        raise typer.Exit(summary.status)


def _tell(result: "UnitResult") -> None:
    from gpu_echo.production.exports import failures

    print(f"{result.unit}: {result.verdict}" + (f": {cause}" if (cause := failures(result)) else ""), flush=True)


def _check_folder(folder: Path, given: list[Path], used: list[Path]) -> None:
    from gpu_echo.production import exports, lots

    if folder.exists() and not folder.is_dir():
        raise EchoError(f"{folder}: this is a file, and the results are a folder. Give another name.")
    names = (lots.DATABASE, REPORT, exports.CSV, exports.JSON, exports.JUNIT, exports.WORKBOOK)
    taken = {folder.resolve(), *((folder / name).resolve() for name in names)}
    if clash := next((path for path in (*given, *used) if path.resolve() in taken), None):
        raise EchoError(f"{folder}: the results would land on the input {clash}. Write them to a folder of their own.")


def draft(
    spec: SpecFile,
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help=f"Known good units. {_UNITS}")],
    output: Annotated[Path, output_option("NEW.toml", "The spec to write.")],
    backend: BackendName = "auto",
) -> None:
    """Draft a spec's limits from known good units."""
    from gpu_echo.io.atomic import check_outputs, replacing
    from gpu_echo.production import drafting

    if output.suffix.lower() != ".toml" or output.resolve().parent != spec.resolve().parent:
        raise EchoError(f"{output}: a spec's paths are relative to it. Name a .toml file in the same folder as {spec}.")
    check_outputs([output], [spec])
    text, notes = drafting.draft(spec, inputs, backend)
    with replacing(output) as file:
        file.write_text(text, "utf-8")
    print(*notes, f"Wrote {output}. Read its limits against your requirements before you use it.", sep="\n")
