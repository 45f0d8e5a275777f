"""`gpu-echo svswr`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import gpu_echo
from gpu_echo.analysis.site import SiteOptions
from gpu_echo.cli.flags import Flags, Values
from gpu_echo.cli.options import BackendName, Input, Json, Reading, Report, Table, option
from gpu_echo.cli.outputs import conclude, explain, print_json, warn
from gpu_echo.messages import with_codes
from gpu_echo.units import hertz


def svswr(
    *,
    source: Input,
    output: Table,
    method: Annotated[str, option("modes|time|cispr", "One, or several to compare: modes,time,cispr.")] = "modes",
    options: Annotated[Values, Flags(SiteOptions.declarations)],
    line: Annotated[Path | None, option("FILE", "For cispr: the levels along the line, if INPUT is a cut.")] = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    reading: Reading,
) -> None:
    """Rate a test site or an anechoic chamber by its site VSWR.

    Exits with 1 if it is over the limit.
    """
    from gpu_echo.analysis.svswr import NO_CLAIM

    options |= {"line": line, "output": output, "report": report, "reading": reading, "backend": backend}
    result = gpu_echo.site_vswr(source, [name.strip() for name in method.split(",")], **options)
    summaries: list[dict[str, Any]] = [
        {
            "method": each.method,
            "verdict": "pass" if each.passed else "fail",
            "worst_db": float(each.svswr_db.max()),
            "worst_frequency_hz": float(each.frequency_hz[each.svswr_db.argmax()]),
            "limit_db": each.limit_db,
            "settings": each.settings,
            "reasons": each.reasons,
            **with_codes(each.warnings),
        }
        for each in result.compared
    ]
    if as_json:
        print_json({"verdict": "pass" if result.passed else "fail", "results": summaries})
    else:
        for own in summaries:
            print(
                f"{own['method']}: {own['verdict']}. Site VSWR reaches {own['worst_db']:.2f} dB at "
                f"{hertz(own['worst_frequency_hz'])}; the limit is {own['limit_db']:g} dB."
            )
            explain(own["reasons"])
            warn(own["warnings"])
        print(NO_CLAIM)
        conclude((), result.written)
    if not result.passed:
        raise typer.Exit(1)
