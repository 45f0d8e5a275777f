"""Finds the table in a file: its separator, its header, and which lines are rows."""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from gpu_echo.io import limits
from gpu_echo.io.source import Source
from gpu_echo.io.tables.header import PARTS, SWEPT, is_header, parse_column, split_names
from gpu_echo.io.tables.titles import UNIT_LINE, heading, statements
from gpu_echo.io.tables.words import is_subheading
from gpu_echo.io.text import UNSIGNED, complex_number, number, quoted

SPACES = " "
_ONLY_NUMBERS = re.compile(r"[-+\s.,;|\"]*[0-9][-+0-9\s.,;|eE\"]*")
_USUAL_NUMBER = re.compile(rf" ?[-+]?{UNSIGNED}", re.ASCII)
_NOTHING = re.compile(r"[-=_\s,;|\"]*")
_COMMENT = re.compile(r"\s*\"?(?:#(?![A-Z/]+[!?0]|N/A)|[!%]|//)")  # but not a spreadsheet's #N/A or #DIV/0!
_WITH_UNIT = re.compile(r"(.*\d) ?(°|deg|[kmgt]?hz|db)", re.IGNORECASE)
_BEGIN = re.compile(r'"?BEGIN(\s+CH|[\s,;"]*$)', re.IGNORECASE)
_DIGITS_AS_ZEROS = bytes.maketrans(b"123456789E", b"000000000e")
_LINES_AT_ONCE = 1024
_HEADER_REACH = 50  # lines above the first row


@dataclass
class Block:
    """A run of rows, and the lines of text above it. Both hold line numbers."""

    above: list[int] = field(default_factory=list)
    rows: list[int] = field(default_factory=list)
    names: list[str] | None = None
    header: int = 0  # the line of the names, if the block has its own


@dataclass
class Layout:
    """How a file's lines are divided."""

    source: Source
    separator: str
    blocks: list[Block] = field(default_factory=list)

    def cells(self, line: int) -> list[str]:
        """The cells of a line."""
        return split(self.source.lines[line - 1], self.separator)


def split(text: str, separator: str) -> list[str]:
    """The cells of one line, without the empty ones at its end."""
    if separator == SPACES:
        return text.replace('"', " ").split()
    if '"' not in text:
        return text.rstrip(separator + " \t").split(separator)
    try:
        cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        cells = text.split(separator)
    while cells and not cells[-1].strip():
        cells.pop()
    return cells


def without_unit(cell: str) -> tuple[str, str | None]:
    """`4 GHz` as `4` and `ghz`."""
    match = _WITH_UNIT.fullmatch(cell.strip()) if len(cell) < 60 else None
    return (match[1], match[2].lower().replace("°", "deg")) if match else (cell, None)


def is_number(cell: str) -> bool:
    """Whether a cell holds a real or complex number."""
    return (
        bool(_USUAL_NUMBER.fullmatch(cell))
        or number(without_unit(cell)[0]) is not None
        or complex_number(cell) is not None
    )


def _pattern(cells: Sequence[str]) -> str:
    return "".join("n" if is_number(cell) else "t" if cell.strip() else " " for cell in cells)


