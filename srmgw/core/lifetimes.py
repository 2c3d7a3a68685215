"""The lifetimes of files and pins: granting, extending, and acting when a file's is over."""

import logging
from collections.abc import Sequence

import sqlalchemy as sa

from srmgw.core import access, accounting, ledger, records
from srmgw.core.access import Access
from srmgw.core.accounting import Space
from srmgw.core.arrivals import pin_end
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.events import Events
from srmgw.core.expiry import has_lapsed
from srmgw.core.intents import Intents
from srmgw.core.ledger import FileRow
from srmgw.core.mounts import Mount
from srmgw.core.places import Place
from srmgw.core.policy import FOREVER, StorageType, check_lifetime, end_of, seconds_until
from srmgw.core.principal import Principal
from srmgw.core.records import Record
from srmgw.core.removals import Removals
from srmgw.core.requests import Requests, rows_named
from srmgw.core.settings import Site
from srmgw.core.spaces import Spaces
from srmgw.core.states import PIN_KINDS, Kind, State
from srmgw.core.store import Store, within
from srmgw.core.store.schema import entries

log = logging.getLogger(__name__)

_RETRY_SECONDS = 30


def file_lifetime(
    site: Site, storage_type: StorageType, wanted: int | None, space: Space | None, now: float
) -> tuple[int, float | None]:
    """The seconds that are granted, and when they end."""
    if storage_type is StorageType.PERMANENT:
        return FOREVER, None
    space_end = space.expires_at if space else None
    end = end_of(now, wanted or (FOREVER if space_end else site.lifetimes.file), space_end)
    return seconds_until(end, now), end


