"""`gpu-echo clean`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_echo.cli.invocation import command_line
from gpu_echo.cli.options import (
    BackendName,
    Band,
    Distance,
    GateDelays,
    Input,
    Json,
    Noise,
    Offset,
    OffsetAngle,
    Output,
    Precision,
    Radius,
    Report,
    SavePlan,
    Translation,
    option,
)
from gpu_echo.cli.outputs import Outputs, explain, print_json, warn
from gpu_echo.cli.reading import Reading, with_reading
from gpu_echo.cli.values import arguments, value
from gpu_echo.errors import blaming

if TYPE_CHECKING:
    from gpu_echo.methods.cleaning import Cleaning
    from gpu_echo.methods.filtering.run import Filtering
    from gpu_echo.methods.gating.planning import Request


@with_reading
def clean(
    source: Input,
    output: Output,
    method: Annotated[
        str,
        option("NAME", "auto, gate, sparse, shared, modes, spatial, flip or hankel. auto uses all that you give it."),
    ] = "auto",
    gate: GateDelays = None,
    noise: Noise = None,
    report: Report = None,
    as_json: Json = False,
    notch: Annotated[bool, typer.Option("--notch", help="Remove the gate's delays, and keep the rest.")] = False,
    shape: Annotated[str | None, option("minimum|normal|wide|maximum", "The shape, for --method gate.")] = None,
    solver: Annotated[str | None, option("auto|spgl1|fista|ista", "The solver, for --method sparse.")] = None,
    band: Band = None,
    radius: Radius = None,
    offset: Offset = None,
    offset_angle: OffsetAngle = None,
    distance: Distance = None,
    translation: Translation = None,
    centre: Annotated[bool, typer.Option("--centre", help="Leave the antenna on the axis in the output.")] = False,
    boresight: Annotated[str | None, option("ANGLE", "The angle that the antenna faces, for spatial and flip.")] = None,
    sources: Annotated[str | None, option("line|plane", "For spatial: fit cut by cut, or the whole pattern.")] = None,
    flipped: Annotated[Path | None, option("FILE", "The cut with the antenna turned over about its boresight.")] = None,
    flipped_as: Annotated[
        str | None, option("recorded|mirrored", "How that cut's angles run. By default it is told from the data.")
    ] = None,
    ray_angle: Annotated[str | None, option("ANGLE", "Where the stray ray comes from. By default it is found.")] = None,
    flip_solution: Annotated[str | None, option("fit|formula", "How flip removes the ray. By default fit.")] = None,
    save_plan: SavePlan = None,
    plan: Annotated[
        Path | None, option("PLAN.h5", "Apply a saved plan in place of a method. Exits with 1 if it does not fit.")
    ] = None,
    backend: BackendName = "auto",
    precision: Precision = None,
    *,
    reading: Reading,
) -> None:
    """Remove the echoes from a measurement."""
    from gpu_echo import backends, io
    from gpu_echo.io import plans
    from gpu_echo.methods.cleaning import start
    from gpu_echo.methods.filtering.options import Options
    from gpu_echo.methods.filtering.plan import FilterPlan
    from gpu_echo.methods.gating.plan import GatePlan
    from gpu_echo.methods.gating.planning import Request

    gating = arguments(method=method, gate=gate, notch=notch, shape=shape, noise=noise, solver=solver)
    options = Options(
        **arguments(radius=radius, offset=offset, offset_angle=offset_angle, distance=distance, centre=centre),
        **arguments(translation=translation, boresight=boresight, sources=sources),
        **arguments(flipped_as=flipped_as, ray_angle=ray_angle, flip_solution=flip_solution),
    )
    band_hz = value("band", band)
    with Outputs([source, plan, flipped], output=output, report=report, save_plan=save_plan) as files:
        runner = backends.choose(backend)
        request = Request(**gating, plan=plans.load_kind(plan, GatePlan, FilterPlan) if plan else None)
        with io.open_measurement(source, **reading) as measurement, ExitStack() as inputs:
            twin = inputs.enter_context(io.open_measurement(flipped, **reading)) if flipped else None
            with blaming(source):
                run = start(measurement, twin, band_hz, request, options, runner, precision)
            if save_plan:
                plans.save_plan(run.plan, files.drafts["save_plan"])
            io.write_blocks(run.output, files.drafts["output"], run.pieces())
            if report:
                from gpu_echo.report.cleaning import render

                settled = {} if options.given else _settled(run, request)
                files.write_text("report", render(run, source.resolve().name, command_line(**settled)))
    if as_json:
        facts: dict[str, Any] = {"method": run.plan.method, "gate_s": run.plan.gate_s, "warnings": run.warnings}
        facts |= {"reasons": run.design.reasons, "fits": bool(run.fits.all()), "backend": run.backend.name}
        print_json({**facts, **run.settings})
    else:
        print(_headline(run))
        explain(run.design.reasons)
        warn(run.warnings)
        files.tell()
    if plan and not run.fits.all():
        raise typer.Exit(1)


def _settled(run: "Cleaning | Filtering", request: "Request") -> dict[str, str | None]:
    """The choices that a time gate made itself, so that its repeat does not depend on making them again."""
    from gpu_echo.methods.cleaning import Cleaning

    if not isinstance(run, Cleaning) or request.plan:
        return {}
    return {
        "method": run.plan.method if request.method == "auto" else None,
        "gate": None if request.gate_s else ":".join(f"{limit * 1e9:.12g}ns" for limit in run.plan.gate_s),
        "shape": None if request.shape else run.design.shape,
    }


def _headline(run: "Cleaning | Filtering") -> str:
    from gpu_echo.methods.cleaning import Cleaning
    from gpu_echo.methods.gating.sweep import Gate

    if isinstance(run, Cleaning):
        return f"{'Notch' if run.plan.notch else 'Gate'} {Gate(*run.plan.gate_s)}, method {run.plan.method}."
    return f"Method {run.plan.method.replace('+', ', then ')}."
