"""Samples in any order to a full grid. What is missing, repeated or not a number is named with its line."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.errors import EchoError
from gpu_echo.io.source import Source
from gpu_echo.io.text import listed
from gpu_echo.measurement import ELEMENT, FREQUENCY
from gpu_echo.messages import option
from gpu_echo.units import count, hertz
from gpu_echo.waves import Complexes

Keys = Mapping[str, NDArray[Any]]
Indices = NDArray[np.intp]


class RepeatedPointError(EchoError):
    """Two lines give one point different values. A reader may know what tells them apart."""

    def __init__(self, message: str, lines: tuple[int, int] = (0, 0)) -> None:
        super().__init__(message)
        self.lines = lines


def label(axis: str, value: Any) -> str:
    """One coordinate as people say it: `35°`, `theta 10°`, `5.2 GHz`, `unit 7`."""
    if axis == FREQUENCY:
        return hertz(value)
    if axis.endswith("_deg"):
        return f"{value:g}°" if axis == "angle_deg" else f"{axis.removesuffix('_deg')} {value:g}°"
    return f"{axis} {value}"


def levels_of(values: NDArray[Any]) -> tuple[NDArray[Any], Indices]:
    """The distinct values (numbers ascending, names as they first appear), and each value's place among them."""
    levels, first, codes = np.unique(values, return_index=True, return_inverse=True)
    if values.dtype.kind != "U":
        return levels, codes
    order = np.argsort(first)
    return levels[order], np.argsort(order)[codes]


def assemble(
    source: Source, keys: Keys, values: Complexes, lines: NDArray[Any]
) -> tuple[Complexes, dict[str, NDArray[Any]]]:
    """The field and its coordinates. Each sample has one item in every array of `keys`, and one in `lines`."""
    if not values.size:
        raise source.error("there are no rows of data. Export the file again.")
    for axis, key in keys.items():
        if key.dtype.kind == "f" and (bad := ~np.isfinite(key) | ((axis == FREQUENCY) & (key < 0))).any():
            raise source.error(f"{axis} is {key[bad][0]:g} or empty here. Correct the row.", lines[bad][0])
    if len(keys) == 1 and key.dtype.kind == "f" and (key[1:] > key[:-1]).all() and np.isfinite(values).all():
        return values, dict(keys)  # a sound sweep, of which a folder has hundreds
    samples = _Samples(source, keys, values, lines)
    if source.options.drop_incomplete and not samples.is_full():
        samples = samples.without_incomplete()
    if not samples.is_full():
        raise samples.fault()
    return samples.values.reshape(samples.shape), samples.levels


class _Samples:
    """Samples in the order of the grid, with no repeats."""

    def __init__(self, source: Source, keys: Keys, values: Complexes, lines: NDArray[Any]) -> None:
        self.source = source
        found = {axis: levels_of(key) for axis, key in keys.items()}
        self.levels = {axis: levels for axis, (levels, _) in found.items()}
        self.shape = tuple(len(levels) for levels in self.levels.values())
        if math.prod(self.shape) >= 1 << 62:
            raise source.error(f"the values of {listed(keys)} lie on no grid. Check which column is which.")
        flat = np.ravel_multi_index([codes for _, codes in found.values()], self.shape)
        order = np.argsort(flat, kind="stable")
        self.flat, self.values, self.lines = flat[order], values[order], lines[order]
        self._drop_copies()

    def _drop_copies(self) -> None:
        again = np.flatnonzero(self.flat[1:] == self.flat[:-1]) + 1
        if not again.size:
            return
        if (differing := again[self.values[again] != self.values[again - 1]]).size:
            at = differing[np.argmin(self.lines[differing])]
            error = self.source.error(
                f"{self._where(self.flat[at])} is repeated from {self.source.line_word} {self.lines[at - 1]}, with "
                "another value. Delete one of the two; if a table's column tells them apart, "
                f"name it with the option {option('columns')}.",
                self.lines[at],
            )
            raise RepeatedPointError(str(error), (int(self.lines[at - 1]), int(self.lines[at])))
        self.source.notes.append(
            f"Left out {count(again.size, 'exact repeat')}, the first at line {self.lines[again].min()}."
        )
        self.flat, self.values, self.lines = (np.delete(a, again) for a in (self.flat, self.values, self.lines))

    def is_full(self) -> bool:
        return len(self.flat) == math.prod(self.shape) and bool(np.isfinite(self.values).all())

    def _codes(self) -> dict[str, Indices]:
        return dict(zip(self.levels, np.unravel_index(self.flat, self.shape), strict=True))

    def _where(self, flat: int) -> str:
        index = np.unravel_index(flat, self.shape)
        names = {axis: label(axis, levels[at]) for (axis, levels), at in zip(self.levels.items(), index, strict=True)}
        frequency = names.pop(FREQUENCY, "")
        return " at ".join(filter(None, [frequency, ", ".join(names.values())]))

    def _off_grid(self) -> NDArray[np.bool_]:
        """The samples at frequencies that most sweeps lack."""
        if FREQUENCY not in self.levels:
            return np.zeros(len(self.flat), dtype=bool)
        codes = self._codes()[FREQUENCY]
        uses = np.bincount(codes)
        return (2 * uses < uses.max())[codes]

    def without_incomplete(self) -> "_Samples":
        # An array that lacks an element is another antenna, so that goes last.
        rows = ("angle_deg", "point", "phi_deg", "azimuth_deg", *sorted(self.levels, key=lambda name: name == ELEMENT))
        axis = next(name for name in rows if name in self.levels)
        codes = self._codes()
        spoilt = np.bincount(codes[axis], self._off_grid() | ~np.isfinite(self.values)) > 0
        sizes = np.bincount(codes[axis])
        spoilt |= sizes < sizes[~spoilt].max(initial=0)
        if spoilt.all() or not spoilt.any():
            return self
        names = listed(label(axis, value) for value in self.levels[axis][spoilt])
        self.source.notes.append(f"Left out as incomplete: {names}.")
        keep = ~spoilt[codes[axis]]
        keys = {name: levels[codes[name][keep]] for name, levels in self.levels.items()}
        return _Samples(self.source, keys, self.values[keep], self.lines[keep])

    def fault(self) -> EchoError:
        """Why the grid is not full."""
        or_drop = "" if self.source.options.drop_incomplete else f", or pass {option('drop_incomplete', True)}"
        if (bad := np.flatnonzero(~np.isfinite(self.values))).size:
            at = bad[np.argmin(self.lines[bad])]
            cause = f"the value for {self._where(self.flat[at])} is empty, NaN or infinite"
        elif (bad := np.flatnonzero(self._off_grid())).size:
            at = bad[np.argmin(self.lines[bad])]
            cause = f"{self._where(self.flat[at])} is a frequency that most sweeps lack, so the grids are mixed"
        else:
            gap = int(np.searchsorted(self.flat - np.arange(len(self.flat)), 1))
            at = max(gap - 1, 0) if gap % self.shape[-1] or gap == len(self.flat) else gap
            absent = math.prod(self.shape) - len(self.flat)
            cause = f"{self._where(gap)} is missing" + (f", as are {absent - 1:,} more points" if absent > 1 else "")
        return self.source.error(f"{cause}. Measure it again{or_drop}.", self.lines[at])
