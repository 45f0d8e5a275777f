"""Peak, pointing, beamwidth, sidelobe and front-to-back ratio of patterns, written for any back end.

Each function takes (row, polarisation, direction) and returns a column for each of `COLUMNS`. The powers of the
polarisations add. docs/reference/metrics.md defines the figures.
"""

import math
from typing import NamedTuple

import numpy as np

from gpu_echo.analysis.directions import Directions, Line
from gpu_echo.backends.job import Array, Arrays
from gpu_echo.backends.standard import Backend
from gpu_echo.waves import wrapped

COLUMNS = (
    "peak_db",
    "peak_angle_deg",
    "beamwidth_deg",
    "sidelobe_db",
    "front_to_back_db",
    "peak_phi_deg",  # on a grid only, as is the next
    "cross_beamwidth_deg",
)
_RADIAN = 180 / math.pi
_AT_POLE = 1e-4  # the sine of theta
_PLANES = 12  # great circles through a grid's peak, along which its main lobe is traced


class CutLayout(NamedTuple):
    circular: bool
    home: int  # the index nearest to 0°


class Span(NamedTuple):
    """One axis of a grid, in radians."""

    first: float
    step: float
    size: int
    circular: bool


class GridLayout(NamedTuple):
    theta: Span
    phi: Span
    reach: int  # samples on each side of the peak, along a great circle
    folded: bool  # phi stops one step short of half a turn, and goes on from its start at the opposite theta


def describe(directions: Directions) -> tuple[CutLayout | GridLayout, Arrays]:
    """The settings and the constants that `beam` needs."""
    if len(directions.lines) == 1:
        (line,) = directions.lines
        angles = line.angles_deg
        turns = np.r_[angles - 360, angles, angles + 360]  # three turns, so that no index need wrap
        behind = np.interp(angles + 180, turns, np.arange(len(turns)))
        below, gaps = behind.astype(np.int32), np.diff(turns)
        bridged = gaps[below] <= 2.01 * np.maximum(gaps[below - 1], gaps[np.minimum(below + 1, len(gaps) - 1)])
        bridged &= line.circular | (below % len(angles) < len(angles) - 1)
        covered = bridged | (np.abs(behind - behind.round()) < 1e-6)
        return CutLayout(line.circular, int(np.abs(wrapped(angles)).argmin())), (turns, below, behind - below, covered)
    theta, phi = map(_span, directions.lines)
    reach = math.ceil(math.pi / min(theta.step, phi.step))
    grids = np.meshgrid(*(np.radians(line.angles_deg) for line in directions.lines), indexing="ij")
    polar, around = (grid.ravel() for grid in grids)
    vectors = np.stack([np.sin(polar) * np.cos(around), np.sin(polar) * np.sin(around), np.cos(polar)])
    arcs, bearings = np.linspace(-np.pi, np.pi, 2 * reach + 1), np.pi * np.arange(_PLANES)[:, None] / _PLANES
    circles = np.stack(
        np.broadcast_arrays(np.cos(bearings) * np.sin(arcs), np.sin(bearings) * np.sin(arcs), np.cos(arcs))
    )
    both_ways = theta.circular or abs(2 * theta.first / theta.step + theta.size - 1) < 0.01
    folded = both_ways and abs(math.pi / phi.step - phi.size) < 0.01
    down, across = np.mgrid[-1.0:2, -1.0:2].reshape(2, -1)
    offsets = np.stack([down, across, (down != 0) | (across != 0), np.arctan2(across, down)])
    tables = (vectors, circles.reshape(3, -1), np.tile(np.degrees(arcs), 3), offsets)
    return GridLayout(theta, phi, reach, folded), tables


def _span(line: Line) -> Span:
    angles = np.radians(line.angles_deg)
    return Span(float(angles[0]), float(np.ptp(angles)) / (len(angles) - 1), len(angles), line.circular)


