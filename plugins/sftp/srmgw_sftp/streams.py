"""A file's bytes, with a bounded number of requests under way."""

from collections import deque
from collections.abc import Iterable, Iterator

from srmgw.contract import CHUNK_SIZE, Unavailable
from srmgw_sftp.packets import Attributes, Garbled, Kind, Long
from srmgw_sftp.session import FSYNC, Session

COPY = "copy-data"

_IN_FLIGHT = 4 << 20
# The server is silent during a sync or a copy, so neither may be given much to do at once.
_STEP = 128 << 20


def status(session: Session, handle: bytes) -> Attributes:
    return session.call(Kind.FSTAT, handle, answer=Kind.ATTRS).attributes()


def download(session: Session, handle: bytes, offset: int, length: int | None) -> Iterator[bytes]:
    before = status(session, handle)
    left = max(before.size - offset, 0) if length is None else max(min(before.size - offset, length), 0)
    gathered: list[memoryview] = []
    size = 0
    for block in _blocks(session, handle, offset, offset + left):
        gathered.append(block)
        size += len(block)
        if size == left:
            # Before the last chunk, so that no client gets a full-length mix of two versions.
            _check_unchanged(session, handle, before)
        if size == left or size + session.read_size > CHUNK_SIZE:
            yield b"".join(gathered)
            gathered, size, left = [], 0, left - size


def upload(session: Session, handle: bytes, chunks: Iterable[bytes]) -> int:
    """Write durably, and return the size."""
    pending: deque[int] = deque()
    offset = synced = 0
    for chunk in chunks:
        for start in range(0, len(chunk), session.write_size):
            block = memoryview(chunk)[start : start + session.write_size]
            pending.append(session.send(Kind.WRITE, handle, Long(offset), block))
            offset += len(block)
            while len(pending) > _IN_FLIGHT // max(session.write_size, 32768):
                session.reply(pending.popleft())
        if offset - synced >= _STEP and FSYNC in session.extensions:
            pending.append(session.send(Kind.EXTENDED, FSYNC, handle))
            synced = offset
    for request in pending:
        session.reply(request)
    _sync(session, handle)
    return offset


def copy(session: Session, source: bytes, target: bytes) -> int:
    """Copy durably within the server, and return the size."""
    before = status(session, source)
    for start in range(0, before.size, _STEP):
        session.extended(COPY, source, Long(start), Long(min(_STEP, before.size - start)), target, Long(start))
        _sync(session, target)
    _check_unchanged(session, source, before)
    return before.size


def _blocks(session: Session, handle: bytes, offset: int, end: int) -> Iterator[memoryview]:
    def ask(start: int, size: int) -> tuple[int, int, int]:
        return session.send(Kind.READ, handle, Long(start), size), start, size

    pending: deque[tuple[int, int, int]] = deque()
    while pending or offset < end:
        while offset < end and len(pending) < _IN_FLIGHT // session.read_size:
            pending.append(ask(offset, min(session.read_size, end - offset)))
            offset += session.read_size
        request, start, size = pending.popleft()
        block = session.reply(request, Kind.DATA).data()
        if not 0 < len(block) <= size:
            raise Garbled
        # A server may send less than was asked for.
        if len(block) < size:
            pending.appendleft(ask(start + len(block), size - len(block)))
        yield block


def _sync(session: Session, handle: bytes) -> None:
    if FSYNC in session.extensions:
        session.extended(FSYNC, handle)


def _check_unchanged(session: Session, handle: bytes, before: Attributes) -> None:
    now = status(session, handle)
    if (now.size, now.mtime) != (before.size, before.mtime):
        raise Unavailable("the file changed while it was being read")
