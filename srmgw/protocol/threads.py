"""Blocking work off the reactor, in bounded threads that callers take in turn."""

import threading
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any, NamedTuple, TypeVar

from twisted.internet.defer import Deferred, succeed
from twisted.python.failure import Failure

from srmgw.core.lookout import Lookout

T = TypeVar("T")

_FEW = 2


class Overloaded(Exception):
    """Nothing was started, so the caller may try again."""


@dataclass(slots=True)
class _Share:
    owner: Hashable
    running: int = 0
    waiting: dict[Deferred[Any], "_Job"] = field(default_factory=dict)


class _Job(NamedTuple):
    share: _Share
    result: Deferred[Any]
    work: Callable[[], Any]
    lookout: Lookout | None


_Inbox = SimpleQueue[_Job | None]


class FairPool:
    """One owner gets at most three quarters of the threads and half of the queue. Call it only on the reactor."""

    def __init__(self, reactor: Any, threads: int, queue: int, name: str = "worker") -> None:
        self.waiting = 0
        self._reactor = reactor
        self._name = name
        self._max_threads, self._owner_threads = threads, max(1, threads * 3 // 4)
        self._max_queue, self._owner_queue = queue, max(1, queue // 2)
        self._shares: dict[Hashable, _Share] = {}
        self._turns: dict[Hashable, _Share] = {}
        # The thread used last is used next, so a light load stays on few threads and their database connections.
        self._idle: deque[_Inbox] = deque()
        self._busy: dict[_Inbox, _Job] = {}
        self._closing: list[Deferred[None]] = []
        self._closed = False

    @property
    def running(self) -> int:
        return len(self._busy)

    def is_quiet(self, joining: int = 0) -> bool:
        """Whether a job may keep its thread at nobody's cost, with `joining` more. Safe from any thread."""
        return not self.waiting and len(self._busy) + joining <= min(_FEW, self._owner_threads)

    def run(self, owner: Hashable, work: Callable[[], T], lookout: Lookout | None = None) -> Deferred[T]:
        """Raises Overloaded at once when there is no room."""
        if self._closed:
            raise Overloaded("the server is shutting down")
        share = self._shares.get(owner) or _Share(owner)
        result: Deferred[T] = Deferred()
        job = _Job(share, result, work, lookout)
        if self.running < self._max_threads and share.running < self._owner_threads:
            self._start(job)
        elif len(share.waiting) >= self._owner_queue:
            raise Overloaded(f"you already have {len(share.waiting) + share.running} requests under way")
        elif self.waiting >= self._max_queue:
            raise Overloaded("the server has too many requests under way")
        else:
            share.waiting[result] = job
            self.waiting += 1
            self._turns.setdefault(owner, share)
        self._shares[owner] = share
        return result

    def withdraw(self, owner: Hashable, result: Deferred[Any]) -> bool:
        """Drop work that has not started, and say whether that was so. Its Deferred then never fires."""
        share = self._shares.get(owner)
        if share is None or share.waiting.pop(result, None) is None:
            return False
        self.waiting -= 1
        self._tidy(share)
        return True

    def restart_overdue(self, now: float) -> None:
        """Leave behind each thread whose lookout gives up, and run its work again in another."""
        for inbox, job in list(self._busy.items()):
            if job.lookout and job.lookout.gives_up(now):
                inbox.put(None)
                self._busy.pop(inbox).share.running -= 1
                self._start(job)

    def close(self) -> Deferred[None]:
        """Take no more work. Fires when all that was taken is done."""
        self._closed = True
        if not self.running:
            self._stop_threads()
            return succeed(None)
        self._closing.append(Deferred())
        return self._closing[-1]

    def _start(self, job: _Job) -> None:
        if not self._idle:
            inbox = _Inbox()
            # A daemon, so that a call stuck in a hung backend cannot keep the process from ending.
            threading.Thread(target=self._serve, args=(inbox,), name=self._name, daemon=True).start()
            self._idle.append(inbox)
        job.share.running += 1
        inbox = self._idle.pop()
        self._busy[inbox] = job
        inbox.put(job)

    def _serve(self, inbox: _Inbox) -> None:
        while job := inbox.get():
            try:
                outcome = job.work()
            except BaseException:
                outcome = Failure()  # type: ignore[no-untyped-call]
            self._reactor.callFromThread(self._finished, inbox, outcome)
            # An idle thread would otherwise keep its last request and reply in memory.
            del job, outcome

    def _finished(self, inbox: _Inbox, outcome: Any) -> None:
        if inbox not in self._busy:
            return
        share, result, *_ = self._busy.pop(inbox)
        self._idle.append(inbox)
        share.running -= 1
        self._start_next()
        self._tidy(share)
        (result.errback if isinstance(outcome, Failure) else result.callback)(outcome)
        if self._closed and not self.running:
            self._stop_threads()
            while self._closing:
                self._closing.pop().callback(None)

    def _start_next(self) -> None:
        share = next((share for share in self._turns.values() if share.running < self._owner_threads), None)
        if share is None:
            return
        self._start(share.waiting.pop(next(iter(share.waiting))))
        self.waiting -= 1
        del self._turns[share.owner]
        if share.waiting:
            self._turns[share.owner] = share

    def _tidy(self, share: _Share) -> None:
        if not share.waiting:
            self._turns.pop(share.owner, None)
            if not share.running:
                del self._shares[share.owner]

    def _stop_threads(self) -> None:
        while self._idle:
            self._idle.pop().put(None)
