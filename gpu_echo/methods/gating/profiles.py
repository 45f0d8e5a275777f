"""What gauges on the device share: rows brought to unit level, and their power by delay."""

from gpu_echo.backends.job import Array
from gpu_echo.backends.standard import Backend
from gpu_echo.methods.gating.delays import bin_count, taper
from gpu_echo.waves import Reals


def levels_of(backend: Backend, block: Array) -> Array:
    """About the largest size in each row. The squares of the data itself could overflow or vanish."""
    largest = backend.xp.max(backend.xp.abs(block), axis=tuple(range(1, block.ndim)))
    farthest = float(backend.xp.finfo(largest.dtype).max) ** 0.75  # so that the inverse is in range too
    return backend.clip(largest, 1 / farthest, farthest)


def divided(backend: Backend, block: Array, levels: Array) -> Array:
    """Each row over its level."""
    xp = backend.xp
    return block * xp.reshape(xp.astype(1 / levels, block.dtype), (-1, *[1] * (block.ndim - 1)))


def delay_window(size: int) -> Reals:
    """The constant of `delay_profile`, for sweeps of so many points."""
    return taper(size) * bin_count(size)


def delay_profile(backend: Backend, window: Array, block: Array) -> Array:
    """(row, delay): the mean power of each row's sweeps. A path of amplitude 1 peaks at 1."""
    xp, size = backend.xp, block.shape[-1]
    paths = backend.ifft(xp.reshape(block * window, (block.shape[0], -1, size)), bin_count(size))
    return xp.mean(xp.abs(paths) ** 2, axis=1)
