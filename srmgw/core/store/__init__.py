"""The state store: all that a backend cannot hold."""

import time
import uuid
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import sqlalchemy as sa
from alembic import command
from alembic.config import Config
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory

from srmgw.contract import Unavailable
from srmgw.core.errors import refusal_for
from srmgw.core.store.lookups import Rows, Shortcut, Wanted
from srmgw.core.store.schema import nodes
from srmgw.core.store.signals import Signals
from srmgw.sql import SchemaTooNew, SqlDatabase

P = ParamSpec("P")
T = TypeVar("T")

Clock = Callable[[], float]


class Store:
    """One process's handle on the database. Its failures are Refusals."""

    def __init__(self, url: str, clock: Clock = time.time, *, upgrade: bool = True) -> None:
        self.database = SqlDatabase(url)
        self.signals = Signals(self.database)
        self._shortcut = Shortcut(self.database.engine.url)
        self.now = clock
        self.node = uuid.uuid4().hex[:16]
        self._at_work: list[object] = []
        try:
            self._check_schema(upgrade=upgrade)
        except BaseException:
            self.close()
            raise

    def reading(self) -> AbstractContextManager[sa.Connection]:
        return _refusing(self.database.reading())

    def snapshot(self) -> AbstractContextManager[sa.Connection]:
        """Queries that all see one moment."""
        return _refusing(self.database.snapshot())

    def read(self, query: Callable[Concatenate[sa.Connection, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        with self.reading() as connection:
            return query(connection, *args, **kwargs)

    def look_up(self, usual: Wanted, rare: Wanted) -> Sequence[Rows]:
        """For each look-up, the rows with those keys. It is quickest when the second finds none."""
        if (found := self._shortcut.look_up(usual, rare)) is not None:
            return found
        with self.reading() as connection:
            return [
                [row for batch in batches(keys) for row in connection.execute(lookup.query, {"keys": batch})]
                for lookup, keys in (usual, rare)
            ]

    def write(self, work: Callable[Concatenate[sa.Connection, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """One durable transaction. `work` may run again, so it has no other effect."""
        return self.transact(lambda connection: work(connection, *args, **kwargs))

    def write_rows(self, work: Callable[Concatenate[sa.Connection, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        """Like `write`, for work that relies only on rows that it locks, and so never conflicts.

        The ledger locks the files that it reads. A space is locked by `accounting.find(lock=True)`.
        """
        return self.transact(lambda connection: work(connection, *args, **kwargs), row_locks=True)

    def transact(self, work: Callable[[sa.Connection], T], *, row_locks: bool = False, gate: str | None = None) -> T:
        try:
            return self.database.transact(work, row_locks=row_locks, gate=gate)
        except Unavailable as error:
            raise refusal_for(error) from error

    def execute(self, statement: sa.Insert | sa.Update | sa.Delete) -> int:
        """One statement as a transaction. Gives the number of rows it touched."""
        return self.write(lambda connection: connection.execute(statement).rowcount)

    @contextmanager
    def working_on(self, claim: object) -> Iterator[None]:
        """Enter before writing this node's id into a row, and leave after taking it out."""
        self._at_work.append(claim)
        try:
            yield
        finally:
            self._at_work.remove(claim)

    def is_abandoned(self, connection: sa.Connection, node: str | None, claim: object) -> bool:
        """Whether the work behind a claimed row has stopped: its node died, or could not write the outcome."""
        if node == self.node:
            return claim not in self._at_work.copy()
        return connection.scalar(sa.select(nodes.c.id).where(nodes.c.id == node)) is None

    def close(self) -> None:
        self.signals.close()
        self._shortcut.close()
        self.database.close()

    def _check_schema(self, *, upgrade: bool) -> None:
        config = Config()
        config.set_main_option("script_location", str(Path(__file__).with_name("migrations")).replace("%", "%%"))
        scripts = ScriptDirectory.from_config(config)
        with self.database.changing_schema() as connection:
            current = MigrationContext.configure(connection).get_current_revision()
            if current and current not in {script.revision for script in scripts.walk_revisions()}:
                raise SchemaTooNew(f"the state has schema {current}, from a later version of srmgw; upgrade srmgw")
            if upgrade and current != scripts.get_current_head():
                config.attributes["connection"] = connection
                command.upgrade(config, "head")
        self.is_current = upgrade or current == scripts.get_current_head()


@contextmanager
def _refusing(opening: AbstractContextManager[sa.Connection]) -> Iterator[sa.Connection]:
    try:
        with opening as connection:
            yield connection
    except Unavailable as error:
        raise refusal_for(error) from error


def batches(items: Iterable[T], size: int = 900) -> Iterator[list[T]]:
    """By default, few enough for the parameters of one statement."""
    remaining = iter(items)
    while batch := list(islice(remaining, size)):
        yield batch


def beneath(column: sa.ColumnElement[Any], directory: str) -> sa.ColumnElement[bool]:
    stem = directory.rstrip("/")
    return sa.and_(column > stem + "/", column < stem + "0")


def within(column: sa.ColumnElement[Any], path: str) -> sa.ColumnElement[bool]:
    # Bounded as one range first, so that the index is used.
    return sa.and_(column >= path, column < path.rstrip("/") + "0", sa.or_(column == path, beneath(column, path)))
