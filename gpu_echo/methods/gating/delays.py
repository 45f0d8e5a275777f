"""Power by delay and direction: what the gate is placed on."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.fft
from numpy.typing import NDArray

from gpu_echo.backends.job import runs
from gpu_echo.measurement import ANGLE_AXES, FREQUENCY, Block, Measurement
from gpu_echo.methods.gating.sweep import Sweep
from gpu_echo.waves import Reals

OVERSAMPLING = 4  # bins in one resolution cell, 1/span
SMOOTH, SHARP = 8.0, 3.0  # Kaiser windows: sidelobes of −59 dB and a half-width of 2.7 cells; −24 dB and 1.4 cells
_SAMPLE_VALUES = 1 << 20
_FEWEST_TRACES = 72
AT_ONCE = 1 << 17  # values, which stay in the cache


@dataclass(frozen=True)
class Sample:
    """Some of a measurement's traces, evenly spread.

    Attributes:
        traces: (direction, other, frequency), frequency ascending. With no angle axis, every trace is a direction.
        angles_deg: (direction, angle axis), or None with no angle axis.
    """

    traces: NDArray[np.complex128]
    angles_deg: Reals | None


def sample_block(measurement: Measurement) -> Block:
    """Strides that thin the batch to a size quick to survey. Angles are thinned last."""
    sizes = {name: size for name, size in measurement.sizes.items() if name != FREQUENCY}
    most, kept = max(_FEWEST_TRACES, _SAMPLE_VALUES // measurement.sizes[FREQUENCY]), dict(sizes)
    while math.prod(kept.values()) > most:
        name = max(kept, key=lambda axis: (axis not in ANGLE_AXES and kept[axis] > 2, kept[axis]))
        kept[name] = math.ceil(kept[name] / 1.5) if kept[name] > 2 else 1
    return tuple(
        slice(0, None, math.ceil(sizes[name] / kept[name]) if name in kept else 1) for name in measurement.axes
    )


def arrange(measurement: Measurement, block: Block, sweeps: NDArray[Any], sweep: Sweep) -> Sample:
    """`sweeps`, which are that block of the measurement with frequency last, as a `Sample`."""
    cuts = {name: part for name, part in zip(measurement.axes, block, strict=True) if name != FREQUENCY}
    traces = np.asarray(sweeps, np.complex128)[..., sweep.order]
    turning = [name for name in ANGLE_AXES if name in measurement.coords and measurement.sizes[name] > 1]
    if not turning:
        return Sample(traces.reshape(-1, 1, sweep.size), None)
    grids = np.meshgrid(*(measurement.coords[name][cuts[name]] for name in turning), indexing="ij")
    traces = np.moveaxis(traces, [list(cuts).index(name) for name in turning], range(len(turning)))
    angles = np.stack([grid.ravel() for grid in grids], axis=-1).astype(float)
    return Sample(traces.reshape(len(angles), -1, sweep.size), angles)


def delay_power(traces: NDArray[Any], beta: float = SMOOTH) -> Reals:
    """(direction, delay) over one alias-free range, averaged over the middle axis. A path of amplitude 1 peaks at 1."""
    directions, others, size = traces.shape
    window, bins = taper(size, beta).astype(np.float32), bin_count(size)
    power, most = np.zeros((directions, bins)), AT_ONCE // bins
    for some, part in itertools.product(runs(directions, most // others), runs(others, most)):
        # At unit level, single precision reaches 130 dB down.
        level = np.abs(block := traces[some, part]).max(axis=(1, 2)).astype(float)[:, None] + 1e-300
        scaled = (block * (1 / level[..., None])).astype(np.complex64) * window
        sizes = np.abs(scipy.fft.ifft(scaled, bins, norm="forward"))
        power[some] += np.einsum("dob,dob->db", sizes, sizes) * (level**2 / others)
    return power


def bin_count(size: int) -> int:
    """Of `delay_power`, for a sweep of `size` points."""
    return int(scipy.fft.next_fast_len(OVERSAMPLING * size))


def taper(size: int, beta: float = SMOOTH) -> Reals:
    """The window of `delay_power`. It sums to 1."""
    window = np.kaiser(size, min(beta, size / 4))
    return window / window.sum()
