"""Renames on the backend, and makes the store follow, also after a crash half way."""

from collections.abc import Iterator, Sequence
from functools import partial

import sqlalchemy as sa

from srmgw.contract import Entry
from srmgw.core import acl, ledger, paths, records
from srmgw.core.errors import Reason, Refusal
from srmgw.core.events import Events
from srmgw.core.expiry import has_lapsed
from srmgw.core.intents import Intent, Intents
from srmgw.core.mounts import Mount
from srmgw.core.places import Place
from srmgw.core.principal import Principal
from srmgw.core.records import Record
from srmgw.core.store import Store, within
from srmgw.core.store.schema import entries, files

# Storage that renames by copying takes as long as the bytes do.
_SLOW_MOVE_SECONDS = 3600


def check_not_held(connection: sa.Connection, path: str, now: float) -> None:
    if any(not has_lapsed(put, now) for put in ledger.holders(connection, [path]).values()):
        raise Refusal(Reason.EXISTS, f"{path} has an open put")


def seal_target(intent: Intent, target: str, *, is_dir: bool) -> None:
    if intent.mount.stat_unguarded(target) is not None:
        intent.finish()
        raise Refusal(Reason.EXISTS, f"{target} already exists")
    intent.store.write(records.save, records.seal(target, is_dir=is_dir))


class Moves:
    def __init__(self, store: Store, intents: Intents, events: Events) -> None:
        self._store = store
        self._intents = intents
        self._events = events
        intents.on_repair("move", self._repair_move)

    def move(self, principal: Principal, mount: Mount, old: Place, target: str) -> None:
        extra = 0 if mount.backend.atomic_move else _SLOW_MOVE_SECONDS
        mount.calls.run(lambda: self._move(principal, mount, old, target), extra)

    def _move(self, principal: Principal, mount: Mount, old: Place, target: str) -> None:
        source, atomic = old.path, mount.backend.atomic_move

        def begin(connection: sa.Connection) -> None:
            now = self._store.now()
            check_not_held(connection, target, now)
            if any(not has_lapsed(row, now) for row in ledger.select(connection, ledger.LIVE, files.c.path == source)):
                raise Refusal(Reason.BUSY, f"{source} is pinned, or has an open put")
            # It must not come under the ACL of its new directory.
            record = records.find(connection, source)
            if old.entry is not None and not (record and record.acl and record.is_dir == old.is_dir):
                records.save(connection, records.updated(record, source, old.entry)._replace(acl=acl.to_json(old.acl)))

        with self._intents.hold(mount, "move", [source, target], begin=begin, atomic=False) as intent:
            seal_target(intent, target, is_dir=old.is_dir)
            if not atomic:
                self._void_stale(mount, source)
            mount.backend.move(mount.inner(source), mount.inner(target))
            self._record_moved(intent)
        self._events.emit("moved", target, principal.user, source=source)

    def _record_moved(self, intent: Intent) -> None:
        source, target = intent.paths
        if not intent.mount.backend.atomic_move:
            for batch in self._records_within(source):
                self._follow(intent, batch, rename=False)

        def rename(connection: sa.Connection) -> None:
            records.move_tree(connection, source, target)
            pins = files.update().where(ledger.LIVE, within(files.c.path, source), sa.not_(files.c.holds_name))
            connection.execute(pins.values(path=records.rebased(files.c.path, source, target), direct_url=None))

        intent.finish(rename)

    def _repair_move(self, intent: Intent) -> None:
        source, target = intent.paths
        if intent.mount.stat_unguarded(target) is None:
            intent.finish(partial(records.unseal, path=target))
        elif intent.mount.stat_unguarded(source) is None:
            self._record_moved(intent)
        else:
            if not intent.mount.backend.atomic_move:
                for batch in self._records_within(source):
                    self._follow(intent, batch, rename=True)
            intent.finish(partial(records.unseal, path=target))

    def _void_stale(self, mount: Mount, source: str) -> None:
        """Afterwards nothing tells a moved file from one that was replaced earlier."""
        for batch in self._records_within(source):
            found = zip(batch, mount.stat_many_unguarded([record.path for record in batch]), strict=True)
            stale = [(old, entry) for old, entry in found if isinstance(entry, Entry) and not old.matches(entry)]
            if stale:
                self._store.write(records.save, *(records.updated(old, old.path, entry) for old, entry in stale))

    def _follow(self, intent: Intent, batch: Sequence[Record], *, rename: bool) -> None:
        """Make records match the copies that a move made. With `rename`, the move stopped half way."""
        source, target = intent.paths
        moved = [paths.rebase(record.path, source, target) for record in batch]
        stat = intent.mount.stat_many_unguarded
        remaining = stat([record.path for record in batch]) if rename else [None] * len(batch)
        changed, gone = [], []
        for record, path, copy, original in zip(batch, moved, stat(moved), remaining, strict=True):
            if isinstance(copy, Entry) and copy.is_dir == record.is_dir:
                path = path if rename else record.path
                if original is not None:
                    changed.append(Record.of(path, copy)._replace(acl=record.acl))
                elif copy.is_dir or copy.size == record.size:
                    changed.append(record.following(path, copy))
                    gone.append(record.path)

        def write(connection: sa.Connection) -> None:
            records.forget(connection, gone)
            records.save(connection, *changed)

        self._store.write(write)

    def _records_within(self, path: str) -> Iterator[list[Record]]:
        after = ""
        while batch := self._store.read(
            records.select, within(entries.c.path, path), entries.c.path > after, limit=500
        ):
            yield batch
            after = batch[-1].path
