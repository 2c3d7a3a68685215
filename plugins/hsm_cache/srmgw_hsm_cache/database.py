"""An SQLite file that lives with the storage, so that losing the gateway's state loses no file."""

import fcntl
import os
import queue
import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from srmgw.contract import NoSpace, StorageError, Unavailable
from srmgw_hsm_cache.disk import locked_directory, translated

_VERSION = 1
_WAIT_SECONDS = 30


class LocalDatabase:
    """Opened on first use, and shared by the threads and processes of one host."""

    def __init__(self, path: Path, schema: str) -> None:
        self._path = path
        self._schema = schema
        self._idle: queue.LifoQueue[sqlite3.Connection] = queue.LifoQueue()
        self._turn = threading.Lock()
        self._created = False

    def rows(self, query: str, *values: object) -> Sequence[Any]:
        with self.reading() as connection:
            return connection.execute(query, values).fetchall()

    def execute(self, statement: str, *values: object, durable: bool = True) -> int:
        with self.writing(durable=durable) as connection:
            return connection.execute(statement, values).rowcount

    @contextmanager
    def reading(self) -> Iterator[sqlite3.Connection]:
        try:
            try:
                connection = self._idle.get_nowait()
            except queue.Empty:
                connection = self._connect()
            try:
                yield connection
            finally:
                self._idle.put(connection)
        except sqlite3.DatabaseError as error:
            if isinstance(error, sqlite3.IntegrityError | sqlite3.ProgrammingError):
                raise
            kind = NoSpace if error.sqlite_errorcode == sqlite3.SQLITE_FULL else Unavailable
            raise kind(f"{self._path.name} cannot be used: {error}") from error

    @contextmanager
    def writing(self, *, durable: bool = True) -> Iterator[sqlite3.Connection]:
        """One transaction. Unless `durable`, a power cut may undo it, though a killed process does not."""
        with self._turn, self.reading() as connection:
            connection.execute(f"PRAGMA synchronous={'FULL' if durable else 'NORMAL'}")
            connection.execute("BEGIN IMMEDIATE")
            try:
                yield connection
                connection.execute("COMMIT")
            finally:
                connection.rollback()

    def close(self) -> None:
        with suppress(queue.Empty):
            while True:
                self._idle.get_nowait().close()

    def _connect(self) -> sqlite3.Connection:
        with translated(), locked_directory(self._path.parent, fcntl.LOCK_EX):
            # Starting afresh would make every file seem deleted.
            if self._created and not os.path.exists(self._path):
                raise Unavailable(f"{self._path.name} has gone from the storage")
            connection = sqlite3.connect(self._path, _WAIT_SECONDS, isolation_level=None, check_same_thread=False)
            (version,) = connection.execute("PRAGMA user_version").fetchone()
            if version > _VERSION:
                connection.close()
                raise StorageError(f"{self._path.name} is from a later version of srmgw; upgrade srmgw")
            if not version:
                connection.execute("PRAGMA journal_mode=WAL")
                connection.executescript(f"BEGIN; {self._schema}; PRAGMA user_version={_VERSION}; COMMIT")
            self._created = True
        return connection
