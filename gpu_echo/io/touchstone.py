"""Touchstone 1 and 2. Only the wanted parameter is converted to numbers, which is what makes a folder quick."""

import math
import re
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain, compress, count, pairwise, takewhile

import numpy as np

from gpu_echo.io import limits
from gpu_echo.io.columns import Columns, plain_columns
from gpu_echo.io.grid import assemble
from gpu_echo.io.quantities import (
    HERTZ_BY_NAME,
    PARAMETER,
    choose_trace,
    from_pair,
    parameter_name,
    parameter_ports,
    to_hertz,
)
from gpu_echo.io.source import Source, mark_absent
from gpu_echo.io.text import EITHER_MARK, complex_number, decimal_marks, listed, number, quoted
from gpu_echo.measurement import FREQUENCY, Measurement
from gpu_echo.messages import option
from gpu_echo.waves import Complexes, Reals

_NOISE_WIDTH = 5
_UNMEASURED = 1.001e-10  # analysers fill the parameters that they did not measure with 0 or −200 dB
_HEAD_LINES, _SAMPLED_ROWS = 64, 20
_OPTION_WORDS = {
    **dict.fromkeys(HERTZ_BY_NAME, "unit"),
    **dict.fromkeys("syzgh", "kind"),
    **dict.fromkeys(("ri", "ma", "db"), "form"),
}


@dataclass
class _File:
    """The parts of a file. The defaults are the specification's."""

    unit: str = "ghz"
    kind: str = "s"
    form: str = "ma"
    resistance: list[str] = field(default_factory=list)
    option_line: int = 0
    keywords: dict[str, str] = field(default_factory=dict)
    port_names: str = ""
    rows: list[str] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def unfold(self) -> None:
        """Gives each line its own row: at first the last row may hold all the rest of the file."""
        if self.rows and "\n" in self.rows[-1]:
            texts = list(map(str.lstrip, self.rows.pop().split("\n")))
            self.rows += filter(None, texts)
            self.lines += compress(count(self.lines.pop()), texts)


def read_touchstone(source: Source) -> Measurement:
    """One S-parameter over frequency."""
    file = _split(source)
    mark = _settle_commas(source, file)
    ports = _port_count(source, file)
    entries = _entries(source, file, ports)
    width = 1 + 2 * (max(entries.values()) + 1)
    row, column = _wanted_entry(source, file, ports)
    first = 1 + 2 * entries[row, column]
    wanted = [0, first, first + 1] if file.kind == "s" else list(range(width))
    plain = _plain_columns(file, width, wanted) if mark == "." else None
    numbers, lines = plain or _checked_columns(source, file, width, wanted, mark, ports)
    if (claimed := _whole(source, file, "number of frequencies")) not in (None, len(lines)):
        raise source.error(
            f"[Number of Frequencies] is {claimed:,} and the data has {len(lines):,}. Copy or export the file again.",
            lines[-1],
        )
    if wanted[-1] == width - 1 and not source.text.endswith("\n"):
        file.unfold()
        source.check_ending([text.split()[-1] for text in file.rows[-200:]], file.lines[-1])

    for at in wanted[1:]:
        mark_absent(numbers[at])

    def values(i: int, j: int) -> Complexes:
        return from_pair(source, numbers[1 + 2 * entries[i, j]], numbers[2 + 2 * entries[i, j]], file.form)

    if file.kind == "s":
        trace = values(row, column)
    else:
        matrix = np.array([[values(i, j) for i in range(ports)] for j in range(ports)]).T
        trace = _to_scattering(source, file, matrix)[:, row, column]
    if ports > 1 and np.abs(trace).max() <= _UNMEASURED:
        source.warn(
            "data-zero",
            f"{source.attrs['parameter']} is zero at every frequency, as if it was not measured. "
            f"The option {option('parameter')} chooses another.",
        )
    keys = {FREQUENCY: to_hertz(source, numbers[0], file.unit)}
    return source.measurement(*assemble(source, keys, trace, lines))


def _plain_columns(file: _File, width: int, wanted: list[int]) -> Columns | None:
    if (found := plain_columns(file.rows, width, wanted)) is None:
        return None
    numbers, rows = found
    last = len(file.lines) - 1
    return numbers, np.array(file.lines)[np.minimum(rows, last)] + np.maximum(rows - last, 0)


