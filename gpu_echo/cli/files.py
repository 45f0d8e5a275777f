"""`gpu-echo info` and `gpu-echo convert`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from gpu_echo.cli.reading import Reading, with_reading

Input = Annotated[Path, typer.Argument(metavar="INPUT", help="A measurement: a file, or a folder of files.")]
Output = Annotated[Path, typer.Option("--output", "-o", metavar="OUTPUT", help="The file to write: .h5 or .csv.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


@with_reading
def info(source: Input, as_json: Json = False, *, reading: Reading) -> None:
    """Show what a measurement holds and how it was read."""
    from gpu_echo.io import open_measurement

    with open_measurement(source, **reading) as measurement:
        print(json.dumps({"axes": measurement.sizes}) if as_json else measurement)


@with_reading
def convert(source: Input, output: Output, *, reading: Reading) -> None:
    """Write a measurement in another format."""
    from gpu_echo.io import open_measurement, write
    from gpu_echo.io.atomic import check_outputs

    check_outputs([output], [source])
    with open_measurement(source, **reading) as measurement:
        write(measurement, output)
