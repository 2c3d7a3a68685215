"""What is stored: spaces, overdue files, and every file beneath a path."""

from collections.abc import Iterator
from dataclasses import dataclass, fields

from srmgw.core import access
from srmgw.core.directories import check_browse
from srmgw.core.errors import Reason, Refusal, passes
from srmgw.core.gateway import Gateway
from srmgw.core.places import Info, Place
from srmgw.core.policy import Latency, Retention
from srmgw.core.principal import Activity, Principal


@dataclass(frozen=True, slots=True)
class SpaceView:
    token: str
    description: str | None
    mount: str
    owner: str | None
    """None for a space from the settings."""
    retention: Retention
    latency: Latency
    total: int
    used: int
    allocated: int
    """To open puts."""
    unused: int
    files: int
    expires_at: float | None


@dataclass(frozen=True, slots=True)
class Overdue:
    path: str
    size: int
    owner: str | None
    space: str | None
    expired_at: float | None


def spaces(gateway: Gateway) -> list[SpaceView]:
    return [SpaceView(*(getattr(space, one.name) for one in fields(SpaceView))) for space in gateway.spaces.all()]


def overdue(gateway: Gateway, limit: int) -> list[Overdue]:
    return [
        Overdue(record.path, record.size, (record.acl or {}).get("owner"), record.space, record.expires_at)
        for record in gateway.lifetimes.overdue(limit)
    ]


def dump(gateway: Gateway, principal: Principal, path: str) -> Iterator[Info]:
    """For an admin every stored file; for others, those they may list.

    Storage that fails ends it with a Refusal, since a dump with a gap would be taken for lost files.
    """
    viewer = None if principal.admin else principal
    top = gateway.access.look_up_one(viewer, path).existing()
    access.check_read(principal, top, Activity.LIST)

    def beneath(place: Place) -> Iterator[Place]:
        waiting = [place] if passes(check_browse, principal, place) else []
        while waiting:
            try:
                for child in gateway.directories.children(principal, waiting.pop()):
                    if not child.is_dir:
                        yield child
                    elif child.mount is place.mount and passes(check_browse, principal, child):
                        waiting.append(child)
            except Refusal as refusal:
                if refusal.reason is not Reason.NOT_FOUND:
                    raise
                # A directory was removed meanwhile, unless it is the whole storage that has gone.
                gateway.access.look_up_one(None, place.mounted().path)

    def places() -> Iterator[Place]:
        if top.mount is not None:
            yield from beneath(top) if top.is_dir else [top]
        for mount in gateway.mounts.below(top.path):
            if principal.admin or access.may_read(principal, mount):
                yield from beneath(gateway.access.look_up_one(viewer, mount.path))

    return (place.without_put().info() for place in places() if place.entry)
