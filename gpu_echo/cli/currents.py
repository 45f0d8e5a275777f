"""`gpu-echo currents`."""

import dataclasses
import json
import secrets
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_echo.cli.cleaning import BackendName, check_ending, explain
from gpu_echo.cli.files import Json, Output
from gpu_echo.cli.geometry import text
from gpu_echo.cli.reading import Reading, with_reading
from gpu_echo.cli.repeat import command_line
from gpu_echo.errors import EchoError
from gpu_echo.units import HERTZ, METRES, SECONDS, hertz, parse_quantity, parse_range

if TYPE_CHECKING:
    from gpu_echo.currents import Currents
    from gpu_echo.measurement import Measurement

_BOX, _SPHERE, _ANGLES = "X0,Y0,Z0,X1,Y1,Z1", "X,Y,Z,RADIUS", "START:STOP:STEP"
# The flags that a plan has already settled.
_SET_UP = (
    *(f"{role}_{kind}" for role in ("antenna", "scatterer") for kind in ("box", "sphere", "mesh")),
    *("mesh_unit", "gate", "method", "noise", "distance", "probe_dipole", "spacing", "memory"),
)


@with_reading
def currents(
    source: Annotated[Path, typer.Argument(metavar="SCAN", help="A near-field scan.")],
    output: Output,
    antenna_box: Annotated[str | None, text(_BOX, "A box round the antenna, in metres.")] = None,
    antenna_sphere: Annotated[str | None, text(_SPHERE, "Or a sphere, in metres.")] = None,
    antenna_mesh: Annotated[Path | None, text("FILE.stl", "Or a closed mesh.")] = None,
    scatterer_box: Annotated[list[str] | None, text(_BOX, "A box round a scatterer. Repeat it for more.")] = None,
    scatterer_sphere: Annotated[list[str] | None, text(_SPHERE, "A sphere round a scatterer.")] = None,
    scatterer_mesh: Annotated[list[Path] | None, text("FILE.stl", "A closed mesh round a scatterer.")] = None,
    mesh_unit: Annotated[str | None, text("m|cm|mm|in|ft", "The unit of the meshes; by default m.")] = None,
    gate: Annotated[
        str | None, text("START:STOP", "The delays to keep. By default it stops before the scatterer's echo returns.")
    ] = None,
    method: Annotated[
        str | None, text("shared|sparse|spatial", "The gate, by default shared; spatial is none.")
    ] = None,
    noise: Annotated[float | None, text("RMS", "The noise in one sample, linear. By default it is estimated.")] = None,
    distance: Annotated[str | None, text("LENGTH", "The radius of a scan over theta and phi, such as 3.2m.")] = None,
    probe_dipole: Annotated[
        list[str] | None, text("X,Y,Z,DX,DY,DZ,RE,IM", "One dipole of the probe: offset, direction, weight. Repeat it.")
    ] = None,
    spacing: Annotated[str | None, text("LENGTH", "Between the elements. By default it suits the band.")] = None,
    memory: Annotated[str | None, text("SIZE", "The budget for matrices; by default 2GB. Beyond it, iterate.")] = None,
    band: Annotated[str | None, text("LOW:HIGH", "Use only these frequencies, such as --band=4GHz:5.5GHz.")] = None,
    theta: Annotated[str | None, text(_ANGLES, "The far field's grid in degrees; by default 0:180:5.")] = None,
    phi: Annotated[str | None, text(_ANGLES, "By default 0:355:5.")] = None,
    components: Annotated[str | None, text("theta-phi|ludwig3|circular", "By default theta-phi.")] = None,
    directivity: Annotated[bool, typer.Option("--directivity", help="Scale the far field so that dB are dBi.")] = False,
    save_currents: Annotated[Path | None, text("FILE", "Also write the antenna's surface currents.")] = None,
    field_at: Annotated[Path | None, text("FILE", "Points for --save-field: a scan, or a .npy of points × 3.")] = None,
    save_field: Annotated[Path | None, text("FILE", "Also write the antenna's field at those points.")] = None,
    save_plan: Annotated[Path | None, text("PLAN.h5", "Also write the plan, to apply to other units.")] = None,
    plan: Annotated[Path | None, text("PLAN.h5", "Apply a saved plan in place of hulls and a gate.")] = None,
    report: Annotated[Path | None, text("FILE.html", "Also write a report.")] = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    precision: Annotated[str | None, text("single|double", "By default, that of the input.")] = None,
    *,
    reading: Reading,
) -> None:
    """Find the free-space far field from a near-field scan, through equivalent currents."""
    flags = {name: value for name, value in locals().items() if name not in ("source", "output", "as_json", "reading")}
    from gpu_echo import io
    from gpu_echo.cli import currents_options
    from gpu_echo.io import plans
    from gpu_echo.io.atomic import check_outputs, replacing

    if (field_at is None) != (save_field is None):
        raise EchoError("--field-at and --save-field go together: the points, and the file to write. Give both.")
    for path in filter(None, (output, save_currents, save_field)):
        io.check_output_format(path)
    for flag, side in (("--save-currents", save_currents), ("--save-field", save_field)):
        check_ending(flag, side, ".h5", ".hdf5", ".csv", ".mat")
    check_ending("--report", report, ".html", ".htm")
    check_ending("--save-plan", save_plan, ".h5", ".hdf5")
    written = [path for path in (output, save_currents, save_field, save_plan, report) if path]
    check_outputs(written, filter(None, (source, plan, field_at, antenna_mesh, *(scatterer_mesh or ()))))
    points = currents_options.points(field_at) if field_at else None

    result = _solve(source, flags, reading)
    far_field = result.far_field()
    # The side outputs are drafted first and put in place last, so a failed run leaves none of them changed.
    with ExitStack() as drafts:
        if save_currents:
            _draft(result.density(), save_currents, drafts)
        if save_field and points:
            _draft(result.field_at(*points), save_field, drafts)
        if save_plan:
            plans.save_plan(result.plan, drafts.enter_context(replacing(save_plan)))
        if report:
            from gpu_echo.report.currents import render

            page = render(result, source.resolve().name, _command(source, output, flags, reading))
            drafts.enter_context(replacing(report)).write_text(page, "utf-8", "replace")
        io.write(far_field, output)
    _tell(result, written, as_json)


