"""Blocking work off the reactor, in bounded threads that callers take in turn."""

import threading
from collections import deque
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from queue import SimpleQueue
from typing import Any, TypeVar

from twisted.internet.defer import Deferred, succeed
from twisted.python.failure import Failure

T = TypeVar("T")


class Overloaded(Exception):
    """Nothing was started, so the caller may try again."""


@dataclass(slots=True)
class _Share:
    owner: Hashable
    running: int = 0
    waiting: dict[Deferred[Any], Callable[[], Any]] = field(default_factory=dict)


_Job = tuple[_Share, Deferred[Any], Callable[[], Any]]


class FairPool:
    """One owner gets at most three quarters of the threads and half of the queue. Call it only on the reactor."""

    def __init__(self, reactor: Any, threads: int, queue: int, name: str = "worker") -> None:
        self.running = 0
        self.waiting = 0
        self._reactor = reactor
        self._name = name
        self._max_threads, self._owner_threads = threads, max(1, threads * 3 // 4)
        self._max_queue, self._owner_queue = queue, max(1, queue // 2)
        self._shares: dict[Hashable, _Share] = {}
        self._turns: dict[Hashable, _Share] = {}
        # The thread used last is used next, so a light load stays on few threads and their database connections.
        self._idle: deque[SimpleQueue[_Job | None]] = deque()
        self._closing: list[Deferred[None]] = []
        self._closed = False

    def run(self, owner: Hashable, work: Callable[[], T]) -> Deferred[T]:
        """Raises Overloaded at once when there is no room."""
        if self._closed:
            raise Overloaded("the server is shutting down")
        share = self._shares.get(owner) or _Share(owner)
        result: Deferred[T] = Deferred()
        if self.running < self._max_threads and share.running < self._owner_threads:
            self._start((share, result, work))
        elif len(share.waiting) >= self._owner_queue:
            raise Overloaded(f"you already have {len(share.waiting) + share.running} requests under way")
        elif self.waiting >= self._max_queue:
            raise Overloaded("the server has too many requests under way")
        else:
            share.waiting[result] = work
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
            inbox: SimpleQueue[_Job | None] = SimpleQueue()
            # A daemon, so that a call stuck in a hung backend cannot keep the process from ending.
            threading.Thread(target=self._serve, args=(inbox,), name=self._name, daemon=True).start()
            self._idle.append(inbox)
        job[0].running += 1
        self.running += 1
        self._idle.pop().put(job)

    def _serve(self, inbox: SimpleQueue[_Job | None]) -> None:
        while job := inbox.get():
            try:
                outcome = job[2]()
            except BaseException:
                outcome = Failure()  # type: ignore[no-untyped-call]
            self._reactor.callFromThread(self._finished, inbox, job[0], job[1], outcome)
            # An idle thread would otherwise keep its last request and reply in memory.
            del job, outcome

    def _finished(self, inbox: SimpleQueue[_Job | None], share: _Share, result: Deferred[Any], outcome: Any) -> None:
        self._idle.append(inbox)
        share.running -= 1
        self.running -= 1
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
        result = next(iter(share.waiting))
        self._start((share, result, share.waiting.pop(result)))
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
