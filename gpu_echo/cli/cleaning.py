"""`gpu-echo clean`."""

from pathlib import Path
from typing import Annotated

import typer

import gpu_echo
from gpu_echo.cli.flags import Flags, Values
from gpu_echo.cli.options import (
    BackendName,
    Json,
    Precision,
    Reading,
    Report,
    SavePlan,
    option,
    output_option,
)
from gpu_echo.cli.outputs import conclude, explain, print_json, warn
from gpu_echo.errors import EchoError
from gpu_echo.messages import with_codes
from gpu_echo.methods.method import described
from gpu_echo.methods.registry import cleaners, cleaning_options
from gpu_echo.options import Band
from gpu_echo.units import count


def clean(
    *,
    inputs: Annotated[
        list[Path], typer.Argument(metavar="INPUT...", help="A measurement: a file, or a folder of files.")
    ],
    output: Annotated[
        Path, output_option("OUTPUT", "The file to write, such as .h5 or .csv; for several inputs, a folder.")
    ],
    method: Annotated[
        str,
        option(
            "NAME",
            f"auto, {', '.join(cleaners())}. By default auto: every method that your options allow. shared, sparse "
            "and gate are time gates; the rest work over angle.",
        ),
    ] = "auto",
    report: Report = None,
    as_json: Json = False,
    options: Annotated[Values, Flags(Band.declarations, cleaning_options)],
    flipped: Annotated[Path | None, option("FILE", "The cut with the antenna turned over about its boresight.")] = None,
    as_measured: Annotated[bool, typer.Option("--as-measured", help="Do not repair bad samples first.")] = False,
    ending: Annotated[
        str | None, option(".h5|.csv|...", "For a folder of results: their format. By default .h5.")
    ] = None,
    reports: Annotated[bool, typer.Option("--reports", help="For a folder of results: a report on each.")] = False,
    save_plan: SavePlan = None,
    plan: Annotated[
        Path | None,
        option("PLAN.h5", "Apply a saved plan in place of a method. Exits with 1 if it does not explain the data."),
    ] = None,
    backend: BackendName = "auto",
    precision: Precision = None,
    reading: Reading,
) -> None:
    """Remove the echoes from a measurement.

    The input is S21, with phase, over frequency and angle. With no options, the direct path is found and a time gate
    keeps it. Give the geometry as well, and filters over angle are added.
    """
    from gpu_echo import backends
    from gpu_echo.analysis.figures import in_words
    from gpu_echo.methods.gating.sweep import Gate
    from gpu_echo.methods.uncertainty.words import listed, sentence

    options |= {"flipped": flipped, "as_measured": as_measured, "plan": plan, "report": report, "save_plan": save_plan}
    options |= {"reading": reading, "backend": backend, "precision": precision}
    if inputs[1:] or not output.suffix:
        return _clean_all(inputs, output, method, as_json, options | {"ending": ending or ".h5", "reports": reports})
    if ending or reports:
        raise EchoError("--ending and --reports are for a folder of results. Leave them out, or give -o a folder.")
    result = gpu_echo.clean(inputs[0], method, **options, output=output, keep=False)
    fits = bool(result.fits.all())
    if as_json:
        facts: Values = {"method": result.method, "gate_s": result.gate_s, **with_codes(result.warnings)}
        facts |= {"reasons": result.reasons, "fits": fits, "backend": backends.choose(backend).name}
        print_json(facts | result.settings | {"uncertainty_db": listed(result.uncertainty_db)})
    else:
        if isinstance(used := result.plan, gpu_echo.GatePlan):
            print(f"{'Notch' if used.notch else 'Gate'} {Gate(*used.gate_s)}, by {described(used.method)}.")
        else:
            print(f"Method: {described(used.method)}.")
        explain(result.reasons)
        if figures := result.figures:
            explain([in_words(figures, 1, of=result.fits.size)], indent="")
        explain([sentence(result.uncertainty_db)], indent="")
        conclude(result.warnings, result.written)
    if plan and not fits:
        raise typer.Exit(1)


def _clean_all(inputs: list[Path], folder: Path, method: str, as_json: bool, options: Values) -> None:
    def tell(row: Values) -> None:
        cause = row["message"] if row["status"] == "error" else row["warning_codes"]
        print(f"{row['input']}: {row['status']}" + f": {cause}" * bool(cause), flush=True)

    options |= {} if as_json else {"on_result": tell}
    result = gpu_echo.clean_all(inputs, folder, method, **options)
    statuses = result.table["status"].tolist()
    if as_json:
        print_json({"table": result.table, **with_codes(result.warnings)})
    else:
        warn(result.warnings)
        done = len(statuses) - statuses.count("error")
        print(f"Cleaned {done:,} of {count(len(statuses), 'input')}. Wrote {next(iter(result.written))}.")
    raise typer.Exit(2 if "error" in statuses else int("unfit" in statuses and options["plan"] is not None))
