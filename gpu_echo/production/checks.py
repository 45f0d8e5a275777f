"""Limits, bound to a pattern's directions and frequencies; and the verdicts that they give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gpu_echo.analysis import metrics
from gpu_echo.analysis.directions import Directions
from gpu_echo.analysis.metrics import Level, beam_columns
from gpu_echo.errors import EchoError
from gpu_echo.polarization import basis_of
from gpu_echo.production.spec import MASKS, Limit
from gpu_echo.units import hertz
from gpu_echo.waves import Reals, past, wrapped

# From best to worst. The first four are the statements of ILAC-G8's non-binary rule, with a guard band of U.
VERDICTS = ("pass", "conditional-pass", "conditional-fail", "fail", "error")
INTEGRALS = ("directivity_dbi", "efficiency_db", "trp_db")
_LEVELS = ("peak_db", "gain_dbi", "deviation_db", "scan_loss_db", "coverage_db")  # infinite only with no pattern


@dataclass(frozen=True, eq=False)
class Check:
    """One limit, ready to be applied."""

    name: str
    limit: Limit
    low: float
    high: float
    band: NDArray[np.bool_]  # over the pattern's frequencies
    probe: Level | None

    def worst(self, values: Reals) -> tuple[Reals, Reals, NDArray[np.int64]]:
        """The value with the least margin along the last axis, that margin, and its place. NaN has no margin."""
        with np.errstate(invalid="ignore"):
            if self.limit.metric == "peak_angle_deg" and math.isfinite(middle := (self.low + self.high) / 2):
                values = middle + wrapped(values - middle)  # 357° is within ±5°
            margins = np.fmin(self.high - values, values - self.low)
        if self.limit.metric in _LEVELS:
            margins = np.where(np.isinf(values), np.nan, margins)
        place = np.where(np.isnan(margins), -np.inf, margins).argmin(axis=-1)[..., None]
        value, margin = (np.take_along_axis(array, place, axis=-1)[..., 0] for array in (values, margins))
        return value, margin, place[..., 0]


def grade(margin: Reals, uncertainty: float | Reals) -> NDArray[np.int64]:
    """The index in VERDICTS. A figure that the pattern does not have, such as a beamwidth with no beam, fails."""
    return 3 - (margin >= -uncertainty).astype(int) - (margin >= 0) - (margin >= uncertainty)


def bind(limits: Sequence[Limit], directions: Directions, frequency_hz: Reals, place: str) -> list[Check]:
    """`frequency_hz` is NaN where a pattern has no frequency."""
    checks: list[Check] = []
    mistakes = []
    for number, limit in enumerate(limits, 1):
        try:
            band, probe = _band(limit, frequency_hz), _probe(limit, directions)
        except EchoError as error:
            mistakes.append(f"{place}, limit[{number}].{error}")
            continue
        name = limit.name or limit.metric
        if limit.name is None and sum(other.metric == limit.metric and not other.name for other in limits) > 1:
            name = f"{name}_{number}"
        if name in [check.name for check in checks]:
            raise EchoError(f"{place}, limit[{number}].name: '{name}' is taken by an earlier limit. Rename one.")
        high = limit.max if limit.max is not None else 0.0 if limit.metric in MASKS else np.inf
        checks.append(Check(name, limit, -np.inf if limit.min is None else limit.min, high, band, probe))
    if mistakes:
        raise EchoError("\n".join(mistakes))
    return checks


def _band(limit: Limit, frequency_hz: Reals) -> NDArray[np.bool_]:
    if limit.frequency is None:
        return np.ones(len(frequency_hz), bool)
    (low, high), slack = limit.frequency, 1 + 5e-7
    if np.isnan(frequency_hz).any():
        raise EchoError("frequency: the data has no frequency coordinate. Take the key out.")
    band = (frequency_hz * slack >= low) & (frequency_hz <= high * slack)
    step = np.diff(np.sort(frequency_hz)).max(initial=0)
    if not band.any() or low * slack < frequency_hz.min() - step or high > (frequency_hz.max() + step) * slack:
        raise EchoError(
            f"frequency: {hertz(low)} to {hertz(high)} is not covered by the data's {len(frequency_hz)} points from "
            f"{hertz(frequency_hz.min())} to {hertz(frequency_hz.max())}. Give a range inside those."
        )
    return band


def sector(limit: Limit, directions: Directions) -> NDArray[np.bool_]:
    inside = directions.between(*(limit.angle_deg or (0, 360)))
    if not inside.any():
        raise EchoError(f"angle_deg: the pattern has no angle in {list(limit.angle_deg or ())}. Widen the sector.")
    return inside


def mask_db(limit: Limit, directions: Directions) -> Reals:
    """The mask's level in each direction, and NaN outside it."""
    angles, levels = np.transpose(limit.mask or [])
    turned = angles[0] + np.maximum(past(directions.first_angle_deg, angles[0]), 0)
    return np.where(turned <= angles[-1] + 1e-6, np.interp(turned, angles, levels), np.nan)


def _probe(limit: Limit, directions: Directions) -> Level | None:
    inside, grid = sector(limit, directions), len(directions.lines) == 2
    if limit.metric in ("cross_beamwidth_deg", *INTEGRALS) and not grid:
        raise EchoError(f"metric: {limit.metric} needs a theta-phi grid, and the pattern is a cut. Take it out.")
    if limit.target_deg is not None and np.size(limit.target_deg) != 1 + grid:
        raise EchoError(f"target_deg: give {'[theta, phi] for a grid' if grid else 'one angle for a cut'}.")
    if limit.metric in MASKS:
        weights = np.nan_to_num(10 ** (-mask_db(limit, directions) / 10))
        if not weights.any():
            raise EchoError("mask: none of the pattern's angles is under it. Widen it.")
        return Level(weights, "largest" if limit.metric == "upper_mask_db" else "least")
    if limit.metric == "cross_polar_db":
        names = directions.polarizations
        if (probe := metrics.cross_polar(directions, limit.cross or names[-1], inside)) is None:
            raise EchoError(f"cross: it must name one of two polarisations or more, and the data has {list(names)}.")
        return probe
    if limit.metric == "axial_ratio_db":
        if len(names := directions.polarizations) != 2 or (limit.sense and not basis_of(names)):
            raise EchoError(
                "metric: axial_ratio_db needs two polarisations, and for a sense they must be theta and phi, co and "
                f"cross, or right and left. The data has {list(names)}."
            )
        return metrics.right_over_left(directions)
    if limit.metric in INTEGRALS:
        return metrics.directivity(directions)
    return Level(inside.astype(float), "least") if limit.metric == "null_depth_db" else None


def column(check: Check, checks: Sequence[Check], directions: Directions, table: Reals) -> Reals:
    """The check's figure out of `metrics_job`'s table, for the probes of `checks`."""
    names = beam_columns(directions)
    if check.probe is None:
        return table[..., names.index(check.limit.metric)]
    values = table[..., len(names) + [other for other in checks if other.probe].index(check)]
    if check.limit.metric == "axial_ratio_db":  # the wrong sense has no figure, and so fails
        wrong = values * {"right": 1, "left": -1, None: 0}[check.limit.sense] < 0
        return np.where(wrong, np.nan, metrics.axial_ratio_db(values))
    if check.limit.metric in ("trp_db", "efficiency_db"):
        return table[..., 0] - values
    return -values if check.limit.metric == "lower_mask_db" else values  # each mask gives how far it is crossed


def pointing(directions: Directions, table: Reals) -> Reals:
    """The peak's direction out of that table, on a last axis of one angle or two."""
    return table[..., [1, 5][: len(directions.lines)]]
