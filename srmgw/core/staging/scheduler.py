"""Chooses which files a free drive reads next. No I/O and no clock.

The user who has had the least drive time leads, with the tape of that user's oldest file. Everyone's files on that
tape come along, up to the clustering factor, and are read in the order in which they lie.
"""

import heapq
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, count

from srmgw.core.staging.rates import Rates

UNKNOWN = ""
"""The volume of files whose storage names none. Any number of drives may read from it."""

_MOST_UNKNOWN = 32


@dataclass(slots=True, eq=False)
class Recall:
    path: str
    volume: str
    position: int
    size: int
    owners: dict[str, int] = field(default_factory=dict)
    """Who wants it, and each one's place in the order of arrival."""


@dataclass(frozen=True, slots=True, eq=False)
class Batch:
    volume: str
    recalls: Sequence[Recall]
    """In reading order."""
    leader: str
    first: Recall
    """The one whose turn it is."""
    earlier: int
    """Files read from the volume since its mount; 0 if it needs one."""

    @property
    def size(self) -> int:
        return sum(recall.size for recall in self.recalls)


_Line = dict[str, Recall]


class Scheduler:
    def __init__(self) -> None:
        self.recalls: _Line = {}
        self._by_volume: dict[str, _Line] = {}
        self._by_owner: dict[str, dict[str, _Line]] = {}
        self._served: dict[str, float] = {}
        self._running: list[Batch] = []
        self._taken: set[str] = set()
        self._mounted: dict[str, int] = {}
        self._arrivals = count()

    def add(self, owner: str, path: str, volume: str, position: int, size: int) -> None:
        """A file that is already wanted keeps its one recall."""
        if not (recall := self.recalls.get(path)):
            recall = self.recalls[path] = Recall(path, volume, position, size)
            self._by_volume.setdefault(volume, {})[path] = recall
        if owner not in self._by_owner:
            # Time away earns no credit.
            self._served[owner] = min(self._served.values(), default=0)
        recall.owners.setdefault(owner, next(self._arrivals))
        self._by_owner.setdefault(owner, {}).setdefault(recall.volume, {})[path] = recall

    def withdraw(self, owner: str, path: str) -> None:
        recall = self.recalls.get(path)
        if recall is None or recall.owners.pop(owner, None) is None:
            return
        _leave(self._by_owner[owner], recall)
        if not self._by_owner[owner]:
            del self._by_owner[owner], self._served[owner]
        if not recall.owners:
            _leave(self._by_volume, recall)
            del self.recalls[path]

    def remove(self, path: str) -> None:
        if recall := self.recalls.get(path):
            for owner in list(recall.owners):
                self.withdraw(owner, path)

    def plan(self, clustering: int, drives: int, room: float = math.inf) -> Batch | None:
        """The next batch of at most `room` bytes. Nothing changes until `start`."""
        busy = {batch.volume for batch in self._running} - {UNKNOWN}
        for owner in sorted(self._served, key=self._served.__getitem__) if room > 0 else ():
            for volume in self._volumes_of(owner, clustering):
                if volume not in busy and (batch := self._fill(owner, volume, clustering, drives, room)):
                    return batch
        return None

    def occupy(self, batch: Batch) -> None:
        """For a batch that an earlier scheduler started."""
        self._running.append(batch)
        self._mounted.pop(batch.volume, None)
        self._taken.update(recall.path for recall in batch.recalls)

    def start(self, batch: Batch, rates: Rates) -> None:
        self.occupy(batch)
        self._served[batch.leader] += rates.seconds(0, 0, mounts=not batch.earlier)
        for recall in batch.recalls:
            for owner in recall.owners:
                self._served[owner] += rates.seconds(recall.size) / len(recall.owners)

    def finish(self, batch: Batch, drives: int) -> None:
        """Its files that have not been removed wait again, in their old places."""
        self._running.remove(batch)
        self._taken.difference_update(recall.path for recall in batch.recalls)
        if batch.volume != UNKNOWN:
            self._mounted[batch.volume] = batch.earlier + len(batch.recalls)
        while len(self._mounted) > max(1, drives):
            del self._mounted[next(iter(self._mounted))]

    def forecast(self, drives: int, rates: Rates) -> dict[str, float]:
        """Seconds until each volume has been read, if nothing more is asked for."""
        free_at, ends = [0.0] * max(1, drives), {}

        def book(volume: str, mounts: bool) -> float:
            line = self._by_volume.get(volume, {})
            seconds = rates.seconds(sum(recall.size for recall in line.values()), len(line), mounts)
            ends[volume] = free_at[0] + seconds / (max(1, min(drives, len(line))) if volume == UNKNOWN else 1)
            heapq.heapreplace(free_at, ends[volume])
            return seconds

        for batch in self._running:
            if batch.volume not in ends:
                book(batch.volume, not batch.earlier and batch.recalls[0].path in self.recalls)
        turns = [(served, owner, self._volumes_of(owner, 1)) for owner, served in self._served.items()]
        heapq.heapify(turns)
        while turns:
            served, owner, volumes = heapq.heappop(turns)
            if (volume := next((one for one in volumes if one not in ends), None)) is not None:
                heapq.heappush(turns, (served + book(volume, volume not in self._mounted), owner, volumes))
        return ends

    def _volumes_of(self, owner: str, clustering: int) -> Iterator[str]:
        """One that is still in a drive, unless it has had its share of files; then by the oldest file."""
        lines = self._by_owner[owner]

        def rank(volume: str) -> tuple[bool, int]:
            return self._mounted.get(volume, clustering) >= clustering, next(iter(lines[volume].values())).owners[owner]

        return iter(sorted(lines, key=rank))

    def _fill(self, owner: str, volume: str, clustering: int, drives: int, room: float) -> Batch | None:
        earlier = self._mounted.get(volume, 0)
        most = clustering - earlier % clustering
        if volume == UNKNOWN:
            most = min(most, _MOST_UNKNOWN, math.ceil(len(self._by_volume[volume]) / max(1, drives)))
        chosen: dict[Recall, None] = {}
        for recall in chain(self._by_owner[owner][volume].values(), self._by_volume[volume].values()):
            is_free = recall.path not in self._taken and recall not in chosen
            if is_free and recall.size <= room and (chosen or owner in recall.owners):
                chosen[recall] = None
                room -= recall.size
                if len(chosen) == most:
                    break
        if not chosen:
            return None
        return Batch(volume, sorted(chosen, key=lambda recall: recall.position), owner, next(iter(chosen)), earlier)


def _leave(lines: dict[str, _Line], recall: Recall) -> None:
    del lines[recall.volume][recall.path]
    if not lines[recall.volume]:
        del lines[recall.volume]
