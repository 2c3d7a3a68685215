"""Keeps the label beside each replica in step with the catalog."""

from collections.abc import Sequence
from concurrent.futures import Future
from contextlib import suppress
from functools import partial

import sqlalchemy as sa

from srmgw.contract import StorageError
from srmgw_replicated.documents import Label
from srmgw_replicated.element import label_path
from srmgw_replicated.fleet import Fleet
from srmgw_replicated.ledger import Ledger
from srmgw_replicated.schema import State, nodes, replicas
from srmgw_replicated.store import NODE_COLUMNS, Node, Replica, Store
from srmgw_replicated.tree import Tree


class Labels:
    def __init__(self, store: Store, tree: Tree, ledger: Ledger, fleet: Fleet) -> None:
        self._store = store
        self._tree = tree
        self._ledger = ledger
        self._fleet = fleet

    def write(self, guid: str, held: Sequence[Replica]) -> list[StorageError]:
        """A label that cannot be written stays due."""
        label, current = self._store.read(self._compose, guid)
        if label is None:
            return []
        data, started, written, failures = label.encode(), [], [], []
        for replica in held:
            if replica.reference in current:
                element = self._fleet.elements[replica.element]
                writing = element.calls.start(partial(element.put, label_path(replica.reference), data))
                started.append((replica, element, writing))
        for replica, element, writing in started:
            try:
                element.calls.result(writing)
                written.append(replica)
            except StorageError as error:
                failures.append(error)
                writing.add_done_callback(partial(self._landed_late, label, replica))
        if written:
            self._store.write(self._record, label, written)
        return failures

    def is_current(self, replica: Replica, node: Node) -> bool:
        element = self._fleet.elements[replica.element]
        label = Label.decode(element.calls.run(partial(element.get, label_path(replica.reference))))
        return label is not None and (label.guid, label.revision) == (node.guid, node.revision)

    def _compose(self, connection: sa.Connection, guid: str) -> tuple[Label | None, set[str]]:
        row = connection.execute(sa.select(nodes.c.blocks, *NODE_COLUMNS).where(nodes.c.guid == guid)).first()
        # Read after the node: a replica that is still alive then has the bytes which that node describes.
        alive = {one.reference for one in self._ledger.of(connection, guid) if one.state is State.ALIVE}
        names = self._tree.names_of(connection, guid)
        if row is None or not names:
            return None, set()
        above = {}
        for parent in {name.parent for name in names}:
            above.update(self._tree.ancestry(connection, parent))
        links = {
            "names": [name._asdict() for name in names],
            "above": {collection: name._asdict() for collection, name in above.items()},
        }
        return Label.model_validate({**row._asdict(), **links, "catalog": self._store.name}), alive

    def _record(self, connection: sa.Connection, label: Label, written: Sequence[Replica]) -> None:
        node = self._tree.node(connection, label.guid)
        states = {one.reference: one.state for one in self._ledger.of(connection, label.guid)}
        # A replica that was removed meanwhile has just been given a label again.
        if gone := [one for one in written if states.get(one.reference, State.SENTENCED) is State.SENTENCED]:
            self._ledger.discard(connection, gone)
        alive = [one.reference for one in written if states.get(one.reference) is State.ALIVE]
        due_at = None if node and node.revision == label.revision else self._store.now()
        connection.execute(replicas.update().where(replicas.c.reference.in_(alive)).values(due_at=due_at))

    def _landed_late(self, label: Label, replica: Replica, writing: Future[None]) -> None:
        if writing.exception() is None:
            with suppress(StorageError):
                self._store.write(self._record, label, [replica])
