"""`gpu-echo currents`."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

import gpu_echo
from gpu_echo.cli.flags import Flags, Values
from gpu_echo.cli.options import BackendName, FarGrid, Json, Output, Precision, Probe, Reading, Report, SavePlan, option
from gpu_echo.cli.outputs import conclude, explain, print_json
from gpu_echo.errors import EchoError
from gpu_echo.messages import with_codes
from gpu_echo.methods.currents import CurrentsOptions
from gpu_echo.methods.method import check_alone, described
from gpu_echo.options import Band, Kind, Options, declared
from gpu_echo.units import hertz

_BOX, _SPHERE, _DIPOLE = "X0,Y0,Z0,X1,Y1,Z1", "X,Y,Z,RADIUS", "X,Y,Z,DX,DY,DZ,RE,IM"


@dataclass(frozen=True, kw_only=True)
class _Shapes(Options):
    """What `currents_options` makes hulls and a probe of."""

    antenna_box: Any = declared(Kind(_BOX), "A box round the antenna, in metres.")
    antenna_sphere: Any = declared(Kind(_SPHERE), "Or a sphere, in metres.")
    antenna_mesh: Any = declared(Kind("FILE.stl"), "Or a closed mesh.")
    scatterer_box: Any = declared(Kind(_BOX, typed=list[str]), "A box round a scatterer. Repeat it for more.")
    scatterer_sphere: Any = declared(Kind(_SPHERE, typed=list[str]), "A sphere round a scatterer.")
    scatterer_mesh: Any = declared(Kind("FILE.stl", typed=list[str]), "A closed mesh round a scatterer.")
    mesh_unit: Any = declared(Kind("m|cm|mm|in|ft"), "The unit of the meshes. By default m.")
    probe_dipole: Any = declared(
        Kind(_DIPOLE, typed=list[str]), "One dipole of the probe: offset, direction, weight. Repeat it."
    )


def currents(
    *,
    source: Annotated[Path, typer.Argument(metavar="SCAN", help="A near-field scan.")],
    output: Output,
    shapes: Annotated[Values, Flags(_Shapes.declarations)],
    probe: Probe = None,
    options: Annotated[Values, Flags(CurrentsOptions.declarations)],
    band: Annotated[Values, Flags(Band.declarations)],
    grid: FarGrid,
    save_currents: Annotated[Path | None, option("FILE", "Also write the antenna's surface currents.")] = None,
    field_at: Annotated[
        Path | None, option("FILE", "Points for --save-field: a scan, or a .npy of points × 3.")
    ] = None,
    save_field: Annotated[Path | None, option("FILE", "Also write the antenna's field at those points.")] = None,
    save_plan: SavePlan = None,
    plan: Annotated[
        Path | None,
        option("PLAN.h5", "Apply a saved plan in place of surfaces. Exits with 1 if it does not explain the data."),
    ] = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    precision: Precision = None,
    reading: Reading,
) -> None:
    """Get the far field from any near-field scan, less its scatterers.

    Equivalent currents are fitted on closed surfaces round the antenna and each scatterer. Only the antenna's are kept.
    """
    import numpy as np

    from gpu_echo.cli.currents_options import set_up
    from gpu_echo.methods.gating.sweep import Gate

    check_alone([*shapes, *options] if plan else [])
    options |= {"plan": plan} if plan else set_up(shapes)
    if probe and "probe_dipole" in shapes:
        raise EchoError("--probe and --probe-dipole each describe the whole probe. Give one of them.")
    options |= {"probe": probe} if probe else {}
    options |= {"output": output, "report": report, "save_plan": save_plan, "save_currents": save_currents}
    options |= {"field_at": field_at, "save_field": save_field, "grid": grid, **band}
    result = gpu_echo.currents.reconstruct(source, **options, reading=reading, backend=backend, precision=precision)
    used, fits = result.plan, bool(result.fits.all())
    residual = np.nan_to_num(result.residual_db).reshape(-1, len(used.frequency_hz)).max(axis=0)
    if as_json:
        facts = {"method": used.method, "gate_s": used.gate_s, **with_codes(result.warnings), "reasons": used.reasons}
        facts |= {"frequency_hz": used.frequency_hz.tolist(), "residual_db": residual.round(2).tolist()}
        print_json({**facts, "fits": fits, "backend": result.backend.name})
    else:
        print(f"Gate {Gate(*used.gate_s)}, by {described(used.method)}." if used.gate_s else "No gate.")
        worst = (
            f"The residual, which is what the currents leave unexplained of the scan, is {residual.max():.1f} dB at "
            f"its worst, at {hertz(used.frequency_hz[residual.argmax()])}."
        )
        explain((*used.reasons, worst))
        conclude(result.warnings, result.written)
    if plan and not fits:
        raise typer.Exit(1)
