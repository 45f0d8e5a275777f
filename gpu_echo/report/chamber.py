"""The reports of a chamber's calibration, a retrieval and an antenna study, and their wording for the terminal."""

import dataclasses
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.measurement import RESIDUAL, SUPPORTED, UNCERTAINTY, place_name
from gpu_echo.methods.chamber.calibration import SUPPORTED_ERROR_DB, Calibration
from gpu_echo.methods.chamber.channel import named
from gpu_echo.methods.chamber.diagnostics import Diagnostics
from gpu_echo.methods.chamber.plan import ChamberPlan, ranges_text, unsupported_ranges
from gpu_echo.methods.chamber.study import TARGETS, Study
from gpu_echo.plans.runner import Run
from gpu_echo.report.page import packed, render_page
from gpu_echo.units import band, count, nanoseconds

STUDY_TITLES = {
    "inverse": "Expected error of the inverse, in dB against the pattern's rms",
    "k-matrix": "Error of k-matrix, in dB against the pattern's rms",
    "time-reversal": "Correlation of time reversal with the free-space field",
}
_REFERENCES = "An error in their patterns passes into every result, and no residual or uncertainty shows it."
_ORIGINS = {
    "probes": "probes, with no unit in place",
    "dummy": "probes round a dummy unit, which scatters",
    "references": f"references with known patterns. {_REFERENCES}",
    "elements": f"the array's own elements. {_REFERENCES}",
}
_MOST_ON_A_SPHERE = 17  # frequencies
_MOST_POINTS, _MOST_UNITS, _MOST_ROWS, _MOST_PATTERNS, _MOST_FREQUENCIES = 1000, 5000, 100, 12, 101


def _rounded(values: NDArray[Any], digits: int = 2) -> list[Any]:
    return np.round(np.asarray(values, float), digits).tolist()


def _ghz(values: Any) -> list[Any]:
    return _rounded(np.divide(values, 1e9), 9)


def plan_facts(run: Calibration) -> dict[str, str]:
    plan, frequency = run.plan, run.plan.frequency_hz
    facts = {
        "Method": plan.method,
        "Antennas": named(plan.antennas),
        "Band": f"{band(frequency)}, {count(len(frequency), 'point')}",
        "Unreliable frequencies": ranges_text(unsupported_ranges(frequency, plan.supported)) or "none",
        "Units": f"within {run.settings.radius_m:g} m, ringing for {nanoseconds(run.ring_s)}",
        "Residual limit": f"{plan.max_residual_db:.1f} dB: a unit with more unexplained signal is refused",
    }
    if run.k_matrix:
        facts["Window"] = f"a Gaussian, with a standard deviation of {run.k_matrix.width_hz / 1e6:.2g} MHz"
    return facts | ({"Gate": str(run.gate)} if run.gate else {})


def chamber_facts(figures: dict[str, Any]) -> dict[str, str]:
    def told(name: str, form: str, otherwise: str) -> str:
        return otherwise if figures[name] is None else form.format(figures[name])

    decay, window = figures["decay_s"], figures["free_space_window_s"]
    quality = np.pi * sum(figures["band_hz"]) * (decay or 0)
    facts = {
        "Calibrated from": _ORIGINS[figures["calibrated_from"]],
        "Patterns": "a cut" if figures["dimensions"] == 2 else "the whole sphere, in both polarisations",
        "Focus (diagonal of K)": told("k_dominance_db", "{:.1f} dB over the other probes; ", "")
        + f"level within {figures['k_diagonal_spread_db']:.1f} dB",
        "Antenna correlation": told("antenna_correlation", "{:.2f} at most", "only one antenna"),
        "Antenna spacing": told("antenna_spacing_m", "{:.3g} m at least", "not known")
        + f"; half the longest wavelength is {figures['half_wavelength_m']:.3g} m",
        "Decay time": f"{nanoseconds(decay)}; Q is {quality:,.0f} at the band's centre" if decay else "not known",
    }
    if figures["probe_radius_m"] is None:
        return facts | {"References": f"{figures['probes']}" + told("probes_for_unit", "; a unit needs {}", "")}
    if figures["dimensions"] == 2:
        facts["Free-space window d/2c"] = nanoseconds(window) if window else "not known: no wall's echo stands out"
    return facts | {
        "Probes": f"{figures['probes']} on a radius of {figures['probe_radius_m']:.4g} m; a unit needs "
        f"{figures['probes_for_unit']}, and {figures['probes_for_no_aliasing']} avoid aliasing"
    }


