"""Evicts the least recently used of the files that may leave a cache."""

import threading
from collections.abc import Callable, Iterator, Sequence
from itertools import islice

import sqlalchemy as sa

from srmgw.contract import CachedFile
from srmgw.core import intents
from srmgw.core.mounts import Mount
from srmgw.core.releases import Releases, why_kept
from srmgw.core.staging.pace import Pace
from srmgw.core.store import Store

_PAGE = 500


def cached_pages(mount: Mount, archived: bool | None) -> Iterator[list[CachedFile]]:
    """With the paths of the namespace, least recently used first."""
    found = mount.calls.run(lambda: mount.tape().cached_files(archived=archived))
    while page := mount.calls.run(lambda: list(islice(found, _PAGE))):
        yield [CachedFile(mount.outer(file.path), file.size, file.archived, file.used_at) for file in page]


class Evictor:
    def __init__(self, store: Store, mount: Mount, releases: Releases) -> None:
        self._store = store
        self._mount = mount
        self._releases = releases
        self._lock = threading.Lock()
        self._candidates: Iterator[CachedFile] = iter(())
        self._pace = Pace(5e-4)

    def evict(self, lacking: Callable[[], int]) -> None:
        """Until no bytes are lacking, or no file can go."""
        # One at a time, or each would evict for the same shortage.
        if not self._lock.acquire(timeout=self._mount.settings.timeout):
            raise self._mount.calls.timed_out()
        try:
            # Where very many of the oldest files must stay, the last search goes on for a while instead.
            if self._pace.is_due:
                self._candidates = self._search()
            while doomed := _enough(self._candidates, lacking()):
                self._releases.evict(self._mount, doomed)
        finally:
            self._lock.release()

    def _search(self) -> Iterator[CachedFile]:
        passed_over = 0
        for page in cached_pages(self._mount, archived=True):
            free = self._store.read(self._evictable, page)
            if len(free) < len(page):
                passed_over += len(page) - len(free)
                self._pace.looked_at(passed_over)
            yield from free

    def _evictable(self, connection: sa.Connection, page: Sequence[CachedFile]) -> list[CachedFile]:
        paths = [file.path for file in page]
        kept = {*why_kept(connection, paths, self._store.now()), *intents.locked(connection, self._mount, paths)}
        return [file for file in page if file.path not in kept]


def _enough(candidates: Iterator[CachedFile], lacking: int) -> list[str]:
    doomed = []
    while lacking > 0 and (file := next(candidates, None)):
        doomed.append(file.path)
        lacking -= file.size
    return doomed
