"""Each kernel in plain float64 NumPy, one trace at a time. Every faster version is checked against these."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Rows = NDArray[Any]
BLEND = 0.08  # see `accepted`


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
    blend: float = BLEND
    bound_every: int = (
        4  # iterations between lower bounds, counted back from a round's last. They swing, and are cheap.
    )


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


class Transform(NamedTuple):
    """W, between so many frequencies and delays, and the bounds on the least l1 norm that it gives."""

    size: int
    n_delays: int

    def forward(self, x: Rows) -> Rows:
        return np.fft.fft(x)[: self.size] / np.sqrt(self.size)

    def inverse(self, r: Rows) -> Rows:
        """W's pseudo-inverse W⁺, which is (F/N)·Wᴴ."""
        return np.fft.ifft(r, self.n_delays) * np.sqrt(self.size)

    def excess(self, r: Rows, sigma: float) -> Rows:
        """The part of a residual that lies outside the ball."""
        return r * (1 - sigma / np.linalg.norm(r)) if np.linalg.norm(r) > sigma else 0 * r

    def feasible(self, b: Rows, sigma: float, x: Rows) -> Rows:
        return x + self.inverse(self.excess(b - self.forward(x), sigma))

    def lower_bound(self, b: Rows, sigma: float, c: Rows) -> float:
        """By weak duality, any c gives one."""
        peak = np.abs(self.inverse(c)).max() * self.n_delays / self.size
        return (np.vdot(b, c).real - sigma * np.linalg.norm(c)) / max(peak, 1e-30)


def accepted(upper: float, lower: float, tolerance: float, blend: float) -> float:
    """How much of what remains of the answer an iterate with these bounds supplies.

    It rises from 0 to 1 over the last `blend` of the tolerance. With a plain switch, rounding would make some traces
    stop a round apart on two back ends. A mean of feasible points within the tolerance is such a point too.
    """
    return min(max(((1 + tolerance) * lower - upper) / (blend * tolerance * lower + 1e-30), 0.0), 1.0)


def pursuit(spectra: Rows, sigma: Rows, n_delays: int, schedule: Schedule) -> tuple[Rows, Rows, Rows]:
    """Basis pursuit denoising of rows of unit norm: impulses, converged and iterations."""
    rows = [_pursue(b.astype(np.complex128), float(s), n_delays, schedule) for b, s in zip(spectra, sigma, strict=True)]
    impulses, converged, iterations = (np.array(column) for column in zip(*rows, strict=True))
    return impulses, converged, iterations


def _pursue(b: Rows, sigma: float, n_delays: int, schedule: Schedule) -> tuple[Rows, bool, int]:
    w = Transform(len(b), n_delays)
    result = z = x = np.zeros(n_delays, np.complex128)
    if sigma >= 1:
        return x, True, 0
    threshold, lower, left, rounds = schedule.first_threshold, 0.0, 1.0, 0
    while True:
        for more in reversed(range(schedule.round_length)):
            c = w.excess(b - w.forward(2 * x - z), sigma)
            z = z + schedule.relaxation * (x - z + w.inverse(c))
            x = soft_threshold(z, threshold)
            if more % schedule.bound_every == 0:
                lower = max(lower, w.lower_bound(b, sigma, c))
        rounds, feasible = rounds + 1, w.feasible(b, sigma, x)
        part = accepted(np.abs(feasible).sum(), lower, schedule.tolerance, schedule.blend)
        if part == 1 or rounds >= schedule.max_rounds:
            return result + left * feasible, part > 0, rounds * schedule.round_length
        result, left = result + left * part * feasible, left * (1 - part)
        smaller = max(schedule.last_threshold, threshold * schedule.decay)
        z, threshold = x + (z - x) * (smaller / threshold), smaller
