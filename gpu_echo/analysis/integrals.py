"""How much of the sphere each direction of a pattern stands for."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.analysis.directions import Directions, Line
from gpu_echo.measurement import FREQUENCY
from gpu_echo.waves import Reals, past, wrapped


def _share(line: Line, angles_deg: Reals, reaches_on: bool) -> Reals:
    """1 inside the line, ½ at its ends and 0 outside. If it `reaches_on`, its ends are half a step further out."""
    along, span = past(angles_deg, line.angles_deg[0] - 1e-3), np.ptp(line.angles_deg) + 2e-3
    if line.circular:
        return np.ones(len(angles_deg))
    return (along <= span) * np.where(reaches_on | ((along > 2e-3) & (along < span - 2e-3)), 1, 0.5)


def _widths(line: Line) -> Reals:
    angles = np.radians(line.angles_deg)
    if not line.circular:
        return np.gradient(angles)
    return np.gradient(np.r_[angles[-1] - 2 * np.pi, angles, angles[0] + 2 * np.pi])[1:-1]


def shares(directions: Directions) -> Reals:
    """(direction,): of the sphere for a grid, and of the turn for a cut. They add up to what the pattern covers.

    This is the trapezoidal rule with its first correction at the poles, where a beam often points.
    """
    if len(directions.lines) == 1:
        (line,) = directions.lines
        return _widths(line) * _share(line, line.angles_deg, False) / (2 * np.pi)
    theta, phi = directions.lines
    step, from_pole = _widths(theta), np.radians(90 - np.abs(90 - np.abs(wrapped(theta.angles_deg))))
    at_pole, beside_pole = from_pole < 1e-3 * step, np.abs(from_pole / step - 0.5) < 1e-2
    rings = step * (np.sin(from_pole) + step * (at_pole / 6 - beside_pole / 24))
    # (θ, φ) is also (−θ, φ + 180°), so a grid may hold a direction twice, or close up through the poles.
    folded = abs(np.ptp(phi.angles_deg) + np.degrees(_widths(phi)[0]) - 180) < 0.01 and theta.angles_deg[0] < 0
    own, twin = (
        np.outer(np.where(beside_pole, np.ceil(along), along), _share(phi, phi.angles_deg + turn, folded))
        for sign, turn in ((1, 0), (-1, 180))
        for along in [_share(theta, sign * theta.angles_deg, False)]
    )
    return (np.outer(rings, _widths(phi)) * own / np.maximum(own + twin, 1)).ravel() / (4 * np.pi)


def rim(directions: Directions) -> NDArray[np.bool_]:
    """(direction,): those of a grid that lie on an open edge."""
    theta, phi = directions.lines
    edge = np.zeros(directions.shape, bool)
    if not theta.circular:
        ends = np.abs(np.sin(np.radians(theta.angles_deg[[0, -1]]))) > 0.6 * _widths(theta)[0]
        edge[[0, -1]] = ends[:, None]
    if not (phi.circular or (theta.angles_deg[0] < 0 and np.ptp(phi.angles_deg) > 170)):
        edge[:, [0, -1]] = True
    return edge.ravel()


def coverage_db(best: Reals, directions: Directions, percentiles: Reals) -> Reals:
    """For the best state's power (…, direction): the level that so many percent of the directions are at or under."""
    order = np.argsort(best, axis=-1)
    below = np.cumsum(shares(directions)[order], axis=-1)
    places = np.stack([(below < share / 100 * below[..., -1:] * (1 - 1e-9)).sum(axis=-1) for share in percentiles], -1)
    with np.errstate(divide="ignore"):
        return 10 * np.log10(np.take_along_axis(best, np.take_along_axis(order, places, -1), -1))


def coverage_table(
    best: Reals,
    directions: Directions,
    frequency_hz: Reals,
    labels: dict[str, NDArray[Any]],
    gain_offset_db: Any = None,
) -> dict[str, NDArray[Any]]:
    """For the best state's power (codebook, frequency, direction): a row for every fifth percentile."""
    percentiles = np.arange(0, 101, 5.0)
    level = coverage_db(best, directions, percentiles)
    columns = {name: values[:, None, None] for name, values in labels.items()}
    columns |= {FREQUENCY: frequency_hz[:, None], "percentile": percentiles, "level_db": level}
    columns |= {} if gain_offset_db is None else {"gain_dbi": level + np.reshape(gain_offset_db, (-1, 1))}
    return {name: np.broadcast_to(values, level.shape).ravel() for name, values in columns.items()}
