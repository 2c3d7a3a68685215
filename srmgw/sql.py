"""The SQL database, with the same transaction rules on SQLite and PostgreSQL."""

import os
import random
import sqlite3
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy.exc import DBAPIError, InterfaceError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from srmgw.contract import StorageError, Unavailable

P = ParamSpec("P")
T = TypeVar("T")

_WAIT_SECONDS = 30
_SCHEMA_LOCK = 0x73726D67
_KEY_TAKEN = "23505"
# Serialization failure, deadlock, and a key that another transaction inserted after this one looked.
_CONFLICTS = {"40001", "40P01", _KEY_TAKEN}
_ATTEMPTS = 40

PLUGIN_SCHEMAS = sa.Table(
    "plugin_schemas",
    sa.MetaData(),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("version", sa.Integer, nullable=False),
)


class SchemaTooNew(StorageError):
    """The database was written by a later version."""


class SqlDatabase:
    """Implements the contract's Database."""

    def __init__(self, url: str) -> None:
        parsed = sa.make_url(url)
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(parsed) if self.is_sqlite else _postgresql_engine(parsed)
        self._begin = "BEGIN IMMEDIATE" if self.is_sqlite else "BEGIN ISOLATION LEVEL SERIALIZABLE"
        self._turn = threading.Lock()

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        try:
            with self.engine.connect() as connection:
                yield connection
        except (OperationalError, InterfaceError, PoolTimeout) as error:
            cause = str(getattr(error, "orig", "every connection is in use")).partition("\n")[0]
            raise Unavailable(f"the state database is unavailable: {cause}") from error

    def write(self, work: Callable[Concatenate[sa.Connection, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        for attempt in range(_ATTEMPTS):
            # SQLite has one writer, and would poll for its turn. On PostgreSQL only losers of a conflict queue.
            with self._queued(self.is_sqlite or attempt > 0), self.reading() as connection:
                try:
                    with _transaction(connection, self._begin):
                        return work(connection, *args, **kwargs)
                except DBAPIError as error:
                    state = getattr(error.orig, "sqlstate", None)
                    # A key that is taken on every attempt was no race, and fails as it does on SQLite.
                    if state not in _CONFLICTS or (state == _KEY_TAKEN and attempt == _ATTEMPTS - 1):
                        raise
            time.sleep(random.uniform(0, 0.002 * attempt))
        raise Unavailable("the state database is too busy")

    @contextmanager
    def changing_schema(self) -> Iterator[sa.Connection]:
        """A transaction that no other process's schema change overlaps."""
        begin = self._begin if self.is_sqlite else "BEGIN"
        with self._queued(True), self.reading() as connection, _transaction(connection, begin):
            if not self.is_sqlite:
                connection.execute(sa.select(sa.func.pg_advisory_xact_lock(_SCHEMA_LOCK)))
            yield connection

    def migrate(self, name: str, steps: Sequence[Callable[[Operations], None]]) -> None:
        named = PLUGIN_SCHEMAS.c.name == name
        with self.changing_schema() as connection:
            PLUGIN_SCHEMAS.create(connection, checkfirst=True)
            version = connection.scalar(sa.select(PLUGIN_SCHEMAS.c.version).where(named)) or 0
            if version > len(steps):
                raise SchemaTooNew(f"the tables of {name} have version {version}, and this code knows {len(steps)}")
            if version == len(steps):
                return
            operations = Operations(MigrationContext.configure(connection))
            for step in steps[version:]:
                step(operations)
            connection.execute(PLUGIN_SCHEMAS.delete().where(named))
            connection.execute(PLUGIN_SCHEMAS.insert().values(name=name, version=len(steps)))

    def close(self) -> None:
        self.engine.dispose()

    @contextmanager
    def _queued(self, needed: bool) -> Iterator[None]:
        if needed and not self._turn.acquire(timeout=_WAIT_SECONDS):
            raise Unavailable("the state database is too busy")
        try:
            yield
        finally:
            if needed:
                self._turn.release()


@contextmanager
def _transaction(connection: sa.Connection, begin: str) -> Iterator[None]:
    # Connections are in autocommit so that plain queries cost one round trip; transactions are spelt out.
    connection.exec_driver_sql(begin)
    try:
        yield
        connection.exec_driver_sql("COMMIT")
    except BaseException:
        if not connection.invalidated:
            connection.connection.rollback()
        raise


def _sqlite_engine(url: sa.URL) -> sa.Engine:
    path = Path(url.database or "")
    if not path.exists():
        # It holds signing keys, so it is private from its first byte.
        os.close(os.open(path, os.O_CREAT | os.O_WRONLY, 0o600))
    engine = sa.create_engine(
        url,
        isolation_level="AUTOCOMMIT",
        pool_size=16,
        max_overflow=48,
        pool_use_lifo=True,
        hide_parameters=True,
        connect_args={"timeout": _WAIT_SECONDS},
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        _use_write_ahead_log(connection)
        for pragma in ("synchronous=FULL", "foreign_keys=ON", "secure_delete=FAST"):
            connection.execute(f"PRAGMA {pragma}")

    return engine


def _use_write_ahead_log(connection: sqlite3.Connection) -> None:
    # SQLite does not wait for its lock here, so workers that start together on a new file have to.
    deadline = time.monotonic() + _WAIT_SECONDS
    while True:
        try:
            connection.execute("PRAGMA journal_mode=WAL")
            return
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
        time.sleep(random.uniform(0, 0.02))


def _postgresql_engine(url: sa.URL) -> sa.Engine:
    return sa.create_engine(
        url.set(drivername="postgresql+psycopg"),
        isolation_level="AUTOCOMMIT",
        pool_size=8,
        max_overflow=8,
        pool_use_lifo=True,
        hide_parameters=True,
        connect_args={"connect_timeout": 10},
    )
