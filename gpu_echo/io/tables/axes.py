"""Lays a table's samples on the axes of a sweep, a cut, a far field or a scan."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.grid import assemble, levels_of
from gpu_echo.io.scans import scan
from gpu_echo.io.source import Source
from gpu_echo.io.tables import ranges
from gpu_echo.io.tables.header import ANGLES, DIRECTIONS, LABELS, POSITIONS
from gpu_echo.io.tables.keys import Keys
from gpu_echo.io.tables.meaning import columns_cure
from gpu_echo.io.text import listed
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.units import count
from gpu_echo.waves import Complexes, Reals

_JITTER_DEG = 0.1  # an encoder's read-back wanders by less than this, and by less than a tenth of the step


def arrange(source: Source, keys: Keys, samples: Complexes, lines: NDArray[Any], title: str) -> Measurement:
    """Names the axes and puts them in order: labels, polarisation, angles or points, frequency."""
    keys = _steadied(source, keys)
    frequency = keys.pop("frequency", None)
    if frequency is None and (stated := ranges.frequency(source, title)) is not None:
        frequency = np.full(len(samples), stated[0])
    last = {} if frequency is None else {FREQUENCY: frequency}
    if "polarization" in keys:
        keys["polarization"] = ranges.polarizations(source, keys["polarization"], title)
    grid = {name: keys[name] for name in LABELS if name in keys}
    if any(len(np.unique(keys[role])) > 1 for role in POSITIONS if role in keys):
        if moving := [role for role in ANGLES if role in keys and len(np.unique(keys[role])) > 1]:
            raise source.error(f"both the position and the {moving[0]} change. {columns_cure()}.")
        position = np.stack([keys.get(role, np.zeros(len(samples))) for role in POSITIONS], axis=1)
        if all(role in keys for role in DIRECTIONS):
            direction = np.stack([keys[role] for role in DIRECTIONS], axis=1)
        elif "polarization" in grid and set(grid["polarization"].tolist()) <= set(POSITIONS):
            direction = (grid.pop("polarization")[:, None] == np.array(POSITIONS)).astype(np.float64)
        else:
            direction = np.broadcast_to(ranges.probe_direction(source, title), position.shape)
        _warn_of_holes(source, position)
        return scan(source, position, direction, grid, frequency, samples, lines)
    for name in [name for name, key in grid.items() if len(levels_of(key)[0]) == 1]:
        source.attrs[name] = grid.pop(name)[0].item()
    grid |= _angle_axes(source, keys, far_field="polarization" in grid) | last
    if not grid:
        raise source.error(f"no column holds a frequency, an angle or a position. {columns_cure()}.")
    field, coords = assemble(source, grid, samples, lines)
    return (
        source.measurement(field, coords) if last else source.measurement(field[..., None], coords | {FREQUENCY: None})
    )


def _angle_axes(source: Source, keys: Keys, far_field: bool) -> Keys:
    angles = {role: keys[role] for role in ANGLES if role in keys}
    moving = [role for role, key in angles.items() if len(np.unique(key)) > 1]
    if set(angles) == {"theta", "phi"} and (far_field or len(moving) == 2):
        return {"theta_deg": angles["theta"], "phi_deg": angles["phi"]}
    if sorted(moving) == ["azimuth", "elevation"]:
        source.notes.append("The axes azimuth_deg and elevation_deg are the positioner's, not theta and phi.")
        return {"elevation_deg": angles["elevation"], "azimuth_deg": angles["azimuth"]}
    if len(moving) > 1:
        raise source.error(f"{' and '.join(moving)} both change, and are not theta and phi. {columns_cure()}.")
    cut = (moving or list(angles))[:1]
    for role, key in angles.items():
        if role not in cut:
            source.attrs[f"{role}_deg"] = float(key[0])
            source.notes.append(f"This is a cut in {cut[0]}, with {role} fixed at {key[0]:g}°.")
    return {"angle_deg": angles[cut[0]]} if cut else {}


def _steadied(source: Source, keys: Keys) -> Keys:
    """The keys with each cluster of read-back angles as one angle, if nothing else puts the samples on a grid."""
    steady = {role: found for role in ANGLES if role in keys and (found := _clustered(keys[role])) is not None}
    if not steady:
        return keys
    before, after = (np.stack([levels_of(key)[1] for key in each.values()]) for each in (keys, keys | steady))
    points = np.unique(before, axis=1).shape[1]
    if points == math.prod((before.max(axis=1) + 1).tolist()) or np.unique(after, axis=1).shape[1] < points:
        return keys  # the close angles are meant
    for role, angles in steady.items():
        source.warn(
            "positions-vary",
            f"The {role} wanders by up to {np.abs(angles - keys[role]).max():.2g}° about "
            f"{count(len(np.unique(angles)), 'value')}, and was set to them. To avoid this, log the commanded angle.",
        )
    return keys | steady


def _clustered(angles: Reals) -> Reals | None:
    """Each angle as the roundest number within its cluster, or None if they do not lie in tight clusters."""
    levels = np.unique(angles)
    gaps = np.diff(levels)
    if not gaps.size or not np.isfinite(gaps).all():
        return None
    apart = gaps > (_JITTER_DEG if np.ptp(levels) <= _JITTER_DEG else min(_JITTER_DEG, gaps.max() / 10))
    low, high = levels[np.r_[True, apart]], levels[np.r_[apart, True]]
    spread = (high - low).max()
    if not 0 < spread <= min(2 * _JITTER_DEG, gaps[apart].min(initial=np.inf) / 10):
        return None
    middle = (low + high) / 2
    rounded = (np.round(middle, decimals) + 0.0 for decimals in range(8))
    centres = next((values for values in rounded if np.abs(values - middle).max() <= spread / 2), middle)
    return np.asarray(centres[np.searchsorted(low, angles, side="right") - 1])


def _warn_of_holes(source: Source, position_m: Reals) -> None:
    """Tells of points that an otherwise full raster lacks. A scan may have any shape, so this is no error."""
    levels, codes = zip(*map(levels_of, position_m.T), strict=True)
    shape = tuple(map(len, levels))
    if math.prod(shape) > 2 * len(position_m):
        return
    seen = np.zeros(shape, dtype=bool)
    seen[codes] = True
    holes = np.argwhere(~seen)
    if 0 < len(holes) <= seen.size / 8:  # a disc lacks a fifth of its square
        places = (", ".join(f"{1e3 * axis[at]:g}" for axis, at in zip(levels, hole, strict=True)) for hole in holes)
        source.warn(
            "points-missing",
            f"The scan's grid lacks {count(len(holes), 'point')}, at (x, y, z) = "
            f"{listed(f'({place})' for place in places)} mm. If that is not meant, measure there again.",
        )
