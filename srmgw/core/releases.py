"""Lets go of pins, and of disk copies that have another on tape."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial

import sqlalchemy as sa

from srmgw.contract import Locality
from srmgw.core import access, ledger, paths, records
from srmgw.core.access import Access
from srmgw.core.errors import Reason, Refusal, attempt, refusal_for, unwrap
from srmgw.core.events import Events
from srmgw.core.expiry import end_lapsed, has_lapsed
from srmgw.core.intents import Intent, Intents
from srmgw.core.ledger import LIVE, FileRow, RequestRow
from srmgw.core.mounts import Mount
from srmgw.core.places import Place
from srmgw.core.policy import Latency, Retention
from srmgw.core.principal import Activity, Principal
from srmgw.core.requests import NOT_IN_REQUEST, Requests
from srmgw.core.settings import Site
from srmgw.core.spaces import Spaces
from srmgw.core.states import PIN_KINDS, State
from srmgw.core.store import Store, batches, within
from srmgw.core.store.schema import files

Released = tuple[FileRow | None, Refusal | None]
"""The file, where the client did not name it itself, and the result."""


class Releases:
    def __init__(
        self,
        store: Store,
        site: Site,
        access: Access,
        intents: Intents,
        requests: Requests,
        spaces: Spaces,
        events: Events,
    ) -> None:
        self._store = store
        self._site = site
        self._access = access
        self._intents = intents
        self._requests = requests
        self._spaces = spaces
        self._events = events
        intents.on_repair("evict", Intent.finish)

    def release(
        self, principal: Principal, token: str | None, names: Sequence[str | Refusal], *, remove: bool = False
    ) -> list[Released]:
        """One result for each name, which may be a directory; with no names, for each file of the request."""
        if not token and not names:
            raise Refusal(Reason.INVALID_REQUEST, "give a request token, or the files to release")
        self._site.check_count(len(names))
        for name in names:
            if remove and not token and isinstance(name, str):
                access.check_grant(principal, Activity.STAGE, name)
        request = self._requests.find(principal, token, *PIN_KINDS) if token else None
        groups = self._store.write_rows(self._release, principal, request, names)
        if request is None:
            groups = self._explain_unpinned(principal, names, groups)
        results = [group if isinstance(group, Refusal) else _outcome(group) for group in groups]
        if remove:
            for index, group in enumerate(groups):
                if isinstance(group, list) and results[index] is None:
                    doomed = sorted({row.path for row in group}) or [unwrap(names[index])]
                    results[index] = next(filter(None, self._drop_copies(principal, doomed)), None)
        shown = [None if names or isinstance(group, Refusal) else group[0] for group in groups]
        return list(zip(shown, results, strict=True))

    def purge(self, principal: Principal, space_token: str, wanted: Sequence[str | Refusal]) -> list[Refusal | None]:
        """Drop the disk copies of files in a space, with the caller's pins on them; an admin's with everyone's."""
        self._site.check_count(len(wanted))
        space = self._spaces.for_use(principal, space_token, None, write=True, even_expired=True)

        def purge_one(found: Place | Refusal) -> None:
            place = unwrap(found)
            access.check_manage(principal, place)
            place.file()
            pins = self._store.read(ledger.select, LIVE, files.c.path == place.path, files.c.kind.in_(PIN_KINDS))
            if place.info().space != space.token and all(pin.space != space.token for pin in pins):
                raise Refusal(Reason.INVALID_PATH, f"{place.path} is not in {space.name}")
            mount = _check_other_copy(place)
            if refusal := mount.calls.run(partial(self._evict, mount, [place.path], principal))[0]:
                raise refusal

        return [attempt(purge_one, found) for found in self._access.look_up(principal, wanted)]

    def evict(self, mount: Mount, doomed: Sequence[str]) -> list[Refusal | None]:
        """Drop disk copies, except those that are pinned, wanted, or kept online by their policy."""
        return [one for batch in batches(doomed, 100) for one in mount.calls.run(partial(self._evict, mount, batch))]

    def _release(
        self,
        connection: sa.Connection,
        principal: Principal,
        request: RequestRow | None,
        names: Sequence[str | Refusal],
    ) -> list[list[FileRow] | Refusal]:
        groups: list[list[FileRow] | Refusal]
        if request is None:
            # An expression on the owner, so that the path's index is used and not the owner's.
            own = (LIVE, files.c.owner.concat("") == principal.user, files.c.kind.in_(PIN_KINDS))
            groups = [
                name if isinstance(name, Refusal) else ledger.select(connection, *own, within(files.c.path, name))
                for name in names
            ]
        else:
            groups = _grouped(ledger.select(connection, files.c.request_id == request.id), names)
        now = self._store.now()
        live = {row.id: row for group in groups if isinstance(group, list) for row in group if row.finished_at is None}
        end_lapsed(connection, list(live.values()), now)
        # Afterwards only this tells a file that never came online from one that was pinned.
        ledger.change(connection, [row for row in live.values() if row.state is State.STAGING], started_at=None)
        ledger.move(connection, [row for row in live.values() if not has_lapsed(row, now)], State.RELEASED, now)
        return groups

    def _explain_unpinned(
        self, principal: Principal, names: Sequence[str | Refusal], groups: list[list[FileRow] | Refusal]
    ) -> list[list[FileRow] | Refusal]:
        """Releasing a file with no pin succeeds, so that a release can be repeated, if the file exists."""
        unpinned = [index for index, group in enumerate(groups) if group == []]
        for index, found in zip(unpinned, self._access.look_up(principal, [names[i] for i in unpinned]), strict=True):
            if isinstance(place := found if isinstance(found, Refusal) else attempt(found.existing), Refusal):
                groups[index] = place
        return groups

    def _drop_copies(self, principal: Principal, doomed: Sequence[str]) -> list[Refusal | None]:
        def drop(found: Place | Refusal) -> None:
            place = unwrap(found)
            access.check_read(principal.unrestricted(), place, Activity.STAGE)
            refusal = self.evict(_check_other_copy(place), [place.path])[0]
            # Somebody else still needs the copy, which is no fault of this release.
            if refusal and refusal.reason is not Reason.BUSY:
                raise refusal

        return [attempt(drop, found) for found in self._access.look_up(principal, doomed)]

    def _evict(self, mount: Mount, doomed: Sequence[str], purger: Principal | None = None) -> list[Refusal | None]:
        if mount.staging is None:
            raise Refusal(Reason.LAST_COPY, f"{mount.path} has no tape")
        results: dict[str, Refusal | None] = {}

        def spare(connection: sa.Connection) -> None:
            results.clear()
            now = self._store.now()
            if purger is None:
                results.update(why_kept(connection, doomed, now))
                return
            live = [
                row for row in ledger.select_among(connection, files.c.path, doomed, LIVE) if not has_lapsed(row, now)
            ]
            for row in live:
                if row.kind not in PIN_KINDS or not (purger.admin or row.owner == purger.user):
                    results[row.path] = Refusal(Reason.BUSY, f"{row.path} is pinned, or wanted by a request")
            ledger.move(connection, [row for row in live if row.path not in results], State.RELEASED, now)

        def leave_disk_space(connection: sa.Connection) -> None:
            for record in records.load(connection, [path for path in free if results[path] is None]).values():
                if record.latency is Latency.ONLINE:
                    records.save(connection, record._replace(space=None, latency=Latency.NEARLINE))

        with self._intents.hold(mount, "evict", doomed, begin=spare) as intent:
            free = [path for path in doomed if path not in results]
            for path, error in zip(free, mount.staging.evict([mount.inner(path) for path in free]), strict=True):
                results[path] = refusal_for(error) if error else None
            intent.finish(leave_disk_space if purger else None)
        for path in free:
            if results[path] is None:
                self._events.emit("evicted", path, purger.user if purger else None)
        return [results[path] for path in doomed]


