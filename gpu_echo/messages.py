"""What errors and warnings are made of: a stable code, and options spelled as the caller would write them."""

from collections.abc import Iterator, Sequence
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
        if isinstance(value, tuple | list):
            value = tuple(float(f"{part:.12g}") if isinstance(part, float) else int(part) for part in value)
        return name if value is None else f"{name}={value!r}"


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
