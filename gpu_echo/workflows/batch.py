"""`clean_all`."""

import collections
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpu_echo import backends, io, progress
from gpu_echo.errors import EchoError
from gpu_echo.io import StrPath
from gpu_echo.io.atomic import check_outputs
from gpu_echo.io.plans import plan_of
from gpu_echo.io.spreadsheets import write_table
from gpu_echo.measurement import FREQUENCY, UNCERTAINTY
from gpu_echo.messages import about, code_of, option
from gpu_echo.methods.cleaning import check_request
from gpu_echo.methods.registry import cleaning_options
from gpu_echo.options import given
from gpu_echo.plans.chain import Chain
from gpu_echo.workflows.cleaning import Cleaned, clean
from gpu_echo.workflows.inputs import as_path, path_of
from gpu_echo.workflows.outputs import PLAN, TABLE
from gpu_echo.workflows.results import Tabled

SUMMARY = "summary.csv"
_FIGURES = (FREQUENCY, "peak_db", "peak_angle_deg", "beamwidth_deg", "sidelobe_db", "front_to_back_db")
_NUMBERS = ("gate_start_s", "gate_stop_s", UNCERTAINTY, *_FIGURES)
_COLUMNS = ("input", "status", "output", "method", *_NUMBERS, "warning_codes", "message")


@dataclass(frozen=True, eq=False)
class CleanedAll(Tabled):
    """The result of `clean_all`. Its table has a row for each input."""

    warnings: list[str]


def clean_all(
    inputs: Iterable[StrPath],
    output: StrPath,
    method: str = "auto",
    *,
    ending: str = ".h5",
    reports: bool = False,
    on_result: Callable[[dict[str, Any]], object] = lambda row: None,
    **options: Any,
) -> CleanedAll:
    """Cleans each of many files into a folder, and writes summary.csv there. A bad file does not stop the rest.

    Args:
        method, options: As for `clean`, but for those that name one file to write or to pair with.
        ending: That of the results, which gives their format.
        reports: Also write a page for each.
        on_result: Called with each input's row as soon as it is done.
    """
    folder, ending = as_path(output, "output"), "." + ending.lstrip(".")
    paths = list(dict.fromkeys(as_path(each, "inputs") for each in ([inputs] if path_of(inputs) else inputs)))
    for name in given({name: options.pop(name, None) for name in ("report", "save_plan", "flipped")}):
        cure = f"Give {option('reports', True)}" if name == "report" else "Clean that input alone"
        raise EchoError(f"{option(name)}: it names one file, and there are several inputs. {cure}.")
    if not paths or folder.is_file() or folder.suffix.lower() in (*PLAN, *TABLE, ".mat"):
        raise EchoError(f"{folder}: several inputs are written to a folder. Give some inputs, and a folder's name.")
    io.check_output_format(Path(f"result{ending}"))
    backends.choose(options.get("backend", "auto"))
    plan = options.pop("plan", None)
    known, read = None if plan is None else plan_of(plan, Chain), [*paths, *filter(None, [path_of(plan)])]
    check_request(method, given({name: options.get(name) for name in cleaning_options()}), known is not None)
    names = _names(paths)
    folder.mkdir(parents=True, exist_ok=True)
    endings = [ending, *[".html"] * reports]
    check_outputs([folder / SUMMARY, *(folder / f"{name}{own}" for name in names for own in endings)], read)
    rows, warnings, written = [], list[str](), {folder / SUMMARY: (folder / SUMMARY).exists()}
    with progress.stage("Cleaning", len(paths)) as advance:
        for path, name in zip(paths, names, strict=True):
            files: Any = {"output": folder / f"{name}{ending}", "report": folder / f"{name}.html" if reports else None}
            try:
                result = clean(path, method, plan=known, keep=False, **files, **options)
                rows.append({"input": str(path), "output": str(files["output"]), **_row(result)})
                warnings += [about(path.name, warning) for warning in result.warnings]
                written |= result.written
            except (EchoError, OSError, MemoryError) as error:
                stale = f" {files['output']} is from an earlier run." * files["output"].exists()
                rows.append(
                    {"input": str(path), "status": "error", "message": (str(error) or "Out of memory.") + stale}
                )
            on_result(rows[-1])
            advance(1)
    table = {name: np.array([row.get(name, np.nan if name in _NUMBERS else "") for row in rows]) for name in _COLUMNS}
    write_table(table, folder / SUMMARY)
    return CleanedAll(warnings, columns=table, written=written)


def _names(paths: list[Path]) -> list[str]:
    """Each one's stem; with its folder, and then its number, where that is not enough."""
    names = [path.resolve().name if path.is_dir() else path.stem for path in paths]
    for longer in ("{folder}-{name}", "{name}-{number}"):
        uses = collections.Counter(name.lower() for name in (*names, Path(SUMMARY).stem))
        names = [
            longer.format(folder=path.resolve().parent.name, name=name, number=k) if uses[name.lower()] > 1 else name
            for k, (path, name) in enumerate(zip(paths, names, strict=True), 1)
        ]
    return names


def _row(result: Cleaned) -> dict[str, Any]:
    row: dict[str, Any] = {"status": "unfit" if not result.fits.all() else "warning" if result.warnings else "done"}
    row |= {"method": result.method, **dict(zip(_NUMBERS, result.gate_s or (), strict=False))}
    if np.isfinite(bar_db := result.measurement.extras.get(UNCERTAINTY, np.array(np.nan))).any():
        row[UNCERTAINTY] = float(np.nanmedian(bar_db))
    if figures := result.figures:
        row |= {name: figures[name][len(figures[name]) // 2] for name in _FIGURES}
    codes = " ".join(dict.fromkeys(map(code_of, result.warnings)))
    return row | {"warning_codes": codes, "message": " ".join(result.warnings)}
