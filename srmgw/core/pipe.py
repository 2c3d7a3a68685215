"""Hands chunks from the thread that reads a client to the thread that writes the storage."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import suppress

from srmgw.contract import StorageError, Upload
from srmgw.core.mounts import Mount, extra_seconds

_MOST_BYTES = 4 << 20


class Broken(Exception):
    """The sender gave up, so what has passed is not a whole file."""


class Pipe:
    def __init__(self) -> None:
        self._changed = threading.Condition(threading.Lock())
        self._chunks: deque[bytes] = deque()
        self._bytes = 0
        self._ended = False
        self.closed = False
        self.drained = False

    def put(self, chunk: bytes, timeout: float) -> bool:
        """False if the receiver has closed the pipe, or took nothing in time."""
        with self._changed:
            if not self._changed.wait_for(lambda: self._bytes < _MOST_BYTES or self.closed, timeout) or self.closed:
                return False
            self._chunks.append(chunk)
            self._bytes += len(chunk)
            self._changed.notify()
            return True

    def end(self) -> None:
        with self._changed:
            self._ended = True
            self._changed.notify()

    def close(self) -> None:
        """From either side."""
        with self._changed:
            self.closed = True
            self._chunks.clear()
            self._changed.notify_all()

    def __iter__(self) -> Iterator[bytes]:
        while True:
            with self._changed:
                self._changed.wait_for(lambda: self._chunks or self._ended or self.closed)
                if self.closed:
                    raise Broken("the upload was given up")
                if not self._chunks:
                    self.drained = True
                    return
                chunk = self._chunks.popleft()
                self._bytes -= len(chunk)
                self._changed.notify()
            yield chunk


def pump(mount: Mount, upload: Upload, chunks: Iterable[bytes]) -> None:
    """The storage is written from a thread of its own, so that it overlaps with the client and cannot hang it."""
    pipe, timeout = Pipe(), mount.settings.timeout

    def write() -> None:
        try:
            mount.backend.write(upload, pipe)
            if not pipe.drained:
                raise StorageError("the backend stopped before the end of the upload")
        except Exception as error:
            pipe.close()
            with suppress(StorageError):
                mount.backend.abort(upload)
            if not isinstance(error, Broken):
                raise

    task = mount.streams.start(write)
    size = 0
    try:
        for chunk in chunks:
            size += len(chunk)
            if not pipe.put(chunk, timeout):
                if not pipe.closed:
                    raise mount.streams.timed_out()
                break
    except BaseException:
        pipe.close()
        task.wait(min(timeout, 5))
        raise
    pipe.end()
    if not task.wait(timeout + extra_seconds(size)):
        pipe.close()
        raise mount.streams.timed_out()
    task.result()
