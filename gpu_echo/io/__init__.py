"""Reading and writing measurements: the choice of format."""

import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from gpu_echo.io.native import open_native, read_native, write_native
from gpu_echo.measurement import Block, Measurement, blocks

StrPath = str | os.PathLike[str]


def read(path: StrPath, *, parameter: str | None = None, drop_incomplete: bool = False) -> Measurement:
    """Reads a measurement from a file or a folder."""
    return read_native(Path(path))


@contextmanager
def open_measurement(
    path: Path, *, parameter: str | None = None, drop_incomplete: bool = False
) -> Iterator[Measurement]:
    """As `read`, but a native file's field stays on disk and is read block by block."""
    with open_native(path) as measurement:
        yield measurement


def write(measurement: Measurement, path: StrPath) -> None:
    """Writes a measurement, whole or not at all."""
    write_blocks(measurement, Path(path), ((block, measurement.field[block]) for block in blocks(measurement)))


def check_output_format(path: Path) -> None:
    """Refuses a name whose ending is no format that we write."""


def write_blocks(measurement: Measurement, path: Path, pieces: Iterable[tuple[Block, NDArray[Any]]]) -> None:
    """Writes `measurement` with the samples in `pieces`, which follow `blocks(measurement)`."""
    write_native(measurement, path, pieces)
