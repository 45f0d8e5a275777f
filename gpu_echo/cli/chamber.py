"""`gpu-echo chamber`."""

import json
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_echo.cli.cleaning import BackendName
from gpu_echo.cli.files import Json, Output
from gpu_echo.cli.reading import Reading, with_reading
from gpu_echo.cli.repeat import command_line
from gpu_echo.errors import EchoError
from gpu_echo.units import HERTZ, METRES, SECONDS, count, parse_quantity, parse_range

if TYPE_CHECKING:
    from gpu_echo.methods.chamber.batch import Retrieval
    from gpu_echo.methods.chamber.calibration import Calibration

app = typer.Typer(
    help="Patterns from a few fixed antennas in a reverberation chamber.", no_args_is_help=True, rich_markup_mode=None
)


def _flag(metavar: str, help_text: str) -> Any:
    return typer.Option(metavar=metavar, help=help_text, show_default=False)


Channel = Annotated[
    Path,
    typer.Argument(metavar="CHANNEL", help="From each wall antenna to each probe: a file, or a Touchstone folder."),
]
Radius = Annotated[str, _flag("LENGTH", "Of a circle that holds every unit, about the probes' centre, such as 0.25m.")]
Method = Annotated[str, _flag("inverse|time-reversal", "By default inverse, which is far more accurate.")]
Antennas = Annotated[str | None, _flag("LIST", "Use only these wall antennas, such as 0,7,10.")]
Ring = Annotated[str | None, _flag("TIME", "How long a unit rings. By default 8 periods of the centre frequency.")]
Delay = Annotated[str | None, _flag("TIME", "The delay of a unit's feed, less the probe's. By default none.")]
GateText = Annotated[str | None, _flag("START:STOP", "For time-reversal, such as 1ns:9ns. By default it is placed.")]
Band = Annotated[str | None, _flag("LOW:HIGH", "Only these frequencies, such as 0.5GHz:1.3GHz.")]
ProbeRadius = Annotated[str | None, _flag("LENGTH", "For a channel with no positions: probes evenly spaced from +x.")]
Excitation = Annotated[Path | None, _flag("FILE", "For time records: the signal that was fed in.")]
Report = Annotated[Path | None, _flag("FILE.html", "Also write a report.")]

_QUANTITIES = {
    "radius": ("radius_m", METRES),
    "ring": ("ring_s", SECONDS),
    "delay": ("delay_s", SECONDS),
    "angle_step": ("angle_step_deg", {"deg": 1.0}),
    "max_residual": ("max_residual_db", {"dB": 1.0}),
}


