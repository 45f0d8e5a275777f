"""`reference.pursuit`, fused: each vector lane solves one trace, and takes the next as soon as it has finished.

With x = soft(z) and u the step to the residual ball, an iteration is z ← z + λ(x − z + u). The kernel stores only
a = z + λ(x − z), so that z = a + λu: one array of N values read and written, and one inverse square root, for each
delay. W·z is followed in the frequency domain, where it costs F operations and its rounding errors die away.

The kernel runs on one core and releases the GIL; the caller gives each core its own rows.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from cpu_fallback import pruned_fft
from cpu_fallback.lanes import Index, Memory, Running, aligned_zeros, codelet, loop
from cpu_fallback.pruned_fft import CORE, TO_DELAY, TO_FREQUENCY, Layout, add_to_spectrum, clear, dft, inner
from cpu_fallback.pruned_fft import towards_delay as to_delay
from cpu_fallback.reference import Rows, Schedule, accepted

# Rows of `Work.lane`, each one number a lane.
SIGMA, THRESHOLD, RELAXATION, TO_SPECTRUM, TO_IMPULSES = range(5)  # TO_SPECTRUM is 1/√F and TO_IMPULSES √F/N
DUAL, PEAK, LOWER, L1, SHRINK, KEEP = range(5, 11)
_accepted = numba.njit(accepted)


class Work(NamedTuple):
    """One core's working memory. The last axis of each array is the lanes."""

    lane: NDArray[Any]
    b: NDArray[Any]  # (F, 2, lanes) from here
    wx: NDArray[Any]  # √F·W·x
    wz: NDArray[Any]
    step: NDArray[Any]  # what is about to go to the delays, with every scale factor applied
    block: NDArray[Any]  # (P, 2, lanes)
    a: NDArray[Any]  # (N, 2, lanes) from here
    x: NDArray[Any]  # written only in iterations that give a bound; then made feasible


@codelet
def _step_to_ball(lane: Memory, b: Memory, wx: Memory, wz: Memory, step: Memory, size: Index) -> None:
    """Sets `step` to the spectrum of λu, moves W·z on, and leaves the numerator of the dual bound."""
    relaxation, scale = lane[RELAXATION], lane[TO_SPECTRUM]
    power, overlap = Running(scale.constant(1e-30)), Running(scale.constant(0))
    for f in loop(size):
        r = b[f] + wz[f] - wx[f] * (scale * 2)
        step[f] = r
        power.set(power.get() + (r.re * r.re + r.im * r.im))
        overlap.set(overlap.get() + (r.re * b[f].re + r.im * b[f].im))
    inverse_norm = power.get().inverse_root()
    outside = (1 - lane[SIGMA] * inverse_norm).max(0) * relaxation
    lane[DUAL] = (overlap.get() - lane[SIGMA] * power.get() * inverse_norm) * outside
    gain = outside * lane[TO_IMPULSES]
    for f in loop(size):
        r = step[f]
        wz[f] = wz[f] + (wx[f] * scale - wz[f]) * relaxation + r * outside
        step[f] = r * gain


def _update(radix: int, last: bool) -> Any:
    @codelet
    def update(lane: Memory, block: Memory, a: Memory, x: Memory, first: Index, groups: Index) -> None:
        threshold, relaxation, peak = lane[THRESHOLD], lane[RELAXATION], Running(lane[PEAK])
        for group in loop(groups):
            start = group * radix
            values = dft([block[start + k] for k in range(radix)], TO_DELAY)
            for k, u in enumerate(values):
                z = a[first + start + k] + u
                lost = (threshold * z.power().inverse_root()).min(1)
                a[first + start + k] = z * (1 - relaxation * lost)
                values[k] = z * (1 - lost)
                if last:
                    x[first + start + k] = values[k]
                    peak.set(peak.get().max(u.power()))
            for k, value in enumerate(dft(values, TO_FREQUENCY)):
                block[start + k] = value
        lane[PEAK] = peak.get()

    return update


@codelet
def _step_to_feasible(lane: Memory, b: Memory, wx: Memory, wz: Memory, step: Memory, size: Index) -> None:
    """Sets `step` to the spectrum of the move that puts x in the ball, and shrinks W·z as `_correct` does z."""
    scale, power = lane[TO_SPECTRUM], Running(lane[SIGMA].constant(1e-30))
    for f in loop(size):
        fit = wx[f] * scale
        step[f] = r = b[f] - fit
        wz[f] = fit + (wz[f] - fit) * lane[SHRINK]
        power.set(power.get() + (r.re * r.re + r.im * r.im))
    gain = (1 - lane[SIGMA] * power.get().inverse_root()).max(0) * lane[TO_IMPULSES]
    for f in loop(size):
        step[f] = step[f] * gain


def _correct(radix: int) -> Any:
    @codelet
    def correct(lane: Memory, block: Memory, a: Memory, x: Memory, first: Index, groups: Index) -> None:
        """Scales z − x for the next threshold, makes x feasible, and sums its l1 norm."""
        shrink, total = lane[SHRINK], Running(lane[SHRINK].constant(0))
        for group in loop(groups):
            start = group * radix
            for k, move in enumerate(dft([block[start + k] for k in range(radix)], TO_DELAY)):
                sparse = x[first + start + k]
                a[first + start + k] = sparse + (a[first + start + k] - sparse) * shrink
                x[first + start + k] = feasible = sparse + move
                power = feasible.power()
                total.set(total.get() + power * power.inverse_root())
        lane[L1] = lane[L1] + total.get()

    return correct


