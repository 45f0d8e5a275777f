"""A lot's results as CSV, JSON, JUnit XML and a workbook, each streamed from the database."""

import csv
import dataclasses
import itertools
import json
import math
import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, TextIO
from xml.sax.saxutils import quoteattr

import numpy as np
from numpy.typing import NDArray

from gpu_echo.io.atomic import replacing
from gpu_echo.io.spreadsheets import spreadsheet_text
from gpu_echo.messages import with_codes
from gpu_echo.production.preparation import Setup
from gpu_echo.production.records import ELEMENT, CheckResult, Record, UnitResult, columns_of
from gpu_echo.production.store import TRACE, Store, Units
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
_CHECK = tuple(own.name for own in dataclasses.fields(CheckResult))
_ABSENT = (math.nan,) * len(_CHECK)
_CONTROL = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")  # which XML cannot hold


def _header(setup: Setup) -> list[str]:
    own = [f"{check.name}.{part}" for check in setup.judge.gauge.checks for part in _PARTS]
    return ["unit", "verdict", *own, "faulty_elements", "message", *TRACE, *_LIKENESS]


def _columns(setup: Setup, page: Units) -> list[Sequence[Any]]:
    """Under the `_header`."""
    own = columns_of(page[0])
    found = [{check[0]: check for check in checks} for checks in own["checks"]]  # a lot may span a change of spec
    columns: list[Sequence[Any]] = [own["unit"], own["verdict"]]
    for check in setup.judge.gauge.checks:
        parts = list(zip(*(each.get(check.name, _ABSENT) for each in found), strict=True))
        columns += [parts[_CHECK.index(name)] for name in _PARTS]
    return [
        *columns,
        own["faulty_elements"],
        own["message"],
        *zip(*page[1], strict=True),
        *map(own.__getitem__, _LIKENESS),
    ]


def _element_columns(setup: Setup, page: Units) -> list[Sequence[Any]]:
    """Each weight makes its element as the golden unit's is. None can for a dead element, which gets 0."""
    known, records = setup.judge.diagnosis.names if setup.judge.diagnosis else [], page[0]
    counts = [len(record.elements) // ELEMENT.itemsize for record in records]
    names = [name for count in counts for name in (known if len(known) == count else map(str, range(count)))]
    elements = np.frombuffer(b"".join(record.elements for record in records), ELEMENT)
    gains, owners, strongest = elements["gain"], np.repeat(np.arange(len(records)), counts), np.zeros(len(records))
    np.maximum.at(strongest, owners, np.nan_to_num(size := np.abs(gains), posinf=0))
    alive = size > strongest[owners] * 10 ** (-setup.spec.faults.dead_db / 20)
    weights = np.divide(1, gains, out=np.isnan(gains).astype(complex), where=alive)
    polar = 20 * np.log10(size + 1e-15), np.degrees(np.angle(gains))
    numbers = (gains.real, gains.imag, elements["uncertainty"], *polar, weights.real, weights.imag)
    return [[records[k].unit for k in owners.tolist()], names, *(own.tolist() for own in numbers)]


def _joined(header: Sequence[str], parts: list[list[Sequence[Any]]]) -> dict[str, NDArray[Any]]:
    return {name: np.array(list(itertools.chain(*(part[k] for part in parts)))) for k, name in enumerate(header)}


def is_ours(path: Path) -> bool:
    """Whether an earlier run left this export. A user may well have an elements.csv of their own."""
    if path.name != ELEMENTS or not path.is_file():
        return path.exists()
    with path.open("rb") as file:
        return file.readline(200).strip() == ",".join(_ELEMENT_HEADER).encode()


def table_of(setup: Setup, pages: Iterable[Units]) -> dict[str, NDArray[Any]]:
    """The CSV file's columns, with every digit and with text as it is."""
    return _joined(_header(setup), [_columns(setup, page) for page in pages])


def element_table_of(setup: Setup, pages: Iterable[Units]) -> dict[str, NDArray[Any]]:
    return _joined(_ELEMENT_HEADER, [_element_columns(setup, page) for page in pages])


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return spreadsheet_text(value)
    return "" if math.isnan(value) else f"{value:.10g}" if abs(value) >= 1e4 else f"{value:.6g}"


def _cells(column: Sequence[Any]) -> Iterable[str]:
    """Most columns hold only a few values, so each is formatted once."""
    return map({value: _cell(value) for value in set(column)}.__getitem__, column)


def _element_cells(row: tuple[Any, ...]) -> list[str]:
    """One formatting operation for a row is much quicker than `_cell` for each number."""
    numbers = ",".join(["%.6g"] * (len(row) - 2)) % row[2:]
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
        for number, page in enumerate(store.pages()):
            table.writerows(zip(*map(_cells, _columns(setup, page)), strict=True))
            listing.write("," * bool(number) + "\n" + ",\n".join(map(_json_unit, *page)))
            junit.writelines(_junit_case(suite, record) for record in page[0])
            if elements:
                elements.writerows(map(_element_cells, zip(*_element_columns(setup, page), strict=True)))
        totals = {"verdicts": summary.verdicts, "accepted": summary.accepted, "first_pass": summary.first_pass}
        listing.write(f"\n], {json.dumps(totals)[1:]}\n")
        junit.write("</testsuite>\n</testsuites>\n")
    if WORKBOOK in paths:
        _write_workbook(setup, store, paths[WORKBOOK])


def _json_unit(record: Record, trace: tuple[Any, ...]) -> str:
    checks = [dict(zip(_CHECK, map(plain, check), strict=True)) for check in record.checks]
    fields = {name: plain(getattr(record, name)) for name in (*_VERDICT, *_LIKENESS)}
    return json.dumps({**fields, "checks": checks, **dict(zip(TRACE, trace, strict=True))})


def _junit_head(suite: str, summary: Summary) -> str:
    errors = summary.verdicts["error"]
    counts = f'tests="{summary.total}" failures="{summary.total - summary.accepted - errors}" errors="{errors}"'
    facts = "".join(f'<property name="{name}" value={_attribute(text)}/>' for name, text in summary.run.items())
    return (
        f'<?xml version="1.0" encoding="UTF-8"?>\n<testsuites {counts}>\n'
        f'<testsuite name={suite} {counts} timestamp="{summary.run["started"][:19]}">\n'
        f"<properties>{facts}</properties>\n"
    )


def _junit_case(suite: str, record: Record) -> str:
    kind, inside = "error" if record.verdict == "error" else "failure", ""
    if not record.accepted:
        cause = failures(record._replace(plot=None).result())
        inside = f'<{kind} type="{record.verdict}" message={_attribute(cause)}/>'
    return f"<testcase classname={suite} name={_attribute(record.unit)}>{inside}</testcase>\n"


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
    for page in store.pages():
        for row in zip(*_columns(setup, page), strict=True):
            sheet.append([cell(value) for value in row])
    with replacing(path) as draft:
        book.save(draft)
