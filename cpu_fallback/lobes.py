"""The kernels of `lobes_reference`, each reading its patterns once."""

import numba
import numpy as np

from cpu_fallback.lobes_reference import ROUGHNESS, SMOOTH_STEPS, TIE
from cpu_fallback.reference import Rows

_kernel = numba.njit(nogil=True, cache=True, error_model="numpy")


@_kernel
def _largest(bits: Rows) -> int:
    """Powers are not negative, so they rank as their bits do, and a maximum of integers takes vector instructions."""
    top = bits.dtype.type(0)
    for place in range(len(bits)):
        top = max(top, bits[place])
    return top


@_kernel
def _add_power(pairs: Rows, power: Rows) -> None:
    for place in range(len(power)):
        power[place] += pairs[2 * place] * pairs[2 * place] + pairs[2 * place + 1] * pairs[2 * place + 1]


@_kernel
def _turned(place: int, size: int) -> int:
    return place + size if place < 0 else place - size if place >= size else place


@_kernel
def _lobes(pairs: Rows, circular: bool, home: int, power: Rows, bits: Rows, marks: Rows, sidelobes: Rows) -> None:
    """`power` and `bits` are one scratch row, as reals and as integers, with a spare place at the end."""
    size = len(power) - 1
    for row in range(len(pairs)):
        for place in range(size):
            power[place] = 0
        for polarisation in range(pairs.shape[1]):
            _add_power(pairs[row, polarisation], power[:size])
        bits[size] = _largest(bits[:size])
        level, peak = power[size] * TIE, home
        for away in range(size):
            if home + away < size and power[home + away] >= level:
                peak = home + away
                break
            if away <= home and power[home - away] >= level:
                peak = home - away
                break
        marks[row, 0], top, rough = peak, power[peak], 0.0
        for side in range(2):
            sign, half = 1 - 2 * side, 0
            extent = size - 1 if circular else peak if side else size - 1 - peak
            for steps in range(1, extent + 1):
                if power[_turned(peak + sign * steps, size)] < top / 2:
                    half = steps
                    break
            marks[row, 1 + 2 * side], marks[row, 2 + 2 * side] = half, extent
            for steps in range(half if half >= SMOOTH_STEPS else 0):
                place, difference = _turned(peak + sign * steps, size), 0.0
                if circular or 3 <= place < size - 3:
                    for k in range(7):
                        difference += ROUGHNESS[k] * power[_turned(place + k - 3, size)]
                rough = max(rough, abs(difference))
        for side in range(2):
            half, low = marks[row, 1 + 2 * side], top
            for steps in range(half, marks[row, 2 + 2 * side] + 1 if half else 0):
                here = power[_turned(peak + (1 - 2 * side) * steps, size)]
                if here > low and here > low + min(low, rough * np.sqrt(low / top)):
                    marks[row, 2 + 2 * side] = steps - 1
                    break
                low = min(low, here)
        first, last = peak - marks[row, 4], peak + marks[row, 2]  # of the main lobe, not wrapped
        above, below = bits[last + 1 : min(size, size + first)], bits[max(0, last + 1 - size) : max(0, first)]
        bits[size] = max(_largest(above), _largest(below))
        sidelobes[row] = power[size]


def _as_pairs(patterns: Rows) -> Rows:
    return np.require(patterns, requirements=("C", "W")).view(patterns.real.dtype)


def lobes(patterns: Rows, circular: bool, home: int) -> tuple[Rows, Rows]:
    """As `lobes_reference.lobes`."""
    pairs = _as_pairs(patterns)
    power = np.empty(patterns.shape[-1] + 1, pairs.dtype)
    marks, sidelobes = np.empty((len(pairs), 5), np.int32), np.empty(len(pairs), pairs.dtype)
    _lobes(pairs, circular, home, power, power.view(f"i{power.itemsize}"), marks, sidelobes)
    return marks, sidelobes


@_kernel
def _ratio_range(pairs: Rows, angles: Rows, weights: Rows, power: Rows, found: Rows) -> None:
    zero = power.dtype.type(0)
    for row, state in np.ndindex(pairs.shape[:2]):
        least, most, peak = found[0, row, state], found[1, row, state], found[2, row, state]
        for k, angle in enumerate(angles):
            for f in range(len(power)):
                power[f] = zero
            for polarisation in range(pairs.shape[2]):
                _add_power(pairs[row, state, polarisation, angle], power)
            weight = weights[state, k]
            for f in range(len(power)):
                ratio = power[f] * weight[f]
                least[f] = ratio if (weight[f] > zero) & (ratio < least[f]) else least[f]
                most[f] = ratio if ratio > most[f] else most[f]
                peak[f] = power[f] if power[f] > peak[f] else peak[f]


def ratio_range(patterns: Rows, angles: Rows, weights: Rows) -> tuple[Rows, Rows, Rows]:
    """As `lobes_reference.ratio_range`."""
    pairs, size = _as_pairs(patterns), patterns.shape[-1]
    found = np.zeros((3, *pairs.shape[:2], size), pairs.dtype)
    found[0] = np.inf
    _ratio_range(pairs, angles, np.require(weights, pairs.dtype, ("C", "W")), np.empty(size, pairs.dtype), found)
    return found[0], found[1], found[2]