def render_calibration(run: Calibration, found: Diagnostics, title: str, command: str) -> str:
    frequency, (delays, power) = run.plan.frequency_hz, run.channel.delay_profile
    some = np.unique(np.linspace(0, len(frequency) - 1, _MOST_POINTS).astype(int))
    data = {
        "page": "calibration",
        "frequency_ghz": _ghz(frequency[some]),
        "error_db": _rounded(run.error_db[some]),
        "limit_db": SUPPORTED_ERROR_DB,
        "unsupported_ghz": _ghz(found.figures["unsupported_hz"]),
        "delay_ns": _rounded(delays[some] * 1e9),
        "power_db": _rounded(
            10 * np.log10(np.add.reduceat(power, some) / np.diff(some, append=len(power)) / power.max() + 1e-20)
        ),
        "k_matrix": _rounded(found.k_matrix),
        "antennas": run.plan.antennas.astype(str).tolist(),
        "correlation": _rounded(found.correlation, 3),
    }
    values = {"facts": plan_facts(run), "chamber": chamber_facts(found.figures), "warnings": found.warnings}
    return render_page("chamber", title=title, command=command, engine="NumPy; complex128", data=data, **values)


def _level(residual_db: float | None) -> str:
    return "zero or not finite" if residual_db is None else f"{residual_db:.1f} dB"


def _name(run: Run, place: Any) -> str:
    return place_name(run.output, dict(zip(run.rows, place, strict=True))) or "the unit"


def _fits(run: Run) -> NDArray[np.bool_]:
    return run.fits.reshape(run.output.field.shape[: len(run.rows)])


def unfitted(run: Run) -> list[tuple[str, float | None]]:
    """Each unit that does not fit, and its residual, or None if its samples are all zero or not finite."""
    found = [(_name(run, at), float(run.output.extras[RESIDUAL][tuple(at)])) for at in np.argwhere(~_fits(run))]
    return [(name, level if np.isfinite(level) else None) for name, level in found]


def _pattern(plan: ChamberPlan, run: Run, place: Any) -> dict[str, Any]:
    """One unit's levels as frequency × direction, in total and for any polarisations; and its uncertainty."""
    cuts = {name: slice(at, at + 1) for name, at in zip(run.rows, place, strict=True)}
    field = run.source.field[tuple(cuts.get(name, slice(None)) for name in run.source.axes)]
    coords = {name: values for name, values in run.source.coords.items() if name not in cuts}
    unit = dataclasses.replace(run.source, field=field, coords=coords)
    found = plan.apply(unit, backend=run.backend).measurement
    parts = found.field.reshape(1 if plan.theta_deg is None else 2, -1, len(found.frequency_hz))
    bound = np.minimum(found.extras[UNCERTAINTY].ravel(), 0)
    levels = [packed(np.abs(part.T.astype(complex)) ** 2) for part in parts]
    return {"name": _name(run, place), "levels": levels, "uncertainty_db": _rounded(bound, 1)}


