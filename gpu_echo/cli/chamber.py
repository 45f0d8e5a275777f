"""`gpu-echo chamber`."""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_echo.cli.invocation import command_line
from gpu_echo.cli.options import BackendName, Band, Json, Output, Precision, Report, option, output_option
from gpu_echo.cli.outputs import HDF5, Outputs, print_json, warn
from gpu_echo.cli.reading import Reading, with_reading
from gpu_echo.cli.values import arguments, value
from gpu_echo.errors import blaming
from gpu_echo.units import count

if TYPE_CHECKING:
    from gpu_echo.methods.chamber.batch import Retrieval
    from gpu_echo.methods.chamber.calibration import Calibration

app = typer.Typer(
    help="Get patterns from a reverberation chamber's fixed antennas.", no_args_is_help=True, rich_markup_mode=None
)

Channel = Annotated[
    Path,
    typer.Argument(metavar="CHANNEL", help="From each wall antenna to each probe: a file, or a Touchstone folder."),
]
Radius = Annotated[str, option("LENGTH", "Of a circle that holds every unit, about the probes' centre, such as 0.25m.")]
Method = Annotated[str, option("inverse|time-reversal", "By default inverse, which is far more accurate.")]
Antennas = Annotated[str | None, option("LIST", "Use only these wall antennas, such as 0,7,10.")]
Ring = Annotated[str | None, option("TIME", "How long a unit rings. By default 8 periods of the centre frequency.")]
Delay = Annotated[str | None, option("TIME", "The delay of a unit's feed, less the probe's. By default none.")]
Gate = Annotated[str | None, option("START:STOP", "For time-reversal, such as 1ns:9ns. By default it is found.")]
ProbeRadius = Annotated[str | None, option("LENGTH", "For a channel with no positions: probes evenly spaced from +x.")]
Excitation = Annotated[Path | None, option("FILE", "For time records: the signal that was fed in.")]


@app.command()
@with_reading
def calibrate(
    channel: Channel,
    output: Annotated[Path, output_option("PLAN.h5", "The plan to write.")],
    radius: Radius,
    method: Method = "inverse",
    antennas: Antennas = None,
    ring: Ring = None,
    delay: Delay = None,
    gate: Gate = None,
    band: Band = None,
    angle_step: Annotated[str | None, option("ANGLE", "Of the patterns. By default 2 degrees or less.")] = None,
    max_residual: Annotated[str | None, option("LEVEL", "The most that fits. By default about -24dB.")] = None,
    probe_radius: ProbeRadius = None,
    excitation: Excitation = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    *,
    reading: Reading,
) -> None:
    """Make a plan from a chamber's channel, and report on the chamber."""
    from gpu_echo.io.plans import save_plan
    from gpu_echo.methods.chamber.diagnostics import diagnose
    from gpu_echo.report import chamber as pages

    settings = arguments(radius=radius, method=method, antennas=antennas, ring=ring, delay=delay, gate=gate, band=band)
    settings |= arguments(angle_step=angle_step, max_residual=max_residual)
    with Outputs([channel, excitation], plan=output, report=report) as files:
        run, doubts = _calibration(channel, settings, probe_radius, excitation, backend, reading)
        found = diagnose(run)
        found.warnings[:0] = doubts
        if report:
            files.write_text("report", pages.render_calibration(run, found, channel.resolve().name, command_line()))
        save_plan(run.plan, files.drafts["plan"])
    if as_json:
        return print_json({**found.figures, "warnings": found.warnings})
    for name, text in (pages.plan_facts(run) | pages.chamber_facts(found.figures)).items():
        print(f"{name + ':':26}{text}")
    warn(found.warnings)
    files.tell()


