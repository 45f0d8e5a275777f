"""`radiation_reference.coupling` and `radiate`, with one site in each lane of a register.

One row is radiated with no matrix at all. For several, tiles of the matrix are built and BLAS multiplies them.
"""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np
from llvmlite import ir

from cpu_fallback.lanes import VECTOR_BYTES, Complex, Index, Memory, Real, Running, aligned_zeros, codelet, loop
from cpu_fallback.radiation_reference import BACK, FAR, NEAR, Sites
from cpu_fallback.reference import Rows

_FUSED_ROWS = 3  # with more rows than this, a stored tile is quicker than computing it again for each
_TILE_VALUES = 1 << 19
_PAIRS_FOR_A_THREAD = 1 << 16

Vector = Sequence[Any]  # three of Real; the first of two operands may be of Complex


def _dot(a: Vector, b: Vector) -> Any:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def _cross(a: Vector, b: Vector) -> Vector:
    return [a[i - 2] * b[i - 1] - a[i - 1] * b[i - 2] for i in range(3)]


def _phasor(turns: Real) -> Complex:
    """exp(j2π·turns), as the square of the Taylor series for half the angle."""
    single = isinstance(turns.value.type.element, ir.FloatType)
    shift = 1.5 * 2 ** (23 if single else 52)  # adding it rounds to a whole number
    half = (turns - ((turns + shift) - shift)) * math.pi
    square, cos, sin = half * half, half.constant(0), half.constant(0)
    for n in reversed(range(7 if single else 10)):
        cos = cos * square + (-1) ** n / math.factorial(2 * n)
        sin = sin * square + (-1) ** n / math.factorial(2 * n + 1)
    sin = sin * half
    return Complex(cos * cos - sin * sin, sin * (cos + cos))


def _path(start: Vector, end: Vector, wave: Complex) -> tuple[list[Real], Complex, Complex, Complex]:
    """The direction u, and the factors of p·t, (p·u)(t·u) and m·(u × p). `wave` holds k/2π and 1/k."""
    apart = [end[i] - start[i] for i in range(3)]
    square = _dot(apart, apart)
    inverse = square.inverse_root()
    x = inverse * wave.im
    plain = _phasor(square * inverse * wave.re).conj() * inverse
    magnetic = plain + plain.quarter_turn(-1) * x
    along = magnetic - plain * (x * x)
    return [part * inverse for part in apart], along, plain * 2.0 - along * 3.0, magnetic


def _in_every_lane(numbers: Memory, first: Index, pairs: int) -> Vector:
    loaded = [numbers[first + i] for i in range(pairs)]
    return [part for pair in loaded for part in (pair.re, pair.im)]


def _storing(far: bool) -> Any:
    def store(probes: Memory, group: Index, elements: Memory, index: Index, wave: Memory, out: Memory) -> None:
        """The four entries between one element and each of a group of probes."""
        element, probe = _in_every_lane(elements, index * 5, 5), [probes[group * 9 + i] for i in range(9)]
        t, p, u = (element[3:6], element[6:9]), (probe[3:6], probe[6:9]), probe[:3]
        if far:
            phase = _phasor(_dot(element, u) * wave[0].re)
        else:
            u, along, radial, magnetic = _path(element, probe, wave[0])
        for b, a in np.ndindex(2, 2):
            direct, turned = _dot(p[a], t[b]), _dot(_cross(u, p[a]), t[1 - b]) * (-1.0) ** b
            if far:
                out[2 * b + a] = phase * (direct + turned)
            else:
                out[2 * b + a] = along * direct + radial * (_dot(p[a], u) * _dot(t[b], u)) + magnetic * turned

    return codelet(store)


def _summing(mode: int) -> Any:
    def add_up(targets: Memory, group: Index, sources: Memory, count: Index, wave: Memory, out: Memory) -> None:
        """The two values of each of a group of targets, from all the sources that `_gather` laid out."""
        target = [targets[group * 9 + i] for i in range(9)]
        sums = [(Running(target[0].constant(0)), Running(target[0].constant(0))) for _ in range(6)]

        def totals() -> list[Complex]:
            return [Complex(re.get(), im.get()) for re, im in sums]

        for s in loop(count):
            place, moments, new = (
                _in_every_lane(sources, s * 8, 2),
                [sources[s * 8 + 2 + i] for i in range(6)],
                totals(),
            )
            if mode == FAR:
                phase = _phasor(_dot(place, target) * wave[0].re)
                new = [total.plus_product(phase, moment) for total, moment in zip(new, moments, strict=True)]
            else:
                u, along, radial, magnetic = _path(place, target, wave[0])
                outward, turning = radial * _dot(moments, u), [magnetic * moment for moment in moments[3:]]
                for i in range(3):
                    new[i] = new[i].plus_product(along, moments[i]) + outward * u[i]
                    new[3 + i] = new[3 + i] + turning[i - 2] * u[i - 1] - turning[i - 1] * u[i - 2]
            for (re, im), total in zip(sums, new, strict=True):
                re.set(total.re)
                im.set(total.im)
        direct, turned = totals()[:3], _cross(totals()[3:], target[:3]) if mode == FAR else totals()[3:]
        first, second = target[3:6], target[6:9]
        out[0] = _dot(direct, first) + _dot(turned, second if mode == BACK else first)
        out[1] = _dot(direct, second) + (_dot(turned, first) * -1.0 if mode == BACK else _dot(turned, second))

    return codelet(add_up)


_sum_near, _sum_back, _sum_far = map(_summing, (NEAR, BACK, FAR))
_store_near, _store_far = map(_storing, (False, True))


