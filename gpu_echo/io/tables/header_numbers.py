"""Numbers inside names and titles, respelled so that each can be read alone: `dB_m22_5` as `dB_ -22.5`."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

from gpu_echo.io.numerals import COLUMN_SIGN, Slot, signed
from gpu_echo.io.quantities import PARAMETER
from gpu_echo.io.source import Source
from gpu_echo.io.tables.words import AXIS_WORDS, CHANNEL_WORDS, LABEL_WORDS, PART_WORDS, UNIT_WORDS, words_of
from gpu_echo.io.text import EITHER_MARK, decimal_marks, number, quoted
from gpu_echo.messages import option

# Digits that are part of a name: S21, the receiver ratio B/R1,1, and the 1 of ch1_30deg.
_NAMED = rf"{PARAMETER.pattern}|/[a-z]\d?, ?\d|(?<![a-z])(?:trc?|trace|ch|channel|port|run|[rt]x)_?\d+(?=_[-+]?\d)"
_MARKED = re.compile(
    rf"{_NAMED}|(?<![\d.,])(?P<digits>\d{{1,3}}(?: \d{{3}})+(?:[.,]\d+)?(?= ?[km]?hz)|\d+(?:[.,]\d+)+(?:e[-+]?\d+)?)",
    re.IGNORECASE,
)
_SPELLED = re.compile(
    rf"{_NAMED}|(?P<sign>{COLUMN_SIGN})?(?P<digits>\d+(?:\.\d+(?:e[-+]?\d+)?|e[-+]?\d+|[p_]\d+)?)", re.IGNORECASE
)
_SMALL_UNIT = re.compile(r" ?[\[(]?[km]?hz", re.IGNORECASE)
_LARGE_UNIT = re.compile(r" ?[\[(]?([gt]hz|deg|°)", re.IGNORECASE)
_HERTZ = re.compile(r" ?[kmgt]?hz", re.IGNORECASE)
_NETWORK_COLUMN = re.compile(r"(s|[szy]_\w+|s (?:re|im|db|deg|mag|rad)) (-?[\d_]+)")
_NETWORK_PARTS = {"s": "", "s_re": "re", "s_im": "im", "s_db": "dB", "s_mag": "linear mag"} | {
    f"s_{unit}{unwrapped}": f"phase {unit}" for unit in ("deg", "rad") for unwrapped in ("", "_unwrap")
}
_MOST_TRACES = 16  # an analyser numbers its traces up to this


@dataclass(frozen=True)
class Marks:
    """The decimal marks that a table's rows prove to be in use."""

    source: Source
    proved: set[str]

    def pointed(self, texts: Sequence[str], line: int) -> list[str]:
        """The texts, with a decimal point in every number and nothing between its thousands."""
        own = decimal_marks(match["digits"] or "" for text in texts for match in _MARKED.finditer(text))
        marks = own if len(own) == 1 else self.proved

        def plain(match: re.Match[str]) -> str:
            digits = match["digits"] or ""
            value = number(digits, self._mark(match, marks, line) if EITHER_MARK.fullmatch(digits) else ".")
            return match[0] if value is None else repr(value)

        return [_MARKED.sub(plain, text) for text in texts]

    def _mark(self, match: re.Match[str], marks: set[str], line: int) -> str:
        if self.source.given_mark:
            return self.source.given_mark
        written = match[0][-4]
        # Nobody means thousands of gigahertz or of degrees.
        if marks == {written} or _LARGE_UNIT.match(match.string, match.end()) or (written == "." and not marks):
            return written
        if len(marks) != 1:
            raise self.source.error(either_mark(match[0]), line)
        if not _SMALL_UNIT.match(match.string, match.end()):
            self.source.warn(
                "number-ambiguous",
                f"At {self.source.line_word} {line}, '{written}' was taken to set off thousands, since the file has "
                "another decimal mark. If it sets off decimals, write the same mark throughout.",
            )
        return next(iter(marks))


def either_mark(cell: str) -> str:
    """The message for a number such as 1,234."""
    cure = f"Pass {option('decimal', 'comma')} or {option('decimal', 'point')}"
    return f"the mark in {quoted(cell)} could set off decimals or thousands. {cure}."


def _from_pandas(names: Sequence[str]) -> Sequence[str]:
    """The usual names for those of scikit-rf's `Network.to_dataframe`, whose index is the frequency."""
    found = {at: match for at, name in enumerate(names) if (match := _NETWORK_COLUMN.fullmatch(name.lower()))}
    if not found or not all(re.fullmatch(r"[1-9][1-9]|\d+_\d+", match[2]) for match in found.values()):
        return names
    usual = list(names)
    for at, match in found.items():
        part = _NETWORK_PARTS.get(match[1].replace(" ", "_"))
        usual[at] = "skip" if part is None else f"S{match[2]} {part}"
    index = next((at for at, name in enumerate(names) if name.lower() in ("", "unnamed: 0", "index")), None)
    if index is not None and "freq" not in "".join(names).lower():
        usual[index] = "frequency"
    return usual


