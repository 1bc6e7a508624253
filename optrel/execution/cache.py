"""Evaluations in an SQLite file, stored as they are made.

The file keeps SQLite's rollback journal. A write-ahead log is quicker, but does not work between
machines, and leaves the newest values in a second file after a crash.

Format 2 has the tables of format 1. A result may hold several margins for each point, and then
`settings` names the model's modes. A file of format 1 becomes format 2 when it first gets those.
"""

import hashlib
import json
import math
import os
import sqlite3
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from enum import IntEnum
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from optrel.arrays import Array
from optrel.errors import InputError
from optrel.execution.budget import Budget
from optrel.paths import path_of

FORMAT = 2
_APPLICATION = 0x6F70_7472  # "optr"
_BUSY_SECONDS = 60
_EXPENDABLE_SECONDS = 10.0  # of calls in the whole file, which is all that a power cut may cost
_HELD_SECONDS = 0.1  # of calls, whose values share one wait for the disk
_WORTH = "seconds of calls"
_KEYS_A_QUERY = 500
_TABLES = {
    "settings": "(name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "models": "(key TEXT PRIMARY KEY, model INTEGER NOT NULL)",
    "runs": "(run INTEGER PRIMARY KEY AUTOINCREMENT, model INTEGER, max_calls TEXT)",
    "evaluations": "(model INTEGER, kind INTEGER, point BLOB, result BLOB NOT NULL, run INTEGER, "
    "checksum INTEGER NOT NULL, UNIQUE (model, kind, point))",
}


class Kind(IntEnum):
    """What a row of `evaluations` holds."""

    POINT = 0  # the margins, under the inputs themselves
    BLOCK = 1  # the margins at many points, under a digest of them
    GRADIENT = 2  # the user's own gradient, under the inputs


def block_key(x: Array) -> bytes:
    return hashlib.sha256(x.tobytes()).digest()


def _checksum(model: int, kind: int, point: bytes, result: bytes) -> int:
    return zlib.crc32(result, zlib.crc32(point, 4 * model + kind))


