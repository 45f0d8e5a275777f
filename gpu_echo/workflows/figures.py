"""`compare` and `plot`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_echo.analysis.comparison import difference
from gpu_echo.analysis.options import CompareOptions, PlotOptions
from gpu_echo.errors import EchoError
from gpu_echo.io import StrPath
from gpu_echo.io.spreadsheets import write_table
from gpu_echo.measurement import FREQUENCY, Measurement, read_warnings
from gpu_echo.messages import about, caller, option
from gpu_echo.plans.grid import in_band
from gpu_echo.report import patterns, views
from gpu_echo.waves import Reals
from gpu_echo.workflows.inputs import Given, Input, ReadOptions
from gpu_echo.workflows.outputs import FIGURE, TABLE, Outputs
from gpu_echo.workflows.results import Tabled, job


@dataclass(frozen=True, eq=False)
class Compared(Tabled):
    """The result of `compare`. Its table has a row for each frequency.

    Attributes:
        error_db: The largest error in any direction and polarisation, over the reference's peak. Of several units,
            the worst.
        turn_deg: The angle by which the result was turned, if that was fitted.
        notes: What was done to bring the two together.
        result, reference: The two as they were compared, on the same axes.
    """

    error_db: Reals
    turn_deg: float | None
    notes: list[str]
    warnings: list[str]
    result: Measurement = field(repr=False)
    reference: Measurement = field(repr=False)


@job("compare")
def compare(
    result: Given,
    reference: Given,
    *,
    fit: str | Sequence[str] | None = None,
    magnitude: bool = False,
    phi_deg: float | None = None,
    theta_deg: float | None = None,
    polarization: str | None = None,
    band_hz: tuple[float, float] | None = None,
    output: StrPath | None = None,
    figure: StrPath | None = None,
    report: StrPath | None = None,
    reading: ReadOptions = None,
) -> Compared:
    """How far one pattern is from another, on the reference's angles, frequencies and polarisations.

    Args:
        fit: Any of `level` and `phase`, which are fitted at each frequency, and `turn`, which is one angle for all.
        magnitude: Compare magnitudes alone.
        phi_deg, theta_deg: The plane or the cone in which a grid is cut, to be compared with a cut.
        polarization: The one to compare, such as `theta`, `co` or `right`.
        band_hz: Look only at these frequencies.
        output, figure, report: Files to write: the table, the overlay at the middle frequency, and the report.
        reading: Arguments of `read`, for the result if it is a path.
    """
    options, command = CompareOptions.among(locals()), caller().repeat({})
    sources = Input(result, reading, "result"), Input(reference, name="reference")
    with Outputs([result, reference], TABLE, output=output, figure=figure, report=report) as files:
        pair, names = [source.read() for source in sources], (sources[0].title, sources[1].title)
        found = difference(pair[0], pair[1], options)
        doubts = [about(name, text) for name, own in zip(names, pair, strict=True) for text in read_warnings(own)]
        warnings, error_db = doubts + found.warnings, found.columns["error_db"]
        table = {FREQUENCY: found.reference.coords.get(FREQUENCY, np.full(len(error_db), np.nan)), **found.columns}
        if output:
            write_table(table, files.paths["output"])
        if figure:
            from gpu_echo.report import drawing

            drawing.save(drawing.overlay(patterns.overlaid(found, names), PlotOptions()), files.paths["figure"])
        done = files.finish(lambda: patterns.render_comparison(found, names, warnings, command))
    return Compared(
        error_db, found.turn_deg, found.notes, warnings, found.result, found.reference, columns=table, **done
    )


def plot(
    measurements: Given | Sequence[Given],
    output: StrPath | None = None,
    *,
    kind: str = "auto",
    frequency_hz: float | Sequence[float] | None = None,
    phi_deg: float | Sequence[float] | None = None,
    theta_deg: float | None = None,
    select: Mapping[str, Any] | None = None,
    components: str | None = None,
    normalise: bool = False,
    range_db: float | None = None,
    band_hz: tuple[float, float] | None = None,
    labels: Sequence[str] | None = None,
    title: str | None = None,
    ax: Any = None,
    reading: ReadOptions = None,
) -> Any:
    """Draws one measurement, or several together, and returns the Matplotlib axes.

    Args:
        output: A .png, .svg or .pdf file to write.
        kind: `polar`, `cut`, `map`, `uv`, `3d`, `frequency` or `delay`. `auto` takes the one that suits the data.
        frequency_hz: Those to draw. By default the middle one.
        phi_deg, theta_deg: The planes or the cone of a grid's cuts. By default the two principal cuts.
        select: Arguments of `Measurement.sel`. Of any units that are left, the strongest is drawn.
        components: `theta-phi`, `ludwig3` or `circular`. By default the one that best parts co from cross.
        normalise, range_db: Put each pattern's peak at 0 dB; and draw so far down.
        band_hz: Use only these frequencies.
        labels, title: A name for each measurement in the legend, and one for the figure.
        ax: Axes to draw on. With neither these nor `output`, pyplot makes a new figure.
    """
    options = PlotOptions.among(locals())
    given: list[Any] = list(measurements) if isinstance(measurements, list | tuple) else [measurements]
    if not given or len(labels or given) != len(given) or len(set(labels or ())) < len(labels or ()):
        raise EchoError(f"{option('labels')}: give one measurement or more, and a name of its own for each.")
    with Outputs(given, FIGURE, output=output) as files:
        from gpu_echo.report import drawing

        shown: dict[str, Measurement] = {}
        for number, source in enumerate(Input(each, reading) for each in given):
            measurement = source.read()
            with source.blamed():
                measurement = (
                    measurement.sel(frequency_hz=in_band(measurement, band_hz).frequency_hz) if band_hz else measurement
                )
                measurement = measurement.in_basis(components) if components else measurement
                unit, place = views.one_unit(measurement.sel(**select or {}))
            for warning in read_warnings(unit):
                caller().warn(about(source.title, warning))
            name = labels[number] if labels else ", ".join(filter(None, [source.title * bool(source.path), place]))
            shown[name if name not in shown and (name or not given[1:]) else f"{name} {number + 1}".strip()] = unit
        picture = drawing.Drawing(shown, options)
        if ax is None:
            figure = drawing.new_figure(picture.kind, in_pyplot=output is None)
            ax = figure.add_subplot(projection=drawing.PROJECTIONS.get(picture.kind))
        drawing.draw(picture, ax)
        if output:
            drawing.save(ax.get_figure(), files.paths["output"])
    return ax
