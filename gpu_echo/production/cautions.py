"""Limits that would pass a unit without looking at it."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from gpu_echo.analysis.directions import Directions
from gpu_echo.analysis.figures import partial_sphere
from gpu_echo.analysis.substitution import is_noise
from gpu_echo.errors import EchoError
from gpu_echo.measurement import POLARIZATION, Measurement
from gpu_echo.messages import CodedWarning
from gpu_echo.production.checks import INTEGRALS, Check, mask_db
from gpu_echo.production.gauge import Gauge
from gpu_echo.production.spec import MASKS

# What each figure can be. A cross polarisation can be the stronger, but a limit that allows it has lost its sign.
_RANGES = {
    "sidelobe_db": (-math.inf, 0),
    "null_depth_db": (-math.inf, 0),
    "cross_polar_db": (-math.inf, 0),
    "front_to_back_db": (0, math.inf),
    "axial_ratio_db": (0, 100),
    "directivity_dbi": (0, math.inf),
    "deviation_db": (0, math.inf),
    "scan_loss_db": (0, math.inf),
    "pointing_error_deg": (0, 180),
    "beamwidth_deg": (0, 360),
    "cross_beamwidth_deg": (0, 360),
}


def _range(check: Check, directions: Directions) -> tuple[float, float]:
    metric = check.limit.metric
    if metric in MASKS:  # no level is above the peak
        mask = mask_db(check.limit, directions)
        return (-math.inf, -np.nanmin(mask)) if metric == "upper_mask_db" else (np.nanmax(mask), math.inf)
    if metric == "peak_angle_deg":
        return directions.lines[0].angles_deg[0], directions.lines[0].angles_deg[-1]
    return _RANGES.get(metric, (-math.inf, math.inf))


def idle_limits(checks: Sequence[Check], directions: Directions) -> list[str]:
    """A warning for each limit that no pattern could fail."""
    return [
        CodedWarning(
            "limit-cannot-fail",
            f"{check.name} cannot fail: its bounds take in all that {check.limit.metric} can be, which is "
            f"{least + 0:g} to {most + 0:g}. Check their signs, and which is 'min' and which 'max'.",
        )
        for check in checks
        for least, most in [_range(check, directions)]
        if check.low <= least and check.high >= most
    ]


def of_spec(gauge: Gauge, path: Path) -> list[str]:
    """Warnings of what the limits leave unseen. A limit that sees nothing at all is refused."""
    warnings = idle_limits(gauge.checks, gauge.directions)
    for number, (check, states) in enumerate(zip(gauge.checks, gauge.states, strict=True), 1):
        if check.limit.metric == "deviation_db":
            blind = ~gauge.compared(check)[states][..., check.band].any(axis=1)
            cause = f"the golden unit is nowhere within {check.limit.within_db:g} dB of its peak in the limit's angles"
            cure = "Raise 'within_db', widen 'angle_deg', or use a mask."
            if blind.all():
                raise EchoError(f"{path}, limit[{number}]: it compares nothing, since {cause}. {cure}")
            if blind.any():
                where = f"at {blind.sum():,} of its {blind.size:,} frequencies and states"
                warnings.append(CodedWarning("limit-blind", f"{check.name} compares nothing {where}: {cause}. {cure}"))
        elif check.probe and check.probe.turn is None and (cross := check.probe.cross) is not None:
            cause = f"the golden unit has no signal in polarization {gauge.directions.polarizations[cross]}"
            if not gauge.pattern[states, cross].any():
                raise EchoError(f"{path}, limit[{number}]: it compares nothing, since {cause}. Measure that channel.")
            if _only_noise(gauge.golden, cross):
                text = f"{check.name} would pass a dead channel: {cause}, only noise. Check that it is connected."
                warnings.append(CodedWarning("limit-blind", text))
    if any(check.limit.metric in INTEGRALS for check in gauge.checks):
        warnings += partial_sphere(gauge.directions, gauge.golden_power.mT.reshape(-1, gauge.directions.size))[1]
    if not any(map(_checks_level, gauge.checks)):
        warnings.append(
            CodedWarning(
                "level-unchecked",
                "No limit checks the level, so a unit that is 20 dB weak would pass. Add a 'min' on peak_db or "
                "gain_dbi, or a 'max' on deviation_db without 'normalise'.",
            )
        )
    return warnings


def _only_noise(golden: Measurement, channel: int) -> bool:
    if golden.sizes.get(POLARIZATION, 0) <= channel:
        return False
    return is_noise(Measurement(np.take(golden.field, [channel], golden.axes.index(POLARIZATION)), golden.axes))


def _checks_level(check: Check) -> bool:
    if check.limit.metric == "deviation_db":
        return not check.limit.normalise and math.isfinite(check.high)
    return check.limit.metric in ("peak_db", "gain_dbi", "efficiency_db", "trp_db", "coverage_db") and math.isfinite(
        check.low
    )
