"""Moves waiting files on: out of the queue when it is their turn, and to their goal when they are online."""

from collections import defaultdict
from collections.abc import Callable, Sequence

import sqlalchemy as sa

from srmgw.contract import Locality
from srmgw.core import accounting, intents, ledger
from srmgw.core.access import Access
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.ledger import LIVE, FileRow
from srmgw.core.mounts import Mount
from srmgw.core.places import Place
from srmgw.core.policy import FOREVER, StorageType, end_of
from srmgw.core.settings import Site
from srmgw.core.states import PIN_KINDS, TURL_KINDS, Kind, State
from srmgw.core.store import Store, batches
from srmgw.core.store.schema import files, requests

ANYWHERE = "anywhere"
"""A detail of files that need not be online to arrive."""

Arrive = Callable[[sa.Connection, Sequence[tuple[FileRow, Place]], float], None]
"""Takes STAGING files, read in this transaction, to their next state."""

_BATCH = 2000
_RECHECK_SECONDS = 2
_FRESH = {"not_before": None, "started_at": None}


def may_start(now: float) -> sa.ColumnElement[bool]:
    """Whether a QUEUED file's request lets it."""
    ready = sa.or_(requests.c.starts_at.is_(None), requests.c.starts_at <= now)
    return sa.exists().where(requests.c.id == files.c.request_id, sa.not_(requests.c.suspended), ready)


def is_due(now: float) -> sa.ColumnElement[bool]:
    return sa.or_(files.c.not_before.is_(None), files.c.not_before <= now)


def is_online(place: Place) -> bool:
    """Refuses a file that waiting will not bring."""
    mount, entry = place.stored_file()
    if entry.locality is Locality.LOST:
        raise Refusal(Reason.LOST, f"no readable copy of {place.path} is left")
    if entry.locality.readable or not entry.size:
        return True
    if entry.locality is Locality.UNAVAILABLE or mount.staging is None:
        raise Refusal(Reason.UNAVAILABLE, f"{place.path} is unavailable for now")
    return False


def pin_end(connection: sa.Connection, row: FileRow, place: Place | None, now: float) -> float | None:
    """A pin outlives neither its space nor a volatile file."""
    space = accounting.find(connection, row.space)
    facts = place.facts if place else None
    file_end = facts.expires_at if facts and facts.storage_type is StorageType.VOLATILE else None
    return end_of(now, row.lifetime or FOREVER, space.expires_at if space else None, file_end)


class Arrivals:
    def __init__(self, store: Store, site: Site, access: Access) -> None:
        self._store = store
        self._site = site
        self._access = access
        self._arrive: dict[Kind, Arrive] = dict.fromkeys(PIN_KINDS, _pin)

    def on_arrival(self, kind: Kind, arrive: Arrive) -> None:
        self._arrive[kind] = arrive

    def admit(self) -> None:
        """Start queued files. Each user's wait only for that user's own."""
        queued = (LIVE, files.c.state == State.QUEUED, files.c.kind != Kind.COPY, may_start(self._store.now()))
        with self._store.reading() as connection:
            owners = connection.scalars(sa.select(files.c.owner).where(*queued).distinct()).all()
            owners = [owner for owner in owners if self._admissible(connection, owner)]
        for owner in owners:
            self._store.write(self._admit, owner)

    def check_waiting(self, mount: Mount) -> None:
        """For a mount with no tape."""
        now = self._store.now()
        due = (LIVE, files.c.state == State.STAGING, files.c.mount == mount.path, is_due(now))
        if waiting := self.confirm(mount, self._store.read(ledger.select, *due, limit=_BATCH)):
            self._store.write(ledger.change, waiting, not_before=now + _RECHECK_SECONDS)

    def confirm(self, mount: Mount, rows: Sequence[FileRow]) -> list[FileRow]:
        """Look at these STAGING files, move on those that are online or hopeless, and give back the rest."""
        return [row for batch in batches(rows, 500) for row in self._confirm(mount, batch)]

    def _confirm(self, mount: Mount, rows: Sequence[FileRow]) -> list[FileRow]:
        wanted = [row.path for row in rows]
        # An eviction that began before the row was stored may still be under way. Later ones see the row.
        changing = self._store.read(intents.locked_by_now, mount, wanted)
        ready: dict[int, Place] = {}
        hopeless: dict[int, Refusal] = {}
        for row, found in zip(rows, self._access.look_up(None, wanted), strict=True):
            arrived = attempt(_has_arrived, row, found)
            if row.path in changing:
                continue
            if isinstance(arrived, Refusal):
                if arrived.reason is not Reason.UNAVAILABLE:
                    hopeless[row.id] = arrived
            elif arrived:
                ready[row.id] = unwrap(found)

        def settle(connection: sa.Connection) -> None:
            now = self._store.now()
            by_kind = defaultdict(list)
            for row in ledger.select_among(connection, files.c.id, [*ready, *hopeless]):
                if row.state is State.STAGING and row.id in hopeless:
                    ledger.end(connection, [row], State.FAILED, hopeless[row.id], now)
                elif row.state is State.STAGING and row.path == ready[row.id].path:
                    by_kind[row.kind].append((row, ready[row.id]))
            for kind, arrived in by_kind.items():
                self._arrive[kind](connection, arrived, now)

        if ready or hopeless:
            self._store.write(settle)
        return [row for row in rows if row.id not in ready and row.id not in hopeless]

    def _admissible(self, connection: sa.Connection, owner: str) -> list[FileRow]:
        own = (LIVE, files.c.owner == owner)
        with_turl = files.c.kind.in_(TURL_KINDS)
        room = self._site.limits.turls_per_user - ledger.count(
            connection, *own, with_turl, files.c.state != State.QUEUED
        )
        query = files.select().where(*own, files.c.state == State.QUEUED, may_start(self._store.now()))
        # Puts into a cache also wait for room there, which staging gives them.
        cached = [mount.path for mount in self._access.mounts if mount.has_cache]
        query = query.where(sa.or_(files.c.kind != Kind.PUT, files.c.mount.not_in(cached)))
        limited = query.where(with_turl).order_by(files.c.id).limit(max(0, min(room, _BATCH)))
        free = query.where(files.c.kind.in_((Kind.BRING_ONLINE, Kind.CHANGE_SPACE))).limit(10 * _BATCH)
        return [FileRow._make(row) for one in (limited, free) for row in connection.execute(one)]

    def _admit(self, connection: sa.Connection, owner: str) -> None:
        now = self._store.now()
        rows = self._admissible(connection, owner)
        ledger.move(connection, [row for row in rows if row.kind is not Kind.PUT], State.STAGING, now, **_FRESH)
        for row in rows:
            if row.kind is Kind.PUT:
                ledger.move(connection, [row], State.OPEN, now, expires_at=pin_end(connection, row, None, now))


def _has_arrived(row: FileRow, found: Place | Refusal) -> bool:
    place = unwrap(found)
    place.stored_file()
    return bool(row.detail(ANYWHERE)) or is_online(place)


def _pin(connection: sa.Connection, arrived: Sequence[tuple[FileRow, Place]], now: float) -> None:
    by_end = defaultdict(list)
    for row, place in arrived:
        by_end[pin_end(connection, row, place, now)].append(row)
        if place.entry and place.entry.size != row.size:
            ledger.change(connection, [row], size=place.entry.size)
    for end, rows in by_end.items():
        ledger.move(connection, rows, State.PINNED, now, expires_at=end, started_at=now, not_before=None)
