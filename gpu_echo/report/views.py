"""What a figure or a page shows of a pattern: its cuts, centred on the beam, and its sphere."""

import dataclasses
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo.analysis import resampling
from gpu_echo.analysis.directions import directions_of
from gpu_echo.analysis.figures import purest
from gpu_echo.measurement import ANGLE, FREQUENCY, POLARIZATION, WITHIN_UNIT, Measurement, place_name, valid_only
from gpu_echo.polarization import basis_of
from gpu_echo.waves import Reals, past, wrapped

ANGLE_TITLES = {ANGLE: "Angle (°)", "theta_deg": "Theta (°)", "phi_deg": "Phi (°)"}


class Curve(NamedTuple):
    """`power` is (angle, frequency). `minor` marks the weaker polarisation."""

    plane: str
    polarization: str
    minor: bool
    angles_deg: Reals
    power: Reals
    closed: bool


def power_of(pattern: Measurement, *axes: str) -> Reals:
    """On these axes, summed over the rest."""
    power = np.abs(pattern.field.astype(complex)) ** 2
    power = np.moveaxis(power, [pattern.axes.index(name) for name in axes], range(len(axes)))
    return np.asarray(power.reshape(*power.shape[: len(axes)], -1).sum(axis=-1))


def one_unit(pattern: Measurement) -> tuple[Measurement, str]:
    """The strongest, with an axis of frequency and no angle that is fixed; and its name, if there are several."""
    if FREQUENCY not in pattern.axes:
        known = {FREQUENCY: np.array([pattern.attrs[FREQUENCY]])} if FREQUENCY in pattern.attrs else {}
        extras = {name: values[..., None] for name, values in pattern.extras.items() if name == "uncertainty_db"}
        pattern = dataclasses.replace(
            pattern,
            field=pattern.field[..., None],
            axes=(*pattern.axes, FREQUENCY),
            coords={**pattern.coords, **known},
            extras={**pattern.extras, **extras},
        )
    pattern = pattern.isel(**{name: 0 for name, size in pattern.sizes.items() if size == 1 and name != FREQUENCY})
    others = [name for name in pattern.axes if name not in WITHIN_UNIT]
    power = np.nan_to_num(power_of(dataclasses.replace(pattern, field=np.nan_to_num(pattern.field)), *others))
    place = dict(zip(others, np.unravel_index(power.argmax(), power.shape), strict=True))
    return pattern.isel(**place), place_name(pattern, place)


def in_purest_basis(pattern: Measurement) -> Measurement:
    """In the basis that best parts co from cross."""
    if pattern.sizes.get(POLARIZATION) != 2 or not resampling.turning_axis(pattern):
        return pattern
    directions = directions_of(pattern)
    middle = np.nan_to_num(directions.arranged(valid_only(pattern))[..., pattern.sizes[FREQUENCY] // 2])
    basis = purest(directions, middle, pattern.attrs.get("phase") != "missing")[0]
    return pattern.in_basis(basis) if basis else pattern


def like(pattern: Measurement, model: Measurement) -> Measurement:
    """In the model's basis, if both have one."""
    own, wanted = (basis_of(each.coords.get(POLARIZATION, np.zeros(0)).tolist()) for each in (pattern, model))
    return pattern.in_basis(wanted) if own and wanted and own != wanted else pattern


def curves(pattern: Measurement, chosen: Sequence[tuple[Any, Any]] | None = None) -> list[Curve]:
    """For one unit: a cut's own, or a grid's in the chosen `planes`."""
    cuts = {"": valid_only(pattern)}
    if resampling.is_grid(pattern):
        cuts = {
            f"φ = {phi:g}°" if theta is None else f"θ = {theta:g}°": resampling.cut_of(pattern, phi, theta)
            for phi, theta in chosen or planes(pattern)
        }
    names = list(map(str, pattern.coords.get(POLARIZATION, range(pattern.sizes.get(POLARIZATION, 0)))))
    order = (
        np.argsort(
            -np.nan_to_num(power_of(dataclasses.replace(pattern, field=np.nan_to_num(pattern.field)), POLARIZATION))
        )
        if names
        else [0]
    )
    found = []
    for plane, cut in cuts.items():
        (line,) = directions_of(cut).lines
        for k in order:
            power = power_of(cut.isel(polarization=k) if names else cut, line.name, FREQUENCY)[line.kept]
            if np.isfinite(power).any():
                found.append(
                    Curve(plane, names[k] if names else "", bool(k != order[0]), line.angles_deg, power, line.circular)
                )
    return found


def planes(grid: Measurement) -> list[tuple[Any, Any]]:
    """The two principal cuts, each as a phi or else a theta."""
    power = np.nan_to_num(power_of(valid_only(grid), "theta_deg", "phi_deg"))
    rows, columns = np.nonzero(power >= power.max() * (1 - 1e-6))
    theta, phi = float(grid.coords["theta_deg"][rows[0]]), float(grid.coords["phi_deg"][columns[0]])
    if abs(np.sin(np.radians(theta))) < 0.26:  # within 15° of a pole
        return [(0.0, None), (90.0, None)]
    return [(phi, None), (None, theta)]


def centred(curve: Curve, middle_deg: float) -> Curve:
    """A whole turn from half a turn before that angle to half a turn after it."""
    if not curve.closed:
        return curve
    angles = np.round(middle_deg - 180 + past(curve.angles_deg, middle_deg - 180), 6)
    order = np.argsort(angles)
    return curve._replace(
        angles_deg=np.r_[angles[order], angles[order[0]] + 360], power=curve.power[np.r_[order, order[0]]]
    )


def beam_deg(curve: Curve) -> float:
    """A round angle near its peak, for the middle of a plot."""
    peak = curve.angles_deg[np.nan_to_num(curve.power).sum(axis=1).argmax()]
    middle = float(wrapped(90 * round(peak / 90)))
    return 180.0 if middle == -180 else middle


def on_sphere(grid: Measurement, step_deg: float) -> tuple[Reals, Reals, NDArray[Any]]:
    """Theta, phi and the total power (theta, phi, frequency), over the whole sphere."""
    theta, phi = (np.linspace(0, end, round(end / step_deg) + 1) for end in (180, 360))
    return theta, phi, power_of(resampling.on_grid(grid, theta, phi), "theta_deg", "phi_deg", FREQUENCY)
