"""`sweep`."""

from contextlib import ExitStack
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from gpu_echo import backends
from gpu_echo.errors import EchoError
from gpu_echo.io import StrPath
from gpu_echo.io.atomic import replacing
from gpu_echo.io.plans import plan_of
from gpu_echo.io.spreadsheets import write_table
from gpu_echo.io.weights import Codebook, open_weights, weights_in_memory, write_weights
from gpu_echo.measurement import ELEMENT, read_warnings
from gpu_echo.messages import caller, option
from gpu_echo.plans.plan import Plan
from gpu_echo.production import spec as specs
from gpu_echo.production import sweep_table, sweeping
from gpu_echo.production.cautions import idle_limits
from gpu_echo.production.options import Cluster, SteeringOptions, View
from gpu_echo.production.steering import steer
from gpu_echo.production.workers import open_pool, planning_backend
from gpu_echo.workflows.inputs import Given, Input, ReadOptions, as_path, path_of
from gpu_echo.workflows.outputs import TABLE, Outputs
from gpu_echo.workflows.results import Tabled, job


@dataclass(frozen=True, eq=False)
class Swept(Tabled):
    """The result of `sweep`. Its table has a row for each state and frequency.

    Attributes:
        states: How many there are.
        accepted: How many of them are within the limits, or None if there are no limits.
    """

    states: int
    accepted: int | None
    warnings: list[str]


@job("sweep")
def sweep(
    elements: Given,
    weights: ArrayLike | StrPath | None = None,
    *,
    steer_deg: ArrayLike | None = None,
    steer_phi_deg: ArrayLike | None = None,
    design_frequency_hz: float | None = None,
    taper: str | None = None,
    layout: str | None = None,
    bits: int | None = None,
    failures: float | None = None,
    trials: int | None = None,
    seed: int | None = None,
    plan: Plan | StrPath | None = None,
    limits: StrPath | None = None,
    sector_deg: tuple[float, float] | None = None,
    band_hz: tuple[float, float] | None = None,
    output: StrPath | None = None,
    report: StrPath | None = None,
    save_weights: StrPath | None = None,
    coverage: StrPath | None = None,
    reading: ReadOptions = None,
    keep: bool = True,
    workers: int | None = None,
    scheduler: str | None = None,
    backend: backends.BackendChoice = "auto",
    precision: str | None = None,
) -> Swept:
    """Finds the beam of each state of a phased array. A state's pattern is Σ weight × element pattern.

    Args:
        elements: Patterns over an axis `element`; or measured states, over `configuration`, which take no codebook.
        weights: The codebook, configuration × element, as an array or a file.
        steer_deg, steer_phi_deg: Or make one for these angles; on a grid, for these thetas and phis.
        design_frequency_hz: The frequency to steer at. By default the middle one.
        taper, layout: Such as `taylor:30dB`, over elements laid out as `16x16`. By default they are one row.
        bits: Round the phases to so many bits.
        failures, trials, seed: The chance that an element is dead, how often to draw that for each angle, and how.
        plan: Clean the input with this first.
        limits: A TOML file of limits, to judge each state against.
        sector_deg, band_hz: Look only at these angles and frequencies.
        output, report: Files to write: the table, and the report.
        save_weights: A file for the codebook, failures and all: .npy, .csv or .h5.
        coverage: A table to write, of the best state's level over the directions.
        reading: Arguments of `read`, for elements that are a path.
        keep: If False, the table only goes to `output`, and need not fit in memory.
        workers, scheduler: Start a local Dask cluster of so many processes, or use the one at this address.
        backend: `auto`, `numpy`, `jax` or `cupy`.
        precision: `single` or `double`. The default is that of the data.
    """
    steering, view, cluster = SteeringOptions.among(locals()), View.among(locals()), Cluster.among(locals())
    source, place = Input(elements, reading, "elements"), None if limits is None else as_path(limits, "limits")
    files = Outputs(
        [elements, weights, plan, limits],
        TABLE,
        output=output,
        report=report,
        save_weights=save_weights,
        coverage=coverage,
    )
    runner, bounds = planning_backend(backend, cluster)[0], specs.load(place, specs.Limits) if place else specs.Limits()
    view = View(band_hz=band_hz, sector_deg=bounds.sector_deg) if sector_deg is None else view
    measurement, cleaning = source.read(), None if plan is None else plan_of(plan)
    with source.blamed():
        warnings = read_warnings(measurement)
        if cleaning:
            measurement, warnings = sweeping.cleaned(measurement, cleaning, runner)
        patterns = sweeping.patterns_of(measurement, view)
        along = sweeping.swept_axis(patterns, measurement)
        _check_codebook(along == ELEMENT, weights is not None, steering, save_weights is not None)
    codebook: Codebook | None = None
    if path := path_of(weights):
        codebook = opened = open_weights(path, len(patterns.field), patterns.axes[ELEMENT].tolist())
        warnings = [*warnings, *opened.warnings]
    elif weights is not None:
        codebook = weights_in_memory(weights, len(patterns.field))
    elif along == ELEMENT:
        codebook = steer(patterns.field, patterns.frequency_hz, patterns.directions, steering)
    work = sweeping.ArraySweep(patterns, codebook, bounds, place, precision)
    warnings = [*warnings, *idle_limits(work.checks, work.directions)]
    return _tabulate(work, source, files, warnings, keep, backend, cluster)


def _check_codebook(needed: bool, weights: bool, steering: SteeringOptions, saved: bool) -> None:
    if not needed and (weights or steering.changed or saved):
        raise EchoError("these are measured states, which take no codebook. Give element patterns.")
    if needed and (steering.changed if weights else steering.steer_deg is None):
        raise EchoError(
            f"element patterns need one codebook. Give {option('weights')}, or {option('steer_deg')} and its options."
        )


def _tabulate(
    work: sweeping.ArraySweep,
    source: Input,
    files: Outputs,
    warnings: list[str],
    keep: bool,
    backend: backends.BackendChoice,
    cluster: Cluster,
) -> Swept:
    (runner, engine), command = planning_backend(backend, cluster), caller().repeat({})
    output, digest, parts = files.paths.get("output"), sweep_table.Digest.of(work), []
    with open_pool(work.reducer, backend, cluster) as pool, files:
        with ExitStack() as stack:
            draft = stack.enter_context(replacing(output)) if output else None
            file = stack.enter_context(draft.open("w", encoding="utf-8", newline="")) if draft else None
            for part in work.run(pool, output.parent if output else None):
                digest.add(work, part)
                if file:
                    sweep_table.write_rows(work, part, file)
                if keep or not output:
                    columns = sweep_table.columns_of(work, part)
                    parts.append({name: np.broadcast_to(own, part.grades.shape) for name, own in columns.items()})
        if work.codebook and (saved := files.paths.get("save_weights")):
            write_weights(work.codebook, work.patterns.axes[ELEMENT].tolist(), saved)
        if "coverage" in files.paths:
            write_table(work.coverage(), files.paths["coverage"])
        warnings = list(dict.fromkeys([*warnings, *runner.notices]))

        def page() -> str:
            from gpu_echo.report.sweep import render

            return render(work, digest, source.title, warnings, command, engine)

        table = {name: np.concatenate([own[name] for own in parts]).ravel() for name in parts[0]} if parts else None
        accepted = work.states - digest.rejected if work.checks else None
        return Swept(work.states, accepted, warnings, columns=table, **files.finish(page))
