"""`gpu-echo metrics`, `gpu-echo compare` and `gpu-echo plot`."""

from pathlib import Path
from typing import Annotated

import typer

import gpu_echo
from gpu_echo.analysis.options import CompareOptions, Gain, PlotOptions
from gpu_echo.cli.flags import Flags, Values
from gpu_echo.cli.options import BackendName, Coverage, Input, Json, Precision, Reading, Report, option, output_option
from gpu_echo.cli.outputs import conclude, explain, print_json
from gpu_echo.errors import check_choice
from gpu_echo.messages import with_codes
from gpu_echo.production.options import View

AnyTable = Annotated[Path | None, output_option("OUT.csv", "The table to write.")]


def metrics(
    *,
    source: Input,
    output: AnyTable = None,
    reference: Annotated[
        Path | None, option("FILE", "For gain: an antenna of known gain, measured in the same place.")
    ] = None,
    options: Annotated[Values, Flags(Gain.declarations, View.declarations)],
    coverage: Coverage = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    precision: Precision = None,
    reading: Reading,
) -> None:
    """Find gain, beamwidth, sidelobes, directivity and polarisation."""
    from gpu_echo.analysis.figures import in_words

    options |= {"reference": reference, "output": output, "coverage": coverage, "report": report, "reading": reading}
    result = gpu_echo.metrics(source, **options, backend=backend, precision=precision)
    if as_json:
        return print_json({"patterns": result.patterns, "table": result.table, **with_codes(result.warnings)})
    explain([in_words(result.table, result.patterns)], indent="")
    conclude(result.warnings, result.written)


def compare(
    *,
    result: Annotated[Path, typer.Argument(metavar="RESULT", help="A pattern, such as a measured one.")],
    reference: Annotated[Path, typer.Argument(metavar="REFERENCE", help="The pattern to hold it against.")],
    output: AnyTable = None,
    figure: Annotated[
        Path | None, option("FILE.png", "Also draw the two and their difference: .png, .svg or .pdf.")
    ] = None,
    options: Annotated[Values, Flags(CompareOptions.declarations)],
    report: Report = None,
    as_json: Json = False,
    unused: Annotated[
        str,
        typer.Option(
            "--backend", metavar="auto|numpy|jax|cupy", help="A comparison runs on the host, whichever is named."
        ),
    ] = "auto",
    reading: Reading,
) -> None:
    """Find how far one pattern is from another, on any grid or basis."""
    import numpy as np

    from gpu_echo import backends

    check_choice("--backend", unused, ("auto", *backends.NAMES))
    found = gpu_echo.compare(result, reference, **options, output=output, figure=figure, report=report, reading=reading)
    if as_json:
        return print_json(
            {**found.table, "turn_deg": found.turn_deg, "notes": found.notes, **with_codes(found.warnings)}
        )
    print(
        f"The error is {np.nanmedian(found.error_db):.1f} dB of the peak at the median frequency, and "
        f"{np.nanmax(found.error_db):.1f} dB at the worst."
    )
    top = (
        f"In the top 10 dB, levels differ by up to {np.nanmedian(found.table['level_error_db']):.2f} dB at the median."
    )
    explain(
        [top, *found.notes, *([] if found.turn_deg is None else [f"The result is turned by {found.turn_deg:.2f}°."])]
    )
    conclude(found.warnings, found.written)


def plot(
    *,
    sources: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="One measurement, or several to overlay.")],
    output: Annotated[Path, output_option("FIGURE", "The file to write: .png, .svg or .pdf.")],
    options: Annotated[Values, Flags(PlotOptions.declarations)],
    reading: Reading,
) -> None:
    """Draw a figure for a paper."""
    written = {output: output.exists()}
    gpu_echo.plot(sources, output, **options, reading=reading)
    conclude((), written)
