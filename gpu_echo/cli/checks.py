"""`gpu-echo verify` and `gpu-echo bench`."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

import gpu_echo
from gpu_echo.cli.options import Json, output_option
from gpu_echo.cli.outputs import print_json

Which = Annotated[
    str, typer.Option("--backend", metavar="auto|numpy|jax|cupy", help="One back end; auto takes all that are found.")
]


def _print_machine(facts: dict[str, Any]) -> None:
    print(f"gpu-echo {facts['version']} on {facts['hardware']}")
    for name, text in (
        facts["backends"] | {name: f"not available: {why}" for name, why in facts["missing"].items()}
    ).items():
        print(f"  {name:6}{text}")


def _print_table(rows: Iterable[Sequence[str]], text_columns: int) -> None:
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for row in rows:
        cells = (f"{cell:{'<' if k < text_columns else '>'}{widths[k]}}" for k, cell in enumerate(row))
        print("  ".join(cells).rstrip())


def verify(
    backend: Which = "auto",
    as_json: Json = False,
    full: Annotated[bool, typer.Option("--full", help="Run every case on JAX on a CPU too.")] = False,
) -> None:
    """Check that NumPy, JAX and CuPy compute correctly here."""
    facts = gpu_echo.verify(backend, full=full)
    if as_json:
        print_json(facts)
    else:
        rows: dict[tuple[str, str, str], dict[str, str]] = {}
        for check in (checks := facts["checks"]):
            figure = "error" if check["difference"] is None else f"{check['difference']:.1e}"
            row = rows.setdefault((check["case"], check["precision"], f"{check['tolerance']:.0e}"), {})
            row[check["backend"]] = figure if check["passed"] else f"FAIL {figure}"
        _print_machine(facts)
        head = ["Largest difference over the peak", "precision", "tolerance", *facts["backends"]]
        body = ([*key, *(row.get(name, "-") for name in facts["backends"])] for key, row in rows.items())
        _print_table([head, *body], text_columns=2)
        print("", *(f"FAIL: {fault}" for fault in facts["faults"]), sep="\n")
        print(f"{sum(check['passed'] for check in checks)} of {len(checks)} checks are within tolerance.")
        if any(len(row) < len(facts["backends"]) for row in rows.values()):
            print("A dash is the reference itself, or a case that JAX runs only with --full.")
    if not facts["passed"]:
        raise typer.Exit(1)


def bench(
    backend: Which = "auto",
    as_json: Json = False,
    output: Annotated[Path | None, output_option("FILE.json", "Also save the JSON.")] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Use a sixteenth of the traces.")] = False,
) -> None:
    """Measure throughput, accuracy and peak memory on each back end."""
    facts = gpu_echo.bench(backend, quick=quick, output=output)
    if as_json:
        return print_json(facts)
    rows = [["workload", "backend", "traces", "traces/s", "error dB", "host MB", "device MB"]]
    for row in facts["results"]:
        speed = "{workload}|{backend}|{traces:,}|{traces_per_second:,.0f}|{error_db:.1f}".format(**row).split("|")
        sizes = (row["host_memory_mb"], row["device_memory_mb"])
        rows.append([*speed, *("-" if size is None else f"{size:,.0f}" for size in sizes)])
    _print_machine(facts)
    _print_table(rows, text_columns=2)
    print("\nFrom host memory to host memory in complex64, best of three, without planning and compiling.")
    print("The error is the mean square against the known answer, band edges included.")
