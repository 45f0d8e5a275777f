"""The results database. Each batch is one transaction, so a kill or a full disk loses no unit and doubles none.

No result is ever deleted. A run is a row of `lots`, and `members` lists its units in order.
"""

import contextlib
import datetime
import json
import math
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import astuple
from pathlib import Path
from typing import Any

from gpu_echo.errors import EchoError
from gpu_echo.production.judge import CheckResult, UnitResult
from gpu_echo.production.lots import Entry

VERSION = 1
_APPLICATION = int.from_bytes(b"echo")
_MOST_PLOTS = 200  # in one run
_SCHEMA = f"""
BEGIN IMMEDIATE;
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
PRAGMA user_version = {VERSION};
COMMIT;
"""
_KEY = "setup = ? AND source = ? AND place = ? AND input_hash = ? AND unit = ?"


def _now() -> str:
    return datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")


class Store:
    def __init__(self, connection: sqlite3.Connection) -> None:
        self._db, self._plots = connection, 0
        latest: Any = connection.execute("SELECT id, setup FROM lots ORDER BY id DESC").fetchone() or (0, "")
        self.lot: Any = latest[0]
        self._setup: str = latest[1]

    def begin_lot(self, fingerprint: str, versions: dict[str, str], spec_text: str) -> None:
        with self._db:
            self._db.execute(
                "INSERT OR IGNORE INTO setups VALUES (?, ?, ?)", (fingerprint, json.dumps(versions), spec_text)
            )
            self.lot = self._db.execute("INSERT INTO lots VALUES (NULL, ?, ?)", (_now(), fingerprint)).lastrowid
        self._setup = fingerprint

    def _key(self, entry: Entry) -> tuple[Any, ...]:
        return self._setup, entry.source, entry.place, entry.input_hash, entry.serial

    def find(self, entry: Entry) -> int | None:
        """The stored result for this very input under this very setup. An error is always tried again."""
        row = self._db.execute(f"SELECT id FROM results WHERE {_KEY} AND message = ''", self._key(entry)).fetchone()
        return row[0] if row else None

    def add(self, entries: Sequence[Entry], results: Sequence[UnitResult | None]) -> None:
        """Adds units to the lot. A result is None where the entry has a stored one."""
        with self._db:
            for entry, result in zip(entries, results, strict=True):
                number = entry.stored if result is None else self._insert(entry, result)
                self._db.execute("INSERT INTO members VALUES (NULL, ?, ?)", (self.lot, number))

    def _insert(self, entry: Entry, result: UnitResult) -> int:
        plot = json.dumps(result.plot) if result.plot and self._plots < _MOST_PLOTS else None
        self._plots += plot is not None
        outcome = (result.verdict, result.accepted, result.faulty_elements, result.message, _now(), plot)
        added = self._db.execute(
            f"INSERT OR IGNORE INTO results VALUES (NULL{', ?' * 11})", (*self._key(entry), *outcome)
        )
        if not added.rowcount:  # the same error as before, or another run was quicker
            query = f"SELECT id FROM results WHERE {_KEY} AND message = ?"
            return int(self._db.execute(query, (*self._key(entry), result.message)).fetchone()[0])
        rows = [(added.lastrowid, k, *astuple(check)) for k, check in enumerate(result.checks)]
        self._db.executemany(f"INSERT INTO checks VALUES (?{', ?' * 8})", rows)
        return int(added.lastrowid or 0)

    def withdraw(self, source: str) -> None:
        """Takes a source's units out of the lot, because it has been written again. Their results stay stored."""
        with self._db:
            self._db.execute(
                "DELETE FROM members WHERE lot = ? "
                "AND result IN (SELECT id FROM results WHERE setup = ? AND source = ?)",
                (self.lot, self._setup, source),
            )

    def units(self) -> Iterator[tuple[UnitResult, dict[str, str]]]:
        """The lot in order, each unit with its source, the input's hash and when it was judged."""
        rows = self._db.execute(
            "SELECT id, unit, verdict, accepted, faulty_elements, message, plot, source, input_hash, judged "
            "FROM members JOIN results ON result = id WHERE lot = ? ORDER BY position",
            (self.lot,),
        )
        for number, unit, verdict, accepted, faults, message, plot, *trace in rows:
            found = self._db.execute("SELECT * FROM checks WHERE result = ? ORDER BY number", (number,))
            checks = tuple(CheckResult(*(math.nan if x is None else x for x in row[2:])) for row in found)  # type: ignore[arg-type]
            result = UnitResult(unit, verdict, bool(accepted), checks, faults, message, plot and json.loads(plot))
            yield result, dict(zip(("source", "input_hash", "judged"), trace, strict=True))


@contextlib.contextmanager
def open_store(path: Path | None) -> Iterator[Store]:
    """Opens or makes the database, at its latest lot. With no path it is temporary."""
    try:
        with contextlib.closing(sqlite3.connect(path or "", timeout=60)) as connection:
            application, version = (
                connection.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")
            )
            if application != _APPLICATION and connection.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise EchoError(f"{path}: this database is not ours. Write to another folder.")
            if version > VERSION:
                raise EchoError(
                    f"{path}: format version {version}, and this release reads {VERSION}. Upgrade gpu-echo."
                )
            if version == 0:
                connection.executescript(_SCHEMA)
            yield Store(connection)
    except sqlite3.Error as error:
        raise EchoError(
            f"{path}: {error}. The results stored so far are safe. Free some space, or check the file and your "
            "permission; then run the same command again, and it goes on from there."
        ) from error
