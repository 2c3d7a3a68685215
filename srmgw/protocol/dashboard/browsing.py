"""Directories as the file browser shows them. Its changes go through WebDAV and the Tape REST API."""

import heapq
from collections.abc import Sequence
from dataclasses import replace
from typing import Annotated

from pydantic import BaseModel, Field

from srmgw.contract import Catalog, Locality
from srmgw.core import access, journal, paths
from srmgw.core.errors import Refusal, attempt, passes
from srmgw.core.gateway import Gateway
from srmgw.core.manager.items import Named
from srmgw.core.places import Info, Place
from srmgw.core.policy import StorageType
from srmgw.core.principal import Activity, Principal
from srmgw.protocol.http.api import OWN_API, Operation


class Page(BaseModel, extra="forbid", use_attribute_docstrings=True):
    path: str = "/"
    containing: str = ""
    """Only names with this text, in any case."""
    offset: Annotated[int, Field(ge=0, le=100_000)] = 0
    limit: Annotated[int, Field(ge=1, le=1000)] = 200


class Replica(BaseModel):
    element: str
    state: str


class Child(BaseModel):
    name: str
    is_dir: bool
    size: int
    modified_at: float
    owner: str | None
    locality: Locality | None
    busy: bool
    checksums: dict[str, str]
    storage_type: StorageType
    expires_at: float | None
    space: str | None
    replicas: list[Replica] | None


class Folder(BaseModel, use_attribute_docstrings=True):
    path: str
    backend: str | None
    """None above the mounts."""
    writable: bool
    count: int
    """Of all the children that match."""
    children: list[Child]
    """Directories first, then by name."""


class Browsing:
    def __init__(self, gateway: Gateway) -> None:
        self._gateway = gateway

    def operations(self) -> list[Operation]:
        return [Operation("GET", f"{OWN_API}/browse", self.browse, query=Page, response=Folder)]

    def browse(self, principal: Principal, query: Page) -> Folder:
        """One sorted page of a directory."""
        journal.current().path = query.path
        gateway, text, count = self._gateway, query.containing.casefold(), 0
        place = gateway.access.look_up_one(principal, query.path)

        def matches(info: Info) -> bool:
            nonlocal count
            found = text in paths.name(info.path).casefold()
            count += found
            return found

        children = filter(matches, gateway.listings.children(principal, place.path))
        first = heapq.nsmallest(
            query.offset + query.limit, children, lambda i: (not i.is_dir, i.path.casefold(), i.path)
        )
        page = first[query.offset :]
        replicas = self._replicas(principal, place, page)
        newcomer = replace(place, path=paths.join(place.path, "new"), parent_acl=place.acl)
        return Folder(
            path=place.path,
            backend=place.mount and place.mount.settings.backend,
            writable=passes(access.check_create, principal, newcomer, Activity.UPLOAD),
            count=count,
            children=[_child(info, replicas.get(info.path)) for info in page],
        )

    def _replicas(self, principal: Principal, directory: Place, page: Sequence[Info]) -> dict[str, list[Replica]]:
        if directory.mount is None or not isinstance(directory.mount.backend, Catalog):
            return {}
        wanted = [info.path for info in page if not info.is_dir]
        described = attempt(self._gateway.manager.stat, principal, [Named(name=path) for path in wanted])
        if isinstance(described, Refusal):
            return {}
        locations = (one.metadata.get("locations", {}) for one in described)
        return {
            path: [Replica(element=name.rpartition(":")[0], state=states[0]) for name, states in found.items()]
            for path, found in zip(wanted, locations, strict=True)
        }


def _child(info: Info, replicas: list[Replica] | None) -> Child:
    same = ("is_dir", "size", "modified_at", "busy", "checksums", "storage_type", "expires_at", "space")
    own = {"name": paths.name(info.path), "owner": info.acl.owner, "locality": None if info.is_dir else info.locality}
    return Child.model_validate(own | {"replicas": replicas} | {name: getattr(info, name) for name in same})
