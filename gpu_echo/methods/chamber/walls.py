"""How far away the nearest wall is, from the channel alone."""

import numpy as np
import scipy.ndimage

from gpu_echo.methods.chamber.channel import Channel
from gpu_echo.methods.chamber.coupling import Coupling
from gpu_echo.methods.chamber.expansion import orders, steering
from gpu_echo.units import LIGHT_SPEED

_ECHO_OVER_SPECKLE = 12.0  # in power
_FAINTEST_ECHO = 0.1  # of the strongest


def first_echo_s(channel: Channel, coupling: Coupling, probe_radius_m: float) -> float | None:
    """The time from the centre to the nearest wall and back, or None if no echo stands out of the speckle.

    A wave that leaves the centre in one direction and later arrives from it has been turned back by a wall. So the
    echo is a peak in the correlation between opposite plane waves, which no cable can shift.
    """
    frequency, size, order = channel.frequency_hz, len(channel.frequency_hz), coupling.values.shape[-1] // 2
    directions = 4 * (order + 1)
    taper = np.cos(2 * np.pi * orders(order) / directions)
    beams = steering(360 * np.arange(directions) / directions, order).conj() * taper
    waves = (coupling.values / np.sqrt(coupling.power)[..., None])[np.argsort(frequency)] @ beams.T
    opposite = (waves * np.roll(waves, directions // 2, axis=-1).conj()).sum(axis=1).T
    power = np.abs(np.fft.ifft(opposite * np.hanning(size), 8 * size)[:, : 4 * size]) ** 2  # (direction, delay)
    delays = np.arange(4 * size) * (size - 1) / (8 * size * np.ptp(frequency))
    speckle = np.median(power[:, : max(128, size // 2)]) / np.log(2)
    peaks = (power == scipy.ndimage.maximum_filter1d(power, 17)) & (delays > 2 * probe_radius_m / LIGHT_SPEED)
    least = max(_ECHO_OVER_SPECKLE * speckle, _FAINTEST_ECHO * (power * peaks).max())
    found = np.flatnonzero((peaks & (power > least)).any(axis=0))
    return float(delays[found[0]]) if len(found) else None
