import itertools
import sqlite3
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from types import SimpleNamespace

import pytest
import sqlalchemy as sa

from srmgw.contract import Unavailable
from srmgw.sql import SchemaTooNew, SqlDatabase
from tests.support.ports import free_port
from tests.support.postgres import new_database_url

NUMBERS = sa.table("numbers", sa.column("value"))


def create_numbers(operations):
    operations.create_table("numbers", sa.Column("value", sa.Integer, primary_key=True, autoincrement=False))


def insert(connection, value):
    connection.execute(NUMBERS.insert().values(value=value))


def numbers(database):
    with database.reading() as connection:
        return sorted(connection.scalars(NUMBERS.select()))


@pytest.fixture(params=["sqlite", "postgresql"])
def connect(request, tmp_path):
    url = f"sqlite:///{tmp_path}/state.db" if request.param == "sqlite" else new_database_url()
    with ExitStack() as stack:
        yield lambda: stack.enter_context(closing(SqlDatabase(url)))


@pytest.fixture
def database(connect):
    database = connect()
    database.migrate("test", [create_numbers])
    return database


def test_a_write_is_seen_whole_or_not_at_all(database, connect):
    other = connect()

    def work(connection, *, fail):
        insert(connection, 1)
        assert numbers(other) == []
        if fail:
            raise KeyError
        return "result"

    with pytest.raises(KeyError):
        database.write(work, fail=True)
    assert database.write(work, fail=False) == "result"
    assert numbers(other) == [1]


def test_writes_from_many_threads_and_workers_are_serial(database, connect):
    def append(connection):
        insert(connection, connection.scalar(sa.select(sa.func.count()).select_from(NUMBERS)))

    with ThreadPoolExecutor(6) as pool:
        list(pool.map(lambda worker: worker.write(append), [database, connect(), connect()] * 20))
    assert numbers(database) == list(range(60))


def test_a_broken_constraint_is_not_mistaken_for_an_outage(database):
    database.write(insert, 1)
    with pytest.raises(sa.exc.IntegrityError):
        database.write(insert, 1)


def test_each_migration_step_runs_once_even_when_workers_start_together(connect):
    runs, start = itertools.count(), threading.Barrier(4, timeout=60)
    steps = [create_numbers, lambda operations: insert(operations.get_bind(), next(runs))]

    def begin(database):
        start.wait()
        database.migrate("test", steps)

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(begin, [connect() for _ in range(4)]))
    connect().migrate("test", [*steps, steps[1]])
    assert numbers(connect()) == [0, 1]
    with pytest.raises(SchemaTooNew):
        connect().migrate("test", steps)


def test_a_failed_migration_leaves_nothing(connect):
    database = connect()
    with pytest.raises(ZeroDivisionError):
        database.migrate("test", [create_numbers, lambda _: 1 / 0])
    database.migrate("test", [create_numbers])
    assert numbers(database) == []


def test_sqlite_waits_for_a_worker_that_is_setting_the_file_up(tmp_path, monkeypatch):
    with closing(sqlite3.connect(tmp_path / "state.db", isolation_level=None)) as other:
        other.execute("BEGIN IMMEDIATE")
        monkeypatch.setattr("srmgw.sql.time", SimpleNamespace(monotonic=lambda: 0, sleep=lambda _: other.rollback()))
        with closing(SqlDatabase(f"sqlite:///{tmp_path}/state.db")) as database:
            database.migrate("test", [create_numbers])
        assert not other.in_transaction


def test_sqlite_files_are_private(tmp_path):
    with closing(SqlDatabase(f"sqlite:///{tmp_path}/state.db")) as database:
        database.migrate("test", [create_numbers])
        assert {stat.S_IMODE(path.stat().st_mode) for path in tmp_path.iterdir()} == {0o600}


def test_an_unreachable_server_is_retryable_and_its_password_stays_secret():
    database = SqlDatabase(f"postgresql://srmgw:hunter2@127.0.0.1:{free_port()}/state")
    with pytest.raises(Unavailable) as raised:
        database.write(insert, 1)
    assert "hunter2" not in str(raised.value)


def test_a_dropped_connection_commits_nothing_and_the_next_call_works():
    def dropped(connection):
        insert(connection, 1)
        connection.execute(sa.text("SELECT pg_terminate_backend(pg_backend_pid())"))

    with closing(SqlDatabase(new_database_url())) as database:
        database.migrate("test", [create_numbers])
        with pytest.raises(Unavailable):
            database.write(dropped)
        database.write(insert, 2)
        assert numbers(database) == [2]


@pytest.mark.parametrize("statement", ["SELECT 1", "SELECT 1 / 0"])
def test_a_failed_transaction_leaves_no_lock_in_postgresql(statement):
    def work(connection):
        connection.execute(sa.text(statement))
        raise KeyError

    own = "SELECT oid FROM pg_database WHERE datname = current_database()"
    locks = sa.text(f"SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND database = ({own})")
    with closing(SqlDatabase(new_database_url())) as database:
        assert database.transact(lambda connection: connection.scalar(locks), gate="one") == 2
        with pytest.raises((KeyError, sa.exc.DataError)):
            database.transact(work, gate="one")
        with database.reading() as connection:
            assert connection.scalar(locks) == 0