def _solve(source: Path, flags: dict[str, Any], reading: Reading) -> "Currents":
    from gpu_echo import backends, io
    from gpu_echo.cli import currents_options
    from gpu_echo.currents import CurrentsPlan, Grid, reconstruct
    from gpu_echo.io.plans import load_plan
    from gpu_echo.methods.inputs import in_band

    changes: dict[str, Any] = {name: flags[name] for name in ("components", "directivity") if flags[name]}
    for name in ("theta", "phi"):
        if flags[name] is not None:
            changes[f"{name}_deg"] = currents_options.angles(flags[name], f"--{name}")
    grid, running = Grid(**changes), {"backend": backends.choose(flags["backend"]), "precision": flags["precision"]}
    band_hz = None if flags["band"] is None else parse_range(flags["band"], HERTZ, "--band", "4GHz:5.5GHz")
    plan, set_up = None, {}
    if flags["plan"] is None:
        set_up = _set_up(flags)
    elif given := [name for name in _SET_UP if flags[name] not in (None, [])]:
        raise EchoError(f"--{given[0].replace('_', '-')}: the plan has already settled it. Give the plan or that flag.")
    elif not isinstance(plan := load_plan(flags["plan"]), CurrentsPlan):
        raise EchoError(f"{flags['plan']}: it is a plan of another kind. Give one from `currents --save-plan`.")
    scan = io.read(source, **reading)
    try:
        scan = in_band(scan, band_hz)
        if plan:
            return dataclasses.replace(plan, grid=dataclasses.replace(plan.grid, **changes)).solve(scan, **running)
        return reconstruct(scan, **set_up, grid=grid, **running)
    except EchoError as error:
        raise EchoError(f"{source}: {error}") from error


