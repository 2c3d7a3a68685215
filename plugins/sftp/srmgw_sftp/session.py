"""Pipelined SFTP requests on one paramiko channel.

paramiko's SFTPClient is not used: it reads ahead without bound, loses errors of pipelined writes, hides the
server's extensions, and fails a whole listing for one name that is not UTF-8.
"""

import itertools
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from paramiko import Channel, SSHException

from srmgw.contract import NotSupported, StorageError, Unavailable
from srmgw_sftp.packets import NO_ATTRIBUTES, Field, Garbled, Kind, Open, Reply, pack

FSYNC = "fsync@openssh.com"

_SMALLEST_BLOCK = 32768
_LARGEST_BLOCK = 256 << 10
_LARGEST_PACKET = 4 << 20


class Disconnected(Unavailable):
    pass


class Session:
    """For one thread at a time."""

    def __init__(self, channel: Channel) -> None:
        self._channel = channel
        self._numbers = itertools.count()
        self._received = bytearray()
        self._replies: dict[int, Reply] = {}
        self._awaited: set[int] = set()
        self._broken = False
        self.extensions: set[str] = set()
        self.read_size = self.write_size = _SMALLEST_BLOCK
        try:
            self._greet()
        except BaseException:
            self.close()
            raise

    @property
    def usable(self) -> bool:
        return not self._broken and not self._channel.closed and not self._channel.eof_received

    def close(self) -> None:
        self._broken = True
        self._channel.get_transport().close()

    def send(self, kind: Kind, *fields: Field) -> int:
        """Start a request, and return the number by which to get its reply."""
        number = next(self._numbers) & 0xFFFFFFFF
        self._transmit(pack(kind, number, *fields))
        self._awaited.add(number)
        return number

    def reply(self, number: int, kind: Kind = Kind.STATUS) -> Reply:
        while number not in self._replies:
            with self._guarded():
                reply = self._receive()
                answered = reply.number()
            if answered in self._awaited:
                self._replies[answered] = reply
        self._awaited.remove(number)
        return self._replies.pop(number).expect(kind)

    def forget(self) -> None:
        """Drop the replies that nobody asked for, now or when they come."""
        self._awaited.clear()
        self._replies.clear()

    def call(self, kind: Kind, *fields: Field, answer: Kind = Kind.STATUS) -> Reply:
        return self.reply(self.send(kind, *fields), answer)

    def extended(self, name: str, *fields: Field, answer: Kind = Kind.STATUS) -> Reply:
        if name not in self.extensions:
            raise NotSupported(f"the SFTP server lacks the extension {name}")
        return self.call(Kind.EXTENDED, name, *fields, answer=answer)

    @contextmanager
    def opened(self, path: str, flags: Open | None) -> Iterator[bytes]:
        """A handle on a file, or without flags on a directory."""
        request = self.send(Kind.OPENDIR, path) if flags is None else self.send(Kind.OPEN, path, flags, NO_ATTRIBUTES)
        handle = bytes(self.reply(request, Kind.HANDLE).data())
        try:
            yield handle
        except BaseException:
            with suppress(StorageError):
                self.send(Kind.CLOSE, handle)
            raise
        closing = self.send(Kind.CLOSE, handle)
        if flags is not None and Open.WRITE in flags:
            self.reply(closing)

    def _greet(self) -> None:
        self._transmit(pack(Kind.INIT, 3))
        with self._guarded():
            hello = self._receive().expect(Kind.VERSION)
        if (version := hello.number()) != 3:
            raise Unavailable(f"the server speaks SFTP version {version}, and the gateway version 3")
        while hello:
            self.extensions.add(str(hello.data(), errors="replace"))
            hello.data()
        with suppress(NotSupported):
            limits = self.extended("limits@openssh.com", answer=Kind.EXTENDED_REPLY)
            limits.number(8)
            self.read_size, self.write_size = (min(limits.number(8) or _SMALLEST_BLOCK, _LARGEST_BLOCK) for _ in "rw")

    def _transmit(self, packet: bytes) -> None:
        with self._guarded():
            # Not sendall, which copies all that is left after each piece.
            start = 0
            while start < len(packet):
                sent = self._channel.send(packet[start : start + _SMALLEST_BLOCK])
                if not sent:
                    raise EOFError
                start += sent

    def _receive(self) -> Reply:
        self._fill(4)
        end = 4 + int.from_bytes(self._received[:4])
        if end > _LARGEST_PACKET:
            raise Garbled
        self._fill(end)
        packet = bytes(memoryview(self._received)[4:end])
        del self._received[:end]
        return Reply(packet)

    def _fill(self, size: int) -> None:
        while len(self._received) < size:
            data = self._channel.recv(_LARGEST_PACKET)
            if not data:
                raise EOFError
            self._received += data

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        """After any failure here, the two sides no longer agree on where a packet starts."""
        if self._broken:
            raise Disconnected("the connection to the SFTP server was lost")
        started, timeout = time.monotonic(), self._channel.gettimeout() or 0
        try:
            yield
        except BaseException as error:
            self.close()
            if not isinstance(error, SSHException | OSError | EOFError):
                raise
            if isinstance(error, TimeoutError) or time.monotonic() - started >= timeout:
                raise Unavailable(f"the SFTP server did not answer within {timeout:g} s") from error
            raise Disconnected("the connection to the SFTP server was lost") from error
