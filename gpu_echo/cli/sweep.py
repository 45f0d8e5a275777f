"""`gpu-echo sweep`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_echo.cli.invocation import command_line
from gpu_echo.cli.options import BackendName, Band, Json, Precision, Report, Scheduler, Table, Workers, option
from gpu_echo.cli.outputs import Outputs, print_json, warn
from gpu_echo.cli.reading import Reading, with_reading
from gpu_echo.cli.screen import planning_backend
from gpu_echo.cli.values import angle_range, angle_series, arguments, value
from gpu_echo.errors import EchoError, blaming
from gpu_echo.units import count, hertz

if TYPE_CHECKING:
    from gpu_echo.production.sweeping import Codebook, Patterns


@with_reading
def sweep(
    source: Annotated[Path, typer.Argument(metavar="ELEMENTS", help="Element patterns, or measured states.")],
    output: Table,
    weights: Annotated[Path | None, option("FILE", "A codebook, with a row for each state: .npy, .csv or .h5.")] = None,
    steer: Annotated[str | None, option("START:STOP:STEP", "Make a codebook for these angles, or thetas.")] = None,
    steer_phi: Annotated[str | None, option("START:STOP:STEP", "And for these phis, on a grid. By default 0.")] = None,
    design_frequency: Annotated[str | None, option("FREQUENCY", "Steer at this one. By default the middle.")] = None,
    taper: Annotated[str | None, option("NAME", "uniform, hann, hamming, taylor:30dB or chebyshev:30dB.")] = None,
    layout: Annotated[str | None, option("ROWSxCOLUMNS", "For the taper. By default one row.")] = None,
    bits: Annotated[int | None, option("N", "Round the phases to N bits.")] = None,
    failures: Annotated[float | None, option("FRACTION", "The chance that an element is dead.")] = None,
    trials: Annotated[int | None, option("N", "Draw the failures N times for each angle.")] = None,
    seed: Annotated[int | None, option("N", "For those draws. By default 0.")] = None,
    plan: Annotated[Path | None, option("PLAN.h5", "Clean the input with this plan first.")] = None,
    limits: Annotated[Path | None, option("FILE.toml", "Judge each state against these limits.")] = None,
    sector: Annotated[str | None, option("LOW:HIGH", "Look only at these angles, such as --sector=-90:90.")] = None,
    band: Band = None,
    report: Report = None,
    as_json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    backend: BackendName = "auto",
    precision: Precision = None,
    *,
    reading: Reading,
) -> None:
    """Find the beam of each state of a phased array."""
    from gpu_echo import io
    from gpu_echo.backends.job import DOUBLE, working_type
    from gpu_echo.measurement import read_warnings
    from gpu_echo.production import spec as specs
    from gpu_echo.production import sweeping
    from gpu_echo.production.sweep_table import write_table
    from gpu_echo.production.workers import open_pool

    making = arguments(steer=steer, steer_phi=steer_phi, design_frequency=design_frequency, taper=taper, layout=layout)
    making |= arguments(bits=bits, failures=failures, trials=trials, seed=seed)
    files = Outputs([source, weights, plan, limits], table=output, report=report)
    runner, engine = planning_backend(backend, workers, scheduler)
    bounds = specs.load(limits, specs.Limits) if limits else specs.Limits()
    sector_deg = bounds.sector_deg if sector is None else angle_range(sector, "--sector")
    band_hz, measurement, cleaning = value("band", band), io.read(source, **reading), None
    if plan:
        from gpu_echo.io.plans import load_plan

        cleaning = load_plan(plan)
    with blaming(source):
        patterns = sweeping.patterns_of(measurement, cleaning, sector_deg, runner, band_hz)
    bits_used = "double" if working_type(patterns.field, precision) == DOUBLE else "single"
    work = sweeping.Sweep(patterns, _codebook(source, patterns, weights, making), bounds, limits, bits_used)

    with open_pool(work.reducer, backend, workers, scheduler) as pool, files:
        with files.drafts["table"].open("w", encoding="utf-8", newline="") as file:
            digest = write_table(work, work.run(pool, output.parent), file)
        warnings = read_warnings(measurement) + runner.notices
        if report:
            from gpu_echo.report.sweep import render

            files.write_text("report", render(work, digest, source.name, warnings, command_line(), engine))
    accepted = work.states - digest.rejected if limits else None
    if as_json:
        print_json({"states": work.states, "accepted": accepted, "warnings": warnings})
    else:
        print(f"Swept {count(work.states, 'state')}." + (f" {accepted:,} are accepted." if limits else ""))
        warn(warnings)
        files.tell()
    if digest.rejected:
        raise typer.Exit(1)


def _codebook(source: Path, patterns: "Patterns", weights: Path | None, given: dict[str, Any]) -> "Codebook | None":
    import numpy as np

    from gpu_echo.io.weights import open_weights
    from gpu_echo.production.steering import steer

    if not patterns.of_elements:
        if weights or given:
            raise EchoError(f"{source}: these are measured states, which take no codebook. Give element patterns.")
        return None
    if weights and not given:
        return open_weights(weights, len(patterns.field))
    if weights or "steer" not in given:
        raise EchoError(f"{source}: element patterns need one codebook. Give --weights, or --steer and its options.")
    series = [angle_series(given.pop("steer"), "--steer")]
    if len(patterns.directions.lines) == 2:
        series.append(angle_series(given.pop("steer_phi", "0"), "--steer-phi"))
    elif "steer_phi" in given:
        raise EchoError(f"--steer-phi: {source} holds cuts, which have one angle. Leave it out.")
    frequency, f = patterns.frequency_hz, len(patterns.frequency_hz) // 2
    if (wanted := given.pop("design_frequency_hz", None)) is not None:
        f = int(np.abs(frequency - wanted).argmin())
        if not abs(frequency[f] - wanted) <= 1e-3 * wanted:
            raise EchoError(
                f"--design-frequency: the elements have no pattern there. The nearest is {hertz(frequency[f])}."
            )
    aims = np.stack([grid.ravel() for grid in np.meshgrid(*series, indexing="ij")], axis=1)
    return steer(patterns.field[:, f], patterns.directions, aims, **given)
