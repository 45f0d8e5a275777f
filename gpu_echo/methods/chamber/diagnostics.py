"""What a calibration says about its chamber, and what in that calls for a warning."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_echo.messages import CodedWarning, option
from gpu_echo.methods.chamber.calibration import MAX_RESIDUAL_DB, Calibration
from gpu_echo.methods.chamber.channel import Channel, named
from gpu_echo.methods.chamber.expansion import waves_to
from gpu_echo.methods.chamber.plan import unsupported_ranges
from gpu_echo.methods.chamber.probes import Circle
from gpu_echo.methods.gating.sweep import Gate
from gpu_echo.units import LIGHT_SPEED, nanoseconds
from gpu_echo.waves import Reals, decibels

_CORRELATED = 0.6  # in a diffuse field, antennas a fifth of a wavelength apart
_POOR_CHANNEL_DB = -15.0
_UNFINISHED_DB = -35.0
_DOUBTFUL_PATTERNS_DB = -40.0
_SAMPLED_FREQUENCIES, _MOST_PROBES = 128, 300


@dataclass(frozen=True, eq=False)
class Diagnostics:
    figures: dict[str, Any]  # numbers and lists for JSON; docs/reference/chamber-reference.md describes each
    warnings: list[str]
    k_matrix: Reals  # |K| over its mean diagonal, for K = HᴴH averaged over the band
    correlation: Reals  # (antenna, antenna)


def diagnose(run: Calibration) -> Diagnostics:
    channel, plan, frequency = run.channel, run.plan, run.plan.frequency_hz
    k_matrix, dominance = _k_matrix(channel)
    correlation = antenna_correlation(channel)
    figures = {
        "method": plan.method,
        "dimensions": 2 if plan.theta_deg is None else 3,
        "calibrated_from": _origin(run),
        "antennas": plan.antennas.tolist(),
        "band_hz": [float(frequency.min()), float(frequency.max())],
        "unsupported_hz": unsupported_ranges(frequency, plan.supported),
        "ring_s": run.ring_s,
        "gate_s": [run.gate.start_s, run.gate.stop_s] if run.gate else None,
        "window_hz": run.k_matrix.width_hz if run.k_matrix else None,
        "max_residual_db": plan.max_residual_db,
        "k_dominance_db": dominance,
        "k_diagonal_spread_db": float(np.ptp(10 * np.log10(np.diag(k_matrix) + 1e-30))),
        "antenna_correlation": float(np.triu(correlation, 1).max()) if len(correlation) > 1 else None,
        "antenna_spacing_m": _closest(channel.antennas_m),
        "half_wavelength_m": LIGHT_SPEED / float(frequency.min()) / 2,
        "decay_s": channel.decay_s,
        "free_space_window_s": None if run.echo_s is None else run.echo_s / 2,
        "probes": channel.transfer.shape[1],
        **_sampling(run),
    }
    return Diagnostics(figures, list(_warnings(run, figures, correlation)), k_matrix, correlation)


def _origin(run: Calibration) -> str:
    if run.references:
        return "elements" if run.references.elements else "references"
    return "dummy" if run.inverse.coupling.leak is not None else "probes"


def _sampling(run: Calibration) -> dict[str, Any]:
    """How many probes are needed, and how far out they are."""
    probes, top, coupling = run.channel.probes, run.channel.wavenumber.max(), run.inverse.coupling

    def within(radius_m: float, spare: int = 0) -> int:
        return len(waves_to(2 if run.plan.theta_deg is None else 3, math.ceil(top * radius_m) + spare).degree)

    own, enough, radius = within(run.settings.radius_m), None, None
    if probes:
        radius = float(probes.radii_m.mean() if probes.circle else probes.radii_m.max())
        enough = (within(radius) + own) // 2 if probes.circle else within(radius, 1)
    if probes and coupling.leak is not None:  # each sphere must show the dummy's near field
        near = waves_to(probes.dimensions, int(run.inverse.source.degree.max()) + 3)
        enough = max(enough or 0, 2 * len(near.degree))
    return {
        "probes_for_unit": None if _origin(run) == "elements" else own,
        "probes_for_no_aliasing": enough,
        "probe_radius_m": coupling.probe_radius_m or radius,
    }


def _k_matrix(channel: Channel) -> tuple[Reals, float | None]:
    """Also the diagonal over the rest, in rms at single frequencies, among probes half a wavelength or more apart."""
    step = max(1, len(channel.frequency_hz) // _SAMPLED_FREQUENCIES)
    some = np.unique(np.linspace(0, channel.transfer.shape[1] - 1, _MOST_PROBES).round().astype(int))
    transfer = channel.transfer[:, some].transpose(2, 0, 1)
    norm = np.linalg.norm(transfer, axis=(1, 2), keepdims=True)
    transfer = transfer / np.where(norm > 0, norm, 1)
    stacked = transfer.reshape(-1, transfer.shape[-1])
    mean = np.abs(stacked.conj().T @ stacked)
    places = channel.probes.position_m[some] if channel.probes else np.zeros((len(some), 1))
    apart, on, off = np.linalg.norm(places[:, None] - places, axis=-1), 0.0, 0.0
    for h, wavenumber in zip(transfer[::step], channel.wavenumber[::step], strict=True):
        if (far := apart * wavenumber >= np.pi).any():
            power = np.abs(h.conj().T @ h) ** 2
            on, off = on + np.diag(power).mean(), off + power[far].mean()
    return mean / np.diag(mean).mean(), 10 * math.log10(on / off) if off else None


def antenna_correlation(channel: Channel) -> Reals:
    """Over the probes and the band's lowest quarter, where it is greatest, and at the worst difference of cables."""
    lowest = np.argsort(channel.frequency_hz)[: max(8, len(channel.frequency_hz) // 4)]
    transfer = channel.transfer[..., lowest].transpose(2, 0, 1)
    overlap = transfer @ transfer.conj().mT
    size = np.sqrt(np.einsum("faa->a", overlap).real)
    scale = np.outer(size, size)
    return np.abs(np.fft.fft(overlap, 8 * len(lowest), axis=0)).max(axis=0) / np.where(scale > 0, scale, 1)


def _closest(places: Reals | None) -> float | None:
    if places is None or len(places) < 2:
        return None
    return float(np.linalg.norm(places[:, None] - places, axis=-1)[np.triu_indices(len(places), 1)].min())


def _warnings(run: Calibration, figures: dict[str, Any], correlation: Reals) -> Iterator[str]:
    channel, plan = run.channel, run.plan
    if plan.supported.mean() < 0.5:
        yield (
            CodedWarning(
                "unsupported-frequencies",
                f"Only {plan.supported.mean():.0%} of the frequencies are supported. Use more antennas or probes, less "
                f"{option('ring_s')}, or a channel with less noise.",
            )
        )
    if (figures["antenna_correlation"] or 0) > _CORRELATED:
        pair = channel.antennas[list(np.unravel_index(np.triu(correlation, 1).argmax(), correlation.shape))]
        yield (
            CodedWarning(
                "antennas-alike",
                f"Antennas {pair[0]} and {pair[1]} have a correlation of {figures['antenna_correlation']:.2f}, so the "
                "second adds little. Move them apart, or leave one out.",
            )
        )
    if (spacing := figures["antenna_spacing_m"]) is not None and spacing < figures["half_wavelength_m"]:
        yield (
            CodedWarning(
                "antennas-alike",
                f"Two antennas are {spacing:.3g} m apart, less than half the longest wavelength "
                f"({figures['half_wavelength_m']:.3g} m). Move them apart.",
            )
        )
    error = np.median(run.inverse.coupling.noise, axis=0)
    if len(poor := channel.antennas[10 * np.log10(error) > _POOR_CHANNEL_DB]):
        yield CodedWarning(
            "channel-noisy",
            f"The channel of antenna {named(poor)} is mostly noise or error, and counts for little. Check the cable.",
        )
    if run.references and decibels(run.references.lost) > _DOUBTFUL_PATTERNS_DB:
        yield CodedWarning(
            "patterns-doubtful",
            f"A part of the references' patterns, at {decibels(run.references.lost):.0f} dB, is noise, or is from "
            f"beyond {option('radius_m')}, or falls between their frequencies. The results may be as far out.",
        )
    circle = channel.probes.circle if channel.probes else None
    if (resolved := circle.resolved if circle else figures["probes"]) < (figures["probes_for_no_aliasing"] or 0):
        yield CodedWarning(
            "undersampled",
            f"The probes tell {resolved} waves apart, and the chamber's field aliases onto the antenna's with fewer "
            f"than {figures['probes_for_no_aliasing']}. Use more probes, or a lower {option('band_hz')}.",
        )
    stated = float(channel.probes.radii_m.mean()) if channel.probes else 0.0
    if abs((run.inverse.coupling.probe_radius_m or stated) - stated) * channel.wavenumber.max() > 0.05:
        yield (
            CodedWarning(
                "probe-circle-differs",
                f"The channel shows the probes at a radius of {figures['probe_radius_m']:.4f} m, and that was used in "
                f"place of the {stated:.4f} m stated. Check the positions.",
            )
        )
    if run.settings.max_residual_db is None and plan.max_residual_db > MAX_RESIDUAL_DB + 4:
        yield (
            CodedWarning(
                "channel-noisy",
                f"The channel's own error raises the limit on a unit's residual to {plan.max_residual_db:.0f} dB, so "
                "slight drift or ringing will not be flagged. Measure the channel with less noise.",
            )
        )
    period = channel.delay_profile[0][-1]
    if channel.decay_s is None:
        yield CodedWarning(
            "echoes-wrap",
            "The energy does not fall over the alias-free range, so the decay time is unknown. Use a finer step.",
        )
    elif run.from_records and (left := -10 / math.log(10) * period / channel.decay_s) > _UNFINISHED_DB:
        yield CodedWarning(
            "records-short",
            f"The records end when the chamber has rung down by only {-left:.0f} dB. Record for longer.",
        )
    if run.gate and circle:
        yield from _gate_warnings(run, run.gate, circle)


def _gate_warnings(run: Calibration, gate: Gate, circle: Circle) -> Iterator[str]:
    near, far = (circle.radius_m + sign * run.settings.radius_m for sign in (-1, 1))
    start, stop = (limit - run.settings.delay_s for limit in (gate.start_s, gate.stop_s))
    if start > near / LIGHT_SPEED or stop < far / LIGHT_SPEED:
        yield (
            CodedWarning(
                "gate-too-tight",
                "The gate cuts into the antenna's pulse, which passes the probes from "
                f"{nanoseconds(near / LIGHT_SPEED)} to {nanoseconds(far / LIGHT_SPEED)} after the feed's delay. Widen "
                "it.",
            )
        )
    if start < -near / LIGHT_SPEED / 2 or np.ptp(run.channel.frequency_hz) * near / LIGHT_SPEED < 0.5:
        yield CodedWarning(
            "gate-lets-echo-in",
            "The gate lets in the wave that converges on the antenna. Start it later, or widen the band or circle.",
        )
    if run.echo_s is not None and stop > run.echo_s - far / LIGHT_SPEED:
        yield (
            CodedWarning(
                "gate-lets-echo-in",
                f"The gate lets in the walls' first echo, which is back at the probes from "
                f"{nanoseconds(run.echo_s - far / LIGHT_SPEED)}. Stop it sooner, or use the method inverse.",
            )
        )
