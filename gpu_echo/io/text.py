"""Bytes to lines, and text to numbers, as instruments and spreadsheets write them."""

import codecs
import re
from collections.abc import Iterable
from contextlib import suppress

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = {"\ufeff": "", "\u200b": "", "−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "º": "°"}
# The degree sign of DOS, Macintosh, Chinese, Korean and Japanese code pages, where a unit would stand.
_DEGREE_SIGN = re.compile(rb"(?<=[\d(\[ ])(?:\xa1[\xe3\xc6]|\x81\x8b|[\xf8\xa1])(?![A-Za-z\x80-\xff])")
# Frequency, angle, phase and amplitude, which show the code page of a header.
_TELLING_WORDS = {
    "cp1251": "частота|угол|фаза|амплитуда",
    "cp866": "частота|угол|фаза|амплитуда",
    "gb18030": "频率|角度|相位|幅度",
    "cp950": "頻率|角度|相位|振幅",
    "cp932": "周波数|角度|位相|振幅",
    "cp949": "주파수|각도|위상|진폭",
}
_GARBLED = re.compile(r"[^\0-\x7f]{3}|(?<![^\W\d_])(?:[À-ÖØ-Þ]|[À-ÿ]{2})(?![^\W\d_])|[ƒ‚†‡ˆ‰‹•˜›¡-¦¨ª¬¯¶¸¹¼-¿\ufffd]")

UNSIGNED = r"(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][-+]?\d+)?"
_PLAIN = re.compile(rf"[-+]?(?:{UNSIGNED}|nan|inf|infinity)", re.IGNORECASE | re.ASCII)
_COMPLEX = re.compile(rf"\(?(?:[-+]?{UNSIGNED}[-+]|[-+]?){UNSIGNED}[ij]\)?", re.ASCII)
_FORTRAN = re.compile(r"([-+]?\d*\.\d+)(?:[dD]([-+]?\d+)|([-+]\d{3}))", re.ASCII)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([,.' ’])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?", re.ASCII)
EITHER_MARK = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234 is a thousand and more, or little more than one


def encoding_of(data: bytes, given: str | None = None) -> str | None:
    """None for a code page that nothing gives away. That is read as Western European: ASCII is the same in all."""
    if marked := next((name for mark, name in _MARKS if data.startswith(mark)), given):
        return marked
    head = data[:400]
    if head.count(0) > len(head) // 3:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    with suppress(UnicodeDecodeError):
        return "utf-8" if data.isascii() or data.decode() else None
    heads = {name: data[:20_000].decode(name, "replace").lower() for name in _TELLING_WORDS}
    return next((name for name, words in _TELLING_WORDS.items() if re.search(words, heads[name])), None)


def garbled(text: str) -> str | None:
    """The first word that looks like another script read as Western European, which has accents among plain letters."""
    return next((word for word in text.split() if not word.isascii() and _GARBLED.search(word.strip("…"))), None)


def decode(data: bytes, encoding: str | None = None) -> str:
    """Text in any Unicode encoding or a legacy code page, with every line ending as a line feed."""
    encoding = encoding_of(data, encoding)
    text = data.decode(encoding, "replace") if encoding else _DEGREE_SIGN.sub(b"\xb0", data).decode("cp1252", "replace")
    if not text.isascii():
        for odd, usual in _LOOKALIKES.items():
            text = text.replace(odd, usual)
        text = re.sub("[！-～]", lambda wide: chr(ord(wide[0]) - 0xFEE0), text)  # as East Asian keyboards type ASCII
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a")  # the end-of-file mark of DOS


def number(cell: str, mark: str = ".") -> float | None:
    """The value of `cell`, or None. `mark` is the decimal mark, for the spellings that could be read both ways."""
    cell = cell.strip().lstrip("'")
    if len(cell) > 400 or cell.endswith(","):
        return None
    if EITHER_MARK.fullmatch(cell):
        return float(cell.replace(",", ".") if mark in cell else re.sub("[.,]", "", cell))
    if _PLAIN.fullmatch(pointed := cell.replace(",", ".")):
        return float(pointed)
    if match := _GROUPED.fullmatch(cell):
        return float(cell.replace(match[1], "").replace(",", "."))
    if match := _FORTRAN.fullmatch(cell):
        return float(f"{match[1]}e{match[2] or match[3]}")
    return None


def complex_number(cell: str) -> complex | None:
    """The value of `0.1-0.2j` or `(0.1 - 0.2i)`, or None."""
    cell = cell.replace(" ", "").replace("+-", "-").replace(",", ".")
    return complex(cell.strip("()").replace("i", "j")) if len(cell) < 400 and _COMPLEX.fullmatch(cell) else None


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that some cell proves to be in use."""
    marks = set()
    for cell in map(str.strip, cells):
        if ("." in cell or "," in cell) and not EITHER_MARK.fullmatch(cell) and number(cell) is not None:
            last = cell[max(cell.rfind("."), cell.rfind(","))]
            marks.add(last if cell.count(last) == 1 else {".": ",", ",": "."}[last])
    return marks


def quoted(text: str) -> str:
    """A piece of a file, short and printable enough for a message."""
    text = "".join(char if char.isprintable() else " " for char in text.strip()[:61])
    return f"'{text[:60]}…'" if len(text) > 60 else f"'{text}'"


def listed(items: Iterable[str], most: int = 8) -> str:
    """`a, b, c and 5 more`."""
    items = list(items)
    return ", ".join(items[:most]) + (f" and {len(items) - most:,} more" if len(items) > most else "")
