"""A file's bytes, with a bounded number of requests under way."""

import threading
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import closing
from typing import Any

from XRootD.client.flags import OpenFlags

from srmgw.contract import CHUNK_SIZE, Unavailable
from srmgw_xrootd.calls import Call, bindings
from srmgw_xrootd.server import Server

_IN_FLIGHT = 4
# Each request has a fixed cost in the bindings. Larger ones than this fall out of the processor's cache.
_READ_SIZE, _READS_IN_FLIGHT = 2 * CHUNK_SIZE, 3
_FILE_MODE = 0o644
# Recovery opens the name again, which may be another file's by then, and hides a loss of unsynced bytes.
# Not by File.set_property: each call drops a reference to True, and in the end that aborts Python 3.11.
_NO_RECOVERY = "&xrdcl.recover-reads=false&xrdcl.recover-writes=false"


class _File:
    """The library cannot close a file with requests under way, and blocks when an open one is let go of.

    So `close` only asks, and the last answer to arrive does it.
    """

    def __init__(self, server: Server) -> None:
        self._server = server
        self._lock = threading.Lock()
        self._users = 1
        self.remote = bindings.File()

    def start(self, method: Any, *arguments: object, timeout: float | None = None) -> Call:
        call = Call(method, *arguments, timeout=timeout or self._server.timeout)
        with self._lock:
            self._users += 1
        call.future.add_done_callback(lambda _: self.close())
        return call

    def version(self) -> tuple[int, int]:
        status = self.start(self.remote.stat, True).result()
        return status.size, status.modtime

    def close(self) -> None:
        with self._lock:
            self._users -= 1
            last = not self._users
        if last and self.remote.is_open():
            self._server.start(self.remote.close)


def download(server: Server, path: str, offset: int, length: int | None) -> Iterator[bytes]:
    with closing(_File(server)) as file:
        file.start(file.remote.open, server.file_url(path) + _NO_RECOVERY, OpenFlags.READ).result()
        before = file.version()
        end = before[0] if length is None else min(before[0], offset + length)
        pending: deque[tuple[Call, int]] = deque()
        while pending or offset < end:
            while offset < end and len(pending) < _READS_IN_FLIGHT:
                size = min(_READ_SIZE, end - offset)
                pending.append((file.start(file.remote.read, offset, size), size))
                offset += size
            call, size = pending.popleft()
            chunk = call.result()
            # Before the last chunk, so that no client gets a full-length mix of two versions.
            if len(chunk) != size or (not pending and offset == end and file.version() != before):
                raise Unavailable("the file changed while it was being read")
            yield chunk


def upload(server: Server, path: str, chunks: Iterable[bytes], expected_size: int | None) -> int:
    """Write a new file durably, and return its size."""
    with closing(_File(server)) as file:
        url = server.file_url(path) + _NO_RECOVERY + (f"&oss.asize={expected_size}" if expected_size else "")
        file.start(file.remote.open, url, OpenFlags.NEW | OpenFlags.MAKEPATH, _FILE_MODE).result()
        pending: deque[Call] = deque()
        offset = 0
        for chunk in chunks:
            for start in range(0, len(chunk), 4 * CHUNK_SIZE):
                block = bytes(chunk[start : start + 4 * CHUNK_SIZE])
                pending.append(file.start(file.remote.write, block, offset, len(block)))
                offset += len(block)
                if len(pending) > _IN_FLIGHT:
                    pending.popleft().result()
        for call in pending:
            call.result()
        for method in (file.remote.sync, file.remote.close):
            server.await_slow(file.start(method, timeout=server.patience(offset)))
        return offset
