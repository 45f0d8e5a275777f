"""A pattern at other angles and frequencies. Where it has no data it is NaN."""

import dataclasses
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from gpu_echo.analysis.directions import Line, directions_of
from gpu_echo.measurement import ANGLE, ANGLE_AXES, FREQUENCY, POLARIZATION, VALID, Measurement
from gpu_echo.plans.grid import same_values
from gpu_echo.polarization import basis_of
from gpu_echo.waves import Reals, past, wrapped

_WRAP = 12  # samples by which a whole turn is continued


def is_grid(pattern: Measurement) -> bool:
    return all(pattern.sizes.get(name, 0) > 1 for name in ANGLE_AXES[1:])


def turning_axis(pattern: Measurement) -> str | None:
    """A cut's angle."""
    return next((name for name in ANGLE_AXES if pattern.sizes.get(name, 0) > 1), None)


def _degree(pattern: Measurement) -> int:
    """Magnitudes have a corner at each null."""
    return 1 if pattern.attrs.get("phase") == "missing" else 5


def _along(
    values: NDArray[Any], axis: int, line: Line, angles_deg: Reals, degree: int, reach: float = 0
) -> NDArray[Any]:
    """By splines. An open line is carried on for `reach` of a step at each end."""
    known, kept = line.angles_deg, line.kept
    if line.circular:
        turns, places = np.divmod(np.arange(-_WRAP, len(known) + _WRAP), len(known))
        known, kept = known[places] + 360 * turns, kept[places]
    slack = reach * (known[1] - known[0]) + 1e-4
    wanted = line.angles_deg[0] - slack + past(angles_deg, line.angles_deg[0] - slack)
    result = make_interp_spline(
        known, np.take(values, kept, axis), min(degree, (len(known) - 2) | 1), axis=axis, check_finite=False
    )(wanted)
    np.moveaxis(result, axis, 0)[wanted > known[-1] + slack] = np.nan
    return np.asarray(result)


def roughness_db(pattern: Measurement) -> float:
    """About how wrong interpolation over angle can be, over the peak: how far two splines differ between samples."""
    field, worst = np.nan_to_num(pattern.field), 1e-30
    for line in directions_of(pattern).lines:
        axis, between = pattern.axes.index(line.name), (line.angles_deg[1:] + line.angles_deg[:-1]) / 2
        apart = _along(field, axis, line, between, _degree(pattern)) - _along(field, axis, line, between, 3)
        worst = max(worst, np.abs(apart).max() / (np.abs(field).max() or 1))
    return float(20 * np.log10(worst))


def at_angles(cut: Measurement, angles_deg: Reals) -> Measurement:
    (line,) = directions_of(cut).lines
    field = _along(cut.field, cut.axes.index(line.name), line, angles_deg, _degree(cut))
    return dataclasses.replace(cut, field=field, coords={**cut.coords, line.name: angles_deg}, extras={})


def on_grid(grid: Measurement, theta_deg: Reals, phi_deg: Reals) -> Measurement:
    """Either grid may stop at the pole or run through it: (θ, φ) is also (−θ, φ + 180°)."""
    (theta, phi), degree = directions_of(grid).lines, _degree(grid)
    folded = theta.angles_deg[0] < 0 and 160 < np.ptp(phi.angles_deg) < 180

    def at(thetas: Reals, phis: Reals) -> NDArray[Any]:
        rings = _along(grid.field, grid.axes.index(phi.name), phi, phis, degree, 0.5 * folded)
        return _along(rings, grid.axes.index(theta.name), theta, thetas, degree)

    field = at(theta_deg, phi_deg)
    if np.isnan(field).any():
        reverses = basis_of(grid.coords.get(POLARIZATION, np.zeros(0)).tolist()) == "theta-phi" and degree > 1
        field = np.where(np.isnan(field), at(-theta_deg, phi_deg + 180) * (-1 if reverses else 1), field)
    if not np.all(marks := grid.extras.get(VALID, True)):
        plain = Measurement(
            np.asarray(marks, float),
            ANGLE_AXES[1:],
            {name: grid.coords[name] for name in ANGLE_AXES[1:]},
            attrs={"phase": "missing"},
        )
        places = [grid.axes.index(name) for name in plain.axes]
        np.moveaxis(field, places, [0, 1])[~(on_grid(plain, theta_deg, phi_deg).field.real > 0.999)] = np.nan
    return dataclasses.replace(
        grid, field=field, coords={**grid.coords, theta.name: theta_deg, phi.name: phi_deg}, extras={}
    )


def cut_of(
    grid: Measurement, phi_deg: float | None, theta_deg: float | None = None, angles_deg: Any = None
) -> Measurement:
    """Over `angle_deg`: through the poles in the plane `phi_deg`, or round the cone `theta_deg`."""
    along, fixed = ("theta_deg", "phi_deg") if theta_deg is None else ("phi_deg", "theta_deg")
    own = grid.coords[along].astype(float)
    if angles_deg is None:
        angles_deg = own if theta_deg is not None else np.unique(np.round(wrapped(np.r_[own, -own]), 6))
    place = np.array([(phi_deg or 0.0) if theta_deg is None else theta_deg], float)
    cut = (on_grid(grid, angles_deg, place) if theta_deg is None else on_grid(grid, place, angles_deg)).isel(
        **{fixed: 0}
    )
    coords = {ANGLE if name == along else name: values for name, values in cut.coords.items()}
    return dataclasses.replace(cut, axes=tuple(ANGLE if name == along else name for name in cut.axes), coords=coords)


def at_frequencies(pattern: Measurement, frequency_hz: Reals) -> tuple[Measurement, bool]:
    """For frequencies within its band; and whether any had to be interpolated, about the pattern's mean delay."""
    own = pattern.frequency_hz
    nearest = np.abs(own - frequency_hz[:, None]).argmin(axis=1)
    if same_values(FREQUENCY, frequency_hz, own[nearest]) or len(own) == 1:
        return pattern.isel(frequency_hz=nearest), False
    own, order = np.unique(own, return_index=True)
    axis, step = pattern.axes.index(FREQUENCY), np.diff(own).min()
    field = np.moveaxis(pattern.field, axis, -1)[..., order]
    turn = -np.angle(np.nansum((field[..., 1:] * field[..., :-1].conj())[..., np.diff(own) < 1.01 * step])) / (
        2 * np.pi
    )
    delay_s = ((turn + 0.1) % 1 - 0.1) / step  # delays are hardly ever below zero
    degree = min(_degree(pattern), 3, (len(own) - 2) | 1)
    smooth = make_interp_spline(own, field * np.exp(2j * np.pi * own * delay_s), degree, axis=-1, check_finite=False)
    field = np.moveaxis(smooth(frequency_hz) * np.exp(-2j * np.pi * frequency_hz * delay_s), -1, axis)
    return dataclasses.replace(
        pattern,
        field=field,
        coords={**pattern.coords, FREQUENCY: frequency_hz},
        extras={name: own for name, own in pattern.extras.items() if name == VALID},
    ), True
