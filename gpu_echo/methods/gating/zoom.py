"""A long sweep whose paths fill little of its alias-free range, as a short one over the same band.

The short sweep's range just holds the paths, so work on it costs what the occupied delays need. Its samples
come from a least-squares fit of every delay in that range, which holds at the band edges and keeps the noise white.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.messages import option
from gpu_echo.methods.gating.delays import OVERSAMPLING, Sample, bin_count, delay_power
from gpu_echo.methods.gating.placement import Survey
from gpu_echo.methods.gating.shared_gate import check_examples, shared_gate
from gpu_echo.methods.gating.steps import LowRankNotchStep, LowRankStep, MatrixStep
from gpu_echo.methods.gating.sweep import Gate, Sweep
from gpu_echo.units import nanoseconds
from gpu_echo.waves import Complexes, Reals

_WORTHWHILE = 802  # points; a shorter sweep is quick enough as it is
_LONGEST_WHOLE = 4096  # points; the matrix is then 256 MB
_WIDEST_CELLS = 300  # of a given gate, so that a short sweep holds it twice over
_FEWEST, _MOST = 201, 1025  # points in a short sweep
_LEAST_RANGE_S = 50e-9  # the estimate expects a room's echoes to fit in its range
_FILLED = 0.6  # the part of its range that the paths may take
_OVER_FLOOR, _FAINTEST = 4.0, 3e-6  # in power: a path is so far over the floor, and no further under the direct path
_DELAYS_IN_A_CELL = 1.25  # so that the fit need not be periodic over the band
_NEGLIGIBLE = 3e-6  # what may be lost from each column of a matrix that passes the direct path whole


@dataclass(frozen=True, eq=False)
class Zoom:
    """Between a sweep and its short form. Frequencies ascend.

    Attributes:
        short: The short sweep.
        centre_s: The middle of its range.
        outside: The power at a delay outside that range, over that at one inside.
    """

    long: Sweep
    short: Sweep
    centre_s: float
    outside: float

    def shortening(self) -> Complexes:
        """(long, short): sweeps times this are their short forms."""
        cells = np.arange(0.5, _DELAYS_IN_A_CELL * (self.short.size - 1) / 2) / _DELAYS_IN_A_CELL
        weights = []
        for wave in (np.cos, np.sin):  # even and odd about the middle of the band, so each is fitted alone
            long, short = (wave(2 * np.pi * np.outer(_places(each), cells)) for each in (self.long, self.short))
            gram = long.T @ long + self.outside * _DELAYS_IN_A_CELL * self.long.size / 2 * np.eye(len(cells))
            weights.append(long @ scipy.linalg.solve(gram, short.T * (1 + self.outside), assume_a="pos"))
        matrix = (weights[0] + weights[1]) * self.short.path(self.centre_s)
        matrix *= self.long.path(self.centre_s).conj()[:, None]
        return np.asarray(matrix)

    def lengthened(self, rows: Complexes, gate: Gate) -> Complexes:
        """Short sweeps at every frequency: the best interpolation of paths in `gate`, and fainter ones round it."""
        known, near = _places(self.short), gate.width_s * self.short.span_hz + 4
        widths = np.array([near, max(near, _FILLED * (self.short.size - 1))])
        among = _correlation(known, known, widths) + 1e-7 * np.eye(len(known))
        weights = scipy.linalg.solve(among, (rows * self.short.path(gate.centre_s).conj()).T, assume_a="pos")
        parts = _correlation(_places(self.long), known, widths) @ np.ascontiguousarray(weights).view(float)
        return np.asarray(parts.view(complex).T * self.long.path(gate.centre_s))

    def survey(self, found: Survey) -> Survey:
        """In the short sweep's bins. Its levels, the noise's too, stay as they are."""
        bins = bin_count(self.short.size)
        scale = found.bin_s / (bin_s := self.short.period_s / bins)
        ridge = np.rint(found.ridge * scale).astype(np.int64)
        turns, period_s = ridge.min() // bins, self.short.period_s
        delays_s = self.centre_s + (np.arange(bins) * bin_s - self.centre_s + period_s / 2) % period_s - period_s / 2
        power = np.take(found.power, np.rint(delays_s / found.bin_s).astype(np.int64), axis=1, mode="wrap")
        direct = dataclasses.replace(found.direct, delay_s=found.direct.delay_s - turns * period_s)
        moved = dataclasses.replace(found, power=power, bin_s=bin_s, ridge=ridge - turns * bins, direct=direct)
        return moved.reaching(max(1, round(found.before * scale)), max(1, round(found.after * scale)))

    def step(self, shortening: Complexes, matrix: Complexes, gate: Gate, order: slice) -> LowRankStep:
        """For a `matrix` on the short sweep, and frequencies in this `order`."""
        # A Cholesky factor with pivoting spans the matrix's rows, and costs far less than its singular vectors.
        factor, pivots, rank, _ = scipy.linalg.lapack.zpstrf(matrix.conj().T @ matrix, _NEGLIGIBLE**2)
        basis = np.linalg.qr(np.triu(factor[:rank])[:, np.argsort(pivots)].conj().T)[0]
        gather, spread = shortening @ (matrix @ basis), self.lengthened(basis.conj().T, gate)
        return LowRankStep(gather[order].copy(), spread[:, order].copy())

    def spread(self, values: Reals) -> Reals:
        """For each long frequency, the larger of the values at the short ones on each side."""
        below = np.minimum(
            np.arange(self.long.size) * (self.short.size - 1) // (self.long.size - 1), self.short.size - 2
        )
        return np.maximum(values[..., below], values[..., below + 1])


def _correlation(first: Reals, second: Reals, widths: Reals) -> Reals:
    """Between places in the band, for paths over two `widths` of cells: a sinc for each, the second 30 dB down."""
    powers, rates, apart = np.array([1, 1e-3]), np.pi * widths, np.subtract.outer(first, second)
    # The sine of a difference is a sum of products, which takes far fewer sines.
    turns = [np.exp(1j * np.outer(places, rates)) for places in (first, second)]
    sines = (turns[0] * (powers / rates)).view(float) @ (1j * turns[1]).view(float).T
    return np.divide(sines, apart, out=np.full_like(apart, powers.sum()), where=np.abs(apart) > 1e-9)


def _places(sweep: Sweep) -> Reals:
    return np.linspace(-0.5, 0.5, sweep.size)


def zoom_for(sample: Sample, found: Survey, sweep: Sweep) -> Zoom | None:
    """None if it would save little. A sweep too long to do without one loses the delays far from the direct path."""
    if sweep.size < _WORTHWHILE:
        return None
    power = delay_power(sample.traces).mean(axis=0) if found.leakage else found.power.mean(axis=0)
    return _zoom(power, sweep, found.direct.delay_s, 10 ** (found.direct.level_db / 10), found.gate)


def _zoom(power: Reals, sweep: Sweep, direct_s: float, direct_power: float, gate: Gate) -> Zoom | None:
    period_s, bin_s = sweep.period_s, sweep.period_s / len(power)
    lags_s = (np.arange(len(power)) * bin_s - direct_s + 0.3 * period_s) % period_s - 0.3 * period_s
    least = max(_OVER_FLOOR * np.quantile(power, 0.25), _FAINTEST * direct_power)
    gate_s = np.array([gate.start_s, gate.stop_s]) - direct_s
    occupied, margin_s = np.r_[lags_s[power > least], gate_s], 2 * OVERSAMPLING * bin_s
    first_s, last_s = occupied.min() - margin_s, occupied.max() + margin_s
    size = max(_FEWEST, 1 + math.ceil(max(_LEAST_RANGE_S, (last_s - first_s) / _FILLED) * sweep.span_hz))
    if size > min(_MOST, sweep.size // 2):
        if sweep.size <= _LONGEST_WHOLE:
            return None
        size = max(_MOST, min(sweep.size, 1 + math.ceil(2 * np.ptp(gate_s) * sweep.span_hz / _FILLED)))
        width_s = _FILLED * (size - 1) / sweep.span_hz
        first_s = max(first_s, gate_s[0] - width_s / 4)
        last_s = first_s + width_s
    short = Sweep(size, sweep.span_hz / (size - 1))
    within = np.abs(lags_s - (first_s + last_s) / 2) <= short.period_s / 2
    outside = float(np.clip(power[~within].sum() / max(1, (~within).sum()) / power[within].mean(), 1e-8, 1e-3))
    return Zoom(sweep.ascending, short, float(direct_s + (first_s + last_s) / 2), outside)


def too_wide(sweep: Sweep, gate: Gate) -> bool:
    """Whether `learned_gate` refuses it."""
    return sweep.size > _LONGEST_WHOLE and gate.width_s * sweep.span_hz > _WIDEST_CELLS


def learned_gate(
    sweep: Sweep, gate: Gate, notch: bool, examples: Iterable[NDArray[Any]], noise_rms: float | None
) -> MatrixStep | LowRankStep:
    """`shared_gate` at any length of sweep. The first batch of `examples` with a signal sets a short one's range."""
    if sweep.size <= _LONGEST_WHOLE:
        return shared_gate(sweep, gate, notch, examples, noise_rms)
    if too_wide(sweep, gate):
        raise EchoError(
            f"method shared: above {_LONGEST_WHOLE:,} points a gate may be {_WIDEST_CELLS} resolution cells wide, "
            f"which is {nanoseconds(_WIDEST_CELLS / sweep.span_hz)} here. Narrow it, use the method sparse or gate, or "
            f"clean one part of the band at a time with {option('band_hz')}."
        )
    batches = (batch.reshape(-1, sweep.size)[:, sweep.order] for batch in examples if batch.any())
    first = next(batches, np.zeros((1, sweep.size)))
    check_examples(np.abs(first).max())
    power = delay_power(first[None])[0]
    zoom = _zoom(power, sweep, gate.centre_s, power[sweep.ascending.inside(gate, len(power)) > 0].max(), gate)
    assert zoom
    shortening, noise_rms = zoom.shortening(), noise_rms and noise_rms * math.sqrt(zoom.short.size / sweep.size)
    short = (batch @ shortening for batch in itertools.chain([first], batches))
    step = zoom.step(shortening, shared_gate(zoom.short, gate, False, short, noise_rms).matrix, gate, sweep.order)
    return LowRankNotchStep(step.gather, step.spread) if notch else step
