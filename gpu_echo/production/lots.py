"""Finds the units of a lot, and reads them in batches."""

import dataclasses
import os
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpu_echo import io
from gpu_echo.errors import EchoError, placed
from gpu_echo.measurement import UNFITTED, UNIT, Measurement, fitted, read_warnings
from gpu_echo.messages import CodedWarning
from gpu_echo.production.hashes import path_hash, unit_hashes
from gpu_echo.production.preparation import Setup
from gpu_echo.production.units import as_batch, conformed
from gpu_echo.units import natural_order

DATABASE = "results.sqlite"
_MOST_DOUBTS = 20
_IN_MEMORY = "input "
_BATCH_BYTES = 96 << 20  # of measurements and patterns together; a plan can then take a batch in one chunk
_MOST_IN_A_BATCH = 256
_NOT_UNITS = re.compile(
    r"[.~].*|thumbs\.db|desktop\.ini|(readme|licen[cs]e|notes)\b.*"
    r"|.*\.(toml|md|pdf|png|jpe?g|html?|json|xml|log|sqlite(-wal|-shm)?|part|tmp|bak|docx?|zip|py)",
    re.IGNORECASE,
)


class Entry(NamedTuple):
    """One unit of a lot. With no `problem` and no `stored` result, it is in its batch's field."""

    serial: str
    source: str
    place: int  # on the source's unit axis
    input_hash: str
    problem: str = ""
    stored: int | None = None
    numbered: bool = False  # its serial is only its place

    @property
    def identity(self) -> str:
        """The same for each test of one unit, and different for different units."""
        if not self.numbered:
            return self.serial
        return f"{self.source}#{self.place}" + self.input_hash * self.source.startswith(_IN_MEMORY)


class InMemory(NamedTuple):
    number: int  # among the inputs
    measurement: Measurement


Origin = Path | InMemory
Batch = tuple[list[Entry], NDArray[Any] | None]
Lookup = Callable[[Sequence[Entry]], Sequence[int | None]]  # for neighbours in one source


def serial_of(path: Path) -> str:
    return printable(path.resolve().name if path.is_dir() else path.stem)


def source_of(path: Path) -> str:
    return printable(str(path.resolve()))


def printable(text: str) -> str:
    """A file name that is not valid Unicode could not be stored."""
    return text.encode(errors="backslashreplace").decode()


def members(folder: Path, leave_out: Iterable[Path]) -> tuple[list[Path], list[Path]]:
    """The files and folders in `folder` that are units, in natural order; and the others."""
    own = {path.resolve() for path in leave_out}
    units: list[Path] = []
    others: list[Path] = []
    for path in sorted(folder.iterdir(), key=lambda path: (natural_order(path.name), path.name)):
        if path.resolve() not in own:
            results = os.path.exists(path / DATABASE)  # noqa: PTH110 (Path.exists raises on a folder that is shut)
            (others if results or _NOT_UNITS.fullmatch(path.name) else units).append(path)
    return units, others


def passed_over(folder: Path, others: Sequence[Path]) -> list[str]:
    shown = [printable(path.name) for path in others if not path.name.startswith(".")]
    text = f"In {folder}, not taken for units: {', '.join(shown[:8])}{', …' * (len(shown) > 8)}."
    return [CodedWarning("not-units", text)] if shown else []


def sources(inputs: Sequence[Path | Measurement], leave_out: Sequence[Path]) -> tuple[list[Origin], list[str]]:
    """Each file, folder or measurement that holds units, once and in order; and warnings of what was passed over."""
    found: dict[Path | int, Origin] = {}
    notes: list[str] = []
    for number, given in enumerate(inputs):
        if isinstance(given, Measurement):
            found[number] = InMemory(number, given)
            continue
        if not given.exists():
            raise EchoError(f"{given}: there is no such file or folder. Check the name.")
        units, others = members(given, leave_out) if given.is_dir() else ([given], [])
        if not units:
            raise EchoError(f"{given}: the folder holds no units. Put a file, or a folder of files, in it for each.")
        notes += passed_over(given, others)
        for path in units:
            found.setdefault(path.resolve(), path)
    return list(found.values()), notes