def decibels(backend: Backend, power: Array) -> Array:
    """−∞ for zero, without the warning."""
    xp = backend.xp
    return xp.where(power == 0, -math.inf, 10 * xp.log10(xp.where(power == 0, 1.0, power)))


def total_power(backend: Backend, patterns: Array) -> Array:
    return backend.xp.sum(backend.xp.real(patterns) ** 2 + backend.xp.imag(patterns) ** 2, axis=1)


def quotient(backend: Backend, above: Array, below: Array) -> Array:
    """NaN where `below` is zero."""
    return above / backend.xp.where(below == 0, math.nan, below)


def beam(backend: Backend, settings: CutLayout | GridLayout, constants: Arrays, patterns: Array) -> list[Array]:
    if isinstance(settings, CutLayout):
        return _cut(backend, settings, constants, patterns)
    return _grid(backend, settings, constants, patterns)


def _look_up(backend: Backend, table: Array, places: Array) -> Array:
    xp = backend.xp
    return xp.reshape(xp.take(table, xp.reshape(places, (-1,))), places.shape)


def _power_at(backend: Backend, patterns: Array, places: Array) -> Array:
    return total_power(backend, backend.xp.take_along_axis(patterns, places[:, None, :] % patterns.shape[2], axis=2))


def _width(backend: Backend, patterns: Array, marks: Array, turns: Array) -> Array:
    """Between the half-power points, each interpolated in amplitude, which is nearly straight there."""
    xp, peak, size = backend.xp, marks[:, 0], patterns.shape[2]
    up, down = peak + marks[:, 1], peak - marks[:, 3]
    places = xp.stack([up - 1, down + 1, up, down, peak], axis=1)
    level, angle = xp.sqrt(_power_at(backend, patterns, places)), _look_up(backend, turns, places + size)
    part = quotient(backend, level[:, :2] - level[:, 4:] * math.sqrt(0.5), level[:, :2] - level[:, 2:4])
    edges = angle[:, :2] + part * (angle[:, 2:4] - angle[:, :2])
    return xp.where((marks[:, 1] > 0) & (marks[:, 3] > 0), edges[:, 0] - edges[:, 1], math.nan)


def _vertex(backend: Backend, level: Array, before: Array, after: Array) -> Array:
    """The top of the parabola through three levels, `before` and `after` apart, as an offset from the middle one."""
    xp = backend.xp
    rise, fall = (level[:, 1] - level[:, 0]) / before, (level[:, 1] - level[:, 2]) / after
    offset = (rise * after - fall * before) / (2 * xp.where(rise + fall > 0, rise + fall, math.inf))
    return xp.minimum(xp.maximum(offset, -4 * before), 4 * after)


def _cut(backend: Backend, cut: CutLayout, constants: Arrays, patterns: Array) -> list[Array]:
    xp, size, (turns, below, fraction, covered) = backend.xp, patterns.shape[2], constants
    marks, sidelobe = backend.lobes(patterns, cut.circular, cut.home)
    peak = marks[:, 0]
    behind, part = xp.take(below, peak), xp.take(fraction, peak)
    places = xp.stack([peak - 1, peak, peak + 1, behind, behind + 1], axis=1)
    power, angle = _power_at(backend, patterns, places), _look_up(backend, turns, places[:, :3] + size)
    top, level = power[:, 1], xp.sqrt(power)
    offset = _vertex(backend, level, angle[:, 1] - angle[:, 0], angle[:, 2] - angle[:, 1])
    offset = offset if cut.circular else xp.where((peak > 0) & (peak < size - 1), offset, 0.0)
    back = xp.where(xp.take(covered, peak), (level[:, 3] + part * (level[:, 4] - level[:, 3])) ** 2, math.nan)
    across_zero = (xp.take(turns, peak + marks[:, 1] + size) >= 360) & (angle[:, 1] > 180)  # so −3°, and not 357°
    return [
        decibels(backend, top),
        xp.where(top > 0, xp.where(across_zero, angle[:, 1] - 360, angle[:, 1]) + offset, math.nan),
        _width(backend, patterns, marks, turns),
        decibels(backend, quotient(backend, xp.where(marks[:, 1] + marks[:, 3] > 0, sidelobe, math.nan), top)),
        -decibels(backend, quotient(backend, back, top)),
    ]


