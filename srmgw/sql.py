"""The SQL database, with the same transaction rules on SQLite and PostgreSQL.

SQLite runs one transaction at a time. On PostgreSQL they are serializable, and one that keeps losing conflicts runs
alone. Those on the path of every transfer lock rows instead: PostgreSQL finds serialization conflicts by index page,
and all new rows share a page.
"""

import hashlib
import os
import random
import select
import sqlite3
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import sqlalchemy as sa
from alembic.migration import MigrationContext
from alembic.operations import Operations
from sqlalchemy.exc import DBAPIError, InterfaceError, InvalidatePoolError, OperationalError
from sqlalchemy.exc import TimeoutError as PoolTimeout

from srmgw.contract import StorageError, Unavailable

P = ParamSpec("P")
T = TypeVar("T")

_WAIT_SECONDS = 30
_SCHEMA_LOCK = 0x73726D67
_SCHEMA_CHANGE = (
    "BEGIN ISOLATION LEVEL READ COMMITTED; SET LOCAL lock_timeout = 0;"
    f" SET LOCAL idle_in_transaction_session_timeout = 0; SELECT pg_advisory_xact_lock({_SCHEMA_LOCK})"
)
_SNAPSHOT = "BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY; SET LOCAL idle_in_transaction_session_timeout = 0"
_READ_ONLY = "25006"
_KEY_TAKEN = "23505"
# Serialization failure, deadlock, and a key that another transaction inserted after this one looked.
_CONFLICTS = {"40001", "40P01", _KEY_TAKEN}
_ATTEMPTS = 12
_ATTEMPTS_BESIDE_OTHERS = 2
_OUTAGE_SECONDS = 5
"""How long calls wait for a server that has just gone, so that a restart passes unnoticed."""

_EVERYTHING = "everything"
_ROW_LOCKS = "row_locks"

# A host that vanishes in mid-transaction must not keep its locks, and a commit must be durable when it returns.
_SESSION = f"""
    SET idle_in_transaction_session_timeout = '{_WAIT_SECONDS - 10}s'; SET lock_timeout = '{_WAIT_SECONDS}s';
    SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 5; SET tcp_keepalives_count = 3; SET jit = off;
    SELECT set_config('synchronous_commit', 'on', false) WHERE current_setting('synchronous_commit') = 'off'
"""
_LINK = {
    "connect_timeout": 10,
    "keepalives_idle": 10,
    "keepalives_interval": 5,
    "keepalives_count": 3,
    "tcp_user_timeout": 30_000,
    "application_name": "srmgw",
}

PLUGIN_SCHEMAS = sa.Table(
    "plugin_schemas",
    sa.MetaData(),
    sa.Column("name", sa.Text, primary_key=True),
    sa.Column("version", sa.Integer, nullable=False),
)


class SchemaTooNew(StorageError):
    """The database was written by a later version."""


class OutcomeUnknown(Unavailable):
    """The connection broke during COMMIT. The transaction is not run again, since it may have taken effect."""