@app.command()
@with_reading
def calibrate(
    channel: Channel,
    output: Annotated[Path, typer.Option("--output", "-o", metavar="PLAN.h5", help="The plan to write.")],
    radius: Radius,
    method: Method = "inverse",
    antennas: Antennas = None,
    ring: Ring = None,
    delay: Delay = None,
    gate: GateText = None,
    band: Band = None,
    angle_step: Annotated[str | None, _flag("ANGLE", "Of the patterns, such as 1deg. By default 2deg or less.")] = None,
    max_residual: Annotated[str | None, _flag("LEVEL", "Flag units above this. By default about -24dB.")] = None,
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

    if output.suffix.lower() not in (".h5", ".hdf5"):
        raise EchoError(f"{output}: a plan is an HDF5 file. Give a name that ends in .h5.")
    flags = {"radius": radius, "method": method, "antennas": antennas, "ring": ring, "delay": delay, "gate": gate}
    flags |= {"band": band, "angle_step": angle_step, "max_residual": max_residual, "probe_radius": probe_radius}
    rest = {"excitation": excitation, "report": report, "backend": None if backend == "auto" else backend, **reading}
    command = command_line("chamber", "calibrate", channel, "-o", output, **flags, **rest)
    with _reporting(report, [output], [channel, excitation]) as write_page:
        run = _calibration(channel, flags, excitation, backend, reading)
        found = diagnose(run)
        write_page(lambda: pages.render_calibration(run, found, channel.resolve().name, command))
        save_plan(run.plan, output)
    if as_json:
        print(json.dumps({**found.figures, "warnings": found.warnings}, indent=2))
        return
    for name, value in (pages.plan_facts(run) | pages.chamber_facts(found.figures)).items():
        print(f"{name + ':':26}{value}")
    _finish(found.warnings, output, report)


@app.command()
@with_reading
def retrieve(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="What `chamber calibrate` wrote.")],
    source: Annotated[
        Path, typer.Argument(metavar="INPUT", help="What the wall antennas received: a file, or a Touchstone folder.")
    ],
    output: Output,
    band: Band = None,
    frequency_step: Annotated[str | None, _flag("STEP", "Write a pattern only every so often, such as 50MHz.")] = None,
    excitation: Excitation = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    precision: Annotated[str | None, _flag("single|double", "By default, that of the input.")] = None,
    *,
    reading: Reading,
) -> None:
    """Get each unit's far field. Exit status 1 if the plan does not fit a unit."""
    from gpu_echo import backends, io
    from gpu_echo.cli.chamber_inputs import UNIT, opened
    from gpu_echo.io.plans import load_plan
    from gpu_echo.methods.chamber.batch import Retrieval, thinned
    from gpu_echo.methods.chamber.plan import ChamberPlan
    from gpu_echo.report import chamber as pages

    band_hz = None if band is None else parse_range(band, HERTZ, "--band", "0.5GHz:1.3GHz")
    step_hz = None if frequency_step is None else parse_quantity(frequency_step, HERTZ, "--frequency-step")
    io.check_output_format(output)
    flags = {"band": band, "frequency_step": frequency_step, "excitation": excitation, "report": report, **reading}
    flags |= {"backend": None if backend == "auto" else backend, "precision": precision}
    command = command_line("chamber", "retrieve", plan, source, "-o", output, **flags)
    with _reporting(report, [output], [plan, source, excitation]) as write_page:
        runner, loaded = backends.choose(backend), load_plan(plan)
        if not isinstance(loaded, ChamberPlan):
            raise EchoError(f"{plan}: this plan is not a chamber's. Make one with `gpu-echo chamber calibrate`.")
        loaded = thinned(loaded, band_hz, step_hz)
        with opened(source, UNIT, excitation, reading) as measurement:
            with _blaming(source):
                run = Retrieval(loaded, measurement, runner, precision)
            _write_patterns(run, output)
        write_page(lambda: pages.render_retrieval(run, source.resolve().name, command))
    warnings, flagged = pages.retrieval_warnings(run), run.flagged()
    if as_json:
        result = {"units": run.fits.size, "max_residual_db": loaded.max_residual_db, "warnings": warnings}
        result |= {"flagged": [{"unit": name, "residual_db": level} for name, level in flagged]}
        print(json.dumps({**result, "unsupported_hz": pages.unsupported(run), "backend": runner.name}, indent=2))
    else:
        print(f"Retrieved {run.fits.sum():,} of {count(run.fits.size, 'unit')}, method {loaded.method}.")
        _finish(warnings, output, report)
    if flagged:
        raise typer.Exit(1)


@app.command()
@with_reading
def study(
    channel: Channel,
    radius: Radius,
    method: Method = "inverse",
    antennas: Antennas = None,
    ring: Ring = None,
    delay: Delay = None,
    gate: GateText = None,
    band: Band = None,
    measured: Annotated[
        Path | None, _flag("INPUT", "For time-reversal: judge by these units, not random ones.")
    ] = None,
    probe_radius: ProbeRadius = None,
    excitation: Excitation = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    *,
    reading: Reading,
) -> None:
    """Find how many wall antennas are needed, and which to keep."""
    from gpu_echo.cli.chamber_inputs import UNIT, opened
    from gpu_echo.methods.chamber import study as studies
    from gpu_echo.report import chamber as pages

    flags = {"radius": radius, "method": method, "antennas": antennas, "ring": ring, "delay": delay, "gate": gate}
    flags |= {"band": band, "probe_radius": probe_radius}
    rest = {"measured": measured, "excitation": excitation, "report": report, **reading}
    command = command_line("chamber", "study", channel, **flags, **rest, backend=None if backend == "auto" else backend)
    with _reporting(report, [], [channel, measured, excitation]) as write_page, ExitStack() as files:
        alike = {name: value for name, value in reading.items() if name != "name_pattern"}
        units = files.enter_context(opened(measured, UNIT, excitation, alike)) if measured else None
        run = _calibration(channel, flags, excitation, backend, reading)
        with _blaming(measured or channel):
            result = studies.study(run, units, backend)
        write_page(lambda: pages.render_study(run, result, channel.resolve().name, command, backend))
    rows = pages.study_rows(result)
    if as_json:
        print(json.dumps({"measure": result.measure, "counts": rows, "keep": result.keep}, indent=2))
        return
    print(pages.STUDY_TITLES[result.method])
    for line in pages.study_table(result):
        print("{:>9}{:>14}{:>8}{:>8}{:>8}  {}".format(*line))
    print(result.advice)
    _finish([], report)


