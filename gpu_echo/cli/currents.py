"""`gpu-echo currents`."""

import dataclasses
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_echo.cli.invocation import command_line
from gpu_echo.cli.options import (
    BackendName,
    Band,
    GateDelays,
    Json,
    Noise,
    Output,
    Precision,
    Report,
    SavePlan,
    option,
)
from gpu_echo.cli.outputs import Outputs, explain, print_json, warn
from gpu_echo.cli.reading import Reading, with_reading
from gpu_echo.cli.values import arguments, value
from gpu_echo.errors import EchoError, blaming, flag
from gpu_echo.units import hertz

if TYPE_CHECKING:
    from gpu_echo.currents import Currents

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
    antenna_box: Annotated[str | None, option(_BOX, "A box round the antenna, in metres.")] = None,
    antenna_sphere: Annotated[str | None, option(_SPHERE, "Or a sphere, in metres.")] = None,
    antenna_mesh: Annotated[Path | None, option("FILE.stl", "Or a closed mesh.")] = None,
    scatterer_box: Annotated[list[str] | None, option(_BOX, "A box round a scatterer. Repeat it for more.")] = None,
    scatterer_sphere: Annotated[list[str] | None, option(_SPHERE, "A sphere round a scatterer.")] = None,
    scatterer_mesh: Annotated[list[Path] | None, option("FILE.stl", "A closed mesh round a scatterer.")] = None,
    mesh_unit: Annotated[str | None, option("m|cm|mm|in|ft", "The unit of the meshes. By default m.")] = None,
    gate: GateDelays = None,
    method: Annotated[str | None, option("shared|sparse|none", "The time gate. By default shared.")] = None,
    noise: Noise = None,
    distance: Annotated[str | None, option("LENGTH", "The radius of a scan over theta and phi, such as 3.2m.")] = None,
    probe_dipole: Annotated[
        list[str] | None,
        option("X,Y,Z,DX,DY,DZ,RE,IM", "One dipole of the probe: offset, direction, weight. Repeat it."),
    ] = None,
    spacing: Annotated[
        str | None, option("LENGTH", "Between the current elements. By default it suits the band.")
    ] = None,
    memory: Annotated[str | None, option("SIZE", "The budget for matrices. By default 2GB.")] = None,
    band: Band = None,
    theta: Annotated[str | None, option(_ANGLES, "The far field's grid in degrees. By default 0:180:5.")] = None,
    phi: Annotated[str | None, option(_ANGLES, "By default 0:355:5.")] = None,
    components: Annotated[str | None, option("theta-phi|ludwig3|circular", "By default theta-phi.")] = None,
    directivity: Annotated[bool, typer.Option("--directivity", help="Scale the far field so that dB are dBi.")] = False,
    save_currents: Annotated[Path | None, option("FILE", "Also write the antenna's surface currents.")] = None,
    field_at: Annotated[
        Path | None, option("FILE", "Points for --save-field: a scan, or a .npy of points × 3.")
    ] = None,
    save_field: Annotated[Path | None, option("FILE", "Also write the antenna's field at those points.")] = None,
    save_plan: SavePlan = None,
    plan: Annotated[
        Path | None, option("PLAN.h5", "Apply a saved plan in place of hulls. Exits with 1 if it does not fit.")
    ] = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    precision: Precision = None,
    *,
    reading: Reading,
) -> None:
    """Get the free-space far field from a near-field scan."""
    flags = dict(locals())
    from gpu_echo import io
    from gpu_echo.cli import currents_options
    from gpu_echo.io import plans

    if (field_at is None) != (save_field is None):
        raise EchoError("--field-at and --save-field go together: the points, and the file to write. Give both.")
    inputs = [source, plan, field_at, antenna_mesh, *(scatterer_mesh or ())]
    sides = {name: flags[name] for name in ("save_currents", "save_field", "save_plan", "report")}
    with Outputs(inputs, output=output, **sides) as files:
        points = currents_options.points(field_at) if field_at else None
        result = _solve(source, flags, reading)
        far_field = result.far_field()
        if save_currents:
            io.write(result.density(), files.drafts["save_currents"])
        if points:
            io.write(result.field_at(*points), files.drafts["save_field"])
        if save_plan:
            plans.save_plan(result.plan, files.drafts["save_plan"])
        if report:
            from gpu_echo.report.currents import render

            files.write_text("report", render(result, source.resolve().name, command_line()))
        io.write(far_field, files.drafts["output"])
    _tell(result, files, as_json)
    if plan and not result.fits.all():
        raise typer.Exit(1)


def _solve(source: Path, flags: dict[str, Any], reading: Reading) -> "Currents":
    from gpu_echo import backends, io
    from gpu_echo.currents import CurrentsPlan, Grid, reconstruct
    from gpu_echo.io.plans import load_kind
    from gpu_echo.methods.inputs import in_band

    changes = arguments(**{name: flags[name] for name in ("theta", "phi", "components")})
    changes |= arguments(directivity=flags["directivity"] or None)
    grid, running = Grid(**changes), {"backend": backends.choose(flags["backend"]), "precision": flags["precision"]}
    if flags["plan"] and (given := [name for name in _SET_UP if flags[name] not in (None, [])]):
        raise EchoError(f"{flag(given[0])}: the plan has already settled it. Give the plan or that flag.")
    plan = load_kind(flags["plan"], CurrentsPlan) if flags["plan"] else None
    set_up, band_hz = {} if plan else _set_up(flags), value("band", flags["band"])
    scan = io.read(source, **reading)
    with blaming(source):
        if not plan:
            return reconstruct(scan, **set_up, band_hz=band_hz, grid=grid, **running)
        plan = dataclasses.replace(plan, grid=dataclasses.replace(plan.grid, **changes))
        return plan.solve(in_band(scan, band_hz), **running)


def _set_up(flags: dict[str, Any]) -> dict[str, Any]:
    """The arguments of `reconstruct` that describe the set-up."""
    from gpu_echo.cli.currents_options import hulls, probe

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
    return arguments(
        antenna=hulls("antenna", own[0], own[1], own[2], flags["mesh_unit"])[0],
        scatterers=hulls("scatterer", others[0], others[1], others[2], flags["mesh_unit"]),
        probe=probe(flags["probe_dipole"] or []),
        **{name: flags[name] for name in ("gate", "method", "noise", "distance", "spacing", "memory")},
    )


def _tell(result: "Currents", files: Outputs, as_json: bool) -> None:
    import numpy as np

    from gpu_echo.methods.gating.sweep import Gate

    plan, residual = (
        result.plan,
        np.nan_to_num(result.residual_db).reshape(-1, len(result.plan.frequency_hz)).max(axis=0),
    )
    if as_json:
        facts = {"method": plan.method, "gate_s": plan.gate_s, "warnings": result.warnings, "reasons": plan.reasons}
        facts |= {"frequency_hz": plan.frequency_hz.tolist(), "residual_db": residual.round(2).tolist()}
        return print_json({**facts, "fits": bool(result.fits.all()), "backend": result._backend.name})
    print(f"Gate {Gate(*plan.gate_s)}, method {plan.method}." if plan.gate_s else "No gate.")
    fit = f"The residual is {residual.max():.1f} dB at its worst, at {hertz(plan.frequency_hz[residual.argmax()])}."
    explain((*plan.reasons, fit))
    warn(result.warnings)
    files.tell()
