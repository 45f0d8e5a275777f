"""`gpu-echo info` and `gpu-echo convert`."""

import json
import sys
from pathlib import Path
from typing import Annotated

import typer

from gpu_echo.cli.reading import Reading, with_reading

Input = Annotated[Path, typer.Argument(metavar="INPUT", help="A measurement: a file, or a folder of files.")]
Output = Annotated[
    Path,
    typer.Option(
        "--output", "-o", metavar="OUTPUT", help="The file to write: .h5, .csv, .mat, .s1p, .s2p, .cut, .ffd or .ffs."
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


@with_reading
def info(source: Input, as_json: Json = False, *, reading: Reading) -> None:
    """Show what a measurement holds and how it was read."""
    from gpu_echo.io import format_title, open_measurement, summary

    with open_measurement(source, **reading) as measurement:
        facts = summary.facts(measurement, format_title(source, **reading))
    print(json.dumps(facts, indent=2) if as_json else summary.as_text(facts))


@with_reading
def convert(source: Input, output: Output, *, reading: Reading) -> None:
    """Write a measurement in another format."""
    from gpu_echo.io import check_output_format, open_measurement, write
    from gpu_echo.io.atomic import check_outputs

    check_output_format(output)
    check_outputs([output], [source])
    with open_measurement(source, **reading) as measurement:
        for title, key in (("note", "read_notes"), ("warning", "read_warnings")):
            for sentence in measurement.attrs.get(key, ()):
                print(f"{title}: {sentence}", file=sys.stderr)
        write(measurement, output)
    print(f"Wrote {output}: {', '.join(f'{name} {size:,}' for name, size in measurement.sizes.items())}.")
