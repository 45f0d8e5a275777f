"""The results database. Each batch is one transaction, so a kill or a full disk loses no unit and doubles none.

No result is ever deleted. A run is a row of `lots`, and `members` lists its units in order.
"""

import contextlib
import datetime
import itertools
import json
import math
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from gpu_echo.errors import EchoError
from gpu_echo.production.lots import Entry
from gpu_echo.production.options import Labels
from gpu_echo.production.records import Record, records_of

VERSION = 2
_APPLICATION = int.from_bytes(b"echo")
MOST_PLOTS = 500  # in one run
# What brings a database to each version from the one before.
_VERSION_1 = f"""
CREATE TABLE IF NOT EXISTS setups (fingerprint TEXT PRIMARY KEY, versions TEXT NOT NULL, spec TEXT NOT NULL);
CREATE TABLE IF NOT EXISTS lots (id INTEGER PRIMARY KEY, started TEXT NOT NULL, setup TEXT NOT NULL REFERENCES setups);
CREATE TABLE IF NOT EXISTS results (
    id INTEGER PRIMARY KEY, setup TEXT NOT NULL REFERENCES setups, source TEXT NOT NULL, place INTEGER NOT NULL,
    input_hash TEXT NOT NULL, unit TEXT NOT NULL, verdict TEXT NOT NULL, accepted INTEGER NOT NULL,
    faulty_elements TEXT NOT NULL, message TEXT NOT NULL, judged TEXT NOT NULL, plot TEXT,
    UNIQUE (setup, source, place, input_hash, unit, message));
CREATE TABLE IF NOT EXISTS checks (
    result INTEGER NOT NULL REFERENCES results, number INTEGER NOT NULL, name TEXT NOT NULL, verdict TEXT NOT NULL,
    value REAL, "limit" REAL, margin REAL, uncertainty REAL, frequency_hz REAL,
    PRIMARY KEY (result, number)) WITHOUT ROWID;
CREATE TABLE IF NOT EXISTS members (
    position INTEGER PRIMARY KEY, lot INTEGER NOT NULL REFERENCES lots, result INTEGER NOT NULL REFERENCES results);
CREATE INDEX IF NOT EXISTS members_of_lot ON members (lot, position);
CREATE INDEX IF NOT EXISTS members_of_result ON members (result);
PRAGMA application_id = {_APPLICATION};
"""
_VERSION_2 = """
ALTER TABLE lots ADD COLUMN station TEXT NOT NULL DEFAULT '';
ALTER TABLE lots ADD COLUMN operator TEXT NOT NULL DEFAULT '';
ALTER TABLE lots ADD COLUMN name TEXT NOT NULL DEFAULT '';
ALTER TABLE members ADD COLUMN run INTEGER REFERENCES lots;
ALTER TABLE results ADD COLUMN identity TEXT NOT NULL DEFAULT '';
ALTER TABLE results ADD COLUMN samples_hash TEXT;
ALTER TABLE results ADD COLUMN level_db REAL;
ALTER TABLE results ADD COLUMN phase_deg REAL;
ALTER TABLE results ADD COLUMN removed REAL;
ALTER TABLE results ADD COLUMN elements BLOB;
UPDATE members SET run = lot;
UPDATE results SET identity = CASE
    WHEN unit = CAST(place AS TEXT) AND input_hash LIKE 'xxh3:%' OR unit LIKE '%:' || place THEN source || '#' || place
    ELSE unit END;
CREATE INDEX results_of_identity ON results (identity);
CREATE INDEX results_of_samples ON results (samples_hash, identity);
CREATE INDEX results_of_source ON results (source, place);
"""
_PAGE = 1024  # units
_UNITS = "members JOIN results AS own ON result = own.id"
_LOCK = ".results.lock"
_KEY = "setup = ? AND source = ? AND place = ? AND input_hash = ? AND unit = ?"


TRACE = ("source", "input_hash", "judged", "station", "operator", "lot", "attempts", "first_verdict")
Units = tuple[list[Record], list[tuple[Any, ...]]]  # a page of them, and the `TRACE` of each


class Named:
    """How many units there are of some kind, and the first few."""

    def __init__(self) -> None:
        self.count, self._first = 0, list[str]()

    def add(self, name: str) -> None:
        self.count += 1
        self._first += [name] * (self.count <= 8)

    def __str__(self) -> str:
        more = self.count - len(self._first)
        return ", ".join(self._first) + f" and {more:,} more" * bool(more)


