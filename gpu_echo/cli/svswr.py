"""`gpu-echo svswr`."""

import csv
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpu_echo.cli.invocation import command_line
from gpu_echo.cli.options import (
    BackendName,
    Band,
    Distance,
    GateDelays,
    Input,
    Json,
    Offset,
    OffsetAngle,
    Radius,
    Report,
    Table,
    Translation,
    option,
)
from gpu_echo.cli.outputs import Outputs, explain, print_json, warn
from gpu_echo.cli.reading import Reading, with_reading
from gpu_echo.cli.values import arguments
from gpu_echo.errors import EchoError, blaming
from gpu_echo.units import hertz

if TYPE_CHECKING:
    from gpu_echo.analysis.svswr import SiteVswr

_NO_CLAIM = "These figures are no statement of conformity with CISPR 16-1-4 or ANSI C63.25.1."


@with_reading
def svswr(
    source: Input,
    output: Table,
    method: Annotated[str, option("modes|time|cispr", "One, or several to compare: modes,time,cispr.")] = "modes",
    radius: Radius = None,
    offset: Offset = None,
    offset_angle: OffsetAngle = None,
    distance: Distance = None,
    translation: Translation = None,
    sector: Annotated[str | None, option("front|full", "The half nearer the range antenna, or by default all.")] = None,
    reference: Annotated[str | None, option("modes|gate|both", "For modes: what gives the echo-free pattern.")] = None,
    gate: GateDelays = None,
    line: Annotated[Path | None, option("FILE", "For cispr: the levels along the line, if INPUT is a cut.")] = None,
    positions: Annotated[str | None, option("LIST", "For cispr. By default 0,2,10,18,30,40cm.")] = None,
    window: Annotated[str | None, option("WIDTH", "The moving window. By default 120MHz.")] = None,
    deviations: Annotated[float | None, option("NUMBER", "For time: added to the mean. By default 0.676.")] = None,
    limit: Annotated[str | None, option("LEVEL", "The largest site VSWR that passes. By default 6dB.")] = None,
    band: Band = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    *,
    reading: Reading,
) -> None:
    """Rate a test site by its standing waves. Exits with 1 if it is over the limit."""
    from gpu_echo import backends, io
    from gpu_echo.analysis.svswr import check_choices, site_vswr

    settings = arguments(radius=radius, offset=offset, offset_angle=offset_angle, distance=distance, band=band)
    settings |= arguments(translation=translation, sector=sector, reference=reference, gate=gate)
    settings |= arguments(positions=positions, window=window, deviations=deviations, limit=limit)
    methods = list(dict.fromkeys(name.strip() for name in method.split(",")))
    for name in methods:
        check_choices(name, sector or "full", reference or "modes")
    if line and "cispr" not in methods:
        raise EchoError("--line: only the method cispr reads it. Add that, as in --method=modes,cispr.")
    with Outputs([source, line], table=output, report=report) as files:
        runner, results = backends.choose(backend), []
        for name in methods:
            path = line if line and name == "cispr" else source
            with io.open_measurement(path, **reading) as measurement, blaming(path):
                results.append(site_vswr(measurement, name, backend=runner, **settings))
        _write_table(results, files.drafts["table"])
        if report:
            from gpu_echo.report.svswr import render

            page = render(results, source.resolve().name, command_line(), runner.describe(), _NO_CLAIM)
            files.write_text("report", page)
    _tell(results, files, as_json)
    if not all(result.passed for result in results):
        raise typer.Exit(1)


def _write_table(results: list["SiteVswr"], path: Path) -> None:
    """A row for each method and frequency. The settings are columns, so that no row is ever read without them."""
    names = list(dict.fromkeys(name for result in results for name in result.settings))
    with path.open("w", encoding="utf-8", newline="") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(
            ["frequency_hz", "svswr_db", "raw_db", "moving_mean_db", "limit_db", "verdict", "method", *names]
        )
        for result in results:
            values = [result.settings.get(name) for name in names]
            fixed = [" ".join(f"{part:.6g}" for part in each) if isinstance(each, list) else each for each in values]
            for frequency, *levels in zip(
                result.frequency_hz, result.svswr_db, result.raw_db, result.moving_mean_db, strict=True
            ):
                verdict = "pass" if levels[0] <= result.limit_db else "fail"
                numbers = [f"{frequency:.15g}", *(f"{level:.4f}" for level in levels), result.limit_db]
                table.writerow([*numbers, verdict, result.method, *fixed])


def _tell(results: list["SiteVswr"], files: Outputs, as_json: bool) -> None:
    summaries = [
        {
            "method": result.method,
            "verdict": "pass" if result.passed else "fail",
            "worst_db": float(result.svswr_db.max()),
            "worst_frequency_hz": float(result.frequency_hz[result.svswr_db.argmax()]),
            "limit_db": result.limit_db,
            "settings": result.settings,
            "reasons": result.reasons,
            "warnings": result.warnings,
        }
        for result in results
    ]
    if as_json:
        verdict = "pass" if all(result.passed for result in results) else "fail"
        return print_json({"verdict": verdict, "results": summaries})
    for result, summary in zip(results, summaries, strict=True):
        print(
            f"{result.method}: {summary['verdict']}. Site VSWR reaches {summary['worst_db']:.2f} dB at "
            f"{hertz(result.frequency_hz[result.svswr_db.argmax()])}; the limit is {result.limit_db:g} dB."
        )
        explain(result.reasons)
        warn(result.warnings)
    print(_NO_CLAIM)
    files.tell()
