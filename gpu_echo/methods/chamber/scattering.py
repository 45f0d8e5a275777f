"""Whether a unit fails to fit because it scatters.

A scatterer that the calibration did not have takes the same share of the chamber's field at every moment. So what the
fit leaves grows, against the signal, in proportion to the delay. Noise has no such shape, a unit that is too large or
rings too long leaves the same share at all delays, and drift leaves one that grows with the delay's square.

That shape shows in how what is left is correlated between neighbouring frequencies. Set against the same for the fitted
signal, so that cables cancel, it is one complex number. The fit bends it, so each cause is simulated to find its own.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends
from gpu_echo.backends.job import Array, Arrays, Job
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.chamber.fit import Fit, solve, swapped
from gpu_echo.waves import Complexes, Reals

_TRIALS = 8
_RINGING = 0.1  # of the chamber's decay time
_NEARER = 0.8  # a unit's distance from the mark of scattering, over that from any other


@dataclass(frozen=True, eq=False)
class Signatures:
    job: Job  # takes rows of antenna × frequency to the number
    marks: Complexes  # the number for scattering, for ringing and for noise

    def scatters(self, rows: NDArray[Any], backend: Backend, precision: str | None) -> NDArray[np.bool_]:
        apart = np.abs(backends.apply(self.job, rows, backend=backend, precision=precision)[0][:, None] - self.marks)
        return np.asarray(apart[:, 0] < _NEARER * apart[:, 1:].min(axis=1))


def signatures(fit: Fit, frequency_hz: Reals, decay_s: float) -> Signatures:
    (size, waves, antennas), random = fit.combine.shape, np.random.default_rng(0)
    step = (frequency_hz[-1] - frequency_hz[0]) / (size - 1)
    lag = min(max(1, round(1 / abs(2 * np.pi * step * decay_s))), size // 4)
    job = Job(_signature, lag, (fit.factors, np.sqrt(fit.weight)[..., None]), 4 * size * (waves + antennas), 16)

    def white(*shape: int) -> Complexes:
        return random.normal(size=(*shape, 2 * _TRIALS)).view(complex)

    def lingering(time_s: float) -> Complexes:
        """(wave, frequency, trial): a random response whose energy falls with this time constant."""
        envelope = np.exp(-np.arange(size) / (2 * size * abs(step) * time_s))
        spectrum = np.fft.fft(white(waves, size) * (envelope / np.linalg.norm(envelope))[:, None], axis=1)
        return spectrum if step > 0 else spectrum[:, ::-1]

    sound, coupling = fit.basis @ white(waves, fit.basis.shape[2]), fit.combine.conj().mT / fit.weight[..., None]
    causes = [coupling @ swapped(np, sound * (1 + 0.1 * lingering(part * decay_s))) for part in (1, _RINGING)]
    causes.append(coupling @ swapped(np, sound) + white(size, antennas) / np.sqrt(fit.weight)[..., None])
    rows = np.array(causes).transpose(0, 3, 2, 1).reshape(len(causes), _TRIALS, -1)
    return Signatures(job, backends.apply(job, rows, backend="numpy")[0].mean(axis=1))


def _signature(backend: Backend, lag: int, constants: Arrays, rows: Array) -> Arrays:
    xp, (factors, root) = backend.xp, constants

    def back(matrices: Array, values: Array) -> Array:
        return xp.conj(xp.matrix_transpose(matrices) @ xp.conj(values))

    def correlation(values: Array) -> Array:
        """(antenna, unit), over the unit's power."""
        values = values / xp.max(xp.abs(values), axis=(0, 1))
        power = xp.sum(xp.real(xp.vecdot(values, values, axis=0)), axis=0)
        return xp.vecdot(values[:-lag, ...], values[lag:, ...], axis=0) / power

    with np.errstate(all="ignore"):
        received, _, _, terms = solve(xp, factors, rows)
        fitted = back(factors[0], swapped(xp, back(factors[1], terms))) / root
        signal, left = correlation(fitted), correlation(received * root - fitted)
        return (xp.vecdot(signal, left, axis=0) / xp.vecdot(signal, signal, axis=0),)
