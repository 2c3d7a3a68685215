"""The children of a directory: those on the backend, open puts, and the mounts beneath it."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

from srmgw.contract import Entry
from srmgw.core import access, acl, ledger, paths, records
from srmgw.core.errors import Reason, Refusal
from srmgw.core.expiry import has_lapsed
from srmgw.core.mounts import Mounts
from srmgw.core.places import Place, above_mounts
from srmgw.core.policy import StorageType
from srmgw.core.principal import Activity, Principal
from srmgw.core.snapshots import Snapshot, Snapshots
from srmgw.core.store import Store, batches, beneath
from srmgw.core.store.schema import files

MAX_DEPTH = 90

# Stands for a child that the backend does not list, on its way through sorting and paging.
_UNLISTED = -1


class Directories:
    def __init__(self, store: Store, mounts: Mounts) -> None:
        self._store = store
        self._mounts = mounts
        self.snapshots = Snapshots()

    def children(self, principal: Principal, place: Place) -> Iterator[Place]:
        """Lazily, in no order. Refuses before the first."""
        access.check_read(principal, place.directory(), Activity.LIST)
        return self._placed(place, self._entries(principal, place))

    def page(
        self, principal: Principal, place: Place, offset: int, count: int, only: StorageType | None, *, paged: bool
    ) -> list[Place]:
        """Up to `count` children in the order of their names. Unless `paged`, any `count` if there are more."""
        access.check_read(principal, place.directory(), Activity.LIST)
        key = (principal.user, principal.groups, principal.fqans, place.path, only)
        snapshot = self.snapshots.get(key) if offset else None
        if snapshot is None:
            entries = self._entries(principal, place)
            if only is not None:
                entries = self._of_type(place, entries, only)
            first = list(islice(entries, count + 1))
            if len(first) <= count or not paged:
                return list(self._placed(place, sorted(first, key=lambda entry: entry.name)[offset : offset + count]))
            snapshot = Snapshot(chain(first, entries))
        found = snapshot.page(offset, count)
        self.snapshots.keep(key, snapshot if len(found) == count else None)
        return list(self._placed(place, found))

    def walk(
        self, principal: Principal, place: Place, levels: int, depth: int = 0
    ) -> Iterator[tuple[Place, Refusal | None]]:
        """Everything beneath a directory in its mount, each directory before its children and with why it is shut."""
        check_browse(principal, place)
        subdirectories = []
        for child in self.children(principal, place):
            if not child.is_dir:
                yield child, None
            elif levels > 1 and (child.mount is place.mount):
                subdirectories.append(child)
        for child in subdirectories:
            try:
                check_depth(depth)
                check_browse(principal, child)
            except Refusal as refusal:
                yield child, refusal
            else:
                yield child, None
                yield from self.walk(principal, child, levels - 1, depth + 1)

    def _entries(self, principal: Principal, place: Place) -> Iterator[Entry]:
        depth = len(place.path.rstrip("/")) + 1
        below = {mount: mount.path[depth:].partition("/")[0] for mount in self._mounts.below(place.path)}
        shown = {name for mount, name in below.items() if access.may_read(principal, mount)}
        covered = {name for mount, name in below.items() if paths.parent(mount.path) == place.path}
        unlisted = dict.fromkeys(shown, True)
        if place.mount is not None:
            puts = self._store.read(ledger.select, ledger.HOLDS_NAME, beneath(files.c.path, place.path))
            for put in puts:
                if paths.parent(put.path) == place.path and not has_lapsed(put, place.now):
                    unlisted.setdefault(paths.name(put.path), False)
            for entry in place.mount.list(place.path):
                if entry.name not in covered:
                    unlisted.pop(entry.name, None)
                    yield entry
        yield from (Entry(name, is_dir, size=_UNLISTED) for name, is_dir in unlisted.items())

    def _of_type(self, place: Place, entries: Iterable[Entry], only: StorageType) -> Iterator[Entry]:
        for child in self._placed(place, entries):
            if child.is_dir or child.info().storage_type is only:
                name = paths.name(child.path)
                yield child.entry if child.entry and child.mount else Entry(name, child.is_dir, size=_UNLISTED)

    def _placed(self, parent: Place, entries: Iterable[Entry]) -> Iterator[Place]:
        rules, now = parent.acl, parent.now
        for batch in batches(entries):
            named = {paths.join(parent.path, entry.name): entry for entry in batch}
            with self._store.reading() as connection:
                known = records.load(connection, named)
                puts = ledger.holders(connection, named)
            for path, entry in named.items():
                put = puts.get(path)
                child = Place(path, parent.mount, entry, known.get(path), put, rules, now)
                if entry.size != _UNLISTED:
                    yield child
                elif entry.is_dir:
                    yield self._leading_to_mounts(child)
                elif put is not None:
                    yield replace(child, entry=None)

    def _leading_to_mounts(self, child: Place) -> Place:
        # A mount's own storage is not asked, so that one that is down spoils no listing above it.
        place = above_mounts(child.path, child.now)
        mount = self._mounts.by_path.get(child.path)
        return replace(place, mount=mount, record=child.record, parent_acl=acl.OPEN) if mount else place


def check_browse(principal: Principal, place: Place) -> None:
    """Whether the caller may list a directory and reach what is in it."""
    access.check_read(principal, place, Activity.LIST)
    access.check_mode(principal, place.acl, acl.TRAVERSE, place.path)


def check_depth(depth: int) -> None:
    if depth >= MAX_DEPTH:
        raise Refusal(Reason.TOO_MANY_RESULTS, f"the tree is deeper than {MAX_DEPTH} levels; take it in parts")
