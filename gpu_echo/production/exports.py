"""A lot's results as CSV, JSON, JUnit XML and a workbook, each streamed from the database."""

import csv
import json
import math
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.atomic import replacing
from gpu_echo.messages import with_codes
from gpu_echo.production.judge import UnitResult
from gpu_echo.production.preparation import Setup
from gpu_echo.production.store import Store
from gpu_echo.production.summary import Summary

FORMAT, VERSION = "gpu-echo-results", 1
CSV, JSON, JUNIT, WORKBOOK = "results.csv", "results.json", "junit.xml", "results.xlsx"
_PARTS = ("value", "limit", "margin", "uncertainty", "frequency_hz", "verdict")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # which XML cannot hold


def _header(setup: Setup) -> list[str]:
    own = [f"{check.name}.{part}" for check in setup.judge.gauge.checks for part in _PARTS]
    return ["unit", "verdict", *own, "faulty_elements", "message", "source", "input_hash"]


def _row(setup: Setup, result: UnitResult, trace: dict[str, str]) -> list[Any]:
    own = [getattr(check, part) for check in result.checks for part in _PARTS]
    blank = [math.nan] * (len(_PARTS) * len(setup.judge.gauge.checks))
    texts = [result.faulty_elements, result.message, trace["source"], trace["input_hash"]]
    return [result.unit, result.verdict, *(own or blank), *texts]


def table_of(setup: Setup, store: Store) -> dict[str, NDArray[Any]]:
    """The CSV file's columns, with every digit and with text as it is."""
    rows = [_row(setup, *unit) for unit in store.units()]
    return {name: np.array([row[k] for row in rows]) for k, name in enumerate(_header(setup))}


def summary_of(setup: Setup, store: Store) -> Summary:
    summary = Summary()
    for result, _ in store.units():
        summary.add(result, setup.judge.accepts)
    return summary


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "\t", "\r")) else text


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return spreadsheet_text(value)
    return "" if math.isnan(value) else f"{value:.10g}" if abs(value) >= 1e4 else f"{value:.6g}"


def plain(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _attribute(text: str) -> str:
    return quoteattr(_CONTROL.sub("?", text))


def failures(result: UnitResult) -> str:
    """The checks that did not pass, in words."""
    missed = [check for check in result.checks if check.verdict != "pass"]
    words = [f"{c.name} {c.value:.4g} against {c.limit:g} (U {c.uncertainty:.2g})" for c in missed]
    return "; ".join(filter(None, [*words, result.faulty_elements, result.message]))


def export(setup: Setup, store: Store, folder: Path, workbook: bool) -> Summary:
    summary = Summary()
    with (
        replacing(folder / CSV) as table_draft,
        replacing(folder / JSON) as json_draft,
        table_draft.open("w", encoding="utf-8", newline="") as table,
        json_draft.open("w", encoding="utf-8") as listing,
    ):
        writer = csv.writer(table)
        writer.writerow(_header(setup))
        head = {"format": FORMAT, "version": VERSION, "versions": setup.versions, **with_codes(setup.warnings)}
        listing.write(json.dumps(head)[:-1] + ', "units": [')
        for result, trace in store.units():
            writer.writerow(map(_cell, _row(setup, result, trace)))
            checks = [{name: plain(value) for name, value in vars(check).items()} for check in result.checks]
            fields = {name: value for name, value in vars(result).items() if name != "plot"}
            listing.write(("," if summary.total else "") + "\n" + json.dumps({**fields, "checks": checks, **trace}))
            summary.add(result, setup.judge.accepts)
        listing.write(f'\n], "verdicts": {json.dumps(summary.verdicts)}, "accepted": {summary.accepted}}}\n')
    with replacing(folder / JUNIT) as draft, draft.open("w", encoding="utf-8") as file:
        file.writelines(_junit(setup, store, summary))
    if workbook:
        _write_workbook(setup, store, folder / WORKBOOK)
    return summary


def _junit(setup: Setup, store: Store, summary: Summary) -> Iterator[str]:
    errors, name = summary.verdicts["error"], _attribute(setup.path.stem)
    counts = f'tests="{summary.total}" failures="{summary.total - summary.accepted - errors}" errors="{errors}"'
    yield f'<?xml version="1.0" encoding="UTF-8"?>\n<testsuites {counts}>\n<testsuite name={name} {counts}>\n'
    for result, _ in store.units():
        kind = "error" if result.verdict == "error" else "failure"
        inside = "" if result.accepted else f'<{kind} type="{result.verdict}" message={_attribute(failures(result))}/>'
        yield f"<testcase classname={name} name={_attribute(result.unit)}>{inside}</testcase>\n"
    yield "</testsuite>\n</testsuites>\n"


def _write_workbook(setup: Setup, store: Store, path: Path) -> None:
    """A CSV file cannot stop a spreadsheet from reading the serial 007 as 7, or 1E3 as 1000. A workbook can."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell

    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")

    def cell(value: Any) -> Any:
        if not isinstance(value, str):
            return plain(value)
        text = WriteOnlyCell(sheet, _CONTROL.sub("?", value))
        text.data_type, text.number_format = "s", "@"
        return text

    sheet.append([cell(name) for name in _header(setup)])
    for result, trace in store.units():
        sheet.append([cell(value) for value in _row(setup, result, trace)])
    with replacing(path) as draft:
        book.save(draft)
