"""The error bar, for a person and for JSON."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo.measurement import WITHIN_UNIT, Measurement
from gpu_echo.messages import CodedWarning
from gpu_echo.methods.gating.cautions import cure
from gpu_echo.methods.gating.estimate import Estimate

POOR_DB = -20  # at the median frequency; ±0.9 dB at the pattern's peak
_MOST_VALUES = 1 << 20


def unit_axes(measurement: Measurement) -> list[str]:
    """Those of the error bar, before frequency."""
    return [name for name in measurement.axes if name not in WITHIN_UNIT]


def uncertain(which: str, error_db: float, advice: str) -> CodedWarning:
    return CodedWarning("uncertain", f"{which} is uncertain: its error may reach {_level(error_db)}. {advice}")


def doubts_about(estimate: Estimate | None) -> list[str]:
    """For a job that plans a gate and has no use for the bar itself. This much is known from the planning."""
    if estimate is None:
        return []
    peak = np.abs(estimate.direct(estimate.traces)).max(axis=(0, 1))
    error_db = float(np.median(20 * np.log10(estimate.bounds.max(axis=0) / peak)))
    advice = cure(estimate.survey, estimate.sweep, error_db)
    return [uncertain("The direct path", error_db, advice)] if error_db > POOR_DB else []


def sentence(bar_db: NDArray[Any]) -> str:
    """On the worst unit."""
    if np.isnan(worst := _worst(bar_db)).any():
        return "There is no error bar: the data gives nothing to judge the echoes by."
    which = "the worst unit's error" if bar_db.size > len(worst) else "the error"
    where = f" at the median frequency, and under {worst.max():.0f} dB at the worst" if len(worst) > 1 else ""
    return f"With 95% confidence, {which} is under {_level(float(np.median(worst)))}{where}."


def listed(bar_db: NDArray[Any]) -> Any:
    """As nested lists, with None for NaN. Of a very large lot, the worst unit's alone."""
    values = (bar_db if bar_db.size <= _MOST_VALUES else _worst(bar_db)).astype(float).round(2)
    return np.where(np.isnan(values), np.array(None), values).tolist()


def _worst(bar_db: NDArray[Any]) -> NDArray[Any]:
    """The row with the highest median, of those that have one."""
    rows = bar_db.reshape(-1, bar_db.shape[-1])
    parts = np.array_split(rows, min(len(rows), 1 + 4 * rows.size // _MOST_VALUES))
    medians = np.concatenate([np.median(part, axis=1) for part in parts])
    return np.asarray(rows[np.nan_to_num(medians, nan=-np.inf).argmax()])


def _level(error_db: float) -> str:
    ripple = f" (±{-20 * math.log10(1 - 10 ** (error_db / 20)):.2g} dB there)" if -60 < error_db < -3 else ""
    return f"{error_db:.0f} dB of the pattern's peak{ripple}"
