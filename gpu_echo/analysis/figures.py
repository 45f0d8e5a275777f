"""Every figure that a pattern has, as a table. docs/reference/metrics.md defines them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.analysis import integrals, metrics
from gpu_echo.analysis.directions import Directions, directions_of
from gpu_echo.measurement import FREQUENCY, UNCERTAINTY, WITHIN_UNIT, Measurement, supported_of, valid_only
from gpu_echo.messages import CodedWarning
from gpu_echo.plans.grid import coordinate
from gpu_echo.polarization import COMPONENTS, basis_of
from gpu_echo.units import hertz
from gpu_echo.waves import Reals

_MOST_DOUBT_DB = 3  # a directivity that what is left out could lower by more is not given
_LINEAR_DB = 40  # an axial ratio above this has no sense worth naming


@dataclass(frozen=True, eq=False)
class Figures:
    """Each of `columns` is (pattern, frequency). `labels` names the patterns, by the other axes."""

    labels: dict[str, NDArray[Any]]
    frequency_hz: Reals
    columns: dict[str, NDArray[Any]]
    warnings: list[str]

    def table(self) -> dict[str, NDArray[Any]]:
        named = {name: values[:, None] for name, values in self.labels.items()}
        every = {**named, FREQUENCY: self.frequency_hz, **self.columns}
        return {name: np.broadcast_to(own, self.columns["peak_db"].shape).ravel() for name, own in every.items()}


def labels_of(measurement: Measurement, names: list[str]) -> dict[str, NDArray[Any]]:
    """For each place on these axes, in order, its value on each."""
    grids = np.meshgrid(*(coordinate(measurement, name) for name in names), indexing="ij")
    return {name: grid.ravel() for name, grid in zip(names, grids, strict=True)}


def figures_of(
    measurement: Measurement,
    sector_deg: Any = None,
    gain_offset_db: Any = None,
    backend: backends.BackendChoice = "auto",
    precision: str | None = None,
) -> Figures:
    """A pattern that holds NaN, or a frequency that its plan does not support, has NaN for every figure."""
    directions = directions_of(measurement, sector_deg)
    field, others = directions.arranged(valid_only(measurement, 0)), directions.other_axes(measurement)
    field = np.moveaxis(field.reshape(-1, *field.shape[-3:]), -1, 1)  # (pattern, frequency, polarisation, direction)
    scale = np.abs(field).max(axis=(2, 3))
    sound = np.isfinite(scale) & (scale > 0) & supported_of(measurement)
    with np.errstate(all="ignore"):
        field = np.where(sound[..., None, None], field / scale[..., None, None], 1)
        level_db = np.where(sound, 20 * np.log10(scale.astype(float)), np.nan)
    probes = _probes(directions, field, sound, measurement.attrs.get("phase") != "missing")
    job = metrics.metrics_job(directions, list(probes.values()))
    table = backends.apply(job, field.reshape(*sound.shape, -1), backend=backend, precision=precision)[0][:, :, 0]
    table = np.where(sound[..., None], table.astype(float), np.nan)
    columns = dict(zip((*metrics.beam_columns(directions), *probes), np.moveaxis(table, -1, 0), strict=True))
    peak = columns["peak_db"] = columns["peak_db"] + level_db
    columns["scan_loss_db"] = np.fmax.reduce(peak) - peak
    if gain_offset_db is not None:
        columns["gain_dbi"] = peak + gain_offset_db
    warnings = list[str]()
    if "directivity_dbi" in columns:
        doubt_db, doubts = partial_sphere(directions, (np.abs(field[sound]) ** 2).sum(axis=1))
        warnings += doubts
        columns["directivity_dbi"] = columns["directivity_dbi"] * (np.nan if doubt_db > _MOST_DOUBT_DB else 1)
        columns["trp_db"] = peak - columns["directivity_dbi"]
        if gain_offset_db is not None:
            columns["efficiency_db"] = columns["gain_dbi"] - columns["directivity_dbi"]
    _name_polarizations(columns, directions)
    columns |= _bounds(columns, measurement, others)
    frequency = measurement.coords.get(FREQUENCY, np.full(peak.shape[1], measurement.attrs.get(FREQUENCY, np.nan)))
    return Figures(labels_of(measurement, others), frequency.astype(float), columns, warnings)


def _probes(directions: Directions, field: NDArray[Any], sound: NDArray[Any], phase: bool) -> dict[str, metrics.Level]:
    probes = {"directivity_dbi": metrics.directivity(directions)} if len(directions.lines) == 2 else {}
    if len(directions.polarizations) == 2:
        name = purest(directions, field[sound][sound.sum() // 2] if sound.any() else field[0, 0], phase)[1]
        probes[f"cross {name}"] = metrics.cross_polar(directions, name)  # type: ignore[assignment]
        probes |= {"ellipse": metrics.right_over_left(directions)} if phase else {}
    return probes


def purest(directions: Directions, pattern: NDArray[Any], phase: bool) -> tuple[str | None, str]:
    """For (polarisation, direction): the basis in which one component is weakest, or None for its own; and that one."""
    options = {None: (directions.polarizations, pattern)}
    for basis, names in COMPONENTS.items() if phase else ():
        if (turn := directions.turning(basis)) is not None:
            options[basis] = (names, np.einsum("ijd,jd->id", turn, pattern))  # type: ignore[index]
    peaks = {
        basis: np.sum(np.abs(values / (np.abs(pattern).max() or 1)) ** 4, axis=1)
        for basis, (_, values) in options.items()
    }
    best = min(peaks, key=lambda basis: peaks[basis].min() / (peaks[basis].max() or 1) * (1 if basis is None else 1.1))
    return best, options[best][0][int(peaks[best].argmin())]


def _name_polarizations(columns: dict[str, Any], directions: Directions) -> None:
    for name in [name for name in columns if name.startswith("cross ")]:
        columns |= {"cross_polar_db": columns.pop(name), "cross": np.array([[name.removeprefix("cross ")]])}
    if (ratio_db := columns.pop("ellipse", None)) is not None:
        axial = columns["axial_ratio_db"] = metrics.axial_ratio_db(ratio_db)
        turns = np.where(ratio_db > 0, "right", "left") if basis_of(directions.polarizations) else ""
        columns["sense"] = np.where(axial > _LINEAR_DB, "linear", np.where(np.isnan(axial), "", turns))


def level_doubt_db(bar_db: NDArray[Any]) -> Reals:
    """How far an error bar lets a pattern's peak be from its level."""
    with np.errstate(divide="ignore"):
        return np.asarray(-20 * np.log10(np.maximum(1 - 10 ** (bar_db.astype(float) / 20), 0)))


