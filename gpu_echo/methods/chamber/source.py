"""What an antenna of a given size and ringing time can radiate: few waves, each a smooth function of frequency.

The model is a cloud of uncorrelated point sources that fills the antenna's radius. Each radiates at about the feed's
delay, and then ever more weakly until the antenna has stopped ringing. The leading eigenvectors of each wave's
covariance over frequency are the unknowns' basis, and the eigenvalues regularise the fit. An array of known elements
has their patterns in place of the waves, and only the gain of each is unknown.
"""

import functools
from dataclasses import dataclass

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.methods.chamber.expansion import Waves, cloud
from gpu_echo.methods.gating.sweep import Gate
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Complexes, Integers, Reals, wavenumber

RING_PERIODS = 8  # of the centre frequency: a resonance with a Q of 5 has fallen by 44 dB
_RUNG_DOWN = 1e-3  # the model's power at the end of the ringing time
_EARLY = 0.25  # of the ringing time: a response divided by the probe's can start before the feed's delay
_NEGLIGIBLE = 1e-7  # of the source's power
_TELLING = 2e-6  # likewise
MOST_UNKNOWNS = 6000


@dataclass(frozen=True, eq=False)
class SourceModel:
    basis: Complexes  # (wave, frequency, term): a = basis[wave] @ x, for x of unit variance
    window: Gate  # the delays at which its points radiate
    degree: Integers  # of each wave, and 0 for an element
    elements: Complexes | None = None  # (frequency, wave, element): the patterns, if the unknowns are their gains

    @functools.cached_property
    def terms(self) -> list[Complexes]:
        """Each wave's basis, less its padding."""
        return [own[:, own.any(axis=0)] for own in self.basis]

    @functools.cached_property
    def shares(self) -> Reals:
        """(frequency, wave): the expected |a|², which sums to 1."""
        return (np.abs(self.basis) ** 2).sum(axis=-1).T

    @functools.cached_property
    def overlap(self) -> Complexes | None:
        """(frequency, element, element): the inner products of their patterns."""
        return None if self.elements is None else self.elements.conj().mT @ self.elements

    @property
    def pattern_power(self) -> Reals:
        """The expected mean power of a pattern, at each frequency."""
        return np.asarray((self.shares * (1 if self.overlap is None else self.overlap.diagonal(0, 1, 2).real)).sum(1))

    @property
    def unknowns(self) -> int:
        """Those that are strong enough to take up a sample's noise."""
        return int((np.mean(np.abs(self.basis) ** 2, axis=1) > _TELLING).sum())


def default_ring_s(frequency_hz: Reals) -> float:
    return RING_PERIODS / float(frequency_hz.mean())


def principal(columns: Complexes, floor: float) -> Complexes:
    """Orthogonal columns with the same covariance, strongest first, less those of a mean power under `floor`."""
    power, turn = np.linalg.eigh(columns.conj().T @ columns / len(columns))
    return columns @ turn[:, power > floor][:, ::-1]


def paths(frequency_hz: Reals, start_s: float, stop_s: float) -> tuple[Reals, Complexes]:
    """Gauss-Legendre delays, and a column for each whose covariance is that of unit power spread between the two."""
    nodes, weights = np.polynomial.legendre.leggauss(int(2 * np.ptp(frequency_hz) * (stop_s - start_s)) + 16)
    delays = start_s + (stop_s - start_s) * (nodes + 1) / 2
    return delays, np.exp(-2j * np.pi * np.outer(frequency_hz, delays)) * np.sqrt(weights / 2)


def source_model(frequency_hz: Reals, radius_m: float, waves: Waves, delay_s: float, ring_s: float) -> SourceModel:
    pulses, window = _pulses(frequency_hz, radius_m, len(waves.degree), delay_s, ring_s)
    terms = []
    for rings in cloud(waves, wavenumber(frequency_hz), radius_m):
        radial = principal(rings.astype(complex), _NEGLIGIBLE / 10)
        terms.append(principal((radial[:, :, None] * pulses[:, None, :]).reshape(len(pulses), -1), _NEGLIGIBLE))
    width = max(term.shape[1] for term in terms)
    padded = np.stack([np.pad(term, ((0, 0), (0, width - term.shape[1]))) for term in terms])
    return SourceModel(padded[waves.degree], window, waves.degree)


def array_model(
    frequency_hz: Reals, radius_m: float, elements: Complexes, delay_s: float, ring_s: float
) -> SourceModel:
    size = elements.shape[-1]
    pulses, window = _pulses(frequency_hz, radius_m, size, delay_s, ring_s)
    return SourceModel(np.tile(pulses / np.sqrt(size), (size, 1, 1)), window, np.zeros(size, np.int64), elements)


def _pulses(frequency_hz: Reals, radius_m: float, waves: int, delay_s: float, ring_s: float) -> tuple[Complexes, Gate]:
    """The basis of one point's spectrum, and the delays that it covers."""
    # Steering by true time delay moves an element's pulse by up to the time that light takes to cross the radius.
    crossing = radius_m / LIGHT_SPEED
    window = Gate(delay_s - crossing - _EARLY * ring_s, delay_s + crossing + ring_s)
    if waves * (np.ptp(frequency_hz) * (window.width_s + 2 * crossing) + 6) > MOST_UNKNOWNS:
        raise EchoError(
            f"an antenna of this radius and ringing time has more than {MOST_UNKNOWNS:,} unknowns over this band. "
            f"Check {option('radius_m')} and {option('ring_s')}, or calibrate the band in parts with "
            f"{option('band_hz')}."
        )
    delays, pulses = paths(frequency_hz, window.start_s, window.stop_s)
    outside = np.maximum(delays - delay_s - crossing, (delay_s - crossing - delays) / _EARLY).clip(0)
    pulses *= _RUNG_DOWN ** (outside / max(ring_s, 1e-30) / 2)
    return principal(pulses / np.linalg.norm(pulses[0]), _NEGLIGIBLE / 10), window
