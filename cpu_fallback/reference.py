"""Each kernel in plain float64 NumPy, one trace at a time. Every faster version is checked against these."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[Any]


class Schedule(NamedTuple):
    """How the Douglas-Rachford iteration runs, for a trace scaled to unit norm.

    A large threshold finds the strong paths quickly and a small one settles the weak, so it starts large and
    shrinks after each round. The values bear on speed alone: the stop test is a proof of optimality.
    """

    max_rounds: int
    tolerance: float  # stop when the l1 norm is proven to be within this fraction of the least possible
    round_length: int = 16  # iterations between stop tests
    relaxation: float = 1.9
    first_threshold: float = 0.3
    last_threshold: float = 0.02
    decay: float = 0.5


def soft_threshold(values: Rows, threshold: Rows | float) -> Rows:
    """Moves each complex value towards zero by `threshold`, one number a row, and keeps its phase."""
    values = np.asarray(values, np.complex128)
    return np.maximum(np.abs(values) - np.asarray(threshold)[..., None], 0) * np.exp(1j * np.angle(values))


def project_l1(values: Rows, radius: Rows) -> Rows:
    """The nearest point to each row whose l1 norm is at most its `radius`."""
    descending = -np.sort(-np.abs(np.asarray(values, np.complex128)), axis=-1)
    levels = (np.cumsum(descending, axis=-1) - radius[:, None]) / np.arange(1, values.shape[-1] + 1)
    return soft_threshold(values, np.maximum(levels.max(axis=-1), 0))


def filter_rows(rows: Rows, response: Rows, edge_in: Rows, edge_out: Rows) -> Rows:
    """Each row times `response` in the delay domain, zero-padded to its length, plus rows·edge_in·edge_out."""
    rows = np.asarray(rows, np.complex128)
    return np.fft.fft(np.fft.ifft(rows, len(response)) * response)[:, : rows.shape[1]] + rows @ edge_in @ edge_out


def pursuit(spectra: Rows, sigma: Rows, n_delays: int, schedule: Schedule) -> tuple[Rows, Rows, Rows, Rows]:
    """Basis pursuit denoising of rows of unit norm: impulses, converged, iterations and residual."""
    rows = [_pursue(b.astype(np.complex128), float(s), n_delays, schedule) for b, s in zip(spectra, sigma, strict=True)]
    impulses, converged, iterations, residual = (np.array(column) for column in zip(*rows, strict=True))
    return impulses, converged, iterations, residual


def _pursue(b: Rows, sigma: float, n_delays: int, schedule: Schedule) -> tuple[Rows, bool, int, float]:
    size = len(b)

    def forward(x: Rows) -> Rows:  # W
        return np.fft.fft(x)[:size] / np.sqrt(size)

    def inverse(r: Rows) -> Rows:  # W's pseudo-inverse, (F/N)·Wᴴ
        return np.fft.ifft(r, n_delays) * np.sqrt(size)

    def excess(r: Rows) -> Rows:  # the part of a residual that lies outside the ball
        return r * (1 - sigma / np.linalg.norm(r)) if np.linalg.norm(r) > sigma else 0 * r

    z = x = np.zeros(n_delays, np.complex128)
    if sigma >= 1:
        return x, True, 0, float(np.linalg.norm(b))
    threshold, lower, rounds = schedule.first_threshold, 0.0, 0
    while True:
        for _ in range(schedule.round_length):
            c = excess(b - forward(2 * x - z))
            u = inverse(c)
            z = z + schedule.relaxation * (x - z + u)
            x = soft_threshold(z, threshold)
        rounds += 1
        if u.any():  # weak duality: any c bounds the least l1 norm from below
            lower = max(lower, (np.vdot(b, c).real - sigma * np.linalg.norm(c)) * size / n_delays / np.abs(u).max())
        feasible = x + inverse(excess(b - forward(x)))
        converged = bool(np.abs(feasible).sum() <= (1 + schedule.tolerance) * lower)
        if converged or rounds >= schedule.max_rounds:
            return feasible, converged, rounds * schedule.round_length, float(np.linalg.norm(b - forward(feasible)))
        smaller = max(schedule.last_threshold, threshold * schedule.decay)
        z, threshold = x + (z - x) * (smaller / threshold), smaller
