"""`site_vswr`."""

import csv
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from gpu_echo import backends
from gpu_echo.analysis.site import DEVIATIONS, LIMIT_DB, WINDOW_HZ, SiteOptions
from gpu_echo.analysis.svswr import METHODS, Rating, rate
from gpu_echo.errors import EchoError, check_choice
from gpu_echo.io import StrPath
from gpu_echo.io.atomic import replacing
from gpu_echo.measurement import FREQUENCY
from gpu_echo.messages import caller, option
from gpu_echo.workflows.inputs import Given, Input, ReadOptions
from gpu_echo.workflows.outputs import TABLE, Outputs
from gpu_echo.workflows.results import Table, Tabled, job

_CURVES = ("svswr_db", "raw_db", "moving_mean_db")


@dataclass(frozen=True, eq=False)
class SiteVswr(Rating, Tabled):
    """The result of `site_vswr`: the `Rating` by the first method. `compared` has that by each, and `table` all."""

    compared: Sequence[Rating] = field(default=(), kw_only=True, repr=False)

    @property
    def passed(self) -> bool:
        """Whether the site is within the limit at every frequency, by every method."""
        return super().passed and all(each.passed for each in self.compared)


@job("site_vswr")
def site_vswr(
    measurement: Given,
    method: str | Sequence[str] = "modes",
    *,
    radius_m: float | None = None,
    offset_m: float | None = None,
    offset_angle_deg: float | None = None,
    distance_m: float | None = None,
    translation: str | None = None,
    sector: str = "full",
    reference: str = "modes",
    gate_s: tuple[float, float] | None = None,
    positions_m: Sequence[float] | None = None,
    window_hz: float = WINDOW_HZ,
    deviations: float = DEVIATIONS,
    limit_db: float = LIMIT_DB,
    band_hz: tuple[float, float] | None = None,
    backend: backends.BackendChoice = "auto",
    line: Given | None = None,
    output: StrPath | None = None,
    report: StrPath | None = None,
    reading: ReadOptions = None,
) -> SiteVswr:
    """Rates a test site. The arguments describe the whole set-up, and each method takes those that it needs.

    Args:
        measurement: For `modes`, the cut of a small antenna on the turntable's rim. For `time`, that or any other
            sweeps. For `cispr`, the levels along a line.
        method: `modes`, `time` or `cispr`; or several, to compare them.
        radius_m, offset_m, offset_angle_deg, distance_m, translation: As for `clean`. The line of `cispr` starts
            `offset_m` in front of the axis and runs away from the range antenna.
        sector: The `full` circle, or the `front` half that is nearer the range antenna.
        reference: For `modes`, the echo-free pattern: from the filter (`modes`), a time `gate`, or `both`.
        gate_s: The delays of the direct path, for `time` and a gated reference. By default they are found.
        positions_m: For `cispr`, the places along the line; by default 0, 2, 10, 18, 30 and 40 cm.
        window_hz: The width of the moving window.
        deviations: For `time`, how many standard deviations are added to the moving mean.
        limit_db: The largest site VSWR that passes.
        band_hz: Use only the frequencies from the first of these to the second.
        backend: `auto`, `numpy`, `jax` or `cupy`.
        line: For `cispr`, the levels along the line, if `measurement` is the cut for another method.
        output, report: Files to write: the table, and the report.
        reading: Arguments of `read`, for inputs that are paths.
    """
    options = SiteOptions.among(locals())
    methods: list[Any] = list(dict.fromkeys(method if isinstance(method, list | tuple) and method else [method]))
    for name in methods:
        check_choice(option("method"), name, METHODS)
    if line is not None and "cispr" not in methods:
        cure = option("method", ["modes", "cispr"])
        raise EchoError(f"{option('line')}: only the method cispr reads it. Add that, as in {cure}.")
    main, command = Input(measurement, reading), caller().repeat({})
    with Outputs([measurement, line], TABLE, output=output, report=report) as files:
        runner, ratings = backends.choose(backend), []
        for name in methods:
            source = Input(line, reading, "line") if line is not None and name == "cispr" else main
            with source.opened() as opened, source.blamed():
                ratings.append(rate(opened, name, options, runner))
        table = _table(ratings)
        if output:
            _write(table, Path(output))

        def page() -> str:
            from gpu_echo.report.svswr import render

            return render(ratings, main.title, command, runner.describe())

        return SiteVswr(**vars(ratings[0]), compared=ratings, columns=table, **files.finish(page))


def _table(ratings: Sequence[Rating]) -> Table:
    """A row for each method and frequency. The settings are columns, so that no row is ever read without them."""
    sizes = [len(each.frequency_hz) for each in ratings]
    table = {name: np.concatenate([getattr(each, name) for each in ratings]) for name in (FREQUENCY, *_CURVES)}
    table["limit_db"] = np.repeat([each.limit_db for each in ratings], sizes)
    table["verdict"] = np.where(table["svswr_db"] <= table["limit_db"], "pass", "fail")
    table["method"] = np.repeat([each.method for each in ratings], sizes)
    for name in dict.fromkeys(name for each in ratings for name in each.settings):
        values = [each.settings.get(name) for each in ratings]
        cells = [" ".join(f"{part:.6g}" for part in own) if isinstance(own, list) else own for own in values]
        table[name] = np.repeat(cells, sizes)  # type: ignore[arg-type]
    return table


def _write(table: Table, path: Path) -> None:
    styles = {FREQUENCY: "{:.15g}"} | dict.fromkeys(_CURVES, "{:.4f}")
    columns = [map(styles[name].format, own) if name in styles else own.tolist() for name, own in table.items()]
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([table, *zip(*columns, strict=True)])
