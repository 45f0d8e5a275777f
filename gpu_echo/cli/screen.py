"""`gpu-echo screen` and `gpu-echo draft`."""

from pathlib import Path
from typing import Annotated

import typer

import gpu_echo
from gpu_echo.cli.flags import Flags, Values
from gpu_echo.cli.options import BackendName, Clustering, Json, option, output_option
from gpu_echo.cli.outputs import print_json, warn
from gpu_echo.errors import EchoError
from gpu_echo.messages import with_codes
from gpu_echo.production.options import Labels

SpecFile = Annotated[
    Path, typer.Argument(metavar="SPEC.toml", help="Names the golden unit, the cleaning and the limits.")
]
_UNITS = "Units: a file each, a folder of such files, or a file with an axis 'unit'."


def screen(
    *,
    spec: SpecFile,
    folder: Annotated[Path, output_option("DIR", "Where the results go.")],
    inputs: Annotated[list[Path] | None, typer.Argument(metavar="INPUT...", help=_UNITS, show_default=False)] = None,
    watch: Annotated[Path | None, option("DIR", "Judge each file that appears, until Ctrl-C.")] = None,
    xlsx: Annotated[bool, typer.Option("--xlsx", help="Also write a workbook, in which serials stay text.")] = False,
    labels: Annotated[Values, Flags(Labels.declarations)],
    as_json: Json = False,
    cluster: Clustering,
    backend: BackendName = "auto",
) -> None:
    """Pass or fail each antenna of a production lot.

    Each unit is cleaned, and held against the spec's limits and a known good (golden) unit. Run it again to resume.
    """
    if watch and as_json:
        raise EchoError("--json: a watch prints each verdict as it comes. Leave it out, and read results.json.")
    result = gpu_echo.screen(
        spec,
        inputs or [],
        folder,
        xlsx=xlsx,
        watch=watch,
        on_start=lambda: print(f"Watching {watch}. Press Ctrl-C to stop.", flush=True),
        on_result=_tell,
        on_warning=lambda warning: warn([] if as_json else [warning]),
        keep=False,
        backend=backend,
        **labels,
        **cluster,
    )
    if as_json:
        facts = {
            "units": result.units,
            "accepted": result.accepted,
            "verdicts": result.verdicts,
            "first_pass": result.first_pass,
        }
        print_json(facts | with_codes(result.warnings))
    else:
        if result.reused:
            print(f"{result.reused:,} of the units were judged before, from the same input and spec.")
        for unit in result.summary.listed[: 0 if watch else 10]:
            _tell(unit)
        print("{} Wrote {} and {}.".format(result.summary.sentence(), *result.written))
    raise typer.Exit(result.summary.status)


def _tell(result: "gpu_echo.UnitResult") -> None:
    from gpu_echo.production.exports import failures

    print(f"{result.unit}: {result.verdict}" + (f": {cause}" if (cause := failures(result)) else ""), flush=True)


def draft(
    spec: SpecFile,
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Known good units, given as to `screen`.")],
    output: Annotated[Path, output_option("NEW.toml", "The spec to write.")],
    backend: BackendName = "auto",
) -> None:
    """Draft a spec's limits from known good units."""
    result = gpu_echo.draft(spec, inputs, output, backend=backend)
    advice = f"Wrote {output}. Read its limits against your requirements before you use it."
    width = max(map(len, result.caught))
    caught = [f"  {fault:{width}}  {', '.join(limits) or 'PASSES'}" for fault, limits in result.caught.items()]
    print(*result.warnings, result.rule, "Simulated faults, and what catches each:", *caught, advice, sep="\n")
