"""The channel matrix H, from each wall antenna to each probe or reference, checked once."""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANTENNA, FREQUENCY, PROBE, Measurement
from gpu_echo.messages import option
from gpu_echo.methods.chamber.probes import Probes, checked_probes, listed
from gpu_echo.methods.gating.sweep import even_sweep
from gpu_echo.plans.samples import check_phase, finite_sweeps
from gpu_echo.units import LIGHT_SPEED, hertz
from gpu_echo.waves import Complexes, Integers, Reals, wavenumber


@dataclass(frozen=True, eq=False)
class Channel:
    """H for the antennas in use."""

    transfer: Complexes  # (antenna, probe, frequency)
    frequency_hz: Reals
    antennas: Integers  # the numbers of those in use
    all_antennas: Integers  # the numbers of all that were measured, in the file's order
    probes: Probes | None  # None if it is of references
    antennas_m: Reals | None  # where those in use are, if that is known

    @property
    def wavenumber(self) -> Reals:
        return wavenumber(self.frequency_hz)

    @functools.cached_property
    def delay_profile(self) -> tuple[Reals, Reals]:
        """Delays over the alias-free range, and the mean power at each."""
        rising = self.transfer[..., np.argsort(self.frequency_hz)]
        size = len(self.frequency_hz)
        power = sum((np.abs(np.fft.ifft(one * np.hanning(size))) ** 2).mean(axis=0) for one in rising) / len(rising)
        return np.arange(size) * (size - 1) / (size * np.ptp(self.frequency_hz)), np.asarray(power)

    @functools.cached_property
    def decay_s(self) -> float | None:
        """The time in which the energy falls to 1/e, or None if it does not fall within the alias-free range."""
        delays, power = self.delay_profile
        width = max(1, len(power) // 64)
        # From the strongest stretch on, wherever cables have put it, and short of the next period's first arrival.
        start = int(sum(np.roll(power, -k) for k in range(width)).argmax())  # type: ignore[union-attr]
        level = np.roll(power, -start)[: len(power) // width * width].reshape(-1, width).mean(axis=1)
        level = 10 * np.log10(level[1 : len(level) * 15 // 16] / level[0] + 1e-30)
        stop = np.argmax(level <= max(level[0] - 30, level.min() + min(6, np.ptp(level) / 4))) + 1
        slope = np.polyfit(np.arange(stop), level[:stop], 1)[0] if stop >= 2 else 0
        return float(-10 / np.log(10) * delays[width] / slope) if slope * stop < -3 else None

    def using(self, antennas: Sequence[int] | None) -> "Channel":
        """The channel of some of the antennas."""
        if antennas is None:
            return self
        wanted = np.asarray(list(antennas) if isinstance(antennas, Sequence | np.ndarray) else [None])
        if wanted.ndim != 1 or not wanted.size or wanted.dtype.kind not in "iu" or len(set(wanted)) < len(wanted):
            raise EchoError(
                f"{option('antennas')}: {antennas!r} is not a list of different whole numbers. Give one like 0,7,10."
            )
        if len(unknown := np.setdiff1d(wanted, self.antennas)):
            raise EchoError(
                f"{option('antennas')}: the channel has no antenna {unknown[0]}. Choose from {named(self.antennas)}."
            )
        used = np.isin(self.antennas, wanted)
        places = None if self.antennas_m is None else self.antennas_m[used]
        return dataclasses.replace(self, transfer=self.transfer[used], antennas=self.antennas[used], antennas_m=places)


def named(antennas: Any) -> str:
    """Antenna numbers, as in 0,7,10."""
    return ",".join(map(str, antennas))


def antenna_numbers(measurement: Measurement) -> Integers | None:
    """The coordinate of the antenna axis, if it is made of different whole numbers."""
    values = measurement.coords.get(ANTENNA)
    if values is None or values.dtype.kind not in "iuf" or not (np.abs(values) < 2**31).all() or (values % 1).any():
        return None
    return values.astype(np.int64) if len(np.unique(values)) == len(values) else None


def source_axis(measurement: Measurement) -> str:
    """The axis of a channel's references, whatever it is called."""
    return next((name for name in measurement.axes if name not in (ANTENNA, FREQUENCY)), PROBE)


def checked_channel(measurement: Measurement, of_references: bool = False) -> Channel:
    """The channel in a measurement over antenna, probe and frequency, in any order."""
    axes = (ANTENNA, source_axis(measurement) if of_references else PROBE, FREQUENCY)
    if set(measurement.axes) != set(axes):
        raise EchoError(
            f"the channel has axes {list(measurement.axes)}, and needs {list(axes)}. Give the transfer function from "
            f"each wall antenna to each probe; or to each reference, with their {option('patterns')}."
        )
    frequency = measurement.frequency_hz
    even_sweep(frequency)
    if frequency.min() <= 0:
        raise EchoError(
            f"the sweep reaches {hertz(frequency.min())}, where nothing radiates. Leave that out ({option('band_hz')})."
        )
    whole = finite_sweeps(measurement, (slice(None),) * 3)
    in_order = measurement.axes.index(ANTENNA) < measurement.axes.index(axes[1])
    transfer = np.ascontiguousarray(whole if in_order else whole.swapaxes(0, 1), np.complex128)
    check_phase(measurement, transfer)
    numbers = antenna_numbers(measurement)
    numbers = np.arange(len(transfer)) if numbers is None else numbers
    probes = None if of_references else checked_probes(measurement, LIGHT_SPEED / frequency.max())
    places = listed(measurement, "antenna_position_m", len(transfer), (2, 3), "x and y")
    return Channel(transfer, frequency, numbers, numbers, probes, places)
