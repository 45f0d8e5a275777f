"""`metrics`."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_echo import backends
from gpu_echo.analysis import substitution
from gpu_echo.analysis.directions import directions_of
from gpu_echo.analysis.figures import figures_of, labels_of, level_doubt_db
from gpu_echo.analysis.integrals import coverage_table
from gpu_echo.analysis.options import Gain
from gpu_echo.errors import EchoError
from gpu_echo.io import StrPath
from gpu_echo.io.fields.far_field import POWERS
from gpu_echo.io.spreadsheets import write_table
from gpu_echo.measurement import CONFIGURATION, FREQUENCY, UNCERTAINTY, Measurement, read_warnings
from gpu_echo.messages import CodedWarning, about, caller, option
from gpu_echo.plans.grid import in_band
from gpu_echo.production.options import View
from gpu_echo.waves import Reals
from gpu_echo.workflows.inputs import Given, Input, ReadOptions
from gpu_echo.workflows.outputs import TABLE, Outputs
from gpu_echo.workflows.results import Table, Tabled, job

_VOLTS_TO_WATTS_DB = 10 * math.log10(4 * math.pi / (2 * 376.730313412))  # of r·E in peak volts, all round


@dataclass(frozen=True, eq=False)
class Metrics(Tabled):
    """The result of `metrics`. Its table has a row for each pattern and frequency.

    Attributes:
        patterns: How many there are.
        coverage: If there is an axis `configuration`, the table of the best state's level over the directions.
    """

    patterns: int
    warnings: list[str]
    coverage: Table | None


@job("metrics")
def metrics(
    measurement: Given,
    *,
    reference: Given | None = None,
    reference_gain: Any = None,
    gain_offset_db: float | None = None,
    sector_deg: tuple[float, float] | None = None,
    band_hz: tuple[float, float] | None = None,
    output: StrPath | None = None,
    coverage: StrPath | None = None,
    report: StrPath | None = None,
    reading: ReadOptions = None,
    backend: backends.BackendChoice = "auto",
    precision: str | None = None,
) -> Metrics:
    """Every figure that a pattern has, for each frequency and each place on any other axes.

    Args:
        measurement: A cut or a theta-phi grid, with any polarisations.
        reference: For gain by substitution: an antenna of known gain, measured in the same place and cleaned alike.
        reference_gain: Its gain in dBi: a number, pairs of frequency in Hz and gain, or a table's file.
        gain_offset_db: In place of a reference: the dB to add to get dBi, 0 if levels are gains.
        sector_deg, band_hz: Look only at these angles and frequencies.
        output, coverage, report: Files to write: the table, that of a codebook's coverage, and the report.
        reading: Arguments of `read`, for the measurement and the reference if they are paths.
    """
    view, gain, source = View.among(locals()), Gain.among(locals()), Input(measurement, reading)
    if (reference is None) != (reference_gain is None) or (reference is not None and gain_offset_db is not None):
        raise EchoError(
            f"gain needs {option('reference')} with {option('reference_gain')}, or else {option('gain_offset_db')}."
        )
    inputs, command = [measurement, reference, reference_gain], caller().repeat({})
    with Outputs(inputs, TABLE, output=output, coverage=coverage, report=report) as files:
        runner, whole = backends.choose(backend), source.read()
        warnings = read_warnings(whole)
        with source.blamed():
            pattern = whole.sel(frequency_hz=in_band(whole, band_hz).frequency_hz) if band_hz else whole
            if coverage and CONFIGURATION not in pattern.axes:
                raise EchoError(
                    f"{option('coverage')}: it needs states on an axis '{CONFIGURATION}'. For element patterns, use "
                    f"{caller().job('sweep')}."
                )
        offset_db: Any = gain.gain_offset_db
        doubt_db: Any = 0.0
        if reference is not None:
            offset_db, doubt_db = _by_substitution(
                pattern, Input(reference, reading, "reference"), reference_gain, warnings
            )
        elif offset_db is None and (accepted_w := _accepted_w(pattern)) is not None:
            offset_db = _VOLTS_TO_WATTS_DB - 10 * np.log10(accepted_w)
        with source.blamed():
            figures = figures_of(pattern, view.sector_deg, offset_db, runner, precision)
            best = _coverage(pattern, view, offset_db) if CONFIGURATION in pattern.axes else None
        if offset_db is not None and (np.any(doubt_db) or "peak_uncertainty_db" in figures.columns):
            own_db = figures.columns.get("peak_uncertainty_db", 0 * figures.columns["peak_db"])
            figures.columns["gain_uncertainty_db"] = np.hypot(own_db, doubt_db)
        if POWERS in pattern.extras and "trp_db" in figures.columns:
            figures.columns["trp_dbm"] = figures.columns["trp_db"] + _VOLTS_TO_WATTS_DB + 30
        if (lost := np.isnan(figures.columns["peak_db"])).any():
            cause = "the pattern is NaN or zero, or its plan does not support the frequency"
            text = f"{lost.sum():,} of {lost.size:,} rows have no figures: {cause}."
            warnings.append(CodedWarning("no-figures", text))
        table, warnings = figures.table(), [*warnings, *figures.warnings, *runner.notices]
        for name, own in (("output", table), ("coverage", best)):
            if own and name in files.paths:
                write_table(own, files.paths[name])

        def page() -> str:
            from gpu_echo.report.patterns import render_metrics

            return render_metrics(pattern, figures, warnings, source.title, command, runner.describe())

        return Metrics(len(lost), warnings, best, columns=table, **files.finish(page))


def _accepted_w(pattern: Measurement) -> Reals | None:
    """Solvers state it beside a field in volts."""
    powers = pattern.extras.get(POWERS, np.zeros((0, 3)))
    return powers[:, 1] if len(powers) == pattern.sizes.get(FREQUENCY) and (powers[:, 1] > 0).all() else None


def _by_substitution(pattern: Measurement, source: Input, gain: Any, warnings: list[str]) -> tuple[Reals, Reals]:
    """What turns levels into gains, and how far the reference's own error bar could move that."""
    reference = source.read()
    if not isinstance(gain, numbers.Real | list | tuple | np.ndarray):
        table = (given := Input(gain, name="reference_gain")).read()
        warnings += [about(given.title, text) for text in read_warnings(table)]
        if table.axes != (FREQUENCY,) or table.attrs.get("phase") != "missing":
            raise EchoError(
                f"{given.title}: this is not a table of gain. Give two columns, such as 'freq GHz, gain dBi'."
            )
        gain = np.c_[table.frequency_hz, table.db]
    if np.shape(gain)[1:] != (2,) * bool(np.ndim(gain)) or not np.isfinite(gain).all():
        raise EchoError(f"{option('reference_gain')}: give a number of dBi, or pairs of frequency in Hz and dBi.")
    warnings += [about(source.title, text) for text in read_warnings(reference)]
    cleaned = [any(line.startswith(("clean", "apply")) for line in own.history) for own in (pattern, reference)]
    if cleaned == [True, False]:
        text = "The pattern is cleaned and the reference is not, so its echoes ripple the gain. Clean it too."
        warnings.append(CodedWarning("reference-not-cleaned", text))
    with source.blamed():
        if substitution.is_noise(reference):
            raise EchoError("the reference holds only noise. Check its cable, and measure it again.")
        size = pattern.sizes.get(FREQUENCY, 1)
        frequency = pattern.coords.get(FREQUENCY, np.full(size, pattern.attrs.get(FREQUENCY, np.nan)))
        offset_db = substitution.gain_offset_db(reference, gain, frequency.astype(float))
    bars = reference.extras.get(UNCERTAINTY, np.zeros(0))
    if not bars.size or FREQUENCY not in reference.coords:
        return offset_db, np.zeros(1)
    nearest = np.abs(reference.frequency_hz - frequency[:, None]).argmin(axis=1)
    return offset_db, level_doubt_db(bars.reshape(-1, reference.sizes[FREQUENCY]).max(axis=0)[nearest])


def _coverage(states: Measurement, view: View, offset_db: Any) -> Table:
    directions = directions_of(states, view.sector_deg)
    others = directions.other_axes(states)
    best = (np.abs(directions.arranged(states)) ** 2).sum(axis=-3).max(axis=others.index(CONFIGURATION))
    frequency = states.coords.get(FREQUENCY, np.full(best.shape[-1], np.nan))
    labels = labels_of(states, [name for name in others if name != CONFIGURATION])
    return coverage_table(best.reshape(-1, *best.shape[-2:]).mT, directions, frequency, labels, offset_db)
