"""Outputs are written whole or not at all, and never over an input."""

import os
import platform
import re
import secrets
import shutil
import time
import zlib
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from contextvars import ContextVar
from itertools import count
from pathlib import Path
from typing import cast

from gpu_echo.errors import EchoError

_LOCKED = "this file is open in another program, such as Excel, or is read-only"
_spares: dict[Path, Path] = {}  # so that a station, which writes again and again, makes only one of each
_DRAFT = re.compile(r"\.(?P<output>.+)\.((?P<machine>[0-9a-f]{8})-(?P<process>\d{1,9})-)?[0-9a-f]{8}\.part")
_ABANDONED_S = 86_400
_waiting: ContextVar[list[tuple[Path, Path]] | None] = ContextVar("waiting", default=None)


@contextmanager
def together() -> Iterator[None]:
    """What is written within the block takes its place at the end, and only if all of it ends well."""
    waiting: list[tuple[Path, Path]] = []
    token = _waiting.set(waiting)
    try:
        yield
        if kept := [told for draft, path in waiting if (told := _put_in_place(draft, path))]:
            raise EchoError(" ".join(kept))
    finally:
        _waiting.reset(token)
        for draft, _ in waiting:
            _discard(draft)


def _put_in_place(draft: Path, path: Path) -> str | None:
    """Windows cannot replace a file that is open. The work is then kept under another name, and this says which."""
    with writing(path):
        try:
            draft.replace(path)
        except PermissionError:
            names = (path.with_stem(f"{path.stem}-{n}") for n in count(2))
            spare = _spares.setdefault(path, next(name for name in names if not name.exists()))
            draft.replace(spare)
            return f"{path}: {_LOCKED}, so the result was kept as {spare.name}."
    return None


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a temporary path beside `path`, which takes its place only if the block ends well."""
    check_writable(path)
    with _draft(path) as draft:
        yield draft
        with draft.open("r+b") as file:
            os.fsync(file.fileno())


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, "utf-8", "replace")


@contextmanager
def replacing_folder(path: Path) -> Iterator[Path]:
    """As `replacing`, for a new folder. Nothing that is already there is replaced."""
    if path.exists():
        raise EchoError(f"{path}: this exists, and the output is a new folder. Remove it, or choose another name.")
    check_writable(path)
    with _draft(path) as draft:
        draft.mkdir()
        yield draft


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Reports a failure to write as one of `path`."""
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        raise EchoError(
            f"{path}: cannot write ({cause}). Check the free space and your permission, and that no other "
            "program has the file open."
        ) from error


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    draft = _beside(path)
    with ExitStack() as stack:
        if _waiting.get() is None:
            stack.enter_context(together())
        try:
            with writing(path):
                yield draft
        except BaseException:
            _discard(draft)
            raise
        cast(list[tuple[Path, Path]], _waiting.get()).append((draft, path))


def _beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:50]}.{_machine()}-{os.getpid()}-{secrets.token_hex(4)}.part")


def _machine() -> str:
    return f"{zlib.crc32(platform.node().encode(errors='replace')):08x}"


def remove_abandoned(folder: Path, outputs: Collection[str] = ()) -> None:
    """Removes the drafts that killed processes left. The caller knows that no other is writing these `outputs`."""
    with suppress(OSError):
        for draft in folder.glob(".*.part"):
            with suppress(OSError):
                if (found := _DRAFT.fullmatch(draft.name)) and (found["output"] in outputs or _abandoned(draft, found)):
                    _discard(draft)


def _abandoned(draft: Path, name: re.Match[str]) -> bool:
    if name["machine"] == _machine() and os.name == "posix":  # elsewhere, signal 0 is no mere question
        try:
            os.kill(int(name["process"]), 0)
        except ProcessLookupError:
            return True
    return time.time() - draft.stat().st_mtime > _ABANDONED_S


def _discard(draft: Path) -> None:
    if draft.is_dir():
        shutil.rmtree(draft)
    elif draft.exists():
        draft.unlink()


def try_writing(path: Path) -> None:
    """Shows now that a folder cannot be written to, or that a file in it cannot be replaced."""
    remove_abandoned(path.parent)
    with writing(path):
        try:
            path.open("r+b").close()
        except FileNotFoundError:
            pass
        except PermissionError as error:
            raise EchoError(f"{path}: {_LOCKED}. Close it, or choose another name.") from error
        (draft := _beside(path)).touch()
        draft.unlink()


def check_writable(path: Path) -> None:
    """Refuses an output that cannot be a file."""
    if path.exists() and not path.is_file():
        raise EchoError(f"{path}: this is a folder or a device, and is never replaced. Give a new file name.")
    if not path.parent.is_dir():
        raise EchoError(f"{path}: the folder {path.parent} does not exist. Make it, or write somewhere else.")


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuses, before any work is done, outputs that would land on an input or on each other."""
    sources = [source for source in inputs if source.exists()]
    seen: set[Path] = set()
    for output in outputs:
        check_writable(output)
        target = output.resolve()
        if target in seen:
            raise EchoError(f"{output}: two outputs have this name. Give each its own.")
        seen.add(target)
        for source in sources:
            if output.exists() and output.samefile(source):
                raise EchoError(f"{output}: this is an input, and inputs are never overwritten. Choose another name.")
            # A CSV file left in the folder would be read as one more angle next time.
            if source.resolve() in target.parents and target.suffix.lower() not in (".h5", ".hdf5", ".html"):
                raise EchoError(f"{output}: this is inside the input folder {source}. Write it outside that folder.")
            if source.resolve() in target.parents and output.exists():
                raise EchoError(
                    f"{output}: this file is in the input folder {source}, and inputs are never overwritten. "
                    "Write outside that folder."
                )
