"""Shares one mount's drives between recalls and migration. It runs in one thread, on the leading node."""

import logging
import math
from collections.abc import Sequence
from functools import partial

from srmgw.core.arrivals import Arrivals
from srmgw.core.background import Chore, Crew
from srmgw.core.errors import Reason, Refusal, attempt
from srmgw.core.events import Events
from srmgw.core.mounts import Mount
from srmgw.core.staging.board import Board, News
from srmgw.core.staging.cache import FULL, Caches, cache_state, too_large
from srmgw.core.staging.drives import Result, Transfer, back_off
from srmgw.core.staging.migration import Migration
from srmgw.core.staging.recalls import Recalls
from srmgw.core.staging.scheduler import Batch
from srmgw.core.store import Store

log = logging.getLogger(__name__)

_PAUSED = "an admin has paused the transfers to and from tape"
_TURN_SECONDS = 0.25
_NEWS_SECONDS = 1
# A file that is too large for the room has the room saved up for it, during every other such period.
_SAVING_SECONDS = 600


class Stager:
    def __init__(
        self, store: Store, mount: Mount, board: Board, arrivals: Arrivals, caches: Caches, events: Events
    ) -> None:
        self._store = store
        self._mount = mount
        self._board = board
        self._arrivals = arrivals
        self._caches = caches
        self._events = events
        self._recalls = Recalls(store, mount, arrivals)
        self._migration = Migration(store, mount, events)
        self._reading: dict[Transfer, Batch] = {}
        self._writing: list[Transfer] = []
        self._wrote_last = False
        self._drives = 1
        self._outage: Refusal | None = None
        self._failures = 0
        self._retry_at = 0.0
        self._passed_over: tuple[str, float] | None = None
        self._rates, self._default_rate = board.rates, board.tuning.default_rate
        self._posted_at = -math.inf
        self.crew = Crew(f"tape of {mount.path}", [Chore(f"staging on {mount.path}", self.turn, _TURN_SECONDS)])

    def turn(self) -> float:
        # Another node may have led meanwhile, or an admin have set a new default.
        posted, default = self._board.rates, self._board.tuning.default_rate
        if default != self._default_rate or posted.samples > self._rates.samples:
            self._rates, self._default_rate = posted, default
        try:
            self._collect()
            self._sync()
            if self._mount.has_cache:
                self._caches.trim(self._mount)
                self._caches.admit_queued(self._mount)
            if self._mount.has_cache or not self._recalls.is_idle:
                self._dispatch()
            self._post()
        except BaseException:
            self._start_afresh()
            raise
        return _TURN_SECONDS if self._mount.has_cache else 2 * _TURN_SECONDS

    def stop(self) -> None:
        for transfer in self._transfers:
            transfer.stop()

    def join(self, seconds: float | None = None) -> None:
        for transfer in self._transfers:
            transfer.join(seconds)

    @property
    def _transfers(self) -> list[Transfer]:
        return [*self._reading, *self._writing]

    def _start_afresh(self) -> None:
        """After a turn that broke off, memory may disagree with the rows. Recalls under way go on."""
        self._recalls = Recalls(self._store, self._mount, self._arrivals)
        for batch in self._reading.values():
            self._recalls.scheduler.occupy(batch)

    def _collect(self) -> None:
        for transfer, batch in list(self._reading.items()):
            results = transfer.collect()
            if transfer.ended:
                del self._reading[transfer]
                self._recalls.scheduler.finish(batch, self._drives)
            self._note_health(transfer, results)
            self._measure(batch, results)
            self._recalls.settle(results)
            if transfer.ended:
                self._recalls.requeue(transfer.unanswered)
        for transfer in list(self._writing):
            results = transfer.collect()
            if transfer.ended:
                self._writing.remove(transfer)
            self._note_health(transfer, results)
            self._migration.settle(results)

    def _note_health(self, transfer: Transfer, results: Sequence[Result]) -> None:
        now = self._store.now()
        if transfer.ended and transfer.unanswered:
            failure = transfer.failure or Refusal(Reason.FAILED, "it gave no result for some files")
            if self._outage is None:
                log.warning("the tape system of %s is down: %s", self._mount.path, failure.message)
            if now >= self._retry_at:
                self._failures += 1
                self._retry_at = now + back_off(self._failures, self._mount.settings.tape.retry_seconds)
            self._outage = failure
        elif results and self._outage and now >= self._retry_at:
            log.info("the tape system of %s is back", self._mount.path)
            self._outage, self._failures = None, 0

    def _measure(self, batch: Batch, results: Sequence[Result]) -> None:
        sizes = {recall.path: recall.size for recall in batch.recalls} if results else {}
        for result in results:
            if result.error is None and result.path in sizes:
                mounted = not batch.earlier and result.path == batch.recalls[0].path
                self._rates = self._rates.after(sizes[result.path], result.seconds, mounted=mounted)
                self._events.emit("recalled", result.path, bytes=sizes[result.path], seconds=result.seconds)

    def _sync(self) -> None:
        under_way = {path for transfer in self._reading for path in transfer.unanswered}
        unwanted = self._recalls.sync(() if self._outage else under_way)
        if cancelled := [self._mount.inner(path) for path in unwanted if path in under_way]:
            attempt(self._mount.calls.run, partial(self._mount.tape().cancel, cancelled))

    def _dispatch(self) -> None:
        state = cache_state(self._mount)
        self._drives = allowed = self._board.transfers_allowed(state.drives)
        if self._outage:
            # One file tries whether the system is back, while all go on showing why they wait.
            allowed = min(allowed, int(self._store.now() >= self._retry_at))
        reads, writes, full = True, self._mount.has_cache and self._mount.tape().has_tape(), False
        while len(self._transfers) < allowed and (reads or writes):
            if writes and not (reads and self._wrote_last):
                writes = self._start_writing()
            else:
                reads, full = self._start_reading(state.size)
        if self._outage and allowed and not self._transfers and not full:
            self._outage, self._failures = None, 0
        if self._outage:
            self._recalls.explain(
                Reason.UNAVAILABLE, f"the tape system is down, and is retried: {self._outage.message}"
            )
        elif not self._drives:
            self._recalls.explain(Reason.UNAVAILABLE, _PAUSED)
        else:
            self._recalls.explain(*((Reason.NO_SPACE, FULL) if full else (None, None)))

    def _start_writing(self) -> bool:
        # Writers of one family wait for the same cartridge, so half the drives stay free for recalls.
        if len(self._writing) >= max(1, self._drives // 2):
            return False
        under_way = {path for transfer in self._writing for path in transfer.unanswered}
        paths = self._migration.next_batch(under_way, 1 if self._outage else None)
        if not paths:
            return False
        self._writing.append(Transfer(self._mount, self._mount.tape().archive, paths, self.crew.woken))
        self._wrote_last = True
        return True

    def _start_reading(self, cache_size: int | None) -> tuple[bool, bool]:
        """Whether to go on, and whether files wait for room."""
        plan = partial(self._recalls.scheduler.plan, 1 if self._outage else self._board.tuning.clustering, self._drives)
        batch, room = plan(), None
        if batch is None:
            return False, False
        if cache_size is not None:
            if huge := [recall for recall in batch.recalls if recall.size > cache_size]:
                self._recalls.fail({one.path: too_large(self._mount, one.size, cache_size) for one in huge})
                return True, False
            room = self._caches.make_room(self._mount, batch.size)
            free = room.free
            if self._is_saving_up(batch, free) or not (batch := batch if batch.size <= free else plan(free)):
                return False, True
        if not self._outage and not self._recalls.begin(batch, room):
            return False, False
        paths = [recall.path for recall in batch.recalls]
        self._recalls.scheduler.start(batch, self._rates)
        self._reading[Transfer(self._mount, self._mount.tape().recall, paths, self.crew.woken)] = batch
        self._wrote_last = False
        return True, False

    def _is_saving_up(self, batch: Batch, free: int) -> bool:
        now = self._store.now()
        if batch.first.size <= free:
            return False
        if self._passed_over is None or self._passed_over[0] != batch.first.path:
            self._passed_over = batch.first.path, now
        return (now - self._passed_over[1]) // _SAVING_SECONDS % 2 == 1

    def _post(self) -> None:
        now, old = self._store.now(), self._board.news
        down = self._outage.message if self._outage else None
        is_idle = self._recalls.is_idle and not self._transfers
        if down == old.down and not is_idle and 0 <= now - self._posted_at < _NEWS_SECONDS:
            return
        start = max(now, self._retry_at) if down else now
        forecast = self._recalls.scheduler.forecast(self._drives, self._rates)
        ready_at = {volume: round(start + seconds, 1) for volume, seconds in forecast.items()}
        archiving = sum(len(transfer.unanswered) for transfer in self._writing)
        self._board.post_news(News(down, self._retry_at if down else None, archiving, ready_at))
        if self._rates.samples > self._board.rates.samples:
            self._board.post_rates(self._rates, self._default_rate)
        if not is_idle:
            self._posted_at = now
