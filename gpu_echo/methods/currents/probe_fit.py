"""A probe's pattern as a few dipoles, which is how the currents' matrix holds a probe.

Each dipole costs as much as an ideal probe does. So only the cone in which the probe sees the hulls is fitted closely,
and dipoles are taken one by one, each the best that is left, until the fit is good.
"""

import numpy as np

from gpu_echo.messages import CodedWarning
from gpu_echo.methods.currents.hulls import even_directions
from gpu_echo.methods.currents.scan import Probe
from gpu_echo.methods.farfield.probes import ProbeWaves
from gpu_echo.methods.filtering.fitting import spread_out
from gpu_echo.methods.spheres.fitting import by_order
from gpu_echo.units import count
from gpu_echo.waves import Complexes, Reals, decibels

_MOST_DIPOLES = 24
_GOOD, _POOR = 1e-5, 1e-3  # shares of the power in the cone
_ELSEWHERE = 1e-3  # the weight of the other directions, which keeps the dipoles from fighting each other
_SIDE = 7  # places along each axis


def as_dipoles(probe: ProbeWaves, k: Reals, cone_rad: float) -> tuple[Probe, list[str], list[str]]:
    """The dipoles; how well they do; and any warnings."""
    cone_rad, around = float(np.clip(cone_rad, 0.05, np.pi / 2)), even_directions(200)
    height = 1 - (1 - np.cos(cone_rad)) * (1 - around[:, 2:]) / 2
    inside = np.hstack([around[:, :2] * np.sqrt((1 - height**2) / (1 - around[:, 2:] ** 2)), height])
    directions, weight = np.concatenate([inside, around[::2]]), np.r_[np.ones(200), np.full(100, _ELSEWHERE)]
    wanted = (probe.field(directions) * weight[:, None, None]).reshape(-1, len(k)).T
    share = np.cumsum(power := by_order(probe.waves[None]), axis=0) / power.sum(axis=0)
    radius = np.median(np.maximum((share < 0.99).sum(axis=0), 0.5) / k)
    places = radius * (np.indices((_SIDE,) * 3).reshape(3, -1).T / (_SIDE // 2) - 1)
    places = places[
        np.argsort(distance := np.linalg.norm(places, axis=1), kind="stable")[: (distance < 1.01 * radius).sum()]
    ]
    offset, way = np.repeat(places, 3, axis=0), np.tile(np.eye(3), (len(places), 1))

    def columns(wavenumber: float, chosen: list[int] | slice) -> Complexes:
        across = way[chosen].T - directions[:, :, None] * (directions @ way[chosen].T)[:, None]
        phase = np.exp(1j * wavenumber * directions @ offset[chosen].T) * weight[:, None]
        return np.asarray(across * phase[:, None]).reshape(3 * len(directions), -1)

    some = np.argsort(k)[spread_out(len(k), 3)]
    chosen = _greedily(np.stack([columns(k[at], slice(None)) for at in some]), wanted[some])
    weights, lost = np.empty((len(chosen), len(k)), complex), 0.0
    for at, target in enumerate(wanted):
        weights[:, at] = np.linalg.lstsq(own := columns(k[at], chosen), target)[0]
        lost = max(lost, float(np.linalg.norm((own @ weights[:, at] - target)[:600]) / np.linalg.norm(target)) ** 2)
    fit = f"{count(len(chosen), 'dipole')} match it to {decibels(lost, 1e-15):.0f} dB"
    fit += f" within {np.degrees(cone_rad):.0f}° of its axis."
    doubt = CodedWarning("probe-doubtful", f"The probe is too directive to be corrected well: {fit} Use farfield.")
    reasons = [f"{' '.join(probe.reasons)} {fit}"]
    return Probe(offset[chosen], way[chosen], weights), reasons, [*probe.warnings, *[doubt] * (lost > _POOR)]


def _greedily(columns: Complexes, wanted: Complexes) -> list[int]:
    """Of (frequency, sample, candidate), by orthogonal least squares. Of equals it takes the first."""
    rest, chosen = wanted / np.linalg.norm(wanted, axis=1, keepdims=True), list[int]()
    least = 1e-5 * (np.abs(columns) ** 2).sum(axis=1).max()
    while len(chosen) < _MOST_DIPOLES and (np.abs(rest) ** 2).sum(axis=1).max() > _GOOD:
        sizes = (np.abs(columns) ** 2).sum(axis=1)
        gains = (np.abs(rest.conj()[:, None] @ columns)[:, 0] ** 2 / (sizes + least)).sum(axis=0)
        chosen.append(int(np.argmax(gains >= gains.max() * (1 - 1e-9))))
        unit = columns[:, :, chosen[-1]] / np.sqrt(sizes[:, chosen[-1], None])
        rest = rest - unit * np.vecdot(unit, rest)[:, None]
        columns = columns - unit[:, :, None] * (unit.conj()[:, None] @ columns)
    return chosen
