"""The command that is running, so that messages can name its flags and a report can say how to repeat it."""

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from gpu_echo.cli.outputs import warn
from gpu_echo.messages import Caller, called_by
from gpu_echo.options import as_typed, flag

_LISTS = ("antennas", "method", "position_m", "positions_m", "fit")  # set apart by commas, not colons


@dataclass(frozen=True)
class CommandLine(Caller):
    words: Sequence[str]

    def run(self, command: Any) -> int:
        """Returns the exit status. Bad input raises."""
        try:
            with called_by(self):
                # On Windows, Typer expands wildcards only in the arguments that it fetches itself.
                command(args=None if self.words == sys.argv[1:] else list(self.words), prog_name="gpu-echo")
        except SystemExit as stop:
            return int(stop.code or 0)
        return 0

    def option(self, name: str, value: Any) -> str:
        return flag(name) if value is None or value is True else f"{flag(name)}={_quoted([_text(name, value)])}"

    def job(self, name: str) -> str:
        return f"`gpu-echo {name}`"

    def warn(self, warning: str) -> None:
        warn([warning])

    def calling(self, name: str, arguments: Sequence[Any], keywords: Mapping[str, Any]) -> Caller:
        return self

    def repeat(self, settled: Mapping[str, Any]) -> str:
        replaced = set(map(flag, settled))
        pairs = zip(["", *self.words], self.words, strict=False)
        words = [word for last, word in pairs if word != "--json" and not {last, word.partition("=")[0]} & replaced]
        at = words.index("--") if "--" in words else len(words)
        words[at:at] = [f"{flag(name)}={_text(name, value)}" for name, value in settled.items()]
        return _quoted(["gpu-echo", *words])


def _text(name: str, value: Any) -> str:
    return ("," if name in _LISTS else ":").join(as_typed(name, value))


def _quoted(words: list[str]) -> str:
    """For this system's shell."""
    return (subprocess.list2cmdline if os.name == "nt" else shlex.join)(words)
