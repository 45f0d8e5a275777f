"""Screens a lot, or a folder as it fills."""

import sqlite3
import time
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from gpu_echo import progress
from gpu_echo.messages import CodedWarning
from gpu_echo.plans.overlap import ahead
from gpu_echo.production import lots
from gpu_echo.production.lots import Entry
from gpu_echo.production.preparation import Setup
from gpu_echo.production.records import Record, UnitResult, error_record
from gpu_echo.production.store import Store
from gpu_echo.production.workers import Pool

POLL_S = 0.1
SETTLE_S = 0.5  # a file that has not changed for this long is read
PATIENCE_S = 10.0  # and for this long, an error in it is put down to its not being whole yet

Judged = tuple[list[Entry], list[Record | None], float]


def _gathered(parts: Iterable[tuple[lots.Batch, float]], size: int) -> Iterator[tuple[tuple[list[Entry], float], Any]]:
    """Small batches joined up to `size` units, as a pool takes them."""
    entries: list[Entry] = []
    fields: list[Any] = []
    share = 0.0

    def whole() -> tuple[tuple[list[Entry], float], Any]:
        serials = [entry.serial for entry in entries if not entry.problem and entry.stored is None]
        return (entries, share), (
            serials,
            fields[0] if len(fields) == 1 else np.concatenate(fields),
        ) if serials else None

    for (more, field), part in parts:
        # A unit keeps its own precision, whatever its neighbours have.
        if entries and (
            len(entries) + len(more) > size or (fields and field is not None and field.dtype != fields[0].dtype)
        ):
            yield whole()
            entries, fields, share = [], [], 0.0
        entries, fields, share = entries + more, fields + ([] if field is None else [field]), share + part
    if entries:
        yield whole()


def judged(
    setup: Setup, sources: Sequence[lots.Origin], lookup: lots.Lookup, pool: Pool, alone: bool
) -> Generator[Judged, None, None]:
    """Batch by batch: the entries, their results (None where one is stored), and how many sources that was.

    The reading and hashing, the pool and the caller all work at once.
    """
    with ahead(part for path in sources for part in lots.batches(path, setup, lookup, alone)) as parts:
        for (entries, share), fresh in pool.map(_gathered(parts, lots.batch_size(setup))):
            results = iter(fresh or ())
            own = [
                error_record(entry.serial, entry.problem)
                if entry.problem
                else next(results)
                if entry.stored is None
                else None
                for entry in entries
            ]
            yield entries, own, share


def screen(setup: Setup, sources: Sequence[lots.Origin], store: Store, pool: Pool) -> int:
    """Judges and stores every unit. Returns how many already had a stored result."""
    reused, done, steps = 0, 0.0, 1000
    batches = judged(setup, sources, store.find, pool, alone=len(sources) == 1)
    with progress.stage("Screening", steps) as advance, closing(batches):  # the reader must stop before the store does
        for entries, results, share in batches:
            store.add(entries, results)
            reused += results.count(None)
            before, done = done, done + steps * share / len(sources)
            advance(round(done) - round(before))
    return reused


class FolderWatch:
    """Judges each file or folder that appears in a folder once it is wholly written, and again if it changes."""

    def __init__(
        self,
        setup: Setup,
        folder: Path,
        leave_out: Sequence[Path],
        store: Store,
        pool: Pool,
        warn: Callable[[str], object] = lambda warning: None,
    ) -> None:
        self._setup, self._folder, self._leave_out, self._store, self._pool = setup, folder, leave_out, store, pool
        self._warn, self._away, self._stale = warn, False, True
        self._seen: dict[Path, tuple[object, float]] = {}  # its state, and since when
        self._others: set[Path] = set()
        self._tried: dict[Path, object] = {}
        self._done: dict[Path, object] = {}

    def poll(self, now: float) -> Iterator[UnitResult]:
        """Looks once. Yields each new verdict as soon as it is stored. A folder that is away is waited for."""
        try:
            paths, others = lots.members(self._folder, self._leave_out)
            if fresh := [path for path in others if path not in self._others and path.suffix not in (".part", ".tmp")]:
                for warning in lots.passed_over(self._folder, fresh):
                    self._warn(warning)
            self._others = set(others)
            for path in paths:
                yield from self._look_at(path, now)
            for path in set(self._seen) - set(paths):
                self._forget(path)
        except (OSError, sqlite3.OperationalError) as error:
            if not self._away:
                text = f"The station cannot read its folder or store its results ({error}). It goes on trying."
                self._warn(CodedWarning("station-waiting", text))
            self._away = True
        else:
            self._away = False

    def _forget(self, path: Path) -> None:
        state, done, _ = self._seen.pop(path)[0], self._done.pop(path, None), self._tried.pop(path, None)
        if done is not None and state in (done, None):
            return
        if state is None or _contents(state) not in (_contents(own) for own, _ in self._seen.values()):  # or renamed
            text = f"{lots.printable(str(path))} was taken away before it had a verdict. Measure it again."
            self._warn(CodedWarning("unit-vanished", text))

    def _look_at(self, path: Path, now: float) -> Iterator[UnitResult]:
        state = _state(path)
        if path not in self._seen or self._seen[path][0] != state:
            self._seen[path] = (state, now)
        if state is None or self._done.get(path) == state:
            return
        quiet_s = now - self._seen[path][1]
        if quiet_s < (PATIENCE_S if self._tried.get(path) == state else SETTLE_S):
            return
        self._tried[path] = state
        found = list(judged(self._setup, [path], self._store.find, self._pool, alone=False))
        unfinished = any(result and result.verdict == "error" for _, results, _ in found for result in results)
        if _state(path) != state or (unfinished and quiet_s < PATIENCE_S):
            return
        for entries, results, _ in found:
            self._store.add(entries, results, lots.serial_of(path))
            self._stale = True
            yield from (record.result() for record in results if record)
        self._done[path] = state

    def run(self, tell: Callable[[UnitResult], object], export: Callable[[], bool]) -> None:
        """Until Ctrl-C. The exports follow when the station is idle, and take a tenth of its time at most.

        `export` says whether it could write them.
        """
        due = 0.0
        while True:
            fresh = [tell(result) for result in self.poll(time.monotonic())]
            if self._stale and not fresh and (start := time.monotonic()) >= due:
                self._stale = not export()
                due = start + max(10 * (time.monotonic() - start), self._stale)
            time.sleep(POLL_S)


def _contents(state: Any) -> object:
    return [own[1:3] for own in state or ()]


def _state(path: Path) -> object:
    try:
        files = sorted(path.rglob("*")) if path.is_dir() else [path]
        return tuple((file.name, (stat := file.stat()).st_size, stat.st_mtime_ns, stat.st_ctime_ns) for file in files)
    except OSError:  # it has just been renamed or removed
        return None
