"""Samples at places in space to a scan: a point for each position and probe direction."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.grid import Keys, assemble
from gpu_echo.io.source import Source
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.waves import Complexes, Reals


def scan(
    source: Source,
    position_m: Reals,
    direction: Reals,
    leading: Keys,
    frequency_hz: Reals | None,
    samples: Complexes,
    lines: NDArray[Any],
) -> Measurement:
    """Points keep the order in which they first appear. `position_m` and `direction` are (sample, 3)."""
    probes = np.hstack([position_m, direction]) + 0.0
    if (bad := ~np.isfinite(probes).all(axis=1)).any():
        raise source.error("a position is empty, NaN or infinite. Correct the row.", lines[bad][0])
    _, first, codes = np.unique(probes, axis=0, return_index=True, return_inverse=True)
    point = np.argsort(np.argsort(first))[codes.ravel()] + 1  # from 1, as messages count them
    last = {} if frequency_hz is None else {FREQUENCY: frequency_hz}
    field, coords = assemble(source, {**leading, "point": point, **last}, samples, lines)
    kept = probes[np.sort(first)][coords["point"] - 1]
    axes = {**coords, "point": None, FREQUENCY: coords.get(FREQUENCY)}
    extras = {"position_m": kept[:, :3], "probe_direction": kept[:, 3:]}
    return source.measurement(field if last else field[..., None], axes, extras)
