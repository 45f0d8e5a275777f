"""The transform between F frequencies and N ≥ F delays, without the work on the N − F zeros.

Write N = P·Q and a delay as t = Q·p + q. For each q, the P delays are a P-point transform of the spectrum times
exp(j2π·f·q/N), folded modulo P. One such block fits the first-level cache, so the solver takes it to the delays,
updates it and brings it back before it touches the next. Blocks go to the delays by decimation in frequency and
return by decimation in time: the delays are in digit-reversed order in between, and are never sorted.
"""

import functools
import math
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import Complex, Index, Memory, codelet, loop
from cpu_fallback.radices import factor, order, roots

TO_DELAY, TO_FREQUENCY = 1, -1  # the sign of the exponent
CORE = 8  # the innermost pass has this radix where it can, and the solver does it in registers


class Layout(NamedTuple):
    """The tables for one pair of sizes."""

    radices: NDArray[np.int64]  # of the passes outside the core, outermost first
    core: int  # CORE or 1
    roots: NDArray[Any]  # (P,): exp(j2π·k/P)
    shifts: NDArray[Any]  # (Q·F,): exp(j2π·f·q/N)
    delays: NDArray[np.int64]  # (N,): the delay that each place holds


def _cost(size: int, n_delays: int, block: int) -> float:
    """Roughly, the cycles for one transform."""
    radices = factor(block)
    if radices is None:
        return math.inf
    passes = sum(3 + 0.3 * radix for radix in radices) - (3 if block % CORE == 0 else 0)
    return n_delays * passes + 3 * (n_delays // block) * max(size, block)


def block_size(size: int, n_delays: int) -> int | None:
    """The best P, or None if N has so large a prime factor that a library's FFT is the quicker way."""
    small = [d for d in range(1, math.isqrt(n_delays) + 1) if n_delays % d == 0]
    best = min([*small, *(n_delays // d for d in small)], key=lambda block: _cost(size, n_delays, block))
    return best if _cost(size, n_delays, best) <= 1000 * n_delays else None


@functools.lru_cache(maxsize=8)
def layout(size: int, n_delays: int, block: int, dtype: np.dtype[Any]) -> Layout:
    """Builds the tables in float64 and casts them to the complex type `dtype`."""
    radices = factor(block) or []
    places = order(radices)
    offsets = np.arange(n_delays // block)
    core = radices.pop() if block % CORE == 0 else 1
    return Layout(
        np.array(radices, np.int64),
        core,
        roots(block).astype(dtype),
        np.exp(2j * np.pi * np.outer(offsets, np.arange(size)) / n_delays).astype(dtype).ravel(),
        (offsets[:, None] + len(offsets) * places).ravel(),
    )


def dft(x: list[Complex], sign: int) -> list[Complex]:
    """A small transform, unrolled in registers."""
    n = len(x)
    if n == 1:
        return x
    if n % 2:
        pairs = [(x[k] + x[n - k], (x[k] - x[n - k]).quarter_turn(sign)) for k in range(1, n // 2 + 1)]
        out = [sum((total for total, _ in pairs), x[0])] * n
        for m in range(1, n // 2 + 1):
            angles = [2 * math.pi * k * m / n for k in range(1, n // 2 + 1)]
            even = sum((total * math.cos(a) for (total, _), a in zip(pairs, angles, strict=True)), x[0])
            first, *rest = (gap * math.sin(a) for (_, gap), a in zip(pairs, angles, strict=True))
            odd = sum(rest, first)
            out[m], out[n - m] = even + odd, even - odd
        return out
    evens, odds = dft(x[0::2], sign), dft(x[1::2], sign)
    for k in range(1, n // 2):
        turned = odds[k].quarter_turn(sign)
        if 4 * k == n:
            odds[k] = turned
        else:  # an odd number of eighths of a turn
            odds[k] = (turned + odds[k] if 8 * k == n else turned - odds[k]) * math.sqrt(0.5)
    return [e + o for e, o in zip(evens, odds, strict=True)] + [e - o for e, o in zip(evens, odds, strict=True)]


def _pass(radix: int, sign: int) -> Any:
    @codelet
    def butterflies(block: Memory, roots: Memory, groups: Index, stride: Index) -> None:
        for group in loop(groups):
            for j in loop(stride):
                places = [(group * radix + k) * stride + j for k in range(radix)]
                values = [block[place] for place in places]
                if sign == TO_DELAY:
                    values = dft(values, sign)
                for k in range(1, radix):
                    root = roots[groups * j * k]
                    values[k] = values[k] * (root if sign == TO_DELAY else root.conj())
                if sign == TO_FREQUENCY:
                    values = dft(values, sign)
                for place, value in zip(places, values, strict=True):
                    block[place] = value

    return butterflies


_out2, _out3, _out4, _out5, _out8 = (_pass(radix, TO_DELAY) for radix in (2, 3, 4, 5, 8))
_back2, _back3, _back4, _back5, _back8 = (_pass(radix, TO_FREQUENCY) for radix in (2, 3, 4, 5, 8))


@codelet
def _shift(block: Memory, spectrum: Memory, shifts: Memory, row: Index, count: Index) -> None:
    for f in loop(count):
        block[f] = spectrum[f] * shifts[row + f]


@codelet
def _fold(block: Memory, spectrum: Memory, shifts: Memory, row: Index, first: Index, count: Index) -> None:
    for p in loop(count):
        block[p] = block[p].plus_product(spectrum[first + p], shifts[row + first + p])


@codelet
def _unfold(block: Memory, spectrum: Memory, shifts: Memory, row: Index, first: Index, count: Index) -> None:
    for p in loop(count):
        spectrum[first + p] = spectrum[first + p].plus_product(block[p], shifts[row + first + p].conj())


# `_nrt=False` drops Numba's reference counting, which would cost more than a pass. Nothing here allocates.
inner = numba.njit(nogil=True, error_model="numpy", _nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)


@inner
def towards_delay(block: NDArray[Any], spectrum: NDArray[Any], tables: Layout, q: int) -> None:
    """Fills `block` with block `q` of the spectrum's transform, all but the core pass."""
    size, length = len(spectrum), len(block)
    _shift(block, spectrum, tables.shifts, q * size, min(size, length))
    for first in range(length, size, length):
        _fold(block, spectrum, tables.shifts, q * size, first, min(length, size - first))
    clear(block, size)
    groups = 1
    for radix in tables.radices:
        length //= radix
        if radix == 8:
            _out8(block, tables.roots, groups, length)
        elif radix == 4:
            _out4(block, tables.roots, groups, length)
        elif radix == 2:
            _out2(block, tables.roots, groups, length)
        elif radix == 3:
            _out3(block, tables.roots, groups, length)
        else:
            _out5(block, tables.roots, groups, length)
        groups *= radix


@inner
def add_to_spectrum(block: NDArray[Any], spectrum: NDArray[Any], tables: Layout, q: int) -> None:
    """Finishes the transform of block `q`, whose core pass is done, and adds it to `spectrum`."""
    size, length = len(spectrum), len(block)
    stride = tables.core
    for k in range(len(tables.radices) - 1, -1, -1):
        radix = tables.radices[k]
        groups = length // (stride * radix)
        if radix == 8:
            _back8(block, tables.roots, groups, stride)
        elif radix == 4:
            _back4(block, tables.roots, groups, stride)
        elif radix == 2:
            _back2(block, tables.roots, groups, stride)
        elif radix == 3:
            _back3(block, tables.roots, groups, stride)
        else:
            _back5(block, tables.roots, groups, stride)
        stride *= radix
    for first in range(0, size, length):
        _unfold(block, spectrum, tables.shifts, q * size, first, min(length, size - first))


@codelet
def _zero(values: Memory, first: Index, count: Index) -> None:
    zero = values[0].re.constant(0)
    for k in loop(count):
        values[first + k] = Complex(zero, zero)


@inner
def clear(values: NDArray[Any], first: int) -> None:
    """values[first:] = 0."""
    _zero(values, first, max(0, len(values) - first))