def render_retrieval(plan: ChamberPlan, run: Run, title: str, command: str) -> str:
    frequency, residual, fits = run.output.frequency_hz, run.output.extras[RESIDUAL].ravel(), _fits(run).ravel()
    most = _MOST_FREQUENCIES if plan.theta_deg is None else _MOST_ON_A_SPHERE
    shown = np.arange(len(frequency)) % max(1, math.ceil((len(frequency) - 1) / (most - 1))) == 0
    narrow = plan.narrowed(shown)
    if plan.theta_deg is not None:
        step = math.ceil(len(plan.angle_deg) / 72)
        narrow = dataclasses.replace(narrow, theta_deg=plan.theta_deg[::step], angle_deg=plan.angle_deg[::step])
    # Of a long batch, the worst of each stretch.
    stretches = np.array_split(np.arange(len(fits)), min(len(fits), _MOST_UNITS))
    worst = np.array([part[np.nan_to_num(residual[part], nan=-np.inf).argmax()] for part in stretches])
    worst = worst[np.isfinite(residual[worst])]
    data = {
        "page": "retrieval",
        "places": worst.tolist(),
        "names": [_name(run, np.unravel_index(place, _fits(run).shape)) for place in worst],
        "residual_db": _rounded(residual[worst]),
        "fits": fits[worst].tolist(),
        "limit_db": plan.max_residual_db,
        "angle_deg": _rounded(narrow.angle_deg, 4),
        "theta_deg": None if narrow.theta_deg is None else _rounded(narrow.theta_deg, 4),
        "frequency_ghz": _ghz(frequency[shown]),
        "supported": run.output.extras[SUPPORTED][shown].tolist(),
        "unsupported_ghz": _ghz(plan.unsupported_hz),
        "patterns": [_pattern(narrow, run, place) for place in np.argwhere(_fits(run))[:_MOST_PATTERNS]],
    }
    facts = {
        "Units that fit": f"{fits.sum():,} of {len(fits):,}",
        "Method": plan.method,
        "Antennas": named(plan.antennas),
        "Band": band(frequency),
        "Residual limit": _level(plan.max_residual_db),
    }
    flagged = [(name, _level(level)) for name, level in unfitted(run)]
    return render_page(
        "chamber",
        title=title,
        facts=facts,
        flagged=flagged[:_MOST_ROWS],
        more=max(0, len(flagged) - _MOST_ROWS),
        warnings=run.warnings,
        command=command,
        engine=f"{run.backend.describe()}; {run.output.field.dtype}",
        data=data,
    )


def study_rows(study: Study) -> list[dict[str, Any]]:
    worst = np.max if study.by_error else np.min
    return [
        {
            "antennas": len(one.best),
            "tried": len(one.scores),
            "possible": one.possible,
            "worst": float(worst([*one.scores, one.best_score])),
            "mean": float(one.scores.mean()),
            "best": one.best_score,
            "best_antennas": one.best,
        }
        for one in study.counts
    ]


def study_table(study: Study) -> list[list[str]]:
    """The heading, and a row for each number of antennas."""
    digits = 1 if study.by_error else 3
    return [["Antennas", "Subsets", "Worst", "Mean", "Best", "Best subset"]] + [
        [
            str(row["antennas"]),
            f"{row['tried']:,} of {row['possible']:,}",
            *(f"{row[name]:.{digits}f}" for name in ("worst", "mean", "best")),
            named(row["best_antennas"]),
        ]
        for row in study_rows(study)
    ]


def render_study(
    run: Calibration, study: Study, title: str, command: str, backend: backends.BackendChoice, warnings: list[str]
) -> str:
    data = {
        "page": "study",
        "label": "Error (dB)" if study.by_error else "Correlation",
        "target": TARGETS[study.method],
        "scores": [_rounded(one.scores, 4) for one in study.counts],
        "rows": study_rows(study),
    }
    return render_page(
        "chamber",
        title=title,
        facts=plan_facts(run),
        measure=STUDY_TITLES[study.method],
        advice=study.advice,
        table=study_table(study),
        warnings=warnings + ([] if study.keep else [study.advice]),
        command=command,
        engine=f"{backends.choose(backend).describe()}; complex128",
        data=data,
    )
