"""Some columns of a plain block of numbers, without making a Python object of every line and every cell."""

from functools import lru_cache
from typing import Any

import fastnumbers
import numpy as np
from numpy.typing import NDArray

from gpu_echo.waves import Reals

Columns = tuple[dict[int, Reals], NDArray[Any]]  # numbers by their place in a record, and each record's line
_WIDEST = 64  # characters from the start of one cell to the next


def plain_columns(lines: list[str], width: int, wanted: list[int]) -> Columns | None:
    """The `wanted` ones of each record's `width` numbers, or None if anything is amiss.

    A record may take several lines, if every record is laid out as the first is. The lines are counted from 0, and an
    item of `lines` may hold several.
    """
    data = "\n".join(["", *lines, " " * _WIDEST]).encode()
    codes = np.frombuffer(data, np.uint8)
    filled = codes > ord(" ")
    starts = np.flatnonzero(filled[1:] > filled[:-1]) + 1
    before = np.searchsorted(starts, np.flatnonzero(codes == ord("\n")))  # the cells before each line
    used = np.flatnonzero(sizes := np.diff(before))
    height = int(np.searchsorted(before[used], width))
    if not height or len(used) % height or len(starts) != width * (len(used) // height):
        return None
    if b"\0" in data or (sizes[used].reshape(-1, height) != sizes[used[:height]]).any():
        return None
    ends = np.append(starts[1:], len(data) - _WIDEST)  # the space after a cell does no harm
    try:
        return {at: _numbers(data, starts[at::width], ends[at::width]) for at in wanted}, used[::height]
    except ValueError:
        return None


def _numbers(data: bytes, starts: NDArray[np.intp], ends: NDArray[np.intp]) -> Reals:
    lengths = ends - starts
    if (widest := int(lengths.max())) > _WIDEST:
        raise ValueError("a cell is too wide")
    at_every_byte: NDArray[Any] = np.ndarray(len(data) - widest + 1, f"S{widest}", data, strides=(1,))
    cells = at_every_byte[starts]
    characters = cells.view(np.uint8).reshape(-1, widest)
    characters *= np.tri(widest + 1, widest, -1, np.uint8).take(lengths, axis=0)  # blanks the next cell's start
    return _parsed(cells.tobytes(), widest).copy()


@lru_cache(maxsize=3)  # every file in a folder has the same frequencies, beside its two columns of values
def _parsed(cells: bytes, size: int) -> Reals:
    return fastnumbers.try_array(np.frombuffer(cells, f"S{size}").tolist())
