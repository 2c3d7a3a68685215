"""Syncs a growing file in the background. Write-back alone leaves the bytes in the device's own cache."""

import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from srmgw_posix.errors import translated

FLUSH_BYTES = 32 << 20


class _Flusher:
    def __init__(self, file: int) -> None:
        self._file = file
        self._thread: threading.Thread | None = None
        self._flushed = 0
        self._error: OSError | None = None

    def offer(self, written: int) -> None:
        if written - self._flushed >= FLUSH_BYTES and not (self._thread and self._thread.is_alive()):
            self.check()
            thread = threading.Thread(target=self._flush, name="posix-flush", daemon=True)
            thread.start()
            self._thread, self._flushed = thread, written

    def wait(self) -> None:
        if self._thread:
            self._thread.join()

    def check(self) -> None:
        """The kernel reports a lost write once, so the last fsync would not."""
        if self._error:
            with translated():
                raise self._error

    def _flush(self) -> None:
        try:
            os.fsync(self._file)
        except OSError as error:
            self._error = error


@contextmanager
def flushing(file: int) -> Iterator[Callable[[int], None]]:
    """Gives a function to tell how many bytes are written. No sync outlasts the block, so the file can be closed."""
    flusher = _Flusher(file)
    try:
        yield flusher.offer
    finally:
        flusher.wait()
    flusher.check()
