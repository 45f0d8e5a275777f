"""`gpu-echo clean`."""

import json
import sys
import textwrap
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_echo.cli.files import Input, Json, Output
from gpu_echo.cli.geometry import Distance, Offset, OffsetAngle, Radius, Translation, angles, lengths, text
from gpu_echo.cli.reading import Reading, with_reading
from gpu_echo.cli.repeat import command_line
from gpu_echo.errors import EchoError
from gpu_echo.units import HERTZ, SECONDS, parse_range

if TYPE_CHECKING:
    from gpu_echo.methods.cleaning import Cleaning
    from gpu_echo.methods.filtering.run import Filtering

BackendName = Annotated[str, typer.Option("--backend", metavar="auto|numpy|jax|cupy", help="Where to compute.")]


@with_reading
def clean(
    source: Input,
    output: Output,
    method: Annotated[
        str, text("NAME", "auto, gate, sparse, shared, modes, spatial, flip or hankel. auto uses all that you give it.")
    ] = "auto",
    gate: Annotated[
        str | None, text("START:STOP", "The delays to keep, such as --gate=-0.7ns:2.05ns. By default they are found.")
    ] = None,
    noise: Annotated[float | None, text("RMS", "The noise in one sample, linear. By default it is estimated.")] = None,
    report: Annotated[Path | None, text("FILE.html", "Also write a report.")] = None,
    as_json: Json = False,
    notch: Annotated[bool, typer.Option("--notch", help="Remove the gate's delays, and keep the rest.")] = False,
    shape: Annotated[str | None, text("minimum|normal|wide|maximum", "The shape, for --method gate.")] = None,
    solver: Annotated[str | None, text("auto|spgl1|fista|ista", "The solver, for --method sparse.")] = None,
    band: Annotated[str | None, text("LOW:HIGH", "Use only these frequencies, such as --band=4GHz:5.5GHz.")] = None,
    radius: Radius = None,
    offset: Offset = None,
    offset_angle: OffsetAngle = None,
    distance: Distance = None,
    translation: Translation = None,
    centre: Annotated[bool, typer.Option("--centre", help="Leave the antenna on the axis in the output.")] = False,
    boresight: Annotated[str | None, text("DEGREES", "The angle that the antenna faces, for spatial and flip.")] = None,
    sources: Annotated[str | None, text("line|plane", "For spatial: fit cut by cut, or the whole pattern.")] = None,
    flipped: Annotated[Path | None, text("FILE", "The cut with the antenna turned over about its boresight.")] = None,
    flipped_as: Annotated[
        str | None, text("recorded|mirrored", "How that cut's angles run. By default it is told from the data.")
    ] = None,
    ray_angle: Annotated[str | None, text("DEGREES", "Where the stray ray comes from. By default it is found.")] = None,
    flip_solution: Annotated[str | None, text("fit|formula", "How flip removes the ray. The default is fit.")] = None,
    save_plan: Annotated[Path | None, text("PLAN.h5", "Also write the plan, to apply to other units.")] = None,
    plan: Annotated[Path | None, text("PLAN.h5", "Apply a saved plan in place of a method and a gate.")] = None,
    backend: BackendName = "auto",
    precision: Annotated[str | None, text("single|double", "By default, that of the input.")] = None,
    *,
    reading: Reading,
) -> None:
    """Remove the echoes from a measurement."""
    from gpu_echo import backends, io
    from gpu_echo.io import plans
    from gpu_echo.io.atomic import check_outputs, replacing
    from gpu_echo.methods.cleaning import Cleaning, start
    from gpu_echo.methods.design import Request
    from gpu_echo.methods.filtering.options import Options

    gate_s = None if gate is None else parse_range(gate, SECONDS, "--gate", "88ns:97ns")
    band_hz = None if band is None else parse_range(band, HERTZ, "--band", "4GHz:5.5GHz")
    sizes = {"radius": radius, "offset": offset, "distance": distance}
    turns = {"offset_angle": offset_angle, "boresight": boresight, "ray_angle": ray_angle}
    ways: dict[str, Any] = {
        "translation": translation,
        "sources": sources,
        "flipped_as": flipped_as,
        "flip_solution": flip_solution,
    }
    options = Options(**lengths(**sizes), **angles(**turns), **ways, centre=centre)
    io.check_output_format(output)
    check_ending("--report", report, ".html", ".htm")
    check_ending("--save-plan", save_plan, ".h5", ".hdf5")
    check_outputs(filter(None, (output, report, save_plan)), filter(None, (source, plan, flipped)))
    runner = backends.choose(backend)
    request = Request(method, gate_s, notch, shape, noise, solver, plans.load_plan(plan) if plan else None)

    with io.open_measurement(source, **reading) as measurement, ExitStack() as drafts:
        twin = drafts.enter_context(io.open_measurement(flipped, **reading)) if flipped else None
        try:
            run = start(measurement, twin, band_hz, request, options, runner, precision)
        except EchoError as error:
            raise EchoError(str(error) if str(error).startswith(str(source)) else f"{source}: {error}") from error
        # The side outputs are drafted first and put in place last, so a failed run leaves none of the three changed.
        if save_plan:
            plans.save_plan(run.plan, drafts.enter_context(replacing(save_plan)))
        page = drafts.enter_context(replacing(report)) if report else None
        if page:
            page.touch()
        io.write_blocks(run.output, output, run.pieces())
        if page:
            from gpu_echo.report import filtering, gating

            fixed = {"method": None if method == "auto" else method, "gate": gate, "shape": shape}
            if isinstance(run, Cleaning) and not plan:
                fixed = {"method": run.plan.method, "gate": _typed(run.plan.gate_s), "shape": run.design.shape}
            fixed |= sizes | turns | ways
            given = {"noise": noise, "notch": notch or None, "solver": solver, "band": band, "plan": plan}
            given |= {"centre": centre, "flipped": flipped}
            rest = {"save_plan": save_plan, "report": report, "backend": None if backend == "auto" else backend}
            command = command_line(
                "clean", source, "-o", output, **fixed, **given, **rest, precision=precision, **reading
            )
            heading = (source.resolve().name, command, run.warnings)
            html = gating.render(run, *heading) if isinstance(run, Cleaning) else filtering.render(run, *heading)
            page.write_text(html, "utf-8", "replace")
    _tell(run, [path for path in (output, report, save_plan) if path], as_json)


