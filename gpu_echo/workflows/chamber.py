"""`chamber.diagnose`, `chamber.retrieve` and `chamber.study`."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gpu_echo import backends, io
from gpu_echo.errors import EchoError
from gpu_echo.io import StrPath, plans
from gpu_echo.io.probe_list import with_probes
from gpu_echo.measurement import PROBE, UNCERTAINTY, UNIT, Measurement, read_warnings
from gpu_echo.messages import caller
from gpu_echo.methods.chamber import ProbeCircle, Settings, Thinning, diagnostics
from gpu_echo.methods.chamber import study as studies
from gpu_echo.methods.chamber.calibration import Calibration, calibration
from gpu_echo.methods.chamber.plan import ChamberPlan
from gpu_echo.methods.chamber.probes import on_circle
from gpu_echo.methods.chamber.records import excited
from gpu_echo.methods.method import check_alone
from gpu_echo.options import given
from gpu_echo.plans.runner import Applied, Run
from gpu_echo.report import chamber as pages
from gpu_echo.workflows.inputs import Given, Input, ReadOptions, as_path
from gpu_echo.workflows.outputs import PLAN, Outputs
from gpu_echo.workflows.results import Result, Tabled, job


@dataclass(frozen=True, eq=False)
class Diagnosed(Result):
    """The result of `diagnose`. `figures` is the JSON of `gpu-echo chamber calibrate`; `facts` is in words."""

    plan: ChamberPlan
    figures: dict[str, Any]
    facts: dict[str, str]
    warnings: list[str]


@job("chamber diagnose")
def diagnose(
    channel: Given,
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
    patterns: Given | None = None,
    probes: StrPath | None = None,
    probe_radius_m: float | None = None,
    excitation: Given | None = None,
    output: StrPath | None = None,
    report: StrPath | None = None,
    reading: ReadOptions = None,
    backend: backends.BackendChoice = "auto",
) -> Diagnosed:
    """`calibrate`, with the chamber's figures and warnings. Its arguments, and:

    Args:
        probes: For a channel with no positions, a CSV file with a row for each probe or pose.
        probe_radius_m: Or else the probes are evenly spaced on this circle, from +x.
        excitation: For time records that do not hold it, the signal that was fed in.
        output, report: Files to write: the plan, and the report.
        reading: Arguments of `read`, for a channel that is a path.
    """
    settings, source, command = Settings.among(locals()), Input(channel, reading, "channel"), caller().repeat({})
    with Outputs([channel, excitation, patterns, probes], PLAN, output=output, report=report) as files:
        run, doubts = _calibration(source, settings, backend, excitation, patterns, probes, probe_radius_m)
        found = diagnostics.diagnose(run)
        found.warnings[:0] = doubts
        if output:
            plans.save_plan(run.plan, output)
        done = files.finish(lambda: pages.render_calibration(run, found, source.title, command))
    facts = pages.plan_facts(run) | pages.chamber_facts(found.figures)
    return Diagnosed(run.plan, found.figures, facts, found.warnings, **done)


@dataclass(frozen=True, eq=False, kw_only=True)
class Retrieved(Applied, Result):
    """The result of `retrieve`.

    Attributes:
        unfitted: Each unit that does not fit, with its residual in dB if it has one.
        uncertainty_db: (units, if there are any; frequency): a 95% bound on the largest error in any direction and
            polarisation, over the pattern's peak. It is infinite for a unit that does not fit.
    """

    plan: ChamberPlan
    unfitted: list[tuple[str, float | None]]
    uncertainty_db: NDArray[Any]


@job("chamber retrieve")
def retrieve(
    channel: Given | ChamberPlan,
    measurement: Given,
    radius_m: float | None = None,
    *,
    backend: backends.BackendChoice = "auto",
    precision: str | None = None,
    band_hz: tuple[float, float] | None = None,
    frequency_step_hz: float | None = None,
    excitation: Given | None = None,
    output: StrPath | None = None,
    report: StrPath | None = None,
    reading: ReadOptions = None,
    keep: bool = True,
    **options: Any,
) -> Retrieved:
    """Each unit's far field.

    Args:
        channel: A plan, or the path of one. Or with `radius_m`, a channel to `calibrate` with `options`.
        measurement: What the wall antennas received.
        band_hz, frequency_step_hz: Give patterns only in this band, and only every so often.
        excitation: For time records that do not hold it, the signal that was fed in.
        output, report: Files to write. With `output`, a unit that does not fit comes out as NaN.
        reading: Arguments of `read`, for inputs that are paths.
        keep: If False, a native file goes to `output` block by block, and neither need fit in memory.
    """
    thinning, source, command = Thinning.among(locals()), Input(measurement, reading), caller().repeat({})
    patterns = options.get("patterns")
    with Outputs([channel, measurement, excitation, patterns], output=output, report=report) as files:
        runner, doubts = backends.choose(backend), list[str]()
        if radius_m is not None and not isinstance(channel, ChamberPlan):
            options.pop("patterns", None)
            settings = Settings(radius_m, band_hz=band_hz, **options)
            made, doubts = _calibration(Input(channel, reading, "channel"), settings, "numpy", excitation, patterns)
            channel = made.plan
        elif isinstance(channel, Measurement):
            raise EchoError("radius_m: a channel must be calibrated first. Give the radius that holds every unit.")
        else:
            check_alone(given({"radius_m": radius_m, **options}))
        plan = plans.plan_of(channel, ChamberPlan).thinned(thinning)
        with _opened(source, UNIT, excitation, whole=keep) as units:
            with source.blamed():
                run = Run(plan, units, runner, precision, warnings=doubts, blank_unfit=output is not None)
            applied = files.deliver(run, keep, source)
            done = files.finish(lambda: pages.render_retrieval(plan, run, source.title, command), keep)
    bar_db = applied.measurement.extras[UNCERTAINTY]
    return Retrieved(**vars(applied), plan=plan, unfitted=pages.unfitted(run), uncertainty_db=bar_db, **done)


@dataclass(frozen=True, eq=False)
class Studied(Tabled):
    """The result of `study`. Its table has a row for each number of antennas.

    Attributes:
        measure: What the scores are: `error_db` or `correlation`.
        keep: The fewest antennas that reach the target, or None if no set does.
        advice: That, as a sentence.
    """

    measure: str
    keep: list[int] | None
    advice: str
    warnings: list[str]
    study: studies.Study = field(repr=False)


@job("chamber study")
def study(
    channel: Given,
    radius_m: float,
    *,
    measured: Given | None = None,
    method: str = "inverse",
    antennas: Sequence[int] | None = None,
    ring_s: float | None = None,
    delay_s: float = 0.0,
    gate_s: tuple[float, float] | None = None,
    band_hz: tuple[float, float] | None = None,
    patterns: Given | None = None,
    probes: StrPath | None = None,
    probe_radius_m: float | None = None,
    excitation: Given | None = None,
    report: StrPath | None = None,
    reading: ReadOptions = None,
    backend: backends.BackendChoice = "auto",
) -> Studied:
    """How many wall antennas are needed, and which to keep. The arguments are as for `diagnose`.

    Any method but `inverse` is judged by the units in `measured`, or else by random ones.
    """
    settings, source, command = Settings.among(locals()), Input(channel, reading, "channel"), caller().repeat({})
    alike = {name: text for name, text in source.reading.items() if name != "name_pattern"}
    judged = source if measured is None else Input(measured, alike, "measured")
    with Outputs([channel, measured, excitation, patterns, probes], report=report) as files, ExitStack() as stack:
        units = None if measured is None else stack.enter_context(_opened(judged, UNIT, excitation))
        run, warnings = _calibration(source, settings, backend, excitation, patterns, probes, probe_radius_m)
        with judged.blamed():
            found = studies.study(run, units, backend)
        done = files.finish(lambda: pages.render_study(run, found, source.title, command, backend, warnings))
    rows = [row | {"best_antennas": ",".join(map(str, row["best_antennas"]))} for row in pages.study_rows(found)]
    table = {name: np.array([row[name] for row in rows]) for name in rows[0]}
    return Studied(found.measure, found.keep, found.advice, warnings, found, columns=table, **done)


def _calibration(
    source: Input,
    settings: Settings,
    backend: backends.BackendChoice,
    excitation: Given | None,
    patterns: Given | None,
    probes: StrPath | None = None,
    circle_m: float | None = None,
) -> tuple[Calibration, list[str]]:
    """The calibration, and the warnings from reading the channel and the patterns."""
    circle, runner = ProbeCircle(probe_radius_m=circle_m), backends.choose(backend)
    known = None if patterns is None else Input(patterns, name="patterns").read()
    with _opened(source, PROBE, excitation) as channel:
        placed = channel if probes is None else with_probes(channel, as_path(probes, "probes"))
        with source.blamed():
            run = calibration(on_circle(placed, circle.probe_radius_m), settings, runner, known)
    return run, read_warnings(placed) + (read_warnings(known) if known else [])


@contextmanager
def _opened(source: Input, other: str, excitation: Given | None, whole: bool = False) -> Iterator[Measurement]:
    """A channel if `other` is `probe`, or a batch if it is `unit`."""
    if source.path and source.path.is_dir():
        source = Input(io.read_antennas(source.path, other, **source.reading))
    with source.opened(whole) as records:
        yield records if excitation is None else excited(records, Input(excitation, name="excitation").read())
