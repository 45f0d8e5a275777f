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
from gpu_echo.methods.chamber.circle import from_circle
from gpu_echo.methods.chamber.coupling import from_probes
from gpu_echo.methods.chamber.expansion import Cylindrical, Waves, waves_to, waves_within
from gpu_echo.methods.chamber.inverse import NormalEquations
from gpu_echo.methods.chamber.kmatrix import KMatrix, k_matrix
from gpu_echo.methods.chamber.plan import ChamberPlan
from gpu_echo.methods.chamber.probes import Circle, Probes
from gpu_echo.methods.chamber.products import Reversal, Windows
from gpu_echo.methods.chamber.references import References, checked_references
from gpu_echo.methods.chamber.reversal import automatic_gate, time_reversal
from gpu_echo.methods.chamber.source import SourceModel, array_model, default_ring_s, source_model
from gpu_echo.methods.chamber.walls import first_echo_s
from gpu_echo.methods.gating.sweep import Gate, checked_gate, even_sweep
from gpu_echo.plans.grid import in_band
from gpu_echo.units import LIGHT_SPEED, hertz
from gpu_echo.waves import Reals, decibels

MAX_RESIDUAL_DB = -24.0  # an antenna that rings so much is wrong by about 1 dB
_OVER_EXPECTED_DB = 10.0  # a sound unit's worst band over the mean that the calibration's own error leaves
_LOOSEST_DB = -8.0
_FINEST_ON_A_SPHERE_DEG = 1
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
    references: References | None
    gate: Gate | None  # of time reversal
    k_matrix: KMatrix | None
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
    patterns: Measurement | None = None,
) -> ChamberPlan:
    """The plan for a chamber. `diagnose` gives the same with the chamber's figures and warnings.

    Args:
        channel: Transfer functions over `antenna`, `probe` and `frequency_hz`, with the extra `probe_position_m`, and
            in three dimensions `probe_direction`. Or records over `time_s`, with the extra `excitation` too.
        radius_m: The radius, about the probes' centre, that holds every unit.
        method: `inverse`, `k-matrix` or `time-reversal`.
        antennas: The wall antennas to use: their coordinates if the axis has whole numbers, or else counted from 0.
        ring_s: The time in which a unit's ringing falls by 30 dB. By default, 8 periods of the centre frequency.
        delay_s: The delay of a unit's feed, less that of the probe's.
        gate_s: For `time-reversal`, the delays to keep at the probes. By default the gate is placed for you.
        band_hz: The lowest and the highest frequency to use.
        angle_step_deg: The step of the patterns. By default 2°, or finer for a large antenna; 5° on a sphere.
        max_residual_db: The largest residual of a unit that fits. By default −24 dB or more, by the channel's noise.
        patterns: For a channel of references in place of probes, their free-space far fields. With an axis `element`,
            every unit is a sum of them. One pattern alone is put in the poses `probe_position_m` and
            `probe_rotation_deg` of the channel. An error in them passes into every result, unseen.
    """
    settings = Settings(
        radius_m, method, antennas, ring_s, delay_s, gate_s, angle_step_deg, max_residual_db, band_hz=band_hz
    )
    return calibration(channel, settings, patterns=patterns).plan


