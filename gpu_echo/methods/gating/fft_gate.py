"""The network analyser's gate: flat on top, and applied with FFTs.

Multiplying by a gate in delay is convolving with a filter in frequency. Near a band edge part of that filter hangs
over frequencies that were not measured, and the level droops. `edges.correction` renormalises it.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.fft

from gpu_echo import backends
from gpu_echo.methods.gating import edges
from gpu_echo.methods.gating.steps import FftStep, MatrixStep, filter_rows
from gpu_echo.methods.gating.sweep import Gate, Sweep
from gpu_echo.waves import Reals

# Up to this many frequencies, one matrix product is quicker than two padded FFTs.
_DENSE_UP_TO = 256


class Shape(NamedTuple):
    cutoff: float  # from the −6 dB point to the flat top, and to the stop band, in units of 1/span
    sidelobe_db: float


SHAPES = {
    "minimum": Shape(1.4, -48),
    "normal": Shape(2.8, -68),
    "wide": Shape(4.4, -57),
    "maximum": Shape(12.7, -70),
}


def _taps(width: float, transition: float, sidelobe_db: float, size: int) -> Reals:
    """Kaiser's low-pass filter with a gain of 1 at the centre. Widths are fractions of the alias-free range."""
    attenuation = 6 - sidelobe_db  # the ripples from the two sides of a narrow gate can add
    half = int(np.ceil((attenuation - 7.95) / (14.36 * transition) / 2))
    if half > (size - 1) // 2:  # `minimum` takes the whole sweep; it keeps its sidelobes, and its slopes widen by 5%
        half, attenuation = (size - 1) // 2, 2 - sidelobe_db
    taps = np.sinc(width * np.arange(-half, half + 1)) * np.kaiser(2 * half + 1, 0.1102 * (attenuation - 8.7))
    return taps / taps.sum()


def fft_gate(sweep: Sweep, gate: Gate, shape: str, notch: bool) -> FftStep | MatrixStep:
    """The step that keeps the delays in `gate`, or with `notch` all the others."""
    cutoff, sidelobe_db = SHAPES[shape]
    width, transition = gate.width_s / sweep.period_s, 2 * cutoff / (sweep.size - 1)
    taps = _taps(width, transition, sidelobe_db, sweep.size)
    lags = np.arange(len(taps)) - len(taps) // 2
    gather, spread = edges.correction(taps, sweep.size, flat_width=max(0.0, width - transition))

    length = 64 * scipy.fft.next_fast_len(math.ceil((sweep.size + lags[-1]) / 64), real=True)  # mostly radix 8
    kernel = np.zeros(length, complex)
    np.add.at(kernel, lags, taps * np.exp(-2j * np.pi * sweep.step_hz * gate.centre_s * lags))
    response, centring = length * scipy.fft.ifft(kernel), sweep.path(gate.centre_s)
    edge_in, edge_out = gather * centring.conj()[:, None], spread * centring
    constants = (1 - response, edge_in, -edge_out) if notch else (response, edge_in, edge_out)
    if sweep.size > _DENSE_UP_TO:
        return FftStep(*constants)
    return MatrixStep(filter_rows(backends.named("numpy"), None, constants, np.eye(sweep.size, dtype=complex))[0])
