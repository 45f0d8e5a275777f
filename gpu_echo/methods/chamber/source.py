"""What an antenna of a given size and ringing time can radiate: few harmonics, each a smooth function of frequency.

The model is a cloud of uncorrelated point sources that fills the antenna's circle. Each radiates at about the feed's
delay, and then ever more weakly until the antenna has stopped ringing. The leading eigenvectors of each harmonic's
covariance over frequency are the unknowns' basis, and the eigenvalues regularise the fit.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.methods.chamber.channel import orders
from gpu_echo.methods.chamber.coupling import bessels
from gpu_echo.methods.gating.sweep import Gate
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Complexes, Reals

RING_PERIODS = 8  # of the centre frequency: a resonance with a Q of 5 has fallen by 44 dB
_RUNG_DOWN = 1e-3  # the model's power at the end of the ringing time
_EARLY = 0.25  # of the ringing time: a response divided by the probe's can start before the feed's delay
_NEGLIGIBLE = 1e-7  # of the source's power
_WEAKEST_HARMONIC = 3e-3  # in amplitude, for a point on the rim at the highest frequency
MOST_UNKNOWNS = 6000


@dataclass(frozen=True, eq=False)
class SourceModel:
    basis: Complexes  # (harmonic, frequency, term): aₙ = basis[n] @ x, for x of unit variance
    window: Gate  # the delays at which its points radiate

    @property
    def order(self) -> int:
        return len(self.basis) // 2

    @property
    def shares(self) -> Reals:
        """(frequency, harmonic): the expected |aₙ|², which sums to 1."""
        return (np.abs(self.basis) ** 2).sum(axis=-1).T

    @property
    def unknowns(self) -> int:
        return int(self.basis.any(axis=1).sum())


def default_ring_s(frequency_hz: Reals) -> float:
    return RING_PERIODS / float(frequency_hz.mean())


def highest_order(frequency_hz: Reals, radius_m: float) -> int:
    size = 2 * np.pi * frequency_hz.max() * radius_m / LIGHT_SPEED
    rim = bessels(int(size + 4 * np.cbrt(size) + 4), np.array(size))
    return max(math.ceil(size), int(np.flatnonzero(np.abs(rim) > _WEAKEST_HARMONIC)[-1]))


def principal(columns: Complexes, floor: float) -> Complexes:
    """Orthogonal columns with the same covariance, strongest first, less those of a mean power under `floor`."""
    power, turn = np.linalg.eigh(columns.conj().T @ columns / len(columns))
    return columns @ turn[:, power > floor][:, ::-1]


def paths(frequency_hz: Reals, start_s: float, stop_s: float) -> tuple[Reals, Complexes]:
    """Gauss-Legendre delays, and a column for each whose covariance is that of unit power spread between the two."""
    nodes, weights = np.polynomial.legendre.leggauss(int(2 * np.ptp(frequency_hz) * (stop_s - start_s)) + 16)
    delays = start_s + (stop_s - start_s) * (nodes + 1) / 2
    return delays, np.exp(-2j * np.pi * np.outer(frequency_hz, delays)) * np.sqrt(weights / 2)


def source_model(frequency_hz: Reals, radius_m: float, order: int, delay_s: float, ring_s: float) -> SourceModel:
    # Steering by true time delay moves an element's pulse by up to the time that light takes to cross the radius.
    crossing = radius_m / LIGHT_SPEED
    window = Gate(delay_s - crossing - _EARLY * ring_s, delay_s + crossing + ring_s)
    if (2 * order + 1) * (np.ptp(frequency_hz) * (window.width_s + 2 * crossing) + 6) > MOST_UNKNOWNS:
        raise EchoError(
            f"an antenna of this radius and ringing time has more than {MOST_UNKNOWNS:,} unknowns over this band. "
            f"Check {option('radius_m')} and {option('ring_s')}, or calibrate the band in parts with "
            f"{option('band_hz')}."
        )
    delays, pulses = paths(frequency_hz, window.start_s, window.stop_s)
    outside = np.maximum(delays - delay_s - crossing, (delay_s - crossing - delays) / _EARLY).clip(0)
    pulses *= _RUNG_DOWN ** (outside / max(ring_s, 1e-30) / 2)
    pulses = principal(pulses / np.linalg.norm(pulses[0]), _NEGLIGIBLE / 10)

    wavenumber = 2 * np.pi * frequency_hz / LIGHT_SPEED
    nodes, weights = np.polynomial.legendre.leggauss(int(wavenumber.max() * radius_m) + 6)
    rings = bessels(order, np.outer(wavenumber, radius_m * (nodes + 1) / 2))
    rings *= np.sqrt(weights * (nodes + 1) / 2)[:, None]
    terms = []
    for harmonic in range(order + 1):
        radial = principal(rings[..., harmonic].astype(complex), _NEGLIGIBLE / 10)
        terms.append(principal((radial[:, :, None] * pulses[:, None, :]).reshape(len(pulses), -1), _NEGLIGIBLE))
    width = max(term.shape[1] for term in terms)
    padded = [np.pad(term, ((0, 0), (0, width - term.shape[1]))) for term in terms]
    return SourceModel(np.stack([padded[abs(n)] for n in orders(order)]), window)
