"""Chooses the new files that go to tape next. The backend's list of unarchived files is the queue."""

import logging
from collections.abc import Collection, Iterator, Sequence

import sqlalchemy as sa

from srmgw.contract import CachedFile, NotFound
from srmgw.core import intents, records
from srmgw.core.events import Events
from srmgw.core.mounts import Mount
from srmgw.core.policy import Retention
from srmgw.core.staging.drives import Result, back_off
from srmgw.core.staging.eviction import cached_pages
from srmgw.core.staging.pace import Pace
from srmgw.core.store import Store

log = logging.getLogger(__name__)

_BATCH_FILES = 1000
_BATCH_BYTES = 100 * 10**9
_LONGEST_PAUSE = 3600


def custodial(connection: sa.Connection, mount: Mount, page: Sequence[CachedFile]) -> list[CachedFile]:
    """Those that belong on tape."""
    paths = [file.path for file in page]
    # The policy of a file that is just being stored is recorded when its lock goes, so the order matters.
    changing = intents.locked(connection, mount, paths)
    known = records.load(connection, paths).values()
    on_disk = {record.path for record in known if record.retention not in (None, Retention.CUSTODIAL)}
    return [file for file in page if file.size and file.path not in changing and file.path not in on_disk]


def unarchived(store: Store, mount: Mount) -> Iterator[CachedFile]:
    for page in cached_pages(mount, archived=False):
        yield from store.read(custodial, mount, page)


class Migration:
    def __init__(self, store: Store, mount: Mount, events: Events) -> None:
        self._store = store
        self._mount = mount
        self._events = events
        self._pace = Pace(5e-4)
        self._troubled: dict[str, tuple[int, float]] = {}
        """Failures so far, and when to try again."""

    def next_batch(self, under_way: Collection[str], most: int | None = None) -> list[str]:
        """Oldest first."""
        batch, size = [], 0
        for file in self._due(under_way) if self._pace.is_due else ():
            batch.append(file.path)
            size += file.size
            if len(batch) >= (most or _BATCH_FILES) or size >= _BATCH_BYTES:
                break
        return batch

    def _due(self, under_way: Collection[str]) -> Iterator[CachedFile]:
        now = self._store.now()
        seen: set[str] = set()
        for page in cached_pages(self._mount, archived=False):
            seen.update(file.path for file in page)
            self._pace.looked_at(len(seen))
            for file in self._store.read(custodial, self._mount, page):
                if file.path not in under_way and self._troubled.get(file.path, (0, now))[1] <= now:
                    yield file
        self._troubled = {path: trouble for path, trouble in self._troubled.items() if path in seen}

    def settle(self, results: Sequence[Result]) -> None:
        for result in results:
            failures, _ = self._troubled.pop(result.path, (0, 0))
            if result.error is None:
                self._events.emit("archived", result.path)
            elif not isinstance(result.error, NotFound):
                pause = back_off(failures + 1, _LONGEST_PAUSE)
                self._troubled[result.path] = failures + 1, self._store.now() + pause
                log.warning("%r is not on tape yet, and is tried again in %g s: %s", result.path, pause, result.error)
