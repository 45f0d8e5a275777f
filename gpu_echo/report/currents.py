"""The report of equivalent currents."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import FREQUENCY, VALID, Measurement
from gpu_echo.methods.currents import far_field
from gpu_echo.methods.currents.cautions import covered
from gpu_echo.methods.currents.hulls import vector_areas
from gpu_echo.methods.currents.result import STAGES, Currents
from gpu_echo.methods.gating.delays import delay_power
from gpu_echo.methods.gating.sweep import Gate, even_sweep
from gpu_echo.report.page import packed, render_page
from gpu_echo.report.patterns import shape_section
from gpu_echo.units import count
from gpu_echo.waves import spherical_frame

_MOST_FREQUENCIES = 101
_MOST_ELEMENTS = 6000
_MOST_DELAY_ROWS = 300
_MOST_DELAYS = 800
_CUT_DEG = np.arange(-180.0, 181)
_PLANES = {  # by the axis that each is normal to
    1: ("Theta (°) at phi = 0°", far_field.Grid(_CUT_DEG, [0])),
    0: ("Theta (°) at phi = 90°", far_field.Grid(_CUT_DEG, [90])),
    2: ("Phi (°) at theta = 90°", far_field.Grid([90], _CUT_DEG)),
}


def render(result: Currents[Any], title: str, command: str) -> str:
    """The page for the first scan of `result`."""
    plan, hulls = result.plan, result.plan.solving.inverse.hulls
    frequency = plan.frequency_hz
    shown = np.argsort(frequency)[np.unique(np.linspace(0, len(frequency) - 1, _MOST_FREQUENCIES).astype(int))]
    stages = {stage: np.nan_to_num(result.at_stage(stage)[0][0]).astype(complex) for stage in STAGES}
    residual = np.nan_to_num(result.residual_db).reshape(-1, len(frequency))[0]
    facts = {
        "Gate": f"{Gate(*plan.gate_s)}, {plan.method}" if plan.gate_s else "none",
        "Scan": str(plan.solving.scan),
        "Unknowns": f"{2 * sum(map(len, hulls)):,} on {count(len(hulls), 'hull')}",
        "Worst residual": f"{residual.max():.1f} dB",
    }
    if result.fits.size > 1:
        facts["Shown"] = f"the first of {result.fits.size:,} scans"
    data = {
        "frequency_ghz": (frequency[shown] / 1e9).tolist(),
        "residual_db": residual[shown].round(1).tolist(),
        "scatterers": len(hulls) > 1,
        **_maps(hulls, stages["measured"][:, shown], stages["final"][:, shown]),
        **_cuts(result, {stage: values[:, shown] for stage, values in stages.items()}, shown),
        "delays": _delays(result, stages["spatial"], stages["final"]),
        **shape_section(_coarse(result, stages["final"][:, shown], shown)),
    }
    return render_page(
        "currents",
        title=title,
        facts=facts,
        reasons=plan.reasons,
        warnings=result.warnings,
        command=command,
        engine=f"{result.backend.describe()}; {result.solved.field.dtype}",
        data=data,
    )


def _coarse(result: Currents[Any], final: NDArray[Any], shown: NDArray[Any]) -> Measurement:
    """The far field on the default grid, marked where it was scanned."""
    grid, scan, hull = far_field.Grid(), result.plan.solving.scan, result.plan.solving.inverse.hulls[0]
    field = far_field.far_field(final[None], hull, scan.wavenumber[shown], grid, result.backend)[0]
    valid = covered(scan, hull, spherical_frame(grid.theta_deg, grid.phi_deg)[:, 0]).reshape(field.shape[1:3])
    coords = {**grid.coords, FREQUENCY: scan.frequency_hz[shown]}
    return Measurement(field, tuple(coords), coords, {VALID: valid})


def _maps(hulls: tuple[Any, ...], measured: NDArray[Any], final: NDArray[Any]) -> dict[str, Any]:
    elements = np.concatenate(hulls)
    areas = vector_areas(elements)
    sizes, kept = np.linalg.norm(areas, axis=1), slice(0, None, 1 + len(elements) // _MOST_ELEMENTS)
    before, after = (
        (np.abs(values) ** 2).reshape(-1, 2, values.shape[1]).sum(axis=1) / sizes[: len(values) // 2, None]
        for values in (measured, final)
    )
    peak = np.maximum(before.max(axis=0), 1e-300)
    facing = np.concatenate([areas, -areas], axis=1)[: len(after)].clip(0)
    return {
        "position_mm": (elements[kept, 0] * 1e3).round(2).tolist(),
        "normal": (areas / sizes[:, None])[kept].round(2).tolist(),
        "antenna_elements": len(after[kept]),
        "view": int(((after / peak).sum(axis=1) @ facing).argmax()),
        "map_before": packed((before / peak)[kept].T),
        "map_after": packed((after / peak)[kept].T),
    }


def _cuts(result: Currents[Any], stages: dict[str, NDArray[Any]], shown: NDArray[Any]) -> dict[str, Any]:
    """The two principal planes nearest the peak of the final pattern at the middle frequency."""
    solving, directivity = result.plan.solving, result.plan.grid.directivity
    wavenumber = solving.scan.wavenumber[shown]

    def power(stage: str, grid: far_field.Grid, part: slice = slice(None)) -> NDArray[Any]:
        elements, currents = np.concatenate(result.at_stage(stage)[1]), stages[stage][None, :, part]
        values = far_field.far_field(currents, elements, wavenumber[part], grid, result.backend)
        return np.asarray((np.abs(values[0]) ** 2).sum(axis=0)).reshape(-1, values.shape[-1])

    def directions(grid: far_field.Grid) -> NDArray[Any]:
        return spherical_frame(grid.theta_deg, grid.phi_deg)[:, 0]

    def measured(grid: far_field.Grid) -> NDArray[np.bool_]:
        return covered(solving.scan, solving.inverse.hulls[0], directions(grid))

    coarse, middle = far_field.Grid(), len(shown) // 2
    peak = directions(coarse)[(power("final", coarse, slice(middle, middle + 1))[:, 0] * measured(coarse)).argmax()]
    # One level for all the stages, so that they can be compared: the final pattern's.
    level = 1.0
    if directivity:
        level = far_field.isotropic_level(stages["final"][None], solving.inverse.hulls[0], wavenumber, result.backend)[
            0
        ]
    return {
        "cut_deg": _CUT_DEG.tolist(),
        "level": "Directivity (dBi)" if directivity else "Level (dB)",
        "cuts": [
            {
                "label": label,
                "scanned": measured(grid).tolist(),
                **{stage: packed((power(stage, grid) / np.maximum(level, 1e-150) ** 2).T) for stage in stages},
            }
            for normal, (label, grid) in _PLANES.items()
            if normal != np.abs(peak).argmax()
        ],
    }


def _delays(result: Currents[Any], before: NDArray[Any], after: NDArray[Any]) -> dict[str, Any] | None:
    if not (gate_s := result.plan.gate_s):
        return None
    sweep = even_sweep(result.plan.frequency_hz)
    rising = sweep.order
    picture, gated = (delay_power(values[:, rising].reshape(-1, 2, sweep.size), 5.0) for values in (before, after))
    bin_s, width_s = sweep.period_s / picture.shape[1], gate_s[1] - gate_s[0]
    first = int(np.floor((gate_s[0] - min(width_s, sweep.period_s - width_s) / 3) / bin_s))
    span = min(picture.shape[1], max(16, int(4 * width_s / bin_s)))
    bins = first + np.arange(0, span, 1 + span // _MOST_DELAYS)
    rows = np.argsort(-picture.max(axis=1))[:: 1 + len(picture) // _MOST_DELAY_ROWS]
    picture, gated = (
        np.take(values, bins, axis=1, mode="wrap") / max(picture.max(), 1e-300) for values in (picture, gated)
    )
    return {
        "delay_ns": (bins * bin_s * 1e9).round(4).tolist(),
        "gate_ns": [limit * 1e9 for limit in gate_s],
        "picture": packed(picture[rows]),
        "profiles": packed(np.stack([picture.mean(axis=0), gated.mean(axis=0)])),
    }
