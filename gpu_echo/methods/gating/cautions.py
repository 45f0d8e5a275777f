"""The reasons to doubt a gated result, in words."""

from collections.abc import Iterator

import numpy as np

from gpu_echo.messages import CodedWarning
from gpu_echo.methods.gating.delays import OVERSAMPLING, SHARP, Sample, delay_power
from gpu_echo.methods.gating.placement import Survey, aligned, peaks_of
from gpu_echo.methods.gating.sweep import Gate, Sweep
from gpu_echo.units import LIGHT_SPEED, hertz, nanoseconds
from gpu_echo.waves import decibels

_STANDS_OUT_DB = 15
_RIVALS_DB = 6
_MATTERS_DB = 20  # an echo this far under the direct path ripples the peak of the pattern by ±0.9 dB
_COARSEST_S = 5e-9  # 1.5 m of path: in a room, the nearest echoes are closer than this
_SHORTEST_RANGE_S = 15e-9  # 4.5 m of path: in a room, the echoes last longer than this


def cautions(sample: Sample, found: Survey, sweep: Sweep, gate: Gate) -> list[str]:
    """Warnings for keeping `gate`, which is the survey's own or the user's."""
    margin = found.direct.level_db - found.floor_db
    if margin < _STANDS_OUT_DB:
        return [
            CodedWarning(
                "no-direct-path",
                f"No direct path stands out: the strongest candidate, at {nanoseconds(found.direct.delay_s)}, is only "
                f"{margin:.0f} dB above the other delays, so the result is mostly noise or echoes. Check the cables, "
                "the power and the S-parameter, and that the antennas work in this band.",
            )
        ]
    holds_direct = bool(_inside(found.direct.delay_s, gate, sweep))
    return [
        *_identity(found, sweep, gate, holds_direct),
        *(list(_close_echoes(sample, found, sweep, gate))[:1] if holds_direct else []),
        *_resolution(sweep),
        *list(_wrapping(found, sweep, gate))[:1],
    ]


def _inside(delay_s: float | np.ndarray, gate: Gate, sweep: Sweep) -> np.ndarray:
    return np.asarray((delay_s - gate.start_s) % sweep.period_s <= gate.width_s)


def _identity(found: Survey, sweep: Sweep, gate: Gate, holds_direct: bool) -> Iterator[str]:
    direct = nanoseconds(found.direct.delay_s)
    if not holds_direct:
        yield CodedWarning(
            "gate-misses-path",
            f"The gate misses what looks like the direct path, at {direct}. Check the gate against the report.",
        )
    elif (outside := ~_inside(found.ridge * found.bin_s, gate, sweep)).any():
        yield (
            CodedWarning(
                "gate-misses-path",
                f"The gate misses the direct path at {outside.mean():.0%} of the angles, since the path moves from "
                f"{Gate(found.ridge.min() * found.bin_s, found.ridge.max() * found.bin_s)}. "
                "Widen the gate, or leave it out.",
            )
        )
    if found.turns is False:
        yield (
            CodedWarning(
                "path-does-not-turn",
                f"The path at {direct} is the same at every angle. That is right for an omnidirectional cut; "
                "otherwise it is leakage and no direct path stands out, or the turntable did not turn.",
            )
        )
    if leak := found.leakage:
        excess, kept = leak.level_db - found.direct.level_db, _inside(leak.delay_s, gate, sweep)
        if kept or excess > -_RIVALS_DB:
            yield (
                CodedWarning(
                    "leakage",
                    f"Leakage at {nanoseconds(leak.delay_s)} rivals the direct path ({excess:+.0f} dB, averaged over "
                    f"angle) and is {'inside' if kept else 'outside'} the gate. It was told apart because it does not "
                    "change with angle. Check that the direct path's delay suits your range, and separate the cables.",
                )
            )
    if (rival := found.rival) and gate == found.gate:
        yield (
            CodedWarning(
                "rival-path",
                f"The path at {nanoseconds(rival.delay_s)} is about as strong as the one taken for direct, at "
                f"{direct}. Check that delay against your range and cables, and set the gate yourself if it is wrong.",
            )
        )