def in_series(names: Sequence[str], source: Source | None = None) -> list[str]:
    """The names, with the numbers that tell like names apart set off and signed. Doubts are told to `source`.

    One name cannot show whether its hyphen is a minus sign, or its digits a number. Its fellows do.
    """
    names = _from_pandas(names)
    series: dict[tuple[str, ...], dict[int, list[re.Match[str]]]] = defaultdict(dict)
    around: dict[int, list[str]] = {}  # the text before, between and after a name's numbers
    for at, name in enumerate(names):
        if number(name) is None and (found := [match for match in _SPELLED.finditer(name[:200]) if match["digits"]]):
            edges = [0, *(edge for match in found for edge in match.span()), len(name)]
            around[at] = [name[start:end] for start, end in zip(edges[::2], edges[1::2], strict=True)]
            series[tuple(map(str.strip, around[at]))][at] = found  # a minus sign may take the place of a space
    texts = list(names)
    for members in series.values():
        slots = [_respelled(slot, source) for slot in zip(*members.values(), strict=True)]
        for at, numbers in zip(members, zip(*slots, strict=True), strict=True):
            texts[at] = "".join(text + digits for text, digits in zip(around[at], (*numbers, ""), strict=True))
    return texts


def _respelled(slot: Slot, source: Source | None) -> list[str]:
    """The numbers at one place in a series of names."""
    first, spelled = slot[0], [match[0] for match in slot]
    before, after = first.string[: first.start()], first.string[first.end() :]
    if len(set(spelled)) == 1 and not _HERTZ.match(after):
        return spelled
    sizes = [signed(match["digits"]) for match in slot]
    signs = [(match["sign"] or "").lower() for match in slot]
    counted = min(sizes) <= 1 and max(sizes) - min(sizes) + 1 == len(sizes) < 90
    word = "".join(words_of(before)[-1:])
    if counted and word in {*LABEL_WORDS, *CHANNEL_WORDS} and set(signs) == {"-"}:  # ch-1, ch-2
        return [f" {match['digits']}" for match in slot]
    if counted and before.lower() in ("db", "deg") and not any(signs) and not after:  # db10 is then no unit
        return [f" {'phase' * (word == 'deg')} element{digits}" for digits in spelled]
    if before[-1:].isalpha() and not any(signs) and not _is_measure(words_of(before)[-1:], sizes, after, counted):
        alone = not after.strip() and before.strip().lower() in {*LABEL_WORDS, *CHANNEL_WORDS}  # element0, element1
        return [f" {digits}" for digits in spelled] if alone else spelled
    if before[-1:].isalnum() and all(sign.startswith("-") for sign in signs):
        if source and "--" not in signs and min(sizes) > 0 and max(sizes) <= 180 and not _HERTZ.match(after):
            raise source.error(
                f"the hyphen in {quoted(first.string)} could be a minus sign or a separator. Put a space before a "
                f"minus sign or after a separator, in the header or in the option {option('columns')}."
            )
        signs = [sign[1:] for sign in signs]
    elif len(set(signs)) == 1 and signs[0] in ("m", "n", "p", ".", "_"):  # a letter that all have is no sign
        return spelled
    if source and all("_" in match["digits"] for match in slot) and not _HERTZ.match(after):
        source.warn(
            "number-ambiguous",
            f"{quoted(first.string)} was taken to hold the number {sizes[0]:g}. "
            f"If it does not, name the columns with the option {option('columns')}.",
        )
    return [f" {signed(sign + match['digits'])!r}" for sign, match in zip(signs, slot, strict=True)]


def _is_measure(word: list[str], sizes: list[float], after: str, counted: bool) -> bool:
    """Whether digits that are glued to a word measure something, as in mag30, and do not count, as in mag1."""
    if re.match("[kmgt]?hz|deg|°", after, re.IGNORECASE) or any(size % 1 for size in sizes):
        return True
    if not word or not (word[0] in PART_WORDS or word[0] in UNIT_WORDS or word[0] in AXIS_WORDS):
        return False
    if word[0] in {*LABEL_WORDS, *CHANNEL_WORDS} - {"el"}:
        return False
    if AXIS_WORDS.get(word[0]) in ("azimuth", "elevation", "theta", "phi"):
        return True
    return not counted and (max(sizes) > _MOST_TRACES or (min(sizes) == 0 and max(sizes) >= len(sizes)))
