"""The flags that several commands share, so that each means the same in all of them."""

from pathlib import Path
from typing import Annotated, Any

import typer


def option(metavar: str, help_text: str) -> Any:
    return typer.Option(metavar=metavar, help=help_text, show_default=False)


def output_option(metavar: str, help_text: str) -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=help_text)


Input = Annotated[Path, typer.Argument(metavar="INPUT", help="A measurement: a file, or a folder of files.")]
Output = Annotated[Path, output_option("OUTPUT", "The file to write: .h5, .csv, .mat, .s1p, .s2p, .cut, .ffd or .ffs.")]
Table = Annotated[Path, output_option("OUT.csv", "The table to write.")]
Report = Annotated[Path | None, option("FILE.html", "Also write a report.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
SavePlan = Annotated[Path | None, option("PLAN.h5", "Also write the plan, to apply to other units.")]

BackendName = Annotated[str, typer.Option("--backend", metavar="auto|numpy|jax|cupy", help="Where to compute.")]
Precision = Annotated[str | None, option("single|double", "By default that of the input.")]
Workers = Annotated[int | None, option("N", "Start a local Dask cluster of N processes.")]
Scheduler = Annotated[str | None, option("ADDRESS", "Use a Dask cluster that is running.")]

Band = Annotated[str | None, option("LOW:HIGH", "Use only these frequencies, such as --band=4GHz:5.5GHz.")]
GateDelays = Annotated[
    str | None, option("START:STOP", "The delays to keep, such as --gate=-0.7ns:2.05ns. By default they are found.")
]
Noise = Annotated[str | None, option("RMS", "The noise in one sample, linear. By default it is estimated.")]

Radius = Annotated[
    str | None, option("LENGTH", "Of a sphere that holds the whole antenna. Too small cuts the pattern.")
]
Offset = Annotated[
    str | None, option("LENGTH", "From the axis of rotation to the antenna. The mode filter can find it.")
]
OffsetAngle = Annotated[
    str | None, option("ANGLE", "The angle at which the antenna is nearest the range antenna. It too can be found.")
]
Distance = Annotated[str | None, option("LENGTH", "From the axis of rotation to the range antenna, such as 3.5m.")]
Translation = Annotated[str | None, option("far|ray|hankel", "How the mode filter moves the antenna to the axis.")]