def batch_size(setup: Setup) -> int:
    gauge = setup.judge.gauge
    return int(np.clip(_BATCH_BYTES // (gauge.golden.field.nbytes + gauge.pattern.nbytes), 1, _MOST_IN_A_BATCH))


def batches(path: Origin, setup: Setup, lookup: Lookup, alone: bool) -> Iterator[tuple[Batch, float]]:
    """The units in one source, each batch with the part of the source that it is. A bad source gives errors.

    A unit that `lookup` knows is not judged again. `alone` says that the lot has no other source, so that the units of
    a file with no serials need no prefix.
    """
    if isinstance(path, InMemory):
        units, whole = path.measurement, Entry(str(path.number), f"{_IN_MEMORY}{path.number}", 0, "", numbered=True)
        _note_doubts(units, whole.source, setup)
        yield from _many(units if UNIT in units.axes else as_batch(units), whole, setup, lookup, alone)
        return
    source, reading = source_of(path), dict(setup.spec.read)
    whole = Entry(serial_of(path), source, 0, "")
    try:
        native = path.is_file() and io.format_title(path, **reading) == io.FORMATS["native"].title
        if not native:  # the hash of a text file is far quicker than its numbers
            whole = whole._replace(input_hash=path_hash(path))
            if (stored := lookup([whole])[0]) is not None:
                yield ([whole._replace(stored=stored)], None), 1.0
                return
        with io.open_measurement(path, **reading) as measurement:
            _note_doubts(measurement, printable(str(path)), setup)
            if UNIT in measurement.axes:
                yield from _many(measurement, whole._replace(input_hash=""), setup, lookup, alone)
                return
            if not fitted(measurement).all():
                raise EchoError(UNFITTED)
            whole = whole._replace(input_hash=whole.input_hash or path_hash(path))
            (stored,) = lookup([whole])
            field = (
                None if stored is not None else conformed(_block(measurement, slice(None)), setup.judge.gauge.golden)
            )
        yield ([whole._replace(stored=stored)], field), 1.0
    except (EchoError, OSError) as error:
        yield ([whole._replace(problem=_about(path, error))], None), 1.0


def _note_doubts(measurement: Measurement, place: str, setup: Setup) -> None:
    for warning in read_warnings(measurement):
        if len(setup.doubts) < _MOST_DOUBTS:
            setup.doubts.setdefault(warning, place)


def _about(path: Path, error: Exception) -> str:
    return printable(placed(path, error))


def _block(measurement: Measurement, part: slice) -> Measurement:
    block = tuple(part if name == UNIT else slice(None) for name in measurement.axes)
    coords = {name: values for name, values in measurement.coords.items() if name != UNIT}
    return as_batch(dataclasses.replace(measurement, field=measurement.field[block], coords=coords))


def _many(
    measurement: Measurement, whole: Entry, setup: Setup, lookup: Lookup, alone: bool
) -> Iterator[tuple[Batch, float]]:
    total, step, serials = measurement.sizes[UNIT], batch_size(setup), measurement.coords.get(UNIT)
    marks = np.moveaxis(fitted(measurement), measurement.axes.index(UNIT), 0)
    fits = np.broadcast_to(marks.reshape(len(marks), -1).all(axis=1), total)

    numbered, prefix = serials is None and (total > 1 or whole.numbered), "" if alone else f"{whole.serial}:"

    def entries_at(places: range, hashes: list[str], problem: str = "") -> list[Entry]:
        if serials is not None:
            given = serials[places.start : places.stop]
            names = [f"{own:.15g}" for own in given] if serials.dtype.kind == "f" else list(map(str, given))
        else:
            names = [whole.serial] if total == 1 else [f"{prefix}{place}" for place in places]
        own = zip(names, places, hashes, strict=True)
        return [Entry(name, whole.source, place, digest, problem, None, numbered) for name, place, digest in own]

    for start in range(0, total, step):
        places = range(start, min(total, start + step))
        try:
            units = _block(measurement, slice(places.start, places.stop))
            field = conformed(units, setup.judge.gauge.golden)
        except EchoError as error:
            yield (entries_at(places, [""] * len(places), _about(Path(whole.source), error)), None), len(places) / total
            continue
        entries = entries_at(places, unit_hashes(units, field))
        stored = lookup(entries)
        fresh = fits[places.start : places.stop] & [own is None for own in stored]
        for k in np.flatnonzero(~fresh).tolist():
            own = entries[k]
            entries[k] = own._replace(stored=stored[k]) if fits[own.place] else own._replace(problem=str(UNFITTED))
        yield (entries, field if fresh.all() else field[fresh]), len(places) / total