@app.command()
@with_reading
def retrieve(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="What `chamber calibrate` wrote.")],
    source: Annotated[
        Path, typer.Argument(metavar="INPUT", help="What the wall antennas received: a file, or a Touchstone folder.")
    ],
    output: Output,
    band: Band = None,
    frequency_step: Annotated[str | None, option("STEP", "Write a pattern only every so often, such as 50MHz.")] = None,
    excitation: Excitation = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    precision: Precision = None,
    *,
    reading: Reading,
) -> None:
    """Get each unit's far field. Exits with 1 if a unit does not fit the plan."""
    from gpu_echo import backends
    from gpu_echo.cli.chamber_inputs import opened
    from gpu_echo.io.plans import load_kind
    from gpu_echo.measurement import UNIT, read_warnings
    from gpu_echo.methods.chamber.batch import Retrieval, thinned
    from gpu_echo.methods.chamber.plan import ChamberPlan
    from gpu_echo.report import chamber as pages

    band_hz, step_hz = value("band", band), value("frequency_step", frequency_step)
    with Outputs([plan, source, excitation], output=output, report=report) as files:
        runner, loaded = backends.choose(backend), thinned(load_kind(plan, ChamberPlan), band_hz, step_hz)
        with opened(source, UNIT, excitation, reading) as measurement:
            with blaming(source):
                run = Retrieval(loaded, measurement, runner, precision)
            _write_patterns(run, files.drafts["output"])
        warnings, flagged = read_warnings(measurement) + pages.retrieval_warnings(run), run.flagged()
        if report:
            files.write_text("report", pages.render_retrieval(run, source.resolve().name, command_line(), warnings))
    if as_json:
        facts = {"method": loaded.method, "units": run.fits.size, "fits": not flagged, "warnings": warnings}
        facts |= {"unfitted": [{"unit": name, "residual_db": level} for name, level in flagged]}
        facts |= {"max_residual_db": loaded.max_residual_db, "unsupported_hz": pages.unsupported(run)}
        print_json({**facts, "backend": runner.name})
    else:
        print(f"Retrieved {run.fits.sum():,} of {count(run.fits.size, 'unit')}, method {loaded.method}.")
        warn(warnings)
        files.tell()
    if flagged:
        raise typer.Exit(1)


@app.command()
@with_reading
def study(
    channel: Channel,
    radius: Radius,
    measured: Annotated[
        Path | None, option("INPUT", "For time-reversal: judge by these units, not random ones.")
    ] = None,
    method: Method = "inverse",
    antennas: Antennas = None,
    ring: Ring = None,
    delay: Delay = None,
    gate: Gate = None,
    band: Band = None,
    probe_radius: ProbeRadius = None,
    excitation: Excitation = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    *,
    reading: Reading,
) -> None:
    """Find how many wall antennas are needed, and which to keep."""
    from gpu_echo.cli.chamber_inputs import opened
    from gpu_echo.measurement import UNIT
    from gpu_echo.methods.chamber import study as studies
    from gpu_echo.report import chamber as pages

    settings = arguments(radius=radius, method=method, antennas=antennas, ring=ring, delay=delay, gate=gate, band=band)
    with Outputs([channel, measured, excitation], report=report) as files, ExitStack() as inputs:
        alike = {name: text for name, text in reading.items() if name != "name_pattern"}
        units = inputs.enter_context(opened(measured, UNIT, excitation, alike)) if measured else None
        run, warnings = _calibration(channel, settings, probe_radius, excitation, backend, reading)
        with blaming(measured or channel):
            result = studies.study(run, units, backend)
        if report:
            page = pages.render_study(run, result, channel.resolve().name, command_line(), backend, warnings)
            files.write_text("report", page)
    if as_json:
        counts = pages.study_rows(result)
        return print_json({"measure": result.measure, "counts": counts, "keep": result.keep, "warnings": warnings})
    print(pages.STUDY_TITLES[result.method])
    for line in pages.study_table(result):
        print("{:>9}{:>14}{:>8}{:>8}{:>8}  {}".format(*line))
    print(result.advice)
    warn(warnings)
    files.tell()


def _calibration(
    channel: Path, settings: dict[str, Any], circle: str | None, excitation: Path | None, backend: str, reading: Reading
) -> tuple["Calibration", list[str]]:
    """The calibration, and the warnings from reading the channel."""
    from gpu_echo import backends
    from gpu_echo.cli.chamber_inputs import on_circle, opened
    from gpu_echo.measurement import PROBE, read_warnings
    from gpu_echo.methods.chamber.calibration import Settings, calibration

    checked, circle_m, runner = Settings(**settings), value("probe_radius", circle), backends.choose(backend)
    with opened(channel, PROBE, excitation, reading) as measurement, blaming(channel):
        return calibration(on_circle(measurement, circle_m), checked, runner), read_warnings(measurement)


def _write_patterns(run: "Retrieval", output: Path) -> None:
    """Each unit's residual is known only after its pattern, so a native file gets those last."""
    from gpu_echo import io
    from gpu_echo.io.native import write_native
    from gpu_echo.measurement import FITS, RESIDUAL

    if output.suffix.lower() not in HDF5:
        return io.write_blocks(run.output, output, run.pieces())
    write_native(run.output, output, run.pieces(), lambda: {RESIDUAL: run.residual_db, FITS: run.fits})
