"""What errors and warnings are made of: a stable code, and options spelled as the caller would write them."""

import html
import numbers
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Self


class CodedWarning(str):
    """Why a result might be wrong. The text is for people and may change; `code` is for programs, and does not."""

    code: str

    def __new__(cls, code: str, text: str) -> Self:
        made = super().__new__(cls, text)
        made.code = code
        return made

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, str(self)


def about(place: object, warning: str) -> CodedWarning:
    """The same warning, with the place that it concerns in front."""
    return CodedWarning(code_of(warning), f"{place}: {warning}")


def code_of(warning: str) -> str:
    """Plain text comes from a file that stored no code with it."""
    return getattr(warning, "code", "stored")


def with_codes(warnings: Sequence[str]) -> dict[str, list[str]]:
    """The two keys that hold warnings in JSON."""
    return {"warnings": list(warnings), "warning_codes": [code_of(warning) for warning in warnings]}


def recoded(texts: Sequence[str], codes: Sequence[str]) -> list[CodedWarning]:
    """Warnings from a file, with their codes if it has one for each."""
    codes = codes if len(codes) == len(texts) else [code_of(text) for text in texts]
    return [CodedWarning(str(code), str(text)) for code, text in zip(codes, texts, strict=True)]


class Caller:
    """A Python program. The command line and the spec each have a subclass that spells things their way."""

    def option(self, name: str, value: Any) -> str:
        return name if value is None else f"{name}={_shown(value)}"

    def job(self, name: str) -> str:
        """How to run a job, such as `chamber retrieve`."""
        return f"gpu_echo.{name.replace(' ', '.')}"

    def warn(self, warning: str) -> None:
        """For a job whose result has no list of warnings."""
        warnings.warn(warning, stacklevel=3)

    def calling(self, name: str, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> "Caller":
        """The caller within a job that was given these."""
        return _Call(name, arguments, keywords)

    def repeat(self, settled: Mapping[str, Any]) -> str:
        """How to do the running job again, with the choices that it made itself."""
        return ""


class _Call(Caller):
    def __init__(self, name: str, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> None:
        self._name, self._arguments, self._keywords = name, arguments, keywords

    def repeat(self, settled: Mapping[str, Any]) -> str:
        keywords = [f"{name}={_shown(value)}" for name, value in {**self._keywords, **settled}.items()]
        return f"{self.job(self._name)}({', '.join([*map(_shown, self._arguments), *keywords])})"


def _shown(value: Any) -> str:
    """As it would be typed. Data in memory stands as the name of its type."""
    if isinstance(value, tuple | list) and len(value) <= 200:
        return f"({', '.join(map(_shown, value))}{',' * (len(value) == 1)})"
    if isinstance(value, str | os.PathLike):
        return repr(str(value))
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        power = 9 if abs(float(value)) >= 1e8 else -9 if 0 < abs(float(value)) < 1e-6 else 0  # GHz and ns
        return f"{float(value) / 10.0**power:.12g}" + f"e{power}" * bool(power)
    return repr(value) if value is None or isinstance(value, bool | dict) else type(value).__name__.lower()


_caller: ContextVar[Caller] = ContextVar("caller")


def caller() -> Caller:
    return _caller.get(Caller())


@contextmanager
def called_by(who: Caller) -> Iterator[None]:
    token = _caller.set(who)
    try:
        yield
    finally:
        _caller.reset(token)


def option(name: str, value: Any = None) -> str:
    """The Python argument `name`, with `value` if there is one: `radius_m=0.03`, `--radius=0.03m` or a spec's key."""
    return caller().option(name, value)


def html_table(title: str, rows: Mapping[str, str]) -> str:
    """For a notebook. Empty rows are left out."""
    cell = '<{0} style="text-align: left; vertical-align: top">{1}</{0}>'.format
    lines = (
        f"<tr>{cell('th', html.escape(name))}{cell('td', html.escape(text))}</tr>"
        for name, text in rows.items()
        if text
    )
    return f"<table><caption>{html.escape(title)}</caption>{''.join(lines)}</table>"


_title: ContextVar[str | None] = ContextVar("title", default=None)
report_title = _title.get


@contextmanager
def titled(title: str | None) -> Iterator[None]:
    """Reports that are drawn within the block carry this title."""
    token = _title.set(title)
    try:
        yield
    finally:
        _title.reset(token)