class Lifetimes:
    def __init__(
        self,
        store: Store,
        site: Site,
        access: Access,
        intents: Intents,
        requests: Requests,
        spaces: Spaces,
        removals: Removals,
        events: Events,
    ) -> None:
        self._store = store
        self._site = site
        self._access = access
        self._intents = intents
        self._requests = requests
        self._spaces = spaces
        self._removals = removals
        self._events = events

    def extend_pins(
        self, principal: Principal, token: str, names: Sequence[str | Refusal], seconds: int
    ) -> list[int | Refusal]:
        """Counted from now. Gives the seconds granted."""
        check_lifetime(seconds, "the pin lifetime")
        self._site.check_count(len(names))
        request = self._requests.find(principal, token, Kind.PUT, *PIN_KINDS)
        lifetime = self._site.pin_lifetime(seconds)
        places = self._access.look_up(None, names)

        def extend(connection: sa.Connection, found: list[FileRow] | Refusal, place: Place | Refusal) -> int:
            now = self._store.now()
            rows = unwrap(found)
            live = [row for row in rows if row.state in (State.PINNED, State.OPEN) and not has_lapsed(row, now)]
            if not live or request.suspended:
                raise _not_extensible(rows[0], suspended=request.suspended)
            pinned = place if isinstance(place, Place) and request.kind in PIN_KINDS else None
            end = pin_end(connection, live[0]._replace(lifetime=lifetime), pinned, now)
            ledger.change(connection, live, lifetime=lifetime, expires_at=end)
            if request.kind is Kind.GET:
                ledger.change(connection, live, direct_url=None)
            return seconds_until(end, now)

        def work(connection: sa.Connection) -> list[int | Refusal]:
            found = zip(rows_named(connection, request, names), places, strict=True)
            return [attempt(extend, connection, rows, place) for rows, place in found]

        return self._store.write(work)

    def extend_files(
        self, principal: Principal, wanted: Sequence[str | Refusal], seconds: int | None, space_token: str | None = None
    ) -> list[int | Refusal]:
        """Counted from now; None only reports. With a token, the files must be in that space."""
        check_lifetime(seconds, "the file lifetime")
        self._site.check_count(len(wanted))
        space = self._spaces.for_use(principal, space_token, None, write=True) if space_token else None

        def extend(found: Place | Refusal) -> int:
            place = unwrap(found)
            access.check_manage(principal, place)
            place.file()
            info = place.info()
            if space is not None and info.space != space.token:
                raise Refusal(Reason.INVALID_PATH, f"{place.path} is not in {space.name}")
            if seconds is None or info.storage_type is StorageType.PERMANENT:
                return seconds_until(info.expires_at, place.now)
            return self._set(place, info.storage_type, seconds)

        return [attempt(extend, found) for found in self._access.look_up(principal, wanted)]

    def extend_space(self, principal: Principal, token: str, seconds: int | None) -> list[tuple[str, int | Refusal]]:
        """Every file in the space. The answer has the first ones only, and failures, if there are very many."""
        check_lifetime(seconds, "the file lifetime")
        self._spaces.for_use(principal, token, None, write=True)
        most = self._site.limits.files_per_request
        results: list[tuple[str, int | Refusal]] = []
        after = ""
        while batch := self._store.read(records.select, entries.c.space == token, entries.c.path > after, limit=most):
            wanted = [record.path for record in batch]
            results += zip(wanted, self.extend_files(principal, wanted, seconds, token), strict=True)
            if len(results) > most:
                results = sorted(results, key=lambda result: isinstance(result[1], int))[:most]
            after = wanted[-1]
        return results

    def set_storage_type(self, principal: Principal, path: str, to: StorageType, seconds: int | None = None) -> int:
        """Make a file volatile, durable or permanent. Gives the lifetime granted."""
        check_lifetime(seconds, "the file lifetime")
        place = self._access.look_up_one(principal, path)
        access.check_manage(principal, place)
        if to is StorageType.VOLATILE:
            access.check_remove(principal, place)
        return self._set(place, to, seconds)

    def act_on_expired(self, mount: Mount) -> None:
        now = self._store.now()
        query = entries.select().where(entries.c.due_at <= now).order_by(entries.c.due_at).limit(1000)
        # An expression on the path, so that the index of due files is used.
        query = query.where(within(entries.c.path.concat(""), mount.path))
        with self._store.reading() as connection:
            due = [Record._make(row) for row in connection.execute(query)]
        due = [record for record in due if self._access.mounts.holding(record.path) is mount]
        durable = [record for record in due if record.storage_type is not StorageType.VOLATILE]
        for record, entry in zip(durable, mount.stat_many([record.path for record in durable]), strict=True):
            if not isinstance(entry, Refusal) and self._postpone([record], None) and record.matches(entry):
                log.warning("the lifetime of the durable file %s is over; it is kept until removed", record.path)
                self._events.emit("overdue", record.path)
        try:
            if not mount.read_only:
                self._removals.remove_expired(mount, due)
        finally:
            self._postpone(due, now + _RETRY_SECONDS)

    def overdue(self, limit: int) -> list[Record]:
        """Durable files whose lifetime is over."""
        over = (entries.c.storage_type == StorageType.DURABLE, entries.c.expires_at <= self._store.now())
        return self._store.read(records.select, *over, limit=limit)

    def _postpone(self, due: Sequence[Record], until: float | None) -> int:
        still_due = (entries.c.path.in_([record.path for record in due]), entries.c.due_at <= self._store.now())
        return self._store.execute(entries.update().where(*still_due).values(due_at=until)) if due else 0

    def _set(self, place: Place, storage_type: StorageType, seconds: int | None) -> int:
        mount, entry = place.file()

        def work(connection: sa.Connection) -> int:
            now = self._store.now()
            record = records.find(connection, place.path)
            place.check_current(record)
            record = records.updated(record, place.path, entry)
            lifetime, end = file_lifetime(
                self._site, storage_type, seconds, accounting.find(connection, record.space), now
            )
            records.save(connection, record._replace(storage_type=storage_type).with_expiry(lifetime, end))
            return lifetime

        return self._intents.write_unlocked(mount, [place.path], work)


def _not_extensible(row: FileRow, *, suspended: bool) -> Refusal:
    if row.state is State.RELEASED:
        return Refusal(Reason.RELEASED, "the pin was released")
    if row.state is State.ABORTED:
        return Refusal(Reason.ABORTED, row.refusal.message)
    state = "suspended" if suspended else "expired" if row.state in (State.PINNED, State.OPEN) else row.state
    return Refusal(Reason.INVALID_REQUEST, f"only a live pin or an open put can be extended, and this file is {state}")