def _set_up(flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `reconstruct` that describe the set-up."""
    from gpu_echo.cli.currents_options import BYTES, hulls, probe

    kinds = ("box", "sphere", "mesh")
    own = [[] if flags[f"antenna_{kind}"] is None else [flags[f"antenna_{kind}"]] for kind in kinds]
    others = [flags[f"scatterer_{kind}"] or [] for kind in kinds]
    if sum(map(len, own)) != 1:
        raise EchoError(
            "the antenna needs one hull. Give one of --antenna-box=X0,Y0,Z0,X1,Y1,Z1, --antenna-sphere and "
            "--antenna-mesh, or a saved --plan."
        )
    if flags["mesh_unit"] and not own[2] + others[2]:
        raise EchoError("--mesh-unit: there is no mesh. Leave it out; boxes and spheres are in metres.")
    set_up = {
        "antenna": hulls("antenna", own[0], own[1], own[2], flags["mesh_unit"])[0],
        "scatterers": hulls("scatterer", others[0], others[1], others[2], flags["mesh_unit"]),
        "gate_s": None if flags["gate"] is None else parse_range(flags["gate"], SECONDS, "--gate", "-1ns:1.9ns"),
        "probe": probe(flags["probe_dipole"] or []),
        "method": flags["method"],
        "noise": flags["noise"],
    }
    for name, units, ending in (("distance", METRES, "m"), ("spacing", METRES, "m"), ("memory", BYTES, "bytes")):
        if flags[name] is not None:
            set_up[f"{name}_{ending}"] = parse_quantity(flags[name], units, f"--{name}")
    return {name: value for name, value in set_up.items() if value is not None}


def _draft(measurement: "Measurement", path: Path, drafts: ExitStack) -> None:
    """Writes what becomes `path` when `drafts` closes. The writer tells the format from the ending of the name."""
    from gpu_echo import io
    from gpu_echo.io.atomic import replacing

    draft = drafts.enter_context(replacing(path))
    named = path.with_name(f".{secrets.token_hex(4)}.part{path.suffix}")
    drafts.callback(named.unlink, missing_ok=True)
    io.write(measurement, named)
    named.replace(draft)


def _command(source: Path, output: Path, flags: dict[str, Any], reading: Reading) -> str:
    lists = {name: values for name, values in flags.items() if isinstance(values, list)}
    repeated = [f"--{name.replace('_', '-')}={value}" for name, values in lists.items() for value in values]
    single = {
        name: value for name, value in flags.items() if name not in lists and (name, value) != ("backend", "auto")
    }
    return command_line("currents", source, "-o", output, *repeated, **single, **reading)


def _tell(result: "Currents", written: list[Path], as_json: bool) -> None:
    import numpy as np

    from gpu_echo.methods.sweep import Gate

    plan, residual = (
        result.plan,
        np.nan_to_num(result.residual_db).reshape(-1, len(result.plan.frequency_hz)).max(axis=0),
    )
    if as_json:
        facts = {"method": plan.method, "gate_s": plan.gate_s, "warnings": result.warnings, "reasons": plan.reasons}
        facts |= {"frequency_hz": plan.frequency_hz.tolist(), "residual_db": residual.round(2).tolist()}
        print(json.dumps({**facts, "fits": bool(result.fits.all()), "backend": result._backend.name}, indent=2))
        return
    print(f"Gate {Gate(*plan.gate_s)}, method {plan.method}." if plan.gate_s else "Spatial filtering alone.")
    fit = f"The fit residual is {residual.max():.1f} dB at its worst, at {hertz(plan.frequency_hz[residual.argmax()])}."
    explain((*plan.reasons, fit), result.warnings)
    print(f"Wrote {', '.join(map(str, written))}.")
