"""The reasons to doubt a gated result, in words."""

from collections.abc import Iterator

import numpy as np

from gpu_echo.messages import CodedWarning
from gpu_echo.methods.gating.placement import Survey, aligned
from gpu_echo.methods.gating.sweep import Gate, Sweep
from gpu_echo.units import LIGHT_SPEED, hertz, nanoseconds
from gpu_echo.waves import decibels

_STANDS_OUT_DB = 15
_RIVALS_DB = 6
_MATTERS_DB = 20  # an echo this far under the direct path ripples the peak of the pattern by ±0.9 dB
_FLOOR_MATTERS_DB = 15  # a gate lets in the floor of several cells, and the bar is on its peaks
_COARSEST_S = 5e-9  # 1.5 m of path: in a room, the nearest echoes are closer than this
_SHORTEST_RANGE_S = 15e-9  # 4.5 m of path: in a room, the echoes last longer than this


def cautions(found: Survey, sweep: Sweep, gate: Gate, given: bool = False) -> list[str]:
    """Warnings for keeping `gate`, of faults that the error bar cannot see. It may be `given` by the user."""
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
        *(list(_ends(found, gate))[:1] if holds_direct and given else []),
        *_resolution(sweep),
        *_wrapping(sweep),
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
    if found.turns is False and _alone(found):
        yield CodedWarning(
            "path-does-not-turn",
            f"The path at {direct} is the same at every angle, and there is no other. That is right for an "
            "omnidirectional cut with no room; otherwise it is leakage and no direct path stands out.",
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


def _alone(found: Survey) -> bool:
    """Whether nothing stands out beyond the direct path's own reach."""
    beyond = aligned(found.power, found.ridge)[found.after : -found.before]
    return bool(decibels(beyond.max(initial=0)) < max(found.floor_db + 6, found.direct.level_db - 50))


def _ends(found: Survey, gate: Gate) -> Iterator[str]:
    level, clear = decibels(found.power.mean(axis=0)), max(found.direct.level_db - _MATTERS_DB, found.floor_db + 10)
    for name, edge in (("stop", gate.stop_s), ("start", gate.start_s)):
        if (there := level[round(edge / found.bin_s) % len(level)]) > clear:
            yield CodedWarning(
                "echo-too-close",
                f"An echo is too close to resolve, or the gate cuts the antenna's own response: at its {name}, "
                f"{nanoseconds(edge)}, the level is only {found.direct.level_db - there:.0f} dB down. Move that end "
                "of the gate, or leave the gate out.",
            )


def _resolution(sweep: Sweep) -> Iterator[str]:
    if 1 / sweep.span_hz > _COARSEST_S:
        yield (
            CodedWarning(
                "span-narrow",
                f"The span of {hertz(sweep.span_hz)} is narrow: an echo whose path is within "
                f"{LIGHT_SPEED / sweep.span_hz:.2g} m of the direct one is too close to resolve. Measure a wider span.",
            )
        )


def _wrapping(sweep: Sweep) -> Iterator[str]:
    if sweep.period_s < _SHORTEST_RANGE_S:
        yield CodedWarning(
            "echoes-wrap",
            f"The alias-free range of {nanoseconds(sweep.period_s)} is too short: any echo over "
            f"{LIGHT_SPEED * sweep.period_s:.2g} m longer than the direct path wraps round, perhaps onto it. "
            f"Measure with a finer step than {hertz(abs(sweep.step_hz))}.",
        )


def cure(found: Survey, sweep: Sweep, error_db: float) -> str:
    """What most likely limits the automatic estimate, if its error may be `error_db`, and what would help."""
    level = decibels(aligned(found.power, found.ridge))
    # Nothing can arrive before the direct path, so whatever seems to has wrapped round.
    early = level[-found.before - max(1, len(level) // 20) : -found.before].max(initial=-np.inf)
    if early > max(found.direct.level_db - _MATTERS_DB, found.floor_db + 10):
        return (
            f"Paths of {early - found.direct.level_db:+.0f} dB lie just before the direct one, so late echoes may "
            f"wrap round onto it. Measure with a finer step than {hertz(abs(sweep.step_hz))}."
        )
    if found.floor_db - found.direct.level_db > error_db - _FLOOR_MATTERS_DB:
        return (
            f"The delays where nothing arrives are only {found.direct.level_db - found.floor_db:.0f} dB under the "
            "direct path. Lower the noise with more power or a narrower IF bandwidth, or measure more frequencies."
        )
    return (
        "Echoes may be too close to resolve from the antenna's own response. Measure a wider span than "
        f"{hertz(sweep.span_hz)}, or move or cover the nearest reflectors, the floor first."
    )