def now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db, self._plots = connection, 0
        self._turn = threading.Lock()  # `find` is called by the thread that reads
        latest: Any = connection.execute("SELECT id, setup FROM lots ORDER BY id DESC").fetchone() or (0, "")
        self.lot: Any = latest[0]
        self._setup: str = latest[1]
        self._earlier: int | None = None

    def begin_lot(
        self,
        fingerprint: str,
        versions: dict[str, str],
        spec_text: str,
        labels: Labels | None = None,
        go_on: bool = False,
    ) -> None:
        """With `go_on`, the run starts with the units of the last one that had this lot's name."""
        names = [own or "" for own in (labels.station, labels.operator, labels.lot)] if labels else [""] * 3
        with self._db:
            self._db.execute(
                "INSERT OR IGNORE INTO setups VALUES (?, ?, ?)", (fingerprint, json.dumps(versions), spec_text)
            )
            (self._earlier,) = self._db.execute("SELECT max(id) FROM lots WHERE name = ?", names[2:]).fetchone()
            self.lot = self._db.execute(
                "INSERT INTO lots VALUES (NULL, ?, ?, ?, ?, ?)", (now(), fingerprint, *names)
            ).lastrowid
            if go_on:
                self._db.execute(
                    "INSERT INTO members SELECT NULL, ?, result, run FROM members WHERE lot = ? ORDER BY position",
                    (self.lot, self._earlier),
                )
        self._setup = fingerprint

    def run(self) -> dict[str, str]:
        """When the run began, and the names that it was given."""
        row = self._db.execute("SELECT started, station, operator, name FROM lots WHERE id = ?", (self.lot,)).fetchone()
        return dict(zip(("started", "station", "operator", "lot"), row, strict=True))

    def _key(self, entry: Entry) -> tuple[Any, ...]:
        return self._setup, entry.source, entry.place, entry.input_hash, entry.serial

    def find(self, entries: Sequence[Entry]) -> list[int | None]:
        """The stored results for these very inputs, which are neighbours in one source, under this very setup.

        An error is always tried again.
        """
        near = "SELECT 1 FROM results WHERE setup = ? AND source = ? AND place BETWEEN ? AND ? LIMIT 1"
        exact = f"SELECT max(id) FROM results WHERE {_KEY} AND message = ''"
        with self._turn:
            if not self._db.execute(near, (*self._key(entries[0])[:3], entries[-1].place)).fetchall():
                return [None] * len(entries)
            return [self._db.execute(exact, self._key(entry)).fetchone()[0] for entry in entries]

    def add(self, entries: Sequence[Entry], results: Sequence[Record | None], whole: str | None = None) -> None:
        """Adds units to the lot. A result is None where the entry has a stored one.

        `whole` is the serial of a source that may be in the lot already. A unit then takes the place of its own earlier
        result, and of the error that the whole source gave. Those stay stored.
        """
        with self._turn, self._db:
            fresh = iter(self._insert([(entry, own) for entry, own in zip(entries, results, strict=True) if own]))
            numbers = [next(fresh) if own else entry.stored for entry, own in zip(entries, results, strict=True)]
            if whole is not None:
                numbers = [
                    own for entry, own in zip(entries, numbers, strict=True) if self._make_way(entry, own, whole)
                ]
            self._db.executemany(f"INSERT INTO members VALUES (NULL, {self.lot:d}, ?, {self.lot:d})", zip(numbers))

    def _make_way(self, entry: Entry, number: int | None, whole: str) -> bool:
        """Takes out of the lot what this result replaces. Returns whether the lot lacks it."""
        self._db.execute(
            "DELETE FROM members WHERE +lot = ? AND result IN "
            "(SELECT id FROM results WHERE source = ? AND place = ? AND unit IN (?, ?) AND id != ?)",
            (self.lot, entry.source, entry.place, entry.serial, whole, number),
        )
        return not self._db.execute(
            "SELECT 1 FROM members WHERE +lot = ? AND result = ?", (self.lot, number)
        ).fetchone()

    def _insert(self, units: list[tuple[Entry, Record]]) -> Sequence[int]:
        """Returns the number of each result."""
        rows, judged = [], now()
        for entry, record in units:
            plot = str(record.plot) if record.plot and self._plots < MOST_PLOTS else None
            self._plots += plot is not None
            outcome = (record.verdict, record.accepted, record.faulty_elements, record.message, judged, plot)
            more = (record.samples_hash, record.level_db, record.phase_deg, record.removed, record.elements)
            rows.append((*self._key(entry), *outcome, entry.identity, *more))
        added = self._db.executemany(f"INSERT OR IGNORE INTO results VALUES (NULL{', ?' * 17})", rows).rowcount
        (last,) = self._db.execute("SELECT last_insert_rowid()").fetchone()
        numbers: Sequence[int] = range(last + 1 - added, last + 1)
        if added < len(rows):  # the same error as before, or another run was quicker
            query = f"SELECT id FROM results WHERE {_KEY} AND message = ?"
            numbers = [self._db.execute(query, (*self._key(entry), own.message)).fetchone()[0] for entry, own in units]
        checks = [
            (number, k, *check)
            for number, (_, record) in zip(numbers, units, strict=True)
            for k, check in enumerate(record.checks)
        ]
        self._db.executemany(f"INSERT OR IGNORE INTO checks VALUES (?{', ?' * 8})", checks)
        return numbers

    def pages(self) -> Iterator[Units]:
        """The lot in order."""
        tests = "FROM results WHERE identity = own.identity"
        units = self._db.execute(
            "SELECT unit, verdict, accepted, faulty_elements, message, ifnull(plot, '') AS plot, level_db, phase_deg, "
            "removed, ifnull(elements, x'') AS elements, (SELECT count(*) FROM checks WHERE checks.result = own.id), "
            "source, input_hash, "
            f"judged, station, operator, name, (SELECT count(DISTINCT input_hash) {tests}), "
            f"(SELECT CASE input_hash WHEN own.input_hash THEN own.verdict ELSE verdict END {tests} ORDER "
            f"BY id LIMIT 1) FROM {_UNITS} JOIN lots ON run = lots.id WHERE lot = ? ORDER BY position",
            (self.lot,),
        )
        checks = self._db.execute(
            'SELECT name, verdict, value, "limit", margin, uncertainty, frequency_hz FROM members '
            "JOIN checks USING (result) WHERE lot = ? ORDER BY position, number",
            (self.lot,),
        )
        coming = map(_with_nan, checks)
        while rows := units.fetchmany(_PAGE):
            *columns, counts = list(zip(*map(_with_nan, rows), strict=True))[: -len(TRACE)]
            own = dict(zip((name for name, *_ in units.description), columns, strict=False))
            own["accepted"] = tuple(map(bool, own["accepted"]))
            own["checks"] = tuple(tuple(itertools.islice(coming, count)) for count in counts)
            yield records_of(**own), [row[-len(TRACE) :] for row in rows]

    def _named(self, query: str, *values: Any) -> Named:
        named = Named()
        for (name,) in self._db.execute(query, values):
            named.add(name)
        return named

    def copies_of(self, samples_hash: str, source: str) -> Named:
        """The units with these samples, from any other source."""
        query = f"SELECT unit FROM {_UNITS} WHERE lot = ? AND samples_hash = ? AND source != ? ORDER BY position"
        return self._named(query, self.lot, samples_hash, source)

    def copies(self, except_hash: str) -> Named:
        """The units whose samples an earlier unit had, in this run or any other."""
        first = "SELECT min(id) FROM results WHERE samples_hash = own.samples_hash"
        return self._named(
            f"SELECT own.unit || ' (of ' || original.unit || ')' FROM {_UNITS} "
            f"JOIN results AS original ON original.id = ({first}) WHERE lot = ? AND own.samples_hash != ? "
            "AND original.identity != own.identity ORDER BY position",
            self.lot,
            except_hash,
        )

    def repeated(self) -> Named:
        """The serials that the lot has more than once."""
        return self._named(f"SELECT unit FROM {_UNITS} WHERE lot = ? GROUP BY unit HAVING count(*) > 1", self.lot)

    def left_out(self) -> Named:
        """The units of the last run of this lot that are not in this one, those that were not accepted first."""
        return self._named(
            f"SELECT unit || ' (' || verdict || ')' FROM {_UNITS} WHERE lot = ? AND identity NOT IN "
            f"(SELECT identity FROM {_UNITS} WHERE lot = ?) "
            "ORDER BY accepted, position",
            self._earlier,
            self.lot,
        )


