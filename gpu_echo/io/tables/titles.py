"""What the text above a table's rows says: a frequency or an angle, the part that the table holds, or units."""

import re
from collections.abc import Iterable
from dataclasses import replace

from gpu_echo.io.quantities import PARAMETER
from gpu_echo.io.source import Source
from gpu_echo.io.tables.header import PARTS, SWEPT, Column, parse_column
from gpu_echo.io.tables.words import AXIS_WORDS, FILLER, PART_WORDS, POWERS, UNIT_WORDS, words_of
from gpu_echo.io.text import number, quoted
from gpu_echo.messages import option

_STATEMENT = re.compile(
    r"(?:^|[,;\t](?=[^,;\t]{1,40}[:=]))[\s#!%/\"]{0,20}(?P<name>[^\W\d][^\d:=,;\t\"]{0,30}?)"
    r"(?P<between>[\s\"]{0,9}[:=,;\s][\s\",;]{0,9})"
    r"(?P<value>\d{1,3}(?: \d{3}){1,4}(?= ?[km]?hz)|[-+]?\d{1,15}(?:[.,]\d{1,15}){0,4}(?:e[-+]?\d{1,2})?)"
    r"(?:[\s\",;]{0,3}[\[(]?(?P<unit>[kmgt]?hz|deg(?:rees?)?|°|rad)[\])]?)?"
    r"(?=[ \"]*(?:$|[,;\t]| \())(?![\s,;\"]*[-+\d])",
    re.IGNORECASE,
)
_HEADING_WORDS = {*PART_WORDS, *UNIT_WORDS, *FILLER, *POWERS, "unwrapped"}
UNIT_LINE = re.compile(r"^[! \"]*(FREQ|DATA) UNIT\b(.*)", re.IGNORECASE | re.MULTILINE)  # as a FieldFox writes
_PHASE_UNIT = re.compile(r"\bphases? (?:is |are )?in (rad|deg)", re.IGNORECASE)


def statements(text: str) -> list[tuple[Column, str]]:
    """Each axis that a line such as `Angle = 10 deg` or `# az 10` states, with its number and unit as written."""
    found = []
    for match in _STATEMENT.finditer(text[:500]):
        column = parse_column(f"{match['name']} {match['unit'] or ''}")
        words, value = words_of(column.name), match["value"]
        if number(value) is None or ("," in value and match["between"].strip() == ","):
            continue  # a list of numbers
        if column.role == "frequency" and not column.unit and not words[0].startswith("fr"):
            continue  # F: 3 could be anything
        # Any other word makes it something else: Start frequency, Angle step.
        if column.role in SWEPT and all(word in AXIS_WORDS or word in UNIT_WORDS for word in words):
            found.append((column, value))
    return found


def heading(texts: Iterable[str]) -> Column | None:
    """The one part that lines such as `S21 phase (deg)` say the whole table holds."""
    found = []
    for text in texts:
        column = parse_column(text.strip(' ,;\t"')[:200])
        words = words_of(PARAMETER.sub(" ", column.name))
        single = len({PART_WORDS[word] for word in words if word in PART_WORDS}) < 2
        if column.role in PARTS[:4] and _HEADING_WORDS.issuperset(words) and single and not column.at:
            found.append(replace(column, trace=column.trace.removesuffix("unwrapped").strip()))
    return found[-1] if len({column.role for column in found}) == 1 else None


def with_stated_units(source: Source, names: list[str], title: str) -> list[str]:
    """The header, with the units that the text above it gives to the names that have none."""
    stated = {kind.upper(): re.findall(r'[^\s,;"]+', units) for kind, units in UNIT_LINE.findall(title)}
    phase = _PHASE_UNIT.search(title)
    if not stated and not phase:
        return names
    if unknown := [unit for units in stated.values() for unit in units if not set(words_of(unit)) <= UNIT_WORDS.keys()]:
        raise source.error(
            f"the data is in {quoted(unknown[0])}, which is no unit of a magnitude, a phase or a frequency. "
            f"Export it in dB, or name the columns with the option {option('columns')}."
        )
    columns = [parse_column(name) for name in names]
    units = {at: phase[1] for at, column in enumerate(columns) if phase and column.role == "phase"}
    for kind, given in stated.items():
        own = [at for at, column in enumerate(columns) if column.role in (PARTS if kind == "DATA" else ("frequency",))]
        if len(given) not in (0, 1, len(own)):
            raise source.error(
                f"{kind} UNIT does not give one unit for each column. Name them with the option {option('columns')}."
            )
        units |= zip(own, given * len(own), strict=False)
    return [f"{name} ({units[at]})" if at in units and not columns[at].unit else name for at, name in enumerate(names)]
