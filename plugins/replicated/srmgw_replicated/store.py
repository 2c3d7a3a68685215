"""One mount's share of the database, and the rows that every other module passes around."""

import time
import uuid
from collections.abc import Callable
from typing import Any, Concatenate, NamedTuple, ParamSpec, TypeVar

import sqlalchemy as sa

from srmgw.contract import Context, Database
from srmgw_replicated.migrations import STEPS
from srmgw_replicated.options import ReplicatedOptions
from srmgw_replicated.schema import State, catalogs, elements, names, nodes

P = ParamSpec("P")
T = TypeVar("T")

_ROOTS = uuid.UUID("6f1d6c0e-5a57-4a0c-9f0b-3c5de1a7b942")


class Node(NamedTuple):
    """A file or collection, without the checksums of its blocks."""

    guid: str
    is_dir: bool
    content: str
    size: int
    checksums: dict[str, str]
    created_ns: int
    mtime_ns: int
    revision: int
    closed: bool
    needed: int | None
    preferred: list[str]
    properties: list[list[str]]


class Replica(NamedTuple):
    reference: str
    element: str
    owner: str
    state: State
    due_at: float | None = None
    checked_at: float | None = None


NODE_COLUMNS = [nodes.c[field] for field in Node._fields]


def new_id() -> str:
    return uuid.uuid4().hex


class Store:
    def __init__(self, options: ReplicatedOptions, context: Context) -> None:
        self.options = options
        self.name = options.catalog or context.name
        self.root = uuid.uuid5(_ROOTS, self.name).hex
        self.now: Callable[[], float] = time.time
        self.lease = max(300.0, 5 * context.timeout)
        """How long a writer may be silent before its replicas are cleared away."""
        self.database: Database = context.database
        self.write = self.database.write
        self.database.migrate("replicated", STEPS)
        self.instance = self.write(self._enrol)

    def read(self, query: Callable[Concatenate[sa.Connection, P], T], /, *args: P.args, **kwargs: P.kwargs) -> T:
        with self.database.reading() as connection:
            return query(connection, *args, **kwargs)

    def rows(self, query: sa.Select[*tuple[Any, ...]]) -> list[sa.Row[*tuple[Any, ...]]]:
        with self.database.reading() as connection:
            return list(connection.execute(query))

    def execute(self, statement: sa.Update | sa.Delete) -> int:
        return self.write(lambda connection: connection.execute(statement).rowcount)

    def stamp(self, after: int = 0) -> int:
        """The time in nanoseconds, and later than `after` whatever the hosts' clocks say."""
        return max(int(self.now() * 1e9), after + 1)

    def blank(self, *, is_dir: bool, guid: str | None = None) -> Node:
        now = self.stamp()
        return Node(guid or new_id(), is_dir, "", 0, {}, now, now, now, False, None, [], [])

    def insert(self, connection: sa.Connection, node: Node, blocks: bytes = b"") -> None:
        connection.execute(nodes.insert(), {**node._asdict(), "catalog": self.name, "blocks": blocks})

    def needed(self, node: Node) -> int:
        """A collection's own count is only a default for its files; its label is kept at least as safe as any."""
        return max(node.needed or 0, self.options.replicas) if node.is_dir else node.needed or self.options.replicas

    def _enrol(self, connection: sa.Connection) -> str:
        instance: str | None = connection.scalar(sa.select(catalogs.c.instance).where(catalogs.c.name == self.name))
        if instance is None:
            instance = new_id()
            connection.execute(
                catalogs.insert().values(name=self.name, instance=instance, replicas=self.options.replicas)
            )
            # With the lowest revision, so that a rebuild replaces its settings.
            self.insert(connection, self.blank(is_dir=True, guid=self.root)._replace(revision=0))
            # The root's one name has the root's GUID as its own name, and no parent.
            connection.execute(names.insert().values(parent="", name=self.root, guid=self.root))
        known = set(connection.scalars(sa.select(elements.c.name).where(elements.c.catalog == self.name)))
        for name in self.options.elements.keys() - known:
            # It is trusted until it misses its heartbeats, so that a new mount takes files at once.
            fresh = {"online": True, "draining": False, "missed": 0, "doubted_at": 0}
            connection.execute(elements.insert().values(catalog=self.name, name=name, **fresh))
        return instance
