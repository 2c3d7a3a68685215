"""A journal of changes that span a backend and the store.

An intent is written before the backend changes, and removed in the transaction that records the change. While it
stands it locks its paths and all beneath them. One that is left behind is repaired by looking at the backend.
"""

import logging
import time
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, TypeVar

import sqlalchemy as sa

from srmgw.contract import StorageError
from srmgw.core import paths
from srmgw.core.errors import Reason, Refusal
from srmgw.core.mounts import Mount
from srmgw.core.store import Store
from srmgw.core.store.schema import intents
from srmgw.core.workers import check_awaited
from srmgw.sql import hold_gate

log = logging.getLogger(__name__)

T = TypeVar("T")
Work = Callable[[sa.Connection], T]

INSPECT = "inspect"
"""The action of an intent that only keeps its paths still."""

_PATIENCE_SECONDS = 10


@dataclass(frozen=True, slots=True)
class Intent:
    id: str
    mount: Mount
    paths: Sequence[str]
    details: dict[str, Any]
    store: Store

    def finish(self, work: Work[object] | None = None, *, row_locks: bool = False) -> None:
        """Record the outcome and unlock, as one transaction. Does nothing if a repair came first."""

        def record(connection: sa.Connection) -> None:
            if connection.execute(intents.delete().where(intents.c.id == self.id)).rowcount and work:
                work(connection)

        self.store.transact(record, row_locks=row_locks or work is None)


class _Locked(Exception):
    pass


def locked(connection: sa.Connection, mount: Mount, wanted: Sequence[str]) -> set[str]:
    """Those of `wanted` that an intent covers, or that lie above one."""
    lists = connection.scalars(sa.select(intents.c.paths).where(intents.c.mount == mount.path))
    held = {path for one in lists for path in one}
    if not held:
        return set()
    above = {directory for path in held for directory in paths.lineage(path)}
    return {path for path in wanted if path in above or not held.isdisjoint(paths.lineage(path))}


def locked_by_now(connection: sa.Connection, mount: Mount, wanted: Sequence[str]) -> set[str]:
    """Outside a transaction. An intent that this misses will see all that the caller has stored so far."""
    hold_gate(connection, _gate(mount), alone=False)
    return locked(connection, mount, wanted)


def _gate(mount: Mount) -> str:
    return f"intents on {mount.path}"


class Intents:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._repairs: dict[str, Callable[[Intent], None]] = {INSPECT: Intent.finish}
        self._in_steps: set[str] = set()

    def on_repair(self, action: str, repair: Callable[[Intent], None], *, in_steps: bool = False) -> None:
        """`repair` runs in one of the mount's threads, and finishes the intent.

        A change `in_steps` is made of others. It is held and repaired outside those threads, and after its steps.
        """
        self._repairs[action] = repair
        if in_steps:
            self._in_steps.add(action)

    def write_unlocked(self, mount: Mount, wanted: Sequence[str], work: Work[T], *, row_locks: bool = False) -> T:
        """Run a transaction at a moment when no change to these paths is under way.

        Those with `row_locks` run side by side, so something else must keep them off each other's paths.
        """

        def unless_locked(connection: sa.Connection) -> T:
            if busy := locked(connection, mount, wanted):
                raise _Locked(min(busy))
            return work(connection)

        give_up = time.monotonic() + min(_PATIENCE_SECONDS, mount.settings.timeout / 2)
        pause = 0.002
        while True:
            try:
                return self._store.transact(unless_locked, row_locks=row_locks, gate=_gate(mount))
            except _Locked as error:
                if time.monotonic() > give_up:
                    raise Refusal(Reason.UNAVAILABLE, f"another change to {error} is under way; try again") from None
            time.sleep(pause)
            pause = min(0.1, pause * 1.5)

    @contextmanager
    def hold(
        self,
        mount: Mount,
        action: str,
        wanted: Sequence[str],
        details: dict[str, Any] | None = None,
        begin: Work[object] | None = None,
        *,
        atomic: bool = True,
        row_locks: bool = False,
    ) -> Iterator[Intent]:
        """For use in one of the mount's threads, so that a slow change is recorded even if nobody waits for it.

        `begin` runs in the transaction that takes the lock. If `atomic`, a final error from the backend means that
        nothing changed.
        """
        intent = Intent(uuid.uuid4().hex, mount, wanted, details or {}, self._store)

        def take(connection: sa.Connection) -> None:
            check_awaited()
            if begin:
                begin(connection)
            row = {"id": intent.id, "action": action, "mount": mount.path, "paths": wanted, "details": intent.details}
            connection.execute(intents.insert(), {**row, "node": self._store.node, "created_at": self._store.now()})

        with self._store.working_on(intent.id):
            self.write_unlocked(mount, wanted, take, row_locks=row_locks)
            try:
                yield intent
            except StorageError as error:
                if not error.retryable:
                    if atomic:
                        intent.finish()
                    else:
                        self._repairs[action](intent)
                raise

    def repair(self, mount: Mount) -> None:
        with self._store.reading() as connection:
            rows = connection.execute(intents.select().where(intents.c.mount == mount.path)).all()
            left = [row for row in rows if self._store.is_abandoned(connection, row.node, row.id)]
        for row in sorted(left, key=lambda row: row.action in self._in_steps):
            try:
                if row.action in self._in_steps:
                    self._take_over(mount, row)
                else:
                    mount.calls.run(partial(self._take_over, mount, row))
            except Refusal as refusal:
                if refusal.reason is Reason.UNAVAILABLE:
                    raise
                log.error("cannot repair the %s of %r: %s", row.action, row.paths[0], refusal.message)

    def _take_over(self, mount: Mount, row: sa.Row[Any]) -> None:
        claim = intents.update().where(intents.c.id == row.id, intents.c.node == row.node)
        with self._store.working_on(row.id):
            if self._store.execute(claim.values(node=self._store.node)):
                self._repairs[row.action](Intent(row.id, mount, row.paths, row.details, self._store))
                log.info("repaired an interrupted %s of %r", row.action, row.paths[0])
