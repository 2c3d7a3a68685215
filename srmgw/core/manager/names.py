"""Turns logical names into paths, and runs a call's items one by one.

A GUID is only ever exchanged for a path that the caller can reach. Every check is then made on that path.
"""

import re
from collections.abc import Callable, Sequence
from typing import TypeVar

from srmgw.contract import Catalog, Property, StorageError
from srmgw.core import access, paths
from srmgw.core.access import Access
from srmgw.core.errors import Reason, Refusal, attempt, passes, refusal_for, unwrap
from srmgw.core.manager.items import Item, Result
from srmgw.core.mounts import Mount
from srmgw.core.places import Place
from srmgw.core.principal import Activity, Principal
from srmgw.core.settings import Site

ItemT = TypeVar("ItemT", bound=Item)
ResultT = TypeVar("ResultT", bound=Result)

ROOT_GUID = "0"

_BY_GUID = re.compile(r"([0-9A-Za-z-]{1,64})(/.*)", re.DOTALL)


class Unmet(Refusal):
    """A condition of a change does not hold."""

    def __init__(self, message: str) -> None:
        super().__init__(Reason.FAILED, message)


def result_of(item: Item, kind: type[ResultT], outcome: ResultT | Refusal | None) -> ResultT:
    if isinstance(outcome, Refusal):
        status = "condition_failed" if isinstance(outcome, Unmet) else outcome.reason
        outcome = kind.model_validate({"status": status, "message": outcome.message})
    result = outcome or kind()
    # Set explicitly, since fields that are unset are left out of the answer.
    return result.model_copy(update={"status": result.status} | ({} if item.id is None else {"id": item.id}))


def catalog_of(mount: Mount, what: str) -> Catalog:
    if not isinstance(mount.backend, Catalog):
        raise Refusal(Reason.NOT_SUPPORTED, f"{mount.path} keeps no catalog, and so no {what}")
    return mount.backend


def catalogued(place: Place) -> list[Property]:
    """What its catalog, if it has one, knows of an entry."""
    mount = place.mount
    if mount is None or place.entry is None or not isinstance(backend := mount.backend, Catalog):
        return []
    (found,) = mount.calls.run(lambda: backend.describe([mount.inner(place.path)]))
    if isinstance(found, StorageError):
        raise refusal_for(found)
    return list(found)


def guid_of(place: Place) -> str | None:
    return next((one.value for one in catalogued(place) if one[:2] == ("catalog", "GUID")), None)


def split(name: str) -> tuple[str, str]:
    """The GUID and the path beneath it."""
    if name.startswith("/"):
        return ROOT_GUID, name
    match = _BY_GUID.fullmatch(name)
    if match is None:
        raise Refusal(Reason.INVALID_PATH, f"{name[:100]!r} is not a logical name: give /path, GUID/ or GUID/path")
    return match[1].replace("-", "").lower(), match[2]


class Names:
    def __init__(self, site: Site, access: Access) -> None:
        self.check_count = site.check_count
        self._access = access

    def each(
        self, items: Sequence[ItemT], kind: type[ResultT], call: Callable[[ItemT], ResultT | None]
    ) -> list[ResultT]:
        self.check_count(len(items))
        return [result_of(item, kind, attempt(call, item)) for item in items]

    def path(self, principal: Principal, name: str, *, unambiguous: bool = False) -> str:
        """Of a file's several names, one that the caller may read; unless it matters which."""
        guid, rest = split(name)
        rest = paths.normalise(rest)
        if guid == ROOT_GUID:
            return rest
        readable = (mount for mount in self._access.mounts if access.may_read(principal, mount))
        found = [place for mount in readable for place in self.places_of(principal, mount, guid)]
        reached = [place for place in found if passes(access.check_stat, principal, place)]
        if not reached:
            # The same answer whether it is missing or out of reach, so that it gives nothing away.
            raise Refusal(Reason.NOT_FOUND, f"nothing that {principal.user} can reach has the GUID {guid}")
        if unambiguous and len(reached) > 1 and rest == "/":
            raise Refusal(Reason.INVALID_REQUEST, f"{guid} has {len(reached)} names; give the one that is meant")
        best = max(reached, key=lambda place: passes(access.check_read, principal, place, Activity.DOWNLOAD))
        return paths.normalise(best.path + rest)

    def place(self, principal: Principal, name: str, *, unambiguous: bool = False) -> Place:
        place = self._access.look_up_one(principal, self.path(principal, name, unambiguous=unambiguous))
        access.check_stat(principal, place)
        return place

    def places_of(self, principal: Principal | None, mount: Mount, guid: str) -> list[Place]:
        """The entry's names that the caller can reach, and that no other mount covers."""
        if not isinstance(backend := mount.backend, Catalog):
            return []
        inner = mount.calls.run(lambda: backend.paths_of(guid))
        found = self._access.look_up(principal, [mount.outer(path) for path in inner])
        if any(isinstance(one, Refusal) and one.reason is Reason.UNAVAILABLE for one in found):
            # Its message would name the path.
            raise Refusal(Reason.UNAVAILABLE, f"{guid} cannot be looked up for now; try again")
        places = [unwrap(one) for one in found if not isinstance(one, Refusal)]
        return [place for place in places if place.mount is mount and place.entry is not None]

    def check_other_names(self, principal: Principal, place: Place, guid: str) -> None:
        """A file's bytes and metadata are shared by its names, so the ACL of each must allow a change."""
        for other in self.places_of(None, place.mounted(), guid):
            granted = principal.is_granted(Activity.UPDATE_METADATA, other.path) or principal.is_granted(
                Activity.DELETE, other.path
            )
            if other.path != place.path and not (granted and passes(access.check_update, principal, other)):
                raise Refusal(Reason.DENIED, f"{place.path} has another name, under which it may not be changed")