def calibration(
    measurement: Measurement,
    settings: Settings,
    backend: backends.BackendChoice = "numpy",
    patterns: Measurement | None = None,
) -> Calibration:
    """`backend` transforms time records. The plan itself is built on the host, in float64."""
    check_measurement(measurement, "channel")
    with progress.stage("Calibrating", 3) as advance:
        banded, radius, delay_s = _banded(measurement, settings, backend), settings.radius_m, settings.delay_s
        channel = checked_channel(banded, patterns is not None).using(settings.antennas)
        frequency, circle = channel.frequency_hz, channel.probes and channel.probes.circle
        if settings.method == "time-reversal" and not circle:
            raise EchoError(
                f"{option('method')}: time-reversal needs probes on one circle, in two dimensions. Use k-matrix, "
                "which is time reversal divided by K, or inverse."
            )
        ring_s = default_ring_s(frequency) if settings.ring_s is None else settings.ring_s
        references = None if patterns is None else checked_references(patterns, banded, channel, radius)
        advance(1)
        waves, inverse = _equations(channel, references, settings, ring_s)
        advance(1)
        fit = inverse.solve(frequency)
        advance(1)
    leak = inverse.coupling.leak
    error_db = decibels(
        fit.variance / inverse.source.pattern_power + (0 if leak is None else np.vecdot(leak, inverse.source.shares))
    )
    supported = error_db <= SUPPORTED_ERROR_DB
    echo_s = first_echo_s(channel, inverse.coupling, circle.radius_m) if circle else None
    gate, divided = None, None
    reversal: Reversal | Windows | None = None
    if settings.method == "time-reversal" and circle:
        gate = _gate(channel, circle, settings, ring_s, echo_s)
        reversal = time_reversal(channel, circle, inverse.coupling, radius, gate, delay_s)
        supported &= _clear_of_the_ends(frequency, 0.5 / gate.width_s)
    elif settings.method == "k-matrix":
        divided = k_matrix(channel, inverse, radius, delay_s, ring_s)
        reversal = divided.factors()
        supported &= _clear_of_the_ends(frequency, 2 * divided.width_hz)
    if not supported.any():
        cure = "the patterns and the poses" if references else "the probes' positions, directions and order"
        raise EchoError(
            f"the channel supports no frequency: at best the pattern's error would be {error_db.min():.0f} dB. Check "
            f"{cure}, or use more antennas, more probes, a wider band or less noise."
            + " A dummy unit needs probes on two spheres or circles, well clear of it."
            * (references is None)
        )
    limit = np.clip(10 * np.log10(inverse.expected_residual) + _OVER_EXPECTED_DB, MAX_RESIDUAL_DB, _LOOSEST_DB)
    theta_deg, angle_deg = _angles(settings.angle_step_deg, waves)
    plan = ChamberPlan(
        frequency.copy(),
        angle_deg,
        settings.method,
        channel.antennas,
        supported,
        float(limit if settings.max_residual_db is None else settings.max_residual_db),
        channel.all_antennas,
        np.arange(len(frequency)),
        fit,
        reversal,
        theta_deg,
        inverse.source.elements,
        leak,
        channel.decay_s,
    )
    from_records = FREQUENCY not in measurement.axes
    return Calibration(
        plan, settings, channel, inverse, ring_s, references, gate, divided, from_records, echo_s, error_db
    )


def _banded(measurement: Measurement, settings: Settings, backend: backends.BackendChoice) -> Measurement:
    if records.TIME in measurement.axes and FREQUENCY not in measurement.axes:
        usable = in_band(grid_of({FREQUENCY: records.usable_frequencies(measurement)}), settings.band_hz)
        return records.spectra(measurement, usable.frequency_hz, backend, "double")
    return in_band(measurement, settings.band_hz)


def _equations(
    channel: Channel, references: References | None, settings: Settings, ring_s: float
) -> tuple[Waves, NormalEquations]:
    """The waves of the patterns, and the equations of the unknowns."""
    frequency, radius, probes = channel.frequency_hz, settings.radius_m, channel.probes
    if references:
        waves = references.waves
    else:
        assert probes
        waves = _waves(channel, probes, radius)
    if references and references.elements:
        source = array_model(frequency, radius, references.coefficients.mT.copy(), settings.delay_s, ring_s)
    else:
        source = source_model(frequency, radius, waves, settings.delay_s, ring_s)
    _check_determined(channel, source)
    if references:
        coupling = references.coupling(channel)
    elif probes and probes.circle:
        coupling = from_circle(channel, probes.circle, waves.order)
    elif probes:
        coupling = from_probes(channel, probes, waves, radius)
    return waves, NormalEquations(coupling, source)


