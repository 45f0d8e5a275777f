"""A lot's results as CSV, JSON, JUnit XML and a workbook, each streamed from the database."""

import cmath
import csv
import json
import math
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.atomic import replacing
from gpu_echo.io.spreadsheets import spreadsheet_text
from gpu_echo.messages import with_codes
from gpu_echo.production.judge import CheckResult, UnitResult
from gpu_echo.production.preparation import Setup
from gpu_echo.production.store import TRACE, Store
from gpu_echo.production.summary import Summary

FORMAT, VERSION = "gpu-echo-results", 2
CSV, JSON, JUNIT, WORKBOOK = "results.csv", "results.json", "junit.xml", "results.xlsx"
ELEMENTS = "elements.csv"
_LIKENESS = ("level_db", "phase_deg", "removed")
_VERDICT = ("unit", "verdict", "accepted", "faulty_elements", "message")
_ELEMENT_HEADER = (
    "unit",
    "element",
    "gain_re",
    "gain_im",
    "uncertainty",
    "gain_db",
    "phase_deg",
    "weight_re",
    "weight_im",
)
_PARTS = ("value", "limit", "margin", "uncertainty", "frequency_hz", "verdict")
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # which XML cannot hold


def _header(setup: Setup) -> list[str]:
    own = [f"{check.name}.{part}" for check in setup.judge.gauge.checks for part in _PARTS]
    return ["unit", "verdict", *own, "faulty_elements", "message", *TRACE, *_LIKENESS]


def _row(setup: Setup, result: UnitResult, trace: dict[str, Any]) -> list[Any]:
    found = {check.name: check for check in result.checks}  # a station's lot may span a change of spec
    own = [getattr(found.get(check.name), part, math.nan) for check in setup.judge.gauge.checks for part in _PARTS]
    likeness = [getattr(result, name) for name in _LIKENESS]
    return [result.unit, result.verdict, *own, result.faulty_elements, result.message, *trace.values(), *likeness]


def _element_rows(setup: Setup, result: UnitResult) -> Iterator[list[Any]]:
    """Each weight makes its element as the golden unit's is. None can for a dead element, which gets 0."""
    gains, known = result.element_gains, setup.judge.diagnosis.names if setup.judge.diagnosis else []
    dead = max(filter(math.isfinite, map(abs, gains)), default=0) * 10 ** (-setup.spec.faults.dead_db / 20)
    names = known if len(known) == len(gains) else map(str, range(len(gains)))
    for name, gain, uncertainty in zip(names, gains, result.element_uncertainties, strict=True):
        weight = 1 if cmath.isnan(gain) else 1 / gain if abs(gain) > dead else 0
        polar = 20 * math.log10(abs(gain) + 1e-15), math.degrees(cmath.phase(gain))
        yield [result.unit, name, gain.real, gain.imag, uncertainty, *polar, weight.real, weight.imag]


def _columns(header: Sequence[str], rows: list[list[Any]]) -> dict[str, NDArray[Any]]:
    return {name: np.array([row[k] for row in rows]) for k, name in enumerate(header)}


def is_ours(path: Path) -> bool:
    """Whether an earlier run left this export. A user may well have an elements.csv of their own."""
    if path.name != ELEMENTS or not path.is_file():
        return path.exists()
    with path.open("rb") as file:
        return file.readline(200).strip() == ",".join(_ELEMENT_HEADER).encode()


def table_of(setup: Setup, store: Store) -> dict[str, NDArray[Any]]:
    """The CSV file's columns, with every digit and with text as it is."""
    return _columns(_header(setup), [_row(setup, *unit) for unit in store.units()])


def element_table_of(setup: Setup, store: Store) -> dict[str, NDArray[Any]]:
    return _columns(_ELEMENT_HEADER, [row for result, _ in store.units() for row in _element_rows(setup, result)])


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return spreadsheet_text(value)
    return "" if math.isnan(value) else f"{value:.10g}" if abs(value) >= 1e4 else f"{value:.6g}"