def _checked_columns(source: Source, file: _File, width: int, wanted: list[int], mark: str, ports: int) -> Columns:
    """The wanted columns of any layout, or an error that names the line."""
    file.unfold()
    rows = [text.split() for text in file.rows]
    starts: list[int] = []
    held = 0
    for at, row in enumerate(rows):
        if not held:
            if len(row) == _NOISE_WIDTH and ports == 2 and _is_noise(rows, at):
                source.notes.append(f"The noise parameters from line {file.lines[at]} on were not read.")
                del rows[at:], file.rows[at:], file.lines[at:]
                break
            starts.append(file.lines[at])
        # Version 1 never splits a pair, so an odd count in mid-record is the next frequency come too soon.
        too_soon = held and len(row) % 2 and "version" not in file.keywords
        if too_soon or held + len(row) > width:
            raise source.error(
                f"a frequency of a {ports}-port file has {width} numbers, and this one has {held or len(row)}. "
                "Correct the line, or the number of ports in the file's name.",
                starts[-1],
            )
        held = (held + len(row)) % width
    if held:
        raise source.error(f"has {held} of its {width} numbers. The file is cut short: copy it again.", starts[-1])
    cells = list(chain.from_iterable(rows))
    return {at: source.floats(cells[at::width], starts, mark) for at in wanted}, np.array(starts)


def _is_noise(rows: list[list[str]], at: int) -> bool:
    """Noise parameters start where the frequency steps back, and fill the rest of the file."""
    if not at or any(len(row) != _NOISE_WIDTH for row in rows[at:]):
        return False
    last = next(row for row in reversed(rows[:at]) if len(row) % 2 or row is rows[0])
    return (number(rows[at][0]) or 0) <= (number(last[0]) or 0)


def _split(source: Source) -> _File:
    file, option_lines = _File(), {}
    texts, sections = _lines(source.text), {0: ""}
    for at in [at for at, text in enumerate(texts) if "!" in text or "#" in text or "[" in text]:
        texts[at], _, comment = texts[at].partition("!")
        if comment[:21].lower() in ("s1p file: measurement", "s2p file: measurement"):
            file.port_names = comment
        first = texts[at].lstrip(' \t"')[:1]
        if first == "#":
            option_lines[at + 1], texts[at] = texts[at], ""
        elif first == "[":
            name, _, texts[at] = texts[at].partition("[")[2].partition("]")
            sections[at] = " ".join(name.lower().split())
    for start, stop in pairwise([*sections, len(texts)]):
        if sections[start] in ("", "network data"):
            filled = [text.lstrip(" \t") if "\n" in text else text.lstrip() for text in texts[start:stop]]
            file.rows += filter(None, filled)
            file.lines += compress(range(start + 1, stop + 1), filled)
        else:
            file.keywords[sections[start]] = " ".join(texts[start:stop]).lower().strip()
    if len(file.rows) <= _SAMPLED_ROWS or file.rows[-1][0] == "\n" or file.rows[-1].isspace():
        file.unfold()
    _read_option_lines(source, file, option_lines)
    _drop_titles(source, file)
    if not file.rows:
        raise source.error("there is no network data. Export the file again.")
    if not file.option_line and "#" not in map(str.strip, option_lines.values()):
        if not 0 < (number(file.rows[0].split()[0]) or 0) < 1e3:
            raise source.error("the option line is missing. Add one above the data, such as '# Hz S RI R 50'.")
        source.warn("default-assumed", "There is no option line (#), so the default applies: GHz, magnitude and angle.")
    if "mixed-mode order" in file.keywords:
        raise source.error("holds mixed-mode parameters. Export single-ended S-parameters.")
    return file


def _lines(text: str) -> list[str]:
    """The lines. If there are only numbers below the head, as there usually are, those stay together as the last."""
    *head, rest = text.split("\n", _HEAD_LINES)
    if head and rest[-20:].rstrip().lower().endswith("\n[end]"):
        rest = rest[: rest.rindex("[")]
    return text.split("\n") if any(mark in rest for mark in '!#[,;"') else [*head, rest]


