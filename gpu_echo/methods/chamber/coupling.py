"""How each wall antenna couples to each wave that a unit can radiate.

A wall antenna receives Σ C·a from a source whose coefficients are a. The channel is that for sources whose coefficients
P are known, so H = P·C + noise. In a chamber all waves arrive about equally strongly, and with that as the prior, C has
a Wiener estimate. What the sources leave unknown is carried along as a variance.

A dummy unit among the probes scatters, and adds outgoing waves to the regular ones. Only the regular ones couple to a
unit's free-space pattern. Probes at two distances tell the two apart. On spheres some must point along the radius:
tangential ones alone fail for the TM waves of degree n where kr passes √(n(n+1)) between the two.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import scipy.ndimage
import scipy.optimize
from numpy.typing import NDArray

from gpu_echo import progress
from gpu_echo.methods.chamber.channel import Channel
from gpu_echo.methods.chamber.expansion import Waves, cloud, waves_to, waves_within
from gpu_echo.methods.chamber.probes import Probes
from gpu_echo.waves import Complexes, Reals

UNIT_NOISE = 1e-4  # a unit is taken to be measured 40 dB above the noise, or as well as the channel if that is worse
_TRIAL_ERRORS = np.logspace(-5, 3, 33)  # over the mean power at a probe
_BANDS, _SAMPLES_IN_A_BAND = 6, 600  # in each, the error is estimated anew, from so many samples of each antenna
_FAINTEST = 0.01  # of the noise: a wave that the sources hear less well than this is left out
_SCALE_SAMPLES, _SMALL_SHIFT, _CONVINCING = 48, 0.02, 25.0  # frequencies; of kr; of the log-likelihood
_DUMMIES = (0.0, 0.3, 3.0, 30.0)  # the outgoing waves' power over that of one regular wave. 4 matched dipoles give 1.
_USUAL_DUMMY = 3.0  # too few probes make a dummy look weaker than it is

Known = Callable[[int], Complexes]  # P at one frequency, by its index, as (source, wave)


@dataclass(frozen=True, eq=False)
class Coupling:
    values: Complexes  # C, (frequency, antenna, wave)
    unknown: Reals  # the variance of each value, over `power`
    power: Reals  # (frequency, antenna): the local mean of |C|²
    noise: Reals  # (frequency, antenna): the channel's error, over its mean power
    probe_radius_m: float | None = None  # as the channel shows it
    bias: float = 0.0  # the variance of an error that is the same for every antenna, over the power
    # (frequency, wave): with a dummy, the variance that is other waves and not noise. A dummy scatters the very waves
    # that are being measured, so no sum over antennas or frequencies averages that out.
    leak: Reals | None = None


def local_mean(values: Reals) -> Reals:
    """Smoothed along the first axis, frequency, over enough resonances to leave only the trend. It is never zero."""
    mean = scipy.ndimage.gaussian_filter1d(values, max(4, len(values) / 32), axis=0, mode="reflect")
    return np.asarray(np.maximum(mean, 1e-20 * mean.max()))


def likeliest_error(seen: Reals, expected: Reals) -> tuple[Reals, Reals]:
    """For each antenna, e if `seen` is exponentially distributed about a multiple of `expected` + e; and its cost.

    `seen` is (frequency, antenna, sample), and `expected` (frequency, sample), with rows that add up to about 1.
    """
    trials = _TRIAL_ERRORS / expected.shape[1]
    model = expected.reshape(-1, 1) + trials
    level = np.moveaxis(seen, 1, 0).reshape(seen.shape[1], -1) @ (1 / model) / len(model)
    cost = np.log(np.maximum(level, 1e-300)) + np.log(model).mean(axis=0)
    return np.where(level[:, 0] > 0, trials[cost.argmin(axis=1)], trials[-1]), cost.min(axis=1)


def between_bands(size: int, bands: list[NDArray[np.int64]], errors: list[Reals]) -> Reals:
    """(frequency, antenna), from each antenna's error in each band."""
    centres = [band.mean() for band in bands]
    return np.exp(np.stack([np.interp(np.arange(size), centres, row) for row in np.log(errors).T], axis=1))


