"""From a measured channel to a plan."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends, progress
from gpu_echo.errors import EchoError
from gpu_echo.measurement import FREQUENCY, Measurement, check_measurement, grid_of
from gpu_echo.messages import option
from gpu_echo.methods.chamber import Settings, records
from gpu_echo.methods.chamber.channel import Channel, checked_channel
from gpu_echo.methods.chamber.coupling import find_coupling
from gpu_echo.methods.chamber.inverse import NormalEquations
from gpu_echo.methods.chamber.plan import ChamberPlan
from gpu_echo.methods.chamber.reversal import automatic_gate, time_reversal
from gpu_echo.methods.chamber.source import default_ring_s, highest_order, source_model
from gpu_echo.methods.chamber.walls import first_echo_s
from gpu_echo.methods.gating.sweep import Gate, checked_gate, even_sweep
from gpu_echo.plans.grid import in_band
from gpu_echo.units import LIGHT_SPEED, hertz
from gpu_echo.waves import Reals

MAX_RESIDUAL_DB = -24.0  # an antenna that rings so much is wrong by about 1 dB
_OVER_EXPECTED_DB = 10.0  # a sound unit's worst band over the mean that the calibration's own error leaves
_LOOSEST_DB = -8.0
_WIDEST_GATE = 500  # resolution cells
# The error's rms over the pattern's, up to which a frequency is supported. The worst level error within 10 dB of the
# peak is then about 1 dB.
SUPPORTED_ERROR_DB = -32.0


@dataclass(frozen=True, eq=False)
class Calibration:
    """A plan, and what was learnt on the way to it."""

    plan: ChamberPlan
    settings: Settings
    channel: Channel
    inverse: NormalEquations
    ring_s: float
    gate: Gate  # for time reversal, whichever the method
    from_records: bool
    echo_s: float | None  # from the centre to the nearest wall and back
    error_db: Reals  # the inverse's expected error at each frequency


def calibrate(
    channel: Measurement,
    radius_m: float,
    *,
    method: str = "inverse",
    antennas: Sequence[int] | None = None,
    ring_s: float | None = None,
    delay_s: float = 0.0,
    gate_s: tuple[float, float] | None = None,
    band_hz: tuple[float, float] | None = None,
    angle_step_deg: float | None = None,
    max_residual_db: float | None = None,
) -> ChamberPlan:
    """The plan for a chamber. `diagnose` gives the same with the chamber's figures and warnings.

    Args:
        channel: Transfer functions over `antenna`, `probe` and `frequency_hz`, with the extra `probe_position_m`. Or
            records over `time_s` in place of frequency, with the extra `excitation` too.
        radius_m: The radius, about the centre of the probes' circle, that holds every unit.
        method: `inverse` or `time-reversal`.
        antennas: The wall antennas to use: their coordinates if the axis has whole numbers, or else counted from 0.
        ring_s: The time in which a unit's ringing falls by 30 dB. By default, 8 periods of the centre frequency.
        delay_s: The delay of a unit's feed, less that of the probe's.
        gate_s: For `time-reversal`, the delays to keep at the probes. By default the gate is placed for you.
        band_hz: The lowest and the highest frequency to use.
        angle_step_deg: The step of the patterns. By default 2°, or finer for a large antenna.
        max_residual_db: The largest residual of a unit that fits. By default −24 dB or more, by the channel's noise.
    """
    settings = Settings(
        radius_m, method, antennas, ring_s, delay_s, gate_s, angle_step_deg, max_residual_db, band_hz=band_hz
    )
    return calibration(channel, settings).plan


def calibration(measurement: Measurement, settings: Settings, backend: backends.BackendChoice = "numpy") -> Calibration:
    """`backend` transforms time records. The plan itself is built on the host, in float64."""
    check_measurement(measurement, "channel")
    with progress.stage("Calibrating", 4) as advance:
        channel = _channel(measurement, settings, backend)
        frequency, radius = channel.frequency_hz, settings.radius_m
        order = _order(channel, radius)
        ring_s = default_ring_s(frequency) if settings.ring_s is None else settings.ring_s
        advance(1)
        source = source_model(frequency, radius, order, settings.delay_s, ring_s)
        _check_determined(channel, source.unknowns)
        advance(1)
        inverse = NormalEquations(find_coupling(channel, order), source)
        advance(1)
        fit, variance = inverse.solve(frequency)
        advance(1)
    error_db = 10 * np.log10(variance)
    supported = error_db <= SUPPORTED_ERROR_DB
    echo_s, reversal = first_echo_s(channel, inverse.coupling), None
    if settings.gate_s is None:
        gate = automatic_gate(channel, radius, settings.delay_s, ring_s, echo_s)
    else:
        gate = checked_gate(even_sweep(frequency), settings.gate_s)
        if gate.width_s * np.ptp(frequency) > _WIDEST_GATE:
            raise EchoError(
                f"{option('gate_s')}: {gate} would keep the chamber's echoes. Keep only the antenna's own pulse."
            )
    if settings.method == "time-reversal":
        reversal = time_reversal(channel, inverse.coupling, radius, gate, settings.delay_s)
        supported &= _clear_of_the_ends(frequency, gate)
    if not supported.any():
        raise EchoError(
            f"the channel supports no frequency: at best the pattern's error would be {error_db.min():.0f} dB. Check "
            "the probes' positions and order, or use more antennas, more probes, a wider band or less noise."
        )
    limit = np.clip(10 * np.log10(inverse.expected_residual) + _OVER_EXPECTED_DB, MAX_RESIDUAL_DB, _LOOSEST_DB)
    plan = ChamberPlan(
        frequency.copy(),
        _angles(settings.angle_step_deg, order),
        settings.method,
        channel.antennas,
        supported,
        float(limit if settings.max_residual_db is None else settings.max_residual_db),
        channel.all_antennas,
        np.arange(len(frequency)),
        fit,
        reversal,
    )
    return Calibration(
        plan, settings, channel, inverse, ring_s, gate, FREQUENCY not in measurement.axes, echo_s, error_db
    )


def _channel(measurement: Measurement, settings: Settings, backend: backends.BackendChoice) -> Channel:
    if records.TIME in measurement.axes and FREQUENCY not in measurement.axes:
        usable = in_band(grid_of({FREQUENCY: records.usable_frequencies(measurement)}), settings.band_hz)
        banded = records.spectra(measurement, usable.frequency_hz, backend, "double")
    else:
        banded = in_band(measurement, settings.band_hz)
    return checked_channel(banded).using(settings.antennas)


def _order(channel: Channel, radius_m: float) -> int:
    """The highest harmonic of the source's model."""
    if radius_m >= channel.probe_radius_m:
        raise EchoError(
            f"{option('radius_m')}: {radius_m:g} m is not inside the probes' circle of {channel.probe_radius_m:.4g} m. "
            "Check both, and that the probes' positions are in metres."
        )
    if (round_m := 2 * np.pi * channel.probe_radius_m) * channel.frequency_hz.max() > 4 * LIGHT_SPEED * len(
        channel.probe_angle_rad
    ):
        raise EchoError(
            f"the probes' circle is {round_m:.4g} m round, so at {hertz(channel.frequency_hz.max())} they are many "
            "wavelengths apart. Check that their positions are in metres, or use more probes."
        )
    needed, most = math.ceil(channel.wavenumber.max() * radius_m), channel.order
    if needed > most:
        highest = most * LIGHT_SPEED / (2 * np.pi * radius_m)
        raise EchoError(
            f"the antenna has {2 * needed + 1} harmonics at {hertz(channel.frequency_hz.max())}, and probes with a gap "
            f"of {np.degrees(channel.widest_gap_rad):.3g}° tell only {channel.resolved} apart. Use more probes all "
            f"round the circle, or a {option('band_hz')} that ends well below {hertz(float(f'{highest:.2g}'))}."
        )
    return min(most, highest_order(channel.frequency_hz, radius_m))


def _check_determined(channel: Channel, unknowns: int) -> None:
    """A fit with few samples to spare explains anything, and its residual could flag nothing."""
    samples = len(channel.antennas) * len(channel.frequency_hz)
    if samples < 2 * unknowns:
        raise EchoError(
            f"a unit gives {samples:,} samples, and an antenna of this radius and ringing time has {unknowns:,} "
            "unknowns; twice as many samples are needed. Use more antennas or frequencies, or less "
            f"{option('radius_m')} or {option('ring_s')}."
        )


def _clear_of_the_ends(frequency_hz: Reals, gate: Gate) -> NDArray[Any]:
    return np.minimum(frequency_hz - frequency_hz.min(), frequency_hz.max() - frequency_hz) >= 0.5 / gate.width_s


def _angles(step_deg: float | None, order: int) -> Reals:
    """By default there are six angles or more to a period of the highest harmonic."""
    if step_deg is None:
        step_deg = next((step for step in (2, 1, 0.5) if step * order <= 60), 0.25)
    return np.arange(0, 360 - 1e-6, step_deg, dtype=np.float64)
