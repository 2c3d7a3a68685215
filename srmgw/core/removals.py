"""Removes files and directories, with the requests and records that refer to them."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import sqlalchemy as sa

from srmgw.contract import Entry, NotFound, StorageError
from srmgw.core import access, ledger, paths, records
from srmgw.core.access import Access
from srmgw.core.directories import Directories
from srmgw.core.errors import Reason, Refusal, attempt, passes, refusal_for, unwrap
from srmgw.core.events import Events
from srmgw.core.expiry import has_lapsed
from srmgw.core.intents import Intent, Intents
from srmgw.core.litter import Litter
from srmgw.core.mounts import Mount
from srmgw.core.places import Place
from srmgw.core.policy import StorageType
from srmgw.core.principal import Activity, Principal
from srmgw.core.records import Record
from srmgw.core.settings import Site
from srmgw.core.states import State
from srmgw.core.store import Store, batches, beneath
from srmgw.core.store.schema import entries, files
from srmgw.core.terms import EVERY_LEVEL

_BATCH = 100
_REMOVED = Refusal(Reason.NOT_FOUND, "the file was removed")


class Removals:
    def __init__(
        self,
        store: Store,
        site: Site,
        access: Access,
        directories: Directories,
        intents: Intents,
        litter: Litter,
        events: Events,
    ) -> None:
        self._store = store
        self._site = site
        self._access = access
        self._directories = directories
        self._intents = intents
        self._litter = litter
        self._events = events
        intents.on_repair("delete", self._repair)

    def remove_files(self, principal: Principal, wanted: Sequence[str | Refusal]) -> list[Refusal | None]:
        self._site.check_count(len(wanted))
        checked = [attempt(removable_file, principal, found) for found in self._access.look_up(principal, wanted)]
        by_mount: dict[Mount, dict[str, None]] = defaultdict(dict)
        for place in checked:
            if isinstance(place, Place):
                by_mount[place.mounted()][place.path] = None
        results: dict[str, Refusal | None] = {}
        for mount, its_paths in by_mount.items():
            results.update(self._delete_files(principal, mount, list(its_paths)))
        return [results[place.path] if isinstance(place, Place) else place for place in checked]

    def remove_directory(self, principal: Principal, path: str, *, recursive: bool = False) -> None:
        place = self._access.look_up_one(principal, path)
        mount = access.check_remove(principal, place)
        if self._access.mounts.below(place.directory().path):
            raise Refusal(Reason.NOT_EMPTY, f"{place.path} holds a mount")
        if recursive and mount.settings.recursive_delete:
            self._empty(principal, mount, place)
        else:
            due = (beneath(entries.c.path, place.path), entries.c.expires_at <= place.now)
            self.remove_expired(mount, self._store.read(records.select, *due, limit=10_000))
        try:
            self._delete_directory(principal, mount, place.path)
        except Refusal as refusal:
            if recursive and not mount.settings.recursive_delete and refusal.reason is Reason.NOT_EMPTY:
                raise Refusal(Reason.NOT_SUPPORTED, f"{mount.path} does not allow recursive removal") from None
            raise

    def remove_expired(self, mount: Mount, due: Sequence[Record]) -> None:
        """Remove those that are volatile, expired and still the very files that the gateway stored."""
        for batch in batches((record.path for record in due if record.storage_type is StorageType.VOLATILE), _BATCH):
            mount.calls.run(partial(self._expire, mount, batch))

    def _empty(self, principal: Principal, mount: Mount, top: Place) -> None:
        # A token that may delete a tree need not also be able to list it.
        viewer = principal.unrestricted()
        access.check_open(top)
        self._access.check_parent(top)
        for place, shut in self._directories.walk(viewer, top, EVERY_LEVEL):
            if shut is not None:
                raise shut
            access.check_open(place)
            access.check_remove(principal, place)
        doomed: list[str] = []
        directories: list[str] = []
        for place, shut in self._directories.walk(viewer, top, EVERY_LEVEL):
            if shut is None and passes(access.check_remove, principal, place):
                (directories if place.is_dir else doomed).append(place.path)
        for refusal in self._delete_files(principal, mount, doomed).values():
            if refusal is not None and refusal.reason is not Reason.NOT_FOUND:
                raise refusal
        for directory in reversed(directories):
            self._delete_directory(principal, mount, directory)

    def _delete_files(self, principal: Principal, mount: Mount, doomed: list[str]) -> dict[str, Refusal | None]:
        results: dict[str, Refusal | None] = {}
        for batch in batches(doomed, _BATCH):
            outcome = attempt(mount.calls.run, partial(self._delete, principal, mount, batch))
            if isinstance(outcome, Refusal):
                return dict.fromkeys(doomed, outcome) | results
            results.update(outcome)
        return results

    def _delete(self, principal: Principal, mount: Mount, doomed: list[str]) -> dict[str, Refusal | None]:
        puts: dict[str, ledger.FileRow] = {}

        def abort_puts(connection: sa.Connection) -> None:
            puts.clear()
            puts.update(ledger.holders(connection, doomed))
            ledger.end(connection, list(puts.values()), State.ABORTED, _REMOVED, self._store.now())

        with self._intents.hold(mount, "delete", doomed, begin=abort_puts, atomic=False) as intent:
            errors = self._unlink(intent, doomed)
        self._litter.discard_unguarded(mount, list(puts.values()))
        results: dict[str, Refusal | None] = {}
        for path, error in errors.items():
            if error is None or (path in puts and isinstance(error, NotFound)):
                results[path] = None
                self._events.emit("removed", path, principal.user)
            else:
                results[path] = Refusal(refusal_for(error).reason, f"{path}: {refusal_for(error).message}")
        return results

    def _expire(self, mount: Mount, due: list[str]) -> None:
        with self._intents.hold(mount, "delete", due, atomic=False) as intent:
            now = self._store.now()
            known = self._store.read(records.load, due)
            doomed, replaced = [], []
            for record, entry in zip(known.values(), mount.stat_many_unguarded(list(known)), strict=True):
                if isinstance(entry, Entry) and not record.matches(entry):
                    replaced.append(records.updated(record, record.path, entry))
                elif not isinstance(entry, Refusal) and record.is_expired(now):
                    doomed.append(record.path)
            self._store.write(records.save, *replaced)
            errors = self._unlink(intent, doomed)
        for path, error in errors.items():
            if error is None:
                self._events.emit("expired", path)

    def _unlink(self, intent: Intent, doomed: list[str]) -> dict[str, StorageError | None]:
        errors = dict(zip(doomed, intent.mount.delete_many_unguarded(doomed), strict=True))
        forget = partial(
            self._forget, gone=[path for path, e in errors.items() if e is None or isinstance(e, NotFound)]
        )
        if any(error is not None and error.retryable for error in errors.values()):
            # Some may be gone all the same, so the intent stays for a repair to find out.
            self._store.write(forget)
        else:
            intent.finish(forget, row_locks=True)
        return errors

    def _delete_directory(self, principal: Principal, mount: Mount, path: str) -> None:
        def check_no_puts(connection: sa.Connection) -> None:
            for put in ledger.select(connection, ledger.HOLDS_NAME, beneath(files.c.path, path)):
                if paths.parent(put.path) == path and not has_lapsed(put, self._store.now()):
                    raise Refusal(Reason.NOT_EMPTY, f"{path} holds an open put")

        def work() -> None:
            with self._intents.hold(mount, "delete", [path], begin=check_no_puts) as intent:
                # The backend would as readily remove a file that has taken the name.
                entry = mount.stat_unguarded(path)
                if entry is None or not entry.is_dir:
                    raise NotFound(f"the directory {path} is gone")
                mount.backend.delete(mount.inner(path))
                intent.finish(partial(records.forget_tree, path=path))
            self._events.emit("removed", path, principal.user)

        mount.calls.run(work)

    def _forget(self, connection: sa.Connection, gone: Sequence[str]) -> None:
        records.forget(connection, gone)
        pins = ledger.select_among(connection, files.c.path, gone, ledger.LIVE, sa.not_(files.c.holds_name))
        ledger.end(connection, pins, State.ABORTED, _REMOVED, self._store.now())

    def _repair(self, intent: Intent) -> None:
        found = intent.mount.stat_many_unguarded(intent.paths)
        for entry in found:
            if isinstance(entry, Refusal) and entry.reason is Reason.UNAVAILABLE:
                raise entry
        gone = [path for path, entry in zip(intent.paths, found, strict=True) if entry is None]
        intent.finish(partial(self._forget, gone=gone))


def removable_file(principal: Principal, found: Place | Refusal) -> Place:
    place = unwrap(found)
    if place.mount is not None:
        access.check_create(principal, place, Activity.DELETE)
    if place.is_dir:
        raise Refusal(Reason.IS_A_DIRECTORY, f"{place.path} is a directory")
    access.check_remove(principal, place)
    return place
