"""Where the antenna is, from how the direct path's delay swings with angle.

Every path meets the same antenna gain in the course of a turn, so the direct one has the highest mean level in dB.
"""

import numpy as np
import scipy.ndimage
import scipy.optimize

from gpu_echo.errors import EchoError
from gpu_echo.methods.filtering.angles import Cut
from gpu_echo.methods.filtering.fitting import spread_out
from gpu_echo.methods.gating.delays import OVERSAMPLING, Sample
from gpu_echo.methods.gating.placement import Survey, survey
from gpu_echo.methods.gating.sweep import even_sweep
from gpu_echo.methods.modes.translation import Place
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Complexes, Reals, decibels

_FEWEST_POINTS, _NARROWEST_DEG, _MOST_ANGLES = 32, 120, 120
_STANDS_OUT_DB = 15
_NEARBY_CELLS = 12  # the survey follows larger swings itself
_COARSEST_M = 0.5  # the resolution, c over the span


class Swing:
    """The level by angle and delay, and the curve through it that the direct path follows. Lengths are in bins."""

    def __init__(self, found: Survey, angle_deg: Reals) -> None:
        rows = spread_out(len(angle_deg), _MOST_ANGLES)
        level = decibels(found.power[rows])
        self._level, self._angle = np.maximum(level, level.max() - 50), angle_deg[rows]
        self._bin_m = found.bin_s * LIGHT_SPEED
        self.accuracy_m = self._bin_m / 2
        basis = np.c_[-np.cos(np.radians(self._angle)), -np.sin(np.radians(self._angle)), np.ones(len(rows))]
        steps = OVERSAMPLING * np.arange(-_NEARBY_CELLS, _NEARBY_CELLS + 1)
        starts = np.stack(np.meshgrid(steps, steps, steps + found.direct.delay_s / found.bin_s), axis=-1).reshape(-1, 3)
        starts = np.vstack([starts, np.linalg.lstsq(basis, found.ridge[rows])[0]])
        bins = np.rint(starts @ basis.T).astype(np.int64) % level.shape[1]
        self._start = starts[self._level[np.arange(len(rows)), bins].mean(axis=1).argmax()]
        self._spline = scipy.ndimage.spline_filter(self._level, mode="grid-wrap")

    def point(self, curvature: float) -> Reals:
        """The antenna's place in metres, towards 0° and towards 90°."""

        def weakness(guess: Reals) -> float:
            place = Place(np.hypot(*guess[:2]), np.degrees(np.arctan2(guess[1], guess[0])), curvature * self._bin_m)
            curve = [np.arange(len(self._angle)), place.ray(place.cosine(self._angle))[1] + guess[2]]
            return -float(scipy.ndimage.map_coordinates(self._spline, curve, mode="grid-wrap", prefilter=False).mean())

        bulge = np.sum(self._start[:2] ** 2) * curvature * self._bin_m / 4  # the mean of the path's quadratic term
        start = self._start - [0, 0, bulge]
        options = {"initial_simplex": np.vstack([start, start + OVERSAMPLING / 2 * np.eye(3)]), "xatol": 1e-3}
        return np.asarray(
            scipy.optimize.minimize(weakness, start, method="Nelder-Mead", options=options).x[:2] * self._bin_m
        )


def swing_of(sweeps: Complexes, cut: Cut, frequency_hz: Reals) -> Swing | None:
    """For `sweeps` (angle, frequency). None if the band or the cut is too narrow to show the delay moving."""
    try:
        sweep = even_sweep(frequency_hz)
    except EchoError:
        return None
    if (
        sweep.size < _FEWEST_POINTS
        or np.ptp(cut.angle_deg) < _NARROWEST_DEG
        or LIGHT_SPEED / sweep.span_hz > _COARSEST_M
    ):
        return None
    found = survey(Sample(sweeps[:, None, sweep.order], cut.angle_deg[:, None]), sweep)
    return Swing(found, cut.angle_deg) if found.direct.level_db - found.floor_db >= _STANDS_OUT_DB else None