def _sampled(backend: Backend, grid: GridLayout, level: Array, towards: Array) -> tuple[Array, Array]:
    """The level in the directions (row, 3, n), interpolated; and whether the grid covers each."""
    xp = backend.xp
    x, y, z = (towards[:, k, :] for k in range(3))
    polar, around = xp.atan2(xp.sqrt(x * x + y * y), z), xp.atan2(y, x)

    def place(span: Span, angle: Array) -> tuple[Array, Array]:
        found = xp.maximum((angle - span.first + 1e-4) % (2 * math.pi) - 1e-4, 0.0) / span.step
        if span.circular:  # the seam may be wider than a step
            end = span.size - 1
            found = xp.where(found > end, end + (found - end) / (2 * math.pi / span.step - end), found)
        last = span.size if span.circular or (grid.folded and span is grid.phi) else span.size - 1
        return xp.minimum(found, last - 1e-3), found <= last + 1e-2

    # A grid may name a direction (theta, phi) or (−theta, phi + 180°).
    (row, row_in), (column, column_in) = place(grid.theta, polar), place(grid.phi, around)
    (row_2, row_2_in), (column_2, column_2_in) = place(grid.theta, -polar), place(grid.phi, around + math.pi)
    direct = row_in & column_in
    row, column = xp.where(direct, row, row_2), xp.where(direct, column, column_2)
    # The four corners of each cell are looked up together, as (row, down, across, n).
    down, across = (xp.stack([1 - part, part], axis=1) for part in (row % 1, column % 1))
    pair = xp.arange(2, dtype=xp.int32, device=backend.device)[:, None]
    line = (xp.astype(row, xp.int32)[:, None, :] + pair)[:, :, None, :]
    turn = (xp.astype(column, xp.int32)[:, None, :] + pair)[:, None, :, :]
    if grid.folded:
        line = xp.where(turn == grid.phi.size, round(-2 * grid.theta.first / grid.theta.step) - line, line)
    flat = line % grid.theta.size * grid.phi.size + turn % grid.phi.size
    corners = xp.reshape(xp.take_along_axis(level, xp.reshape(flat, (flat.shape[0], -1)), axis=1), flat.shape)
    value = xp.sum(corners * down[:, :, None, :] * across[:, None, :, :], axis=(1, 2))
    covered = direct | (row_2_in & column_2_in)
    return xp.where(covered, value, 0.0), covered


def _frame(backend: Backend, polar: Array, around: Array) -> Array:
    """(row, xyz, 3): the unit vectors theta, phi and outwards."""
    xp = backend.xp
    st, ct, sp, cp = xp.sin(polar), xp.cos(polar), xp.sin(around), xp.cos(around)
    rows = ([ct * cp, -sp, st * cp], [ct * sp, cp, st * sp], [-st, 0 * st, ct])
    return xp.stack([xp.stack(row, axis=1) for row in rows], axis=1)


