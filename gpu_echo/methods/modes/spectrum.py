"""A cut's cylindrical modes, and the filter on them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from gpu_echo import progress
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.filtering.angles import Cut, orders
from gpu_echo.methods.filtering.fitting import Project, check_size, fit_with, row_power, stacked, swapped
from gpu_echo.methods.spheres import steps
from gpu_echo.plans.step import UNCHECKED, Judging, Shape, onto
from gpu_echo.waves import Complexes, Reals

_TAPER = 0.8
# Past the order ka, the modes of a source at the radius a die out over a few times (ka)^⅓ orders. This many of those
# keep such a source to −45 dB; each further one lets in 0.8 dB more of the echoes.
_MARGIN = 1.5


@dataclass(frozen=True, eq=False)
class ModeWindow(Judging):
    """Weights the cylindrical modes of a full, even circle."""

    kind = "modes"
    weights: NDArray[Any]  # (frequency, mode)
    allowed: float  # the share of the power that may be removed

    def shape_after(self, shape: Shape) -> Shape:
        return swapped(onto(self.weights.shape, swapped(shape)))

    def job(self) -> Job:
        return Job(_weigh_modes, self.allowed, (self.weights.astype(complex),))  # mixed types multiply slowly


def _weigh_modes(backend: Backend, allowed: float, constants: Arrays, block: Array) -> Arrays:
    xp, angles = backend.xp, block.shape[-2]
    modes = backend.fft(xp.matrix_transpose(block), angles)
    needed = None if allowed == UNCHECKED else (1 - allowed) * row_power(xp, modes)
    modes *= constants[0]
    result = xp.matrix_transpose(backend.ifft(modes, angles))
    return (result,) if needed is None else (result, needed - row_power(xp, modes))


def stored() -> list[type]:
    return [ModeWindow, *steps.stored()]


def spectrum_of(cut: Cut) -> tuple[Callable[[Complexes], Complexes], Reals]:
    """Equations 5 and 6 along the last axis, less their constant factors, and the order of each mode.

    An arc is windowed, or its ends would fill the spectrum.
    """
    if cut.even:
        return lambda values: scipy.fft.fft(values, norm="forward"), orders(cut.size)
    order, angle = orders(min(round(360 / cut.step_deg), 2048)), np.radians(cut.angle_deg)
    weight = np.gradient(angle)
    if not cut.closed:
        inward = np.minimum(angle - angle[0], angle[-1] - angle) / (angle[-1] - angle[0])
        weight *= np.sin(np.pi / 2 * np.minimum(inward / 0.25, 1)) ** 2
    matrix = np.exp(-1j * np.outer(angle, order)) * (weight / weight.sum())[:, None]
    return lambda values: values @ matrix, order


def highest_order(k: Reals, radius_m: float, margin: float = _MARGIN) -> Reals:
    """n_max: the last mode that is kept whole."""
    return np.ceil(k * radius_m + margin * np.cbrt(k * radius_m))


def taper(order: Reals, highest: Reals) -> Reals:
    """Equation 7, as (frequency, mode)."""
    weights = _TAPER ** np.maximum(np.abs(order) - highest[:, None], 0)
    return np.where(weights > 1e-12, weights, 0.0)  # denormal numbers would slow the transform back


def mode_filter(cut: Cut, highest: Reals) -> ModeWindow | Project:
    """Keeps the modes up to `highest`: by FFT, or where the angles do not allow that, by least squares."""
    if cut.even:
        return ModeWindow(taper(orders(cut.size), highest), UNCHECKED)
    highest = np.minimum(highest, 360 / cut.step_deg)
    check_size(len(highest) * cut.size * min(cut.size, 2 * int(highest.max()) + 1), "modes")
    angle, fits = np.radians(cut.angle_deg), {}
    with progress.stage("Planning the mode filter", len(set(highest))) as advance:
        for last in set(highest):
            fits[last] = fit_with(np.exp(1j * np.outer(angle, np.arange(-last, last + 1))), np.sqrt(np.gradient(angle)))
            advance(1)
    gather, spread = (stacked([fits[last][side] for last in highest]) for side in (0, 1))
    return Project(gather, spread, UNCHECKED)