def from_elements(channel: Channel) -> Coupling:
    """Here the waves are the elements' own patterns, so the channel is C itself."""
    values = channel.transfer.transpose(2, 0, 1)
    power = local_mean((np.abs(values) ** 2).mean(axis=-1))
    return Coupling(values, np.full(values.shape, UNIT_NOISE), power, np.full(power.shape, UNIT_NOISE))


def from_probes(channel: Channel, probes: Probes, waves: Waves, radius_m: float) -> Coupling:
    wavenumber, radii = channel.wavenumber, probes.radii_m
    present = waves_to(probes.dimensions, waves_within(probes.dimensions, wavenumber.max() * radii.max()).order + 1)
    present = present if present.order > waves.order else waves
    regular, outgoing = (present.of_probes(probes.position_m, probes.direction, way) for way in (False, True))
    wanted = present.degree <= waves.order
    if not probes.layered:
        scale = _likeliest_scale(channel, regular, radii.mean())
        found = from_known(channel, lambda at: regular(wavenumber[at] * scale), wanted)
        return dataclasses.replace(found, probe_radius_m=float(radii.mean() * scale))
    if radii.min() <= radius_m:
        return from_known(channel, lambda at: regular(wavenumber[at]), wanted)
    filled, rim = (
        np.linalg.norm(parts, axis=-1)[present.degree].T
        for parts in (cloud(present, wavenumber, radius_m), present.excited(wavenumber * radius_m))
    )
    found = from_known(
        channel, lambda at: regular(wavenumber[at]), wanted, lambda at: outgoing(wavenumber[at]) * filled[at]
    )
    # A dummy whose parts are at its rim has more of the high waves than the model has, and they add up in step.
    worst = 2 * np.maximum(1, rim / filled)[:, wanted] ** 2
    return found if found.leak is None else dataclasses.replace(found, leak=found.leak * worst)


def _likeliest_scale(channel: Channel, regular: Callable[[float], Complexes], stated_m: float) -> float:
    """The probes' true radius over the one stated, if the channel leaves no doubt that they differ.

    The radius sets the frequencies at which a wave vanishes on the sphere. Near those, a small error is a large one.
    """
    wavenumber, measured = channel.wavenumber, channel.transfer.T
    size, sources, _ = measured.shape
    sampled = np.unique(np.linspace(0, size - 1, _SCALE_SAMPLES).round().astype(int))
    measured = (measured / np.sqrt(local_mean((np.abs(measured) ** 2).sum(axis=1)))[:, None])[sampled]
    parts = [_along_axes(regular(wavenumber[at]), own) for at, own in zip(sampled[4::8], measured[4::8], strict=True)]
    error = np.median(likeliest_error(*map(np.array, zip(*parts, strict=True)))[0])

    def cost(scale: float) -> float:
        """The negative log-likelihood, as if the antennas were one: in a chamber they share few modes."""
        level, volume = 0.0, 0.0
        for at, own in zip(sampled, measured, strict=True):
            gram = scipy.linalg.blas.zherk(1, regular(wavenumber[at] * scale), lower=True)
            root = scipy.linalg.cholesky(gram / np.trace(gram).real + error * np.eye(sources), lower=True)
            level += np.linalg.norm(scipy.linalg.solve_triangular(root, own, lower=True), axis=0) ** 2
            volume += 2 * np.log(root.diagonal().real).sum()
        return float(len(sampled) * sources * np.log(level + 1e-300).mean() + volume)

    step, stated = _SMALL_SHIFT / (wavenumber.max() * stated_m), cost(1)
    if min(cost(1 - step), cost(1 + step)) >= stated:
        return 1.0
    best = scipy.optimize.minimize_scalar(cost, bounds=(1 - 15 * step, 1 + 15 * step), options={"xatol": step / 4})
    return float(best.x) if best.fun < stated - _CONVINCING else 1.0


