"""The mode spectrum of an antenna at the centre, and where to cut it off.

The antenna's power falls steeply past the order ka. Echoes lie in a floor that changes slowly with the order, and
ends at ka + 2k × offset at the latest.
"""

from dataclasses import dataclass

import numpy as np

from gpu_echo.backends import named
from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.modes.spectrum import highest_order
from gpu_echo.methods.spheres.rings import Rings
from gpu_echo.spherical import transform
from gpu_echo.waves import Complexes, Integers, Reals

_WIDEST_MARGIN = 4.0  # past this, a source within the radius has under −80 dB of its power
_ABOVE_FLOOR = 2.5  # an order with this much more than the floor is mostly the antenna's
_FALLS = 2.0  # from each order to the next, in the antenna's tail
_STRONG = 2e-3  # of the power
_LOUDEST_ECHO = 0.015  # of the power, in one order


@dataclass(frozen=True, eq=False)
class Spectrum:
    """Over the examples.

    Attributes:
        power: (n from 1, frequency).
        highest: The last order kept, at each frequency.
        needed_m: The radius that the spectrum shows, if the filter cuts into it.
    """

    power: Reals
    highest: Integers
    needed_m: float | None

    def cautions(self) -> list[str]:
        if self.needed_m is None:
            return []
        return [
            CodedWarning(
                "filter-cuts-antenna",
                "The mode spectrum is still strong and falling past the cut-off, so a part of the antenna's own "
                f"pattern may have been removed. Check its position, and try {option('radius_m', self.needed_m)}.",
            )
        ]


def order_powers(rings: Rings, patterns: Complexes, order: int) -> Reals:
    """(n from 1, example, frequency): what each order adds to the fit."""
    theta, most_m, host = np.radians(rings.theta_deg), min(order, rings.most_m), named("numpy")
    areas = transform.ring_areas(theta)
    gather = transform.nested(transform.profiles(order, most_m, theta), areas).transpose(0, 2, 1) * areas
    series = transform.to_series(host, transform.series_constants(most_m, np.radians(rings.phi_deg)), patterns)
    power = sum((np.abs(part) ** 2).sum(axis=0) for part in transform.each_m(host, gather, series))
    return np.reshape(power, (order, len(patterns), -1))


def spectrum_of(
    rings: Rings, patterns: Complexes, k: Reals, radius_m: float, offset_m: float, stretch: float
) -> Spectrum:
    """The cut-off is that of a cut's filter, or a little further where the antenna still stands above the floor.

    `stretch` is by how much the antenna may look larger than it is, being nearer the probe than the origin is.
    """
    least, most = (
        highest_order(k, radius_m).astype(int),
        highest_order(k, radius_m * stretch, _WIDEST_MARGIN).astype(int),
    )
    order = min(rings.order, len(rings.theta_deg), 3 * int(most.max()) + 12)
    power = order_powers(rings, patterns, order).sum(axis=1)
    share, n = power / np.maximum(power.sum(axis=0), 1e-300), np.arange(1, order + 1)[:, None]
    beyond = [own[min(last, order - 2) :] for own, last in zip(share.T, most, strict=True)]
    floor, far_floor = (np.array([np.median(own[:count]) for own in beyond]) for count in (8, None))

    def run_past(last: Integers, level: Reals) -> np.ndarray:
        """(n, frequency): the orders after `last`, up to the first that is below its `level`."""
        return np.logical_and.accumulate((share > level) | (n <= last), axis=0) & (n > last)

    # One margin for the whole band, so that the filter does not jump about and give the echoes false delays.
    following = np.pad(np.sqrt(share[1:-1] * share[2:]), ((0, 2), (0, 0)))  # two orders, as odd and even may differ
    steep = np.minimum(_FALLS * following, _LOUDEST_ECHO)
    extra = int(np.median(run_past(least, np.maximum(_ABOVE_FLOOR * floor, steep)).sum(axis=0)))
    highest = np.minimum(np.minimum(least + extra, most), rings.order)
    echoing = n <= highest_order(k, radius_m * stretch + 2 * offset_m)
    tail = run_past(highest, np.maximum(4 * far_floor, np.where(echoing, _LOUDEST_ECHO, _STRONG / 20)))
    cut, needed = (share * tail).sum(axis=0) > _STRONG, None
    if cut.mean() > 0.25:
        size = (highest + tail.sum(axis=0))[cut]
        needed = float(f"{max(np.median((size - np.cbrt(size)) / k[cut]) / stretch, 1.3 * radius_m):.2g}")
    return Spectrum(power, highest, needed)
