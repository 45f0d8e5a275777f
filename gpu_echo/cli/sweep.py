"""`gpu-echo sweep`."""

import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from gpu_echo.cli.cleaning import BackendName, check_ending
from gpu_echo.cli.geometry import angles, text
from gpu_echo.cli.reading import Reading, with_reading
from gpu_echo.cli.repeat import command_line
from gpu_echo.cli.screen import Scheduler, Workers, planning_backend
from gpu_echo.errors import EchoError
from gpu_echo.units import HERTZ, count, hertz, parse_quantity

if TYPE_CHECKING:
    from gpu_echo.production.sweeping import Codebook, Patterns

_MOST_AIMS = 1_000_000


@with_reading
def sweep(
    source: Annotated[Path, typer.Argument(metavar="ELEMENTS", help="Element patterns, or measured states.")],
    output: Annotated[Path, typer.Option("--output", "-o", metavar="OUT.csv", help="The table to write.")],
    weights: Annotated[Path | None, text("FILE", "A codebook, configuration × element: .npy, .csv or .h5.")] = None,
    steer: Annotated[str | None, text("START:STOP:STEP", "Make a codebook for these angles, or thetas.")] = None,
    steer_phi: Annotated[
        str | None, text("START:STOP:STEP", "And for these phis, on a grid. The default is 0.")
    ] = None,
    design_frequency: Annotated[str | None, text("FREQUENCY", "Steer at this one. The default is the middle.")] = None,
    taper: Annotated[str | None, text("NAME", "uniform, hann, hamming, taylor:30dB or chebyshev:30dB.")] = None,
    layout: Annotated[str | None, text("ROWSxCOLUMNS", "For the taper. The default is one row.")] = None,
    bits: Annotated[int | None, text("N", "Round the phases to N bits.")] = None,
    failures: Annotated[float | None, text("FRACTION", "The chance that an element is dead.")] = None,
    trials: Annotated[int | None, text("N", "Draw the failures N times for each angle.")] = None,
    seed: Annotated[int | None, text("N", "For those draws. The default is 0.")] = None,
    plan: Annotated[Path | None, text("PLAN.h5", "Clean the input with this plan first.")] = None,
    limits: Annotated[Path | None, text("FILE.toml", "Judge each state against these limits.")] = None,
    sector: Annotated[str | None, text("LOW:HIGH", "Look only at these angles, such as --sector=-90:90.")] = None,
    report: Annotated[Path | None, text("FILE.html", "Also write a report.")] = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    backend: BackendName = "auto",
    precision: Annotated[str | None, text("single|double", "By default, that of the input.")] = None,
    *,
    reading: Reading,
) -> None:
    """Find the beam of each state of a phased array."""
    making = {"steer": steer, "steer_phi": steer_phi, "design_frequency": design_frequency, "taper": taper}
    making |= {"layout": layout, "bits": bits, "failures": failures, "trials": trials, "seed": seed}  # type: ignore[dict-item]
    from gpu_echo import io
    from gpu_echo.backends.job import DOUBLE, working_type
    from gpu_echo.io.atomic import check_outputs, replacing
    from gpu_echo.production import spec as specs
    from gpu_echo.production import sweeping
    from gpu_echo.production.sweep_table import write_table
    from gpu_echo.production.workers import open_pool

    check_ending("--output", output, ".csv")
    check_ending("--report", report, ".html", ".htm")
    check_outputs(filter(None, (output, report)), filter(None, (source, weights, plan, limits)))
    runner, engine = planning_backend(backend, workers, scheduler)
    bounds = specs.load(limits, specs.Limits) if limits else specs.Limits()
    sector_deg = bounds.sector_deg if sector is None else _sector(sector)
    measurement, cleaning = io.read(source, **reading), None
    if plan:
        from gpu_echo.io.plans import load_plan

        cleaning = load_plan(plan)
    try:
        patterns = sweeping.patterns_of(measurement, cleaning, sector_deg, runner)
    except EchoError as error:
        raise EchoError(f"{source}: {error}") from error
    bits_used = "double" if working_type(patterns.field, precision) == DOUBLE else "single"
    work = sweeping.Sweep(patterns, _codebook(source, patterns, weights, making), bounds, limits, bits_used)
    warnings = [str(warning) for warning in measurement.attrs.get("read_warnings", [])]

    with open_pool(work.reducer, backend, workers, scheduler) as pool, ExitStack() as drafts:
        page = drafts.enter_context(replacing(report)) if report else None
        with drafts.enter_context(replacing(output)).open("w", encoding="utf-8", newline="") as file:
            digest = write_table(work, work.run(pool, output.parent), file)
        warnings += runner.notices
        if page:
            from gpu_echo.report.sweep import render

            options = {"plan": plan, "limits": limits, "sector": sector, "report": report, "precision": precision}
            options |= {"workers": workers, "scheduler": scheduler, "backend": None if backend == "auto" else backend}  # type: ignore[dict-item]
            command = command_line("sweep", source, "-o", output, weights=weights, **making, **options, **reading)
            page.write_text(render(work, digest, source.name, warnings, command, engine), "utf-8", "replace")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
    judged = f" {work.states - digest.rejected:,} are accepted." if limits else ""
    print(f"Swept {count(work.states, 'state')}.{judged} Wrote {', '.join(map(str, filter(None, (output, report))))}.")
    if digest.rejected:
        raise typer.Exit(1)