def _with_nan(row: tuple[Any, ...]) -> tuple[Any, ...]:
    return tuple(math.nan if value is None else value for value in row) if None in row else row


@contextlib.contextmanager
def locked(folder: Path) -> Iterator[None]:
    """One run at a time writes to a folder. SQLite's lock works on every system, and ends when its process does."""
    with contextlib.ExitStack() as stack:
        try:
            lock = stack.enter_context(contextlib.closing(sqlite3.connect(folder / _LOCK, timeout=0)))
            lock.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise EchoError(
                    f"{folder}: another run is writing its results here. Wait for it, or give each run its own folder."
                ) from error
            raise EchoError(f"{folder}: cannot write here ({error}). Check your permission.") from error
        yield


@contextlib.contextmanager
def open_store(path: Path | None) -> Iterator[Store]:
    """Opens or makes the database, at its latest lot. With no path it is temporary."""
    try:
        with contextlib.closing(sqlite3.connect(path or "", timeout=60, check_same_thread=False)) as connection:
            application, version = (
                connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
            )
            if application != _APPLICATION and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise EchoError(f"{path}: this database is not ours. Write to another folder.")
            if version > VERSION:
                raise EchoError(
                    f"{path}: format version {version}, and this release reads {VERSION}. Upgrade gpu-echo."
                )
            if steps := "".join((_VERSION_1, _VERSION_2)[version:]):
                connection.executescript(f"BEGIN IMMEDIATE; {steps} PRAGMA user_version = {VERSION}; COMMIT;")
            yield Store(connection)
    except sqlite3.Error as error:
        raise EchoError(
            f"{path}: {error}. The results stored so far are safe. Free some space, or check the file and your "
            "permission; then run the same command again, and it goes on from there."
        ) from error
