"""How well a sample follows from its neighbours.

A sum of paths is predictable along frequency, and a pattern along angle. The interpolation is that of Janssen, Veldhuis
and Vries, "Adaptive Interpolation of Discrete-Time Signals That Can Be Modeled as Autoregressive Processes".
"""

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from gpu_echo.waves import Complexes, Integers, Reals

_MOST_WINDOWS = 4000  # to learn from
_FLOOR = 1e-7  # of the power: no data is trusted to be more predictable
_TILE = 64


@dataclass(frozen=True, eq=False)
class Predictor:
    """The power that prediction forwards and backwards leaves of a line y is yᴴQy, for a banded matrix Q.

    Attributes:
        taps: The filter that leaves the error of a prediction.
        size: The length of a line.
    """

    taps: Complexes
    size: int

    @classmethod
    def learn(cls, lines: NDArray[Any], level: Reals | None = None) -> "Predictor":
        """From (line, sample), of any scale. Zeros and NaN are passed over, and no fault counts for much.

        With the `level` along a line, its weak parts count as much as its strong ones.
        """
        size = lines.shape[1]
        order = int(np.clip(size // 12, 3, 12))
        windows = sliding_window_view(lines, order + 1, axis=1)
        total = windows.shape[0] * windows.shape[1]
        chosen = (
            np.random.default_rng(0).integers(total, size=_MOST_WINDOWS) if total > _MOST_WINDOWS else np.arange(total)
        )
        line, start = np.unravel_index(chosen, windows.shape[:2])
        rows = windows[line, start].astype(complex) / (1 if level is None else level[start + order // 2, None])
        rows, gram = rows[np.isfinite(rows).all(axis=1) & rows.all(axis=1)], np.eye(order + 1, dtype=complex)
        if len(rows):
            rows /= np.maximum(np.abs(rows).max(axis=1), np.quantile(np.abs(rows), 0.9, method="lower"))[:, None]
            gram = rows.conj().T @ rows
            gram += gram[::-1, ::-1].conj()
        taps = np.linalg.inv(gram + _FLOOR * gram[0, 0] * np.eye(order + 1))[:, 0]
        return cls(taps / taps[0], size)

    @property
    def order(self) -> int:
        return len(self.taps) - 1

    @functools.cached_property
    def short(self) -> Complexes:
        """Q for a line that is cut down to its two ends and a middle."""
        size = min(self.size, 6 * self.order + 1)
        forwards = sum(tap * np.eye(size - self.order, size, k) for k, tap in enumerate(self.taps))
        one_way = np.conj(forwards).T @ forwards
        return one_way + one_way[::-1, ::-1].conj()

    def entries(self, rows: Integers, columns: Integers) -> Complexes:
        """Q at these indices, which broadcast."""
        middle, spare = len(self.short) // 2, self.size - len(self.short)
        moved, apart = rows - np.clip(rows - middle, 0, spare), columns - rows
        return np.where(
            np.abs(apart) <= self.order, self.short[moved, np.clip(moved + apart, 0, len(self.short) - 1)], 0
        )

    @functools.cached_property
    def diagonal(self) -> Reals:
        return self.entries(np.arange(self.size), np.arange(self.size)).real

    @functools.cached_property
    def _tiles(self) -> list[tuple[slice, slice, Complexes]]:
        """Q in dense pieces, of which those in the middle are all the same."""
        made, tiles = dict[tuple[int, int], Complexes](), []
        for start in range(0, self.size, _TILE):
            own = slice(start, min(start + _TILE, self.size))
            reach = slice(max(start - self.order, 0), min(own.stop + self.order, self.size))
            if (key := (min(start, _TILE), min(self.size - start, 2 * _TILE))) not in made:
                made[key] = self.entries(np.r_[own], np.r_[reach][:, None])
            tiles.append((own, reach, made[key]))
        return tiles

    def gradient(self, lines: NDArray[Any]) -> NDArray[Any]:
        """Qy for each line. Over the diagonal, it is how far each sample is from what the others predict."""
        result = np.empty(lines.shape, lines.dtype)
        for own, reach, tile in self._tiles:
            result[:, own] = lines[:, reach] @ tile.astype(lines.dtype, copy=False)
        return result

    def surprise(self, lines: NDArray[Any]) -> Reals:
        """For each sample, the power that would go if it were replaced by its prediction."""
        return np.abs(self.gradient(lines)) ** 2 / self.diagonal

    def usual(self, surprise: Reals) -> Reals:
        """About the mean surprise near each sample, but for any fault. Levels change, so the noisier side counts."""
        width = min(3 * self.order + 3, self.size)
        starts = np.minimum(np.arange(0, self.size, width), self.size - width)
        low = np.sort(sliding_window_view(surprise, width, axis=-1)[..., starts, :])[..., width // 3]
        beside = np.pad(low, [(0, 0)] * (low.ndim - 1) + [(1, 1)])
        highest = np.maximum(low, np.maximum(beside[..., :-2], beside[..., 2:]))
        return np.repeat(2 * highest, width, axis=-1)[..., : self.size]

    def filled(self, lines: Complexes, gaps: Integers) -> Complexes:
        """The lines, with the samples at `gaps` predicted from the rest."""
        lines = lines.copy()
        lines[:, gaps] = 0
        if len(gaps):
            form = self.entries(gaps[:, None], gaps) + _FLOOR * np.eye(len(gaps))
            lines[:, gaps] = -np.linalg.solve(form, self.gradient(lines)[:, gaps].T).T
        return lines
