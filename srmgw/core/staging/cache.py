"""Room in the disk caches: promised to puts and recalls, and made by eviction."""

import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeVar

import sqlalchemy as sa

from srmgw.contract import CacheState
from srmgw.core import ledger
from srmgw.core.arrivals import may_start, pin_end
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.ledger import LIVE, FileRow
from srmgw.core.mounts import Mount, Mounts
from srmgw.core.releases import Releases
from srmgw.core.settings import Site
from srmgw.core.staging.eviction import Evictor
from srmgw.core.states import TURL_KINDS, Kind, State
from srmgw.core.store import Store
from srmgw.core.store.schema import files
from srmgw.sql import hold_gate

T = TypeVar("T")

FULL = "the disk cache is full of files that are pinned, kept online or not yet on tape; waiting for room"

_ADMITTED_AT_ONCE = 500
_CHECK_BYTES = 8 << 20


class CacheFull(Refusal):
    def __init__(self, mount: Mount) -> None:
        super().__init__(Reason.UNAVAILABLE, f"the disk cache of {mount.path} is full; try again later")


def cache_state(mount: Mount) -> CacheState:
    return mount.calls.run(mount.tape().cache)


def too_large(mount: Mount, size: int, cache_size: int) -> Refusal:
    return Refusal(Reason.NO_SPACE, f"the disk cache of {mount.path} holds {cache_size} bytes, and {size} are needed")


def promised(connection: sa.Connection, mount: Mount) -> dict[int | str, int]:
    """Bytes that are expected, and that the backend may not be counting yet."""
    here = (LIVE, files.c.mount == mount.path, files.c.size > 0)
    unsent = (files.c.state == State.OPEN, files.c.kind == Kind.PUT, files.c.received.is_(None), files.c.progress == 0)
    recalled = (files.c.state == State.STAGING, files.c.started_at.is_not(None))
    queries = (
        sa.select(files.c.id, files.c.size).where(*unsent),
        sa.select(files.c.path, files.c.size).where(*recalled),
    )
    return {key: size for query in queries for key, size in connection.execute(query.where(*here))}


@dataclass(frozen=True, slots=True)
class Room:
    """The promises are read before the backend's count, so bytes on their way from one to the other are not missed."""

    mount: Mount
    promises: Mapping[int | str, int]
    size: int
    used: int

    @property
    def free(self) -> int:
        return self.size - self.used - sum(self.promises.values())

    def free_now(self, connection: sa.Connection) -> int:
        """Within a transaction that gives some away. No other does until it ends."""
        hold_gate(connection, f"cache:{self.mount.path}", alone=True)
        return self.size - self.used - sum({**self.promises, **promised(connection, self.mount)}.values())


class Admission:
    """Gives room to puts, within one transaction."""

    def __init__(self, connection: sa.Connection, rooms: Sequence[Room]) -> None:
        rooms = sorted(rooms, key=lambda room: room.mount.path)
        self._free: dict[str | None, int] = {room.mount.path: room.free_now(connection) for room in rooms}

    def admits(self, row: FileRow) -> bool:
        if row.mount not in self._free or row.size == 0:
            return True
        fits = _need(row) <= self._free[row.mount]
        self._free[row.mount] -= _need(row) * fits
        return fits


