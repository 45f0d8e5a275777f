"""`reference.filter_rows`, fused: the FFT pair and the band-edge correction, with a trace in each vector lane.

The kernel runs on one core and releases the GIL; the caller gives each core its own rows.
"""

from typing import Any

import numba
import numpy as np

from cpu_fallback import pruned_fft
from cpu_fallback.lanes import Complex, Index, Memory, Running, aligned_zeros, codelet, loop
from cpu_fallback.pruned_fft import CORE, TO_DELAY, TO_FREQUENCY, Layout, add_to_spectrum, dft, towards_delay
from cpu_fallback.reference import Rows

_GROUP = 6  # terms of the correction that are held in registers together
_TILE = 64  # frequencies that are moved into or out of the lanes together, within the first-level cache


def _weigh(radix: int) -> Any:
    @codelet
    def weigh(block: Memory, response: Memory, first: Index, groups: Index) -> None:
        for group in loop(groups):
            start = group * radix
            values = dft([block[start + k] for k in range(radix)], TO_DELAY)
            values = [value * response[first + start + k] for k, value in enumerate(values)]
            for k, value in enumerate(dft(values, TO_FREQUENCY)):
                block[start + k] = value

    return weigh


_weigh_core, _weigh_each = _weigh(CORE), _weigh(1)


@codelet
def _correct(spectrum: Memory, result: Memory, edge_in: Memory, edge_out: Memory, first: Index, size: Index) -> None:
    """Adds one group of terms to `result`. The factors are (group, frequency, term), flattened."""
    zero = spectrum[0].re.constant(0)
    sums = [(Running(zero), Running(zero)) for _ in range(_GROUP)]
    for f in loop(size):
        value = spectrum[f]
        for k, (re, im) in enumerate(sums):
            total = Complex(re.get(), im.get()).plus_product(value, edge_in[(first + f) * _GROUP + k])
            re.set(total.re)
            im.set(total.im)
    terms = [Complex(re.get(), im.get()) for re, im in sums]
    for f in loop(size):
        halves = [result[f], terms[0] * edge_out[(first + f) * _GROUP]]  # two chains, so that neither waits
        for k in range(1, _GROUP):
            halves[1 - k % 2] = halves[1 - k % 2].plus_product(terms[k], edge_out[(first + f) * _GROUP + k])
        result[f] = halves[0] + halves[1]


@numba.njit(nogil=True, cache=True, error_model="numpy")
def _filter(
    rows: Rows, factors: tuple[Rows, Rows, Rows], tables: Layout, work: tuple[Rows, Rows, Rows], out: Rows
) -> None:
    """`rows` and `out` are pairs of reals."""
    (response, edge_in, edge_out), (spectrum, result, block) = factors, work
    size, lanes, length = len(spectrum), spectrum.shape[2], len(block)
    arriving, leaving = spectrum.reshape(2 * size, lanes), result.reshape(2 * size, lanes)
    for start in range(0, len(rows), lanes):
        used = min(lanes, len(rows) - start)
        for first in range(0, 2 * size, 2 * _TILE):
            for lane in range(used):
                part, tile = rows[start + lane, first : first + 2 * _TILE], arriving[first:]
                for place in range(len(part)):
                    tile[place, lane] = part[place]
        pruned_fft.clear(result, 0)
        for q in range(len(response) // length):
            towards_delay(block, spectrum, tables, q)
            if tables.core == 1:
                _weigh_each(block, response, q * length, length)
            else:
                _weigh_core(block, response, q * length, length // CORE)
            add_to_spectrum(block, result, tables, q)
        for first in range(0, len(edge_in) // _GROUP, size):
            _correct(spectrum, result, edge_in, edge_out, first, size)
        for first in range(0, 2 * size, 2 * _TILE):
            for lane in range(used):
                part, tile = out[start + lane, first : first + 2 * _TILE], leaving[first:]
                for place in range(len(part)):
                    part[place] = tile[place, lane]


def _grouped(factor: Rows) -> Rows:
    """(frequency, rank) as (group, frequency, term), flattened, with zeros to fill the last group."""
    padded = np.zeros((len(factor), -(-factor.shape[1] // _GROUP) * _GROUP), factor.dtype)
    padded[:, : factor.shape[1]] = factor
    return padded.reshape(len(factor), -1, _GROUP).transpose(1, 0, 2).flatten()


def filter_rows(rows: Rows, response: Rows, edge_in: Rows, edge_out: Rows) -> Rows | None:
    """As `reference.filter_rows`, in the precision of `rows`. None if the transform's size does not suit the kernel."""
    size, n_delays, real = rows.shape[1], len(response), rows.real.dtype
    block = pruned_fft.block_size(size, n_delays)
    if block is None:
        return None
    tables, out = pruned_fft.layout(size, n_delays, block, rows.dtype), np.empty(rows.shape, rows.dtype)
    factors = (response[tables.delays] / n_delays, _grouped(edge_in), _grouped(edge_out.T))
    spectrum, result, scratch = (aligned_zeros((length, 2), real) for length in (size, size, block))
    pairs = np.require(rows, requirements=("C", "W")).view(real)
    _filter(pairs, factors, tables, (spectrum, result, scratch), out.view(real))
    return out