def from_known(channel: Channel, regular: Known, wanted: NDArray[np.bool_], outgoing: Known | None = None) -> Coupling:
    """The coupling to the `wanted` ones of the `regular` waves. `outgoing` is for a dummy of strength 1."""
    measured = channel.transfer.T  # (frequency, source, antenna)
    size, sources, antennas = measured.shape
    total = local_mean((np.abs(measured) ** 2).sum(axis=1))

    def known(at: int, dummy: float) -> Complexes:
        return np.hstack([regular(at), outgoing(at) * np.sqrt(dummy)]) if outgoing and dummy else regular(at)

    def judged(band: NDArray[np.int64], dummy: float) -> tuple[Reals, Reals]:
        parts = [_along_axes(known(at, dummy), measured[at] / np.sqrt(total[at])) for at in band]
        return likeliest_error(*map(np.array, zip(*parts, strict=True)))

    sampled = np.unique(np.linspace(0, size - 1, _BANDS * -(-_SAMPLES_IN_A_BAND // sources)).round().astype(int))
    bands = np.array_split(sampled, _BANDS)
    dummy = min(_DUMMIES, key=lambda dummy: judged(sampled[1::3], dummy)[1].sum()) if outgoing else 0.0
    error = between_bands(size, bands, [judged(band, dummy)[0] for band in bands])

    values = np.empty((size, antennas, wanted.sum()), complex)
    unknown, gain, leak = np.empty(values.shape), np.empty(size), np.empty((size, wanted.sum()))
    with progress.stage("Finding the coupling", size) as advance:
        for at in range(size):
            matrix = known(at, dummy)
            gain[at] = (heard := np.vecdot(matrix.T, matrix.T).real).sum()
            # One estimator serves all the antennas, and each one's variance then counts its own noise.
            usual = np.median(own := error[at] * gain[at])
            asked = np.pad(wanted, (0, len(heard) - len(wanted)))
            kept = asked | (heard > _FAINTEST * usual)
            matrix, rows = matrix[:, kept], np.flatnonzero(asked[kept])
            estimator = _wiener(matrix, usual, rows)
            values[at] = (estimator @ measured[at]).T
            left = 1 - np.einsum("jp,pj->j", estimator, matrix[:, rows]).real
            passed = np.vecdot(estimator, estimator).real  # of the noise
            leak[at] = (left - usual * passed).clip(0)
            unknown[at] = leak[at] + np.outer(own, passed)
            advance(1)
    power = total / (gain[:, None] * (1 + sources * error))
    return Coupling(
        values, unknown.clip(0, 1), power, sources * error, leak=leak * max(1, _USUAL_DUMMY / dummy) if dummy else None
    )


def _along_axes(matrix: Complexes, measured: Complexes) -> tuple[Reals, Reals]:
    """Each antenna's power along each principal axis of the sources, and the share that is expected there."""
    sources, waves = matrix.shape
    if sources <= waves:
        power, axes = np.linalg.eigh(matrix @ matrix.conj().T)
    else:
        axes, values, _ = np.linalg.svd(matrix, full_matrices=False)
        power = values**2
    along = axes.conj().T @ measured
    spare = sources - len(power)  # axes along which there can only be noise
    rest = (np.abs(measured - axes @ along) ** 2).sum(axis=0) / max(spare, 1)
    return np.vstack([np.abs(along) ** 2, np.tile(rest, (spare, 1))]).T, np.pad(power.clip(0) / power.sum(), (0, spare))


def _wiener(matrix: Complexes, noise: float, rows: NDArray[np.int64]) -> Complexes:
    """Those rows of (PᴴP + noise)⁻¹·Pᴴ, through the smaller of PᴴP and PPᴴ."""
    tall = matrix.shape[0] > matrix.shape[1]
    gram = scipy.linalg.blas.zherk(1, matrix, trans=2 * tall)
    factor = scipy.linalg.cho_factor(gram + noise * np.eye(len(gram)), check_finite=False)
    if tall:
        return np.asarray(matrix @ scipy.linalg.cho_solve(factor, np.eye(len(gram))[:, rows])).conj().T
    return np.asarray(scipy.linalg.cho_solve(factor, matrix[:, rows])).conj().T
