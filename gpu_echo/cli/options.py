"""The flags that several commands share, so that each means the same in all of them."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

from gpu_echo import reading
from gpu_echo.cli.flags import Flags, Values
from gpu_echo.options import SWITCH, Kind, Options, angle_series, declared
from gpu_echo.production.options import Cluster


def option(metavar: str, help_text: str) -> Any:
    return typer.Option(metavar=metavar, help=help_text, show_default=False)


def output_option(metavar: str, help_text: str) -> Any:
    return typer.Option("--output", "-o", metavar=metavar, help=help_text)


Input = Annotated[Path, typer.Argument(metavar="INPUT", help="A measurement: a file, or a folder of files.")]
Output = Annotated[
    Path, output_option("OUTPUT", "The file to write: .h5, .csv, .mat, .s1p, .s2p, .cut, .sph, .ffd or .ffs.")
]
Table = Annotated[Path, output_option("OUT.csv", "The table to write.")]
Report = Annotated[Path | None, option("FILE.html", "Also write a report, to open in a browser.")]
Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]
SavePlan = Annotated[
    Path | None, option("PLAN.h5", "Also save the method as it was set up here, to apply to other units.")
]

BackendName = Annotated[str, typer.Option("--backend", metavar="auto|numpy|jax|cupy", help="Where to compute.")]
Precision = Annotated[str | None, option("single|double", "Of the arithmetic. By default that of the input.")]
Reading = Annotated[Values, Flags(reading.Reading.declarations)]
Clustering = Annotated[Values, Flags(Cluster.declarations)]
Probe = Annotated[
    str | None, option("FILE|WR90", "The probe's far field, or an open-ended waveguide. By default an ideal dipole.")
]
_AXIS = angle_series(100_000, rising=True)


@dataclass(frozen=True, kw_only=True)
class _GridChanges(Options):
    theta_deg: Any = declared(_AXIS, "The far field's grid in degrees. By default 0:180:5.")
    phi_deg: Any = declared(_AXIS, "The same in phi. By default 0:355:5.")
    components: Any = declared(Kind("theta-phi|ludwig3|circular"), "Its two polarisations. By default theta-phi.")
    directivity: bool = declared(SWITCH, "Scale the far field so that dB are dBi.")


FarGrid = Annotated[Values, Flags(_GridChanges.declarations)]
Coverage = Annotated[
    Path | None,
    option("FILE.csv", "Also write the spherical coverage: the best beam state's level, by percentile of directions."),
]
