"""Reads and changes ACLs."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace

import sqlalchemy as sa

from srmgw.contract import Acl, NativeAcl, NotSupported
from srmgw.core import access, acl, ledger, paths, records
from srmgw.core.access import Access
from srmgw.core.errors import Reason, Refusal, attempt, passes, unwrap
from srmgw.core.events import Events
from srmgw.core.intents import Intents
from srmgw.core.mounts import Mount
from srmgw.core.places import Place
from srmgw.core.principal import Activity, Principal
from srmgw.core.settings import Site

MAX_ENTRIES = 256
MAX_NAME = 512


@dataclass(frozen=True, slots=True)
class AclChange:
    """None leaves the owner's or others' mode alone, and removes a user's or group's entry."""

    owner_mode: int | None = None
    other_mode: int | None = None
    users: Mapping[str, int | None] = field(default_factory=dict)
    groups: Mapping[str, int | None] = field(default_factory=dict)

    def applied(self, old: Acl) -> Acl:
        for name in (*self.users, *self.groups):
            if not 0 < len(name) <= MAX_NAME or not paths.is_speakable(name):
                raise Refusal(Reason.INVALID_REQUEST, f"{name[:40]!r} is not the name of a user or group")
        for mode in (self.owner_mode, self.other_mode, *self.users.values(), *self.groups.values()):
            if mode is not None and not 0 <= mode <= acl.ALL:
                raise Refusal(Reason.INVALID_REQUEST, f"{mode} is not a mode from 0 to 7")
        users = {name: mode for name, mode in {**old.users, **self.users}.items() if mode is not None}
        groups = {name: mode for name, mode in {**old.groups, **self.groups}.items() if mode is not None}
        if len(users) + len(groups) > MAX_ENTRIES:
            raise Refusal(Reason.INVALID_REQUEST, f"an ACL has at most {MAX_ENTRIES} entries")
        owner_mode = old.owner_mode if self.owner_mode is None else self.owner_mode
        other_mode = old.other_mode if self.other_mode is None else self.other_mode
        return Acl(old.owner, old.group, owner_mode, other_mode, users, groups)


class Permissions:
    def __init__(self, site: Site, access: Access, intents: Intents, events: Events) -> None:
        self._site = site
        self._access = access
        self._intents = intents
        self._events = events

    def modes(self, principal: Principal, wanted: Sequence[str | Refusal]) -> list[int | Refusal]:
        """What the caller may do with each, the mount's gate included."""
        self._site.check_count(len(wanted))
        return [attempt(_effective_mode, principal, found) for found in self._access.look_up(principal, wanted)]

    def change(self, principal: Principal, path: str, change: AclChange) -> Acl:
        place = self._access.look_up_one(principal, path)
        mount = place.mounted()
        access.check_writer(principal, mount)
        access.check_grant(principal, Activity.UPDATE_METADATA, place.path)
        place.existing()
        new = self._intents.write_unlocked(mount, [place.path], lambda c: _record(c, principal, place, change))
        if place.entry is not None:
            _tell_backend(mount, place.path, new)
        self._events.emit("acl_changed", place.path, principal.user)
        return new


def _record(connection: sa.Connection, principal: Principal, seen: Place, change: AclChange) -> Acl:
    put = ledger.holders(connection, [seen.path]).get(seen.path)
    record = records.find(connection, seen.path)
    seen.check_current(record)
    old = replace(seen, record=record, put=put).existing().acl
    check_owner(principal, old, seen.path)
    new = change.applied(old)
    if seen.entry is not None:
        records.save(connection, records.updated(record, seen.path, seen.entry)._replace(acl=acl.to_json(new)))
    elif put is not None:
        ledger.change(connection, [put], details={**(put.details or {}), "acl": acl.to_json(new)})
    return new


def check_owner(principal: Principal, rules: Acl, path: str) -> None:
    if not principal.admin and principal.user != rules.owner:
        who = f"its owner, {rules.owner}, or an admin" if rules.owner else "an admin, as it has no owner,"
        raise Refusal(Reason.DENIED, f"only {who} may change the permissions of {path}")


def _tell_backend(mount: Mount, path: str, new: Acl) -> None:
    backend = mount.backend
    if isinstance(backend, NativeAcl):

        def work() -> None:
            with suppress(NotSupported):
                backend.change_acl(mount.inner(path), new)

        mount.calls.run(work)


def _effective_mode(principal: Principal, found: Place | Refusal) -> int:
    place = unwrap(found)
    access.check_stat(principal, place)
    mode, _ = acl.mode_for(place.existing().acl, principal)
    if place.mount is None or not passes(access.check_writer, principal, place.mount):
        mode &= ~acl.WRITE
    return mode
