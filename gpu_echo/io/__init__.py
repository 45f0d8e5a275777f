"""Reading and writing measurements: the choice of format."""

import dataclasses
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from gpu_echo.errors import EchoError
from gpu_echo.io.folder import read_folder
from gpu_echo.io.formats import FORMATS, recognise
from gpu_echo.io.native import heeding_options, open_native
from gpu_echo.io.outputs import check_output_format, write_blocks
from gpu_echo.io.source import Source
from gpu_echo.measurement import Measurement, blocks, check_measurement
from gpu_echo.reading import Reading

__all__ = ["check_output_format", "format_title", "open_measurement", "read", "read_antennas", "write", "write_blocks"]

StrPath = str | os.PathLike[str]


def read(
    path: StrPath,
    *,
    parameter: str | None = None,
    drop_incomplete: bool = False,
    input_format: str | None = None,
    columns: str | None = None,
    variables: str | None = None,
    sheet: str | None = None,
    name_pattern: str | None = None,
    units: str | None = None,
    frequencies: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> Measurement:
    """Reads a measurement from a file, or from a folder with a file for each angle, frequency, element and so on.

    The format is recognised by content. How the file was understood is told in `attrs["read_notes"]`, and guesses
    that could be wrong in `attrs["read_warnings"]`. Each option takes the same text as its command-line flag.

    Args:
        path: The file or folder.
        parameter: The trace to read, such as "S43". A two-port file gives S21.
        drop_incomplete: Leave out angles with missing or unreadable points, where otherwise they are an error.
        input_format: The format, if it is not to be recognised, such as "table".
        columns: The meaning of each column of a table, such as "angle_deg,freq_GHz,skip,dB,phase_deg".
        variables: The variables of a MATLAB or NumPy file, such as "field=data,angle=az,frequency=f".
        sheet: The name of the sheet of a workbook.
        name_pattern: What the names in a folder hold, such as "az{angle}_*.s2p" or "Patch{element}.mat".
        units: Units that replace the file's, such as "frequency=MHz,angle=rad,phase=rad,magnitude=dB,length=mm".
        frequencies: The frequencies of a file that states none, such as "10GHz" or "9GHz,10GHz".
        decimal: The decimal mark, "point" or "comma".
        encoding: The code page of text that is not Unicode, such as "cp1251" or "shift_jis".

    Raises:
        EchoError: If the input is damaged or ambiguous.
    """
    options = Reading(
        parameter=parameter,
        drop_incomplete=drop_incomplete,
        input_format=input_format,
        columns=columns,
        variables=variables,
        sheet=sheet,
        name_pattern=name_pattern,
        units=units,
        frequencies=frequencies,
        decimal=decimal,
        encoding=encoding,
    )
    path = Path(path)
    with _reading(path):
        if not path.is_dir():
            return FORMATS[recognise(path, options)].read(Source(path, options))
        return read_folder(Source(path, options), _series_reader(options))


def read_antennas(folder: Path, other: str, **reading: Any) -> Measurement:
    """As `read`, for a folder that is known to be a chamber's, with `probe` or `unit` as its `other` axis."""
    source = Source(folder, Reading(**reading))
    with _reading(folder):
        return read_folder(source, _series_reader(source.options), other)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        with np.errstate(all="ignore"):  # what overflows becomes infinite, and is then reported with its line
            yield
    except OSError as error:
        raise EchoError(
            f"{error.filename or path}: cannot read ({error.strerror or error}). Check the path and your permission."
        ) from error


def _series_reader(options: Reading) -> Callable[[Path], Measurement]:
    """Reads the files of a folder. After a Touchstone file, the next is tried as one before it is recognised."""
    known: str | None = None
    options = dataclasses.replace(options, name_pattern=None)

    def read_next(path: Path) -> Measurement:
        nonlocal known
        if known == "touchstone" and path.is_file():
            with suppress(EchoError):
                return FORMATS[known].read(Source(path, options))
        known = recognise(path, options)
        return FORMATS[known].read(Source(path, options))

    return read_next


def format_title(path: Path, **reading: Any) -> str:
    """The name of the format in which `path` is read."""
    with _reading(path):
        return "folder" if path.is_dir() else FORMATS[recognise(path, Reading(**reading))].title


@contextmanager
def open_measurement(path: Path, **reading: Any) -> Iterator[Measurement]:
    """As `read`, but a native file's field stays on disk and is read block by block."""
    if format_title(path, **reading) == FORMATS["native"].title:
        source = Source(path, Reading(**reading))
        FORMATS["native"].warn_of_idle_options(source)
        with open_native(path) as measurement:
            yield heeding_options(source, measurement)
    else:
        yield read(path, **reading)


def write(measurement: Measurement, path: StrPath) -> None:
    """Writes a measurement, whole or not at all, in the format that the ending of `path` names."""
    check_measurement(measurement)
    write_blocks(measurement, Path(path), ((block, measurement.field[block]) for block in blocks(measurement)))
