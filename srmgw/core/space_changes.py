"""Moves files into another space. Their bytes stay where they are, or come back from tape."""

import time
from collections.abc import Sequence

import sqlalchemy as sa

from srmgw.core import access, accounting, ledger, records
from srmgw.core.access import Access
from srmgw.core.accounting import Space
from srmgw.core.arrivals import ANYWHERE, Arrivals
from srmgw.core.directories import Directories
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.ledger import FileRow
from srmgw.core.pins import expand
from srmgw.core.places import Place
from srmgw.core.policy import FOREVER, Latency, Retention, StorageType, end_of
from srmgw.core.principal import Principal
from srmgw.core.requests import Requests, Status
from srmgw.core.settings import Site
from srmgw.core.spaces import Spaces
from srmgw.core.states import Kind, State
from srmgw.core.store import Store, batches
from srmgw.core.terms import EVERY_LEVEL, Terms, Wanted


class SpaceChanges:
    def __init__(
        self,
        store: Store,
        site: Site,
        access: Access,
        directories: Directories,
        requests: Requests,
        spaces: Spaces,
        arrivals: Arrivals,
    ) -> None:
        self._store = store
        self._site = site
        self._access = access
        self._directories = directories
        self._requests = requests
        self._spaces = spaces
        self._arrivals = arrivals
        arrivals.on_arrival(Kind.CHANGE_SPACE, _change_all)

    def submit(self, principal: Principal, wanted: Sequence[Wanted], token: str) -> Status:
        """A directory stands for every file beneath it. What is not done in a moment is left queued."""
        give_up = time.monotonic() + self._site.limits.answer_seconds
        request = self._requests.begin(Kind.CHANGE_SPACE, principal, len(wanted), Terms(space_token=token))
        space = self._spaces.for_use(principal, token, None, write=True)
        named = self._access.look_up(principal, [one.path or "" for one in wanted])
        wanted = [
            Wanted(one.path, one.label, levels=EVERY_LEVEL if isinstance(place, Place) and place.is_dir else 0)
            for one, place in zip(wanted, named, strict=True)
        ]
        state = State.STAGING if self._site.limits.answer_seconds else State.QUEUED
        rows = []
        for row, place in expand(request, wanted, self._access, self._directories, self._site):
            plan = attempt(self._plan, principal, row._replace(state=state), place, space)
            rows.append(row.failed(plan, request.created_at) if isinstance(plan, Refusal) else plan)
        request, rows = self._store.write(self._requests.add, request, rows)
        for mount in self._access.mounts:
            for batch in batches((row for row in rows if row.state is State.STAGING and row.mount == mount.path), 200):
                if time.monotonic() < give_up:
                    self._arrivals.confirm(mount, batch)
        return self._requests.first_status(request, rows, changed=state is State.STAGING)

    def _plan(self, principal: Principal, row: FileRow, found: Place | Refusal, space: Space) -> FileRow:
        place = unwrap(found)
        access.check_manage(principal, place)
        if place.put is not None:
            raise Refusal(Reason.INVALID_REQUEST, f"{place.path} has an open put")
        mount, entry = place.file()
        if refusal := attempt(self._spaces.bring_to, space, mount):
            raise Refusal(Reason.INVALID_REQUEST, refusal.message)
        # A file that is to stay on disk, or to be on disk alone, has to be there first.
        stays = space.latency is Latency.NEARLINE and space.retention is Retention.CUSTODIAL
        return row._replace(mount=mount.path, size=entry.size, space=space.token, details={ANYWHERE: stays})


def _change_all(connection: sa.Connection, arrived: Sequence[tuple[FileRow, Place]], now: float) -> None:
    for row, place in arrived:
        refusal = attempt(_change, connection, row, place, now)
        if refusal is None:
            ledger.move(connection, [row], State.DONE, now)
        elif refusal.reason is not Reason.UNAVAILABLE:
            ledger.end(connection, [row], State.FAILED, refusal, now)


def _change(connection: sa.Connection, row: FileRow, place: Place, now: float) -> None:
    _, entry = place.stored_file()
    space = accounting.require(connection, row.space or "")
    old = records.find(connection, place.path)
    place.check_current(old)
    if space.is_expired(now) or space.mount != row.mount:
        raise Refusal(Reason.SPACE_EXPIRED, f"{space.name} can no longer take files from {row.mount}")
    if (old is None or old.space != space.token) and entry.size > space.unused:
        raise Refusal(Reason.OVER_ALLOCATION, accounting.too_full(space, entry.size, space.unused).message)
    new = records.updated(old, place.path, entry)
    new = new._replace(space=space.token, retention=space.retention, latency=space.latency)
    if new.storage_type in (StorageType.VOLATILE, StorageType.DURABLE):
        end = end_of(now, FOREVER, new.expires_at, space.expires_at)
        if end != new.expires_at:
            new = new._replace(expires_at=end, due_at=end)
    records.save(connection, new)
