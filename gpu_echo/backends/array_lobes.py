"""`cpu_fallback.lobes_reference.lobes` with array operations, for back ends that have no kernel for it."""

from typing import Any

from cpu_fallback.lobes_reference import TIE
from gpu_echo.backends.job import Array


def lobes(xp: Any, device: Any, patterns: Array, circular: bool, home: int) -> tuple[Array, Array]:
    power = xp.sum(xp.real(patterns) ** 2 + xp.imag(patterns) ** 2, axis=1)
    size = power.shape[1]
    places = xp.arange(size, dtype=xp.int32, device=device)[None, :]

    def least(values: Array, where: Array, otherwise: int) -> Array:
        return xp.min(xp.where(where, values, otherwise), axis=1, keepdims=True)

    highest = power >= TIE * xp.max(power, axis=1, keepdims=True)
    rank = least(2 * xp.abs(places - home) + xp.astype(places < home, xp.int32), highest, 2 * size) % (2 * size)
    peak = xp.where(rank % 2 == 1, home - rank // 2, home + rank // 2)
    weak = power < xp.take_along_axis(power, peak, axis=1) / 2
    marks, outside = [peak], xp.ones_like(weak)
    for sign, to_end in ((1, size - 1 - peak), (-1, peak)):
        steps = (sign * (places - peak)) % size
        extent = xp.full_like(peak, size - 1) if circular else to_end
        half = least(steps, weak & (steps <= extent), size)
        null = xp.minimum(least(steps, (steps >= half) & (xp.roll(power, -sign, axis=1) > power), size), extent)
        marks += [half % size, null]
        outside = outside & (steps > null)
    return xp.concat(marks, axis=1), xp.max(xp.where(outside, power, 0.0), axis=1)