def _waves(channel: Channel, probes: Probes, radius_m: float) -> Waves:
    """Those of the source's model, if these probes can show them."""
    top, highest, outer = channel.wavenumber.max(), hertz(channel.frequency_hz.max()), probes.radii_m.max()
    size, shape = len(probes.position_m), "circle" if probes.dimensions == 2 else "sphere"
    if radius_m >= outer:
        raise EchoError(
            f"{option('radius_m')}: {radius_m:g} m is not inside the probes' {shape} of {outer:.4g} m. "
            "Check both, and that the probes' positions are in metres."
        )
    if (top * outer) ** (probes.dimensions - 1) > 4 * size:
        raise EchoError(
            f"the probes' {shape} is {2 * np.pi * outer:.4g} m round, so at {highest} they are too many "
            "wavelengths apart. Check that their positions are in metres, or use more probes."
        )
    needed, waves = math.ceil(top * radius_m), waves_within(probes.dimensions, top * radius_m)
    if not (circle := probes.circle):
        if size < (fewest := len(waves_to(probes.dimensions, needed).degree)):
            raise EchoError(
                f"the antenna has {fewest} waves at {highest}, and the channel only {size} probes. Use more, all "
                f"round the {shape}, or a lower {option('band_hz')}."
            )
        return waves
    if needed > circle.order:
        limit = circle.order * LIGHT_SPEED / (2 * np.pi * radius_m)
        raise EchoError(
            f"the antenna has {2 * needed + 1} harmonics at {highest}, and probes with a gap of "
            f"{np.degrees(circle.widest_gap_rad):.3g}° tell only {circle.resolved} apart. Use more probes all "
            f"round the circle, or a {option('band_hz')} that ends well below {hertz(float(f'{limit:.2g}'))}."
        )
    return Cylindrical(min(circle.order, waves.order))


def _check_determined(channel: Channel, source: SourceModel) -> None:
    """A fit with few samples to spare explains anything, and its residual could flag nothing."""
    samples = len(channel.antennas) * len(channel.frequency_hz)
    if samples < 2 * source.unknowns:
        raise EchoError(
            f"a unit gives {samples:,} samples, and an antenna of this radius and ringing time has "
            f"{source.unknowns:,} unknowns; twice as many samples are needed. Use more antennas or frequencies, or "
            f"less {option('radius_m')} or {option('ring_s')}."
        )


def _gate(channel: Channel, circle: Circle, settings: Settings, ring_s: float, echo_s: float | None) -> Gate:
    if settings.gate_s is None:
        return automatic_gate(channel, circle, settings.radius_m, settings.delay_s, ring_s, echo_s)
    gate = checked_gate(even_sweep(channel.frequency_hz), settings.gate_s)
    if gate.width_s * np.ptp(channel.frequency_hz) > _WIDEST_GATE:
        raise EchoError(
            f"{option('gate_s')}: {gate} would keep the chamber's echoes. Keep only the antenna's own pulse."
        )
    return gate


def _clear_of_the_ends(frequency_hz: Reals, by_hz: float) -> NDArray[Any]:
    return np.minimum(frequency_hz - frequency_hz.min(), frequency_hz.max() - frequency_hz) >= by_hz


def _angles(step_deg: float | None, waves: Waves) -> tuple[Reals | None, Reals]:
    """Theta on a sphere, and phi. By default a cut has six angles or more to a period of the highest harmonic."""
    if step_deg is None:
        step_deg = 5 if waves.DIMENSIONS == 3 else next((s for s in (2, 1, 0.5) if s * waves.order <= 60), 0.25)
    phi = np.arange(0, 360 - 1e-6, step_deg, dtype=np.float64)
    if waves.DIMENSIONS == 2:
        return None, phi
    if step_deg < _FINEST_ON_A_SPHERE_DEG:
        raise EchoError(
            f"{option('angle_step_deg')}: a sphere would be too large. Give {_FINEST_ON_A_SPHERE_DEG}° or more."
        )
    return np.arange(0, 180 + 1e-6, step_deg, dtype=np.float64), phi