def _degrees(flag: str, typed: str) -> list[float]:
    return [next(iter(angles(**{flag: part}).values())) for part in typed.split(":")]


def _sector(typed: str) -> tuple[float, float]:
    found = _degrees("sector", typed)
    if len(found) != 2 or not 0 < found[1] - found[0] <= 360:
        raise EchoError(f"--sector: '{typed}' is not LOW:HIGH. Write it like --sector=-90:90.")
    return found[0], found[1]


def _series(flag: str, typed: str) -> list[float]:
    start, *rest = _degrees(flag, typed)
    if not rest:
        return [start]
    if len(rest) != 2 or not rest[1] or not 0 <= (steps := (rest[0] - start) / rest[1]) < _MOST_AIMS:
        raise EchoError(
            f"--{flag.replace('_', '-')}: '{typed}' is not one angle or START:STOP:STEP. Write it like -60:60:5."
        )
    return [start + k * rest[1] for k in range(int(steps + 1e-9) + 1)]


def _codebook(source: Path, patterns: "Patterns", weights: Path | None, making: dict[str, Any]) -> "Codebook | None":
    import numpy as np

    from gpu_echo.io.weights import open_weights
    from gpu_echo.production.steering import steer

    given = {name: value for name, value in making.items() if value is not None}
    if not patterns.of_elements:
        if weights or given:
            raise EchoError(f"{source}: these are measured states, which take no codebook. Give element patterns.")
        return None
    if weights and not given:
        return open_weights(weights, len(patterns.field))
    if weights or "steer" not in given:
        raise EchoError(f"{source}: element patterns need one codebook. Give --weights, or --steer and its options.")
    series = [_series("steer", given.pop("steer"))]
    if len(patterns.directions.lines) == 2:
        series.append(_series("steer_phi", given.pop("steer_phi", "0")))
    elif "steer_phi" in given:
        raise EchoError(f"--steer-phi: {source} holds cuts, which have one angle. Leave it out.")
    frequency, f = patterns.frequency_hz, len(patterns.frequency_hz) // 2
    if "design_frequency" in given:
        wanted = parse_quantity(given.pop("design_frequency"), HERTZ, "--design-frequency")
        f = int(np.abs(frequency - wanted).argmin())
        if not abs(frequency[f] - wanted) <= 1e-3 * wanted:
            raise EchoError(
                f"--design-frequency: the elements have no pattern there. The nearest is {hertz(frequency[f])}."
            )
    aims = np.stack([grid.ravel() for grid in np.meshgrid(*series, indexing="ij")], axis=1)
    return steer(patterns.field[:, f], patterns.directions, aims, **given)
