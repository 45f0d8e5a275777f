"""What a job is given: a measurement in memory, or the path of one."""

import contextlib
import os
from collections.abc import Mapping
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from gpu_echo import io
from gpu_echo.errors import EchoError, blaming, check_choice
from gpu_echo.io import StrPath
from gpu_echo.measurement import Measurement, check_measurement
from gpu_echo.reading import Reading

Given = Measurement | StrPath
ReadOptions = Mapping[str, Any] | None


def path_of(given: object) -> Path | None:
    return Path(given) if isinstance(given, str | os.PathLike) else None


class Input:
    """`name` is the argument that it came in, and `reading` holds arguments of `read`."""

    def __init__(self, given: Given, reading: ReadOptions = None, name: str = "measurement", or_else: str = "") -> None:
        self.path, self.reading = path_of(given), dict(reading or {})
        self._given: Any = given
        if self.path is None:
            check_measurement(given, name, or_else)
        for option in self.reading:
            check_choice("reading", option, Reading.declarations())
        self.title = self.path.resolve().name if self.path else name.capitalize()

    def read(self) -> Measurement:
        return io.read(self.path, **self.reading) if self.path else self._given

    def opened(self, whole: bool = False) -> AbstractContextManager[Measurement]:
        """Unless it is wanted `whole`, a native file's samples stay on disk, and can be read only within the block."""
        if self.path and not whole:
            return io.open_measurement(self.path, **self.reading)
        return contextlib.nullcontext(self.read())

    def blamed(self) -> AbstractContextManager[None]:
        """Errors within the block name its file."""
        return blaming(self.path) if self.path else contextlib.nullcontext()


def as_path(given: Any, name: str) -> Path:
    """For an argument that can only be a path."""
    if (path := path_of(given)) is None:
        raise EchoError(f"{name}: a {type(given).__name__} is not a path. Give the file's name.")
    return path