def _element_cells(row: list[Any]) -> list[str]:
    """One formatting operation for a row is much quicker than `_cell` for each number."""
    numbers = ",".join(["%.6g"] * (len(row) - 2)) % tuple(row[2:])
    return [*map(spreadsheet_text, row[:2]), *numbers.replace("nan", "").split(",")]


def plain(value: Any) -> Any:
    """JSON has no NaN and no infinity."""
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _attribute(text: str) -> str:
    return quoteattr(_CONTROL.sub("?", text))


def failures(result: UnitResult) -> str:
    """The checks that did not pass, in words."""
    missed = [check for check in result.checks if check.verdict != "pass"]
    return "; ".join(filter(None, [*map(_missed, missed), result.faulty_elements, result.message]))


def _missed(check: CheckResult) -> str:
    if not math.isfinite(check.value):
        return f"{check.name} cannot be measured on this pattern"
    side = "too near" if check.margin >= 0 else "over" if check.value > check.limit else "under"
    return f"{check.name} is {check.value:.4g} ± {check.uncertainty:.2g}, {side} its limit of {check.limit:g}"


def export(setup: Setup, store: Store, summary: Summary, warnings: list[str], files: Collection[Path]) -> None:
    """Writes those of the exports that are among `files`."""
    paths = {path.name: path for path in files}
    with ExitStack() as stack:

        def opened(name: str) -> TextIO:
            draft = stack.enter_context(replacing(paths[name]))
            return stack.enter_context(draft.open("w", encoding="utf-8", newline=""))

        table, listing, junit = csv.writer(opened(CSV)), opened(JSON), opened(JUNIT)
        table.writerow(map(_cell, _header(setup)))
        if elements := csv.writer(opened(ELEMENTS)) if ELEMENTS in paths else None:
            elements.writerow(_ELEMENT_HEADER)
        head = {"format": FORMAT, "version": VERSION, "versions": setup.versions, **summary.run, **with_codes(warnings)}
        listing.write(json.dumps(head)[:-1] + ', "units": [')
        junit.write(_junit_head(suite := _attribute(setup.path.stem), summary))
        for number, (result, trace) in enumerate(store.units()):
            table.writerow(map(_cell, _row(setup, result, trace)))
            checks = [{name: plain(value) for name, value in vars(check).items()} for check in result.checks]
            fields = {name: plain(getattr(result, name)) for name in (*_VERDICT, *_LIKENESS)}
            listing.write("," * bool(number) + "\n" + json.dumps({**fields, "checks": checks, **trace}))
            junit.write(_junit_case(suite, result))
            if elements:
                elements.writerows(map(_element_cells, _element_rows(setup, result)))
        totals = {"verdicts": summary.verdicts, "accepted": summary.accepted, "first_pass": summary.first_pass}
        listing.write(f"\n], {json.dumps(totals)[1:]}\n")
        junit.write("</testsuite>\n</testsuites>\n")
    if WORKBOOK in paths:
        _write_workbook(setup, store, paths[WORKBOOK])


def _junit_head(suite: str, summary: Summary) -> str:
    errors = summary.verdicts["error"]
    counts = f'tests="{summary.total}" failures="{summary.total - summary.accepted - errors}" errors="{errors}"'
    facts = "".join(f'<property name="{name}" value={_attribute(text)}/>' for name, text in summary.run.items())
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<testsuites {counts}>\n'
        f'<testsuite name={suite} {counts} timestamp="{summary.run["started"][:19]}">\n'
        f"<properties>{facts}</properties>\n"
    )


def _junit_case(suite: str, result: UnitResult) -> str:
    kind = "error" if result.verdict == "error" else "failure"
    inside = "" if result.accepted else f'<{kind} type="{result.verdict}" message={_attribute(failures(result))}/>'
    return f"<testcase classname={suite} name={_attribute(result.unit)}>{inside}</testcase>\n"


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