@codelet
def _forget(lane: Memory, values: Memory, count: Index) -> None:
    keep = lane[KEEP]
    for k in loop(count):
        values[k] = values[k] * keep


_update_core, _update_core_last, _correct_core = _update(CORE, False), _update(CORE, True), _correct(CORE)
_update_each, _correct_each = _update(1, True), _correct(1)


@inner
def _run_round(work: Work, tables: Layout, iterations: int, bound_every: int) -> None:
    lane, b, wx, wz, step, block, a, x = work
    length, blocks = len(block), len(a) // len(block)
    for left in range(iterations - 1, -1, -1):
        _step_to_ball(lane, b, wx, wz, step, len(b))
        clear(wx, 0)
        bounding = left % bound_every == 0
        if bounding:
            for k in range(lane.shape[1]):
                lane[PEAK, k] = lane[L1, k] = 0
        for q in range(blocks):
            to_delay(block, step, tables, q)
            if tables.core == 1:
                _update_each(lane, block, a, x, q * length, length)
            elif not bounding:
                _update_core(lane, block, a, x, q * length, length // CORE)
            else:
                _update_core_last(lane, block, a, x, q * length, length // CORE)
            add_to_spectrum(block, wx, tables, q)
        if bounding:
            for k in range(lane.shape[1]):
                lane[LOWER, k] = max(lane[LOWER, k], lane[DUAL, k] * len(b) / len(a) / math.sqrt(lane[PEAK, k]))
    _step_to_feasible(lane, b, wx, wz, step, len(b))
    for q in range(blocks):
        to_delay(block, step, tables, q)
        if tables.core == 1:
            _correct_each(lane, block, a, x, q * length, length)
        else:
            _correct_core(lane, block, a, x, q * length, length // CORE)


@numba.njit(nogil=True, cache=True, error_model="numpy")
def _solve(
    spectra: Rows, sigma: Rows, schedule: Schedule, tables: Layout, work: Work, out: tuple[Rows, Rows, Rows]
) -> None:
    impulses, converged, iterations = out
    lane, size, n_delays = work.lane, spectra.shape[1], impulses.shape[1]
    lanes = lane.shape[1]
    rows, left = np.empty(lanes, np.int64), np.empty(lanes)
    for k in range(lanes):
        rows[k] = -1
    waiting = busy = 0
    while True:
        refilled = False
        for k in range(lanes):
            lane[KEEP, k] = 1
            while rows[k] < 0 and waiting < len(spectra):
                if sigma[waiting] < 1:
                    for f in range(size):
                        work.b[f, 0, k], work.b[f, 1, k] = spectra[waiting, f].real, spectra[waiting, f].imag
                    lane[SIGMA, k], lane[THRESHOLD, k], lane[KEEP, k] = sigma[waiting], schedule.first_threshold, 0
                    rows[k], lane[LOWER, k], left[k], refilled = waiting, 0, 1, True
                    busy += 1
                waiting += 1
            lane[SHRINK, k] = max(schedule.decay, schedule.last_threshold / lane[THRESHOLD, k])
        if busy == 0:
            return
        if refilled:
            _forget(lane, work.a, n_delays)
            _forget(lane, work.wx, size)
            _forget(lane, work.wz, size)
        _run_round(work, tables, schedule.round_length, schedule.bound_every)
        for k in range(lanes):
            lane[THRESHOLD, k] *= lane[SHRINK, k]
            row = rows[k]
            if row < 0:
                continue
            iterations[row] += schedule.round_length
            part = _accepted(lane[L1, k], lane[LOWER, k], schedule.tolerance, schedule.blend)
            converged[row] = part > 0
            if iterations[row] >= schedule.max_rounds * schedule.round_length:
                part = 1.0
            if part > 0:
                share, left[k] = left[k] * part, left[k] * (1 - part)
                for place in range(n_delays):
                    impulses[row, tables.delays[place]] += share * complex(work.x[place, 0, k], work.x[place, 1, k])
            if part == 1:
                rows[k] = -1
                busy -= 1


def pursuit(spectra: Rows, sigma: Rows, n_delays: int, schedule: Schedule) -> tuple[Rows, Rows, Rows] | None:
    """As `reference.pursuit`, in the precision of `spectra`. None if the transform's size does not suit the kernel."""
    count, size = spectra.shape
    block = pruned_fft.block_size(size, n_delays)
    if block is None:
        return None
    out = np.zeros((count, n_delays), spectra.dtype), np.ones(count, bool), np.zeros(count, np.int32)
    if not (sigma < 1).any():
        return out
    real = spectra.real.dtype
    lengths = (size, size, size, size, block, n_delays, n_delays)
    work = Work(aligned_zeros((KEEP + 1,), real), *(aligned_zeros((length, 2), real) for length in lengths))
    work.lane[THRESHOLD], work.lane[RELAXATION] = schedule.last_threshold, schedule.relaxation
    work.lane[TO_SPECTRUM], work.lane[TO_IMPULSES] = 1 / math.sqrt(size), math.sqrt(size) / n_delays
    tables = pruned_fft.layout(size, n_delays, block, spectra.dtype)
    _solve(
        np.require(spectra, requirements=("C", "W")), np.require(sigma, real, ("C", "W")), schedule, tables, work, out
    )
    return out