def check_ending(flag: str, path: Path | None, *endings: str) -> None:
    if path and path.suffix.lower() not in endings:
        raise EchoError(f"{flag} {path}: the name does not end in {endings[0]}. Give one that does.")


def _typed(gate_s: tuple[float, float]) -> str:
    return ":".join(f"{limit * 1e9:.12g}ns" for limit in gate_s)


def _tell(run: "Cleaning | Filtering", written: list[Path], as_json: bool) -> None:
    from gpu_echo.methods.cleaning import Cleaning
    from gpu_echo.methods.sweep import Gate

    if as_json:
        result = {"method": run.plan.method, "gate_s": run.plan.gate_s, "warnings": run.warnings}
        print(
            json.dumps({**result, "reasons": run.design.reasons, "backend": run.backend.name, **run.settings}, indent=2)
        )
        return
    if isinstance(run, Cleaning):
        print(f"{'Notch' if run.plan.notch else 'Gate'} {Gate(*run.plan.gate_s)}, method {run.plan.method}.")
    else:
        print(f"Method {run.plan.method}.")
    explain(run.design.reasons, run.warnings)
    print(f"Wrote {', '.join(map(str, written))}.")


def explain(reasons: Iterable[str], warnings: Iterable[str]) -> None:
    for reason in reasons:
        print(textwrap.fill(reason, 100, initial_indent="  ", subsequent_indent="  "), flush=True)
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
