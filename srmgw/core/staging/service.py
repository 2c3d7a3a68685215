"""The tape mounts as users and admins see them: figures, estimates and controls."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import sqlalchemy as sa
from pydantic import ValidationError

from srmgw.contract import CachedFile, Placement, Reporting
from srmgw.core import access, ledger
from srmgw.core.access import Access
from srmgw.core.arrivals import Arrivals, is_online
from srmgw.core.controls import Controls
from srmgw.core.errors import Reason, Refusal, attempt, unwrap
from srmgw.core.events import Events
from srmgw.core.ledger import LIVE, FileRow
from srmgw.core.lifetimes import Lifetimes
from srmgw.core.mounts import Mount
from srmgw.core.places import Place
from srmgw.core.policy import StorageType
from srmgw.core.principal import Activity, Principal
from srmgw.core.releases import why_kept
from srmgw.core.requests import Requests, Status
from srmgw.core.settings import Site, TapeTuning
from srmgw.core.staging.board import Board, News
from srmgw.core.staging.cache import Caches, cache_state, promised
from srmgw.core.staging.eviction import cached_pages
from srmgw.core.staging.feed import Feed
from srmgw.core.staging.migration import unarchived
from srmgw.core.staging.progress import Progress, progress_of
from srmgw.core.staging.rates import Rates
from srmgw.core.staging.recalls import VOLUME
from srmgw.core.staging.stager import Stager
from srmgw.core.states import WAITING, Kind, State
from srmgw.core.store import Store, batches
from srmgw.core.store.schema import files

CACHE_SIZE = "cache_size"

_ACTIVITIES = {Kind.BRING_ONLINE: Activity.STAGE, Kind.GET: Activity.DOWNLOAD}


@dataclass(frozen=True, slots=True)
class TapeStatus:
    """Sizes are bytes, rates bytes a second, and times seconds."""

    mount: str
    down: str | None
    """Why the tape system is down, if it is."""
    transfer_rate: float
    """Measured, starting from the default."""
    default_rate: int
    last_overhead: float | None
    clustering: int
    transfers_allowed: int
    transfers_pending: int
    """Files that the tape system has been told to recall or archive."""
    queued: int
    """Files of requests that wait for a drive or for room."""
    cache_size: int | None
    cache_used: int
    cache_promised: int
    """To puts and recalls whose bytes are not there yet."""


@dataclass(frozen=True, slots=True)
class Backlog:
    files: int
    bytes: int


@dataclass(frozen=True, slots=True)
class Cached:
    path: str
    size: int
    archived: bool
    kept: bool
    """By a pin, a request or its policy."""
    used_at: float


class Tape:
    def __init__(
        self,
        store: Store,
        site: Site,
        access: Access,
        controls: Controls,
        requests: Requests,
        lifetimes: Lifetimes,
        arrivals: Arrivals,
        caches: Caches,
        events: Events,
    ) -> None:
        self._store = store
        self._site = site
        self._access = access
        self._requests = requests
        self._lifetimes = lifetimes
        self._events = events
        staged = [mount for mount in access.mounts if mount.staging]
        self._boards: dict[str | None, Board] = {mount.path: Board(controls, mount) for mount in staged}
        self.stagers = [Stager(store, mount, self._boards[mount.path], arrivals, caches, events) for mount in staged]

    def mounts(self, principal: Principal) -> list[str]:
        """Those with tape that the caller may read."""
        with_tape = (mount for mount in self._access.mounts if mount.staging and mount.staging.has_tape())
        return [mount.path for mount in with_tape if principal.admin or access.may_read(principal, mount)]

    def status(self, principal: Principal, path: str | None) -> TapeStatus:
        mount = self._mount(principal, path)
        board, state = self._boards[mount.path], cache_state(mount)
        here = files.c.mount == mount.path
        started = sa.and_(files.c.state == State.STAGING, files.c.started_at.is_not(None))
        with self._store.reading() as connection:
            query = sa.select(sa.func.count(files.c.path.distinct())).where(LIVE, here, started)
            recalling = connection.execute(query).scalar_one()
            queued = ledger.count(connection, here, files.c.state.in_(WAITING), sa.not_(started))
            promises = promised(connection, mount) if mount.has_cache else {}
        return TapeStatus(
            mount=mount.path,
            down=board.news.down,
            transfer_rate=board.rates.rate,
            default_rate=board.tuning.default_rate,
            last_overhead=board.rates.last_overhead,
            clustering=board.tuning.clustering,
            transfers_allowed=board.transfers_allowed(state.drives),
            transfers_pending=recalling + board.news.archiving,
            queued=queued,
            cache_size=state.size,
            cache_used=state.used,
            cache_promised=sum(promises.values()),
        )

    def backlog(self, principal: Principal, path: str | None) -> Backlog:
        """What still has to go to tape. It reads through the cache's list."""
        sizes = [file.size for file in unarchived(self._store, self._managed(principal, path))]
        return Backlog(len(sizes), sum(sizes))

    def report(self, principal: Principal, path: str | None) -> Mapping[str, object]:
        mount = self._managed(principal, path)
        return mount.calls.run(mount.backend.report) if isinstance(mount.backend, Reporting) else {}

    def cached_files(self, principal: Principal, path: str | None) -> Iterator[Cached]:
        """Least recently used first."""

        def describe(page: Sequence[CachedFile]) -> list[Cached]:
            kept = self._store.read(why_kept, [file.path for file in page], self._store.now())
            return [Cached(file.path, file.size, file.archived, file.path in kept, file.used_at) for file in page]

        pages = cached_pages(self._managed(principal, path), archived=None)
        return (one for page in pages for one in describe(page))

    def tune(self, principal: Principal, path: str | None, changes: Mapping[str, int | None]) -> TapeStatus:
        """By the names of TapeTuning, where None goes back to the settings, and CACHE_SIZE."""
        mount = self._managed(principal, path)
        tuning = {name: value for name, value in changes.items() if name != CACHE_SIZE}
        try:
            TapeTuning.model_validate({name: value for name, value in tuning.items() if value is not None})
        except ValidationError as error:
            fault = error.errors()[0]
            raise Refusal(Reason.INVALID_REQUEST, f"{fault['loc'][0]}: {fault['msg']}") from None
        if CACHE_SIZE in changes:
            if (size := changes[CACHE_SIZE] or 0) <= 0:
                raise Refusal(Reason.INVALID_REQUEST, f"{CACHE_SIZE}: give a size greater than 0")
            mount.calls.run(partial(mount.tape().resize_cache, size))
        for name, value in tuning.items():
            self._boards[mount.path].tune(name, value)
        self._events.emit("tuned", mount.path, principal.user, **changes)
        return self.status(principal, mount.path)

    def estimate(self, principal: Principal, wanted: Sequence[str]) -> tuple[int, list[int | Refusal]]:
        """Seconds until all these files would be online, and until each would if it were asked for alone."""

        def offline(found: Place | Refusal) -> Place | None:
            place = unwrap(found)
            access.check_stat(principal, place)
            return None if is_online(place) else place

        self._site.check_count(len(wanted))
        places = [attempt(offline, found) for found in self._access.look_up(principal, wanted)]
        waits: dict[str, int] = {}
        total = 0
        for mount in self._access.mounts:
            if paths := sorted({one.path for one in places if isinstance(one, Place) and one.mount is mount}):
                total = max(total, self._estimate_on(mount, paths, waits))
        return total, [waits.get(one.path, 1) if isinstance(one, Place) else one or 0 for one in places]

    def set_storage_type(self, principal: Principal, path: str, to: StorageType, seconds: int | None) -> int:
        """As the LBNL interface has it, only an admin makes a file permanent."""
        if to is StorageType.PERMANENT:
            access.check_admin(principal)
        return self._lifetimes.set_storage_type(principal, path, to, seconds)

    def request(self, principal: Principal, token: str, *kinds: Kind) -> Status:
        """A bearer token reaches only a request that it could have made."""
        status = self._requests.status_of(self._requests.find(principal, token, *kinds))
        activity = _ACTIVITIES.get(status.request.kind, Activity.UPLOAD)
        if principal.grants != status.request.principal.grants:
            for row in status.files:
                if row.mount:
                    access.check_grant(principal, activity, row.asked)
        return status

    def progress(self, principal: Principal, token: str) -> tuple[Status, list[Progress]]:
        status = self.request(principal, token)
        return status, progress_of(self._access, status)

    def follow(self, principal: Principal, token: str, after: int = 0) -> Feed:
        self.request(principal, token)
        return Feed(self._store, self._access, self._requests, principal, token, after)

    def waits(self, rows: Sequence[FileRow]) -> dict[int, int]:
        """An Estimator."""
        rows = [row for row in rows if row.state is State.STAGING and row.mount in self._boards]
        now = self._store.now()
        known = {path: (self._boards[path].news, self._boards[path].rates) for path in {row.mount for row in rows}}
        return {
            row.id: max(1, math.ceil(row.not_before - now))
            if row.not_before
            else _wait(*known[row.mount], row.detail(VOLUME), row.size or 0, now)
            for row in rows
        }

    def stop(self) -> None:
        for stager in self.stagers:
            stager.stop()

    def join(self, seconds: float | None = None) -> None:
        for stager in self.stagers:
            stager.join(seconds)

    def _estimate_on(self, mount: Mount, paths: Sequence[str], waits: dict[str, int]) -> int:
        board, now = self._boards[mount.path], self._store.now()
        news, rates, found = board.news, board.rates, []
        for batch in batches(paths, 250):
            answers = mount.calls.run(partial(mount.tape().locate, [mount.inner(path) for path in batch]))
            for path, one in zip(batch, answers, strict=True):
                if isinstance(one, Placement):
                    waits[path] = _wait(news, rates, one.volume, one.size, now)
                    found.append(one)
        volumes = {one.volume for one in found}
        drives = max(1, min(len(volumes), board.transfers_allowed(cache_state(mount).drives)))
        work = rates.seconds(sum(one.size for one in found), len(found), len(volumes)) / drives
        return max(math.ceil(_next_turn(news, now) + work), *(waits.get(path, 1) for path in paths))

    def _managed(self, principal: Principal, path: str | None) -> Mount:
        access.check_admin(principal)
        return self._mount(principal, path)

    def _mount(self, principal: Principal, path: str | None) -> Mount:
        """None stands for the only one."""
        offered = self.mounts(principal)
        if path is None and len(offered) != 1:
            advice = f"name one of the mounts {', '.join(offered)}" if offered else "no mount has tape"
            raise Refusal(Reason.INVALID_REQUEST, advice)
        mount = self._access.mounts.by_path.get(offered[0] if path is None else path.rstrip("/") or "/")
        if mount is None or mount.staging is None or not (principal.admin or access.may_read(principal, mount)):
            raise Refusal(Reason.NOT_FOUND, f"{path!r} is not among the mounts with tape: {', '.join(offered)}")
        return mount


def _next_turn(news: News, now: float) -> float:
    return max(0.0, max(min(news.ready_at.values(), default=now), news.retry_at or now) - now)


def _wait(news: News, rates: Rates, volume: str | None, size: int, now: float) -> int:
    if volume is not None and volume in news.ready_at:
        return max(1, round(news.ready_at[volume] - now))
    return max(1, round(_next_turn(news, now) + rates.seconds(size, mounts=1)))
