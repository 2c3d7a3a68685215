"""Calls to the tape system take hours, so each runs in a thread, and its results wait to be collected."""

import queue
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

from srmgw.contract import StorageError
from srmgw.core.errors import Refusal
from srmgw.core.mounts import Mount
from srmgw.core.workers import as_refusal

Call = Callable[[Sequence[str]], Iterator[tuple[str, StorageError | None]]]


@dataclass(frozen=True, slots=True)
class Result:
    path: str
    error: StorageError | None
    seconds: float
    """Since the result before it."""


class Transfer:
    def __init__(self, mount: Mount, call: Call, paths: Sequence[str], woken: threading.Event) -> None:
        self.unanswered = set(paths)
        self.ended = False
        self.failure: Refusal | None = None
        """Of the call as a whole. Read it once `ended`."""
        self._results: queue.SimpleQueue[Result | None] = queue.SimpleQueue()
        self._stopping = False
        self._thread = threading.Thread(target=self._run, args=(mount, call, paths, woken), name="tape", daemon=True)
        self._thread.start()

    def collect(self) -> list[Result]:
        results = []
        with suppress(queue.Empty):
            while result := self._results.get_nowait():
                results.append(result)
                self.unanswered.discard(result.path)
            self.ended = True
        return results

    def stop(self) -> None:
        """After the file that is being moved."""
        self._stopping = True

    def join(self, seconds: float | None) -> None:
        self._thread.join(seconds)

    def _run(self, mount: Mount, call: Call, paths: Sequence[str], woken: threading.Event) -> None:
        since = time.monotonic()
        try:
            for inner, error in call([mount.inner(path) for path in paths]):
                self._results.put(Result(mount.outer(inner), error, time.monotonic() - since))
                since = time.monotonic()
                woken.set()
                if self._stopping:
                    break
        except Exception as error:
            self.failure = as_refusal(error, mount.name)
        finally:
            self._results.put(None)
            woken.set()


def back_off(failures: int, longest: float) -> float:
    return min(longest, 2.0 ** min(failures - 1, 20))
