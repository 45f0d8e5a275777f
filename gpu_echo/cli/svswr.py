"""`gpu-echo svswr`."""

import csv
import json
import re
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_echo.cli.cleaning import BackendName, check_ending, explain
from gpu_echo.cli.files import Input, Json
from gpu_echo.cli.geometry import Distance, Offset, OffsetAngle, Radius, Translation, angles, lengths, text
from gpu_echo.cli.reading import Reading, with_reading
from gpu_echo.cli.repeat import command_line
from gpu_echo.errors import EchoError
from gpu_echo.units import HERTZ, METRES, SECONDS, hertz, parse_quantity, parse_range

if TYPE_CHECKING:
    from gpu_echo.analysis.svswr import SiteVswr

_NO_CLAIM = "These figures are no statement of conformity with CISPR 16-1-4 or ANSI C63.25.1."


@with_reading
def svswr(
    source: Input,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.csv", help="The table to write.")],
    method: Annotated[str, text("modes|time|cispr", "One, or several to compare: modes,time,cispr.")] = "modes",
    radius: Radius = None,
    offset: Offset = None,
    offset_angle: OffsetAngle = None,
    distance: Distance = None,
    translation: Translation = None,
    sector: Annotated[str | None, text("front|full", "The half nearer the range antenna, or by default all.")] = None,
    reference: Annotated[str | None, text("modes|gate|both", "For modes: what gives the echo-free pattern.")] = None,
    gate: Annotated[str | None, text("START:STOP", "The delays of the direct path. By default they are found.")] = None,
    line: Annotated[Path | None, text("FILE", "For cispr: the levels along the line, if INPUT is a cut.")] = None,
    positions: Annotated[str | None, text("LIST", "For cispr. The default is 0,2,10,18,30,40cm.")] = None,
    window: Annotated[str | None, text("WIDTH", "The moving window. The default is 120MHz.")] = None,
    deviations: Annotated[float | None, text("NUMBER", "For time: added to the mean. The default is 0.676.")] = None,
    limit: Annotated[str | None, text("LEVEL", "The largest site VSWR that passes. The default is 6dB.")] = None,
    band: Annotated[str | None, text("LOW:HIGH", "Use only these frequencies, such as --band=1GHz:6GHz.")] = None,
    report: Annotated[Path | None, text("FILE.html", "Also write a report.")] = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    *,
    reading: Reading,
) -> None:
    """Rate a test site by its standing waves. Exits with 1 if it is over the limit."""
    from gpu_echo import backends, io
    from gpu_echo.analysis.svswr import check_choices, site_vswr
    from gpu_echo.io.atomic import check_outputs, replacing
    from gpu_echo.methods.inputs import in_band

    sizes = {"radius": radius, "offset": offset, "distance": distance}
    words = {"translation": translation, "sector": sector, "reference": reference, "deviations": deviations}
    settings = lengths(**sizes) | angles(offset_angle=offset_angle) | _parsed(gate, positions, window, limit)
    settings |= {name: value for name, value in words.items() if value is not None}
    band_hz = None if band is None else parse_range(band, HERTZ, "--band", "1GHz:6GHz")
    methods = list(dict.fromkeys(name.strip() for name in method.split(",")))
    for name in methods:
        check_choices(name, sector or "full", reference or "modes")
    if line and "cispr" not in methods:
        raise EchoError("--line: only the method cispr reads it. Add that, as in --method=modes,cispr.")
    check_ending("--output", output, ".csv")
    check_ending("--report", report, ".html", ".htm")
    check_outputs(filter(None, (output, report)), filter(None, (source, line)))
    runner, results = backends.choose(backend), []
    for name in methods:
        path = line if line and name == "cispr" else source
        with io.open_measurement(path, **reading) as measurement:
            try:
                results.append(site_vswr(in_band(measurement, band_hz), name, backend=runner, **settings))
            except EchoError as error:
                raise EchoError(str(error) if str(error).startswith(str(path)) else f"{path}: {error}") from error

    with ExitStack() as drafts:
        _write_table(results, drafts.enter_context(replacing(output)))
        if report:
            from gpu_echo.report.svswr import render

            typed = {"gate": gate, "line": line, "positions": positions, "window": window, "limit": limit, "band": band}
            rest = {"offset_angle": offset_angle, "report": report, "backend": None if backend == "auto" else backend}
            command = command_line(
                "svswr", source, "-o", output, method=method, **sizes, **words, **typed, **rest, **reading
            )
            page = render(results, source.resolve().name, command, runner.describe(), _NO_CLAIM)
            drafts.enter_context(replacing(report)).write_text(page, "utf-8", "replace")
    _tell(results, [path for path in (output, report) if path], as_json)
    if not all(result.passed for result in results):
        raise typer.Exit(1)


def _parsed(gate: str | None, positions: str | None, window: str | None, limit: str | None) -> dict[str, Any]:
    found: dict[str, Any] = {}
    if gate is not None:
        found["gate_s"] = parse_range(gate, SECONDS, "--gate", "9ns:14ns")
    if positions is not None:  # the last one's unit serves for any that have none
        cells = [cell.strip() for cell in positions.split(",")]
        unit = re.sub(r".*[\d.\s]", "", cells[-1])
        found["positions_m"] = [
            parse_quantity(re.sub(r"([\d.])$", rf"\1 {unit}", cell), METRES, "--positions") for cell in cells
        ]
    if window is not None:
        found["window_hz"] = parse_quantity(window, HERTZ, "--window")
    if limit is not None:
        found["limit_db"] = parse_quantity(limit if limit[-1:].isalpha() else f"{limit}dB", {"dB": 1.0}, "--limit")
    return found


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
            fixed = [
                " ".join(f"{part:.6g}" for part in value) if isinstance(value, list) else value for value in values
            ]
            for frequency, *levels in zip(
                result.frequency_hz, result.svswr_db, result.raw_db, result.moving_mean_db, strict=True
            ):
                verdict = "pass" if levels[0] <= result.limit_db else "fail"
                numbers = [f"{frequency:.15g}", *(f"{level:.4f}" for level in levels), result.limit_db]
                table.writerow([*numbers, verdict, result.method, *fixed])


def _tell(results: list["SiteVswr"], written: list[Path], as_json: bool) -> None:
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
        print(json.dumps({"verdict": verdict, "results": summaries}, indent=2))
        return
    for result, summary in zip(results, summaries, strict=True):
        print(
            f"{result.method}: {summary['verdict']}. Site VSWR reaches {summary['worst_db']:.2f} dB at "
            f"{hertz(result.frequency_hz[result.svswr_db.argmax()])}; the limit is {result.limit_db:g} dB."
        )
        explain(result.reasons, result.warnings)
    print(f"{_NO_CLAIM}\nWrote {', '.join(map(str, written))}.")
