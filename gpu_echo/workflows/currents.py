"""`currents.reconstruct`."""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_echo import backends, io
from gpu_echo.errors import EchoError, check_choice
from gpu_echo.io import StrPath, plans
from gpu_echo.measurement import Measurement
from gpu_echo.messages import caller, option
from gpu_echo.methods.currents import MEMORY_BYTES, CurrentsOptions
from gpu_echo.methods.currents.checks import reals
from gpu_echo.methods.currents.far_field import Grid, checked_grid
from gpu_echo.methods.currents.hulls import Hull
from gpu_echo.methods.currents.plan import CurrentsPlan
from gpu_echo.methods.currents.reconstruct import from_scan
from gpu_echo.methods.currents.result import Currents
from gpu_echo.methods.currents.scan import Probe
from gpu_echo.methods.method import check_alone
from gpu_echo.options import given
from gpu_echo.plans.grid import in_band
from gpu_echo.waves import Reals
from gpu_echo.workflows.inputs import Given, Input, ReadOptions, path_of
from gpu_echo.workflows.outputs import Outputs
from gpu_echo.workflows.probes import probe_of
from gpu_echo.workflows.results import Result, job


@dataclass(frozen=True, eq=False, repr=False)
class Reconstructed(Currents[CurrentsPlan], Result):
    """The result of `reconstruct`."""


@job("currents reconstruct")
def reconstruct(
    scan: Given,
    antenna: Hull | None = None,
    scatterers: Sequence[Hull] = (),
    *,
    gate_s: tuple[float, float] | None = None,
    method: str = "shared",
    noise: float | None = None,
    band_hz: tuple[float, float] | None = None,
    probe: Probe | Given | None = None,
    distance_m: float | None = None,
    spacing_m: float | None = None,
    memory_bytes: float = MEMORY_BYTES,
    grid: Grid | Mapping[str, Any] | None = None,
    backend: backends.BackendChoice = "auto",
    precision: str | None = None,
    plan: CurrentsPlan | StrPath | None = None,
    output: StrPath | None = None,
    report: StrPath | None = None,
    save_plan: StrPath | None = None,
    save_currents: StrPath | None = None,
    field_at: Any = None,
    save_field: StrPath | None = None,
    reading: ReadOptions = None,
) -> Reconstructed:
    """Finds currents on the hulls that explain a near-field scan, drops the scatterers' and gates the antenna's.

    Args:
        scan: Over point, with the extras position_m and probe_direction; or over polarization, theta_deg and phi_deg.
        antenna: A hull round the antenna.
        scatterers: A hull round each scatterer.
        gate_s: The start and the stop. By default the gate stops before the nearest scatterer's echo returns.
        method: The gate, `shared` or `sparse`; or `none`.
        noise: The rms noise of one sample. It is estimated if not given.
        band_hz: Use and return only the frequencies from the first of these to the second.
        probe: As for `farfield`: a pattern, a waveguide's name or a `Probe`. By default an ideal electric dipole.
        distance_m: The radius of a scan over angles.
        spacing_m: Between the elements; by default 1/3.5 of the shortest wavelength.
        memory_bytes: For the dense matrix and the kept factors. A problem too large for it is solved iteratively.
        grid: The plan's far field; by default theta and phi components every 5°. A dict changes only what it names.
        backend: `auto`, `numpy`, `jax` or `cupy`.
        precision: `single` or `double`. The default is that of the data.
        plan: Apply this, in place of hulls and the set-up.
        output, report, save_plan, save_currents: Files to write: the far field, the report, the plan and `density`.
        field_at, save_field: Points, as an array or a scan or a .npy file, and the file for the field at them.
        reading: Arguments of `read`, for a scan that is a path.
    """
    options, source, command = CurrentsOptions.among(locals()), Input(scan, reading, "scan"), caller().repeat({})
    shapes: list[Any] = [antenna, *(scatterers if isinstance(scatterers, Sequence) else [scatterers])]
    if (field_at is None) != (save_field is None):
        both = f"{option('field_at')} and {option('save_field')}"
        raise EchoError(f"{both} go together: the points, and the file to write. Give both.")
    if plan is not None:
        check_alone([*given({"antenna": antenna, "scatterers": shapes[1:] or None, "probe": probe}), *options.changed])
    inputs = [scan, plan, probe, field_at, *(getattr(shape, "path", None) for shape in shapes)]
    sides = {"report": report, "save_plan": save_plan, "save_currents": save_currents, "save_field": save_field}
    with Outputs(inputs, (), output=output, **sides) as files:
        runner, known = backends.choose(backend), None if plan is None else plans.plan_of(plan, CurrentsPlan)
        wanted, points = _grid(grid, known), None if field_at is None else _points(field_at)
        measured, receiver = source.read(), probe_of(probe)
        with source.blamed():
            if known:
                known = dataclasses.replace(known, grid=wanted)
                found = known.solve(in_band(measured, band_hz), backend=runner, precision=precision)
            else:
                found = from_scan(in_band(measured, band_hz), shapes, receiver, wanted, options, runner, precision)
        if output:
            io.write(found.far_field(), output)
        if save_currents:
            io.write(found.density(), save_currents)
        if save_field and points:
            io.write(found.field_at(*points), save_field)
        if save_plan:
            plans.save_plan(found.plan, save_plan)

        def page() -> str:
            from gpu_echo.report.currents import render

            return render(found, source.title, command)

        return Reconstructed(**vars(found), **files.finish(page))


def _grid(grid: Any, plan: CurrentsPlan | None) -> Grid:
    if grid is not None and not isinstance(grid, Mapping):
        return checked_grid(grid)
    start = plan.grid if plan else Grid()
    for name in grid or ():
        check_choice("grid", name, vars(start))
    return dataclasses.replace(start, **grid or {})


def _points(where: Any) -> tuple[Reals, Any]:
    """The positions, and for a scan its probe's directions."""
    path, wanted = path_of(where), "points × x, y and z, in metres"
    place, directions = str(path or "field_at"), None
    if path and path.suffix.lower() == ".npy":
        try:
            where = np.load(path, mmap_mode="r")
        except Exception as error:  # NumPy's header parser raises many kinds
            raise EchoError(f"{path}: not a readable .npy file ({error}). Save it again with numpy.save.") from error
    elif path or isinstance(where, Measurement):
        extras = Input(where).read().extras
        if "position_m" not in extras:
            raise EchoError(f"{place}: it has no positions. Give a near-field scan, or a .npy file of points × 3.")
        where, directions = extras["position_m"], extras.get("probe_direction")
    return reals(where, (-1, 3), place, wanted), directions
