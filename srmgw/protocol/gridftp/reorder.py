"""Puts an upload's blocks in order, for storage that can only append."""

import os
import tempfile
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from srmgw.protocol.gridftp.errors import FtpError

_MOST_PIECES = 100_000


class Spool:
    """The disk that all uploads share for blocks that are far ahead of their turn."""

    def __init__(self, size: int, directory: Path | None = None) -> None:
        self.free = size
        self.directory = directory
        self._lock = threading.Lock()

    def take(self, size: int) -> None:
        with self._lock:
            if size > self.free:
                raise FtpError(452, "the blocks are too far out of order; send them in order, or with fewer streams")
            self.free -= size

    def give_back(self, size: int) -> None:
        with self._lock:
            self.free += size


class Reorder:
    """Raises FtpError. Close it."""

    def __init__(self, memory: int, spool: Spool) -> None:
        self.position = 0
        """All before it has been passed on."""
        self._room = memory
        self._spool = spool
        self._early: dict[int, bytes | tuple[int, int]] = {}
        """By offset: the bytes, or their place and size in the file."""
        self._file: IO[bytes] | None = None
        self._file_size = 0
        self._in_file = 0

    def has_room(self, size: int) -> bool:
        return size <= self._room

    def add(self, offset: int, data: bytes) -> Iterator[bytes]:
        """Yields all that is now in order."""
        if offset < self.position or offset in self._early:
            raise FtpError(426, f"the bytes at offset {offset} were sent twice")
        try:
            if offset > self.position:
                self._hold(offset, data)
                return
            while data:
                self.position += len(data)
                yield data
                data = self._release()
        except OSError as error:
            raise FtpError(452, f"blocks that came early cannot be kept: {error.strerror}") from None

    def check_complete(self) -> None:
        if self._early and (first := min(self._early)) < self.position:
            raise FtpError(426, f"the bytes at offset {first} were sent twice")
        if self._early:
            raise FtpError(426, f"the bytes from offset {self.position} to {min(self._early)} were never sent")

    def close(self) -> None:
        if self._file:
            self._file.close()
        self._spool.give_back(self._file_size)
        self._file, self._file_size = None, 0

    def _hold(self, offset: int, data: bytes) -> None:
        if len(self._early) >= _MOST_PIECES:
            raise FtpError(452, f"more than {_MOST_PIECES} blocks are ahead of their turn")
        if self.has_room(len(data)):
            self._room -= len(data)
            self._early[offset] = data
            return
        self._spool.take(len(data))
        self._early[offset] = (self._file_size, len(data))
        self._file_size += len(data)
        self._in_file += 1
        self._file = self._file or tempfile.TemporaryFile(dir=self._spool.directory)  # noqa: SIM115
        self._file.write(data)
        self._file.flush()

    def _release(self) -> bytes:
        piece = self._early.pop(self.position, b"")
        if isinstance(piece, bytes):
            self._room += len(piece)
            return piece
        assert self._file is not None
        data = os.pread(self._file.fileno(), piece[1], piece[0])
        self._in_file -= 1
        if not self._in_file:
            self.close()
        return data
