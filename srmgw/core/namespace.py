"""Makes directories, and gives files new names."""

from contextlib import AbstractContextManager, suppress
from functools import partial

import sqlalchemy as sa

from srmgw.contract import Catalog, Entry, Linking, StorageError
from srmgw.core import access, acl, paths, records
from srmgw.core.access import Access
from srmgw.core.errors import Reason, Refusal, unwrap
from srmgw.core.events import Events
from srmgw.core.intents import Intent, Intents
from srmgw.core.mounts import Mount
from srmgw.core.moves import Moves, check_not_held, seal_target
from srmgw.core.places import Place
from srmgw.core.principal import Activity, Principal
from srmgw.core.records import Record
from srmgw.core.store import Store


class Namespace:
    def __init__(self, store: Store, access: Access, intents: Intents, events: Events) -> None:
        self._store = store
        self._access = access
        self._intents = intents
        self._events = events
        self._moves = Moves(store, intents, events)
        intents.on_repair("create", self._repair_create)

    def mkdir(self, principal: Principal, path: str) -> None:
        place = self._access.look_up_one(principal, path)
        self._make_directory(check_maker(principal, place), place)

    def make_parents(self, principal: Principal, path: str) -> None:
        """For a caller who has been granted `path` itself."""
        parent = self._access.look_up_one(principal, paths.parent(path))
        if parent.entry is None and parent.mount is not None:
            for directory in paths.lineage(parent.path, parent.mount.path):
                self.ensure_directory(principal.unrestricted(), directory)

    def make_tree(self, principal: Principal, path: str) -> None:
        """Like `mkdir -p`."""
        path = paths.normalise(path)
        access.check_grant(principal, Activity.MANAGE, path)
        self.make_parents(principal, path)
        self.ensure_directory(principal, path)

    def ensure_directory(self, principal: Principal, path: str) -> None:
        if not self._access.look_up_one(principal, path).is_dir:
            try:
                self.mkdir(principal, path)
            except Refusal as refusal:
                if refusal.reason is not Reason.EXISTS:
                    raise
                access.check_is_parent(path, self._access.look_up_one(principal, path))

    def move(self, principal: Principal, source: str, target: str, *, into_directory: bool = True) -> str:
        """Gives the new path. Like `mv`, unless told otherwise, a move onto a directory goes inside it."""
        old, new = map(unwrap, self._access.look_up(principal, [source, target]))
        mount = access.check_remove(principal, old, Activity.MANAGE)
        if new.is_dir and into_directory and new.path != old.path:
            new = self._access.look_up_one(principal, paths.join(new.path, paths.name(old.path)))
        if new.path == old.path:
            return new.path
        if self._access.mounts.below(old.path):
            raise Refusal(Reason.DENIED, f"{old.path} holds a mount")
        if paths.is_within(new.path, old.path):
            raise Refusal(Reason.INVALID_PATH, f"{old.path} cannot be moved into itself")
        if old.put is not None:
            raise Refusal(Reason.BUSY, f"{old.path} has an open put")
        self._check_target(principal, mount, new, "copy it instead")
        self._moves.move(principal, mount, old, new.path)
        return new.path

    def link(self, principal: Principal, source: str, target: str) -> None:
        """Give a file a second name, where the storage can. It is permanent, and in no space."""
        old, new = map(unwrap, self._access.look_up(principal, [source, target]))
        access.check_read(principal, old, Activity.DOWNLOAD)
        mount, _ = old.file()
        self._check_target(principal, mount, new, "a link stays within one")
        backend = mount.backend
        if not isinstance(backend, Linking):
            raise Refusal(Reason.NOT_SUPPORTED, f"{mount.name} has no links")

        def work() -> None:
            with self._creating(mount, new.path, {"acl": acl.to_json(old.acl), "is_dir": False}) as intent:
                seal_target(intent, new.path, is_dir=False)
                try:
                    backend.link(mount.inner(old.path), mount.inner(new.path))
                except StorageError as error:
                    if not error.retryable:
                        intent.finish(partial(records.unseal, path=new.path))
                    raise
                self._repair_create(intent)
            self._events.emit("linked", new.path, principal.user, source=old.path)

        mount.calls.run(work)

    def _check_target(self, principal: Principal, mount: Mount, new: Place, advice: str) -> None:
        _check_free(principal, new)
        if access.check_create(principal, new, Activity.MANAGE) is not mount:
            raise Refusal(Reason.NOT_SUPPORTED, f"{new.path} is on another mount; {advice}")
        self._access.check_parent(new)

    def _make_directory(self, principal: Principal, place: Place) -> None:
        mount = access.check_create(principal, place, Activity.MANAGE)
        self._access.check_parent(place)
        rules = acl.inherited(place.parent_acl, principal, is_dir=True)
        details = {"acl": acl.to_json(rules), "is_dir": True}

        def work() -> None:
            with self._creating(mount, place.path, details) as intent:
                mount.backend.mkdir(mount.inner(place.path))
                self._record_created(intent, Entry("", is_dir=True))
            if isinstance(mount.backend, Catalog):
                # Only a rebuild reads it from there, so the directory stands even if this fails.
                with suppress(StorageError):
                    mount.backend.change_acl(mount.inner(place.path), rules)
            self._events.emit("created", place.path, principal.user)

        mount.calls.run(work)

    def _creating(self, mount: Mount, path: str, details: dict[str, object]) -> AbstractContextManager[Intent]:
        begin = partial(check_not_held, path=path, now=self._store.now())
        return self._intents.hold(mount, "create", [path], details, begin)

    def _record_created(self, intent: Intent, entry: Entry) -> None:
        record = Record.of(intent.paths[0], entry)._replace(acl=intent.details["acl"], created_at=self._store.now())

        def replace_leftovers(connection: sa.Connection) -> None:
            records.forget_tree(connection, record.path)
            records.save(connection, record)

        intent.finish(replace_leftovers)

    def _repair_create(self, intent: Intent) -> None:
        entry = intent.mount.stat_unguarded(intent.paths[0])
        if entry is not None and entry.is_dir == intent.details["is_dir"]:
            self._record_created(intent, entry)
        else:
            intent.finish(partial(records.unseal, path=intent.paths[0]))


def check_maker(principal: Principal, place: Place) -> Principal:
    """Whose rights decide on a new directory: a token may also make those on the way to what it grants."""
    _check_free(principal, place)
    leads_to_grant = any(
        Activity.MANAGE in grant.activities and paths.is_within(grant.path, place.path)
        for grant in principal.grants or ()
    )
    return principal.unrestricted() if leads_to_grant else principal


def _check_free(principal: Principal, place: Place) -> None:
    access.check_stat(principal, place)
    if place.entry is not None or place.put is not None:
        raise Refusal(Reason.EXISTS, f"{place.path} already exists")
