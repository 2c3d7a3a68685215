"""Threads that a caller can stop waiting for, so that hung storage holds up only a bounded few."""

import logging
import queue
import threading
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Generic, TypeVar, cast

from srmgw.contract import StorageError
from srmgw.core.errors import Reason, Refusal, refusal_for
from srmgw.core.lookout import Lookout, take_lookout

log = logging.getLogger(__name__)

T = TypeVar("T")

_IDLE_SECONDS = 60
_LIVELY_SECONDS = 1
_STUCK_SECONDS = 5
_current = threading.local()


def check_awaited() -> None:
    """A change must not begin after its caller was told that it timed out: it could undo what the caller did next."""
    if getattr(_current, "given_up", None) and _current.given_up():
        raise Refusal(Reason.UNAVAILABLE, "nobody waits for this change any more")


def as_refusal(error: Exception, where: str) -> Refusal:
    if isinstance(error, Refusal):
        return error
    if isinstance(error, StorageError):
        return refusal_for(error)
    # Its text may hold anything, secrets included, so the client gets only its kind.
    log.error("unexpected failure in %s", where, exc_info=error)
    return Refusal(Reason.FAILED, f"{where} failed with {type(error).__name__}; the gateway's log has the details")


class Task(Generic[T]):
    def __init__(self, work: Callable[[], T]) -> None:
        self._work = work
        self._running = threading.Lock()
        self._running.acquire()
        self._result: T | None = None
        self._refusal: Refusal | None = None
        self.submitted_at = time.monotonic()
        self.done = False
        self.given_up = False

    def run(self, where: str) -> None:
        _current.given_up = lambda: self.given_up
        try:
            self._result = self._work()
        except Exception as error:
            self._refusal = as_refusal(error, where)
        finally:
            _current.given_up = None

    def finish(self) -> None:
        self.done = True
        self._running.release()

    def wait(self, seconds: float) -> bool:
        return self.done or self._running.acquire(timeout=seconds) or self.done

    def result(self) -> T:
        if self._refusal is not None:
            raise self._refusal
        return cast("T", self._result)


class Workers:
    """At most `size` tasks at once. Further callers wait while tasks keep starting, and are refused once none does."""

    def __init__(self, name: str, size: int, timeout: float) -> None:
        self._name = name
        self._size = size
        self._timeout = timeout
        self._turn = threading.Condition(threading.Lock())
        self._running: set[Task[Any]] = set()
        self._idle: list[queue.SimpleQueue[Task[Any] | None]] = []
        self._waiting = 0
        self._moved_at = 0.0
        self._closed = False

    def run(self, work: Callable[[], T], extra_seconds: float = 0) -> T:
        """Raises only Refusal. Work that outlasts the timeout goes on unobserved."""
        if lookout := take_lookout():
            return self._run_here(Task(work), lookout, self._timeout + extra_seconds)
        task = self.start(work)
        if not task.wait(max(0.0, task.submitted_at + self._timeout + extra_seconds - time.monotonic())):
            task.given_up = True
            raise self.timed_out()
        return task.result()

    def start(self, work: Callable[[], T]) -> Task[T]:
        task = Task(work)
        with self._turn:
            self._admit(task)
            inbox = self._idle.pop() if self._idle else None
        if inbox is None:
            inbox = queue.SimpleQueue()
            threading.Thread(target=self._serve, args=(inbox,), name=self._name, daemon=True).start()
        inbox.put(task)
        return task

    def timed_out(self) -> Refusal:
        return Refusal(Reason.UNAVAILABLE, f"{self._name} did not answer in {self._timeout:g} s; try again later")

    def close(self) -> None:
        with self._turn:
            self._closed = True
            while self._idle:
                self._idle.pop().put(None)

    def _run_here(self, task: Task[T], lookout: Lookout, seconds: float) -> T:
        if lookout.has_given_up:
            raise self.timed_out()
        with self._turn:
            self._admit(task)
        try:
            lookout.watch(partial(task.run, self._name), task.submitted_at + seconds)
        finally:
            with self._turn:
                self._running.remove(task)
                self._turn.notify()
        return task.result()

    def _admit(self, task: Task[Any]) -> None:
        if len(self._running) >= self._size:
            self._await_turn()
        self._running.add(task)
        self._moved_at = time.monotonic()

    def _await_turn(self) -> None:
        # Callers hold a door's thread while they wait, so they wait only for as long as the queue moves.
        give_up = time.monotonic() + self._timeout
        if self._waiting < self._size or time.monotonic() - self._moved_at < _LIVELY_SECONDS:
            self._waiting += 1
            try:
                while (patience := min(give_up, self._moved_at + _STUCK_SECONDS) - time.monotonic()) > 0:
                    if self._turn.wait_for(self._has_room, patience):
                        return
            finally:
                self._waiting -= 1
        raise Refusal(Reason.UNAVAILABLE, f"{self._name} is busy or not answering; try again later")

    def _has_room(self) -> bool:
        return len(self._running) < self._size

    def _serve(self, inbox: "queue.SimpleQueue[Task[Any] | None]") -> None:
        while task := self._next(inbox):
            task.run(self._name)
            with self._turn:
                self._running.remove(task)
                if self._closed:
                    inbox.put(None)
                else:
                    self._idle.append(inbox)
                self._turn.notify()
            task.finish()
            del task

    def _next(self, inbox: "queue.SimpleQueue[Task[Any] | None]") -> Task[Any] | None:
        while True:
            try:
                return inbox.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                with self._turn:
                    if inbox in self._idle:
                        self._idle.remove(inbox)
                        return None