class SqlDatabase:
    """Implements the contract's Database."""

    def __init__(self, url: str) -> None:
        parsed = sa.make_url(url)
        self.is_sqlite = parsed.get_backend_name() == "sqlite"
        self.engine = _sqlite_engine(parsed) if self.is_sqlite else _postgresql_engine(parsed)
        self.counts: Counter[str] = Counter()
        """Of this process's `transactions`, and of their `conflicts` and `lost_connections`."""
        self._turn = threading.Lock()
        self._has_connected = False
        self._down_since: float | None = None

    @contextmanager
    def reading(self) -> Iterator[sa.Connection]:
        try:
            with self._connect() as connection:
                yield connection
        except (DBAPIError, PoolTimeout) as error:
            if isinstance(error, DBAPIError) and not _is_outage(error):
                raise
            cause = str(getattr(error, "orig", "every connection is in use")).partition("\n")[0]
            raise Unavailable(f"the state database is unavailable: {cause}") from error

    def write(self, work: Callable[Concatenate[sa.Connection, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        return self.transact(lambda connection: work(connection, *args, **kwargs))

    def transact(self, work: Callable[[sa.Connection], T], *, row_locks: bool = False, gate: str | None = None) -> T:
        """With `row_locks` the transaction is not serializable, so `work` must lock the rows that it relies on.

        Transactions that name the same `gate` do not overlap, unless both have `row_locks`.
        """
        self.counts["transactions"] += 1
        for attempt in range(_ATTEMPTS):
            alone = attempt >= _ATTEMPTS_BESIDE_OTHERS
            # SQLite would poll for its turn, and a queue in the server would take up the pool.
            with self._queued(self.is_sqlite or alone), self.reading() as connection:
                connection.info[_ROW_LOCKS] = row_locks and not self.is_sqlite
                try:
                    with _transaction(connection, *self._brackets(row_locks, gate, alone)):
                        return work(connection)
                except DBAPIError as error:
                    state = getattr(error.orig, "sqlstate", None)
                    # A key that is taken with nobody else at work was no race, and fails as it does on SQLite.
                    if not (state in _CONFLICTS or error.connection_invalidated) or (state == _KEY_TAKEN and alone):
                        raise
                    self.counts["lost_connections" if error.connection_invalidated else "conflicts"] += 1
                finally:
                    if not connection.invalidated:
                        connection.info[_ROW_LOCKS] = False
            time.sleep(random.uniform(0, 0.002 * attempt))
        raise Unavailable("the state database is too busy")

    @contextmanager
    def snapshot(self) -> Iterator[sa.Connection]:
        """Queries that all see one moment, and hold no writer up."""
        begin = "BEGIN" if self.is_sqlite else _SNAPSHOT
        with self.reading() as connection, _transaction(connection, begin):
            yield connection

    @contextmanager
    def changing_schema(self) -> Iterator[sa.Connection]:
        """A transaction that no other process's schema change overlaps."""
        begin = "BEGIN IMMEDIATE" if self.is_sqlite else _SCHEMA_CHANGE
        with self._queued(True), self.reading() as connection, _transaction(connection, begin):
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

    def _connect(self) -> sa.Connection:
        while True:
            try:
                connection = self.engine.connect()
            except OperationalError:
                since = self._down_since = self._down_since or time.monotonic()
                if self.is_sqlite or not self._has_connected or time.monotonic() - since > _OUTAGE_SECONDS:
                    raise
                time.sleep(random.uniform(0.05, 0.2))
            else:
                self._has_connected, self._down_since = True, None
                return connection

    def _brackets(self, row_locks: bool, gate: str | None, alone: bool) -> tuple[str, str | None]:
        """What begins a transaction, and what frees the locks that outlast it."""
        if self.is_sqlite:
            return "BEGIN IMMEDIATE", None
        # Always in this order, or they could deadlock.
        locks = [*([(gate, not row_locks)] if gate else []), (_EVERYTHING, alone)]
        if row_locks:
            return f"BEGIN ISOLATION LEVEL READ COMMITTED; {_locking(locks, 'xact_')}", None
        # Taken beforehand, since a serializable transaction that waited would not see what it had waited for.
        begin = f"BEGIN; {_locking(locks, '')}; COMMIT; BEGIN ISOLATION LEVEL SERIALIZABLE"
        return begin, "SELECT pg_advisory_unlock_all()"

    @contextmanager
    def _queued(self, needed: bool) -> Iterator[None]:
        if needed and not self._turn.acquire(timeout=_WAIT_SECONDS):
            raise Unavailable("the state database is too busy")
        try:
            yield
        finally:
            if needed:
                self._turn.release()


def has_row_locks(connection: sa.Connection) -> bool:
    """Whether this transaction has to lock what it reads."""
    return bool(connection.info.get(_ROW_LOCKS))


def hold_gate(connection: sa.Connection, gate: str, *, alone: bool) -> None:
    """Until the transaction ends. Outside one, this waits for those who hold the gate now."""
    if connection.dialect.name == "postgresql":
        connection.exec_driver_sql(_locking([(gate, alone)], "xact_"))


def _locking(locks: Sequence[tuple[str, bool]], scope: str) -> str:
    calls = (f"pg_advisory_{scope}lock{'' if alone else '_shared'}({_lock_number(name)})" for name, alone in locks)
    return f"SELECT {', '.join(calls)}"


def _lock_number(name: str) -> int:
    return int.from_bytes(hashlib.blake2b(name.encode(), digest_size=7).digest())


def _is_outage(error: DBAPIError) -> bool:
    # A standby that has taken the primary's address refuses writes.
    read_only = getattr(error.orig, "sqlstate", None) == _READ_ONLY
    return isinstance(error, OperationalError | InterfaceError) or error.connection_invalidated or read_only


@contextmanager
def _transaction(connection: sa.Connection, begin: str, unlock: str | None = None) -> Iterator[None]:
    # Connections are in autocommit so that plain queries cost one round trip; transactions are spelt out.
    try:
        connection.exec_driver_sql(begin)
        yield
        _commit(connection, f"COMMIT; {unlock}" if unlock else "COMMIT")
    except BaseException as error:
        if getattr(getattr(error, "orig", None), "sqlstate", None) == _READ_ONLY:
            connection.invalidate()
        if not connection.invalidated:
            _roll_back(connection, unlock)
        raise


def _commit(connection: sa.Connection, statement: str) -> None:
    try:
        connection.exec_driver_sql(statement)
    except DBAPIError as error:
        if error.connection_invalidated:
            raise OutcomeUnknown("the state database went away before it confirmed a change; try again") from error
        raise


def _roll_back(connection: sa.Connection, unlock: str | None) -> None:
    try:
        if unlock:
            # At one go, since nothing would free the locks of a process that was stopped in between.
            connection.exec_driver_sql(f"ROLLBACK; {unlock}")
        else:
            connection.connection.rollback()
    except Exception:
        # Closing it ends the transaction and frees the locks just the same.
        with suppress(Exception):
            connection.invalidate()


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
    engine = sa.create_engine(
        url.set(drivername="postgresql+psycopg"),
        isolation_level="AUTOCOMMIT",
        pool_size=8,
        max_overflow=8,
        pool_use_lifo=True,
        hide_parameters=True,
        connect_args={name: value for name, value in _LINK.items() if name not in url.query},
    )

    @sa.event.listens_for(engine, "connect")
    def configure(connection: Any, _record: object) -> None:
        connection.execute(_SESSION)
        connection.commit()

    @sa.event.listens_for(engine, "checkout")
    def drop_if_stale(connection: Any, _record: object, _proxy: object) -> None:
        # A server speaks to an idle connection only to say goodbye, so this needs no round trip.
        watched = select.poll()
        watched.register(connection.fileno(), select.POLLIN)
        if watched.poll(0):
            raise InvalidatePoolError

    return engine
