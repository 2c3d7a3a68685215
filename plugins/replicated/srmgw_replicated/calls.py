"""Runs an element's calls in other threads, so that one that hangs can be left behind."""

import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from typing import TypeVar

from srmgw.contract import StorageError, Unavailable

T = TypeVar("T")

_IDLE_SECONDS = 30
_MOST_HUNG = 16


class Calls:
    """Unlike an executor's, these threads do not keep the process from ending."""

    def __init__(self, name: str, timeout: float) -> None:
        self.name = name
        self.timeout = timeout
        self._lock = threading.RLock()
        self._idle: list[queue.SimpleQueue[Callable[[], None] | None]] = []
        self._hung = 0
        self._closed = False

    def run(self, work: Callable[[], T], extra: float = 0) -> T:
        return self.result(self.start(work), extra)

    def start(self, work: Callable[[], T]) -> Future[T]:
        future: Future[T] = Future()

        def job() -> None:
            try:
                future.set_result(work())
            except StorageError as error:
                future.set_exception(error)
            except Exception as error:
                # A backend's bug must cost one replica, not the file.
                failure = Unavailable(f"{self.name} failed with {type(error).__name__}")
                failure.__cause__ = error
                future.set_exception(failure)
            except BaseException as error:
                future.set_exception(error)

        with self._lock:
            if self._hung >= _MOST_HUNG:
                future.set_exception(Unavailable(f"{self.name} has left {self._hung} calls unanswered"))
            elif self._idle:
                self._idle.pop().put(job)
            else:
                threading.Thread(target=self._serve, args=(job,), name=self.name, daemon=True).start()
        return future

    def result(self, future: Future[T], extra: float = 0) -> T:
        if not wait([future], self.timeout + extra).done:
            raise self.abandon(future)
        return future.result()

    def abandon(self, future: Future[T]) -> Unavailable:
        self._count_hung(1)
        future.add_done_callback(lambda _: self._count_hung(-1))
        return Unavailable(f"{self.name} did not answer within {self.timeout:g} s")

    def close(self) -> None:
        with self._lock:
            self._closed = True
            while self._idle:
                self._idle.pop().put(None)

    def _count_hung(self, change: int) -> None:
        with self._lock:
            self._hung += change

    def _serve(self, job: Callable[[], None] | None) -> None:
        inbox: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        while job is not None:
            job()
            job = None
            with self._lock:
                if self._closed:
                    return
                self._idle.append(inbox)
            try:
                job = inbox.get(timeout=_IDLE_SECONDS)
            except queue.Empty:
                with self._lock:
                    if inbox.empty():
                        self._idle.remove(inbox)
                        return
                job = inbox.get()
