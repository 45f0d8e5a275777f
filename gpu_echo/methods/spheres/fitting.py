"""The waves of a pattern that may have gaps.

Across a gap the fit takes the likeliest field for the pattern's own mode spectrum. That spectrum is found with the fit,
in turns: a sharp edge fills the high orders, and each turn makes the edge smoother.
"""

import dataclasses

import numpy as np
import scipy

from gpu_echo.messages import CodedWarning
from gpu_echo.methods.spheres.rings import Rings
from gpu_echo.methods.spheres.steps import Analyse, Resample, Synthesise
from gpu_echo.plans.chain import through
from gpu_echo.plans.step import Step
from gpu_echo.spherical.transform import ring_areas
from gpu_echo.waves import Complexes, Reals, decibels, spherical_frame

_TURNS = 5
_REPEATS = 0.3  # in rms: more than a room's echoes make them differ
_FAINTEST = 1e-6  # no order is taken to be weaker than this, so that rounding and noise stay small in a gap
_SLACK = 1e-3  # of the weakest order: what is taken for noise, and not followed into a gap


def _envelope(power: Reals) -> Reals:
    """Falling from 1."""
    falling = np.maximum.accumulate(power[::-1])[::-1]
    return np.asarray(np.maximum(falling / max(falling[0], 1e-300), _FAINTEST))


def levelled(patterns: Complexes) -> Complexes:
    """Examples with the same power at each frequency, so that each frequency has an equal say."""
    peak = np.abs(patterns).max(axis=(0, 1, 2, 3))
    scaled = patterns / np.where(peak > 0, peak, 1)
    return np.asarray(scaled / np.sqrt(np.maximum((np.abs(scaled) ** 2).mean(axis=(0, 1, 2, 3)), 1e-30)))


