"""`cpu_fallback.lobes_reference.lobes` with array operations, for back ends that have no kernel for it."""

from typing import Any

from cpu_fallback.lobes_reference import ROUGHNESS, SMOOTH_STEPS, TIE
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
    top = xp.take_along_axis(power, peak, axis=1)
    difference = xp.abs(sum(weight * xp.roll(power, 3 - k, axis=1) for k, weight in enumerate(ROUGHNESS)))
    difference = difference if circular else xp.where((places >= 3) & (places < size - 3), difference, 0.0)
    sides, rough = [], xp.zeros_like(top)
    for sign, to_end in ((1, size - 1 - peak), (-1, peak)):
        steps = (sign * (places - peak)) % size
        extent = xp.full_like(peak, size - 1) if circular else to_end
        half = least(steps, (power < top / 2) & (steps <= extent), size)
        smooth = (steps < half % size) & (half >= SMOOTH_STEPS)
        rough = xp.maximum(rough, xp.max(xp.where(smooth, difference, 0.0), axis=1, keepdims=True))
        sides.append((sign, steps, extent, half))
    marks, outside = [peak], xp.ones_like(highest)
    for sign, steps, extent, half in sides:
        low = power
        for doubling in range((size - 1).bit_length()):  # the least on the way from the peak
            low = xp.where(steps >= 1 << doubling, xp.minimum(low, xp.roll(low, sign << doubling, axis=1)), low)
        risen = power > low + xp.minimum(low, rough * xp.sqrt(low / xp.where(top > 0, top, 1.0)))
        null = xp.minimum(least(steps - 1, (steps > half) & risen, size), extent)
        marks += [half % size, null]
        outside = outside & (steps > null)
    return xp.concat(marks, axis=1), xp.max(xp.where(outside, power, 0.0), axis=1)
