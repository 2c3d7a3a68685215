"""Gives a finished upload its name, and records the file."""

from dataclasses import replace
from functools import partial

import sqlalchemy as sa

from srmgw.contract import AlreadyExists, Catalog, Entry, NotFound, StorageError, Wishes
from srmgw.core import accounting, acl, ledger, paths, records
from srmgw.core.access import Access
from srmgw.core.errors import Reason, Refusal, refusal_for
from srmgw.core.events import Events
from srmgw.core.intents import Intent, Intents
from srmgw.core.ledger import FileRow, RequestRow
from srmgw.core.lifetimes import file_lifetime
from srmgw.core.litter import upload_of
from srmgw.core.meter import not_open
from srmgw.core.mounts import Mount, extra_seconds
from srmgw.core.places import Place
from srmgw.core.policy import StorageType
from srmgw.core.records import Record
from srmgw.core.settings import Site
from srmgw.core.states import State
from srmgw.core.store import Store
from srmgw.core.store.schema import files
from srmgw.core.targets import check_target


class Commits:
    def __init__(self, store: Store, site: Site, access: Access, intents: Intents, events: Events) -> None:
        self._store = store
        self._site = site
        self._access = access
        self._intents = intents
        self._events = events
        intents.on_repair("commit", self._repair)

    def commit(self, request: RequestRow, row: FileRow) -> bool:
        """For a claimed row that has received its bytes. True if a file was replaced."""
        # Much may have changed since the put was opened.
        place = self._access.look_up_one(request.principal, row.path)
        mount = check_target(request.principal, place, request.terms.overwrite)
        mount.calls.run(partial(self._commit, mount, place, row), extra_seconds(row.received))
        return place.entry is not None

    def _commit(self, mount: Mount, place: Place, row: FileRow) -> None:
        def begin(connection: sa.Connection) -> None:
            now = self._store.now()
            current = ledger.current(connection, row)
            if current.state is not State.OPEN or current.upload != row.upload:
                raise not_open(current)
            space = accounting.find(connection, current.space)
            if space is not None and space.is_expired(now):
                raise Refusal(Reason.SPACE_EXPIRED, f"the lifetime of {space.name} is over")
            ledger.move(connection, [current], State.COMMITTING, now)

        replaces = place.entry is not None and not place.is_expired
        details = {"file": row.id, "before": _version(place.entry), "acl": acl.to_json(place.acl) if replaces else None}
        # Only one put holds a name, so commits need not wait for each other.
        with self._intents.hold(mount, "commit", [row.path], details, begin, row_locks=True) as intent:
            try:
                overwrite = place.entry is not None
                upload = upload_of(mount, row)
                if isinstance(mount.backend, Catalog) and not replaces:
                    # The put's ACL may have been changed since its bytes were written.
                    rules = self._store.read(ledger.current, row).detail("acl")
                    upload = replace(upload, wishes=Wishes(acl.from_json(rules) if rules else None))
                mount.backend.commit(upload, overwrite=overwrite, checksums=row.checksums or {})
            except StorageError as error:
                if error.retryable:
                    raise
                intent.finish(partial(self._reopen, row=row))
                raise _commit_refusal(row, error) from error
            try:
                entry = mount.backend.stat(mount.inner(row.path))
            except StorageError as error:
                # The intent stays, and its repair settles the put.
                raise Refusal(Reason.UNAVAILABLE, f"{row.path} was stored, but cannot be seen: {error}") from error
            self._stored(intent, row, entry)

    def _repair(self, intent: Intent) -> None:
        rows = self._store.read(ledger.select, files.c.id == intent.details["file"])
        entry = intent.mount.stat_unguarded(intent.paths[0])
        if not rows:
            intent.finish()
        elif (
            entry
            and not entry.is_dir
            and entry.size == rows[0].received
            and _version(entry) != intent.details["before"]
        ):
            self._stored(intent, rows[0], entry)
        else:
            intent.finish(partial(self._reopen, row=rows[0]))

    def _reopen(self, connection: sa.Connection, row: FileRow) -> None:
        ledger.move(connection, ledger.fresh(connection, [row], State.COMMITTING), State.OPEN, self._store.now())

    def _stored(self, intent: Intent, row: FileRow, entry: Entry) -> None:
        def record(connection: sa.Connection) -> None:
            now = self._store.now()
            current = ledger.current(connection, row)
            terms = ledger.request_of(connection, row).terms
            space = accounting.find(connection, current.space, lock=True)
            policy = space.policy if space else intent.mount.policy_for(terms.policy) or intent.mount.policies[0]
            storage_type = terms.storage_type or StorageType.PERMANENT
            lifetime, end = file_lifetime(self._site, storage_type, terms.file_lifetime, space, now)
            new = Record.of(row.path, entry)._replace(
                acl=intent.details["acl"] or current.detail("acl"),
                space=space and space.token,
                retention=policy.retention,
                latency=policy.latency,
            )
            # Unless it has already been replaced behind the gateway's back.
            if entry.size == row.received:
                new = new._replace(checksums=row.checksums, created_at=now, storage_type=storage_type)
                new = new.with_expiry(lifetime, end)
            records.save(connection, new)
            done = {"size": row.received, "has_bytes": False, "node": None, "details": None}
            ledger.move(connection, [current], State.DONE, now, expires_at=end, **done)

        intent.finish(record, row_locks=True)
        self._events.emit("stored", row.path, row.owner, size=row.received, checksums=row.checksums)


def _version(entry: Entry | None) -> list[object] | None:
    return [entry.size, entry.mtime_ns, entry.tag] if entry else None


def _commit_refusal(row: FileRow, error: StorageError) -> Refusal:
    if isinstance(error, NotFound):
        return Refusal(Reason.NO_PARENT, f"the directory {paths.parent(row.path)} is gone, or the upload is")
    if isinstance(error, AlreadyExists):
        return Refusal(Reason.EXISTS, f"{row.path} has appeared meanwhile")
    return refusal_for(error)
