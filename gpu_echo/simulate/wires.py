"""Parallel thin dipoles with their mutual coupling, by Galerkin's method with piecewise sinusoidal currents.

The dipoles lie along z, centred on the x axis. A sinusoid's field is three spherical waves, from its ends and its
middle, so every mutual impedance is a sum of exponential integrals.
"""

import numpy as np
import scipy.special

from gpu_echo.waves import Complexes, Reals

_FREE_SPACE_OHM = 376.730313
_SEGMENTS = 6  # in a dipole; each is under half a wavelength up to three wavelengths of dipole


def impedances(k: Reals, place_m: Reals, length_m: Reals, radius_m: Reals, segments: int = _SEGMENTS) -> Complexes:
    """(frequency, sinusoid, sinusoid), with `segments` − 1 sinusoids for each dipole in turn."""
    wires, step = len(place_m), length_m / segments
    nodes = step[:, None] * (np.arange(segments + 1) - segments / 2)
    # Axes from here on: frequency, tested wire, its node, source wire, its node.
    apart = np.maximum(np.abs(place_m[:, None] - place_m), np.diag(radius_m))[:, None, :, None]
    along = nodes[:, :, None, None] - nodes
    reach, wave = np.hypot(apart, along), k[:, None, None, None, None]
    halves = []
    for sign in (1, -1):
        # Between nodes, the integral of exp(−jkR)/R · exp(±jk·along).
        sine, cosine = scipy.special.sici(wave * (reach - sign * along))
        halves.append(-sign * np.diff(cosine - 1j * sine, axis=2))
    turn = np.exp(1j * wave * along)
    rising = halves[0] / turn[:, :, :-1] - halves[1] * turn[:, :, :-1]
    falling = halves[1] * turn[:, :, 1:] - halves[0] / turn[:, :, 1:]
    phase = k[:, None] * step
    tested = (rising[:, :, :-1] + falling[:, :, 1:]) / (2j * np.sin(phase)[:, :, None, None, None])
    waves = tested[..., :-2] + tested[..., 2:] - 2 * np.cos(phase)[:, None, None, :, None] * tested[..., 1:-1]
    matrix = 1j * _FREE_SPACE_OHM / (4 * np.pi) * waves / np.sin(phase)[:, None, None, :, None]
    return np.asarray(matrix.reshape(len(k), wires * (segments - 1), -1))


def moments(k: Reals, place_m: Reals, length_m: Reals, radius_m: Reals, network: Complexes, fed: int) -> Complexes:
    """(frequency, dipole): k times each dipole's current moment, which is its far field broadside.

    `network` holds the admittances (frequency, dipole, dipole) between the dipoles' centres. A unit current enters it
    at the dipole `fed`.
    """
    wires, each = len(place_m), _SEGMENTS - 1
    centres = np.arange(wires) * each + each // 2
    per_volt = np.linalg.solve(impedances(k, place_m, length_m, radius_m), np.eye(wires * each)[None, :, centres])
    volts = np.linalg.solve(per_volt[:, centres] + network, np.eye(wires)[None, :, [fed]])
    currents = (per_volt @ volts).reshape(len(k), wires, each)
    return np.asarray(2 * currents.sum(axis=2) * np.tan(k[:, None] * length_m / _SEGMENTS / 2))


def crossed_line(k: Reals, place_m: Reals, line_ohm: float, stub_m: float) -> Complexes:
    """The admittances of a feeder that crosses over between neighbours, and ends in a shorted stub at the first."""
    network = np.zeros((len(k), len(place_m), len(place_m)), complex)
    lossy = k * (1 - 0.002j)
    for first, gap in enumerate(np.abs(np.diff(place_m))):
        pair = [first, first + 1]
        network[:, pair, pair] += (-1j / np.tan(lossy * gap) / line_ohm)[:, None]
        network[:, pair, pair[::-1]] += (-1j / np.sin(lossy * gap) / line_ohm)[:, None]
    network[:, 0, 0] += -1j / np.tan(lossy * stub_m) / line_ohm
    return network
