"""The catalog's namespace. A method that changes it is one transaction, and changes nothing if it raises."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, NamedTuple

import sqlalchemy as sa

from srmgw.contract import (
    Acl,
    AlreadyExists,
    Entry,
    InvalidName,
    IsADirectory,
    Locality,
    NotADirectory,
    NotEmpty,
    NotFound,
    PermissionDenied,
)
from srmgw_replicated.ledger import Ledger
from srmgw_replicated.schema import State, elements, names, nodes, replicas, tasks
from srmgw_replicated.store import NODE_COLUMNS, Node, Store

MAX_LINKS = 1000

_PAGE = 1000
_LOCALITIES = {2: Locality.ONLINE, 1: Locality.UNAVAILABLE, None: Locality.LOST}
# The state is tested outside the WHERE clause, which leaves the planner one index to choose.
_REACH = (
    sa.select(sa.func.max(sa.case((replicas.c.state != State.ALIVE, None), (elements.c.online, 2), else_=1)))
    .join_from(
        replicas, elements, sa.and_(elements.c.catalog == replicas.c.catalog, elements.c.name == replicas.c.element)
    )
    .where(replicas.c.owner == nodes.c.guid)
    .scalar_subquery()
)
_NAMED = names.join(nodes, nodes.c.guid == names.c.guid)
_IN_PARENT = names.c.parent == sa.bindparam("parent")
_IS_CHILD = sa.and_(_IN_PARENT, names.c.name == sa.bindparam("name"))
_CHILD_GUID = sa.select(names.c.guid).where(_IS_CHILD)
_CHILD = sa.select(*NODE_COLUMNS).select_from(_NAMED).where(_IS_CHILD)
_ENTRIES = sa.select(
    names.c.name, *nodes.c["is_dir", "size", "mtime_ns", "content", "checksums", "closed"], _REACH.label("reach")
).select_from(_NAMED)
_ENTRY = _ENTRIES.where(_IS_CHILD)
_ENTRY_PAGE = _ENTRIES.where(_IN_PARENT, names.c.name > sa.bindparam("after")).order_by(names.c.name).limit(_PAGE)
_NODE = sa.select(*NODE_COLUMNS).where(nodes.c.guid == sa.bindparam("guid"), nodes.c.catalog == sa.bindparam("catalog"))
_NAMES = sa.select(*names.c["parent", "name", "acl"]).where(names.c.guid == sa.bindparam("guid"))


class Name(NamedTuple):
    parent: str
    name: str
    acl: dict[str, Any] | None


class Slot(NamedTuple):
    """A name in a collection, and what has it."""

    lineage: list[Node]
    """The collections from the root down to the one that holds the name."""
    name: str
    node: Node | None

    @property
    def parent(self) -> Node:
        return self.lineage[-1]

    @property
    def row(self) -> sa.ColumnElement[bool]:
        return sa.and_(names.c.parent == self.parent.guid, names.c.name == self.name)

    def existing(self) -> Node:
        if self.node is None:
            raise NotFound("no such file or collection")
        return self.node

    def check_open(self) -> None:
        if self.parent.closed:
            raise PermissionDenied(f"the collection that holds {self.name} is closed")

    def check_free(self) -> None:
        if self.node is not None:
            raise AlreadyExists(f"{self.name} already exists")
        self.check_open()


def acl_json(acl: Acl | None) -> dict[str, Any] | None:
    return None if acl is None else asdict(acl)


class Tree:
    def __init__(self, store: Store, ledger: Ledger) -> None:
        self._store = store
        self._ledger = ledger

    def node(self, connection: sa.Connection, guid: str) -> Node | None:
        row = connection.execute(_NODE, {"guid": guid, "catalog": self._store.name}).first()
        return None if row is None else Node._make(row)

    def child(self, connection: sa.Connection, parent: str, name: str) -> Node | None:
        row = connection.execute(_CHILD, {"parent": parent, "name": name}).first()
        return None if row is None else Node._make(row)

    def find(self, connection: sa.Connection, path: str, seen: dict[str, str] | None = None) -> Node:
        """`seen` remembers collections from one call to the next."""
        if node := self.child(connection, **self._key(connection, path, seen)):
            return node
        raise NotFound("no such file or collection")

    def stat(self, connection: sa.Connection, path: str, seen: dict[str, str] | None = None) -> Entry:
        row = connection.execute(_ENTRY, self._key(connection, path, seen)).first()
        if row is None:
            raise NotFound("no such file or collection")
        return _entry(path.rpartition("/")[2], row)

    def entries(self, path: str) -> Iterator[Entry]:
        collection, after = self._store.read(self.find, path), ""
        if not collection.is_dir:
            raise NotADirectory("it is a file")
        while True:
            with self._store.database.reading() as connection:
                page = connection.execute(_ENTRY_PAGE, {"parent": collection.guid, "after": after}).all()
            yield from (_entry(row.name, row) for row in page)
            if len(page) < _PAGE:
                return
            after = page[-1].name

    def names_of(self, connection: sa.Connection, guid: str) -> list[Name]:
        return sorted((Name._make(row) for row in connection.execute(_NAMES, {"guid": guid})), key=lambda one: one[:2])

    def ancestry(self, connection: sa.Connection, guid: str) -> dict[str, Name]:
        """The name of a collection and of each one above it, the root's last. Empty if it is gone."""
        chain: dict[str, Name] = {}
        while guid:
            found = self.names_of(connection, guid)
            if not found or guid in chain:
                return {}
            chain[guid] = found[0]
            guid = found[0].parent
        return chain

    def paths_of(self, connection: sa.Connection, guid: str) -> list[str]:
        if guid == self._store.root:
            return ["/"]
        paths = []
        for name in self.names_of(connection, guid):
            above = self.ancestry(connection, name.parent)
            if self._store.root in above:
                paths.append("/".join(["", *[one.name for one in above.values()][-2::-1], name.name]))
        return sorted(paths)

    def slot(self, connection: sa.Connection, path: str) -> Slot:
        """Raises NotFound without the parent. The root has no slot."""
        *above, name = _split(path)
        lineage = [self.find(connection, "/")]
        for step in above:
            node = self.child(connection, lineage[-1].guid, step)
            if node is None or not node.is_dir:
                raise NotFound(f"there is no collection {step} on the way")
            lineage.append(node)
        return Slot(lineage, name, self.child(connection, lineage[-1].guid, name))

    def mkdir(self, connection: sa.Connection, path: str) -> None:
        slot = self._free_slot(connection, path)
        node = self._store.blank(is_dir=True)
        self._store.insert(connection, node)
        self.enter(connection, slot, node.guid, None)
        self._ledger.queue(connection, [node.guid])

    def delete(self, connection: sa.Connection, path: str) -> None:
        slot, node = self._taken_slot(connection, path)
        if node.is_dir and connection.scalar(sa.select(names.c.name).where(names.c.parent == node.guid).limit(1)):
            raise NotEmpty("the collection has entries")
        self.strike(connection, slot)

    def move(self, connection: sa.Connection, source: str, target: str) -> None:
        old, node = self._taken_slot(connection, source)
        new = self._free_slot(connection, target)
        if any(above.guid == node.guid for above in new.lineage):
            raise InvalidName("a collection cannot be moved into itself, which would make a cycle")
        connection.execute(names.update().where(old.row).values(parent=new.parent.guid, name=new.name))
        self._touch(connection, old.parent)
        self._touch(connection, new.parent)
        self._ledger.revise(connection, node.guid)

    def link(self, connection: sa.Connection, source: str, target: str) -> None:
        node = self.find(connection, source)
        if node.is_dir:
            raise IsADirectory("a collection has only one name")
        new = self._free_slot(connection, target)
        if len(self.names_of(connection, node.guid)) >= MAX_LINKS:
            raise PermissionDenied(f"a file has at most {MAX_LINKS} names")
        acl = connection.scalar(sa.select(names.c.acl).where(_IS_CHILD), self._key(connection, source))
        self.enter(connection, new, node.guid, acl)
        self._ledger.revise(connection, node.guid)

    def change_acl(self, connection: sa.Connection, path: str, acl: Acl) -> None:
        node, key = self.find(connection, path), self._key(connection, path)
        named = names.update().where(names.c.parent == key["parent"], names.c.name == key["name"])
        connection.execute(named.values(acl=acl_json(acl)))
        self._ledger.revise(connection, node.guid)

    def enter(self, connection: sa.Connection, slot: Slot, guid: str, acl: dict[str, Any] | None) -> None:
        connection.execute(names.insert(), {"parent": slot.parent.guid, "name": slot.name, "guid": guid, "acl": acl})
        self._touch(connection, slot.parent)

    def strike(self, connection: sa.Connection, slot: Slot) -> None:
        """Remove a name, and with the last one the entry."""
        guid = slot.existing().guid
        connection.execute(names.delete().where(slot.row))
        self._touch(connection, slot.parent)
        if self.names_of(connection, guid):
            self._ledger.revise(connection, guid)
        else:
            connection.execute(nodes.delete().where(nodes.c.guid == guid))
            connection.execute(tasks.delete().where(tasks.c.guid == guid))
            self._ledger.sentence(connection, replicas.c.owner == guid)

    def _free_slot(self, connection: sa.Connection, path: str) -> Slot:
        if path == "/":
            raise AlreadyExists("that is the root")
        slot = self.slot(connection, path)
        slot.check_free()
        return slot

    def _taken_slot(self, connection: sa.Connection, path: str) -> tuple[Slot, Node]:
        if path == "/":
            raise PermissionDenied("the root cannot be moved or removed")
        slot = self.slot(connection, path)
        node = slot.existing()
        slot.check_open()
        return slot, node

    def _touch(self, connection: sa.Connection, collection: Node) -> None:
        # At most once a second, or every writer in a busy collection would conflict with every other.
        now = self._store.stamp()
        if now - collection.mtime_ns > 10**9:
            connection.execute(nodes.update().where(nodes.c.guid == collection.guid).values(mtime_ns=now))

    def _key(self, connection: sa.Connection, path: str, seen: dict[str, str] | None = None) -> dict[str, str]:
        if path == "/":
            return {"parent": "", "name": self._store.root}
        *above, name = _split(path)
        directory, seen = path.rpartition("/")[0], {} if seen is None else seen
        if directory not in seen:
            guid: str | None = self._store.root
            for step in above:
                if (guid := connection.scalar(_CHILD_GUID, {"parent": guid, "name": step})) is None:
                    raise NotFound("no such file or collection")
            seen[directory] = guid or ""
        return {"parent": seen[directory], "name": name}


def _split(path: str) -> list[str]:
    if "\0" in path or path.encode(errors="replace").decode() != path:
        raise InvalidName("a name is UTF-8 text without NUL")
    return path[1:].split("/")


def _entry(name: str, row: sa.Row[*tuple[Any, ...]]) -> Entry:
    if row.is_dir:
        return Entry(name, is_dir=True, mtime_ns=row.mtime_ns, closed=row.closed)
    locality = _LOCALITIES[row.reach] if row.size else Locality.ONLINE
    return Entry(name, False, row.size, row.mtime_ns, row.content, locality, row.checksums)