def why_kept(connection: sa.Connection, wanted: Sequence[str], now: float) -> dict[str, Refusal]:
    """Those of the files whose disk copies must stay. A queued request is no reason, nor is a put over the file."""
    kept = {
        row.path: Refusal(Reason.BUSY, f"{row.path} is pinned, or wanted by a request")
        for row in ledger.select_among(connection, files.c.path, wanted, LIVE)
        if row.state in (State.STAGING, State.PINNED) and not has_lapsed(row, now)
    }
    for record in records.load(connection, wanted).values():
        if record.latency is Latency.ONLINE:
            kept[record.path] = Refusal(Reason.BUSY, f"{record.path} is kept online by its policy")
    return kept


def _grouped(rows: Sequence[FileRow], names: Sequence[str | Refusal]) -> list[list[FileRow] | Refusal]:
    if not names:
        return [[row] for row in rows]
    by_name = defaultdict(list)
    for row in rows:
        for name in paths.lineage(row.asked):
            by_name[name].append(row)
    absent = NOT_IN_REQUEST.refusal()
    return [name if isinstance(name, Refusal) else by_name.get(name, absent) for name in names]


def _outcome(group: Sequence[FileRow]) -> Refusal | None:
    """A pin that never was, or that ended otherwise, cannot be released."""
    ended = (State.FAILED, State.ABORTED, State.EXPIRED)
    if not group or any(row.state not in ended for row in group):
        return None
    return Refusal(Reason.ABORTED, group[0].refusal.message) if group[0].state is State.ABORTED else group[0].refusal


def _check_other_copy(place: Place) -> Mount:
    mount, entry = place.file()
    if entry.locality is Locality.LOST:
        raise Refusal(Reason.LOST, f"no readable copy of {place.path} is left")
    on_tape = entry.locality in (Locality.NEARLINE, Locality.ONLINE_AND_NEARLINE)
    # A file that has moved to a disk-only space may have an old tape copy, which does not count.
    disk_only = mount.has_cache and place.record and place.record.retention not in (None, Retention.CUSTODIAL)
    if mount.staging is None or not on_tape or disk_only:
        raise Refusal(Reason.LAST_COPY, f"the disk copy of {place.path} is its only one")
    return mount
