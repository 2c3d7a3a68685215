"""The contract's verbs on a catalog of files that are replicated over other backends."""

import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import TypeVar

import sqlalchemy as sa

from srmgw.contract import (
    Acl,
    Backend,
    Bulk,
    Capacity,
    Catalog,
    Change,
    Condition,
    Context,
    Entry,
    Linking,
    Maintenance,
    OpenUpload,
    Property,
    Reporting,
    Restored,
    StorageError,
    Upload,
    UploadListing,
    Usage,
)
from srmgw_replicated.fleet import Fleet, open_elements
from srmgw_replicated.healing import Healer
from srmgw_replicated.labels import Labels
from srmgw_replicated.ledger import Ledger
from srmgw_replicated.options import ReplicatedOptions
from srmgw_replicated.properties import Properties
from srmgw_replicated.reading import Reader
from srmgw_replicated.rebuild import Rebuild
from srmgw_replicated.report import Reporter
from srmgw_replicated.store import Store
from srmgw_replicated.tree import Tree
from srmgw_replicated.upkeep import Upkeep
from srmgw_replicated.uploads import Uploads
from srmgw_replicated.writing import Writer

T = TypeVar("T")


class _Closed(Exception):
    """Ends a chore without a verdict on the replica in hand."""


class ReplicatedBackend(
    Backend[ReplicatedOptions], Bulk, Catalog, Linking, Maintenance, Reporting, UploadListing, Usage
):
    """Files kept on several other backends at once, and repaired when a copy is damaged."""

    Options = ReplicatedOptions
    atomic_move = True

    def __init__(self, options: ReplicatedOptions, context: Context) -> None:
        super().__init__(options, context)
        self._closing = threading.Event()
        self.store = store = Store(options, context)
        self.fleet = fleet = Fleet(store, open_elements(options, context))
        self._ledger = ledger = Ledger(store)
        self._tree = tree = Tree(store, ledger)
        self._properties = Properties(store, tree, ledger)
        self._reader = reader = Reader(store, tree, ledger, fleet)
        self._reporter = Reporter(store, tree, fleet)
        writer, labels = Writer(store, ledger, fleet), Labels(store, tree, ledger, fleet)
        self._uploads = Uploads(store, tree, ledger, self._properties, fleet, reader, writer, labels)

        self._chores: dict[str, Callable[[], float]] = {}
        for name, element in fleet.elements.items():
            upkeep = Upkeep(element, store, tree, ledger, fleet, reader, labels, self._pause)
            self._chores[f"heartbeat of {name}"] = partial(fleet.beat, element)
            self._chores[f"scrubbing {name}"] = upkeep.scrub
            self._chores[f"tidying {name}"] = upkeep.tidy
        self._chores["healing"] = Healer(store, tree, ledger, fleet, reader, writer, labels, self._pause).step

    def stat(self, path: str) -> Entry:
        return self.store.read(self._tree.stat, path)

    def list(self, path: str) -> Iterator[Entry]:
        return self._tree.entries(path)

    def mkdir(self, path: str) -> None:
        self.store.write(self._tree.mkdir, path)

    def delete(self, path: str) -> None:
        self.store.write(self._tree.delete, path)

    def move(self, source: str, target: str) -> None:
        self.store.write(self._tree.move, source, target)

    def read(self, path: str, offset: int = 0, length: int | None = None) -> Iterator[bytes]:
        return self._reader.read(path, offset, length)

    def write(self, upload: Upload, chunks: Iterable[bytes]) -> None:
        self._uploads.write(upload, chunks)

    def commit(self, upload: Upload, *, overwrite: bool, checksums: Mapping[str, str]) -> None:
        self._uploads.commit(upload, overwrite, checksums)

    def abort(self, upload: Upload) -> None:
        self.store.write(self._uploads.abort, upload)

    def close(self) -> None:
        self._closing.set()
        for element in self.fleet.elements.values():
            element.close()

    def stat_many(self, paths: Sequence[str]) -> Sequence[Entry | StorageError]:
        return self.store.read(_each, partial(self._tree.stat, seen={}), paths)

    def delete_many(self, paths: Sequence[str]) -> Sequence[StorageError | None]:
        return self.store.write(_each, self._tree.delete, paths)

    def link(self, source: str, target: str) -> None:
        self.store.write(self._tree.link, source, target)

    def change_acl(self, path: str, acl: Acl) -> None:
        self.store.write(self._tree.change_acl, path, acl)

    def uploads(self) -> Iterator[OpenUpload]:
        return self._uploads.list()

    def usage(self) -> Capacity:
        return self.fleet.usage()

    def chores(self) -> Mapping[str, Callable[[], float]]:
        return {name: partial(self._unless_closed, chore) for name, chore in self._chores.items()}

    def report(self) -> Mapping[str, object]:
        return self._reporter.report()

    def paths_of(self, guid: str) -> Sequence[str]:
        return self.store.read(self._tree.paths_of, guid) if guid.isascii() and guid.isalnum() else []

    def describe(self, paths: Sequence[str]) -> Sequence[Sequence[Property] | StorageError]:
        offline, seen = self.store.read(self._properties.offline), dict[str, str]()

        def one(connection: sa.Connection, path: str) -> Sequence[Property]:
            return self._properties.describe(connection, self._tree.find(connection, path, seen), offline)

        return self.store.read(_each, one, paths)

    def modify(self, path: str, changes: Sequence[Change], conditions: Sequence[Condition] = ()) -> None:
        self.store.write(self._properties.modify, path, changes, conditions)

    def check_properties(self, properties: Sequence[Property]) -> None:
        self._properties.wished(self.store.blank(is_dir=False), properties)

    def drain(self, element: str, *, draining: bool = True) -> None:
        self.store.write(self.fleet.drain, element, draining)

    def rebuild(self, protect: Callable[[Sequence[Restored]], None]) -> Mapping[str, object]:
        return Rebuild(self.store, self._tree, self._ledger, self.fleet, protect).run()

    def _pause(self, seconds: float = 0) -> None:
        if self._closing.wait(max(seconds, 0)):
            raise _Closed

    def _unless_closed(self, chore: Callable[[], float]) -> float:
        try:
            return chore()
        except _Closed:
            return 1.0


def _each(
    connection: sa.Connection, action: Callable[[sa.Connection, str], T], paths: Sequence[str]
) -> Sequence[T | StorageError]:
    results: list[T | StorageError] = []
    for path in paths:
        try:
            results.append(action(connection, path))
        except StorageError as error:
            results.append(error)
    return results
