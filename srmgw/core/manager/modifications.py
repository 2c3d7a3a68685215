"""modify and closeCollection."""

from collections.abc import Sequence

from srmgw.contract import Change, Condition, ConditionFailed
from srmgw.core import access, acl
from srmgw.core.access import Access
from srmgw.core.errors import Reason, Refusal
from srmgw.core.events import Events
from srmgw.core.manager import rights
from srmgw.core.manager.items import Modify, Named, Result
from srmgw.core.manager.names import Names, Unmet, catalog_of, guid_of
from srmgw.core.permissions import Permissions
from srmgw.core.places import Place
from srmgw.core.principal import Principal

CLOSE = Change("reset", "states", "closed", "true")


class Modifications:
    def __init__(self, access: Access, names: Names, permissions: Permissions, events: Events) -> None:
        self._access = access
        self._names = names
        self._permissions = permissions
        self._events = events

    def modify(self, principal: Principal, items: Sequence[Modify]) -> list[Result]:
        """Change metadata or an ACL. An item's changes are made together, and only if its conditions hold."""

        def one(item: Modify) -> None:
            changes = [Change(one.type, one.section, one.property, one.value) for one in item.changes]
            conditions = [Condition(one.type, one.section, one.property, one.value) for one in item.conditions]
            to_acl = [change.section == rights.SECTION for change in changes]
            if any(one.section == rights.SECTION for one in conditions) or (
                any(to_acl) and (conditions or not all(to_acl))
            ):
                raise Refusal(Reason.INVALID_REQUEST, "an ACL is changed in an item of its own, without conditions")
            place = self._names.place(principal, item.name, unambiguous=any(to_acl))
            if any(to_acl):
                self.change_acl(principal, place.path, changes)
            else:
                self.change(principal, place, changes, conditions)

        return self._names.each(items, Result, one)

    def close_collection(self, principal: Principal, items: Sequence[Named]) -> list[Result]:
        """Close collections: their entries can no longer be added, removed, renamed or replaced."""

        def one(item: Named) -> None:
            self.change(principal, self._names.place(principal, item.name).directory(), [CLOSE])

        return self._names.each(items, Result, one)

    def change_acl(self, principal: Principal, path: str, changes: Sequence[Change]) -> None:
        self._permissions.change(principal, path, rights.RightsChange(changes=changes))

    def change(
        self, principal: Principal, place: Place, changes: Sequence[Change], conditions: Sequence[Condition] = ()
    ) -> None:
        access.check_manage(principal, place)
        mount = place.mounted()
        catalog = catalog_of(mount, "metadata beyond the ACL")
        if (guid := guid_of(place)) is None:
            raise Refusal(Reason.BUSY, f"{place.path} has an open put")
        self._names.check_other_names(principal, place, guid)
        if any(one.kind in ("remove", "delete") for one in changes) or conditions:
            # Their outcome tells what the metadata holds.
            access.check_mode(principal, place.acl, acl.READ, place.path)
        for change in changes:
            if change[1:3] == CLOSE[1:3]:
                _check_closing(principal, place, change)

        def work() -> None:
            try:
                same = Condition("has", "catalog", "GUID", guid)
                catalog.modify(mount.inner(place.path), changes, [same, *conditions])
            except ConditionFailed as error:
                raise Unmet(f"{place.path}: {error}") from None

        mount.calls.run(work)
        self._events.emit("modified", place.path, principal.user)


def _check_closing(principal: Principal, place: Place, change: Change) -> None:
    if principal.admin:
        return
    if change != CLOSE:
        raise Refusal(Reason.DENIED, "states.closed can be reset to true; only an admin opens a closed collection")
    if principal.user != place.acl.owner:
        raise Refusal(Reason.DENIED, f"only its owner or an admin may close {place.path}")
