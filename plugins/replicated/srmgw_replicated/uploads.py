"""A put: replicas are written under no name, and one transaction then gives them one."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from typing import Any

import sqlalchemy as sa

from srmgw.contract import (
    AlreadyExists,
    NoSpace,
    NotFound,
    OpenUpload,
    PermissionDenied,
    StorageError,
    Unavailable,
    Upload,
    compare_checksums,
)
from srmgw_replicated.blocks import Summer, blocks_in
from srmgw_replicated.fleet import Fleet, told
from srmgw_replicated.labels import Labels
from srmgw_replicated.ledger import Ledger
from srmgw_replicated.properties import Properties
from srmgw_replicated.reading import Content, Reader
from srmgw_replicated.schema import State, names, nodes, replicas, uploads
from srmgw_replicated.store import Node, Replica, Store, new_id
from srmgw_replicated.tree import Slot, Tree, acl_json
from srmgw_replicated.writing import Writer

# The put writes its own labels. The chore steps in after this long, if it could not.
_LABEL_GRACE_SECONDS = 30


class Uploads:
    def __init__(
        self,
        store: Store,
        tree: Tree,
        ledger: Ledger,
        properties: Properties,
        fleet: Fleet,
        reader: Reader,
        writer: Writer,
        labels: Labels,
    ) -> None:
        self._store = store
        self._tree = tree
        self._ledger = ledger
        self._properties = properties
        self._fleet = fleet
        self._reader = reader
        self._writer = writer
        self._labels = labels

    def write(self, upload: Upload, chunks: Iterable[bytes]) -> None:
        wished = {"properties": upload.wishes.properties, "guid": upload.wishes.guid}
        planned = self._store.read(self._foresee, upload.path, wished)
        needed = self._store.needed(planned)
        least = self._store.options.durable_of(needed)
        failures: dict[str, StorageError] = {}
        candidates = self._fleet.candidates(upload.size or 0, planned.preferred, failures)
        chosen = self._writer.answering(candidates, needed, failures)
        if len(chosen) < least:
            raise self._too_few(least, chosen, failures)

        content, summer = new_id(), Summer()
        reserved = self._store.write(self._begin, upload, content, wished, chosen)
        durable = self._writer.write(reserved, summer.blocks(chunks), upload.size, summer.whole, failures)
        stored = Content(summer.whole.size, bytes(summer.sums))
        try:
            while 0 < len(durable) < least and (spares := self._writer.answering(candidates, 1, failures)):
                # An element failed on the way, and the client has sent its bytes. A replica stands in for it.
                reserved = self._store.write(self._ledger.reserve, content, spares)
                with closing(self._reader.blocks_of(durable[0], stored, 0, blocks_in(stored.size))) as blocks:
                    durable += self._writer.write(reserved, blocks, stored.size, summer.whole, failures, durable)
            if len(durable) < least:
                raise self._too_few(least, [one.element for one in durable], failures)
        except StorageError as error:
            self._store.write(self._ledger.discard, durable)
            raise error if isinstance(error, NoSpace) else Unavailable(str(error)) from None
        if not self._store.write(self._finish, upload, content, durable, stored, summer.whole.checksums()["adler32"]):
            raise Unavailable("the upload was aborted, or silent for too long")

    def commit(self, upload: Upload, overwrite: bool, checksums: Mapping[str, str]) -> None:
        guid, held = self._store.write(self._commit, upload, overwrite, checksums)
        with suppress(StorageError):
            self._labels.write(guid, held)

    def abort(self, connection: sa.Connection, upload: Upload) -> None:
        for content in connection.scalars(sa.select(uploads.c.content).where(self._row(upload))).all():
            self._ledger.sentence(connection, replicas.c.owner == content)
            connection.execute(uploads.delete().where(self._row(upload)))

    def list(self) -> Iterator[OpenUpload]:
        mine = sa.select(*uploads.c["id", "path", "touched_at"]).where(uploads.c.catalog == self._store.name)
        return (OpenUpload(Upload(row.id, row.path), row.touched_at) for row in self._store.rows(mine))

    def _row(self, upload: Upload) -> sa.ColumnElement[bool]:
        return sa.and_(uploads.c.catalog == self._store.name, uploads.c.id == upload.id)

    def _foresee(self, connection: sa.Connection, path: str, wished: Mapping[str, Any]) -> Node:
        """The file as it would be if committed now. Refuses early what a commit is sure to refuse."""
        try:
            slot = self._tree.slot(connection, path)
        except NotFound:
            return self._properties.wished(self._store.blank(is_dir=False), wished["properties"])
        slot.check_open()
        return self._planned(connection, slot, wished)

    def _planned(self, connection: sa.Connection, slot: Slot, wished: Mapping[str, Any]) -> Node:
        old = slot.node if slot.node and not slot.node.is_dir else None
        if wished["guid"] and (old is None or old.guid != wished["guid"]):
            raise PermissionDenied(f"{slot.name} is no longer the file that was to be put again")
        if old is None:
            upward = slot.lineage[::-1]
            node = self._store.blank(is_dir=False)._replace(
                needed=next((above.needed for above in upward if above.needed), None),
                preferred=next((above.preferred for above in upward if above.preferred), []),
            )
        elif wished["guid"] or len(self._tree.names_of(connection, old.guid)) == 1:
            node = old
        else:
            # As in a file system, the file's other names keep the old bytes.
            node = old._replace(guid=new_id())
        return self._properties.wished(node, wished["properties"])

    def _begin(
        self, connection: sa.Connection, upload: Upload, content: str, wished: Mapping[str, Any], chosen: Sequence[str]
    ) -> Sequence[Replica]:
        self.abort(connection, upload)
        row = {"id": upload.id, "path": upload.path, "content": content, "wishes": wished}
        connection.execute(uploads.insert(), {**row, "catalog": self._store.name, "touched_at": self._store.now()})
        return self._ledger.reserve(connection, content, chosen)

    def _finish(
        self,
        connection: sa.Connection,
        upload: Upload,
        content: str,
        durable: Sequence[Replica],
        stored: Content,
        adler32: str,
    ) -> bool:
        waiting = {one.reference for one in self._ledger.of(connection, content) if one.state is State.CREATING}
        references = [one.reference for one in durable]
        if not waiting.issuperset(references):
            self._ledger.discard(connection, durable)
            return False
        # Without a lease they wait for the commit or the abort, however long that takes.
        connection.execute(replicas.update().where(replicas.c.reference.in_(references)).values(due_at=None))
        facts = {"size": stored.size, "blocks": stored.sums, "adler32": adler32, "touched_at": self._store.now()}
        mine = uploads.update().where(self._row(upload), uploads.c.content == content)
        if not connection.execute(mine.values(facts)).rowcount:
            self._ledger.discard(connection, durable)
            return False
        return True

    def _commit(
        self, connection: sa.Connection, upload: Upload, overwrite: bool, checksums: Mapping[str, str]
    ) -> tuple[str, Sequence[Replica]]:
        written = connection.execute(uploads.select().where(self._row(upload))).first()
        if written is None or written.size is None:
            raise NotFound("there is no such upload")
        if upload.path == "/":
            raise AlreadyExists("that is the root")
        slot = self._tree.slot(connection, upload.path)
        if slot.node and (slot.node.is_dir or not overwrite):
            raise AlreadyExists(f"{slot.name} already exists")
        slot.check_open()
        compare_checksums(checksums, {"adler32": written.adler32})
        node = self._planned(connection, slot, written.wishes)
        stamp = self._store.stamp(max(node.mtime_ns, node.revision))
        sums = {**checksums, "adler32": written.adler32}
        node = node._replace(content=written.content, size=written.size, checksums=sums, mtime_ns=stamp, revision=stamp)
        self._place(connection, slot, node, written.blocks, acl_json(upload.wishes.acl))

        now = self._store.now()
        held = [one for one in self._ledger.of(connection, written.content) if one.state is State.CREATING]
        held = [one._replace(owner=node.guid) for one in held if one.due_at is None]
        if not held:
            raise NotFound("the upload's replicas are gone")
        alive = {"owner": node.guid, "state": State.ALIVE, "checked_at": now, "due_at": now + _LABEL_GRACE_SECONDS}
        references = [one.reference for one in held]
        connection.execute(replicas.update().where(replicas.c.reference.in_(references)).values(alive))
        connection.execute(uploads.delete().where(self._row(upload)))
        # A review of an element that failed or began to drain meanwhile has passed these replicas by.
        settled = {one.element for one in held} <= self._fleet.serving(connection)
        if len(held) != self._store.needed(node) or not settled:
            self._ledger.queue(connection, [node.guid])
        return node.guid, [one for one in held if one.element in self._fleet.elements]

    def _place(
        self, connection: sa.Connection, slot: Slot, node: Node, sums: bytes, acl: dict[str, Any] | None
    ) -> None:
        if slot.node and slot.node.guid == node.guid:
            for name in self._tree.names_of(connection, node.guid):
                if (parent := self._tree.node(connection, name.parent)) and parent.closed:
                    raise PermissionDenied(f"{slot.name} also has a name in a closed collection")
            self._ledger.sentence(connection, replicas.c.owner == node.guid)
            connection.execute(nodes.update().where(nodes.c.guid == node.guid).values(blocks=sums, **node._asdict()))
            return
        if slot.node:
            acl = connection.scalar(sa.select(names.c.acl).where(slot.row))
            self._tree.strike(connection, slot)
        self._store.insert(connection, node, sums)
        self._tree.enter(connection, slot, node.guid, acl)

    def _too_few(self, least: int, working: Sequence[str], failures: Mapping[str, StorageError]) -> StorageError:
        full = sum(isinstance(cause, NoSpace) for cause in failures.values())
        kind = NoSpace if len(self._fleet.elements) - full < least else Unavailable
        return kind(f"a put needs {least} durable replicas, and {len(working)} could be made ({told(failures)})")
