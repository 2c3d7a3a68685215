"""The work on one element: scrubbing its replicas, writing labels and carrying out sentences."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import sqlalchemy as sa

from srmgw.contract import StorageError
from srmgw_replicated.element import Element
from srmgw_replicated.fleet import Fleet
from srmgw_replicated.labels import Labels
from srmgw_replicated.ledger import REPLICA_COLUMNS, Ledger, replica_of
from srmgw_replicated.reading import Reader
from srmgw_replicated.schema import State, replicas
from srmgw_replicated.store import Replica, Store
from srmgw_replicated.tree import Tree

_BATCH = 100
_STEP_SECONDS = 2
# What a replica costs the scrub beyond its bytes, which bounds the rate of requests for small files.
_OVERHEAD_BYTES = 256 << 10
_SWEEP_SECONDS = 3600


class Upkeep:
    def __init__(
        self,
        element: Element,
        store: Store,
        tree: Tree,
        ledger: Ledger,
        fleet: Fleet,
        reader: Reader,
        labels: Labels,
        pause: Callable[[float], None],
    ) -> None:
        self._element = element
        self._store = store
        self._tree = tree
        self._ledger = ledger
        self._fleet = fleet
        self._reader = reader
        self._labels = labels
        self._pause = pause
        self._here = sa.select(*REPLICA_COLUMNS).where(ledger.on(element.name))
        self._idle = min(1.0, store.options.heartbeat_seconds, store.options.scrub_seconds)
        self._paid_until = 0.0
        self._swept_at = 0.0

    def scrub(self) -> float:
        """Verify the replicas that have gone longest without."""
        standing = self._fleet.standings()[self._element.name]
        before = max(self._store.now() - self._store.options.scrub_seconds, standing.doubted_at)
        due = self._here.where(replicas.c.checked_at < before).order_by(replicas.c.checked_at)
        return self._work_through(due, self._scrub) if standing.online else self._idle

    def tidy(self) -> float:
        if not self._fleet.standings()[self._element.name].online:
            return self._idle
        due = self._here.where(replicas.c.due_at <= self._store.now()).order_by(replicas.c.due_at)
        pause = self._work_through(due, self._tidy)
        if pause and self._store.now() - self._swept_at > _SWEEP_SECONDS:
            self._swept_at = self._store.now()
            self._sweep()
        return pause

    def _work_through(self, due: sa.Select[*tuple[Any, ...]], work: Callable[[Replica], None]) -> float:
        found, started = self._store.rows(due.limit(_BATCH)), time.monotonic()
        if not found:
            return self._idle
        # Storage that is not this element's own would show every replica as missing, or as already removed.
        self._fleet.greet(self._element)
        for row in found:
            work(replica_of(row))
            if time.monotonic() - started > _STEP_SECONDS:
                break
        return 0.0

    def _scrub(self, replica: Replica) -> None:
        started = self._store.now()
        node = self._store.read(self._tree.node, replica.owner)
        if node is None:
            self._store.write(self._ledger.sentence, replicas.c.reference == replica.reference)
            return
        self._pace(_OVERHEAD_BYTES)
        damage = self._reader.verify(replica, node, self._pace)
        self._reader.record(replica, damage, started)
        if damage is None and not self._labels.is_current(replica, node):
            alive = replicas.update().where(replicas.c.reference == replica.reference, replicas.c.state == State.ALIVE)
            self._store.execute(alive.values(due_at=self._store.now()))

    def _pace(self, size: int) -> None:
        now = time.monotonic()
        # Up to a tenth of a second may be made up for, so that many short waits do not add up to a lower rate.
        self._paid_until = max(self._paid_until, now - 0.1) + size / self._store.options.scrub_rate
        self._pause(self._paid_until - now)

    def _tidy(self, replica: Replica) -> None:
        unchanged = sa.and_(
            replicas.c.reference == replica.reference,
            replicas.c.state == replica.state,
            replicas.c.due_at == replica.due_at,
        )
        try:
            if replica.state is State.CREATING:
                self._store.write(self._ledger.sentence, unchanged)
            elif replica.state is State.SENTENCED:
                self._element.calls.run(partial(self._element.remove, replica.reference))
                self._store.execute(replicas.delete().where(unchanged))
            elif failures := self._labels.write(replica.owner, [replica]):
                raise failures[0]
        except StorageError:
            # To the back of the queue, so that one that always fails holds up no other.
            later = self._store.now() + self._store.options.heartbeat_seconds
            self._store.execute(replicas.update().where(unchanged).values(due_at=later))
            raise

    def _sweep(self) -> None:
        """Clear the half-written labels that crashes leave in the element's own hidden place."""
        element = self._element
        before = self._store.now() - max(_SWEEP_SECONDS, self._store.lease)
        for upload in element.calls.run(partial(element.uploads_before, before), extra=60):
            if not self._store.rows(sa.select(replicas.c.state).where(replicas.c.reference == upload.id)):
                self._fleet.greet(element)
                element.calls.run(partial(element.backend.abort, upload))
