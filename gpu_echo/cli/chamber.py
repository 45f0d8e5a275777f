"""`gpu-echo chamber`."""

from pathlib import Path
from typing import Annotated

import typer

import gpu_echo
from gpu_echo.cli.flags import Flags, Values
from gpu_echo.cli.options import BackendName, Json, Output, Precision, Reading, Report, option, output_option
from gpu_echo.cli.outputs import conclude, print_json
from gpu_echo.messages import with_codes
from gpu_echo.methods.chamber import ProbeCircle, Settings, StudySettings, Thinning
from gpu_echo.units import count

HELP = "Get patterns in a reverberation (not anechoic) chamber."
Channel = Annotated[
    Path,
    typer.Argument(metavar="CHANNEL", help="From each wall antenna to each probe: a file, or a Touchstone folder."),
]
Excitation = Annotated[Path | None, option("FILE", "For time records: the signal that was fed in.")]
Patterns = Annotated[Path | None, option("FILE", "For a channel of references, not probes: their free-space patterns.")]
Probes = Annotated[Path | None, option("FILE.csv", "For a channel with no positions: a row for each probe or pose.")]


def calibrate(
    *,
    channel: Channel,
    output: Annotated[Path, output_option("PLAN.h5", "The plan to write.")],
    options: Annotated[Values, Flags(Settings.declarations, ProbeCircle.declarations)],
    patterns: Patterns = None,
    probes: Probes = None,
    excitation: Excitation = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    reading: Reading,
) -> None:
    """Calibrate the chamber, and save the result as a plan."""
    options |= {"patterns": patterns, "probes": probes}
    result = gpu_echo.chamber.diagnose(
        channel, **options, excitation=excitation, output=output, report=report, reading=reading, backend=backend
    )
    if as_json:
        return print_json(result.figures | with_codes(result.warnings))
    for name, text in result.facts.items():
        print(f"{name + ':':26}{text}")
    conclude(result.warnings, result.written)


def retrieve(
    *,
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="What `chamber calibrate` wrote.")],
    source: Annotated[
        Path, typer.Argument(metavar="INPUT", help="What the wall antennas received: a file, or a Touchstone folder.")
    ],
    output: Output,
    options: Annotated[Values, Flags(Thinning.declarations)],
    excitation: Excitation = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    precision: Precision = None,
    reading: Reading,
) -> None:
    """Get each unit's far field.

    Exits with 1 if the calibration does not explain a unit.
    """
    from gpu_echo import backends

    options |= {"excitation": excitation, "output": output, "report": report, "reading": reading}
    result = gpu_echo.chamber.retrieve(plan, source, **options, keep=False, backend=backend, precision=precision)
    used, units, unfitted = result.plan, result.fits.size, result.unfitted
    if as_json:
        facts = {"method": used.method, "units": units, "fits": not unfitted, **with_codes(result.warnings)}
        facts |= {"unfitted": [{"unit": name, "residual_db": level} for name, level in unfitted]}
        facts |= {"max_residual_db": used.max_residual_db, "unsupported_hz": used.unsupported_hz}
        print_json({**facts, "backend": backends.choose(backend).name})
    else:
        print(f"Retrieved {units - len(unfitted):,} of {count(units, 'unit')}, method {used.method}.")
        conclude(result.warnings, result.written)
    if unfitted:
        raise typer.Exit(1)


def study(
    *,
    channel: Channel,
    options: Annotated[Values, Flags(StudySettings.declarations, ProbeCircle.declarations)],
    patterns: Patterns = None,
    probes: Probes = None,
    measured: Annotated[
        Path | None, option("INPUT", "For time-reversal and k-matrix: judge by these units, not random ones.")
    ] = None,
    excitation: Excitation = None,
    report: Report = None,
    as_json: Json = False,
    backend: BackendName = "auto",
    reading: Reading,
) -> None:
    """Find how many wall antennas are needed, and which to keep."""
    from gpu_echo.report.chamber import STUDY_TITLES, study_rows, study_table

    options |= {"patterns": patterns, "probes": probes}
    result = gpu_echo.chamber.study(
        channel, **options, measured=measured, excitation=excitation, report=report, reading=reading, backend=backend
    )
    if as_json:
        facts = {"measure": result.measure, "counts": study_rows(result.study), "keep": result.keep}
        return print_json(facts | with_codes(result.warnings))
    print(STUDY_TITLES[result.study.method])
    for line in study_table(result.study):
        print("{:>9}{:>14}{:>8}{:>8}{:>8}  {}".format(*line))
    print(result.advice)
    conclude(result.warnings, result.written)
