"""`gpu-echo clean`."""

import json
import sys
import textwrap
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpu_echo.cli.files import Input, Json, Output
from gpu_echo.cli.reading import Reading, with_reading
from gpu_echo.cli.repeat import command_line
from gpu_echo.errors import EchoError
from gpu_echo.units import HERTZ, SECONDS, parse_range

if TYPE_CHECKING:
    from gpu_echo.methods.cleaning import Cleaning

BackendName = Annotated[str, typer.Option("--backend", metavar="auto|numpy|jax|cupy", help="Where to compute.")]


def _text(metavar: str, help_text: str) -> object:
    return typer.Option(metavar=metavar, help=help_text, show_default=False)


@with_reading
def clean(
    source: Input,
    output: Output,
    method: Annotated[str, _text("auto|gate|sparse|shared", "How to gate. By default it is chosen for you.")] = "auto",
    gate: Annotated[
        str | None, _text("START:STOP", "The delays to keep, such as --gate=-0.7ns:2.05ns. By default they are found.")
    ] = None,
    noise: Annotated[float | None, _text("RMS", "The noise in one sample, linear. By default it is estimated.")] = None,
    report: Annotated[Path | None, _text("FILE.html", "Also write a report.")] = None,
    as_json: Json = False,
    notch: Annotated[bool, typer.Option("--notch", help="Remove the gate's delays, and keep the rest.")] = False,
    shape: Annotated[str | None, _text("minimum|normal|wide|maximum", "The shape, for --method gate.")] = None,
    solver: Annotated[str | None, _text("auto|spgl1|fista|ista", "The solver, for --method sparse.")] = None,
    band: Annotated[str | None, _text("LOW:HIGH", "Use only these frequencies, such as --band=4GHz:5.5GHz.")] = None,
    save_plan: Annotated[Path | None, _text("PLAN.h5", "Also write the plan, to apply to other units.")] = None,
    plan: Annotated[Path | None, _text("PLAN.h5", "Apply a saved plan in place of a method and a gate.")] = None,
    backend: BackendName = "auto",
    precision: Annotated[str | None, _text("single|double", "By default, that of the input.")] = None,
    *,
    reading: Reading,
) -> None:
    """Remove the echoes from a measurement."""
    from gpu_echo import backends, io
    from gpu_echo.io import plans
    from gpu_echo.io.atomic import check_outputs, replacing
    from gpu_echo.methods.cleaning import Cleaning
    from gpu_echo.methods.design import Request
    from gpu_echo.methods.inputs import in_band

    gate_s = None if gate is None else parse_range(gate, SECONDS, "--gate", "88ns:97ns")
    band_hz = None if band is None else parse_range(band, HERTZ, "--band", "4GHz:5.5GHz")
    io.check_output_format(output)
    for flag, path, endings in (("--report", report, (".html", ".htm")), ("--save-plan", save_plan, (".h5", ".hdf5"))):
        if path and path.suffix.lower() not in endings:
            raise EchoError(f"{flag} {path}: the name does not end in {endings[0]}. Give one that does.")
    check_outputs(filter(None, (output, report, save_plan)), filter(None, (source, plan)))
    runner = backends.choose(backend)
    request = Request(method, gate_s, notch, shape, noise, solver, plans.load_plan(plan) if plan else None)

    with io.open_measurement(source, **reading) as measurement, ExitStack() as drafts:
        try:
            run = Cleaning(in_band(measurement, band_hz), request, runner, precision)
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
            from gpu_echo.report.gating import render

            fixed = (
                {} if plan else {"method": run.plan.method, "gate": _typed(run.plan.gate_s), "shape": run.design.shape}
            )
            given = {"noise": noise, "notch": notch or None, "solver": solver, "band": band, "plan": plan}
            rest = {"save_plan": save_plan, "report": report, "backend": None if backend == "auto" else backend}
            command = command_line(
                "clean", source, "-o", output, **fixed, **given, **rest, precision=precision, **reading
            )
            page.write_text(render(run, source.resolve().name, command, run.warnings), "utf-8", "replace")
    _tell(run, [path for path in (output, report, save_plan) if path], as_json)


def _typed(gate_s: tuple[float, float]) -> str:
    return ":".join(f"{limit * 1e9:.12g}ns" for limit in gate_s)


def _tell(run: "Cleaning", written: list[Path], as_json: bool) -> None:
    from gpu_echo.methods.sweep import Gate

    if as_json:
        result = {"method": run.plan.method, "gate_s": run.plan.gate_s, "warnings": run.warnings}
        print(json.dumps({**result, "reasons": run.design.reasons, "backend": run.backend.name}, indent=2))
        return
    print(f"{'Notch' if run.plan.notch else 'Gate'} {Gate(*run.plan.gate_s)}, method {run.plan.method}.")
    for reason in run.design.reasons:
        print(textwrap.fill(reason, 100, initial_indent="  ", subsequent_indent="  "), flush=True)
    for warning in run.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    print(f"Wrote {', '.join(map(str, written))}.")
