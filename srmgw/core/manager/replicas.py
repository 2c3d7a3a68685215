"""What admins do to a replicated mount."""

from collections.abc import Mapping, Sequence
from functools import partial

import sqlalchemy as sa

from srmgw.contract import Catalog, Reporting, Restored
from srmgw.core import access, acl, records
from srmgw.core.errors import Reason, Refusal
from srmgw.core.manager.names import catalog_of
from srmgw.core.mounts import Mount, Mounts
from srmgw.core.principal import Principal
from srmgw.core.records import Record
from srmgw.core.store import Store

_REBUILD_SECONDS = 30 * 86400


class Replicas:
    """`mount` may be None where only one mount is replicated."""

    def __init__(self, store: Store, mounts: Mounts) -> None:
        self._store = store
        self._mounts = mounts

    def status(self, principal: Principal, mount: str | None = None) -> dict[str, Mapping[str, object]]:
        """The report of one mount, or of each."""
        access.check_admin(principal)
        chosen = [self._mount(principal, mount)] if mount else self._replicated()
        return {one.path: one.calls.run(one.backend.report) for one in chosen if isinstance(one.backend, Reporting)}

    def drain(
        self, principal: Principal, mount: str | None, element: str, *, draining: bool = True
    ) -> dict[str, Mapping[str, object]]:
        chosen = self._mount(principal, mount)
        chosen.calls.run(partial(catalog_of(chosen, "elements").drain, element, draining=draining))
        return self.status(principal, chosen.path)

    def rebuild(self, principal: Principal, mount: str | None) -> Mapping[str, object]:
        chosen = self._mount(principal, mount)

        def protect(restored: Sequence[Restored]) -> None:
            self._store.write(_protect, chosen, restored)

        return chosen.streams.run(partial(catalog_of(chosen, "elements").rebuild, protect), _REBUILD_SECONDS)

    def _replicated(self) -> list[Mount]:
        return [mount for mount in self._mounts if isinstance(mount.backend, Catalog)]

    def _mount(self, principal: Principal, path: str | None) -> Mount:
        access.check_admin(principal)
        replicated = self._replicated()
        found = [mount for mount in replicated if path in (None, mount.path)]
        if len(found) != 1:
            known = ", ".join(mount.path for mount in replicated) or "none"
            raise Refusal(Reason.INVALID_REQUEST, f"name one of the replicated mounts; there is {known}")
        return found[0]


def _protect(connection: sa.Connection, mount: Mount, restored: Sequence[Restored]) -> None:
    wanted = {mount.outer(one.path): one for one in restored}
    known = records.load(connection, wanted)
    for path, one in wanted.items():
        record = known.get(path)
        if record is None or record.is_dir != one.is_dir:
            record = Record(path, one.is_dir)
        records.save(connection, record._replace(acl=acl.to_json(one.acl)))
