"""`gpu-echo farfield`."""

from pathlib import Path
from typing import Annotated

import typer

import gpu_echo
from gpu_echo.cli.flags import Flags, Values
from gpu_echo.cli.options import BackendName, FarGrid, Json, Output, Precision, Probe, Reading, Report, SavePlan, option
from gpu_echo.cli.outputs import conclude, explain, print_json
from gpu_echo.messages import with_codes
from gpu_echo.methods.farfield import FarFieldOptions
from gpu_echo.methods.method import described
from gpu_echo.options import Band


def farfield(
    *,
    source: Annotated[Path, typer.Argument(metavar="SCAN", help="A near-field scan on a sphere or a plane.")],
    output: Output,
    probe: Probe = None,
    options: Annotated[Values, Flags(FarFieldOptions.declarations, Band.declarations)],
    grid: FarGrid,
    save_plan: SavePlan = None,
    plan: Annotated[
        Path | None, option("PLAN.h5", "Apply a saved plan. Exits with 1 if it does not explain the data.")
    ] = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    precision: Precision = None,
    reading: Reading,
) -> None:
    """Transform a spherical or planar near field to the far field."""
    from gpu_echo import backends
    from gpu_echo.methods.uncertainty.words import listed, sentence

    options |= {"probe": probe, "plan": plan, "output": output, "report": report, "save_plan": save_plan, **grid}
    result = gpu_echo.farfield(source, **options, reading=reading, keep=False, backend=backend, precision=precision)
    fits, bar_db = bool(result.fits.all()), result.uncertainty_db
    if as_json:
        facts: Values = {"method": result.plan.method, **with_codes(result.warnings), "reasons": result.reasons}
        facts |= {
            "valid_share": float(result.plan.valid.mean()),
            "fits": fits,
            "backend": backends.choose(backend).name,
        }
        print_json(facts | result.settings | {"uncertainty_db": None if bar_db is None else listed(bar_db)})
    else:
        print(f"Method: {described(result.plan.method)}.")
        explain(result.reasons)
        explain([] if bar_db is None else [f"{sentence(bar_db)} That counts the echoes alone."], indent="")
        conclude(result.warnings, result.written)
    if plan and not fits:
        raise typer.Exit(1)
