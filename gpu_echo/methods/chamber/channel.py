"""The channel matrix H, from each wall antenna to each probe of a circle, checked once."""

import bisect
import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.measurement import ANTENNA, FREQUENCY, PROBE, Measurement
from gpu_echo.messages import option
from gpu_echo.methods.gating.sweep import even_sweep
from gpu_echo.plans.samples import check_phase, finite_sweeps
from gpu_echo.units import LIGHT_SPEED, hertz
from gpu_echo.waves import Complexes, Integers, Reals, wavenumber

POSITIONS = "probe_position_m"

_FEWEST_PROBES = 5
_WORST_CONDITION = 10.0
_OFF_CIRCLE = 1 / 50  # of the shortest wavelength


@dataclass(frozen=True, eq=False)
class Channel:
    """H for the antennas in use."""

    transfer: Complexes  # (antenna, probe, frequency)
    frequency_hz: Reals
    antennas: Integers  # the numbers of those in use
    all_antennas: Integers  # the numbers of all that were measured, in the file's order
    probe_radius_m: float
    probe_angle_rad: Reals
    antennas_m: Reals | None  # where those in use are, if that is known

    @property
    def wavenumber(self) -> Reals:
        return wavenumber(self.frequency_hz)

    @property
    def widest_gap_rad(self) -> float:
        angles = np.sort(self.probe_angle_rad % (2 * np.pi))
        return float(np.diff(angles, append=angles[0] + 2 * np.pi).max())

    def waves(self, order: int) -> Complexes:
        """exp(jnφ) as (probe, n)."""
        return np.exp(1j * np.outer(self.probe_angle_rad, orders(order)))

    @functools.cached_property
    def order(self) -> int:
        """The highest harmonic that the probes tell from the lower ones. Gaps between them lower it."""
        trials = range(1, (len(self.probe_angle_rad) + 1) // 2)
        return bisect.bisect_right(trials, _WORST_CONDITION, key=lambda order: np.linalg.cond(self.waves(order)))

    @property
    def resolved(self) -> int:
        """The number of harmonics that the probes tell apart. For evenly spaced probes it is their number."""
        probes = len(self.probe_angle_rad)
        return probes if self.order == (probes - 1) // 2 else 2 * self.order + 1

    @functools.cached_property
    def analysis(self) -> Complexes:
        """From the probes to the harmonics."""
        return np.asarray(np.linalg.pinv(self.waves(self.order)), complex)

    @functools.cached_property
    def harmonics(self) -> Complexes:
        """h in H(φ) = Σ hₙ·exp(jnφ), as (antenna, n, frequency), with n centred on zero."""
        return self.analysis @ self.transfer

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

    def harmonics_to(self, order: int) -> Complexes:
        return self.harmonics[:, self.order - order : self.order + order + 1]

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


def orders(highest: int) -> Integers:
    return np.arange(-highest, highest + 1)


def named(antennas: Any) -> str:
    """Antenna numbers, as in 0,7,10."""
    return ",".join(map(str, antennas))


def antenna_numbers(measurement: Measurement) -> Integers | None:
    """The coordinate of the antenna axis, if it is made of different whole numbers."""
    values = measurement.coords.get(ANTENNA)
    if values is None or values.dtype.kind not in "iuf" or not (np.abs(values) < 2**31).all() or (values % 1).any():
        return None
    return values.astype(np.int64) if len(np.unique(values)) == len(values) else None


def checked_channel(measurement: Measurement) -> Channel:
    """The channel in a measurement over antenna, probe and frequency, in any order."""
    axes = (ANTENNA, PROBE, FREQUENCY)
    if set(measurement.axes) != set(axes):
        raise EchoError(
            f"the channel has axes {list(measurement.axes)}, and needs {list(axes)}. "
            "Give the transfer function from each wall antenna to each probe."
        )
    frequency = measurement.frequency_hz
    even_sweep(frequency)
    if frequency.min() <= 0:
        raise EchoError(
            f"the sweep reaches {hertz(frequency.min())}, where nothing radiates. Leave that out ({option('band_hz')})."
        )
    whole = finite_sweeps(measurement, (slice(None),) * 3)
    in_order = measurement.axes.index(ANTENNA) < measurement.axes.index(PROBE)
    transfer = np.ascontiguousarray(whole if in_order else whole.swapaxes(0, 1), np.complex128)
    check_phase(measurement, transfer)
    numbers = antenna_numbers(measurement)
    numbers = np.arange(len(transfer)) if numbers is None else numbers
    radius, angles = _circle(measurement, LIGHT_SPEED / frequency.max())
    return Channel(transfer, frequency, numbers, numbers, radius, angles, _places(measurement, ANTENNA))


def _places(measurement: Measurement, axis: str) -> Reals | None:
    name, size = f"{axis}_position_m", measurement.sizes[axis]
    if (places := measurement.extras.get(name)) is None:
        return None
    if places.shape not in ((size, 2), (size, 3)) or places.dtype.kind not in "iuf" or not np.isfinite(places).all():
        raise EchoError(f"'{name}' has shape {places.shape}. Give a finite x and y for each of the {size} on its axis.")
    return places.astype(float)


def _circle(measurement: Measurement, wavelength_m: float) -> tuple[float, Reals]:
    """The radius of the probes' circle, and each probe's angle from its centre."""
    probes, places = measurement.sizes[PROBE], _places(measurement, PROBE)
    if places is None:
        raise EchoError(
            f"the channel has no '{POSITIONS}'. Add x and y for each probe, or give {option('probe_radius_m')} if "
            "the probes are evenly spaced from +x towards +y."
        )
    if probes < _FEWEST_PROBES:
        raise EchoError(f"the channel has {probes} probes. Measure at least {_FEWEST_PROBES}, all round the circle.")
    flat = places[:, :2] - places[:, :2].mean(axis=0)
    centre = np.linalg.lstsq(np.column_stack([2 * flat, np.ones(probes)]), (flat**2).sum(axis=1))[0][:2]
    offsets = (flat - centre) @ np.array([1, 1j])
    radius = float(np.abs(offsets).mean())
    astray = np.hypot(np.abs(offsets) - radius, places[:, 2] - np.median(places[:, 2]) if places.shape[1] > 2 else 0)
    if astray.max() > _OFF_CIRCLE * wavelength_m:
        raise EchoError(
            f"'{POSITIONS}': probe {astray.argmax()} is {astray.max() * 1e3:.3g} mm off the circle that fits best, and "
            f"{_OFF_CIRCLE * wavelength_m * 1e3:.3g} mm is the most. Put the probes on one level circle, in metres."
        )
    return radius, np.angle(offsets)


def on_circle(channel: Measurement, radius_m: float | None) -> Measurement:
    """The channel with its probes evenly spaced on a circle, the first on +x."""
    if radius_m is None or PROBE not in channel.axes:
        return channel
    if POSITIONS in channel.extras:
        raise EchoError(f"{option('probe_radius_m')}: the channel has its own '{POSITIONS}'. Leave the option out.")
    turn = 2 * np.pi * np.arange(channel.sizes[PROBE]) / channel.sizes[PROBE]
    places = radius_m * np.column_stack([np.cos(turn), np.sin(turn)])
    return dataclasses.replace(channel, extras={**channel.extras, POSITIONS: places})