class Cache:
    """An open cache file. One that is damaged or foreign is refused before anything is written."""

    def __init__(self, path: Any) -> None:
        self.path = Path(os.path.abspath(os.path.expanduser(path_of("cache", path))))
        self._connection: sqlite3.Connection | None = None
        self.is_precious = True  # whether each write waits for the disk
        try:
            self._check_header()
            self._check_contents()
            self.is_precious = self._worth() > _EXPENDABLE_SECONDS
        except (sqlite3.Error, OSError) as error:
            self.close()
            raise self.refusal(error) from None
        except InputError:
            self.close()
            raise

    @property
    def db(self) -> sqlite3.Connection:
        if self._connection is None:
            self._connection = sqlite3.connect(
                self.path, _BUSY_SECONDS, isolation_level=None, check_same_thread=False
            )
            self._connection.execute("PRAGMA cache_size = -64000")
        return self._connection

    @contextmanager
    def writing(self, seconds: float = 0.0) -> Iterator[sqlite3.Connection]:
        """A transaction, which adds values that took so many seconds.

        A power cut during a write that does not wait for the disk can destroy the whole file. So
        every write waits, unless all that the file holds could be computed again at once.
        """
        if not self.is_precious:
            self.is_precious = self._worth() + seconds > _EXPENDABLE_SECONDS
        self.db.execute(f"PRAGMA synchronous = {'FULL' if self.is_precious else 'OFF'}")
        with self.db:
            self.db.execute("BEGIN IMMEDIATE")
            yield self.db
            if seconds:
                query = "UPDATE settings SET value = value + ? WHERE name=? AND value + 0 <= ?"
                self.db.execute(query, (seconds, _WORTH, _EXPENDABLE_SECONDS))

    def seed(self, fresh: int) -> int:
        """The seed of the first run that had none of its own."""
        return self.setting("seed", fresh)

    def setting(self, name: str, value: Any = None, *, needs_format: int = 1) -> Any:
        """What is recorded under this name. If nothing is yet, `value` is, unless it is None."""
        try:
            if value is not None:
                with self.writing() as db:
                    entry = name, json.dumps(value)
                    db.execute("INSERT OR IGNORE INTO settings VALUES (?, ?)", entry)
                    if db.execute("PRAGMA user_version").fetchone()[0] < needs_format:
                        db.execute(f"PRAGMA user_version = {needs_format}")
            found = self.db.execute("SELECT value FROM settings WHERE name=?", (name,)).fetchone()
            return found and json.loads(found[0])
        except (sqlite3.Error, ValueError) as error:
            raise self.refusal(error) from None

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def refusal(self, error: Exception) -> InputError:
        name = getattr(error, "sqlite_errorname", "")
        trouble = ("BUSY", "LOCKED", "READONLY", "CANTOPEN", "IOERR", "FULL", "PERM")
        if isinstance(error, OSError) or any(word in name for word in trouble):
            return InputError(f"cannot use the cache '{self.path}': {error}")
        return self._refused(f"is damaged ({error})")

    def _refused(self, why: str) -> InputError:
        return InputError(f"the cache '{self.path}' {why}. It is left as it is; name another file.")

    def _worth(self) -> float:
        """The seconds that the stored values took. A file of format 1 does not say."""
        found = self.db.execute("SELECT value + 0 FROM settings WHERE name=?", (_WORTH,)).fetchone()
        return found[0] if found else math.inf

    def _check_header(self) -> None:
        """Look at the file as immutable, since SQLite may alter a foreign one by opening it.

        `open()` will not do: closing it would drop the locks that other threads hold on the file.
        """
        if not self.path.exists():
            if not self.path.parent.is_dir():
                raise InputError(f"the folder of the cache '{self.path}' does not exist")
            return
        if not self.path.is_file():
            raise self._refused("is not a file")
        if not self.path.stat().st_size:
            return
        address = f"file:{quote(os.fsencode(self.path), safe='')}?mode=ro&immutable=1"
        application = version = 0
        with closing(sqlite3.connect(address, uri=True)) as db, suppress(sqlite3.DatabaseError):
            # Or a file in mid-write, whose header is ahead of its length, would pass for damaged.
            db.execute("PRAGMA writable_schema = ON")
            (version,) = db.execute("PRAGMA user_version").fetchone()
            (application,) = db.execute("PRAGMA application_id").fetchone()
        if application != _APPLICATION:
            raise self._refused("is damaged, or is no cache of optrel")
        if not 1 <= version <= FORMAT:
            raise self._refused(f"has format {version}, and this optrel reads up to {FORMAT}")

    def _check_contents(self) -> None:
        with self.writing() as db:
            if db.execute("PRAGMA application_id").fetchone()[0] != _APPLICATION:
                db.execute(f"PRAGMA application_id = {_APPLICATION}")
                db.execute(f"PRAGMA user_version = {FORMAT}")
                for table, columns in _TABLES.items():
                    db.execute(f"CREATE TABLE {table} {columns}")
                db.execute("INSERT INTO settings VALUES (?, 0)", (_WORTH,))
            found = dict(db.execute("SELECT name, sql FROM sqlite_master"))
            if any(found.get(t) != f"CREATE TABLE {t} {c}" for t, c in _TABLES.items()):
                raise self._refused("is damaged (a table is missing or altered)")
            size = db.execute("PRAGMA page_size").fetchone()[0]
            verdict = db.execute("PRAGMA integrity_check(1)").fetchone()[0]
            if verdict != "ok" or self.path.stat().st_size % size:
                raise self._refused("is damaged (it fails SQLite's check)")
            db.create_function("crc", 4, _checksum, deterministic=True)
            query = "SELECT 1 FROM evaluations WHERE checksum != crc(model, kind, point, result)"
            if db.execute(query).fetchone():
                raise self._refused("is damaged (a value does not match its checksum)")


