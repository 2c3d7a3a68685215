"""The door's threads, and the count of requests that hold one."""

import contextlib
import logging
import queue
import threading
from collections import Counter
from collections.abc import Callable

from srmgw.protocol.http.limits import HttpLimits

log = logging.getLogger("srmgw.http")

_SPARE_THREADS = 2
_RETIRE_SECONDS = 10


class Workers:
    """Runs jobs that do not block, unless between `enter` and `leave`.

    A thread that enters is replaced, so handshakes and refusals never queue behind transfers.
    """

    def __init__(self, limits: HttpLimits) -> None:
        self._limits = limits
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._lock = threading.Lock()
        self._by_address: Counter[str] = Counter()
        self._threads = 0
        self._entered = 0

    def start(self) -> None:
        self._replenish()

    def stop(self) -> None:
        self._jobs.put(None)

    def submit(self, job: Callable[[], None]) -> None:
        self._jobs.put(job)

    def enter(self, address: str) -> bool:
        """Take a place for a request, if the limits allow."""
        with self._lock:
            limits = self._limits
            if self._entered >= limits.requests or self._by_address[address] >= limits.requests_per_address:
                return False
            self._entered += 1
            self._by_address[address] += 1
        if self._replenish():
            return True
        self.leave(address)
        return False

    def leave(self, address: str) -> None:
        with self._lock:
            self._entered -= 1
            self._by_address[address] -= 1
            if not self._by_address[address]:
                del self._by_address[address]

    def _replenish(self) -> bool:
        while True:
            with self._lock:
                if self._threads - self._entered >= _SPARE_THREADS:
                    return True
                self._threads += 1
            try:
                threading.Thread(target=self._work, name="https", daemon=True).start()
            except RuntimeError:
                log.warning("the system allows no more threads")
                with self._lock:
                    self._threads -= 1
                return False

    def _work(self) -> None:
        while not self._retires():
            with contextlib.suppress(queue.Empty):
                while self._run(self._jobs.get(timeout=_RETIRE_SECONDS)):
                    pass
                self.stop()
                return

    def _run(self, job: Callable[[], None] | None) -> bool:
        if job is None:
            return False
        try:
            job()
        except Exception:
            log.exception("a connection failed")
        return True

    def _retires(self) -> bool:
        with self._lock:
            surplus = self._threads - self._entered > _SPARE_THREADS + 1
            self._threads -= surplus
            return surplus
