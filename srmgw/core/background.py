"""Threads that do the gateway's recurring work."""

import logging
import threading
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from srmgw.contract import StorageError
from srmgw.core.errors import Refusal

log = logging.getLogger(__name__)


@dataclass(slots=True)
class Chore:
    name: str
    work: Callable[[], object]
    seconds: float = 0.5
    """Between runs, unless `work` returns a float, which then says."""
    everywhere: bool = False
    """Otherwise only the leading node does it."""
    due_at: float = 0
    complaint: str | None = None


@dataclass(slots=True)
class Crew:
    """Chores that share a thread, and so may hold each other up."""

    name: str
    chores: Sequence[Chore]
    woken: threading.Event = field(default_factory=threading.Event)
    """Set it to have every chore run now."""


class Background:
    def __init__(self, leads: Callable[[], bool]) -> None:
        self._leads = leads
        self._stopping = threading.Event()
        self._threads: list[threading.Thread] = []
        self.crews: list[Crew] = []

    def start(self) -> None:
        for crew in self.crews:
            self._threads.append(threading.Thread(target=self._serve, args=(crew,), name=crew.name, daemon=True))
            self._threads[-1].start()

    def run_once(self) -> None:
        """Every chore, in this thread, for programs that step the clock themselves. Errors pass through."""
        for crew in self.crews:
            for chore in crew.chores:
                if chore.everywhere or self._leads():
                    chore.work()

    def stop(self, seconds: float) -> None:
        self._stopping.set()
        give_up = time.monotonic() + seconds
        for crew in self.crews:
            crew.woken.set()
        for thread in self._threads:
            thread.join(max(0.0, give_up - time.monotonic()))

    def _serve(self, crew: Crew) -> None:
        woken = False
        while not self._stopping.is_set():
            for chore in crew.chores:
                if (woken or chore.due_at <= time.monotonic()) and not self._stopping.is_set():
                    pause = _run(chore) if chore.everywhere or self._leads() else min(chore.seconds, 1)
                    chore.due_at = time.monotonic() + pause
            if woken := crew.woken.wait(min(chore.due_at for chore in crew.chores) - time.monotonic()):
                crew.woken.clear()


def _run(chore: Chore) -> float:
    try:
        pause = chore.work()
    except Exception as error:
        # Said once, not at every turn.
        if str(error) != chore.complaint:
            expected = isinstance(error, Refusal | StorageError)
            log.warning("%s: %s", chore.name, error, exc_info=None if expected else error)
        chore.complaint = str(error)
        return min(max(chore.seconds, 1), 60)
    if chore.complaint is not None:
        log.info("%s: working again", chore.name)
        chore.complaint = None
    return pause if isinstance(pause, float) else chore.seconds
