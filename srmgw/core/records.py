"""What the gateway remembers of files and directories. Each function is part of a transaction."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import sqlalchemy as sa

from srmgw.contract import Entry
from srmgw.core import accounting
from srmgw.core.policy import Latency, Policy, Retention, StorageType
from srmgw.core.store import batches, within
from srmgw.core.store.lookups import Lookup
from srmgw.core.store.schema import entries

_SEALED = -1


class Record(NamedTuple):
    """All but the ACL and the space hold only while the backend's entry `matches`."""

    path: str
    is_dir: bool
    size: int = 0
    mtime_ns: int = 0
    tag: str = ""
    acl: dict[str, Any] | None = None
    """None follows the nearest directory above that has one."""
    checksums: dict[str, str] | None = None
    created_at: float | None = None
    storage_type: StorageType | None = None
    lifetime: int | None = None
    expires_at: float | None = None
    due_at: float | None = None
    """When the gateway next acts on the expiry."""
    space: str | None = None
    retention: Retention | None = None
    latency: Latency | None = None

    @classmethod
    def of(cls, path: str, entry: Entry) -> "Record":
        return cls(path, *_version(entry))

    @property
    def policy(self) -> Policy | None:
        return Policy(self.retention, self.latency) if self.retention else None

    @property
    def is_seal(self) -> bool:
        return self.size == _SEALED

    @property
    def version(self) -> tuple[bool, int, int, str]:
        return self.is_dir, self.size, self.mtime_ns, self.tag

    def matches(self, entry: Entry | None) -> bool:
        return entry is not None and self.version == _version(entry)

    def following(self, path: str, copy: Entry) -> "Record":
        """For a copy of the same file that has taken its place."""
        return (
            self._replace(path=path)
            if self.is_dir
            else self._replace(path=path, mtime_ns=_storable(copy), tag=copy.tag)
        )

    def is_expired(self, now: float) -> bool:
        """Only a volatile file is. A durable one outlives its lifetime."""
        return self.storage_type is StorageType.VOLATILE and self.expires_at is not None and self.expires_at <= now

    def with_expiry(self, lifetime: int, expires_at: float | None) -> "Record":
        return self._replace(lifetime=lifetime, expires_at=expires_at, due_at=expires_at)


def _version(entry: Entry) -> tuple[bool, int, int, str]:
    return (True, 0, 0, "") if entry.is_dir else (False, entry.size, _storable(entry), entry.tag)


def _storable(entry: Entry) -> int:
    """The time, wrapped into the 64 bits of its column, which end in the year 2262."""
    return (entry.mtime_ns + 2**63) % 2**64 - 2**63


def seal(path: str, *, is_dir: bool) -> Record:
    """Shuts a name that is about to appear on the backend, until the records that guard it have followed."""
    return Record(path, is_dir, _SEALED, acl={"owner_mode": 0, "other_mode": 0})


def unseal(connection: sa.Connection, path: str) -> None:
    _delete(connection, sa.and_(entries.c.path == path, entries.c.size == _SEALED))


def updated(record: Record | None, path: str, entry: Entry) -> Record:
    """The record that the entry deserves. One replaced behind the gateway's back keeps only its ACL and space."""
    if record is not None and record.matches(entry):
        return record
    new = Record.of(path, entry)
    if record is None or record.is_dir != entry.is_dir:
        return new
    return new._replace(acl=record.acl, space=record.space, retention=record.retention, latency=record.latency)


BY_PATH = Lookup(entries.c.path)


def load(connection: sa.Connection, paths: Iterable[str]) -> dict[str, Record]:
    found = (row for batch in batches(paths) for row in connection.execute(BY_PATH.query, {"keys": batch}))
    return {record.path: record for record in map(Record._make, found)}


def find(connection: sa.Connection, path: str) -> Record | None:
    return load(connection, [path]).get(path)


def select(connection: sa.Connection, *conditions: sa.ColumnElement[bool], limit: int | None = None) -> list[Record]:
    query = entries.select().where(*conditions).order_by(entries.c.path).limit(limit)
    return list(map(Record._make, connection.execute(query)))


def save(connection: sa.Connection, *new: Record) -> None:
    """Replace the records of these paths, and keep the spaces' counts exact."""
    if new:
        forget(connection, [record.path for record in new])
        connection.execute(entries.insert(), [record._asdict() for record in new])
        _count(connection, [(record.space, record.size) for record in new], +1)


def forget(connection: sa.Connection, paths: Iterable[str]) -> None:
    for batch in batches(paths):
        _delete(connection, entries.c.path.in_(batch))


def forget_tree(connection: sa.Connection, path: str) -> None:
    _delete(connection, within(entries.c.path, path))


def move_tree(connection: sa.Connection, source: str, target: str) -> None:
    forget_tree(connection, target)
    connection.execute(
        entries.update().where(within(entries.c.path, source)).values(path=rebased(entries.c.path, source, target))
    )


def rebased(path: sa.ColumnElement[str], source: str, target: str) -> sa.ColumnElement[str]:
    return sa.literal(target, sa.Text).concat(sa.func.substr(path, len(source) + 1))


def _delete(connection: sa.Connection, condition: sa.ColumnElement[bool]) -> None:
    gone = connection.execute(entries.delete().where(condition).returning(entries.c.space, entries.c.size))
    _count(connection, [(space, size) for space, size in gone], -1)


def _count(connection: sa.Connection, files: Sequence[tuple[str | None, int]], sign: int) -> None:
    sizes: Counter[str | None] = Counter()
    for space, size in files:
        sizes[space] += size
    for space, number in Counter(space for space, _ in files).items():
        accounting.count(connection, space, used=sign * sizes[space], files=sign * number)