def _bounds(columns: dict[str, Any], measurement: Measurement, others: list[str]) -> dict[str, Reals]:
    """What the error bar allows of each level."""
    shape = [1 if name in WITHIN_UNIT else measurement.sizes[name] for name in others]
    bar_db, size = measurement.extras.get(UNCERTAINTY, np.zeros(0)), columns["peak_db"].shape
    if bar_db.size != math.prod(shape) * size[1]:
        return {}
    bar_db = np.broadcast_to(bar_db.reshape(*shape, -1), (*map(measurement.sizes.__getitem__, others), size[1]))
    error = 10 ** (bar_db.reshape(size).astype(float) / 20)
    loss_db = level_doubt_db(bar_db.reshape(size))

    def highest(level_db: Reals) -> Reals:
        return np.asarray(20 * np.log10(10 ** (level_db / 20) + error) + loss_db)

    bounds = {UNCERTAINTY: bar_db.reshape(size).astype(float), "peak_uncertainty_db": loss_db}
    bounds |= {"sidelobe_max_db": highest(columns["sidelobe_db"])}
    bounds |= {"front_to_back_min_db": -highest(-columns["front_to_back_db"])}
    return bounds | ({"cross_polar_max_db": highest(columns["cross_polar_db"])} if "cross" in columns else {})


