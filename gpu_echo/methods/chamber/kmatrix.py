"""Time reversal, divided by K.

Time reversal gives CᴴY = K·a with K = CᴴC, and takes K for the identity. What K really is makes the speckle, and the
bias towards directions that the antennas hear well. At one frequency K has only the rank of the antennas. Summed over a
Gaussian window w, within which the unit changes little and the chamber a great deal, it can be inverted:
a = (Σ w·CᴴC)⁻¹·Σ w·CᴴY. Each sample has the weight that the inverse gives it, which is low near a zero of Jₙ.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.interpolate

from gpu_echo.methods.chamber.channel import Channel
from gpu_echo.methods.chamber.inverse import NormalEquations
from gpu_echo.methods.chamber.products import Windows
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Complexes, Reals, wavenumber

_SPARE_ORDERS = 2  # above kR
_WIDEST = 1 / 16  # of the band
_REACH = 5.0  # of a window, in standard deviations


@dataclass(frozen=True, eq=False)
class KMatrix:
    inverse: NormalEquations
    frequency_hz: Reals
    width_hz: float  # the windows' standard deviation
    radius_m: float
    delay_s: float

    @property
    def centres_hz(self) -> Reals:
        low, high = self.frequency_hz.min(), self.frequency_hz.max()
        return np.linspace(low, high, max(4, math.ceil((high - low) / self.width_hz) + 1))

    def window(self, centre_hz: float) -> Complexes:
        """Over frequency. Its phase takes the feed's delay out."""
        off = self.frequency_hz - centre_hz
        inside = np.abs(off) < _REACH * self.width_hz
        return np.asarray(inside * np.exp(2j * np.pi * off * self.delay_s - (off / self.width_hz) ** 2 / 2))

    def summed(self, centre_hz: float, antennas: slice = slice(None)) -> Complexes:
        """Σ w·CᴴC for those antennas."""
        near = np.flatnonzero(window := np.abs(self.window(centre_hz)))
        root = np.sqrt(self.inverse.weight[near, antennas] * window[near, None])
        rows = self.inverse.coupling.values[near, antennas] * root[..., None]
        rows = rows.reshape(-1, rows.shape[-1])
        return np.asarray(rows.conj().T @ rows)

    def spread(self, centre_hz: float) -> Reals:
        """S in K⁻¹ ≈ S·(S·K·S + 1)⁻¹·S: how strong each wave is expected to be. It is 0 above the order kept."""
        at, source = np.abs(self.frequency_hz - centre_hz).argmin(), self.inverse.source
        kept = source.degree <= math.ceil(wavenumber(centre_hz) * self.radius_m) + _SPARE_ORDERS
        return np.asarray(kept * np.sqrt(source.shares[at]))

    def factors(self) -> Windows:
        centres, solvers = self.centres_hz, []
        for centre in centres:
            both = np.outer(spread := self.spread(centre), spread)
            solvers.append(both * np.linalg.inv(both * self.summed(centre) + np.eye(len(both))))
        between = scipy.interpolate.CubicSpline(centres, np.eye(len(centres)))(self.frequency_hz).T
        between = np.where(np.abs(between) > 1e-9, between, 0)  # subnormal numbers would slow the product
        late = np.exp(-2j * np.pi * (self.frequency_hz - centres[:, None]) * self.delay_s)
        return Windows(np.stack([self.window(centre) for centre in centres]), np.stack(solvers), between * late)


def k_matrix(channel: Channel, inverse: NormalEquations, radius_m: float, delay_s: float, ring_s: float) -> KMatrix:
    """The width is between the least that holds a sample for each wave, and that over which the unit changes."""
    frequency = channel.frequency_hz
    step = np.ptp(frequency) / (len(frequency) - 1)
    independent = max(step, 1 / (2 * channel.decay_s)) if channel.decay_s else step
    waves = (inverse.source.degree <= math.ceil(channel.wavenumber.mean() * radius_m) + _SPARE_ORDERS).sum()
    least = independent * max(1, waves / len(channel.antennas))
    most = 1 / (2 * np.pi * (2 * radius_m / LIGHT_SPEED + ring_s / 4))
    width = min(math.sqrt(least * most) / 2, _WIDEST * np.ptp(frequency))
    return KMatrix(inverse, frequency, max(step, width), radius_m, delay_s)
