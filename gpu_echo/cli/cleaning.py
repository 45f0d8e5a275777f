"""`gpu-echo clean`."""

from pathlib import Path
from typing import Annotated

import typer

import gpu_echo
from gpu_echo.cli.flags import Flags, Values
from gpu_echo.cli.options import BackendName, Input, Json, Output, Precision, Reading, Report, SavePlan, option
from gpu_echo.cli.outputs import conclude, explain, print_json
from gpu_echo.messages import with_codes
from gpu_echo.methods.registry import cleaners, cleaning_options
from gpu_echo.options import Band


def clean(
    *,
    source: Input,
    output: Output,
    method: Annotated[str, option("NAME", f"auto, {', '.join(cleaners())}. auto uses all that you give it.")] = "auto",
    report: Report = None,
    as_json: Json = False,
    options: Annotated[Values, Flags(Band.declarations, cleaning_options)],
    flipped: Annotated[Path | None, option("FILE", "The cut with the antenna turned over about its boresight.")] = None,
    as_measured: Annotated[bool, typer.Option("--as-measured", help="Do not repair bad samples first.")] = False,
    save_plan: SavePlan = None,
    plan: Annotated[
        Path | None, option("PLAN.h5", "Apply a saved plan in place of a method. Exits with 1 if it does not fit.")
    ] = None,
    backend: BackendName = "auto",
    precision: Precision = None,
    reading: Reading,
) -> None:
    """Remove the echoes from a measurement."""
    from gpu_echo import backends
    from gpu_echo.methods.gating.sweep import Gate

    options |= {"as_measured": as_measured}
    options |= {"flipped": flipped, "plan": plan, "output": output, "report": report, "save_plan": save_plan}
    result = gpu_echo.clean(
        source, method, **options, reading=reading, keep=False, backend=backend, precision=precision
    )
    fits = bool(result.fits.all())
    if as_json:
        facts: Values = {"method": result.method, "gate_s": result.gate_s, **with_codes(result.warnings)}
        facts |= {"reasons": result.reasons, "fits": fits, "backend": backends.choose(backend).name}
        print_json(facts | result.settings)
    else:
        if isinstance(used := result.plan, gpu_echo.GatePlan):
            print(f"{'Notch' if used.notch else 'Gate'} {Gate(*used.gate_s)}, method {used.method}.")
        else:
            print(f"Method {used.method.replace('+', ', then ')}.")
        explain(result.reasons)
        conclude(result.warnings, result.written)
    if plan and not fits:
        raise typer.Exit(1)
