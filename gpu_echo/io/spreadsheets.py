"""Tables and text for a spreadsheet."""

import csv
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from gpu_echo.io.atomic import replacing


def spreadsheet_text(text: str) -> str:
    """A spreadsheet would run a cell that starts like a formula, so such text gets an apostrophe in front."""
    return "'" + text if text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@")) else text


def original_text(cell: str) -> str:
    """Undoes that."""
    return cell[1:] if cell == "'" + cell[1:] == spreadsheet_text(cell[1:]) else cell


def write_table(table: Mapping[str, NDArray[Any]], path: Path) -> None:
    """Levels and angles get four decimals, and other numbers all that they need."""

    def cells(name: str, values: NDArray[Any]) -> Any:
        if values.dtype.kind == "f":
            return map(("{:.4f}" if name.endswith(("_db", "_dbi", "_dbm", "_deg")) else "{:.15g}").format, values)
        return (spreadsheet_text(own) if isinstance(own, str) else own for own in values.tolist())

    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(spreadsheet_text, table))
        writer.writerows(zip(*(cells(*column) for column in table.items()), strict=True))