def _grid(backend: Backend, grid: GridLayout, constants: Arrays, patterns: Array) -> list[Array]:
    xp, (vectors, circles, arcs_deg, offsets), count = backend.xp, constants, patterns.shape[0]
    theta, phi, reach, _ = grid
    power = total_power(backend, patterns)
    level = xp.sqrt(power)
    whole = xp.astype(level[:, None, :], patterns.dtype)
    peak = backend.lobes(whole, False, min(theta.size - 1, max(0, round(-theta.first / theta.step))) * phi.size)[0][
        :, 0
    ]
    top = xp.take_along_axis(power, peak[:, None], axis=1)[:, 0]
    polar, around = (
        span.first + span.step * xp.astype(index, top.dtype)
        for span, index in ((theta, peak // phi.size), (phi, peak % phi.size))
    )
    # At a pole the samples along phi are one direction, and noise must not choose the plane of the beamwidth.
    around = xp.where(xp.abs(xp.sin(polar)) < _AT_POLE, phi.first, around)
    frame = _frame(backend, polar, around)

    # Great circles through the peak make the grid into cuts: the first in the plane of theta, the middle one across it.
    # The back and the peak's neighbours are sampled with them, since on a GPU each call is over a hundred launches.
    neighbours, turn = _neighbours(backend, grid, polar, around, offsets)
    found = _sampled(backend, grid, level, xp.concat([-frame[:, :, 2:], neighbours, frame @ circles], axis=2))
    (back, behind), near = (each[:, :1] for each in found), [xp.reshape(each[:, 1:10], (-1, 3, 3)) for each in found]
    samples, covered = (xp.reshape(each[:, 10:], (count * _PLANES, -1)) for each in found)
    centre = xp.arange(2 * reach + 1, device=backend.device)[None, :] == reach
    samples = xp.where(centre, xp.reshape(xp.stack([xp.sqrt(top)] * _PLANES, axis=1), (-1, 1)), samples)
    cuts = xp.astype(samples[:, None, :], patterns.dtype)
    marks = backend.lobes(cuts, False, reach)[0]
    edges = xp.stack([marks[:, 0] + marks[:, 1], marks[:, 0] - marks[:, 3]], axis=1)
    seen = xp.all(xp.take_along_axis(covered, edges, axis=1), axis=1)
    widths = xp.reshape(xp.where(seen, _width(backend, cuts, marks, arcs_deg), math.nan), (count, _PLANES))

    # A direction is outside the main lobe if it is beyond the first minimum on both of the bearings beside it.
    nulls = xp.concat([xp.reshape(marks[:, k], (count, _PLANES)) for k in (2, 4)], axis=1)
    radius = xp.astype(xp.maximum(nulls, xp.roll(nulls, -1, axis=1)), top.dtype) * (math.pi / reach)
    local = xp.matrix_transpose(frame) @ vectors
    bearing = xp.astype((xp.atan2(local[:, 1, :], local[:, 0, :]) / math.pi + 2) * _PLANES, xp.int32) % (2 * _PLANES)
    outside = local[:, 2, :] < xp.take_along_axis(xp.cos(radius), bearing, axis=1) - 1e-6
    has_beam = xp.any(xp.reshape(marks[:, 1] + marks[:, 3] > 0, (count, _PLANES)), axis=1)
    sidelobe = xp.where(has_beam, xp.max(xp.where(outside, power, 0.0), axis=1), math.nan)

    polar, around = _refined(backend, grid, _curvature(backend, grid, polar, turn, *near), polar, around)
    return [
        decibels(backend, top),
        xp.where(top > 0, polar * _RADIAN, math.nan),
        widths[:, 0],
        decibels(backend, quotient(backend, sidelobe, top)),
        -decibels(backend, quotient(backend, xp.where(behind, back**2, math.nan)[:, 0], top)),
        xp.where(top > 0, around * _RADIAN, math.nan),
        widths[:, _PLANES // 2],
    ]


def _neighbours(backend: Backend, grid: GridLayout, polar: Array, around: Array, offsets: Array) -> Arrays:
    """(row, xyz, 9): the peak and eight points round it, which at a pole lie on the first ring; and the step in phi.

    `offsets` has, for each, its steps in theta and in phi, and then at a pole its steps in theta and its bearing.
    """
    xp, h, sine = backend.xp, grid.theta.step, backend.xp.abs(backend.xp.sin(polar))[:, None]
    pole, polar, around = sine < _AT_POLE, polar[:, None], around[:, None]
    # Near a pole, neighbours in phi are so close that their differences are noise, so further ones are taken.
    most = max(1, round(math.pi / 12 / grid.phi.step))
    turn = backend.clip(xp.round(h / (xp.where(pole, 1.0, sine) * grid.phi.step)), 1, most) * grid.phi.step
    around = around + xp.where(pole, xp.where(xp.cos(polar) > 0, offsets[3, :], -offsets[3, :]), turn * offsets[1, :])
    polar = polar + h * xp.where(pole, offsets[2, :], offsets[0, :])
    outward = xp.sin(polar)
    return xp.stack([outward * xp.cos(around), outward * xp.sin(around), xp.cos(polar)], axis=1), turn[:, 0]


def _curvature(backend: Backend, grid: GridLayout, polar: Array, turn: Array, v: Array, covered: Array) -> list[Array]:
    """The level's slopes x and y, and its second derivatives xx, yy and xy, along theta (x) and across it (y).

    They come from its values `v` at the `_neighbours`. Where the grid ends, the slope is zero.
    """
    xp, h, sine = backend.xp, grid.theta.step, backend.xp.sin(polar)
    pole = xp.abs(sine) < _AT_POLE
    sine = xp.where(pole, 1.0, sine)
    v = v / xp.where(v[:, 1:2, 1:2] > 0, v[:, 1:2, 1:2], 1.0)
    across, bend = (
        xp.where(pole, h, turn * sine),
        xp.where(pole, 0.0, xp.cos(polar) / sine),
    )  # a ring is no great circle
    x = xp.where(xp.all(covered[:, :, 1], axis=1), (v[:, 2, 1] - v[:, 0, 1]) / (2 * h), 0.0)
    y = xp.where(xp.all(covered[:, 1, :], axis=1), (v[:, 1, 2] - v[:, 1, 0]) / (2 * across), 0.0)
    xx = (v[:, 2, 1] + v[:, 0, 1] - 2 * v[:, 1, 1]) / h**2
    yy = (v[:, 1, 2] + v[:, 1, 0] - 2 * v[:, 1, 1]) / across**2 + bend * x
    xy = (v[:, 2, 2] + v[:, 0, 0] - v[:, 2, 0] - v[:, 0, 2]) / (h * xp.where(pole, 2 * across, 4 * across)) - bend * y
    return [x, y, xx, yy, xp.where(xp.all(covered, axis=(1, 2)), xy, 0.0)]


def _refined(backend: Backend, grid: GridLayout, shape: list[Array], polar: Array, around: Array) -> Arrays:
    """The peak's direction between the samples: the top of a paraboloid in the plane that touches the sphere there."""
    xp, (x, y, xx, yy, xy) = backend.xp, shape
    xx, yy = (xp.where(each < -1e-2, each, -1e6) for each in (xx, yy))  # along a ridge there is no top to move to
    xy = xp.where(xy * xy < 0.9 * xx * yy, xy, 0.0)
    most = max(grid.theta.step, grid.phi.step / 2)
    down = backend.clip((xy * y - yy * x) / (xx * yy - xy * xy), -grid.theta.step, grid.theta.step)
    across = backend.clip((xy * x - xx * y) / (xx * yy - xy * xy), -most, most)
    outward, up = xp.sin(polar + down), xp.cos(polar + down)
    # The direction keeps the grid's way of naming it, with theta negative if it was.
    backwards = xp.where(xp.abs(xp.sin(polar)) < _AT_POLE, (across < 0) & grid.folded, xp.sin(polar) < 0)
    sign, radius = 1 - 2 * xp.astype(backwards, polar.dtype), xp.sqrt(outward**2 + across**2)
    moved = (xp.atan2(sign * radius, up) - polar + math.pi) % (2 * math.pi) - math.pi
    turned = xp.where(radius < _AT_POLE, 0.0, xp.atan2(sign * across, sign * outward))
    turned = xp.where(around + turned < grid.phi.first - grid.phi.step, turned + 2 * math.pi, turned)
    return polar + moved, around + turned