def demo(folder: Path, backend: str) -> None:
    """Calibrates a small simulated chamber, retrieves three units, and compares them with the known answer."""
    import numpy as np

    from gpu_echo import io
    from gpu_echo.methods.chamber.plan import SUPPORTED
    from gpu_echo.simulate.cavity_scenes import level_error_db, small_scene

    channel, source, answer, plan, output = (
        folder / f"demo-chamber-{name}.h5" for name in ("channel", "measured", "truth", "plan", "patterns")
    )
    scene = small_scene(801, decay_s=200e-9)
    weights = scene.steered([0, 30, 0])
    weights[2, 1] = 0
    io.write(scene.channel(), channel)
    io.write(scene.measured(weights), source)
    print(f"Simulated a reverberation chamber, and an array at broadside, tilted, and with a dead element: {source}.")
    common = {"backend": backend, "reading": {}}
    pages = [folder / f"demo-chamber-{name}.html" for name in ("calibration", "report")]
    calibrate.__wrapped__(channel, plan, f"{scene.radius_m:g}m", report=pages[0], **common)  # type: ignore[attr-defined]
    retrieve.__wrapped__(plan, source, output, report=pages[1], **common)  # type: ignore[attr-defined]
    patterns = io.read(output)
    truth = scene.truth(weights, patterns.coords["angle_deg"])
    io.write(truth, answer)
    error = level_error_db(patterns.field, truth.field).max(axis=0)[patterns.extras[SUPPORTED]]
    print(
        f"Largest level error within 10 dB of the peak: {np.median(error):.2f} dB at the median frequency, "
        f"{error.max():.2f} dB at the worst that is supported."
    )


def _calibration(
    channel: Path, flags: dict[str, str | None], excitation: Path | None, backend: str, reading: Reading
) -> "Calibration":
    from gpu_echo import backends
    from gpu_echo.cli.chamber_inputs import on_circle, opened
    from gpu_echo.methods.chamber.calibration import Settings, calibration
    from gpu_echo.methods.chamber.channel import PROBE

    given = {name: text for name, text in flags.items() if text is not None}
    values: dict[str, Any] = {
        key: parse_quantity(given[name].replace("°", "deg"), units, f"--{name.replace('_', '-')}")
        for name, (key, units) in _QUANTITIES.items()
        if name in given
    }
    if "gate" in given:
        values["gate_s"] = parse_range(given["gate"], SECONDS, "--gate", "1ns:9ns")
    if "band" in given:
        values["band_hz"] = parse_range(given["band"], HERTZ, "--band", "0.5GHz:1.3GHz")
    if "antennas" in given:
        if not re.fullmatch(r" *[0-9]{1,9}( *, *[0-9]{1,9})* *", given["antennas"]):
            raise EchoError(f"--antennas: '{given['antennas']}' is not a list of numbers. Write it like 0,7,10.")
        values["antennas"] = [int(number) for number in given["antennas"].split(",")]
    circle = parse_quantity(given["probe_radius"], METRES, "--probe-radius") if "probe_radius" in given else None
    settings, runner = Settings(method=given["method"], **values), backends.choose(backend)
    with opened(channel, PROBE, excitation, reading) as measurement, _blaming(channel):
        return calibration(on_circle(measurement, circle), settings, runner)


def _write_patterns(run: "Retrieval", output: Path) -> None:
    """Each unit's residual is known only after its pattern, so a native file gets those last."""
    import h5py

    from gpu_echo import io
    from gpu_echo.io.atomic import replacing
    from gpu_echo.io.native import write_native
    from gpu_echo.methods.chamber.batch import FITS
    from gpu_echo.methods.chamber.plan import RESIDUAL

    if output.suffix.lower() not in (".h5", ".hdf5"):
        return io.write_blocks(run.output, output, run.pieces())
    with replacing(output) as draft:
        write_native(run.output, draft, run.pieces())
        with h5py.File(draft, "r+") as file:
            file[RESIDUAL], file[FITS] = run.residual_db, run.fits


@contextmanager
def _reporting(
    report: Path | None, outputs: list[Path], inputs: list[Path | None]
) -> Iterator[Callable[[Callable[[], str]], object]]:
    """Checks every output before any work, and yields a writer of the page, which takes its place last."""
    from gpu_echo.io.atomic import check_outputs, replacing

    if report and report.suffix.lower() not in (".html", ".htm"):
        raise EchoError(f"--report {report}: the name does not end in .html. Give one that does.")
    check_outputs(filter(None, (*outputs, report)), filter(None, inputs))
    if report is None:
        yield lambda render: None
        return
    with replacing(report) as page:
        page.touch()
        yield lambda render: page.write_text(render(), "utf-8", "replace")


@contextmanager
def _blaming(source: Path) -> Iterator[None]:
    try:
        yield
    except EchoError as error:
        raise EchoError(str(error) if str(error).startswith(str(source)) else f"{source}: {error}") from error


def _finish(warnings: list[str], *written: Path | None) -> None:
    sys.stdout.flush()
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    if any(written):
        print(f"Wrote {', '.join(str(path) for path in written if path)}.")