def partial_sphere(directions: Directions, power: Reals) -> tuple[float, list[str]]:
    """For a grid's power (pattern, direction): how far what it leaves out could lower directivity, and a warning."""
    shares, edge = integrals.shares(directions), integrals.rim(directions)
    if (covered := shares.sum()) > 0.998 or not edge.any() or not power.size:
        return 0.0, []
    doubt_db = float(10 * np.log10(1 + np.max((1 - covered) * power[:, edge].mean(axis=1) / (power @ shares))))
    spans = (f"{own.name[:-4]} {own.angles_deg[0]:g}° to {own.angles_deg[-1]:g}°" for own in directions.lines)
    text = (
        f"The pattern covers {covered:.0%} of the sphere: {' and '.join(spans)}. The rest is taken to radiate nothing. "
        f"If it were as strong as the pattern's edge, directivity would be up to {doubt_db:.2f} dB "
        "lower, and radiated power and efficiency that much higher."
    )
    return doubt_db, [
        CodedWarning("sphere-partial", text + " That is too much to rely on them." * (doubt_db > _MOST_DOUBT_DB))
    ]


def in_words(table: Mapping[str, NDArray[Any]], patterns: int, of: int = 0) -> str:
    """The main figures of the first of the table's patterns, at the middle frequency. There may be more, `of`."""
    sound = np.flatnonzero(np.isfinite(table["peak_db"][: len(table["peak_db"]) // patterns]))
    if not len(sound):
        return "The first pattern has no figures."
    row = {name: values[sound[len(sound) // 2]] for name, values in table.items()}
    row = {name: value for name, value in row.items() if isinstance(value, str) or np.isfinite(value)}
    doubt_db = row.get("gain_uncertainty_db", row.get("peak_uncertainty_db"))
    bar = "" if doubt_db is None else f" ± {doubt_db:.2f}"
    place = (
        "theta {peak_angle_deg:z.1f}°, phi {peak_phi_deg:z.1f}°" if "peak_phi_deg" in row else "{peak_angle_deg:z.1f}°"
    )
    phrases = {
        "peak_angle_deg": ("gain {gain_dbi:.2f}%s dBi at " if "gain_dbi" in row else "peak {peak_db:.2f}%s dB at ")
        % bar
        + place,
        "directivity_dbi": "directivity {directivity_dbi:.2f} dBi",
        "efficiency_db": f"efficiency {10 ** (row.get('efficiency_db', 0) / 10):.0%}",
        "beamwidth_deg": "beamwidth {beamwidth_deg:.1f}°"
        + " by {cross_beamwidth_deg:.1f}°" * ("cross_beamwidth_deg" in row),
        "cross_beamwidth_deg": "" if "beamwidth_deg" in row else "beamwidth across {cross_beamwidth_deg:.1f}°",
        "sidelobe_db": "sidelobes {sidelobe_db:z.1f} dB",
        "front_to_back_db": "front to back {front_to_back_db:.1f} dB",
        "cross_polar_db": "cross-polar {cross_polar_db:.1f} dB",
        "axial_ratio_db": "linear" if row.get("sense") == "linear" else "axial ratio {axial_ratio_db:.1f} dB {sense}",
    }
    where = ", ".join(
        [
            *[f"The first of {of or patterns:,} patterns"] * ((of or patterns) > 1),
            *([f"at {hertz(row[FREQUENCY])}"] if FREQUENCY in row else []),
        ]
    )
    text = "; ".join(phrase.format_map(row).strip() for name, phrase in phrases.items() if name in row and phrase)
    text = f"{where}: {text}." if where else f"{text}."
    return text[0].upper() + text[1:]
