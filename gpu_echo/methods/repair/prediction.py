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

from gpu_echo.backends.job import Array, Arrays
from gpu_echo.waves import Complexes, Integers, Reals

_MOST_WINDOWS = 4000  # to learn from
_FLOOR = 1e-7  # of the power: no data is trusted to be more predictable
_TILE = 32  # samples; at least twice the order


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
    def learn(cls, lines: NDArray[Any], level: Reals | None = None, per_tap: int = 12) -> "Predictor":
        """From (line, sample), of any scale. Zeros and NaN are passed over, and no fault counts for much.

        With the `level` along a line, its weak parts count as much as its strong ones. There is a tap for every
        `per_tap` samples.
        """
        size = lines.shape[1]
        order = int(np.clip(size // per_tap, 3, 12))
        windows = sliding_window_view(lines, order + 1, axis=1)
        total = windows.shape[0] * windows.shape[1]
        chosen = (
            np.random.default_rng(0).integers(total, size=_MOST_WINDOWS) if total > _MOST_WINDOWS else np.arange(total)
        )
        line, start = np.unravel_index(chosen, windows.shape[:2])
        rows = windows[line, start].astype(complex) / (1 if level is None else level[start + order // 2, None])
        rows, gram = rows[np.isfinite(rows).all(axis=1) & rows.all(axis=1)], np.eye(order + 1, dtype=complex)
        if len(rows):
            magnitude = np.abs(rows)
            rows /= np.maximum(magnitude.max(axis=1), np.quantile(magnitude, 0.9, method="lower"))[:, None]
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
    def pieces(self) -> tuple[Complexes, Complexes, Complexes]:
        """Qᵀ in dense pieces: for the start of a line, for each tile of its middle, and for the rest."""
        order, size = self.order, self.size
        tiled = (size - 2 * order) // _TILE * _TILE
        own = np.r_[:order], np.r_[order : order + min(tiled, _TILE)], np.r_[order + tiled : size]
        reach = np.r_[: 2 * order], np.r_[: 2 * order + _TILE], np.r_[tiled:size]
        start, tile, rest = (self.entries(rows, columns[:, None]) for rows, columns in zip(own, reach, strict=True))
        return start, tile, rest

    def gradient(self, lines: Complexes) -> Complexes:
        """Qy for each line. Over the diagonal, it is how far each sample is from what the others predict."""
        return np.asarray(banded_product(np, self.pieces, lines))

    def surprise(self, lines: NDArray[Any]) -> Reals:
        """For each sample, the power that would go if it were replaced by its prediction."""
        return np.abs(self.gradient(lines)) ** 2 / self.diagonal

    def usual(self, surprise: Reals) -> Reals:
        return np.asarray(usual_surprise(np, surprise, self.order))

    def filled(self, lines: Complexes, gaps: Integers) -> Complexes:
        """The lines, with the samples at `gaps` predicted from the rest."""
        lines = lines.copy()
        lines[:, gaps] = 0
        if len(gaps):
            form = self.entries(gaps[:, None], gaps) + _FLOOR * np.eye(len(gaps))
            lines[:, gaps] = -np.linalg.solve(form, self.gradient(lines)[:, gaps].T).T
        return lines


def banded_product(xp: Any, pieces: Arrays, lines: Array) -> Array:
    """Each of (line, sample) times the matrix of `Predictor.pieces`, with all the tiles in one product."""
    (start, tile, rest), count = pieces, lines.shape[0]
    overlap, tiled = start.shape[0], lines.shape[1] - rest.shape[0]
    parts = [lines[:, :overlap] @ start, lines[:, tiled:] @ rest]
    if tiled:
        own, later = (xp.reshape(lines[:, at : at + tiled], (count, -1, _TILE)) for at in (0, overlap))
        windows = xp.reshape(xp.concat([own, later[..., -overlap:]], axis=-1), (-1, _TILE + overlap))
        parts.insert(1, xp.reshape(windows @ tile, (count, tiled)))
    return xp.concat(parts, axis=1)


def usual_surprise(xp: Any, surprise: Array, order: int) -> Array:
    """About the mean surprise near each sample, but for any fault. Levels change, so the noisier side counts."""
    *leading, size = surprise.shape
    width = min(3 * order + 3, size)
    windows = xp.concat([surprise[..., : (size - 1) // width * width], surprise[..., -width:]], axis=-1)
    low = xp.sort(xp.reshape(windows, (*leading, -1, width)), axis=-1, stable=False)[..., width // 3]
    beside = xp.concat([low[..., :1], low, low[..., -1:]], axis=-1)
    highest = xp.maximum(low, xp.maximum(beside[..., :-2], beside[..., 2:]))
    return xp.repeat(2 * highest, width, axis=-1)[..., :size]
