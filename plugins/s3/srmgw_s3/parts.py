"""Cuts a stream into the parts of a multipart upload, in bounded memory."""

import base64
import hashlib
import io
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from contextlib import contextmanager, suppress
from typing import IO, TypeVar

from srmgw.contract import CHUNK_SIZE, NoSpace, Unavailable
from srmgw_s3.options import LARGEST_PART

MOST_PARTS = 10_000
_PARTS_PER_DOUBLING = 500

T = TypeVar("T")
R = TypeVar("R")


def part_sizes(least: int, promised: int | None) -> Iterator[int]:
    """Sizes that hold `promised` bytes, and grow so that a stream of unknown length fits too."""
    needed = -(-(promised or 0) // MOST_PARTS)
    if needed <= LARGEST_PART:
        for index in range(MOST_PARTS):
            yield max(needed, min(least << index // _PARTS_PER_DOUBLING, LARGEST_PART))
    raise NoSpace("the file does not fit in an S3 object, which has at most 10,000 parts of 5 GiB")


def in_parallel(work: Callable[[T], R], items: Iterable[T], width: int) -> list[R]:
    """Like `map`, but takes an item only when there is room for it, and stops at the first failure."""
    results: list[Future[R]] = []
    running: set[Future[R]] = set()
    with ThreadPoolExecutor(width, "s3-part") as pool:
        for item in items:
            done, running = wait(running, None if len(running) == width else 0, FIRST_COMPLETED)
            for finished in done:
                finished.result()
            results.append(pool.submit(work, item))
            running.add(results[-1])
    return [future.result() for future in results]


class Memory:
    """An allowance that a mount's uploads share. None waits for it, so that a stalled one delays no other."""

    def __init__(self, size: int) -> None:
        self.free = size
        self._lock = threading.Lock()

    def take(self, size: int) -> bool:
        with self._lock:
            granted = size <= self.free
            self.free -= size * granted
            return granted

    def give_back(self, size: int) -> None:
        with self._lock:
            self.free += size


@contextmanager
def _local_disk() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise Unavailable(f"the gateway cannot use a temporary file: {error.strerror}") from error


class Part:
    """In memory while the allowance lasts, and then in a temporary file."""

    def __init__(self, number: int, memory: Memory) -> None:
        self.number = number
        self.size = 0
        self.last = False
        self.body: IO[bytes] = io.BytesIO()
        self._memory = memory
        self._taken = 0

    def write(self, data: memoryview) -> None:
        with _local_disk():
            if isinstance(self.body, io.BytesIO):
                if self._memory.take(len(data)):
                    self._taken += len(data)
                else:
                    held = self.body.getvalue()
                    self.close()
                    self.body = tempfile.TemporaryFile()  # noqa: SIM115
                    self.body.write(held)
            self.body.write(data)
        self.size += len(data)

    def parameters(self) -> dict[str, object]:
        digest = hashlib.md5(usedforsecurity=False)
        with _local_disk():
            self.body.seek(0)
            while block := self.body.read(CHUNK_SIZE):
                digest.update(block)
        return {"Body": self.body, "ContentLength": self.size, "ContentMD5": base64.b64encode(digest.digest()).decode()}

    def close(self) -> None:
        with suppress(OSError):
            self.body.close()
        self._memory.give_back(self._taken)
        self._taken = 0


@contextmanager
def cut(chunks: Iterable[bytes], sizes: Iterator[int], memory: Memory) -> Iterator[Iterator[Part]]:
    """At least one part, even of no bytes. All are closed at the end, if they have not been by then."""
    made: list[Part] = []

    def parts() -> Iterator[Part]:
        size = next(sizes)
        made.append(part := Part(1, memory))
        for chunk in chunks:
            rest = memoryview(chunk)
            while rest:
                if part.size == size:
                    yield part
                    size = next(sizes)
                    made.append(part := Part(part.number + 1, memory))
                room = size - part.size
                part.write(rest[:room])
                rest = rest[room:]
        part.last = True
        yield part

    try:
        yield parts()
    finally:
        for part in made:
            part.close()
