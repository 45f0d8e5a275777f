"""The words of the command that is running, so that its report can say how to repeat it."""

import os
import shlex
import subprocess
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from gpu_echo.errors import flag
from gpu_echo.messages import Caller, called_by

_words: ContextVar[Sequence[str]] = ContextVar("words", default=())


class CommandLine(Caller):
    """Spells an option as its flag."""

    def option(self, name: str, value: Any) -> str:
        return flag(name) if value is None or value is True else f"{flag(name)}={value}"


@contextmanager
def invoked_as(words: Sequence[str]) -> Iterator[None]:
    token = _words.set(words)
    try:
        with called_by(CommandLine()):
            yield
    finally:
        _words.reset(token)


def command_line(**settled: str | None) -> str:
    """The command as it was typed, quoted for this system's shell, with a flag for each choice that it made itself."""
    words = [word for word in _words.get() if word != "--json"]
    at = words.index("--") if "--" in words else len(words)
    words[at:at] = [f"{flag(name)}={text}" for name, text in settled.items() if text]
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(["gpu-echo", *words])