@lru_cache(maxsize=4)  # every file in a folder has the same line
def _option_words(text: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The words of a line that starts with #, and its resistances."""
    text = re.sub(r'[\s#;"]+|(?<!\d),|,(?!\d)', " ", text.lower() + " ")
    words = re.sub(r" r(?=\d)", " r ", text).split()
    ohms = tuple(word for word in words if number(word) is not None or complex_number(word) is not None)
    return tuple(word for word in words if word not in (*ohms, "r", "ohm", "ohms")), ohms


def _read_option_lines(source: Source, file: _File, texts: dict[int, str]) -> None:
    """Takes the first line starting with # that is an option line. Any others are titles, or must agree with it."""
    fault = None
    for line, text in texts.items():
        named, ohms = _option_words(text)
        if unknown := [word for word in named if word not in _OPTION_WORDS]:
            fault = fault or source.error(
                f"{quoted(unknown[0])} has no meaning on the option line. Write it like '# GHz S RI R 50', "
                "and start comments with '!'.",
                line,
            )
            continue
        stated = {_OPTION_WORDS[word]: word for word in named}
        if len(stated) < len(set(named)):
            raise source.error("the option line has two units, kinds or formats. Delete one.", line)
        if not stated:
            continue
        if not file.option_line:
            file.option_line, file.resistance = line, list(ohms)
            vars(file).update(stated)
        elif any(getattr(file, kind) != word for kind, word in stated.items()):
            raise source.error(f"this option line contradicts the one at line {file.option_line}. Delete one.", line)
    if fault and not file.option_line:
        raise fault


def _drop_titles(source: Source, file: _File) -> None:
    """Drops text above the option line, and column headings below it, that should have been comments."""
    titles = 0
    for row, line in zip(file.rows, file.lines, strict=True):
        words = [bool(re.search("[a-df-z]", cell, re.IGNORECASE)) for cell in row.split()]
        if not (any(words) if line < file.option_line else all(words) and re.match("[a-z]{3}", row.lower())):
            break
        titles += 1
    if titles:
        source.notes.append(f"Line {listed(map(str, file.lines[:titles]))} was taken as a title.")
        del file.rows[:titles], file.lines[:titles]


def _settle_commas(source: Source, file: _File) -> str:
    """Splits rows that were saved with commas or semicolons between the numbers. Returns the decimal mark."""
    sample = " ".join(file.rows[:_SAMPLED_ROWS]).split()
    if not re.search('[,;"]', "".join(sample)):
        return "."
    file.unfold()
    commas_separate = not re.search(";", "".join(sample)) and any(number(cell.strip('"')) is None for cell in sample)
    between = re.compile('[,;" ]+' if commas_separate else '[;" ]+')
    rows = [between.sub(" ", row).strip() for row in file.rows]
    file.rows, file.lines = [row for row in rows if row], [n for n, row in zip(file.lines, rows, strict=True) if row]
    if not file.rows:
        raise source.error("there is no network data. Export the file again.")
    sample = " ".join(file.rows[:200]).split()
    marks = decimal_marks(sample)
    if source.given_mark:
        return source.given_mark
    if len(marks) != 1 and any("," in cell and EITHER_MARK.fullmatch(cell) for cell in sample):
        raise source.error(
            "the commas could mark decimals or thousands. "
            f"Pass {option('decimal', 'comma')} or {option('decimal', 'point')}."
        )
    return "," if marks == {","} else "."


def _whole(source: Source, file: _File, keyword: str) -> int | None:
    if (text := file.keywords.get(keyword)) is None:
        return None
    if not re.fullmatch(r"[0-9]{1,18}", text.strip(" ,;")):
        raise source.error(f"[{keyword}] is {quoted(text)}, not a whole number. Correct it.")
    return int(text.strip(" ,;"))


def _port_count(source: Source, file: _File) -> int:
    ports = _whole(source, file, "number of ports")
    if ports is None and (match := re.fullmatch(r"\.[syz]([0-9]{1,9})p", source.path.suffix.lower())):
        ports = int(match[1])
        if ports == 2 and all(len(row.split()) == 3 for row in file.rows):
            raise source.error("is named as a two-port file and holds one parameter. Rename it to end in .s1p.")
    if ports is None:
        # A frequency's first line has an odd count of numbers, and the lines that continue it have even counts.
        file.unfold()
        further = takewhile(lambda size: size % 2 == 0, (len(row.split()) for row in file.rows[1:]))
        by_layout = math.sqrt((len(file.rows[0].split()) + sum(further) - 1) / 2)
        if not by_layout.is_integer():
            raise source.error("the numbers fit no count of ports. Give the file its ending, .s2p say.", file.lines[0])
        ports = int(by_layout)
    if not 1 <= ports <= limits.PORTS:
        raise source.error(f"claims {ports:,} ports, and the limits are 1 and {limits.PORTS}. Correct the file.")
    if ports * ports > len(source.text):
        file.unfold()
        raise source.error(f"has too few numbers for {ports} ports. It is cut short: copy it again.", file.lines[-1])
    return ports


def _entries(source: Source, file: _File, ports: int) -> dict[tuple[int, int], int]:
    """The place of each (row, column) of the matrix among a frequency's pairs of numbers."""
    shape = file.keywords.get("matrix format", "full").strip(" ,;")
    order = file.keywords.get("two-port data order", "21_12").strip(" ,;")
    if shape not in ("full", "lower", "upper") or order not in ("12_21", "21_12"):
        raise source.error("[Matrix Format] or [Two-Port Data Order] has an unknown value. Correct it.")
    stored = [(i, j) for i in range(ports) for j in range(ports) if {"lower": j <= i, "upper": j >= i}.get(shape, True)]
    places = {entry: at for at, entry in enumerate(stored)}
    mirrored = {(j, i): at for (i, j), at in places.items()}
    if ports == 2 and shape == "full" and "version" in file.keywords and "two-port data order" not in file.keywords:
        source.warn("default-assumed", "[Two-Port Data Order] is missing, so S21 was taken to come before S12.")
    return mirrored if ports == 2 and shape == "full" and order == "21_12" else mirrored | places


def _wanted_entry(source: Source, file: _File, ports: int) -> tuple[int, int]:
    names = [parameter_name(i + 1, j + 1) for i in range(ports) for j in range(ports)]
    # An analyser with more ports says in a comment which of them it saved: "Measurements: S11, S41, S14, S44".
    saved = [match[0].upper() for match in PARAMETER.finditer(file.port_names)]
    if ports == 2 and len(set(saved)) == 4 and set(saved) != set(names):
        wanted = parameter_ports(source.options.parameter or "")
        source.notes.append(f"The file's S11, S21, S12, S22 are the analyser's {', '.join(saved)}.")
        if wanted and max(wanted) > 2:
            names = [saved[0], saved[2], saved[1], saved[3]]
    if ports == 1 and len(saved) == 1:
        names = saved
    return divmod(choose_trace(source, names), ports)


def _to_scattering(source: Source, file: _File, matrix: Complexes) -> Complexes:
    """S from Z or Y, each (frequency, port, port). Version 1 stores them normalised, version 2 in ohms or siemens."""
    if file.kind not in ("y", "z"):
        raise source.error(f"holds {file.kind.upper()}-parameters. Export S-parameters.", file.option_line)
    ports = matrix.shape[-1]
    if "version" in file.keywords:
        cells = file.keywords.get("reference", "").split() or file.resistance or ["50"]
        ohms: Reals = source.floats(cells, [file.option_line] * len(cells))
        if len(ohms) not in (1, ports) or not (ohms > 0).all():
            raise source.error("[Reference] needs one positive resistance for each port. Correct it.")
        scale = np.sqrt(np.outer(ohms, ohms))
        matrix = matrix / scale if file.kind == "z" else matrix * scale
    source.notes.append(f"The file's {file.kind.upper()}-parameters were converted to S-parameters.")
    try:
        scattering = np.linalg.solve(matrix + np.eye(ports), matrix - np.eye(ports))
    except np.linalg.LinAlgError as error:
        raise source.error("this network has no S-parameters. Check the numbers.") from error
    return np.asarray(scattering if file.kind == "z" else -scattering, dtype=np.complex128)