def _sample(lines: Sequence[str]) -> list[str]:
    """Lines from all through the file, weighted to its end, where titles are not."""
    spread = [*lines[:: max(1, len(lines) // 30)], *lines[-12:]]
    sample = [text for text in spread if re.search("[0-9]", text) and not _COMMENT.match(text)]
    return sample or [text for text in lines if re.search("[0-9]", text) and not _COMMENT.match(text)][-30:]


def _separator(sample: Sequence[str]) -> str:
    def digits_read(separator: str) -> int:
        texts = [text[:300] for text in sample if separator in text or separator == SPACES]
        rows = [split(text, separator) for text in texts]
        if separator == SPACES:  # which would otherwise find numbers in any sentence
            rows = [row for row in rows if 2 * sum(map(is_number, row)) >= len(row)]
        rows = [list(filter(is_number, row)) for row in rows]
        return sum(len(re.findall("[0-9]", "".join(row))) for row in rows if len(row) > 1)

    scores = {separator: digits_read(separator) for separator in ("\t", ";", "|", ",", SPACES)}
    best = max(scores.values())
    # Spaces also find the digits in a label such as "Point 12", so a true separator need not have the top score.
    close = [mark for mark in "\t;|" if scores[mark] >= 0.8 * best]
    return close[0] if close else "," if scores[","] >= scores[SPACES] else SPACES


def find_layout(source: Source, separator: str | None = None) -> Layout:
    """Divides `source.lines` into blocks of rows, each with its header if it has one."""
    sample = _sample(source.lines)
    layout = Layout(source, separator or _separator(sample))
    rows = [split(text, layout.separator) for text in sample]
    if any(len(row) > limits.COLUMNS for row in rows):
        raise source.error(f"has more than {limits.COLUMNS:,} columns, which is the limit. Use a long table.")
    patterns = Counter(pattern for pattern in map(_pattern, rows) if pattern.count("n") > 1)
    if not patterns:
        raise source.error(
            "no rows of numbers were found, and the content is of no known format. Check that this is the file you "
            "meant; docs/reference/formats.md lists the formats."
        )
    usual = max(patterns, key=lambda pattern: patterns[pattern] * pattern.count("n"))
    block = Block()
    for start in range(0, len(source.lines), _LINES_AT_ONCE):
        texts = source.lines[start : start + _LINES_AT_ONCE]
        if block.rows and _are_only_numbers(texts):
            block.rows += range(start + 1, start + len(texts) + 1)
            continue
        for line, text in enumerate(texts, start + 1):
            if block.rows and _ONLY_NUMBERS.fullmatch(text):
                block.rows.append(line)
            elif _NOTHING.fullmatch(text):
                continue
            elif _is_row(layout, text, usual, bool(block.rows)):
                block.rows.append(line)
            else:
                if block.rows:
                    layout.blocks.append(block)
                    block = Block()
                block.above.append(line)
    if source.options.drop_incomplete and len(block.rows) > 1 and len(layout.cells(block.rows[-1])) < len(usual):
        source.notes.append(f"Left out line {block.rows.pop()}, which is cut short.")
    if block.rows:
        layout.blocks.append(block)
    for found in layout.blocks:
        _find_header(layout, found, usual)
    _join_blocks(layout)
    _check_footer(layout, [] if block.rows else block.above)
    return layout


def _are_only_numbers(texts: list[str]) -> bool:
    """Whether each line holds digits, and otherwise only what stands in or between numbers. Quick for many lines."""
    data = "\n".join(["", *texts, ""]).encode()
    shapes = data.translate(_DIGITS_AS_ZEROS, b'-+.,;| \t"')
    return not shapes.translate(None, b"0e\n") and shapes.count(b"\n0") == len(texts)


def _is_row(layout: Layout, text: str, usual: str, among_rows: bool) -> bool:
    if _COMMENT.match(text):
        return False
    cells = split(text, layout.separator)
    if (pattern := _pattern(cells)) == usual:
        return True
    return among_rows and _is_damaged_row(pattern, usual) and not (pattern[0] == "t" and is_header(cells))


def _is_damaged_row(pattern: str, usual: str) -> bool:
    return 2 * pattern.count("n") > usual.count("n") or ("n" in pattern and pattern[0] == usual[0] == "n")


def _names(layout: Layout, line: int, usual: str) -> list[str]:
    text = layout.source.lines[line - 1]
    width = len(usual.replace(" ", ""))
    if layout.separator == "," and '"' not in text:  # the comma in S(2,1) separates nothing
        text = re.sub(r"(?<=[Ss][\[(]\d),(?=\d[\])])", ";", text)
    names = [name.strip() for name in split(text, layout.separator)]
    if layout.separator == SPACES or (len(names) == 1 and width > 1 and layout.separator == "\t"):
        names = split_names(text, width)
    if layout.separator == "\t" and len(filled := [name for name in names if name]) == width:
        remaining = iter(filled)  # tabs may be doubled to line things up, and not alike in header and rows
        return ["" if kind == " " else next(remaining) for kind in usual]
    return names


def _find_header(layout: Layout, block: Block, usual: str) -> None:
    """Takes the nearest line that names the columns; a line of the right width is preferred to a nearer title."""
    reach = [line for line in block.above[-_HEADER_REACH:] if not UNIT_LINE.match(layout.source.lines[line - 1])]
    rows = [_names(layout, line, usual) for line in reach]
    candidates = []
    for at in reversed(range(len(rows))):
        names = rows[at]
        if at and is_subheading(names[1:]) and len(rows[at - 1]) > 1:
            stacked = _stacked(rows[at - 1], names)
            if is_header(stacked) and (is_subheading(names) or sum(map(is_number, rows[at - 1])) > 1):
                names = stacked
        elif len(names) > 2 and all(map(is_number, names[1:])):
            names = _pivoted(rows[at - 1] if at else [], names, rows[at + 1] if at + 1 < len(rows) else [])
        if len(names) > 1 and is_header(names):
            candidates.append((abs(len(names) - len(usual)) > 1, at, names))
    if candidates:
        _, at, block.names = min(candidates, key=lambda candidate: candidate[0])
    else:
        at = max((at for at, names in enumerate(rows) if "n" not in _pattern(names)), default=-1)
        # An axis among as many names as there are columns: the cells may show what the others are.
        if at >= 0 and len(rows[at]) == len(usual) and any(parse_column(name).role in SWEPT for name in rows[at]):
            block.names = None if layout.blocks[0].names else rows[at]
    block.header = reach[at] if block.names else 0
    # A first row with a fault in it is a row all the same, and must not pass for a title.
    damaged = [
        line
        for line in reach[at + 1 :]
        if not _COMMENT.match(layout.source.lines[line - 1]) and _is_damaged_row(_pattern(layout.cells(line)), usual)
    ]
    block.rows[:0] = damaged
    block.above = [line for line in block.above if line not in damaged]


def _pivoted(above: list[str], numbers: list[str], below: list[str]) -> list[str]:
    """A row of numbers as a header. A pivot table has their parts above them, and the name of its rows below."""
    corner = numbers[0]
    if len(below) == 1 and parse_column(below[0]).role in SWEPT:
        corner = f"{below[0]} / {corner}" if corner else below[0]
    parts = [parse_column(name).role in PARTS for name in above if name]
    if parts and all(parts) and not above[0] and above[1]:
        return [corner, *_stacked(above[1:], numbers[1:])]
    return [corner, *numbers[1:]]


def _stacked(upper: list[str], lower: list[str]) -> list[str]:
    """Two header rows as one. A merged cell in the upper row covers the empty ones after it."""
    names, carried = [], ""
    for at in range(max(len(upper), len(lower))):
        top, bottom = (row[at] if at < len(row) else "" for row in (upper, lower))
        carried = top or (carried if bottom else "")
        names.append(f"{carried} ({bottom})" if bottom else carried)
    return names


def _join_blocks(layout: Layout) -> None:
    """Gives each block without a header that of the block before, and drops numbers that were part of the title."""
    blocks, source = layout.blocks, layout.source
    first = next((at for at, block in enumerate(blocks) if block.names), 0)
    if first and sum(len(block.rows) for block in blocks[:first]) > 2:
        raise source.error(
            "there are rows of data above this header. Move the header to the top.", blocks[first].above[-1]
        )
    if first:
        source.notes.append(f"The numbers at line {blocks[0].rows[0]}, above the header, were taken as a title.")
        blocks[first].above[:0] = [line for block in blocks[:first] for line in block.above + block.rows]
        del blocks[:first]
    for before, block in pairwise(blocks):
        if block.names is None:
            block.names = before.names
            for line in block.above:
                text = source.lines[line - 1]
                if not (_COMMENT.match(text) or statements(text) or heading([text]) or _repeats(layout, line)):
                    raise source.error(
                        f"{quoted(text)} is neither a row of numbers nor a header. If it is a remark, start it with #. "
                        "Otherwise this is no plain table: docs/reference/formats.md lists the formats that are read.",
                        line,
                    )


def _repeats(layout: Layout, line: int) -> bool:
    lines = layout.source.lines
    return any(lines[line - 1] == lines[other - 1] for other in layout.blocks[0].above[-_HEADER_REACH:])


def _check_footer(layout: Layout, footer: list[int]) -> None:
    source = layout.source
    texts = {line: source.lines[line - 1].strip(' ,;\t"') for line in footer}
    opened = any(_BEGIN.match(source.lines[line - 1]) for line in layout.blocks[-1].above)
    if opened and not any(text.upper().startswith("END") for text in texts.values()):
        raise source.error("the data has BEGIN and no END, so it is cut short. Copy it again.", len(source.lines))
    if unread := [line for line, text in texts.items() if text.upper() != "END" and not _COMMENT.match(text)]:
        source.notes.append(f"The text after the table, from line {unread[0]}, was not read.")