def _close_echoes(sample: Sample, found: Survey, sweep: Sweep, gate: Gate) -> Iterator[str]:
    cure = f"A wider span than {hertz(sweep.span_hz)} would resolve it; or move the reflector, or cover it."
    bins, bin_s = found.power.shape[1], found.bin_s
    kept = _inside(np.arange(bins) * bin_s, gate, sweep)
    level, clear = decibels(found.power.mean(axis=0)), max(found.direct.level_db - _MATTERS_DB, found.floor_db + 10)
    for name, edge in (("stop", gate.stop_s), ("start", gate.start_s)):
        if (there := level[round(edge / bin_s) % bins]) > clear:
            yield (
                CodedWarning(
                    "echo-too-close",
                    f"An echo is too close to resolve, or the gate cuts the antenna's own response: at its {name}, "
                    f"{nanoseconds(edge)}, the level is only {found.direct.level_db - there:.0f} dB down. {cure}",
                )
            )

    along = aligned(found.power * kept, found.ridge)
    stray = along[:, found.after + 1 : bins - found.before].max(initial=0) / along.max()
    if np.ptp(found.ridge) > 4 * OVERSAMPLING and decibels(stray) > -_MATTERS_DB - 5:
        yield (
            CodedWarning(
                "echo-too-close",
                "An echo is too close to resolve: the direct path moves by "
                f"{nanoseconds(np.ptp(found.ridge) * bin_s)} with angle, and a gate that wide lets in echoes of "
                f"{decibels(stray):.0f} dB. Mount the antenna nearer the axis.",
            )
        )

    sharp = decibels(aligned(delay_power(sample.traces, SHARP), found.ridge).mean(axis=0))
    lags = ((np.arange(bins) + bins // 2) % bins - bins // 2) * bin_s
    for peak in peaks_of(sharp):
        dip = sharp[peak] - (sharp[: peak + 1] if lags[peak] > 0 else sharp[peak:]).min()
        strong = sharp[peak] > max(sharp[0] - 15, found.floor_db + 10)
        separate = abs(lags[peak]) > OVERSAMPLING * bin_s and dip > 0.5
        if strong and separate and _inside(found.direct.delay_s + lags[peak], gate, sweep):
            what = "the antenna's ringing, or an echo" if lags[peak] > 0 else "perhaps the direct path, with an echo"
            yield (
                CodedWarning(
                    "echo-too-close",
                    f"A second peak of {sharp[peak] - sharp[0]:+.1f} dB is inside the gate, {_offset(lags[peak])} the "
                    f"main one. It is {what} too close to resolve. {cure}",
                )
            )

    # Ringing has the antenna's own pattern, but an echo takes over at the angles that point at the reflector.
    if sample.angles_deg is not None:
        strength, lag = decibels(along.max(axis=1)), lags[along.argmax(axis=1)]
        lag = np.where(strength > max(strength.max() - 12, found.floor_db + 20), lag - lag[strength.argmax()], 0)
        if abs(worst := lag[np.abs(lag).argmax()]) > max(0.5e-9, 0.6 * OVERSAMPLING * bin_s):
            yield (
                CodedWarning(
                    "echo-too-close",
                    f"An echo seems too close to resolve: at {sample.angles_deg[np.abs(lag).argmax(), 0]:g}° the peak "
                    f"in the gate is {_offset(worst)} the direct path. {cure}",
                )
            )


def _offset(lag_s: float) -> str:
    return f"{abs(lag_s) * 1e9:.2g} ns {'after' if lag_s > 0 else 'before'}"


def _resolution(sweep: Sweep) -> Iterator[str]:
    if 1 / sweep.span_hz > _COARSEST_S:
        yield (
            CodedWarning(
                "span-narrow",
                f"The span of {hertz(sweep.span_hz)} is narrow: an echo whose path is within "
                f"{LIGHT_SPEED / sweep.span_hz:.2g} m of the direct one is too close to resolve. Measure a wider span.",
            )
        )


def _wrapping(found: Survey, sweep: Sweep, gate: Gate) -> Iterator[str]:
    opening = f"The alias-free range of {nanoseconds(sweep.period_s)} is too short:"
    cure = f"Measure with a finer step than {hertz(abs(sweep.step_hz))}."
    if gate.width_s > 0.4 * sweep.period_s:
        yield CodedWarning(
            "echoes-wrap",
            f"{opening} the gate fills {gate.width_s / sweep.period_s:.0%} of it, so late echoes wrap into it. {cure}",
        )
    if sweep.period_s < _SHORTEST_RANGE_S:
        yield CodedWarning(
            "echoes-wrap",
            f"{opening} any echo over {LIGHT_SPEED * sweep.period_s:.2g} m longer than the direct path wraps. {cure}",
        )
    # Nothing can arrive before the direct path, so whatever seems to has wrapped round.
    level = decibels(aligned(found.power, found.ridge).mean(axis=0))
    early = level[-found.before - max(1, len(level) // 20) : -found.before].max(initial=-np.inf)
    if early > max(found.direct.level_db - _MATTERS_DB, found.floor_db + 10):
        yield (
            CodedWarning(
                "echoes-wrap",
                f"{opening} paths of {early - found.direct.level_db:+.0f} dB lie just before the direct one, which "
                f"means that late echoes wrap round, perhaps into the gate. {cure}",
            )
        )
