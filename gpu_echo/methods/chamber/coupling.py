"""How each wall antenna couples to each cylindrical harmonic of a source inside the probe circle.

The field that a wall antenna makes there is Σ Cₙ·Jₙ(kρ)·exp(jnφ). By reciprocity it receives Σ Cₙ·aₙ from a source
whose harmonics are aₙ. The probes give hₙ = Cₙ·Jₙ(kr), so near a zero of Jₙ they say nothing about Cₙ. The division
is therefore a Wiener estimate, and what it leaves unknown is carried along as a variance.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.ndimage
import scipy.optimize
from numpy.typing import NDArray

from gpu_echo.methods.chamber.channel import Channel, orders
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Complexes, Reals

_BANDS = 8  # in each, the calibration's error is estimated anew
_FEWEST_IN_A_BAND = 64
_TRIAL_ERRORS = np.logspace(-5, 3, 33)  # over the mean power at a probe
_MOST_SHIFT = 0.3  # of kr at the highest frequency, by which the probes' stated radius may be corrected


@dataclass(frozen=True, eq=False)
class Coupling:
    values: Complexes  # C, (frequency, antenna, harmonic)
    unknown: Reals  # the variance of each value, over `power`
    power: Reals  # (frequency, antenna): the local mean of |C|²
    error: Reals  # (frequency, antenna): the error of one measured harmonic, over `power`
    probe_radius_m: float  # as the zeros of Jₙ show it


def bessels(highest: int, argument: NDArray[Any]) -> NDArray[Any]:
    """Jₙ for n from 0 to `highest`, on a new last axis, from the Fourier series of a plane wave."""
    largest = np.abs(argument).max()
    size = 2 * int(max(highest, largest) + 4 * np.cbrt(largest) + 12)
    wave = np.exp(1j * argument[..., None] * np.sin(2 * np.pi * np.arange(size) / size))
    series = np.fft.fft(wave, norm="forward")[..., : highest + 1]
    return series if np.iscomplexobj(argument) else series.real


def local_mean(values: Reals) -> Reals:
    """Smoothed along the first axis, frequency, over enough resonances to leave only the trend."""
    return scipy.ndimage.gaussian_filter1d(values, max(4, len(values) / 32), axis=0, mode="reflect")


def find_coupling(channel: Channel, order: int) -> Coupling:
    """The coupling to harmonics −`order` to `order`."""
    measured = np.moveaxis(channel.harmonics, -1, 0)  # (frequency, antenna, harmonic)
    every = orders(channel.order)
    wanted = np.abs(every) <= order
    seen = np.abs(measured) ** 2
    total = local_mean(seen.sum(axis=-1))
    total = np.maximum(total, 1e-20 * total.max())
    share = seen / total[..., None]

    rim = channel.wavenumber.max() * channel.probe_radius_m
    present = orders(max(channel.order, int(rim + 4 * np.cbrt(rim) + 4)))
    leakage = np.abs(channel.analysis @ channel.waves(present[-1])) ** 2 * (np.abs(present) > channel.order)

    def at_probes(argument: NDArray[Any]) -> tuple[NDArray[Any], Reals, Reals]:
        """Jₙ, the power of the higher harmonics that the probes take for n, and the power of both."""
        table = bessels(present[-1], argument)
        bessel = table[:, np.abs(every)] * np.where(every < 0, (-1.0) ** every, 1)
        aliased = np.abs(table[:, np.abs(present)]) ** 2 @ leakage.T
        return bessel, aliased, np.abs(bessel) ** 2 + aliased

    _, aliased, expected = at_probes(channel.wavenumber * channel.probe_radius_m)
    spoilt = _error(share, expected)[..., None] + aliased[:, None, wanted]
    radius, loss = _circle_from_zeros(channel, share[..., wanted], spoilt)
    bessel, aliased, expected = at_probes(channel.wavenumber * radius - 1j * loss)
    # Noise shows in the harmonics above kr. Other errors show only in how far the zeros of Jₙ are filled in.
    error = np.maximum(_error(share, expected), _error(share[..., wanted], expected[:, wanted]))
    power = total / (expected.sum(axis=-1)[:, None] + len(every) * error)

    bessel, spoilt = bessel[:, None, wanted], aliased[:, None, wanted] + error[..., None]
    whole = np.abs(bessel) ** 2 + spoilt
    return Coupling(measured[..., wanted] * (bessel.conj() / whole), spoilt / whole, power, error, radius)


def _circle_from_zeros(channel: Channel, share: Reals, spoilt: Reals) -> tuple[float, float]:
    """The most likely radius of the probes' circle, and the loss in nepers from its centre to its rim.

    The radius sets where the zeros of Jₙ(kr) lie, and the loss how deep they are. An error in either is the same for
    every antenna, so more antennas do not average it out.
    """
    wavenumber, n = channel.wavenumber[:, None], np.abs(orders(share.shape[-1] // 2))
    trust = (1 / spoilt) / (1 / spoilt).sum(axis=1, keepdims=True)
    seen, floor = (trust * share).sum(axis=1), (trust * spoilt).sum(axis=1)
    stated = wavenumber * channel.probe_radius_m
    table = bessels(n[-1] + 1, stated[:, 0])
    value, slope = table[:, n], n / stated * table[:, n] - table[:, n + 1]
    bend = -slope / stated - (1 - (n / stated) ** 2) * value

    def cost(shift: float, loss: float) -> float:
        step = shift * wavenumber / wavenumber.max()
        model = (value + step * slope + step**2 / 2 * bend) ** 2 + (loss * slope) ** 2 + floor
        return float(np.log(np.mean(seen / model, axis=0) + 1e-300).mean() + np.log(model).mean())

    decay = channel.decay_s  # no more can be lost on the way than is lost in all
    most_loss = min(0.2, channel.probe_radius_m / (2 * LIGHT_SPEED * decay)) if decay else 0.0
    start = min(np.linspace(-_MOST_SHIFT, _MOST_SHIFT, 41), key=lambda shift: cost(shift, most_loss))
    shift, part = scipy.optimize.minimize(
        lambda x: cost(x[0] / 100, x[1] * most_loss),
        (100 * start, 0.7),
        bounds=((-100 * _MOST_SHIFT, 100 * _MOST_SHIFT), (0, 1)),
    ).x
    return float(channel.probe_radius_m + shift / 100 / wavenumber.max()), float(part * most_loss)


def _error(share: Reals, expected: Reals) -> Reals:
    """The most likely e if |hₙ|² is exponentially distributed about a multiple of `expected` + e."""
    size = len(share)
    bands = np.array_split(np.arange(size), max(1, min(_BANDS, size // _FEWEST_IN_A_BAND)))
    trials = _TRIAL_ERRORS / expected.shape[1]
    found = []
    for band in bands:
        model = expected[band].reshape(-1, 1) + trials  # (sample, trial)
        level = np.moveaxis(share[band], 1, 0).reshape(share.shape[1], -1) @ (1 / model) / len(model)
        cost = np.log(np.maximum(level, 1e-300)) + np.log(model).mean(axis=0)
        found.append(np.log(np.where(level[:, 0] > 0, trials[cost.argmin(axis=1)], trials[-1])))
    centres = [band.mean() for band in bands]
    return np.exp(np.stack([np.interp(np.arange(size), centres, row) for row in np.transpose(found)], axis=1))
