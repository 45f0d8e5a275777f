"""`farfield`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.io import StrPath, plans
from gpu_echo.measurement import UNCERTAINTY, Measurement
from gpu_echo.messages import caller
from gpu_echo.methods.currents.far_field import Grid
from gpu_echo.methods.farfield import FarFieldOptions
from gpu_echo.methods.farfield.error_bar import EchoBar
from gpu_echo.methods.farfield.plan import FarFieldPlan
from gpu_echo.methods.farfield.planning import new_transform
from gpu_echo.methods.method import check_alone
from gpu_echo.options import given
from gpu_echo.plans.grid import in_band
from gpu_echo.plans.runner import Run
from gpu_echo.workflows.inputs import Given, Input, ReadOptions
from gpu_echo.workflows.outputs import Outputs
from gpu_echo.workflows.probes import probe_of
from gpu_echo.workflows.results import Result, job


@dataclass(frozen=True, eq=False)
class FarField(Result):
    """The result of `farfield`.

    Attributes:
        measurement: r·E·exp(jkr) about the origin, over polarization, theta_deg, phi_deg and frequency_hz. Its extra
            `valid`, over theta and phi, marks the directions that the scan determines.
        reasons: How the transform was set up, and why.
        warnings: Why the result might be wrong.
        plan: What was applied, to apply to other scans from the same set-up.
        settings: What was used, given or found, such as `position_m` or `distance_m`.
        fits: As for `Applied`: False where the result must not be trusted.
        uncertainty_db: With the mode filter, a 95% bound on the echoes that are left, as for `clean`. Otherwise None.
    """

    measurement: Measurement
    reasons: list[str]
    warnings: list[str]
    plan: FarFieldPlan
    settings: dict[str, Any]
    fits: NDArray[np.bool_]
    uncertainty_db: NDArray[np.float32] | None


@job("farfield")
def farfield(
    scan: Given,
    *,
    distance_m: float | None = None,
    probe: Any = None,
    radius_m: float | None = None,
    position_m: Sequence[float] | None = None,
    band_hz: tuple[float, float] | None = None,
    theta_deg: Any = None,
    phi_deg: Any = None,
    components: str | None = None,
    directivity: bool = False,
    plan: FarFieldPlan | StrPath | None = None,
    backend: backends.BackendChoice = "auto",
    precision: str | None = None,
    output: StrPath | None = None,
    report: StrPath | None = None,
    save_plan: StrPath | None = None,
    reading: ReadOptions = None,
    keep: bool = True,
) -> FarField:
    """Transforms a near-field scan on a sphere or a plane to the far field.

    Args:
        scan: Over polarization, theta_deg and phi_deg; or over point, with the extras position_m and probe_direction.
        distance_m: The radius of a scan over angles. For a plane, how far the antenna is behind it.
        probe: Its far field, facing +z, as a file or a Measurement; an open-ended waveguide, as "WR90" or
            "22.86x10.16mm"; or a `currents.Probe`. By default it is an ideal dipole.
        radius_m: Of a sphere that holds the antenna. A spherical scan is then mode filtered. For a plane it only sets
            the valid directions.
        position_m: That sphere's centre. By default it is found.
        band_hz: Use and return only the frequencies from the first of these to the second.
        theta_deg, phi_deg: The far field's grid. By default every 5°, less the thetas that have no valid direction.
        components: `theta-phi` (the default), `ludwig3` or `circular`.
        directivity: Scale the field so that its squared magnitude is the directivity.
        plan: Apply this, in place of all the above but the band.
        backend: `auto`, `numpy`, `jax` or `cupy`.
        precision: `single` or `double`. The default is that of the data.
        output, report, save_plan: Files to write: the far field, its report and its plan.
        reading: Arguments of `read`, for a scan that is a path.
        keep: If False, a native file goes to `output` block by block, and neither need fit in memory.
    """
    options, source, command = FarFieldOptions.among(locals()), Input(scan, reading, "scan"), caller().repeat({})
    wishes = given({"theta_deg": theta_deg, "phi_deg": phi_deg, "components": components, "directivity": directivity})
    if plan is not None:
        check_alone([*options.changed, *wishes, *given({"probe": probe})])
    grid, runner = Grid(**wishes), backends.choose(backend)
    files = Outputs([scan, probe, plan], output=output, report=report, save_plan=save_plan)
    used, design, antenna = None if plan is None else plans.plan_of(plan, FarFieldPlan), None, probe_of(probe)
    with files, source.opened(whole=keep) as measured:
        with source.blamed():
            measured = in_band(measured, band_hz)
            if used is None:
                used, design = new_transform(measured, options, antenna, grid, theta_deg is None)
            run = Run(used, measured, runner, precision, refuse_nan=plan is None)
        if used.method.startswith("modes"):
            run.watcher = EchoBar(used, run)
        if save_plan:
            plans.save_plan(used, save_plan)
        applied = files.deliver(run, keep, source)

        def page() -> str:
            from gpu_echo.report.farfield import render

            return render(used, design, run, source.title, command)

        found = (list(used.reasons), applied.warnings, used, design.settings if design else {}, applied.fits)
        bar_db = applied.measurement.extras.get(UNCERTAINTY)
        return FarField(applied.measurement, *found, bar_db, **files.finish(page, keep))
