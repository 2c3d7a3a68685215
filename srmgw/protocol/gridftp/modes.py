"""A file's bytes on a channel that has begun: in stream mode, and in the extended blocks of GFD.20 (MODE E)."""

import select
import struct
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass
from time import monotonic

from srmgw.contract import CHUNK_SIZE
from srmgw.protocol.gridftp.arguments import MAX_OFFSET
from srmgw.protocol.gridftp.channel import Channel
from srmgw.protocol.gridftp.errors import FtpError
from srmgw.protocol.gridftp.links import Link
from srmgw.protocol.gridftp.reorder import Reorder

HEADER = struct.Struct(">BQQ")
"""Flags, size and offset."""
END_OF_RECORD, END_OF_FILE, END_OF_DATA, WILL_CLOSE = 128, 64, 8, 4
"""With END_OF_FILE, the offset is the number of links that end with END_OF_DATA."""

_LARGE_ENOUGH = CHUNK_SIZE // 4
_HOLD_BACK_SECONDS = 1


def parse_header(header: bytes) -> tuple[int, int, int]:
    flags, size, offset = HEADER.unpack(header)
    if flags & ~(END_OF_RECORD | END_OF_FILE | END_OF_DATA | WILL_CLOSE):
        raise FtpError(426, f"a block has the flags {flags:#04x}; is the sender in MODE E?")
    if flags & END_OF_FILE:
        return flags, 0, offset
    if size and offset + size > MAX_OFFSET:
        raise FtpError(426, "a block lies beyond the largest file")
    return flags, size, offset


def gathered(pieces: Iterable[bytes]) -> Iterator[bytes]:
    """Joins small pieces, since each chunk has a fixed cost. Large ones pass with no copy."""
    small: list[bytes] = []
    size = 0
    for piece in pieces:
        if small and len(piece) >= _LARGE_ENOUGH:
            yield b"".join(small)
            small, size = [], 0
        small.append(piece)
        size += len(piece)
        if size >= _LARGE_ENOUGH or len(small) >= 4096:
            yield b"".join(small)
            small, size = [], 0
    if small:
        yield b"".join(small)


def send_stream(channel: Channel, chunks: Iterable[bytes]) -> None:
    link = channel.only_link()
    for chunk in filter(None, chunks):
        link.outgoing.append(memoryview(chunk))
        while link.outgoing:
            _flush(channel, [link])
    channel.close_links()


def receive_stream(channel: Channel) -> Generator[bytes, None, None]:
    link = channel.only_link()
    while True:
        data = link.receive(CHUNK_SIZE) if channel.wait([link], select.POLLIN) else None
        if data == b"":
            channel.close_links()
            return
        if data:
            channel.count(len(data))
            yield data


def send_blocks(channel: Channel, blocks: Iterable[tuple[int, bytes]]) -> None:
    """Each block goes to the link that has been free for longest. The links stay open for the next transfer."""
    links = list(channel.links)
    for offset, data in blocks:
        while all(link.outgoing for link in links):
            _flush(channel, links)
        free = next(link for link in links if not link.outgoing)
        links.remove(free)
        links.append(free)
        free.outgoing += (memoryview(HEADER.pack(0, len(data), offset)), memoryview(data))
        _flush(channel, links, 0)
    links[0].outgoing.append(memoryview(HEADER.pack(END_OF_FILE | END_OF_DATA, 0, len(links))))
    for link in links[1:]:
        link.outgoing.append(memoryview(HEADER.pack(END_OF_DATA, 0, 0)))
    while any(link.outgoing for link in links):
        _flush(channel, links)


def _flush(channel: Channel, links: list[Link], seconds: float = 1) -> None:
    for link in channel.wait([link for link in links if link.outgoing], select.POLLOUT, seconds):
        channel.count(link.flush())


@dataclass(slots=True)
class _Incoming:
    """Where one link is in its blocks."""

    header: bytes = b""
    flags: int = 0
    offset: int = 0
    remaining: int = 0
    ended: bool = False


class BlockReceiver:
    """Iterate for the file's bytes, in order. Raises FtpError unless the sender finishes a file with no gap."""

    def __init__(self, channel: Channel, reorder: Reorder) -> None:
        self._channel = channel
        self._reorder = reorder
        self._incoming: dict[Link, _Incoming] = {}
        """The links that have sent something."""
        self._ends = 0
        self._expected_ends: int | None = None

    def __iter__(self) -> Iterator[bytes]:
        channel, reorder = self._channel, self._reorder
        advanced = monotonic()
        while self._expected_ends is None or self._ends < self._expected_ends:
            position = reorder.position
            for link in channel.wait(self._worth_reading(monotonic() - advanced), select.POLLIN):
                yield from self._read(link)
            if reorder.position > position:
                advanced = monotonic()
        if not all(incoming.ended for incoming in self._incoming.values()):
            raise FtpError(426, "the sender ended the file while one of its streams was still sending")
        reorder.check_complete()

    def _worth_reading(self, stuck_seconds: float) -> list[Link]:
        """When memory is full, links that are ahead are left to TCP, unless the missing block may be behind them."""
        unended = [link for link in self._channel.links if link not in self._incoming or not self._incoming[link].ended]
        if self._reorder.has_room(CHUNK_SIZE) or stuck_seconds > _HOLD_BACK_SECONDS:
            return unended
        return [link for link in unended if not self._is_ahead(link)] or unended

    def _is_ahead(self, link: Link) -> bool:
        incoming = self._incoming.get(link)
        return incoming is not None and incoming.remaining > 0 and incoming.offset > self._reorder.position

    def _read(self, link: Link) -> Iterator[bytes]:
        incoming = self._incoming.get(link)
        if incoming is None:
            self._greet(link)
            return
        data = link.receive(min(incoming.remaining, CHUNK_SIZE) or HEADER.size - len(incoming.header))
        if data == b"":
            raise FtpError(426, "a data connection closed before its end-of-data block")
        if data and incoming.remaining:
            self._channel.count(len(data))
            yield from self._reorder.add(incoming.offset, data)
            incoming.offset += len(data)
            incoming.remaining -= len(data)
            self._check_ended(link, incoming)
        elif data:
            self._take_header(link, incoming, data)

    def _greet(self, link: Link) -> None:
        """A link counts from its first bytes: until then it may be a probe, or left from an earlier transfer."""
        try:
            data = link.receive(HEADER.size)
        except FtpError:
            data = b""
        # With nothing to prove who sends, at least all of a file comes from one host.
        stranger = self._channel.security is None and any(other.host != link.host for other in self._incoming)
        if data == b"" or stranger or (data and data[0] == WILL_CLOSE and not any(data[1:9])):
            self._channel.drop(link)
        elif data:
            self._take_header(link, self._incoming.setdefault(link, _Incoming()), data)

    def _take_header(self, link: Link, incoming: _Incoming, data: bytes) -> None:
        incoming.header += data
        if len(incoming.header) == HEADER.size:
            incoming.flags, incoming.remaining, incoming.offset = parse_header(incoming.header)
            incoming.header = b""
            if incoming.flags & END_OF_FILE:
                self._expected_ends = incoming.offset
            self._check_ended(link, incoming)

    def _check_ended(self, link: Link, incoming: _Incoming) -> None:
        if not incoming.remaining and incoming.flags & END_OF_DATA:
            incoming.ended = True
            self._ends += 1
            if incoming.flags & WILL_CLOSE:
                self._channel.drop(link)