@numba.njit(nogil=True, cache=True)
def _gather(sites: Sites, values: Rows, mode: int, out: Rows) -> None:
    """Eight pairs a site: its position, its electric moment, and the moment whose field is a cross product."""
    for s in range(len(sites)):
        one, two = values[2 * s], values[2 * s + 1]
        out[8 * s], out[8 * s + 1] = complex(sites[s, 0, 0], sites[s, 0, 1]), sites[s, 0, 2]
        for i in range(3):
            electric = one * sites[s, 1, i] + two * sites[s, 2, i]
            out[8 * s + 2 + i] = electric
            out[8 * s + 5 + i] = electric if mode == BACK else one * sites[s, 2, i] - two * sites[s, 1, i]


@numba.njit(nogil=True, cache=True, error_model="numpy")
def _radiate(
    targets: Rows, sources: Sites, values: Rows, wave: Rows, mode: int, out: Rows, first: int, last: int
) -> None:
    lanes, count = targets.shape[1], len(sources)
    sums, moments = np.empty((2, 2, lanes), targets.dtype), np.empty(8 * count, values.dtype)
    for row in range(len(values)):
        _gather(sources, values[row], mode, moments)
        for group in range(first, last):
            if mode == NEAR:
                _sum_near(targets, group, moments, count, wave, sums)
            elif mode == BACK:
                _sum_back(targets, group, moments, count, wave, sums)
            else:
                _sum_far(targets, group, moments, count, wave, sums)
            for lane in range(min(lanes, out.shape[1] // 2 - group * lanes)):
                for i in range(2):
                    out[row, 2 * (group * lanes + lane) + i] = complex(sums[i, 0, lane], sums[i, 1, lane])


@numba.njit(nogil=True, cache=True, error_model="numpy")
def _fill(probes: Rows, elements: Rows, wave: Rows, far: bool, out: Rows, first: int, last: int) -> None:
    lanes = probes.shape[1]
    block = np.empty((4, 2, lanes), probes.dtype)
    for index in range(first, last):
        for group in range(len(probes) // 9):
            if far:
                _store_far(probes, group, elements, index, wave, block)
            else:
                _store_near(probes, group, elements, index, wave, block)
            for b in range(2):
                line = out[2 * index + b, 2 * group * lanes :]
                for lane in range(min(lanes, len(line) // 2)):
                    line[2 * lane] = complex(block[2 * b, 0, lane], block[2 * b, 1, lane])
                    line[2 * lane + 1] = complex(block[2 * b + 1, 0, lane], block[2 * b + 1, 1, lane])


def _across_lanes(sites: Sites) -> Rows:
    """(9 × groups, lanes). Spare lanes repeat the last site, so that they stay finite."""
    lanes = VECTOR_BYTES // sites.itemsize
    groups = -(-len(sites) // lanes)
    out = aligned_zeros((9 * groups,), sites.dtype)
    padded = np.concatenate([sites, np.repeat(sites[-1:], groups * lanes - len(sites), axis=0)])
    out.reshape(groups, 9, lanes)[:] = padded.reshape(groups, lanes, 9).transpose(0, 2, 1)
    return out


def _in_pairs(sites: Sites) -> Rows:
    """Ten numbers a site, as lanes are filled from pairs."""
    out = np.zeros((len(sites), 10), sites.dtype)
    out[:, :9] = sites.reshape(-1, 9)
    return out.ravel()


def _wave(wavenumber: float, dtype: np.dtype[Any]) -> Rows:
    return np.array([wavenumber / (2 * np.pi), 1 / wavenumber], dtype)


def _share_out(work: Callable[[int, int], None], count: int, pairs: int, threads: int) -> None:
    """Runs `work(first, last)` over 0..count, on as many threads as `pairs` of sites are worth."""
    threads = max(1, min(threads, count, pairs // _PAIRS_FOR_A_THREAD))
    edges = [count * k // threads for k in range(threads + 1)]
    with ThreadPoolExecutor(threads) as pool:
        others = [pool.submit(work, edges[k], edges[k + 1]) for k in range(1, threads)]
        work(0, edges[1])
        for other in others:
            other.result()


def coupling(elements: Sites, probes: Sites, wavenumber: float, far: bool, threads: int = 1) -> Rows:
    """The matrix (2 × elements, 2 × probes), in the precision of the sites."""
    out = np.empty((2 * len(elements), 2 * len(probes)), np.result_type(elements, 1j))
    fixed = _across_lanes(probes), _in_pairs(elements), _wave(wavenumber, elements.dtype), far, out
    _share_out(lambda first, last: _fill(*fixed, first, last), len(elements), len(elements) * len(probes), threads)
    return out


def radiate(values: Rows, elements: Sites, probes: Sites, wavenumber: float, mode: int, threads: int = 1) -> Rows:
    """Each row of `values` times the coupling matrix, or for BACK times its transpose."""
    sources, targets = (probes, elements) if mode == BACK else (elements, probes)
    out = np.empty((len(values), 2 * len(targets)), values.dtype)
    if len(values) <= _FUSED_ROWS:
        lanes, (sources, values) = _across_lanes(targets), (np.require(a, None, ("C", "W")) for a in (sources, values))
        fixed = lanes, sources, values, _wave(wavenumber, elements.dtype), mode, out
        _share_out(
            lambda first, last: _radiate(*fixed, first, last), len(lanes) // 9, len(sources) * len(targets), threads
        )
        return out
    step = max(32, _TILE_VALUES // (4 * len(sources)))
    for start in range(0, len(targets), step):
        part = targets[start : start + step]
        tile = (
            coupling(part, probes, wavenumber, False).T
            if mode == BACK
            else coupling(elements, part, wavenumber, mode == FAR)
        )
        out[:, 2 * start : 2 * (start + step)] = values @ tile
    return out
