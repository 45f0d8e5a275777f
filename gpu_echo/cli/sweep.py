"""`gpu-echo sweep`."""

from pathlib import Path
from typing import Annotated

import typer

import gpu_echo
from gpu_echo.cli.flags import Flags, Values
from gpu_echo.cli.options import (
    BackendName,
    Clustering,
    Coverage,
    Json,
    Precision,
    Reading,
    Report,
    Table,
    option,
)
from gpu_echo.cli.outputs import conclude, print_json
from gpu_echo.messages import with_codes
from gpu_echo.production.options import SteeringOptions, View
from gpu_echo.units import count


def sweep(
    *,
    source: Annotated[
        Path, typer.Argument(metavar="ELEMENTS", help="Each element's pattern, or each beam state's as measured.")
    ],
    output: Table,
    weights: Annotated[
        Path | None, option("FILE", "A codebook: a row of weights for each state. .npy, .csv or .h5.")
    ] = None,
    options: Annotated[Values, Flags(SteeringOptions.declarations, View.declarations)],
    plan: Annotated[Path | None, option("PLAN.h5", "Clean the input with this plan first.")] = None,
    limits: Annotated[Path | None, option("FILE.toml", "Judge each state against these limits.")] = None,
    save_weights: Annotated[Path | None, option("FILE", "Write the codebook too: .npy, .csv or .h5.")] = None,
    coverage: Coverage = None,
    report: Report = None,
    as_json: Json = False,
    cluster: Clustering,
    backend: BackendName = "auto",
    precision: Precision = None,
    reading: Reading,
) -> None:
    """Find the beam of each state of a phased array.

    This sweeps through beam states, not frequency. A state is one set of weights, and its pattern is the weighted sum
    of the element patterns.
    """
    options |= {"coverage": coverage}
    options |= {"plan": plan, "limits": limits, "output": output, "report": report, "reading": reading, **cluster}
    result = gpu_echo.sweep(
        source, weights, **options, save_weights=save_weights, keep=False, backend=backend, precision=precision
    )
    if as_json:
        print_json({"states": result.states, "accepted": result.accepted, **with_codes(result.warnings)})
    else:
        print(
            f"Found the beams of {count(result.states, 'state')}."
            + (f" {result.accepted:,} meet the limits." if limits else "")
        )
        conclude(result.warnings, result.written)
    if result.accepted not in (None, result.states):
        raise typer.Exit(1)
