"""WLCG Storage Resource Reporting. A share is a space from the settings, or a mount that has no such space."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

from pydantic import BaseModel

from srmgw import __version__
from srmgw.core.admin.service import Administration
from srmgw.core.settings import UserRule


class Endpoint(BaseModel):
    name: str
    endpointurl: str
    interfacetype: str
    assignedshares: list[str]


class Share(BaseModel):
    name: str
    timestamp: int
    totalsize: int
    usedsize: int
    vos: list[str]
    path: list[str]
    assignedendpoints: list[str]
    numberoffiles: int | None = None


class Service(BaseModel):
    name: str
    implementation: str
    implementationversion: str
    latestupdate: int
    storageendpoints: list[Endpoint]
    storageshares: list[Share]


class StorageReport(BaseModel):
    storageservice: Service


def storage_report(admin: Administration, host: str, urls: Mapping[str, str]) -> StorageReport:
    """`urls` has each door's, by its type of interface."""
    now = int(admin.gateway.store.now())
    endpoints = [
        Endpoint(name=kind, endpointurl=url, interfacetype=kind, assignedshares=["all"]) for kind, url in urls.items()
    ]
    service = Service(
        name=host,
        implementation="srmgw",
        implementationversion=__version__,
        latestupdate=now,
        storageendpoints=endpoints,
        storageshares=list(_shares(admin, now)),
    )
    return StorageReport(storageservice=service)


def _shares(admin: Administration, now: int) -> Iterator[Share]:
    gateway = admin.gateway
    spaces = [space for space in gateway.spaces.all() if space.owner is None]

    def share(name: str, path: str, writers: Sequence[str] | None, **figures: int) -> Share:
        settings = gateway.mounts.by_path[path].settings
        vos = vos_of((settings.writers or settings.readers) if writers is None else writers, gateway.identities.rules)
        return Share(name=name, vos=vos, path=[path], assignedendpoints=["all"], **figures)

    for space in (one for one in spaces if one.mount in gateway.mounts.by_path):
        figures = {"totalsize": space.total, "usedsize": space.used, "numberoffiles": space.files}
        yield share(space.description or space.token, space.mount, space.writers, timestamp=now, **figures)
    for mount in admin.health.all():
        if mount.total is not None and all(space.mount != mount.path for space in spaces):
            figures = {"totalsize": mount.total, "usedsize": mount.total - (mount.free or 0)}
            yield share(mount.path, mount.path, None, timestamp=int(mount.checked_at), **figures)


def vos_of(names: Iterable[str], rules: Sequence[UserRule]) -> list[str]:
    """An FQAN names its VO, a user stands for the FQAN or first group of their rule, and a group is taken for a VO."""
    users = {rule.user: rule.fqan or next(iter(rule.groups), None) for rule in reversed(rules)}
    groups = {group for rule in rules for group in rule.groups}
    meant = (name if name in groups else users.get(name, name) for name in names)
    return sorted({name.strip("/").partition("/")[0] for name in meant if name})