def filled(rings: Rings, patterns: Complexes, turns: int = _TURNS) -> tuple[Rings, list[Step], list[Step]]:
    """The grid with every phi, the steps to it, and the steps back. One turn leaves the gaps empty."""
    if rings.all_phis:
        return rings, [], []
    even = rings.even_phi_deg
    m = np.arange(len(even) // 2 + 1)
    halves = np.where((m == 0) | (2 * m == len(even)), 1, 2)

    def kernel(new_deg: Reals, old_deg: Reals, spectrum: Reals) -> Reals:
        new, old = (np.exp(1j * np.outer(np.radians(each), m)) for each in (new_deg, old_deg))
        return np.asarray((new * spectrum * halves @ old.conj().T).real / len(even))

    masks, kind = np.unique(rings.present, axis=0, return_inverse=True)
    spectrum, patterns = np.ones(m.size), levelled(patterns)
    for _ in range(turns):
        across, among = (kernel(each, rings.phi_deg, spectrum) for each in (even, rings.phi_deg))
        matrices = np.zeros((len(masks), *across.shape))
        for matrix, mask in zip(matrices, masks, strict=True):
            matrix[:, mask] = np.linalg.solve(
                among[mask][:, mask] + _SLACK * spectrum[-1] * np.eye(mask.sum()), across[:, mask].T
            ).T
        step = Resample(matrices[kind.ravel()] if len(masks) > 1 else matrices)
        power = (np.abs(np.fft.fft(through([step], patterns), axis=3)) ** 2).sum(axis=(0, 1, 2, 4))
        spectrum = _envelope(power[m] + power[-m])
    whole = Rings(rings.theta_deg, even, np.ones((len(rings.theta_deg), len(even)), bool))
    return whole, [step], [Resample(kernel(rings.phi_deg, even, np.ones(m.size))[None])]


def analysis(rings: Rings, order: int, patterns: Complexes | None = None) -> Analyse:
    """For rings that have every phi. If thetas are missing, the examples `patterns` say how to bridge the gaps."""
    order = min(order, rings.order)
    step = Analyse(rings.theta_deg, rings.phi_deg, min(order, rings.most_m), np.full(order, 1e-13))
    if rings.all_thetas or patterns is None:
        return step
    step, patterns = dataclasses.replace(step, penalty=np.full(order, 1e-2)), levelled(patterns)
    for _ in range(_TURNS):
        power = by_order(through([step], patterns)).sum(axis=1) / (2 * np.arange(order) + 3)
        spectrum = _envelope(power)
        step = dataclasses.replace(step, penalty=_SLACK * spectrum[-1] / spectrum)
    return step


def synthesis(step: Analyse, theta_deg: Reals, phi_deg: Reals) -> Synthesise:
    """For the waves that `step` gives."""
    return Synthesise(np.array(theta_deg, float), np.array(phi_deg, float), step.most_m, len(step.penalty))


def by_order(waves: Complexes) -> Reals:
    """(n, frequency): the mode spectrum of some examples."""
    return np.asarray((np.abs(waves) ** 2).sum(axis=(0, 1, 2)))


def power_of(rings: Rings, patterns: Complexes) -> Reals:
    """At each frequency: the integral over the rings."""
    return np.asarray(ring_areas(np.radians(rings.theta_deg)) @ (np.abs(patterns) ** 2).mean(axis=3).sum(axis=(0, 1)))


def on_rings(rings: Rings, samples: Complexes) -> tuple[Complexes, list[str]]:
    """Some examples as patterns, and any doubt that their two polarisations are what they are called."""
    patterns = through(rings.there, samples)
    rest = (samples - through(rings.back, patterns)) / np.abs(samples).max()
    if (
        not rings.present.all()
        or (share := np.linalg.norm(rest) / np.linalg.norm(samples / np.abs(samples).max())) < _REPEATS
    ):
        return patterns, _sign_cautions(rings, patterns)
    doubt = (
        f"Directions that were measured twice differ from their mean by {2 * decibels(share):.0f} dB, and that mean is "
        "used. Check that the unit vectors run on through the pole, and that the antenna is aligned."
    )
    return patterns, [CodedWarning("repeats-differ", doubt)]


def _sign_cautions(rings: Rings, patterns: Complexes) -> list[str]:
    """At a pole the field is one vector, so its two components must turn with phi the right way round."""
    right, wrong, turn = 0.0, 0.0, np.exp(1j * np.radians(rings.phi_deg))
    patterns = levelled(patterns)
    for ring in np.flatnonzero(np.abs(rings.theta_deg - 90) > 90 - 0.51 * rings.theta_step_deg):
        along, across = patterns[:, 0, ring], patterns[:, 1, ring] * np.sign(90 - rings.theta_deg[ring])
        same, opposite = (
            sum(
                np.sum(np.abs(way @ (along + sign * part * across)) ** 2)
                for way, part in ((turn, 1j), (turn.conj(), -1j))
            )
            for sign in (1, -1)
        )
        right, wrong = right + same, wrong + opposite
    if wrong < 4 * right + 0.01 * len(turn) ** 2 * patterns.shape[0] * patterns.shape[-1]:
        return []
    return [
        CodedWarning(
            "polarisation-mirrored",
            "At the pole the two polarisations turn the wrong way with phi, so the result is wrong. Either one of them "
            "has the wrong sign, or they are swapped, or phi runs backwards. Correct the scan.",
        )
    ]


def valid_directions(rings: Rings, order: float, spread_rad: float, theta_deg: Reals, phi_deg: Reals) -> np.ndarray:
    """(theta, phi): the directions that have measured ones all round them, out to `spread_rad`.

    A gap of a few samples is no gap if the pattern's `order` is so low that the fit bridges it.
    """
    if rings.whole:
        return np.ones((len(theta_deg), len(phi_deg)), bool)
    steps = np.radians([rings.theta_step_deg, rings.phi_step_deg])
    reach = max(0.55 * float(np.hypot(*steps)), min(2.1 * steps.max(), 2 / order))
    lattice = Rings.for_order(int(np.clip(2 * rings.order + 1, 89, 239)))
    fine = lattice.directions.reshape(-1, 3)
    blind = fine[
        scipy.spatial.KDTree(rings.directions[rings.present]).query(fine, distance_upper_bound=reach)[0] > reach
    ]
    wanted = spherical_frame(theta_deg, phi_deg)[:, 0]
    chord = 2 * np.sin(min(reach + spread_rad + np.radians(lattice.theta_step_deg), np.pi) / 2)
    apart = (
        scipy.spatial.KDTree(blind).query(wanted, distance_upper_bound=chord)[0]
        if len(blind)
        else np.full(len(wanted), np.inf)
    )
    return np.asarray(apart >= chord).reshape(len(theta_deg), len(phi_deg))
