"""The rows of replicas, and the healer's queue.

A replica's row is written before its first byte, and removed after its last. So nothing on an element is ever
unaccounted for, and nothing needs to be deleted merely because the catalog does not know it.
"""

from collections.abc import Collection, Iterable

import sqlalchemy as sa

from srmgw_replicated.schema import State, nodes, replicas, tasks
from srmgw_replicated.store import Replica, Store, new_id

REPLICA_COLUMNS = [replicas.c[field] for field in Replica._fields]
HELD = replicas.c.state.in_([State.ALIVE, State.INVALID])

_OF_OWNER = sa.select(*REPLICA_COLUMNS).where(replicas.c.owner == sa.bindparam("guid"))


def replica_of(row: Iterable[object]) -> Replica:
    found = Replica._make(row)
    return found._replace(state=State(found.state))


class Ledger:
    def __init__(self, store: Store) -> None:
        self._store = store

    def of(self, connection: sa.Connection, owner: str) -> list[Replica]:
        return [replica_of(row) for row in connection.execute(_OF_OWNER, {"guid": owner})]

    def on(self, element: str) -> sa.ColumnElement[bool]:
        return sa.and_(replicas.c.catalog == self._store.name, replicas.c.element == element)

    def add(self, connection: sa.Connection, added: Collection[Replica]) -> None:
        if added:
            connection.execute(replicas.insert(), [{**one._asdict(), "catalog": self._store.name} for one in added])

    def reserve(self, connection: sa.Connection, owner: str, elements: Iterable[str]) -> list[Replica]:
        lease = self._store.now() + self._store.lease
        reserved = [Replica(new_id(), element, owner, State.CREATING, lease) for element in elements]
        self.add(connection, reserved)
        return reserved

    def renew(self, connection: sa.Connection, written: Iterable[Replica]) -> None:
        mine = replicas.c.reference.in_([one.reference for one in written])
        connection.execute(replicas.update().where(mine).values(due_at=self._store.now() + self._store.lease))

    def sentence(self, connection: sa.Connection, which: sa.ColumnElement[bool]) -> None:
        """One that is still being written is left to its writer until the lease ends."""
        now = self._store.now()
        due_at = sa.case((replicas.c.state == State.CREATING, sa.func.coalesce(replicas.c.due_at, now)), else_=now)
        doomed = replicas.update().where(which, replicas.c.state != State.SENTENCED)
        connection.execute(doomed.values(state=State.SENTENCED, due_at=due_at, checked_at=None))

    def discard(self, connection: sa.Connection, written: Collection[Replica], delay: float = 0) -> None:
        """For a writer's own replicas, whose rows may have been cleared while it was silent."""
        connection.execute(replicas.delete().where(replicas.c.reference.in_([one.reference for one in written])))
        due_at = self._store.now() + delay
        self.add(connection, [one._replace(state=State.SENTENCED, due_at=due_at, checked_at=None) for one in written])

    def judge(self, connection: sa.Connection, replica: Replica, *, sound: bool, checked_at: float | None) -> bool:
        """Record what reading a replica showed. True if that is news."""
        state = State.ALIVE if sound else State.INVALID
        held = replicas.update().where(replicas.c.reference == replica.reference, HELD)
        if checked_at is not None:
            connection.execute(held.values(checked_at=checked_at))
        changed = held.where(replicas.c.state != state).values(state=state, due_at=self._store.now() if sound else None)
        if not connection.execute(changed).rowcount:
            return False
        self.queue(connection, [replica.owner], urgent=True)
        return True

    def doubt(self, connection: sa.Connection, replica: Replica) -> None:
        """Have the scrub look at it next."""
        connection.execute(
            replicas.update().where(replicas.c.reference == replica.reference, HELD).values(checked_at=0)
        )

    def revise(self, connection: sa.Connection, guid: str) -> None:
        """Note that an entry has changed, so that its labels are written anew."""
        revision = connection.scalar(sa.select(nodes.c.revision).where(nodes.c.guid == guid)) or 0
        connection.execute(nodes.update().where(nodes.c.guid == guid).values(revision=self._store.stamp(revision)))
        alive = replicas.update().where(replicas.c.owner == guid, replicas.c.state == State.ALIVE)
        if not connection.execute(alive.values(due_at=self._store.now())).rowcount:
            self.queue(connection, [guid])

    def queue(self, connection: sa.Connection, guids: Collection[str], *, urgent: bool = False) -> None:
        if guids:
            task = {"catalog": self._store.name, "due_at": 0 if urgent else self._store.now(), "serial": new_id()}
            connection.execute(tasks.delete().where(tasks.c.guid.in_(guids)))
            connection.execute(tasks.insert(), [{**task, "guid": guid, "attempts": 0} for guid in set(guids)])
