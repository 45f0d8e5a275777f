"""`gpu-echo verify` and `gpu-echo bench`."""

import json
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from gpu_echo import __version__, progress
from gpu_echo.cli.options import Json, output_option
from gpu_echo.cli.outputs import Outputs, print_json

if TYPE_CHECKING:
    from gpu_echo.backends.standard import Backend

Which = Annotated[
    str, typer.Option("--backend", metavar="auto|numpy|jax|cupy", help="One back end; auto takes all that are found.")
]


def _runners(backend: str, quiet: bool) -> tuple[list["Backend"], dict[str, object]]:
    from gpu_echo import backends
    from gpu_echo.selfcheck.bench import hardware
    from gpu_echo.selfcheck.verify import find_backends

    found, missing = find_backends() if backend == "auto" else ([backends.named(backend)], {})
    described = {runner.name: runner.describe() for runner in found}
    if not quiet:
        print(f"gpu-echo {__version__} on {hardware()}")
        for name, text in (*described.items(), *((name, f"not available: {why}") for name, why in missing.items())):
            print(f"  {name:6}{text}", flush=True)
    return found, {"version": __version__, "hardware": hardware(), "backends": described, "missing": missing}


def _print_table(rows: Iterable[Sequence[str]], text_columns: int) -> None:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for row in rows:
        cells = (f"{cell:{'<' if k < text_columns else '>'}{widths[k]}}" for k, cell in enumerate(row))
        print("  ".join(cells).rstrip())


def verify(backend: Which = "auto", as_json: Json = False) -> None:
    """Check each back end against the float64 reference."""
    from gpu_echo.selfcheck.verify import all_cases, compare

    runners, facts = _runners(backend, as_json)
    outcomes = list(compare(all_cases(), runners))
    # A notice means that a kernel failed its own check, even if the array path then gave the right result.
    faults = [notice for runner in runners for notice in runner.notices] + [
        f"{o.case} on {o.backend} in {o.precision} precision: {o.fault or 'beyond the tolerance'}"
        for o in outcomes
        if not o.passed
    ]
    if as_json:
        checks = [{**outcome._asdict(), "passed": outcome.passed} for outcome in outcomes]
        print_json({**facts, "checks": checks, "faults": faults, "passed": not faults})
    else:
        rows: dict[tuple[str, str], list[str]] = {}
        for outcome in outcomes:
            figure = "error" if outcome.difference is None else f"{outcome.difference:.1e}"
            row = rows.setdefault((outcome.case, outcome.precision), [f"{outcome.tolerance:.0e}"])
            row.append(figure if outcome.passed else f"FAIL {figure}")
        head = ["Largest difference over the peak", "precision", "tolerance", *(runner.name for runner in runners)]
        _print_table([head, *([*key, *row] for key, row in rows.items())], text_columns=2)
        print("", *(f"FAIL: {fault}" for fault in faults), sep="\n")
        print(f"{sum(outcome.passed for outcome in outcomes)} of {len(outcomes)} checks are within tolerance.")
    if faults:
        raise typer.Exit(1)


def bench(
    backend: Which = "auto",
    as_json: Json = False,
    output: Annotated[Path | None, output_option("FILE.json", "Also save the JSON.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Use a sixteenth of the traces.")] = False,
) -> None:
    """Measure throughput, accuracy and peak memory on each back end."""
    from gpu_echo.selfcheck.bench import WORKLOADS, measure

    files = Outputs([], json=output)
    runners, facts = _runners(backend, as_json)
    results = []
    with progress.stage("Measuring", len(WORKLOADS) * len(runners)) as advance:
        for name in WORKLOADS:
            for runner in runners:
                scale = (16 if runner.accelerated else 1) / (16 if quick else 1)  # a GPU needs more work to fill it
                results.append(measure(name, runner.name, scale))
                advance(1)
    text = json.dumps({**facts, "results": [figures._asdict() for figures in results]}, indent=2)
    if output:
        with files:
            files.write_text("json", text + "\n")
    if as_json:
        print(text)
        return
    rows = [["workload", "backend", "traces", "traces/s", "error dB", "host MB", "device MB"]]
    for row in results:
        memory = ["-" if size is None else f"{size:,.0f}" for size in (row.host_memory_mb, row.device_memory_mb)]
        rows.append([*row[:2], f"{row.traces:,}", f"{row.traces_per_second:,.0f}", f"{row.error_db:.1f}", *memory])
    _print_table(rows, text_columns=2)
    print("\nFrom host memory to host memory in complex64, best of three, without planning and compiling.")
    print("The error is the mean square against the known answer, band edges included.")