class Caches:
    def __init__(self, store: Store, site: Site, mounts: Mounts, releases: Releases) -> None:
        self._store = store
        self._site = site
        self._mounts = mounts
        self._evictors = {mount: Evictor(store, mount, releases) for mount in mounts if mount.has_cache}

    def measure(self, mount: Mount) -> Room:
        promises = self._store.read(promised, mount)
        state = cache_state(mount)
        return Room(mount, promises, state.size or 0, state.used)

    def make_room(self, mount: Mount, needed: int) -> Room:
        """As much of it as can be made."""
        room = self.measure(mount)
        if room.free < needed:
            self._evictors[mount].evict(lambda: needed - self.measure(mount).free)
            return self.measure(mount)
        return room

    def trim(self, mount: Mount) -> bool:
        """Evict until the cache is within its size. True if it then is."""

        def excess() -> int:
            state = cache_state(mount)
            return state.used - (state.size or 0)

        if excess() <= 0:
            return True
        self._evictors[mount].evict(excess)
        return excess() <= 0

    def prepare(self, rows: Sequence[FileRow]) -> tuple[list[FileRow], list[Room]]:
        """Make room for puts that are not stored yet, and fail those that can never fit."""
        by_mount = defaultdict(list)
        for index, row in enumerate(rows):
            if row.state is State.QUEUED and self._mounts.named(row.mount).has_cache:
                by_mount[self._mounts.named(row.mount)].append(index)
        checked, rooms = list(rows), []
        for mount, indexes in by_mount.items():
            size = cache_state(mount).size or 0
            for index in indexes:
                if _need(rows[index]) > size:
                    checked[index] = rows[index].failed(too_large(mount, _need(rows[index]), size), self._store.now())
            rooms.append(self.make_room(mount, sum(_need(checked[i]) for i in indexes if not checked[i].finished_at)))
        return checked, rooms

    def admit_queued(self, mount: Mount) -> None:
        """Open the puts that now have room, oldest first."""
        queued = self._store.read(self._admissible, mount)
        if not queued:
            return
        size = cache_state(mount).size or 0
        if hopeless := {row.id: too_large(mount, _need(row), size) for row in queued if _need(row) > size}:
            self._store.write(ledger.fail_each, hopeless, self._store.now())
        needs = [_need(row) for row in queued if row.id not in hopeless]
        room = self.make_room(mount, sum(needs))

        def admit(connection: sa.Connection) -> None:
            now, admission = self._store.now(), Admission(connection, [room])
            for row in filter(admission.admits, ledger.fresh(connection, queued, State.QUEUED)):
                ledger.move(connection, [row], State.OPEN, now, expires_at=pin_end(connection, row, None, now))

        if needs and min(needs) <= max(0, room.free):
            self._store.write_rows(admit)

    def secure(self, mount: Mount, row: FileRow, size: int | None) -> None:
        """Before an upload whose size is known only now. Raises CacheFull."""
        if not mount.has_cache or not size or (row.kind is Kind.PUT and row.size is not None):
            return
        if size > (cache_size := cache_state(mount).size or 0):
            raise too_large(mount, size, cache_size)

        def take() -> None:
            if self.make_room(mount, size).free < size:
                raise CacheFull(mount)

        # A copy has a queue to go back to.
        take() if row.kind is Kind.COPY else patiently(mount, take)

    def watching(self, mount: Mount, chunks: Iterable[bytes]) -> Iterator[bytes]:
        """For an upload of unknown size, which makes its room as it goes."""
        total = checked = 0
        for chunk in chunks:
            yield chunk
            total += len(chunk)
            if total - checked >= _CHECK_BYTES:
                self.settle(mount, checked := total)

    def settle(self, mount: Mount, written: int) -> None:
        """Refuses an upload that has grown beyond the room that can be made for it."""
        if written > (cache_size := cache_state(mount).size or 0):
            raise too_large(mount, written, cache_size)

        def fit() -> None:
            if written and not self.trim(mount):
                raise CacheFull(mount)

        patiently(mount, fit)

    def _admissible(self, connection: sa.Connection, mount: Mount) -> list[FileRow]:
        """Queued puts that wait for nothing but room."""
        queued = (LIVE, files.c.state == State.QUEUED, files.c.kind == Kind.PUT, files.c.mount == mount.path)
        rows: list[FileRow] = []
        for owner in connection.scalars(sa.select(files.c.owner).where(*queued).distinct()).all():
            own = files.c.owner == owner
            held = ledger.count(connection, own, files.c.kind.in_(TURL_KINDS), files.c.state != State.QUEUED)
            most = max(0, min(_ADMITTED_AT_ONCE, self._site.limits.turls_per_user - held))
            query = files.select().where(*queued, own, may_start(self._store.now())).order_by(files.c.id).limit(most)
            rows += map(FileRow._make, connection.execute(query))
        return sorted(rows)


def patiently(mount: Mount, work: Callable[[], T]) -> T:
    """For clients that cannot be queued: try again for a while, as migration and releases may make room."""
    give_up = time.monotonic() + mount.settings.tape.wait_seconds
    while isinstance(result := attempt(work), Refusal):
        if not isinstance(result, CacheFull) or time.monotonic() >= give_up:
            raise result
        time.sleep(0.2)
    return result


def _need(row: FileRow) -> int:
    return 1 if row.size is None else row.size