class Shelf:
    """One model's part of a cache, for one run.

    `changed` names a file of the model that is no longer as it was when `key` was taken.
    """

    def __init__(
        self,
        cache: Cache,
        key: str,
        changed: Callable[[], Path | None],
        budget: Budget,
        warnings: list[str],
    ) -> None:
        self.cache = cache
        self._changed, self._budget, self._warnings = changed, budget, warnings
        self._stale = False
        self._held: list[tuple[Any, ...]] = []
        self._held_seconds = 0.0
        try:
            with cache.writing() as db:
                query = "INSERT OR IGNORE INTO models SELECT ?, 1 + count(*) FROM models"
                db.execute(query, (key,))
                query = "SELECT model FROM models WHERE key=?"
                (self._model,) = db.execute(query, (key,)).fetchone()
                self._run = None if budget.max_calls is None else self._join_run(db)
        except sqlite3.Error as error:
            raise cache.refusal(error) from None

    def setting(self, name: str, value: Any = None, *, needs_format: int = 1) -> Any:
        """What is recorded of this model under a name. If nothing is yet, `value` is."""
        name = f"{name} of model {self._model}"
        return self.cache.setting(name, value, needs_format=needs_format)

    def modes(self, given: tuple[str, ...] = ()) -> tuple[str, ...]:
        """The modes that the stored margins follow. The first that are `given` are recorded."""
        return tuple(self.setting("modes", given or None, needs_format=2) or ())

    def fetch(self, kind: Kind, costs: Mapping[bytes, int]) -> dict[bytes, Array]:
        """What is stored under these keys. `costs` gives the calls that each stands for."""
        keys = list(costs)
        rows: list[tuple[bytes, bytes, int | None]] = []
        with self._reported("read"):
            for i in range(0, len(keys), _KEYS_A_QUERY):
                part = keys[i : i + _KEYS_A_QUERY]
                rows += self.cache.db.execute(
                    "SELECT point, result, run FROM evaluations "
                    f"WHERE model=? AND kind=? AND point IN ({','.join('?' * len(part))})",
                    (self._model, int(kind), *part),
                )
        if self._run is not None:
            replayed = sum(costs[point] for point, _, run in rows if run == self._run)
            self._budget.replayed += int(min(replayed, self._budget.calls_left))
        self._budget.reused += sum(costs[point] for point, _, _ in rows)
        return {point: np.frombuffer(result, "<f8") for point, result, _ in rows}

    def store(self, kind: Kind, entries: Iterable[tuple[bytes, Any]], seconds: float) -> None:
        if not self._stale and (path := self._changed()):
            self._stale = True
            self._warnings.append(
                f"'{path}' changed during the run, so later values were not cached. "
                "The result may mix two versions of the model."
            )
        if self._stale:
            return
        head = (self._model, int(kind))
        packed = ((point, np.asarray(result, "<f8").tobytes()) for point, result in entries)
        self._held += [(*head, *entry, self._run, _checksum(*head, *entry)) for entry in packed]
        self._held_seconds += seconds
        if self._held_seconds >= _HELD_SECONDS or not self.cache.is_precious:
            self._write()

    def finish(self, key: str) -> None:
        """Close the run. `key` is the model's key now, after whatever its own calls did to it."""
        if self._held:
            self._write()
        with suppress(sqlite3.Error), self.cache.writing() as db:
            db.execute("INSERT OR IGNORE INTO models VALUES (?, ?)", (key, self._model))
            if self._budget.ran_out_of_calls:  # so the same command goes on, with as many again
                db.execute("DELETE FROM runs WHERE run=?", (self._run,))

    def _write(self) -> None:
        rows, seconds, self._held, self._held_seconds = self._held, self._held_seconds, [], 0.0
        with self._reported("written"), self.cache.writing(seconds) as db:
            db.executemany("INSERT OR IGNORE INTO evaluations VALUES (?, ?, ?, ?, ?, ?)", rows)

    def _join_run(self, db: sqlite3.Connection) -> int | None:
        """The earlier attempt with this model and this `max_calls`, or else a new run."""
        run = (self._model, str(self._budget.max_calls))
        found = db.execute("SELECT run FROM runs WHERE model=? AND max_calls=?", run).fetchone()
        if found:
            return found[0]
        return db.execute("INSERT INTO runs (model, max_calls) VALUES (?, ?)", run).lastrowid

    @contextmanager
    def _reported(self, verb: str) -> Iterator[None]:
        """A full disk is no reason to give up a long run."""
        try:
            yield
        except sqlite3.Error as error:
            warning = f"The cache could not be {verb} ({error}), so it may lack values of this run."
            if warning not in self._warnings:
                self._warnings.append(warning)
