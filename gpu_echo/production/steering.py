"""A codebook made from steering angles, a taper, phase-shifter bits and random failures."""

import math
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.analysis.directions import Directions
from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.methods.currents.checks import reals
from gpu_echo.production.options import SteeringOptions
from gpu_echo.units import hertz
from gpu_echo.waves import Reals, past

_DRAWN_TOGETHER = 256  # states that share one random stream, so that the draws do not depend on the batches
_MOST_STATES, _MOST_WEIGHTS = 10_000_000, 30_000_000  # the weights of all the aims are made at once


@dataclass(frozen=True, eq=False)
class Steering:
    """Each aim, `trials` times over. Weights are made when they are asked for."""

    aims_deg: Reals  # (aim, 1 or 2)
    weights: NDArray[np.complex128]  # (aim, element)
    trials: int
    failures: float
    seed: int
    labels = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.weights) * self.trials, self.weights.shape[1]

    @property
    def steer_deg(self) -> Reals:
        return np.repeat(self.aims_deg, self.trials, axis=0)

    def rows(self, start: int, stop: int) -> NDArray[Any]:
        weights = self.weights[np.arange(start, stop) // self.trials]
        if self.failures:
            groups = range(start // _DRAWN_TOGETHER, math.ceil(stop / _DRAWN_TOGETHER))
            draws = [np.random.default_rng([self.seed, k]).random((_DRAWN_TOGETHER, self.shape[1])) for k in groups]
            weights *= np.concatenate(draws)[start % _DRAWN_TOGETHER :][: stop - start] >= self.failures
        return weights


def steer(field: NDArray[Any], frequency_hz: Reals, directions: Directions, options: SteeringOptions) -> Steering:
    """Cancels each element's own phase towards each aim, so no positions are needed and the feed is calibrated too.

    `field` is (element, frequency, polarisation, direction).
    """
    aims_deg, f = _aims(directions, options, len(field)), len(frequency_hz) // 2
    if (wanted := options.design_frequency_hz) is not None:
        f = int(np.abs(frequency_hz - wanted).argmin())
        if not abs(frequency_hz[f] - wanted) <= 1e-3 * wanted:
            raise EchoError(
                f"{option('design_frequency_hz')}: the elements have no pattern there. The nearest is "
                f"{hertz(frequency_hz[f])}."
            )
    phase = _phase_towards(field[:, f].astype(complex), directions, aims_deg)
    if options.bits is not None:
        step = 2 * np.pi / 2**options.bits
        phase = step * np.rint((phase - phase[:, :1]) / step)
    weights = _amplitudes(options.taper or "uniform", options.layout, len(field)) * np.exp(-1j * phase)
    return Steering(aims_deg, weights, options.trials or 1, options.failures or 0.0, options.seed or 0)


def _aims(directions: Directions, options: SteeringOptions, elements: int) -> Reals:
    series = {"steer_deg": options.steer_deg}
    if len(directions.lines) == 2:
        series["steer_phi_deg"] = 0 if options.steer_phi_deg is None else options.steer_phi_deg
    elif options.steer_phi_deg is not None:
        raise EchoError(f"{option('steer_phi_deg')}: the elements' patterns are cuts, with one angle. Leave it out.")
    aims = math.prod(len(own) if isinstance(own, range | list | tuple) else np.size(own) for own in series.values())
    if aims > (most := min(1_000_000, _MOST_WEIGHTS // elements)):
        raise EchoError(
            f"{' with '.join(map(option, series))}: that is {aims:,} directions, and the limit for {elements:,} "
            f"elements is {most:,}. Take coarser steps, or sweep them in parts."
        )
    if (states := aims * (options.trials or 1)) > _MOST_STATES:
        raise EchoError(
            f"{option('trials')}: that is {states:,} states in all, and the limit is {_MOST_STATES:,}. Give fewer "
            "trials or angles."
        )
    angles = [reals(np.atleast_1d(own), (-1,), option(name), "angles in degrees") for name, own in series.items()]
    return np.stack([grid.ravel() for grid in np.meshgrid(*angles, indexing="ij")], axis=1)


def _phase_towards(patterns: NDArray[np.complex128], directions: Directions, aims_deg: Reals) -> Reals:
    """(aim, element). Between the measured angles, the phase is carried on at its slope along each axis."""
    lower, upper, fractions = [], [], []
    for line, aims in zip(directions.lines, aims_deg.T, strict=True):
        angles = np.r_[line.angles_deg, line.angles_deg[0] + 360] if line.circular else line.angles_deg
        turned = angles[0] + past(aims, angles[0])
        if turned.max() > angles[-1] + 1e-6:
            raise EchoError(
                f"{option('steer_deg')}: {aims[turned.argmax()]:g}° is outside the elements' {line.name}, "
                f"{angles[0]:g}° to {angles[-1]:g}°. Steer within those."
            )
        place = np.interp(turned, angles, np.arange(len(angles)))
        below = np.minimum(place.astype(int), len(angles) - 2)
        lower.append(below), upper.append((below + 1) % len(line.angles_deg)), fractions.append(place - below)  # type: ignore[func-returns-value]

    def field(index: list[NDArray[np.int64]]) -> NDArray[np.complex128]:  # (aim, element, polarisation)
        return np.moveaxis(patterns[:, :, np.ravel_multi_index(index, directions.shape)], -1, 0)

    corner = field(lower)
    strongest = (np.abs(corner) ** 2).sum(axis=1, keepdims=True).argmax(axis=2, keepdims=True)
    start = np.take_along_axis(corner, strongest, axis=2)[..., 0]
    phase = np.angle(start)
    for axis, fraction in enumerate(fractions):
        beside = np.take_along_axis(field([*lower[:axis], upper[axis], *lower[axis + 1 :]]), strongest, axis=2)[..., 0]
        phase = phase + fraction[:, None] * np.angle(beside * start.conj())
    return phase


def _amplitudes(taper: str, layout: str | None, elements: int) -> Reals:
    sides = re.fullmatch(r"([1-9]\d*)[x×]([1-9]\d*)", str(layout or f"1x{elements}").lower())
    if not sides or int(sides[1]) * int(sides[2]) != elements:
        raise EchoError(
            f"{option('layout')}: '{layout}' is not ROWSxCOLUMNS for {elements} elements. Write it like 16x16."
        )
    chosen = re.fullmatch(r"uniform|hann|hamming|(taylor|chebyshev):-?([1-9]\d(?:\.\d+)?)(?:db)?", str(taper).lower())
    if not chosen:
        raise EchoError(
            f"{option('taper')}: '{taper}' is not known. Use uniform, hann, hamming, taylor:30dB or chebyshev:30dB."
        )

    def window(size: int) -> Reals:
        if not chosen[1]:  # Hann's zeros lie one place beyond the ends, so that every element is driven
            return {"uniform": np.ones(size), "hann": np.hanning(size + 2)[1:-1], "hamming": np.hamming(size)}[
                chosen[0]
            ]
        from scipy.signal import windows

        with warnings.catch_warnings(action="ignore"):  # that a mild Chebyshev window is poor for spectral analysis
            level = float(chosen[2])
            nbar = max(2, math.ceil(2 * (math.acosh(10 ** (level / 20)) / math.pi) ** 2 + 0.5))
            return windows.taylor(size, nbar, level) if chosen[1] == "taylor" else windows.chebwin(size, level)

    amplitudes = np.outer(window(int(sides[1])), window(int(sides[2]))).ravel()
    return amplitudes / amplitudes.max()
