"""The noise in a trace, from the delays where nothing arrives."""

import math

import numpy as np

from gpu_echo.backends.job import Array
from gpu_echo.backends.standard import Backend
from gpu_echo.waves import Reals

_QUIET = 0.25  # the share of the delays that must be free of paths
_CLIP = 3.0  # delays with more than this times the noise power are taken for paths
# The mean of an exponential variable of mean 1, over the draws under _CLIP.
_CLIPPED_MEAN = 1 - _CLIP / math.expm1(_CLIP)


def window(size: int) -> Reals:
    """A Kaiser window of unit energy whose sidelobes, near −90 dB, hide under any instrument's noise."""
    taper = np.kaiser(size, min(12.0, size / 4))
    return taper / np.linalg.norm(taper)


def estimate(backend: Backend, rows: Array, taper: Array) -> Array:
    """The rms noise of one sample, for each row on its own, so that a row's result does not depend on its batch."""
    xp, length = backend.xp, 2 * rows.shape[1]
    delays = backend.fft(rows * taper, length)
    power = xp.real(delays) ** 2 + xp.imag(delays) ** 2  # exponential where there is only noise
    level = xp.sort(power, axis=-1, stable=False)[:, int(_QUIET * length)] / -math.log1p(-_QUIET)
    for _ in range(3):
        # The weights fall from 1 to 0 about the clip, so rounding cannot make the estimate jump.
        weight = backend.clip(_CLIP + 0.5 - power / xp.maximum(level, 1e-30)[:, None], 0.0, 1.0)
        level = xp.sum(weight * power, axis=-1) / xp.maximum(xp.sum(weight, axis=-1), 1.0) / _CLIPPED_MEAN
    return xp.sqrt(level)
