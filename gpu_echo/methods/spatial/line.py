"""Sources on a line across the boresight, for one cut."""

import math

import numpy as np
import scipy.special

from gpu_echo import progress
from gpu_echo.methods.filtering.fitting import Project, check_size, fit_with, stacked
from gpu_echo.plans.step import UNCHECKED
from gpu_echo.waves import Reals

_GRAZING = 0.05


def in_front(off_boresight_rad: Reals) -> np.ndarray:
    """Flat sources radiate alike to both sides, and an antenna does not: so each side has sources of its own."""
    return np.cos(off_boresight_rad) > -1e-9


def obliquity(off_boresight_rad: Reals) -> Reals:
    """The weight of a direction in the fit. Along the line an image looks like the antenna, so those count least."""
    return np.sqrt(np.maximum(np.abs(np.cos(off_boresight_rad)), _GRAZING))


def line_filter(off_boresight_rad: Reals, k: Reals, radius_m: float) -> Project:
    """Fits a cut with sources within `radius_m` of the line's middle."""
    angle, front = off_boresight_rad, in_front(off_boresight_rad)
    sides = [side for side in (front, ~front) if side.any()]

    def nodes(wavenumber: float) -> int:
        return math.ceil(1.1 * wavenumber * radius_m) + 10  # integrates exp(jkx·Δu) over the line for any |Δu| ≤ 2

    check_size(len(k) * len(angle) * len(sides) * nodes(k.max()), "spatial")
    weight, fits = obliquity(angle) * np.sqrt(np.gradient(angle)), []
    with progress.stage("Planning the spatial filter", len(k)) as advance:
        for wavenumber in k:
            x, share = scipy.special.roots_legendre(nodes(wavenumber))
            patterns = np.exp(1j * wavenumber * radius_m * np.outer(np.sin(angle), x)) * np.sqrt(share)
            fits.append(fit_with(np.hstack([patterns * side[:, None] for side in sides]), weight))
            advance(1)
    return Project(stacked([fit[0] for fit in fits]), stacked([fit[1] for fit in fits]), UNCHECKED)
