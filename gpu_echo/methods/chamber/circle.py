"""The coupling from probes on one circle, where each cylindrical harmonic can be estimated by itself.

The field that a wall antenna makes there is Σ Cₙ·Jₙ(kρ)·exp(jnφ). By reciprocity it receives Σ Cₙ·aₙ from a source
whose harmonics are aₙ. The probes give hₙ = Cₙ·Jₙ(kr), so near a zero of Jₙ they say nothing about Cₙ. The division
is therefore a Wiener estimate, and what it leaves unknown is carried along as a variance.
"""

from typing import Any

import numpy as np
import scipy.ndimage
import scipy.optimize
from numpy.typing import NDArray

from gpu_echo.methods.chamber.channel import Channel
from gpu_echo.methods.chamber.coupling import Coupling, between_bands, likeliest_error, local_mean
from gpu_echo.methods.chamber.expansion import bessels, orders
from gpu_echo.methods.chamber.probes import Circle
from gpu_echo.units import LIGHT_SPEED
from gpu_echo.waves import Reals

_BANDS = 8  # in each, the calibration's error is estimated anew
_FEWEST_IN_A_BAND = 64
_STEEP = 3.0  # the error that a wrong loss leaves, over that loss, in power: Jₙ is mostly steeper than it is high
_MOST_SHIFT = 0.3  # of kr at the highest frequency, by which the probes' stated radius may be corrected


def from_circle(channel: Channel, circle: Circle, order: int) -> Coupling:
    """The coupling to harmonics −`order` to `order`."""
    measured = np.moveaxis(circle.analysis @ channel.transfer, -1, 0)  # (frequency, antenna, harmonic)
    every = orders(circle.order)
    wanted = np.abs(every) <= order
    seen = np.abs(measured) ** 2
    total = local_mean(seen.sum(axis=-1))
    share = seen / total[..., None]

    rim = channel.wavenumber.max() * circle.radius_m
    present = orders(max(circle.order, int(rim + 4 * np.cbrt(rim) + 4)))
    leakage = np.abs(circle.analysis @ circle.waves(present[-1])) ** 2 * (np.abs(present) > circle.order)

    def at_probes(argument: NDArray[Any]) -> tuple[NDArray[Any], Reals, Reals]:
        """Jₙ, the power of the higher harmonics that the probes take for n, and the power of both."""
        table = bessels(present[-1], argument)
        bessel = table[:, np.abs(every)] * np.where(every < 0, (-1.0) ** every, 1)
        aliased = np.abs(table[:, np.abs(present)]) ** 2 @ leakage.T
        return bessel, aliased, np.abs(bessel) ** 2 + aliased

    _, aliased, expected = at_probes(channel.wavenumber * circle.radius_m)
    spoilt = _error(share, expected)[..., None] + aliased[:, None, wanted]
    radius, loss, doubt = _circle_from_zeros(channel, circle.radius_m, share[..., wanted], spoilt)
    bessel, aliased, expected = at_probes(channel.wavenumber * radius - 1j * loss)
    # Noise shows in the harmonics above kr. Other errors show only in how far the zeros of Jₙ are filled in.
    error = np.maximum(_error(share, expected), _error(share[..., wanted], expected[:, wanted]))
    power = total / (expected.sum(axis=-1)[:, None] + len(every) * error)

    bessel, spoilt = bessel[:, None, wanted], aliased[:, None, wanted] + error[..., None]
    whole = np.abs(bessel) ** 2 + spoilt
    values = measured[..., wanted] * (bessel.conj() / whole)
    return Coupling(values, spoilt / whole, power, error * values.shape[-1], radius, _STEEP * doubt)


def _circle_from_zeros(channel: Channel, stated_m: float, share: Reals, spoilt: Reals) -> tuple[float, float, float]:
    """The likeliest radius of the probes' circle, the loss in nepers from its centre to its rim, and its variance.

    The radius sets where the zeros of Jₙ(kr) lie, and the loss how deep they are. An error in either is the same for
    every antenna, so more antennas do not average it out.
    """
    wavenumber, n = channel.wavenumber[:, None], np.abs(orders(share.shape[-1] // 2))
    trust = (1 / spoilt) / (1 / spoilt).sum(axis=1, keepdims=True)
    seen, floor = (trust * share).sum(axis=1), (trust * spoilt).sum(axis=1)
    stated = wavenumber * stated_m
    table = bessels(n[-1] + 1, stated[:, 0])
    value, slope = table[:, n], n / stated * table[:, n] - table[:, n + 1]
    bend = -slope / stated - (1 - (n / stated) ** 2) * value

    def cost(shift: float, loss: float) -> float:
        step = shift * wavenumber / wavenumber.max()
        model = (value + step * slope + step**2 / 2 * bend) ** 2 + (loss * slope) ** 2 + floor
        return float(np.log(np.mean(seen / model, axis=0) + 1e-300).mean() + np.log(model).mean())

    decay = channel.decay_s  # no more can be lost on the way than is lost in all
    most_loss = min(0.2, stated_m / (2 * LIGHT_SPEED * decay)) if decay else 0.0
    start = min(np.linspace(-_MOST_SHIFT, _MOST_SHIFT, 41), key=lambda shift: cost(shift, most_loss))
    shift, part = scipy.optimize.minimize(
        lambda x: cost(x[0] / 100, x[1] * most_loss),
        (100 * start, 0.7),
        bounds=((-100 * _MOST_SHIFT, 100 * _MOST_SHIFT), (0, 1)),
    ).x
    losses = np.linspace(0, most_loss, 11)
    costs = seen.size * np.array([cost(shift / 100, loss) for loss in losses])
    doubt = np.average((losses - part * most_loss) ** 2, weights=np.exp(costs.min() - costs))
    return float(stated_m + shift / 100 / wavenumber.max()), float(part * most_loss), float(doubt)


def _error(share: Reals, expected: Reals) -> Reals:
    """The most likely e if |hₙ|² is exponentially distributed about a multiple of `expected` + e."""
    size = len(share)
    bands = np.array_split(np.arange(size), max(1, min(_BANDS, size // _FEWEST_IN_A_BAND)))
    return between_bands(size, bands, [likeliest_error(share[band], expected[band])[0] for band in bands])
